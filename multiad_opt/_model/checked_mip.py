"""Solve a MIP with HiGHS, and believe neither its point nor its verdict unchecked."""

import itertools
import math
import time
from dataclasses import replace
from typing import Any

import numpy as np

from multiad_opt._base.errors import SolverError
from multiad_opt._base.types import Floats, Mask

from .big_m import big_m_entries, presolved
from .highs import Outcome, solve_program
from .program import Program

_ROW_TOLERANCE = 1e-7
_MOST_BRANCHES = 300
_LARGEST_SAFE_BIG_M = 1e6


def solve_mip(program: Program, time_limit: float = math.inf, start: Floats | None = None, **options: Any) -> Outcome:
    """Like `solve_program`, but the point's integers are whole, and the rows still hold with them.

    HiGHS takes an integer within its tolerance for whole, and a big-M can turn that error into a violation. Then we
    branch on the integer ourselves. We do so at once where an M is too large for HiGHS to see the rest of its row.

    Parameters
    ----------
    program : Program
    time_limit : float
        In seconds.
    start : array, optional
        Values for the first variables.
    **options
        Those of `solve_program`.

    Returns
    -------
    Outcome
        It has no duals.

    Raises
    ------
    SolverError
        If the big-Ms are too many and too large for that.

    Examples
    --------
    >>> from scipy.sparse import csr_matrix
    >>> program = mo.backend.Program.of(csr_matrix([[1, -1e9]]), [1, -0.5], row_high=0, high=1, integer=True)
    >>> mo.backend.solve_mip(program).x.tolist()
    [1.0, 1.0]
    """
    deadline = time.monotonic() + time_limit
    best: Floats | None = None
    best_value = bound = -math.inf
    waiting = [(program, math.inf)]
    status = "optimal"
    for count in itertools.count():
        if not waiting:
            break
        branch, own_bound = waiting.pop()
        branch = presolved(branch)
        x = np.clip(0, branch.low, branch.high)
        suspects = big_m_entries(branch, _LARGEST_SAFE_BIG_M)
        if not suspects.any():
            outcome = _solve_branch(branch, deadline, start, options)
            own_bound = min(outcome.bound, own_bound)
            if outcome.x is not None:
                x = np.where(branch.integer, outcome.x.round(), outcome.x)
                suspects = _leaking_entries(branch, x)
                if not suspects.any() and program.sign * program.value(x) > best_value:
                    best = x
                    best_value = program.sign * program.value(x)
            if outcome.status == "infeasible":
                continue
            if outcome.status != "optimal":
                status = outcome.status
                waiting.append((branch, own_bound))
                break
        if not suspects.any() or own_bound <= best_value:
            bound = max(bound, own_bound)
            continue
        entry = (branch.entry_sizes * suspects).argmax()
        if count >= _MOST_BRANCHES:
            row = branch.row_names[branch.entry_rows[entry]].described()
            raise SolverError(f"The solver cannot resolve {row}. Bound its variables, or use a smaller big-M.")
        waiting += [(part, own_bound) for part in _parts(branch, branch.matrix.indices[entry], x)]
    if best is None and status == "optimal":
        status = "infeasible"
    bound = max([bound, *(open_bound for _, open_bound in waiting)])
    return Outcome(status, best, np.zeros(len(program.row_low)), bound)


def settled_rows(program: Program, tolerance: float) -> tuple[Mask, Mask]:
    """The rows whose variables are all fixed, and those of them that are broken."""
    is_fixed = program.low >= program.high
    is_settled = ~program.rows_using(~is_fixed)
    return is_settled, is_settled & program.broken_rows(np.where(is_fixed, program.high, 0), tolerance)


def _solve_branch(program: Program, deadline: float, start: Floats | None, options: dict[str, Any]) -> Outcome:
    """Rows whose variables are all fixed are ours to check."""
    is_settled, is_broken = settled_rows(program, _ROW_TOLERANCE)
    if is_broken.any():
        return Outcome("infeasible", None, np.zeros(0), -math.inf)
    rest = program.with_rows(~is_settled) if is_settled.any() else program
    rest = replace(rest, integer=rest.integer & (rest.low < rest.high))
    outcome = solve_program(rest, deadline - time.monotonic(), start, **options)
    if outcome.status == "optimal" and outcome.x is not None and not rest.integer.any():
        return outcome._replace(bound=rest.sign * rest.value(outcome.x))
    return outcome


def _leaking_entries(program: Program, x: Floats) -> Mask:
    """In the rows that `x` breaks, the entries of integers that are not yet fixed."""
    is_free_integer = program.integer & (program.low < program.high)
    is_broken = program.broken_rows(x, _ROW_TOLERANCE)
    leaks: Mask = is_broken[program.entry_rows] & is_free_integer[program.matrix.indices]
    return leaks


def _parts(program: Program, column: int, x: Floats) -> list[Program]:
    """With this integer below, above and at its value in `x`."""
    parts = []
    for least, most in (-math.inf, x[column] - 1), (x[column] + 1, math.inf), (x[column], x[column]):
        low = program.low.copy()
        high = program.high.copy()
        low[column] = max(low[column], least)
        high[column] = min(high[column], most)
        if low[column] <= high[column]:
            parts.append(replace(program, low=low, high=high))
    return parts
