"""Run a back end, trusting nothing that it returns."""

import math
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from multiad_opt._base.checks import amount, instance_of, is_number, unwrapped
from multiad_opt._base.clock import NEVER, Deadline
from multiad_opt._base.errors import InputError, PlanRejected, SolverError, UnsupportedError, warn
from multiad_opt._base.parallel import one_status_line
from multiad_opt._base.rng import Purpose, entropy_of, stream
from multiad_opt._base.table import Table
from multiad_opt._base.types import Positions, Rng
from multiad_opt._bounds.relax import relax
from multiad_opt._estimate.row_checks import with_rows_waived
from multiad_opt._estimate.scorer import CONFIDENCE, Scorer, default_accuracy
from multiad_opt._graph.network import node_names
from multiad_opt._model.formulate import formulate, on_sample
from multiad_opt._model.formulation import Formulation
from multiad_opt._model.values import choices_in, completed, own_values
from multiad_opt._problem.problem import Problem
from multiad_opt._results.bound import Bound
from multiad_opt._results.checks import warn_if_broken
from multiad_opt._results.lottery import Lottery
from multiad_opt._results.plan import Plan
from multiad_opt._results.status import Status
from multiad_opt._sampling.sample import Sample, contents_of
from multiad_opt._sampling.samplers import Samplers
from multiad_opt.backend._contract import Backend, Solution
from multiad_opt.backend._registry import prepared
from multiad_opt.backend._state import Listener
from multiad_opt.backend._task import Task

from .recorder import Recorder

_DEFAULT_LP_GAP = 1e-3
"""How close to the LP's optimum the bound in a table must lie, as a share."""
_CLOSED_GAP = 1e-9
"""A plan with no wider gap counts as proved optimal."""
_WIDE_GAP = 0.3
"""A wider one gets a warning, if the search could hardly move."""
_BOUND_TOLERANCE = 1e-6
"""The share by which a plan may pass its back end's bound through rounding errors."""


class Method(NamedTuple):
    """A back end, with the name and the options that it was made from."""

    name: str
    backend: Backend
    options: Mapping[str, Any]

    @classmethod
    def for_problem(cls, problem: Problem, name: str, options: Mapping[str, Any]) -> "Method":
        """Raises unless the back end can honour the whole problem."""
        backend = prepared(problem, name, options)
        gap = options.get("gap", 0)
        if is_number(gap) and gap >= 1:
            warn(f"gap is a share, so gap={gap:g} allows {gap:.0%}. For {gap:g}%, give gap={gap / 100:g}.")
        return cls(name, backend, options)


class CheckedPlan(NamedTuple):
    """A plan that has been checked on its sample, and has no fresh figures yet."""

    plan: Plan
    waived: Formulation | None = None
    """If its margins let it miss a stated row on the sample: the rows loosened by that much. Its figures use these."""
    could_move: bool | None = None
    """As in `State`."""


