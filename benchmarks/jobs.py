"""The jobs and timing that the benchmarks share. docs/benchmarks.md has the results."""

import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import multiad_opt as mo
from networks import Folder, network
from suite import Figures, Trial

TOP_STRENGTHS = {"Facebook": 0.4, "Advogato": 0.3, "DBLP": 0.4, "NetHEPT": 0.4}
"""The top of the range of node strengths, on the paper's networks."""
PAPER_NETWORKS = list(TOP_STRENGTHS)


def own_strengths(data: Folder, name: str, advertisers: int = 3, seeds: int = 100) -> mo.Problem:
    """By default the small job."""
    net = network(data, name)
    return problem([mo.IndependentCascade.node_product(net, TOP_STRENGTHS[name], j) for j in range(advertisers)], seeds)


def crowded(data: Folder, name: str) -> mo.Problem:
    """20 like advertisers. Their probabilities differ in the twelfth digit, so that each gets its own sample."""
    net = network(data, name)
    shared = mo.IndependentCascade.node_product(net, TOP_STRENGTHS[name], 0).probabilities
    return problem([mo.IndependentCascade(net, shared * (1 - j * 1e-12)) for j in range(20)], 200)


def own_cascades(net: mo.Network, advertisers: int, seeds: int) -> mo.Problem:
    """The weighted cascade, with each source's arcs scaled by a factor in [0.5, 1.5] for each advertiser."""
    base, sources = mo.IndependentCascade.weighted_cascade(net).probabilities, net.arcs[0]
    factors = np.random.default_rng(1).uniform(0.5, 1.5, (advertisers, len(net.nodes)))
    return problem([mo.IndependentCascade(net, np.minimum(base * own[sources], 1)) for own in factors], seeds)


def problem(diffusions: list[Any], seeds: int | None) -> mo.Problem:
    return mo.Problem([mo.Advertiser(f"ad{j}", each) for j, each in enumerate(diffusions)], max_seeds=seeds)


def timed(work: Callable[..., Any], *arguments: Any, repeats: int = 3, **keywords: Any) -> tuple[float, Any]:
    """The least of several times, which leaves compiling out, and the last result."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = work(*arguments, **keywords)
        times.append(time.perf_counter() - started)
    return min(times), result


def like_advertisers(net: mo.Network, count: int, seeds: int | None = None) -> mo.Problem:
    return problem([mo.IndependentCascade.weighted_cascade(net)] * count, seeds)


def gigabytes(field: str) -> float:
    """Of this process: "VmHWM" is its peak. Linux only."""
    return int(re.findall(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e9


def on_a_given_sample(problem: mo.Problem, sample: mo.Sample, greedy: float, trial: Trial) -> Figures:
    """`auto` beside the objective of a greedy. The gap is a share of the plan's objective."""
    settings = {"sample": sample, "rng": trial.rng, "time_limit": trial.time_limit, "holdout": False}
    seconds, plan = timed(mo.solve, problem, repeats=1, **settings)
    return {
        "greedy": greedy,
        "objective": plan.objective,
        "of greedy": plan.objective / greedy,
        "gap": abs(plan.bound.value / plan.objective - 1),
        "seconds": seconds,
    }
