"""Five models as a user would write them, on ca-GrQc and polblogs: `auto` beside a greedy written for each."""

from functools import cache, partial
from itertools import permutations

import numpy as np
import pyomo.environ as pyo

import jobs
import multiad_opt as mo
from cases import wide
from networks import network
from suite import Suite

NAMES = ["a", "b", "c", "d"]


class Gains:
    """A plan under construction with one ad per node, and each node's gain in each reach term."""

    def __init__(self, problem, sample):
        task = mo.backend.Task(problem, sample, np.random.default_rng(0))
        everyone = np.arange(len(problem.nodes))
        self.covers = [task.coverage(j, everyone) for j in range(len(problem.names))]
        self.clear()

    def clear(self):
        self.free, self.count = np.ones(self.covers[0].sets.shape[1], bool), 0
        self.open = [np.ones(cover.sets.shape[0]) for cover in self.covers]
        self.terms = np.zeros(self.covers[0].weights.shape[1])

    def of(self, j, term=None):
        """By node, or by node and term."""
        sets, weights = self.covers[j][:2]
        weights = weights.toarray() if term is None else weights[:, [term]].toarray()
        return ((sets.T @ (weights * self.open[j][:, None])) * self.free[:, None]).squeeze()

    def add(self, j, node):
        rows = self.covers[j].sets[:, [node]].toarray().ravel()
        self.terms += self.covers[j].weights.T @ (rows * self.open[j])
        self.open[j] *= 1 - rows
        self.free[node], self.count = False, self.count + 1


def contracts(plain, sample, reach):
    """Each advertiser pays a fee if its target is met, and nothing otherwise."""
    targets, fees = (
        dict(zip(NAMES, reach * np.array([0.5, 0.36, 0.3, 0.2]), strict=True)),
        {"a": 10, "b": 7, "c": 5.5, "d": 3},
    )

    def rule(m):
        m.signed = pyo.Var(NAMES, domain=pyo.Binary)
        m.met = pyo.Constraint(NAMES, rule=lambda m, j: m.reach[j] >= targets[j] * m.signed[j])
        m.total_revenue.deactivate()
        m.fees = pyo.Objective(expr=sum(fees[j] * m.signed[j] for j in NAMES), sense=pyo.maximize)

    gains, best = Gains(plain, sample), 0
    for order in permutations(range(4), 3):
        gains.clear()
        for j in order:
            while gains.terms[j] < targets[NAMES[j]] and gains.count < plain.max_seeds:
                gains.add(j, gains.of(j, j).argmax())
        best = max(best, sum(fees[name] for j, name in enumerate(NAMES) if gains.terms[j] >= targets[name]))
    return plain.replace(constraints=[rule]), best


def fewest_seeds(plain, sample, reach):
    def rule(m):
        m.met = pyo.Constraint(NAMES, rule=lambda m, j: m.reach[j] >= 0.3 * reach)
        m.total_revenue.deactivate()
        m.seed_count = pyo.Objective(expr=sum(m.seed.values()))

    gains = Gains(plain, sample)
    while gains.terms.min() < 0.3 * reach:
        j = gains.terms.argmin()
        gains.add(j, gains.of(j, j).argmax())
    return plain.replace(max_seeds=None, constraints=[rule]), gains.count


def welfare(plain, sample, reach):
    """The sum, over five groups, of the square root of their reach by all ads together."""
    groups = np.split(
        np.array(plain.nodes, object), (len(plain.nodes) * np.array([0.05, 0.15, 0.35, 0.65])).astype(int)
    )
    points = np.geomspace(0.5, reach, 25)

    def rule(m):
        m.utility, m.tangents = pyo.Var(range(5)), pyo.ConstraintList()
        for number, group in enumerate(groups):
            reached = sum(mo.variants.reach_within(m, group, j) for j in NAMES)
            for point in points:
                m.tangents.add(m.utility[number] <= (point + reached) / (2 * point**0.5))
        m.total_revenue.deactivate()
        m.welfare = pyo.Objective(expr=sum(m.utility.values()), sense=pyo.maximize)

    def value(terms):
        reached = terms[..., 4:].reshape(*terms.shape[:-1], 5, 4).sum(axis=-1)
        return ((points + reached[..., None]) / (2 * points**0.5)).min(axis=-1).sum(axis=-1)

    problem = plain.replace(constraints=[rule])
    gains = Gains(problem, sample)
    for _ in range(plain.max_seeds):
        values = np.array([value(gains.terms + gains.of(j)) for j in range(4)])
        gains.add(*np.unravel_index(values.argmax(), values.shape))
    return problem, value(gains.terms)


