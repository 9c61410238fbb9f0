"""Hand the normalised model to any solver that Pyomo can drive."""

import logging
import math
import re
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.core.expr.numeric_expr import LinearExpression

from multiad_opt import InputError, SolverError, UnsupportedError
from multiad_opt.backend import Floats, Ints, Outcome, Program, solve_program, thread_limit


class _Options(NamedTuple):
    """A solver's own names for its options. Misspelt ones are ignored."""

    time_limit: str
    gap: str
    threads: str | None = None
    prints_its_bound: bool = False
    """Pyomo then reads a rounded bound from the log, or repeats the plan's objective if it finds none."""


_FAMILIES = {
    "gurobi": _Options("TimeLimit", "MIPGap", "Threads"),
    "cplex": _Options("timelimit", "mip_tolerances_mipgap", "threads"),
    "xpress": _Options("timelimit", "mipgap", "threads"),
    "scip": _Options("limits/time", "limits/gap"),
    "cbc": _Options("sec", "ratioGap", prints_its_bound=True),
    "glpk": _Options("tmlim", "mipgap", prints_its_bound=True),
    "highs": _Options("time_limit", "mip_rel_gap"),
}
_INTEGRALITY = 1e-5  # how far from whole an integer in the solver's point may be
_FEASIBILITY = 10 * _INTEGRALITY  # the share by which that point may miss a row
_PRINTED_DECIMALS_ERROR = 1e-3  # of a bound that is read from a log, in units of the normalised objective
_PRINTED_DIGITS_ERROR = 1e-5  # the same, as a share of the bound
_SOLVER_INFINITY = 1e20  # a bound this large means that there is none
_WIDEST_GAP = 0.999  # keeps the bound that a gap implies finite
_POLL_SECONDS = 0.02  # between looks for Ctrl-C while Xpress runs
_XPRESS_STOPPED_BY_USER = 9
_lock = threading.Lock()  # two threads that solve through Pyomo hang
_Ended = pyo.TerminationCondition


def find_solver(name: str) -> Any:
    """The solver of this name, or its Python interface where only that is installed."""
    with LoggingIntercept(level=logging.CRITICAL):
        for interface in (name, f"{name}_direct"):
            with suppress(Exception):  # each interface fails in a way of its own
                solver = pyo.SolverFactory(interface)
                if solver.available(exception_flag=False):
                    return solver
    raise InputError(f"Pyomo finds no solver named {name!r}. Install it, or leave pyomo_solver out for HiGHS.")


def solve_externally(program: Program, name: str, time_limit: float, start: Floats | None, gap: float) -> Outcome:
    solver = find_solver(name)
    options = _options_of(name)
    seconds = max(1, math.ceil(time_limit)) if time_limit < math.inf else None
    if options is not None:
        _set_options(solver, options, gap, seconds)
    elif gap or seconds is not None:
        raise UnsupportedError(f"time_limit and gap can be passed to {', '.join(_FAMILIES)}, not to {name!r}.")

    model = _as_pyomo(program.normalised(), start)
    started = time.monotonic()
    try:
        with _lock, LoggingIntercept(module="pyomo"):
            results, interrupted = _run(solver, name, model, has_start=start is not None)
            x = _solution(program, model, results)
    except Exception as error:
        raise SolverError(f"The solver {name!r} failed with {type(error).__name__}: {error}") from error

    ended = results.solver.termination_condition
    own_words = _own_words(solver, results)
    used_all_time = seconds is not None and time.monotonic() - started >= seconds
    if ended == _Ended.optimal and x is not None:
        status = "optimal"
    elif ended == _Ended.maxTimeLimit or used_all_time:
        status = "time_limit"
    elif interrupted or re.search("by the user|interrupt|aborted", own_words, re.IGNORECASE):
        status = "interrupted"
    elif ended in (_Ended.infeasible, _Ended.infeasibleOrUnbounded, _Ended.unbounded):
        return solve_program(program, time_limit)  # tells the two apart, and names an unbounded objective
    elif x is not None:
        status = "feasible"
    else:
        raise SolverError(f"The solver {name!r} gave no plan that meets the constraints. It ended with: {own_words}.")

    bound = math.inf
    if x is not None and options is not None:
        proved_gap = gap if status == "optimal" else None
        bound = _bound(program, x, results.problem.lower_bound, proved_gap, options)
    return Outcome(status, x, np.zeros(0), bound)


def _options_of(name: str) -> _Options | None:
    for family, options in _FAMILIES.items():
        if family in name:
            return options
    return None


def _set_options(solver: Any, options: _Options, gap: float, seconds: int | None) -> None:
    values: dict[str, float] = {options.gap: gap}
    if seconds is not None:
        values[options.time_limit] = seconds
    threads = thread_limit()
    if options.threads is not None and threads is not None:
        values[options.threads] = threads
    solver.options.update(values)


