"""Every argument that takes nodes, edges, groups or a value for each, in every form that Python offers."""

import pickle
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from matplotlib.figure import Figure
from pytest import approx

import multiad_opt as mo

V = mo.variants
pytestmark = pytest.mark.filterwarnings("error::multiad_opt.MultiAdWarning")

NODES = [3, 1, 0, 2, 5, 4]  # so that a label is not its position
NET = mo.Network.from_edges([(3, 1), (1, 0), (2, 5), (5, 4), (0, 4)], nodes=NODES)
IC = mo.IndependentCascade(NET, [0.9, 0.8, 0.7, 0.6, 0.5])
PROBLEM = mo.Problem([mo.Advertiser("A", IC, budget=50)], max_seeds=2)
PAIR = mo.Problem([mo.Advertiser(name, IC, budget=50) for name in "AB"], max_seeds=2)


@cache
def exact_sample(problem):
    return mo.sample(problem, "exact")


@cache
def a_plan():
    return mo.solve(PROBLEM, "greedy", size="exact")


def model_of(rule, problem=PROBLEM):
    """The rows, objectives and bounds that a rule gives, as text."""
    model = mo.build_model(problem.replace(constraints=[rule]), exact_sample(problem))
    stated = model.component_data_objects((pyo.Constraint, pyo.Objective), active=True)
    terms = {each.name: sorted(str(each.expr).split()) for each in stated}
    return terms, {seed.name: seed.bounds for seed in model.seed.values()}


def capped(expression):
    return model_of(lambda m: V.add_rows(m, "cap", expression(m) <= 1))


def reach_of_each(advertiser):
    return [mo.evaluate(mo.Problem([advertiser]), {"A": [node]}, "exact").value for node in NODES]


def drawn(**options):
    ax = a_plan().plot(Figure().subplots(), reach=False, **options)
    return [each.get_offsets().tolist() for each in ax.collections], [text.get_text() for text in ax.texts]


def each_of(table):
    return pytest.mark.parametrize("use", table.values(), ids=table)


def shuffled(by_label):
    return pd.Series(by_label).iloc[::-1]


def repeated(by_label):
    series = pd.Series(by_label)
    return pd.concat([series, series.iloc[:1]])


TAKES_NODES = {
    "required_seeds": lambda nodes: model_of(V.required_seeds({"A": nodes})),
    "forbidden_seeds": lambda nodes: model_of(V.forbidden_seeds({"A": nodes})),
    "eligibility": lambda nodes: model_of(V.eligibility({"A": nodes})),
    "differs_from": lambda nodes: model_of(V.differs_from({"A": nodes})),
    "minimum_group_reach": lambda nodes: model_of(V.minimum_group_reach(nodes, 1)),
    "group_quota": lambda nodes: model_of(V.group_quota({"g": nodes}, 1)),
    "group_fairness": lambda nodes: model_of(V.group_fairness({"g": nodes})),
    "allow_only": lambda nodes: model_of(lambda m: V.allow_only(m, nodes, "A")),
    "reach_within": lambda nodes: capped(lambda m: V.reach_within(m, nodes, "A")),
    "reach_under": lambda nodes: capped(lambda m: V.reach_under(m, IC, "A", nodes)),
    "evaluate": lambda nodes: mo.evaluate(PROBLEM, {"A": nodes}, "exact").value,
    "explain": lambda nodes: mo.explain(PROBLEM, {"A": nodes}, exact=True).reached,
    "certify": lambda nodes: mo.certify(PROBLEM, {"A": nodes}, size=200, rng=0).lower,
    "start": lambda nodes: mo.solve(PROBLEM, "keep-the-start", size="exact", start={"A": nodes}).revenue.value,
    "rr_set": lambda nodes: mo.CustomDiffusion(NET, lambda root, rng: nodes).rr_set(0, None),
}
CHOSEN = [5, 4]
MASK = np.isin(NODES, CHOSEN)
MASK_BY_NODE = dict(zip(NODES, MASK.tolist(), strict=True))


@dataclass(frozen=True)
class KeepTheStart(mo.backend.Backend):
    start: dict | None = None

    def solve(self, task):
        return mo.backend.Solution(task.start(self.start))


@pytest.fixture(autouse=True)
def _own_back_end(monkeypatch):
    monkeypatch.setattr("multiad_opt.backend._registry._registered", {"keep-the-start": KeepTheStart})


