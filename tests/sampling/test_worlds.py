"""Searches in worlds, with their shortcuts for giant components, against plain searches by networkx."""

import math
from dataclasses import replace
from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from pytest import approx

import multiad_opt as mo
from judges import Truth, all_plans
from multiad_opt._base import clock
from multiad_opt._problem.problem import market_of
from multiad_opt._sampling.sample import contents_of
from toys import alone, cascade, karate, toy

V = mo.variants
NODES = 400
NET = mo.Network.from_networkx(nx.gnm_random_graph(NODES, 2400, seed=1, directed=True))
VALUES = np.random.default_rng(0).integers(0, 4, NODES).astype(float)


def worlds_of(problem, count):
    return contents_of(mo.sample(problem, count, rng=0)).parts[market_of(problem).spreads[0].digest]


def giant_problem(steps=None):
    return alone(
        mo.IndependentCascade(NET, 0.3, steps=steps), "per_campaign", node_values=VALUES, click_probability=0.8
    )


def reached_by_each(worlds, steps):
    """For each world and node, whom it reaches."""
    for live, clicked in zip(*worlds.flags(), strict=True):
        graph = nx.DiGraph(list(zip(*(ends[live].tolist() for ends in NET.arcs), strict=True)))
        graph.add_nodes_from(range(NODES))
        yield [
            set(nx.single_source_shortest_path_length(graph, v, steps)) if clicked[v] else set() for v in range(NODES)
        ]


@pytest.mark.parametrize("steps", [None, 3])
@pytest.mark.parametrize(("seeds", "drops"), [([], 0), ([5, 9, 17], 0), ([5, 9, 17, 40], 1), ([5, 9], 2)])
def test_what_each_node_adds_is_exact_where_a_giant_forms(seeds, drops, steps):
    worlds = worlds_of(giant_problem(steps), 3)
    (piece,) = worlds.added(seeds, np.arange(NODES), drops=drops)
    for world, reached in enumerate(reached_by_each(worlds, steps)):
        times = np.bincount([user for seed in seeds for user in reached[seed]], minlength=NODES)
        assert piece.base[world] == VALUES @ (times > 0)
        assert piece.added[world].tolist() == [sum(VALUES[u] for u in users if times[u] <= drops) for users in reached]
    assert (worlds.beyond_giants(VALUES)[0] > 200) == (steps is None)


@pytest.mark.parametrize("steps", [None, 3])
def test_the_sets_of_a_pool_say_who_reaches_whom_in_each_world(steps):
    worlds = worlds_of(giant_problem(steps), 3)
    pool = np.arange(0, NODES, 2)
    roots = np.arange(NODES) % 3
    (starts, members, weights), found_roots, numbers = worlds.sets(pool, roots)
    found = {}
    for row, key in enumerate(zip(numbers, found_roots, strict=True)):
        key = *key, frozenset(pool[members[starts[row] : starts[row + 1]]])
        found[key] = found.get(key, 0) + weights[row]
    wanted = {}
    for world, reached in enumerate(reached_by_each(worlds, steps)):
        for user in np.flatnonzero(VALUES):
            if reachers := frozenset(node for node in pool if user in reached[node]):
                wanted[world, roots[user], reachers] = wanted.get((world, roots[user], reachers), 0) + VALUES[user]
    assert found == wanted


@pytest.mark.parametrize("probability", [0.1, 0.3])
def test_the_bound_at_the_mean_holds_for_seeds_that_it_does_not_look_at_closely(probability):
    weakest = np.argsort(np.bincount(NET.arcs[0]), kind="stable")[:25].tolist()

    def in_a_group(m):
        V.set_objective(m, "goal", m.revenue["A"] + V.reach_within(m, range(100), "A"))

    plain = alone(mo.IndependentCascade(NET, probability), "per_campaign", budget=250)
    problem = plain.replace(max_seeds=2, constraints=[V.eligibility({"A": weakest}), in_a_group])
    sample = mo.sample(problem, 20, rng=0)
    task = mo.backend.Task(problem, sample, np.random.default_rng(0))
    optimum = max(task.objective([list(pair)]) for pair in combinations(weakest, 2))
    assert optimum <= mo.upper_bound(problem, sample, "first-order").value <= 2 * optimum
    assert mo.solve(problem, "search", sample=sample, rng=0, holdout=False).objective == approx(optimum)


