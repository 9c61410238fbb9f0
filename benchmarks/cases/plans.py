"""The speed of greedy and local search, and the quality of the default plan."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import jobs
import multiad_opt as mo
from networks import network
from peers import authors_greedy
from suite import Column, Figures, Suite, Trial


def greedy_on_10n(problem: mo.Problem, rng: int = 0) -> mo.Plan:
    return mo.solve(problem, "greedy", size=10 * len(problem.nodes), rng=rng, holdout=False)


def beside_the_authors(trial: Trial) -> Figures:
    problem = jobs.own_strengths(trial.data, "NetHEPT", advertisers=20, seeds=200)
    figures = {"ours": jobs.timed(greedy_on_10n, problem)[0]}
    if "authors" not in trial.peers:
        return figures
    with tempfile.TemporaryDirectory() as folder:

        def read_and_solve() -> None:
            net = mo.read_network(folder)
            greedy_on_10n(jobs.problem([mo.IndependentCascade(net, f"prob{j}") for j in range(20)], 200))

        figures["authors"] = authors_greedy(trial.peers["authors"], problem, Path(folder))[0]
        return figures | {"with reading": jobs.timed(read_and_solve)[0]}


def with_seed_costs(trial: Trial) -> Figures:
    plain = jobs.own_strengths(trial.data, "NetHEPT")
    costs = 1 + np.bincount(plain.network.arcs[0], minlength=len(plain.nodes)) / 10
    rule = mo.variants.seed_costs(costs, 250)
    without = jobs.timed(mo.solve, plain, "greedy", rng=0)[0]
    seconds = jobs.timed(lambda: mo.solve(plain.replace(constraints=[rule]), "greedy", rng=0))[0]
    return {"seconds": seconds, "times": seconds / without}


def with_no_seed_limit(name: str, trial: Trial) -> Figures:
    problem = jobs.like_advertisers(network(trial.data, name), 10)
    sample = mo.sample(problem, 100 * len(problem.nodes), trial.rng)
    return {"seconds": jobs.timed(mo.solve, problem, "greedy", sample=sample, holdout=False, repeats=1)[0]}


def small_job(name: str, trial: Trial) -> Figures:
    problem = jobs.own_strengths(trial.data, name)
    revenue = partial(mo.evaluate, problem, method="simulation", size=100_000, rng=0)
    seconds, plan = jobs.timed(mo.solve, problem, rng=trial.rng, repeats=1)
    true_revenue = revenue(plan).value
    figures = {"revenue": true_revenue, "seconds": seconds}
    figures["lead"] = true_revenue / revenue(greedy_on_10n(problem, trial.rng)).value - 1
    if trial.rng == 0:
        figures["certify"], certificate = jobs.timed(mo.certify, problem, plan, 0.99, rng=0, repeats=1)
        figures["ratio"] = certificate.ratio
        sample = mo.sample(problem, rng=0)
        figures["local search"] = jobs.timed(
            mo.solve, problem, "local-search", sample=sample, holdout=False, repeats=1
        )[0]
    return figures


SUITES = {
    "authors": Suite(
        "Network",
        {"NetHEPT": beside_the_authors},
        [Column("Ours", "ours"), Column("With reading the files", "with reading"), Column("The authors'", "authors")],
    ),
    "greedy": Suite(
        "Job",
        {
            "Small, on NetHEPT, with seed costs": with_seed_costs,
            "No seed limit, on GrQc": partial(with_no_seed_limit, "GrQc"),
            "No seed limit, on LastFM Asia": partial(with_no_seed_limit, "LastFM Asia"),
        },
        [Column("Seconds", "seconds"), Column("× without the rule", "times", ".1f")],
    ),
    "small-job": Suite(
        "Network",
        {name: partial(small_job, name) for name in jobs.PAPER_NETWORKS},
        [
            Column("True revenue", "revenue", ",.1f"),
            Column("Over greedy on 10n sets", "lead", ".1%"),
            Column("Seconds for `solve`", "seconds", ".1f"),
            Column("Ratio certified at 99%", "ratio", ".3f"),
            Column("Seconds for `certify`", "certify", ".1f"),
            Column("Seconds for local search", "local search"),
        ],
        runs=5,
    ),
}
