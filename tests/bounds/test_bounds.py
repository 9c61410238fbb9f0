"""LP bounds, shadow prices and certificates."""

import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import multiad_opt as mo
from judges import Truth, limit_at, pays
from toys import alone, cascade, karate, quick, small_job, toy


def with_random_rows(seed):
    """A problem with budgets, limits and custom rows, and those rows as (weights, low, high)."""
    rng = np.random.default_rng(seed)
    nodes = 120 if seed % 4 == 0 else 25
    problem = toy(seed, nodes, 2 * nodes, own_limits=seed % 2, general=True, max_seeds=7)
    changes = [{"budget": each.budget and each.budget / 3} for each in problem.advertisers]
    changes[0]["value"] = [None, math.sqrt, [(3, 3), (9, 5)]][seed % 3]
    usable = [v for v in range(nodes) if limit_at(problem, v)]
    some = [(v, j) for v in usable for j in "ABC" if rng.random() < 0.4]
    rows = [({(v, j): rng.uniform(0.5, 3) for v in usable for j in "ABC"}, None, 9)]
    if seed % 5 >= 2:
        rows.append((dict.fromkeys(some, 1), 1.5, 1.5 if seed % 5 == 4 else None))
    if seed % 5 == 3:
        rows.append(({pair: rng.normal() for pair in some}, None, 0))

    def custom(m):
        m.rows = pyo.ConstraintList()
        for weights, low, high in rows:
            m.rows.add((low, sum(weight * m.seed[pair] for pair, weight in weights.items()), high))
        m.seed[usable[0], "A"].fix(seed % 2)

    advertisers = [replace(each, **change) for each, change in zip(problem.advertisers, changes, strict=True)]
    return problem.replace(advertisers=advertisers, constraints=[custom]), rows


