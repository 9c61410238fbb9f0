"""Instances of the abstract model, from a problem and a sample."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.gc_manager import PauseGC

import multiad_models
from multiad_models.extensions import World, add_campaign_billing, add_true_coverage

from .. import _memory
from .._checks import instance_of
from .._errors import UnsupportedError
from .._problem import Problem
from .._rules import Capability
from .._sample import Sample, check_sample
from .._sampling.rows import Rows, concatenate, project, slots_of
from .._sampling.rr_sets import RRSets
from .._sampling.worlds import LiveWorlds
from .._types import Floats, Ints, Label, Mask
from .custom import apply_constraints
from .labels import pyomo_label
from .lost import watch_assignments

_BYTES_PER_ROW, _BYTES_PER_ENTRY = 1500, 120  # of a Pyomo model and its compiled form, measured roughly
MOST_CAMPAIGN_ROWS = 500_000

Weights = tuple[dict[int, float], dict[Label, float]]


def abstract_model() -> Any:
    """The Pyomo AbstractModel that `build_model` instantiates."""
    return multiad_models.abstract_model()


def build_model(problem: Problem, sample: Sample, *, true_coverage: bool = False) -> Any:
    """The Pyomo instance, with the problem's custom constraints, for any Pyomo solver or writer.

    If you go on to add a cap or a penalty on reach yourself, pass `true_coverage=True`.
    """
    instance_of(problem, Problem, "problem")
    return build(problem, check_sample(problem, sample), true_coverage=true_coverage).model


class Built(NamedTuple):
    model: Any
    owners: dict[str, str]
    """The user's function behind each custom component."""


@dataclass
class Coverage:
    """One advertiser's RR sets as the model holds them: merged, and with singletons apart."""

    labels: list[Label]
    rows: Rows
    where: Ints
    """The merged row of each of the sample's rows, or -1."""
    roots: Ints
    weights: Floats
    alone: Floats

    @classmethod
    def of(cls, rows: Rows, roots: Ints, alone: Floats, labels: list[Label], usable: Mask) -> "Coverage":
        nodes = np.flatnonzero(usable)
        merged, where = project(rows, slots_of(nodes, len(labels)))
        merged = merged._replace(members=nodes[merged.members].astype(np.int32))
        return cls(labels, merged, where, roots, rows.weights, alone * usable)

    def members(self) -> dict[int, list[Label]]:
        starts, labels = self.rows.starts.tolist(), [self.labels[node] for node in self.rows.members.tolist()]
        numbers = np.flatnonzero(np.diff(self.rows.starts) > 1).tolist()
        return {number: labels[starts[number] : starts[number + 1]] for number in numbers}

    def split(self, part: Any = slice(None), alone: Any = None, weights: Floats | None = None) -> Weights:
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
class Groups:
    """Serves `reach_within`, and records what it was asked."""

    problem: Problem
    coverages: list[Coverage]
    asked: list[tuple[int, Mask]] = field(default_factory=list)

    def __call__(self, nodes: Iterable[Label], name: str) -> Weights:
        advertiser = self.problem._index_of(name)
        inside = np.zeros(len(self.problem.nodes), bool)
        inside[[self.problem.network.position(node) for node in nodes]] = True
        self.asked.append((advertiser, inside))
        coverage = self.coverages[advertiser]
        return coverage.split(inside[coverage.roots], coverage.alone * inside)

    def __deepcopy__(self, memo: object) -> "Groups":
        return Groups(self.problem, self.coverages, list(self.asked))


def refuse_unmodelled(problem: Problem) -> None:
    if part := problem._rules.needs.get(Capability.GENERAL_THRESHOLD):
        raise UnsupportedError(f"There is no ILP or LP for {part}. Use greedy or local-search.")


def build(problem: Problem, sample: Sample, usable: Mask | None = None, true_coverage: bool = False) -> Built:
    """`usable[j, v]` False fixes a seed out and leaves it out of the RR sets, which then merge further."""
    refuse_unmodelled(problem)
    labels = [pyomo_label(node) for node in problem.nodes]
    allowed = np.ones(problem._rules.limits.shape, bool) if usable is None else usable
    coverages, worlds = [], {}
    for advertiser, part in enumerate(sample._parts_for(problem)):
        if isinstance(part, RRSets):
            coverages.append(Coverage.of(*part.whole(), part.alone, labels, allowed[advertiser]))
        else:
            assert isinstance(part, LiveWorlds)
            coverage, worlds[problem.names[advertiser]] = _campaign_coverage(part, labels, allowed[advertiser])
            coverages.append(coverage)
    with PauseGC():
        model = instantiate(problem, coverages)
        owners = apply_constraints(model, problem.constraints)
        pressed = range(len(coverages)) if true_coverage else sorted(problem._rules.pressed)
        add_true_coverage(model, [problem.names[advertiser] for advertiser in pressed])
        if worlds:
            add_campaign_billing(model, worlds)
        for advertiser, node in np.argwhere(~allowed).tolist():
            model.seed[labels[node], problem.names[advertiser]].setub(0)
    return Built(model, owners)