@each_of(TAKES_NODES)
def test_nodes_in_any_form(use):
    right = use(CHOSEN)
    assert right != use([0, 1])
    collections = [set(CHOSEN), tuple(CHOSEN), np.array(CHOSEN), pd.Series(CHOSEN), pd.Index(CHOSEN)]
    for nodes in *collections, MASK, MASK.tolist(), MASK_BY_NODE, shuffled(MASK_BY_NODE):
        assert use(nodes) == right, nodes


@each_of(TAKES_NODES)
def test_nodes_that_could_be_misread_are_refused(use):
    for nodes, message in [
        (MASK.astype(int), "zeros and ones"),
        (MASK.astype(float), "zeros and ones"),
        (shuffled(MASK_BY_NODE).astype(int), "zeros and ones"),
        (MASK[:5], "each of the 6 nodes, not for 5"),
        (repeated(MASK_BY_NODE), "node 3 is named twice"),
        (pd.Series([True, None], dtype="boolean"), "True or False for every node"),
        (pd.DataFrame([[5, 4]]), "one dimension"),
        ([5, 9], "node:? 9"),
    ]:
        with pytest.raises(mo.InputError, match=message):
            use(nodes)


def test_a_mask_gives_the_seeds_that_it_marks():
    problem = mo.Problem([mo.Advertiser("a", mo.IndependentCascade(mo.Network.from_networkx(nx.path_graph(6)), 0.5))])
    rule = V.required_seeds({"a": np.arange(6) == 4})
    assert mo.solve(problem.replace(max_seeds=1, constraints=[rule]), "greedy", size="exact").seeds == {"a": [4]}


def test_a_dict_of_depths_names_its_keys():
    depths = nx.single_source_shortest_path_length(NET.to_networkx(), 5)
    for use in TAKES_NODES["eligibility"], TAKES_NODES["rr_set"]:
        assert use(depths) == use(CHOSEN)


def test_labels_that_look_like_something_else_stay_labels():
    for nodes, seeds, reach in ([0, 1], [1, 0], 2), ([False, True], [True], 1), ([(0, 0), (0, 1)], (0, 0), 1.5):
        network = mo.Network.from_edges([nodes])
        problem = mo.Problem([mo.Advertiser("A", mo.IndependentCascade(network, 0.5))])
        assert mo.evaluate(problem, {"A": seeds}, "exact").value == reach


TAKES_VALUES = {
    "node_values": lambda values: reach_of_each(mo.Advertiser("A", IC, node_values=values)),
    "click_probability": lambda values: reach_of_each(mo.Advertiser("A", IC, click_probability=values)),
    "exposure_limit": lambda values: model_of(lambda m: None, PAIR.replace(exposure_limit=values)),
    "node attribute": lambda values: NET.with_node_attributes({"x": values}).node_attributes["x"].tolist(),
    "seed_costs": lambda values: model_of(V.seed_costs(values, 1)),
    "profit": lambda values: model_of(V.profit(values)),
    "profit by advertiser": lambda values: model_of(V.profit({"A": values})),
    "incentives": lambda values: model_of(V.incentives(values)),
    "cheapest_seeds": lambda values: model_of(V.cheapest_seeds(1, values)),
    "seed_total": lambda values: capped(lambda m: V.seed_total(m, values)),
}
VALUES = dict(zip(NODES, [1, 1, 0, 1, 0, 0], strict=True))


@each_of(TAKES_VALUES)
def test_values_in_any_form(use):
    in_order = list(VALUES.values())
    right = use(in_order)
    assert right != use(in_order[::-1])
    for values in VALUES, np.array(in_order), shuffled(VALUES), sorted(VALUES.items()):
        assert use(values) == right, values


@each_of(TAKES_VALUES)
def test_values_that_could_be_misread_are_refused(use):
    for values, message in [
        (repeated(VALUES), "node 3 is named twice"),
        ([*VALUES.items(), (3, 0)], "node 3 is named twice"),
        (set(range(6)), "in order, not {0, 1"),
        ([1, 1], "6 values"),
        (VALUES | {9: 1}, "unknown node 9"),
    ]:
        with pytest.raises(mo.InputError, match=message):
            use(values)


