"""Deadlines and custom RR samplers, against enumeration in plain Python."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from pytest import approx

import multiad_opt as mo
from judges import OnSample, Truth, all_plans
from toys import alone, toy


def with_deadline(advertiser, steps):
    model = advertiser.diffusion
    values = model.weights if isinstance(model, mo.LinearThreshold) else model.probabilities
    return replace(advertiser, diffusion=type(model)(model.network, values, steps=steps))


@pytest.mark.parametrize("seed", range(8))
def test_a_deadline_agrees_with_enumeration(seed, tmp_path):
    endless = toy(seed, 6, 9, "A", budgets=False, general=True, max_seeds=2, exposure_limit=1)
    problem = endless.replace(advertisers=[with_deadline(endless.advertisers[0], seed % 3)])
    truth, drawn = Truth(problem), OnSample(problem, mo.sample(problem, 200_000, rng=0))
    mo.sample(problem, "exact").save(tmp_path / "worlds.npz")
    for seeds in list(all_plans(problem))[1::4]:
        reach = truth.reach("A", seeds["A"])
        assert drawn.reach("A", seeds["A"]) == approx(reach, abs=0.06)
        for method, slack in ("exact", 1e-9), ("simulation", 0.06), ("rr", 0.06):
            size = {} if method == "exact" else {"size": 100_000}
            found = mo.evaluate(problem, seeds, method, rng=0, **size).advertisers["A"].reach
            assert found.value == approx(reach, abs=slack)
    exact = mo.solve(problem, "ilp", sample=mo.load_sample(tmp_path / "worlds.npz"), holdout=False)
    assert exact.objective == approx(truth.optimum())
    per_campaign = problem.replace(advertisers=[replace(problem.advertisers[0], budget=3)], billing="per_campaign")
    assert mo.solve(per_campaign, "ilp", size="exact").objective == approx(Truth(per_campaign).optimum())
    with pytest.raises(mo.InputError):
        mo.solve(endless, sample=mo.sample(problem, 10))


def cascade_by_hand(model):
    arcs = list(zip(*model.network.arcs, model.probabilities, strict=True))

    def rr_set(root, rng):
        live = nx.DiGraph((int(u), int(v)) for u, v, p in arcs if rng.random() < p)
        return {root} | (nx.ancestors(live, root) if root in live else set())

    return mo.CustomDiffusion(model.network, rr_set)


def test_a_custom_sampler_gets_true_scores_bounds_and_certificates():
    built_in = toy(2, names="A", budgets=False, own_limits=False, max_seeds=2, exposure_limit=1)
    advertiser = replace(built_in.advertisers[0], node_values={0: 2, 1: 1, 4: 3}, click_probability={4: 0.5})
    truth = Truth(built_in.replace(advertisers=[advertiser]))
    problem = built_in.replace(advertisers=[replace(advertiser, diffusion=cascade_by_hand(advertiser.diffusion))])
    plan = mo.solve(problem, size=5000, rng=0, holdout=False)
    fresh, proof = mo.evaluate(problem, plan, size=10_000, rng=0), mo.certify(problem, plan, size=5000, rng=0)
    assert fresh.low <= truth.revenue(plan.seeds) <= fresh.high
    assert proof.lower <= truth.revenue(plan.seeds) <= truth.optimum() <= proof.upper and proof.ratio > 0.8
    assert plan.bound.value == approx(truth.optimum(), rel=0.05)
    assert mo.solve(problem, size=5000, rng=0, holdout=False).objective == plan.objective


@pytest.mark.parametrize(
    ("rr_set", "message"),
    [(lambda root, rng: ["z"], "unknown node 'z'"), (lambda root, rng: 1 / 0, "failed at root.*ZeroDivisionError")],
)
def test_a_bad_sampler_is_named(rr_set, message):
    with pytest.raises(mo.InputError, match=message):
        mo.solve(alone(mo.CustomDiffusion(mo.Network.from_edges([("a", "b")]), rr_set)), size=10)


def test_a_subclass_of_diffusion_is_pointed_to_custom_diffusion():
    class Mine(mo.Diffusion):
        pass

    with pytest.raises(mo.MultiAdError, match="CustomDiffusion"):
        mo.solve(alone(Mine(mo.Network.from_edges([(0, 1)]))))


@pytest.mark.parametrize("weight", [-1, np.nan, np.inf])
def test_a_bad_weight_of_a_fixed_set_is_named(weight):
    with pytest.raises(mo.InputError, match="weight"):
        mo.FixedSets(np.eye(2), [1, weight])


@pytest.mark.parametrize("steps", [-1, 1.5, "2", True])
def test_a_bad_deadline_is_named(steps):
    with pytest.raises(mo.InputError, match="steps"):
        mo.IndependentCascade(mo.Network.from_edges([(0, 1)]), 0.5, steps=steps)
