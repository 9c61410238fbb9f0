"""The back ends, judged by brute force."""

import math
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from pytest import approx

import multiad_opt as mo
from judges import OnSample, Truth, is_feasible, printed_lp, subsets
from toys import PAPER_NETWORKS, alone, cascade, contested_toy, karate, quick, real_network, small_job, toy


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.sweep(quick_cases=3)
def test_ilp_is_brute_force_and_lp_is_the_printed_lp(seed):
    problem = contested_toy(seed) if seed < 20 else toy(seed, nodes=7, arcs=12)
    sample = mo.sample(problem, 80, rng=seed)
    judge = OnSample(problem, sample)
    optimum, bound = judge.optimum(), mo.upper_bound(problem, sample, "highs")
    for reduce in (True, False):
        plan = quick(problem, "ilp", sample, reduce=reduce)
        assert (plan.status, plan.guarantee, plan.gap) == ("optimal", 1, 0)
        assert plan.sample_revenue == approx(optimum) == judge.revenue(plan.seeds)
    assert bound.value == approx(printed_lp(problem, sample)) == bound.attained
    for solver in ("greedy", "lp-rounding", "local-search", "max-degree"):
        assert quick(problem, solver, sample).sample_revenue <= optimum + 1e-9 <= bound.value + 2e-9


