"""Solve the coverage model itself."""

import math
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from multiad_opt import SolverError
from multiad_opt.backend import Ints, Mask, Outcome, PlanRejected, Program, solve_mip

from .proof import Proof

_FIRST_SETTINGS = {"feasibility": 1e-7}
_SECOND_SETTINGS = {"feasibility": 1e-8, "presolve": "off"}
_LARGEST_ALWAYS_CONFIRMED = 2000  # entries of the matrix
_TINY_ENTRY = 1e-5
_MOST_EXCLUDED_PLANS = 50


def solve_model(proof: Proof, pyomo_solver: str | None = None, seconds: float = math.inf, **highs_options: Any) -> None:
    """HiGHS can be wrong about "optimal" and "infeasible" where coefficients are tiny, so it may be asked twice.

    If it does not finish within `seconds`, the proof keeps what it found and stays open.
    """
    task = proof.task
    highs_options["time_limit"] = seconds
    columns = np.flatnonzero(proof.usable | task.limits.fixed_in)
    program = task.program(columns)
    outcomes = [_solve_and_offer(proof, columns, program, pyomo_solver, _FIRST_SETTINGS | highs_options)]
    if pyomo_solver is None and _needs_confirming(program, outcomes[0]):
        outcomes.append(_solve_and_offer(proof, columns, program, None, _SECOND_SETTINGS | highs_options))
    believed = [outcome for outcome in outcomes if not _is_refuted(outcome, proof)]
    if proof.seeds is None and all(outcome.status == "infeasible" for outcome in outcomes):
        raise task.conflict(columns, program)
    # What was ruled out beforehand earns less than the best plan, so the larger of the two bounds everything.
    if believed:
        proof.tighten(max(proof.objective, *(outcome.bound for outcome in believed)))
    status = outcomes[-1].status
    if status != "time_limit" or seconds == math.inf:
        proof.status = "feasible" if status == "infeasible" else status


def _solve_and_offer(
    proof: Proof, columns: Ints, program: Program, pyomo_solver: str | None, options: dict[str, Any]
) -> Outcome:
    """A plan that meets a row only within the solver's tolerance is excluded, and the solver tries again."""
    limits = proof.task.limits
    for _ in range(_MOST_EXCLUDED_PLANS):
        outcome = _solve(proof, columns, program, pyomo_solver, options)
        if outcome.x is None:
            return outcome
        chosen = outcome.x[: len(columns)] > 0.5
        try:
            proof.offer(limits.seeds(columns[chosen]))
        except PlanRejected as rejection:
            broken = rejection.broken
            program = _without_plan(program, chosen)
            if outcome.status == "optimal":
                continue
        return outcome
    raise SolverError(f"The ILP's solver keeps giving plans that break {broken}. Rescale that row.")


def _solve(proof: Proof, columns: Ints, program: Program, pyomo_solver: str | None, options: dict[str, Any]) -> Outcome:
    task = proof.task
    start = None if proof.seeds is None else np.isin(columns, task.limits.columns(proof.seeds)).astype(float)
    if pyomo_solver is None:
        options = options | {"time_limit": min(options["time_limit"], task.time_left()), "mip_rel_gap": proof.gap}
        return solve_mip(program, start=start, on_progress=proof.show, **options)
    from .external import solve_externally

    return solve_externally(program, pyomo_solver, task.time_left(), start, proof.gap)


def _without_plan(program: Program, chosen: Mask) -> Program:
    """A no-good cut: some seed must differ."""
    differences = np.zeros(len(program.cost))
    differences[: len(chosen)] = np.where(chosen, -1, 1)
    return program.with_more_rows(csr_matrix(differences), 1.0 - chosen.sum(), np.inf)


def _needs_confirming(program: Program, outcome: Outcome) -> bool:
    if outcome.status != "optimal":
        return outcome.status == "infeasible"
    if program.matrix.nnz <= _LARGEST_ALWAYS_CONFIRMED:
        return True
    return bool(np.abs(program.normalised().matrix.data).min() < _TINY_ENTRY)


def _is_refuted(outcome: Outcome, proof: Proof) -> bool:
    """By the plan in hand."""
    return proof.seeds is not None and (outcome.status == "infeasible" or proof.refutes(outcome.bound))
