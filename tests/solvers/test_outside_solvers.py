"""Other solvers, through Pyomo and through exported files. SCIP is always installed; the rest run where they are."""

import os
import re
import shutil
import signal
import subprocess
import threading
from functools import cache

import networkx as nx
import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import multiad_opt as mo
from toys import COSTS, quick, two_advertisers

V = mo.variants
MODULES = {"scip": "pyscipopt", "gurobi": "gurobipy", "cplex": "cplex", "xpress": "xpress"}
PROGRAMS = {"cbc": "cbc", "glpk": "glpsol"}
pytestmark = pytest.mark.filterwarnings("ignore:Using the Community license")


@pytest.fixture(params=[*MODULES, *PROGRAMS])
def name(request):
    if request.param in MODULES:
        pytest.importorskip(MODULES[request.param])
    elif not shutil.which(PROGRAMS[request.param]):
        pytest.skip(f"{request.param} is not installed")
    return request.param


def market_split(exact):
    """Tiny, yet beyond any solver in a second. Its best objective is -100, at `known`."""
    rng = np.random.default_rng(0)
    weights, known = rng.integers(1, 100, (6, 60)), rng.integers(2, size=60)

    def split(m):
        m.miss = pyo.Var(range(6), bounds=(0, 0 if exact else None))
        loads = [sum(int(weight) * m.seed[v, "A"] for v, weight in enumerate(row)) for row in weights]
        m.split = pyo.Constraint(range(6), rule=lambda m, i: loads[i] + m.miss[i] == int(weights[i] @ known))
        m.total_revenue.expr = -100 - sum(m.miss.values())

    model = mo.IndependentCascade(mo.Network.from_networkx(nx.empty_graph(60)), 0)
    return mo.Problem([mo.Advertiser("A", model)], constraints=[split])


@cache
def slow_coverage():
    """Within the size that the free editions take."""
    model = mo.IndependentCascade(mo.Network.from_networkx(nx.random_regular_graph(6, 60, seed=0)), 0.22)
    problem = mo.Problem([mo.Advertiser(name, model) for name in "AB"], max_seeds=10)
    return problem, mo.sample(problem, 450, rng=0)


def ctrl_c_soon(monkeypatch):
    """A second after the solver has its model."""
    from multiad_solvers.exact import external

    build = external._as_pyomo
    timer = threading.Timer(0, subprocess.run, [["sh", "-c", f"sleep 1; kill -INT {os.getpid()}"]])
    monkeypatch.setattr(external, "_as_pyomo", lambda *arguments: (build(*arguments), timer.start())[0])


@pytest.mark.parametrize("variant", [V.seed_costs(COSTS, 4), V.regret(0.1), V.max_min_fairness()])
def test_the_optimum_is_that_of_highs(name, variant):
    problem = two_advertisers(4, variant)
    sample = mo.sample(problem, 100, rng=0)
    plan = quick(problem, "ilp", sample, pyomo_solver=name)
    assert plan.status == "optimal" and plan.objective == approx(quick(problem, "ilp", sample).objective)


def test_at_a_time_limit_the_plan_is_kept_and_a_negative_bound_is_valid(name):
    plan = mo.solve(market_split(False), "ilp", size=1, pyomo_solver=name, time_limit=1, holdout=False)
    assert plan.status == "time_limit" and plan.objective < -100
    assert name == "glpk" or -100 - 1e-9 <= plan.bound.value < -99.5  # CBC prints three decimals


def test_without_an_incumbent_no_plan_is_invented(name):
    with pytest.raises(mo.SolverError, match=r"No feasible plan was found.*The time ran out"):
        mo.solve(market_split(True), "ilp", size=1, pyomo_solver=name, time_limit=1)


def test_ctrl_c_keeps_the_start(name, monkeypatch):
    problem, sample = slow_coverage()
    ctrl_c_soon(monkeypatch)
    plan = quick(problem, "ilp", sample, pyomo_solver=name, reduce=False, time_limit=60)
    assert plan.status == "interrupted" and plan.objective >= quick(problem, "greedy", sample).objective
    with pytest.raises(KeyboardInterrupt):  # and Python still has its handler
        signal.raise_signal(signal.SIGINT)


def test_with_a_gap_the_solvers_own_bound_is_kept(name):
    problem, sample = slow_coverage()
    plan = quick(problem, "ilp", sample, pyomo_solver=name, reduce=False, gap=0.5, time_limit=60)
    if name != "glpk":  # which reports none
        implied_by_the_gap = plan.objective / (1 - 0.5)
        assert quick(problem, "local-search", sample).objective <= plan.bound.value < 0.8 * implied_by_the_gap
    assert plan.status == "feasible"


def test_a_solvers_own_exception_is_wrapped(monkeypatch):
    def fail(*_, **__):
        raise RuntimeError("no licence")

    monkeypatch.setattr(type(pyo.SolverFactory("highs")), "solve", fail)
    with pytest.raises(mo.SolverError, match="'highs' failed with RuntimeError: no licence"):
        mo.solve(two_advertisers(0), "ilp", size=20, pyomo_solver="highs")


def values_from_file(name, path):
    """Each variable's value, after the solver itself has read the file."""
    if name == "scip":
        solver = pytest.importorskip("pyscipopt").Model()
        solver.readProblem(path)
        solver.optimize()
        return {each.name: solver.getVal(each) for each in solver.getVars()}
    if name == "gurobi":
        solver = pytest.importorskip("gurobipy").read(path)
        solver.optimize()
        return {each.VarName: each.X for each in solver.getVars()}
    if name == "cplex":
        solver = pytest.importorskip("cplex").Cplex(path)
        solver.solve()
        return dict(zip(solver.variables.get_names(), solver.solution.get_values(), strict=True))
    if name == "xpress":
        solver = pytest.importorskip("xpress").problem()
        solver.readProb(path)
        solver.optimize()
        return {each.name: solver.getSolution(each) for each in solver.getVariable()}
    flags = {"cbc": [path, "solve", "solution"], "glpk": ["--lp" if path[-2:] == "lp" else "--freemps", path, "-o"]}
    subprocess.run([PROGRAMS[name], *flags[name], f"{path}.out"], check=True)
    with open(f"{path}.out") as report:
        return {seed: float(value) for seed, value in re.findall(r"\s(seed\S+)[\s*]+(\S+)", report.read())}


def fixed_and_long(m):
    m.seed[1, "A"].fix(1)
    m.seed[5, "B"].setlb(1)
    m.seed[0, "A"].setub(0)
    m.total_revenue.expr += 7
    m.long = pyo.Constraint(["x" * 300], rule=lambda m, _: m.seed[0, "B"] + m.seed[3, "B"] <= 1)


@pytest.mark.parametrize("ending", ["lp", "mps"])
@pytest.mark.parametrize("variant", [V.seed_costs(COSTS, 4), V.regret(0.1), fixed_and_long])
def test_an_exported_file_gives_the_best_plan(name, ending, variant, tmp_path):
    problem, path = two_advertisers(4, variant), str(tmp_path / f"model.{ending}")
    sample = mo.sample(problem, 100, rng=0)
    mo.export_model(problem, sample, path)
    values = values_from_file(name, path)
    seeds = {j: [v for v in problem.nodes if values.get(f"seed({v},{j})", 0) > 0.5] for j in problem.names}
    others = {j: set(problem.nodes) - set(seeds[j]) for j in problem.names}
    pinned = problem.replace(constraints=[variant, V.required_seeds(seeds), V.forbidden_seeds(others)])
    assert quick(pinned, "ilp", sample).objective == approx(quick(problem, "ilp", sample).objective)
