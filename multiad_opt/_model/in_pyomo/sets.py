"""A sample's RR sets as the Pyomo model takes them: merged, by label, and with singletons apart."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from multiad_models.extensions import World
from multiad_opt._base.errors import UnsupportedError
from multiad_opt._base.types import Floats, Ints, Label, Mask
from multiad_opt._problem.market import Market
from multiad_opt._sampling.live_worlds import LiveWorlds
from multiad_opt._sampling.rows import Rows, concatenate, merging, project
from multiad_opt._sampling.rr_sets import RRSets
from multiad_opt._sampling.sample import Sample, contents_of, parts_for
from multiad_opt._sampling.walk import Shard
from multiad_opt._sampling.world_sets import distinct_outcomes
from multiad_opt._sampling.worlds import Worlds

from .labels import pyomo_label

Weights = tuple[dict[int, float], dict[Label, float]]
"""By number for the merged sets of several nodes, and by node for the singletons."""

_STAND_IN_SIZE = 2  # the smallest set that is no singleton, and so has a `covered` variable


class DiffusionRows(NamedTuple):
    """The sample's rows for one diffusion, and each node's weight beside them."""

    rows: slice
    alone: Floats


class InWorlds(NamedTuple):
    """Where the sample has worlds: the world of each of its own rows, the row's weight there, and the chances."""

    numbers: Ints
    weights: Floats
    chances: Floats


@dataclass
class LabelledSets:
    """One advertiser's RR sets as the model holds them: merged, and with singletons apart.

    The sample's rows are those of its own diffusion, and then those of each of its scenarios.
    """

    labels: list[Label]
    rows: Rows
    """The merged sets."""
    merged_into: Ints
    """The merged set of each of the sample's rows, or -1."""
    roots: Ints
    weights: Floats
    """These two are by the sample's rows."""
    own: DiffusionRows
    scenarios: dict[str, DiffusionRows] = field(default_factory=dict)
    """By digest."""
    in_worlds: "InWorlds | None" = None
    stands_in: bool = False
    """Whether these only hold the place of a sample."""

    @classmethod
    def of(cls, own: Shard, alone: Floats, scenarios: dict[str, RRSets], labels: list[Label]) -> "LabelledSets":
        shards = [own, *(sets.whole() for sets in scenarios.values())]
        cuts = np.cumsum([0, *(len(shard.roots) for shard in shards)])
        own_rows, *scenario_rows = [slice(start, stop) for start, stop in pairwise(cuts)]
        by_digest = {
            digest: DiffusionRows(rows, sets.alone)
            for (digest, sets), rows in zip(scenarios.items(), scenario_rows, strict=True)
        }
        all_rows = concatenate([shard.rows for shard in shards])
        roots = np.concatenate([shard.roots for shard in shards])
        merged, merged_into = project(all_rows, np.arange(len(labels), dtype=np.int32))
        return cls(labels, merged, merged_into, roots, all_rows.weights, DiffusionRows(own_rows, alone), by_digest)

    def members(self) -> dict[int, list[Label]]:
        """Of each merged set that is no singleton."""
        starts = self.rows.starts.tolist()
        labels = [self.labels[node] for node in self.rows.members.tolist()]
        numbers = np.flatnonzero(np.diff(self.rows.starts) > 1).tolist()
        return {number: labels[starts[number] : starts[number + 1]] for number in numbers}

    def own_weights(self) -> Weights:
        """Of every merged set. One that only a scenario has weighs 0."""
        weights = np.zeros(len(self.weights))
        weights[self.own.rows] = self.weights[self.own.rows]
        return self.merged_weights(self.merged_into, weights, self.own.alone)

    def weights_rooted_in(self, inside: Mask, source: DiffusionRows) -> Weights:
        """Those that count the reach among the nodes `inside`."""
        is_counted = inside[self.roots[source.rows]]
        merged_into = self.merged_into[source.rows][is_counted]
        weights = self.weights[source.rows][is_counted]
        return self.merged_weights(merged_into, weights, np.where(inside, source.alone, 0))

    def worlds(self, inside: Mask) -> list[World]:
        """For the reach among the nodes `inside`. Those that look the same are one."""
        if self.in_worlds is None:
            raise ValueError(
                "the model has no worlds for this advertiser. Ask for the term in one of the problem's constraints, "
                "and draw the sample for that problem"
            )
        numbers, weights, chances = self.in_worlds
        counted = np.where(inside[self.roots[self.own.rows]], self.merged_into[self.own.rows], -1)
        by_world = merging(counted, weights, len(self.rows.weights), numbers, len(chances))
        distinct, chances = distinct_outcomes(by_world, chances)
        columns = by_world[:, distinct].tocsc()
        found = []
        for chance, (first, last) in zip(chances.tolist(), pairwise(columns.indptr), strict=True):
            its_weights = self.merged_weights(columns.indices[first:last], columns.data[first:last], self.own.alone)
            found.append(World(chance, *its_weights))
        return found

    def merged_weights(self, merged_into: Ints, weights: Floats, alone: Floats) -> Weights:
        """Add up the weights of some of the sample's rows. A singleton's is added to its node's weight in `alone`."""
        is_merged = merged_into >= 0
        numbers, places = np.unique(merged_into[is_merged], return_inverse=True)
        totals = np.bincount(places, weights[is_merged], len(numbers))
        starts = self.rows.starts[numbers]
        is_singleton = self.rows.starts[numbers + 1] - starts == 1
        by_node = np.array(alone)
        by_node[self.rows.members[starts[is_singleton]]] += totals[is_singleton]
        by_set = dict(zip(numbers[~is_singleton].tolist(), totals[~is_singleton].tolist(), strict=True))
        return by_set, {self.labels[node]: float(by_node[node]) for node in np.flatnonzero(by_node)}


