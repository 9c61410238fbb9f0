"""The exact ILP on toys with 3 advertisers and 10,000 sets: the plain problem, and every ready-made variant."""

from dataclasses import replace
from functools import cache, partial

import networkx as nx
import numpy as np

import jobs
import multiad_opt as mo
from suite import Column, Figures, Suite, Trial

V = mo.variants
TOYS = {"Karate club": (nx.karate_club_graph, 0.15, 6), "Les Misérables": (nx.les_miserables_graph, 0.08, 9)}


PROBABILITIES = {
    "Own strengths": lambda net: [mo.IndependentCascade.node_product(net, 0.4, j) for j in range(3)],
    "Weighted cascade": lambda net: [mo.IndependentCascade.weighted_cascade(net)] * 3,
    "p = 0.05, 0.1, 0.15": lambda net: [mo.IndependentCascade(net, p) for p in (0.05, 0.1, 0.15)],
}
MOST_SECONDS = 20


def beside_highs(name: str, trial: Trial) -> Figures:
    """HiGHS gets the coverage model alone."""
    net = mo.Network.from_networkx(nx.les_miserables_graph())
    problem = jobs.problem(PROBABILITIES[name](net), 9)
    sample = mo.sample(problem, 10_000, rng=trial.rng)
    ours, plan = jobs.timed(mo.solve, problem, "ilp", sample=sample, holdout=False)
    program = mo.backend.Task(problem, sample, np.random.default_rng(0)).program(np.arange(3 * len(net.nodes)))
    theirs, outcome = jobs.timed(mo.backend.solve_program, program, MOST_SECONDS, repeats=1)
    assert plan.status == "optimal" and program.value(outcome.x) - 1e-6 <= plan.objective <= outcome.bound + 1e-6
    return {"ours": ours, "HiGHS": theirs, "gap": 1 - program.value(outcome.x) / outcome.bound}


