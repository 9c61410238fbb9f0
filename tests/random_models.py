"""Seeded random linear models on toys, with a brute force that shares no code with the package."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
import pyomo.environ as pyo

import multiad_opt as mo
from judges import Truth, all_plans, pays
from toys import toy


@dataclass
class RandomModel:
    """Rows and an objective over seeds, reach, reach in a group, two integers and one continuous variable."""

    plain: mo.Problem
    group: frozenset
    rows: np.ndarray
    low: np.ndarray
    high: np.ndarray
    objective: np.ndarray
    revenue_weight: float
    joint_budget: float
    sign: int

    @classmethod
    def of(cls, seed, nodes=6, arcs=7, max_seeds=3):
        rng = np.random.default_rng(seed)
        plain = toy(seed, nodes, arcs, "AB", own_limits=seed % 3 == 0, max_seeds=max_seeds)
        if seed % 5 == 0:  # alike, for the bound to collapse
            plain = plain.replace(
                advertisers=[mo.Advertiser(name, plain.advertisers[0].diffusion, 1.5, 6) for name in "AB"]
            )
        sizes = [2 * nodes, 4, 2, 1]

        def form(densities):
            present = rng.random(sum(sizes)) < np.repeat(densities, sizes)
            return present * np.append(rng.integers(-2, 4, 2 * nodes), rng.normal(size=7).round(2))

        kinds = [(0.5, 0, 0, 0), (0, 0.5, 0, 0), (0.3, 0.3, 0.5, 0.5), (0, 0.5, 0.5, 1), (0.3, 0, 0.7, 0)]
        rows = np.array([form(kinds[kind]) for kind in rng.integers(5, size=rng.integers(1, 5))])
        anchor = np.concatenate([rng.random(2 * nodes) < 1 / nodes, rng.uniform(0, 3, 4), rng.integers(3, size=2), [1]])
        high = rows @ anchor + rng.uniform(-0.3, 1.5, len(rows)) + 0.0013
        low = np.where(rng.random(len(rows)) < 0.25, high - 2.2, -np.inf)
        on_seeds = ~rows[:, 2 * nodes :].any(axis=1) & (rng.random(len(rows)) < 0.3)
        low[on_seeds] = high[on_seeds] = (rows @ anchor)[on_seeds]
        objective = form(kinds[rng.integers(5)]) * (seed % 4 > 0)
        group = frozenset(rng.choice(nodes, nodes // 2, replace=False).tolist())
        weight, joint = float(seed % 4 < 3), [math.inf, 4.4][rng.random() < 0.25]
        return cls(plain, group, rows, low, high, objective, weight, joint, int(rng.choice([1, -1])))

    @property
    def problem(self):
        return self.plain.replace(constraints=[self.random_rows])

    def random_rows(self, m):
        m.whole, m.free = pyo.Var([0, 1], domain=pyo.Integers, bounds=(0, 2)), pyo.Var(bounds=(-1, 3))
        variables = [m.seed[v, j] for j in "AB" for v in m.NODES] + [m.reach[j] for j in "AB"]
        variables += [mo.variants.reach_within(m, self.group, j) for j in "AB"] + [m.whole[0], m.whole[1], m.free]

        def total(form):
            return (
                sum(float(weight) * each for weight, each in zip(form, variables, strict=True) if weight) + 0 * m.free
            )

        m.rows = pyo.ConstraintList()
        for form, low, high in zip(self.rows, self.low, self.high, strict=True):
            m.rows.add((float(low) if low > -np.inf else None, total(form), float(high)))
        if self.joint_budget < math.inf:
            m.joint = pyo.Constraint(expr=m.revenue["A"] + m.revenue["B"] <= self.joint_budget)
        gain = total(self.objective) + self.revenue_weight * (m.revenue["A"] + m.revenue["B"])
        m.total_revenue.deactivate()
        m.goal = pyo.Objective(expr=self.sign * gain, sense=pyo.maximize if self.sign > 0 else pyo.minimize)

    def gain(self, truth, seeds, wholes=None):
        """sign × the objective of these seeds, or minus infinity if they break a row."""
        known = [v in seeds[j] for j in "AB" for v in self.plain.nodes] + [truth.reach(j, seeds[j]) for j in "AB"]
        known += [truth.reach(j, seeds[j], self.group) for j in "AB"]
        paid = sum(pays(each, truth.reach(each.name, seeds[each.name])) for each in self.plain.advertisers)
        best = -math.inf
        for whole in wholes or product(range(3), repeat=2):
            point, least, most = np.array([*known, *whole]), -1.0, 3.0
            for load, weight, low, high in zip(
                self.rows[:, :-1] @ point, self.rows[:, -1], self.low, self.high, strict=True
            ):
                if weight:
                    ends = sorted([(low - load) / weight, (high - load) / weight])
                    least, most = max(least, ends[0]), min(most, ends[1])
                elif not low - 1e-9 <= load <= high + 1e-9:
                    least = math.inf
            if least <= most + 1e-9:
                best = max(best, self.objective @ np.append(point, most if self.objective[-1] > 0 else least))
        return best + self.revenue_weight * min(paid, self.joint_budget)

    def best_gain(self, truth=None):
        truth = truth or Truth(self.plain)
        return max(self.gain(truth, seeds) for seeds in all_plans(self.plain))
