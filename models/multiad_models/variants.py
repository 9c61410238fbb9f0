"""Ready-made constraints for `Problem(constraints=[...])`. Each is ordinary Pyomo, and an example to copy."""

from collections.abc import Iterable, Mapping
from itertools import permutations
from math import isfinite
from typing import Any

import pyomo.environ as pyo

from .arguments import (
    Costs,
    Groups,
    advertisers_in,
    amount,
    by_advertiser,
    by_key,
    costs_by_advertiser,
    known,
    node_costs,
    node_order,
    nodes_by_advertiser,
    nodes_in,
    whole,
)
from .binding import Variant, variant
from .campaigns import chance_of_reach, reach_guarantee, shortfall
from .expressions import (
    add_rows,
    allow_only,
    reach_under,
    reach_within,
    seed_total,
    set_objective,
    total,
    weighted_total,
)
from .objectives import (
    cheapest_seeds,
    group_fairness,
    group_welfare,
    max_min_fairness,
    overshoot_penalty,
    profit,
    regret,
)
from .reading import edge_pairs, is_collection, is_labelled
from .robust import worst_case

__all__ = [
    "Variant",
    "add_rows",
    "allow_only",
    "chance_of_reach",
    "cheapest_seeds",
    "contracts",
    "differs_from",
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
    "reach_guarantee",
    "reach_under",
    "reach_within",
    "regret",
    "required_seeds",
    "rivals",
    "seed_costs",
    "seed_total",
    "set_objective",
    "shortfall",
    "total",
    "variant",
    "weighted_total",
    "worst_case",
]


@variant
def seed_costs(m: Any, costs: Costs, limit: float | Mapping[str, float], default: float | None = None) -> None:
    """Limit what is spent on seeds.

    Parameters
    ----------
    costs : number, array or dict
        One number, an array in the order of the nodes, or a dict by node.
    limit : number or dict
        For all advertisers together, or for each one named.
    default : float, optional
        The cost of nodes that a dict leaves out. Without it, they are an error.

    Returns
    -------
    function
        For `Problem(constraints=[...])`.

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> problem = mo.Problem([mo.Advertiser("shoes", mo.IndependentCascade(net, 0.5))], max_seeds=1)
    >>> rule = mo.variants.seed_costs({"a": 5}, limit=2, default=1)
    >>> mo.solve(problem.replace(constraints=[rule]), size="exact").seeds
    {'shoes': ['b']}
    """
    cost = node_costs(m, costs, default)
    if is_collection(limit):
        add_rows(m, "seed_costs", {j: seed_total(m, cost, j) <= most for j, most in by_advertiser(m, limit).items()})
    else:
        add_rows(m, "seed_costs", seed_total(m, cost) <= amount(limit, "the limit"))


@variant
def eligibility(m: Any, eligible: Mapping[str, Iterable[Any]]) -> None:
    """Each advertiser named may be seeded only at its listed nodes.

    Parameters
    ----------
    eligible : dict
        `{advertiser: nodes}`

    Returns
    -------
    function
        For `Problem(constraints=[...])`.

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> problem = mo.Problem([mo.Advertiser("shoes", mo.IndependentCascade(net, 0.5))], max_seeds=1)
    >>> rule = mo.variants.eligibility({"shoes": ["c", "d"]})
    >>> mo.solve(problem.replace(constraints=[rule]), size="exact").seeds
    {'shoes': ['d']}
    """
    for j, nodes in nodes_by_advertiser(m, eligible).items():
        allow_only(m, nodes, j)


@variant
def required_seeds(m: Any, seeds: Mapping[str, Iterable[Any]]) -> None:
    """Every plan has these seeds.

    Parameters
    ----------
    seeds : dict
        `{advertiser: nodes}`

    Returns
    -------
    function
        For `Problem(constraints=[...])`.

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> problem = mo.Problem([mo.Advertiser("shoes", mo.IndependentCascade(net, 0.5))], max_seeds=1)
    >>> rule = mo.variants.required_seeds({"shoes": ["c"]})
    >>> mo.solve(problem.replace(constraints=[rule]), size="exact").seeds
    {'shoes': ['c']}
    """
    for j, nodes in nodes_by_advertiser(m, seeds).items():
        for v in nodes:
            m.seed[v, j].setlb(1)


