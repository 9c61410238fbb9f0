"""Thinning, and scoring that does not walk through giant components. Toys get both by force."""

import pickle
import warnings
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from pytest import approx
from scipy.stats import binom

import multiad_opt as mo
from judges import OnSample, Truth, all_plans, subsets
from multiad_opt._sampling import thinning
from multiad_opt._sampling.sample import contents_of
from toys import alone, karate, quick, toy

V = mo.variants


@pytest.fixture
def forced(monkeypatch):
    settings = {"LEAST_LARGE_SIZE": 0, "LEAST_LARGE_SHARE": 0, "SURVIVING_MEMBERS": 0, "LEAST_FIRST_LEVEL": 2.0}
    for name, value in (settings | {"LEAST_SURVIVORS": 3, "SURVIVORS_PER_CLASS": 3}).items():
        monkeypatch.setattr(thinning, f"_{name}", value)


def is_thinned(sample):
    return all(part.is_thinned for part in contents_of(sample).parts.values())


def any_toy(seed):
    """Either live-edge model, with node values and clicks; every third has a deadline."""
    problem = toy(seed, arcs=11, names="A", general=True, budgets=False, exposure_limit=1, max_seeds=2)
    (advertiser,) = problem.advertisers
    old = advertiser.diffusion
    if seed % 3 == 0:
        strengths = old.weights if isinstance(old, mo.LinearThreshold) else old.probabilities
        advertiser = replace(advertiser, diffusion=type(old)(old.network, strengths, steps=2))
    return problem.replace(advertisers=[advertiser])


def exact_reach(problem, nodes):
    with warnings.catch_warnings(action="ignore"):
        return mo.evaluate(problem, {"A": list(nodes)}, "exact").advertisers["A"].reach.value


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.sweep(quick_cases=2)
def test_thinned_reach_is_unbiased_for_any_seeds(seed, forced):
    problem = any_toy(seed)
    samples = [mo.sample(problem, 600, rng) for rng in range(150)]
    assert all(map(is_thinned, samples))
    judges = [OnSample(problem, each) for each in samples]
    for nodes in subsets(problem.nodes[:4]):
        reaches = np.array([judge.reach("A", nodes) for judge in judges])
        error = reaches.std() / np.sqrt(len(reaches))
        assert reaches.mean() == approx(exact_reach(problem, nodes), abs=4.5 * error + 1e-9)


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.sweep(quick_cases=4)
def test_a_search_that_ends_early_counts_the_same_sets(seed, forced):
    problem = any_toy(seed)
    for nodes in [0], [1, 4], [2, 3, 5]:
        with warnings.catch_warnings(action="ignore"):
            result = mo.evaluate(problem, {"A": nodes}, "rr", size=400_000, confidence=0.9999, rng=seed)
        reach = result.advertisers["A"].reach
        assert reach.low - 1e-9 <= exact_reach(problem, nodes) <= reach.high + 1e-9


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.sweep(quick_cases=1)
def test_intervals_cover_as_often_as_they_claim(seed, forced):
    problem, seeds = any_toy(seed), {"A": [0]}
    truth = mo.evaluate(problem, seeds, "exact").value
    runs = [mo.evaluate(problem, seeds, "rr", size=300, confidence=0.9, rng=rng) for rng in range(150)]
    assert sum(not each.low - 1e-9 <= truth <= each.high + 1e-9 for each in runs) <= binom.ppf(0.999, 150, 0.1)


@pytest.mark.sweep
def test_certificates_fail_no_more_often_than_they_allow(forced):
    failures = 0
    for seed in range(40):
        problem = toy(seed, names="AB")
        truth = Truth(problem)
        plan = mo.solve(problem, "greedy", size=300, rng=seed, holdout=False)
        certificate = mo.certify(problem, plan, confidence=0.9, size=500, rng=seed)
        optimum = max(map(truth.revenue, all_plans(problem)))
        failures += certificate.lower > truth.revenue(plan.seeds) + 1e-9 or certificate.upper < optimum - 1e-9
    assert failures <= binom.ppf(0.999, 40, 0.1)


def giant(**problem):
    net = mo.Network.from_networkx(nx.gnm_random_graph(1500, 6000, seed=0))
    return alone(mo.IndependentCascade(net, 0.25)).replace(max_seeds=5, **problem)


