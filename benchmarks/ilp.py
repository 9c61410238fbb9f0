"""The exact ILP on toys with 3 advertisers and 10,000 sets: the plain problem, and every ready-made variant."""

import argparse
from dataclasses import replace

import networkx as nx
import numpy as np

import jobs
import multiad_opt as mo

V = mo.variants
TOYS = {"Karate club": (nx.karate_club_graph, 0.15, 6), "Les Misérables": (nx.les_miserables_graph, 0.08, 9)}


def plain() -> None:
    """Beside the merged model alone."""
    net, cascade = mo.Network.from_networkx(nx.les_miserables_graph()), mo.IndependentCascade
    settings = {
        "own strengths": [cascade.node_product(net, 0.4, j) for j in range(3)],
        "weighted cascade": [cascade.weighted_cascade(net)] * 3,
        "p = 0.05, 0.1, 0.15": [cascade(net, p) for p in (0.05, 0.1, 0.15)],
    }
    rows = []
    for name, diffusions in settings.items():
        problem = jobs.problem(diffusions, 9)
        sample = mo.sample(problem, 10_000, rng=0)
        ours, plan = jobs.timed(mo.solve, problem, "ilp", sample=sample, holdout=False)
        program = mo.backend.Task(problem, sample, np.random.default_rng(0)).program(np.arange(3 * len(net.nodes)))
        theirs, outcome = jobs.timed(mo.backend.solve_program, program, 20, repeats=1)
        assert plan.status == "optimal" and program.value(outcome.x) - 1e-6 <= plan.objective <= outcome.bound + 1e-6
        rows.append({"job": name, "ours": ours, "merged model": theirs, "its status": outcome.status})
    jobs.report("Les Misérables: seconds to the proved optimum", rows)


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


def variants() -> None:
    for toy, (make_graph, probability, seeds) in TOYS.items():
        net = mo.Network.from_networkx(graph := make_graph())
        plain = jobs.problem([mo.IndependentCascade(net, probability * factor) for factor in (0.7, 1, 1.3)], seeds)
        settings = {"sample": mo.sample(plain, 10_000, rng=0), "holdout": False, "time_limit": 20}
        plain_seconds, best = jobs.timed(mo.solve, plain, "ilp", **settings)
        rows = []
        for name, problem in variants_of(graph, plain, best).items():
            seconds, plan = jobs.timed(mo.solve, problem, "ilp", repeats=1, **settings)
            figures = {"objective": f"{plan.objective:.4f}", "bound": f"{plan.bound.value:.4f}", "status": plan.status}
            rows.append({"variant": name, **figures, "seconds": seconds})
        jobs.report(f"{toy}: the plain optimum is {best.objective:.2f}, proved in {plain_seconds:.2f} s", rows)


def main() -> None:
    parts, parser = {part.__name__: part for part in (plain, variants)}, argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parts[parser.parse_args().part]()


if __name__ == "__main__":
    main()
