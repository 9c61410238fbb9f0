"""How one advertiser's ad spreads, and what its reach adds up."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from multiad_opt._base.checks import shown
from multiad_opt._base.errors import InputError, ScenarioError
from multiad_opt._base.types import Floats, Ints
from multiad_opt._graph.diffusion import Diffusion, LiveEdgeModel, fingerprint, in_node_order
from multiad_opt._graph.network import Network, topology_of
from multiad_opt._graph.own_models import CustomDiffusion, FixedSets
from multiad_opt._graph.thresholds import GeneralThreshold, ShareThreshold
from multiad_opt._graph.topology import Topology, digest

from .set_value import SetValue


@dataclass(frozen=True, eq=False)
class Spread:
    """All that decides an advertiser's reach. Advertisers with one digest share their RR sets."""

    diffusion: Diffusion
    values: Floats
    clicks: Floats
    set_value: SetValue | None = None
    """It takes the place of the sum of `values`. Worlds do not depend on it, so the digest leaves it out."""

    @property
    def has_rr_sets(self) -> bool:
        """Whether its mean reach is a weighted coverage."""
        return self.set_value is None and not isinstance(self.diffusion, GeneralThreshold)

    @property
    def runs_in_python(self) -> bool:
        """Whether each cascade calls a function of the user's."""
        return self.set_value is not None or not (self.has_rr_sets or isinstance(self.diffusion, ShareThreshold))

    @property
    def topology(self) -> Topology:
        return topology_of(self.diffusion.network)

    @cached_property
    def most_reach(self) -> float:
        if self.set_value is not None:
            return self.set_value.for_everyone
        return float(self.diffusion.weights.sum() if isinstance(self.diffusion, FixedSets) else self.values.sum())

    @property
    def reach_ceiling(self) -> float:
        """No reach on any sample comes near this. The weights of a sample's sets add up to about `most_reach`."""
        return 2 * self.most_reach

    @cached_property
    def one_exposure(self) -> float:
        """The most reach that one node, or one fixed set, adds."""
        if self.set_value is not None:
            return self.set_value.for_the_best_user
        return float((self.diffusion.weights if isinstance(self.diffusion, FixedSets) else self.values).max(initial=0))

    def within(self, group: Ints) -> "Spread":
        """With reach counted among these nodes only."""
        values = np.zeros(len(self.values))
        values[group] = self.values[group]
        return replace(self, values=values, set_value=None)

    @cached_property
    def digest(self) -> str:
        parts = [array if (array != 1).any() else "" for array in (self.values, self.clicks)]
        return digest(fingerprint(self.diffusion), *parts)

    def under(self, diffusion: Diffusion, owner: str) -> "Spread":
        """The same node values and clicks, under another diffusion. `owner` names that one in messages."""
        if not isinstance(diffusion, LiveEdgeModel | GeneralThreshold | FixedSets | CustomDiffusion):
            raise ScenarioError(f"{owner} must be a diffusion, such as IndependentCascade, not {diffusion!r:.80}.")
        if isinstance(diffusion, FixedSets) and ((self.values != 1).any() or (self.clicks != 1).any()):
            raise ScenarioError(f"{owner} is a FixedSets, which cannot take the advertiser's node values or clicks.")
        if self.set_value is not None and isinstance(diffusion, FixedSets | CustomDiffusion):
            raise ScenarioError(f"{owner} gives mean reach only, and the advertiser's set_value needs whole cascades.")
        ours, theirs = self.diffusion.network, diffusion.network
        if ours is not theirs and ours.nodes != theirs.nodes:
            for node in set(ours.nodes).symmetric_difference(theirs.nodes):
                raise ScenarioError(f"{owner} is on other nodes: {shown(node)} is in only one of the two networks.")
            diffusion = in_node_order(diffusion, ours.nodes, np.array([ours.position(node) for node in theirs.nodes]))
        return replace(self, diffusion=diffusion)

    def in_order_of(self, network: Network, owner: str) -> "Spread":
        own = self.diffusion.network
        if own is network or own.nodes == network.nodes:
            return self
        for node in set(own.nodes).symmetric_difference(network.nodes):
            raise InputError(
                f"All advertisers need the same nodes, but node {shown(node)} is in only one of "
                f"the networks of {owner!r} and the first advertiser."
            )
        new_position = np.array([network.position(node) for node in own.nodes])
        old_position = np.argsort(new_position)
        diffusion = in_node_order(self.diffusion, network.nodes, new_position)
        return Spread(diffusion, self.values[old_position], self.clicks[old_position], self.set_value)
