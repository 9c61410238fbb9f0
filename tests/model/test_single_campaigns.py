"""Terms on single campaigns, and per-campaign billing through them, judged by brute force over every world."""

import math
import warnings
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import multiad_opt as mo
from judges import Truth, all_plans
from multiad_opt._io.plots import new_axes
from toys import alone, cascade, karate, toy

V = mo.variants
FORK = cascade([("a", "b"), ("a", "c")], 0.5)
GAMBLE = cascade(
    arcs := [("x", "g"), *(("g", leaf) for leaf in range(8)), *(("y", leaf) for leaf in range(8, 11))],
    dict.fromkeys(arcs, 1.0) | {("x", "g"): 0.5},
)
GROUP = frozenset({1, 2, 4})


def maximising(term, *arguments):
    return lambda m: V.set_objective(m, "goal", term(m, "A", *arguments))


@pytest.mark.parametrize("method", ["exact", "simulation"])
@pytest.mark.parametrize(
    ("term", "level", "answer"),
    [(V.chance_of_reach, 2, 0.75), (V.chance_of_reach, 3, 0.25), (V.chance_of_reach, 0, 1), (V.shortfall, 2.5, 0.625)],
)
def test_one_campaign_has_the_known_chances_and_shortfall(term, level, answer, method):
    problem = alone(FORK).replace(constraints=[maximising(term, level)])
    objective = mo.evaluate(problem, {"A": ["a"]}, method, rng=0, confidence=0.999).objective
    assert objective.low - 1e-12 <= answer <= objective.high + 1e-12
    assert objective.value == approx(answer, rel=0.01)


@pytest.mark.parametrize("solver", ["auto", "search", "ilp"])
@pytest.mark.parametrize(
    ("billing", "rules", "seed", "objective"),
    [("average", [], "x", 5), ("per_campaign", [], "y", 4), ("average", [maximising(V.chance_of_reach, 4)], "y", 1)],
)
def test_the_gamble_pays_only_in_the_mean(billing, rules, seed, objective, solver):
    rules = [*rules, V.eligibility({"A": ["x", "y"]})]
    plan = mo.solve(
        alone(GAMBLE, billing, budget=5).replace(max_seeds=1, constraints=rules), solver, size="exact", rng=0
    )
    assert (plan.seeds, plan.objective) == ({"A": [seed]}, approx(objective))


class RandomModel:
    """One term is in the objective and another in a row. Each is pushed up or down."""

    def __init__(self, seed):
        rng = np.random.default_rng([30, seed])
        billing = str(rng.choice(["average", "per_campaign"]))
        plain = toy(seed, nodes=5, arcs=5, names="AB", general=True, billing=billing, max_seeds=3)
        if seed % 3 == 0:
            uneven = {node: 0.3 + 0.45 * node for node in plain.nodes}
            plain = plain.replace(advertisers=[replace(each, node_values=uneven) for each in plain.advertisers])
        self.plain, self.truth = plain, Truth(plain)
        self.in_objective, self.in_row = (
            (str(rng.choice(["chance", "shortfall"])), str(rng.choice(["A", "B"])), level, group)
            for level, group in zip(rng.choice([1, 2, 2.25, 3], 2).tolist(), rng.choice([None, GROUP], 2), strict=True)
        )
        self.weight = float(rng.choice([-6, -1, 1, 6]))
        self.sign = int(rng.choice([-1, 1]))
        plans = all_plans(plain)
        self.side = self.sign * self.value(self.in_row, plans[rng.integers(len(plans))]) + 1e-3
        self.optimum = max(self.objective(seeds) for seeds in plans if self.allows(seeds))
        self.problem = plain.replace(constraints=[self.rule])

    def rule(self, m):
        def term(kind, name, level, group):
            return (V.chance_of_reach if kind == "chance" else V.shortfall)(m, name, level, group)

        V.add_rows(m, "risk", self.sign * term(*self.in_row) <= self.side)
        V.set_objective(m, "goal", sum(m.revenue.values()) + self.weight * term(*self.in_objective))

    def value(self, term, seeds):
        kind, name, level, group = term
        outcomes = self.truth.outcomes(name, seeds[name], group)
        if kind == "chance":
            return sum(chance for chance, reach in outcomes if reach >= level - 1e-9)
        return sum(chance * max(level - reach, 0) for chance, reach in outcomes)

    def allows(self, seeds):
        return self.sign * self.value(self.in_row, seeds) <= self.side

    def objective(self, seeds):
        return self.truth.revenue(seeds) + self.weight * self.value(self.in_objective, seeds)


