"""Solve the coverage model itself."""

from typing import Any

import numpy as np

from multiad_opt.backend import solve_program

from .proof import Proof


def solve_model(proof: Proof, pyomo_solver: str | None = None, **highs_options: Any) -> None:
    task, limits = proof.task, proof.task.limits
    columns = np.flatnonzero(proof.usable | limits.fixed_in)
    program = task.program(columns)
    start = None if proof.seeds is None else np.isin(columns, limits.columns(proof.seeds)).astype(float)
    if pyomo_solver is None:
        outcome = solve_program(
            program, task.time_left(), start, on_progress=proof.show, mip_rel_gap=proof.gap, **highs_options
        )
    else:
        from .external import solve_externally

        outcome = solve_externally(program, pyomo_solver, task.time_left(), start, proof.gap)
    if outcome.status == "infeasible" and proof.seeds is None:
        raise task.conflict(columns, program)
    if outcome.x is not None:
        proof.offer(limits.seeds(columns[outcome.x[: len(columns)] > 0.5]))
    # What was ruled out beforehand earns less than the best plan, so the larger of the two bounds everything.
    if outcome.status != "infeasible":  # with a plan in hand, that is the solver's mistake and proves nothing
        proof.tighten(max(outcome.bound, proof.objective))
    proof.status = "feasible" if outcome.status == "infeasible" else outcome.status
