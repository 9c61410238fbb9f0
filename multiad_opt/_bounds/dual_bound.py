"""Pricing: extend a dual point from the active columns to all of them, for a dual bound and the next columns.

A column's *score* is what it adds to the objective at the dual point. Its *hurdle* is the price of the total limit plus
that of its node, and its reduced cost is the score less the hurdle. docs/how-it-works.md#the-first-order-bound shows
why the bound is valid.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from multiad_opt._base.types import Floats, Ints
from multiad_opt._sampling.rows import largest

from .relaxation import seed_scores
from .restricted import RestrictedLP
from .selection import Selection, Selector
from .settings import SETTINGS


class DualPoint(NamedTuple):
    """All dual variables but the prices of the node and total limits, which a `Selector` supplies.

    The objective is at most `constant` plus the best selection of seeds by their scores.
    """

    constant: float
    scores: Floats
    """Of the restricted LP's `all_columns`."""
    factors: list[Floats]
    """For each block, its shared sets' values divided by its slope. Every other set has the factor 1."""
    slopes: Floats
    """By reach term."""
    advertiser_prices: Floats
    row_prices: Floats
    """Of `limits.custom_rows`."""
    rest_prices: Floats
    """Of the rows of `formulation.rest`."""
    budget_prices: Floats
    objective_weight: float = 1.0
    """1, or 0 for a Farkas point."""

    @property
    def is_farkas(self) -> bool:
        """Whether it only weighs the rows against each other. A bound below 0 then proves that they conflict."""
        return self.objective_weight == 0


class DualBound(NamedTuple):
    """What one dual point says about the whole LP."""

    value: float
    duals: DualPoint
    selection: Selection
    entering: Ints
    """The best of the inactive columns with a positive reduced cost."""
    ranking: list[Ints]
    """For each advertiser, the nodes with the highest reduced costs, the best first."""
    scores: Floats | None
    """(advertisers × nodes), unless the problem is very large."""


def price_all_columns(lp: RestrictedLP, duals: DualPoint, selector: Selector) -> DualBound:
    """One pass over the sample."""
    roles = lp.roles
    limits = roles.formulation.limits
    node_count = limits.shape[1]

    # The hurdles on the active columns. More columns can only raise the total limit's price.
    on_active = selector.select(lp.all_columns, duals.scores)
    total_price = on_active.total_price
    node_prices = np.where(limits.exposure > 0, 0, np.inf)
    node_prices[on_active.priced_nodes] += on_active.node_prices

    duals, scores_by_leader = _leaders_scores(lp, duals, total_price + node_prices)

    candidates = []  # the columns that the selection may hold
    candidate_scores = []
    entering = []
    rankings = {}
    all_scores = np.zeros(limits.shape) if limits.fixed_in.size <= SETTINGS.most_scores_kept else None
    for leader, scores in zip(roles.leaders, scores_by_leader, strict=True):
        nodes = np.flatnonzero((scores > total_price) | limits.fixed_in[leader])
        for advertiser in roles.led_by(leader):
            candidates.append(advertiser * node_count + nodes)
            candidate_scores.append(scores[nodes])
            if all_scores is not None:
                all_scores[advertiser] = scores
        reduced_costs = np.where(limits.fixed_out[leader], -np.inf, scores - total_price - node_prices)
        rankings[leader] = _ranked(reduced_costs)
        entering.append(leader * node_count + _entering_nodes(nodes, reduced_costs, lp.active_nodes[leader]))

    selection = selector.select(np.concatenate(candidates), np.concatenate(candidate_scores), total_price)
    return DualBound(
        value=duals.constant + selection.value,
        duals=duals,
        selection=selection,
        entering=np.concatenate(entering),
        ranking=[rankings[leader] for leader in roles.leader_of],
        scores=all_scores,
    )


def _ranked(reduced_costs: Floats) -> Ints:
    best = largest(reduced_costs, SETTINGS.ranked_nodes)
    return best[np.argsort(-reduced_costs[best], kind="stable")]


def _entering_nodes(candidates: Ints, reduced_costs: Floats, active: Ints) -> Ints:
    improving = candidates[reduced_costs[candidates] > 0]
    new = np.setdiff1d(improving, active, assume_unique=True)
    count = max(SETTINGS.first_nodes, len(active))
    return new[largest(reduced_costs[new], count)]