def sets_on(market: Market, sample: Sample) -> list[LabelledSets]:
    if not all(spread.has_rr_sets for spread in market.spreads):
        raise UnsupportedError(
            "There is no ILP or LP for the general threshold model or a set_value. Use greedy or local-search."
        )
    labels = [pyomo_label(node) for node in market.nodes]
    found = []
    for advertiser, part in enumerate(parts_for(market, sample)):
        digests = [each.spread.digest for each in market.scenarios if each.advertiser == advertiser]
        scenarios = {digest: contents_of(sample).rr_sets(digest) for digest in digests}
        if isinstance(part, RRSets):
            found.append(LabelledSets.of(part.whole(), part.alone, scenarios, labels))
        else:
            found.append(_by_campaign(part, scenarios, labels))
    return found


def stand_in_sets(market: Market) -> list[LabelledSets]:
    """For the model without a sample. One set per advertiser shows whether `covered` is used."""
    labels = [pyomo_label(node) for node in market.nodes]
    members = np.arange(min(_STAND_IN_SIZE, len(labels)), dtype=np.int32)
    sets = LabelledSets(
        labels,
        rows=Rows(np.array([0, len(members)]), members, np.ones(1)),
        merged_into=np.full(1, 0 if labels else -1),
        roots=members[:1],
        weights=np.ones(1),
        own=DiffusionRows(slice(None), np.zeros(len(labels))),
        stands_in=True,
    )
    return [sets] * len(market.names)


def _by_campaign(worlds: Worlds, scenarios: dict[str, RRSets], labels: list[Label]) -> LabelledSets:
    """Mean reach, and each world's own, over one pool of merged sets."""
    assert isinstance(worlds, LiveWorlds)
    everyone = np.arange(len(labels))
    by_world = worlds.sets(everyone, roots=everyone)
    sets = LabelledSets.of(by_world.in_the_mean(worlds.chances), np.zeros(len(labels)), scenarios, labels)
    sets.in_worlds = InWorlds(by_world.worlds, by_world.rows.weights, worlds.chances)
    return sets
