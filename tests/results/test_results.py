"""Every result can be shown, saved and sent elsewhere, whatever made it."""

import dataclasses
import io
import json
import multiprocessing
import pickle
import stat
import sys
from collections.abc import Mapping
from concurrent.futures import ProcessPoolExecutor

import networkx as nx
import numpy as np
import pytest
from matplotlib.figure import Figure

import multiad_opt as mo
from multiad_opt._cli import main
from multiad_opt.backend import Backend, Solution
from toys import COSTS, alone, cascade, karate, quick, two_advertisers

GRAPHS = {"toy": nx.path_graph(6), "past toy size": nx.les_miserables_graph()}


def job(graph):
    model = mo.IndependentCascade(mo.Network.from_networkx(GRAPHS[graph]), 0.1)
    return mo.Problem([mo.Advertiser(name, model) for name in ("ad1", "ad2")], max_seeds=5)


def foreign_values(value):
    """Whatever in a result is not plain Python."""
    if isinstance(value, mo.Problem):
        return []
    if isinstance(value, mo.Plan):
        assert isinstance(value.status, mo.Status)
        value = [vars(value) | {"status": value.status.value}, value.gap]
    elif isinstance(value, mo.Lottery):
        value = [value.shares, value.guarantee, value.draw(0), value.expected_reach(2, 0), value.expected_revenue(2, 0)]
    elif isinstance(value, mo.Table):
        value = value.rows
    elif dataclasses.is_dataclass(value):
        value = [*vars(value).values(), getattr(value, "gap", None), getattr(value, "ratio", None)]
    if isinstance(value, Mapping):
        value = list(value.items())
    if type(value) in (list, tuple):
        return [found for item in value for found in foreign_values(item)]
    return [] if type(value) in (bool, int, float, str, type(None)) else [value]


def check_shown_and_saved(plan, folder):
    assert foreign_values([plan, plan.table()]) == []
    assert "Plan by" in str(plan) and "<table>" in plan._repr_html_()
    for ending in ("json", "csv"):
        plan.save(folder / f"plan.{ending}")
        loaded = mo.load_plan(folder / f"plan.{ending}")
        assert (str(loaded), loaded.gap) == (str(plan), plan.gap)


@pytest.fixture
def command(tmp_path, capsys):
    def command(name, graph, *flags):
        nx.write_edgelist(GRAPHS[graph], tmp_path / "edges.txt", data=False)
        problem = ["--undirected", "--probability", "0.1", "--advertisers", "2", "--max-seeds", "5"]
        assert main([name, str(tmp_path / "edges.txt"), *problem, *map(str, flags)]) == 0
        return capsys.readouterr().out

    return command


@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize("solver", mo.backends())
@pytest.mark.sweep(quick_cases=2)
def test_every_back_ends_plan_goes_everywhere(solver, graph, tmp_path, command):
    plan = mo.solve(job(graph), solver, rng=0)
    check_shown_and_saved(plan, tmp_path)
    assert str(pickle.loads(pickle.dumps(plan))) == str(plan)
    assert plan.plot(Figure().subplots(), nx.circular_layout(GRAPHS[graph])).get_title() == f"Plan by {solver}"
    assert f"Plan by {solver}" in command("solve", graph, "--solver", solver, "--output", tmp_path / "out.csv")
    printed = json.loads(command("solve", graph, "--solver", solver, "--json"))
    assert printed["seeds"] == mo.load_plan(tmp_path / "out.csv").seeds


@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize("method", ["auto", "highs", "first-order"])
def test_every_bound_goes_everywhere(method, graph, tmp_path, command):
    bound = mo.upper_bound(job(graph), None, method, size=500, rng=0)
    assert foreign_values([bound, bound.price_table()]) == [] and "np." not in repr(bound)
    assert "total_seed_limit" in bound.price_table()._repr_html_() and pickle.loads(pickle.dumps(bound)) == bound
    check_shown_and_saved(mo.solve(job(graph), "lp-rounding", method=method, size=500, rng=0), tmp_path)
    assert json.loads(command("bound", graph, "--method", method, "--size", 500, "--json"))["status"] == "optimal"
    assert "Largest shadow prices" in command("bound", graph, "--method", method, "--size", 500)


