"""The model in other solvers' hands."""

import highspy
import networkx as nx
import pyomo.environ as pyo
import pytest
from pytest import approx

import multiad_opt as mo
from toys import COSTS, quick, two_advertisers

V = mo.variants


@pytest.mark.parametrize("ending", ["lp", "mps"])
@pytest.mark.parametrize("variant", [V.regret(0.1), V.required_seeds({"é B": ["a b"]}), V.minimum_reach(1)])
def test_an_exported_model_has_the_same_optimum(tmp_path, ending, variant):
    labels = ["a b", "a_b", "x\nEND\n", (1, 2), "=1+1 <= 3", "中" * 300, "日本"]
    model = mo.IndependentCascade(mo.Network.from_networkx(nx.cycle_graph(labels)), 0.3)
    advertisers = [mo.Advertiser(name, model, 2.0, 5.5) for name in ("shoes", "é B")]
    problem = mo.Problem(advertisers, max_seeds=3, constraints=[variant])
    sample, path = mo.sample(problem, 100, rng=0), tmp_path / f"model.{ending}"
    mo.export_model(problem, sample, path)
    solver = highspy.Highs()
    solver.silent()
    assert solver.readModel(str(path)) != highspy.HighsStatus.kError and solver.run() == highspy.HighsStatus.kOk
    negated = ending == "mps" and variant.__name__ != "regret"  # an MPS file always minimises
    assert solver.getObjectiveValue() == approx(quick(problem, "ilp", sample).objective * (-1 if negated else 1))
    assert "seed(a_b,shoes)" in path.read_text(encoding="ascii")


def test_the_model_serves_any_pyomo_solver():
    problem = two_advertisers(4, V.seed_costs(COSTS, 4))
    sample = mo.sample(problem, 100, rng=0)
    expected, model = quick(problem, "ilp", sample).sample_revenue, mo.build_model(problem, sample)
    assert isinstance(mo.abstract_model(), pyo.AbstractModel)
    pyo.SolverFactory("highs").solve(model)
    assert pyo.value(model.total_revenue) == approx(expected)
    for name in ("highs", "appsi_highs"):
        plan = quick(problem, "ilp", sample, pyomo_solver=name, time_limit=60)
        assert plan.status == "optimal" and plan.sample_revenue == approx(expected)
