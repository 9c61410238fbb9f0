"""How the RR sets of a sample are drawn, apart from their number."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from multiad_opt._base.types import Floats, Ints
from multiad_opt._problem.spread import Spread

from .sampler import Sampler
from .samplers import Samplers

_FEWEST_EVEN_SHARES = 4
"""Boosts count at least this many groups, so a group with a quarter of the roots is never boosted."""


@dataclass(frozen=True, eq=False)
class Design:
    groups: Mapping[str, list[Ints]] = field(default_factory=dict)
    """By digest, the distinct groups of nodes in which reach is counted."""
    thin: bool = True

    def sampler(self, samplers: Samplers, spread: Spread) -> Sampler:
        sampler = samplers[spread]
        if spread.digest in self.groups:
            sampler = sampler.weighted(self.boosts(spread))
        if self.thin and sampler.large_sets is not None:
            sampler = sampler.thinned(self._classes(spread))
        return sampler

    def boosts(self, spread: Spread) -> Floats:
        """A factor on each node's share of the roots, so that no group has much less than an even share.

        They are powers of 2, so that the sets' weights still add up exactly. Roots are drawn in proportion to the
        nodes' values. A node in several groups takes the largest boost.
        """
        if spread.digest not in self._boosts:
            groups = self.groups.get(spread.digest, [])
            boosts = np.ones(len(spread.values))
            total_value = spread.values.sum() or 1
            share_count = max(len(groups), _FEWEST_EVEN_SHARES)
            for group in groups:
                even_shares_held = spread.values[group].sum() / total_value * share_count
                if even_shares_held:
                    doublings = np.ceil(-np.log2(even_shares_held))
                    boosts[group] = np.maximum(boosts[group], 2**doublings)
            self._boosts[spread.digest] = boosts
        return self._boosts[spread.digest]

    @cached_property
    def _boosts(self) -> dict[str, Floats]:
        return {}

    def _classes(self, spread: Spread) -> Ints:
        """Each node's smallest group, which thinning would hurt most. Those in none share a class."""
        classes = np.zeros(len(spread.values), np.int32)
        largest_first = sorted(self.groups.get(spread.digest, []), key=len, reverse=True)
        for number, group in enumerate(largest_first, 1):
            classes[group] = number
        _, numbered = np.unique(classes, return_inverse=True)
        return numbered.astype(np.int32)
