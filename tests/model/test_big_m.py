"""Rows that binaries switch on and off, with an M of any size."""

import math
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.sparse import csr_matrix

import multiad_opt as mo
from multiad_opt._model.big_m import with_least_big_ms
from multiad_opt.backend import Outcome, Program, solve_mip
from switched_models import outcomes
from toys import on_a_path

V = mo.variants
SOLVERS = ["auto", "search", "ilp"]


def either_cap(big_m, switch=None):
    def either_cap(m):
        m.on = pyo.Var(domain=pyo.Binary)
        on = m.on if switch is None else m.seed[switch, "A"]
        m.low = pyo.Constraint(expr=m.reach["A"] <= 1.2 + big_m * on)
        m.high = pyo.Constraint(expr=m.reach["A"] <= 1.55 + big_m * (1 - on))

    return either_cap


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("big_m", [10, 1e7, 1e10])
def test_a_big_m_hides_no_violation(big_m, solver):
    plan = mo.solve(on_a_path(either_cap(big_m)), solver, size="exact")
    assert (plan.seeds, plan.objective) == ({"A": [1]}, approx(1.5))
    assert mo.solve(on_a_path(either_cap(big_m, switch=0)), solver, size="exact").objective == approx(1)


@pytest.mark.parametrize("method", ["exact", "rr"])
def test_a_big_m_hides_no_violation_on_fresh_samples(method):
    with pytest.warns(mo.MultiAdWarning, match="break a constraint"):
        checks = mo.evaluate(on_a_path(either_cap(1e9)), {"A": [0]}, method, rng=0).checks
    assert "broken" in [row["verdict"] for row in checks]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("big_m", [1e10, 1e12])
def test_a_fixed_charge_with_a_huge_m(big_m, solver):
    def fixed_charge(m):
        m.on = pyo.Var(domain=pyo.Binary)
        m.link = pyo.Constraint(expr=V.seed_total(m) <= big_m * m.on)
        V.set_objective(m, "net", m.revenue["A"] - 0.5 * m.on)

    assert mo.solve(on_a_path(fixed_charge), solver, size="exact").objective == approx(1.25)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_big_m_among_seeds_alone(solver):
    def only_with_company(m):
        m.company = pyo.Constraint(expr=V.seed_total(m) >= 2 - 1e10 * (1 - m.seed[0, "A"]))

    assert mo.solve(on_a_path(only_with_company), solver, size="exact").seeds == {"A": [1]}


def test_an_m_that_swallows_its_rows_constant_is_refused():
    with pytest.raises(mo.SolverError, match=r"high \(from either_cap\).*smaller big-M"):
        mo.solve(on_a_path(either_cap(1e11)), size="exact")


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("limit", ["total_seed_limit", "advertiser_seed_limit"])
def test_a_built_in_limit_rewritten_with_an_own_variable(limit, solver):
    def one_more(m):
        m.on = pyo.Var(domain=pyo.Binary)
        row = m.total_seed_limit if limit == "total_seed_limit" else m.advertiser_seed_limit["A"]
        row.set_value(V.seed_total(m) <= 1 + m.on)

    problem = on_a_path(one_more)
    if limit == "advertiser_seed_limit":
        problem = mo.Problem([mo.Advertiser("A", problem.advertisers[0].diffusion, max_seeds=1)], 1, None, [one_more])
    assert mo.solve(problem, solver, size="exact").objective == approx(2.5)


def seven_nodes(arcs):
    return mo.IndependentCascade(mo.Network.from_edges(list(arcs), directed=True, nodes=range(7)), arcs)


@pytest.mark.parametrize("solver", ["auto", "ilp"])
def test_tiny_chances_under_per_campaign_billing_give_no_false_optimum(solver):
    first = seven_nodes({(6, 5): 1e-3, (6, 2): 1e-3, (6, 4): 1e-3, (0, 1): 1, (4, 1): 1})
    advertisers = [mo.Advertiser("a", first), mo.Advertiser("b", seven_nodes({(4, 1): 0.5, (3, 4): 0.5}))]
    costs = V.seed_costs(dict(enumerate([0.1, 0.2, 1, 0.2, 5, 0, 2])), 1)
    rules = [V.max_min_fairness("revenue"), costs, V.forbidden_seeds({"b": [0, 3, 5, 6]})]
    problem = mo.Problem(advertisers, dict(enumerate([1, 0, 2, 0, 1, 2, 0])), 2, rules, "per_campaign")
    plan = mo.solve(problem, solver, size="exact")
    assert (plan.objective, plan.status) == (approx(1), "optimal")


