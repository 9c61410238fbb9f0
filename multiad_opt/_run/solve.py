"""Choose seeds."""

import time
from dataclasses import replace
from typing import Any

from multiad_opt._base.checks import fraction, unwrapped
from multiad_opt._base.errors import InputError
from multiad_opt._base.types import Rng, Size
from multiad_opt._estimate.certifier import Certifier
from multiad_opt._model.capability import Capability
from multiad_opt._model.formulate import formulate
from multiad_opt._problem.problem import Problem
from multiad_opt._results.plan import Plan
from multiad_opt._sampling.sample import Sample
from multiad_opt.backend._registry import default_size, prepared

from .certify import solve_until_certified
from .run import Run
from .sample import SAMPLE_ACCURACY
from .truth import Pursuit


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
    """Choose the seeds for each advertiser.

    Parameters
    ----------
    problem : Problem
    solver : str
        The back end. "auto" serves every linear model; `backends()` lists the others.
    sample : Sample, optional
        Work on this sample, and do not draw one.
    size : int or "exact", optional
        The size of the sample to draw; see `sample`.
    accuracy : float, optional
        Grow the sample until the plan's figures on it and on fresh sets agree within this share. The default is 0.02.
    rng : int or Generator, optional
        The source of randomness. The same integer repeats the result.
    time_limit : float, optional
        Seconds from when the sample is ready. At the limit you get the best result so far.
    holdout : bool
        Whether to score each plan on fresh samples.
    certify : float, optional
        Sample on until the plan is proved to reach this share of the true optimum. See `plan.certificate`.
    confidence : float, optional
        For `certify` (0.99 by default), and for the rows that depend on reach (0.95).
    **options
        The back end's own options, such as `start` for "ilp".

    Returns
    -------
    Plan
        Print it for a summary. Report its `revenue` or `fresh_objective`, and read its `checks`.

    Raises
    ------
    InputError
        If an argument cannot be used.
    UnsupportedError
        If the back end cannot honour part of the problem. The message names one that can.
    InfeasibleError
        If no plan meets the constraints.
    SolverError
        If no plan was found, though one may exist.

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> problem = mo.Problem([mo.Advertiser("shoes", mo.IndependentCascade(net, 0.5))], max_seeds=1)
    >>> mo.solve(problem, rng=0).seeds
    {'shoes': ['a']}
    """
    backend = prepared(problem, solver, options)
    formulation, run = formulate(problem), Run.start(problem, sample, rng, time_limit, holdout)
    has_own_model = Capability.MODEL in formulation.needs
    if confidence is not None:
        if certify is None and not has_own_model:
            raise InputError("confidence belongs to certify and to rows on reach. Or use evaluate(confidence=...).")
        run = replace(run, confidence=fraction(confidence, "confidence")) if has_own_model else run
    certifier = None
    if certify is not None:
        fraction(certify, "certify")
        certifier = Certifier(formulation, run.samplers, run.entropy, 0.99 if confidence is None else confidence)
    if (
        has_own_model
        and backend.aims_at_truth
        and sample is None
        and size is None
        and not (formulation.market.is_fixed or formulation.reads_sample)
    ):
        pursuit = Pursuit(
            run, solver, backend, options, SAMPLE_ACCURACY if accuracy is None else fraction(accuracy, "accuracy")
        )
        pursuit.least_margin = 0.0 if certify is None else min((1 - certify) / 5, 0.01)
        started, drawn, plan = time.monotonic(), None, pursuit.plan()
    else:
        drawn = run.sample(sample, size, accuracy, [backend])
        started, plan = time.monotonic(), run.plan(drawn, solver, backend, options)
    settings = {"size": size, "accuracy": accuracy, "time_limit": run.time_limit}
    settings |= {"certify": certify, "confidence": confidence}
    if certifier is not None and certify is not None:
        may_grow = not has_own_model and sample is None and size is None and default_size(problem, backend) is None
        plan = solve_until_certified(run, plan, drawn if may_grow else None, backend, certifier, certify, started)
    return replace(plan, settings={name: unwrapped(value) for name, value in settings.items() if value is not None})