@variant
def forbidden_seeds(m: Any, seeds: Mapping[str, Iterable[Any]]) -> None:
    """No plan has these seeds.

    Parameters
    ----------
    seeds : dict
        `{advertiser: nodes}`

    Returns
    -------
    function
        For `Problem(constraints=[...])`.

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> problem = mo.Problem([mo.Advertiser("shoes", mo.IndependentCascade(net, 0.5))], max_seeds=1)
    >>> rule = mo.variants.forbidden_seeds({"shoes": ["a", "b"]})
    >>> mo.solve(problem.replace(constraints=[rule]), size="exact").seeds
    {'shoes': ['d']}
    """
    for j, nodes in nodes_by_advertiser(m, seeds).items():
        for v in nodes:
            m.seed[v, j].setub(0)


@variant
def differs_from(m: Any, plans: Any, by: int = 1) -> None:
    """Leave out at least `by` seeds of each of these plans. A node that goes to another advertiser is left out.

    Parameters
    ----------
    plans : list
        Each is a Plan or `{advertiser: nodes}`. One of them may stand alone.
    by : int

    Returns
    -------
    function
        For `Problem(constraints=[...])`.

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("c", "d")])
    >>> problem = mo.Problem([mo.Advertiser("shoes", mo.IndependentCascade(net, 0.5))], max_seeds=1)
    >>> best = mo.solve(problem, size="exact")
    >>> mo.solve(problem.replace(constraints=[mo.variants.differs_from([best])]), size="exact").seeds
    {'shoes': ['b']}
    """
    by = whole(by, "by", 0)
    rows = {}
    for number, plan in enumerate([plans] if _is_one_plan(plans) else plans):
        chosen = getattr(plan, "seeds", plan)
        if not is_labelled(chosen):
            raise ValueError(f"plan {number} must be a Plan or {{advertiser: nodes}}, not {plan!r:.80}")
        seeds = [m.seed[v, j] for j, nodes in nodes_by_advertiser(m, chosen).items() for v in nodes]
        rows[number] = total(seeds) <= len(seeds) - by
    add_rows(m, "differs_from", rows)


def _is_one_plan(given: Any) -> bool:
    if isinstance(given, Mapping) or hasattr(given, "columns") or not is_collection(given):
        return True
    is_series = is_labelled(given)  # of plans, or of each advertiser's nodes
    return is_series and not all(isinstance(getattr(each, "seeds", each), Mapping) for each in given)


@variant
def rivals(m: Any, advertisers: Iterable[str], edges: Iterable[tuple[Any, Any]] = ()) -> None:
    """No two of these advertisers are seeded at one node, nor at the two ends of an edge.

    Parameters
    ----------
    advertisers : iterable of str
    edges : iterable of pairs
        The edges that count. By default there are none.

    Returns
    -------
    function
        For `Problem(constraints=[...])`.

    Examples
    --------
    >>> apart = mo.variants.rivals(["shoes", "boots"], edges=[("a", "b")])
    """
    names = advertisers_in(m, advertisers)
    if len(names) < 2:
        raise ValueError(f"rivals takes two advertisers or more, not {names}")
    edges = edge_pairs(edges)
    known(node_order(m), (v for edge in edges for v in edge), "node")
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
    """Bound the number of seeds in each group.

    Parameters
    ----------
    groups : str, dict or list
        The name of a node attribute, `{group: nodes}`, `{node: group}` or a list of groups.
    at_most, at_least : int or dict, optional
        One number for every group, or a dict for some.
    advertiser : str, optional
        Count only this advertiser's seeds, and not all together.

    Returns
    -------
    function
        For `Problem(constraints=[...])`.

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> problem = mo.Problem([mo.Advertiser("shoes", mo.IndependentCascade(net, 0.5))], max_seeds=1)
    >>> rule = mo.variants.group_quota({"late": ["c", "d"]}, at_least=1)
    >>> mo.solve(problem.replace(constraints=[rule]), size="exact").seeds
    {'shoes': ['d']}
    """
    if at_most is None and at_least is None:
        raise ValueError("group_quota needs at_most, at_least or both")
    members = m.reach_terms.groups(groups, may_be_empty=True)
    seeds = {group: seed_total(m, dict.fromkeys(nodes, 1), advertiser) for group, nodes in members.items()}
    add_rows(m, "group_at_most", {g: seeds[g] <= most for g, most in by_key(members, at_most, "group").items()})
    add_rows(m, "group_at_least", {g: seeds[g] >= least for g, least in by_key(members, at_least, "group").items()})


