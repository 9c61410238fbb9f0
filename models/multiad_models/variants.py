"""Ready-made constraints for `Problem(constraints=[...])`. Each is ordinary Pyomo, and an example to copy."""

from collections.abc import Iterable, Mapping
from itertools import permutations
from math import isfinite
from typing import Any

import pyomo.environ as pyo
from numpy.typing import ArrayLike

from .arguments import amount, as_list, by_advertiser, by_key, known, node_costs
from .binding import Variant, variant
from .expressions import add_rows, allow_only, reach_within, seed_total, total, weighted_total

__all__ = [
    "Variant",
    "add_rows",
    "allow_only",
    "eligibility",
    "forbidden_seeds",
    "group_quota",
    "max_min_fairness",
    "minimum_group_reach",
    "minimum_reach",
    "overshoot_penalty",
    "reach_within",
    "regret",
    "required_seeds",
    "rivals",
    "seed_costs",
    "seed_total",
    "total",
    "variant",
    "weighted_total",
]


Costs = Mapping[Any, float] | ArrayLike
"""A dict by node, an array in the order of the nodes, or one number for all."""


@variant
def seed_costs(m: Any, costs: Costs, limit: float | Mapping[str, float], default: float | None = None) -> None:
    """Seeds cost `costs[node]`. Spend at most `limit` in all, or `limit[advertiser]` for each one named.

    Nodes left out of `costs` cost `default`; without a default, they are an error.
    """
    cost = node_costs(m, costs, default)
    if isinstance(limit, Mapping):
        add_rows(m, "seed_costs", {j: seed_total(m, cost, j) <= most for j, most in by_advertiser(m, limit).items()})
    else:
        add_rows(m, "seed_costs", seed_total(m, cost) <= amount(limit, "the limit"))


@variant
def eligibility(m: Any, eligible: Mapping[str, Iterable[Any]]) -> None:
    """Each advertiser named may be seeded only at its listed nodes."""
    for j, nodes in eligible.items():
        allow_only(m, nodes, j)


@variant
def required_seeds(m: Any, seeds: Mapping[str, Iterable[Any]]) -> None:
    """Every plan has these seeds."""
    for j in known(m.ADVERTISERS, seeds, "advertiser"):
        for v in known(m.NODES, as_list(seeds[j]), "node"):
            m.seed[v, j].setlb(1)


@variant
def forbidden_seeds(m: Any, seeds: Mapping[str, Iterable[Any]]) -> None:
    """No plan has these seeds."""
    for j in known(m.ADVERTISERS, seeds, "advertiser"):
        for v in known(m.NODES, as_list(seeds[j]), "node"):
            m.seed[v, j].setub(0)


@variant
def rivals(m: Any, advertisers: Iterable[str], edges: Iterable[tuple[Any, Any]] = ()) -> None:
    """No two of these advertisers are seeded at one node, nor at the two ends of one of `edges`."""
    names = known(m.ADVERTISERS, as_list(advertisers), "advertiser")
    if len(names) < 2:
        raise ValueError(f"rivals takes two advertisers or more, not {names}")
    known(m.NODES, (v for edge in edges for v in edge), "node")
    add_rows(m, "rivals_on_node", {v: total(m.seed[v, j] for j in names) <= 1 for v in m.NODES})
    apart = {(u, v, j, k): m.seed[u, j] + m.seed[v, k] <= 1 for u, v in edges for j, k in permutations(names, 2)}
    add_rows(m, "rivals_on_edge", apart)


@variant
def group_quota(
    m: Any,
    groups: Mapping[Any, Iterable[Any]],
    at_most: int | Mapping[Any, int] | None = None,
    at_least: int | Mapping[Any, int] | None = None,
    advertiser: str | None = None,
) -> None:
    """Bound the seeds in each `{group: nodes}`, of one advertiser or of all together.

    A bound is one number for every group, or a dict for some.
    """
    if at_most is None and at_least is None:
        raise ValueError("group_quota needs at_most, at_least or both")
    seeds = {group: seed_total(m, dict.fromkeys(as_list(nodes), 1), advertiser) for group, nodes in groups.items()}
    add_rows(m, "group_at_most", {g: seeds[g] <= most for g, most in by_key(groups, at_most, "group").items()})
    add_rows(m, "group_at_least", {g: seeds[g] >= least for g, least in by_key(groups, at_least, "group").items()})


@variant
def minimum_reach(m: Any, least: float | Mapping[str, float]) -> None:
    """Every advertiser, or each one named, has at least this reach."""
    add_rows(m, "minimum_reach", {j: m.reach[j] >= reach for j, reach in by_advertiser(m, least).items()})


@variant
def minimum_group_reach(m: Any, nodes: Iterable[Any], least: float | Mapping[str, float]) -> None:
    """Every advertiser, or each one named, has at least this reach among `nodes`."""
    rows = {j: reach_within(m, as_list(nodes), j) >= reach for j, reach in by_advertiser(m, least).items()}
    add_rows(m, "minimum_group_reach", rows)


@variant
def max_min_fairness(m: Any, of: str = "reach") -> None:
    """Maximise the least "reach", or the least "revenue", of any advertiser."""
    if of not in ("reach", "revenue"):
        raise ValueError(f"fairness is of 'reach' or of 'revenue', not {of!r}")
    m.fair_share = pyo.Var(domain=pyo.NonNegativeReals)
    add_rows(m, "fair_shares", {j: m.fair_share <= m.component(of)[j] for j in m.ADVERTISERS})
    m.total_revenue.deactivate()
    m.fairness = pyo.Objective(expr=m.fair_share, sense=pyo.maximize)


@variant
def overshoot_penalty(m: Any, weight: float = 1.0) -> None:
    """Maximise revenue less `weight` × the worth of exposure beyond the budgets (Tang and Yuan)."""
    penalty = amount(weight, "the weight") * total(_overshoot(m).values())
    m.total_revenue.deactivate()
    m.penalised_revenue = pyo.Objective(expr=total(m.revenue.values()) - penalty, sense=pyo.maximize)


@variant
def regret(m: Any, seed_penalty: float = 0.0) -> None:
    """Minimise the sum of |budget − price × reach|, plus `seed_penalty` for each seed (Aslay et al.)."""
    for j in m.ADVERTISERS:
        if not isfinite(m.max_payment[j]):
            raise ValueError(f"regret needs a budget for advertiser {j!r}")
    undershoot = sum(m.max_payment[j] - m.revenue[j] for j in m.ADVERTISERS)
    seeding = amount(seed_penalty, "seed_penalty") * seed_total(m)
    m.total_revenue.deactivate()
    m.regret = pyo.Objective(expr=undershoot + total(_overshoot(m).values()) + seeding, sense=pyo.minimize)


def _overshoot(m: Any) -> Any:
    """For each advertiser, a variable no less than the worth of its unpaid exposure."""
    if len(m.LINES) > len(m.ADVERTISERS):
        raise ValueError("overshoot is defined for a price per exposure, not for a concave value")
    m.overshoot = pyo.Var(m.ADVERTISERS, domain=pyo.NonNegativeReals)
    unpaid = {j: m.overshoot[j] >= m.slope[j, 0] * m.reach[j] - m.revenue[j] for j in m.ADVERTISERS}
    add_rows(m, "unpaid_exposure", unpaid)
    return m.overshoot
