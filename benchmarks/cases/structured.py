"""Models whose own variables only an LP can set: the default call on LastFM Asia, beside a greedy written for each."""

import itertools
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import networkx as nx
import numpy as np
import pyomo.environ as pyo

import jobs
import multiad_opt as mo
from cases import wide
from cases.held_out import Gains, Seeds, senders_of
from networks import Folder, network
from suite import Column, Figures, Suite, Trial

V = mo.variants

GREEDY_SETS = 300_000
TRUTH_SETS = 4_000_000

HUBS = 300
CONNECTED_SEEDS = 20

REGIONS = 8
REGIONS_EACH = 2
REGION_PRICES = (1, 1.3, 1.6, 2)
SEEDS_EACH = 10

AGENCIES = 20
AGENCY_PRICES = (1, 1.2, 1.4)
AGENCY_SEEDS = 60
AGENCY_BUDGET = 25


class Model(NamedTuple):
    problem: mo.Problem
    greedy: Callable[[Gains], Seeds]


def advertisers(net: mo.Network, prices: tuple[float, ...], **terms: float) -> list[mo.Advertiser]:
    cascade = mo.IndependentCascade.weighted_cascade(net)
    return [mo.Advertiser(f"ad{j}", cascade, price, **terms) for j, price in enumerate(prices)]


def degrees_of(net: mo.Network) -> np.ndarray:
    return np.bincount(net.arcs[0], minlength=len(net.nodes))


def hubs_of(net: mo.Network, count: int) -> nx.Graph:
    """The graph among the nodes of highest degree, by position. The top one comes first."""
    hubs = np.argsort(-degrees_of(net), kind="stable")[:count].tolist()
    graph = nx.empty_graph(hubs)
    graph.add_edges_from(nx.from_scipy_sparse_array(senders_of(net)).subgraph(hubs).edges)
    return graph


def connected(net: mo.Network) -> Model:
    """The top node sends a flow through seeds, and each other seed takes one unit."""
    hubs = hubs_of(net, HUBS)
    root, *others = hubs

    def as_a_flow(m: pyo.ConcreteModel) -> None:
        seed = {v: m.seed[net.nodes[v], "ad0"] for v in hubs}
        V.allow_only(m, [net.nodes[v] for v in hubs], "ad0")
        seed[root].fix(1)
        m.flow = pyo.Var(list(hubs.to_directed().edges), domain=pyo.NonNegativeReals)
        inflow = {v: sum(m.flow[u, v] for u in hubs[v]) for v in hubs}
        outflow = {v: sum(m.flow[v, u] for u in hubs[v]) for v in hubs}
        V.add_rows(m, "takes_one", {v: inflow[v] - outflow[v] == seed[v] for v in others})
        V.add_rows(m, "through_seeds", {v: inflow[v] <= (CONNECTED_SEEDS - 1) * seed[v] for v in others})

    problem = mo.Problem(advertisers(net, (1,)), max_seeds=CONNECTED_SEEDS, constraints=[as_a_flow])
    return Model(problem, partial(connected_greedy, hubs=hubs))


def connected_greedy(gains: Gains, hubs: nx.Graph) -> Seeds:
    """Always add the best neighbour of the seeds."""
    gains.add(0, next(iter(hubs)))
    while not gains.is_full and (border := list(nx.node_boundary(hubs, gains.seeds[0]))):
        gains.add(0, border[gains.free(0)[border].argmax()])
    return gains.seeds


def regions(net: mo.Network) -> Model:
    """Each advertiser gets two regions, and each region one advertiser, who alone seeds there."""
    cells = wide.cells(net, REGIONS)

    def exclusive(m: pyo.ConcreteModel) -> None:
        m.has = pyo.Var(m.ADVERTISERS, list(cells), domain=pyo.Binary)
        V.add_rows(m, "two_each", {j: sum(m.has[j, :]) == REGIONS_EACH for j in m.ADVERTISERS})
        V.add_rows(m, "one_owner", {region: sum(m.has[:, region]) == 1 for region in cells})

        @m.Constraint(m.ADVERTISERS, list(cells))
        def only_there(m, j, region):
            return V.seed_total(m, dict.fromkeys(cells[region], 1), j) <= SEEDS_EACH * m.has[j, region]

    problem = mo.Problem(advertisers(net, REGION_PRICES, max_seeds=SEEDS_EACH), constraints=[exclusive])
    members = [list(map(net.position, nodes)) for nodes in cells.values()]
    return Model(problem, partial(regions_greedy, members=members))