@pytest.mark.parametrize("name", ["node_values", "click_probability", "seed_costs", "seed_total"])
def test_a_mask_as_values_counts_one_where_it_is_true(name):
    use = TAKES_VALUES[name]
    assert use(MASK) == use(shuffled(MASK_BY_NODE)) == use(MASK.astype(int))


def test_limits_in_a_series_are_kept_swept_and_pickled():
    problem = pickle.loads(pickle.dumps(PAIR.replace(exposure_limit=pd.Series({3: 2}))))
    assert problem.exposure_limit == {3: 2}
    swept = mo.sweep(PAIR, "exposure_limit", [pd.Series({3: 2}), np.zeros(6)], "greedy", size="exact")
    assert [plan.seeds for plan in swept.plans] == [{"A": [3], "B": [3]}, {"A": [], "B": []}]


TAKES_GROUPS = {
    "group_quota": lambda groups: model_of(V.group_quota(groups, 1)),
    "group_fairness": lambda groups: model_of(V.group_fairness(groups)),
    "group_welfare": lambda groups: model_of(V.group_welfare(groups, 1)),
    "evaluate": lambda groups: list(mo.evaluate(PROBLEM, {"A": [3]}, "exact", groups=groups).groups),
    "explain": lambda groups: list(mo.explain(PROBLEM, {"A": [3]}, exact=True, groups=groups).groups),
    "plot": lambda groups: drawn(groups=groups),
}
GROUP_OF = {0: 0, 1: 0, 2: 0, 3: 1, 4: 1, 5: 1}


@each_of(TAKES_GROUPS)
def test_groups_in_any_form(use):
    right = use({0: [0, 1, 2], 1: [3, 4, 5]})
    assert right != use({0: [0, 1], 1: [2, 3, 4, 5]})
    in_order = np.array([GROUP_OF[node] for node in NODES])
    masks = {0: in_order == 0, 1: in_order == 1}
    frame = pd.DataFrame(masks, NODES).iloc[::-1]
    for groups in GROUP_OF, shuffled(GROUP_OF), in_order, in_order.tolist(), [{0, 1, 2}, {3, 4, 5}], masks, frame:
        assert use(groups) == right, groups


@each_of(TAKES_GROUPS)
def test_groups_that_could_be_misread_are_refused(use):
    for groups, message in [
        ({0: 3, 1: 4}, "could be {node: group} or {group: node}"),
        (list(GROUP_OF.items()), "pairs could be"),
        (repeated(GROUP_OF), "0 is named twice"),
        (GROUP_OF | {9: 1}, "unknown node 9"),
        ({str(node): group for node, group in GROUP_OF.items()}, r"unknown node '0' \(did you mean 0"),
        ({0, 1}, "attribute's name"),
        ([0, 1], "6 values"),
    ]:
        with pytest.raises(mo.InputError, match=message):
            use(groups)


def test_groups_may_leave_nodes_out():
    def sizes(groups):
        return {row["group"]: row["nodes"] for row in TAKES_GROUPS["evaluate"](groups)}

    assert sizes(GROUP_OF) == {0: 3, 1: 3}
    assert sizes({"x": 3, "y": 4}) == sizes({3: "x", 4: "y"}) == {"x": 1, "y": 1}
    with pytest.warns(mo.MultiAdWarning, match="1 node is in no group"):
        assert sizes(pd.Series({0: "x", 1: "x", 2: None}, dtype="string")) == {"x": 2}
    assert "group_at_most[some]" in model_of(V.group_quota({"none": [], "some": [3]}, 1))[0]


SCENARIOS = {"A": IC, "B": mo.IndependentCascade(NET, 1)}
TAKES_AMOUNTS = {
    "seed_costs": lambda amounts: V.seed_costs(1, amounts),
    "minimum_reach": V.minimum_reach,
    "minimum_group_reach": lambda amounts: V.minimum_group_reach(NODES, amounts),
    "cheapest_seeds": V.cheapest_seeds,
    "targets": V.contracts,
    "fees": lambda amounts: V.contracts(1, amounts),
    "at_most": lambda amounts: V.group_quota({"A": [0, 1], "B": [2, 3]}, amounts),
    "relative_to": lambda amounts: V.worst_case(dict.fromkeys("AB", IC), relative_to=amounts),
}


