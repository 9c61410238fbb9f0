"""Measure a plan on fresh randomness."""

import math
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from multiad_opt._base.clock import NEVER, Deadline
from multiad_opt._base.rng import substream
from multiad_opt._base.types import Floats, Mask, Positions
from multiad_opt._graph.diffusion import LiveEdgeModel
from multiad_opt._graph.own_models import FixedSets
from multiad_opt._model.capability import Capability
from multiad_opt._model.formulation import Formulation
from multiad_opt._model.terms import CampaignTerm, Term
from multiad_opt._problem.payment import Payment
from multiad_opt._problem.spread import Spread
from multiad_opt._results.evaluation import Estimate, Evaluation
from multiad_opt._sampling.draw import exact_sample
from multiad_opt._sampling.live_worlds import LiveWorlds
from multiad_opt._sampling.sample import Part, contents_of
from multiad_opt._sampling.sampler import Sampler
from multiad_opt._sampling.samplers import Samplers
from multiad_opt._sampling.simulate import simulate, sure_and_possible
from multiad_opt._sampling.valued_worlds import as_valued_by
from multiad_opt._sampling.worlds import cells_per_world

from .assessment import assess
from .batches import batches
from .intervals import BoundedMean, Clipped, CoveredShare, Mean, NormalMean, z_score
from .measurement import Bill, Measurement, bill_at_mean, unpaid_reach

CONFIDENCE = 0.95
ACCURACY = 0.005
"""Half the width of an interval, as a share of the estimate."""
MODEL_ACCURACY = 0.002
"""For a model with rows on reach or an objective of its own, where small differences decide."""
_LEAST_REVENUE_SHARE = 0.04  # so no advertiser is measured more than 1 / √0.04 = 5 times less accurately

# RR sets. Their work is counted in members.
_MOST_MEMBERS = 1e8  # for all terms together, at an effort of 1
_MEMBERS_PER_SECOND = 1e7  # to tell whether the sets would miss a deadline
_PILOT_MEMBERS = 100_000
_PILOTS_IN_TIME = 4  # with time for fewer, the sets are better spent on the estimate
_LEAST_SETS = 1000  # unless the deadline is near
_LEAST_SECONDS = 0.05  # for all terms together, however near the deadline is
_LEAST_SETS_IN_A_HURRY = 32  # Wilson's interval is still fair on so few
LEAST_COST_PER_SET = 1e-3
"""Added to the work or the bytes of a set before dividing by them. They are 0 where no set needs drawing."""

# Cascades. Their work is counted in arcs. Those that call Python are far slower.
_MOST_ARCS = 2e9  # for all terms together, at an effort of 1, if the user asks for cascades
_MOST_PYTHON_ARCS = 3e6
_ARCS_TO_START_A_CASCADE = 10  # its fixed cost
_PYTHON_NODES_PER_ARC = 100  # in Python a cascade also costs an arc for this many nodes of the network
_PILOT_CASCADES = 256
_LEAST_PILOT_CASCADES = 64
_PILOT_SECONDS = 0.1
_ARCS_PER_SECOND = 5e8
_PYTHON_ARCS_PER_SECOND = 5e5
_LEAST_CASCADES_IN_A_HURRY = 4  # the interval then spans most of what is possible
_LEAST_CASCADES = 2000  # as far as the work allows
_MOST_CASCADES = 1e7

# The choice between them
_ARCS_PER_MEMBER = 4  # about as much time
_MOST_ARCS_BY_DEFAULT = _MOST_MEMBERS * _ARCS_PER_MEMBER
_CHEAP_WORK_RATIO = 20  # RR sets that need this many times less than the most work are not compared with cascades

# The substreams of one term's source. A pilot chooses the size, so to count it in would bias the estimate.
_PILOT = 0
_ESTIMATE = 1
_RIVAL_PILOT = 2


