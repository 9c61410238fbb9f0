"""Thirteen wide and linked models: `auto` beside a greedy written for each, on one sample."""

import itertools
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import networkx as nx
import numpy as np
import pyomo.environ as pyo

import greedies
import jobs
import multiad_opt as mo
from networks import Folder, network
from suite import Column, Figures, Suite, Trial

V = mo.variants
SETS, SEEDS, CELLS, PARITY = 100_000, 50, 48, 0.03


class Model(NamedTuple):
    problem: mo.Problem
    sample: mo.Sample
    greedy: Callable[[], float]


def cells(net: mo.Network, count: int) -> dict[int, list]:
    """Voronoi cells around the nodes of highest degree. The nodes that none of them reaches are dealt out in turn."""
    graph = nx.Graph()
    graph.add_nodes_from(net.nodes)
    graph.add_edges_from((net.nodes[u], net.nodes[v]) for u, v in zip(*net.arcs, strict=True))
    centres = sorted(graph, key=graph.degree, reverse=True)[:count]
    found = nx.voronoi_cells(graph, centres)
    rest = sorted(found.get("unreachable", ()))
    return {number: sorted(found[centre]) + rest[number::count] for number, centre in enumerate(centres)}


def shares_in(m: pyo.ConcreteModel, groups: dict[int, list]) -> dict:
    return {number: V.reach_within(m, nodes, "ad0") / len(nodes) for number, nodes in groups.items()}


def one_advertiser(net: mo.Network, rule: Callable, greedy: Callable) -> Model:
    plain = jobs.problem([mo.IndependentCascade.weighted_cascade(net)], SEEDS)
    problem, sample = plain.replace(constraints=[rule]), mo.sample(plain, SETS, rng=0)
    return Model(problem, sample, lambda: greedy(greedies.Gains(problem, sample)))


def max_min(net: mo.Network) -> Model:
    groups = cells(net, CELLS)
    sizes = np.array(list(map(len, groups.values())))
    return one_advertiser(net, V.group_fairness(groups), partial(greedies.max_min_shares, sizes=sizes))


def parity(net: mo.Network, pairwise: bool = False) -> Model:
    groups = cells(net, CELLS)

    def in_a_band(m: pyo.ConcreteModel) -> None:
        m.low = pyo.Var()
        shares = shares_in(m, groups)
        V.add_rows(m, "above", {number: m.low <= share for number, share in shares.items()})
        V.add_rows(m, "below", {number: share <= m.low + PARITY for number, share in shares.items()})

    def by_pairs(m: pyo.ConcreteModel) -> None:
        shares = shares_in(m, groups)
        V.add_rows(m, "close", {(i, j): shares[i] - shares[j] <= PARITY for i, j in itertools.permutations(shares, 2)})

    sizes = np.array(list(map(len, groups.values())))
    return one_advertiser(net, by_pairs if pairwise else in_a_band, partial(greedies.parity, sizes=sizes, width=PARITY))


def leximin(net: mo.Network) -> Model:
    groups, weights = cells(net, CELLS), 0.7 ** np.arange(CELLS)

    def sums_of_the_least(m: pyo.ConcreteModel) -> None:
        shares, ranks = shares_in(m, groups), range(CELLS)
        m.level, m.shortfall = pyo.Var(ranks), pyo.Var(ranks, ranks, domain=pyo.NonNegativeReals)
        m.short = pyo.Constraint(ranks, ranks, rule=lambda m, t, i: m.shortfall[t, i] >= m.level[t] - shares[i])
        sums = ((t + 1) * m.level[t] - sum(m.shortfall[t, :]) for t in ranks)
        V.set_objective(m, "leximin", sum(weight * each for weight, each in zip(weights.tolist(), sums, strict=True)))

    sizes = np.array(list(map(len, groups.values())))
    return one_advertiser(net, sums_of_the_least, partial(greedies.leximin, sizes=sizes, weights=weights))


def cap(net: mo.Network) -> Model:
    cell, most = cells(net, 6)[0], 20

    def capped(m: pyo.ConcreteModel) -> None:
        m.cap = pyo.Constraint(expr=V.reach_within(m, cell, "ad0") <= most)

    return one_advertiser(net, capped, partial(greedies.capped, most=most))


def many_advertisers(net: mo.Network, count: int, budget_factor: float = 1.0) -> tuple[mo.Problem, mo.Sample]:
    rng, cascade = np.random.default_rng(0), mo.IndependentCascade.weighted_cascade(net)
    prices = rng.uniform(1, 3, count)
    budgets = budget_factor * prices * rng.uniform(40, 160, count)
    advertisers = [mo.Advertiser(f"ad{j}", cascade, prices[j], budgets[j]) for j in range(count)]
    plain = mo.Problem(advertisers, max_seeds=5 * count)
    return plain, mo.sample(plain, SETS, rng=0)


def fill(net: mo.Network, count: int) -> Model:
    def least_fill(m: pyo.ConcreteModel) -> None:
        m.fill = pyo.Var(domain=pyo.NonNegativeReals)
        V.add_rows(m, "filled", {j: m.fill <= m.price[j] * m.reach[j] / m.max_payment[j] for j in m.ADVERTISERS})
        V.set_objective(m, "least_fill", m.fill)

    plain, sample = many_advertisers(net, count)
    return Model(plain.replace(constraints=[least_fill]), sample, lambda: greedies.fill(greedies.Gains(plain, sample)))


