"""The parts of the search, each against a recomputation that shares no code with it."""

import os
import subprocess
import sys
from itertools import permutations
from pathlib import Path

import networkx as nx
import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import multiad_opt as mo
from judges import is_feasible
from multiad_opt.backend import Guide, PlanRejected, Task
from multiad_solvers.annealing.chains import Annealer, Attempt, Calibration, Cooling
from multiad_solvers.annealing.model import SearchModel
from multiad_solvers.annealing.pool import Pool, choose_pool
from random_models import RandomModel
from switched_models import SwitchedModel
from toys import karate, on_a_path, quick

V = mo.variants
HOT = Cooling(temperature=3.0, smoothing=1.0, rounding=5.0, relaxation=0.5, forgetting=1.0)
NOTHING = np.zeros(0, np.int64)


def hot_chain(problem, sample, seed):
    task = Task(problem, sample, np.random.default_rng(seed))
    model = SearchModel(task, Pool.of(task, np.arange(task.limits.fixed_in.size)))
    blank = Attempt(NOTHING, np.full(len(task.formulation.rest.cost), np.nan))
    return task, model, Annealer(task, model, Calibration.of(task, model, blank), blank)


def terms_of(task, columns):
    """From each advertiser's sets as a plain matrix."""
    terms, everyone = 0, np.arange(task.limits.shape[1])
    for advertiser, seeds in enumerate(task.limits.seeds(columns)):
        sets, weights = task.coverage(advertiser, everyone)[:2]
        terms = terms + weights.T @ (sets @ np.isin(everyone, seeds) > 0)
    return terms


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.sweep(quick_cases=3)
def test_running_gains_and_rows_are_those_from_scratch_after_random_moves(seed):
    problem = RandomModel.of(seed, 14, 30, 6).problem if seed % 2 else SwitchedModel.of(seed, (1, 3)).problem
    problem = problem.replace(billing="average")
    try:
        task, model, annealer = hot_chain(problem, mo.sample(problem, 200, rng=seed), seed)
    except mo.InfeasibleError:
        pytest.skip("the rows on seeds conflict")
    annealer.anneal(HOT, 2e5)
    chain, columns = annealer.chain, annealer.present().columns
    assert is_feasible(problem.replace(max_seeds=None), task.labels(task.limits.seeds(columns)))
    terms, used = terms_of(task, columns), model.function.used_terms
    for decision in range(model.pool.decision_count):
        flipped = terms_of(task, np.setxor1d(columns, model.pool.columns_of([decision])))
        gains, own = np.zeros(len(terms)), chain.cover.slots["decision"] == decision
        gains[chain.cover.slots["term"][own] - model.pool.decision_count] = chain.cover.gains[own]
        assert gains[used] == approx(np.abs(flipped - terms)[used], abs=1e-8)
    for merit in chain.exact, chain.smooth:
        values = merit.variables["value"][:-1]
        assert values[model.function.terms][used] == approx(terms[used], abs=1e-8)
        assert merit.forms["activity"] == approx(
            model.function.system.matrix @ values + merit.forms["constant"], abs=1e-6
        )
    assert chain.exact.totals["broken_count"] == np.count_nonzero(
        chain.exact.forms["activity"][model.function.rows] > 0
    )


def through_equalities(m):
    m.total, m.spent = pyo.Var(), pyo.Var(bounds=(0, 9))
    m.adds_up = pyo.Constraint(expr=m.total == sum(m.revenue.values()) - m.spent)
    m.spending = pyo.Constraint(expr=m.spent == V.seed_total(m, np.linspace(1, 3, 34)))
    V.set_objective(m, "net", m.total)


def in_a_band(m):
    m.low = pyo.Var()
    V.add_rows(m, "above", {j: m.low <= m.reach[j] for j in m.ADVERTISERS})
    V.add_rows(m, "below", {j: m.reach[j] <= m.low + 4 for j in m.ADVERTISERS})


