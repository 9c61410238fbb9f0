"""Solve a Program with HiGHS: normalised, interruptible, and with every option and status checked."""

import math
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import highspy
import numpy as np

from multiad_opt._base.errors import InputError, SolverError
from multiad_opt._base.parallel import thread_limit
from multiad_opt._base.types import Floats

from .big_m import presolved
from .program import Program

_PATIENCE_SECONDS = 1.0
_DUAL_TOLERANCE = _LOOSEST_FEASIBILITY = 1e-7
_Status = highspy.HighsModelStatus
_STATUSES = {
    _Status.kOptimal: "optimal",
    _Status.kModelEmpty: "optimal",
    _Status.kInfeasible: "infeasible",
    _Status.kUnbounded: "unbounded",
    _Status.kUnboundedOrInfeasible: "unbounded",
    _Status.kTimeLimit: "time_limit",
    _Status.kInterrupt: "interrupted",
    _Status.kIterationLimit: "feasible",
    _Status.kSolutionLimit: "feasible",
    _Status.kUnknown: "feasible",
}


class Outcome(NamedTuple):
    status: str
    """optimal, feasible (stopped by another limit), time_limit, interrupted or infeasible."""
    x: Floats | None
    """A feasible point, if one was found."""
    duals: Floats
    """Multipliers for sign × objective; zeros if HiGHS has none."""
    bound: float
    """For a MIP, what branch and bound proved of sign × objective."""

    def or_interrupt(self) -> "Outcome":
        """For a caller with nothing to keep: pass on the Ctrl-C that stopped the solver."""
        if self.status == "interrupted":
            raise KeyboardInterrupt
        return self


def solve_program(
    program: Program,
    time_limit: float = math.inf,
    start: Floats | None = None,
    feasibility: float = 1e-9,
    on_progress: Callable[[float, float], None] | None = None,
    **options: Any,
) -> Outcome:
    """Rescale a program and solve it with HiGHS.

    Parameters
    ----------
    program : Program
    time_limit : float
        In seconds.
    start : array, optional
        Values for the first variables.
    feasibility : float
        HiGHS's tolerance, after rescaling.
    on_progress : function, optional
        While a MIP runs, it gets the best sign × objective and its bound, several times a second.
    **options
        HiGHS's own options.

    Returns
    -------
    Outcome

    Raises
    ------
    InputError
        If the objective is unbounded.
    SolverError
        If HiGHS refuses an option or the model.

    Examples
    --------
    >>> from scipy.sparse import csr_matrix
    >>> program = mo.backend.Program.of(csr_matrix([[1.0, 1.0]]), [1, 2], row_high=1)
    >>> mo.backend.solve_program(program).x.tolist()
    [0.0, 1.0]
    """
    solver, deadline = highspy.Highs(), time.monotonic() + time_limit
    program = presolved(program)
    (row_scale, column_scale, objective_scale), normalised = program.scales, program.normalised()
    settings = {
        "output_flag": False,
        "time_limit": max(deadline - time.monotonic(), 0.0),
        "mip_rel_gap": 0.0,
        "mip_abs_gap": 1e-9,
        "mip_feasibility_tolerance": feasibility,
        "primal_feasibility_tolerance": feasibility,
        "small_matrix_value": 1e-12,
        "large_matrix_value": 1e19,
    }
    if threads := thread_limit():
        settings["threads"] = threads
    for name, value in (settings | options).items():
        if solver.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise SolverError(f"HiGHS refused the option {name}={value!r}.")
    if _pass(solver, normalised) == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused the model: a row's coefficients differ too much in size.")
    if start is not None and len(start):
        solver.setSolution(len(start), np.arange(len(start), dtype=np.int32), start / column_scale[: len(start)])

    def report(*figures: float) -> None:
        if on_progress is not None:
            on_progress(*(each * objective_scale + program.sign * program.offset for each in figures))

    run = _Run(solver, report)
    # A MIP's bound is worth a wait. A stopped LP has nothing to give.
    grace = 5 * _PATIENCE_SECONDS + max(time_limit, 0) / 5 if program.integer.any() else _PATIENCE_SECONDS / 2
    if not run.finishes(max(deadline, time.monotonic()) + grace):
        x = None if run.incumbent is None else run.incumbent * column_scale
        return Outcome("interrupted" if run.interrupted else "time_limit", x, np.zeros(len(row_scale)), math.inf)
    if solver.getModelStatus() not in _STATUSES:
        # HiGHS calls it an error when its own plan misses a tolerance this tight after presolve is undone.
        if feasibility < _LOOSEST_FEASIBILITY:
            return solve_program(
                program, deadline - time.monotonic(), start, _LOOSEST_FEASIBILITY, on_progress, **options
            )
        if options.get("presolve") != "off":
            options["presolve"] = "off"
            return solve_program(program, deadline - time.monotonic(), start, feasibility, on_progress, **options)
        raise SolverError(f"HiGHS failed: {solver.modelStatusToString(solver.getModelStatus())}.")
    status = _STATUSES[solver.getModelStatus()]
    if status == "unbounded":
        if program.cost.any() and solve_program(program.without_objective(), time_limit).status != "infeasible":
            raise InputError(
                f"The objective {program.objective_name.described()} is unbounded: "
                "a variable in it lacks a bound, or a constraint that bounded it is deactivated."
            )
        status = "infeasible"
    if run.interrupted and status != "infeasible":
        status = "interrupted"
    solution, info = solver.getSolution(), solver.getInfo()
    feasible = info.primal_solution_status == highspy.kSolutionStatusFeasible
    x = np.array(solution.col_value) * column_scale if feasible else None
    duals = np.array(solution.row_dual) if solution.dual_valid else np.zeros(len(row_scale))
    bound = math.inf
    if program.integer.any() and (info.mip_dual_bound or status == "optimal"):  # it is 0 until HiGHS has one
        bound = info.mip_dual_bound * objective_scale + program.sign * program.offset
        if program.smallest_term < objective_scale:  # each choice may hide a term below HiGHS's tolerance
            bound += _DUAL_TOLERANCE * objective_scale * np.count_nonzero(program.integer)
    return Outcome(status, x, np.nan_to_num(duals) * objective_scale / row_scale, bound)


