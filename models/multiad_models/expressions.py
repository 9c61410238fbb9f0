"""Helpers for writing rows. The totals build several times faster than `sum`."""

from collections.abc import Iterable, Mapping
from itertools import compress
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import LinearExpression

from .arguments import advertisers_in, as_list, known, node_array


def total(variables: Iterable[Any]) -> Any:
    return LinearExpression(list(variables))


def weighted_total(weights: Iterable[float], variables: Iterable[Any]) -> Any:
    return LinearExpression(constant=0, linear_coefs=list(weights), linear_vars=list(variables))


def covered_weight(m: Any, advertiser: str, sets: Mapping[int, float], singletons: Mapping[Any, float]) -> Any:
    """The weight of these RR sets where covered, plus that of these nodes where seeded."""
    variables = [m.covered[advertiser, number] for number in sets] + [m.seed[v, advertiser] for v in singletons]
    return weighted_total([*sets.values(), *singletons.values()], variables)


def reach_within(m: Any, nodes: Iterable[Any], advertiser: str) -> Any:
    """A new variable that equals the advertiser's reach among these nodes."""
    sets, singletons = m.weights_rooted_in(nodes, advertiser)
    reach = m.group_reach.add()
    m.group_coverage.add(reach == covered_weight(m, advertiser, sets, singletons))
    return reach


def seed_total(m: Any, weights: Any = 1, advertisers: str | Iterable[str] | None = None) -> Any:
    """The sum of `weights[node] * m.seed[node, advertiser]`, over all nodes and these advertisers or all.

    `weights` is a number, an array in `m.NODES` order, or a dict whose missing nodes weigh 0. Unlike a sum over
    `m.seed`, it costs no Pyomo variable per seed, which matters on a large network.
    """
    by_node = node_array(m, weights, 0, "the weight of node")
    names = advertisers_in(m, advertisers)
    if hasattr(m, "stated_seed_arrays"):  # the model is being read, not solved
        return m.stated_seed_arrays.total(by_node, names)
    weighted = {v: weight for v, weight in zip(m.NODES, by_node.tolist(), strict=True) if weight}
    return weighted_total([*weighted.values()] * len(names), (m.seed[v, j] for j in names for v in weighted))


def allow_only(m: Any, nodes: Iterable[Any], advertiser: str) -> None:
    """Rule out this advertiser's seeds at all other nodes, at no cost in Pyomo variables."""
    known(m.ADVERTISERS, [advertiser], "advertiser")
    others = node_array(m, dict.fromkeys(as_list(nodes), 1), 0, "") == 0
    if hasattr(m, "stated_seed_arrays"):
        m.stated_seed_arrays.forbid(others, advertiser)
        return
    for v in compress(m.NODES, others):
        m.seed[v, advertiser].setub(0)


def add_rows(m: Any, name: str, rows: Any) -> None:
    """Add a row, or a dict of rows, as `name`; as `name_2` and so on when a variant is used again."""
    free_name, use = name, 1
    while m.component(free_name) is not None:
        use += 1
        free_name = f"{name}_{use}"
    if not isinstance(rows, dict):
        m.add_component(free_name, pyo.Constraint(expr=rows))
    elif rows:
        m.add_component(free_name, pyo.Constraint(pyo.Any))
        for index, row in rows.items():
            m.component(free_name)[index] = row


def set_objective(m: Any, name: str, expression: Any, sense: Any = pyo.maximize) -> None:
    """Put this objective in the place of `total_revenue`."""
    m.total_revenue.deactivate()
    m.add_component(name, pyo.Objective(expr=expression, sense=sense))