def paid_once(m):
    m.hired = pyo.Var(m.NODES, domain=pyo.Binary)
    m.needs = pyo.Constraint(m.NODES, m.ADVERTISERS, rule=lambda m, v, j: m.seed[v, j] <= m.hired[v])
    V.set_objective(m, "net", sum(m.revenue.values()) - sum((1 + v % 5) * m.hired[v] for v in m.NODES))


def same_seeds(m):
    m.same = pyo.Constraint(m.NODES, ["B", "C"], rule=lambda m, v, j: m.seed[v, j] == m.seed[v, "A"])


def same_seeds_through_a_variable(m):
    m.chosen = pyo.Var(m.NODES, domain=pyo.Binary)
    m.same = pyo.Constraint(m.NODES, m.ADVERTISERS, rule=lambda m, v, j: m.seed[v, j] == m.chosen[v])


HALVES = {"early": range(17), "late": range(17, 34)}
FOLLOWING = [
    [V.max_min_fairness("revenue")],
    [V.overshoot_penalty(2)],
    [V.group_welfare(HALVES)],
    [through_equalities],
    [in_a_band],
    [paid_once],
    [same_seeds_through_a_variable, V.max_min_fairness()],
]


@pytest.mark.parametrize("rules", FOLLOWING)
def test_where_every_variable_follows_the_chain_judges_a_plan_as_the_core_does(rules):
    problem = karate(constraints=rules, exposure_limit=3)
    task, model, annealer = hot_chain(problem, mo.sample(problem, 300, rng=0), 0)
    assert not len(model.function.free_columns)
    for _ in range(25):
        annealer.anneal(HOT, 2e4)
        attempt = annealer.present()
        if attempt.violation:
            with pytest.raises(PlanRejected):
                task.objective(task.limits.seeds(attempt.columns))
        else:
            assert task.objective(task.limits.seeds(attempt.columns)) == approx(attempt.objective)


@pytest.mark.parametrize("rule", [same_seeds, same_seeds_through_a_variable])
def test_tied_seeds_are_one_decision_for_the_search_the_bound_and_the_ilp(rule):
    problem = karate(constraints=[rule, V.max_min_fairness()], exposure_limit=3)
    sample = mo.sample(problem, 300, rng=0)
    assert hot_chain(problem, sample, 0)[1].pool.decision_count == 34
    sets = [sample.rr_sets(name) for name in "ABC"]
    pairs = [[u, v] for u in range(34) for v in range(u)]
    optimum = max(min(weights @ (matrix[:, pair].getnnz(axis=1) > 0) for matrix, weights in sets) for pair in pairs)
    assert quick(problem, "search", sample).objective == approx(optimum)
    plan = quick(problem, "ilp", sample)
    assert (plan.status, plan.objective) == ("optimal", approx(optimum))


def wide(*constraints, **changes):
    """Too large for the pool to hold, or for the first-order method to start with."""
    network = mo.Network.from_networkx(nx.barabasi_albert_graph(2500, 2, seed=0))
    advertisers = [
        mo.Advertiser(name, mo.IndependentCascade(network, p)) for name, p in zip("ABC", (0.1, 0.08, 0.1), strict=True)
    ]
    problem = mo.Problem(advertisers, **({"max_seeds": 12, "constraints": constraints} | changes))
    return problem, mo.sample(problem, 5000, rng=0)


@pytest.mark.parametrize("rule", [same_seeds, paid_once])
def test_the_first_order_bound_meets_the_lps_under_ties_and_fees(rule):
    problem, sample = wide(rule, exposure_limit=3)
    exact = mo.upper_bound(problem, sample, "highs").value
    assert exact - 1e-6 <= mo.upper_bound(problem, sample, "first-order", max_iterations=0).value
    bound = mo.upper_bound(problem, sample, "first-order")
    assert exact - 1e-6 <= bound.value <= 1.002 * exact and bound.prices.keys() & {"same", "needs"}


def test_a_cap_on_reach_lowers_the_first_order_bound():
    def cap(m):
        m.cap = pyo.Constraint(expr=sum(V.reach_within(m, range(100), j) for j in m.ADVERTISERS) <= 3)

    problem, sample = wide(cap)
    bound = mo.upper_bound(problem, sample, "first-order")
    assert bound.value < 0.7 * mo.upper_bound(problem.replace(constraints=[]), sample).value and bound.prices["cap"] > 0
    assert quick(problem, "search", sample, effort=0.1).objective <= bound.value


