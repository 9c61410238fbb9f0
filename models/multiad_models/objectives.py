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
    """Maximise the figure of the advertiser who is worst off.

    Parameters
    ----------
    of : {"reach", "revenue"}

    Returns
    -------
    function
        For `Problem(constraints=[...])`.

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> problem = mo.Problem([mo.Advertiser("shoes", mo.IndependentCascade(net, 0.5))], max_seeds=1)
    >>> rule = mo.variants.max_min_fairness()
    >>> mo.solve(problem.replace(constraints=[rule]), size="exact").seeds
    {'shoes': ['a']}
    """
    if of not in ("reach", "revenue"):
        raise ValueError(f"fairness is of 'reach' or of 'revenue', not {of!r}")
    m.fair_share = pyo.Var(domain=pyo.NonNegativeReals)
    add_rows(m, "fair_shares", {j: m.fair_share <= m.component(of)[j] for j in m.ADVERTISERS})
    set_objective(m, "fairness", m.fair_share)


@variant
def overshoot_penalty(m: Any, weight: float = 1.0) -> None:
    """Maximise revenue less the worth of exposure beyond the budgets (Tang and Yuan).

    Parameters
    ----------
    weight : float
        How much that worth counts.

    Returns
    -------
    function
        For `Problem(constraints=[...])`.

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> problem = mo.Problem([mo.Advertiser("shoes", mo.IndependentCascade(net, 0.5))], max_seeds=1)
    >>> rule = mo.variants.overshoot_penalty(2)
    >>> mo.solve(problem.replace(constraints=[rule]), size="exact").seeds
    {'shoes': ['a']}
    """
    penalty = amount(weight, "the weight") * total(_overshoot(m).values())
    set_objective(m, "penalised_revenue", total(m.revenue.values()) - penalty)


@variant
def regret(m: Any, seed_penalty: float = 0.0) -> None:
    """Minimise the sum of each advertiser's distance between budget and price × reach (Aslay et al.).

    Every advertiser needs a budget.

    Parameters
    ----------
    seed_penalty : float
        Added for each seed.

    Returns
    -------
    function
        For `Problem(constraints=[...])`.

    Examples
    --------
    >>> close_to_the_budgets = mo.variants.regret(seed_penalty=0.1)
    """
    for j in m.ADVERTISERS:
        if not isfinite(m.max_payment[j]):
            raise ValueError(f"regret needs a budget for advertiser {j!r}")
    undershoot = sum(m.max_payment[j] - m.revenue[j] for j in m.ADVERTISERS)
    seeding = amount(seed_penalty, "seed_penalty") * seed_total(m)
    set_objective(m, "regret", undershoot + total(_overshoot(m).values()) + seeding, pyo.minimize)


@variant
def group_fairness(m: Any, groups: Groups, advertisers: str | Iterable[str] | None = None) -> None:
    """Maximise the least share of any group that any of these advertisers reaches (Tsang et al.).

    Parameters
    ----------
    groups : str, dict or list
        The name of a node attribute, `{group: nodes}`, `{node: group}` or a list of groups.
    advertisers : str or list, optional
        By default, all.

    Returns
    -------
    function
        For `Problem(constraints=[...])`.

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> problem = mo.Problem([mo.Advertiser("shoes", mo.IndependentCascade(net, 0.5))], max_seeds=1)
    >>> rule = mo.variants.group_fairness({"left": ["b"], "right": ["c"]})
    >>> mo.solve(problem.replace(constraints=[rule]), size="exact").seeds
    {'shoes': ['b']}
    """
    members = groups_in(m, groups)
    m.least_share = pyo.Var(domain=pyo.NonNegativeReals)
    rows = {
        (j, name): m.least_share <= reach_within(m, nodes, j) / len(nodes)
        for j in advertisers_in(m, advertisers)
        for name, nodes in members.items()
    }
    add_rows(m, "group_shares", rows)
    set_objective(m, "fairness", m.least_share)


@variant
def group_welfare(m: Any, groups: Groups, power: float = 0.5, advertisers: str | Iterable[str] | None = None) -> None:
    """Maximise the sum, over groups and advertisers, of a group's size × its share reached to a power.

    The power is taken by chords, which lie within 0.2% of it for shares above 0.00001.

    Parameters
    ----------
    groups : str, dict or list
        The name of a node attribute, `{group: nodes}`, `{node: group}` or a list of groups.
    power : float
        Above 0 and at most 1. The lower it is, the more a neglected group counts.
    advertisers : str or list, optional
        By default, all.

    Returns
    -------
    function
        For `Problem(constraints=[...])`.

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> problem = mo.Problem([mo.Advertiser("shoes", mo.IndependentCascade(net, 0.5))], max_seeds=1)
    >>> rule = mo.variants.group_welfare({"left": ["b"], "right": ["c"]})
    >>> mo.solve(problem.replace(constraints=[rule]), size="exact").seeds
    {'shoes': ['b']}
    """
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
    """Maximise revenue less the costs of the seeds.

    Parameters
    ----------
    costs : number, array or dict
        One number, an array in the order of the nodes, a dict by node, or `{advertiser: costs}`.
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
    >>> rule = mo.variants.profit({"a": 1, "b": 1}, default=0.1)
    >>> mo.solve(problem.replace(constraints=[rule]), size="exact").seeds
    {'shoes': ['d']}
    """
    spending = sum(seed_total(m, cost, j) for j, cost in costs_by_advertiser(m, costs, default).items())
    set_objective(m, "profit", total(m.revenue.values()) - spending)


@variant
def cheapest_seeds(
    m: Any, targets: float | Mapping[str, float], costs: Costs = 1, default: float | None = None
) -> None:
    """Minimise the costs of the seeds, by default their number, and reach each target.

    Parameters
    ----------
    targets : number or dict
        The reach for every advertiser, or for each one named.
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
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> problem = mo.Problem([mo.Advertiser("shoes", mo.IndependentCascade(net, 0.5))], max_seeds=1)
    >>> rule = mo.variants.cheapest_seeds(1.6)
    >>> mo.solve(problem.replace(constraints=[rule]), size="exact").seeds
    {'shoes': ['a']}
    """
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
