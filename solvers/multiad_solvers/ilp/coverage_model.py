"""Give the coverage model itself to a MIP solver, and check what it claims."""

import math
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from multiad_opt import SolverError
from multiad_opt.backend import Ints, Mask, Outcome, PlanRejected, Program, solve_mip

from .settings import SETTINGS
from .state import IlpState


def solve_coverage_model(
    state: IlpState, pyomo_solver: str | None = None, seconds: float = math.inf, **highs_options: Any
) -> None:
    """HiGHS can be wrong about "optimal" and "infeasible" where coefficients are tiny, so it may be asked twice.

    If it does not finish within `seconds`, the state keeps what it found and stays open.
    """
    task = state.task
    pairs = np.flatnonzero(state.usable | task.limits.fixed_in)
    program = task.program(pairs)
    highs_options["time_limit"] = seconds

    options = {"feasibility": SETTINGS.first_feasibility, **highs_options}
    outcomes = [_solve_and_offer(state, pairs, program, pyomo_solver, options)]
    if pyomo_solver is None and _needs_confirming(program, outcomes[0]):
        options = {"feasibility": SETTINGS.confirming_feasibility, "presolve": "off", **highs_options}
        outcomes.append(_solve_and_offer(state, pairs, program, None, options))
    if state.seeds is None and all(outcome.status == "infeasible" for outcome in outcomes):
        raise task.conflict(pairs, program)

    believed_bounds = [outcome.bound for outcome in outcomes if not _is_refuted(outcome, state)]
    if believed_bounds:
        # A plan with a pair that was left out earns less than the incumbent, so the largest of these bounds them all.
        state.tighten(max(state.objective, *believed_bounds))

    status = outcomes[-1].status
    if status == "time_limit" and seconds < math.inf:  # only its turn is over
        return
    state.status = "feasible" if status == "infeasible" else status


def _solve_and_offer(
    state: IlpState, pairs: Ints, program: Program, pyomo_solver: str | None, options: dict[str, Any]
) -> Outcome:
    """A plan that meets a row only within the solver's tolerance is cut off, and the solver tries again."""
    for _ in range(SETTINGS.most_no_good_cuts):
        outcome = _solve(state, pairs, program, pyomo_solver, options)
        if outcome.x is None:
            return outcome
        chosen = outcome.x[: len(pairs)] > 0.5
        try:
            state.offer(state.task.limits.seeds(pairs[chosen]))
            return outcome
        except PlanRejected as rejection:
            broken = rejection.broken
        if outcome.status != "optimal":  # it was stopped by a limit
            return outcome
        program = _with_no_good_cut(program, chosen)
    raise SolverError(f"The ILP's solver keeps giving plans that break {broken}. Rescale that row.")


def _solve(
    state: IlpState, pairs: Ints, program: Program, pyomo_solver: str | None, options: dict[str, Any]
) -> Outcome:
    task = state.task
    start = None
    if state.seeds is not None:
        start = np.isin(pairs, task.limits.columns(state.seeds)).astype(float)
    if pyomo_solver is not None:
        from .external import solve_externally

        return solve_externally(program, pyomo_solver, task.time_left(), start, state.wanted_gap)
    seconds = min(options["time_limit"], task.time_left())
    options = options | {"time_limit": seconds, "mip_rel_gap": state.wanted_gap}
    return solve_mip(program, start=start, on_progress=state.show, **options)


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
    if program.coefficients.nnz <= SETTINGS.most_entries_always_confirmed:
        return True
    smallest_entry = np.abs(program.normalised().coefficients.data).min()
    return bool(smallest_entry < SETTINGS.tiny_entry)


def _is_refuted(outcome: Outcome, state: IlpState) -> bool:
    """By the incumbent."""
    if state.seeds is None:
        return False
    return outcome.status == "infeasible" or state.refutes(outcome.bound)