def test_the_pool_follows_the_prices_and_keeps_what_it_must():
    costs = np.where(np.arange(2500) < 2400, 50.0, 0.1)
    problem, sample = wide(V.seed_costs(costs, 60), V.required_seeds({"B": [2000]}), V.forbidden_seeds({"A": [0]}))
    task = Task(problem, sample, np.random.default_rng(0))
    first = choose_pool(task, NOTHING, NOTHING, None).columns
    assert len(first) < 2000 and {task.solo_reach(0)[1:].argmax() + 1, 2500 + 2000} <= set(first) and 0 not in first
    guide = Guide([], np.ones(3), np.ones(1), np.zeros(0))
    priced = choose_pool(task, np.array([1500]), np.array([1501]), guide).columns
    assert {1500, 1501, *range(2400, 2500)} <= set(priced) and not set(range(2400, 2500)) <= set(first)


def test_the_search_finds_weak_seeds_that_the_first_pool_lacks():
    problem, sample = wide(V.profit(np.where(np.arange(2500) < 2480, 100.0, 0.1)))
    plan = quick(problem, "search", sample, effort=0.1)
    assert sum(map(len, plan.seeds.values())) == 12 and plan.gap < 0.02


def test_without_a_plan_the_pool_holds_nodes_that_reach_different_people():
    """The ring's 700 members are the strongest nodes, and all reach the same people. The stars' centres do not."""
    ring = [(node, (node + 1) % 700) for node in range(700)]
    stars = [(centre, centre + leaf) for centre in range(700, 7000, 10) for leaf in range(1, 10)]
    network = mo.Network.from_edges(ring + stars, directed=True, nodes=range(7000))
    problem = mo.Problem([mo.Advertiser("A", mo.IndependentCascade(network, 1.0))], max_seeds=60)
    problem = problem.replace(constraints=[V.contracts(1200, 5)])
    sample = mo.sample(problem, 20_000, rng=0)
    task = Task(problem, sample, np.random.default_rng(0))
    pool = choose_pool(task, NOTHING, NOTHING, None).columns
    assert np.isin(range(700, 7000, 10), pool).sum() >= 59
    assert quick(problem, "search", sample, effort=0.02).objective == 5


def test_a_band_gets_as_good_a_plan_by_pairs_as_by_a_free_variable():
    groups = [range(first, 2500, 12) for first in range(12)]

    def by_pairs(m):
        reaches = [V.reach_within(m, group, "A") for group in groups]
        V.add_rows(m, "close", {(i, j): reaches[i] - reaches[j] <= 2 for i, j in permutations(range(12), 2)})

    def by_a_variable(m):
        m.low = pyo.Var()
        reaches = dict(enumerate(V.reach_within(m, group, "A") for group in groups))
        V.add_rows(m, "above", {i: m.low <= reach for i, reach in reaches.items()})
        V.add_rows(m, "below", {i: reach <= m.low + 2 for i, reach in reaches.items()})

    alone = wide()[0].replace(advertisers=wide()[0].advertisers[:1])
    sample = mo.sample(alone, 20_000, rng=0)
    first, second = (quick(alone.replace(constraints=[rule]), "search", sample) for rule in (by_pairs, by_a_variable))
    assert first.objective == approx(second.objective, rel=0.01)
    assert 0.9 < first.objective / quick(alone, "greedy", sample).objective < 1


def test_a_move_of_an_integer_does_not_buy_its_gain_with_broken_rows():
    def one_of_two(m):
        m.on = pyo.Var([0, 1], domain=pyo.Binary)
        m.either = pyo.Constraint(expr=m.on[0] + m.on[1] <= 1)
        m.needs = pyo.Constraint([0, 1], rule=lambda m, i: m.reach["A"] >= 0.001 * (i + 1) * m.on[i])
        m.total_revenue.expr += 1e12 * (m.on[0] + m.on[1])

    problem = karate(constraints=[one_of_two])
    _, model, annealer = hot_chain(problem, mo.sample(problem, 300, rng=0), 0)
    assert len(model.function.free_columns) == 2
    for _ in range(20):
        annealer.chain.smooth.forms["weight"] = 0
        annealer.anneal(HOT, 2e4)
        assert annealer.present().values[-2:].sum() == 1


