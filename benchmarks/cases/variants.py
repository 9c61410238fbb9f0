"""Models beyond packing on real networks: seven variants of the small job, maximal covering, and like advertisers."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pyomo.environ as pyo
from scipy.sparse import csr_matrix

import jobs
import multiad_opt as mo
from networks import Folder, network
from suite import Column, Figures, Suite, Trial

V = mo.variants


def seven_models(plain: mo.Problem, revenue: float) -> dict[str, mo.Problem]:
    """`revenue` is that of the plain problem's plan, which sets the levels."""
    first, second, _ = plain.names
    costs = np.random.default_rng(0).uniform(1, 5, len(plain.nodes))
    fifths = {
        number: [plain.nodes[v] for v in part] for number, part in enumerate(np.array_split(range(len(costs)), 5))
    }

    def joint_budget(m: pyo.ConcreteModel) -> None:
        m.joint = pyo.Constraint(expr=m.revenue[first] + m.revenue[second] <= 0.4 * revenue)

    def profit(m: pyo.ConcreteModel) -> None:
        m.total_revenue.expr -= V.seed_total(m, costs)

    shares = 0.15, 0.25, 0.35
    budgeted = plain.replace(
        advertisers=[
            replace(each, budget=share * revenue) for each, share in zip(plain.advertisers, shares, strict=True)
        ]
    )
    return {
        "Quota": plain.replace(constraints=[V.group_quota(fifths, at_least=15)]),
        "Minimum": plain.replace(constraints=[V.minimum_reach({first: 0.42 * revenue})]),
        "Max-min": plain.replace(constraints=[V.max_min_fairness()]),
        "Joint budget": plain.replace(constraints=[joint_budget]),
        "Profit": plain.replace(constraints=[profit]),
        "Overshoot": budgeted.replace(constraints=[V.overshoot_penalty(1)]),
        "Regret": budgeted.replace(constraints=[V.regret(0.1)]),
    }


@cache
def plain_job(data: Folder) -> tuple[mo.Problem, mo.Sample, float, float]:
    """With its sample, and the seconds and the revenue of `auto`."""
    net = network(data, "NetHEPT")
    plain = jobs.problem([mo.IndependentCascade.node_product(net, 0.4, 71 + j) for j in range(3)], 100)
    sample = mo.sample(plain, 50 * len(net.nodes), rng=0)
    seconds, plan = jobs.timed(mo.solve, plain, sample=sample, rng=0, holdout=False)
    return plain, sample, seconds, plan.objective


def variant(name: str, trial: Trial) -> Figures:
    plain, sample, plain_seconds, revenue = plain_job(trial.data)
    problem = plain if name == "Plain" else seven_models(plain, revenue)[name]
    seconds, plan = jobs.timed(mo.solve, problem, sample=sample, rng=trial.rng, holdout=False, repeats=1)
    return {"share": plan.objective / revenue, "gap": plan.gap, "seconds": seconds, "times": seconds / plain_seconds}


def covering(sites: int, published: int, trial: Trial) -> Figures:
    if trial.data is None:
        raise SystemExit("This compares with published values, so it needs their instance: give --data.")
    arrays = np.load(trial.data / "covering-new-york.npz")
    matrix = csr_matrix((np.ones(len(arrays["indices"])), arrays["indices"], arrays["indptr"]))
    problem = jobs.problem([mo.FixedSets(matrix, arrays["weight"])], sites)
    plan = mo.solve(problem, "search", time_limit=trial.time_limit, rng=trial.rng)
    return {"share": plan.objective / published}


def two_terms(m: pyo.ConcreteModel) -> None:
    first, second = m.NODES.at(1), m.NODES.at(2)
    m.apart = pyo.Constraint(expr=m.seed[first, "ad0"] + m.seed[second, "ad1"] <= 1)


def on_slashdot(solver: str, constraints: list, trial: Trial) -> Figures:
    problem = jobs.like_advertisers(network(trial.data, "Slashdot"), 20, 200).replace(constraints=constraints)
    seconds, plan = jobs.timed(mo.solve, problem, solver, size=1_000_000, rng=trial.rng, holdout=False, repeats=1)
    return {"seconds": seconds, "peak": jobs.gigabytes("VmHWM"), "revenue": plan.objective}


VARIANTS = "Plain", "Quota", "Minimum", "Max-min", "Joint budget", "Profit", "Overshoot", "Regret"
SUITES = {
    "variants": Suite(
        "Model",
        {name: partial(variant, name) for name in VARIANTS},
        [
            Column("Objective ÷ plain revenue", "share", ".4f"),
            Column("Gap to its bound", "gap", ".1%"),
            Column("Seconds", "seconds"),
            Column("× plain", "times", ".1f"),
        ],
        runs=3,
    ),
    "covering": Suite(
        "Sites",
        {"50": partial(covering, 50, 1_153_640), "80": partial(covering, 80, 1_481_434)},
        [Column("Share of the published value", "share", ".2%", time_limit=30)],
    ),
    "like-advertisers": Suite(
        "Back end",
        {
            "greedy": partial(on_slashdot, "greedy", []),
            "auto": partial(on_slashdot, "auto", []),
            "auto, with a row on two seeds": partial(on_slashdot, "auto", [two_terms]),
        },
        [Column("Revenue", "revenue", ",.0f"), Column("Seconds", "seconds", ".1f"), Column("Peak, GB", "peak")],
        is_isolated=True,
    ),
}