@pytest.mark.parametrize("seed", [*range(10), *(pytest.param(seed, marks=pytest.mark.long) for seed in range(10, 60))])
def test_random_terms_pushed_up_and_down_agree_with_brute_force(seed):
    model = RandomModel(seed)
    sample = mo.sample(model.problem, "exact")
    for solver in "search", "auto", "ilp":
        plan = mo.solve(model.problem, solver, sample=sample, rng=seed)
        assert model.allows(plan.seeds)
        assert plan.objective == approx(model.objective(plan.seeds), abs=1e-7)
        assert plan.fresh_objective.value == approx(plan.objective, abs=1e-7)
        assert plan.objective == approx(model.optimum, abs=1e-6), solver
        assert plan.bound.value >= model.optimum - 1e-7
        assert {row["verdict"] for row in plan.checks} == {"holds"}
    assert plan.status == "optimal"
    for method in "highs", "first-order":
        assert mo.upper_bound(model.problem, sample, method).value >= model.optimum - 1e-7


@pytest.mark.parametrize("seed", range(6))
def test_the_pyomo_model_states_the_same_terms(seed):
    model = RandomModel(seed)
    instance = mo.build_model(model.problem, mo.sample(model.problem, "exact"))
    pyo.SolverFactory("highs").solve(instance, options={"mip_rel_gap": 0})
    assert pyo.value(instance.goal) == approx(model.optimum, abs=1e-5)
    assert mo.plan_from_model(instance).objective == approx(model.optimum, abs=1e-5)


@pytest.mark.parametrize("value", [math.sqrt, [(1, 2), (3, 3)]])
def test_the_search_bills_each_campaign_by_a_curved_value(value):
    plain = toy(3, names="AB", billing="per_campaign")
    problem = plain.replace(advertisers=[replace(each, value=value, budget=2.7) for each in plain.advertisers])
    plan = mo.solve(problem, "search", size="exact", rng=0)
    assert plan.objective == approx(mo.solve(problem, "ilp", size="exact").objective)
    if callable(value):
        assert plan.objective == approx(Truth(problem).optimum())


def test_intervals_on_a_chance_and_a_shortfall_cover_as_often_as_they_claim():
    def rule(m):
        V.add_rows(m, "rare", V.chance_of_reach(m, "A", 3) <= 0.009)
        V.add_rows(m, "short", V.shortfall(m, "A", 2.5) <= 2)

    problem = alone(cascade([("a", "b"), ("a", "c")], 0.1)).replace(constraints=[rule])
    truths = {"rare": 0.01, "short": 0.81 * 1.5 + 0.18 * 0.5}
    misses = wrong_verdicts = 0
    for rng in range(100):
        with warnings.catch_warnings(action="ignore"):
            checks = mo.evaluate(problem, {"A": ["a"]}, size=200, rng=rng, confidence=0.9).checks
        misses += sum(not row["low"] <= truths[row["constraint"]] <= row["high"] for row in checks)
        wrong_verdicts += checks.rows[0]["verdict"] == "holds"
    assert misses <= 2 * 15
    assert wrong_verdicts <= 8
    assert checks.rows[1]["at_most"] == approx(2)


