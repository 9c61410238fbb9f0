"""The whole of `mo.solve(problem)`. Plans are scored again by forward cascades."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import networkx as nx
import numpy as np
import pyomo.environ as pyo

import jobs
import multiad_opt as mo
from multiad_opt._problem.problem import market_of
from multiad_opt._sampling.simulate import simulate
from networks import Folder, network
from suite import Column, Figures, Suite, Trial

V = mo.variants
PRICES_AND_BUDGETS = {"first": (1, 300), "second": (1.5, 600), "third": (2, 1000)}

Seeds = dict[str, tuple]


class Truth(NamedTuple):
    objective: float
    rows_hold: bool = True


class Job(NamedTuple):
    problem: mo.Problem
    truth: Callable[[Seeds], Truth] | None = None
    """Without it, the plan's own fresh objective is taken."""


def simulated(problem: mo.Problem, seeds: Seeds, cascades: int) -> tuple[float, list[float]]:
    """The revenue, and each advertiser's reach."""
    lists = {name: list(nodes) for name, nodes in seeds.items()}
    result = mo.evaluate(problem.replace(constraints=[]), lists, "simulation", size=cascades, rng=99)
    return result.value, [each.reach.value for each in result.advertisers.values()]


def with_a_row(plain: mo.Problem, rows: Callable, cascades: int) -> Job:
    """`rows` takes the advertisers' reaches, as Pyomo's variables or as numbers, and gives inequalities."""

    def rule(m: pyo.ConcreteModel) -> None:
        V.add_rows(m, "keep_up", dict(enumerate(rows(*m.reach.values()))))

    def truth(seeds: Seeds) -> Truth:
        revenue, reaches = simulated(plain, seeds, cascades)
        return Truth(revenue, all(rows(*reaches)))

    return Job(plain.replace(constraints=[rule]), truth)


def readme(_: Folder) -> Job:
    cascade = mo.IndependentCascade(mo.Network.from_networkx(nx.les_miserables_graph()), 0.05)
    ads = [mo.Advertiser("shoes", cascade, price=2.0, budget=15), mo.Advertiser("games", cascade)]
    return with_a_row(mo.Problem(ads, max_seeds=6), lambda shoes, games: [games >= 1.5 * shoes], 2_000_000)


def ratio(data: Folder) -> Job:
    net = network(data, "Facebook")
    strong = mo.Advertiser("a", mo.IndependentCascade.weighted_cascade(net), price=2)
    weak = mo.Advertiser("b", mo.IndependentCascade(net, 0.02))
    return with_a_row(mo.Problem([strong, weak], max_seeds=60), lambda a, b: [b >= 0.1 * a], 100_000)


def band(data: Folder) -> Job:
    cascade = mo.IndependentCascade.weighted_cascade(network(data, "GrQc"))
    ads = [mo.Advertiser("a", cascade), mo.Advertiser("b", cascade, price=1.5)]
    return with_a_row(mo.Problem(ads, max_seeds=20), lambda a, b: [a - b <= 5, a - b >= -5], 60_000)


def fairness(plain: mo.Problem, attribute: str, cascades: int) -> Job:
    """`evaluate` would simulate each group on its own, which takes far longer."""
    market = market_of(plain)
    groups = [list(map(plain.network.position, nodes)) for nodes in plain.network.groups(attribute).values()]

    def truth(seeds: Seeds) -> Truth:
        pairs = zip(market.spreads, market.positions(seeds), strict=True)
        chances = [simulate(spread, own, cascades, np.random.SeedSequence(99))[1] for spread, own in pairs]
        return Truth(min(float(own[group].mean()) for own in chances for group in groups))

    return Job(plain.replace(constraints=[V.group_fairness(attribute)]), truth)


def karate_club(advertisers: int, seeds: int) -> mo.Problem:
    cascade = mo.IndependentCascade(mo.Network.from_networkx(nx.karate_club_graph()), 0.1)
    return jobs.problem([cascade] * advertisers, seeds)


