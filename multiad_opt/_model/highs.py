"""Solve a Program with HiGHS: normalised, interruptible, and with every option and status checked."""

import atexit
import math
import os
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import highspy
import numpy as np

from multiad_opt._base.errors import InputError, SolverError
from multiad_opt._base.parallel import thread_count, thread_limit
from multiad_opt._base.types import Floats

from . import tolerances
from .big_m import presolved
from .program import Program

_POLL_SECONDS = 0.1
"""How often we report progress and look at the clock while HiGHS runs."""
_INTERRUPT_GRACE_SECONDS = 1.0
"""How long we wait for HiGHS to stop after Ctrl-C."""
_GRACE_SECONDS = 0.3
"""How long we wait for it past its time limit. After that, we take the point and the bound that it has reported."""

_PASSES_TO_START = 5  # what presolve and the first LP count as, in a `WorkLimit`
_PRIMAL_SIMPLEX = 4  # HiGHS's number for this `simplex_strategy`
_THREAD_NAME = "multiad-opt-highs"

_Status = highspy.HighsModelStatus
_STATUSES = {
    _Status.kOptimal: "optimal",
    _Status.kModelEmpty: "optimal",
    _Status.kInfeasible: "infeasible",
    _Status.kUnbounded: "unbounded",
    _Status.kUnboundedOrInfeasible: "unbounded",
    _Status.kTimeLimit: "time_limit",
    _Status.kInterrupt: "time_limit",  # unless it was by Ctrl-C
    _Status.kIterationLimit: "feasible",
    _Status.kSolutionLimit: "feasible",
    _Status.kUnknown: "feasible",
}


class Outcome(NamedTuple):
    """How a solve ended, in the units of the program."""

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


@dataclass
class WorkLimit:
    """A limit on HiGHS that, unlike time, ends every run at the same point.

    Work counts a pass over the program's entries each time that HiGHS looks up from a MIP, which is at each round of
    cuts and each node; and some passes for its start. A unit takes about a microsecond.

    Parameters
    ----------
    most : float
        Another thread may lower it to end the run.
    spent : float
        It adds up over all the solves that get this limit.

    Examples
    --------
    >>> from scipy.sparse import csr_array
    >>> program = mo.backend.Program.of(csr_array([[2, 3]]), [1, 2], row_high=7, integer=True)
    >>> mo.backend.solve_program(program, work=mo.backend.WorkLimit(1e6)).status
    'optimal'
    """

    most: float
    spent: float = 0.0


