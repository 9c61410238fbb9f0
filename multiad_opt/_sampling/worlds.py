"""Forward worlds: each fixes all of a cascade's randomness, so that plans compare on common numbers."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from multiad_opt._base.types import Floats, Ints, Mask
from multiad_opt._problem.spread import Spread

NO_NODES = np.zeros(0, np.int64)

_PLANS_RECALLED = 64
_CELLS_PER_RUN = 2_000_000  # a cell is a node or an arc in one world
_LONGEST_RUN = 8  # times that


class Added(NamedTuple):
    """For some of the worlds, and some of the extra nodes that were asked about."""

    worlds: slice
    extras: slice
    base: Floats
    """By world, the reach of the seeds."""
    added: Floats
    """(worlds × extras): what each would add to the seeds, on its own."""


class Worlds:
    """Worlds that occur with the given `chances`. Long work comes in short pieces, so that a caller can stop."""

    is_submodular = False
    """Whether reach is so in each world."""

    def __init__(self, spread: Spread, chances: Floats) -> None:
        self.spread = spread
        self.chances = chances
        self._recalled: dict[frozenset[int], Floats] = {}

    @property
    def nbytes(self) -> int:
        raise NotImplementedError

    def added(self, seeds: Sequence[int], extras: Ints, values: Floats | None = None) -> Iterator[Added]:
        """`values` take the place of the nodes' own. There is a piece for each world even without extras."""
        raise NotImplementedError

    def reached(self, seeds: Sequence[int]) -> Iterator[tuple[slice, Mask]]:
        """Some of the worlds, and (those × nodes): whom the seeds reach."""
        raise NotImplementedError

    def reach_by_world(self, seeds: Sequence[int], group: Ints | None = None) -> Floats:
        if group is not None:
            return self._reach_by_world(seeds, self.spread.within(group).values)
        key = frozenset(seeds)
        if key not in self._recalled:
            if len(self._recalled) >= _PLANS_RECALLED:
                self._recalled.clear()
            self._recalled[key] = self._reach_by_world(seeds, None)
        return self._recalled[key]

    def reach(self, seeds: Sequence[int]) -> float:
        return float(self.chances @ self.reach_by_world(seeds))

    def reach_of(self, is_reached: Mask) -> Floats:
        """For each row of (worlds × nodes)."""
        reaches: Floats = is_reached @ self.spread.values
        return reaches

    def activity(self, seeds: Sequence[int]) -> Floats:
        """Each node's chance of being reached."""
        activity = np.zeros(len(self.spread.values))
        for worlds, is_reached in self.reached(seeds):
            activity += self.chances[worlds] @ is_reached
        return activity

    def _reach_by_world(self, seeds: Sequence[int], values: Floats | None) -> Floats:
        return np.concatenate([piece.base for piece in self.added(seeds, NO_NODES, values)])

    def _runs(self, extra_count: float = math.inf) -> list[slice]:
        """Each is a short task for one thread. They are longer for a question about few nodes."""
        cells = _CELLS_PER_RUN * np.clip(len(self.spread.values) / (extra_count + 1), 1, _LONGEST_RUN)
        return runs(len(self.chances), int(cells / cells_per_world(self.spread)))


def cells_per_world(spread: Spread) -> int:
    return len(spread.values) + len(spread.topology.sources) + 1


def runs(count: int, length: int) -> list[slice]:
    """Cut `count` items into runs of this length, or of 1 if it is 0."""
    length = max(1, length)
    return [slice(first, min(first + length, count)) for first in range(0, count, length)]
