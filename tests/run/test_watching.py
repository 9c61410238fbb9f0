"""The callback, the log, and what a plan says about its own sample."""

import logging
from contextlib import nullcontext

import networkx as nx
import numpy as np
import pytest
from pytest import approx

import multiad_opt as mo
from judges import is_feasible
from multiad_opt._run.loop.settings import SETTINGS
from toys import alone, karate, on_a_path

V = mo.variants


@pytest.mark.parametrize("solver", ["auto", "greedy", "ilp"])
def test_the_callback_sees_each_plan_with_its_true_figures(solver):
    seen, sample = [], mo.sample(karate(), 500, rng=0)
    plan = mo.solve(karate(), solver, sample=sample, rng=0, callback=seen.append)
    assert (seen[0].stage, seen[0].seeds, seen[-1].stage) == ("Sampling", None, "Scoring")
    assert [each.seconds for each in seen] == sorted(each.seconds for each in seen)
    assert (seen[-1].objective, seen[-1].sample_size) == (approx(plan.objective), 500)
    for each in seen:
        if each.seeds is not None:
            assert mo.evaluate(karate(), each.seeds, sample=sample).value == approx(each.objective)
            assert each.bound is None or each.bound >= plan.objective - 1e-6


@pytest.mark.filterwarnings("ignore::multiad_opt.MultiAdWarning")
@pytest.mark.parametrize("rules", [[], [V.minimum_reach({"A": 5})]])
@pytest.mark.parametrize("calls", [1, 4, 7, 10])
def test_a_callback_that_returns_true_ends_the_call_with_a_plan(rules, calls):
    seen = []
    plan = mo.solve(karate(constraints=rules), rng=0, callback=lambda each: seen.append(each) or len(seen) >= calls)
    assert plan.status == "interrupted" and len(seen) == calls
    assert any(plan.seeds.values()) and is_feasible(karate(), plan.seeds)


def test_a_callback_must_be_a_function():
    with pytest.raises(mo.InputError, match="callback must be a function"):
        mo.solve(karate(), callback=True)


def test_the_log_has_each_stage_and_is_silent_by_default(caplog):
    mo.solve(karate(), size=200, rng=0)
    assert not caplog.records
    with caplog.at_level(logging.INFO, "multiad_opt"):
        plan = mo.solve(karate(), size=200, rng=0)
    assert "Rounding the LP" in caplog.text and f"objective {plan.objective:.2f}" in caplog.text


@pytest.mark.filterwarnings("ignore::multiad_opt.MultiAdWarning")
@pytest.mark.parametrize("size", [None, 3000])
def test_a_plans_sample_can_be_drawn_again_although_a_group_is_small(size):
    problem = karate(max_seeds=3, constraints=[V.group_fairness({"few": [11, 12], "many": range(13, 34)})])
    plan = mo.solve(problem, size=size, rng=3, holdout=False)
    again = mo.sample(problem, plan.sample_size, plan.sample_rng)
    assert mo.evaluate(problem, plan, sample=again).objective.value == approx(plan.objective, rel=1e-9)


def test_the_advice_on_a_small_sample_keeps_the_rows_confirmed(monkeypatch):
    monkeypatch.setattr(SETTINGS, "most_model_work", 500)
    problem = karate(max_seeds=3, constraints=[V.max_min_fairness()])
    with pytest.warns(mo.MultiAdWarning, match="To go further, give accuracy"):
        small = mo.solve(problem, rng=0)
    assert mo.solve(problem, rng=0, accuracy=0.05).sample_size > small.sample_size


@pytest.mark.parametrize("rng", range(4))
@pytest.mark.sweep(quick_cases=2)
def test_a_user_who_must_be_reached_becomes_a_seed_without_a_larger_sample(rng):
    club = mo.IndependentCascade(mo.Network.from_networkx(nx.karate_club_graph()), 0.1)
    plan = mo.solve(alone(club, max_seeds=3).replace(constraints=[V.minimum_group_reach([11], 1)]), rng=rng)
    (check,) = plan.checks
    assert 11 in plan.seeds["A"] and (check["verdict"], check["low"], check["high"]) == ("holds", 1, 1)
    assert len({row["sample_size"] for row in plan.history}) == 1


