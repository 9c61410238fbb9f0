"""Ready-made constraints for `Problem(constraints=[...])`. Each is ordinary Pyomo, and an example to copy."""

from collections.abc import Iterable, Mapping
from itertools import permutations
from math import isfinite
from typing import Any

import pyomo.environ as pyo

from .arguments import (
    Costs,
    Groups,
    amount,
    as_list,
    by_advertiser,
    by_key,
    costs_by_advertiser,
    groups_in,
    known,
    node_costs,
)
from .binding import Variant, variant
from .expressions import add_rows, allow_only, reach_within, seed_total, set_objective, total, weighted_total
from .objectives import (
    cheapest_seeds,
    group_fairness,
    group_welfare,
    max_min_fairness,
    overshoot_penalty,
    profit,
    regret,
)

__all__ = [
    "Variant",
    "add_rows",
    "allow_only",
    "cheapest_seeds",
    "contracts",
    "eligibility",
    "forbidden_seeds",
    "group_fairness",
    "group_quota",
    "group_welfare",
    "incentives",
    "max_min_fairness",
    "minimum_group_reach",
    "minimum_reach",
    "overshoot_penalty",
    "profit",
    "reach_within",
    "regret",
    "required_seeds",
    "rivals",
    "seed_costs",
    "seed_total",
    "set_objective",
    "total",
    "variant",
    "weighted_total",
]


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
    groups: Groups,
    at_most: int | Mapping[Any, int] | None = None,
    at_least: int | Mapping[Any, int] | None = None,
    advertiser: str | None = None,
) -> None:
    """Bound the seeds in each `{group: nodes}`, of one advertiser or of all together.

    A bound is one number for every group, or a dict for some.
    """
    if at_most is None and at_least is None:
        raise ValueError("group_quota needs at_most, at_least or both")
    groups = groups_in(m, groups) if isinstance(groups, str) else groups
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
    if not as_list(nodes):
        raise ValueError("the group is empty")
    rows = {j: reach_within(m, as_list(nodes), j) >= reach for j, reach in by_advertiser(m, least).items()}
    add_rows(m, "minimum_group_reach", rows)


@variant
def incentives(m: Any, costs: Costs, default: float | None = None) -> None:
    """Seeds are paid out of their advertiser's budget: price × reach + their costs stays within it (Aslay et al.)."""
    rows = {}
    for j, cost in costs_by_advertiser(m, costs, default).items():
        if not isfinite(m.max_payment[j]):
            raise ValueError(f"incentives needs a budget for advertiser {j!r}")
        rows[j] = m.price[j] * m.reach[j] + seed_total(m, cost, j) <= m.max_payment[j]
    add_rows(m, "incentives", rows)


@variant
def contracts(m: Any, targets: float | Mapping[str, float], fees: float | Mapping[str, float] | None = None) -> None:
    """All or nothing: an advertiser named is `admitted`, reaches its target and pays its fee, or it gets no seeds.

    The fee is price × target unless you give one. A budget still caps it.
    """
    target, fee = by_advertiser(m, targets), by_key(m.ADVERTISERS, fees, "advertiser")
    if isinstance(fees, Mapping):
        known(target, fee, "advertiser with a target")
    m.admitted = pyo.Var(list(target), domain=pyo.Binary)
    for j, line in m.LINES:
        if j in target:
            m.payment[j, line].deactivate()
    add_rows(m, "contract_reach", {j: m.reach[j] >= target[j] * m.admitted[j] for j in target})
    add_rows(m, "contract_fee", {j: m.revenue[j] <= fee.get(j, m.price[j] * target[j]) * m.admitted[j] for j in target})
    add_rows(m, "contract_seeds", {j: seed_total(m, 1, j) <= len(m.NODES) * m.admitted[j] for j in target})
