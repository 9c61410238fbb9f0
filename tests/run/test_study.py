"""Studies over many problems, judged against brute force and against `compare`."""

import importlib
import os
import sys
import threading
from dataclasses import dataclass

import networkx as nx
import pyomo.environ as pyo
import pytest
from pytest import approx

import multiad_opt as mo
from judges import Truth
from multiad_opt.backend import Backend, Solution
from toys import contested_toy, karate, on_a_path, two_advertisers

V = mo.variants


@pytest.fixture(autouse=True)
def no_registered_back_ends(monkeypatch):
    monkeypatch.setattr("multiad_opt.backend._registry._registered", {})


@pytest.mark.sweep
def test_the_summary_agrees_with_brute_force_in_other_processes_too(monkeypatch):
    @dataclass(frozen=True)
    class Idle(Backend):
        capabilities = mo.backend.Capability.PACKING

        def solve(self, task):
            return Solution([[] for _ in task.problem.names])

    mo.register_backend("idle", Idle)
    problems = {f"toy {n}": contested_toy(n) for n in range(8)}
    problems["local rule"] = two_advertisers(0, lambda m: m.seed[0, "A"].fix(0) and None)
    monkeypatch.setenv("MULTIAD_OPT_THREADS", "2")
    study = mo.study(problems, ["greedy", "max-degree", "idle"], size="exact", rng=0)
    monkeypatch.setenv("MULTIAD_OPT_THREADS", "1")
    alone = mo.study(problems, ["greedy", "max-degree", "idle"], size="exact", rng=0)
    assert [row | {"seconds": 0} for row in study] == [row | {"seconds": 0} for row in alone]

    optima = {
        name: Truth(each).optimum(lambda seeds, name=name: "toy" in name or 0 not in seeds["A"])
        for name, each in problems.items()
    }
    shares = {
        name: mo.solve(each, "max-degree", size="exact").objective / optima[name] for name, each in problems.items()
    }
    summary = {row["solver"]: row for row in study.summary}
    assert list(summary) == ["ilp", "greedy", "max-degree", "idle"] and summary["ilp"]["optimal"] == 9
    assert (
        summary["max-degree"]["mean_share"] == approx(sum(shares.values()) / 9) and summary["idle"]["mean_share"] == 0
    )
    assert summary["max-degree"]["worst_share"] == approx(min(shares.values()))
    assert study.worst("max-degree") is problems[min(shares, key=shares.get)]
    bounds = {name: mo.upper_bound(each, size="exact").value for name, each in problems.items()}
    assert study.integrality_gaps == approx({name: 1 - optima[name] / bounds[name] for name in problems}, abs=1e-6)


def test_refusals_conflicts_and_limits_are_rows_and_no_unproved_optimum_counts():
    def impossible(m):
        m.never = pyo.Constraint(expr=m.reach["A"] >= 99)

    problems = {"fair": two_advertisers(0, V.max_min_fairness()), "never": two_advertisers(0, impossible)}
    rows = mo.study(problems, ["ilp", "greedy"], size="exact").rows
    assert [row["status"] for row in rows] == ["optimal", "refused", "infeasible", "refused"]
    hurried = mo.study([karate()], ["ilp", "greedy"], time_limit=0, rng=0)
    assert hurried.rows[0]["status"] == "time_limit" and "1 unproved" in str(hurried)
    assert all(row["optimum"] is row["share_of_optimum"] is None for row in hurried)
    assert [row["optimal"] for row in hurried.summary] == [0, 0]
    with pytest.raises(mo.InputError, match="proved"):
        hurried.worst("greedy")


def test_a_minimised_objective_has_shares_of_at_most_one():
    @dataclass(frozen=True)
    class Wasteful(Backend):
        capabilities = ~mo.backend.Capability.NONE

        def solve(self, task):
            return Solution([[0, 3], []])

    mo.register_backend("wasteful", Wasteful)
    study = mo.study([two_advertisers(0, V.cheapest_seeds({"A": 1}))], "wasteful", size="exact")
    assert [row["share_of_optimum"] for row in study] == [1, 0.5]


