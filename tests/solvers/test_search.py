"""The search and `auto` on any linear model."""

import io
import math
import os
import signal
import sys

import networkx as nx
import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import multiad_opt as mo
from judges import Truth, is_feasible
from multiad_solvers.annealing.chains import Annealer
from random_models import RandomModel
from toys import karate, quick, small_job

V = mo.variants


def past_toy_size(*constraints, **changes):
    net = mo.Network.from_networkx(nx.barabasi_albert_graph(400, 2, seed=0))
    advertisers = [
        mo.Advertiser(name, mo.IndependentCascade(net, p)) for name, p in zip("ABC", (0.05, 0.1, 0.15), strict=True)
    ]
    problem = mo.Problem(advertisers, **({"max_seeds": 12, "constraints": constraints} | changes))
    return problem, mo.sample(problem, 4000, rng=0)


@pytest.mark.sweep
def test_on_random_toys_the_search_is_feasible_and_nearly_always_optimal(monkeypatch):
    monkeypatch.setattr(
        "multiad_solvers.search.prove_if_there_is_no_plan", lambda *_: None
    )  # without the ILP to fall back on
    optimal = []
    for seed in range(60):
        model = RandomModel.of(seed)
        truth = Truth(model.plain)
        best = model.best_gain(truth)
        if best == -math.inf:
            with pytest.raises((mo.InfeasibleError, mo.SolverError), match=r"cannot hold|best attempt missed"):
                mo.solve(model.problem, "search", size="exact", rng=seed)
            continue
        plan = mo.solve(model.problem, "search", size="exact", rng=seed, holdout=False)
        assert is_feasible(model.plain, plan.seeds) and model.sign * plan.bound.value >= best - 1e-7
        whole = [tuple(plan.values["whole"].values())]
        assert (
            model.gain(truth, plan.seeds)
            == approx(model.sign * plan.objective, abs=1e-6)
            == model.gain(truth, plan.seeds, whole)
        )
        optimal.append(model.sign * plan.objective >= best - 1e-6)
        assert optimal[-1] or plan.status == "feasible"
    assert len(optimal) > 45 and np.mean(optimal) >= 0.95


@pytest.mark.parametrize("seed", range(60))
@pytest.mark.sweep(quick_cases=5)
def test_the_first_order_bound_is_never_below_the_lp_optimum(seed):
    model = RandomModel.of(seed, *((6, 7, 3), (60, 150, 8))[seed % 2])
    problem, sample = model.problem, mo.sample(model.plain, 300, rng=seed)
    try:
        exact = model.sign * mo.upper_bound(problem, sample, "highs").value
    except mo.InfeasibleError:
        return
    for iterations in (0, 25, 3000):
        bound = mo.upper_bound(problem, sample, "first-order", max_iterations=iterations)
        assert model.sign * bound.value >= exact - 1e-6
        assert bound.attained is None or model.sign * bound.attained <= exact + 1e-6
    assert bound.status in ("optimal", "without_floors")


@pytest.mark.parametrize("alike", [False, True])
def test_first_order_prices_every_row_as_highs_does(alike):
    def rows(m):
        m.least = pyo.Constraint(expr=V.reach_within(m, range(200, 400), "A") >= 7)
        m.joint = pyo.Constraint(expr=m.revenue["A"] + m.revenue["B"] >= 35)

    problem, sample = past_toy_size(rows)
    if alike:
        twins = [mo.Advertiser(name, problem.advertisers[2].diffusion, budget=25) for name in "CDE"]
        problem = problem.replace(advertisers=[*problem.advertisers[:2], *twins], max_seeds=14)
    exact, ours = (mo.upper_bound(problem, sample, method, gap=1e-6) for method in ("highs", "first-order"))
    assert ours.status == "optimal" and ours.value == approx(exact.value, rel=1e-5)
    for name in ("least", "joint", "total_seed_limit", "budget"):
        assert ours.prices[name] == approx(exact.prices[name], rel=0.03, abs=0.01)
    assert ours.prices["least"] < -0.1


def test_a_bound_that_is_stopped_at_once_is_still_of_use():
    plain = small_job("DBLP")
    problem, sample = plain.replace(constraints=[V.max_min_fairness()]), mo.sample(plain, 100_000, rng=0)
    assert mo.upper_bound(problem, sample, time_limit=0).value < 1.3 * mo.upper_bound(problem, sample).value


def test_one_rng_gives_one_plan_on_any_number_of_threads(monkeypatch):
    problem, sample = past_toy_size(V.max_min_fairness())
    plans = []
    for threads in ("1", "3"):
        monkeypatch.setenv("MULTIAD_OPT_THREADS", threads)
        plans.append(quick(problem, "search", sample, effort=0.1))
    assert plans[0].seeds == plans[1].seeds and plans[0].gap < 0.1


def test_with_a_time_limit_the_search_goes_on_and_shows_its_progress(monkeypatch, ticking_clock):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    problem, sample = past_toy_size()
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr("multiad_opt._base.parallel._PROGRESS_DELAY_SECONDS", 0)
    plan = quick(problem, "search", sample, time_limit=1, effort=0.01)
    assert plan.status == "time_limit" and plan.objective >= quick(problem, "greedy", sample).objective
    assert "Searching: size 4,000, plan" in sys.stderr.getvalue() and "gap" in sys.stderr.getvalue()


