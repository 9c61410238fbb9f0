"""Seeded small problems, and the real networks where they are present."""

import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import multiad_opt as mo

DATA = Path(__file__).parents[2] / "shared" / "data"
COSTS = {0: 3, 1: 1, 2: 2, 3: 1.5, 4: 2.5, 5: 1}
PAPER_NETWORKS = {
    "Facebook": ("out.ego-facebook", None, 0.4),
    "Advogato": ("out.advogato", None, 0.3),
    "DBLP": ("cit-DBLP.edges", None, 0.4),
    "NetHEPT": ("hep.txt", False, 0.4),
}


@cache
def real_network(name):
    file, directed, _ = PAPER_NETWORKS[name]
    if not (DATA / file).exists():
        pytest.skip(f"the real network {file} is not in ../shared/data")
    with warnings.catch_warnings(action="ignore"):
        return mo.read_network(DATA / file, directed=directed)


def read_or_skip(name):
    if not (DATA / name).exists():
        pytest.skip(f"{name} is not at hand")
    with warnings.catch_warnings(action="ignore"):
        return mo.read_network(DATA / name)


def small_job(name):
    network, high = real_network(name), PAPER_NETWORKS[name][2]
    cascades = [mo.IndependentCascade.node_product(network, high, rng=j) for j in range(3)]
    return mo.Problem([mo.Advertiser(f"ad{j}", each) for j, each in enumerate(cascades)], max_seeds=100)


def cascade(arcs, probability, nodes=None):
    return mo.IndependentCascade(mo.Network.from_edges(arcs, nodes=nodes), probability)


def alone(diffusion, billing="average", **advertiser):
    return mo.Problem([mo.Advertiser("A", diffusion, **advertiser)], billing=billing)


def on_a_path(*constraints):
    """0 → 1 → 2 with p = 0.5, and one seed. The three seeds reach 1.75, 1.5 and 1."""
    return alone(cascade([(0, 1), (1, 2)], 0.5)).replace(max_seeds=1, constraints=constraints)


def random_diffusion(rng, nodes, arcs, threshold=False):
    graph = nx.gnm_random_graph(nodes, arcs, seed=int(rng.integers(1000)), directed=True)
    network = mo.Network.from_networkx(graph)
    values = rng.choice([0.2, 0.45, 0.7, 1.0], arcs)
    if not threshold:
        return mo.IndependentCascade(network, values)
    targets = network.arcs[1]
    return mo.LinearThreshold(network, values / np.maximum(np.bincount(targets, values), 1)[targets])


def toy(seed, nodes=6, arcs=7, names="ABC", budgets=True, own_limits=True, general=False, **problem):
    """Each advertiser has its own arcs. `general` adds the threshold model, node values and clicks."""
    rng = np.random.default_rng(seed)
    advertisers = []
    for name in names:
        extras = {}
        if general and rng.random() < 0.5:
            extras["node_values"] = {node: float(rng.integers(1, 4)) for node in range(1, nodes)}
        if general and rng.random() < 0.5:
            extras["click_probability"] = {int(node): 0.6 for node in rng.choice(nodes, 2, replace=False)}
        price = float(rng.choice([1, 1.5, 2]))
        advertisers.append(
            mo.Advertiser(
                name,
                random_diffusion(rng, nodes, arcs, general and rng.random() < 0.5),
                price,
                price * rng.uniform(0.3, 0.7) * nodes if budgets and rng.random() < 0.6 else None,
                int(rng.integers(1, 3)) if own_limits and rng.random() < 0.7 else None,
                **extras,
            )
        )
    limits = {node: int(rng.choice([0, 1, 1, 1, 1, 2])) for node in range(nodes)}
    return mo.Problem(advertisers, **({"exposure_limit": limits, "max_seeds": int(rng.integers(3, 5))} | problem))


def contested_toy(seed):
    """Advertisers want the same nodes, A its own limit lifted, B a larger budget and C more seeds in all."""
    rng = np.random.default_rng(seed)
    network = mo.Network.from_networkx(nx.gnm_random_graph(7, 8, seed=seed, directed=True))
    models = [mo.IndependentCascade(network, rng.uniform(0.3, 0.9, 8)) for _ in range(3)]
    terms = {"A": (3.0, None, 1), "B": (2.5, rng.uniform(3, 6), 2), "C": (1.0, None, 3)}
    advertisers = [mo.Advertiser(name, model, *terms[name]) for name, model in zip(terms, models, strict=True)]
    return mo.Problem(advertisers, {int(rng.integers(7)): 2 * (seed % 2)}, max_seeds=4)


def two_advertisers(seed, *constraints, unit=1.0):
    problem = toy(seed, names="AB", own_limits=False, exposure_limit={0: 2, 3: 2}, max_seeds=3)
    advertisers = [replace(a, price=a.price * unit, budget=3.4 * a.price * unit) for a in problem.advertisers]
    return problem.replace(advertisers=advertisers, constraints=constraints)


def karate(**problem):
    network = mo.Network.from_networkx(nx.karate_club_graph())
    advertisers = [
        mo.Advertiser(name, mo.IndependentCascade.node_product(network, 0.6, rng=j), price, budget)
        for j, (name, price, budget) in enumerate([("A", 1.0, None), ("B", 2.0, 13.0), ("C", 1.5, None)])
    ]
    return mo.Problem(advertisers, **({"max_seeds": 6} | problem))


def quick(problem, solver, sample, **options):
    return mo.solve(problem, solver, sample=sample, holdout=False, **({"rng": 0} | options))