def test_thinning_is_for_large_cascades_alone_and_can_be_refused():
    thinned, whole = (mo.sample(giant(), 16_384, rng=0, thin=thin) for thin in (True, False))
    assert is_thinned(thinned) and not is_thinned(whole) and thinned.nbytes < 0.6 * whole.nbytes
    assert not any(part.is_thinned for part in contents_of(mo.sample(karate(), 10**6, rng=0)).parts.values())
    seeds = {"A": [0, 1, 2]}
    simulated = mo.evaluate(giant(), seeds, "simulation", size=5000, rng=0).value
    for estimate in mo.evaluate(giant(), seeds, sample=thinned), mo.evaluate(giant(), seeds, "rr", rng=0):
        assert estimate.value == approx(simulated, rel=0.015)


def test_a_thinned_sample_is_a_value_like_any_other(tmp_path, monkeypatch):
    def sets_of(sample):
        matrix, weights = sample.rr_sets("A")
        return matrix.indices.tobytes(), weights.tobytes()

    monkeypatch.setattr(thinning, "_SURVIVING_MEMBERS", 0)
    plan = mo.solve(giant(), accuracy=0.005, rng=0)
    sample = mo.sample(giant(), plan.sample_size, plan.sample_rng)
    assert len(set(plan.history.to_frame()["sample_size"].dropna())) > 1  # it was enlarged
    assert mo.evaluate(giant(), plan, sample=sample).value == approx(plan.objective, rel=1e-12)
    sample.save(tmp_path / "sets.npz")
    monkeypatch.setenv("MULTIAD_OPT_THREADS", "1")
    again = mo.sample(giant(), plan.sample_size, plan.sample_rng)
    for copy in again, mo.load_sample(tmp_path / "sets.npz"), pickle.loads(pickle.dumps(sample)):
        assert is_thinned(copy) and sets_of(copy) == sets_of(sample)


def test_a_small_group_keeps_its_own_large_sets_or_gets_a_warning(monkeypatch):
    monkeypatch.setattr(thinning, "_SURVIVING_MEMBERS", 0)
    group, seeds = list(range(100, 115)), {"A": [0, 1, 2]}
    problem = giant(constraints=[V.minimum_group_reach(group, 1)])
    truth = mo.evaluate(problem, seeds, "simulation", size=5000, groups={"g": group}, rng=0).groups.rows[0]["reach"]
    for rng in range(3):
        own = mo.sample(problem, 16_384, rng)
        with warnings.catch_warnings(action="error"):
            reach = mo.evaluate(problem, seeds, sample=own, groups={"g": group}).groups.rows[0]["reach"]
        assert is_thinned(own) and reach == approx(truth, rel=0.06)
    plain = mo.sample(giant(), 16_384, rng=0)
    with pytest.warns(mo.MultiAdWarning, match="group of 15 nodes.*thin=False"):
        quick(problem, "search", plain)
    with pytest.warns(mo.MultiAdWarning, match="group of 15 nodes"):
        mo.upper_bound(problem, sample=plain)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.sweep(quick_cases=2)
def test_back_ends_find_on_thinned_sets_what_they_find_on_the_same_plain_ones(seed, forced):
    problem = toy(seed, 12, 30, names="AB", max_seeds=5)
    sample = mo.sample(problem, 3000, rng=seed)
    unmarked = pickle.loads(pickle.dumps(sample))
    for part in contents_of(unmarked).parts.values():
        part.is_thinned = False
    assert is_thinned(sample)
    for solver in "greedy", "local-search", "ilp":
        assert quick(problem, solver, sample).objective == approx(quick(problem, solver, unmarked).objective)


def test_a_scenario_with_large_cascades_is_thinned_and_its_reach_stays_true():
    net = mo.Network.from_networkx(nx.gnm_random_graph(3000, 15_000, seed=0, directed=True))
    viral = mo.IndependentCascade(net, 0.5)

    def if_viral(m):
        mo.variants.set_objective(m, "if_viral", mo.variants.reach_under(m, viral, "A"))

    problem = mo.Problem([mo.Advertiser("A", mo.IndependentCascade(net, 0.01))], constraints=[if_viral])
    sample = mo.sample(problem, 100_000, rng=0)
    assert [part.is_thinned for part in contents_of(sample).parts.values()] == [False, True]
    seeds = {"A": [0, 1, 2]}
    truth = mo.evaluate(mo.Problem([mo.Advertiser("A", viral)]), seeds, "simulation", size=4000, rng=0)
    assert mo.evaluate(problem, seeds, sample=sample).objective.value == approx(truth.value, rel=0.03)
