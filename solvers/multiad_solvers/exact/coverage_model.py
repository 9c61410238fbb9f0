"""Give the coverage model itself to a MIP solver, and check what it claims."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from multiad_opt import SolverError, Status
from multiad_opt.backend import Ints, Mask, Outcome, PlanRejected, Program, solve_mip

from .proof import Proof
from .settings import SETTINGS


def give_to_solver(proof: Proof, pyomo_solver: str | None = None, **highs_options: Any) -> bool:
    """HiGHS can be wrong about "optimal" and "infeasible" where coefficients are tiny, so it may be asked twice.

    Returns False if a limit on its work has stopped it. The state then keeps what it found, and stays open.
    """
    task = proof.task
    pairs = np.flatnonzero(proof.usable | task.limits.fixed_in)
    program = task.program(pairs)

    options = {"feasibility": SETTINGS.feasibility, **highs_options}
    outcomes = [_solve_and_offer(proof, pairs, program, pyomo_solver, options)]
    if pyomo_solver is None and _needs_confirming(program, outcomes[0]):
        options = {"feasibility": SETTINGS.confirming_feasibility, "presolve": "off", **highs_options}
        outcomes.append(_solve_and_offer(proof, pairs, program, None, options))
    if proof.state.seeds is None and all(outcome.status == "infeasible" for outcome in outcomes):
        raise task.conflict(pairs, program)

    believed_bounds = [outcome.bound for outcome in outcomes if not _is_refuted(outcome, proof)]
    if believed_bounds:
        # A plan with a pair that was left out earns less than the incumbent, so the largest of these bounds them all.
        proof.tighten(max(proof.state.merit, *believed_bounds))

    proof.state.cut_short(outcomes[-1].status)
    return outcomes[-1].status != Status.FEASIBLE


def _solve_and_offer(
    proof: Proof, pairs: Ints, program: Program, pyomo_solver: str | None, options: dict[str, Any]
) -> Outcome:
    """A plan that meets a row only within the solver's tolerance is cut off, and the solver tries again."""
    for _ in range(SETTINGS.most_no_good_cuts):
        outcome = _solve(proof, pairs, program, pyomo_solver, options)
        if outcome.x is None:
            return outcome
        chosen = outcome.x[: len(pairs)] > 0.5
        try:
            proof.offer(proof.task.limits.seeds(pairs[chosen]))
            return outcome
        except PlanRejected as rejection:
            broken = rejection.broken
        if outcome.status != "optimal":  # it was stopped by a limit
            return outcome
        program = _with_no_good_cut(program, chosen)
    raise SolverError(f"The ILP's solver keeps giving plans that break {broken}. Rescale that constraint.")


def _solve(proof: Proof, pairs: Ints, program: Program, pyomo_solver: str | None, options: dict[str, Any]) -> Outcome:
    task = proof.task
    start = None
    if proof.state.seeds is not None:
        start = np.isin(pairs, task.limits.columns(proof.state.seeds)).astype(float)
    if pyomo_solver is not None:
        from .external import solve_externally

        return solve_externally(program, pyomo_solver, task.time_left(), start, proof.state.wanted_gap)
    options = options | {"time_limit": task.time_left(), "mip_rel_gap": proof.state.wanted_gap}
    return solve_mip(program, start=start, on_progress=proof.state.show, **options)


def _with_no_good_cut(program: Program, chosen: Mask) -> Program:
    """Some seed must differ from this plan: Σ (1 - x) over its seeds + Σ x over the others >= 1."""
    row = np.zeros(len(program.cost))
    row[: len(chosen)] = np.where(chosen, -1, 1)
    return program.with_more_rows(csr_array([row]), 1.0 - chosen.sum(), np.inf)


def _needs_confirming(program: Program, outcome: Outcome) -> bool:
    if outcome.status == "infeasible":
        return True
    if outcome.status != "optimal":
        return False
    if program.coefficients.nnz <= SETTINGS.small_model_entries:
        return True
    smallest_entry = np.abs(program.normalised().coefficients.data).min()
    return bool(smallest_entry < SETTINGS.tiny_entry)


def _is_refuted(outcome: Outcome, proof: Proof) -> bool:
    """By the incumbent."""
    if proof.state.seeds is None:
        return False
    return outcome.status == "infeasible" or proof.refutes(outcome.bound)
