"""Seeded random models with binaries that switch rows, and a brute force that shares no code with the package.

Run this file to check `auto`, `search` and `ilp` on many of them: `python tests/switched_models.py 20000`.
"""

import argparse
import math
import os
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from itertools import product

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunction

import multiad_opt as mo
from judges import Truth, all_plans, pays

V = mo.variants
SOLVERS = ("auto", "search", "ilp")
PROBABILITIES = (0.001, 0.001, 0.2, 0.5, 0.75, 0.999, 1.0, 1.0)
SWITCHES = [(0, "x"), (1, "x")]
DOUBT = 2e-5  # a plan that meets or misses a row by less may be judged either way


@dataclass
class Row:
    """`form <= side + big_m * (number of conditions that fail)`. A condition is (symbol, 0 or 1).

    A form maps symbols to coefficients. The symbols are ("seed", node, j), ("seeds", j), ("reach", j), ("group", j),
    ("revenue", j), ("on", number), ("hired", node) and ("y",).
    """

    form: dict
    side: float
    conditions: tuple = ()
    big_m: float = 0.0

    def room(self, values):
        failed = sum(values[symbol] != wanted for symbol, wanted in self.conditions)
        return self.side + self.big_m * failed - sum(values[symbol] * each for symbol, each in self.form.items())