@pytest.mark.sweep
@pytest.mark.filterwarnings("ignore::multiad_opt.MultiAdWarning")
def test_a_sampler_in_python_is_asked_for_less_than_a_million_sets():
    count = [0]

    def rr_set(root, rng):
        count[0] += 1
        return [root, int(rng.integers(2000))]

    model = mo.CustomDiffusion(mo.Network.from_edges([], nodes=range(2000)), rr_set)
    plan = mo.solve(alone(model, max_seeds=20).replace(constraints=[V.minimum_reach(30)]), rng=0)
    assert count[0] < 1e6 and [row["verdict"] for row in plan.checks] == ["holds"]


def test_with_no_time_a_wide_model_still_gets_a_valid_bound():
    net = mo.Network.from_networkx(nx.cycle_graph(100))
    plain = alone(mo.IndependentCascade(net, 0.5), max_seeds=30)
    groups = {node: [node, (node + 1) % 100] for node in range(100)}
    for rule in V.group_fairness(groups), V.group_welfare(groups):
        problem = plain.replace(constraints=[rule, V.seed_costs(np.ones(100), 25)])
        sample = mo.sample(problem, 2000, rng=0)
        hurried = mo.upper_bound(problem, sample, "first-order", time_limit=0)
        assert hurried.status == "time_limit" and hurried.attained is None
        assert mo.upper_bound(problem, sample, "highs").value <= hurried.value < np.inf


@pytest.mark.parametrize("stage", ["Measuring on fresh samples", "Solving by lp-rounding", "Scoring"])
def test_a_stop_around_a_named_back_end_gives_a_scored_plan_under_its_makers_name(stage):
    plan = mo.solve(on_a_path(), "lp-rounding", rng=0, callback=lambda each: each.stage in (stage, "Scoring"))
    assert plan.status == "interrupted" and plan.revenue.value == approx(1.75, rel=0.02)
    assert plan.solver == ("lp-rounding" if stage == "Scoring" else "greedy")


def test_a_sample_that_time_has_cut_short_shows_in_a_named_back_ends_status(ticking_clock):
    assert mo.solve(karate(), "max-degree", rng=0, time_limit=0.3, accuracy=0.0005).status == "time_limit"


@pytest.mark.parametrize("holdout", [True, False])
def test_without_time_a_row_in_doubt_still_gets_its_verdict_and_a_warning(holdout):
    with pytest.warns(mo.MultiAdWarning, match="confirm"):
        plan = mo.solve(on_a_path(V.minimum_reach(1.7499)), time_limit=0, rng=1, holdout=holdout)
    assert [row["verdict"] for row in plan.checks] == ["unsure"]


@pytest.mark.parametrize("solver", ["auto", "ilp"])
def test_on_worlds_and_without_time_a_start_or_the_empty_plan_is_kept(solver):
    problem = karate(
        billing="per_campaign", constraints=[lambda m: V.add_rows(m, "tied", {0: m.seed[0, "A"] == m.seed[1, "B"]})]
    )
    settings = {"size": 5, "rng": 0, "holdout": False}
    start = mo.solve(problem.replace(max_seeds=1), solver, **settings)
    assert mo.solve(problem, solver, time_limit=0, start=start, **settings).objective == approx(start.objective)
    with pytest.warns(mo.MultiAdWarning, match="The plan is empty") if solver == "auto" else nullcontext():
        assert mo.solve(problem, solver, time_limit=0, **settings).objective == 0


def test_a_timed_search_proves_that_a_toy_has_no_plan():
    odd = lambda m: V.add_rows(m, "odd", {0: 2 * sum(m.seed.values()) == 3})  # noqa: E731
    with pytest.raises(mo.InfeasibleError):
        mo.solve(on_a_path(odd).replace(max_seeds=3), "search", size=100, rng=0, time_limit=600)
