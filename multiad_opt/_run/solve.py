"""Choose seeds."""

import math
from dataclasses import replace
from typing import Any

from multiad_opt._base import clock
from multiad_opt._base.checks import fraction, unwrapped
from multiad_opt._base.clock import Deadline
from multiad_opt._base.errors import InputError
from multiad_opt._base.parallel import one_status_line
from multiad_opt._base.types import Rng, Size
from multiad_opt._estimate.certifier import Certifier
from multiad_opt._model.capability import BEYOND_PACKING, Capability
from multiad_opt._model.formulate import formulate
from multiad_opt._model.formulation import Formulation
from multiad_opt._problem.problem import Problem
from multiad_opt._results.plan import Plan
from multiad_opt._sampling.sample import Sample
from multiad_opt.backend._contract import Backend
from multiad_opt.backend._registry import default_size, load, options_of

from .certification import Certification
from .loop.goal import Goal
from .loop.growth import GrowingSample
from .loop.loop import Loop
from .loop.settings import SETTINGS
from .recorder import Callback, Recorder
from .run import Method, Run, checked_time_limit
from .sample import checked_accuracy, sample_for

_CERTIFY_CONFIDENCE = 0.99
"""The same default as that of `certify`."""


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
    callback: Callback | None = None,
    client: Any = None,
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
        Seconds for the whole call: sampling, search, bound and fresh scores. You get the best result so far.
    holdout : bool
        Whether to score each plan on fresh samples.
    certify : float, optional
        Sample on until the plan is proved to reach this share of the true optimum. See `plan.certificate`.
    confidence : float, optional
        For `certify` (0.99 by default), and for the constraints on reach (0.95).
    callback : function, optional
        It is called as the solve goes on, with an object that has `seconds`, `stage`, `sample_size`, `objective`,
        `bound` and `seeds`. If it returns True, the call ends as on Ctrl-C, with the best plan so far.
    client : distributed.Client, optional
        Draw and keep the RR sets on this Dask cluster.
    **options
        The back end's own options, such as `gap` or `start` for "auto".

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
    started = clock.now()
    deadline = Deadline(checked_time_limit(time_limit))
    options |= _meant_for_the_back_end(solver, callback=callback, client=client)
    callback = None if "callback" in options else callback
    client = None if "client" in options else client
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function of the progress, not {callback!r:.60}.")
    method = Method.for_problem(problem, solver, options)
    formulation = formulate(problem)
    recorder = Recorder(formulation, callback, started)
    run = Run.start(problem, sample, rng, time_limit, holdout, client)
    run = _with_confidence(run, confidence, is_certified=certify is not None)
    certification = None if certify is None else _certification(run, certify, confidence)

    is_our_sample = sample is None and size is None and not formulation.market.is_fixed
    holds_in_truth = is_our_sample and _can_confirm_rows(formulation, method.backend)
    goal = Goal(method, checked_accuracy(accuracy), holds_in_truth, certification)
    deadline = _after_the_users_part(deadline, run)
    with one_status_line():
        recorder.begin_stage("Sampling")
        if is_our_sample and _can_grow_its_sample(problem, method.backend, accuracy):
            plan = _on_a_growing_sample(run, goal, accuracy is None, deadline, recorder)
        else:
            for_drawing = deadline.share(SETTINGS.step_share)
            sample = sample_for(run, [method.backend], given=sample, size=size, accuracy=accuracy, deadline=for_drawing)
            plan = Loop(run, goal, sample, _after_the_users_part(deadline, run), recorder).plan()

    settings = _given(size=size, accuracy=accuracy, time_limit=run.time_limit, certify=certify, confidence=confidence)
    return replace(plan, settings=settings)


def _with_confidence(run: Run, confidence: float | None, is_certified: bool) -> Run:
    """The run's own confidence is that of the rows on reach. A certificate has another."""
    if confidence is None:
        return run
    if Capability.MODEL in formulate(run.problem).needs:
        return replace(run, confidence=fraction(confidence, "confidence"))
    if not is_certified:
        raise InputError("confidence belongs to certify and to constraints on reach. Or use evaluate(confidence=...).")
    return run


def _certification(run: Run, target: float, confidence: float | None) -> Certification:
    target = fraction(target, "certify")
    if confidence is None:
        confidence = _CERTIFY_CONFIDENCE
    certifier = Certifier(formulate(run.problem), run.samplers, run.entropy, confidence)
    return Certification(certifier, target)


def _after_the_users_part(deadline: Deadline, run: Run) -> Deadline:
    """A slow rule, or a large sample that the user asked for, must not take all of the time."""
    least_seconds = SETTINGS.least_share_after_rules * (run.time_limit or 0)
    if deadline.left() >= least_seconds:
        return deadline
    return Deadline(least_seconds)


def _can_confirm_rows(formulation: Formulation, backend: Backend) -> bool:
    """Whether the loop can confirm the model on fresh sets. A row on one sample's sets means nothing on others."""
    has_own_model = Capability.MODEL in formulation.needs
    return has_own_model and backend.aims_at_truth and not formulation.reads_sample


def _can_grow_its_sample(problem: Problem, backend: Backend, accuracy: float | None) -> bool:
    """Whether the loop can size the sample by quick plans for this very problem: the back end's own, or greedy's."""
    formulation = formulate(problem)
    has_own_size = default_size(problem, backend) is not None
    if formulation.reads_sample:
        return False
    if formulation.needed & BEYOND_PACKING:  # greedy cannot serve it
        return backend.aims_at_truth and not has_own_size
    return accuracy is not None or not has_own_size


def _on_a_growing_sample(
    run: Run, goal: Goal, is_default_accuracy: bool, deadline: Deadline, recorder: Recorder
) -> Plan:
    """A back end that cannot make a quick plan runs once, after greedy's plans have sized the sample."""
    most_work = SETTINGS.most_model_work if goal.holds_in_truth and is_default_accuracy else math.inf
    formulation = formulate(run.problem)
    sets = GrowingSample(formulation, run.samplers, run.entropy, deadline.left(), None, most_work, is_default_accuracy)
    if goal.method.backend.aims_at_truth or goal.method.name == "greedy":
        return Loop(run, goal, sets, deadline, recorder).plan()
    by_greedy = Goal(Method.for_problem(run.problem, "greedy", {}), goal.accuracy)
    draft = Loop(replace(run, holdout=False), by_greedy, sets, deadline.share(SETTINGS.step_share), recorder).plan()
    return Loop(run, goal, sets.sample, deadline, recorder, fallback=draft).plan()


def _meant_for_the_back_end(solver: str, **arguments: Any) -> dict[str, Any]:
    """A back end may have an option with one of these names."""
    return {name: value for name, value in arguments.items() if value is not None and name in options_of(load(solver))}


def _given(**arguments: Any) -> dict[str, Any]:
    """Those that are not None, as plain Python values."""
    return {name: unwrapped(value) for name, value in arguments.items() if value is not None}