@variant
def minimum_reach(m: Any, least: float | Mapping[str, float]) -> None:
    """Promise a reach.

    Parameters
    ----------
    least : number or dict
        For every advertiser, or for each one named.

    Returns
    -------
    function
        For `Problem(constraints=[...])`.

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> problem = mo.Problem([mo.Advertiser("shoes", mo.IndependentCascade(net, 0.5))], max_seeds=1)
    >>> rule = mo.variants.minimum_reach(1.6)
    >>> mo.solve(problem.replace(constraints=[rule]), size="exact").seeds
    {'shoes': ['a']}
    """
    add_rows(m, "minimum_reach", {j: m.reach[j] >= reach for j, reach in by_advertiser(m, least).items()})


@variant
def minimum_group_reach(m: Any, nodes: Iterable[Any], least: float | Mapping[str, float]) -> None:
    """Promise a reach among some nodes.

    Parameters
    ----------
    nodes : iterable or mask
    least : number or dict
        For every advertiser, or for each one named.

    Returns
    -------
    function
        For `Problem(constraints=[...])`.

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> problem = mo.Problem([mo.Advertiser("shoes", mo.IndependentCascade(net, 0.5))], max_seeds=1)
    >>> rule = mo.variants.minimum_group_reach(["c", "d"], 1.2)
    >>> mo.solve(problem.replace(constraints=[rule]), size="exact").seeds
    {'shoes': ['d']}
    """
    nodes = nodes_in(m, nodes)
    if not nodes:
        raise ValueError("the group is empty")
    rows = {j: reach_within(m, nodes, j) >= reach for j, reach in by_advertiser(m, least).items()}
    add_rows(m, "minimum_group_reach", rows)


@variant
def incentives(m: Any, costs: Costs, default: float | None = None) -> None:
    """Pay the seeds out of their advertiser's budget: price × reach + their costs stays within it (Aslay et al.).

    Every advertiser needs a budget.

    Parameters
    ----------
    costs : number, array or dict
        As in `profit`.
    default : float, optional
        The cost of nodes that a dict leaves out. Without it, they are an error.

    Returns
    -------
    function
        For `Problem(constraints=[...])`.

    Examples
    --------
    >>> paid_seeds = mo.variants.incentives({"a": 3}, default=1)
    """
    rows = {}
    for j, cost in costs_by_advertiser(m, costs, default).items():
        if not isfinite(m.max_payment[j]):
            raise ValueError(f"incentives needs a budget for advertiser {j!r}")
        rows[j] = m.price[j] * m.reach[j] + seed_total(m, cost, j) <= m.max_payment[j]
    add_rows(m, "incentives", rows)


@variant
def contracts(m: Any, targets: float | Mapping[str, float], fees: float | Mapping[str, float] | None = None) -> None:
    """All or nothing: an advertiser is admitted, reaches its target and pays its fee, or it gets no seeds.

    `plan.values["admitted"]` tells who is admitted.

    Parameters
    ----------
    targets : number or dict
        The reach for every advertiser, or for each one named.
    fees : number or dict, optional
        By default price × target. A budget still caps the fee.

    Returns
    -------
    function
        For `Problem(constraints=[...])`.

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> problem = mo.Problem([mo.Advertiser("shoes", mo.IndependentCascade(net, 0.5))], max_seeds=1)
    >>> rule = mo.variants.contracts(2.0)
    >>> mo.solve(problem.replace(constraints=[rule]), size="exact").seeds
    {'shoes': []}
    """
    target, fee = by_advertiser(m, targets), by_key(m.ADVERTISERS, fees, "advertiser")
    if is_labelled(fees):
        known(target, fee, "advertiser with a target")
    m.admitted = pyo.Var(list(target), domain=pyo.Binary)
    for j, line in m.LINES:
        if j in target:
            m.payment[j, line].deactivate()
    add_rows(m, "contract_reach", {j: m.reach[j] >= target[j] * m.admitted[j] for j in target})
    add_rows(m, "contract_fee", {j: m.revenue[j] <= fee.get(j, m.price[j] * target[j]) * m.admitted[j] for j in target})
    add_rows(m, "contract_seeds", {j: seed_total(m, 1, j) <= len(m.NODES) * m.admitted[j] for j in target})
