"""A plan from an instance that the user solved."""

import pyomo.environ as pyo
import pytest
from pytest import approx

import multiad_opt as mo
from toys import alone, cascade, two_advertisers

V = mo.variants


def solved(model):
    pyo.SolverFactory("appsi_highs").solve(model)
    return model


@pytest.mark.parametrize("constraints", [(), (V.max_min_fairness(),), (V.contracts(2.2),)])
def test_it_is_the_ilps_plan_with_fresh_figures(constraints):
    problem = two_advertisers(0, *constraints)
    sample = mo.sample(problem, "exact")
    plan, own = mo.plan_from_model(solved(mo.build_model(problem, sample))), mo.solve(problem, "ilp", sample=sample)
    assert plan.objective == approx(own.objective) == plan.fresh_objective.value
    assert plan.guarantee is None and len(plan.checks) == len(own.checks)


def test_a_model_that_is_unsolved_fractional_broken_or_foreign_is_named():
    problem = two_advertisers(0)
    model = mo.build_model(problem, mo.sample(problem, 50, rng=0))
    with pytest.raises(mo.InputError, match="not solved"):
        mo.plan_from_model(model)
    solved(model).seed[0, "A"].set_value(0.5, skip_validation=True)
    with pytest.raises(mo.InputError, match=r"seed\[0,A\] is 0.5"):
        mo.plan_from_model(model)
    model.seed.set_values(dict.fromkeys(model.seed, 1))
    with pytest.raises(mo.SolverError, match="breaks"):
        mo.plan_from_model(model)
    with pytest.raises(mo.InputError, match="build_model"):
        mo.plan_from_model(pyo.ConcreteModel())


def test_a_cap_added_later_is_checked_with_true_coverage():
    problem = alone(cascade([(0, 1)], 1.0))
    model = mo.build_model(problem, mo.sample(problem, "exact"))
    model.cap = pyo.Constraint(expr=model.reach["A"] <= 1.2)
    model.seed[0, "A"].fix(1)
    with pytest.raises(mo.SolverError, match=r"breaks cap.*true_coverage"):
        mo.plan_from_model(solved(model))
