"""Solve the Pyomo model itself."""

from typing import Any

import numpy as np

from multiad_opt._model import highs
from multiad_opt._model.build import build
from multiad_opt._model.compiler import Compiler
from multiad_opt._model.conflict import infeasible

from .external import solve_externally
from .search import Search


def solve_model(search: Search, pyomo_solver: str | None = None, **highs_options: Any) -> None:
    task, limits = search.task, search.task.limits
    compiler = Compiler(task.problem, *build(task.problem, task.sample, search.usable))
    program, start = compiler.program(), None
    if search.seeds is not None:
        start = np.zeros(limits.fixed_in.size)
        start[limits.columns(search.seeds)] = 1
    if pyomo_solver is None:
        outcome = highs.solve(program, task.time_left(), start, mip_rel_gap=search.gap, **highs_options)
    else:
        outcome = solve_externally(program, pyomo_solver, task.time_left(), start, search.gap)
    if outcome.status == "infeasible" and search.seeds is None:
        raise infeasible(program, compiler)
    if outcome.x is not None:
        search.offer(limits.seeds(np.flatnonzero(outcome.x[: limits.fixed_in.size] > 0.5)))
    # What was ruled out beforehand earns less than the best plan, so the larger of the two bounds everything.
    search.tighten(max(outcome.bound, search.objective))
    search.status = "feasible" if outcome.status == "infeasible" else outcome.status
