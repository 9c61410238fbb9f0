"""A plan's revenue on fresh randomness, with an interval."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from multiad_opt._base.errors import UnsupportedError
from multiad_opt._base.rng import substream
from multiad_opt._base.types import Floats, Positions
from multiad_opt._graph.diffusion import GeneralThreshold
from multiad_opt._graph.own_models import FixedSets
from multiad_opt._model.billing import Billing
from multiad_opt._model.formulation import Formulation, ReachTerm
from multiad_opt._problem.payment import Payment
from multiad_opt._problem.spread import Spread
from multiad_opt._results.evaluation import AdvertiserResult, Estimate, Evaluation
from multiad_opt._sampling.draw import exact_sample
from multiad_opt._sampling.sample import Part, contents_of
from multiad_opt._sampling.sampler import Sampler
from multiad_opt._sampling.samplers import Samplers
from multiad_opt._sampling.simulate import simulate
from multiad_opt._sampling.worlds import LiveWorlds

from .intervals import CoveredShare, Mean, NormalMean, sum_interval, z_score

ACCURACY, CONFIDENCE = 0.005, 0.95
_MOST_MEMBERS, _PILOT_MEMBERS = 1e8, 100_000
_MOST_ARCS, _MOST_PYTHON_ARCS = 2e9, 3e6


@dataclass(frozen=True)
class Scorer:
    formulation: Formulation
    samplers: Samplers
    method: str = "auto"
    size: int | None = None
    accuracy: float = ACCURACY
    confidence: float = CONFIDENCE

    def score(self, seeds: Positions, source: np.random.SeedSequence) -> Evaluation:
        market, payments = self.formulation.market, self.formulation.payments
        shares = np.array([payment.scaled(market.money_unit).price for payment in payments]) * list(map(len, seeds))
        scores = []
        for advertiser, share in enumerate(shares / (shares.sum() or 1)):
            # Errors add in quadrature, so an advertiser with a small share may be less accurate.
            accuracy = self.accuracy / math.sqrt(max(share, 0.04))
            outcome = self._measure(ReachTerm(advertiser), seeds[advertiser], accuracy, substream(source, advertiser))
            scores.append(self._billed(advertiser, outcome))
        methods = set(map(self._method_for, range(len(seeds))))
        methods -= {"exact"} if len(methods) > 1 else set()
        return self._total(seeds, scores, methods.pop() if len(methods) == 1 else "mixed", source)

    def group_reaches(self, seeds: Positions, source: np.random.SeedSequence) -> list[Mean]:
        """The reach terms after the advertisers' own, each from randomness of its own. A single RR set counts as 0."""
        means: list[Mean] = []
        for number, term in list(enumerate(self.formulation.terms))[len(seeds) :]:
            own = seeds[term.advertiser] if term.single_set is None else []
            means.append(_mean(self._measure(term, own, self.accuracy, substream(source, number))))
        return means

    @property
    def _z(self) -> float:
        return z_score(self.confidence)

    @cached_property
    def _worlds(self) -> Mapping[str, Part]:
        return contents_of(exact_sample(self.formulation.market)).parts

    def _method_for(self, advertiser: int) -> str:
        market = self.formulation.market
        if self.method == "exact" or isinstance(market.spreads[advertiser].diffusion, FixedSets):
            return "exact"
        return "simulation" if self.method == "simulation" or market.needs_worlds(advertiser) else "rr"

    def _measure(
        self, term: ReachTerm, seeds: list[int], accuracy: float, source: np.random.SeedSequence
    ) -> "Mean | _Outcomes":
        spread, method = self.formulation.market.spreads[term.advertiser], self._method_for(term.advertiser)
        counted = spread if term.group is None else spread.within(term.group)
        if method == "simulation":
            return _Outcomes(self._simulated(counted, seeds, accuracy, source))
        if self.method == "exact" and isinstance(worlds := self._worlds[spread.digest], LiveWorlds):
            within = LiveWorlds(counted, worlds.chances, worlds.clicked, worlds.live)
            return _Outcomes(within.reach_by_world(seeds), worlds.chances)
        if not seeds:
            return NormalMean(0.0)
        sampler = self.samplers[term.advertiser]
        return self._rr_reach(sampler if term.group is None else sampler.rooted_in(term.group), seeds, accuracy, source)

    def _rr_reach(self, sampler: Sampler, seeds: list[int], accuracy: float, source: np.random.SeedSequence) -> Mean:
        size = self.size
        if size is None:  # a pilot chooses the size and is then thrown away, which keeps the estimate unbiased
            work = sampler.members_per_set + 1e-3
            size = max(1000, int(_PILOT_MEMBERS / work))
            pilot = _fresh_reach(sampler, seeds, size, substream(source, 0))
            low, high = pilot.interval(self._z)
            wanted = size * ((high - low) / (2 * accuracy * pilot.value)) ** 2 if pilot.value else size
            size = max(size, int(min(wanted, _MOST_MEMBERS / len(self.formulation.terms) / work)))
        return _fresh_reach(sampler, seeds, size, substream(source, 1))

    def _simulated(self, spread: Spread, seeds: list[int], accuracy: float, source: np.random.SeedSequence) -> Floats:
        size = self.size
        if size is None:
            in_python = isinstance(spread.diffusion, GeneralThreshold)
            pilot, reached = simulate(spread, seeds, 64 if in_python else 256, substream(source, 0))
            arcs = reached @ (1 + np.diff(spread.topology.outgoing.starts)) + 10
            arcs += len(reached) / 100 * in_python
            most = (_MOST_PYTHON_ARCS if in_python else _MOST_ARCS) / len(self.formulation.terms) / arcs
            wanted = (self._z * pilot.std() / (accuracy * pilot.mean())) ** 2 if pilot.any() else 0
            size = int(max(len(pilot), min(max(wanted, 2000 if in_python else 10_000), most, 1e7)))
        return simulate(spread, seeds, size, substream(source, 1))[0]

    def _billed(self, advertiser: int, outcome: "Mean | _Outcomes") -> "_Score":
        payment, reach = self.formulation.payments[advertiser], _mean(outcome)
        if not self.formulation.market.per_campaign or not isinstance(outcome, _Outcomes):
            return _billed_at_mean(payment, reach)
        paid, unpaid = (
            _mean(outcome._replace(values=each)) for each in (payment(outcome.values), _unpaid(payment, outcome.values))
        )
        return _Score(reach, paid, float, unpaid.value)

    def _total(
        self, seeds: Positions, scores: list["_Score"], method: str, source: np.random.SeedSequence
    ) -> Evaluation:
        billing = Billing(self.formulation)
        results = [AdvertiserResult(each.reach_at(self._z), each.due_at(self._z), each.unpaid) for each in scores]
        if billing.is_custom:
            total, results = self._under_billing_rows(billing, seeds, scores, results, source)
        else:
            value = math.fsum(each.revenue.value for each in results)
            low, high = sum_interval([each.pay for each in scores], [each.billed for each in scores], self.confidence)
            total = Estimate(value, min(low, value), max(high, value))
        by_name = dict(zip(self.formulation.market.names, results, strict=True))
        return Evaluation(total.value, total.low, total.high, by_name, method, self.confidence)

    def _under_billing_rows(
        self,
        billing: Billing,
        seeds: Positions,
        scores: list["_Score"],
        results: list[AdvertiserResult],
        source: np.random.SeedSequence,
    ) -> tuple[Estimate, list[AdvertiserResult]]:
        """Rows may tie a payment to any reach, either way, so the interval covers all that may be true at once."""
        if any(
            billing.uses(slice(t, t + 1))
            for t, term in enumerate(self.formulation.terms)
            if term.single_set is not None
        ):
            raise UnsupportedError("Rows that tie revenue to a sample's own RR sets cannot be billed on another.")
        terms = [each.reach for each in scores] + self.group_reaches(seeds, source)
        z = z_score(
            self.confidence, list({id(mean): mean for mean in [*terms, *(each.billed for each in scores)]}.values())
        )
        mean, low, high = np.array([(each.value, *each.interval(z)) for each in terms]).T
        due = _as_array([each.due_at(z) for each in scores])
        paid = np.array(
            [
                billing.charges(seeds, mean, due[0]),
                billing.lowest(seeds, low, high, due[1]),
                billing.highest(seeds, low, high, due[2]),
            ]
        )
        waived = (due[0] - paid[0]) / [payment.price or 1 for payment in self.formulation.payments]
        results = [
            AdvertiserResult(each.reach, Estimate(own[0], min(own), max(own)), max(0.0, each.unpaid + extra))
            for each, own, extra in zip(results, paid.T.tolist(), waived.tolist(), strict=True)
        ]
        totals = paid.sum(axis=1)
        return Estimate(totals[0], totals.min(), totals.max()), results


