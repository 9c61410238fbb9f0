"""Complete a plan: with its seeds and their true reach given, find the best revenues and own variables."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from multiad_opt._base.errors import SolverError
from multiad_opt._base.types import Floats, Mask, Positions

from .big_m import big_m_entries
from .capability import Capability
from .checked_mip import settled_rows, solve_mip
from .formulation import Formulation
from .names import SCALAR
from .program import Program
from .tolerances import BIG_M_RATIO, CLEAR_GAIN, FULL_PAYMENT_TOLERANCE, ROW_TOLERANCE, STRICT_ROW_TOLERANCE

_SOLVER_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {"feasibility": STRICT_ROW_TOLERANCE},
    {"feasibility": ROW_TOLERANCE, "presolve": "off"},
)
"""Two different ways to ask HiGHS, for when one answer is not enough."""


class Broken(Exception):
    """No completion exists. The message names what rules it out."""


def complete(formulation: Formulation, seeds: Positions, terms: Floats, amounts_due: Floats) -> tuple[float, Floats]:
    """The objective, and the variables of `formulation.rest`. Raises Broken."""
    if Capability.MODEL not in formulation.needs:  # any own variable is in no row
        nearest_to_zero = np.clip(0, formulation.rest.low, formulation.rest.high)
        own = nearest_to_zero[formulation.own_columns]
        return math.fsum(amounts_due), np.concatenate([terms, amounts_due, own])
    program = given_seeds(formulation, seeds, amounts_due)
    _check_bounds_of_terms(formulation, program, terms)
    x = best_point(formulation, with_terms(program, terms, terms))
    return program.value(x), x[: len(formulation.variable_names)]


def best_for_the_host(formulation: Formulation, seeds: Positions, terms: Floats, amounts_due: Floats) -> Floats:
    """The variables of `complete`. Where the objective leaves revenue open, the host charges all that it can."""
    objective, x = complete(formulation, seeds, terms, amounts_due)
    revenues = formulation.revenue_columns
    if formulation.maximises_revenue or np.allclose(x[revenues], amounts_due, rtol=FULL_PAYMENT_TOLERANCE, atol=0):
        return x

    program = with_terms(given_seeds(formulation, seeds, amounts_due), terms, terms)
    revenue_matters = program.rows_using(revenues).any() or program.cost[revenues].any()
    if np.isfinite(program.high[revenues]).all() and not revenue_matters:
        x[revenues] = program.high[revenues]
        return x

    # Maximise revenue, with a row that keeps the objective at its optimum.
    objective_row = csr_array([program.sign * program.cost])
    optimum = program.sign * (objective - program.offset)

    def most_revenue(concession: float) -> Floats:
        as_good = program.with_more_rows(objective_row, optimum - concession, np.inf, program.objective_name)
        return best_point(formulation, maximising_revenue(formulation, as_good))[: len(x)]

    with suppress(Broken, SolverError):  # a row that only the optimum meets is at the edge of what a solver can do
        return most_revenue(concession=0.0)
    with suppress(Broken):  # by rounding
        return most_revenue(concession=ROW_TOLERANCE * max(abs(optimum), formulation.objective_unit))
    return x


def given_seeds(formulation: Formulation, seeds: Positions, amounts_due: Floats) -> Program:
    """`formulation.rest`, with the seeds as its last variables, fixed at 1, and no revenue above what is due."""
    rest = formulation.rest
    revenues = formulation.revenue_columns
    budgets = [payment.budget for payment in formulation.payments]
    most_revenues = np.where(formulation.billed, amounts_due, budgets)
    high = rest.high.copy()
    high[revenues] = np.minimum(high[revenues], most_revenues)

    columns = formulation.limits.columns(seeds)
    program = formulation.on_columns(columns)
    seeds_last = np.roll(np.arange(len(program.cost)), -len(columns))
    ones = np.ones(len(columns))
    return replace(
        program,
        matrix=program.coefficients[:, seeds_last],
        low=np.append(rest.low, ones),
        high=np.append(high, ones),
        integer=program.integer[seeds_last],
        units=program.units[seeds_last],
        cost=program.cost[seeds_last],
    )


def with_terms(program: Program, low: Floats, high: Floats) -> Program:
    """With the reach terms between these values, whatever their own bounds."""
    count = len(low)
    return replace(
        program,
        low=np.append(low, program.low[count:]),
        high=np.append(high, program.high[count:]),
        integer=np.append(np.zeros(count, bool), program.integer[count:]),
    )


def maximising_revenue(formulation: Formulation, program: Program) -> Program:
    """A program from `given_seeds`, with total revenue as its objective."""
    cost = np.zeros_like(program.cost)
    cost[formulation.revenue_columns] = 1
    return replace(program, cost=cost, sign=1)


def best_point(formulation: Formulation, program: Program) -> Floats:
    """Solve a program from `given_seeds`, and check the answer outside the solver. Raises Broken."""
    allowances = ROW_TOLERANCE * np.abs(program.low.clip(0))
    _blame_first_variable(formulation, program.low > program.high + allowances)
    is_settled, is_broken = settled_rows(program, ROW_TOLERANCE)
    if is_broken.any():
        first_broken = np.flatnonzero(is_broken)[0]
        raise Broken(program.row_names[first_broken].described())

    # Bounds that still cross do so within the tolerance.
    remaining = replace(program.with_rows(~is_settled), low=np.minimum(program.low, program.high))
    x = _by_inspection(remaining)
    return _by_solver(remaining) if x is None else x


def _check_bounds_of_terms(formulation: Formulation, program: Program, terms: Floats) -> None:
    """The user may have bounded a reach term, or made it an integer. Raises Broken."""
    count = len(terms)
    allowances = ROW_TOLERANCE * np.abs(terms)
    is_too_low = terms < program.low[:count] - allowances
    is_too_high = terms > program.high[:count] + allowances
    is_fractional = program.integer[:count] & (np.abs(terms - terms.round()) > allowances)
    _blame_first_variable(formulation, is_too_low | is_too_high | is_fractional)


def _blame_first_variable(formulation: Formulation, is_out_of_bounds: Mask) -> None:
    """Raises Broken if any variable is marked."""
    if is_out_of_bounds.any():
        first = np.flatnonzero(is_out_of_bounds)[0]
        raise Broken(f"the bounds of {formulation.variable_names[first]}")


def _by_solver(program: Program) -> Floats:
    """The verdict "infeasible" rejects a plan, so HiGHS has to give it twice, in different ways. Raises Broken.

    It is also asked twice beside a big-M, where its presolve can cut off the best point.
    """
    needs_second_opinion = big_m_entries(program, BIG_M_RATIO).any()
    best: Floats | None = None
    for options in _SOLVER_ATTEMPTS:
        outcome = solve_mip(program, math.inf, None, **options).or_interrupt()
        if outcome.status != "optimal" or outcome.x is None:
            continue
        if best is None or _is_clearly_better(program, outcome.x, best):
            best = outcome.x
        if not needs_second_opinion:
            break
    if best is not None:
        return best
    if outcome.status != "infeasible":
        raise SolverError("HiGHS could not find the best values of the model's own variables for a plan.")
    components = {name._replace(at=SCALAR).described() for name in program.row_names}
    raise Broken(" or ".join(sorted(components)) or "the bounds of a variable")


def _is_clearly_better(program: Program, x: Floats, other: Floats) -> bool:
    """By more than the looser tolerance could gain."""
    gain = program.sign * (program.value(x) - program.value(other))
    size_of_terms = np.abs(program.cost) @ np.maximum(np.abs(x), program.units)
    return bool(gain > CLEAR_GAIN * size_of_terms)


def _by_inspection(program: Program) -> Floats | None:
    """Most completions need no solver. If each variable can have the best value that its own rows allow, take it.

    That point is the optimum of a relaxation, which has only those rows. So it is optimal if it is feasible.
    Integers that the objective ignores stay low, and other such variables stay near 0.
    """
    low, high = _bounds_from_singleton_rows(program)
    gains = program.sign * program.cost
    goes_high = gains > 0
    stays_low = (gains < 0) | (program.integer & np.isfinite(low))
    x = np.select([goes_high, stays_low], [high, low], default=np.clip(0, low, high))
    if (low > high).any() or not np.isfinite(x).all():
        return None
    is_fractional = program.integer & (x != x.round())
    if is_fractional.any() or program.broken_rows(x, STRICT_ROW_TOLERANCE).any():
        return None
    return x


def _bounds_from_singleton_rows(program: Program) -> tuple[Floats, Floats]:
    """The bounds, tightened by each variable's own rows: those in which all others are fixed."""
    matrix = program.coefficients
    is_free = program.low < program.high
    fixed_activity = matrix @ np.where(is_free, 0.0, program.low)
    is_free_entry = is_free[matrix.indices]
    free_counts = np.bincount(program.entry_rows[is_free_entry], minlength=len(program.row_low))
    singletons = np.flatnonzero(is_free_entry & (free_counts[program.entry_rows] == 1))

    rows = program.entry_rows[singletons]
    columns = matrix.indices[singletons]
    coefficients = matrix.data[singletons]
    at_row_low = (program.row_low[rows] - fixed_activity[rows]) / coefficients
    at_row_high = (program.row_high[rows] - fixed_activity[rows]) / coefficients
    low = program.low.copy()
    high = program.high.copy()
    np.maximum.at(low, columns, np.minimum(at_row_low, at_row_high))
    np.minimum.at(high, columns, np.maximum(at_row_low, at_row_high))
    return low, high
