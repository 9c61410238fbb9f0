"""What faulty and conflicting constraints say."""

import math
import traceback

import pyomo.environ as pyo
import pyomo.kernel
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


def row(m):
    return m.seed[0, "A"] + m.seed[1, "A"] <= 0


def on_a_block(m):
    m.b = pyo.Block()
    m.b.c = row(m)


def on_an_indexed_block(m):
    @m.Block([1, 2])
    def b(b, index):
        b.c = pyo.Constraint(expr=row(m))
        b.c = m.seed[2, "A"] <= 0


def over_a_row(m):
    m.c = pyo.Constraint(expr=row(m))
    m.c = m.seed[2, "A"] <= 0


def over_an_indexed_row(m):
    m.c = pyo.Constraint([1], rule=lambda m, index: row(m))
    m.c[1] = m.seed[2, "A"] <= 0


def with_sos_suffixes(m):
    m.sosno, m.ref = pyo.Suffix(direction=pyo.Suffix.EXPORT), pyo.Suffix(direction=pyo.Suffix.EXPORT)
    for node in m.NODES:
        m.sosno[m.seed[node, "A"]], m.ref[m.seed[node, "A"]] = 1, node + 1


LOST = [
    (r"bare expression in m\.c", add(c=lambda m: [row(m)])),
    (r"bare expression in m\.c", add(c=lambda m: {"x": [row(m)]})),
    (r"bare expression in m\.c", add(c=lambda m: (row(m) for _ in range(2)))),
    (r"bare expression in m\.c", add(c=lambda m: (0, m.seed[0, "A"] + m.seed[1, "A"], 1))),
    (r"Constraint inside m\.c", add(c=lambda m: [pyo.Constraint(expr=row(m))])),
    (r"bare expression in m\.b\.c", broken(on_a_block)),
    ("already has a component named 'c'", broken(on_an_indexed_block)),
    ("already has a component named 'c'", broken(over_a_row)),
    (r"c\[1\] already holds a constraint", broken(over_an_indexed_row)),
    (r"kernel object in m\.c", add(c=lambda m: pyomo.kernel.constraint(row(m)))),
    (r"kernel object in m\.c", add(c=lambda m: pyomo.kernel.constraint_list([pyomo.kernel.constraint(row(m))]))),
    ("group_coverage", broken(lambda m: m.group_coverage.add(row(m)))),
    ("group_coverage", broken(lambda m: (V.reach_within(m, [0], "A"), m.group_coverage.deactivate())[1])),
    (r"value to seed\[0,A\].*fix", broken(lambda m: m.seed.__setitem__((0, "A"), 0))),
    (r"value to reach\[A\].*fix", broken(lambda m: m.reach["A"].set_value(2))),
    (r"reach\.ub", broken(lambda m: setattr(m.reach, "ub", 2))),
    ("changed NODES", broken(lambda m: m.NODES.remove(0))),
    ("changed NODES", add(NODES=lambda m: [0, 1])),
    ("changed ADVERTISERS", broken(lambda m: m.ADVERTISERS.discard("B"))),
    ("SOS suffix sosno", broken(with_sos_suffixes)),
    ("coverage_floor", add(coverage_floor=lambda m: pyo.Constraint(expr=row(m)))),
]


@pytest.mark.parametrize(("cause", "rule"), LOST)
def test_what_would_be_lost_is_refused_by_name(cause, rule):
    with pytest.raises(mo.InputError, match=f"my_rule.*{cause}"):
        mo.solve(two_advertisers(0, rule), size="exact")


def test_ordinary_idioms_are_not_taken_for_lost_rows():
    def only_node_5(m):
        m.seed.fix(0)
        m.seed[5, "B"].unfix()
        m.kept_rows, m.costs, m.ends = [row(m)], {"x": (1, 2.5)}, (m.reach["A"], m.reach["B"])
        m.c = pyo.Constraint([0], rule=lambda m, index: m.kept_rows[index])
        m.mine, m.start = [m.c], pyo.Var(initialize=3, bounds=(0, 5))
        m.total_seed_limit = sum(m.seed.values()) <= 1
        m.b = pyo.Block([1], rule=lambda b, index: setattr(b, "empty", pyo.Constraint(rule=lambda b: sum([]) <= 1)))

    assert mo.solve(two_advertisers(0, only_node_5), size="exact").seeds == {"A": [], "B": [5]}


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
        assert ("requires or forbids" in str(caught.value)) == ("bounds of seed[1, A]" in conflict)


@pytest.mark.parametrize("solver", ["ilp", "auto"])
def test_a_conflict_does_not_blame_a_seed_for_being_at_most_one(solver):
    cascade = mo.IndependentCascade(mo.Network.from_edges([("hub", "a"), ("hub", "b"), ("c", "d")]), 0.5)
    problem = mo.Problem([mo.Advertiser("A", cascade)], exposure_limit=2, constraints=[V.minimum_reach(5.5)])
    with pytest.raises(mo.InfeasibleError) as caught:
        mo.solve(problem, solver, size="exact")
    assert not any("bounds of" in name for name in caught.value.conflict) and "(from" not in str(caught.value)
