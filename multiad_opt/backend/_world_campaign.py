"""One advertiser's revenue on worlds, as its seeds change."""

from functools import cached_property

import numpy as np

from multiad_opt._base.clock import Deadline
from multiad_opt._base.errors import OutOfTime
from multiad_opt._base.types import Floats, Ints
from multiad_opt._problem.payment import Payment
from multiad_opt._sampling.live_worlds import LiveWorlds
from multiad_opt._sampling.worlds import Worlds

from ._campaign import Campaign


class WorldCampaign(Campaign):
    def __init__(
        self, payment: Payment, most_reach: float, worlds: Worlds, per_campaign: bool, deadline: Deadline
    ) -> None:
        """Past the deadline, gains raise OutOfTime."""
        super().__init__(payment, most_reach)
        self._worlds = worlds
        self._per_campaign = per_campaign
        self._deadline = deadline
        self._everyone = np.arange(len(worlds.spread.values))
        self._last_pass: tuple[set[int], Floats] | None = None
        """Some seeds, and every node's gain beside them."""
        self.submodular = worlds.is_submodular

    def revenue(self) -> float:
        reaches = self._worlds.reach_by_world(self.seeds)
        if self._per_campaign:
            return float(self._worlds.chances @ self._payment(reaches))
        return float(self._payment(self._worlds.chances @ reaches))

    def gains(self, nodes: Ints) -> Floats:
        nodes = np.asarray(nodes, np.int64)
        if self._last_pass is not None and self._last_pass[0] == self._seeds.keys():
            return self._last_pass[1][nodes]
        return self._gains(self.seeds, nodes)

    def gain_ceilings(self) -> Floats:
        """Where cascades are large, thousands of nodes reach much alone but add little. It then takes a pass."""
        worlds = self._worlds
        if isinstance(worlds, LiveWorlds) and not (self._seeds and worlds.has_giants):
            return self._payment.gain(0.0, worlds.solo_reach)  # by Jensen's inequality, under either billing
        if not self._seeds or worlds.spread.runs_in_python:
            return self.solo_gains
        self._last_pass = set(self._seeds), self.gains(self._everyone)
        return self._last_pass[1]

    def ceilings_after_drops(self, drops: int) -> Floats:
        if not isinstance(self._worlds, LiveWorlds):
            return self.solo_gains
        worlds = self._worlds
        most_added = worlds.added_reach(self.seeds, drops=drops) if worlds.has_giants else worlds.solo_reach
        return self._payment.gain(0.0, most_added)

    def losses(self) -> Floats:
        """In live-edge worlds a seed's loss is its reach among the users whom no other seed reaches."""
        worlds = self._worlds
        if not isinstance(worlds, LiveWorlds) or not self._seeds:
            return super().losses()
        pieces = list(worlds.added(self.seeds, np.array(self.seeds), drops=1))
        reaches = np.concatenate([piece.base for piece in pieces])[:, np.newaxis]
        lost = np.concatenate([piece.added for piece in pieces])
        if not self._per_campaign:
            return self._payment.gain(worlds.chances @ (reaches - lost), worlds.chances @ lost)
        losses: Floats = worlds.chances @ self._payment.gain(reaches - lost, lost)
        return losses

    @cached_property
    def solo_gains(self) -> Floats:
        return self._gains([], self._everyone)

    def _gains(self, seeds: list[int], nodes: Ints) -> Floats:
        sums = np.zeros(len(nodes))
        for worlds, extras, base, added in self._worlds.added(seeds, nodes) if len(nodes) else ():
            if not self._deadline.left():
                raise OutOfTime("The time ran out before the gains of these nodes were known.")
            by_world = self._payment.gain(base[:, np.newaxis], added) if self._per_campaign else added
            sums[extras] += np.einsum("w,wv->v", self._worlds.chances[worlds], by_world)
        return sums if self._per_campaign else self._payment.gain(self._worlds.reach(seeds), sums)