def test_the_toys_make_all_four_kinds_of_constraint_bind():
    def all_four_bind(seed):
        problem = contested_toy(seed)
        sample = mo.sample(problem, 80, rng=seed)
        looser = [problem.replace(max_seeds=None), problem.replace(exposure_limit=3)]
        for lifted in ("budget", "max_seeds"):
            looser.append(problem.replace(advertisers=[replace(a, **{lifted: None}) for a in problem.advertisers]))
        best = quick(problem, "ilp", sample).sample_revenue
        return all(quick(each, "ilp", sample).sample_revenue > best + 1e-6 for each in looser)

    assert sum(map(all_four_bind, range(20))) >= 10


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.sweep(quick_cases=1)
def test_the_ilps_shortcuts_agree_with_the_plain_model(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    variants = [
        mo.variants.seed_costs(dict(enumerate(rng.uniform(1, 3, 16))), 9),
        mo.variants.required_seeds({"A": [3]}),
    ]
    problem = toy(seed, 16, 30, exposure_limit=1, max_seeds=6, own_limits=seed % 2, constraints=variants[: seed % 3])
    sample = mo.sample(problem, 150, rng=seed)
    expected = quick(problem, "ilp", sample, reduce=False).sample_revenue
    monkeypatch.setattr("multiad_solvers.local_search.promising_moves", lambda *_: ())  # a weaker start
    assert quick(problem, "ilp", sample).sample_revenue == approx(expected)
    monkeypatch.setattr("multiad_solvers.exact.stages.can_branch_and_price", lambda _: False)  # only the fixing is left
    assert quick(problem, "ilp", sample).sample_revenue == approx(expected)


def varied_toy(seed):
    billing = "per_campaign" if seed % 5 == 4 else "average"
    problem = toy(seed, arcs=6, general=True, budgets=seed % 2, own_limits=seed % 3 == 0, billing=billing)
    if seed % 7 == 3:
        problem = problem.replace(advertisers=[replace(each, value=math.log1p) for each in problem.advertisers])
    return problem.replace(exposure_limit=3) if seed % 8 == 6 else problem


@pytest.mark.parametrize("seed", range(32))
@pytest.mark.sweep(quick_cases=3)
def test_every_guarantee_holds_against_the_true_optimum(seed):
    problem = varied_toy(seed)
    truth, sample = Truth(problem), mo.sample(problem, "exact")
    optimum = truth.optimum()
    assert mo.upper_bound(problem, sample).value >= optimum - 1e-9
    table = mo.compare(problem, [*mo.backends(), ("lp-rounding", {"draws": 1})], sample=sample, rng=seed)
    assert {"ilp", "auto", "greedy", "local-search", "max-degree"} <= table.plans.keys()
    assert table.plans["ilp"].status == "optimal" and table.plans["ilp"].revenue.value == approx(optimum, rel=1e-4)
    for plan in table.plans.values():
        assert is_feasible(problem, plan.seeds)
        earned = truth.revenue(plan.seeds)
        assert plan.revenue.value == approx(earned) == plan.sample_revenue
        if plan.guarantee_in_mean:
            earned = np.mean([truth.revenue(plan.lottery.draw(draw)) for draw in range(100)])
        assert earned >= (plan.guarantee or 0) * optimum - 1e-9
        if plan.lottery:
            assert plan.lottery.expected_revenue(200, rng=0) >= plan.lottery.guarantee * optimum


def test_guarantees_follow_the_structure_of_the_limits():
    problem = karate()
    free = problem.replace(advertisers=[replace(each, budget=None) for each in problem.advertisers])
    two = free.replace(advertisers=[replace(each, max_seeds=2) for each in free.advertisers])
    sample, best = mo.sample(problem, 500, rng=0), 1 - 1 / math.e
    expected = [
        (free, "greedy", 1 / 2),
        (two, "greedy", 1 / 3),
        (free.replace(exposure_limit=3), "greedy", best),
        (two, "lp-rounding", best),
        (problem, "lp-rounding", None),
        (free, "continuous-greedy", best),
        (problem, "continuous-greedy", None),
        (free, "max-degree", None),
    ]
    for each, solver, guarantee in expected:
        assert quick(each, solver, sample).guarantee == approx(guarantee, abs=1e-3)
    with pytest.raises(mo.UnsupportedError, match=r"two matroids.*greedy"):
        quick(two, "continuous-greedy", sample)


@pytest.mark.parametrize("exchange", [1, 2])
@pytest.mark.parametrize("seed", range(20))
def test_local_search_ends_at_a_local_optimum(seed, exchange):
    costs = dict(enumerate(np.random.default_rng(seed).uniform(1, 4, 9)))
    limit = 9 if seed % 3 == 0 else 99
    constraints = [mo.variants.seed_costs(costs, limit)] if limit == 9 else []
    problem = toy(seed, nodes=9, arcs=18, max_seeds=5, constraints=constraints)
    sample = mo.sample(problem, 200, rng=seed)
    start, judge = quick(problem, "max-degree", sample), OnSample(problem, sample)
    plan = quick(problem, "local-search", sample, exchange=exchange, start=start)
    assert plan.sample_revenue >= start.sample_revenue
    held = {(name, node) for name, nodes in plan.seeds.items() for node in nodes}
    for added in subsets({(name, node) for name in problem.names for node in problem.nodes} - held, exchange):
        for dropped in subsets(held, 2 * exchange):
            pairs = (held - dropped) | added
            seeds = {name: [node for owner, node in pairs if owner == name] for name in problem.names}
            if is_feasible(problem, seeds) and sum(costs[node] for _, node in pairs) <= limit:
                assert judge.revenue(seeds) <= plan.sample_revenue * (1 + 1e-6) + 1e-12


def test_one_addition_may_drop_as_many_seeds_as_exchange_allows():
    model = cascade([("big", n) for n in range(6)] + [(seed, seed * 2) for seed in "abc"], 1.0)
    problem = alone(model).replace(constraints=[mo.variants.seed_costs({"big": 3, "a": 1, "b": 1, "c": 1}, 3, 9)])
    sample, start = mo.sample(problem, "exact"), {"A": list("abc")}
    assert [quick(problem, "local-search", sample, start=start, exchange=p).objective for p in (1, 2)] == [6, 7]


def test_compare_keeps_entries_that_read_alike():
    starts = [("local-search", {"start": {"A": [1, 2, 3, 4, 5, last]}}) for last in (6, 7)]
    assert len(mo.compare(karate(), starts, size=100, holdout=False).plans) == 2


def test_local_search_drops_two_seeds_that_only_work_together():
    arcs = [(parent, child) for parent in "ab" for child in "xyz"] + [("hub", child) for child in "12345"]
    network = mo.Network.from_edges(arcs, directed=True)
    needs_all = mo.GeneralThreshold(network, lambda node, active: float(len(active) == (2 if node in "xyz" else 1)))
    costs = dict.fromkeys(network.nodes, 3) | {"a": 1, "b": 1, "hub": 2}
    problem = mo.Problem([mo.Advertiser("A", needs_all)], constraints=[mo.variants.seed_costs(costs, 2)])
    plan = mo.solve(problem, "local-search", size=10, start={"A": ["a", "b"]}, rng=0)
    assert (set(plan.seeds["A"]), plan.objective) == ({"hub"}, pytest.approx(6, abs=1e-12))


def test_local_search_out_of_time_claims_only_what_its_start_had():
    problem = karate()
    sample = mo.sample(problem, 2000, rng=0)
    weak, greedy = quick(problem, "max-degree", sample), quick(problem, "greedy", sample)
    for start in (weak, greedy):
        plan = quick(problem, "local-search", sample, start=start, time_limit=0)
        assert (plan.status, plan.seeds, plan.guarantee) == ("time_limit", start.seeds, start.guarantee)
    other = mo.sample(problem, 2000, rng=1)
    assert quick(problem, "local-search", other, start=greedy, time_limit=0).guarantee is None
    with pytest.raises(mo.InputError, match=r"breaks exposure_limit\[0\]"):
        quick(problem, "local-search", sample, start={"A": [0], "B": [0]})


@pytest.mark.parametrize("solver", mo.backends())
def test_no_time_still_gives_a_feasible_plan_that_claims_only_what_a_bound_shows(solver):
    problem = karate()
    plan = mo.solve(problem, solver, size=500, rng=0, time_limit=0, holdout=False)
    assert plan.status == "time_limit" and is_feasible(problem, plan.seeds)
    if plan.guarantee:
        assert plan.guarantee == approx(plan.objective / plan.bound.value)
        assert plan.bound.value >= mo.solve(problem, "ilp", size=500, rng=0, holdout=False).objective


def test_heuristics_go_round_robin():
    graph = nx.disjoint_union(nx.star_graph(6), nx.complete_graph(5))  # the hub is 0; the clique leads the spectrum
    model = mo.IndependentCascade(mo.Network.from_networkx(graph), 0.1)
    problem = mo.Problem([mo.Advertiser(name, model) for name in "ABC"], {0: 2}, max_seeds=7)
    sample = mo.sample(problem, 10)
    assert quick(problem, "max-degree", sample).seeds == {"A": [0, 8, 11], "B": [0, 9], "C": [7, 10]}
    assert quick(problem, "eigen-centrality", sample).seeds == {"A": [7, 10, 0], "B": [8, 11], "C": [9, 0]}


def test_eigen_centrality_agrees_with_networkx_and_follows_arcs_forward():
    expected = nx.eigenvector_centrality_numpy(nx.karate_club_graph())
    problem = alone(karate().advertisers[0].diffusion, max_seeds=5)
    assert mo.solve(problem, "eigen-centrality", size=10).seeds["A"] == sorted(expected, key=expected.get)[:-6:-1]
    chain = alone(cascade([("c", "d"), ("b", "c"), ("a", "b")], 0.5), max_seeds=2)
    assert mo.solve(chain, "eigen-centrality", size=10).seeds["A"] == ["a", "b"]


@pytest.mark.parametrize("name", PAPER_NETWORKS)
@pytest.mark.sweep
def test_the_papers_comparison_holds_on_its_networks(name):
    solvers = ["greedy", "lp-rounding", "local-search", "max-degree", "eigen-centrality"]
    rows = {row["solver"]: row for row in mo.compare(small_job(name), solvers, rng=0)}
    for solver in ("greedy", "lp-rounding"):
        assert rows[solver]["share_of_bound"] > 0.85
        assert rows[solver]["revenue_low"] > max(rows[each]["revenue_high"] for each in solvers[3:])
    assert rows["local-search"]["sample_revenue"] >= rows["greedy"]["sample_revenue"]


@pytest.mark.filterwarnings("error")
@pytest.mark.sweep
def test_dense_cascades_work_at_the_default_settings():
    model = mo.IndependentCascade(real_network("Advogato"), 0.3)
    plan = mo.solve(mo.Problem([mo.Advertiser(name, model) for name in "ABC"], max_seeds=15), rng=0)
    assert plan.revenue.value > 3 * 2000 and plan.gap < 0.02


def test_explanation_is_exact_on_a_toy_and_close_on_a_sample():
    problem = toy(1, general=True)
    plan, truth = mo.solve(problem, size="exact"), Truth(problem)
    exact, sampled = plan.explain(), mo.explain(problem, plan.seeds, rng=0)
    for each, row in zip(problem.advertisers, exact.advertisers, strict=True):
        seeds = plan.seeds[each.name]
        assert row["reach"] == approx(truth.reach(each.name, seeds)) == row["revenue"] / each.price + row["unpaid"]
        chances = {v: sum(p for p, on in truth.reached(each.name, seeds) if v in on) for v in problem.nodes}
        assert exact.reached[each.name] == approx(chances)
        assert sampled.reached[each.name] == approx(chances, abs=0.02)
    for row in exact.seeds:
        without = plan.seeds | {row["advertiser"]: set(plan.seeds[row["advertiser"]]) - {row["seed"]}}
        assert row["loss"] == approx(truth.revenue(plan.seeds) - truth.revenue(without), abs=1e-9)
