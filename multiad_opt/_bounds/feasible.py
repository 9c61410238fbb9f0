"""Feasible fractional seeds: a first point, and the repair of a nearly feasible one."""

import numpy as np
from scipy.sparse import csr_matrix, hstack

from multiad_opt._base.errors import SolverError
from multiad_opt._base.types import Floats, Ints
from multiad_opt._model.conflict import seed_conflict
from multiad_opt._model.formulation import Formulation
from multiad_opt._model.highs import solve_program
from multiad_opt._model.limits import scaled_down
from multiad_opt._model.program import Program
from multiad_opt._sampling.rows import largest
from multiad_opt._sampling.rr_sets import RRSets

_FIRST_HELPFUL_COLUMNS = 2000


def first_point(formulation: Formulation, sets: list[RRSets]) -> tuple[Ints, Floats]:
    """Columns and shares that meet every limit, or InfeasibleError."""
    limits = formulation.limits
    if limits.rows is None or not len(limits.unpacking_rows):
        columns = np.flatnonzero(limits.required_mask)
        return columns, np.ones(len(columns))
    helpful = np.zeros(limits.fixed_in.size, bool)  # only a negative coefficient can help to meet a row
    helpful[limits.rows.indices[limits.rows.data < 0]] = True
    reach = [own.solo_reach[mask] for own, mask in zip(sets, helpful.reshape(limits.shape), strict=True)]
    candidates, solo, count = np.flatnonzero(helpful), np.concatenate(reach), _FIRST_HELPFUL_COLUMNS
    while True:
        columns = np.union1d(candidates[largest(solo, count)], np.flatnonzero(limits.fixed_in))
        low, high = limits.fixed_in.ravel()[columns].astype(float), (~limits.fixed_out.ravel()[columns]).astype(float)
        matrix, capacities, _ = limits.as_rows(columns)
        if (shares := _nearest(matrix, capacities, low, high, low)) is not None:
            return columns[shares > 0], shares[shares > 0]
        if count >= len(candidates):
            raise seed_conflict(formulation)
        count *= 8


def repaired(matrix: csr_matrix, capacities: Floats, low: Floats, high: Floats, shares: Floats) -> Floats | None:
    """A point near `shares` that meets the rows."""
    if (matrix.data < 0).any():
        if (matrix @ shares <= capacities).all():
            return shares
        return _nearest(matrix, capacities, low, high, shares)
    return scaled_down(matrix, capacities, low, shares)


def _nearest(matrix: csr_matrix, capacities: Floats, low: Floats, high: Floats, shares: Floats) -> Floats | None:
    """The least total change that meets the rows. This LP has no RR sets, so HiGHS solves it at once."""
    room = capacities - matrix @ shares
    room[np.abs(room) < 1e-12 * (abs(matrix) @ shares)] = 0
    rises_and_falls, most_change = hstack([matrix, -matrix]), np.concatenate([high - shares, shares - low])
    program = Program.of(rises_and_falls, np.ones(len(most_change)), sign=-1, row_high=room, high=most_change)
    outcome = solve_program(program).or_interrupt()
    if outcome.x is None and outcome.status != "infeasible":
        raise SolverError("HiGHS could not find a point within the limits on seeds.")
    return None if outcome.x is None else np.clip(shares + np.subtract(*np.split(outcome.x, 2)), low, high)
