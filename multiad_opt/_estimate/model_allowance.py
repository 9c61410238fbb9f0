"""The allowance for sampling error under rows on reach, own variables or an own objective.

The derivation is in docs/statistics.md#with-rows-on-reach-or-another-objective.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from multiad_opt._base.errors import UnsupportedError
from multiad_opt._base.rng import substream
from multiad_opt._base.types import Floats, Positions
from multiad_opt._model.formulation import Formulation
from multiad_opt._problem.payment import Payment

from .assessment import with_best_choices
from .evidence import Evidence, OptimumBound, PlanBound, tail_exponent
from .measurement import Measurement
from .probing import Prober
from .row_checks import RowChecks, with_bounds_as_rows
from .waiving import solve_waiving_rows

_MOST_LOOKS = 3  # at the plan, while a row is not proved
_LOOK_GROWTH = 8  # each look has this many times the sets of the one before
_MOST_WORK = 5e8  # of a further look, in members of RR sets
_MOST_LP_ITERATIONS = 5000  # the LP's bound is valid after any number
_MOST_REACH_RATIO = 100  # ε is tuned as if no term were this many times smaller than its advertiser's reach
_TINY = 1e-300  # a term that is exact has no allowance, and this avoids 0 / 0


class ModelAllowance:
    """More reach may now do harm, so the allowance goes into the rows and the objective before they are solved."""

    def __init__(self, evidence: Evidence, choices: Floats) -> None:
        """`choices` has the plan's integer variables."""
        self._evidence = evidence
        self._choices = choices

    def bound_plan(self, seeds: Positions) -> PlanBound:
        """The objective with every row at its worst within Bernstein's intervals.

        A row with little room takes more sets to prove. They cost no memory, so we look again with more.
        """
        evidence = self._evidence
        formulation = evidence.formulation.with_choices(self._choices)
        spreads = [term.spread_in(formulation.market) for term in formulation.terms]
        work_per_set = sum(evidence.samplers[spread].work_per_set for spread in spreads)
        for look in range(_MOST_LOOKS):
            size = evidence.size * _LOOK_GROWTH**look
            measurement = self._look(seeds, size, look)
            mean = measurement.at(0)
            low = measurement.at(-1)
            high = measurement.at(1)

            chosen = with_best_choices(formulation, seeds, measurement)
            program = with_bounds_as_rows(chosen, seeds)
            rows = RowChecks(chosen, program, measurement)
            unproved = rows.may_miss(low.terms, high.terms, low.amounts_due)
            if not unproved.any():
                worst_cases = rows.at_their_worst(low.terms, high.terms, low.amounts_due)
                floor = min(program.sign * case.value(solve_waiving_rows(case).x) for case in worst_cases)
                estimate = Prober(chosen, program, measurement, 1 - self._evidence.risk).centre.value
                return PlanBound(floor, estimate, mean.terms)

            is_broken_at_mean = rows.may_miss(mean.terms, mean.terms, mean.amounts_due).any()
            if is_broken_at_mean or _LOOK_GROWTH * size * work_per_set > _MOST_WORK:
                break
        name = program.row_names[unproved.argmax()].described()
        raise UnsupportedError(
            f"certify cannot prove that this plan truly meets {name}. It is broken, is an equality on reach, or "
            "has too little room. solve(certify=...) leaves a margin for the proof."
        )

    def _look(self, seeds: Positions, size: int, look: int) -> Measurement:
        """The looks get 1/2, 1/4, ... of the plan's half of the risk. Each term's interval has two ends."""
        evidence = self._evidence
        terms = evidence.formulation.terms
        risk = evidence.risk / 2 / 2 ** (look + 1)
        exponent = tail_exponent(2 * len(terms), risk)
        return evidence.count(seeds, terms, size, exponent, substream(evidence.plan_source, look))

    def bound_optimum(self, plan_reaches: Floats) -> OptimumBound:
        """The LP in which each term is t / (1 - ε) + a u / (2ε(1 - ε)), and t is at most its coverage."""
        evidence = self._evidence
        formulation = evidence.formulation
        sample, weights = evidence.draw()

        exponent = tail_exponent(len(formulation.terms), evidence.risk / 2)
        noise = exponent * weights
        epsilons = _best_epsilons(formulation, noise, plan_reaches)
        factors = 1 / (1 - epsilons)
        shifts = noise / np.maximum(2 * epsilons * (1 - epsilons), _TINY)
        lp = _substituted(formulation, factors, shifts)
        relaxation = evidence.solve_lp(lp, sample, "first-order", _MOST_LP_ITERATIONS, has_floors=False)
        ceiling = formulation.sign * relaxation.bound.value
        if relaxation.guide is None:
            return OptimumBound(ceiling, ceiling)

        # The dual prices tell about how much of the ceiling is allowance, without a second LP.
        prices_of_reach = relaxation.guide.term_prices / factors
        added_reach = (factors - 1) * plan_reaches + shifts
        return OptimumBound(ceiling, ceiling - float(prices_of_reach @ added_reach))


def _best_epsilons(formulation: Formulation, noise: Floats, plan_reaches: Floats) -> Floats:
    """For each term, with `noise` = a u. At reach r the allowance εr + a u / (2ε) is least at ε = √(a u / 2r).

    The optimum's reach is unknown, so the plan's stands in for it. Taking r ≥ 2 a u keeps ε at 1/2 or less.
    """
    advertisers = [term.advertiser for term in formulation.terms]
    least_reaches = np.maximum(plan_reaches[advertisers] / _MOST_REACH_RATIO, 2 * noise)
    reaches = np.maximum(plan_reaches, least_reaches)
    epsilons: Floats = np.sqrt(noise / (2 * np.maximum(reaches, _TINY)))
    return epsilons


def _substituted(formulation: Formulation, factors: Floats, shifts: Floats) -> Formulation:
    """The same model in the variables t, where each reach term is factor × t + shift."""
    rest = formulation.rest
    term_columns = slice(len(factors))
    scale = np.ones(len(rest.cost))
    scale[term_columns] = factors
    shift = np.zeros(len(rest.cost))
    shift[term_columns] = shifts
    row_shift = rest.coefficients @ shift
    substituted = replace(
        rest,
        matrix=csr_array(rest.coefficients @ sparse.diags_array(scale)),
        row_low=rest.row_low - row_shift,
        row_high=rest.row_high - row_shift,
        low=(rest.low - shift) / scale,
        high=(rest.high - shift) / scale,
        cost=rest.cost * scale,
        offset=rest.value(shift),
    )
    payments = []
    for advertiser, payment in enumerate(formulation.payments):
        curve: Any = _SubstitutedCurve(payment, factors[advertiser], shifts[advertiser])
        payments.append(Payment(payment.price, payment.budget, curve))
    return replace(formulation, rest=substituted, payments=payments)


class _SubstitutedCurve:
    """A curve, or reach itself, as a function of t where reach is `factor` × t + `shift`. It stands in for a Curve."""

    def __init__(self, payment: Payment, factor: float, shift: float) -> None:
        self._value = Payment(1, math.inf, payment.curve)
        self._factor = factor
        self._shift = shift
        intercepts, slopes = self._value.lines()
        self.lines = (intercepts + slopes * shift, slopes * factor)

    def __call__(self, t: Any) -> Any:
        return self._value(self._factor * np.asarray(t) + self._shift)
