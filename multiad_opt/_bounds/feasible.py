"""Feasible fractional seeds: a first point, and the repair of a nearly feasible one."""

import numpy as np
from scipy.sparse import csr_array, hstack

from multiad_opt._base.errors import SolverError
from multiad_opt._base.types import Floats, Ints
from multiad_opt._model.conflict import seed_conflict
from multiad_opt._model.formulation import Formulation
from multiad_opt._model.highs import solve_program
from multiad_opt._model.limits import scaled_down
from multiad_opt._model.program import Program
from multiad_opt._sampling.rows import largest
from multiad_opt._sampling.rr_sets import RRSets

_FIRST_HELPFUL_COLUMNS = 2000  # the first point is sought among this many, those that reach the most
_COLUMN_GROWTH = 8  # and among this many times more after each failure
_ROUNDING = 1e-12  # a row that is this close to its capacity, as a share of its terms, is just met


def first_point(formulation: Formulation, sets: list[RRSets]) -> tuple[Ints, Floats]:
    """Columns and shares that meet every limit, or InfeasibleError."""
    limits = formulation.limits
    if limits.custom_rows is None or not len(limits.unpacking_rows):
        columns = np.flatnonzero(limits.required_mask)
        return columns, np.ones(len(columns))

    helpful, solo_reach = _helpful_columns(limits.custom_rows, limits.shape, sets)
    count = _FIRST_HELPFUL_COLUMNS
    while True:
        columns = np.union1d(helpful[largest(solo_reach, count)], np.flatnonzero(limits.fixed_in))
        low = limits.fixed_in.ravel()[columns].astype(float)
        high = (~limits.fixed_out.ravel()[columns]).astype(float)
        matrix, capacities, _ = limits.rows_on(columns)
        shares = _nearest(matrix, capacities, low, high, shares=low)
        if shares is not None:
            return columns[shares > 0], shares[shares > 0]
        if count >= len(helpful):
            raise seed_conflict(formulation)
        count *= _COLUMN_GROWTH


def repaired(matrix: csr_array, capacities: Floats, low: Floats, high: Floats, shares: Floats) -> Floats | None:
    """A point near `shares` that meets the rows."""
    only_packs = not (matrix.data < 0).any()
    if only_packs:
        return scaled_down(matrix, capacities, low, shares)
    if (matrix @ shares <= capacities).all():
        return shares
    return _nearest(matrix, capacities, low, high, shares)


def _helpful_columns(rows: csr_array, shape: tuple[int, int], sets: list[RRSets]) -> tuple[Ints, Floats]:
    """The columns with a negative coefficient, which alone can help to meet a row, and what each reaches alone."""
    is_helpful = np.zeros(rows.shape[1], bool)
    is_helpful[rows.indices[rows.data < 0]] = True
    solo_reach = [own.solo_reach[mask] for own, mask in zip(sets, is_helpful.reshape(shape), strict=True)]
    return np.flatnonzero(is_helpful), np.concatenate(solo_reach)


def _nearest(matrix: csr_array, capacities: Floats, low: Floats, high: Floats, shares: Floats) -> Floats | None:
    """The least total change that meets the rows. This LP has no RR sets, so HiGHS solves it at once."""
    room = capacities - matrix @ shares
    room[np.abs(room) < _ROUNDING * (abs(matrix) @ shares)] = 0
    rises_and_falls = hstack([matrix, -matrix])
    most_change = np.concatenate([high - shares, shares - low])
    program = Program.of(rises_and_falls, np.ones(len(most_change)), sign=-1, row_high=room, high=most_change)
    outcome = solve_program(program).or_interrupt()
    if outcome.x is None:
        if outcome.status == "infeasible":
            return None
        raise SolverError("HiGHS could not find a point within the limits on seeds.")
    rises, falls = np.split(outcome.x, 2)
    change = rises - falls
    nearest: Floats = np.clip(shares + change, low, high)
    return nearest
