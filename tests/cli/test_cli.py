"""The command line."""

import json
import subprocess
import sys
from pathlib import Path

import networkx as nx
import pytest
from pytest import approx

import multiad_opt as mo
from multiad_opt._cli import main
from multiad_opt._cli.arguments import EXPERIMENTS
from multiad_opt._cli.reproduce import experiments

JOB = "edges.txt --undirected --advertisers 2 --max-seeds 4"
RULES = """
import pyomo.environ as pyo

def no_hub(m):
    print("a stray line")
    m.no_hub = pyo.Constraint(expr=sum(m.seed[33, j] for j in m.ADVERTISERS) <= 0)

def impossible(m):
    m.many = pyo.Constraint(expr=sum(m.seed.values()) >= 9)

def faulty(m):
    m.seed["nobody", "ad1"].fix(0)
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    nx.write_edgelist(nx.karate_club_graph(), "edges.txt", data=False)
    Path("rules.py").write_text(RULES)

    def run(line):
        try:
            code = main(line.split())
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run


def test_solve_needs_no_campaign_file_and_says_what_it_assumed(run):
    code, out, err = run("solve edges.txt --advertisers 3 --max-seeds 5 --size 500 --output plan.csv --plot plan.png")
    assert code == 0 and "5 seeds" in out and "ad3" in out
    assert "weighted cascade" in err and "--undirected" in err and "ads per node 1" in err
    assert mo.load_plan("plan.csv").settings["command"][1] == "solve" and Path("plan.png").stat().st_size > 10_000


def test_verbose_shows_each_stage_on_stderr(run):
    line = "solve edges.txt --advertisers 2 --max-seeds 2 --size 300"
    _, out, err = run(f"{line} --verbose")
    assert "Greedy, sample size 300" in err and "Scoring" in err and "Scoring" not in out
    assert "Scoring" not in run(line)[2]


def test_bound_can_leave_a_big_m_as_it_is(run):
    rule = "m.on = pyo.Var(domain=pyo.Binary); m.link = pyo.Constraint(expr=sum(m.seed.values()) <= 100 * m.on)"
    Path("fee.py").write_text(f"import pyomo.environ as pyo\ndef fee(m):\n    {rule}; m.total_revenue.expr -= m.on\n")
    line = "bound edges.txt --advertisers 1 --max-seeds 1 --size 300 --rng 0 --constraint fee.py:fee --json"
    tight, as_written = (json.loads(run(f"{line} {flag}")[1]) for flag in ("", "--no-tighten"))
    assert (tight["tightened"], as_written["tightened"]) == (["link"], [])
    assert as_written["value"] - tight["value"] == pytest.approx(0.99, abs=0.02)


def test_the_commands_agree_with_each_other_in_json(run):
    def answer(line):
        code, out, err = run(f"{line} --json")
        assert code == 0, err
        return json.loads(out)

    plan = answer(f"solve {JOB} --solver lp-rounding --option draws=4 --size 300 --save-sample s.npz --output p.json")
    bound = answer(f"bound {JOB} --sample s.npz")
    rows = answer(f"compare {JOB} --sample s.npz --solvers ilp,greedy --output table.csv --plot table.svg")
    assert plan["options"] == {"draws": 4} and bound["value"] == approx(rows[0]["bound"])
    assert plan["sample_revenue"] <= rows[0]["sample_revenue"] <= bound["value"]
    assert answer(f"evaluate {JOB} --plan p.json")["value"] == plan["revenue"]["value"]
    Path("mine.csv").write_text("Advertiser,Node\nad1,0\n")
    assert answer(f"evaluate {JOB} --plan mine.csv --probability 1")["value"] == approx(34)
    assert {row["name"] for row in answer("solvers")} == set(mo.backends())
    assert run(f"export {JOB} --size 50 --output model.lp")[0] == 0 and "seed(33,ad2)" in Path("model.lp").read_text()


def test_flags_override_a_campaign_file_and_add_constraints(run):
    Path("c.toml").write_text('network = "edges.txt"\nadvertisers = 1\nmax_seeds = 9\n')
    line = "solve c.toml --undirected --max-seeds 2 --size 500 --json"
    assert sorted(json.loads(run(line)[1])["seeds"]["ad1"]) == [0, 33]
    assert sorted(json.loads(run(f"{line} --constraint rules.py:no_hub")[1])["seeds"]["ad1"]) == [0, 32]


def test_the_authors_folder_brings_its_advertisers(run):
    Path("g").mkdir()
    files = {"attribute.txt": "n=3\nm=2\na=2\ng=2", "graph_ic.inf": "0 1\n0 2", "prob0": "1\n1", "prob1": "0\n0"}
    for name, text in (files | {"budgets.txt": "2\n5"}).items():
        Path("g", name).write_text(text + "\n")
    assert json.loads(run("solve g --max-seeds 2 --size exact --json")[1])["revenue"]["value"] == 3


@pytest.mark.parametrize(
    ("line", "code", "advice"),
    [
        ("solve missing.txt --advertisers 2", 2, "missing.txt"),
        ("solve edges.txt --max-seeds 3", 2, "--advertisers"),
        ("solve edges.txt --advertisers three", 2, "number or a CSV"),
        (f"solve {JOB} --maxseeds 3", 2, "Did you mean --max-seeds"),
        (f"solve {JOB} --solver gredy", 2, "Did you mean 'greedy'"),
        (f"solve {JOB} --solver greedy --option draws=3", 2, "option of back end 'greedy'"),
        (f"solve {JOB} --probability 10", 2, "[0, 1], not 10"),
        (f"solve {JOB} --exposure-limit -1", 2, "0 or more"),
        (f"solve {JOB} --size exact", 2, "leave out 'exact'"),
        (f"solve {JOB} --output plan.xlsx", 2, "'.csv'"),
        (f"solve {JOB} --output nowhere/plan.json", 2, "no folder nowhere"),
        (f"solve {JOB} --save-sample edges.txt", 2, "is an input"),
        (f"solve {JOB} --save-sample p.json --output p.json", 2, "another output"),
        (f"solve {JOB} --budget 5", 2, "name,price,budget"),
        (f"compare {JOB} --solver greedy", 2, "Did you mean --solvers"),
        (f"solve {JOB} --sample edges.txt", 2, "not a saved sample"),
        (f"solve {JOB} --constraint rules.py", 2, "FILE.py:FUNCTION"),
        (f"solve {JOB} --constraint rules.py:nohub", 2, "Did you mean 'no_hub'"),
        (f"solve {JOB} --constraint rules.py:faulty", 2, "rules.py, line 12"),
        (f"solve {JOB} --constraint rules.py:impossible --size 50", 3, "total_seed_limit; many"),
        (f"solve {JOB} --constraint rules.py:impossible --solver greedy", 4, "Use auto or ilp"),
        ("reproduce edges.txt --only seed", 2, "Did you mean 'seeds'"),
    ],
)
def test_a_mistake_gets_advice_and_its_own_exit_code(run, line, code, advice):
    status, out, err = run(line)
    assert (status, out) == (code, "") and advice in err and "Traceback" not in err


def test_a_file_that_the_campaign_reads_is_not_overwritten(run):
    Path("ads.csv").write_text("name\nA\n")
    Path("c.toml").write_text('network = "edges.txt"\nadvertisers = "ads.csv"\nmax_seeds = 1\n')
    assert run("solve c.toml --output ads.csv")[0] == 2 and Path("ads.csv").read_text() == "name\nA\n"


def test_a_closed_pipe_does_not_lose_the_output(run):
    command = [sys.executable, "-m", "multiad_opt", *f"solve {JOB} --solver greedy --output p.json".split()]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        process.stdout.close()
    assert process.returncode == 0 and len(mo.load_plan("p.json").seeds) == 2


def test_an_edited_plan_is_scored_only_without_its_record(run):
    Path("edges.txt").write_text("source,target\n@ann,bob\n@ann,cy\n")
    job = "edges.txt --advertisers 1 --max-seeds 1 --probability 1"
    run(f"solve {job} --output p.csv")
    assert "another network" in run(f"evaluate {job} --undirected --plan p.csv")[2]
    lines = Path("p.csv").read_text(encoding="utf-8-sig").splitlines()
    Path("edited.csv").write_text("\n".join(lines).replace("'@ann", "bob"))
    assert "were edited" in run(f"evaluate {job} --plan edited.csv")[2]
    Path("plain.csv").write_text("\n".join(line.rpartition(",")[0] for line in lines[:2]))
    assert json.loads(run(f"evaluate {job} --plan plain.csv --json")[1])["value"] == approx(3)


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "multiad_opt", "solve", "--help"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert "--max-seeds" in result.stdout and "argparse" in result.stderr and "numpy" not in result.stderr


def test_the_demo_shows_the_table_and_the_seeds_by_name(run):
    code, out, _ = run("demo")
    assert code == 0 and "100.0%" in out and "optimal" in out and "Valjean" in out


@pytest.mark.sweep
def test_reproduce_writes_every_experiment_and_resumes(run, monkeypatch):
    nx.write_edgelist(nx.barabasi_albert_graph(60, 2, seed=0), "edges.txt", data=False)
    line, solved, solve = "reproduce edges.txt --undirected --quick --json", [], mo.solve

    def interrupted_at_the_twelfth(*arguments, **keywords):
        solved.append(None)
        if len(solved) == 12:
            raise KeyboardInterrupt
        return solve(*arguments, **keywords)

    monkeypatch.setattr(experiments.mo, "solve", interrupted_at_the_twelfth, raising=False)
    monkeypatch.setattr(experiments, "_ALGORITHMS", ("greedy", "max-degree"))
    assert run(line)[0] == 130
    code, out, err = run(line)
    assert code == 0 and err.startswith("similarity 3/3")
    findings = {row["experiment"]: row["value"] for row in json.loads(out)}
    assert tuple(findings) == EXPERIMENTS and findings["advertisers"] > 1
    assert all(Path("results", f"{name}.{ending}").exists() for name in EXPERIMENTS for ending in ("csv", "png"))
    assert "another high" in run(f"{line} --high 0.3")[2]