def minimum_spend(net: mo.Network) -> Model:
    share, cost = 0.8, 50

    def served_or_not(m: pyo.ConcreteModel) -> None:
        m.served, names = pyo.Var(m.ADVERTISERS, domain=pyo.Binary), list(m.ADVERTISERS)
        V.add_rows(m, "least", {j: m.revenue[j] >= share * m.max_payment[j] * m.served[j] for j in names})
        V.add_rows(m, "most", {j: m.revenue[j] <= m.max_payment[j] * m.served[j] for j in names})
        V.set_objective(m, "net", sum(m.revenue[j] - cost * m.served[j] for j in names))

    plain, sample = many_advertisers(net, 100, 2)
    problem = plain.replace(constraints=[served_or_not])
    return Model(problem, sample, lambda: greedies.minimum_spend(greedies.Gains(plain, sample), share, cost))


def paid_once(net: mo.Network, budget: float | None) -> Model:
    fees = 5 + np.bincount(net.arcs[0], minlength=len(net.nodes))

    def hired_once(m: pyo.ConcreteModel) -> None:
        m.hired = pyo.Var(m.NODES, domain=pyo.Binary)
        m.needs = pyo.Constraint(m.NODES, m.ADVERTISERS, rule=lambda m, v, j: m.seed[v, j] <= m.hired[v])
        paid = V.weighted_total(fees.tolist(), m.hired.values())
        if budget is None:
            V.set_objective(m, "profit", sum(m.revenue.values()) - paid)
        else:
            m.fees = pyo.Constraint(expr=paid <= budget)

    plain = jobs.problem([mo.IndependentCascade.weighted_cascade(net)] * 3, 150)
    plain = plain.replace(exposure_limit=3, max_seeds=150 if budget is None else None)
    sample = mo.sample(plain, SETS, rng=0)
    problem = plain.replace(constraints=[hired_once])
    return Model(problem, sample, lambda: greedies.paid_once(greedies.Gains(plain, sample), fees, budget))


def tied(net: mo.Network, tail: int, strength: float = 0.45, nodes: int = 50, sets: int = 50_000) -> Model:
    count = 10

    def same_seeds(m: pyo.ConcreteModel) -> None:
        first, *others = m.ADVERTISERS
        m.same = pyo.Constraint(m.NODES, others, rule=lambda m, v, j: m.seed[v, j] == m.seed[v, first])

    def mean_of_the_least(m: pyo.ConcreteModel) -> None:
        m.level, m.shortfall = pyo.Var(), pyo.Var(m.ADVERTISERS, domain=pyo.NonNegativeReals)
        m.short = pyo.Constraint(m.ADVERTISERS, rule=lambda m, j: m.shortfall[j] >= m.level - m.reach[j])
        V.set_objective(m, "tail", m.level - sum(m.shortfall.values()) / tail)

    plain = jobs.problem([mo.IndependentCascade.node_product(net, strength, j) for j in range(count)], count * nodes)
    plain = plain.replace(exposure_limit=count)
    problem = plain.replace(constraints=[same_seeds, V.max_min_fairness() if tail == 1 else mean_of_the_least])
    sample = mo.sample(plain, sets, rng=0)
    return Model(problem, sample, lambda: greedies.saturate(greedies.Gains(plain, sample), nodes, tail)[0])


def tied_toy(_: mo.Network | None) -> Model:
    return tied(mo.Network.from_networkx(nx.karate_club_graph()), 1, 0.7, 4, 2000)


MODELS: dict[str, Callable[[mo.Network], Model]] = {
    "Max-min": max_min,
    "Parity": parity,
    "Parity, pairwise": partial(parity, pairwise=True),
    "Leximin": leximin,
    "Cap": cap,
    "Fill, 50": partial(fill, count=50),
    "Fill, 100": partial(fill, count=100),
    "Minimum spend": minimum_spend,
    "Paid once, profit": partial(paid_once, budget=None),
    "Paid once, budget": partial(paid_once, budget=1000),
    "Tied": partial(tied, tail=1),
    "Tied, tail": partial(tied, tail=3),
    "Tied, toy": tied_toy,
}


@cache
def prepared(name: str, data: Folder) -> tuple[Model, float]:
    """With the greedy's objective. The rules run here, outside the time limit."""
    model = MODELS[name](network(data, "NetHEPT"))
    mo.backend.Task(model.problem, model.sample, np.random.default_rng(0))
    return model, float(model.greedy())


def beside_greedy(name: str, trial: Trial) -> Figures:
    model, greedy = prepared(name, trial.data)
    return jobs.on_a_given_sample(model.problem, model.sample, greedy, trial)


COLUMNS = [
    Column("Greedy", "greedy", ",.5g"),
    Column("No limit", "of greedy", ".1%"),
    Column("Worst", "of greedy", ".1%", min),
    Column("Gap", "gap", ".1%", max),
    Column("Seconds", "seconds", ".1f"),
    Column("At 2 s", "of greedy", ".1%", time_limit=2),
    Column("Worst", "of greedy", ".1%", min, 2),
]
SUITES = {"wide": Suite("Model", {name: partial(beside_greedy, name) for name in MODELS}, COLUMNS, runs=3)}
