"""Time and memory as the problem grows: tenfold steps, a million nodes, and a Dask cluster. Linux only."""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

import jobs
import multiad_opt as mo
from jobs import gigabytes
from networks import random_graph
from peers import Subsim
from suite import Column, Figures, Suite, Trial

BASE = {"nodes": 50_000, "arcs": 500_000, "size": 500_000, "advertisers": 2}
SUBSIM_SETS = 241_664  # as many as it draws on the large graph, for 50 seeds and ε = 0.1
STEPS = {"arcs and nodes": ("nodes", "arcs"), "sets": ("size",), "advertisers": ("advertisers",)}


def reset_peak() -> float:
    Path("/proc/self/clear_refs").write_text("5")
    return gigabytes("VmRSS")


def plan_and_bound(problem: mo.Problem, size: int, client: Any = None) -> dict[str, Any]:
    sample = mo.sample(problem, size, rng=0, client=client)
    plan = mo.solve(problem, "greedy", sample=sample, holdout=False)
    bound = mo.upper_bound(problem, sample, "first-order", gap=0.01)
    assert bound.status == "optimal"
    return {"sample, GB": sample.nbytes / 1e9, "of bound": plan.sample_revenue / bound.value, "plan": plan}


def measure(
    nodes: int, arcs: int, size: int, advertisers: int, on_cluster: bool = False, seeds: int = 20
) -> dict[str, Any]:
    """Runs in a process of its own, so that the peak is this job's."""
    client = None
    if on_cluster:
        from distributed import Client

        client = Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    plan_and_bound(jobs.own_cascades(random_graph(2000, 20_000), 2, 5), 20_000, client)  # loads the kernels
    net = random_graph(nodes, arcs)
    before = reset_peak()
    problem = jobs.own_cascades(net, advertisers, seeds)
    seconds, result = jobs.timed(plan_and_bound, problem, size, client, repeats=1)
    plan, peak = result.pop("plan"), gigabytes("VmHWM")
    result["fresh / own"] = mo.evaluate(problem, plan, rng=0, client=client).value / plan.sample_revenue
    if client:
        peak = gigabytes("VmHWM")
        client.shutdown()
    return {"seconds": seconds, "peak, GB": peak, "added, GB": peak - before} | result


def isolated(**job: Any) -> Figures:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(measure, **job).result()


def tenfold(keys: tuple[str, ...], _: Trial) -> Figures:
    base = isolated(**BASE)
    result = isolated(**BASE | {key: 10 * BASE[key] for key in keys})
    return {"time": result["seconds"] / base["seconds"], "memory": result["added, GB"] / base["added, GB"]}


def large(trial: Trial) -> Figures:
    figures = isolated(nodes=1_630_000, arcs=30_600_000, size=SUBSIM_SETS, advertisers=20, seeds=200)
    if "subsim" in trial.peers:
        with tempfile.TemporaryDirectory() as folder:
            subsim = Subsim(trial.peers["subsim"], random_graph(), Path(folder))
            figures["SUBSIM"] = sum(subsim.maximise(50, 0.1)["algorithm"] for _ in range(20))
    return figures


def large_with_rules(_: Trial) -> Figures:
    """`auto` with seed costs and a minimum reach that both bind."""
    net = random_graph()
    problem = jobs.own_cascades(net, 20, 200)
    costs = np.random.default_rng(0).uniform(1, 5, len(net.nodes))
    revenue = mo.solve(problem, "greedy", size=SUBSIM_SETS, rng=0, holdout=False).objective
    reset_peak()
    rules = [mo.variants.seed_costs(costs, 450), mo.variants.minimum_reach({"ad0": 0.08 * revenue})]
    settings = {"size": SUBSIM_SETS, "rng": 0, "holdout": False}
    seconds, plan = jobs.timed(mo.solve, problem.replace(constraints=rules), repeats=1, **settings)
    return {"seconds": seconds, "peak, GB": gigabytes("VmHWM"), "of bound": 1 - plan.gap}


def large_sample(on_cluster: bool, _: Trial) -> Figures:
    return isolated(**BASE | {"size": 12_000_000}, on_cluster=on_cluster)


COST = [Column("Seconds", "seconds", ".0f"), Column("Peak, GB", "peak, GB")]
SUITES = {
    "large": Suite(
        "Job",
        {"Plain": large, "With seed costs and a minimum reach": large_with_rules},
        [
            *COST,
            Column("Share of the bound", "of bound", ".0%"),
            Column("Fresh revenue ÷ the sample's", "fresh / own", ".1%"),
            Column("Seconds for 20 × SUBSIM", "SUBSIM", ".0f"),
        ],
        is_isolated=True,
    ),
    "tenfold": Suite(
        "Ten times the",
        {name: partial(tenfold, keys) for name, keys in STEPS.items()},
        [Column("Time, ×", "time", ".1f"), Column("Memory, ×", "memory", ".1f")],
    ),
    "cluster": Suite(
        "Where", {"One process": partial(large_sample, False), "Two Dask workers": partial(large_sample, True)}, COST
    ),
}
