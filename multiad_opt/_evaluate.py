"""A plan's revenue on fresh randomness, with an interval."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from ._checks import fraction, instance_of, one_of, whole_number
from ._diffusion import GeneralThreshold
from ._errors import InputError, UnsupportedError, warn
from ._payment import Payment
from ._problem import Problem
from ._rng import Purpose, entropy_of, stream, substream
from ._sample import exact_sample
from ._sampling.rr_sets import Sampler
from ._sampling.samplers import Samplers
from ._sampling.simulate import simulate
from ._sampling.worlds import Worlds
from ._table import Row, Table, cell, interval_cell
from ._text import number_text
from ._types import Floats, Positions, Rng

ACCURACY, CONFIDENCE = 0.005, 0.95
_MOST_MEMBERS, _PILOT_MEMBERS = 1e8, 100_000
_MOST_ARCS, _MOST_PYTHON_ARCS = 2e9, 3e6


@dataclass(frozen=True)
class Estimate:
    """A value with its confidence interval."""

    value: float
    low: float
    high: float

    def __float__(self) -> float:
        return self.value

    def __format__(self, spec: str) -> str:
        return format(self.value, spec) if spec else str(self)

    def __str__(self) -> str:
        interval = f" ({number_text(self.low)} to {number_text(self.high)})" if self.low < self.high else ""
        return number_text(self.value) + interval

    def _row(self, key: str) -> Row:
        return {key: self.value, f"{key}_low": self.low, f"{key}_high": self.high}


@dataclass(frozen=True)
class AdvertiserResult:
    """`unpaid` is the exposure beyond the budget: what it would have cost, divided by the price."""

    reach: Estimate
    revenue: Estimate
    unpaid: float


@dataclass(frozen=True)
class Evaluation(Estimate):
    """The host's revenue, and a result for each advertiser."""

    advertisers: Mapping[str, AdvertiserResult]
    method: str
    confidence: float

    def table(self) -> Table:
        rows = [
            {"advertiser": name, **each.reach._row("reach"), **each.revenue._row("revenue"), "unpaid": each.unpaid}
            for name, each in self.advertisers.items()
        ]
        shown = {
            "advertiser": cell("advertiser"),
            "reach": interval_cell("reach"),
            "revenue": interval_cell("revenue"),
            "unpaid reach": cell("unpaid"),
        }
        return Table(rows, shown, f"Revenue {self._summary()}")

    def __repr__(self) -> str:
        return repr(self.table())

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()

    def _summary(self) -> str:
        sources = {"rr": "fresh RR sets", "simulation": "fresh simulations", "mixed": "fresh samples"}
        if self.method == "exact":
            return f"{self}, exact"
        return f"{self} at {100 * self.confidence:g}% confidence, on {sources[self.method]}"


def evaluate(
    problem: Problem,
    seeds: Any,
    method: str = "auto",
    *,
    size: int | None = None,
    accuracy: float | None = None,
    confidence: float = CONFIDENCE,
    rng: Rng = None,
    client: Any = None,
) -> Evaluation:
    """The revenue of a Plan, or of `{advertiser: [nodes]}`, on randomness that no plan was optimised on.

    `method` is "rr", "simulation", "exact", or "auto" for RR sets wherever they can serve. Give `size`
    (sets or cascades per advertiser), or the interval's relative half-width as `accuracy` (0.005).
    """
    instance_of(problem, Problem, "problem")
    one_of(method, "evaluation method", ("auto", "rr", "simulation", "exact"))
    positions = problem._positions(seeds)
    if size is not None and accuracy is not None:
        raise InputError("Give size or accuracy, not both.")
    if method == "exact" and (size, accuracy) != (None, None):
        raise InputError("Exact evaluation has no sampling error, so it takes no size or accuracy.")
    on_worlds = [name for j, name in enumerate(problem.names) if problem._needs_worlds(j)]
    if method == "rr" and on_worlds:
        raise UnsupportedError(
            f"RR sets cannot give the revenue of {on_worlds[0]!r}: they serve neither per-campaign billing "
            "nor the general threshold model. Use method='simulation'."
        )
    if client is not None and (on_worlds or method in ("simulation", "exact")):
        raise UnsupportedError("Only evaluation by RR sets runs on a Dask cluster.")
    if broken := problem._rules.limits._violation(positions, problem.nodes, problem.names):
        warn(f"These seeds break {broken}; they are evaluated as given.")
    scorer = Scorer(
        problem,
        Samplers(problem, client),
        method,
        None if size is None else whole_number(size, "size", 2),
        ACCURACY if accuracy is None else fraction(accuracy, "accuracy"),
        fraction(confidence, "confidence"),
    )
    evaluation = scorer.score(positions, stream(entropy_of(rng), Purpose.SCORE))
    if accuracy is not None and evaluation.high - evaluation.low > 3 * accuracy * evaluation.value:
        warn(f"The interval is wider than accuracy={accuracy} asks, as the work is capped. Give size to go on.")
    return evaluation