def test_ctrl_c_keeps_the_best_plan(monkeypatch):
    advance, calls = Annealer.anneal, []

    def interrupted(chain, *arguments):
        calls.append(chain)
        if len(calls) == 120:
            os.kill(os.getpid(), signal.SIGINT)
        advance(chain, *arguments)

    monkeypatch.setattr(Annealer, "anneal", interrupted)
    problem, sample = past_toy_size(V.max_min_fairness())
    plan = quick(problem, "search", sample, time_limit=600)
    assert plan.status == "interrupted" and plan.gap < 0.2


def test_past_toy_size_an_impossible_minimum_is_proved_so():
    problem, sample = past_toy_size(V.minimum_reach({"A": 60}))
    for call in mo.solve, mo.upper_bound:
        with pytest.raises(mo.InfeasibleError) as caught:
            call(problem, sample=sample)
        assert set(caught.value.conflict) == {"total_seed_limit", "minimum_reach[A]"}


@pytest.mark.sweep
def test_without_a_plan_or_a_proof_auto_says_what_was_missed():
    def odd(m):
        m.half = pyo.Constraint(expr=V.seed_total(m, 2, "A") == 3)

    problem, sample = past_toy_size(odd)
    with pytest.raises(mo.SolverError, match=r"not proved infeasible.*missed half \(from odd\) by 1"):
        quick(problem, "auto", sample)


@pytest.mark.parametrize("billing", ["average", "per_campaign"])
def test_auto_never_fails_where_the_empty_plan_is_feasible(billing):
    problem = karate(constraints=[V.max_min_fairness()], billing=billing)
    assert mo.solve(problem, size=20, time_limit=0, rng=0, holdout=False).status == "time_limit"


@pytest.mark.parametrize("solver", ["search", "ilp", "auto"])
@pytest.mark.parametrize("rule", [V.seed_costs(1, 5), V.max_min_fairness()])
@pytest.mark.sweep(quick_cases=1)
def test_a_start_is_never_lost_and_a_broken_one_is_repaired(solver, rule, ticking_clock):
    problem = karate(constraints=[rule])
    sample = mo.sample(problem, 300, rng=0)
    best = quick(problem, "search", sample)
    assert quick(problem, solver, sample, start=best.seeds, time_limit=0).objective >= best.objective - 1e-9
    with pytest.warns(mo.MultiAdWarning, match=r"The start breaks exposure_limit\[0\]"):
        plan = quick(problem, solver, sample, start={"A": [0], "B": [0]}, time_limit=0.3)
    assert is_feasible(problem, plan.seeds)
    with pytest.raises(mo.InputError, match="Unknown node"):
        quick(problem, solver, sample, start={"A": [99]})


@pytest.mark.filterwarnings("error")
def test_a_sweep_starts_each_point_from_the_last():
    problem, sample = past_toy_size(V.max_min_fairness())
    table = mo.sweep(problem, "max_seeds", [9, 12, 6], "search", sample=sample, holdout=False, rng=0, effort=0.05)
    assert [plan.options.get("start") for plan in table.plans] == [None, *table.plans[:2]]
    assert table.rows[2]["objective"] < table.rows[0]["objective"] <= table.rows[1]["objective"]


def test_fixed_sets_are_maximal_covering():
    rng = np.random.default_rng(0)
    matrix, weights = rng.random((40, 12)) < 0.15, rng.uniform(0, 9, 40)
    sets = mo.FixedSets(matrix, weights, "abcdefghijkl")
    problem = mo.Problem([mo.Advertiser("sites", sets)], max_seeds=3)
    optimum = max(weights @ matrix[:, [a, b, c]].any(axis=1) for a in range(12) for b in range(a) for c in range(b))
    for solver in ("auto", "search", "ilp"):
        plan = mo.solve(problem, solver, rng=0)
        assert plan.objective == approx(optimum) == plan.revenue.low == plan.revenue.high
    assert mo.certify(problem, plan, rng=0).lower == approx(optimum) == sum(row["gain"] for row in plan.explain().seeds)
    cascade = mo.IndependentCascade(mo.Network.from_networkx(nx.path_graph("lkjihgfedcba")), 0.5)
    beside = mo.Problem([mo.Advertiser("ad", cascade, max_seeds=0), mo.Advertiser("sites", sets)], max_seeds=3)
    assert mo.solve(beside, rng=0).revenue.value == approx(optimum)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([[1, 0]], [-1]), "weight of row 0"),
        (([[1, 0]], [math.nan]), "weight of row 0"),
        (([[1, 0]], [math.inf]), "weight of row 0"),
        (([[1, 0]], [1, 2]), "1 rows"),
        (([[1, 0], [0, -1]], [1, 2]), "Row 1"),
        (([[1, 0]], [1], "abc"), "2 columns"),
    ],
)
def test_bad_fixed_sets_are_named(arguments, cause):
    with pytest.raises(mo.InputError, match=cause):
        mo.FixedSets(*arguments)
