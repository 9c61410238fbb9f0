"""Small problems with known answers."""

import networkx as nx
import numpy as np
import pytest
from pytest import approx

import multiad_opt as mo
from judges import OnSample, is_feasible
from toys import alone, cascade, karate, quick, toy

TWO_INTO_ONE = mo.Network.from_edges([("a", "c"), ("b", "c")])
REVENUES = {
    "path": (alone(cascade([("a", "b"), ("b", "c")], 0.5)), "a", 1.75),
    "diamond": (alone(cascade([("a", "b"), ("a", "c"), ("b", "d"), ("c", "d")], 0.5)), "a", 2.4375),
    "cascade": (alone(mo.IndependentCascade(TWO_INTO_ONE, [0.3, 0.5])), "ab", 2.65),
    "threshold": (alone(mo.LinearThreshold(TWO_INTO_ONE, [0.3, 0.5])), "ab", 2.8),
    "average billing": (alone(cascade([("a", "b")], 0.5), budget=1.5), "a", 1.5),
    "billing per campaign": (alone(cascade([("a", "b")], 0.5), "per_campaign", budget=1.5), "a", 1.25),
    "clicks": (alone(cascade([("a", "b")], 1.0), click_probability=0.5), "ab", 1.25),
    "never fires": (alone(cascade([("a", "b"), ("c", "b")], [0.0, 0.4])), "a", 1.0),
    "always fires": (alone(cascade([("a", "b"), ("c", "b")], [1.0, 0.4])), "a", 2.0),
}


@pytest.mark.parametrize("case", REVENUES)
def test_known_revenue(case):
    problem, seeds, expected = REVENUES[case]
    assert mo.evaluate(problem, {"A": list(seeds)}, "exact").value == approx(expected, abs=1e-12)
    for method in ("simulation", "auto"):
        estimate = mo.evaluate(problem, {"A": list(seeds)}, method, confidence=0.999, rng=1)
        assert estimate.low - 1e-9 <= expected <= estimate.high + 1e-9
        assert estimate.high - estimate.low < 0.02 * expected


def test_impossible_arcs_are_in_no_set_and_certain_arcs_in_all():
    problem = alone(cascade([("never", "x"), ("always", "x"), ("often", "x"), ("rarely", "x")], [0, 1, 0.9, 0.01]))
    matrix = mo.sample(problem, 200_000, rng=0).rr_sets("A")[0].toarray()
    never, x, always = (matrix[:, problem.nodes.index(node)] for node in ("never", "x", "always"))
    assert x.any() and not (x * never).any() and (always >= x).all()


def test_weighted_cascade_on_a_star():
    model = mo.IndependentCascade.weighted_cascade(mo.Network.from_networkx(nx.star_graph(3)))
    assert model.probabilities == approx(np.where(model.network.arcs[0] == 0, 1, 1 / 3))


@pytest.mark.parametrize("method", ["highs", "first-order"])
def test_integrality_gap(method):
    star = cascade([("hub", leaf) for leaf in range(11)], 1.0)
    problem = mo.Problem([mo.Advertiser(name, star, budget=3) for name in "ABCD"], max_seeds=1)
    sample = mo.sample(problem, "exact")
    assert mo.upper_bound(problem, sample, method, gap=1e-6).value == approx(12)
    assert quick(problem, "ilp", sample).sample_revenue == approx(3)
    plan = quick(problem, "lp-rounding", sample, draws=1, method=method, gap=1e-6)
    assert plan.sample_revenue == approx(3) and plan.guarantee is None
    assert plan.lottery.expected_reach(4000, rng=0) == approx(dict.fromkeys("ABCD", 3), abs=0.3)
    assert plan.lottery.expected_revenue(4000, rng=0) > plan.lottery.guarantee * 12 > 0.63 * 12