class _Outcomes(NamedTuple):
    """A figure in each of some fresh cascades, or in every world with its chance."""

    values: Floats
    chances: Floats | None = None
    extremes: Floats | None = None
    """The least and the most that a fresh cascade could give."""

    @property
    def value(self) -> float:
        return float(np.average(self.values, weights=self.chances))

    def mean(self) -> Mean:
        if self.extremes is None:
            return NormalMean(self.value)
        count = len(self.values)
        standard_error = float(self.values.std(ddof=1)) / math.sqrt(count)
        floor, ceiling = self.extremes.tolist()
        return BoundedMean(min(max(self.value, floor), ceiling), standard_error, count, floor, ceiling)

    def through(self, curve: Callable[[Floats], Floats]) -> "_Outcomes":
        """The curve must not fall."""
        return _Outcomes(curve(self.values), self.chances, None if self.extremes is None else curve(self.extremes))


class _Measured(NamedTuple):
    """One reach term."""

    mean: Mean
    method: str
    outcomes: _Outcomes | None = None
    """RR sets give only the mean."""

    def through(self, curve: Callable[[Floats], Floats]) -> "_Measured":
        assert self.outcomes is not None
        outcomes = self.outcomes.through(curve)
        return _Measured(outcomes.mean(), self.method, outcomes)


class _Need(NamedTuple):
    """What a pilot says that an accuracy takes."""

    size: int
    """The size to use, within the limit on work."""
    work: float
    """What the full accuracy would cost, in members or in arcs."""