class _Outcomes(NamedTuple):
    """A figure in each of some fresh cascades, or in every world with its chance."""

    values: Floats
    chances: Floats | None = None


def _mean(outcome: "Mean | _Outcomes") -> Mean:
    if not isinstance(outcome, _Outcomes):
        return outcome
    error = 0.0 if outcome.chances is not None else float(outcome.values.std(ddof=1)) / math.sqrt(len(outcome.values))
    return NormalMean(float(np.average(outcome.values, weights=outcome.chances)), error)


class _Score(NamedTuple):
    """One advertiser on fresh samples. It owes `pay(billed)`: its payment at mean reach, or its mean payment."""

    reach: Mean
    billed: Mean
    pay: Callable[[float], float]
    unpaid: float

    def reach_at(self, z: float) -> Estimate:
        return Estimate(self.reach.value, *self.reach.interval(z))

    def due_at(self, z: float) -> Estimate:
        return Estimate(*(float(self.pay(each)) for each in (self.billed.value, *self.billed.interval(z))))


def _fresh_reach(sampler: Sampler, seeds: list[int], size: int, source: np.random.SeedSequence) -> Mean:
    alone, count = sampler.exact_reach(seeds), sampler.drawn(size)
    if not count:
        return NormalMean(alone)
    return CoveredShare(alone, sampler.mass, sampler.hits(size, source, np.array(seeds), "Scoring"), count)


def _as_array(estimates: list[Estimate]) -> Floats:
    return np.array([(each.value, each.low, each.high) for each in estimates]).T


def _billed_at_mean(payment: Payment, reach: Mean) -> _Score:
    return _Score(reach, reach, payment, float(_unpaid(payment, reach.value)))


def _unpaid(payment: Payment, reach: Any) -> Any:
    return (payment.uncapped(reach) - payment(reach)) / payment.price if payment.price else reach