def setup_fees(plain, sample, reach):
    """Running a campaign at all costs a fee."""
    fees = dict(zip(NAMES, reach * np.array([0.05, 0.15, 0.1, 0.25]), strict=True))

    def rule(m):
        m.runs = pyo.Var(NAMES, domain=pyo.Binary)
        m.link = pyo.Constraint(m.NODES, NAMES, rule=lambda m, v, j: m.seed[v, j] <= m.runs[j])
        m.total_revenue.expr -= sum(fees[j] * m.runs[j] for j in NAMES)

    gains, best = Gains(plain, sample), 0
    for running in ([j for j in range(4) if mask >> j & 1] for mask in range(1, 16)):
        gains.clear()
        for _ in range(plain.max_seeds):
            by_node = np.array([gains.of(j, j) for j in running])
            place, node = np.unravel_index(by_node.argmax(), by_node.shape)
            gains.add(running[place], node)
        best = max(best, gains.terms.sum() - sum(fees[NAMES[j]] for j in running))
    return plain.replace(constraints=[rule]), best


def incentives(plain, sample, reach):
    """Seeds are paid out of their advertiser's budget, and there is no limit on their number."""
    costs = 0.2 * mo.backend.Task(plain, sample, np.random.default_rng(0)).solo_reach(0)
    budgets = reach * np.array([0.2, 0.3, 0.4, 0.5])

    def rule(m):
        @m.Constraint(NAMES)
        def spending(m, j):
            paid = sum(cost * m.seed[v, j] for v, cost in zip(m.NODES, costs, strict=True))
            return m.reach[j] + paid <= budgets[NAMES.index(j)]

    gains, spent = Gains(plain, sample), np.zeros(4)
    while True:
        by_node = np.array([gains.of(j, j) for j in range(4)])
        ratios = by_node / (by_node + costs) * (by_node + costs <= (budgets - gains.terms - spent)[:, None])
        j, node = np.unravel_index((ratios + 1e-9 * by_node * (ratios > 0)).argmax(), ratios.shape)
        if not ratios[j, node]:
            return plain.replace(max_seeds=None, constraints=[rule]), gains.terms.sum()
        gains.add(j, node)
        spent[j] += costs[node]


PROBABILITIES = {"GrQc": (0.07, 0.06, 0.05, 0.04), "Political blogs": (0.025, 0.02, 0.015, 0.01)}
MODELS = {
    "Contracts": contracts,
    "Fewest seeds (minimised)": fewest_seeds,
    "Welfare": welfare,
    "Set-up fees": setup_fees,
    "Incentives": incentives,
}


@cache
def prepared(name, network_name, data):
    net = network(data, network_name)
    chances = zip(NAMES, PROBABILITIES[network_name], strict=True)
    plain = mo.Problem([mo.Advertiser(ad, mo.IndependentCascade(net, p)) for ad, p in chances], max_seeds=40)
    sample = mo.sample(plain, 30 * len(net.nodes), rng=0)
    reach = mo.solve(plain, "greedy", sample=sample, holdout=False).objective
    problem, greedy = MODELS[name](plain, sample, reach)
    return problem, sample, float(greedy)


def beside_greedy(name, network_name, trial):
    return jobs.on_a_given_sample(*prepared(name, network_name, trial.data), trial)


CASES = {f"{name}, {net}": partial(beside_greedy, name, net) for name in MODELS for net in PROBABILITIES}
SUITES = {"own": Suite("Model", CASES, wide.COLUMNS[:5], runs=2)}