@dataclass
class SwitchedModel:
    plain: mo.Problem
    group: frozenset
    style: np.random.SeedSequence
    rows: list = field(default_factory=list)
    objective: dict = field(default_factory=dict)
    disjunction: tuple = ()
    """Two rows, of which one must hold."""
    rewritten_limit: str = ""
    """The built-in limit that grows by one seed with the first switch."""
    pays_only_if_on: tuple = ()
    """(advertiser, big-M)"""
    has_hires: bool = False
    sign: int = 1

    @classmethod
    def of(cls, seed, exponents=(1, 9)):
        rng = np.random.default_rng([17, seed])
        plain = random_problem(rng)
        group = frozenset(plain.nodes[place] for place in rng.choice(len(plain.nodes), 2, replace=False))
        model = cls(plain, group, np.random.SeedSequence(seed), sign=int(rng.choice([1, 1, -1])))
        model.objective = {("revenue", j): 1.0 for j in plain.names}
        kinds = [getattr(model, name) for name in dir(cls) if name.startswith("add_")]
        for place in rng.choice(len(kinds), rng.integers(1, 4), replace=False):
            kinds[place](rng, 10.0 ** rng.integers(exponents[0], exponents[1] + 1))
        return model

    def add_either_or(self, rng, big_m):
        switch = ("on", int(rng.integers(2)))
        self.rows += [Row(*self.inequality(rng), ((switch, wanted),), big_m) for wanted in (0, 1)]

    def add_row_under_two_switches(self, rng, big_m):
        self.rows.append(Row(*self.inequality(rng), ((("on", 0), 1), (("on", 1), 1)), big_m))
        self.objective |= {("on", number): rng.uniform(0, 1) for number in (0, 1)}

    def add_row_under_a_seed(self, rng, big_m):
        self.rows.append(Row(*self.inequality(rng), ((self.some_seed(rng), int(rng.integers(2))),), big_m))

    def add_disjunction(self, rng, big_m):
        self.disjunction = tuple(Row(*self.inequality(rng, kinds=4)) for _ in range(2))

    def add_fixed_charge(self, rng, big_m):
        self.rows.append(Row({("seeds", self.some_advertiser(rng)): 1}, 0, ((("on", 1), 0),), big_m))
        self.objective["on", 1] = -rng.uniform(0, 2)

    def add_minimum_spend(self, rng, big_m):
        name = self.some_advertiser(rng)
        self.pays_only_if_on = name, big_m
        self.rows.append(Row({("revenue", name): -1}, -rng.uniform(0.5, 3), ((("on", 0), 1),), big_m))

    def add_product(self, rng, big_m):
        """y is the reach if one or two switches are on, and otherwise 0."""
        reach = ("reach", self.some_advertiser(rng))
        all_on = tuple((("on", number), 1) for number in range(rng.integers(2), 2))
        self.rows += [Row({("y",): 1}, 0, ((switch, 0),), big_m) for switch, _ in all_on]
        self.rows += [Row({("y",): side, reach: -side}, 0, all_on, big_m) for side in (1, -1)]
        self.objective |= {("y",): rng.uniform(-1, 1), ("on", 1): rng.uniform(-1.5, 1.5)}

    def add_max_min(self, rng, big_m):
        kind = str(rng.choice(["reach", "revenue", "group"]))
        self.rows += [Row({("y",): 1, (kind, j): -1}, 0) for j in self.plain.names]
        self.objective = {symbol: each for symbol, each in self.objective.items() if symbol[0] != "revenue"}
        self.objective["y",] = 1.0

    def add_rewritten_limit(self, rng, big_m):
        self.rewritten_limit = str(rng.choice(["total_seed_limit", "advertiser_seed_limit"]))
        self.objective["on", 0] = -rng.uniform(0, 1.5)

    def add_knapsack(self, rng, big_m):
        costs = rng.choice([0, 0.1, 0.2, 1, 2, 5], len(self.plain.nodes))
        form = {("seed", v, j): cost for v, cost in zip(self.plain.nodes, costs, strict=True) for j in self.plain.names}
        self.rows.append(Row(form, 1.0))

    def add_plain_row(self, rng, big_m):
        self.rows.append(Row(*self.inequality(rng)))

    def add_tied_seeds(self, rng, big_m):
        first, last = self.plain.names[0], self.plain.names[-1]
        for node in self.plain.nodes[:: rng.integers(1, 3)] if first != last else ():
            self.rows += [Row({("seed", node, first): side, ("seed", node, last): -side}, 0) for side in (1, -1)]

    def add_hires(self, rng, big_m):
        """A node is paid once, whichever advertisers use it."""
        self.has_hires = True
        fees = {("hired", node): rng.uniform(0, 1.5) for node in self.plain.nodes}
        for node, j in product(self.plain.nodes, self.plain.names):
            self.rows.append(Row({("seed", node, j): 1, ("hired", node): -1}, 0))
        if rng.random() < 0.5:
            self.rows.append(Row(fees, rng.uniform(0.5, 2)))
        else:
            self.objective |= {symbol: -fee for symbol, fee in fees.items()}

    def some_advertiser(self, rng):
        return str(rng.choice(self.plain.names))

    def some_seed(self, rng):
        return "seed", self.plain.nodes[rng.integers(len(self.plain.nodes))], self.some_advertiser(rng)

    def inequality(self, rng, kinds=5):
        name, side = self.some_advertiser(rng), int(rng.choice([1, -1]))
        return [
            ({("reach", name): side}, side * rng.uniform(0.4, 3)),
            ({("group", name): side}, side * rng.uniform(0.2, 1.5)),
            ({("seeds", name): side}, side * int(rng.integers(3))),
            ({self.some_seed(rng): side}, min(side, 0)),
            ({("revenue", name): -1}, -rng.uniform(0.4, 3)),
        ][rng.integers(kinds)]

    @property
    def problem(self):
        return self.plain.replace(constraints=[self.switched_rows])

    def switched_rows(self, m):
        rng = np.random.default_rng(self.style)
        m.on = pyo.Var(SWITCHES, domain=pyo.Binary)
        m.y = pyo.Var(bounds=(0, None if self.y_has_a_ceiling else 0))
        m.hired = pyo.Var(m.NODES if self.has_hires else [], domain=pyo.Binary)
        m.one = pyo.Var()
        m.one.fix(1)
        switches = list(m.on[:, "x"])
        symbols = {("y",): m.y, ("on", 0): switches[0], ("on", 1): switches[1]}
        symbols |= {("hired", node): hired for node, hired in m.hired.items()}
        m.in_group = pyo.Expression(m.ADVERTISERS, rule=lambda m, j: V.reach_within(m, self.group, j))
        for j in m.ADVERTISERS:
            symbols |= {("reach", j): m.reach[j], ("revenue", j): m.revenue[j], ("group", j): m.in_group[j]}
            symbols |= {("seed", node, j): m.seed[node, j] for node in m.NODES}
            symbols["seeds", j] = V.seed_total(m, 1, j) if rng.random() < 0.5 else sum(m.seed[:, j])

        def total(form):
            return sum(float(each) * symbols[symbol] for symbol, each in form.items())

        m.rows = pyo.ConstraintList()
        for row in self.rows:
            failed = sum(1 - symbols[symbol] if wanted else symbols[symbol] for symbol, wanted in row.conditions)
            factor = m.one if rng.random() < 0.1 else 1
            m.rows.add(factor * total(row.form) + 0 * m.y <= row.side + row.big_m * failed)
        if self.pays_only_if_on:
            name, big_m = self.pays_only_if_on
            m.rows.add(m.revenue[name] <= big_m * switches[0])
        if self.rewritten_limit == "total_seed_limit":
            m.total_seed_limit.set_value(V.seed_total(m) <= self.plain.max_seeds + switches[0])
        if self.rewritten_limit == "advertiser_seed_limit":
            m.advertiser_seed_limit["a"] = symbols["seeds", "a"] <= switches[0]
        if self.disjunction:
            m.either = Disjunction(expr=[[total(row.form) <= row.side] for row in self.disjunction])
            pyo.TransformationFactory("gdp.bigm").apply_to(m)
        V.set_objective(m, "goal", self.sign * total(self.objective), pyo.maximize if self.sign > 0 else pyo.minimize)

    @property
    def y_has_a_ceiling(self):
        return any(("y",) in row.form for row in self.rows)

    def plans(self):
        extra = self.rewritten_limit == "total_seed_limit"
        return all_plans(self.plain.replace(max_seeds=self.plain.max_seeds + extra))

    def gain(self, truth, seeds, doubt):
        """sign × the objective of these seeds, or minus infinity if they miss a row by more than `doubt`."""
        values = {("hired", v): any(v in own for own in seeds.values()) for v in self.plain.nodes} | {("y",): 0}
        dues = {}
        for each in self.plain.advertisers:
            j, own = each.name, seeds[each.name]
            values |= {("reach", j): truth.reach(j, own), ("group", j): truth.reach(j, own, self.group)}
            values |= {("seed", v, j): v in own for v in self.plain.nodes} | {("seeds", j): len(own)}
            outcomes = truth.outcomes(j, own) if self.plain.billing == "per_campaign" else [(1, values["reach", j])]
            dues["revenue", j] = sum(chance * pays(each, reach) for chance, reach in outcomes)
        if self.disjunction and not any(meets(row, values, doubt) for row in self.disjunction):
            return -math.inf
        best = -math.inf
        for first, second in product((0, 1), repeat=2):
            values |= dues | {("on", 0): first, ("on", 1): second, ("y",): 0}
            if self.pays_only_if_on:
                values["revenue", self.pays_only_if_on[0]] *= first
            if self.keeps_limits(seeds, first):
                best = max(best, self.gain_at_best_y(values, doubt))
        return best

    def keeps_limits(self, seeds, on):
        if self.rewritten_limit == "advertiser_seed_limit" and len(seeds["a"]) > on:
            return False
        return sum(map(len, seeds.values())) <= self.plain.max_seeds + on * (self.rewritten_limit == "total_seed_limit")

    def gain_at_best_y(self, values, doubt):
        least, most = 0.0, math.inf if self.y_has_a_ceiling else 0.0
        for row in self.rows:
            if row.form.get(("y",), 0) > 0:
                most = min(most, row.room(values))
            elif row.form.get(("y",), 0) < 0:
                least = max(least, -row.room(values))
            elif not meets(row, values, doubt):
                return -math.inf
        if least > most + max(doubt, 1e-12):
            return -math.inf
        point = values | {("y",): most if self.objective.get(("y",), 0) > 0 else least}
        return sum(point[symbol] * each for symbol, each in self.objective.items())


