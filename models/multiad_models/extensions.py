"""Rows that only some problems need, added to an instance of the coverage model."""

from collections.abc import Iterable, Mapping, Sequence
from math import inf
from typing import Any, NamedTuple

import pyomo.environ as pyo

from .expressions import covered_weight, weighted_total


class World(NamedTuple):
    """One outcome of a campaign: its chance, and the weights that make up reach in it."""

    chance: float
    sets: Mapping[int, float]
    singletons: Mapping[Any, float]


def add_true_coverage(m: Any, advertisers: Iterable[str]) -> None:
    """Bound `covered` from below too. Under a cap or penalty on reach, a solver would under-report it."""
    m.coverage_floor = pyo.ConstraintList()
    for j in advertisers:
        for number, members in m.members[j].items():
            for v in members:
                m.coverage_floor.add(m.covered[j, number] >= m.seed[v, j])


def add_campaign_billing(m: Any, worlds: Mapping[str, Sequence[World]]) -> None:
    """The paper's W: the budget and the value function apply in each world, not to the mean."""
    m.WORLDS = pyo.Set(dimen=2, initialize=[(j, w) for j in worlds for w in range(len(worlds[j]))])
    m.campaign_reach = pyo.Var(m.WORLDS, domain=pyo.NonNegativeReals)
    m.campaign_paid = pyo.Var(m.WORLDS, domain=pyo.NonNegativeReals)

    @m.Constraint(m.WORLDS)
    def campaign_coverage(m: Any, j: str, w: int) -> Any:
        return m.campaign_reach[j, w] == covered_weight(m, j, worlds[j][w].sets, worlds[j][w].singletons)

    @m.Constraint([(j, line, w) for j, line in m.LINES for w in range(len(worlds.get(j, ())))])
    def campaign_payment(m: Any, j: str, line: int, w: int) -> Any:
        return m.campaign_paid[j, w] <= m.intercept[j, line] + m.slope[j, line] * m.campaign_reach[j, w]

    @m.Constraint(m.WORLDS)
    def campaign_budget(m: Any, j: str, w: int) -> Any:
        if m.max_payment[j] == inf or j not in m.budget or not m.budget[j].active:
            return pyo.Constraint.Skip
        return m.campaign_paid[j, w] <= m.max_payment[j]

    @m.Constraint(list(worlds))
    def campaign_mean(m: Any, j: str) -> Any:
        paid = [m.campaign_paid[j, w] for w in range(len(worlds[j]))]
        return m.revenue[j] <= weighted_total((world.chance for world in worlds[j]), paid)