def solve_program(
    program: Program,
    time_limit: float = math.inf,
    start: Floats | None = None,
    feasibility: float = tolerances.HIGHS_FEASIBILITY,
    on_progress: Callable[[float, float], None] | None = None,
    *,
    work: WorkLimit | None = None,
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
    work : WorkLimit, optional
        A MIP that reaches it ends with the status "feasible", whether or not it has a point.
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
    >>> from scipy.sparse import csr_array
    >>> program = mo.backend.Program.of(csr_array([[1.0, 1.0]]), [1, 2], row_high=1)
    >>> mo.backend.solve_program(program).x.tolist()
    [0.0, 1.0]
    """
    if not len(program.cost):  # HiGHS would call it empty, whether or not its rows hold
        return _outcome_without_variables(program)
    solver = highspy.Highs()
    deadline = time.monotonic() + time_limit
    program = presolved(program)
    normalised = program.normalised()
    _set_options(solver, _default_options(deadline, feasibility) | options)
    _pass_model(solver, normalised)
    if start is not None and len(start):
        columns = np.arange(len(start), dtype=np.int32)
        solver.setSolution(len(start), columns, start / program.scales.columns[: len(start)])

    def report(best: float, bound: float) -> None:
        if on_progress is not None:
            on_progress(_unscaled_objective(program, best), _unscaled_objective(program, bound))

    run = _Run(solver, report, deadline, work or WorkLimit(math.inf))
    if not run.finishes(max(deadline, time.monotonic()) + _GRACE_SECONDS):
        return _abandoned_outcome(run, program)

    if solver.getModelStatus() not in _STATUSES:
        # HiGHS calls it an error when its own plan misses a tolerance this tight after presolve is undone.
        if feasibility < tolerances.HIGHS_FALLBACK_FEASIBILITY:
            feasibility = tolerances.HIGHS_FALLBACK_FEASIBILITY
        elif options.get("presolve") != "off":
            options["presolve"] = "off"
        elif options.get("simplex_strategy") != _PRIMAL_SIMPLEX:  # the dual one fails on costs of very unlike sizes
            options["simplex_strategy"] = _PRIMAL_SIMPLEX
        else:
            raise SolverError(f"HiGHS failed: {solver.modelStatusToString(solver.getModelStatus())}.")
        seconds = deadline - time.monotonic()
        return solve_program(program, seconds, start, feasibility, on_progress, work=work, **options)

    status = _STATUSES[solver.getModelStatus()]
    if status == "unbounded":
        status = _status_unless_unbounded(program, time_limit)
        if status != "infeasible":
            return Outcome(status, None, np.zeros(len(program.row_low)), math.inf)
    if run.interrupted and status != "infeasible":
        status = "interrupted"
    elif status == "time_limit" and run.has_spent_its_work:
        status = "feasible"
    return _read_outcome(solver, program, status)


def _outcome_without_variables(program: Program) -> Outcome:
    no_duals = np.zeros(len(program.row_low))
    if (program.row_low > 0).any() or (program.row_high < 0).any():
        return Outcome("infeasible", None, no_duals, -math.inf)
    return Outcome("optimal", np.zeros(0), no_duals, program.sign * program.offset)


def _default_options(deadline: float, feasibility: float) -> dict[str, Any]:
    options = {
        "output_flag": False,
        "time_limit": max(deadline - time.monotonic(), 0.0),
        "mip_rel_gap": 0.0,
        "mip_abs_gap": tolerances.HIGHS_ABSOLUTE_GAP,
        "mip_feasibility_tolerance": feasibility,
        "primal_feasibility_tolerance": feasibility,
        "small_matrix_value": tolerances.HIGHS_SMALLEST_ENTRY,
        "large_matrix_value": tolerances.HIGHS_LARGEST_ENTRY,
    }
    if thread_limit() or thread_count() < (os.cpu_count() or 1):  # HiGHS would go by the host's cores
        options["threads"] = thread_count()
    return options


def _set_options(solver: highspy.Highs, options: dict[str, Any]) -> None:
    for name, value in options.items():
        if solver.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise SolverError(f"HiGHS refused the option {name}={value!r}.")


def _pass_model(solver: highspy.Highs, normalised: Program) -> None:
    """As arrays, which is far quicker than through a HighsLp."""
    matrix = normalised.coefficients
    row_count, column_count = matrix.shape
    status = solver.passModel(
        column_count,
        row_count,
        matrix.nnz,
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMaximize),
        normalised.offset,
        normalised.cost,
        normalised.low,
        normalised.high,
        normalised.row_low,
        normalised.row_high,
        matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data,
        normalised.integer.astype(np.int32),
    )
    if status == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused the model: a constraint's coefficients differ too much in size.")


def _status_unless_unbounded(program: Program, time_limit: float) -> str:
    """HiGHS may say only "unbounded or infeasible". Without its objective, a program can only be the second."""
    if not program.cost.any():
        return "infeasible"
    feasibility = solve_program(program.without_objective(), time_limit)
    if feasibility.x is None and feasibility.status in ("infeasible", "time_limit", "interrupted"):
        return feasibility.status
    raise InputError(
        f"The objective {program.objective_name.described()} is unbounded: "
        "a variable in it lacks a bound, or a constraint that bounded it is deactivated."
    )


def _abandoned_outcome(run: "_Run", program: Program) -> Outcome:
    """HiGHS is still running, so we have only what its callbacks gave us."""
    status = "interrupted" if run.interrupted else "time_limit"
    x = None if run.incumbent is None else run.incumbent * program.scales.columns
    return Outcome(status, x, np.zeros(len(program.row_low)), _mip_bound(program, run.best_and_bound[1], status))


def _read_outcome(solver: highspy.Highs, program: Program, status: str) -> Outcome:
    scales = program.scales
    solution = solver.getSolution()
    info = solver.getInfo()
    x = None
    if info.primal_solution_status == highspy.kSolutionStatusFeasible:
        x = np.array(solution.col_value) * scales.columns
    scaled_duals = np.array(solution.row_dual) if solution.dual_valid else np.zeros(len(program.row_low))
    duals = np.nan_to_num(scaled_duals) * scales.objective / scales.rows
    return Outcome(status, x, duals, _mip_bound(program, info.mip_dual_bound, status))


def _mip_bound(program: Program, scaled_bound: float, status: str) -> float:
    """What HiGHS proved of sign × objective; infinite for an LP."""
    has_bound = scaled_bound != 0 or status == "optimal"  # it is 0 until HiGHS has one
    if not program.integer.any() or not has_bound:
        return math.inf
    bound = _unscaled_objective(program, scaled_bound)
    if program.smallest_term < program.scales.objective:  # each choice may hide a term below HiGHS's tolerance
        bound += tolerances.HIGHS_DUAL_TOLERANCE * program.scales.objective * np.count_nonzero(program.integer)
    return bound


def _unscaled_objective(program: Program, scaled: float) -> float:
    """From the objective of `program.normalised()` to sign × objective."""
    return scaled * program.scales.objective + program.sign * program.offset


class _Run:
    """HiGHS in a thread of its own, so that Ctrl-C reaches us and its incumbent is kept.

    In a MIP's first LP it can go minutes without looking up. Then it is left to stop in its own time.
    """

    def __init__(
        self, solver: highspy.Highs, report: Callable[[float, float], None], deadline: float, work: WorkLimit
    ) -> None:
        """HiGHS starts its own clock again after it has completed a partial start, so we keep the deadline too."""
        self._deadline = deadline
        self._work_limit = work
        self._entry_count = solver.getNumNz() + solver.getNumCol()
        work.spent += _PASSES_TO_START * self._entry_count
        self.has_spent_its_work = False
        self.interrupted = False
        self.incumbent: Floats | None = None
        self._is_unwanted = False
        self._solver = solver
        self._report = report
        self.best_and_bound = (-math.inf, math.inf)  # one tuple, as another thread writes it
        self._finished = threading.Event()
        solver.cbMipInterrupt.subscribe(self._note_progress)
        for checkpoint in solver.cbSimplexInterrupt, solver.cbIpmInterrupt, solver.cbMipInterrupt:
            checkpoint.subscribe(lambda event: event.interrupt(self._should_stop()))
        solver.cbMipImprovingSolution.subscribe(self._keep)

    def finishes(self, give_up_at: float) -> bool:
        """Start HiGHS, and say whether it ends by this time."""
        try:
            return self._waited_for(give_up_at)
        finally:  # also if we leave by SystemExit, or by an error of the caller's own
            self._is_unwanted = True

    def _waited_for(self, give_up_at: float) -> bool:
        thread = threading.Thread(target=self._work, name=_THREAD_NAME, daemon=True)
        is_started = False
        while time.monotonic() < give_up_at:
            try:
                if not is_started:  # in here, so that no Ctrl-C can leave the solver running unnoticed
                    is_started = True
                    thread.start()
                if self._finished.wait(_POLL_SECONDS):
                    return True
                self._report(*self.best_and_bound)
            except KeyboardInterrupt:
                self.interrupted = True
                give_up_at = min(give_up_at, time.monotonic() + _INTERRUPT_GRACE_SECONDS)
        return False

    def _should_stop(self) -> bool:
        is_called_off = self.interrupted or self._is_unwanted
        return is_called_off or self.has_spent_its_work or time.monotonic() > self._deadline

    def _work(self) -> None:
        try:
            self._solver.run()
            highspy.Highs.resetGlobalScheduler(False)  # it belongs to this thread, which is about to end
        finally:
            self._finished.set()

    def _keep(self, event: Any) -> None:
        self.incumbent = np.array(event.data_out.mip_solution)

    def _note_progress(self, event: Any) -> None:
        self.best_and_bound = (event.data_out.mip_primal_bound, event.data_out.mip_dual_bound)
        self._work_limit.spent += self._entry_count
        self.has_spent_its_work = self._work_limit.spent > self._work_limit.most


@atexit.register
def _let_runs_end() -> None:
    """One that is told to stop mostly does so at once. If not, it must not keep the process alive."""
    for thread in threading.enumerate():
        if thread.name == _THREAD_NAME:
            thread.join(_INTERRUPT_GRACE_SECONDS)
