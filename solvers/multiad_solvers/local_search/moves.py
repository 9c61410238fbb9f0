"""Which seeds are worth trying to add. Every move that is left out is proved to gain too little.

Give each full limit a price, such that every seed's loss covers the prices of its limits. A feasible move
frees as much of a full limit as it takes, so its drops cost at least the prices of its additions. By
submodularity the move then gains at most the sum of its additions' profits: gain less price.
"""

from collections.abc import Iterator
from itertools import combinations
from math import comb

import numpy as np

from multiad_opt.backend import Floats, Ints

from .state import Pair, State

_MOST_SUBSETS = 3000


def promising_moves(state: State, size: int, most_drops: int, thorough: bool = True) -> Iterator[tuple[Pair, ...]]:
    """The sets of exactly `size` pairs that could improve the plan as it is now, the likeliest first.

    Unless `thorough`, those are left out that pay only by taking over from a dropped seed. They are dear to find.
    """
    headroom = [campaign.ceiling - revenue for campaign, revenue in zip(state.campaigns, state.revenues, strict=True)]
    threshold = state.threshold
    if sum(headroom) <= threshold:
        return
    prices = _Prices(state)
    needed = threshold - prices.unused_room
    best_profit = max(float(prices.solo_profits(each).max(initial=-np.inf)) for each in range(len(headroom)))
    if best_profit == -np.inf:
        return
    useless = needed - (size - 1) * best_profit
    found: list[tuple[float, float, int, int]] = []
    for advertiser in range(len(headroom)):
        if size > 1 or headroom[advertiser] > threshold:
            nodes = np.flatnonzero(prices.solo_profits(advertiser) > useless)
            gains, profits = _profits(state, prices, advertiser, nodes, size, most_drops * thorough, useless)
            keep = (profits > useless) & ((gains > threshold) | (size > 1))
            found += zip(
                profits[keep].tolist(),
                gains[keep].tolist(),
                [advertiser] * keep.sum(),
                nodes[keep].tolist(),
                strict=True,
            )
    found.sort(key=lambda entry: -entry[0])

    def extend(chosen: tuple[Pair, ...], first: int, profit: float, gain: float) -> Iterator[tuple[Pair, ...]]:
        if len(chosen) == size:
            if gain > threshold:
                yield chosen
            return
        state.check_time()
        for place in range(first, len(found)):
            own_profit, own_gain, advertiser, node = found[place]
            if profit + (size - len(chosen)) * own_profit <= needed:
                return
            yield from extend((*chosen, (advertiser, node)), place + 1, profit + own_profit, gain + own_gain)

    yield from extend((), 0, 0.0, 0.0)


class _Prices:
    def __init__(self, state: State) -> None:
        self._state, limits = state, state.limits
        self.of_seed = dict.fromkeys(state.losses, 0.0)
        self.unused_room = 0.0
        """The worth of the room left in priced limits, which a move can use for free."""
        sizes = {"total": 1, "advertiser": limits.shape[0], "node": limits.shape[1], "custom": len(limits.capacities)}
        self._by_kind = {kind: np.zeros(size) for kind, size in sizes.items()}
        for row in sorted(state.members, key=lambda row: -len(state.members[row])):
            members, room = state.members[row], state.room(row)
            if room < min(members.values()):
                price = max(0.0, min((state.losses[pair] - self.of_seed[pair]) / members[pair] for pair in members))
                self._by_kind[row[0]][row[1]] = price
                self.unused_room += price * max(room, 0)
                for pair, coefficient in members.items():
                    self.of_seed[pair] += price * coefficient
        self._custom = None if limits.rows is None else (limits.rows.T @ self._by_kind["custom"]).reshape(limits.shape)
        self._empty = state.task.packer()

    def of_nodes(self, advertiser: int, nodes: Ints | slice) -> Floats:
        prices: Floats = self._by_kind["node"][nodes] + self._by_kind["total"] + self._by_kind["advertiser"][advertiser]
        return prices if self._custom is None else prices + self._custom[advertiser, nodes]

    def solo_profits(self, advertiser: int) -> Floats:
        """A first bound on every node's profit; minus infinity where the node cannot be added."""
        campaign = self._state.campaigns[advertiser]
        possible = self._empty.fits(advertiser, slice(None))
        if campaign.submodular:
            possible &= campaign.solo_gains > 0
        possible[campaign.seeds] = False
        ceiling = campaign.solo_gains if campaign.submodular else campaign.ceiling
        return np.where(possible, ceiling - self.of_nodes(advertiser, slice(None)), -np.inf)


def _profits(
    state: State, prices: _Prices, advertiser: int, nodes: Ints, size: int, most_drops: int, useless: float
) -> tuple[Floats, Floats]:
    """Each node's gain now, and a bound on its profit whichever of its advertiser's seeds are dropped.

    Dropping seeds can raise its gain, but what they cost above their prices is shared among the additions.
    """
    campaign, cost = state.campaigns[advertiser], prices.of_nodes(advertiser, nodes)
    gains, ceilings = campaign.gains(nodes), prices.solo_profits(advertiser)[nodes]
    droppable = [node for node in campaign.seeds if (advertiser, node) in state.losses]
    # Under the built-in limits, one addition forces out at most one seed of each advertiser.
    in_rows = (
        state.in_custom_rows[advertiser, nodes] if size == 1 else np.full(len(nodes), state.limits.rows is not None)
    )
    counts = range(1, (most_drops if in_rows.any() else min(size, most_drops)) + 1)
    if sum(comb(len(droppable), count) for count in counts) > _MOST_SUBSETS:
        return gains, ceilings
    profits = gains - cost
    for dropped in (subset for count in counts for subset in combinations(droppable, count)):
        state.check_time()
        paid = sum(prices.of_seed[advertiser, node] for node in dropped)
        least_loss = sum(state.losses[advertiser, node] for node in dropped) * (
            campaign.submodular or len(dropped) == 1
        )
        open_ = np.flatnonzero(ceilings - (least_loss - paid) / size > np.maximum(profits, useless))
        open_ = open_[in_rows[open_]] if len(dropped) > size else open_
        if len(open_):
            for node in dropped:
                campaign.remove(node)
            excess = max(state.revenues[advertiser] - campaign.revenue() - paid, 0) / size
            profits[open_] = np.maximum(profits[open_], campaign.gains(nodes[open_]) - excess - cost[open_])
            for node in dropped:
                campaign.add(node)
    return gains, profits
