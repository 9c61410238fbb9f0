"""Run a back end, trusting nothing that it returns."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import count
from typing import Any, Literal

import numpy as np

from ._bounds import Bound
from ._certify import Certifier
from ._checks import amount, fraction, instance_of, is_number, unwrapped
from ._errors import InputError, SolverError, UnsupportedError, warn
from ._evaluate import Evaluation, Scorer
from ._lottery import Lottery
from ._plan import Plan
from ._problem import Problem
from ._registry import default_size, prepared
from ._rng import Purpose, entropy_of, stream
from ._sample import Sample, check_sample
from ._sample_size import draw
from ._sampling.samplers import Samplers
from ._task import STATUSES, Backend, Solution, Task
from ._types import Positions, Rng


def solve(
    problem: Problem,
    solver: str = "auto",
    *,
    sample: Sample | None = None,
    size: int | Literal["exact"] | None = None,
    accuracy: float | None = None,
    rng: Rng = None,
    time_limit: float | None = None,
    holdout: bool = True,
    certify: float | None = None,
    confidence: float | None = None,
    **options: Any,
) -> Plan:
    """Choose seeds with a back end. Other keywords are that back end's options.

    Without `sample`, one is drawn with `size` or `accuracy`, or else as suits the back end. `time_limit` is
    in seconds from when the sample is ready. `holdout` scores the plan on fresh samples. `certify=0.95` samples
    on until, with `confidence` (0.99), the plan is proved to earn that share of the true optimum.
    """
    instance_of(problem, Problem, "problem")
    backend = prepared(problem, solver, options)
    if certify is None and confidence is not None:
        raise InputError("confidence belongs to certify: give both, or use evaluate(confidence=...).")
    run = Run.start(problem, sample, rng, time_limit, holdout)
    certifier = None
    if certify is not None:
        fraction(certify, "certify")
        certifier = Certifier(problem, run.samplers, run.entropy, 0.99 if confidence is None else confidence)
    drawn = run.sample(sample, size, accuracy, [backend])
    started = time.monotonic()
    plan = run.plan(drawn, solver, backend, options)
    settings = {"size": size, "accuracy": accuracy, "time_limit": run.time_limit}
    settings |= {"certify": certify, "confidence": confidence}
    if certifier is not None and certify is not None:
        may_grow = sample is None and size is None and default_size(problem, backend) is None
        plan = _certified(run, plan, drawn if may_grow else None, backend, certifier, certify, started)
    return replace(plan, settings={name: unwrapped(value) for name, value in settings.items() if value is not None})


@dataclass(frozen=True)
class Run:
    """What the plans of one call share."""

    problem: Problem
    samplers: Samplers
    entropy: int
    time_limit: float | None
    holdout: bool

    @classmethod
    def start(cls, problem: Problem, sample: Sample | None, rng: Rng, time_limit: float | None, holdout: bool) -> "Run":
        """From a caller's arguments, checked."""
        instance_of(holdout, bool, "holdout")
        limit = None if time_limit is None else amount(time_limit, "time_limit")
        return cls(problem, Samplers(problem, getattr(sample, "_client", None)), entropy_of(rng), limit, holdout)

    def sample(self, given: Sample | None, size: Any, accuracy: float | None, backends: list[Backend]) -> Sample:
        """The caller's sample, or one of the size asked for, or the smallest that a back end wants."""
        if given is not None:
            if size is not None or accuracy is not None:
                raise InputError("Give a sample, or a size or accuracy to draw one with, not both.")
            return check_sample(self.problem, given)
        if size is None and accuracy is None:
            size = min(filter(None, (default_size(self.problem, backend) for backend in backends)), default=None)
        return draw(self.problem, size, self.entropy, self.samplers, accuracy)

    def plan(self, sample: Sample, name: str, backend: Backend, options: Mapping[str, Any]) -> Plan:
        generator = np.random.default_rng(stream(self.entropy, Purpose.BACKEND))
        task, source = Task(self.problem, sample, generator, self.time_limit), f"The back end {name!r}"
        started = time.perf_counter()
        solution = backend.solve(task)
        seconds = time.perf_counter() - started
        if not isinstance(solution, Solution) or solution.status not in STATUSES:
            raise SolverError(f"{source} must return a Solution with a status from {STATUSES}, not {solution!r:.200}.")
        seeds = task._checked(solution.seeds, source)
        objective = task._objective(seeds, source)
        self._check_claims(solution, objective, source)
        return Plan(
            seeds=self.problem._labels(seeds),
            revenue=self._score(sample, seeds) if self.holdout else None,
            sample_revenue=objective if self.problem._rules.maximises_revenue else task.revenue(seeds),
            objective=objective,
            status=solution.status,
            guarantee=None if solution.guarantee is None else float(solution.guarantee),
            guarantee_in_mean=bool(solution.guarantee_in_mean) and solution.guarantee is not None,
            solver=name,
            options={option: unwrapped(value) for option, value in options.items()},
            seconds=seconds,
            rng=self.entropy,
            sample_size=sample.size,
            sample_rng=sample.rng,
            bound=solution.bound,
            lottery=solution.lottery,
            problem=self.problem,
        )

    def _check_claims(self, solution: Solution, objective: float, source: str) -> None:
        guarantee = unwrapped(solution.guarantee)
        if guarantee is not None and not (is_number(guarantee) and 0 <= guarantee <= 1):
            raise SolverError(f"{source} claims a guarantee of {guarantee!r}, which is not a number in [0, 1].")
        for given, kind in (solution.bound, Bound), (solution.lottery, Lottery):
            if given is not None and not isinstance(given, kind):
                raise SolverError(f"{source} gave {given!r:.80} in place of a {kind.__name__}.")
        rules = self.problem._rules
        noise = 1e-6 * max(abs(objective), rules.objective_unit(self.problem))
        if solution.bound and not rules.sign * (objective - solution.bound.value) <= noise:
            raise SolverError(f"{source} claims a bound of {solution.bound.value}, but its plan has {objective}.")

    def _score(self, sample: Sample, seeds: Positions) -> Evaluation | None:
        scorer = Scorer(self.problem, self.samplers, "exact" if sample.size == "exact" else "auto")
        try:
            return scorer.score(seeds, stream(self.entropy, Purpose.SCORE))
        except UnsupportedError as error:
            warn(f"The plan has no fresh revenue. {error}")
            return None


