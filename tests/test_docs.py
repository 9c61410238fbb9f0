"""The README's example, the manual's examples and the notebooks run as written."""

import doctest
import inspect
import itertools
import re
from pathlib import Path

import networkx as nx
import pandas as pd
import pytest

import multiad_opt as mo
from multiad_opt._cli import main

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("multiad_opt.backend._registry._registered", {})


def without_figures(text):
    """Another machine's arithmetic may change the last digits."""
    return re.sub(r" +", " ", re.sub(r"\d[\d.,]*", "#", text))


PRINTED = {
    "README.md": "Plan by auto: 6 seeds, optimal",
    "docs/backends.md": "best-alone",
    "docs/bounds.md": "total_seed_limit",
    "docs/campaigns.md": "Constraint reach_guarantee[games] holds",
    "docs/certify.md": "Certified at 99% confidence",
    "docs/constraints.md": "Revenue 9.00",
    "docs/files.md": "Revenue 1.75",
    "docs/modelling.md": "revenue: 5.0",
    "docs/networks.md": "'red': ['ann', 'bo']",
    "docs/problems.md": "Plan by auto: 3 seeds",
    "docs/recipes.md": "admitted: {'shoes': 1, 'games': 1}",
    "docs/results.md": "Reach of a single campaign",
    "docs/samples.md": "8.",
    "docs/scenarios.md": "By scenario",
    "docs/solvers.md": "Plan by ilp: 3 seeds, optimal",
    "docs/studies.md": "5 with a proved optimum",
    "docs/troubleshooting.md": "('total_seed_limit', 'minimum_reach[shoes]')",
}


def test_every_page_with_python_is_run():
    pages = ["README.md", *(f"docs/{path.name}" for path in (ROOT / "docs").glob("*.md"))]
    assert {page for page in pages if blocks(page, "python")} == set(PRINTED)


@pytest.mark.parametrize("page", PRINTED)
@pytest.mark.sweep(quick_cases=1)
def test_a_pages_python_runs_and_prints_what_it_shows(page, capsys):
    exec("\n".join(blocks(page, "python")), {"__name__": __name__})
    output = capsys.readouterr().out
    assert PRINTED[page] in output and "broken" not in output
    for shown in blocks(page, "text"):
        assert without_figures(shown) in without_figures(output)