@dataclass(frozen=True)
class Run:
    """What the plans of one call share."""

    problem: Problem
    samplers: Samplers
    entropy: int
    time_limit: float | None
    holdout: bool
    confidence: float = CONFIDENCE

    @classmethod
    def start(
        cls,
        problem: Problem,
        sample: Sample | None,
        rng: Rng,
        time_limit: float | None,
        holdout: bool,
        client: Any = None,
    ) -> "Run":
        """From a caller's arguments, checked."""
        instance_of(problem, Problem, "problem")
        instance_of(holdout, bool, "holdout")
        seconds = checked_time_limit(time_limit)
        if sample is not None:
            if client is not None and client is not contents_of(sample).client:
                raise InputError("A given sample stays where it is. Draw it with sample(problem, client=client).")
            client = contents_of(sample).client
        return cls(problem, Samplers(client), entropy_of(rng), seconds, holdout)

    def plan(self, sample: Sample, method: Method) -> Plan:
        """The back end's plan, checked and scored."""
        recorder = Recorder(formulate(self.problem))
        task = self.task(sample, self.time_limit)
        with one_status_line():
            plan, _, could_move = self.checked_plan(task, method, recorder)
        warn_if_poor(plan, method.backend, could_move)
        return self.scored(replace(plan, history=recorder.history()))

    def task(
        self,
        sample: Sample,
        seconds: float | None,
        formulation: Formulation | None = None,
        *,
        is_draft: bool = False,
        noise: float = 0.0,
    ) -> Task:
        generator = np.random.default_rng(stream(self.entropy, Purpose.BACKEND))
        return Task(self.problem, sample, generator, seconds, formulation=formulation, is_draft=is_draft, noise=noise)

    def checked_plan(
        self,
        task: Task,
        method: Method,
        recorder: Recorder,
        has_margins: bool = False,
        known_plans: Iterable[Positions] = (),
    ) -> CheckedPlan:
        """Run the back end. After Ctrl-C, take the best seeds that it has reported.

        The plan's figures are for the rows as stated, even if the task's have margins.
        """
        recorder.begin_sample(task.sample.size)
        recorder.has_margins = has_margins
        task.state.listener = recorder
        started = time.perf_counter()
        try:
            for seeds in known_plans:
                with suppress(PlanRejected):
                    task.state.offer(seeds)
            recorder.begin_stage(f"Solving by {method.name}")
            solution = method.backend.solve(task)
            seconds = time.perf_counter() - started
            plan, waived, _ = self._checked(task, solution, method, has_margins)
            recorder.has_margins = False
            if waived is None:
                recorder.note(task.positions(plan), plan.objective, plan.bound.value if plan.bound else None)
        except KeyboardInterrupt:
            task.state.cut_short(Status.INTERRUPTED)
            seconds = time.perf_counter() - started
            plan, waived, _ = self._checked(task, task.state.solution(), method, has_margins)
        finally:
            task.state.listener = Listener()
            recorder.has_margins = False
        options = {name: unwrapped(value) for name, value in method.options.items()}
        plan = replace(plan, solver=method.name, seconds=seconds, options=options)
        return CheckedPlan(plan, waived, task.state.could_move)

    def _checked(self, task: Task, solution: Solution, method: Method, has_margins: bool) -> CheckedPlan:
        source = f"The back end {method.name!r}"
        statuses = tuple(Status)
        if not isinstance(solution, Solution) or solution.status not in statuses:
            raise SolverError(f"{source} must return a Solution with a status from {statuses}, not {solution!r:.200}.")
        seeds = task.checked(solution.seeds, source)
        objective = task.objective(seeds, source)
        _check_claims(formulate(self.problem), solution, objective, source)
        if has_margins:
            return self._without_margins(task, solution, seeds)
        return CheckedPlan(self.plan_of(task, solution, seeds))

    def _without_margins(self, task: Task, solution: Solution, seeds: Positions) -> CheckedPlan:
        """The plan for the rows as stated. The back end's bound and guarantee were for other rows, and are dropped."""
        stated = formulate(self.problem)
        choices = completed(task.formulation, task.sample, seeds)
        status = solution.status if solution.stopped_early else Status.FEASIBLE
        without_claims = Solution(seeds, status=status)

        def plan_under(formulation: Formulation) -> Plan:
            restated = self.task(task.sample, None, formulation.with_choices(choices))
            return self.plan_of(restated, without_claims, seeds)

        try:
            return CheckedPlan(plan_under(stated))
        except PlanRejected:
            waived = with_rows_waived(stated, task.sample, seeds, choices)
            return CheckedPlan(plan_under(waived), waived)

    def plan_of(self, task: Task, solution: Solution, seeds: Positions) -> Plan:
        """With labels for positions, and with the values of the user's own variables."""
        formulation = task.formulation
        objective = task.objective(seeds)
        values = {}
        has_own_variables = formulation.own_columns.start < formulation.own_columns.stop
        if has_own_variables or formulation.has_expressions:
            point = completed(formulation, task.sample, seeds)
            values = own_values(formulation, task.sample, seeds, point)
            task = Task(self.problem, task.sample, task.rng, formulation=formulation.with_choices(point))
        chosen = task.labels(seeds)
        return Plan(
            seeds=chosen,
            labels=node_names(self.problem.network, chain.from_iterable(chosen.values())),
            revenue=None,
            sample_revenue=objective if formulation.maximises_revenue else task.revenue(seeds),
            objective=objective,
            status=Status(solution.status),
            guarantee=None if solution.guarantee is None else float(solution.guarantee),
            guarantee_in_mean=bool(solution.guarantee_in_mean) and solution.guarantee is not None,
            solver="",
            options={},
            seconds=0.0,
            rng=self.entropy,
            sample_size=task.sample.size,
            sample_rng=task.sample.rng,
            bound=solution.bound,
            lottery=solution.lottery,
            problem=self.problem,
            values=values,
        )

    def as_chosen(self, plan: Plan) -> Formulation:
        """The formulation with the user's integer variables as the plan has them."""
        formulation = formulate(self.problem)
        return formulation.with_choices(choices_in(formulation, plan.values))

    def scored(self, plan: Plan, checks: Table | None = None, deadline: Deadline = NEVER, **work: Any) -> Plan:
        """With its figures on fresh samples, if this run wants them.

        `checks` are verdicts reached already, and `work` has fields of the `Scorer`.
        """
        if not self.holdout:
            return plan if checks is None else replace(plan, checks=checks)
        formulation = self.as_chosen(plan)
        scorer = Scorer(
            formulation,
            self.samplers,
            method="exact" if plan.sample_size == "exact" else "auto",
            accuracy=default_accuracy(formulation),
            confidence=self.confidence,
            deadline=deadline,
            **work,
        )
        seeds = formulation.market.positions(plan)
        try:
            fresh = scorer.score(seeds, stream(self.entropy, Purpose.SCORE))
        except UnsupportedError as error:
            warn(f"The plan has no fresh revenue. {error}")
            return plan
        if checks is None:
            checks = fresh.checks
            warn_if_broken(checks)
        revenue = replace(fresh, checks=checks)
        return replace(plan, revenue=revenue, fresh_objective=fresh.objective, checks=checks)

    def bound(self, sample: Sample, gap: float = _DEFAULT_LP_GAP) -> Bound | None:
        """The LP bound, if the problem has one."""
        formulation = on_sample(formulate(self.problem), sample)
        seconds = math.inf if self.time_limit is None else self.time_limit
        try:
            return relax(formulation, sample, "auto", gap, seconds).bound
        except UnsupportedError:
            return None


