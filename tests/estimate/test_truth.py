"""What a plan promises off the sample, judged on toys whose true reach is known by enumeration."""

import math
import warnings

import networkx as nx
import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.stats import binom

import multiad_opt as mo
from judges import Truth, all_plans
from multiad_opt._run.loop.settings import SETTINGS
from random_models import RandomModel
from toys import alone, cascade, on_a_path, read_or_skip, toy, two_advertisers

V = mo.variants
GROUP = frozenset({0, 2, 4})


@pytest.fixture
def light(monkeypatch):
    """Samples a hundred times smaller than usual, which is quick and makes every promise harder to keep."""
    monkeypatch.setattr(SETTINGS, "first_work", 2e4)
    monkeypatch.setattr(SETTINGS, "most_model_work", 6e5)
    monkeypatch.setattr("multiad_opt._estimate.scorer._MOST_MEMBERS", 1e7)
    monkeypatch.setattr("multiad_opt._estimate.scorer._PILOT_MEMBERS", 5000)


def plausible(errors, trials, rate):
    return binom.sf(errors - 1, trials, rate) > 0.01


def simulated(problem, plan, **keywords):
    """Forward cascades share no traversal with the RR sets that made the plan."""
    return mo.evaluate(problem.replace(constraints=[]), plan.seeds, "simulation", size=400_000, rng=9, **keywords)


def knife_edge(seed):
    """A row that the best plan misses or meets by a hair: a minimum, a minimum in a group, or a cap."""
    rng, plain = np.random.default_rng(seed), toy(seed, 6, 7, "AB", own_limits=False, max_seeds=3, exposure_limit=1)
    truth, plans = Truth(plain), list(all_plans(plain))
    best = max(plans, key=truth.revenue)
    name, within, side = (
        max("AB", key=lambda j: len(best[j])),
        GROUP if seed % 3 == 1 else None,
        -1 if seed % 3 == 2 else 1,
    )
    level = truth.reach(name, best[name], within) * (1 + rng.uniform(-0.01, 0.004) * side)

    def edge(m):
        reach = m.reach[name] if within is None else V.reach_within(m, within, name)
        m.edge = pyo.Constraint(expr=side * reach >= side * level)

    def holds(seeds):
        return side * (truth.reach(name, seeds[name], within) - level) >= -1e-9

    return plain.replace(constraints=[edge]), truth, holds, max(map(truth.revenue, filter(holds, plans)), default=None)


@pytest.mark.parametrize("first", [0, 100])
@pytest.mark.sweep
def test_confirmed_rows_hold_and_margins_cost_little(first, light):
    wrong, shares = [], []
    for seed in range(first, first + 100):
        problem, truth, holds, optimum = knife_edge(seed)
        with warnings.catch_warnings(record=True) as notes:
            warnings.simplefilter("always")
            try:
                plan = mo.solve(problem, rng=seed, holdout=False)
            except mo.InfeasibleError:
                assert optimum is None
                continue
        confirmed = all(row["verdict"] == "holds" for row in plan.checks)
        assert confirmed or any("could be confirmed" in str(note.message) for note in notes)
        if confirmed:
            wrong.append(not holds(plan.seeds))
            shares += [truth.revenue(plan.seeds) / optimum] if optimum else []
    assert len(wrong) > 85 and plausible(sum(wrong), len(wrong), 0.05)
    assert np.mean(shares) > 0.98


@pytest.mark.sweep
def test_the_fresh_objective_and_the_verdicts_are_right_as_often_as_stated():
    misses, wrong_verdicts, false_holds = [], [], []
    for seed in range(100):
        model, rng = RandomModel.of(seed), np.random.default_rng(seed)
        truth, plans, problem = Truth(model.plain), list(all_plans(model.plain)), model.problem
        for place in rng.choice(len(plans), 4) if any(model.gain(truth, each) > -math.inf for each in plans) else ():
            with warnings.catch_warnings(record=True, action="always") as notes:
                fresh = mo.evaluate(problem, plans[place], size=2000, confidence=0.9, rng=rng)
            gain, verdicts = model.gain(truth, plans[place]), {row["verdict"] for row in fresh.checks}
            if gain > -math.inf:
                misses.append(not fresh.objective.low - 1e-7 <= model.sign * gain <= fresh.objective.high + 1e-7)
                wrong_verdicts.append("broken" in verdicts)
            elif fresh.checks and not any(str(note.message).endswith("as given.") for note in notes):
                false_holds.append(verdicts == {"holds"})
    assert len(misses) > 120 and plausible(sum(misses), len(misses), 0.1)
    assert plausible(sum(wrong_verdicts), len(wrong_verdicts), 0.05)
    assert len(false_holds) > 50 and plausible(sum(false_holds), len(false_holds), 0.05)


