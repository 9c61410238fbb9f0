"""Extend a dual point from the active columns to all of them, which proves a bound and finds the next columns."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from multiad_opt._base.types import Floats, Ints
from multiad_opt._sampling.rows import largest

from .relaxation import seed_scores
from .restricted import Restricted
from .selection import Selection, Selector

_LEAST_NEW_NODES = 32
_MOST_PAIRS_KEPT = 2_000_000
_NODES_RANKED = 4096


class Duals(NamedTuple):
    """A dual point but for the node and total limits, whose prices a sort supplies.

    The objective is at most `constant` plus the best selection of seeds by their scores.
    """

    constant: float
    scores: Floats
    """Of the restricted LP's `all_columns`."""
    factors: list[Floats]
    slopes: Floats
    """By reach term."""
    advertiser_prices: Floats
    row_prices: Floats
    """Of `limits.rows`."""
    rest_prices: Floats
    """Of the rows of `formulation.rest`."""
    budget_prices: Floats
    objective_weight: float = 1.0
    """0 if the point only weighs the rows against each other. A bound below 0 then proves that they conflict."""


class Proof(NamedTuple):
    value: float
    duals: Duals
    selection: Selection
    wanted: Ints
    """The best of the columns that should be active."""
    ranking: list[Ints]
    """For each advertiser, the nodes that come closest to being worth their prices, the best first."""
    scores: Floats | None
    """(advertisers × nodes), unless the problem is very large."""


def prove(lp: Restricted, duals: Duals, selector: Selector) -> Proof:
    """One pass over the sample."""
    roles, limits = lp.roles, lp.roles.formulation.limits
    known = selector.select(lp.all_columns, duals.scores)
    node_prices = np.where(limits.exposure > 0, 0, np.inf)
    node_prices[known.priced_nodes] += known.node_prices
    extras = seed_scores(roles.formulation, duals.objective_weight / roles.unit, duals.row_prices, duals.rest_prices)
    columns, scores, wanted, ranking = [], [], [np.zeros(0, np.int64)], {}
    every_score = np.zeros(limits.shape) if limits.fixed_in.size <= _MOST_PAIRS_KEPT else None
    for advertiser in np.flatnonzero(roles.copies).tolist():
        score = _worth(lp, duals, advertiser) - duals.advertiser_prices[advertiser]
        score += 0 if extras is None else extras[advertiser]
        nodes = np.flatnonzero((score > known.total_price) | limits.fixed_in[advertiser])
        for copy in np.flatnonzero(roles.leader == advertiser):
            columns.append(copy * limits.shape[1] + nodes)
            scores.append(score[nodes])
            if every_score is not None:
                every_score[copy] = score
        surplus = np.where(limits.fixed_out[advertiser], -np.inf, score - known.total_price - node_prices)
        best = largest(surplus, _NODES_RANKED)
        ranking[advertiser] = best[np.argsort(-surplus[best], kind="stable")]
        active = lp.projections[advertiser].nodes
        new = np.setdiff1d(nodes[surplus[nodes] > 0], active, assume_unique=True)
        wanted.append(advertiser * limits.shape[1] + new[largest(surplus[new], max(_LEAST_NEW_NODES, len(active)))])
    selection = selector.select(np.concatenate(columns), np.concatenate(scores), known.total_price)
    by_advertiser = [ranking[leader] for leader in roles.leader]
    return Proof(duals.constant + selection.value, duals, selection, np.concatenate(wanted), by_advertiser, every_score)


def _worth(lp: Restricted, duals: Duals, advertiser: int) -> Floats:
    """For every node, the worth of its sets at these slopes and factors."""
    sets, groups, projection = lp.roles.sets[advertiser], lp.roles.groups[advertiser], lp.projections[advertiser]
    own = [
        (block, factors)
        for block, factors in zip(lp.blocks, duals.factors, strict=True)
        if block.advertiser == advertiser
    ]
    slopes = duals.slopes[lp.roles.terms_of[advertiser]]
    if groups is None:
        factors = np.ones(len(projection.rows.weights))
        factors[own[0][0].projected_rows] = own[0][1]
        undiscounted = not slopes[0] or (factors == 1).all()
        worth: Floats = slopes[0] * (sets.solo_reach if undiscounted else sets.discounted_reach(projection, factors))
        return worth
    discounts = np.concatenate([slope * (1 - factors) for slope, (_, factors) in zip(slopes, own, strict=True)])
    rows = [block.projected_rows for block, _ in own]
    by_group = csr_matrix(
        (discounts, np.concatenate(rows), np.cumsum([0, *map(len, rows)])), (len(own), len(projection.rows.weights))
    )
    return sets.worth_by_root(projection, groups, slopes, by_group.T.tocsr())
