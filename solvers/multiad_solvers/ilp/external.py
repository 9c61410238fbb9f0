"""Hand the normalised model to any solver that Pyomo can drive."""

import logging
import math
import threading
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

from multiad_models.expressions import weighted_total
from multiad_opt import InputError, SolverError, UnsupportedError
from multiad_opt._model import highs
from multiad_opt._model.highs import Outcome
from multiad_opt._model.program import Program
from multiad_opt._types import Floats

_OPTION_NAMES = {  # each solver's own names for (time limit, relative gap); misspelt options are ignored
    "gurobi": ("TimeLimit", "MIPGap"),
    "cplex": ("timelimit", "mip_tolerances_mipgap"),
    "xpress": ("timelimit", "miprelstop"),
    "scip": ("limits/time", "limits/gap"),
    "cbc": ("sec", "ratioGap"),
    "glpk": ("tmlim", "mipgap"),
    "highs": ("time_limit", "mip_rel_gap"),
}
_lock = threading.Lock()  # two threads that solve through Pyomo hang
_Ended = pyo.TerminationCondition


def find_solver(name: str) -> Any:
    with LoggingIntercept(level=logging.CRITICAL):
        solver = pyo.SolverFactory(name)
        if not solver.available(exception_flag=False):
            raise InputError(f"Pyomo finds no solver named {name!r}. Install it, or leave pyomo_solver out for HiGHS.")
    return solver


def solve_externally(program: Program, name: str, time_limit: float, start: Floats | None, gap: float) -> Outcome:
    solver, (_, units, objective_unit) = find_solver(name), program.scales
    names = next((names for family, names in _OPTION_NAMES.items() if family in name), None)
    if names is None and (gap or time_limit < math.inf):
        raise UnsupportedError(f"time_limit and gap can be passed to {', '.join(_OPTION_NAMES)}, not to {name!r}.")
    if names is not None:
        solver.options[names[1]] = gap
        if time_limit < math.inf:
            solver.options[names[0]] = max(1, math.ceil(time_limit))
    model = _as_pyomo(program.normalised(), start)
    warm = start is not None and getattr(solver, "warm_start_capable", bool)()
    with _lock:
        results = solver.solve(model, load_solutions=False, **({"warmstart": True} if warm else {}))
    ended, no_duals = results.solver.termination_condition, np.zeros(0)
    if ended in (_Ended.infeasible, _Ended.infeasibleOrUnbounded, _Ended.unbounded):
        return highs.solve(program, time_limit)  # tells the two apart, and names an unbounded objective
    statuses = {_Ended.optimal: "optimal", _Ended.maxTimeLimit: "time_limit", _Ended.feasible: "feasible"}
    if ended not in statuses:
        raise SolverError(f"The solver {name!r} ended with: {ended}.")
    x, bound = None, math.inf
    if len(results.solution):
        model.solutions.load_from(results)
        x = np.array([variable.value or 0 for variable in model.x.values()]) * units
    low, high = results.problem.lower_bound, results.problem.upper_bound
    if ended == _Ended.optimal and x is not None and names is not None:
        bound = program.sign * program.value(x)
        bound += gap * abs(bound - program.sign * program.offset) / (1 - min(gap, 0.999))
    elif x is not None and None not in (low, high) and low < high:
        bound = high * objective_unit + program.sign * program.offset
    return Outcome(statuses[ended], x, no_duals, bound)


def _as_pyomo(program: Program, start: Floats | None) -> Any:
    def finite(side: float) -> float | None:
        return float(side) if math.isfinite(side) else None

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
        body = weighted_total(matrix.data[entries].tolist(), (model.x[c] for c in matrix.indices[entries].tolist()))
        if entries.start < entries.stop and (low > -math.inf or high < math.inf):
            model.rows.add((finite(low), body, finite(high)))
    model.objective = pyo.Objective(expr=weighted_total(program.cost.tolist(), model.x.values()), sense=pyo.maximize)
    return model