@pytest.mark.parametrize("with_variable", [False, True])
@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.sweep
def test_a_row_that_is_broken_by_a_hair_is_seldom_said_to_hold(side, with_variable):
    def edge(m):
        m.level = pyo.Var(bounds=(side * 1.75 + 1e-4, None))
        m.edge = pyo.Constraint(expr=side * m.reach["A"] >= (m.level if with_variable else m.level.lb))

    problem = on_a_path(edge)
    with warnings.catch_warnings(action="ignore"):
        tables = [mo.evaluate(problem, {"A": [0]}, size=500, confidence=0.8, rng=rng).checks for rng in range(100)]
    assert plausible(sum(table.rows[0]["verdict"] == "holds" for table in tables), 100, 0.1)


def test_the_certificate_is_what_its_formulas_give_by_hand():
    """Two hubs reach four leaves each for certain. Of 800 drawn sets, each of weight 0.01, one hub is in X = 400."""
    stars = cascade([(hub, f"{hub}{leaf}") for hub in "ab" for leaf in range(4)], 1.0)
    proof = mo.certify(alone(stars, max_seeds=1), {"A": ["a"]}, 0.99, size=1000, rng=0)
    # a = ln(2 / 0.01) = 5.29832, and 1 + 0.01 (X + 2a/3 - √(4a²/9 + 2aX)) = 1 + 0.01 (403.5322 - 65.2007)
    assert proof.lower == approx(4.383315, abs=1e-5)
    # With c = 0.01 a / 2, the least of 5 / (1 - ε) + c / (ε (1 - ε)) is (√(5 + c) + √c)² = (2.241984 + 0.162762)²
    assert proof.upper == approx(5.78280, abs=1e-3)


@pytest.mark.parametrize("variant", [V.max_min_fairness(), V.regret(0.1), V.group_fairness({"g": GROUP, "h": [1, 3]})])
@pytest.mark.sweep
def test_the_interval_covers_at_a_kink(variant):
    problem = two_advertisers(1, variant)
    plan = mo.solve(problem, "ilp", size="exact")
    found = [mo.evaluate(problem, plan, size=500, confidence=0.9, rng=rng).objective for rng in range(100)]
    assert plausible(sum(not each.low - 1e-9 <= plan.objective <= each.high + 1e-9 for each in found), 100, 0.1)


@pytest.mark.sweep
def test_a_certificate_for_a_model_is_right_as_often_as_it_says():
    errors, widths = [], []
    for seed in range(100):
        model = RandomModel.of(seed)
        truth = Truth(model.plain)
        best = max(all_plans(model.plain), key=lambda seeds: model.gain(truth, seeds))
        if model.gain(truth, best) == -math.inf:
            continue
        try:
            proof = mo.certify(model.problem, best, 0.8, size=3000, rng=seed)
        except mo.UnsupportedError:
            continue
        errors.append(not proof.lower - 1e-7 <= model.sign * model.gain(truth, best) <= proof.upper + 1e-7)
        widths.append(proof.upper - proof.lower)
    assert len(errors) > 50 and plausible(sum(errors), len(errors), 0.2) and np.median(widths) < 2


def test_certify_names_the_row_that_it_cannot_prove():
    problem = alone(cascade([(0, 1)], 0.5)).replace(constraints=[V.minimum_reach(1.5)])
    with pytest.raises(mo.UnsupportedError, match=r"minimum_reach\[A\]"):
        mo.certify(problem, {"A": [0]}, size=1000, rng=0)


def test_solve_certifies_a_plan_under_a_row_on_reach(light):
    problem = two_advertisers(0, V.minimum_reach({"B": 2}))
    plan = mo.solve(problem, certify=0.8, rng=0)
    optimum = mo.solve(problem, "ilp", size="exact").objective
    assert plan.certificate.ratio >= 0.8 and plan.certificate.lower <= optimum <= plan.certificate.upper