def regions_greedy(gains: Gains, members: list[list[int]]) -> Seeds:
    """Run greedy in each pair of regions, and try every way to deal the pairs out."""
    reach_in, seeds_in = {}, {}
    for pair in itertools.combinations(range(REGIONS), REGIONS_EACH):
        gains.clear()
        nodes = np.concatenate([members[region] for region in pair])
        for _ in range(SEEDS_EACH):
            gains.add(0, nodes[gains.free(0)[nodes].argmax()])
        reach_in[pair], seeds_in[pair] = gains.reaches[0], gains.seeds[0]
    deals = [
        sorted(pairs, key=reach_in.get)
        for pairs in itertools.combinations(reach_in, len(REGION_PRICES))
        if len(set().union(*pairs)) == REGIONS
    ]
    best = max(deals, key=lambda pairs: np.dot(REGION_PRICES, [reach_in[pair] for pair in pairs]))
    return [seeds_in[pair] for pair in best]


def agencies(net: mo.Network) -> Model:
    """Each user belongs to an agency, which serves one advertiser, up to a cost."""
    costs = 1 + degrees_of(net) / 10
    agency_of = np.array(net.nodes) % AGENCIES

    def one_client(m: pyo.ConcreteModel) -> None:
        m.serves = pyo.Var(range(AGENCIES), m.ADVERTISERS, domain=pyo.Binary)
        V.add_rows(m, "one_client", {agency: sum(m.serves[agency, :]) <= 1 for agency in range(AGENCIES)})

        @m.Constraint(range(AGENCIES), m.ADVERTISERS)
        def within_budget(m, agency, j):
            return V.seed_total(m, costs * (agency_of == agency), j) <= AGENCY_BUDGET * m.serves[agency, j]

    problem = mo.Problem(advertisers(net, AGENCY_PRICES), max_seeds=AGENCY_SEEDS, constraints=[one_client])
    return Model(problem, partial(agencies_greedy, costs=costs, agency_of=agency_of))


def agencies_greedy(gains: Gains, costs: np.ndarray, agency_of: np.ndarray) -> Seeds:
    """Always add the seed that earns most and fits. An agency's first seed decides whom it serves."""
    room = np.full((len(AGENCY_PRICES), AGENCIES), float(AGENCY_BUDGET))
    while not gains.is_full:
        scores = np.array(AGENCY_PRICES)[:, None] * gains.of_free_nodes() * (costs <= room[:, agency_of])
        if scores.max() <= 0:
            break
        j, node = np.unravel_index(scores.argmax(), scores.shape)
        gains.add(j, node)
        left = room[j, agency_of[node]] - costs[node]
        room[:, agency_of[node]] = 0
        room[j, agency_of[node]] = left
    return gains.seeds


class Prepared(NamedTuple):
    problem: mo.Problem
    judge: mo.backend.Task
    """On a far larger sample than any plan is made on, and the same one for all."""
    greedy: float


@cache
def prepared(make: Callable[[mo.Network], Model], data: Folder) -> Prepared:
    """The judge raises `PlanRejected` if the greedy's seeds break a row."""
    problem, greedy = make(network(data, "LastFM Asia"))
    seeds = greedy(Gains(problem, mo.sample(problem, GREEDY_SETS, rng=98)))
    judge = mo.backend.Task(problem, mo.sample(problem, TRUTH_SETS, rng=99), np.random.default_rng(0))
    return Prepared(problem, judge, judge.objective(seeds))


def beside_greedy(make: Callable[[mo.Network], Model], trial: Trial) -> Figures:
    """A call that finds no plan counts as 0. If the objective is minimised, the share is the greedy's over ours."""
    problem, judge, greedy = prepared(make, trial.data)
    try:
        seconds, plan = jobs.timed(mo.solve, problem, rng=trial.rng, time_limit=trial.time_limit, repeats=1)
    except mo.SolverError:
        return {"greedy": greedy, "of greedy": 0}
    objective = judge.objective(judge.positions(plan))
    share = (objective / greedy) ** judge.formulation.sign
    return {"greedy": greedy, "objective": objective, "of greedy": share, "seconds": seconds}


def suite_of(models: dict[str, Callable[[mo.Network], Model]]) -> Suite:
    columns = [
        Column("Greedy", "greedy", ",.5g"),
        Column("No limit", "of greedy", ".1%"),
        Column("Worst", "of greedy", ".1%", min),
        Column("Seconds", "seconds", ".1f"),
        Column("Worst at 3 s", "of greedy", ".1%", min, 3),
    ]
    return Suite("Model", {name: partial(beside_greedy, make) for name, make in models.items()}, columns, runs=5)


SUITES = {"structured": suite_of({"Connected": connected, "Regions": regions, "Agencies": agencies})}