def _certified(
    run: Run, plan: Plan, sample: Sample | None, backend: Backend, certifier: Certifier, target: float, started: float
) -> Plan:
    """Certify on ever larger samples, and solve again on a larger one if `sample` is ours to grow."""
    deadline = started + (np.inf if run.time_limit is None else run.time_limit)
    certificate, status = None, None
    try:
        size = certifier.size_for(run.problem._positions(plan), max((1 - target) / 4, 0.02))
        for round_number in count(1):
            # The chances of being wrong, a half, a quarter and so on of what is allowed, add up to less than it.
            seeds, time_left = run.problem._positions(plan), deadline - time.monotonic()
            certificate = certifier.certify(seeds, size, round_number, time_left)
            endings = {
                "proved": certificate.ratio >= target,
                "interrupted": plan.status == "interrupted",
                "time_limit": time.monotonic() >= deadline,
                "lp_gap": certificate._hope(plan.sample_revenue if sample else 0) < target,
                "memory_limit": size >= certifier.largest_size,
            }
            if status := next((name for name, reached in endings.items() if reached), None):
                break
            size = min(4 * size, certifier.largest_size)
            if sample is not None and isinstance(sample.size, int) and sample.size < size:
                sample = draw(run.problem, min(size, 4 * sample.size), run.entropy, run.samplers)
                later = replace(run, time_limit=run.time_limit and max(deadline - time.monotonic(), 0))
                again = later.plan(sample, plan.solver, backend, plan.options)
                if again.status == "interrupted":
                    raise KeyboardInterrupt
                if again.status != "time_limit":
                    plan, certificate = again, None
    except KeyboardInterrupt:
        plan, status = replace(plan, status="interrupted"), "interrupted"
    if certificate is not None and status is not None:
        plan = replace(plan, certificate=replace(certificate, target=target, status=status))
    if status != "proved":
        warn(f"{plan.certificate or 'Interrupted before the plan was certified'}.")
    return plan