def _pass(solver: highspy.Highs, program: Program) -> highspy.HighsStatus:
    """As arrays, which is far quicker than through a HighsLp."""
    matrix = program.matrix
    sizes = matrix.shape[1], matrix.shape[0], matrix.nnz, int(highspy.MatrixFormat.kRowwise)
    objective = int(highspy.ObjSense.kMaximize), 0.0, program.cost
    bounds = program.low, program.high, program.row_low, program.row_high
    entries = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data
    return solver.passModel(*sizes, *objective, *bounds, *entries, program.integer.astype(np.int32))


class _Run:
    """HiGHS in a thread of its own, so that Ctrl-C reaches us and its incumbent is kept.

    In a MIP's first LP it can go minutes without looking up. Then it is left to stop in its own time.
    """

    def __init__(self, solver: highspy.Highs, report: Callable[..., None]) -> None:
        self.interrupted, self._report, self._figures = False, report, (-math.inf, math.inf)
        self.incumbent: Floats | None = None
        self._solver, self._finished = solver, threading.Event()
        for checkpoint in solver.cbSimplexInterrupt, solver.cbIpmInterrupt, solver.cbMipInterrupt:
            checkpoint.subscribe(lambda event: event.interrupt(self.interrupted))
        solver.cbMipImprovingSolution.subscribe(self._keep)
        solver.cbMipInterrupt.subscribe(self._note)

    def finishes(self, give_up: float) -> bool:
        unstarted = [threading.Thread(target=self._work, name="highs")]
        while time.monotonic() < give_up:
            try:
                if unstarted:  # in here, so that no Ctrl-C can leave the solver running unnoticed
                    unstarted.pop().start()
                if self._finished.wait(0.1):
                    return True
                self._report(*self._figures)
            except KeyboardInterrupt:
                self.interrupted, give_up = True, min(give_up, time.monotonic() + _PATIENCE_SECONDS)
        return False

    def _work(self) -> None:
        try:
            self._solver.run()
            highspy.Highs.resetGlobalScheduler(False)  # it belongs to this thread, which is about to end
        finally:
            self._finished.set()

    def _keep(self, event: Any) -> None:
        self.incumbent = np.array(event.data_out.mip_solution)

    def _note(self, event: Any) -> None:
        self._figures = event.data_out.mip_primal_bound, event.data_out.mip_dual_bound
