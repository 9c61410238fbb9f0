"""The allowance for sampling error when revenue is maximised under limits on seeds: docs/statistics.md."""

import numpy as np

from multiad_opt._base.types import Floats, Positions

from .evidence import Evidence, OptimumBound, PlanBound, tail_exponent

_EPSILONS = np.geomspace(1e-6, 0.9, 300)
"""Every ε in (0, 1) gives a valid bound on the optimum. The best of these is taken."""


class RevenueAllowance:
    """Payments are concave and non-decreasing, so the allowance can be added after the LP is solved."""

    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence
        self._advertiser_count = len(evidence.formulation.market.names)
        # Each advertiser has two events: the plan's reach is overestimated, or the optimum's is underestimated.
        self._exponent = tail_exponent(2 * self._advertiser_count, evidence.risk)

    def bound_plan(self, seeds: Positions) -> PlanBound:
        """The sum of the payments, each at Bernstein's lower bound on reach."""
        evidence = self._evidence
        terms = evidence.formulation.terms[: self._advertiser_count]
        measurement = evidence.count(seeds, terms, evidence.size, self._exponent, evidence.plan_source)
        floor = 0.0
        estimate = 0.0
        for bill in measurement.bills:
            floor += bill.due(-1)
            estimate += bill.due(0)
        return PlanBound(floor, estimate, measurement.at(0).terms)

    def bound_optimum(self, plan_reaches: Floats) -> OptimumBound:
        """L / (1 - ε) + Σ f(a u / (2ε(1 - ε))) at the best ε, where L is the LP's bound."""
        evidence = self._evidence
        formulation = evidence.formulation
        sample, weights = evidence.draw()
        lp_bound = evidence.solve_lp(formulation, sample, "auto").bound.value

        allowances = sum(
            payment(self._exponent * weight / (2 * _EPSILONS * (1 - _EPSILONS)))
            for payment, weight in zip(formulation.payments, weights, strict=False)
        )
        ceilings = lp_bound / (1 - _EPSILONS) + allowances
        if_all_are_reached = sum(
            float(payment(spread.most_reach))
            for payment, spread in zip(formulation.payments, formulation.market.spreads, strict=True)
        )
        return OptimumBound(min(float(ceilings.min()), if_all_are_reached), lp_bound)
