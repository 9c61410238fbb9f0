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
_TOLERANCE = 1e-5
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
    solver, options = find_solver(name), next((each for family, each in _FAMILIES.items() if family in name), None)
    if options is None and (gap or time_limit < math.inf):
        raise UnsupportedError(f"time_limit and gap can be passed to {', '.join(_FAMILIES)}, not to {name!r}.")
    seconds = max(1, math.ceil(time_limit)) if time_limit < math.inf else None
    if options is not None:
        values = {options.gap: gap, options.time_limit: seconds, options.threads: thread_limit()}
        solver.options.update({key: value for key, value in values.items() if key and value is not None})
    model, started = _as_pyomo(program.normalised(), start), time.monotonic()
    try:
        with _lock, LoggingIntercept(module="pyomo"):
            results, interrupted = _run(solver, name, model, start is not None)
            x = _solution(program, model, results)
    except Exception as error:
        raise SolverError(f"The solver {name!r} failed with {type(error).__name__}: {error}") from error
    ended, own_words = results.solver.termination_condition, _own_words(solver, results)
    out_of_time = ended == _Ended.maxTimeLimit or time.monotonic() - started >= (seconds or math.inf)
    if ended == _Ended.optimal and x is not None:
        status = "optimal"
    elif out_of_time:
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
        bound = _bound(program, x, results.problem.lower_bound, gap if status == "optimal" else None, options)
    return Outcome(status, x, np.zeros(0), bound)


def _run(solver: Any, name: str, model: Any, has_start: bool) -> tuple[Any, bool]:
    """The results, and whether we saw Ctrl-C. Most solvers catch that themselves."""
    keywords = {"load_solutions": False}
    if has_start and getattr(solver, "warm_start_capable", bool)():
        keywords["warmstart"] = True
    if name.endswith("_persistent") and hasattr(solver, "has_instance"):
        solver.set_instance(model)
    handler, interrupted = signal.getsignal(signal.SIGINT), False
    if "xpress" not in name or handler is None or threading.current_thread() is not threading.main_thread():
        return solver.solve(model, **keywords), False
    # Xpress removes Python's handler, so that Ctrl-C would end the process. This thread keeps putting it back.
    with ThreadPoolExecutor(1) as pool:
        solving, done = pool.submit(solver.solve, model, **keywords), False
        while not done:
            try:
                done = bool(wait([solving], 0.02).done)
                signal.signal(signal.SIGINT, handler)
                if interrupted and (native := getattr(solver, "_solver_model", None)):
                    native.interrupt(9)  # "stopped by the user"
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
    x = np.array([variable.value for variable in model.x.values()], float) * program.scales[1]
    unused = (program.matrix.getnnz(axis=0) == 0) & (program.cost == 0)
    x[unused] = np.clip(0, program.low, program.high)[unused]
    whole: Floats = np.where(program.integer, x.round(), x)
    if not (np.abs(whole - x) <= _TOLERANCE).all() or program.relaxed().broken_rows(x, 10 * _TOLERANCE).any():
        return None
    return whole


def _bound(program: Program, x: Floats, reported: Any, proved_gap: float | None, options: _Options) -> float:
    """A bound on sign × objective: the solver's own where it can be trusted, or what its gap implies."""
    unit, offset = program.scales[2], program.sign * program.offset
    found, bounds = program.sign * program.value(x) - offset, [math.inf]
    if proved_gap is not None:
        bounds.append(found + proved_gap * abs(found) / (1 - min(proved_gap, 0.999)))
    if isinstance(reported, int | float) and abs(reported) < 1e20:
        own = -reported * unit
        rounding = 1e-3 * unit + 1e-5 * abs(own)
        if not options.prints_its_bound and own >= found - rounding:
            bounds.append(max(own, found))
        elif own > found + rounding:
            bounds.append(own + rounding)
    return min(bounds) + offset


def _as_pyomo(program: Program, start: Floats | None) -> Any:
    def finite(side: float) -> float | None:
        return float(side) if math.isfinite(side) else None

    def weighted(coefficients: Floats, columns: Ints) -> LinearExpression:
        variables = [model.x[column] for column in columns.tolist()]
        return LinearExpression(constant=0, linear_coefs=coefficients.tolist(), linear_vars=variables)

    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(program.cost)))
    for column, variable in model.x.items():
        variable.domain = pyo.Integers if program.integer[column] else pyo.Reals
        variable.bounds = finite(program.low[column]), finite(program.high[column])
        if start is not None and column < len(start):
            variable.set_value(int(start[column]), skip_validation=True)
    model.rows, matrix = pyo.ConstraintList(), program.matrix
    for row, (low, high) in enumerate(zip(program.row_low, program.row_high, strict=True)):
        entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
        body = weighted(matrix.data[entries], matrix.indices[entries])
        if entries.start < entries.stop and (low > -math.inf or high < math.inf):
            model.rows.add((finite(low), body, finite(high)))
    # Minimised, since CBC reports the bound of a maximisation with the wrong sign.
    model.objective = pyo.Objective(expr=weighted(-program.cost, np.arange(len(program.cost))))
    return model
