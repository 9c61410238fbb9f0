"""Solve the coverage model itself."""

from typing import Any

import numpy as np

from multiad_opt.backend import solve_program

from .search import Search


def solve_model(search: Search, pyomo_solver: str | None = None, **highs_options: Any) -> None:
    task, limits = search.task, search.task.limits
    columns = np.flatnonzero(search.usable | limits.fixed_in)
    program = task.program(columns)
    start = None if search.seeds is None else np.isin(columns, limits.columns(search.seeds)).astype(float)
    if pyomo_solver is None:
        outcome = solve_program(program, task.time_left(), start, mip_rel_gap=search.gap, **highs_options)
    else:
        from .external import solve_externally

        outcome = solve_externally(program, pyomo_solver, task.time_left(), start, search.gap)
    if outcome.status == "infeasible" and search.seeds is None:
        raise task.conflict(columns, program)
    if outcome.x is not None:
        search.offer(limits.seeds(columns[outcome.x[: len(columns)] > 0.5]))
    # What was ruled out beforehand earns less than the best plan, so the larger of the two bounds everything.
    search.tighten(max(outcome.bound, search.objective))
    search.status = "feasible" if outcome.status == "infeasible" else outcome.status
