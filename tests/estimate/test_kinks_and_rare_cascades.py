import warnings

import networkx as nx
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.stats import binom

import multiad_opt as mo
from toys import alone, cascade, random_diffusion

V = mo.variants


def misses_of(problem, seeds, runs, **options):
    truth = mo.evaluate(problem, seeds, "exact").objective.value
    intervals = [mo.evaluate(problem, seeds, rng=rng, **options).objective for rng in range(runs)]
    return sum(not each.low - 1e-9 <= truth <= each.high + 1e-9 for each in intervals)


def test_the_interval_covers_a_kink_that_lies_across_the_objectives_slope():
    def keep_up(m):
        m.short = pyo.Var(domain=pyo.NonNegativeReals)
        m.keep_up = pyo.Constraint(expr=m.reach["b"] + m.short >= 1.0005 * m.reach["a"])
        V.set_objective(m, "net", sum(m.revenue.values()) - 20 * m.short)

    ring = mo.IndependentCascade(mo.Network.from_networkx(nx.cycle_graph(6)), 0.4)
    problem = mo.Problem([mo.Advertiser(name, ring) for name in "ab"], constraints=[keep_up])
    seeds = {"a": [0], "b": [3]}
    assert mo.evaluate(problem, seeds, "exact").objective.value == pytest.approx(4.5754, abs=1e-4)
    assert misses_of(problem, seeds, 100, size=20_000) <= 5


def kinked_model(number):
    """Penalties on random combinations of reach, whose kinks lie at the truth or just beside it."""
    rng = np.random.default_rng(number)
    names = "abcd"[: rng.integers(2, 5)]
    plain = mo.Problem([mo.Advertiser(name, random_diffusion(rng, 6, 9)) for name in names], exposure_limit=len(names))
    seeds = {name: rng.choice(6, 2, replace=False).tolist() for name in names}
    exact = mo.evaluate(plain, seeds, "exact").advertisers
    reaches = np.array([exact[name].reach.value for name in names])
    slopes = rng.normal(size=(rng.integers(1, 4), len(names)))
    kinks = slopes @ reaches + rng.choice([0, 0.01, -0.01], len(slopes))
    penalties = rng.choice([0.5, 3, 20], len(slopes))
    linear_part = rng.normal(size=len(names))

    def rule(m):
        reach = [m.reach[name] for name in names]
        if number % 2:  # behind variables of the user's own, which equalities define
            m.alias = pyo.Var(range(len(names)))
            V.add_rows(m, "defined", {j: m.alias[j] == each for j, each in enumerate(reach)})
            reach = list(m.alias.values())
        m.over = pyo.Var(range(len(slopes)), domain=pyo.NonNegativeReals)
        V.add_rows(m, "kink", {k: m.over[k] >= np.dot(slopes[k], reach) - kinks[k] for k in m.over})
        value = np.dot(linear_part, reach) - np.dot(penalties, list(m.over.values()))
        V.set_objective(m, "net", -value, pyo.minimize) if number % 3 == 0 else V.set_objective(m, "net", value)

    return plain.replace(constraints=[rule]), seeds


@pytest.mark.sweep(quick_cases=1)
@pytest.mark.parametrize("first", range(0, 60, 6))
def test_intervals_of_random_models_with_kinks_cover_as_often_as_they_claim(first):
    runs = 20
    misses = [misses_of(*kinked_model(number), runs, size=3000) for number in range(first, first + 6)]
    assert sum(misses) <= binom.ppf(0.995, 6 * runs, 0.05)
    assert max(misses) <= binom.ppf(0.9995, runs, 0.05)


def rare_star():
    friends = [("seed", f"friend {k}") for k in range(10)]
    star = [("hub", k) for k in range(20_000)]
    return cascade([*friends, ("seed", "hub"), *star], [0.5] * 10 + [2e-5] + [1.0] * len(star))


@pytest.mark.sweep(quick_cases=1)
@pytest.mark.parametrize("rngs", [range(4), range(4, 90)])
def test_a_cap_that_only_a_rare_cascade_breaks_is_not_said_to_hold(rngs):
    problem = alone(rare_star()).replace(constraints=[lambda m: V.add_rows(m, "cap", {0: m.reach["A"] <= 6.2})])
    with warnings.catch_warnings(action="ignore"):
        verdicts = [mo.evaluate(problem, {"A": ["seed"]}, rng=rng).checks.rows[0]["verdict"] for rng in rngs]
    assert verdicts.count("holds") <= 0.05 * len(rngs)


@pytest.mark.parametrize("billing", ["average", "per_campaign"])
def test_the_interval_of_cascades_allows_for_one_that_they_have_not_met(billing):
    problem = alone(rare_star(), billing)
    revenues = [mo.evaluate(problem, {"A": ["seed"]}, "simulation", size=10_000, rng=rng) for rng in range(20)]
    assert sum(each.low <= 6.4 <= each.high for each in revenues) >= 19


def test_the_interval_of_a_worst_case_holds_on_a_handful_of_hits():
    star = cascade([(0, leaf) for leaf in range(1, 30)] + [(node, node + 1) for node in range(30, 2000)], 0.5)
    problem = mo.Problem([mo.Advertiser(name, star) for name in "AB"], 2, constraints=[V.max_min_fairness()])
    objectives = [mo.evaluate(problem, {"A": [0], "B": [0]}, "rr", size=40, rng=rng).objective for rng in range(20)]
    assert sum(each.low <= 15.5 <= each.high for each in objectives) >= 19


def test_cascades_that_cannot_vary_have_no_error():
    revenue = mo.evaluate(alone(cascade([(0, 1), (1, 2), (2, 3)], [1, 1, 0])), {"A": [0]}, "simulation", size=10)
    assert (revenue.low, revenue.high) == (3, 3)


def test_a_row_on_fixed_sets_is_said_to_be_exact():
    path = cascade([(0, 1), (1, 2)], 0.5)
    fixed = mo.FixedSets([[1, 0, 0], [1, 1, 0]], [1, 2], nodes=[0, 1, 2])

    def plan_with(reach_of):
        rule = lambda m: V.add_rows(m, "least", {0: reach_of(m) >= 1.2})  # noqa: E731
        return str(mo.solve(alone(path).replace(max_seeds=1, constraints=[rule]), rng=0))

    assert "holds exactly, without sampling error" in plan_with(lambda m: V.reach_under(m, fixed, "A"))
    assert "holds on fresh samples" in plan_with(lambda m: m.reach["A"])
