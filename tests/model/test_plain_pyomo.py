"""What people do with any Pyomo model works inside a rule too, or is refused with its cause."""

import io

import networkx as nx
import pyomo.environ as pyo
import pytest
from pyomo.contrib.fbbt.fbbt import fbbt
from pyomo.gdp import Disjunction
from pytest import approx

import multiad_opt as mo
from toys import alone, on_a_path

V = mo.variants


def tighten_bounds(m):
    fbbt(m)


def tighten_bounds_under_a_minimum(m):
    m.least = pyo.Constraint(expr=V.reach_within(m, [1, 2], "A") >= 1.2)
    fbbt(m)


def print_the_model(m):
    V.seed_total(m)
    m.pprint(ostream=(text := io.StringIO()))
    assert "seed[2,A]" in text.getvalue()


def clear_limits(m):
    m.exposure_limit.clear()
    m.total_seed_limit.clear()
    assert len(m.exposure_limit) == 0


def fixed_factor(m):
    m.factor = pyo.Var()
    m.factor.fix(2)
    m.dear = pyo.Constraint(expr=m.factor * m.seed[0, "A"] <= 1)
    V.set_objective(m, "scaled", m.factor * m.revenue["A"])


def either_or(transformation):
    def either_or(m):
        capped = [m.reach["A"] <= 1.6, V.reach_within(m, [1], "A") <= 1]
        m.choice = Disjunction(expr=[[V.seed_total(m) <= 0], capped])
        pyo.TransformationFactory(transformation).apply_to(m)

    return either_or


def implication(m):
    m.chosen = pyo.BooleanVar([0, 1])
    m.needs = pyo.LogicalConstraint(expr=m.chosen[0].implies(m.chosen[1]))
    pyo.TransformationFactory("core.logical_to_linear").apply_to(m)
    m.link = pyo.Constraint([0, 1], rule=lambda m, v: m.chosen[v].get_associated_binary() == m.seed[v, "A"])


WORKING = [
    (tighten_bounds, 1.75),
    (tighten_bounds_under_a_minimum, 1.5),
    (print_the_model, 1.75),
    (clear_limits, 3),
    (fixed_factor, 3),
    (either_or("gdp.bigm"), 1.5),
    (either_or("gdp.hull"), 1.5),
    (implication, 1.5),
]


@pytest.mark.parametrize(("rule", "optimum"), WORKING)
def test_it_works_for_our_back_ends_and_in_the_whole_model(rule, optimum):
    problem = on_a_path(rule)
    sample = mo.sample(problem, "exact")
    for solver in "auto", "search", "ilp":
        assert mo.solve(problem, solver, sample=sample).objective == approx(optimum)
    model = mo.build_model(problem, sample)
    pyo.SolverFactory("appsi_highs").solve(model)
    assert mo.plan_from_model(model).objective == approx(optimum)


def tighten_a_seed_total(m):
    m.none = pyo.Constraint(expr=V.seed_total(m, {0: 1}) <= 0)
    fbbt(m)


def fix_a_boolean_too_late(m):
    implication(m)
    m.chosen[1].fix(True)


def leave_a_disjunction(m):
    m.choice = Disjunction(expr=[[m.reach["A"] <= 1], [m.reach["A"] >= 1.7]])


REFUSED = [
    (lambda m: m.clone(), "cannot be cloned inside a rule.*build_model"),
    (lambda m: m.seed.clear(), "seeds cannot be deleted"),
    (lambda m: m.reach.clear(), "deleted members of reach"),
    (tighten_a_seed_total, "seed_total.*fbbt"),
    (fix_a_boolean_too_late, r"fixed chosen\[1\]"),
    (leave_a_disjunction, "gdp.bigm"),
]


@pytest.mark.parametrize(("rule", "cause"), REFUSED)
def test_it_is_refused_with_its_cause(rule, cause):
    with pytest.raises(mo.InputError, match=cause):
        mo.solve(on_a_path(rule), size="exact")


@pytest.mark.parametrize("size", ["exact", 1000])
def test_reach_in_a_group_that_only_an_expression_uses(size):
    def north(m):
        m.north = pyo.Expression(expr=V.reach_within(m, [1, 2], "A"))

    plan = mo.solve(on_a_path(north), size=size, rng=0)
    assert plan.values["north"] == approx(0.75, abs=1e-9 if size == "exact" else 0.1)


def test_slices_on_a_network_with_tuple_labels(caplog):
    graph, counts = nx.grid_2d_graph(2, 2), {}

    def slices(m):
        m.y = pyo.Var([(1, "a"), (2, "a"), (2, "b")])
        m.by_node, m.by_edge = pyo.Var(m.NODES), pyo.Var(list(graph.edges), m.ADVERTISERS)
        m.rows = pyo.ConstraintList()
        counts.update(own=len(list(m.y[:, "a"])), ellipsis=len(list(m.y[2, ...])), nodes=len(list(m.by_node[:])))
        counts.update(edges=len(list(m.by_edge[:, "A"])), seeds=len(list(m.seed[:, "A"])))

    problem = alone(mo.IndependentCascade(mo.Network.from_networkx(graph), 0.5)).replace(constraints=[slices])
    assert mo.solve(problem, size="exact").values["by_edge"][((0, 0), (1, 0)), "A"] == 0
    assert len(list(mo.build_model(problem, mo.sample(problem, "exact")).by_edge.values())) == 4
    assert counts == {"own": 2, "ellipsis": 2, "nodes": 4, "edges": 4, "seeds": 4} and not caplog.records
