"""Worlds in which an advertiser's reach is its own function of the set of users reached."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from multiad_opt._base.types import Floats, Ints, Mask
from multiad_opt._problem.spread import Spread

from .worlds import Added, Worlds

_CACHED_CALLS = 1 << 18


class ValuedWorlds(Worlds):
    """The same worlds serve advertisers with any `set_value`, so a sample holds them plain."""

    def __init__(self, plain: Worlds, spread: Spread) -> None:
        super().__init__(spread, plain.chances)
        self._plain = plain
        self.is_submodular = plain.is_submodular
        self._value_of = lru_cache(_CACHED_CALLS)(self._call)

    @property
    def nbytes(self) -> int:
        return self._plain.nbytes

    def added(self, seeds: Sequence[int], extras: Ints, values: Floats | None = None) -> Iterator[Added]:
        if values is not None:  # reach within a group counts users
            yield from self._plain.added(seeds, extras, values)
            return
        if not len(extras):
            for run, is_reached in self.reached(seeds):
                yield Added(run, slice(None), self.reach_of(is_reached), np.zeros((len(is_reached), 0)))
        for place, extra in enumerate(extras.tolist()):
            for run, is_reached in self.reached([*seeds, extra]):
                base = self.reach_by_world(seeds)[run]
                yield Added(run, slice(place, place + 1), base, (self.reach_of(is_reached) - base)[:, np.newaxis])

    def reached(self, seeds: Sequence[int]) -> Iterator[tuple[slice, Mask]]:
        return self._plain.reached(seeds)

    def reach_of(self, is_reached: Mask) -> Floats:
        return np.array([self._value_of(users.tobytes()) for users in np.packbits(is_reached, axis=1)])

    def _call(self, packed: bytes) -> float:
        assert self.spread.set_value is not None
        labels = self.spread.diffusion.network.nodes
        users = np.flatnonzero(np.unpackbits(np.frombuffer(packed, np.uint8)))
        return self.spread.set_value(frozenset(labels[user] for user in users.tolist()))


def as_valued_by(spread: Spread, worlds: Worlds) -> Worlds:
    return worlds if spread.set_value is None else ValuedWorlds(worlds, spread)