def meets(row, values, doubt):
    """There is no doubt about a row on seeds and binaries alone."""
    is_exact = all(symbol[0] in ("seed", "seeds", "hired") for symbol in row.form)
    return row.room(values) >= (-1e-9 if is_exact else -doubt)


def random_problem(rng):
    count = int(rng.integers(3, 7))
    nodes = [divmod(number, 2) for number in range(count)] if rng.random() < 0.2 else list(range(count))
    pairs = [(u, v) for u in nodes for v in nodes if u != v]
    advertisers = []
    for name in "ab"[: 1 + (rng.random() < 0.75)]:
        arcs = {pairs[place]: rng.choice(PROBABILITIES) for place in rng.choice(len(pairs), rng.integers(1, 7), False)}
        network = mo.Network.from_edges(list(arcs), directed=True, nodes=nodes)
        price = float(rng.choice([1, 1, 1.5]))
        budget = price * rng.uniform(1, 3.5) if rng.random() < 0.4 else None
        advertisers.append(mo.Advertiser(name, mo.IndependentCascade(network, arcs), price, budget))
    exposure = {node: int(rng.choice([0, 1, 1, 1, 2, 2])) for node in nodes}
    billing = "per_campaign" if rng.random() < 0.35 else "average"
    return mo.Problem(advertisers, exposure, int(rng.integers(1, 4)), billing=billing)