@each_of(TAKES_AMOUNTS)
def test_an_amount_for_each_name(use):
    amounts = {"B": 2, "A": 1}
    assert model_of(use(pd.Series(amounts)), PAIR) == model_of(use(amounts), PAIR)
    assert model_of(use(amounts), PAIR) != model_of(use({"B": 1, "A": 2}), PAIR)
    for wrong, message in (repeated(amounts), "'B' is named twice"), ({1, 2}, "a dict by"):
        with pytest.raises(mo.InputError, match=message):
            model_of(use(wrong), PAIR)


def test_a_frame_or_a_series_by_advertiser():
    seeds = {"A": [5, 4], "B": [3]}
    masks = pd.DataFrame({name: np.isin(NODES, nodes) for name, nodes in seeds.items()}, NODES).iloc[::-1]
    for given in masks, shuffled(seeds):
        assert mo.evaluate(PAIR.replace(max_seeds=3), given, "exact").value == approx(2 + 2.98)
        for rule in V.forbidden_seeds, V.differs_from:
            assert model_of(rule(given), PAIR) == model_of(rule(seeds), PAIR)
    costs = {"A": VALUES, "B": dict.fromkeys(NODES, 2)}
    assert model_of(V.profit(pd.DataFrame(costs).iloc[::-1]), PAIR) == model_of(V.profit(costs), PAIR)
    only_b = capped_for_pair("B")
    assert capped_for_pair(pd.Series({"B": True, "A": False})) == capped_for_pair([False, True]) == only_b


def capped_for_pair(advertisers):
    return model_of(lambda m: V.add_rows(m, "cap", V.seed_total(m, 1, advertisers) <= 1), PAIR)


def test_scenarios_in_a_series_keep_their_names():
    table = mo.evaluate(PROBLEM, {"A": [3]}, "exact", scenarios=shuffled(SCENARIOS)).scenarios
    assert {row["scenario"]: row["revenue"] for row in table} == approx({"A": 2.98, "B": 4})


def test_totals_go_by_label():
    def on_seeds(expression):
        return capped(lambda m: expression({node: m.seed[node, "A"] for node in NODES}))

    right = on_seeds(lambda seeds: V.weighted_total([2, 7], [seeds[3], seeds[5]]))
    assert on_seeds(lambda seeds: V.weighted_total(shuffled({3: 2, 5: 7}), seeds)) == right
    assert on_seeds(V.total) == on_seeds(lambda seeds: V.total(seeds.values()))
    with pytest.raises(mo.InputError, match="by label too"):
        on_seeds(lambda seeds: V.weighted_total(VALUES, seeds.values()))


def test_edges_in_any_form():
    def use(edges):
        return model_of(V.rivals(["A", "B"], edges), PAIR)

    edges = [(3, 1), (2, 5)]
    mask = {(3, 1): True, (1, 0): False, (2, 5): True}
    for given in set(edges), np.array(edges), pd.DataFrame(edges), nx.DiGraph(edges), mask, shuffled(mask):
        assert use(given) == use(edges), given
    with pytest.raises(mo.InputError, match="pair of nodes"):
        use(NET.arcs)


@pytest.mark.parametrize("model", [mo.IndependentCascade, mo.LinearThreshold])
def test_a_value_for_each_arc(model):
    def use(given):
        made = model(mo.Network.from_edges([("a", "b"), ("c", "d")]), given)
        return (made.probabilities if model is mo.IndependentCascade else made.weights).tolist()

    by_edge = {("a", "b"): 0.1, ("c", "d"): 0.9}
    column = pd.Series([0.1, 0.9], [4, 7])
    for given in by_edge, shuffled(by_edge), [0.1, 0.9], np.array([0.1, 0.9]), column:
        assert use(given) == [0.1, 0.9]
    assert use(np.array([False, True])) == use(shuffled(by_edge) > 0.5) == [0, 1]
    with pytest.warns(mo.MultiAdWarning, match="by position"):
        assert use(column.iloc[::-1]) == [0.9, 0.1]
    for given, message in (repeated(by_edge), r"\('a', 'b'\) is named twice"), ({0.1, 0.9}, "2 values"):
        with pytest.raises(mo.InputError, match=message):
            use(given)


FRAME = pd.DataFrame([[1, 0], [0, 1]], index=["north", "south"], columns=["x", "y"])
WEIGHTS = {"north": 1, "south": 9}


