"""Terms on single campaigns, for those who buy one campaign and not the mean of many."""

from collections.abc import Iterable, Mapping
from typing import Any

import pyomo.environ as pyo

from .arguments import amount, by_advertiser
from .binding import variant
from .expressions import add_rows, covered_weight, reach_within, weighted_total
from .extensions import World
from .steps import step_sides


def chance_of_reach(m: Any, advertiser: str, at_least: float, nodes: Iterable[Any] | None = None) -> Any:
    """A variable that equals the chance that one campaign reaches so many.

    Parameters
    ----------
    m : Pyomo model
        As a constraint function gets it.
    advertiser : str
    at_least : float
    nodes : iterable or mask, optional
        Count only these.

    Returns
    -------
    Pyomo variable
        Use it in any constraint or objective.

    Examples
    --------
    >>> def seldom_viral(m):
    ...     mo.variants.add_rows(m, "seldom_viral", mo.variants.chance_of_reach(m, "shoes", 3) <= 0.2)
    """
    at_least = amount(at_least, "at_least")
    chance, worlds = _new_term(m, "chance_of_reach", advertiser, at_least, nodes)
    for world, reach, most in _reach_in_each(m, advertiser, worlds):
        is_whole = all(weight == round(weight) for weight in (*world.sets.values(), *world.singletons.values()))
        below, above = step_sides(at_least, is_whole)
        is_met = m.campaign_switch.add()
        m.group_coverage.add(above * is_met <= reach)
        m.group_coverage.add(reach <= below + max(most - below, 1) * is_met)
    if worlds:
        m.group_coverage.add(chance == _mean_of_last(m.campaign_switch, worlds))
    return chance


def shortfall(m: Any, advertiser: str, target: float, nodes: Iterable[Any] | None = None) -> Any:
    """The expected number by which one campaign misses a target. A campaign that meets it counts as 0.

    Parameters
    ----------
    m : Pyomo model
        As a constraint function gets it.
    advertiser : str
    target : float
    nodes : iterable or mask, optional
        Count only these.

    Returns
    -------
    Pyomo expression
        Use it in any constraint or objective.

    Examples
    --------
    >>> def with_refunds(m):
    ...     refunds = 3 * mo.variants.shortfall(m, "shoes", 2)
    ...     mo.variants.set_objective(m, "net_revenue", m.revenue["shoes"] - refunds)
    """
    target = amount(target, "target")
    delivered, worlds = _new_term(m, "reach_up_to", advertiser, target, nodes)
    for _, reach, most in _reach_in_each(m, advertiser, worlds):
        counted = m.campaign_counted.add()
        counted.bounds = 0, target
        is_met = m.campaign_switch.add()
        m.group_coverage.add(counted <= reach)
        m.group_coverage.add(counted >= target * is_met)
        m.group_coverage.add(counted >= reach - max(most - target, 0) * is_met)
    if worlds:
        m.group_coverage.add(delivered == _mean_of_last(m.campaign_counted, worlds))
    return target - delivered


@variant
def reach_guarantee(m: Any, users: float | Mapping[str, float], probability: float = 0.9) -> None:
    """Promise that a single campaign reaches so many users, with some probability.

    Parameters
    ----------
    users : number or dict
        For every advertiser, or for each one named.
    probability : float

    Returns
    -------
    function
        For `Problem(constraints=[...])`.

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> problem = mo.Problem([mo.Advertiser("shoes", mo.IndependentCascade(net, 0.5))], max_seeds=2)
    >>> rule = mo.variants.reach_guarantee({"shoes": 3}, probability=0.7)
    >>> sorted(mo.solve(problem.replace(constraints=[rule]), size="exact").seeds["shoes"])
    ['a', 'd']
    """
    if amount(probability, "probability") > 1:
        raise ValueError(f"probability must lie in [0, 1], not {probability:g}")
    chances = {j: chance_of_reach(m, j, least) for j, least in by_advertiser(m, users).items()}
    add_rows(m, "reach_guarantee", {j: chance >= probability for j, chance in chances.items()})


def _new_term(m: Any, kind: str, advertiser: str, at: float, nodes: Iterable[Any] | None) -> tuple[Any, list[World]]:
    """Its variable, and the worlds that are to define it. There are none while the model is being read."""
    if nodes is not None:
        reach_within(m, nodes, advertiser)  # engines steer by the mean
    is_being_read = hasattr(m, "stated_seed_arrays")
    ceiling, worlds = m.reach_terms.on_single_campaigns(kind, advertiser, at, nodes is not None, not is_being_read)
    variable = m.group_reach.add()
    variable.bounds = 0, ceiling
    if is_being_read:
        m.group_coverage.add(variable <= ceiling)
    elif m.component("campaign_switch") is None:
        m.campaign_switch = pyo.VarList(domain=pyo.Binary)
        m.campaign_counted = pyo.VarList()
    return variable, worlds


def _reach_in_each(m: Any, advertiser: str, worlds: list[World]) -> Iterable[tuple[World, Any, float]]:
    """Each world, its reach, and the most that this can be."""
    for world in worlds:
        most = sum(world.sets.values()) + sum(world.singletons.values())
        yield world, covered_weight(m, advertiser, world.sets, world.singletons), most


def _mean_of_last(variables: Any, worlds: list[World]) -> Any:
    return weighted_total([world.chance for world in worlds], list(variables.values())[-len(worlds) :])
