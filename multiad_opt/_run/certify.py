"""Prove, with stated confidence, what share of the true optimum a plan earns."""

import time
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from multiad_opt._base.checks import whole_number
from multiad_opt._base.errors import InputError, UnsupportedError, warn
from multiad_opt._base.rng import entropy_of
from multiad_opt._base.types import Rng
from multiad_opt._estimate.certifier import Certifier
from multiad_opt._model.formulate import formulate
from multiad_opt._problem.problem import Problem, market_of
from multiad_opt._results.certificate import Certificate
from multiad_opt._results.plan import Plan, Seeds
from multiad_opt._sampling.sample import Sample
from multiad_opt._sampling.samplers import Samplers
from multiad_opt.backend._contract import Backend

from .run import Run
from .sample import draw

_SAMPLING_LOSS = 0.015
_DEFAULT_MEMORY = 5e8


def certify(
    problem: Problem,
    plan: Seeds,
    confidence: float = 0.99,
    *,
    size: int | None = None,
    rng: Rng = None,
    client: Any = None,
) -> Certificate:
    """Prove what share of the true optimum a plan truly reaches.

    Both bounds use new RR sets, so it does not matter how the plan was found.

    Parameters
    ----------
    problem : Problem
    plan : Plan or dict
        A plan, or `{advertiser: [nodes]}`.
    confidence : float
        The chance that the certificate is right.
    size : int, optional
        The number of RR sets for each advertiser. More sets prove a higher ratio.
    rng : int or Generator, optional
        The source of randomness. The same integer repeats the result.
    client : distributed.Client, optional
        Draw and keep the RR sets on this Dask cluster.

    Returns
    -------
    Certificate

    Raises
    ------
    InputError
        If the plan breaks a limit on seeds.
    UnsupportedError
        If there is no proof for part of the problem, or for one of the plan's rows. The message names it.

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> problem = mo.Problem([mo.Advertiser("shoes", mo.IndependentCascade(net, 0.5))], max_seeds=1)
    >>> mo.certify(problem, {"shoes": ["a"]}, rng=0).ratio > 0.9
    True
    """
    formulation, market = formulate(problem), market_of(problem)
    certifier = Certifier(formulation, Samplers(market, client), entropy_of(rng), confidence)
    seeds = market.positions(plan)
    if broken := formulation.broken_limit(seeds):
        raise InputError(f"These seeds break {broken}, so they cannot be certified.")
    if size is None:
        size = min(certifier.size_for(seeds, _SAMPLING_LOSS), int(_DEFAULT_MEMORY / certifier.bytes_per_set))
    return certifier.certify(plan, whole_number(size, "size", 1))


def solve_until_certified(
    run: Run, plan: Plan, sample: Sample | None, backend: Backend, certifier: Certifier, target: float, started: float
) -> Plan:
    """Certify on ever larger samples, and solve again on a larger one if `sample` is ours to grow."""
    deadline = started + (np.inf if run.time_limit is None else run.time_limit)
    certificate, status = None, None
    try:
        size = certifier.size_for(market_of(run.problem).positions(plan), max((1 - target) / 4, 0.02))
        for round_number in count(1):
            # The chances of being wrong, a half, a quarter and so on of what is allowed, add up to less than it.
            certificate = certifier.certify(plan, size, round_number, deadline - time.monotonic())
            endings = {
                "proved": certificate.ratio >= target,
                "interrupted": plan.status == "interrupted",
                "time_limit": time.monotonic() >= deadline,
                "lp_gap": _hope(certificate, plan.sample_revenue if sample else 0) < target,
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
    except UnsupportedError as error:  # the plan is worth keeping
        warn(f"The plan has no certificate: {error}")
        return plan
    except KeyboardInterrupt:
        plan, status = replace(plan, status="interrupted"), "interrupted"
    if certificate is not None and status is not None:
        plan = replace(plan, certificate=replace(certificate, target=target, status=status))
    if status != "proved":
        warn(f"{plan.certificate or 'Interrupted before the plan was certified'}.")
    return plan


def _hope(certificate: Certificate, best_possible: float) -> float:
    """About the most that larger samples could prove."""
    estimate, lp_bound = certificate.estimate, certificate.lp_bound
    if certificate.minimised:
        allowance = (certificate.upper - estimate + lp_bound - certificate.lower) / 2
        return (lp_bound + allowance) / estimate if estimate > 0 else 0.0
    allowance = (certificate.upper - lp_bound + estimate - certificate.lower) / 2
    return (max(estimate, best_possible) + allowance) / lp_bound if lp_bound > 0 else float(lp_bound == 0)
