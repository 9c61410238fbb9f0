"""What every certificate rests on: counts of fresh RR sets for the plan, and the LP on a new sample for the optimum."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from multiad_opt._base.rng import substream
from multiad_opt._base.types import Floats, Positions
from multiad_opt._bounds.relax import relax
from multiad_opt._bounds.relaxation import Relaxation
from multiad_opt._model.coverage import design_for, set_weights
from multiad_opt._model.formulation import Formulation
from multiad_opt._model.terms import Term
from multiad_opt._sampling.draw import draw_sample
from multiad_opt._sampling.sample import Sample
from multiad_opt._sampling.samplers import Samplers

from .intervals import BernsteinMean, Mean
from .measurement import Measurement, bill_at_mean

_LP_GAP = 1e-3  # the LP's bound is valid at any gap; this is the most that stopping costs of the ratio


class PlanBound(NamedTuple):
    """On sign × the plan's true objective."""

    floor: float
    estimate: float
    reaches: Floats
    """The estimate of each reach term."""


class OptimumBound(NamedTuple):
    """On sign × the true optimum."""

    ceiling: float
    lp_bound: float
    """What the LP gives without the allowance. It proves nothing about the truth."""


class Allowance(Protocol):
    """How sampling error is allowed for, to turn `Evidence` into bounds. Each bound may use half of the risk."""

    def bound_plan(self, seeds: Positions) -> PlanBound: ...

    def bound_optimum(self, plan_reaches: Floats) -> OptimumBound:
        """`plan_reaches` only tune the bound. It is valid for any that do not depend on the new sample."""


def tail_exponent(event_count: int, risk: float) -> float:
    """The a for which this many events, each of chance exp(-a), together have chance `risk` at most."""
    return math.log(event_count / risk)


@dataclass(frozen=True)
class Evidence:
    """The draws of one certificate. They are made after the plan and the size are fixed."""

    formulation: Formulation
    samplers: Samplers
    size: int
    risk: float
    """δ: the chance that the certificate may be wrong."""
    plan_source: np.random.SeedSequence
    sample_source: np.random.SeedSequence
    lp_time_limit: float

    def count(
        self, seeds: Positions, terms: Sequence[Term], size: int, exponent: float, source: np.random.SeedSequence
    ) -> Measurement:
        """The plan's terms on fresh sets. Each end of each interval fails with chance exp(-exponent) at most."""
        reaches: list[Mean] = []
        for number, term in enumerate(terms):
            nodes = seeds[term.advertiser]
            if not nodes:
                reaches.append(BernsteinMean(exact=0.0, unit=0.0, hits=0, exponent=exponent))
                continue
            sampler = self.samplers[term.spread_in(self.formulation.market)]
            if term.group is not None:
                sampler = sampler.rooted_in(term.group)
            hits = sampler.aimed_at(nodes).hits(size, substream(source, number), np.array(nodes), "Certifying")
            reaches.append(BernsteinMean(sampler.exact_reach(nodes), sampler.unit(size), hits, exponent))
        payments = self.formulation.payments
        bills = [bill_at_mean(payment, reach) for payment, reach in zip(payments, reaches, strict=False)]
        return Measurement(reaches, bills, "rr")

    def draw(self) -> tuple[Sample, Floats]:
        """The new sample, and for each reach term u: the most that one drawn set weighs.

        It is not thinned. The proof needs independent sets, and is only as good as the heaviest allows.
        """
        design = design_for(self.formulation, thin=False)
        sample = draw_sample(self.formulation.market, self.size, self.sample_source, self.samplers, design)
        return sample, set_weights(self.formulation, sample, design)

    def solve_lp(
        self, lp: Formulation, sample: Sample, method: str, iterations: int | None = None, has_floors: bool = True
    ) -> Relaxation:
        """`relax`, except that Ctrl-C ends the whole certificate."""
        relaxation = relax(lp, sample, method, _LP_GAP, self.lp_time_limit, iterations, has_floors=has_floors)
        if relaxation.bound.status == "interrupted":
            raise KeyboardInterrupt
        return relaxation