def antelope_valley(data: Folder, attribute: str = "region") -> Job:
    net = network(data, "Antelope Valley")
    cascade = mo.IndependentCascade(net, 1 / np.bincount(np.concatenate(net.arcs))[net.arcs[1]])
    return fairness(jobs.problem([cascade], 25), attribute, 400_000)


def max_min(data: Folder) -> Job:
    net = network(data, "NetHEPT")
    plain = jobs.problem([mo.IndependentCascade.node_product(net, 0.4, 71 + j) for j in range(3)], 100)
    problem = plain.replace(constraints=[V.max_min_fairness()])
    return Job(problem, lambda seeds: Truth(min(simulated(plain, seeds, 30_000)[1])))


def with_budgets(data: Folder) -> mo.Problem:
    cascade = mo.IndependentCascade(network(data, "NetHEPT with probabilities"), "probability")
    return mo.Problem([mo.Advertiser(name, cascade, *terms) for name, terms in PRICES_AND_BUDGETS.items()])


def incentives(data: Folder) -> Job:
    plain = with_budgets(data)
    matrix, weights = mo.sample(plain, 5_000_000, rng=98).rr_sets("first")
    costs = 0.2 * (weights @ matrix)
    prices, budgets = np.transpose(list(PRICES_AND_BUDGETS.values()))

    def truth(seeds: Seeds) -> Truth:
        revenue, reaches = simulated(plain, seeds, 50_000)
        fees = [costs[list(map(plain.network.position, nodes))].sum() for nodes in seeds.values()]
        return Truth(revenue, bool((prices * reaches + fees <= budgets).all()))

    return Job(plain.replace(constraints=[V.incentives(costs)]), truth)


def regret(data: Folder) -> Job:
    plain = with_budgets(data)
    prices, budgets = np.transpose(list(PRICES_AND_BUDGETS.values()))

    def truth(seeds: Seeds) -> Truth:
        return Truth(np.abs(prices * simulated(plain, seeds, 200_000)[1] - budgets).sum())

    return Job(plain.replace(constraints=[V.regret(0)]), truth)


def without_rules(problem: mo.Problem) -> Job:
    return Job(problem, lambda seeds: Truth(simulated(problem, seeds, 500)[0]))


def many_advertisers(data: Folder) -> Job:
    cascade = mo.IndependentCascade.weighted_cascade(network(data, "GrQc"))
    prices = np.random.default_rng(0).uniform(1, 3, 1000)
    ads = [mo.Advertiser(f"ad{j}", cascade, price, budget=30) for j, price in enumerate(prices)]
    return Job(mo.Problem(ads, max_seeds=1000))


def many_groups(data: Folder) -> Job:
    plain = jobs.like_advertisers(network(data, "GrQc"), 1, 50)
    groups = {number: list(plain.nodes[number::2000]) for number in range(2000)}
    return Job(plain.replace(constraints=[V.group_fairness(groups)]))


def many_scenarios(data: Folder) -> Job:
    net = network(data, "GrQc")
    scenarios = [mo.IndependentCascade.node_product(net, 0.4, rng) for rng in range(200)]
    return Job(jobs.like_advertisers(net, 1, 20).replace(constraints=[V.worst_case(scenarios)]))


def star(leaves: int) -> Job:
    cascade = mo.IndependentCascade(mo.Network.from_networkx(nx.star_graph(leaves)), 0.5)
    return Job(jobs.problem([cascade] * 2, 10))


