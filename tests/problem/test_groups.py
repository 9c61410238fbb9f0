"""Node attributes, and the groups that they make."""

import networkx as nx
import pytest
from pytest import approx

import multiad_opt as mo
from judges import Truth
from toys import alone

GROUPS = {"red": ["a", "c"], "blue": ["b"]}


def graph():
    made = nx.DiGraph([("a", "b"), ("b", "c")])
    for node, party, age in ("a", "red", 30), ("b", "blue", 41), ("c", "red", 30):
        made.add_node(node, party=party, age=age)
    return made


@pytest.mark.parametrize("form", ["networkx", "graphml", "gml", "gexf", "table"])
def test_attributes_come_with_the_network(form, tmp_path):
    path = tmp_path / f"net.{form}"
    if form == "networkx":
        network = mo.Network.from_networkx(graph())
    elif form == "table":
        path.write_text("source,target\na,b\nb,c\n")
        (tmp_path / "nodes.csv").write_text("node,party,age\nc,red,30\na,red,30\nb,blue,41\n")
        network = mo.read_network(path, directed=True, node_table=tmp_path / "nodes.csv")
    else:
        getattr(nx, f"write_{form}")(graph(), path)
        network = mo.read_network(path)
    assert network.groups("party") == GROUPS and network.node_attributes["age"].tolist() == [30, 41, 30]
    assert network.to_networkx().nodes["b"]["party"] == "blue"


def test_a_label_that_repeats_is_named():
    with pytest.raises(mo.InputError, match="'a' is listed twice"):
        mo.Network(["a", "a"], [0], [1], directed=True)


def test_evaluate_and_explain_show_reach_by_group():
    problem = alone(mo.IndependentCascade(mo.Network.from_networkx(graph()), 0.5))
    true = {name: Truth(problem).reach("A", ["a"], frozenset(nodes)) for name, nodes in GROUPS.items()}
    for verb in mo.evaluate, mo.explain:
        table = verb(problem, {"A": ["a"]}, groups="party", rng=0).groups
        assert {row["group"]: row["reach"] for row in table} == approx(true, rel=0.02)


def test_a_groups_share_has_an_interval():
    problem = alone(mo.IndependentCascade(mo.Network.from_networkx(graph()), 0.5))
    table = mo.evaluate(problem, {"A": ["a"]}, groups="party", confidence=0.999, rng=0).groups
    true = {"red": (1 + 0.25) / 2, "blue": 0.5}
    assert len(table) == 2
    for row in table:
        assert row["share_low"] <= true[row["group"]] <= row["share_high"]
        assert 0 < row["share_high"] - row["share_low"] < 0.05


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ("partie", "Did you mean 'party'"),
        ("town", "No node has a value for 'town'"),
        ({"few": []}, "'few' is empty"),
        ({"x": ["z"]}, "'z'"),
    ],
)
def test_a_bad_group_is_named(groups, message):
    network = mo.Network.from_networkx(graph()).with_node_attributes({"town": {"a": "", "c": "NA"}})
    problem = alone(mo.IndependentCascade(network, 0.5))
    with pytest.raises(mo.InputError, match=message):
        mo.solve(problem.replace(constraints=[mo.variants.group_fairness(groups)]))
    with pytest.raises(mo.InputError, match=message):
        mo.evaluate(problem, {"A": ["a"]}, groups=groups)