def _leaders_scores(lp: RestrictedLP, duals: DualPoint, hurdles: Floats) -> tuple[DualPoint, Iterable[Floats]]:
    """The dual point with prices for the inactive seeds' links, and each leader's scores for all nodes."""
    roles = lp.roles
    formulation = roles.formulation
    objective_weight = duals.objective_weight / roles.unit
    without_reach = seed_scores(formulation, objective_weight, duals.row_prices, duals.rest_prices)
    one_at_a_time = (_scores(lp, duals, without_reach, leader) for leader in roles.leaders)  # to save memory
    if not len(roles.ties.columns) and not len(roles.links.rows):
        return duals, one_at_a_time

    by_leader = np.array(list(one_at_a_time))
    scores = by_leader[np.searchsorted(roles.leaders, roles.leader_of)]
    if len(roles.links.rows):
        duals = _charge_fees(lp, duals, scores, hurdles)
    # Tied seeds have equal shares in every feasible point, so the mean of their scores gives the same sum.
    scores = roles.ties.averaged(scores.ravel()).reshape(formulation.limits.shape)
    return duals, scores[roles.leaders]


def _scores(lp: RestrictedLP, duals: DualPoint, without_reach: Floats | None, advertiser: int) -> Floats:
    layer_count = len(lp.roles.layers[advertiser])
    worth = sum(_worth_in_layer(lp, duals, advertiser, place) for place in range(layer_count))
    scores: Floats = worth - duals.advertiser_prices[advertiser]
    return scores if without_reach is None else scores + without_reach[advertiser]


def _charge_fees(lp: RestrictedLP, duals: DualPoint, scores: Floats, hurdles: Floats) -> DualPoint:
    """Lower the seeds' scores, in place, by what their followers would cost.

    The restricted LP sets no price on the links of a seed that is not active. A follower at 0 whose reduced cost is
    -c lets its links' prices rise by c in all, and the bound's constant stays as it is. Each link gets what brings its
    best seed down to that seed's hurdle, or its share of c if c is too little for that.
    """
    links = lp.roles.links
    formulation = lp.roles.formulation
    rest = formulation.rest
    costs = rest.sign * rest.cost * duals.objective_weight / lp.roles.unit
    spare = np.maximum(rest.coefficients.T @ duals.rest_prices - costs, 0)  # c, by variable

    surplus = np.where(formulation.limits.fixed_out, 0, np.maximum(scores - hurdles, 0)).ravel()
    needs_by_entry = surplus[links.weights.indices] / links.weights.data
    needs_by_link = np.maximum.reduceat(needs_by_entry, links.weights.indptr[:-1])
    needs_by_follower = np.bincount(links.followers, needs_by_link, len(spare))
    divisors = np.where(needs_by_follower > 0, needs_by_follower, 1)
    affordable_share = np.minimum(spare / divisors, 1)
    rises = needs_by_link * affordable_share[links.followers]

    scores -= (links.weights.T @ rises).reshape(scores.shape)
    rest_prices = duals.rest_prices.copy()
    rest_prices[links.rows] += rises / links.factors
    return duals._replace(rest_prices=rest_prices)


def _worth_in_layer(lp: RestrictedLP, duals: DualPoint, advertiser: int, place: int) -> Floats:
    """For every node, the sum of weight × slope × factor over its sets in one layer."""
    layer = lp.roles.layers[advertiser][place]
    projection = lp.projections[advertiser, place]
    row_count = len(projection.rows.weights)
    slopes = duals.slopes[layer.terms]
    rows_by_term = []
    factors_by_term = []
    for block, factors in zip(lp.blocks, duals.factors, strict=True):
        if block.advertiser == advertiser and block.layer == place:
            rows_by_term.append(block.projected_rows)
            factors_by_term.append(factors)

    if layer.is_whole:
        row_factors = np.ones(row_count)
        row_factors[rows_by_term[0]] = factors_by_term[0]
        needs_no_pass = slopes[0] == 0 or (row_factors == 1).all()
        reach = layer.sets.solo_reach if needs_no_pass else layer.sets.discounted_reach(projection, row_factors)
        worth: Floats = slopes[0] * reach
        return worth

    discounts = [slope * (1 - factors) for slope, factors in zip(slopes, factors_by_term, strict=True)]
    starts = np.cumsum([0, *map(len, rows_by_term)])
    by_term = csr_array((np.concatenate(discounts), np.concatenate(rows_by_term), starts), (len(slopes), row_count))
    return layer.sets.worth_by_root(projection, layer.groups, slopes, by_term.T.tocsr())
