"""Networks, diffusions and problems: what is accepted, and what each mistake says."""

import copy
import math
import pickle
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest

import multiad_opt as mo
from toys import alone, cascade, karate

NET = mo.Network.from_edges([("a", "b"), ("b", "c")], attributes={"p": [0.1, math.nan]})
IC = mo.IndependentCascade(NET, 0.5)
ONE = alone(IC)
MISTAKES = [
    (lambda: mo.IndependentCascade(NET, 1.5), r"\[0, 1\], not 1.5"),
    (lambda: mo.IndependentCascade(NET, math.nan), "nan"),
    (lambda: mo.IndependentCascade(NET, [0.1, -0.2]), r"\('b', 'c'\).*-0.2"),
    (lambda: mo.IndependentCascade(NET, "p"), r"\('b', 'c'\) is missing"),
    (lambda: mo.IndependentCascade(NET, "q"), "attribute: 'q'"),
    (lambda: mo.IndependentCascade(NET, {("a", "b"): 0.1}), r"\('b', 'c'\) is missing"),
    (lambda: mo.IndependentCascade(NET, {("b", "a"): 0.1}), "not an edge"),
    (lambda: mo.IndependentCascade(NET, [0.1]), "2 values"),
    (lambda: mo.IndependentCascade(nx.path_graph(2), 0.1), "from_networkx"),
    (lambda: mo.LinearThreshold(mo.Network.from_edges([(1, 3), (2, 3)]), 0.6), "node 3 add up to 1.2"),
    (lambda: mo.GeneralThreshold(NET, lambda node, active: 0.1), "node 'a' must be 0"),
    (lambda: mo.evaluate(alone(mo.GeneralThreshold(NET, lambda v, on: 2 * len(on))), {"A": ["a"]}), "node 'b'.*not 2"),
    (lambda: mo.Network.from_edges([(1, 2, 0.5)]), "Edge 0 must be a pair"),
    (lambda: mo.Network.from_edges([(1, 2)], nodes=[1]), "node 2"),
    (lambda: mo.Advertiser("A", IC, price=-1), "price of advertiser 'A'.*-1"),
    (lambda: mo.Advertiser("A", IC, budget=-2), "budget of advertiser 'A'.*-2"),
    (lambda: mo.Advertiser("A", IC, budget=math.nan), "budget"),
    (lambda: mo.Advertiser("A", IC, max_seeds=1.5), "max_seeds of advertiser 'A'.*1.5"),
    (lambda: mo.Advertiser("A", IC, value=lambda reach: reach**2), "'A' is not concave"),
    (lambda: mo.Advertiser("A", IC, value=[(1, 1), (2, 3)]), "'A' is not concave"),
    (lambda: mo.Advertiser("A", IC, value=lambda reach: -reach), "'A' falls"),
    (lambda: mo.Advertiser("A", IC, click_probability={"a": 2}), "click_probability.*node 'a'"),
    (lambda: mo.Advertiser("A", IC, node_values={"z": 1}), "node_values.*'z'"),
    (lambda: mo.Problem([mo.Advertiser("A", IC)] * 2), "named 'A'"),
    (lambda: mo.Problem([]), "at least one"),
    (lambda: ONE.replace(max_seeds=-1), "max_seeds.*-1"),
    (lambda: ONE.replace(exposure_limit={"a": 0.5}), "node 'a'.*0.5"),
    (lambda: ONE.replace(exposure_limit={"z": 1}), "exposure_limit.*'z'"),
    (lambda: ONE.replace(billing="per-campaign"), "Did you mean 'per_campaign'"),
    (lambda: mo.Problem([*ONE.advertisers, mo.Advertiser("B", cascade([("a", "b")], 1))]), "node 'c'"),
    (lambda: mo.solve(ONE, "gredy"), "Did you mean 'greedy'"),
    (lambda: mo.solve(ONE, "lp-rounding", draw=3), "Did you mean 'draws'"),
    (lambda: mo.solve(ONE, "lp-rounding", draws=2.5), "must be int"),
    (lambda: mo.solve(ONE, "lp-rounding", draws=0), "draws"),
    (lambda: mo.solve(ONE, "local-search", exchange=1, epsilon=0.5), "not both"),
    (lambda: mo.solve(ONE, "ilp", pyomo_solver="no_such_solver"), "no solver named"),
    (lambda: mo.solve(ONE, rng=-1), "rng"),
    (lambda: mo.solve(ONE, size=10, sample=mo.sample(ONE, 10)), "not both"),
    (lambda: mo.solve(ONE, sample=mo.sample(alone(mo.IndependentCascade(NET, 0.4)), 10)), "diffusion.*'A'"),
    (lambda: mo.solve(ONE, sample=mo.sample(alone(cascade([(1, 2), (2, 3)], 0.5)), 10)), "another network"),
    (lambda: mo.solve(ONE.replace(billing="per_campaign"), sample=mo.sample(ONE, 10)), "forward worlds"),
    (lambda: mo.sample(ONE, 0), "size"),
    (lambda: mo.sample(ONE, 10**13), "would take about"),
    (lambda: mo.sample(ONE, 10**6, memory_limit=1000), "memory limit"),
    (lambda: mo.sample(karate(), "exact"), "too many worlds.*simulation"),
    (lambda: mo.evaluate(karate(), {}, "exact"), "too many worlds"),
    (lambda: mo.evaluate(ONE, {"A": ["z"]}), "node: 'z'"),
    (lambda: mo.evaluate(ONE, {"B": ["a"]}), "advertiser: 'B'"),
    (lambda: mo.evaluate(ONE, {"A": ["a", "a"]}), "twice"),
    (lambda: mo.upper_bound(ONE, method="simplex"), "first-order"),
]