def variants_of(graph: nx.Graph, plain: mo.Problem, best: mo.Plan) -> dict[str, mo.Problem]:
    """The levels are set by the plain optimum, so that the rules bind."""
    nodes, (first, second, third), revenue = list(plain.nodes), plain.names, best.objective
    costs = {node: 0.5 + 0.15 * degree for node, degree in graph.degree}
    halves = {"early": nodes[: len(nodes) // 2], "late": nodes[len(nodes) // 2 :]}
    rules = {
        "seed_costs": V.seed_costs(costs, 0.6 * sum(costs[node] for own in best.seeds.values() for node in own)),
        "eligibility": V.eligibility({third: halves["early"]}),
        "required_seeds": V.required_seeds({first: nodes[5:7]}),
        "forbidden_seeds": V.forbidden_seeds({third: best.seeds[third]}),
        "rivals": V.rivals([second, third], graph.edges),
        "group_quota": V.group_quota(halves, at_least={"late": plain.max_seeds - 2}),
        "minimum_reach": V.minimum_reach(0.22 * revenue),
        "minimum_group_reach": V.minimum_group_reach(halves["late"], 0.1 * revenue),
        "max_min_fairness": V.max_min_fairness(),
        "group_fairness": V.group_fairness(halves),
        "group_welfare": V.group_welfare(halves),
        "profit": V.profit(costs),
        "cheapest_seeds": V.cheapest_seeds(0.2 * revenue, costs),
        "contracts": V.contracts({first: 0.25 * revenue, second: 0.35 * revenue, third: 0.4 * revenue}),
    }
    shares = zip(plain.advertisers, (0.2, 0.25, 0.35), strict=True)
    budgeted = plain.replace(advertisers=[replace(each, budget=share * revenue) for each, share in shares])
    on_budgets = {
        "incentives": V.incentives(costs),
        "overshoot_penalty": V.overshoot_penalty(1),
        "regret": V.regret(0.05),
    }
    return {
        name: (budgeted if name in on_budgets else plain).replace(constraints=[rule])
        for name, rule in (rules | on_budgets).items()
    }


@cache
def models_on(toy: str) -> tuple[dict[str, mo.Problem], mo.Sample]:
    make_graph, probability, seeds = TOYS[toy]
    graph = make_graph()
    net = mo.Network.from_networkx(graph)
    plain = jobs.problem([mo.IndependentCascade(net, probability * factor) for factor in (0.7, 1, 1.3)], seeds)
    sample = mo.sample(plain, 10_000, rng=0)
    best = mo.solve(plain, "ilp", sample=sample, holdout=False)
    return {"plain": plain} | variants_of(graph, plain, best), sample


def to_the_proof(name: str, _: Trial) -> Figures:
    figures = {}
    for toy in TOYS:
        problems, sample = models_on(toy)
        settings = {"sample": sample, "holdout": False, "time_limit": MOST_SECONDS, "rng": 0}
        seconds, plan = jobs.timed(mo.solve, problems[name], "ilp", repeats=1, **settings)
        figures |= {toy: seconds, f"{toy} gap": plan.gap}
    return figures


def many_seeds(seeds_each: int, trial: Trial) -> Figures:
    cascade = mo.IndependentCascade(mo.Network.from_networkx(nx.barabasi_albert_graph(100, 3, seed=0)), 0.1)
    problem = mo.Problem([mo.Advertiser(name, cascade, max_seeds=seeds_each) for name in "ab"])
    settings = {"sample": mo.sample(problem, 10_000, rng=trial.rng), "holdout": False, "time_limit": 60, "rng": 0}
    seconds, plan = jobs.timed(mo.solve, problem, "ilp", repeats=1, **settings)
    return {"seconds": seconds, "gap": plan.gap}


def small_toy(number: int) -> mo.Problem:
    net = mo.Network.from_networkx(nx.gnm_random_graph(8, 10, seed=number, directed=True))
    return jobs.problem([mo.IndependentCascade(net, p) for p in (0.3, 0.5, 0.7)], 4)


def study(_: Trial) -> Figures:
    solvers = [name for name in mo.backends() if name != "search"]  # it would take as long as all others together
    compare = partial(mo.compare, solvers=solvers, size="exact", rng=0)
    compare(small_toy(100))  # loads the kernels
    loop = jobs.timed(lambda: [compare(small_toy(number)) for number in range(100)], repeats=1)[0]
    seconds = jobs.timed(mo.study, map(small_toy, range(100)), solvers, size="exact", rng=0, repeats=1)[0]
    return {"loop": loop, "study": seconds}


MODELS = (
    "plain seed_costs eligibility required_seeds forbidden_seeds rivals group_quota minimum_reach minimum_group_reach "
    "max_min_fairness group_fairness group_welfare profit cheapest_seeds contracts incentives overshoot_penalty regret"
)
SUITES = {
    "ilp": Suite(
        "Model",
        {name: partial(to_the_proof, name) for name in MODELS.split()},
        [*(Column(toy, toy) for toy in TOYS), Column("Its gap", "Les Misérables gap", ".1%")],
    ),
    "ilp-seeds": Suite(
        "Seeds each",
        {str(count): partial(many_seeds, count) for count in (8, 9, 10, 12, 13, 14)},
        [
            Column("Seconds", "seconds", ".1f"),
            Column("Longest", "seconds", ".1f", max),
            Column("Gap", "gap", ".1%", max),
        ],
        runs=3,
    ),
    "ilp-beside-highs": Suite(
        "Probabilities",
        {name: partial(beside_highs, name) for name in PROBABILITIES},
        [Column("`ilp`", "ours"), Column("HiGHS", "HiGHS", ".0f"), Column("Its gap", "gap", ".1%")],
    ),
    "study": Suite(
        "Problems", {"100": study}, [Column("`study`", "study", ".1f"), Column("A loop over `compare`", "loop", ".1f")]
    ),
}
