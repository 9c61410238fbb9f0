"""A sample's RR sets as the Pyomo model takes them: merged, by label, and with singletons apart."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from multiad_models.extensions import World
from multiad_opt._base.errors import UnsupportedError
from multiad_opt._base.types import Floats, Ints, Label, Mask
from multiad_opt._graph.diffusion import GeneralThreshold
from multiad_opt._graph.own_models import FixedSets
from multiad_opt._model.formulation import ReachTerm
from multiad_opt._problem.market import Market
from multiad_opt._sampling.rows import Rows, project
from multiad_opt._sampling.rr_sets import RRSets
from multiad_opt._sampling.sample import Sample, parts_for
from multiad_opt._sampling.worlds import LiveWorlds, Worlds

from .labels import pyomo_label

Weights = tuple[dict[int, float], dict[Label, float]]


@dataclass
class LabelledSets:
    """One advertiser's RR sets as the model holds them: merged, and with singletons apart."""

    labels: list[Label]
    rows: Rows
    where: Ints
    """The merged row of each of the sample's rows, or -1."""
    roots: Ints
    weights: Floats
    alone: Floats
    worlds: list[World] = field(default_factory=list)
    """For per-campaign billing."""
    stands_in: bool = False
    """Whether these only hold the place of a sample."""

    @classmethod
    def of(cls, rows: Rows, roots: Ints, alone: Floats, labels: list[Label]) -> "LabelledSets":
        merged, where = project(rows, np.arange(len(labels), dtype=np.int32))
        return cls(labels, merged, where, roots, rows.weights, alone)

    def members(self) -> dict[int, list[Label]]:
        starts, labels = self.rows.starts.tolist(), [self.labels[node] for node in self.rows.members.tolist()]
        numbers = np.flatnonzero(np.diff(self.rows.starts) > 1).tolist()
        return {number: labels[starts[number] : starts[number + 1]] for number in numbers}

    def split(
        self, part: slice | Mask = slice(None), alone: Floats | None = None, weights: Floats | None = None
    ) -> Weights:
        """The weights of some of the sample's rows: by merged set, and by node for singletons."""
        where, weights = self.where[part], (self.weights if weights is None else weights)[part]
        numbers, slot = np.unique(where[where >= 0], return_inverse=True)
        totals = np.bincount(slot, weights[where >= 0], len(numbers))
        single = self.rows.starts[numbers + 1] - self.rows.starts[numbers] == 1
        own = np.array(self.alone if alone is None else alone)
        own[self.rows.members[self.rows.starts[numbers[single]]]] += totals[single]
        sets = dict(zip(numbers[~single].tolist(), totals[~single].tolist(), strict=True))
        return sets, {self.labels[node]: float(own[node]) for node in np.flatnonzero(own)}


@dataclass
class GroupWeights:
    """Serves `reach_within`, and records what it was asked."""

    market: Market
    sets: list[LabelledSets]
    asked: list[ReachTerm] = field(default_factory=list)

    def __call__(self, nodes: Iterable[Label], name: str) -> Weights:
        advertiser, inside = self.market.index_of(name), np.zeros(len(self.market.nodes), bool)
        if isinstance(self.market.spreads[advertiser].diffusion, FixedSets):
            raise ValueError(f"the FixedSets of {name!r} belong to no nodes, so it has no reach within a group")
        inside[[self.market.network.position(node) for node in nodes]] = True
        self.asked.append(ReachTerm(advertiser, np.flatnonzero(inside)))
        sets = self.sets[advertiser]
        return sets.split(inside[sets.roots], sets.alone * inside)

    @property
    def stands_in(self) -> bool:
        return self.sets[0].stands_in

    def ceiling(self, name: str) -> float:
        return self.market.spreads[self.market.index_of(name)].reach_ceiling

    def groups(self, attribute: str) -> dict[Any, list[Label]]:
        return self.market.network.groups(attribute)

    def __deepcopy__(self, memo: object) -> "GroupWeights":
        return GroupWeights(self.market, self.sets, list(self.asked))


def sets_on(market: Market, sample: Sample) -> list[LabelledSets]:
    if any(isinstance(spread.diffusion, GeneralThreshold) for spread in market.spreads):
        raise UnsupportedError("There is no ILP or LP for the general threshold model. Use greedy or local-search.")
    labels = [pyomo_label(node) for node in market.nodes]
    return [
        LabelledSets.of(*part.whole(), part.alone, labels) if isinstance(part, RRSets) else _by_campaign(part, labels)
        for part in parts_for(market, sample)
    ]


def stand_in_sets(market: Market) -> list[LabelledSets]:
    """For the model without a sample. One set per advertiser shows whether `covered` is used."""
    labels = [pyomo_label(node) for node in market.nodes]
    members = np.arange(min(2, len(labels)), dtype=np.int32)
    rows, where = Rows(np.array([0, len(members)]), members, np.ones(1)), np.full(1, 0 if labels else -1)
    sets = LabelledSets(labels, rows, where, members[:1], np.ones(1), np.zeros(len(labels)), stands_in=True)
    return [sets] * len(market.names)


def _by_campaign(worlds: Worlds, labels: list[Label]) -> LabelledSets:
    """Mean reach, and each world's own, over one pool of merged sets."""
    assert isinstance(worlds, LiveWorlds)
    rows, node_count = worlds.campaign_sets(), len(labels)
    roots, nothing = np.tile(np.arange(node_count), len(worlds.chances)), np.zeros(node_count)
    sets = LabelledSets.of(
        rows._replace(weights=rows.weights * np.repeat(worlds.chances, node_count)), roots, nothing, labels
    )
    for world, chance in zip(*worlds.distinct_outcomes(sets.where), strict=True):
        part = slice(world * node_count, (world + 1) * node_count)
        sets.worlds.append(World(float(chance), *sets.split(part, nothing, rows.weights)))
    return sets