def test_a_loss_and_a_failure_count_against_a_back_end():
    @dataclass(frozen=True)
    class Poor(Backend):
        capabilities = ~mo.backend.Capability.NONE

        def solve(self, task):
            if task.problem.max_seeds == 2:
                raise mo.SolverError("runtime failure")
            return Solution([[0], []])

    mo.register_backend("poor", Poor)
    problem = two_advertisers(0, V.profit({0: 50}, default=0))
    study = mo.study(
        [problem, problem.replace(max_seeds=2)], [("ilp", {"gap": 0.5}), "poor"], size="exact", time_limit=60
    )
    poor = study.summary.rows[-1]
    assert (poor["worst_share"], poor["optimal"], poor["proved"], study.rows[-1]["status"]) == (0, 0, 2, "failed")


def test_ctrl_c_keeps_the_rows_so_far():
    calls = []

    @dataclass(frozen=True)
    class Stopped(Backend):
        def solve(self, task):
            calls.append(task)
            if len(calls) == 3:
                raise KeyboardInterrupt
            return task.run("greedy")

    mo.register_backend("stopped", Stopped)
    with pytest.warns(mo.MultiAdWarning, match="holds 2 of its 5"):
        study = mo.study(map(contested_toy, range(5)), "stopped", size="exact")
    assert list(study.problems) == [0, 1] and len(study) == 4


def test_tables_and_pictures_keep_text_as_text(tmp_path):
    pytest.importorskip("matplotlib")
    from multiad_opt._io.plots import new_axes

    study = mo.study({r"=50% $a_b \input{x}": contested_toy(1)}, ["max-degree"], size="exact")
    assert r"=50\% \$a\_b \textbackslash{}input\{x\} & ilp" in study.to_latex()
    study.to_csv(tmp_path / "runs.csv")
    assert "'=50%" in (tmp_path / "runs.csv").read_text(encoding="utf-8-sig")
    share = study.to_frame()["share_of_optimum"][1]
    assert study.plot(new_axes()).collections[2].get_offsets()[0, 0] == approx(100 * share)
    assert approx(1 / share) in study.plot_profile(new_axes(), "objective").lines[1].get_xdata().tolist()
    assert study.plot_profile(new_axes()).lines[1].get_ydata().max() == 100 * (share == 1)


@pytest.mark.parametrize(
    ("problems", "solvers", "message"),
    [
        ([], None, "at least one"),
        (karate(), None, "use compare"),
        ([3], None, "Problem 0"),
        ([karate()], ["gredy"], "greedy"),
    ],
)
def test_bad_input_is_named_before_any_work(problems, solvers, message):
    with pytest.raises(mo.InputError, match=message):
        mo.study(problems, solvers)


def test_a_time_limit_without_a_plan_is_a_row_in_every_table():
    problem, settings = karate(constraints=[V.minimum_reach(3)]), {"size": 500, "rng": 0, "time_limit": 0}
    for table in (
        mo.compare(problem, ["ilp"], **settings),
        mo.sweep(problem, "max_seeds", [6], "ilp", **settings),
        mo.study([problem], ["ilp"], **settings),
    ):
        assert [(row["status"], row["objective"]) for row in table] == [("time_limit", None)]


def test_a_sweeps_plot_marks_limits_and_names_the_function():
    pytest.importorskip("matplotlib")
    from multiad_opt._io.plots import new_axes

    def seed_limit(problem, value):
        return problem.replace(max_seeds=value)

    for limit, label in (None, "proved optimal"), (0, "stopped at a limit"):
        ax = mo.sweep(karate(), seed_limit, [2, 3], "ilp", size=200, rng=0, time_limit=limit, holdout=False).plot(
            new_axes()
        )
        assert ax.get_xlabel() == "seed_limit" and label in [line.get_label() for line in ax.lines]


RULES = """
import multiad_opt as mo
MOST = {most}
def few(m):
    mo.variants.add_rows(m, "few", mo.variants.seed_total(m) <= MOST)
"""


def seed_counts(problems):
    return [row["seeds"] for row in mo.study(problems, ["ilp"], size="exact")]


