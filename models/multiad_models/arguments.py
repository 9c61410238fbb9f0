"""Checks of the variants' arguments."""

from collections.abc import Iterable, Mapping
from math import inf, isfinite
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .reading import Order, by_label, check_known, is_collection, is_labelled, members, node_numbers, shown

Costs = Mapping[Any, float] | ArrayLike
"""A dict or Series by node, an array in the order of the nodes, or one number for all."""
Groups = str | Mapping[Any, Any] | Iterable[Any]
"""The name of a node attribute, {group: nodes}, {node: group}, a list of groups, or each node's group in order."""
Scenarios = Mapping[Any, Any] | Iterable[Any]
"""{name: diffusion} for all advertisers, or {name: {advertiser: diffusion}}. A list is numbered from 0."""


def order_of(labels: Iterable[Any]) -> Order:
    return {label: position for position, label in enumerate(labels)}


def node_order(m: Any) -> Order:
    """The core's models have it at hand, so that a rule need not pay for all nodes."""
    return m.reach_terms.node_order if hasattr(m, "reach_terms") else order_of(m.NODES)


def known(choices: Any, items: Iterable[Any], kind: str) -> list[Any]:
    listed = list(items)
    check_known(listed, choices if isinstance(choices, Mapping) else order_of(choices), kind)
    return list(dict.fromkeys(listed))


def amount(value: Any, what: str, *whose: Any) -> float:
    try:
        if value >= 0 and isfinite(value):
            return float(value)
    except (TypeError, ValueError):
        pass
    fault = "is missing" if value is None else f"must be a finite number, 0 or more, not {shown(value):.80}"
    raise ValueError(" ".join([what, *map(repr, whose), fault]))


def nodes_in(m: Any, nodes: Any) -> list[Any]:
    """From one node, a collection or a mask. Each comes once."""
    order = node_order(m)
    return known(order, members(nodes, order), "node")


def nodes_by_advertiser(m: Any, given: Any) -> dict[str, list[Any]]:
    if not is_labelled(given):
        raise ValueError(f"give {{advertiser: nodes}}, not {given!r:.80}")
    by_name = by_label(given, "advertiser")
    return {j: nodes_in(m, by_name[j]) for j in known(m.ADVERTISERS, by_name, "advertiser")}


def node_costs(m: Any, costs: Any, default: float | None) -> NDArray[np.float64]:
    order = node_order(m)
    if is_labelled(costs) and default is None and not hasattr(costs, "columns"):
        priced = set(known(order, by_label(costs, "node"), "node"))
        for lacking in (v for v in order if v not in priced):
            raise ValueError(f"node {lacking!r} has no cost; give every node one, or a default for the rest")
    array = node_numbers(costs, order, default, "the cost of node")
    for position in np.flatnonzero(array < 0):
        amount(float(array[position]), "the cost of node", m.NODES.at(int(position) + 1))
    return array


def by_key(keys: Any, amounts: Any, kind: str) -> dict[Any, float]:
    """One amount for every key, a dict or Series for some, or None for none, as a dict."""
    if is_labelled(amounts):
        amounts = by_label(amounts, kind)
    elif is_collection(amounts):
        raise ValueError(f"give one number or a dict by {kind}, not {amounts!r:.80}")
    else:
        amounts = {} if amounts is None else dict.fromkeys(keys, amounts)
    return {key: amount(amounts[key], f"the bound for {kind}", key) for key in known(keys, amounts, kind)}


def by_advertiser(m: Any, amounts: Any) -> dict[str, float]:
    if amounts is None:
        raise ValueError("the bound is missing")
    return by_key(m.ADVERTISERS, amounts, "advertiser")


def groups_in(m: Any, groups: Groups) -> dict[Any, list[Any]]:
    """`{group: nodes}`. No group may be empty."""
    found: dict[Any, list[Any]] = m.reach_terms.groups(groups)
    if not found:
        raise ValueError("there are no groups")
    return found


def advertisers_in(m: Any, advertisers: str | Iterable[str] | None) -> list[str]:
    if advertisers is None:
        return list(m.ADVERTISERS)
    order = order_of(m.ADVERTISERS)
    return known(order, members(advertisers, order, "advertiser"), "advertiser")


def costs_by_advertiser(m: Any, costs: Any, default: float | None) -> dict[str, NDArray[np.float64]]:
    """From one set of costs for all, from `{advertiser: costs}`, or from a frame with a column for each."""
    if is_labelled(costs) and len(costs) and all(is_collection(own) for _, own in costs.items()):
        by_name = by_label(costs, "advertiser")
        for name in set(m.ADVERTISERS).difference(known(m.ADVERTISERS, by_name, "advertiser")):
            raise ValueError(f"advertiser {name!r} has no costs")
        return {j: node_costs(m, by_name[j], default) for j in m.ADVERTISERS}
    return dict.fromkeys(m.ADVERTISERS, node_costs(m, costs, default))


def named_scenarios(scenarios: Scenarios, advertisers: Iterable[str]) -> dict[Any, dict[str, Any]]:
    """`{name: {advertiser: diffusion}}`. An advertiser that a scenario leaves out keeps its own diffusion."""
    if isinstance(scenarios, str) or not isinstance(scenarios, Iterable):
        raise ValueError(f"give the scenarios as a list or as {{name: diffusion}}, not {scenarios!r:.80}")
    names = list(advertisers)
    found = {}
    for name, given in by_label(scenarios if is_labelled(scenarios) else enumerate(scenarios), "scenario").items():
        found[name] = by_label(given, "advertiser") if is_labelled(given) else dict.fromkeys(names, given)
        for advertiser in found[name].keys() - set(names):
            raise ValueError(f"the scenario {name!r} has the unknown advertiser {advertiser!r}")
    if not found:
        raise ValueError("there are no scenarios")
    return found


def whole(value: Any, what: str, least: int, most: float = inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        allowed = f"{least} or more" if most == inf else f"from {least} to {most}"
        raise ValueError(f"{what} must be a whole number, {allowed}, not {shown(value)}")
    return int(value)