@pytest.mark.parametrize(("seeds", "reach"), [("a", 1 + 0.5**0.5), ("ab", 3)])
def test_a_curve_of_the_share_gives_the_known_reach(seeds, reach):
    problem = alone(mo.GeneralThreshold.of_share(mo.Network.from_edges([("a", "c"), ("b", "c")]), math.sqrt))
    sample = mo.sample(problem, 50_000, rng=0)
    assert mo.evaluate(problem, {"A": list(seeds)}, sample=sample).value == approx(reach, rel=0.005)
    assert mo.evaluate(problem, {"A": list(seeds)}, rng=0).value == approx(reach, rel=0.01)


def test_a_straight_line_of_the_share_is_the_linear_threshold_model():
    linear = toy(2, nodes=7, arcs=12, names="A").advertisers[0].diffusion
    weights = linear.probabilities / np.bincount(linear.network.arcs[1])[linear.network.arcs[1]]
    truth = Truth(alone(mo.LinearThreshold(linear.network, weights)))
    problem = alone(mo.GeneralThreshold.of_share(linear.network, lambda share: share, weights)).replace(max_seeds=2)
    plan = mo.solve(problem, rng=0)
    assert plan.revenue.value == approx(truth.reach("A", plan.seeds["A"]), rel=0.01)
    assert truth.reach("A", plan.seeds["A"]) == approx(
        max(truth.reach("A", s["A"]) for s in all_plans(problem)), rel=0.01
    )


@pytest.mark.parametrize(("curve", "seeds", "reach"), [(lambda s: s >= 1 / 3, [0], 2), (lambda s: s > 1 / 3, [0], 1)])
def test_a_step_in_the_curve_is_exact_at_a_share_of_equal_weights(curve, seeds, reach):
    problem = alone(mo.GeneralThreshold.of_share(mo.Network.from_edges([(0, 3), (1, 3), (2, 3)]), curve))
    assert mo.evaluate(problem, {"A": seeds}, rng=0).value == reach
    assert mo.evaluate(problem, {"A": seeds}, sample=mo.sample(problem, 1000, rng=0)).value == approx(reach)


@pytest.mark.parametrize("seeds", [[], [3]])
def test_what_each_node_adds_under_a_curve_is_what_its_own_cascade_gives(seeds):
    model = mo.GeneralThreshold.of_share(NET, lambda share: share**0.7)
    worlds = worlds_of(alone(model, node_values=VALUES, click_probability=0.7), 6)
    (piece,) = worlds.added(seeds, np.arange(NODES))
    one_by_one = np.transpose([worlds.reach_by_world([*seeds, node]) for node in range(NODES)])
    assert (piece.base[:, None] + piece.added).tolist() == one_by_one.tolist()
    assert (piece.added > 300).any()


@pytest.mark.parametrize(
    ("curve", "message"),
    [
        (lambda s: 2 * s, r"in \[0, 1\]"),
        (lambda s: 0.5, "0 at the share 0"),
        (lambda s: s * (1 - s), "falls"),
        (1, "fun"),
    ],
)
def test_a_wrong_curve_is_refused(curve, message):
    with pytest.raises(mo.InputError, match=message):
        mo.GeneralThreshold.of_share(NET, curve)


def test_a_model_in_python_keeps_its_time_limit(monkeypatch):
    seconds = [0.0]

    def influence(node, active):
        seconds[0] += 4e-6
        return min(len(active) / 3, 1)

    problem = alone(mo.GeneralThreshold(NET, influence)).replace(max_seeds=5)
    monkeypatch.setattr(clock, "now", lambda: seconds[0])
    monkeypatch.setattr("multiad_opt._sampling.threshold_worlds._CACHED_CALLS", 0)
    plan = mo.solve(problem, time_limit=0.5, rng=0)
    assert (plan.status, len(plan.seeds["A"])) == ("time_limit", 5)
    assert seconds[0] < 0.75


def towns(users):
    return len({"own" if user == "a" else "shared" for user in users})


@pytest.mark.parametrize("method", ["exact", "auto"])
def test_a_set_value_counts_the_towns_reached(method):
    problem = alone(cascade([("a", "b"), ("a", "c")], 0.5), set_value=towns)
    assert mo.evaluate(problem, {"A": ["a"]}, method, rng=0).value == approx(1.75, rel=0.01 * (method != "exact"))


