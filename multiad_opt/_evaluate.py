"""A plan's revenue on fresh randomness, with an interval."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ._checks import PlainFields, fraction, instance_of, one_of, whole_number
from ._diffusion import GeneralThreshold
from ._errors import InputError, UnsupportedError, warn
from ._intervals import CoveredShare, Mean, NormalMean, sum_interval, z_score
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
class Estimate(PlainFields):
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
class AdvertiserResult(PlainFields):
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
        scores, methods = [], set()
        for advertiser, spread in enumerate(problem._spreads):
            # Errors add in quadrature, so an advertiser with a small share may be less accurate.
            accuracy = self.accuracy / math.sqrt(max(shares[advertiser] / (shares.sum() or 1), 0.04))
            arguments = advertiser, seeds[advertiser], accuracy, substream(source, advertiser)
            if isinstance(exact := worlds.get(spread.digest), Worlds):
                methods.add("exact")
                scores.append(self._billed(advertiser, exact.reach_by_world(seeds[advertiser]), exact.chances))
            elif self.method == "simulation" or problem._needs_worlds(advertiser):
                methods.add("simulation")
                scores.append(self._billed(advertiser, self._simulated(*arguments)))
            else:
                methods.add("rr")
                scores.append(_billed_at_mean(payments[advertiser], self._rr_reach(*arguments)))
        return self._total(seeds, scores, methods.pop() if len(methods) == 1 else "mixed")

    @property
    def _z(self) -> float:
        return z_score(self.confidence)

    def _rr_reach(self, advertiser: int, seeds: list[int], accuracy: float, source: Any) -> Mean:
        if not seeds:
            return NormalMean(0.0)
        sampler, size = self.samplers[advertiser], self.size
        if size is None:  # a pilot chooses the size and is then thrown away, which keeps the estimate unbiased
            work = sampler.members_per_set + 1e-3
            size = max(1000, int(_PILOT_MEMBERS / work))
            pilot = _fresh_reach(sampler, seeds, size, substream(source, 0))
            low, high = pilot.interval(self._z)
            wanted = size * ((high - low) / (2 * accuracy * pilot.value)) ** 2 if pilot.value else size
            size = max(size, int(min(wanted, _MOST_MEMBERS / len(self.problem.names) / work)))
        return _fresh_reach(sampler, seeds, size, substream(source, 1))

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

    def _billed(self, advertiser: int, reaches: Floats, chances: Floats | None = None) -> "_Score":
        def mean(values: Floats) -> Mean:
            error = 0.0 if chances is not None else float(values.std(ddof=1)) / math.sqrt(len(values))
            return NormalMean(float(np.average(values, weights=chances)), error)

        payment = self.problem._rules.payments[advertiser]
        if self.problem.billing == "average":
            return _billed_at_mean(payment, mean(reaches))
        return _Score(mean(reaches), mean(payment(reaches)), float, mean(_unpaid(payment, reaches)).value)

    def _total(self, seeds: Positions, scores: list["_Score"], method: str) -> Evaluation:
        audit = self.problem._rules.audit
        results = [AdvertiserResult(each.reach_at(self._z), each.due_at(self._z), each.unpaid) for each in scores]
        if audit is not None and audit.changes_billing:
            total, results = self._under_billing_rows(audit, seeds, scores, results)
        else:
            value = math.fsum(each.revenue.value for each in results)
            low, high = sum_interval([each.pay for each in scores], [each.billed for each in scores], self.confidence)
            total = Estimate(value, min(low, value), max(high, value))
        by_name = dict(zip(self.problem.names, results, strict=True))
        return Evaluation(total.value, total.low, total.high, by_name, method, self.confidence)

    def _under_billing_rows(
        self, audit: Any, seeds: Positions, scores: list["_Score"], results: list[AdvertiserResult]
    ) -> tuple[Estimate, list[AdvertiserResult]]:
        """Rows may tie a payment to any reach, either way, so the interval covers all that may be true at once."""
        means = {id(mean): mean for each in scores for mean in (each.reach, each.billed)}
        z = z_score(self.confidence, list(means.values()))
        reach, due = _as_array([each.reach_at(z) for each in scores]), _as_array([each.due_at(z) for each in scores])
        paid = np.array([audit.charges(seeds, reach[0], due[0]), *audit.extreme_charges(seeds, reach[1:], due[1:])])
        waived = (due[0] - paid[0]) / [payment.price or 1 for payment in self.problem._rules.payments]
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


def _fresh_reach(sampler: Sampler, seeds: list[int], size: int, source: Any) -> Mean:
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
