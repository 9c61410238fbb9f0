"""Which seeds are worth trying to add. Every move that is left out is proved to gain too little: see `prices`."""

from collections.abc import Iterator
from itertools import chain, combinations
from math import comb

import numpy as np

from multiad_opt.backend import Floats, Ints, Mask

from .prices import Prices
from .state import Pair, State

_MOST_SUBSETS = 3000  # of one advertiser's seeds to try dropping; with more, the first bound on profits must do

_Candidate = tuple[float, float, int, int]
"""(bound on profit, gain, advertiser, node). A plain tuple, as there may be one for every pair."""


def promising_moves(state: State, size: int, most_drops: int, thorough: bool = True) -> Iterator[tuple[Pair, ...]]:
    """The sets of exactly `size` pairs that could improve the plan as it is now, the likeliest first.

    Unless `thorough`, those are left out that pay only by taking over from a dropped seed. They are dear to find.
    """
    headroom = [campaign.ceiling - revenue for campaign, revenue in zip(state.campaigns, state.revenues, strict=True)]
    if sum(headroom) <= state.threshold:
        return
    prices = Prices(state, size, most_drops)
    best_profit = max(float(prices.profit_ceilings(each).max(initial=-np.inf)) for each in range(len(headroom)))
    if best_profit == -np.inf:  # no node can be added
        return

    # A move's profits must add up to more than this, and its other additions bring at most `best_profit` each.
    needed_profit = state.threshold - prices.worth_of_room
    cutoff = needed_profit - (size - 1) * best_profit
    screen = _Screen(state, prices, size, most_drops if thorough else 0, cutoff)
    candidates: list[_Candidate] = []
    for advertiser, most_gain in enumerate(headroom):
        if size > 1 or most_gain > state.threshold:
            candidates += screen.candidates(advertiser)
    candidates.sort(key=lambda candidate: -candidate[0])
    yield from _Additions(state, candidates, size, needed_profit).extending((), 0, 0.0, 0.0)


class _Additions:
    """The sets whose profits and gains both add up to enough. The candidates come in order of falling profit."""

    def __init__(self, state: State, candidates: list[_Candidate], size: int, needed_profit: float) -> None:
        self._state = state
        self._candidates = candidates
        self._size = size
        self._needed_profit = needed_profit
        self._threshold = state.threshold  # as it was for the profits: the caller makes moves meanwhile

    def extending(self, chosen: tuple[Pair, ...], first: int, profit: float, gain: float) -> Iterator[tuple[Pair, ...]]:
        if len(chosen) == self._size:
            if gain > self._threshold:  # drops only lose, so the additions alone must gain enough
                yield chosen
            return
        self._state.check_time_and_work()
        missing = self._size - len(chosen)
        for place in range(first, len(self._candidates)):
            own_profit, own_gain, advertiser, node = self._candidates[place]
            if profit + missing * own_profit <= self._needed_profit:  # no later candidate has more profit
                return
            yield from self.extending((*chosen, (advertiser, node)), place + 1, profit + own_profit, gain + own_gain)


class _Screen:
    """Finds the pairs whose profit, in a move that adds `size` of them, could be above `cutoff`."""

    def __init__(self, state: State, prices: Prices, size: int, most_drops: int, cutoff: float) -> None:
        self._state = state
        self._prices = prices
        self._size = size
        self._most_drops = most_drops
        self._cutoff = cutoff

    def candidates(self, advertiser: int) -> Iterator[_Candidate]:
        ceilings = self._prices.profit_ceilings(advertiser)
        nodes = np.flatnonzero(ceilings > self._cutoff)
        gains = self._state.campaigns[advertiser].gains(nodes)
        profits = self._profits(advertiser, nodes, gains, ceilings[nodes])
        keep = profits > self._cutoff
        if self._size == 1:
            keep &= gains > self._state.threshold
        kept_nodes = nodes[keep].tolist()
        advertisers = [advertiser] * len(kept_nodes)
        return zip(profits[keep].tolist(), gains[keep].tolist(), advertisers, kept_nodes, strict=True)

    def _profits(self, advertiser: int, nodes: Ints, gains: Floats, ceilings: Floats) -> Floats:
        """A bound on each node's profit, whichever of its advertiser's seeds are dropped.

        Dropping seeds can raise its gain, but what they cost above their prices is shared among the additions.
        """
        state = self._state
        size = self._size
        campaign = state.campaigns[advertiser]
        droppable = [node for node in campaign.seeds if (advertiser, node) in state.losses]

        # Under the built-in limits, one addition forces out at most one seed of each advertiser.
        may_force_more = self._meets_custom_rows(advertiser, nodes)
        most_drops = self._most_drops if may_force_more.any() else min(size, self._most_drops)
        drop_counts = range(1, most_drops + 1)
        if sum(comb(len(droppable), count) for count in drop_counts) > _MOST_SUBSETS:
            return ceilings

        node_prices = self._prices.of_nodes(advertiser, nodes)
        profits = gains - node_prices
        for dropped in chain.from_iterable(combinations(droppable, count) for count in drop_counts):
            state.check_time_and_work()
            price = sum(self._prices.of_seed[advertiser, node] for node in dropped)
            least_loss = 0.0
            if campaign.submodular or len(dropped) == 1:  # then they cost at least their single losses
                least_loss = sum(state.losses[advertiser, node] for node in dropped)

            # Gains are dear to compute, so only where these drops could raise the bound to some purpose.
            most_profits = ceilings - (least_loss - price) / size
            may_rise = np.flatnonzero(most_profits > np.maximum(profits, self._cutoff))
            if len(dropped) > size:
                may_rise = may_rise[may_force_more[may_rise]]
            if not len(may_rise):
                continue

            for node in dropped:
                campaign.remove(node)
            loss = state.revenues[advertiser] - campaign.revenue()
            surcharge = max(loss - price, 0) / size
            profits_after = campaign.gains(nodes[may_rise]) - surcharge - node_prices[may_rise]
            profits[may_rise] = np.maximum(profits[may_rise], profits_after)
            for node in dropped:
                campaign.add(node)
        return profits

    def _meets_custom_rows(self, advertiser: int, nodes: Ints) -> Mask:
        """Whether a move with each node could exceed a custom row. In a larger move, its other additions could."""
        if self._size == 1:
            in_custom_rows: Mask = self._state.in_custom_rows[advertiser, nodes]
            return in_custom_rows
        return np.full(len(nodes), self._state.limits.custom_rows is not None)