@pytest.mark.parametrize("billing", ["average", "per_campaign"])
@pytest.mark.parametrize("seed", range(3))
def test_plans_for_a_set_value_keep_their_guarantees(seed, billing):
    plain = toy(seed, names="AB")
    model = plain.advertisers[0].diffusion
    values = {"A": lambda users: math.sqrt(sum(users)), "B": lambda users: len({user % 3 for user in users})}
    advertisers = [mo.Advertiser(name, model, 1.5, 4.2, set_value=value) for name, value in values.items()]
    problem = mo.Problem([*advertisers, mo.Advertiser("C", model, 0.5)], max_seeds=3, billing=billing)
    truth = Truth(problem)

    def revenue(seeds):
        total = 0.5 * truth.reach("C", seeds["C"])
        for name, value in values.items():
            outcomes = [(chance, 1.5 * value(users)) for chance, users in truth.reached(name, seeds[name])]
            if billing == "average":
                outcomes = [(1, sum(chance * due for chance, due in outcomes))]
            total += sum(chance * min(due, 4.2) for chance, due in outcomes)
        return total

    optimum = max(map(revenue, all_plans(problem)))
    for solver in "greedy", "local-search", "auto":
        plan = mo.solve(problem, solver, size="exact")
        assert plan.objective == approx(revenue(plan.seeds))
        assert plan.revenue.value == approx(plan.objective)
        assert plan.guarantee >= 0.5
        assert plan.objective >= plan.guarantee * optimum
        assert plan.bound is None
    assert sum(row["gain"] for row in plan.explain().seeds) == approx(plan.objective)


def test_a_set_value_under_the_general_threshold_model_has_no_guarantee():
    model = mo.GeneralThreshold.of_share(mo.Network.from_edges([("a", "b"), ("a", "c")]), lambda share: share / 2)
    plan = mo.solve(alone(model, set_value=towns).replace(max_seeds=1), rng=0)
    assert (plan.seeds, plan.guarantee) == ({"A": ["a"]}, None)
    assert plan.revenue.value == approx(1.75, rel=0.02)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (lambda users: len(users) ** 2, "not submodular"),
        (lambda users: len(users) % 3, "falls when|not submodular"),
        (lambda users: 1, "0 for the empty set"),
        (lambda users: None, "not a number"),
        (3, "must be a function"),
    ],
)
def test_a_spot_check_refuses_a_wrong_set_value(value, message):
    with pytest.raises(mo.InputError, match=message):
        alone(karate().advertisers[0].diffusion, set_value=value)


@pytest.mark.parametrize("solver", ["auto", "search", "ilp", "greedy"])
def test_rows_on_reach_without_a_linear_model_are_refused_with_a_way_out(solver):
    net = mo.Network.from_edges([("a", "b"), ("a", "c")])
    rule = [V.reach_guarantee(2, 0.5)]
    for problem, advice in [
        (alone(mo.GeneralThreshold.of_share(net, math.sqrt)), "LinearThreshold"),
        (alone(mo.IndependentCascade(net, 0.5), set_value=towns), "node_values"),
    ]:
        with pytest.raises(mo.UnsupportedError, match=f"{advice}.*evaluate"):
            mo.solve(problem.replace(constraints=rule), solver)
        assert mo.evaluate(problem.replace(constraints=rule), {"A": ["a"]}, rng=0).checks.rows[0]["verdict"] == "holds"


@pytest.mark.parametrize("steps", [None, 3])
def test_a_seeds_loss_is_what_the_campaign_earns_less_without_it(steps):
    plain = giant_problem(steps)
    problem = plain.replace(advertisers=[replace(plain.advertisers[0], budget=400 if steps is None else 40)])
    task = mo.backend.Task(problem, mo.sample(problem, 30, rng=0), np.random.default_rng(0))
    seeds = [5, 9, 17]
    wanted = [task.revenue([seeds]) - task.revenue([[each for each in seeds if each != seed]]) for seed in seeds]
    assert task.campaigns([seeds])[0].losses() * task.money_unit == approx(wanted)
    assert max(wanted) > 0
