"""What faulty and conflicting constraints say."""

import math
import traceback

import pyomo.environ as pyo
import pytest

import multiad_opt as mo
from toys import COSTS, two_advertisers

V = mo.variants


def broken(body):
    def my_rule(m):
        return body(m)

    return my_rule


def add(**components):
    return broken(lambda m: [setattr(m, name, make(m)) for name, make in components.items()] and None)


FAULTS = {
    "not linear": add(c=lambda m: pyo.Constraint(expr=m.seed[0, "A"] * m.seed[1, "A"] <= 0)),
    "unknown node or advertiser.*99": broken(lambda m: m.seed[99, "A"]),
    "unknown node or advertiser.*Z": broken(lambda m: m.reach["Z"]),
    "already has a component named 'budget'": add(budget=lambda m: pyo.Constraint(expr=m.reach["A"] <= 1)),
    "would be ignored": broken(lambda m: m.reach["A"] <= 1),
    "bare expression": add(c=lambda m: m.reach["A"] <= 1),
    "removed 'coverage'": broken(lambda m: m.del_component("coverage")),
    "NaN or infinite": add(c=lambda m: pyo.Constraint(expr=math.nan * m.seed[0, "A"] <= 1)),
    "one active objective": add(goal=lambda m: pyo.Objective(expr=m.reach["A"])),
    "SOSConstraint": add(sos=lambda m: pyo.SOSConstraint(var=m.reach, sos=1)),
    "unbounded": add(
        x=lambda m: m.total_revenue.deactivate() or pyo.Var(), goal=lambda m: pyo.Objective(expr=m.x + m.reach["A"])
    ),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_faulty_function_is_named_with_its_cause(cause):
    for call in mo.solve, mo.upper_bound:
        with pytest.raises(mo.InputError, match=cause) as caught:
            call(two_advertisers(0, FAULTS[cause]), size=20, rng=0)
        assert "my_rule" in str(caught.value)


def test_the_users_traceback_is_kept():
    with pytest.raises(mo.InputError, match="my_rule failed with ZeroDivisionError") as caught:
        mo.solve(two_advertisers(0, broken(lambda m: 1 / 0)))
    assert traceback.extract_tb(caught.value.__cause__.__traceback__)[-1].filename == __file__


def test_trivial_rows():
    def empty_sum(most):
        return add(c=lambda m: pyo.Constraint(rule=lambda m: sum([]) <= most))

    for solver in ("greedy", "ilp"):
        expected = mo.solve(two_advertisers(0), solver, size="exact").seeds
        assert mo.solve(two_advertisers(0, empty_sum(1)), solver, size="exact").seeds == expected
        with pytest.raises(mo.InfeasibleError, match=r"c \(from my_rule\)"):
            mo.solve(two_advertisers(0, empty_sum(-1)), solver)


@pytest.mark.parametrize(
    ("constraints", "conflict"),
    [
        (
            [V.required_seeds({"A": [1, 2], "B": [1]}), V.seed_costs(COSTS, 99)],
            {"exposure_limit[1]", "bounds of seed[1, A]", "bounds of seed[1, B]"},
        ),
        ([V.group_quota({"all": range(6)}, at_least=4)], {"total_seed_limit", "group_at_least[all]"}),
        (
            [V.minimum_reach(2), add(cap=lambda m: pyo.Constraint(expr=m.reach["A"] <= 1.9))],
            {"minimum_reach[A]", "cap"},
        ),
    ],
)
def test_an_infeasible_problem_names_a_small_conflict(constraints, conflict):
    for call in mo.solve, mo.upper_bound:
        with pytest.raises(mo.InfeasibleError) as caught:
            call(two_advertisers(0, *constraints), size=100, rng=0)
        assert set(caught.value.conflict) == conflict