@dataclass(frozen=True)
class Scorer:
    """`method` is that of `evaluate`. `effort` scales the most work that an `accuracy` may take.

    A `deadline` lowers the sizes, and so widens the intervals. They stay valid, as no size depends on its own result.
    """

    formulation: Formulation
    samplers: Samplers
    method: str = "auto"
    size: int | None = None
    accuracy: float = ACCURACY
    confidence: float = CONFIDENCE
    effort: float = 1.0
    deadline: Deadline = NEVER

    def score(self, seeds: Positions, source: np.random.SeedSequence) -> Evaluation:
        return assess(self.formulation, seeds, self.measure(seeds, source), self.confidence)

    def measure(self, seeds: Positions, source: np.random.SeedSequence) -> Measurement:
        """Each term has its own randomness, and an equal share of the time that is left."""
        terms = self.formulation.terms
        accuracies = self._accuracies(seeds)
        count = self._count_of_drawn_terms
        measured: list[_Measured] = []
        for number, term in enumerate(terms):
            if self.formulation.billing_terms.get(term.advertiser) == number:  # the same cascades give reach and bill
                measured.append(measured[term.advertiser].through(self.formulation.payments[term.advertiser]))
                continue
            nodes = seeds[term.advertiser] if term.single_set is None else []
            deadline = Deadline(max(self.deadline.left() / (count - number), _LEAST_SECONDS / count))
            measured.append(
                self._measure(term, nodes, accuracies[term.advertiser], substream(source, number), deadline)
            )
        payments = self.formulation.payments
        bills = [self._bill(payment, reach) for payment, reach in zip(payments, measured, strict=False)]
        return Measurement([reach.mean for reach in measured], bills, _overall_method(measured))

    def reach(self, term: Term, seeds: list[int], source: np.random.SeedSequence) -> Estimate:
        """Of any term, whether or not the formulation has it."""
        mean = self._measure(term, seeds, self.accuracy, source, self.deadline).mean
        return Estimate(mean.value, *mean.interval(self._z))

    def _accuracies(self, seeds: Positions) -> list[float]:
        """For each advertiser. In revenue errors add in quadrature, so one with a small share may be less accurate."""
        if self._has_model:
            return [self.accuracy] * len(seeds)
        money_unit = self.formulation.market.money_unit
        prices = np.array([payment.scaled(money_unit).price for payment in self.formulation.payments])
        rough_revenues = prices * [len(nodes) for nodes in seeds]
        shares = rough_revenues / (rough_revenues.sum() or 1)
        leeway = 1 / np.sqrt(np.maximum(shares, _LEAST_REVENUE_SHARE))
        return list(self.accuracy * leeway)

    def _bill(self, payment: Payment, reach: _Measured) -> Bill:
        outcomes = reach.outcomes
        if outcomes is None or not self.formulation.market.per_campaign:
            return bill_at_mean(payment, reach.mean)
        paid = outcomes.through(payment)
        unpaid = _Outcomes(unpaid_reach(payment, outcomes.values), outcomes.chances)
        return Bill(paid.mean(), float, unpaid.value)

    @property
    def _has_model(self) -> bool:
        return Capability.MODEL in self.formulation.needs

    @property
    def _z(self) -> float:
        return z_score(self.confidence)

    @property
    def _share_of_work(self) -> float:
        return self.effort / self._count_of_drawn_terms

    @property
    def _count_of_drawn_terms(self) -> int:
        """The billing terms come after these."""
        return len(self.formulation.terms) - len(self.formulation.billing_terms)

    @cached_property
    def _worlds(self) -> Mapping[str, Part]:
        return contents_of(exact_sample(self.formulation.market)).parts

    def _measure(
        self, term: Term, seeds: list[int], accuracy: float, source: np.random.SeedSequence, deadline: Deadline
    ) -> _Measured:
        """One term, by the first method that applies: exactly, by cascades, or by RR sets."""
        market = self.formulation.market
        spread = term.spread_in(market)
        if isinstance(spread.diffusion, FixedSets):
            return _Measured(NormalMean(self.samplers[spread].exact_reach(seeds)), "exact")
        curve = term.curve_in(self.formulation.payments) if isinstance(term, CampaignTerm) else np.asarray
        if self.method == "exact":
            worlds = self._worlds[spread.digest]
            if isinstance(worlds, LiveWorlds):
                outcomes = _Outcomes(as_valued_by(spread, worlds).reach_by_world(seeds, term.group), worlds.chances)
                return _Measured(outcomes.mean(), "exact", outcomes).through(curve)

        needs_cascades = term.scenario is None and market.needs_worlds(term.advertiser)
        if self.method == "simulation" or needs_cascades:
            counted = _counted(spread, term)
            most_arcs = _MOST_ARCS if self.method == "simulation" else _MOST_ARCS_BY_DEFAULT
            size = self.size or self._cascades_needed(counted, seeds, accuracy, source, most_arcs, deadline, curve).size
            return _by_cascades(counted, seeds, size, substream(source, _ESTIMATE), deadline).through(curve)

        if not seeds:
            return _Measured(NormalMean(0.0), "rr")
        if not self._has_model or not isinstance(spread.diffusion, LiveEdgeModel):
            return self._sampled(term, seeds, accuracy, source, deadline)
        floor, ceiling = self._known_range(term, seeds)
        if floor == ceiling:
            return _Measured(NormalMean(floor), "exact")
        measured = self._sampled(term, seeds, accuracy, source, deadline)
        return measured._replace(mean=Clipped(measured.mean, floor, ceiling))

    def _known_range(self, term: Term, seeds: list[int]) -> tuple[float, float]:
        """What is sure to be reached, such as a seed, and all that can be."""
        spread = term.spread_in(self.formulation.market)
        key = spread.digest, tuple(seeds)
        if key not in self._sure_and_possible:
            self._sure_and_possible[key] = sure_and_possible(spread, seeds)
        counted = slice(None) if term.group is None else term.group
        values = spread.values[counted]
        sure, possible = self._sure_and_possible[key]
        return float(values[sure[counted]].sum()), float(values[possible[counted]].sum())

    @cached_property
    def _sure_and_possible(self) -> dict[tuple[str, tuple[int, ...]], tuple[Mask, Mask]]:
        return {}

    def _sampled(
        self, term: Term, seeds: list[int], accuracy: float, source: np.random.SeedSequence, deadline: Deadline
    ) -> _Measured:
        """By RR sets, or by cascades where they cost less. With little time there are no pilots to choose by."""
        spread = term.spread_in(self.formulation.market)
        sampler = self._aimed(spread, seeds)
        is_hurried = _sets_in_time(sampler, deadline) < _PILOTS_IN_TIME * _pilot_sets(sampler, NEVER)
        if term.group is not None:
            sampler = sampler.rooted_in(term.group, is_piloted=not is_hurried)
        if self.size is not None or is_hurried:
            size = self.size or _sets_in_time(sampler, deadline)
            return _by_rr_sets(sampler, seeds, size, substream(source, _ESTIMATE))

        sets = self._sets_needed(sampler, seeds, accuracy, source, deadline)
        if self._are_dear(sets, deadline) and self._may_simulate(spread) and not sampler.meets_the_seeds:
            counted = _counted(spread, term)
            cascades = self._cascades_needed(
                counted, seeds, accuracy, substream(source, _RIVAL_PILOT), _MOST_ARCS_BY_DEFAULT, NEVER
            )
            are_cheaper = cascades.work < sets.work * _ARCS_PER_MEMBER
            if are_cheaper and cascades.size >= _LEAST_CASCADES:
                return _by_cascades(counted, seeds, cascades.size, substream(source, _ESTIMATE), deadline)
        return _by_rr_sets(sampler, seeds, sets.size, substream(source, _ESTIMATE), deadline)

    def _aimed(self, spread: Spread, seeds: list[int]) -> Sampler:
        """The terms of one advertiser share its pilot."""
        sampler = self.samplers[spread]
        if sampler.large_sets is None:
            return sampler
        key = spread.digest, tuple(seeds)
        if key not in self._aimed_samplers:
            self._aimed_samplers.clear()
            self._aimed_samplers[key] = sampler.aimed_at(seeds)
        return self._aimed_samplers[key]

    @cached_property
    def _aimed_samplers(self) -> dict[tuple[str, tuple[int, ...]], Sampler]:
        return {}

    def _are_dear(self, sets: _Need, deadline: Deadline) -> bool:
        cheap_work = _MOST_MEMBERS * self._share_of_work / _CHEAP_WORK_RATIO
        work_in_time = deadline.left() * _MEMBERS_PER_SECOND
        return sets.work > min(cheap_work, work_in_time)

    def _may_simulate(self, spread: Spread) -> bool:
        """Whether cascades may take the place of RR sets."""
        is_local = self.samplers.client is None
        return self.method == "auto" and self._has_model and is_local and isinstance(spread.diffusion, LiveEdgeModel)

    def _sets_needed(
        self, sampler: Sampler, seeds: list[int], accuracy: float, source: np.random.SeedSequence, deadline: Deadline
    ) -> _Need:
        """An interval narrows with the root of the size, so the pilot's width tells the size."""
        pilot_size = _pilot_sets(sampler, deadline)
        pilot = _by_rr_sets(sampler, seeds, pilot_size, substream(source, _PILOT)).mean
        wanted: float = pilot_size
        if pilot.value:
            low, high = pilot.interval(self._z)
            wanted_width = 2 * accuracy * pilot.value
            wanted = pilot_size * ((high - low) / wanted_width) ** 2
        work_per_set = sampler.work_per_set + LEAST_COST_PER_SET
        affordable = _MOST_MEMBERS * self._share_of_work / work_per_set
        size = max(pilot_size, int(min(wanted, affordable)))
        return _Need(size, wanted * work_per_set)

    def _cascades_needed(
        self,
        spread: Spread,
        seeds: list[int],
        accuracy: float,
        source: np.random.SeedSequence,
        most_arcs: float,
        deadline: Deadline,
        curve: Callable[[Floats], Floats] = np.asarray,
    ) -> _Need:
        """The size at which the pilot's interval, as `BoundedMean` makes it, would have this accuracy."""
        pilot, chances_reached = simulate(spread, seeds, _pilot_cascades(spread, deadline), substream(source, _PILOT))
        pilot = curve(pilot)
        out_degrees = np.diff(spread.topology.outgoing.starts)
        arcs_per_cascade = chances_reached @ (1 + out_degrees) + _ARCS_TO_START_A_CASCADE
        if spread.runs_in_python:
            arcs_per_cascade += len(chances_reached) / _PYTHON_NODES_PER_ARC
            most_arcs = _MOST_PYTHON_ARCS
        margin = accuracy * pilot.mean()
        _, ceiling = curve(_extremes(spread, seeds))
        unseen_variance = margin * (ceiling - pilot.mean())
        wanted = self._z**2 * (pilot.var() + unseen_variance) / margin**2 if pilot.any() else 0
        wanted = max(wanted, _LEAST_CASCADES)
        affordable = most_arcs * self._share_of_work / arcs_per_cascade
        size = int(max(len(pilot), min(wanted, affordable, _MOST_CASCADES)))
        # A pilot that never varied says nothing of the work, so such cascades never replace RR sets.
        work = wanted * arcs_per_cascade if pilot.std() else math.inf
        return _Need(size, work)


