"""Helpers for writing rows. The totals build several times faster than `sum`."""

from collections.abc import Iterable, Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import LinearExpression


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
