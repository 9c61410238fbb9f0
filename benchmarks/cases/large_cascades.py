"""The default call where a giant component forms, beside PMC and HIST. Plans are compared on common worlds."""

import tempfile
from functools import cache, partial
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

import jobs
import multiad_opt as mo
import peers
from cases import wide
from networks import Folder, network, random_graph
from suite import Column, Figures, Suite, Trial

V = mo.variants
JUDGES_WORLDS = 1000
SLASHDOT_SEEDS = 50
PMC_WORLDS = 200

PROBLEMS = {
    "Slashdot, 0.1, 1, 50": ("Slashdot", 0.1, 1, 50),
    "Advogato, 0.1, 1, 50": ("Advogato", 0.1, 1, 50),
    "LastFM Asia, 0.1, 20, 200": ("LastFM Asia", 0.1, 20, 200),
    "NetHEPT, 0.25, 20, 200": ("NetHEPT", 0.25, 20, 200),
}


def uniform(net: mo.Network, probability: float, advertisers: int, seeds: int) -> mo.Problem:
    return jobs.problem([mo.IndependentCascade(net, probability)] * advertisers, seeds)


def default_call(problem: mo.Problem, rng: int) -> tuple[Figures, mo.Plan]:
    """A tiny call first loads the kernels that only large cascades need."""
    mo.solve(uniform(random_graph(1000, 8000), 0.5, 1, 2), rng=0)
    seconds, plan = jobs.timed(mo.solve, problem, rng=rng, repeats=1)
    figures = {"seconds": seconds, "gigabytes": jobs.gigabytes("VmHWM"), "objective": plan.fresh_objective.value}
    return figures | {"confirmed": all(row["verdict"] == "holds" for row in plan.checks)}, plan


@cache
def in_worlds(net: mo.Network, probability: float) -> list:
    """The live arcs of each world. This judge shares no code with the package."""
    rng = np.random.default_rng(99)
    sources, targets = net.arcs
    size = len(net.nodes) + 1
    masks = (rng.random(len(sources)) < probability for _ in range(JUDGES_WORLDS))
    return [csr_array((np.ones(live.sum(), bool), (sources[live], targets[live])), (size, size)) for live in masks]


def true_revenue(net: mo.Network, probability: float, seed_lists: list[list[int]]) -> float:
    """On the same worlds for every plan. One more node has an arc to each seed."""
    origin = len(net.nodes)
    worlds = in_worlds(net, probability)
    total = 0
    for seeds in filter(len, seed_lists):
        to_seeds = csr_array((np.ones(len(seeds), bool), ([origin] * len(seeds), seeds)), worlds[0].shape)
        total += sum(len(breadth_first_order(world + to_seeds, origin, True, False)) - 1 for world in worlds)
    return total / len(worlds)


def beside_peers(name: str, trial: Trial) -> Figures:
    network_name, probability, advertisers, seeds = PROBLEMS[name]
    net = network(trial.data, network_name)
    figures, plan = default_call(uniform(net, probability, advertisers, seeds), trial.rng)
    judge = partial(true_revenue, net, probability)
    figures["revenue"] = judge([list(map(net.position, nodes)) for nodes in plan.seeds.values()])
    programs = {"pmc": partial(peers.pmc, worlds=PMC_WORLDS), "subsim": peers.hist}
    for peer in programs.keys() & trial.peers.keys() if network_name == "Slashdot" else ():  # HIST crashes on Advogato
        with tempfile.TemporaryDirectory() as folder:
            seconds, their_seeds = programs[peer](trial.peers[peer], net, probability, seeds, Path(folder))
        figures |= {f"{peer} seconds": seconds, f"of {peer}": figures["revenue"] / judge([their_seeds])}
    return figures


def with_a_rule(name: str, data: Folder) -> mo.Problem:
    net = network(data, "Slashdot")
    if name == "Max-min":
        cascades = [mo.IndependentCascade(net, 0.1)] * 3
        return jobs.problem(cascades, SLASHDOT_SEEDS).replace(constraints=[V.max_min_fairness()])
    plain = uniform(net, 0.1, 1, SLASHDOT_SEEDS)
    if name == "Group fairness":
        return plain.replace(constraints=[V.group_fairness(wide.cells(net, 8))])

    def cap(m: pyo.ConcreteModel) -> None:
        m.cap = pyo.Constraint(expr=m.reach["ad1"] <= len(net.nodes) / 8)

    return uniform(net, 0.1, 2, SLASHDOT_SEEDS).replace(constraints=[cap])


def under_a_rule(name: str, trial: Trial) -> Figures:
    return default_call(with_a_rule(name, trial.data), trial.rng)[0]


def at_a_probability(probability: float, trial: Trial) -> Figures:
    return default_call(uniform(network(trial.data, "Slashdot"), probability, 1, SLASHDOT_SEEDS), trial.rng)[0]


def on_a_random_graph(nodes: int, trial: Trial) -> Figures:
    return default_call(uniform(random_graph(nodes, 10 * nodes), 0.1, 1, SLASHDOT_SEEDS), trial.rng)[0]


COSTS = [Column("Seconds", "seconds", ".1f"), Column("Longest", "seconds", ".1f", max)]
COSTS.append(Column("Peak, GB", "gigabytes", ".2f", max))
BESIDE_PEERS = [
    Column("True revenue", "revenue", ",.0f"),
    Column("Least", "revenue", ",.0f", min),
    *COSTS,
    Column("PMC's seconds", "pmc seconds", ".1f"),
    Column("Least share of PMC", "of pmc", ".3%", min),
    Column("HIST's seconds", "subsim seconds", ".1f"),
    Column("Least share of HIST", "of subsim", ".2%", min),
]
OBJECTIVE = Column("Objective", "objective", ",.5g")
HARDER = {name: partial(under_a_rule, name) for name in ("Max-min", "Cap", "Group fairness")}
HARDER |= {f"p = {each}": partial(at_a_probability, each) for each in (0.01, 0.02, 0.05, 0.3, 1)}
HARDER |= {f"Random, {nodes:,} nodes": partial(on_a_random_graph, nodes) for nodes in (80_000, 800_000)}

SUITES = {
    "large-cascades": Suite(
        "Network, p, advertisers, seeds",
        {name: partial(beside_peers, name) for name in PROBLEMS},
        BESIDE_PEERS,
        runs=3,
        is_isolated=True,
    ),
    "large-cascades-harder": Suite(
        "Problem", HARDER, [OBJECTIVE, Column("Confirmed", "confirmed", ".0%"), *COSTS], runs=2, is_isolated=True
    ),
}
