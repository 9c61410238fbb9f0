"""The search's move by HiGHS, on models whose own variables only an LP can set."""

import itertools
import warnings

import networkx as nx
import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import multiad_opt as mo
from multiad_solvers.annealing import rounds
from multiad_solvers.annealing.chains import Annealer, Attempt, Calibration
from multiad_solvers.annealing.linear_estimate import Estimator
from multiad_solvers.annealing.model import SearchModel
from multiad_solvers.annealing.pool import Pool
from toys import karate, quick

V = mo.variants
SEEDS = 5


def connected_seeds(graph, root=0):
    def as_a_flow(m):
        seed = {v: m.seed[v, "A"] for v in graph}
        seed[root].fix(1)
        m.flow = pyo.Var(list(graph.to_directed().edges), domain=pyo.NonNegativeReals)
        inflow = {v: sum(m.flow[u, v] for u in graph[v]) for v in graph if v != root}
        V.add_rows(m, "takes", {v: inflow[v] - sum(m.flow[v, u] for u in graph[v]) == seed[v] for v in inflow})
        V.add_rows(m, "through", {v: inflow[v] <= (SEEDS - 1) * seed[v] for v in inflow})

    return as_a_flow


def connected_sets(graph):
    sets = {frozenset([0])}
    for _ in range(SEEDS - 1):
        sets |= {nodes | {v} for nodes in sets for v in nx.node_boundary(graph, nodes)}
    return [sorted(nodes) for nodes in sets]


def on_a_sparse_network(number, *rules):
    graph = nx.connected_watts_strogatz_graph(60, 4, 0.3, seed=number)
    cascade = mo.IndependentCascade.node_product(mo.Network.from_networkx(graph), 0.9, rng=number)
    problem = mo.Problem([mo.Advertiser("A", cascade)], max_seeds=SEEDS, constraints=[connected_seeds(graph), *rules])
    return graph, problem, mo.sample(problem, 3000, rng=0)


def reaches_of(sample, plans):
    sets, weights = sample.rr_sets("A")
    chosen = np.array([np.isin(range(sets.shape[1]), nodes) for nodes in plans])
    return weights @ (sets @ chosen.T > 0)


@pytest.mark.parametrize("number", range(8))
@pytest.mark.sweep(quick_cases=1)
def test_connected_seeds_match_a_greedy_that_grows_them(number):
    graph, problem, sample = on_a_sparse_network(number)
    grown = [0]
    while len(grown) < SEEDS:
        options = [[*grown, node] for node in nx.node_boundary(graph, grown)]
        grown = options[reaches_of(sample, options).argmax()]
    plan = quick(problem, "search", sample)
    assert nx.is_connected(graph.subgraph(plan.seeds["A"]))
    assert plan.objective >= 0.99 * reaches_of(sample, [grown])[0]
    assert plan.bound.value >= reaches_of(sample, connected_sets(graph)).max() - 1e-9
    assert quick(problem, "search", sample).seeds == plan.seeds


@pytest.mark.parametrize("number", range(4))
@pytest.mark.sweep(quick_cases=1)
def test_a_minimised_objective_with_reach_held_up_and_down(number):
    graph, _, sample = on_a_sparse_network(number)
    plans = connected_sets(graph)
    reaches = reaches_of(sample, plans)
    least, most = np.quantile(reaches, [0.6, 0.9])
    costs = np.random.default_rng(number).uniform(1, 3, len(graph))

    def cheapest_in_a_band(m):
        m.band = pyo.Constraint(expr=pyo.inequality(least, m.reach["A"], most))
        V.set_objective(m, "cost", V.seed_total(m, costs), pyo.minimize)

    _, problem, _ = on_a_sparse_network(number, cheapest_in_a_band)
    best = min(costs[nodes].sum() for nodes, reach in zip(plans, reaches, strict=True) if least <= reach <= most)
    assert best - 1e-9 <= quick(problem, "search", sample).objective <= 1.1 * best


@pytest.mark.parametrize("optimism", [0, 0.4, 1])
def test_the_estimate_is_exact_at_its_plan_in_every_group_and_scenario(optimism):
    other = mo.IndependentCascade(karate().network, 0.2)

    def rule(m):
        terms = [m.reach["A"], V.reach_within(m, range(10), "A"), V.reach_under(m, other, "B"), m.reach["B"]]
        V.set_objective(m, "all", sum(terms))

    problem = karate(constraints=[rule])
    task = mo.backend.Task(problem, mo.sample(problem, 500, rng=0), np.random.default_rng(0))
    model = SearchModel(task, Pool.of(task, np.arange(68)))
    columns = np.array([0, 5, 34 + 2, 34 + 33])
    plan = Attempt(columns, np.full(len(task.formulation.rest.cost), np.nan))
    cover = Annealer(task, model, Calibration.of(task, model, plan), plan).chain.cover
    constants, slopes = Estimator(model.empty_cover(), len(task.formulation.terms)).at(cover, optimism, np.ones(68))

    def error_at(columns):
        estimate = constants + slopes @ np.isin(range(68), columns)
        terms = task.values(task.limits.seeds(np.array(columns)))[: len(constants)]
        return (estimate - terms)[model.function.used_terms]

    assert error_at(columns) == approx(0, abs=1e-9)
    if optimism == 1:
        for near in [[*columns, 7], *itertools.combinations(columns, 3)]:
            assert error_at(near) == approx(0, abs=1e-9)


def test_a_plan_far_below_its_bound_gets_a_warning_only_if_the_search_could_not_move(monkeypatch):
    _, problem, sample = on_a_sparse_network(0)
    with warnings.catch_warnings(action="error"):
        quick(problem, "search", sample)
    monkeypatch.setattr(rounds._Run, "move_by_highs", lambda _: None)
    monkeypatch.setattr(Annealer, "anneal", lambda *_: None)
    monkeypatch.setattr(Annealer, "build", lambda *_: True)
    for options in {"sample": sample}, {}:
        with pytest.warns(mo.MultiAdWarning, match="may be poor.*time_limit=60"):
            mo.solve(problem, "search", rng=0, **options)


def test_a_limit_on_work_ends_highs_at_the_same_point_each_time():
    problem = karate()
    task = mo.backend.Task(problem, mo.sample(problem, 2000, rng=0), np.random.default_rng(0))
    program = task.program(np.arange(task.limits.fixed_in.size))
    limits = [mo.backend.WorkLimit(10 * program.coefficients.nnz) for _ in range(2)]
    first, second = (mo.backend.solve_program(program, work=limit) for limit in limits)
    assert first.status == "feasible" and first.bound == second.bound
    assert limits[0].spent == limits[1].spent > limits[0].most