@dataclass(frozen=True)
class Scorer:
    problem: Problem
    samplers: Samplers
    method: str = "auto"
    size: int | None = None
    accuracy: float = ACCURACY
    confidence: float = CONFIDENCE

    def score(self, seeds: Positions, source: np.random.SeedSequence) -> Evaluation:
        problem, payments = self.problem, self.problem._rules.payments
        worlds = exact_sample(problem)._parts if self.method == "exact" else {}
        shares = np.array([payment.scaled(problem._money_unit).price for payment in payments]) * list(map(len, seeds))
        results, methods = [], set()
        for advertiser, spread in enumerate(problem._spreads):
            # Errors add in quadrature, so an advertiser with a small share may be less accurate.
            accuracy = self.accuracy / math.sqrt(max(shares[advertiser] / (shares.sum() or 1), 0.04))
            arguments = advertiser, seeds[advertiser], accuracy, substream(source, advertiser)
            if isinstance(exact := worlds.get(spread.digest), Worlds):
                methods.add("exact")
                results.append(self._billed(advertiser, exact.reach_by_world(seeds[advertiser]), exact.chances))
            elif self.method == "simulation" or problem._needs_worlds(advertiser):
                methods.add("simulation")
                results.append(self._billed(advertiser, self._simulated(*arguments)))
            else:
                methods.add("rr")
                results.append(_at_mean(payments[advertiser], self._rr_reach(*arguments)))
        return self._total(seeds, results, methods.pop() if len(methods) == 1 else "mixed")

    @property
    def _z(self) -> float:
        return NormalDist().inv_cdf((1 + self.confidence) / 2)

    def _rr_reach(self, advertiser: int, seeds: list[int], accuracy: float, source: Any) -> Estimate:
        if not seeds:
            return Estimate(0.0, 0.0, 0.0)
        sampler, size = self.samplers[advertiser], self.size
        if size is None:  # a pilot chooses the size and is then thrown away, which keeps the estimate unbiased
            work = sampler.members_per_set + 1e-3
            size = max(1000, int(_PILOT_MEMBERS / work))
            pilot = self._wilson(sampler, seeds, size, substream(source, 0))
            wanted = size * ((pilot.high - pilot.low) / (2 * accuracy * pilot.value)) ** 2 if pilot.value else size
            size = max(size, int(min(wanted, _MOST_MEMBERS / len(self.problem.names) / work)))
        return self._wilson(sampler, seeds, size, substream(source, 1))

    def _wilson(self, sampler: Sampler, seeds: list[int], size: int, source: Any) -> Estimate:
        """Stratified roots only lower the variance that this interval assumes."""
        alone, count, square = math.fsum(sampler.table.alone[seeds]), sampler.drawn(size), self._z**2
        if not count:
            return Estimate(alone, alone, alone)
        hits = sampler.hits(size, source, np.array(seeds), "Scoring")
        centre, margin = hits + square / 2, math.sqrt(square * (hits * (count - hits) / count + square / 4))
        low, high = (centre - margin) / (count + square), (centre + margin) / (count + square)
        shares = hits / count, max(0.0, min(low, hits / count)), min(1.0, max(high, hits / count))
        return Estimate(*(alone + sampler.table.mass * share for share in shares))

    def _simulated(self, advertiser: int, seeds: list[int], accuracy: float, source: Any) -> Floats:
        spread, size = self.problem._spreads[advertiser], self.size
        if size is None:
            in_python = isinstance(spread.diffusion, GeneralThreshold)
            pilot, reached = simulate(spread, seeds, 64 if in_python else 256, substream(source, 0))
            arcs = reached @ (1 + np.diff(spread.diffusion.network._outgoing.starts)) + 10
            arcs += len(reached) / 100 * in_python
            most = (_MOST_PYTHON_ARCS if in_python else _MOST_ARCS) / len(self.problem.names) / arcs
            wanted = (self._z * pilot.std() / (accuracy * pilot.mean())) ** 2 if pilot.any() else 0
            size = int(max(len(pilot), min(max(wanted, 2000 if in_python else 10_000), most, 1e7)))
        return simulate(spread, seeds, size, substream(source, 1))[0]

    def _billed(self, advertiser: int, reaches: Floats, chances: Floats | None = None) -> AdvertiserResult:
        def mean(values: Floats) -> Estimate:
            value = float(np.average(values, weights=chances))
            margin = 0.0 if chances is not None else self._z * float(values.std(ddof=1)) / math.sqrt(len(values))
            return Estimate(value, max(0.0, value - margin), value + margin)

        payment = self.problem._rules.payments[advertiser]
        if self.problem.billing == "average":
            return _at_mean(payment, mean(reaches))
        return AdvertiserResult(mean(reaches), mean(payment(reaches)), mean(_unpaid(payment, reaches)).value)

    def _total(self, seeds: Positions, results: list[AdvertiserResult], method: str) -> Evaluation:
        audit = self.problem._rules.audit
        reach, due = (_as_array([getattr(each, name) for each in results]) for name in ("reach", "revenue"))
        value = math.fsum(due[0])
        low, high = value - math.hypot(*(due[0] - due[1])), value + math.hypot(*(due[2] - due[0]))
        if audit is not None and audit.changes_billing:
            paid = np.array([audit.charges(seeds, *point) for point in zip(reach, due, strict=True)])
            value, low, high = (float(paid[0].sum()), float(paid.sum(axis=1).min()), float(paid.sum(axis=1).max()))
            waived = (due[0] - paid[0]) / [payment.price or 1 for payment in self.problem._rules.payments]
            results = [
                AdvertiserResult(each.reach, Estimate(own[0], min(own), max(own)), max(0.0, each.unpaid + extra))
                for each, own, extra in zip(results, paid.T.tolist(), waived.tolist(), strict=True)
            ]
        return Evaluation(
            value, low, high, dict(zip(self.problem.names, results, strict=True)), method, self.confidence
        )


def _as_array(estimates: list[Estimate]) -> Floats:
    return np.array([(each.value, each.low, each.high) for each in estimates]).T


def _at_mean(payment: Payment, reach: Estimate) -> AdvertiserResult:
    revenue = Estimate(*payment(np.array([reach.value, reach.low, reach.high])).tolist())
    return AdvertiserResult(reach, revenue, float(_unpaid(payment, reach.value)))


def _unpaid(payment: Payment, reach: Any) -> Any:
    return (payment.uncapped(reach) - payment(reach)) / payment.price if payment.price else reach
