"""Slow, plain answers that share no code with the package."""

import math
from collections import defaultdict
from itertools import combinations, product

import numpy as np
from scipy.optimize import linprog

import multiad_opt as mo
from multiad_opt._problem.problem import market_of
from multiad_opt._sampling.sample import contents_of


def subsets(items, most=None):
    items = list(items)
    sizes = range(1 + min(len(items), len(items) if most is None else most))
    return [frozenset(chosen) for size in sizes for chosen in combinations(items, size)]


def limit_at(problem, node):
    given = problem.exposure_limit
    return given if isinstance(given, int) else given.get(node, 1)


def is_feasible(problem, seeds):
    everyone = [node for nodes in seeds.values() for node in nodes]
    return (
        (problem.max_seeds is None or len(everyone) <= problem.max_seeds)
        and all(everyone.count(node) <= limit_at(problem, node) for node in everyone)
        and all(each.max_seeds is None or len(seeds[each.name]) <= each.max_seeds for each in problem.advertisers)
    )


def all_plans(problem):
    """Every plan within the built-in limits."""
    plans = [{}]
    for each in problem.advertisers:
        most = min(limit for limit in (each.max_seeds, problem.max_seeds, len(problem.nodes)) if limit is not None)
        empty = dict.fromkeys(problem.names, frozenset())
        longer = (plan | {each.name: nodes} for plan in plans for nodes in subsets(problem.nodes, most))
        plans = [plan for plan in longer if is_feasible(problem, empty | plan)]
    return plans


def pays(advertiser, reach):
    value = reach if advertiser.value is None else advertiser.value(reach)
    return min(math.inf if advertiser.budget is None else advertiser.budget, advertiser.price * value)


class OnSample:
    """Reach and revenue from the public RR matrix."""

    def __init__(self, problem, sample):
        self.problem = problem
        self._sets = {name: sample.rr_sets(name) for name in problem.names}
        self._known = {}

    def reach(self, name, nodes):
        key = name, frozenset(nodes)
        if key not in self._known:
            matrix, weights = self._sets[name]
            chosen = np.array([node in key[1] for node in self.problem.nodes], float)
            self._known[key] = float(weights @ (matrix @ chosen > 0))
        return self._known[key]

    def revenue(self, seeds):
        return sum(pays(each, self.reach(each.name, seeds[each.name])) for each in self.problem.advertisers)

    def optimum(self, allowed=lambda seeds: True):
        return max((self.revenue(seeds) for seeds in all_plans(self.problem) if allowed(seeds)), default=None)


class Truth(OnSample):
    """Reach and revenue over every world, by search in Python."""

    def __init__(self, problem):
        self.problem, self._known = problem, {}
        self._advertisers = {each.name: each for each in problem.advertisers}
        self._worlds = {each.name: list(_worlds(each)) for each in problem.advertisers}

    def outcomes(self, name, nodes, within=None):
        key = name, frozenset(nodes), within
        if key not in self._known:
            values = self._advertisers[name].node_values or dict.fromkeys(self.problem.nodes, 1)
            self._known[key] = [
                (chance, sum(values.get(node, 0) for node in reached if within is None or node in within))
                for chance, reached in self.reached(name, nodes)
            ]
        return self._known[key]

    def reached(self, name, nodes):
        steps = self._advertisers[name].diffusion.steps
        for chance, live, ignoring in self._worlds[name]:
            reached = {node for node in nodes if node not in ignoring}
            for _ in range(len(self.problem.nodes) if steps is None else steps):
                reached |= {other for node in reached for other in live[node]}
            yield chance, reached

    def reach(self, name, nodes, within=None):
        return sum(chance * reach for chance, reach in self.outcomes(name, nodes, within))

    def revenue(self, seeds):
        if self.problem.billing == "average":
            return super().revenue(seeds)
        return sum(
            chance * pays(each, reach)
            for each in self.problem.advertisers
            for chance, reach in self.outcomes(each.name, seeds[each.name])
        )


def _worlds(advertiser):
    model = advertiser.diffusion
    nodes = model.network.nodes
    arcs = [(nodes[u], nodes[v]) for u, v in zip(*model.network.arcs, strict=True)]
    if isinstance(model, mo.LinearThreshold):
        into = defaultdict(list)
        for arc, weight in zip(arcs, model.weights, strict=True):
            into[arc[1]].append((weight, arc))
        choices = [[*options, (1 - sum(weight for weight, _ in options), None)] for options in into.values()]
    else:
        choices = [[(p, arc), (1 - p, None)] for arc, p in zip(arcs, model.probabilities, strict=True)]
    clicks = [[(p, None), (1 - p, node)] for node, p in (advertiser.click_probability or {}).items()]
    for world in product(*([option for option in options if option[0] > 1e-12] for options in choices + clicks)):
        live = defaultdict(list)
        for source, target in (arc for _, arc in world[: len(choices)] if arc):
            live[source].append(target)
        yield math.prod(chance for chance, _ in world), live, {node for _, node in world[len(choices) :]}


def printed_lp(problem, sample):
    """The paper's LP as printed, with a row and a variable for every drawn set, repeats and singletons too."""
    node_count, count = len(problem.nodes), len(problem.names)
    sets = []
    for j, spread in enumerate(market_of(problem).spreads):
        own = contents_of(sample).parts[spread.digest]
        sets += [(j, [node], weight) for node, weight in enumerate(own.alone)]
        for (starts, members, repeats), _ in own.shards:
            for row, times in enumerate(repeats):
                sets += [(j, members[starts[row] : starts[row + 1]], own.unit)] * int(times)
    first_set, first_revenue = node_count * count, node_count * count + len(sets)
    rows, sides = [], []

    def at_most(side, entries):
        if side is not None:
            rows.append(np.zeros(first_revenue + count))
            sides.append(side)
            for column, coefficient in entries:
                rows[-1][column] = coefficient

    for i, (j, members, _) in enumerate(sets):
        at_most(0, [(first_set + i, 1), *((j * node_count + v, -1) for v in members)])
    for v, node in enumerate(problem.nodes):
        at_most(limit_at(problem, node), [(j * node_count + v, 1) for j in range(count)])
    at_most(problem.max_seeds, [(column, 1) for column in range(first_set)])
    for j, each in enumerate(problem.advertisers):
        at_most(each.max_seeds, [(j * node_count + v, 1) for v in range(node_count)])
        paid = [(first_set + i, -each.price * weight) for i, (owner, _, weight) in enumerate(sets) if owner == j]
        at_most(0, [(first_revenue + j, 1), *paid])
    bounds = [(0, 1)] * first_revenue + [(0, each.budget) for each in problem.advertisers]
    return -linprog([0] * first_revenue + [-1] * count, np.array(rows), sides, bounds=bounds).fun