@pytest.mark.parametrize(("mistake", "message"), MISTAKES, ids=[message for _, message in MISTAKES])
def test_mistakes_are_named(mistake, message):
    with pytest.raises(mo.InputError, match=message):
        mistake()


def test_every_way_to_give_probabilities():
    network = mo.Network.from_networkx(nx.Graph([(1, 2, {"p": 0.1}), (2, 3, {"p": 0.3})]))
    for given in ("p", {(2, 1): 0.1, (2, 3): 0.3}, [0.1, 0.3, 0.1, 0.3]):
        assert mo.IndependentCascade(network, given).probabilities.tolist() == [0.1, 0.3, 0.1, 0.3]
    each_way = mo.IndependentCascade(network, {(1, 2): 0.1, (2, 1): 0.2, (3, 2): 0.3})
    assert each_way.probabilities.tolist() == [0.1, 0.3, 0.2, 0.3]


def test_a_network_goes_back_to_networkx():
    graph = nx.DiGraph([("a", "b", {"p": 0.5}), ("b", "a", {"p": 0.25})])
    graph.add_node("alone")
    for each in graph, nx.karate_club_graph():
        back = mo.Network.from_networkx(each).to_networkx()
        assert type(back) is type(each) and dict(back.adjacency()) == dict(each.adjacency())


def test_random_probabilities():
    network = mo.Network.from_networkx(nx.complete_graph(30))
    product = np.zeros((30, 30))
    product[network.arcs] = mo.IndependentCascade.node_product(network, 0.4, rng=1).probabilities
    assert 0.1 < product.max() <= 0.16
    assert product[0, 1] * product[2, 3] == pytest.approx(product[0, 3] * product[2, 1])
    assert set(mo.IndependentCascade.trivalency(network, rng=0).probabilities) == {0.1, 0.01, 0.001}


def test_swapping_nodes_gives_an_isomorphic_network():
    def weighted(model):
        return nx.DiGraph((u, v, {"p": p}) for u, v, p in zip(*model.network.arcs, model.probabilities, strict=True))

    model = karate().advertisers[0].diffusion
    swapped = model.swap_nodes(20, rng=0)
    assert swapped.network.nodes == model.network.nodes and weighted(swapped).edges != weighted(model).edges
    assert nx.is_isomorphic(weighted(model), weighted(swapped), edge_match=dict.__eq__)


def test_weights_rounded_in_a_file_are_accepted():
    model = mo.LinearThreshold(mo.Network.from_edges([(n, "x") for n in range(6)]), 0.166667)
    assert model.weights.sum() == pytest.approx(1, abs=1e-12)


def test_loops_and_repeats_are_reported_once():
    with pytest.warns(mo.MultiAdWarning, match="1 self-loop; merged 1 repeated edge; kept the largest") as caught:
        network = mo.Network.from_edges([(2, 1), (3, 3), (1, 2)], False, attributes={"p": [0.1, 0.9, 0.4]})
    assert len(caught) == 1 and caught[0].filename == __file__
    assert network.nodes == (2, 1, 3) and network.attributes["p"].tolist() == [0.4, 0.4]


@pytest.mark.parametrize("ids", [[30, 10, 20], [2**62, 5, 7], [-3, 5, 7], ["x", "y", "z"]])
def test_arrays_keep_their_labels_and_arc_order(ids):
    network = mo.Network.from_arrays(np.array(ids[:2]), np.array(ids[1:]))
    assert [[network.nodes[end] for end in ends] for ends in network.arcs] == [ids[:2], ids[1:]]
    assert {type(node) for node in network.nodes} == {type(ids[0])}


@pytest.mark.parametrize("solver", mo.backends())
def test_any_hashable_label_comes_back_and_the_graph_is_untouched(solver):
    labels = [(0, 1), ((0,), 1), (0,), 0, "0", frozenset({1}), 2.5, (), range(2)]
    graph = nx.path_graph(labels)
    nx.set_edge_attributes(graph, 0.1, "p")
    before = copy.deepcopy(graph)
    plan = mo.solve(alone(mo.IndependentCascade(mo.Network.from_networkx(graph), "p")), solver, size=100, rng=0)
    assert sorted(map(repr, plan.seeds["A"])) == sorted(map(repr, labels))
    assert nx.utils.graphs_equal(graph, before)


def test_advertisers_may_list_their_nodes_in_any_order():
    other = mo.Advertiser("B", cascade([("c", "a")], 1.0, ["c", "b", "a"]), node_values=[1, 10, 100])
    problem = mo.Problem([*ONE.advertisers, other], max_seeds=1)
    assert mo.evaluate(problem, {"B": ["c"]}, "exact").value == 101
    assert mo.solve(problem, "greedy", rng=0).seeds == {"A": [], "B": ["c"]}


def test_problems_pickle_for_worker_processes():
    problem = karate(exposure_limit={0: 2})
    again = pickle.loads(pickle.dumps(problem))
    assert mo.solve(again, "greedy", sample=mo.sample(problem, 500, 0), holdout=False).sample_revenue > 0


def test_heavy_libraries_load_only_when_used():
    code = """
import sys, multiad_opt as mo
assert "numpy" not in sys.modules
net = mo.Network.from_edges([(n, n + 1) for n in range(700)])
mo.solve(mo.Problem([mo.Advertiser("A", mo.IndependentCascade(net, 0.1))], max_seeds=2), size=1000)
print(sorted({"pyomo", "pandas", "matplotlib"} & set(sys.modules)))
"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"


def test_every_public_name_resolves():
    assert all(getattr(mo, name).__doc__ for name in dir(mo))
