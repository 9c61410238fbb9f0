"""Edges that are listed more than once."""

import json
import warnings
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.sparse import coo_array

import multiad_opt as mo
from multiad_opt._cli import main
from toys import alone

pytestmark = pytest.mark.filterwarnings("ignore::multiad_opt.MultiAdWarning")

TWICE = "1 2 0.5\n1 2 0.5\n"
REACHES = [("largest", 1.5), ("independent", 1.75), ("sum", 2)]


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(text, **options):
    Path("net.txt").write_text(text)
    return mo.read_network("net.txt", **options)


def campaign(edges, network="", rest=""):
    Path("net.txt").write_text(edges)
    Path("c.toml").write_text(f'advertisers = 1\n[network]\npath = "net.txt"\ndirected = true\n{network}\n{rest}')
    return mo.read_campaign("c.toml")


def reach(problem):
    return mo.evaluate(problem, {problem.names[0]: [1]}, "exact").value


@pytest.mark.parametrize(("rule", "expected"), REACHES)
def test_the_known_answer_by_every_way_in(rule, expected):
    weights = {"weight": [0.5, 0.5]}
    networks = [
        read(TWICE, repeats=rule),
        read(TWICE, repeats=rule, directed=False),
        mo.read_network(pd.DataFrame({"from": [1, 1], "to": [2, 2], **weights}), repeats=rule),
        mo.Network([1, 2], [0, 0], [1, 1], directed=True, attributes=weights, repeats=rule),
        mo.Network.from_edges([(1, 2), (1, 2)], attributes=weights, repeats=rule),
        mo.Network.from_arrays([1, 1], [2, 2], attributes=weights, repeats=rule),
        mo.Network.from_arrays(np.array([1, 1]), np.array([2, 2]), attributes=weights, repeats=rule),
        mo.Network.from_arrays(np.array([1, 1]), np.array([2, 2]), nodes=range(3), attributes=weights, repeats=rule),
        mo.Network.from_networkx(nx.MultiDiGraph([(1, 2, {"weight": 0.5})] * 2), repeats=rule),
    ]
    for network in networks:
        assert reach(alone(mo.IndependentCascade(network, "weight"))) == expected
    assert reach(campaign(TWICE, f'probability = 3\nrepeats = "{rule}"')) == expected
    assert reach(campaign("1 2\n1 2\n", f'repeats = "{rule}"', "[diffusion]\nprobability = 0.5")) == expected


@pytest.mark.parametrize(("rule", "expected"), REACHES)
@pytest.mark.parametrize("flag", ["--probability-column 3", "--probability 0.5"])
def test_the_flag(capsys, rule, expected, flag):
    Path("net.txt").write_text(TWICE)
    Path("seeds.csv").write_text("advertiser,node\nad1,1\n")
    line = f"evaluate net.txt --advertisers 1 --plan seeds.csv --method exact --json {flag} --repeats {rule}"
    assert main(line.split()) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["value"] == expected
    assert ("--repeats sum or --repeats independent" in err) == (rule == "largest")


@pytest.mark.parametrize("options", [{}, {"probability": 3}, {"directed": False}])
def test_the_default_says_that_probability_was_dropped(options):
    with pytest.warns(mo.MultiAdWarning, match="dropped probability.*repeats='sum' or repeats='independent'"):
        read(TWICE, **options)


def test_an_edge_that_is_written_once_each_way_loses_nothing():
    both_ways = "1 2 0.5\n2 1 0.5\n"
    assert read(both_ways, directed=False, probability=3).notes == ("merged 1 repeated edge",)
    assert "both directions" in read(both_ways, directed=False, repeats="sum").notes[-1]


def test_only_probabilities_combine_as_chances_or_stop_at_1():
    text = "from,to,p,count\n1,2,0.75,3\n2,3,0.1,1\n1,2,0.5,4\n1,2,0,1\n"
    independent, added = (read(text, repeats=rule) for rule in ("independent", "sum"))
    assert independent.attributes["probability"].tolist() == [0.875, 0.1]
    assert independent.attributes["count"].tolist() == [4, 1]
    assert added.attributes["probability"].tolist() == [1, 0.1] and added.attributes["count"].tolist() == [8, 1]
    assert "cut 1 sum of probabilities down to 1" in added.notes
    assert read("1 2 1\n1 2 1\n", repeats="sum").attributes["weight"].tolist() == [2]
    assert read("1 2 0.166667\n" * 6, repeats="sum").attributes["weight"].tolist() == [1]


def test_multiplicity_counts_the_lines_of_each_arc():
    text = "1 2\n2 3\n2 1\n3 3\n3 3\n1 2\n"
    assert read(text).multiplicity.tolist() == [2, 1, 1]
    assert read("1 2\n2 3\n").multiplicity.tolist() == [1, 1]
    Path("nodes.csv").write_text("id,age\n0,1\n1,1\n2,1\n3,1\n")
    network = read(text, directed=False, node_table="nodes.csv")
    assert network.nodes == (0, 1, 2, 3) and network.multiplicity.tolist() == [3, 1, 3, 1]
    assert "network.multiplicity" in network.notes[-1]
    own_coins = mo.IndependentCascade(network, 1 - (1 - 0.5) ** network.multiplicity)
    assert reach(alone(own_coins)) == approx(1 + 0.875 * 1.5)


def test_a_rule_that_is_unknown_or_would_be_ignored_is_refused():
    with pytest.raises(mo.InputError, match="Did you mean 'independent'"):
        read(TWICE, repeats="independant")
    with pytest.raises(mo.InputError, match="rule for repeats: None"):
        mo.Network.from_edges([(1, 2)], repeats=None)
    with pytest.raises(mo.InputError, match=r"c.toml, \[network\]: Unknown rule for repeats"):
        campaign(TWICE, 'repeats = "mean"')
    with pytest.raises(mo.InputError, match="repeats would be ignored"):
        campaign("1 2\n1 2\n", 'repeats = "sum"')
    with pytest.raises(mo.InputError, match="does not apply to a sparse matrix"):
        mo.read_network(coo_array(np.eye(2)), repeats="independent")


@pytest.mark.parametrize(
    ("heading", "network", "used"),
    [("trust", "", "trust"), ("Trust", "", "TRUST"), ("p", "", "p"), ("trust", 'probability = "trust"', "trust")],
)
def test_a_column_that_an_advertiser_uses_is_not_called_unused(heading, network, used):
    with warnings.catch_warnings(action="error"):
        problem = campaign(f"from,to,{heading}\n1,2,0.25\n", network, f'[diffusion]\nprobability = "{used}"')
    assert reach(problem) == 1.25


def test_a_column_that_no_advertiser_uses_is():
    with pytest.warns(mo.MultiAdWarning, match=r"'trust' lies in \[0, 1\], but is unused"):
        campaign("from,to,trust\n1,2,0.25\n", rest="[diffusion]\nprobability = 0.5")