def test_the_manuals_links_lead_somewhere():
    def anchors(path):
        headings = re.findall(r"(?m)^#+ (.*)", path.read_text(encoding="utf-8"))
        return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}

    for page in ROOT / "README.md", *(ROOT / "docs").glob("*.md"):
        for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text(encoding="utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            assert not anchor or anchor in anchors(target), (page.name, file, anchor)


def recipe(heading, **names):
    text = (ROOT / "docs/recipes.md").read_text(encoding="utf-8").split(f"## {heading}\n")[1]
    exec(re.search(r"```python\n(.*?)```", text, re.DOTALL)[1], names)
    return names


def mean_over_all_coins(arcs, probability, reach_on):
    total = 0.0
    for coins in itertools.product((False, True), repeat=len(arcs)):
        chance = probability ** sum(coins) * (1 - probability) ** (len(arcs) - sum(coins))
        total += chance * reach_on(list(itertools.compress(arcs, coins)))
    return total


def assert_reach(network, rr_set, seeds, truth):
    problem = mo.Problem([mo.Advertiser("shoes", mo.CustomDiffusion(network, rr_set))])
    estimate = mo.evaluate(problem, {"shoes": seeds}, size=30_000, confidence=0.999, rng=0)
    assert estimate.low <= truth <= estimate.high < estimate.low + 0.2


@pytest.mark.sweep
def test_the_recipe_for_a_rival_agrees_with_a_forward_race():
    graph = nx.Graph([(0, 1), (1, 2), (2, 3), (3, 33), (1, 3), (2, 0)])
    net = mo.Network.from_networkx(graph)
    names = recipe("Against a rival", graph=graph, net=net, mo=mo)

    def won(live):
        owners = {2: "us", 0: "rival", 33: "rival"}
        for _ in graph:
            offers = [(owners[u], v) for u, v in live if u in owners and v not in owners]
            owners |= {v: owner for owner, v in sorted(offers, reverse=True)}  # the rival comes last, and so wins a tie
        return list(owners.values()).count("us")

    assert_reach(net, names["before_the_rival"], [2], mean_over_all_coins(list(graph.to_directed().edges), 0.2, won))


@pytest.mark.sweep
def test_the_recipe_for_timed_contacts_agrees_with_playing_the_messages_in_order():
    names = recipe("Timed contacts", mo=mo)

    def reached(live):
        since = {"a": 0}
        for sender, receiver, time in sorted(live, key=lambda message: message[2]):
            if since.get(sender, time) < time:
                since.setdefault(receiver, time)
        return len(since)

    assert_reach(names["contacts"], names["in_time"], ["a"], mean_over_all_coins(names["messages"], 0.5, reached))


@pytest.mark.sweep
def test_the_manuals_campaign_files_and_commands_run():
    files = blocks("docs/campaign-file.md", "toml")
    graph = nx.karate_club_graph()
    nx.write_edgelist(graph, "edges.txt", data=False)
    nx.write_edgelist(graph, "edges.csv", data=False, delimiter=",")
    pd.DataFrame({"node": list(graph), "gamer": 1, "cost": 5}).to_csv("nodes.csv", index=False)
    Path("ads.csv").write_text("name,price\nshoes,2\ngames,1\n")
    Path("my_rules.py").write_text("def my_function(m):\n    m.seed[0, 'shoes'].fix(0)\n")
    Path("campaign.toml").write_text(files[0])
    (commands,) = blocks("docs/command-line.md", "sh")
    for command in commands.splitlines():
        assert main(command.split()[1:]) == 0, command

    pd.DataFrame({"node": list(graph), "region": ["north", "south"] * 17}).to_csv("nodes.csv", index=False)
    for rule in files[2:]:
        Path("rule.toml").write_text(
            f'network = "edges.csv"\nnodes = "nodes.csv"\nadvertisers = 1\nmax_seeds = 2\n{rule}'
        )
        assert main(["solve", "rule.toml", "--time-limit", "1"]) == 0, rule


@pytest.mark.sweep
def test_the_way_from_a_workbook_to_a_fair_plan(tmp_path):
    graph = nx.karate_club_graph()
    with pd.ExcelWriter("campaign.xlsx") as book:
        pd.DataFrame(graph.edges, columns=["Source", "Target"]).to_excel(book, sheet_name="Edges", index=False)
        pd.DataFrame({"Name": ["A", "B"], "Price ($)": [2, 1], "Budget": ["$1,500", None]}).to_excel(
            book, sheet_name="Advertisers", index=False
        )
        pd.DataFrame(graph.nodes("club"), columns=["Node", "Region"]).to_excel(book, sheet_name="Nodes", index=False)
    (tmp_path / "campaign.toml").write_text(blocks("docs/campaign-file.md", "toml")[1])
    with pytest.warns(mo.MultiAdWarning, match="read only Edges"):
        problem = mo.read_campaign("campaign.toml")
    plan = mo.solve(problem, rng=0)
    assert problem.advertisers[0].budget == 1500 and [row["verdict"] for row in plan.checks] == ["holds"] * 4
    shares = [row["share"] for row in mo.evaluate(problem, plan, groups="region", rng=1).groups]
    assert plan.fresh_objective.value == pytest.approx(min(shares), rel=0.02)


KIT = [name for name in mo.backend.__all__ if inspect.isfunction(getattr(mo.backend, name))] + ["Solution", "Task"]
PUBLIC = {
    name: getattr(module, name)
    for module, names in ((mo, dir(mo)), (mo.variants, mo.variants.__all__), (mo.backend, KIT))
    for name in names
    if inspect.isfunction(each := getattr(module, name)) or (inspect.isclass(each) and not issubclass(each, Exception))
} | {"InfeasibleError": mo.InfeasibleError}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_lists_its_arguments_and_its_examples_run(name):
    public = PUBLIC[name]
    methods = inspect.getmembers(public, inspect.isroutine) if inspect.isclass(public) and name not in KIT else []
    ours = [
        each for key, each in methods if key[0] != "_" and str(getattr(each, "__module__", "")).startswith("multiad")
    ]
    assert "Examples\n--------" in inspect.getdoc(public)
    for each in public, *ours:
        text = inspect.getdoc(each) or ""
        listed = set(re.findall(r"\w+", " ".join(re.findall(r"(?m)^(?:[\w, ]+(?= :)|\*\*\w+|solver, .*)", text))))
        is_result = "Attributes\n" in text  # users do not make these
        arguments = (
            set() if is_result or each.__name__ in ("rr_set", "influence") else set(inspect.signature(each).parameters)
        )
        assert arguments - {"self"} <= listed, each
        example = doctest.DocTestParser().get_doctest(text, {"mo": mo}, each.__name__, None, 0)
        assert doctest.DocTestRunner().run(example).failed == 0


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
@pytest.mark.sweep
def test_a_notebook_runs_and_is_committed_with_its_outputs(path, tmp_path):
    nbformat, nbclient = pytest.importorskip("nbformat"), pytest.importorskip("nbclient")

    def kinds_of_output(notebook):
        return [
            [sorted(output.get("data", ())) for output in cell.get("outputs", ()) if "data" in output]
            for cell in notebook.cells
        ]

    notebook = nbformat.read(path, as_version=4)
    committed = kinds_of_output(notebook)
    assert '"name": "stderr"' not in path.read_text(encoding="utf-8")  # a warning names a file of its machine
    nbclient.NotebookClient(notebook, timeout=120, resources={"metadata": {"path": tmp_path}}).execute()
    assert any(committed) and kinds_of_output(notebook) == committed