JOBS: dict[str, Callable[[Folder], Job]] = {
    "README": readme,
    "Karate": lambda _: fairness(karate_club(3, 6), "club", 1_000_000),
    "Antelope": antelope_valley,
    "Max-min": max_min,
    "Incentives": incentives,
    "No limit": lambda data: without_rules(jobs.like_advertisers(network(data, "GrQc"), 10)),
    "Ratio": ratio,
    "Band": band,
    "Sure node": lambda _: Job(karate_club(1, 3).replace(constraints=[V.minimum_group_reach([11], 1)])),
    "Regret": regret,
    "Slashdot": lambda data: without_rules(jobs.like_advertisers(network(data, "Slashdot"), 20, 200)),
    "Gender": partial(antelope_valley, attribute="gender"),
    "Ethnicity": partial(antelope_valley, attribute="ethnicity"),
    "Age": partial(antelope_valley, attribute="age"),
    "1,000 advertisers": many_advertisers,
    "2,000 groups": many_groups,
    "200 scenarios": many_scenarios,
    "Star of 50,000": lambda _: star(50_000),
    "Star of 200,000": lambda _: star(200_000),
}


@cache
def job_of(name: str, data: Folder) -> Job:
    return JOBS[name](data)


@cache
def truth_of(name: str, data: Folder, seeds: tuple) -> Truth:
    return job_of(name, data).truth(dict(seeds))


def default_call(name: str, trial: Trial, times_rules: bool = True) -> Figures:
    """A plan that is called confirmed and truly breaks a row counts as 0."""
    job = job_of(name, trial.data)
    problem = job.problem.replace() if times_rules else job.problem  # a problem runs its rules only once
    if not times_rules:
        mo.sample(problem, 1, rng=0)
    seconds, plan = jobs.timed(mo.solve, problem, rng=trial.rng, time_limit=trial.time_limit, repeats=1)
    is_confirmed = all(row["verdict"] == "holds" for row in plan.checks)
    truth = Truth(plan.fresh_objective.value)
    if job.truth is not None:
        truth = truth_of(name, trial.data, tuple((ad, tuple(sorted(nodes))) for ad, nodes in plan.seeds.items()))
    return {
        "objective": 0 if is_confirmed and not truth.rows_hold else truth.objective,
        "confirmed": is_confirmed,
        "holds": truth.rows_hold,
        "seeds": sum(map(len, plan.seeds.values())),
        "sample size": plan.sample_size,
        "seconds": seconds,
    }


def cases(*names: str, times_rules: bool = True) -> dict:
    return {name: partial(default_call, name, times_rules=times_rules) for name in names}


UNLIMITED = [
    Column("True objective", "objective", ",.5g"),
    Column("Least", "objective", ",.5g", min),
    Column("Most", "objective", ",.5g", max),
    Column("Confirmed", "confirmed", ".0%"),
    Column("Seconds", "seconds", ".1f"),
    Column("Longest", "seconds", ".1f", max),
]
LIMITED = [
    column
    for limit in (0.3, 1, 3)
    for column in (
        Column(f"Worst at {limit} s", "objective", ".1%", min, limit, is_share=True),
        Column("Confirmed", "confirmed", ".0%", time_limit=limit),
        Column("Longest", "seconds", ".2f", max, limit),
    )
]
WIDE = [Column("Longest", "seconds", ".1f", max, 2), Column("Fewest seeds", "seeds", ",.0f", min, 2)]
EVERYDAY = "README", "Karate", "Antelope", "Max-min", "Incentives", "No limit", "Ratio", "Band"
WIDEST = "1,000 advertisers", "2,000 groups", "200 scenarios", "Star of 50,000", "Star of 200,000"

SUITES = {
    "default-call": Suite("Problem", cases(*EVERYDAY), UNLIMITED, runs=10),
    "more-calls": Suite(
        "Problem", cases("Sure node", "Regret", "Slashdot", "Gender", "Ethnicity", "Age"), UNLIMITED, 3
    ),
    "time-limits": Suite("Problem", cases("README", "Karate", "Ratio", "Band"), LIMITED, runs=10),
    "widest": Suite("Problem", cases(*WIDEST, times_rules=False), WIDE, runs=10),
}
