"""Solve the small program that is left once seeds and reach are known, even where that reach breaks some rows."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from multiad_opt._base.errors import UnsupportedError
from multiad_opt._base.types import Floats
from multiad_opt._model.checked_mip import solve_mip
from multiad_opt._model.completion import with_terms
from multiad_opt._model.formulation import Formulation
from multiad_opt._model.highs import solve_program
from multiad_opt._model.program import Program

ROW_TOLERANCE = 1e-7
"""A row that is missed by no more than this tolerance holds."""
_MOST_TERMS_AT_CORNERS = 6  # k terms have 2^k corners, and each is an LP


class WaivedSolution(NamedTuple):
    x: Floats
    reduced_costs: Floats
    """Of sign × the objective."""
    misses: Floats
    """By how much each row is missed; 0 where it holds."""


def with_reach(formulation: Formulation, program: Program, low: Floats, high: Floats, amounts_due: Floats) -> Program:
    """A program from `given_seeds`, with its reach terms between these values and these amounts due."""
    program = with_terms(program, low, high)
    revenue = formulation.revenue_columns
    most_revenue = np.where(formulation.billed, amounts_due, np.inf)
    program.high[revenue] = np.minimum(program.high[revenue], most_revenue)
    return program


def at_their_worst(
    formulation: Formulation, program: Program, least: Floats, most: Floats, amounts_due: Floats
) -> list[Program]:
    """Programs, the worst of which is no better than any terms between these ends.

    A row with one side is moved to its worst. One with two sides has no worst, so its terms go through their
    corners: the value is concave in them, so its least is at one. There are no programs if those are too many.
    """
    terms = slice(len(least))
    is_free = program.low < program.high
    is_free[terms] = False
    is_two_sided = np.isfinite(program.row_low) & np.isfinite(program.row_high) & program.rows_using(is_free)
    in_two_sided_row = program.coefficients[is_two_sided][:, terms].count_nonzero(axis=0) > 0
    at_corners = in_two_sided_row & (least < most)
    if at_corners.sum() > _MOST_TERMS_AT_CORNERS:
        return []

    # The other terms stay at `least`. Each row, and the objective, gives up what their rise could cost it.
    widths = np.where(at_corners, 0.0, most - least)
    changes = program.coefficients[:, terms].multiply(widths).tocsr()
    objective_changes = program.sign * program.cost[terms] * widths
    worst = replace(
        program,
        row_low=program.row_low - changes.minimum(0).sum(axis=1),
        row_high=program.row_high - changes.maximum(0).sum(axis=1),
        offset=program.offset + program.sign * objective_changes.clip(max=0).sum(),
    )
    ends = [(least[term], most[term]) if at_corners[term] else (least[term],) for term in range(len(least))]
    corners = [np.array(corner) for corner in product(*ends)]
    return [with_reach(formulation, worst, corner, corner, amounts_due) for corner in corners]


def solve_waiving_rows(program: Program) -> WaivedSolution:
    """The best point once the rows are missed by as little as can be."""
    solve = solve_mip if program.integer.any() else solve_program
    # No solver can mend a row whose variables are all fixed.
    open_part = program.with_rows(program.rows_using(program.low < program.high))
    outcome = solve(open_part).or_interrupt()

    # An equality is mostly a definition, so it is waived only if waiving the inequalities is not enough.
    inequalities = open_part.row_low < open_part.row_high
    all_rows = np.ones(len(open_part.row_low), bool)
    for waivable in (inequalities, all_rows):
        if outcome.x is not None:
            break
        nearest = solve(open_part.elastic(waivable)).or_interrupt().x
        if nearest is not None:
            loosened = loosened_to(open_part, open_part.coefficients @ nearest[: len(open_part.cost)])
            outcome = solve(loosened, feasibility=ROW_TOLERANCE).or_interrupt()
    if outcome.x is None:
        raise UnsupportedError("The model's variables have no values at this reach, even with its constraints waived.")

    x = np.where(program.integer, outcome.x.round(), outcome.x)
    reduced_costs = program.sign * program.cost - open_part.coefficients.T @ outcome.duals
    return WaivedSolution(x, reduced_costs, _misses(program, x))


def loosened_to(program: Program, activity: Floats) -> Program:
    """With each row's sides moved just enough to allow this activity."""
    row_low = np.minimum(program.row_low, activity)
    row_high = np.maximum(program.row_high, activity)
    return replace(program, row_low=row_low, row_high=row_high)


def _misses(program: Program, x: Floats) -> Floats:
    activity = program.coefficients @ x
    broken = program.broken_rows(x, ROW_TOLERANCE)
    misses = np.zeros(len(activity))
    misses[broken] = np.maximum(activity - program.row_high, program.row_low - activity)[broken]
    return misses