def default_accuracy(formulation: Formulation) -> float:
    return MODEL_ACCURACY if Capability.MODEL in formulation.needs else ACCURACY


def _overall_method(measured: list[_Measured]) -> str:
    """Exact terms do not make a measurement mixed."""
    methods = {reach.method for reach in measured}
    if len(methods) > 1:
        methods.discard("exact")
    return methods.pop() if len(methods) == 1 else "mixed"


def _counted(spread: Spread, term: Term) -> Spread:
    return spread if term.group is None else spread.within(term.group)


def _by_rr_sets(
    sampler: Sampler, seeds: list[int], size: int, source: np.random.SeedSequence, deadline: Deadline = NEVER
) -> _Measured:
    exact = sampler.exact_reach(seeds)
    if not sampler.drawn(size):
        return _Measured(NormalMean(exact), "rr")
    hits = 0.0
    trials = 0
    for batch, batch_source in batches(size, _pilot_sets(sampler, deadline), source, deadline):
        hits += sampler.hits(batch, batch_source, np.array(seeds), "Scoring")
        trials += sampler.drawn(batch)
    return _Measured(CoveredShare(exact, sampler.mass, hits, trials), "rr")


def _by_cascades(
    spread: Spread, seeds: list[int], size: int, source: np.random.SeedSequence, deadline: Deadline
) -> _Measured:
    reaches = []
    for batch, batch_source in batches(size, _pilot_cascades(spread, deadline), source, deadline):
        batch_reaches, _ = simulate(spread, seeds, batch, batch_source)
        reaches.append(batch_reaches)
    outcomes = _Outcomes(np.concatenate(reaches), extremes=_extremes(spread, seeds))
    return _Measured(outcomes.mean(), "simulation", outcomes)


