"""Ready-made objectives for `Problem(constraints=[...])`. Each is ordinary Pyomo, and an example to copy."""

from collections.abc import Iterable, Mapping
from itertools import pairwise
from math import isfinite
from typing import Any

import pyomo.environ as pyo

from .arguments import Costs, Groups, advertisers_in, amount, by_advertiser, costs_by_advertiser, groups_in
from .binding import variant
from .expressions import add_rows, reach_within, seed_total, set_objective, total


@variant
def max_min_fairness(m: Any, of: str = "reach") -> None:
    """Maximise the least "reach", or the least "revenue", of any advertiser."""
    if of not in ("reach", "revenue"):
        raise ValueError(f"fairness is of 'reach' or of 'revenue', not {of!r}")
    m.fair_share = pyo.Var(domain=pyo.NonNegativeReals)
    add_rows(m, "fair_shares", {j: m.fair_share <= m.component(of)[j] for j in m.ADVERTISERS})
    set_objective(m, "fairness", m.fair_share)


@variant
def overshoot_penalty(m: Any, weight: float = 1.0) -> None:
    """Maximise revenue less `weight` × the worth of exposure beyond the budgets (Tang and Yuan)."""
    penalty = amount(weight, "the weight") * total(_overshoot(m).values())
    set_objective(m, "penalised_revenue", total(m.revenue.values()) - penalty)


@variant
def regret(m: Any, seed_penalty: float = 0.0) -> None:
    """Minimise the sum of |budget − price × reach|, plus `seed_penalty` for each seed (Aslay et al.)."""
    for j in m.ADVERTISERS:
        if not isfinite(m.max_payment[j]):
            raise ValueError(f"regret needs a budget for advertiser {j!r}")
    undershoot = sum(m.max_payment[j] - m.revenue[j] for j in m.ADVERTISERS)
    seeding = amount(seed_penalty, "seed_penalty") * seed_total(m)
    set_objective(m, "regret", undershoot + total(_overshoot(m).values()) + seeding, pyo.minimize)


@variant
def group_fairness(m: Any, groups: Groups, advertisers: str | Iterable[str] | None = None) -> None:
    """Maximise the least share of any group that any of these advertisers reaches (Tsang et al.)."""
    m.least_share = pyo.Var(domain=pyo.NonNegativeReals)
    rows = {
        (j, name): m.least_share <= reach_within(m, nodes, j) / len(nodes)
        for j in advertisers_in(m, advertisers)
        for name, nodes in groups_in(m, groups).items()
    }
    add_rows(m, "group_shares", rows)
    set_objective(m, "fairness", m.least_share)


@variant
def group_welfare(m: Any, groups: Groups, power: float = 0.5, advertisers: str | Iterable[str] | None = None) -> None:
    """Maximise the sum, over groups and these advertisers, of a group's size × (its share reached) ** `power`."""
    if not 0 < amount(power, "power") <= 1:
        raise ValueError(f"power must lie above 0 and be at most 1, not {power!r}")
    members = groups_in(m, groups)
    pairs = [(j, name) for j in advertisers_in(m, advertisers) for name in members]
    shares = [0.0, *(1.25**step for step in range(-52, 1))]  # chords between these lie within 0.2% of the curve
    m.utility, rows = pyo.Var(range(len(pairs)), domain=pyo.NonNegativeReals), {}
    for number, (j, name) in enumerate(pairs):
        share = reach_within(m, members[name], j) / len(members[name])
        for chord, (left, right) in enumerate(pairwise(shares)):
            slope = (right**power - left**power) / (right - left)
            rows[j, name, chord] = m.utility[number] <= left**power + slope * (share - left)
    add_rows(m, "group_utility", rows)
    set_objective(m, "welfare", sum(len(members[name]) * m.utility[number] for number, (_, name) in enumerate(pairs)))


@variant
def profit(m: Any, costs: Costs, default: float | None = None) -> None:
    """Maximise revenue less the costs of the seeds."""
    spending = sum(seed_total(m, cost, j) for j, cost in costs_by_advertiser(m, costs, default).items())
    set_objective(m, "profit", total(m.revenue.values()) - spending)


@variant
def cheapest_seeds(
    m: Any, targets: float | Mapping[str, float], costs: Costs = 1, default: float | None = None
) -> None:
    """Minimise the costs of the seeds, by default their number, while each advertiser named reaches its target."""
    add_rows(m, "targets", {j: m.reach[j] >= target for j, target in by_advertiser(m, targets).items()})
    spending = sum(seed_total(m, cost, j) for j, cost in costs_by_advertiser(m, costs, default).items())
    set_objective(m, "seed_spending", spending, pyo.minimize)


def _overshoot(m: Any) -> Any:
    """For each advertiser, a variable no less than the worth of its unpaid exposure."""
    if len(m.LINES) > len(m.ADVERTISERS):
        raise ValueError("overshoot is defined for a price per exposure, not for a concave value")
    m.overshoot = pyo.Var(m.ADVERTISERS, domain=pyo.NonNegativeReals)
    unpaid = {j: m.overshoot[j] >= m.slope[j, 0] * m.reach[j] - m.revenue[j] for j in m.ADVERTISERS}
    add_rows(m, "unpaid_exposure", unpaid)
    return m.overshoot
