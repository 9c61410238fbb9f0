"""One problem of a study: run each back end on it, and make its rows. This may happen in another process."""

import math
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

from multiad_opt._base.errors import InfeasibleError, InputError, MultiAdError, OutOfTime, SolverError, UnsupportedError
from multiad_opt._base.table import Row
from multiad_opt._base.types import Size
from multiad_opt._model.formulate import formulate
from multiad_opt._problem.problem import Problem
from multiad_opt._results.bound import Bound
from multiad_opt._results.plan import Plan
from multiad_opt._results.status import Status
from multiad_opt._results.study import study_row
from multiad_opt._results.tables import plan_row
from multiad_opt.backend._contract import Backend
from multiad_opt.backend._registry import register_backend

from .entries import Entries
from .run import Method, Run, stop_if_interrupted
from .sample import sample_for

_LP_GAP = 1e-6
"""Tighter than in `compare`, since a study reports the gap between the LP and the optimum."""
_OPTIMUM_TOLERANCE = 1e-4
"""The best objective counts as the optimum if a plan that is proved optimal lies within this share of it."""

_Outcome = Plan | MultiAdError
"""A back end's plan, or the reason why it has none."""


class Case(NamedTuple):
    name: Any
    problem: Problem
    entries: Entries
    size: Size | None
    rng: int
    time_limit: float | None
    holdout: bool


class CaseResult(NamedTuple):
    rows: list[Row]
    messages: list[str]
    """Of its warnings, which the study gives at its end."""

    @property
    def is_interrupted(self) -> bool:
        return any(row["status"] == "interrupted" for row in self.rows)


def run_case(case: Case) -> CaseResult:
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            outcomes, bound = _outcomes(case)
        except InputError as error:
            raise InputError(f"Problem {case.name!r}: {error}") from error
    messages = [str(warning.message) for warning in caught or ()]
    return CaseResult(_rows(case, outcomes, bound), messages)


def run_case_in_worker(backends: dict[str, type[Backend]], case: Case) -> CaseResult:
    """Another process knows only the installed back ends, so it is told of the registered ones."""
    for name, backend in backends.items():
        register_backend(name, backend)
    return run_case(case)


def result_of_dead_worker(case: Case) -> CaseResult:
    error = SolverError("The process that ran this problem died. It may have run out of memory.")
    outcomes = dict.fromkeys(case.entries, error)
    return CaseResult(_rows(case, outcomes, None), [str(error)])


def _outcomes(case: Case) -> tuple[dict[str, _Outcome], Bound | None]:
    """By label, with the LP bound. After Ctrl-C, the back ends that have not run have no outcome."""
    outcomes: dict[str, _Outcome] = {}
    methods: dict[str, Method] = {}
    for label, entry in case.entries.items():
        try:
            methods[label] = Method.for_problem(case.problem, entry.name, entry.options)
        except (UnsupportedError, InfeasibleError) as error:
            outcomes[label] = error
    if not methods:
        return outcomes, None

    backends = [method.backend for method in methods.values()]
    try:
        run = Run.start(case.problem, None, case.rng, case.time_limit, case.holdout)
        sample = sample_for(run, backends, size=case.size)
        bound = run.bound(sample, _LP_GAP)
    except (UnsupportedError, InfeasibleError) as error:
        outcomes.update(dict.fromkeys(methods, error))
        return outcomes, None
    stop_if_interrupted(bound)

    for label, method in methods.items():
        try:
            plan = run.plan(sample, method)
        except (UnsupportedError, InfeasibleError, SolverError) as error:
            outcomes[label] = error
            continue
        outcomes[label] = plan
        if plan.status is Status.INTERRUPTED:
            break
    return outcomes, bound


def _rows(case: Case, outcomes: Mapping[str, _Outcome], bound: Bound | None) -> list[Row]:
    """In the order of the entries."""
    plans = [outcome for outcome in outcomes.values() if isinstance(outcome, Plan)]
    optimum = _proved_optimum(case.problem, plans)
    best_bound = _best_bound(case.problem, [bound, *(plan.bound for plan in plans)])
    rows = []
    for label in case.entries:
        outcome = outcomes.get(label)
        if outcome is None:
            continue
        if isinstance(outcome, Plan):
            row = plan_row(outcome, bound)
        else:
            row = plan_row(None, bound) | {"status": _status_of(outcome), "note": str(outcome)}
        row = study_row(row, optimum, bound, best_bound)
        rows.append({"problem": case.name, "solver": label, **row, "rng": case.rng})
    return rows


def _proved_optimum(problem: Problem, plans: list[Plan]) -> float | None:
    if not plans:
        return None
    sign = formulate(problem).sign
    best = sign * max(sign * plan.objective for plan in plans)
    for plan in plans:
        if plan.status is Status.OPTIMAL and math.isclose(plan.objective, best, rel_tol=_OPTIMUM_TOLERANCE):
            return best
    return None


def _best_bound(problem: Problem, bounds: list[Bound | None]) -> float | None:
    values = [bound.value for bound in bounds if bound is not None and math.isfinite(bound.value)]
    if not values:
        return None
    return min(values) if formulate(problem).sign > 0 else max(values)


def _status_of(error: MultiAdError) -> str:
    if isinstance(error, OutOfTime):
        return "time_limit"
    if isinstance(error, SolverError):
        return "failed"
    if isinstance(error, InfeasibleError):
        return "infeasible"
    return "refused"