def test_an_empty_plan_comes_with_a_warning_unless_it_is_proved(recwarn):
    def none_or_a_half(m):
        m.on = pyo.Var(domain=pyo.Binary)
        m.odd = pyo.Constraint(expr=V.seed_total(m, 2) == 3 * m.on)

    problem, sample = wide(none_or_a_half)
    with pytest.warns(mo.MultiAdWarning, match="plan is empty.*not proved"):
        assert not any(quick(problem, "search", sample, effort=0.02).seeds.values())
    assert mo.solve(on_a_path(V.profit(9)), size="exact").status == "optimal" and not recwarn


def test_the_kernel_runs_as_plain_python():
    code = """
import multiad_opt as mo, toys
from multiad_solvers.annealing.kernel.annealing import advance
problem = toys.on_a_path(mo.variants.contracts(1.6, 5))
print(type(advance).__name__, mo.solve(problem, "search", size="exact", effort=0.05, rng=0, holdout=False).objective)
"""
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": str(Path(__file__).parents[1])}
    assert subprocess.check_output([sys.executable, "-c", code], text=True, env=environment) == "function 5.0\n"


def test_a_kernel_is_compiled_again_when_a_helper_in_another_file_changes(tmp_path):
    helper = "import multiad_opt as mo\n@mo.backend.kernel_helper\ndef number():\n    return {}\n"
    main = "import multiad_opt as mo\nfrom helper import number\n@mo.backend.kernel\ndef get():\n    return number()\n"
    (tmp_path / "main.py").write_text(main)
    for number in "1", "22":
        (tmp_path / "helper.py").write_text(helper.format(number))
        command = [sys.executable, "-c", "import main; print(main.get())"]
        assert subprocess.check_output(command, text=True, cwd=tmp_path).strip() == number


def test_building_raises_the_same_integers_however_short_its_stages():
    def served_or_not(m):
        m.served = pyo.Var(m.ADVERTISERS, domain=pyo.Binary)
        V.add_rows(m, "least", {j: m.revenue[j] >= 4 * m.served[j] for j in m.ADVERTISERS})
        V.add_rows(m, "most", {j: m.revenue[j] <= 5 * m.served[j] for j in m.ADVERTISERS})
        V.set_objective(m, "net", sum(m.revenue[j] - m.served[j] for j in m.ADVERTISERS))

    cascade = mo.IndependentCascade(mo.Network.from_networkx(nx.karate_club_graph()), 0.1)
    advertisers = [mo.Advertiser(name, cascade, budget=5) for name in "abcd"]
    problem = mo.Problem(advertisers, max_seeds=12, constraints=[served_or_not])
    sample = mo.sample(problem, 2000, rng=0)
    for work_per_stage in 1, 1e9:
        task, _, annealer = hot_chain(problem, sample, 0)
        while not annealer.build(Cooling.for_building(), work_per_stage):
            pass
        assert all(task.limits.seeds(annealer.best().columns))


def test_the_gap_ends_a_search_under_packing_rows(monkeypatch):
    cascade = mo.IndependentCascade(mo.Network.from_networkx(nx.karate_club_graph()), 0.3)  # its LP has a gap
    costs = V.seed_costs({node: 1 + node % 3 for node in cascade.network.nodes}, 7)
    problem = mo.Problem([mo.Advertiser("a", cascade)], constraints=[costs])
    task = Task(problem, mo.sample(problem, 2000, rng=0), np.random.default_rng(0))
    stages, anneal = [], Annealer.anneal
    monkeypatch.setattr(Annealer, "anneal", lambda *arguments: stages.append(anneal(*arguments)))
    assert task.run("auto", gap=0.5).guarantee >= 0.5
    assert not stages
    task.run("auto")
    assert stages