def _extremes(spread: Spread, seeds: list[int]) -> Floats:
    both = sure_and_possible(spread, seeds)
    if spread.set_value is None:
        return np.array([math.fsum(spread.values[nodes]) for nodes in both])
    return np.array([spread.set_value(frozenset(compress(spread.diffusion.network.nodes, nodes))) for nodes in both])


def _pilot_sets(sampler: Sampler, deadline: Deadline) -> int:
    sets = max(_LEAST_SETS, int(_PILOT_MEMBERS / (sampler.work_per_set + LEAST_COST_PER_SET)))
    return min(sets, _sets_in_time(sampler, deadline))


def _sets_in_time(sampler: Sampler, deadline: Deadline) -> int:
    members = min(deadline.left() * _MEMBERS_PER_SECOND, sys.maxsize)
    return max(_LEAST_SETS_IN_A_HURRY, int(members / (sampler.work_per_set + LEAST_COST_PER_SET)))


def _pilot_cascades(spread: Spread, deadline: Deadline) -> int:
    """No more than would fit in a short time, and well within the deadline, if each crossed the whole network."""
    pace = (_PYTHON_ARCS_PER_SECOND if spread.runs_in_python else _ARCS_PER_SECOND) / cells_per_world(spread)
    usual = np.clip(_PILOT_SECONDS * pace, _LEAST_PILOT_CASCADES, _PILOT_CASCADES)
    return int(np.clip(deadline.left() * pace / _PILOTS_IN_TIME, _LEAST_CASCADES_IN_A_HURRY, usual))