@pytest.mark.parametrize("solver", ["auto", "ilp"])
def test_tiny_chances_under_per_campaign_billing_give_no_false_conflict(solver):
    def rule(m):
        m.on = pyo.Var(domain=pyo.Binary)
        m.seed[5, "a"].setlb(1)
        m.r1 = pyo.Constraint(expr=m.reach["a"] <= 0.5 + 10 * m.on)
        m.r2 = pyo.Constraint(expr=m.reach["b"] >= 2 - 10 * (1 - m.on))

    second = seven_nodes({(0, 1): 0.999, (3, 1): 0.75, (3, 5): 1, (4, 6): 1, (5, 0): 1, (6, 3): 1, (0, 4): 1})
    advertisers = [mo.Advertiser("a", seven_nodes({(3, 0): 0.5})), mo.Advertiser("b", second)]
    problem = mo.Problem(advertisers, max_seeds=2, constraints=[rule], billing="per_campaign")
    assert mo.solve(problem, solver, size="exact").objective == approx(6.99975)


def test_a_check_that_fails_is_not_taken_for_a_rejected_plan(monkeypatch):
    stuck = Outcome("feasible", None, np.zeros(0), math.inf)
    monkeypatch.setattr("multiad_opt._model.completion.solve_mip", lambda *_, **__: stuck)
    for solver in SOLVERS:
        with pytest.raises(mo.SolverError, match="could not find the best values"):
            mo.solve(on_a_path(either_cap(10)), solver, size="exact")


@pytest.mark.parametrize("seed", range(40))
def test_least_big_ms_keep_the_same_points_and_the_mip_finds_the_best(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.integers(-2, 3, (3, 5)) * np.append(10.0 ** rng.integers(0, 10, 3), [1, 1])
    high = matrix @ np.append(rng.integers(2, size=3), rng.integers(3, size=2)) + 0.5
    program = Program.of(csr_matrix(matrix), rng.normal(size=5), row_high=high, high=[1, 1, 1, 2, 2], integer=True)
    points = np.array(list(product(*map(range, [2, 2, 2, 3, 3]))))
    least, is_feasible = with_least_big_ms(program), (points @ matrix.T <= high).all(axis=1)
    assert (least.row_high >= (least.matrix @ points.T).T).all(axis=1).tolist() == is_feasible.tolist()
    assert solve_mip(program).bound == approx((points @ program.cost)[is_feasible].max(), abs=1e-6)


@pytest.mark.parametrize("solver", ["auto", "ilp"])
@pytest.mark.parametrize("big_m", [1e9 + 1, 1e12])
@pytest.mark.parametrize(
    ("row", "seed"),
    [
        (lambda m, big_m: big_m * m.seed[2, "A"] >= 1, 2),
        (lambda m, big_m: big_m * (m.seed[1, "A"] + m.seed[2, "A"]) >= 1, 1),
        (lambda m, big_m: big_m * (1 - m.seed[0, "A"]) >= 1, 1),
    ],
)
def test_a_row_whose_entries_are_all_big_ms_still_binds(row, seed, big_m, solver):
    def rule(m):
        m.row = pyo.Constraint(expr=row(m, big_m))

    assert mo.solve(on_a_path(rule), solver, size="exact").seeds == {"A": [seed]}


# In model 515 the presolve of HiGHS cuts off the optimum. Model 14,100 has a row whose only entry is a big-M.
@pytest.mark.parametrize("seed", [*range(60), 515, 14_100])
@pytest.mark.sweep(quick_cases=6)
def test_random_switched_models_agree_with_brute_force(seed):
    found = outcomes(seed)
    assert found["ilp"] in ("proved optimal", "infeasible")
    assert not any(text.startswith("wrong") for text in found.values())
