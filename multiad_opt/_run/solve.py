"""Choose seeds."""

import time
from dataclasses import replace
from typing import Any

from multiad_opt._base.checks import fraction, unwrapped
from multiad_opt._base.errors import InputError
from multiad_opt._base.types import Rng, Size
from multiad_opt._estimate.certifier import Certifier
from multiad_opt._model.formulate import formulate
from multiad_opt._problem.problem import Problem
from multiad_opt._results.plan import Plan
from multiad_opt._sampling.sample import Sample
from multiad_opt.backend._registry import default_size, prepared

from .certify import solve_until_certified
from .run import Run


def solve(
    problem: Problem,
    solver: str = "auto",
    *,
    sample: Sample | None = None,
    size: Size | None = None,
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
    backend = prepared(problem, solver, options)
    if certify is None and confidence is not None:
        raise InputError("confidence belongs to certify: give both, or use evaluate(confidence=...).")
    run = Run.start(problem, sample, rng, time_limit, holdout)
    certifier = None
    if certify is not None:
        fraction(certify, "certify")
        certifier = Certifier(formulate(problem), run.samplers, run.entropy, 0.99 if confidence is None else confidence)
    drawn = run.sample(sample, size, accuracy, [backend])
    started = time.monotonic()
    plan = run.plan(drawn, solver, backend, options)
    settings = {"size": size, "accuracy": accuracy, "time_limit": run.time_limit}
    settings |= {"certify": certify, "confidence": confidence}
    if certifier is not None and certify is not None:
        may_grow = sample is None and size is None and default_size(problem, backend) is None
        plan = solve_until_certified(run, plan, drawn if may_grow else None, backend, certifier, certify, started)
    return replace(plan, settings={name: unwrapped(value) for name, value in settings.items() if value is not None})
