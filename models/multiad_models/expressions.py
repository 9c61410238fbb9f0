"""Helpers for writing rows. The totals build several times faster than `sum`."""

from collections.abc import Iterable, Mapping
from itertools import compress
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import LinearExpression

from .arguments import advertisers_in, known, node_order, nodes_in, order_of
from .reading import by_label, check_known, is_labelled, node_numbers


def total(variables: Iterable[Any]) -> Any:
    """The sum of many variables, built faster than by `sum`.

    Parameters
    ----------
    variables : iterable, dict or indexed variable

    Returns
    -------
    Pyomo expression

    Examples
    --------
    >>> def joint_budget(m):
    ...     mo.variants.add_rows(m, "joint", mo.variants.total(m.revenue.values()) <= 100)
    """
    return LinearExpression(_values(variables))


def weighted_total(weights: Iterable[float], variables: Iterable[Any]) -> Any:
    """The weighted sum of many variables, built faster than by `sum`.

    Parameters
    ----------
    weights, variables : iterable
        If both have labels, as a dict, a Series and an indexed variable do, they are matched by label.

    Returns
    -------
    Pyomo expression

    Examples
    --------
    >>> def weighted_cap(m):
    ...     mo.variants.add_rows(m, "cap", mo.variants.weighted_total([1, 2], m.reach.values()) <= 100)
    """
    if is_labelled(weights) and is_labelled(variables):
        weight_at, variable_at = by_label(weights, "index"), by_label(variables, "index")
        check_known(weight_at, order_of(variable_at), "index")
        weights, variables = weight_at.values(), [variable_at[index] for index in weight_at]
    elif isinstance(weights, Mapping):
        raise ValueError("weights in a dict need their variables by label too: give a dict or an indexed variable")
    return LinearExpression(constant=0, linear_coefs=list(weights), linear_vars=_values(variables))


def _values(variables: Any) -> list[Any]:
    """To iterate over a dict or an indexed variable would give its indices."""
    return [pair[1] for pair in variables.items()] if is_labelled(variables) else list(variables)


def covered_weight(m: Any, advertiser: str, sets: Mapping[int, float], singletons: Mapping[Any, float]) -> Any:
    """The weight of these RR sets where covered, plus that of these nodes where seeded."""
    variables = [m.covered[advertiser, number] for number in sets] + [m.seed[v, advertiser] for v in singletons]
    return weighted_total([*sets.values(), *singletons.values()], variables)


def reach_within(m: Any, nodes: Iterable[Any], advertiser: str) -> Any:
    """A variable that equals an advertiser's reach among some nodes.

    Parameters
    ----------
    m : Pyomo model
        As a constraint function gets it.
    nodes : iterable or mask
    advertiser : str

    Returns
    -------
    Pyomo variable
        Use it like `m.reach[advertiser]`.

    Examples
    --------
    >>> def spare_the_minors(m):
    ...     mo.variants.add_rows(m, "minors", mo.variants.reach_within(m, ["c"], "shoes") <= 0.3)
    """
    return _reach_variable(m, advertiser, m.reach_terms.within(nodes, advertiser))


def reach_under(m: Any, diffusion: Any, advertiser: str, nodes: Iterable[Any] | None = None) -> Any:
    """A variable that equals what an advertiser's seeds reach if its ad spreads in another way.

    The advertiser keeps its node values and its click probabilities.

    Parameters
    ----------
    m : Pyomo model
        As a constraint function gets it.
    diffusion : Diffusion
        On the same nodes; its arcs may differ. It needs RR sets, so it cannot be a `GeneralThreshold`.
    advertiser : str
    nodes : iterable or mask, optional
        Count only these.

    Returns
    -------
    Pyomo variable
        Use it like `m.reach[advertiser]`.

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> in_one_step = mo.IndependentCascade(net, 0.5, steps=1)
    >>> def quick_start(m):
    ...     mo.variants.add_rows(m, "quick", mo.variants.reach_under(m, in_one_step, "shoes") >= 1.5)
    """
    return reach_in_scenario(m, None, diffusion, advertiser, nodes)


