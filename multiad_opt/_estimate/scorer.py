"""A plan's revenue on fresh randomness, with an interval."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from multiad_opt._base.errors import UnsupportedError
from multiad_opt._base.rng import substream
from multiad_opt._base.types import Floats, Positions
from multiad_opt._graph.diffusion import GeneralThreshold
from multiad_opt._model.billing import Billing
from multiad_opt._model.formulation import Formulation
from multiad_opt._problem.payment import Payment
from multiad_opt._results.evaluation import AdvertiserResult, Estimate, Evaluation
from multiad_opt._sampling.draw import exact_sample
from multiad_opt._sampling.sample import contents_of
from multiad_opt._sampling.sampler import Sampler
from multiad_opt._sampling.samplers import Samplers
from multiad_opt._sampling.simulate import simulate
from multiad_opt._sampling.worlds import Worlds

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
        worlds = contents_of(exact_sample(market)).parts if self.method == "exact" else {}
        shares = np.array([payment.scaled(market.money_unit).price for payment in payments]) * list(map(len, seeds))
        scores, methods = [], set()
        for advertiser, spread in enumerate(market.spreads):
            # Errors add in quadrature, so an advertiser with a small share may be less accurate.
            accuracy = self.accuracy / math.sqrt(max(shares[advertiser] / (shares.sum() or 1), 0.04))
            arguments = advertiser, seeds[advertiser], accuracy, substream(source, advertiser)
            if isinstance(exact := worlds.get(spread.digest), Worlds):
                methods.add("exact")
                scores.append(self._billed(advertiser, exact.reach_by_world(seeds[advertiser]), exact.chances))
            elif self.method == "simulation" or market.needs_worlds(advertiser):
                methods.add("simulation")
                scores.append(self._billed(advertiser, self._simulated(*arguments)))
            else:
                methods.add("rr")
                scores.append(_billed_at_mean(payments[advertiser], self._rr_reach(*arguments)))
        return self._total(seeds, scores, methods.pop() if len(methods) == 1 else "mixed")

    @property
    def _z(self) -> float:
        return z_score(self.confidence)

    def _rr_reach(self, advertiser: int, seeds: list[int], accuracy: float, source: np.random.SeedSequence) -> Mean:
        if not seeds:
            return NormalMean(0.0)
        sampler, size = self.samplers[advertiser], self.size
        if size is None:  # a pilot chooses the size and is then thrown away, which keeps the estimate unbiased
            work = sampler.members_per_set + 1e-3
            size = max(1000, int(_PILOT_MEMBERS / work))
            pilot = _fresh_reach(sampler, seeds, size, substream(source, 0))
            low, high = pilot.interval(self._z)
            wanted = size * ((high - low) / (2 * accuracy * pilot.value)) ** 2 if pilot.value else size
            size = max(size, int(min(wanted, _MOST_MEMBERS / len(self.formulation.market.names) / work)))
        return _fresh_reach(sampler, seeds, size, substream(source, 1))

    def _simulated(self, advertiser: int, seeds: list[int], accuracy: float, source: np.random.SeedSequence) -> Floats:
        spread, size = self.formulation.market.spreads[advertiser], self.size
        if size is None:
            in_python = isinstance(spread.diffusion, GeneralThreshold)
            pilot, reached = simulate(spread, seeds, 64 if in_python else 256, substream(source, 0))
            arcs = reached @ (1 + np.diff(spread.topology.outgoing.starts)) + 10
            arcs += len(reached) / 100 * in_python
            most = (_MOST_PYTHON_ARCS if in_python else _MOST_ARCS) / len(self.formulation.market.names) / arcs
            wanted = (self._z * pilot.std() / (accuracy * pilot.mean())) ** 2 if pilot.any() else 0
            size = int(max(len(pilot), min(max(wanted, 2000 if in_python else 10_000), most, 1e7)))
        return simulate(spread, seeds, size, substream(source, 1))[0]

    def _billed(self, advertiser: int, reaches: Floats, chances: Floats | None = None) -> "_Score":
        def mean(values: Floats) -> Mean:
            error = 0.0 if chances is not None else float(values.std(ddof=1)) / math.sqrt(len(values))
            return NormalMean(float(np.average(values, weights=chances)), error)

        payment = self.formulation.payments[advertiser]
        if not self.formulation.market.per_campaign:
            return _billed_at_mean(payment, mean(reaches))
        return _Score(mean(reaches), mean(payment(reaches)), float, mean(_unpaid(payment, reaches)).value)

    def _total(self, seeds: Positions, scores: list["_Score"], method: str) -> Evaluation:
        billing = Billing(self.formulation)
        results = [AdvertiserResult(each.reach_at(self._z), each.due_at(self._z), each.unpaid) for each in scores]
        if billing.is_custom:
            total, results = self._under_billing_rows(billing, seeds, scores, results)
        else:
            value = math.fsum(each.revenue.value for each in results)
            low, high = sum_interval([each.pay for each in scores], [each.billed for each in scores], self.confidence)
            total = Estimate(value, min(low, value), max(high, value))
        by_name = dict(zip(self.formulation.market.names, results, strict=True))
        return Evaluation(total.value, total.low, total.high, by_name, method, self.confidence)

    def _under_billing_rows(
        self, billing: Billing, seeds: Positions, scores: list["_Score"], results: list[AdvertiserResult]
    ) -> tuple[Estimate, list[AdvertiserResult]]:
        """Rows may tie a payment to any reach, either way, so the interval covers all that may be true at once."""
        means = {id(mean): mean for each in scores for mean in (each.reach, each.billed)}
        z = z_score(self.confidence, list(means.values()))
        reach, due = _as_array([each.reach_at(z) for each in scores]), _as_array([each.due_at(z) for each in scores])
        if billing.uses(slice(len(scores), len(self.formulation.terms))):
            raise UnsupportedError("Rows that tie revenue to RR sets or to group reach cannot be billed.")
        mean, low, high = np.pad(reach, [(0, 0), (0, len(self.formulation.terms) - len(scores))])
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
    alone, count = math.fsum(sampler.table.alone[seeds]), sampler.drawn(size)
    if not count:
        return NormalMean(alone)
    return CoveredShare(alone, sampler.table.mass, sampler.hits(size, source, np.array(seeds), "Scoring"), count)


def _as_array(estimates: list[Estimate]) -> Floats:
    return np.array([(each.value, each.low, each.high) for each in estimates]).T


def _billed_at_mean(payment: Payment, reach: Mean) -> _Score:
    return _Score(reach, reach, payment, float(_unpaid(payment, reach.value)))


def _unpaid(payment: Payment, reach: Any) -> Any:
    return (payment.uncapped(reach) - payment(reach)) / payment.price if payment.price else reach
