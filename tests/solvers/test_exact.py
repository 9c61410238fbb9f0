"""The ILP's shortcuts from deliberately poor starts, against brute force and against the model as printed."""

import math
from itertools import combinations

import networkx as nx
import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import multiad_opt as mo
from judges import Truth, all_plans, subsets
from multiad_opt.backend import Task
from multiad_solvers.exact import column_generation, pricing
from multiad_solvers.exact.branch_and_price import BranchAndPrice
from multiad_solvers.exact.max_coverage import MaxCoverage
from multiad_solvers.exact.proof import Proof
from multiad_solvers.exact.settings import Settings
from random_models import RandomModel
from toys import karate, quick, toy

V = mo.variants


def proved_from(task, start):
    proof = Proof(task)
    proof.offer(start)
    BranchAndPrice(proof).run(math.inf)
    return task.state


def is_feasible(task, seeds):
    try:
        task.objective(seeds)
    except mo.backend.PlanRejected:
        return False
    return True


@pytest.mark.parametrize("seed", range(60))
@pytest.mark.sweep(quick_cases=5)
def test_listing_from_the_worst_plan_agrees_with_brute_force(seed, monkeypatch):
    if seed % 4 == 1:  # every list is cut short, so that the blind branches are used too
        monkeypatch.setattr(column_generation, "SETTINGS", Settings(first_pricing_work=100, side_share=0))
    model = RandomModel.of(seed)
    truth = Truth(model.plain)
    gains = [(gain, seeds) for seeds in all_plans(model.plain) if (gain := model.gain(truth, seeds)) > -math.inf]
    if not gains:
        with pytest.raises(mo.InfeasibleError):
            mo.solve(model.problem, "ilp", size="exact")
        return
    task = Task(model.problem, mo.sample(model.plain, "exact"), np.random.default_rng(0))
    proof = proved_from(task, task.positions(min(gains, key=lambda each: each[0])[1]))
    assert proof.status == "optimal" and proof.merit == approx(max(gain for gain, _ in gains), abs=1e-5)