@pytest.mark.sweep
def test_workers_run_the_rules_as_this_process_has_them(tmp_path, monkeypatch):
    monkeypatch.setenv("MULTIAD_OPT_THREADS", "2")
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "edited_rules.py").write_text(RULES.format(most=1))
    rules = importlib.import_module("edited_rules")
    assert seed_counts([on_a_path(rules.few).replace(max_seeds=3)] * 8) == [1] * 8
    (tmp_path / "edited_rules.py").write_text(RULES.format(most="1 + 1"))
    importlib.reload(rules)
    (tmp_path / "edited_rules.py").write_text(RULES.format(most=0))  # saved, but not reloaded
    assert seed_counts([on_a_path(rules.few).replace(max_seeds=3)] * 8) == [2] * 8
    del sys.modules["edited_rules"]


@pytest.mark.sweep
def test_a_rule_that_cannot_travel_and_a_worker_that_dies_lose_no_other_row(monkeypatch):
    monkeypatch.setenv("MULTIAD_OPT_THREADS", "2")
    lock, this_process = threading.Lock(), os.getpid()

    def with_a_lock(m):
        with lock:
            m.seed.fix(0)

    def deadly(m):
        if os.getpid() != this_process:
            os._exit(1)

    problems = [on_a_path(), on_a_path(with_a_lock), on_a_path(deadly), *[on_a_path()] * 5]
    with (
        pytest.warns(mo.MultiAdWarning, match="cannot be sent"),
        pytest.warns(mo.MultiAdWarning, match="Problem 2.*died"),
    ):
        assert seed_counts(problems) == [1, 0, None, 1, 1, 1, 1, 1]


@pytest.mark.parametrize("keeps_its_plan", [False, True])
def test_ctrl_c_ends_a_comparison_and_a_sweep_with_what_they_have(keeps_its_plan):
    @dataclass(frozen=True)
    class Stopped(Backend):
        def solve(self, task):
            if task.limits.total == 2 and not keeps_its_plan:
                raise KeyboardInterrupt
            return Solution([[0]], status="interrupted" if task.limits.total == 2 else "feasible")

    mo.register_backend("stopped", Stopped)
    with pytest.warns(mo.MultiAdWarning, match=f"holds {1 + keeps_its_plan} of its 3 plans"):
        table = mo.compare(on_a_path().replace(max_seeds=2), ["greedy", "stopped", "ilp"], size="exact")
    assert [row["status"] for row in table] == ["feasible", "interrupted", "interrupted"] and "ilp" not in table.plans
    with pytest.warns(mo.MultiAdWarning, match=f"holds {1 + keeps_its_plan} of its 3 values"):
        table = mo.sweep(on_a_path(), "max_seeds", [1, 2, 3], "stopped", size="exact")
    assert [row["status"] for row in table] == ["feasible", "interrupted"][: 1 + keeps_its_plan]


def test_unproved_problems_are_kept_apart_with_their_shares_of_the_best_bound():
    cascade = mo.IndependentCascade(mo.Network.from_networkx(nx.barabasi_albert_graph(300, 2, seed=0)), 0.1)
    large = mo.Problem([mo.Advertiser(name, cascade) for name in "AB"], max_seeds=8)
    study = mo.study({"toy": karate(), "large": large}, ["greedy", "max-degree"], size=2000, rng=0)
    rows = [row for row in study if row["problem"] == "large"]
    lp = mo.upper_bound(large, sample=mo.sample(large, 2000, rng=rows[0]["rng"]), gap=1e-6).value
    summary = {row["solver"]: row for row in study.summary}
    for row in rows:
        assert row["share_of_best_bound"] == approx(row["objective"] / lp, rel=1e-4) and row["share_of_optimum"] is None
        own = summary[row["solver"]]
        assert (own["proved"], own["unproved"], own["worst_share_of_bound"]) == (1, 1, row["share_of_best_bound"])
    assert all(row["share_of_best_bound"] is None for row in study if row["problem"] == "toy")
    assert "unproved: worst" in str(study)
    title = study.plot().get_title("left")
    assert "1 proved" in title and "1 unproved" in title
    assert "1 more are unproved" in study.plot_profile().get_title("left")