def test_the_other_results_hold_plain_values(tmp_path):
    problem = job("past toy size")
    plan = mo.solve(problem, "lp-rounding", size=np.int64(500), draws=np.int32(2), certify=np.float32(0.5), rng=0)
    check_shown_and_saved(plan, tmp_path)
    tables = [mo.compare(problem, size=300, rng=0), mo.sweep(problem, "max_seeds", np.arange(2), size=300, rng=0)]
    assert foreign_values([*tables, plan.explain(), mo.evaluate(problem, plan, "simulation", rng=0)]) == []


def test_a_back_ends_numpy_values_become_plain(tmp_path, monkeypatch):
    class Numpy(Backend):
        def solve(self, task):
            bound = mo.Bound(np.float32(99), np.array(1.0), np.str_("optimal"), "guess", {(0, "A"): np.float32(1)})
            claims = {"status": np.str_("feasible"), "guarantee": np.float32(0.25), "guarantee_in_mean": np.True_}
            return Solution(np.array([[0], [1], [2]]), bound=bound, **claims)

    monkeypatch.setattr("multiad_opt.backend._registry._registered", {"numpy": Numpy})
    check_shown_and_saved(mo.solve(karate(), "numpy", size=100, rng=0), tmp_path)


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii"])
def test_results_print_in_a_legacy_code_page(encoding, monkeypatch):
    problem = mo.Problem([mo.Advertiser("靴", cascade([("α", "β")], 0.5))], max_seeds=1)
    plan, console = mo.solve(problem, certify=0.5, rng=0), io.TextIOWrapper(io.BytesIO(), encoding)
    results = [plan, plan.certificate, plan.revenue, plan.bound, plan.explain(), problem, mo.sample(problem, 9)]
    with monkeypatch.context() as redirected:
        redirected.setattr(sys, "stdout", console)
        print(*results, mo.compare(problem, size=9), flush=True)
    text = console.buffer.getvalue().decode(encoding)
    assert "\\u9774" in text and "plan >= " in text and ("+/-" if encoding == "ascii" else "±") in text


@pytest.mark.sweep
def test_problems_and_plans_cross_to_another_process():
    from multiad_opt.variants import minimum_reach, seed_costs

    problem = two_advertisers(0, seed_costs(COSTS, 4), minimum_reach(least={"B": 1}))
    curved = [dataclasses.replace(each, value=[(2, 2), (6, 4)]) for each in problem.advertisers]
    problem = problem.replace(advertisers=curved)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        plan = pool.submit(mo.solve, problem, "ilp", size="exact").result()
    assert str(plan) == str(mo.solve(problem, "ilp", size="exact")) == str(mo.solve(plan.problem, "ilp", size="exact"))


def share_of_two(node, active):
    return len(active) / 2


def test_every_kind_of_sample_can_be_pickled():
    threshold = mo.GeneralThreshold(mo.Network.from_networkx(nx.path_graph(4)), share_of_two)
    for problem in karate(), karate(billing="per_campaign"), alone(threshold, max_seeds=1):
        sample = mo.sample(problem, 30, rng=0)
        copies = pickle.loads(pickle.dumps((problem, sample)))
        assert quick(copies[0], "greedy", copies[1]).objective == quick(problem, "greedy", sample).objective


def test_a_variant_keeps_what_it_was_given():
    nodes = [5]
    once, changed = mo.variants.required_seeds({"B": iter(nodes)}), mo.variants.required_seeds({"B": nodes})
    nodes.append(4)
    for variant in once, once, changed:
        problem = two_advertisers(0, variant).replace(max_seeds=1)
        assert mo.solve(problem, size="exact").seeds == {"A": [], "B": [5]}


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such permissions")
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_saving_over_a_file_keeps_its_permissions(tmp_path, mode):
    path = tmp_path / "plan.json"
    path.touch()
    path.chmod(mode)
    mo.solve(karate(), "max-degree", size=10).save(path)
    assert stat.S_IMODE(path.stat().st_mode) == mode and mo.load_plan(path).solver == "max-degree"
