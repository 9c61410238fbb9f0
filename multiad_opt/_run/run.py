"""Run a back end, trusting nothing that it returns."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from multiad_opt._base.checks import amount, instance_of, is_number, unwrapped
from multiad_opt._base.errors import InputError, SolverError, UnsupportedError, warn
from multiad_opt._base.rng import Purpose, entropy_of, stream
from multiad_opt._base.table import Table
from multiad_opt._base.types import Positions, Rng, Size
from multiad_opt._bounds.relax import relax
from multiad_opt._estimate.scorer import CONFIDENCE, Scorer, default_accuracy
from multiad_opt._model.formulate import formulate, on_sample
from multiad_opt._model.formulation import Formulation
from multiad_opt._model.values import choices_in, completed, own_values
from multiad_opt._problem.problem import Problem, market_of
from multiad_opt._results.bound import Bound
from multiad_opt._results.checks import warn_if_broken
from multiad_opt._results.lottery import Lottery
from multiad_opt._results.plan import Plan
from multiad_opt._sampling.sample import Sample, contents_of, parts_for
from multiad_opt._sampling.samplers import Samplers
from multiad_opt.backend._contract import STATUSES, Backend, Solution
from multiad_opt.backend._registry import default_size
from multiad_opt.backend._task import Task

from .sample import draw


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
    def start(cls, problem: Problem, sample: Sample | None, rng: Rng, time_limit: float | None, holdout: bool) -> "Run":
        """From a caller's arguments, checked."""
        instance_of(holdout, bool, "holdout")
        limit = None if time_limit is None else amount(time_limit, "time_limit")
        client = None if sample is None else contents_of(sample).client
        return cls(problem, Samplers(market_of(problem), client), entropy_of(rng), limit, holdout)

    def sample(
        self, given: Sample | None, size: Size | None, accuracy: float | None, backends: list[Backend]
    ) -> Sample:
        """The caller's sample, or one of the size asked for, or the smallest that a back end wants."""
        if given is not None:
            if size is not None or accuracy is not None:
                raise InputError("Give a sample, or a size or accuracy to draw one with, not both.")
            parts_for(market_of(self.problem), given)
            return given
        if size is None and accuracy is None:
            size = min(filter(None, (default_size(self.problem, backend) for backend in backends)), default=None)
        return draw(self.problem, size, self.entropy, self.samplers, accuracy)

    def plan(self, sample: Sample, name: str, backend: Backend, options: Mapping[str, Any]) -> Plan:
        """The back end's plan, checked and scored."""
        return self.scored(self.unscored_plan(sample, name, backend, options))

    def unscored_plan(
        self,
        sample: Sample,
        name: str,
        backend: Backend,
        options: Mapping[str, Any],
        tightened: Formulation | None = None,
    ) -> Plan:
        """With a `tightened` formulation, the back end works on that. The plan's figures are for the rows as stated."""
        generator = np.random.default_rng(stream(self.entropy, Purpose.BACKEND))
        task = Task(self.problem, sample, generator, self.time_limit, formulation=tightened)
        source, started = f"The back end {name!r}", time.perf_counter()
        solution = backend.solve(task)
        seconds = time.perf_counter() - started
        if not isinstance(solution, Solution) or solution.status not in STATUSES:
            raise SolverError(f"{source} must return a Solution with a status from {STATUSES}, not {solution!r:.200}.")
        seeds = task.checked(solution.seeds, source)
        self._check_claims(solution, task.objective(seeds, source), source)
        if tightened is not None:
            stated = formulate(self.problem).with_choices(completed(tightened, sample, seeds))
            task = Task(self.problem, sample, generator, formulation=stated)
        return replace(
            self.plan_of(task, solution, seeds),
            solver=name,
            seconds=seconds,
            options={key: unwrapped(value) for key, value in options.items()},
        )

    def plan_of(self, task: Task, solution: Solution, seeds: Positions) -> Plan:
        formulation, objective = task.formulation, task.objective(seeds)
        values = {}
        if formulation.own_columns.start < formulation.own_columns.stop or formulation.has_expressions:
            x = completed(formulation, task.sample, seeds)
            values = own_values(formulation, task.sample, seeds, x)
            task = Task(self.problem, task.sample, task.rng, formulation=formulation.with_choices(x))
        return Plan(
            seeds=task.labels(seeds),
            revenue=None,
            sample_revenue=objective if formulation.maximises_revenue else task.revenue(seeds),
            objective=objective,
            status=solution.status,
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

    def scored(self, plan: Plan, checks: Table | None = None) -> Plan:
        """With its figures on fresh samples, if this run wants them. `checks` are verdicts reached already."""
        if not self.holdout:
            return plan if checks is None else replace(plan, checks=checks)
        formulation = self.as_chosen(plan)
        method = "exact" if plan.sample_size == "exact" else "auto"
        scorer = Scorer(
            formulation, self.samplers, method, accuracy=default_accuracy(formulation), confidence=self.confidence
        )
        try:
            fresh = scorer.score(formulation.market.positions(plan), stream(self.entropy, Purpose.SCORE))
        except UnsupportedError as error:
            warn(f"The plan has no fresh revenue. {error}")
            return plan
        if checks is None:
            warn_if_broken(checks := fresh.checks)
        return replace(plan, revenue=replace(fresh, checks=checks), fresh_objective=fresh.objective, checks=checks)

    def bound(self, sample: Sample, gap: float = 1e-3) -> Bound | None:
        """The LP bound, if the problem has one."""
        formulation = on_sample(formulate(self.problem), sample)
        try:
            return relax(
                formulation, sample, "auto", gap, math.inf if self.time_limit is None else self.time_limit
            ).bound
        except UnsupportedError:
            return None

    def _check_claims(self, solution: Solution, objective: float, source: str) -> None:
        guarantee = unwrapped(solution.guarantee)
        if guarantee is not None and not (is_number(guarantee) and 0 <= guarantee <= 1):
            raise SolverError(f"{source} claims a guarantee of {guarantee!r}, which is not a number in [0, 1].")
        for given, kind in (solution.bound, Bound), (solution.lottery, Lottery):
            if given is not None and not isinstance(given, kind):
                raise SolverError(f"{source} gave {given!r:.80} in place of a {kind.__name__}.")
        formulation = formulate(self.problem)
        noise = 1e-6 * max(abs(objective), formulation.objective_unit)
        if solution.bound and not formulation.sign * (objective - solution.bound.value) <= noise:
            raise SolverError(f"{source} claims a bound of {solution.bound.value}, but its plan has {objective}.")


def stop_if_interrupted(result: Plan | Bound | None) -> None:
    """A back end catches Ctrl-C in order to keep its plan. A loop over back ends must still end."""
    if result is not None and result.status == "interrupted":
        raise KeyboardInterrupt
