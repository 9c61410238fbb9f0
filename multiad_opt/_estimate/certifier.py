"""Bound a plan's true objective and the true optimum, with stated confidence. See docs/statistics.md."""

import math
from functools import cached_property

from multiad_opt._base.checks import fraction
from multiad_opt._base.errors import UnsupportedError
from multiad_opt._base.rng import Purpose, stream
from multiad_opt._base.types import Positions
from multiad_opt._bounds.relax import beyond_first_order
from multiad_opt._model.capability import ON_WORLDS, Capability
from multiad_opt._model.formulation import Formulation
from multiad_opt._model.values import choices_in
from multiad_opt._results.certificate import Certificate
from multiad_opt._results.plan import Plan, Seeds
from multiad_opt._sampling.samplers import Samplers

from .evidence import Allowance, Evidence, tail_exponent
from .model_allowance import ModelAllowance
from .revenue_allowance import RevenueAllowance
from .scorer import LEAST_COST_PER_SET, Scorer

_PILOT_ACCURACY = 0.1  # the pilot only chooses a size
_LEAST_SIZE = 1000  # that `size_for` proposes, if memory allows
_TYPICAL_SIZE = 1e6  # a payment's slope near zero is read at the weight of one set among this many


class Certifier:
    """Certificates for the plans of one problem, and the sizes that they take."""

    def __init__(self, formulation: Formulation, samplers: Samplers, entropy: int, confidence: float) -> None:
        if part := beyond_first_order(formulation) or formulation.part_needing(ON_WORLDS):
            raise UnsupportedError(
                f"certify cannot serve {part}: its proof needs reach that RR sets estimate. "
                "On a tiny network, sample(problem, size='exact') gives the true optimum."
            )
        self._formulation = formulation
        self._samplers = samplers
        self._entropy = entropy
        self._confidence = fraction(confidence, "confidence")
        self._has_model = Capability.MODEL in formulation.needs

    def certify(self, plan: Seeds, size: int, round_number: int = 0, time_limit: float = math.inf) -> Certificate:
        """Round k draws its own sets, and may be wrong with chance δ / 2^k. `time_limit` is for the LP."""
        seeds = self._formulation.market.positions(plan)
        evidence = Evidence(
            self._formulation,
            self._samplers,
            size,
            risk=(1 - self._confidence) / 2**round_number,
            plan_source=stream(self._entropy, Purpose.CERTIFY_PLAN, round_number),
            sample_source=stream(self._entropy, Purpose.CERTIFY_BOUND, round_number),
            lp_time_limit=max(time_limit, 0),
        )
        allowance = self._allowance(plan, evidence)

        # The plan, from below: count the fresh sets that hold a seed.
        of_plan = allowance.bound_plan(seeds)
        # The optimum, from above: solve the LP on a new sample.
        of_optimum = allowance.bound_optimum(of_plan.reaches)

        # Both bound sign × the objective, so they change places if it is minimised.
        sign = self._formulation.sign
        ceiling = max(of_optimum.ceiling, of_plan.floor)
        lower, upper = sorted([sign * of_plan.floor, sign * ceiling])
        estimate = sign * of_plan.estimate
        lp_bound = sign * of_optimum.lp_bound
        return Certificate(lower, upper, self._confidence, size, estimate, lp_bound, minimised=sign < 0)

    def _allowance(self, plan: Seeds, evidence: Evidence) -> Allowance:
        if not self._has_model:
            return RevenueAllowance(evidence)
        values = plan.values if isinstance(plan, Plan) else {}
        return ModelAllowance(evidence, choices_in(self._formulation, values))

    def size_for(self, seeds: Positions, loss: float) -> int:
        """The size at which the two allowances for sampling error cost about `loss` of the ratio.

        If one of n sets is worth w / n and the plan is worth v, each allowance is about the share √(2aw / nv) of v.
        Both together are `loss` at n = 8aw / (loss² v).
        """
        market = self._formulation.market
        scorer = Scorer(self._formulation, self._samplers, accuracy=_PILOT_ACCURACY)
        pilot = scorer.measure(seeds, stream(self._entropy, Purpose.PILOT)).at(0)
        if self._has_model:  # the objective may be anything, so worth is measured in reach
            plan_worth = pilot.terms[: len(seeds)].sum()
            sample_worth = sum(spread.most_reach for spread in market.spreads)
        else:
            plan_worth = pilot.amounts_due.sum()
            sample_worth = sum(
                payment(spread.most_reach / _TYPICAL_SIZE) * _TYPICAL_SIZE
                for payment, spread in zip(self._formulation.payments, market.spreads, strict=True)
            )
        exponent = tail_exponent(2 * len(market.names), 1 - self._confidence)
        size = 8 * exponent * sample_worth / (loss**2 * plan_worth) if plan_worth else 0
        return int(min(max(size, _LEAST_SIZE), self.largest_size))

    @cached_property
    def bytes_per_set(self) -> float:
        sources = self._formulation.market.sources
        return sum(self._samplers[source.spread].bytes_per_set for source in sources) + LEAST_COST_PER_SET

    @cached_property
    def work_per_set(self) -> float:
        sources = self._formulation.market.sources
        return sum(self._samplers[source.spread].work_per_set for source in sources) + LEAST_COST_PER_SET

    @cached_property
    def largest_size(self) -> int:
        """That fits in memory."""
        return max(1, int(self._samplers.growth_limit() / self.bytes_per_set))
