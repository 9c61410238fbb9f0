"""Prove, with stated confidence, what share of the true optimum a plan earns. See docs/certify.md."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ._bounds import relax
from ._checks import PlainFields, fraction, instance_of, whole_number
from ._errors import InputError, UnsupportedError
from ._evaluate import Scorer
from ._problem import Problem
from ._rng import Purpose, entropy_of, stream
from ._rules import Capability
from ._sample import distinct_advertisers, draw_sample
from ._sample_size import growth_limit
from ._sampling.samplers import Samplers
from ._text import number_text
from ._types import Positions, Rng

_SAMPLING_LOSS = 0.015
_DEFAULT_MEMORY = 5e8
_LP_GAP = 1e-3
_REASONS = {
    "lp_gap": "the LP bound lies too far above this plan, and more samples would not help",
    "time_limit": "the time limit was reached",
    "interrupted": "it was interrupted",
    "memory_limit": "the memory limit was reached",
}


@dataclass(frozen=True)
class Certificate(PlainFields):
    """With probability `confidence`: the plan truly earns at least `lower`, and no plan more than `upper`."""

    lower: float
    upper: float
    confidence: float
    size: int
    """RR sets per advertiser, for each of the two bounds."""
    estimate: float
    """The plan's revenue on the fresh sets, before the allowance for sampling error."""
    lp_bound: float
    """The LP bound on fresh sets, before the allowance for sampling error."""
    target: float | None = None
    status: str = "proved"
    """For a target: proved, or why not: lp_gap, time_limit, memory_limit or interrupted."""

    @property
    def ratio(self) -> float:
        """The plan's true revenue ÷ the true optimum is at least this."""
        return min(1.0, self.lower / self.upper) if self.upper else 1.0

    def __str__(self) -> str:
        text = (
            f"Certified at {100 * self.confidence:g}% confidence: at least {math.floor(self.ratio * 1000) / 10}% "
            f"of the true optimum (plan >= {number_text(self.lower)}, optimum <= {number_text(self.upper)})"
        )
        return text if self.status == "proved" else f"{text}; not {self.target}, as {_REASONS[self.status]}"

    def _hope(self, best_possible: float) -> float:
        """About the most that larger samples could prove."""
        allowance = (self.upper - self.lp_bound + self.estimate - self.lower) / 2
        return (max(self.estimate, best_possible) + allowance) / self.lp_bound if self.lp_bound else 1.0


def certify(
    problem: Problem,
    plan: Any,
    confidence: float = 0.99,
    *,
    size: int | None = None,
    rng: Rng = None,
    client: Any = None,
) -> Certificate:
    """Bound the true revenue of a Plan, or of `{advertiser: [nodes]}`, and the true optimum.

    Both bounds use new RR sets, `size` per advertiser, so it does not matter how the plan was found.
    """
    instance_of(problem, Problem, "problem")
    certifier = Certifier(problem, Samplers(problem, client), entropy_of(rng), confidence)
    seeds = problem._positions(plan)
    if broken := problem._rules.limits._violation(seeds, problem.nodes, problem.names):
        raise InputError(f"These seeds break {broken}, so they cannot be certified.")
    if size is None:
        size = min(certifier.size_for(seeds, _SAMPLING_LOSS), int(_DEFAULT_MEMORY / certifier.bytes_per_set))
    return certifier.certify(seeds, whole_number(size, "size", 1))


class Certifier:
    def __init__(self, problem: Problem, samplers: Samplers, entropy: int, confidence: float) -> None:
        if part := problem._rules.beyond(Capability.PACKING | Capability.SEED_ROWS | Capability.CONCAVE_VALUE):
            raise UnsupportedError(
                f"certify cannot serve {part}: its proof needs RR sets, and constraints on seeds alone. "
                "On a toy, sample(problem, size='exact') gives the true optimum."
            )
        self._problem, self._samplers, self._entropy = problem, samplers, entropy
        self._confidence = fraction(confidence, "confidence")

    @cached_property
    def bytes_per_set(self) -> float:
        return sum(self._samplers[j].bytes_per_set for j in distinct_advertisers(self._problem)) + 1e-3

    @cached_property
    def largest_size(self) -> int:
        return max(1, int(growth_limit(self._samplers) / self.bytes_per_set))

    def size_for(self, seeds: Positions, loss: float) -> int:
        """The size at which the two allowances for sampling error cost about `loss` of the ratio."""
        source = stream(self._entropy, Purpose.PILOT)
        pilot = Scorer(self._problem, self._samplers, accuracy=0.1).score(seeds, source)
        payments, spreads = self._problem._rules.payments, self._problem._spreads
        one_set = np.array(
            [payment(spread.most_reach / 1e6) * 1e6 for payment, spread in zip(payments, spreads, strict=True)]
        )
        size = 8 * self._exponent(0) * one_set.sum() / (loss**2 * pilot.value) if pilot.value else 0
        return int(min(max(size, 1000), self.largest_size))

    def certify(self, seeds: Positions, size: int, round_number: int = 0, time_limit: float = math.inf) -> Certificate:
        problem, payments, exponent = (self._problem, self._problem._rules.payments, self._exponent(round_number))
        sample = draw_sample(
            problem, size, 0, stream(self._entropy, Purpose.CERTIFY_BOUND, round_number), self._samplers
        )
        bound = relax(problem, sample, "auto", _LP_GAP, max(time_limit, 0)).bound
        if bound.status == "interrupted":
            raise KeyboardInterrupt
        lp_bound = bound.value
        units = [sets.unit for sets in sample._rr_sets_for(problem)]
        del sample
        slack = np.geomspace(1e-6, 0.9, 300)
        allowances = sum(
            payment(exponent * unit / (2 * slack * (1 - slack))) for payment, unit in zip(payments, units, strict=True)
        )
        ceiling = sum(float(pay(spread.most_reach)) for pay, spread in zip(payments, problem._spreads, strict=True))
        upper = min(float((lp_bound / (1 - slack) + allowances).min()), ceiling)

        estimate = lower = 0.0
        for advertiser, nodes in enumerate(seeds):
            if nodes:
                sampler = self._samplers[advertiser]
                source = stream(self._entropy, Purpose.CERTIFY_PLAN, round_number, advertiser)
                hits, alone = (
                    sampler.hits(size, source, np.array(nodes), "Certifying"),
                    sampler.table.alone[nodes].sum(),
                )
                excess = math.sqrt(4 * exponent**2 / 9 + 2 * exponent * hits) - 2 * exponent / 3
                estimate += float(payments[advertiser](alone + sampler.unit(size) * hits))
                lower += float(payments[advertiser](alone + sampler.unit(size) * max(hits - excess, 0)))
        return Certificate(lower, max(upper, lower), self._confidence, size, estimate, lp_bound)

    def _exponent(self, round_number: int) -> float:
        """Each of the two tails of each advertiser fails with chance exp(-exponent)."""
        return math.log(2 * len(self._problem.names) * 2**round_number / (1 - self._confidence))
