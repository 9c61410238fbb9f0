import warnings

import networkx as nx
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.sparse import csr_array

import multiad_opt as mo
from toys import on_a_path

V = mo.variants


def switched(m):
    m.on = pyo.Var(domain=pyo.Binary)
    m.needs_on = pyo.Constraint(expr=V.seed_total(m) <= 100 * m.on)
    V.set_objective(m, "net", m.revenue["A"] - 0.5 * m.on)


@pytest.mark.parametrize("method", ["highs", "first-order"])
def test_a_bound_says_when_it_is_not_of_the_lp_as_written(method):
    problem = on_a_path(switched)
    tight = mo.upper_bound(problem, method=method, size="exact", gap=1e-5)
    assert tight.value == pytest.approx(1.25, abs=1e-4)
    assert tight.tightened == ("needs_on",) and "big-M made smaller in needs_on" in repr(tight)
    written = mo.upper_bound(problem, method=method, size="exact", gap=1e-5, tighten=False)
    assert written.value == pytest.approx(1.745, abs=1e-4)
    assert written.prices["needs_on"] == pytest.approx(0.005, abs=1e-4)
    assert written.tightened == () and "big-M" not in repr(written)


def test_a_saved_plan_still_says_that_its_bound_was_tightened(tmp_path):
    plan = mo.solve(on_a_path(switched), "search", size="exact")
    plan.save(tmp_path / "plan.json")
    assert mo.load_plan(tmp_path / "plan.json").bound.tightened == ("needs_on",)


def two_like_advertisers(rule):
    ring = mo.IndependentCascade(mo.Network.from_networkx(nx.cycle_graph(4)), 0.4)
    return mo.Problem([mo.Advertiser(name, ring, max_seeds=1) for name in "ab"], constraints=[rule])


def sets_of(m, name):
    return [row for advertiser, row in m.covered if advertiser == name]


def test_joining_the_shared_sets_of_like_advertisers_gives_a_warning():
    def both(m):
        m.both = pyo.Var(sets_of(m, "a"), bounds=(0, 1))
        V.add_rows(m, "needs", {(row, name): m.both[row] <= m.covered[name, row] for name, row in m.covered})
        V.set_objective(m, "twice", sum(m.both.values()))

    with pytest.warns(mo.MultiAdWarning, match="'a' and 'b'.*share their sets"):
        mo.solve(two_like_advertisers(both), size=200, rng=0)


def test_comparing_totals_of_shared_sets_gives_none():
    def totals(m):
        first, second = (sum(m.covered[name, row] for row in sets_of(m, name)) for name in "ab")
        V.add_rows(m, "even", {0: first >= second})

    with warnings.catch_warnings(action="error"):
        assert mo.solve(two_like_advertisers(totals), size=200, rng=0).status == "optimal"


@pytest.mark.parametrize("side, bound", [("setub", np.nan), ("setlb", np.nan), ("setlb", np.inf), ("setub", -np.inf)])
@pytest.mark.parametrize("variable", [lambda m: m.reach["A"], lambda m: m.seed[0, "A"], lambda m: m.own])
def test_a_bound_that_is_no_number_is_named(variable, side, bound):
    def rule(m):
        m.own = pyo.Var()
        getattr(variable(m), side)(bound)

    with pytest.raises(mo.InputError, match=r"reach|seed|own"):
        mo.solve(on_a_path(rule), size="exact")


@pytest.mark.parametrize("solve", [mo.backend.solve_program, mo.backend.solve_mip])
def test_a_program_without_variables_is_judged_by_its_rows(solve):
    def outcome(**sides):
        return solve(mo.backend.Program.of(csr_array((1, 0)), [], offset=2.0, **sides))

    assert outcome(row_low=1).status == outcome(row_high=-1).status == "infeasible"
    solved = outcome(row_low=0)
    assert (solved.status, len(solved.x), solved.bound) == ("optimal", 0, 2.0)
