"""Prices on the full limits, which bound what a move can gain.

Give each full limit a price, such that every seed's loss covers the prices of its limits. A feasible move frees as
much of a full limit as it takes beyond the room that was left. So its drops cost at least the prices of its additions,
less the worth of that room. By submodularity the move then gains at most that worth plus the sum of its additions'
*profits*: gain less price.
"""

import numpy as np

from multiad_opt.backend import Floats, Ints

from .state import Row, State

_ALL_NODES = slice(None)


class Prices:
    """For the plan as it is now. They are set greedily, the limit with the most seeds first."""

    def __init__(self, state: State, size: int, most_drops: int) -> None:
        """They hold for the moves that add `size` seeds, and drop at most so many."""
        limits = state.limits
        advertiser_count, node_count = limits.shape
        self._state = state
        # Under the built-in limits, one addition forces out at most one seed of each advertiser.
        self._most_own_drops = most_drops if limits.custom_rows is not None else min(size, most_drops)
        self._most_gains: dict[int, Floats] = {}
        self._may_drop_several = size > 1 or limits.custom_rows is not None  # of one advertiser's seeds
        self.of_seed = dict.fromkeys(state.losses, 0.0)
        """The prices of each seed's limits, in all. This never exceeds its loss."""
        self.worth_of_room = 0.0
        """Of the room left in priced limits, which a move can use for free."""
        self._of_rows = {
            "total": np.zeros(1),
            "advertiser": np.zeros(advertiser_count),
            "node": np.zeros(node_count),
            "custom": np.zeros(len(limits.capacities)),
        }
        for row in sorted(state.members, key=lambda row: -len(state.members[row])):
            self._price_if_full(row)
        self._of_custom_rows_by_pair = None
        if limits.custom_rows is not None:
            self._of_custom_rows_by_pair = (limits.custom_rows.T @ self._of_rows["custom"]).reshape(limits.shape)
        self._empty_plan = state.task.packer()

    def _price_if_full(self, row: Row) -> None:
        """Give it the highest price that the losses of all its seeds still cover."""
        state = self._state
        members = state.members[row]
        room = state.room(row)
        if room >= min(members.values()):
            return
        if self._may_drop_several and not all(state.campaigns[advertiser].submodular for advertiser, _ in members):
            return  # seeds that only work together cost less to drop than the sum of their losses
        covered = min((state.losses[pair] - self.of_seed[pair]) / members[pair] for pair in members)
        price = max(0.0, covered)
        kind, number = row
        self._of_rows[kind][number] = price
        self.worth_of_room += price * max(room, 0)
        for pair, coefficient in members.items():
            self.of_seed[pair] += price * coefficient

    def of_nodes(self, advertiser: int, nodes: Ints | slice) -> Floats:
        """The price of adding each of these nodes for this advertiser."""
        of_rows = self._of_rows
        prices: Floats = of_rows["node"][nodes] + of_rows["total"] + of_rows["advertiser"][advertiser]
        if self._of_custom_rows_by_pair is not None:
            prices = prices + self._of_custom_rows_by_pair[advertiser, nodes]
        return prices

    def profit_ceilings(self, advertiser: int) -> Floats:
        """A first bound on every node's profit; minus infinity where the node cannot be added.

        With a submodular revenue no node gains more than it does after the drops. Otherwise only the ceiling holds.
        """
        campaign = self._state.campaigns[advertiser]
        can_be_added = self._empty_plan.fits(advertiser, _ALL_NODES)
        can_be_added[campaign.seeds] = False
        if campaign.submodular and advertiser not in self._most_gains:
            self._most_gains[advertiser] = campaign.ceilings_after_drops(self._most_own_drops)
        most_gains = self._most_gains.get(advertiser, campaign.ceiling)
        return np.where(can_be_added & (most_gains > 0), most_gains - self.of_nodes(advertiser, _ALL_NODES), -np.inf)
