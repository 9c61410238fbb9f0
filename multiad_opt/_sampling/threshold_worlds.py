"""Worlds of the general threshold model, which call the user's function and so run in Python."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache

import numpy as np

from multiad_opt._base.checks import shown
from multiad_opt._base.errors import InputError
from multiad_opt._base.types import Floats, Ints, Mask
from multiad_opt._graph.thresholds import GeneralThreshold
from multiad_opt._problem.spread import Spread

from .worlds import Added, Worlds, runs

_CACHED_CALLS = 1 << 18  # in each of two caches, which spare calls of the user's function
_NODES_PER_PIECE = 1000  # that its cascades may have reached, before a caller gets to look at the clock
_ROUNDING = 1e-9  # an influence may fall by this much and still count as monotone

Pressure = dict[int, frozenset[int]]
"""For each inactive node, its active in-neighbours."""


class ThresholdWorlds(Worlds):
    """`thresholds[w, v]` is v's threshold in world w. One world is monotone, but not submodular."""

    def __init__(self, spread: Spread, count: int, source: np.random.SeedSequence) -> None:
        generator = np.random.default_rng(source)
        shape = count, len(spread.values)
        self.thresholds = 1 - generator.random(shape)  # in (0, 1]: influence 0 never fires, 1 always does
        self.clicked = generator.random(shape) < spread.clicks
        super().__init__(spread, np.full(count, 1 / count))
        starts, _, targets = spread.topology.outgoing
        self._followers = [part.tolist() for part in np.split(targets, starts[1:-1])]
        self._start_caches()

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_influence": None, "_joined": None}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self._start_caches()

    def _start_caches(self) -> None:
        self._influence = lru_cache(_CACHED_CALLS)(self._call_influence)
        self._joined = lru_cache(_CACHED_CALLS)(self._join)

    @property
    def nbytes(self) -> int:
        return self.thresholds.nbytes + self.clicked.nbytes

    def added(self, seeds: Sequence[int], extras: Ints, values: Floats | None = None) -> Iterator[Added]:
        value_of = (self.spread.values if values is None else values).tolist().__getitem__
        for world in runs(len(self.chances), 1):
            active, pressure = self._cascade(world.start, seeds, set(), {})
            base = np.array([sum(map(value_of, active))], float)
            added: list[float] = []
            work = 0
            for end, extra in enumerate(extras.tolist(), 1):
                reached, _ = self._cascade(world.start, [extra], active, pressure)
                added.append(sum(map(value_of, reached)))
                work += len(reached)
                if work > _NODES_PER_PIECE:
                    yield Added(world, slice(end - len(added), end), base, np.array([added], float))
                    added = []
                    work = 0
            yield Added(world, slice(len(extras) - len(added), None), base, np.array([added], float))

    def reached(self, seeds: Sequence[int]) -> Iterator[tuple[slice, Mask]]:
        for world in runs(len(self.chances), 1):
            is_reached = np.zeros(self.clicked[world].shape, bool)
            is_reached[0, list(self._cascade(world.start, seeds, set(), {})[0])] = True
            yield world, is_reached

    def _cascade(
        self, world: int, seeds: Iterable[int], before: set[int], pressure_before: Pressure
    ) -> tuple[set[int], Pressure]:
        """What `seeds` add to a cascade that came to rest with the nodes `before` active. That one is not changed."""
        queue = [seed for seed in seeds if seed not in before and self.clicked[world, seed]]
        active = set(queue)
        thresholds = self.thresholds[world]
        pressure: Pressure = {}
        for node in queue:  # it grows as it is read
            for follower in self._followers[node]:
                if follower in active or follower in before:
                    continue
                earlier = pressure.get(follower) or pressure_before.get(follower, frozenset())
                pressure[follower], influence = self._joined(follower, earlier, node)
                if influence >= thresholds[follower]:
                    active.add(follower)
                    queue.append(follower)
        return active, pressure

    def _join(self, node: int, earlier: frozenset[int], newcomer: int) -> tuple[frozenset[int], float]:
        """A node's active in-neighbours once `newcomer` is among them, and their influence on it."""
        together = earlier | {newcomer}
        influence = self._influence(node, together)
        if influence < self._influence(node, earlier) - _ROUNDING:
            labels = self.spread.diffusion.network.nodes
            raise InputError(
                f"The influence on node {shown(labels[node])} falls when {shown(labels[newcomer])} "
                "becomes active; it must never fall as the active set grows."
            )
        return together, influence

    def _call_influence(self, node: int, active: frozenset[int]) -> float:
        model = self.spread.diffusion
        assert isinstance(model, GeneralThreshold)
        labels = model.network.nodes
        return model.influence(labels[node], frozenset(labels[other] for other in active))