def checked_time_limit(time_limit: float | None) -> float | None:
    return None if time_limit is None else amount(time_limit, "time_limit")


def _check_claims(formulation: Formulation, solution: Solution, objective: float, source: str) -> None:
    """Refuse a claim that is malformed, or that the plan itself disproves."""
    guarantee = unwrapped(solution.guarantee)
    if guarantee is not None and not (is_number(guarantee) and 0 <= guarantee <= 1):
        raise SolverError(f"{source} claims a guarantee of {guarantee!r}, which is not a number in [0, 1].")
    _check_type(solution.bound, Bound, source)
    _check_type(solution.lottery, Lottery, source)
    if solution.bound is None:
        return
    excess = formulation.sign * (objective - solution.bound.value)
    tolerance = _BOUND_TOLERANCE * max(abs(objective), formulation.objective_unit)
    if not excess <= tolerance:  # so written that NaN fails too
        raise SolverError(f"{source} claims a bound of {solution.bound.value}, but its plan has {objective}.")


def _check_type(claim: object, kind: type, source: str) -> None:
    if claim is not None and not isinstance(claim, kind):
        raise SolverError(f"{source} gave {claim!r:.80} in place of a {kind.__name__}.")


def warn_if_poor(plan: Plan, backend: Backend, could_move: bool | None) -> None:
    """For the back ends that are meant to find a good plan for any model."""
    if plan.status is Status.OPTIMAL or not backend.aims_at_truth or plan.problem is None:
        return
    is_empty = not any(plan.seeds.values())
    could_have_seeds = formulate(plan.problem).limits.most_seeds
    if is_empty and could_have_seeds and (plan.gap is None or plan.gap > _CLOSED_GAP):
        warn(
            "The plan is empty: nothing better was found, but it is not proved that nothing better exists. "
            "Allow more time, give a start, or loosen a constraint."
        )
    elif could_move is False and plan.gap is not None and plan.gap > _WIDE_GAP:
        warn(
            f"This plan may be poor: it is {plan.gap:.0%} short of its bound, and the search found almost no other "
            "plan that meets the constraints. Run solve(problem, 'search', time_limit=60), give a start that a greedy "
            "of your own has made, or leave fewer possible seeds with allow_only."
        )


def stop_if_interrupted(result: Plan | Bound | None) -> None:
    """A back end catches Ctrl-C in order to keep its plan. A loop over back ends must still end."""
    if result is not None and result.status == Status.INTERRUPTED:
        raise KeyboardInterrupt