def outcomes(seed, exponents=(1, 9), solvers=SOLVERS):
    """For each back end, what came of this model. A text that begins with "wrong" is a fault."""
    model = SwitchedModel.of(seed, exponents)
    truth, problem = Truth(model.plain), model.problem
    doubt = max(DOUBT, 1e-15 * 10.0 ** exponents[1])
    best = max(model.gain(truth, seeds, -doubt) for seeds in model.plans())
    found = {}
    for solver in solvers:
        try:
            with warnings.catch_warnings(action="ignore"):
                plan = mo.solve(problem, solver, size="exact", rng=seed)
            found[solver] = verdict(model, truth, plan, best, doubt)
        except mo.InfeasibleError:
            found[solver] = "infeasible" if best == -math.inf else "wrong: false infeasibility"
        except mo.SolverError as error:
            found[solver] = "M refused" if "smaller big-M" in str(error) else "no plan"
        except Exception as error:
            found[solver] = f"wrong: {error!r}"
    return found


def verdict(model, truth, plan, best, doubt):
    gain, claimed = model.gain(truth, plan.seeds, doubt), model.sign * plan.objective
    if gain == -math.inf or {j: frozenset(own) for j, own in plan.seeds.items()} not in model.plans():
        return "wrong: infeasible plan"
    if not model.gain(truth, plan.seeds, -doubt) - doubt <= claimed <= gain + doubt:
        return "wrong: objective"
    if plan.bound is not None and model.sign * plan.bound.value < best - doubt:
        return "wrong: invalid bound"
    if claimed < (plan.guarantee or 0) * best - doubt and plan.guarantee:
        return "wrong: false guarantee"
    if any(row["verdict"] == "broken" for row in plan.checks) and model.gain(truth, plan.seeds, -doubt) == gain:
        return "wrong: a row that holds is called broken"
    if claimed < best - doubt:
        return "wrong: false optimum" if plan.status == "optimal" else "below the optimum"
    return "proved optimal" if plan.status == "optimal" else "optimal, not proved"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int)
    parser.add_argument("--first", type=int, default=0, help="the first model's seed")
    parser.add_argument("--exponents", type=int, nargs=2, default=(1, 9), help="the range of log10 M")
    parser.add_argument("--solvers", nargs="+", default=SOLVERS)
    options = parser.parse_args()
    os.environ["MULTIAD_OPT_THREADS"] = "1"
    seeds, counts = range(options.first, options.first + options.count), Counter()
    check = partial(outcomes, exponents=options.exponents, solvers=options.solvers)
    with ProcessPoolExecutor() as pool:
        for seed, found in zip(seeds, pool.map(check, seeds, chunksize=10), strict=True):
            counts.update(found.items())
            for solver, text in found.items():
                if text.startswith("wrong"):
                    print(f"model {seed}, {solver}: {text}", flush=True)
    for (solver, text), count in sorted(counts.items()):
        print(f"{solver:8}{count:8,}  {text}")
    raise SystemExit(any(text.startswith("wrong") for _, text in counts))


if __name__ == "__main__":
    main()