def _run(solver: Any, name: str, model: Any, has_start: bool) -> tuple[Any, bool]:
    """The results, and whether we saw Ctrl-C. Most solvers catch that themselves."""
    keywords = {"load_solutions": False}
    if has_start and hasattr(solver, "warm_start_capable") and solver.warm_start_capable():
        keywords["warmstart"] = True
    if name.endswith("_persistent") and hasattr(solver, "has_instance"):
        solver.set_instance(model)
    has_handler = signal.getsignal(signal.SIGINT) is not None
    in_main_thread = threading.current_thread() is threading.main_thread()
    if "xpress" in name and has_handler and in_main_thread:
        return _run_xpress(solver, model, keywords)
    return solver.solve(model, **keywords), False


def _run_xpress(solver: Any, model: Any, keywords: dict[str, bool]) -> tuple[Any, bool]:
    """Xpress removes Python's handler, so that Ctrl-C would end the process. This thread keeps putting it back."""
    handler = signal.getsignal(signal.SIGINT)
    interrupted = False
    done = False
    with ThreadPoolExecutor(1) as pool:
        solving = pool.submit(solver.solve, model, **keywords)
        while not done:
            try:
                done = bool(wait([solving], _POLL_SECONDS).done)
                signal.signal(signal.SIGINT, handler)
                native = getattr(solver, "_solver_model", None)
                if interrupted and native:
                    native.interrupt(_XPRESS_STOPPED_BY_USER)
            except KeyboardInterrupt:
                interrupted = True
    return solving.result(), interrupted


def _own_words(solver: Any, results: Any) -> str:
    """Why the solver stopped. Pyomo calls Ctrl-C an error in CPLEX and HiGHS, so we ask them too."""
    words = [results.solver.termination_condition, results.solver.termination_message]
    native: Any = getattr(solver, "_solver_model", None)
    with suppress(AttributeError):
        words.append(native.solution.get_status_string())
    with suppress(AttributeError):
        words.append(native.modelStatusToString(native.getModelStatus()))
    return "; ".join(str(each) for each in words if isinstance(each, str))


def _solution(program: Program, model: Any, results: Any) -> Floats | None:
    """The solver's point, if it is a plan. Without one, solvers hand over nothing, the start or a fractional point."""
    for variable in model.x.values():
        variable.set_value(None)
    if not len(results.solution):
        return None
    results.solver.status = pyo.SolverStatus.ok  # or Pyomo will not load what a stopped solver has
    model.solutions.load_from(results)
    _, variable_scales, _ = program.scales
    x = np.array([variable.value for variable in model.x.values()], float) * variable_scales
    # Pyomo gives no value to a variable that appears nowhere.
    unused = (program.coefficients.count_nonzero(axis=0) == 0) & (program.cost == 0)
    x[unused] = np.clip(0, program.low, program.high)[unused]
    rounded: Floats = np.where(program.integer, x.round(), x)
    is_integral = (np.abs(rounded - x) <= _INTEGRALITY).all()
    if not is_integral or program.relaxed().broken_rows(x, _FEASIBILITY).any():
        return None
    return rounded


def _bound(program: Program, x: Floats, reported: Any, proved_gap: float | None, options: _Options) -> float:
    """A bound on sign × objective: the solver's own where it can be trusted, or what its gap implies."""
    _, _, unit = program.scales
    offset = program.sign * program.offset
    found = program.sign * program.value(x) - offset  # the solver does not see the offset
    bounds = [math.inf]
    if proved_gap is not None:
        # Solvers divide the gap by the plan's value or by the bound. This holds for both.
        bounds.append(found + proved_gap * abs(found) / (1 - min(proved_gap, _WIDEST_GAP)))
    if isinstance(reported, int | float) and abs(reported) < _SOLVER_INFINITY:
        claimed = -reported * unit  # it minimised the negated objective
        rounding = _PRINTED_DECIMALS_ERROR * unit + _PRINTED_DIGITS_ERROR * abs(claimed)
        if not options.prints_its_bound and claimed >= found - rounding:
            bounds.append(max(claimed, found))
        elif claimed > found + rounding:  # so it is not just the plan's objective again
            bounds.append(claimed + rounding)
    return min(bounds) + offset


def _as_pyomo(program: Program, start: Floats | None) -> Any:
    def finite(side: float) -> float | None:
        return float(side) if math.isfinite(side) else None

    def weighted(coefficients: Floats, indices: Ints) -> LinearExpression:
        variables = [model.x[index] for index in indices.tolist()]
        return LinearExpression(constant=0, linear_coefs=coefficients.tolist(), linear_vars=variables)

    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(program.cost)))
    for index, variable in model.x.items():
        variable.domain = pyo.Integers if program.integer[index] else pyo.Reals
        variable.bounds = (finite(program.low[index]), finite(program.high[index]))
        if start is not None and index < len(start):
            variable.set_value(int(start[index]), skip_validation=True)

    model.rows = pyo.ConstraintList()
    matrix = program.coefficients
    for row, (low, high) in enumerate(zip(program.row_low, program.row_high, strict=True)):
        entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
        has_entries = entries.start < entries.stop
        has_a_side = low > -math.inf or high < math.inf
        if has_entries and has_a_side:
            body = weighted(matrix.data[entries], matrix.indices[entries])
            model.rows.add((finite(low), body, finite(high)))

    # Minimised, since CBC reports the bound of a maximisation with the wrong sign.
    model.objective = pyo.Objective(expr=weighted(-program.cost, np.arange(len(program.cost))))
    return model
