"""The result of a first-order run, in the user's units and signs."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from multiad_opt._base.types import Floats
from multiad_opt._model.assemble import DEFINITION
from multiad_opt._model.capability import Capability
from multiad_opt._model.formulation import Formulation
from multiad_opt._model.limits import Limits
from multiad_opt._model.names import Name
from multiad_opt._results.bound import Bound

from .dual_bound import DualBound
from .incumbent import Incumbent
from .relaxation import Guide, Pricing, Relaxation, relaxation
from .restricted import RestrictedLP
from .roles import Roles
from .stopping import Stopping

_ROUNDING_MARGIN = 1e-11  # the bound is raised by this share, to cover the rounding in its sums
_GAP_TOLERANCE = 1e-9  # so that this margin alone does not change the status


def report(
    lp: RestrictedLP, dual_bound: DualBound | None, incumbent: Incumbent, stopping: Stopping, status: str
) -> Relaxation:
    roles = lp.roles
    formulation = roles.formulation
    attained = incumbent.value_in_whole_lp(lp)
    # The feasible point can pass the dual bound by what the tolerances of its rows allow.
    value = math.inf if dual_bound is None else max(dual_bound.value, attained)
    value += _ROUNDING_MARGIN * (abs(value) + abs(roles.offset))
    if status == "optimal" and stopping.relative_gap(value, attained) > stopping.wanted_gap + _GAP_TOLERANCE:
        status = "without_floors"

    scale = formulation.sign * roles.unit
    bound = Bound(value * scale, attained * scale if attained > -math.inf else None, status, "first-order")
    prices = () if dual_bound is None else named_prices(roles, dual_bound, formulation.sign)
    result = relaxation(formulation, bound, incumbent.point.columns, incumbent.point.shares, prices)
    if bound.attained is None:
        result = result._replace(bound=replace(result.bound, fractional={}))
    if dual_bound is None:
        return result
    return result._replace(pricing=_pricing(formulation, dual_bound), guide=_guide(dual_bound, roles.unit))


def named_prices(roles: Roles, dual_bound: DualBound, sign: int = 1) -> Iterator[tuple[Name, float]]:
    """Per unit of each row's constant, for sign × objective in its own units, and then times `sign`.

    No list is kept: beside a large Pyomo model, it would set off slow garbage collections.
    """
    limits = roles.formulation.limits
    market = roles.formulation.market
    duals = dual_bound.duals
    selection = dual_bound.selection
    families = [
        ([Name("total_seed_limit")], [selection.total_price]),
        ([Name("exposure_limit", market.nodes[node]) for node in selection.priced_nodes], selection.node_prices),
        ([Name("budget", name) for name in market.names], duals.budget_prices),
        ([Name("advertiser_seed_limit", name) for name in market.names], duals.advertiser_prices),
        (limits.row_names, duals.row_prices * limits.row_signs),
        (roles.formulation.rest.row_names, duals.rest_prices),
    ]
    for names, prices in families:
        scaled = sign * roles.unit * np.asarray(prices)
        for name, price in zip(names, scaled.tolist(), strict=True):
            if name is not DEFINITION:
                yield name, price


def _guide(dual_bound: DualBound, unit: float) -> Guide:
    duals = dual_bound.duals
    return Guide(dual_bound.ranking, duals.slopes * unit, duals.row_prices * unit, duals.rest_prices * unit)


def _pricing(formulation: Formulation, dual_bound: DualBound) -> Pricing | None:
    """Reduced-cost fixing: to force a seed in lowers the dual bound by what its score lacks to its hurdle."""
    if dual_bound.scores is None or Capability.MODEL in formulation.needs:
        return None
    limits = formulation.limits
    selection = dual_bound.selection
    hurdles = np.full(limits.shape, selection.total_price)
    hurdles[:, selection.priced_nodes] += selection.node_prices
    losses = np.where(limits.fixed_in, 0, np.maximum(hurdles - dual_bound.scores, 0))
    charges, allowance = _charges_and_allowance(limits, dual_bound, hurdles)
    return Pricing(dual_bound.value - losses, charges, allowance)


def _charges_and_allowance(limits: Limits, dual_bound: DualBound, hurdles: Floats) -> tuple[Floats, float]:
    """The two sides of the total, node and custom limits, summed at their prices. Only others' back ends use these."""
    selection = dual_bound.selection
    row_prices = dual_bound.duals.row_prices
    charges = hurdles
    allowance = selection.node_prices @ limits.exposure[selection.priced_nodes]
    if selection.total_price:  # otherwise the limit may be infinite
        allowance += selection.total_price * limits.total
    if limits.custom_rows is not None:
        charges = hurdles + (limits.custom_rows.T @ row_prices).reshape(limits.shape)
        allowance += row_prices @ limits.allowed
    return charges, float(allowance)