def check_fractional(problem, sample, bound, rows):
    shares, revenue = bound.fractional, 0
    assert sum(shares.values()) <= problem.max_seeds + 1e-7
    assert all(sum(shares.get((v, j), 0) for j in problem.names) <= limit_at(problem, v) + 1e-7 for v in problem.nodes)
    for weights, low, high in rows:
        load = sum(weights.get(pair, 0) * share for pair, share in shares.items())
        assert (low is None or load >= low - 1e-6) and (high is None or load <= high + 1e-6)
    for each in problem.advertisers:
        own = np.array([shares.get((node, each.name), 0) for node in problem.nodes])
        assert own.sum() <= (each.max_seeds or math.inf) + 1e-7
        matrix, weights = sample.rr_sets(each.name)
        if isinstance(each.value, list):
            each = replace(each, value=lambda reach: np.interp(reach, [0, 3, 9], [0, 3, 5]))
        revenue += pays(each, weights @ np.minimum(matrix @ own, 1))
    assert revenue == approx(bound.attained, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.sweep(quick_cases=3)
def test_the_lp_optimum_lies_between_attained_and_value_whenever_we_stop(seed):
    problem, rows = with_random_rows(seed)
    sample = mo.sample(problem, 400, rng=seed)
    exact = mo.upper_bound(problem, sample, "highs")
    assert exact.gap < 1e-6
    for stop in ({"time_limit": 0}, {"max_iterations": 1}, {"max_iterations": 30}, {}):
        bound = mo.upper_bound(problem, sample, "first-order", **stop)
        assert bound.attained - 1e-6 <= exact.value <= bound.value + 1e-6
        check_fractional(problem, sample, bound, rows)
    assert bound.status == "optimal" and bound.gap <= 1e-3 + 1e-9


@pytest.mark.parametrize("stop", [{"time_limit": 0}, {"max_iterations": 3}])
def test_highs_stopped_early_still_gives_a_valid_bound(stop):
    problem = karate()
    sample = mo.sample(problem, 3000, rng=0)
    exact, early = mo.upper_bound(problem, sample, "highs"), mo.upper_bound(problem, sample, "highs", **stop)
    assert early.status in ("time_limit", "iteration_limit")
    assert early.attained <= exact.value < early.value < math.inf


@pytest.mark.sweep
def test_both_methods_agree_on_a_real_network():
    problem = small_job("DBLP")
    sample = mo.sample(problem, 20_000, rng=0)
    exact, bound = mo.upper_bound(problem, sample, "highs"), mo.upper_bound(problem, sample)
    assert bound.method == "first-order" and bound.attained - 1e-6 <= exact.value <= bound.value <= 1.0011 * exact.value


def test_on_few_worlds_auto_takes_highs_which_is_closer_than_the_bound_at_the_mean():
    problem = karate(billing="per_campaign")
    assert mo.upper_bound(problem, size=20).method == "highs"
    sample = mo.sample(problem, 20, rng=0)
    at_the_mean = mo.upper_bound(problem, sample, "first-order")
    assert mo.upper_bound(problem, sample).value < at_the_mean.value
    assert at_the_mean.value == approx(mo.upper_bound(karate(), sample, "highs").value, rel=2e-3)


@pytest.mark.parametrize("method", ["highs", "first-order"])
def test_shadow_prices_agree_with_finite_differences(method):
    costs = dict(enumerate(np.random.default_rng(0).uniform(1, 3, 34)))
    sides = {"total": 6, "own": 2, "slot": 1, "budget": 9.0, "costs": 10.0, "least": 1.0}

    def problem_at(total, own, slot, budget, costs_limit, least, custom):
        def moved(m):  # built-in limits take whole numbers only
            m.total_seed_limit.set_value(sum(m.seed.values()) <= total)
            m.advertiser_seed_limit["C"].set_value(sum(m.seed[v, "C"] for v in m.NODES) <= own)
            m.exposure_limit[33].set_value(sum(m.seed[33, j] for j in m.ADVERTISERS) <= slot)

        first, second, third = karate().advertisers
        rows = [mo.variants.seed_costs(costs, costs_limit), mo.variants.group_quota({"g": [11, 12]}, at_least=least)]
        advertisers = [first, replace(second, budget=budget), replace(third, max_seeds=2)]
        return karate(constraints=rows + [moved] * custom).replace(advertisers=advertisers)

    base = list(sides.values())
    sample = mo.sample(problem_at(*base, False), 300, rng=0)
    bound = mo.upper_bound(problem_at(*base, False), sample, method, gap=1e-7)
    prices = bound.prices
    found = [prices["total_seed_limit"], prices["advertiser_seed_limit"]["C"], prices["exposure_limit"][33]]
    found += [prices["budget"]["B"], prices["seed_costs"], prices["group_at_least"]["g"]]
    for place, price in enumerate(found):
        slopes = []
        for step in (1e-3, -1e-3):
            moved = problem_at(*(side + step * (at == place) for at, side in enumerate(base)), True)
            slopes.append((mo.upper_bound(moved, sample, "highs").value - bound.attained) / step)
        assert slopes[0] - 0.01 <= price <= slopes[1] + 0.01, list(sides)[place]
    assert sum(abs(price) > 0.01 for price in found) >= 4 and found[-1] < 0


@pytest.mark.parametrize("method", ["highs", "first-order"])
def test_an_ad_slot_is_worth_what_the_next_advertiser_would_gain(method):
    star = cascade([("hub", leaf) for leaf in range(9)], 1.0, ["hub", *range(9), "x", "y"])
    problem = mo.Problem([mo.Advertiser("A", star, 3), mo.Advertiser("B", star, 2)], {0: 0}, max_seeds=2)
    sample = mo.sample(problem, "exact")
    bound = mo.upper_bound(problem, sample, method, gap=1e-7)
    more = mo.upper_bound(problem.replace(exposure_limit={0: 0, "hub": 2}), sample, "highs")
    assert bound.prices["exposure_limit"]["hub"] == approx(more.value - bound.value, abs=1.01)
    assert bound.price_table().rows[0]["constraint"] == "exposure_limit[hub]"


@pytest.mark.sweep
def test_certificates_are_wrong_no_more_often_than_allowed_and_are_not_vacuous():
    wrong, losses = 0, []
    for seed in range(300):
        problem = toy(seed, nodes=5, arcs=6, names="AB", general=seed % 2, max_seeds=2)
        truth = Truth(problem)
        plan = mo.solve(problem, "greedy", size=10, rng=seed, holdout=False)
        earned, optimum = truth.revenue(plan.seeds), truth.optimum()
        certificate = mo.certify(problem, plan, 0.9, size=[30, 5000][seed % 3 > 0], rng=seed)
        wrong += certificate.lower > earned + 1e-9 or certificate.upper < optimum - 1e-9
        losses += [(earned / optimum if optimum else 1) - certificate.ratio] * (seed % 3 > 0)
    assert wrong <= 30 and np.median(losses) < 0.1


def test_solving_until_a_ratio_is_proved():
    plan = mo.solve(karate(), certify=0.95, rng=0, holdout=False)
    assert plan.certificate.status == "proved" and plan.certificate.ratio >= 0.95 and "Certified at 99%" in str(plan)


@pytest.mark.sweep
def test_a_harder_ratio_takes_more_rounds_and_a_larger_sample():
    problem = alone(karate().advertisers[0].diffusion, max_seeds=1)
    easy, hard = (mo.solve(problem, "greedy", certify=ratio, rng=0, holdout=False) for ratio in (0.9, 0.993))
    assert hard.certificate.status == "proved" and hard.certificate.ratio >= 0.993 > easy.certificate.ratio
    assert hard.certificate.size > easy.certificate.size and hard.sample_size > easy.sample_size


def test_a_ratio_out_of_reach_says_why():
    with pytest.warns(mo.MultiAdWarning, match="more samples would not help"):
        assert mo.solve(karate(), "max-degree", certify=0.99, rng=0).certificate.status == "lp_gap"
    with pytest.warns(mo.MultiAdWarning, match="time limit"):
        assert mo.solve(karate(), "max-degree", certify=0.9, time_limit=0, rng=0).certificate.status == "time_limit"


def test_a_certificate_ignores_what_a_value_function_does_beyond_the_network():
    problem = alone(karate().advertisers[0].diffusion, max_seeds=3, value=lambda reach: reach * (68 - reach))
    poor, good = (mo.evaluate(problem, {"A": seeds}, rng=0).value for seeds in ([11], [0, 33, 2]))
    assert 0 < mo.certify(problem, {"A": [11]}, size=10_000, rng=0).ratio <= poor / good


def test_certify_refuses_what_its_proof_does_not_cover():
    with pytest.raises(mo.UnsupportedError, match="minimum_reach"):
        mo.certify(karate(constraints=[mo.variants.minimum_reach(1)]), {})
    with pytest.raises(mo.UnsupportedError, match="per-campaign"):
        mo.solve(alone(cascade([(1, 2)], 0.5), "per_campaign"), certify=0.5)
    with pytest.raises(mo.InputError, match="exposure_limit"):
        mo.certify(karate(), {"A": [0], "B": [0]})


def test_a_curved_value_is_bounded_tightly_from_above():
    problem = alone(cascade([("a", "b"), ("b", "c")], 0.5), max_seeds=1, price=2, value=math.sqrt)
    sample, expected = mo.sample(problem, "exact"), 2 * math.sqrt(1.75)
    assert quick(problem, "ilp", sample).sample_revenue == approx(expected, rel=1e-12)
    assert expected <= mo.upper_bound(problem, sample).value <= expected * (1 + 2e-5)