@pytest.mark.parametrize(
    ("matrix", "weights", "nodes"),
    [
        (FRAME, shuffled(WEIGHTS), ["x", "y"]),
        (FRAME, WEIGHTS, ["y", "x"]),
        (FRAME, pd.Series([1, 9]), FRAME.columns),
        (FRAME.reset_index(drop=True), shuffled([1, 9]), "xy"),
        (FRAME.reset_index(drop=True).iloc[::-1], pd.Series([1, 9]), "xy"),
        (FRAME.set_axis(["same", "same"]), pd.Series([1, 9], ["same", "same"]), "xy"),
        (FRAME.set_axis(["first", "second"], axis=1), [1, 9], "xy"),
        (FRAME.to_numpy(), pd.Series(WEIGHTS), "xy"),
    ],
)
def test_fixed_sets_go_by_label(matrix, weights, nodes):
    problem = mo.Problem([mo.Advertiser("A", mo.FixedSets(matrix, weights, nodes))])
    assert [mo.evaluate(problem, {"A": [node]}).value for node in "xy"] == [1, 9]


def test_fixed_sets_say_where_labels_do_not_fit():
    for weights, nodes, message in [
        (repeated(WEIGHTS), "xy", "row 'north' is named twice"),
        ({"north": 1}, "xy", "row 'south' has no weight"),
        (pd.Series({"north": 1, "west": 9}), "xy", "unknown row 'west'"),
        (WEIGHTS, "yz", "no column for node 'z'"),
    ]:
        with pytest.raises(mo.InputError, match=message):
            mo.FixedSets(FRAME, weights, nodes)
    with pytest.warns(mo.MultiAdWarning, match="nodes=frame.columns"):
        sets = mo.FixedSets(FRAME, WEIGHTS)
    assert sets.network.nodes == (0, 1) and type(sets.matrix).__name__ == "csr_matrix"


def test_a_plot_takes_labels_and_positions_from_pandas():
    texts, places = {node: f"user {node}" for node in NODES}, {node: (node, node**2) for node in NODES}
    right = drawn(labels=texts, positions=places)
    assert drawn(labels=shuffled(texts), positions=pd.DataFrame(places).T.iloc[::-1]) == right
    for options in {"labels": repeated(texts)}, {"positions": repeated(places)}:
        with pytest.raises(mo.InputError, match="node 3 is named twice"):
            drawn(**options)
    with pytest.raises(mo.InputError, match=r"positions must be \{node"):
        drawn(positions=np.arange(12).reshape(6, 2))


@pytest.mark.parametrize("name", ["plan.png", Path("plan.png")])
def test_a_file_name_in_the_place_of_axes_points_to_savefig(name):
    plan = a_plan()
    for picture in plan, plan.history:
        with pytest.raises(mo.InputError, match="savefig"):
            picture.plot(name)


def test_an_estimate_in_the_place_of_a_number_points_to_its_value():
    revenue = a_plan().revenue
    for mistake in lambda: revenue > 1, lambda: revenue * 2, lambda: sum([revenue]), lambda: round(revenue):
        with pytest.raises(TypeError, match=r"\.value"):
            mistake()
    for mistake in (
        lambda: model_of(V.worst_case([IC], relative_to=[revenue])),
        lambda: model_of(V.minimum_reach(revenue)),
        lambda: mo.Advertiser("A", IC, budget=revenue),
    ):
        with pytest.raises(mo.InputError, match=r"\.value"):
            mistake()


@pytest.mark.parametrize("solver", ["auto", "search", "ilp", "local-search"])
def test_a_bad_start_names_only_public_types(solver):
    with pytest.raises(mo.InputError, match=r"must be Plan or dict or None, not \[1\]"):
        mo.solve(PROBLEM, solver, start=[1])


@pytest.mark.parametrize("solver", ["auto", "search", "ilp"])
def test_a_gap_in_percent_gets_one_warning(solver):
    with pytest.warns(mo.MultiAdWarning, match=r"allows 500%\. For 5%, give gap=0\.05") as caught:
        mo.solve(PROBLEM, solver, gap=5, size="exact")
    assert len(caught) == 1 and caught[0].filename == __file__


def test_a_gap_in_percent_is_refused_by_the_lp():
    for call in lambda: mo.upper_bound(PROBLEM, gap=5), lambda: mo.solve(PROBLEM, "lp-rounding", gap=5):
        with pytest.raises(mo.InputError, match=r"For 5%, give 0\.05"):
            call()
