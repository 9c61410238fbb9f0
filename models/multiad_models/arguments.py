"""Checks of the variants' arguments."""

from collections.abc import Iterable, Mapping
from math import isfinite
from typing import Any

import numpy as np
from numpy.typing import NDArray


def known(choices: Any, items: Iterable[Any], kind: str) -> list[Any]:
    listed = list(dict.fromkeys(items))
    valid = set(choices)
    for item in listed:
        if item not in valid:
            raise ValueError(f"unknown {kind} {item!r}")
    return listed


def amount(value: Any, what: str, *whose: Any) -> float:
    try:
        if value >= 0 and isfinite(value):
            return float(value)
    except TypeError:
        pass
    fault = "is missing" if value is None else f"must be a finite number, 0 or more, not {value!r}"
    raise ValueError(" ".join([what, *map(repr, whose), fault]))


def node_array(m: Any, values: Any, default: float | None, what: str) -> NDArray[np.float64]:
    """A number, a dict by node or an array in `m.NODES` order, as such an array. `default` is for missing nodes."""
    nodes = list(m.NODES)
    if hasattr(values, "keys"):  # a pandas Series too, which must go by its index
        given = dict(values.items())
        known(nodes, given, "node")
        values = [given.get(v, default) for v in nodes]
    elif not isinstance(values, Iterable):
        values = [values] * len(nodes)
    array = np.asarray(values)
    if array.shape != (len(nodes),):
        raise ValueError(f"give a number, a dict by node or {len(nodes)} values, not an array of shape {array.shape}")
    if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
        for v, value in zip(nodes, values, strict=True):
            if value is None or isinstance(value, str) or not isfinite(value):
                fault = "is missing" if value is None else f"must be a finite number, not {value!r}"
                raise ValueError(f"{what} {v!r} {fault}")
    return array.astype(np.float64)


def node_costs(m: Any, costs: Any, default: float | None) -> NDArray[np.float64]:
    if not hasattr(costs, "keys") and isinstance(costs, list | tuple) and costs and isinstance(costs[0], list | tuple):
        costs = dict(costs)  # pairs, as from graph.degree
    if hasattr(costs, "keys") and default is None and len(costs) < len(m.NODES):
        known(m.NODES, costs.keys(), "node")
        lacking = next(v for v in m.NODES if v not in costs)
        raise ValueError(f"node {lacking!r} has no cost; give every node one, or a default for the rest")
    array = node_array(m, costs, default, "the cost of node")
    for position in np.flatnonzero(array < 0):
        amount(float(array[position]), "the cost of node", m.NODES.at(int(position) + 1))
    return array


def by_key(keys: Any, amounts: Any, kind: str) -> dict[Any, float]:
    """One amount for every key, a dict for some, or None for none, as a dict."""
    if not isinstance(amounts, Mapping):
        amounts = {} if amounts is None else dict.fromkeys(keys, amounts)
    return {key: amount(amounts[key], f"the bound for {kind}", key) for key in known(keys, amounts, kind)}


def by_advertiser(m: Any, amounts: Any) -> dict[str, float]:
    if amounts is None:
        raise ValueError("the bound is missing")
    return by_key(m.ADVERTISERS, amounts, "advertiser")


def as_list(items: Any) -> list[Any]:
    """A string or a number is one item."""
    return list(items) if isinstance(items, Iterable) and not isinstance(items, str) else [items]