@pytest.mark.parametrize("rng", range(3))
def test_the_default_call_confirms_a_guarantee_that_truly_holds(rng):
    plain = toy(5, nodes=8, arcs=11, names="A", budgets=False, own_limits=False, exposure_limit=1, max_seeds=None)
    truth = Truth(plain)

    def chance(nodes):
        return sum(chance for chance, reach in truth.outcomes("A", nodes) if reach >= 6)

    def fewest_seeds(m):
        V.set_objective(m, "seeds", V.seed_total(m), pyo.minimize)

    plan = mo.solve(plain.replace(constraints=[V.reach_guarantee({"A": 6}, 0.9), fewest_seeds]), rng=rng)
    assert [row["verdict"] for row in plan.checks] == ["holds"]
    assert chance(plan.seeds["A"]) >= 0.9
    assert plan.objective == min(len(seeds["A"]) for seeds in all_plans(plain) if chance(seeds["A"]) >= 0.9)


def test_a_guarantee_for_one_advertiser_leaves_the_others_their_rr_sets():
    problem = karate(constraints=[V.reach_guarantee({"A": 3}, 0.8)])
    plan = mo.solve(problem, sample=mo.sample(problem, rng=0), rng=0)
    assert plan.checks.rows[0]["value"] >= 0.78
    with pytest.raises(mo.InputError, match="draw the sample for this problem"):
        mo.solve(problem, sample=mo.sample(karate(), 100, rng=0))


def test_explain_gives_the_quantiles_and_chances_of_single_campaigns():
    problem = alone(FORK, price=2, budget=6).replace(constraints=[V.reach_guarantee(2, 0.7)])
    campaigns = mo.explain(problem, {"A": ["a"]}, exact=True).campaigns
    quantiles = {"q05": 1, "q25": 1, "q50": 2, "q75": 2, "q95": 3}
    chances = {"chance_of_full_budget": 0.25, "chances_of_reach": {2: 0.75}}
    assert campaigns.rows == [{"advertiser": "A", "mean": 2, **quantiles, **chances}]
    assert "2 in 75.0%" in repr(campaigns)

    sampled = mo.explain(problem, {"A": ["a"]}, rng=0).campaigns
    assert sampled.rows[0]["chance_of_full_budget"] == approx(0.25, abs=0.02)

    texts = [text.get_text() for text in campaigns.plot(new_axes()).texts]
    assert texts == ["at least 2\nin 75%", "budget used up\nin 25%"]


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: mo.solve(alone(FORK).replace(constraints=[V.reach_guarantee(2, 90)])), mo.InputError, r"in \[0, 1\]"),
        (lambda: mo.solve(alone(FORK).replace(constraints=[V.reach_guarantee(-1)])), mo.InputError, "0 or more"),
        (lambda: mo.solve(alone(FORK).replace(constraints=[V.reach_guarantee({"B": 1})])), mo.InputError, "'B'"),
        (
            lambda: mo.solve(alone(FORK).replace(max_seeds=1, constraints=[V.reach_guarantee(3)]), size="exact"),
            mo.InfeasibleError,
            "reach_guarantee",
        ),
        (
            lambda: mo.solve(alone(mo.FixedSets(np.eye(2), [1, 1])).replace(constraints=[V.reach_guarantee(1)])),
            mo.InputError,
            "mean reach only.*minimum_reach",
        ),
        (
            lambda: mo.solve(alone(FORK).replace(constraints=[V.reach_guarantee(1)]), "greedy"),
            mo.UnsupportedError,
            "Use auto or ilp or search",
        ),
        (
            lambda: mo.evaluate(alone(FORK).replace(constraints=[V.reach_guarantee(1)]), {"A": ["a"]}, "rr"),
            mo.UnsupportedError,
            "simulation",
        ),
    ],
)
def test_what_cannot_be_is_refused_with_its_cause(call, error, message):
    with pytest.raises(error, match=message):
        call()
