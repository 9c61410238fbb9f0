"""Per-campaign billing, guarantees and the general threshold model, on GrQc. Plans are scored by forward cascades."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pyomo.environ as pyo

import jobs
import multiad_opt as mo
from multiad_opt._problem.problem import market_of
from multiad_opt._sampling.simulate import simulate
from networks import Folder, network
from suite import Column, Figures, Suite, Trial

V = mo.variants
JUDGES_CASCADES = 300_000
GUARANTEED_USERS = 150
GUARANTEED_CHANCE = 0.9


def reaches_of(plan: mo.Plan, cascades: int = JUDGES_CASCADES) -> list[np.ndarray]:
    market = market_of(plan.problem)
    pairs = zip(market.spreads, market.positions(plan), strict=True)
    return [simulate(spread, seeds, cascades, np.random.SeedSequence(99))[0] for spread, seeds in pairs]


def costs_of(net: mo.Network) -> np.ndarray:
    return 1 + np.bincount(net.arcs[0], minlength=len(net.nodes)) / 10


RULES: dict[str, Callable[[mo.Network], list]] = {
    "None": lambda _: [],
    "Seed costs": lambda net: [V.seed_costs(costs_of(net), 60)],
    "Minimum reach": lambda _: [V.minimum_reach({"a": 180})],
    "Max-min": lambda _: [V.max_min_fairness()],
}


def billed_per_campaign(data: Folder, rule: str) -> mo.Problem:
    net = network(data, "GrQc")
    cascade = mo.IndependentCascade.weighted_cascade(net)
    terms = {"a": (1, 150), "b": (1.5, 240), "c": (2, 320)}
    advertisers = [mo.Advertiser(name, cascade, *own) for name, own in terms.items()]
    return mo.Problem(advertisers, max_seeds=20, constraints=RULES[rule](net), billing="per_campaign")


def solved(problem: mo.Problem, trial: Trial, **options: object) -> tuple[Figures, mo.Plan]:
    seconds, plan = jobs.timed(mo.solve, problem, rng=trial.rng, time_limit=trial.time_limit, repeats=1, **options)
    figures = {"seconds": seconds, "worlds": plan.sample_size, "seeds": sum(map(len, plan.seeds.values()))}
    figures["confirmed"] = all(row["verdict"] == "holds" for row in plan.checks)
    return figures | ({} if plan.gap is None else {"gap": plan.gap}), plan


def load_kernels(problem: mo.Problem) -> None:
    mo.solve(problem.replace(), size=2, rng=0, time_limit=0.3)


def per_campaign(rule: str, trial: Trial) -> Figures:
    """A plan that is called confirmed and truly breaks its row counts as 0."""
    problem = billed_per_campaign(trial.data, rule)
    load_kernels(problem)
    figures, plan = solved(problem, trial)
    reaches = reaches_of(plan)
    pairs = zip(problem.advertisers, reaches, strict=True)
    objective = sum(np.minimum(each.price * reach, each.budget).mean() for each, reach in pairs)
    if rule == "Max-min":
        objective = min(reach.mean() for reach in reaches)
    if rule == "Minimum reach" and figures["confirmed"] and reaches[0].mean() < 180:
        objective = 0
    return figures | {"objective": objective}


def on_so_many_worlds(count: int, solver: str, trial: Trial) -> Figures:
    problem = billed_per_campaign(trial.data, "None")
    load_kernels(problem)
    before = jobs.gigabytes("VmRSS")
    figures, plan = solved(problem, trial, solver=solver, size=count)
    return figures | {"objective": plan.revenue.value, "gigabytes": jobs.gigabytes("VmHWM") - before}


def fewest_seeds_for_a_guarantee(trial: Trial) -> Figures:
    def fewest_seeds(m: object) -> None:
        V.set_objective(m, "seeds", V.seed_total(m), sense=pyo.minimize)

    rules = [V.reach_guarantee(GUARANTEED_USERS, GUARANTEED_CHANCE), fewest_seeds]
    problem = jobs.like_advertisers(network(trial.data, "GrQc"), 1).replace(constraints=rules)
    load_kernels(billed_per_campaign(trial.data, "None"))
    figures, plan = solved(problem, trial)
    chance = (reaches_of(plan)[0] >= GUARANTEED_USERS).mean()
    return figures | {"chance": chance, "misses": figures["confirmed"] and chance < GUARANTEED_CHANCE}


def with_large_cascades(rule: str, trial: Trial) -> Figures:
    net = network(trial.data, "Slashdot")
    cascade = mo.IndependentCascade(net, 0.1)
    advertisers = [mo.Advertiser(name, cascade, budget=0.293 * len(net.nodes)) for name in "ab"]
    rules = [V.reach_guarantee({"a": 0.291 * len(net.nodes)})] if rule == "guarantee" else []
    load_kernels(billed_per_campaign(trial.data, "None"))
    figures, plan = solved(mo.Problem(advertisers, max_seeds=20, constraints=rules, billing="per_campaign"), trial)
    return figures | {"objective": plan.revenue.value, "gigabytes": jobs.gigabytes("VmHWM")}


def general_threshold(is_compiled: bool, trial: Trial) -> Figures:
    net = network(trial.data, "GrQc")
    compiled = mo.GeneralThreshold.of_share(net, np.sqrt)
    degrees = dict(zip(net.nodes, np.bincount(net.arcs[1], minlength=len(net.nodes)).clip(1).tolist(), strict=True))
    in_python = mo.GeneralThreshold(net, lambda node, active: (len(active) / degrees[node]) ** 0.5)
    load_kernels(jobs.problem([compiled], 1))
    figures, plan = solved(jobs.problem([compiled if is_compiled else in_python], 10), trial)
    return figures | {"reach": mo.evaluate(jobs.problem([compiled], 10), plan, size=30_000, rng=99).value}


SECONDS = [Column("Seconds", "seconds", ".1f"), Column("Longest", "seconds", ".1f", max)]
CONFIRMED = Column("Confirmed", "confirmed", ".0%")
GAP = Column("Gap", "gap", ".1%")
SIZES = {
    f"`{solver}`, {count:,} worlds": partial(on_so_many_worlds, count, solver)
    for solver in ("auto", "greedy", "local-search")
    for count in (1000, 10_000)
}
SIZES |= {f"Slashdot, p = 0.1, {rule}": partial(with_large_cascades, rule) for rule in ("no rule", "guarantee")}
SUITES = {
    "per-campaign": Suite(
        "Rule",
        {rule: partial(per_campaign, rule) for rule in RULES},
        [
            Column("True objective", "objective", ".1f"),
            Column("Least", "objective", ".1f", min),
            CONFIRMED,
            GAP,
            *SECONDS,
        ],
        runs=5,
    ),
    "worlds": Suite(
        "Problem",
        SIZES,
        [Column("Revenue", "objective", ",.1f"), GAP, SECONDS[0], Column("GB", "gigabytes")],
        is_isolated=True,
    ),
    "guarantee": Suite(
        "Guarantee",
        {"150 users in 90% of campaigns": fewest_seeds_for_a_guarantee},
        [
            Column("Most seeds", "seeds", ".0f", max),
            Column("Least true chance", "chance", ".3f", min),
            CONFIRMED,
            Column("Wrongly", "misses", ".0%"),
            *SECONDS,
        ],
        runs=20,
    ),
    "general-threshold": Suite(
        "Model",
        {"`of_share`": partial(general_threshold, True), "A function in Python": partial(general_threshold, False)},
        [
            Column("True reach", "reach", ",.0f", time_limit=10),
            Column("Least", "reach", ",.0f", min, 10),
            Column("Longest", "seconds", ".1f", max, 10),
        ],
        runs=3,
    ),
}