def larger_model(seed):
    nodes, rng = 10 + seed % 9, np.random.default_rng(seed)
    if seed % 2:
        return RandomModel.of(seed, nodes, 2 * nodes, 5).problem
    plain = toy(seed, nodes, 2 * nodes, own_limits=seed % 4 == 0, max_seeds=5)
    costs, halves = rng.uniform(0.3, 2, nodes), {"a": range(nodes // 2), "b": range(nodes // 2, nodes)}
    budgeted = plain.replace(
        advertisers=[mo.Advertiser(a.name, a.diffusion, a.price, 5 * a.price) for a in plain.advertisers]
    )
    rules = [V.max_min_fairness(), V.group_fairness(halves), V.group_welfare(halves), V.profit(costs), V.contracts(4)]
    rules += [V.seed_costs(costs, {"A": 2, "B": 1.5}), V.incentives(costs), V.regret(0.05), V.overshoot_penalty(2)]
    return budgeted.replace(constraints=[rules[seed // 2 % len(rules)]])


@pytest.mark.parametrize("seed", range(36))
@pytest.mark.sweep(quick_cases=3)
def test_every_shortcut_from_a_poor_start_agrees_with_the_model_as_printed(seed):
    problem, rng = larger_model(seed), np.random.default_rng(seed)
    try:
        sample = mo.sample(problem, 40, rng=seed)
        printed = quick(problem, "ilp", sample, reduce=False)
    except mo.InfeasibleError:
        with pytest.raises(mo.InfeasibleError):
            mo.solve(problem, "ilp", size=40, rng=seed)
        return
    task = Task(problem, sample, rng)
    guesses = (
        [rng.choice(len(problem.nodes), rng.integers(3), replace=False).tolist() for _ in problem.names]
        for _ in range(100)
    )
    start = next((seeds for seeds in guesses if is_feasible(task, seeds)), task.positions(printed))
    optimum = approx(task.formulation.sign * printed.objective, abs=1e-5)
    listed = proved_from(task, start)
    assert listed.status == "optimal" and listed.merit == optimum
    assert task.formulation.sign * quick(problem, "ilp", sample).objective == optimum


@pytest.mark.parametrize("seed", range(40))
def test_the_best_listed_set_is_the_best_of_all_at_any_prices(seed):
    rng, plain = np.random.default_rng(seed), toy(seed, 9, 20, "A", own_limits=False)
    problem = plain.replace(constraints=[V.group_fairness({"g": range(4)})])
    task, none = Task(problem, mo.sample(problem, 200, rng=seed), rng), np.zeros(0)
    lister = pricing.PricingProblem(
        task,
        0,
        np.arange(2),
        task.coverage(0, np.arange(9)),
        pricing.BlockRows(np.zeros((0, 9)), np.zeros((0, 2)), none, none),
    )
    members = np.array([np.isin(range(9), list(each)) for each in subsets(range(9))])
    terms = lister.terms_of(members)
    for _ in range(30):
        state, fewest = rng.choice(3, 9, p=[0.8, 0.1, 0.1]), int(rng.integers(5))
        low = rng.uniform(0, terms[-1]) * (rng.random(2) < 0.4)
        window = pricing.AllowedSets(
            state == 1, state == 0, fewest, fewest + int(rng.integers(4)), low, low + rng.uniform(1, 9, 2)
        )
        prices = pricing.Prices(rng.normal(0.3, 1, 2), rng.choice([0, 2]), rng.normal(0.5, 1, 9))
        surplus = (
            terms @ prices.on_terms
            + prices.on_paid * terms[:, 0].clip(max=lister.paid_reach)
            - members @ prices.charges
        )
        best = surplus[window.allows(members, terms)].max(initial=-99)
        search = lister.search(window, prices, -99.0, 0.0)
        while search.can_go_on:  # it is stopped again and again, and its bound holds each time
            search.advance(500)
            assert search.result().surplus_bound >= best - 1e-9
        assert search.result().surplus_bound == approx(best)


def test_max_min_fairness_on_the_karate_club_is_proved():
    problem = karate(constraints=[V.max_min_fairness()])
    plan = mo.solve(problem, "ilp", size=10_000, rng=0, holdout=False)
    assert (
        plan.status == "optimal" and plan.objective >= mo.solve(problem, "search", size=10_000, rng=0).objective - 1e-9
    )


def test_an_integer_whose_bound_comes_from_a_row():
    def bonus(m):
        m.k = pyo.Var(domain=pyo.NonNegativeIntegers)
        m.few = pyo.Constraint(expr=2 * m.k <= 5)
        m.total_revenue.expr += 3 * m.k

    sample = mo.sample(karate(), 500, rng=0)
    plan = quick(karate(constraints=[bonus]), "ilp", sample)
    assert plan.status == "optimal" and plan.objective == approx(quick(karate(), "ilp", sample).objective + 6)


def test_a_solver_that_calls_a_feasible_model_infeasible_proves_nothing(monkeypatch):
    wrong = mo.backend.Outcome("infeasible", None, np.zeros(0), -math.inf)
    monkeypatch.setattr("multiad_solvers.exact.coverage_model.solve_mip", lambda *_, **__: wrong)
    assert mo.solve(karate(), "ilp", size=100, rng=0, reduce=False, holdout=False).status == "feasible"


def test_far_past_toy_size_the_ilp_says_so_first():
    network = mo.Network.from_networkx(nx.path_graph(4000))
    problem = mo.Problem([mo.Advertiser("A", mo.IndependentCascade(network, 0.1))], max_seeds=1)
    with pytest.warns(mo.MultiAdWarning, match="may never end.*time_limit.*search"):
        mo.solve(problem, "ilp", size=100, holdout=False)


@pytest.mark.parametrize("options", [{}, {"reduce": False}])
def test_a_long_run_shows_its_plan_bound_and_gap(options, monkeypatch):
    shown = []
    monkeypatch.setattr(mo.backend.StatusLine, "show", lambda line, **figures: shown.append(figures))
    plan = mo.solve(
        karate(max_seeds=3, constraints=[V.max_min_fairness()]), "ilp", size=30, rng=0, holdout=False, **options
    )
    assert shown[-1]["plan"] == approx(plan.objective) and shown[-1]["bound"] == approx(plan.bound.value, rel=1e-5)
    assert all(each["bound"] is None or each["bound"] >= plan.objective - 1e-6 for each in shown)


@pytest.mark.parametrize("seeds_each", [9, 11])
@pytest.mark.sweep(quick_cases=1)
def test_branch_and_price_has_no_limit_on_the_number_of_seeds(seeds_each, monkeypatch):
    monkeypatch.setattr("multiad_solvers.exact.turns.give_to_solver", lambda *_, **__: pytest.fail("HiGHS was needed"))
    cascade = mo.IndependentCascade(mo.Network.from_networkx(nx.barabasi_albert_graph(100, 3, seed=0)), 0.1)
    problem = mo.Problem([mo.Advertiser(name, cascade, max_seeds=seeds_each) for name in "AB"])
    sample = mo.sample(problem, 10_000, rng=0)
    plan = quick(problem, "ilp", sample)
    assert plan.status == "optimal" and plan.objective >= quick(problem, "search", sample).objective - 1e-9


def test_highs_finishes_the_proof_where_pricing_gets_nowhere(monkeypatch):
    problem = karate()
    sample = mo.sample(problem, 300, rng=0)
    expected = quick(problem, "ilp", sample).objective
    monkeypatch.setattr(pricing, "SETTINGS", Settings(most_pricing_depth=0))
    monkeypatch.setattr("multiad_solvers.exact.turns.SETTINGS", Settings(quick_work=1e7))
    plan = quick(problem, "ilp", sample)
    assert plan.status == "optimal" and plan.objective == approx(expected)


def best_cover(matrix, weights, room, required, forbidden):
    free = sorted(set(range(matrix.shape[1])) - {required, forbidden})
    return max(weights @ matrix[:, [required, *others]].any(axis=1) for others in combinations(free, room - 1))


@pytest.mark.parametrize("seed", range(12))
def test_the_tree_for_one_advertiser_finds_the_best_cover_from_a_poor_plan(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.random((150, 16)) < rng.choice([0.1, 0.2, 0.7], (150, 1))
    weights = rng.lognormal(size=150) * 10.0 ** rng.integers(-4, 5)
    room = int(rng.integers(3, 7))
    rules = [mo.variants.required_seeds({"A": [0]}), mo.variants.forbidden_seeds({"A": [1]})]
    problem = mo.Problem([mo.Advertiser("A", mo.FixedSets(matrix, weights), 2)], max_seeds=room, constraints=rules)
    task = mo.backend.Task(problem, mo.sample(problem), rng)
    task.state.offer([[0]])
    optimum = 2 * best_cover(matrix, weights, room, required=0, forbidden=1)

    tree = MaxCoverage(Proof(task))
    while not task.state.should_stop():
        tree.run(tree.effort.work + 1)
        assert task.state.ceiling >= optimum * (1 - 1e-9)
    assert task.state.status == "optimal"
    assert task.state.objective == approx(optimum, rel=1e-6)


@pytest.mark.parametrize("options", [{"reduce": False}, {"billing": "per_campaign"}])
def test_a_model_that_does_not_fit_in_memory_leaves_the_plan_in_hand(options, monkeypatch):
    monkeypatch.setattr("multiad_opt._model.assemble._BYTES_PER_ENTRY", 1e15)
    problem = karate(billing=options.get("billing", "average"))
    with pytest.warns(mo.MultiAdWarning, match="not proved optimal.*would take about"):
        plan = mo.solve(problem, "ilp", size=200, rng=0, reduce=options.get("reduce", True), holdout=False)
    assert plan.status == "feasible"
    assert plan.objective >= mo.solve(problem, "greedy", size=200, rng=0, holdout=False).objective
    assert plan.bound is None or plan.bound.value >= plan.objective
