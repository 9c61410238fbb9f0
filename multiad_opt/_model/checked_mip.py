"""Solve a MIP with HiGHS, and believe neither its point nor its verdict unchecked."""

import math
import time
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from multiad_opt._base.errors import SolverError
from multiad_opt._base.types import Floats, Mask

from .big_m import big_m_entries, free_integers, presolved
from .highs import Outcome, solve_program
from .program import Program
from .tolerances import LARGEST_SAFE_BIG_M, ROW_TOLERANCE

_MOST_NODES = 300
"""After this many nodes of our own branch and bound, each of which may be a whole MIP, we give up."""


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
    >>> from scipy.sparse import csr_array
    >>> program = mo.backend.Program.of(csr_array([[1, -1e9]]), [1, -0.5], row_high=0, high=1, integer=True)
    >>> mo.backend.solve_mip(program).x.tolist()
    [1.0, 1.0]
    """
    return _BranchAndBound(program, time.monotonic() + time_limit, start, options).run()


class _Node(NamedTuple):
    """The program with narrower bounds on some integers."""

    program: Program
    bound: float
    """On sign × objective."""


class _BranchAndBound:
    """Depth first, over only the integers that HiGHS cannot be trusted with. Usually the root is the only node."""

    def __init__(self, program: Program, deadline: float, start: Floats | None, options: dict[str, Any]) -> None:
        self._program = program
        self._deadline = deadline
        self._start = start
        self._options = options
        self._incumbent: Floats | None = None
        self._incumbent_value = -math.inf
        self._open_nodes = [_Node(program, math.inf)]
        self._closed_bound = -math.inf
        self._node_count = 0
        self._stopped_by: str | None = None

    def run(self) -> Outcome:
        while self._open_nodes and self._stopped_by is None:
            self._visit(self._open_nodes.pop())
        if self._stopped_by is not None:
            status = self._stopped_by
        elif self._incumbent is None:
            status = "infeasible"
        else:
            status = "optimal"
        # Every feasible point is in a node that is closed or still open.
        bound = max([self._closed_bound, *(node.bound for node in self._open_nodes)])
        return Outcome(status, self._incumbent, np.zeros(len(self._program.row_low)), bound)

    def _visit(self, node: _Node) -> None:
        """The suspects are the entries whose integers HiGHS cannot be trusted with."""
        self._node_count += 1
        program = presolved(node.program)
        x = np.clip(0, program.low, program.high)  # where to branch, until HiGHS gives a point
        suspects = big_m_entries(program, LARGEST_SAFE_BIG_M)
        if suspects.any():
            self._close_or_branch(_Node(program, node.bound), suspects, x)
            return

        outcome = _solve_node(program, self._deadline, self._start, self._options)
        node = _Node(program, min(outcome.bound, node.bound))
        if outcome.x is not None:
            x = np.where(program.integer, outcome.x.round(), outcome.x)
            suspects = _entries_in_broken_rows(program, x)
            if not suspects.any():
                self._offer(x)
        if outcome.status == "optimal":
            self._close_or_branch(node, suspects, x)
        elif outcome.status != "infeasible":
            self._stopped_by = outcome.status
            self._open_nodes.append(node)

    def _offer(self, x: Floats) -> None:
        value = self._program.sign * self._program.value(x)
        if value > self._incumbent_value:
            self._incumbent = x
            self._incumbent_value = value

    def _close_or_branch(self, node: _Node, suspects: Mask, x: Floats) -> None:
        """Close a node that is solved or cannot beat the incumbent. Otherwise, branch on its largest suspect."""
        if not suspects.any() or node.bound <= self._incumbent_value:
            self._closed_bound = max(self._closed_bound, node.bound)
            return
        program = node.program
        entry = np.where(suspects, program.entry_sizes, 0).argmax()
        if self._node_count > _MOST_NODES:
            row = program.row_names[program.entry_rows[entry]].described()
            raise SolverError(f"The solver cannot resolve {row}. Bound its variables, or use a smaller big-M.")
        column = program.coefficients.indices[entry]
        self._open_nodes += [_Node(child, node.bound) for child in _children(program, column, x[column])]


def settled_rows(program: Program, tolerance: float) -> tuple[Mask, Mask]:
    """The rows whose variables are all fixed, and those of them that are broken."""
    is_fixed = program.low >= program.high
    is_settled = ~program.rows_using(~is_fixed)
    fixed_values = np.where(is_fixed, program.high, 0)
    is_broken = is_settled & program.broken_rows(fixed_values, tolerance)
    return is_settled, is_broken


def _solve_node(program: Program, deadline: float, start: Floats | None, options: dict[str, Any]) -> Outcome:
    """Check the rows whose variables are all fixed, and leave the others to HiGHS."""
    is_settled, is_broken = settled_rows(program, ROW_TOLERANCE)
    if is_broken.any():
        return Outcome("infeasible", None, np.zeros(0), -math.inf)
    if is_settled.any():
        program = program.with_rows(~is_settled)
    program = replace(program, integer=free_integers(program))
    outcome = solve_program(program, deadline - time.monotonic(), start, **options)
    if outcome.status == "optimal" and outcome.x is not None and not program.integer.any():
        return outcome._replace(bound=program.sign * program.value(outcome.x))  # an LP's optimum is its bound
    return outcome


def _entries_in_broken_rows(program: Program, x: Floats) -> Mask:
    """In the rows that `x` breaks, the entries of integers that are not yet fixed."""
    is_broken = program.broken_rows(x, ROW_TOLERANCE)
    entries: Mask = is_broken[program.entry_rows] & free_integers(program)[program.coefficients.indices]
    return entries


def _children(program: Program, column: int, value: float) -> list[Program]:
    """With this integer below, above and at this value. The last is visited first."""
    below = -math.inf, value - 1
    above = value + 1, math.inf
    at = value, value
    children = []
    for least, most in below, above, at:
        low = program.low.copy()
        high = program.high.copy()
        low[column] = max(low[column], least)
        high[column] = min(high[column], most)
        if low[column] <= high[column]:
            children.append(replace(program, low=low, high=high))
    return children