def skeleton(problem: Problem) -> Any:
    """The model without a sample. One stand-in RR set per advertiser shows whether `covered` is used."""
    labels = [pyomo_label(node) for node in problem.nodes]
    members = np.arange(min(2, len(labels)), dtype=np.int32)
    rows = Rows(np.array([0, len(members)]), members, np.ones(1))
    stand_in = Coverage(labels, rows, np.full(1, 0 if labels else -1), members[:1], np.ones(1), np.zeros(len(labels)))
    return instantiate(problem, [stand_in] * len(problem.advertisers), watched=True)


def instantiate(problem: Problem, coverages: list[Coverage], watched: bool = False) -> Any:
    names, labels = problem.names, coverages[0].labels
    rows = len(labels) * len(names) / 3 + sum(len(coverage.rows.weights) for coverage in coverages)
    entries = sum(len(coverage.rows.members) for coverage in coverages)
    advice = "Use a smaller sample, or no custom constraints with greedy or method='first-order'."
    _memory.require(rows * _BYTES_PER_ROW + entries * _BYTES_PER_ENTRY, "The Pyomo model", advice)
    members = dict(zip(names, (coverage.members() for coverage in coverages), strict=True))
    weights = dict(zip(names, (coverage.split() for coverage in coverages), strict=True))
    lines = {
        (advertiser.name, number): line
        for advertiser in problem.advertisers
        for number, line in enumerate(np.transpose(advertiser._payment.lines()).tolist())
    }
    unusual = np.flatnonzero(problem._exposure_limits != 1)
    data = {
        "NODES": {None: labels},
        "ADVERTISERS": {None: list(names)},
        "RR_SETS": {None: [(name, number) for name in names for number in members[name]]},
        "LINES": {None: list(lines)},
        "members": members,
        "set_weights": {name: weights[name][0] for name in names},
        "singleton_weights": {name: weights[name][1] for name in names},
        "price": {each.name: each._payment.price for each in problem.advertisers},
        "intercept": {key: line[0] for key, line in lines.items()},
        "slope": {key: line[1] for key, line in lines.items()},
        "max_payment": {each.name: each._payment.budget for each in problem.advertisers},
        "max_ads": {labels[node]: int(problem._exposure_limits[node]) for node in unusual},
        "max_seeds": {each.name: each.max_seeds for each in problem.advertisers if each.max_seeds is not None},
        "max_total_seeds": {None: math.inf if problem.max_seeds is None else problem.max_seeds},
    }
    abstract = abstract_model()
    if watched:
        watch_assignments(abstract)
    model = abstract.create_instance({None: data})
    model.weights_rooted_in = Groups(problem, coverages)
    return model


def _campaign_coverage(worlds: LiveWorlds, labels: list[Label], usable: Mask) -> tuple[Coverage, list[World]]:
    """Mean reach, and each world's own, over one pool of merged sets."""
    count, node_count = len(worlds.chances), len(labels)
    if count * node_count > MOST_CAMPAIGN_ROWS:
        raise UnsupportedError(
            f"The ILP and LP for per-campaign billing take up to {MOST_CAMPAIGN_ROWS:,} worlds × nodes, not "
            f"{count:,} × {node_count:,}. Use a smaller sample, or greedy or local-search."
        )
    rows = concatenate([worlds.reverse_sets(first, first + 64) for first in range(0, count, 64)])
    roots, nothing = np.tile(np.arange(node_count), count), np.zeros(node_count)
    mean = rows._replace(weights=rows.weights * np.repeat(worlds.chances, node_count))
    coverage = Coverage.of(mean, roots, nothing, labels, usable)
    outcomes: dict[bytes, World] = {}  # many worlds differ only in arcs that change nothing
    for world, chance in enumerate(worlds.chances.tolist()):
        part = slice(world * node_count, (world + 1) * node_count)
        key = coverage.where[part].tobytes()
        outcome = outcomes.get(key) or World(0.0, *coverage.split(part, nothing, rows.weights))
        outcomes[key] = outcome._replace(chance=outcome.chance + chance)
    return coverage, list(outcomes.values())
