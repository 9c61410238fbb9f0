"""Decide from a pilot whether RR sets are worth thinning, and how much for a sample of some size."""

import math
from dataclasses import dataclass

import numpy as np

from multiad_opt._base.types import Floats, Ints

from .arc_table import ArcTable
from .roulette import LEVEL_RATIO, Cutoff
from .rows import Rows, row_sums

# Thinning pays if the typical member lies in a set this large, and such sets are this common.
_LEAST_LARGE_SIZE = 200
_LEAST_LARGE_SHARE = 0.03
_LARGE = 0.5  # a set counts as large from this share of the typical member's load

_LEAST_SURVIVORS = 400  # large sets, in a sample of the usual size; then they grow with the root of the size
_SURVIVING_MEMBERS = 4e6  # more survive if they hold fewer than this
_SURVIVORS_PER_CLASS = 200
_MOST_SURVIVING_MEMBERS = 5e7  # for the sake of classes
_USUAL_SETS_PER_NODE = 8
_LEAST_FIRST_LEVEL = 32.0


@dataclass(frozen=True)
class LargeSets:
    """A pilot that has found them."""

    sizes: Ints
    loads: Floats
    shares: Floats
    """Of the pilot, for each of its distinct sets."""
    typical_size: int
    typical_load: float
    """Half of the pilot's load lies in sets with no less."""
    usual_size: int
    """Of a sample: a power of two, from which a larger one is reached by doubling."""

    @classmethod
    def found_in(cls, pilot: Rows, table: ArcTable) -> "LargeSets | None":
        if not len(pilot.weights) or not len(table.nodes):
            return None
        sizes = np.diff(pilot.starts)
        loads = row_sums(pilot.starts, pilot.members, 1 + table.nodes["hazard"] + table.nodes["certain"])
        shares = pilot.weights / pilot.weights.sum()
        by_load = np.argsort(loads)
        running_load = np.cumsum((loads * shares)[by_load])
        typical = by_load[np.searchsorted(running_load, running_load[-1] / 2)]
        usual_size = 1 << (_USUAL_SETS_PER_NODE * len(table.nodes)).bit_length()
        found = cls(sizes, loads, shares, int(sizes[typical]), float(loads[typical]), usual_size)
        return found if found.typical_size >= _LEAST_LARGE_SIZE and found.share >= _LEAST_LARGE_SHARE else None

    @property
    def share(self) -> float:
        """Of all drawn sets."""
        return float(self.shares[self.loads >= _LARGE * self.typical_load].sum())

    @property
    def mean_small_size(self) -> float:
        """With each set cut off at the lowest level."""
        return float(self.shares @ np.minimum(self.sizes, _LEAST_FIRST_LEVEL))

    @property
    def mean_size_to_meet(self) -> float:
        """For a search from both ends. By the birthday paradox, they meet at about the root of a large set's size."""
        return float(self.shares @ np.minimum(self.sizes, 2 * math.sqrt(self.typical_size)))

    def cutoff(self, size: int, drawn: int, classes: Ints) -> Cutoff | None:
        """For the sets of a sample of this size, of which so many are drawn. None if all large ones are needed."""
        class_count = int(classes.max(initial=0)) + 1
        for_classes = min(_SURVIVORS_PER_CLASS * class_count, _MOST_SURVIVING_MEMBERS / self.typical_size)
        survivors = max(_LEAST_SURVIVORS, _SURVIVING_MEMBERS / self.typical_size, for_classes)
        survivors *= math.sqrt(max(size / self.usual_size, 1))
        heaviest = drawn * self.share / survivors
        if heaviest < 2:
            return None
        level_count = int(math.log2(heaviest))
        # The walks up to the first level then cost about as much as the survivors.
        first_level = max(self.typical_load / 2 ** (level_count + 1), _LEAST_FIRST_LEVEL)
        return Cutoff(first_level, level_count, classes, is_stop=np.zeros(0, bool))

    def mean_size(self, cutoff: Cutoff) -> float:
        """The members that are kept for each walk."""
        return float(self.shares @ (self.sizes / self._weights(cutoff)))

    def mean_work(self, cutoff: Cutoff) -> float:
        """The members that are met for each walk, about."""
        levels = cutoff.first_level * LEVEL_RATIO ** np.arange(cutoff.level_count)
        ends = np.append(levels, np.inf)
        starts = np.append(0, levels)
        stretches = (np.minimum(self.loads[:, np.newaxis], ends) - starts).clip(0)
        walked = stretches @ 0.5 ** np.arange(len(ends))
        return float(self.shares @ (walked * self.sizes / self.loads))

    def _weights(self, cutoff: Cutoff) -> Floats:
        levels_passed = np.ceil(np.log(self.loads / cutoff.first_level) / math.log(LEVEL_RATIO))
        weights: Floats = 2 ** levels_passed.clip(0, cutoff.level_count)
        return weights
