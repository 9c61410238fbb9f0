"""A bound with its solution as arrays, and its prices by name."""

import heapq
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from multiad_opt._base.types import Floats, Ints, Positions
from multiad_opt._model.formulation import Formulation
from multiad_opt._model.layers import Layers
from multiad_opt._model.names import SCALAR, Name
from multiad_opt._results.bound import Bound

from .row_texts import row_texts

_SMALLEST_SHARE = 1e-9  # a smaller share is left out of the solution
_MOST_ROWS_SHOWN = 200  # the rows with the largest prices get a text
_RESOLUTION = 1e-6  # as a share of the smallest term of the objective


class Pricing(NamedTuple):
    """The dual point by (advertiser, node), in money units. An exact solver prunes with it.

    Our own back ends use only `ceilings`. `charges` and `allowance` stay because docs/backends.md lists them as
    released, so that others' back ends may rely on them.
    """

    ceilings: Floats
    """No plan that holds the pair earns more."""
    charges: Floats
    """What the pair pays for the total, node and custom limits that it uses."""
    allowance: float
    """No plan pays more than this in charges."""


class Guide(NamedTuple):
    """What the LP's prices say to a search. They are per unit of sign × objective."""

    ranking: list[Ints]
    """For each advertiser, the nodes that come closest to being worth their prices, the best first."""
    term_prices: Floats
    row_prices: Floats
    """Of `limits.custom_rows`."""
    rest_prices: Floats
    """Of the rows of `formulation.rest`."""

    def net_gains(self, formulation: Formulation, layers: Layers, seeds: Positions) -> Iterator[Floats]:
        """For each advertiser, what each node would add to these seeds, less what it pays for custom rows."""
        extras = seed_scores(formulation, 1.0, self.row_prices, self.rest_prices)
        for advertiser, own in enumerate(layers):
            gains = np.sum([layer.added_worth(seeds[advertiser], self.term_prices) for layer in own], axis=0)
            yield gains if extras is None else gains + extras[advertiser]


def seed_scores(
    formulation: Formulation, objective_weight: float, row_prices: Floats, rest_prices: Floats
) -> Floats | None:
    """What each seed adds to sign × objective by itself, less what it pays for the custom rows."""
    parts = [
        (formulation.seed_costs, np.full(1, formulation.sign * objective_weight)),
        (formulation.limits.custom_rows, -row_prices),
        (formulation.on_seeds, -rest_prices),
    ]
    total = None  # most models have none of these parts, and then need no array over all seeds
    for matrix, weights in parts:
        if matrix is None or not matrix.nnz or not weights.any():
            continue
        if total is None:
            total = matrix.T @ weights
        else:
            total += matrix.T @ weights
    return None if total is None else total.reshape(formulation.limits.shape)


class Relaxation(NamedTuple):
    """A bound with its fractional solution as arrays. See `Limits` for the columns."""

    bound: Bound
    columns: Ints
    shares: Floats
    pricing: Pricing | None = None
    """From the first-order method, unless the problem is very large."""
    guide: Guide | None = None
    """From the first-order method."""


def resolution(formulation: Formulation) -> float:
    """An objective this close to 0 cannot be told from 0. It is less if ads are seldom clicked."""
    clicks = [float(spread.clicks.max(initial=0)) or 1.0 for spread in formulation.market.spreads]
    return _RESOLUTION * formulation.objective_unit * min(clicks)


def relaxation(
    formulation: Formulation, bound: Bound, columns: Ints, shares: Floats, prices: Iterable[tuple[Name, float]]
) -> Relaxation:
    """Add the solution and the prices to a bare bound."""
    is_used = shares > _SMALLEST_SHARE
    columns = columns[is_used]
    shares = shares[is_used]
    fractional = {formulation.seed_name(column).at: share for column, share in zip(columns, shares, strict=True)}
    by_constraint, dearest_rows = _gathered_prices(formulation, prices)
    texts = dict(row_texts(formulation, dearest_rows))
    bound = replace(bound, fractional=fractional, prices=by_constraint, rows=texts, resolution=resolution(formulation))
    return Relaxation(bound, columns, shares)


def _gathered_prices(
    formulation: Formulation, prices: Iterable[tuple[Name, float]]
) -> tuple[dict[str, Any], set[Name]]:
    """`Bound.prices`, and the rows with the largest ones. Built-in constraints that are absent are worth 0."""
    market = formulation.market
    by_constraint: dict[str, Any] = {
        "total_seed_limit": 0.0,
        "advertiser_seed_limit": dict.fromkeys(market.names, 0.0),
        "budget": dict.fromkeys(market.names, 0.0),
        "exposure_limit": dict.fromkeys(market.nodes, 0.0),
    }
    sizes: dict[Name, float] = {}
    for name, price in prices:  # a row with two sides can come twice
        if name.at is SCALAR:
            by_constraint[name.component] = by_constraint.get(name.component, 0.0) + float(price)
        else:
            by_index = by_constraint.setdefault(name.component, {})
            by_index[name.at] = by_index.get(name.at, 0.0) + float(price)
        if price:
            sizes[name] = abs(price)
    dearest_rows = heapq.nlargest(_MOST_ROWS_SHOWN, sizes, key=sizes.__getitem__)
    return by_constraint, set(dearest_rows)