def test_greedy_trap():
    nodes = ["u", "v", *range(19)]
    first = cascade([("u", n) for n in range(10)] + [("v", n) for n in range(10, 19)], 1.0, nodes)
    second = cascade([("u", n) for n in range(9)], 1.0, nodes)
    problem = mo.Problem([mo.Advertiser("A", first, max_seeds=1), mo.Advertiser("B", second, max_seeds=1)])
    sample = mo.sample(problem, "exact")
    runs = [("greedy", {}), ("local-search", {"exchange": 1}), ("local-search", {"exchange": 2}), ("ilp", {})]
    assert [quick(problem, name, sample, **options).sample_revenue for name, options in runs] == [12, 12, 20, 20]
    assert quick(problem, "local-search", sample, epsilon=0.5).guarantee == approx(0.4, abs=1e-5)


@pytest.mark.parametrize("seed", range(15))
def test_lazy_greedy_picks_what_plain_greedy_picks(seed):
    rng = np.random.default_rng(seed)
    network = mo.Network.from_networkx(nx.gnm_random_graph(300 if seed < 2 else 25, 600 if seed < 2 else 60, seed))
    advertisers = [
        mo.Advertiser(
            name, mo.IndependentCascade(network, rng.uniform(0, 0.4, len(network.arcs[0]))), rng.uniform(1, 2), None, 4
        )
        for name in "AB"
    ]
    problem = mo.Problem(advertisers, max_seeds=7)
    sample = mo.sample(problem, 3000, rng=seed)
    judge, seeds = OnSample(problem, sample), {"A": [], "B": []}
    for _ in range(7):
        options = [seeds | {j: [*seeds[j], v]} for j in "AB" for v in problem.nodes if v not in seeds[j]]
        seeds = max((each for each in options if is_feasible(problem, each)), key=judge.revenue)
    assert quick(problem, "greedy", sample).seeds == seeds


@pytest.mark.parametrize("seed", range(5))
def test_marginal_gains_are_never_negative_and_add_up(seed):
    plan = mo.solve(toy(seed, general=True), "greedy", size="exact")
    rows = plan.explain().seeds.rows
    assert all(0 <= row["loss"] <= row["gain"] + 1e-9 for row in rows)
    assert sum(row["gain"] for row in rows) == approx(plan.revenue.value)


@pytest.mark.parametrize("solver", mo.backends())
def test_no_seeds_and_more_seeds_than_nodes(solver):
    model = cascade([(10, 20)], 0.5, nodes=[10, 20, 30])
    advertisers = [mo.Advertiser("A", model)]
    assert mo.solve(mo.Problem(advertisers, max_seeds=0), solver, rng=0).seeds == {"A": []}
    assert mo.solve(mo.Problem(advertisers, exposure_limit=0), solver, rng=0).revenue.value == 0
    plan = mo.solve(mo.Problem(advertisers, exposure_limit=9, max_seeds=99), solver, rng=2**64 + 1)
    assert sorted(plan.seeds["A"]) == [10, 20, 30] and plan.revenue.value == approx(3)


@pytest.mark.parametrize("solver", mo.backends())
@pytest.mark.parametrize(("nodes", "revenue"), [([], 0), ([1, 2, 3], 2)])
def test_empty_graph_and_no_edges(solver, nodes, revenue):
    problem = mo.Problem([mo.Advertiser(name, cascade([], 0.5, nodes)) for name in "AB"], max_seeds=2)
    assert mo.solve(problem, solver, rng=0).revenue.value == revenue
    for method in ("highs", "first-order"):
        assert mo.upper_bound(problem, method=method, rng=0).value == approx(revenue, rel=1e-3)


@pytest.mark.parametrize("solver", mo.backends())
@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_the_currency_does_not_change_the_plan(solver, unit):
    problem = karate()
    scaled = problem.replace(
        advertisers=[
            mo.Advertiser(each.name, each.diffusion, each.price * unit, each.budget and each.budget * unit)
            for each in problem.advertisers
        ]
    )
    first, second = (mo.solve(each, solver, size=500, rng=0, holdout=False) for each in (problem, scaled))
    assert second.seeds == first.seeds and second.status == first.status
    assert second.sample_revenue / unit == approx(first.sample_revenue)