def reach_in_scenario(m: Any, name: Any, diffusion: Any, advertiser: str, nodes: Iterable[Any] | None = None) -> Any:
    """`reach_under`, with a name for the diffusion in messages and in printed rows."""
    definition = m.reach_terms.under(diffusion, advertiser, nodes, name)
    return m.reach[advertiser] if definition is None else _reach_variable(m, advertiser, definition)


def _reach_variable(m: Any, advertiser: str, definition: Any) -> Any:
    reach = m.group_reach.add()
    reach.bounds = 0, definition.ceiling
    if definition.weights is None:  # the model is being read, and has no sample yet
        m.group_coverage.add(reach <= reach.ub)
    else:
        m.group_coverage.add(reach == covered_weight(m, advertiser, *definition.weights))
    return reach


def seed_total(m: Any, weights: Any = 1, advertisers: str | Iterable[str] | None = None) -> Any:
    """A weighted sum of seeds. Unlike a sum over `m.seed`, it costs no Pyomo variable for each of them.

    Parameters
    ----------
    m : Pyomo model
        As a constraint function gets it.
    weights : number, array or dict
        An array is in `m.NODES` order. A dict's missing nodes weigh 0.
    advertisers : str or list, optional
        By default, all.

    Returns
    -------
    Pyomo expression

    Examples
    --------
    >>> def even_shares(m):
    ...     shoes, games = (mo.variants.seed_total(m, 1, name) for name in ("shoes", "games"))
    ...     mo.variants.add_rows(m, "even", shoes == games)
    """
    by_node = node_numbers(weights, node_order(m), 0, "the weight of node")
    names = advertisers_in(m, advertisers)
    if hasattr(m, "stated_seed_arrays"):  # the model is being read, not solved
        return m.stated_seed_arrays.total(by_node, names)
    weighted = {v: weight for v, weight in zip(m.NODES, by_node.tolist(), strict=True) if weight}
    return weighted_total([*weighted.values()] * len(names), (m.seed[v, j] for j in names for v in weighted))


def allow_only(m: Any, nodes: Iterable[Any], advertiser: str) -> None:
    """Rule out an advertiser's seeds at all other nodes, at no cost in Pyomo variables.

    Parameters
    ----------
    m : Pyomo model
        As a constraint function gets it.
    nodes : iterable or mask
    advertiser : str

    Examples
    --------
    >>> def adults_only(m):
    ...     mo.variants.allow_only(m, ["a", "b"], "shoes")
    """
    known(m.ADVERTISERS, [advertiser], "advertiser")
    order = node_order(m)
    others = np.ones(len(order), bool)
    others[[order[v] for v in nodes_in(m, nodes)]] = False
    if hasattr(m, "stated_seed_arrays"):
        m.stated_seed_arrays.forbid(others, advertiser)
        return
    for v in compress(m.NODES, others):
        m.seed[v, advertiser].setub(0)


def add_rows(m: Any, name: str, rows: Any) -> None:
    """Add constraints under a name that is free: `name`, or `name_2` and so on when a variant is used again.

    Parameters
    ----------
    m : Pyomo model
        As a constraint function gets it.
    name : str
    rows : Pyomo relation or dict
        One constraint, or several by index.

    Examples
    --------
    >>> def caps(m):
    ...     mo.variants.add_rows(m, "cap", {j: m.reach[j] <= 50 for j in m.ADVERTISERS})
    """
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
    """Put an objective in the place of `total_revenue`.

    Parameters
    ----------
    m : Pyomo model
        As a constraint function gets it.
    name : str
    expression : Pyomo expression
        It must be linear.
    sense : pyomo.environ.maximize or minimize

    Examples
    --------
    >>> def most_reach(m):
    ...     mo.variants.set_objective(m, "all_reach", sum(m.reach.values()))
    """
    m.total_revenue.deactivate()
    m.add_component(name, pyo.Objective(expr=expression, sense=sense))