@pytest.mark.sweep
def test_a_minimum_that_no_plan_truly_meets_is_not_called_optimal():
    network = mo.Network.from_networkx(nx.karate_club_graph())
    problem = alone(mo.IndependentCascade(network, 0.1), max_seeds=2).replace(constraints=[V.minimum_reach(6.5)])
    with pytest.raises(mo.InfeasibleError, match="minimum_reach"):
        mo.solve(problem, rng=3)
    with pytest.warns(mo.MultiAdWarning, match=r"break a constraint on reach: minimum_reach\[A\] is 6\.4"):
        assert mo.evaluate(problem, {"A": [0, 33]}, rng=0).checks.rows[0]["verdict"] == "broken"


@pytest.mark.parametrize("rng", range(3))
@pytest.mark.sweep
def test_the_fewest_seeds_truly_reach_their_target(rng, light):
    network = mo.Network.from_networkx(nx.les_miserables_graph())
    problem = alone(mo.IndependentCascade(network, 0.08)).replace(constraints=[V.cheapest_seeds(20)])
    plan = mo.solve(problem, "search", rng=rng, effort=0.2)
    assert simulated(problem, plan).value >= 20 and plan.objective == len(plan.seeds["A"]) <= 8


@pytest.mark.sweep
def test_fairness_by_region_is_what_the_plan_says():
    network = read_or_skip("antelope-valley-0.graphml")
    degrees = np.bincount(np.concatenate(network.arcs))
    problem = alone(mo.IndependentCascade(network, 1 / degrees[network.arcs[1]]), max_seeds=25)
    plan = mo.solve(problem.replace(constraints=[V.group_fairness("region")]), rng=0)
    worst = min(row["share"] for row in simulated(problem, plan, groups="region").groups)
    assert worst > 0.129 and plan.fresh_objective.value == approx(worst, rel=0.01)


def test_profit_is_no_less_than_that_of_seeds_without_arcs():
    network = read_or_skip("polblogs.gml")
    costs = 0.5 + 0.2 * np.bincount(network.arcs[0], minlength=len(network.nodes))
    problem = alone(mo.IndependentCascade(network, 0.02), price=1.5, max_seeds=40)
    plan = mo.solve(problem.replace(constraints=[V.profit(costs)]), rng=0)
    true = simulated(problem, plan).value - costs[list(map(network.position, plan.seeds["A"]))].sum()
    assert true > 40 and plan.fresh_objective.value == approx(true, rel=0.005)


def test_a_missed_contract_is_a_broken_row_and_the_table_stays(tmp_path):
    problem = alone(cascade([(0, 1), (1, 2)], 0.5), max_seeds=1).replace(constraints=[V.contracts(1.8, 10)])
    samples = (mo.sample(problem, 6, rng=rng) for rng in range(50))
    lucky = next(each for each in samples if mo.solve(problem, sample=each, holdout=False).objective)
    with pytest.warns(mo.MultiAdWarning, match="contract_reach"):
        plan = mo.solve(problem, sample=lucky, rng=0)
    assert plan.values["admitted"] == {"A": 1} and plan.revenue.advertisers["A"].reach.value == approx(1.75, rel=0.01)
    assert [row["constraint"] for row in plan.checks if row["verdict"] == "broken"] == ["contract_reach[A]"]
    assert "broken" in str(plan)
    for name in "plan.json", "plan.csv":
        plan.save(tmp_path / name)
        loaded = mo.load_plan(tmp_path / name)
        assert loaded.checks.rows == plan.checks.rows and loaded.fresh_objective == plan.fresh_objective


def test_tables_lead_with_the_fresh_objective():
    problem = two_advertisers(0, V.max_min_fairness())
    for table in mo.compare(problem, ["ilp"], size=300, rng=0), mo.sweep(problem, "max_seeds", [3], size=300, rng=0):
        (row,), (plan,) = table.rows, table.plans.values() if isinstance(table.plans, dict) else table.plans
        assert row["fresh_objective"] == plan.fresh_objective.value != plan.objective
        assert plan.fresh_objective.value == approx(
            min(Truth(problem).reach(*each) for each in plan.seeds.items()), 0.01
        )


def test_evaluate_on_a_sample_gives_the_plans_own_figure():
    problem = two_advertisers(0, V.max_min_fairness())
    sample = mo.sample(problem, 200, rng=0)
    plan = mo.solve(problem, sample=sample, holdout=False)
    assert mo.evaluate(problem, plan, sample=sample).objective.value == approx(plan.objective)
