"""Worlds of the live-edge models. In each, the ad reaches whoever a path of live arcs leads to."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from multiad_opt._base import memory
from multiad_opt._base.parallel import thread_map
from multiad_opt._base.types import Floats, Ints, Mask
from multiad_opt._graph.diffusion import LinearThreshold, LiveEdgeModel, arc_values, most_steps
from multiad_opt._graph.network import topology_of
from multiad_opt._problem.spread import Spread

from .enumeration import every_world
from .rows import concatenate
from .rr_sets import RRSets
from .variates import WEYL_STEP
from .walk import Shard
from .world_search import WORD_BITS, Arcs, Question, Scratch, draw_bits, spread_in_worlds
from .world_sets import View, WorldSets, merged_by_root, sets_in_worlds
from .worlds import NO_NODES, Added, Worlds

_HUBS = 8  # if none of so many lies in a giant component, the world is taken to have none
_BYTES_PER_MEMBER = 40  # while sets are merged
_CHEAP_MEMBERS = 1e7  # so few need not be counted beforehand
_NOT_WANTED = np.zeros((0, 0), bool)


class Flags(NamedTuple):
    live: Mask
    """(worlds × arcs): whether the arc passes the ad on."""
    clicked: Mask
    """(worlds × nodes): whether the node would act on its ad."""


class LiveWorlds(Worlds):
    is_submodular = True

    def __init__(self, spread: Spread, chances: Floats, bits: Ints) -> None:
        """`Arcs` says what the bits are."""
        super().__init__(spread, chances)
        self._bits = bits

    @classmethod
    def draw(cls, spread: Spread, count: int, source: np.random.SeedSequence) -> "LiveWorlds":
        model = _live_edge_model(spread)
        _, arcs, targets = spread.topology.outgoing
        coins = np.arange(len(arcs) + len(spread.values))
        lows = np.zeros(len(coins))
        if isinstance(model, LinearThreshold):
            # A node's in-arcs lie end to end on [0, 1), each as long as its weight. One draw picks the live one.
            incoming = spread.topology.incoming
            coins[: len(arcs)] = incoming.starts[targets]
            lows[: len(arcs)] = _weight_before(model)[arcs]
        highs = lows + np.append(arc_values(model)[arcs], spread.clicks)

        bits = np.empty((count, -(-len(coins) // WORD_BITS)), np.uint64)
        worlds = cls(spread, np.full(count, 1 / count), bits)
        key = int(source.generate_state(1, np.uint64)[0])
        calls = []
        for run in worlds._runs():
            state = np.uint64((key + run.start * len(coins) * int(WEYL_STEP)) % 2**WORD_BITS)
            calls.append((coins, lows, highs, state, bits[run]))
        list(thread_map(draw_bits, calls))
        return worlds

    @classmethod
    def enumerate(cls, spread: Spread, owner: str) -> "LiveWorlds":
        """Every world, with its chance. Refuses at once if there are too many."""
        chances, live, clicked = every_world(_live_edge_model(spread), spread.clicks, owner)
        return cls.of_flags(spread, chances, Flags(live, clicked))

    @classmethod
    def of_flags(cls, spread: Spread, chances: Floats, flags: Flags) -> "LiveWorlds":
        in_order = np.hstack([flags.live[:, spread.topology.outgoing.arcs], flags.clicked])
        packed = np.packbits(in_order, axis=1, bitorder="little")
        whole_words = np.pad(packed, [(0, 0), (0, -packed.shape[1] % (WORD_BITS // 8))])
        return cls(spread, chances, np.ascontiguousarray(whole_words).view("<u8").astype(np.uint64))

    def flags(self) -> Flags:
        arcs = self.spread.topology.outgoing.arcs
        count = len(arcs) + len(self.spread.values)
        in_order = np.unpackbits(self._bits.astype("<u8").view(np.uint8), 1, count, "little").view(bool)
        return Flags(in_order[:, np.argsort(arcs)], in_order[:, len(arcs) :])

    @property
    def nbytes(self) -> int:
        return self._bits.nbytes + self.chances.nbytes

    def added(
        self,
        seeds: Sequence[int],
        extras: Ints,
        values: Floats | None = None,
        drops: int = 0,
        assumes_giant: bool = False,
    ) -> Iterator[Added]:
        """`Question` describes the last two."""
        values = np.array(self.spread.values if values is None else values)
        question = Question(np.array(seeds, np.int64), np.array(extras, np.int64), values, drops, assumes_giant)
        return thread_map(self._spread, [(run, question) for run in self._runs(len(extras))])

    def reached(self, seeds: Sequence[int]) -> Iterator[tuple[slice, Mask]]:
        question = Question(np.array(seeds, np.int64), NO_NODES, np.array(self.spread.values), 0, False)
        for run in self._runs():
            is_reached = np.zeros((run.stop - run.start, len(question.values)), bool)
            self._spread(run, question, is_reached)
            yield run, is_reached

    def added_reach(self, seeds: Sequence[int], values: Floats | None = None, drops: int = 0) -> Floats:
        """What each node would add to these seeds, in the mean."""
        return self._mean_added(seeds, values, drops, assumes_giant=False)[1]

    def beyond_giants(self, values: Floats) -> tuple[float, Floats]:
        """The mean value of the giant components, and each node's mean reach outside them."""
        if np.array_equal(values, self.spread.values):
            return self._beyond_giants
        return self._mean_added([], values, 0, assumes_giant=True)

    @cached_property
    def _beyond_giants(self) -> tuple[float, Floats]:
        return self._mean_added([], None, 0, assumes_giant=True)

    @cached_property
    def solo_reach(self) -> Floats:
        """Each node's reach as the only seed."""
        giant_reach, beyond = self._beyond_giants
        return self.added_reach([]) if giant_reach else beyond

    @property
    def has_giants(self) -> bool:
        """Whether they outweigh what any node reaches beside them."""
        giant_reach, beyond = self._beyond_giants
        return bool(giant_reach > beyond.max(initial=0))

    def first(self, count: int) -> "LiveWorlds":
        """So many of them, for a rough answer. Worlds with unlike chances are all needed."""
        if count >= len(self.chances) or np.ptp(self.chances) > 0:
            return self
        return LiveWorlds(self.spread, np.full(count, 1 / count), self._bits[:count])

    def sets(self, nodes: Ints, roots: Ints | None = None, skips_giant: bool = False) -> WorldSets:
        """`View` describes the arguments. By default node 0 stands for all users."""
        return WorldSets.joined(list(self._sets_by_run(nodes, roots, skips_giant)))

    def rr_sets(self) -> RRSets:
        """The same mean reach as RR sets, with a root for each."""
        everyone = np.arange(len(self.spread.values))
        shards = [
            merged_by_root(sets.in_the_mean(self.chances), len(everyone))
            for sets in self._sets_by_run(everyone, everyone, skips_giant=False)
        ]
        rows, roots = zip(*shards, strict=True)
        whole = merged_by_root(Shard(concatenate(rows), np.concatenate(roots)), len(everyone))
        return RRSets([whole], alone=np.zeros(len(everyone)), unit=1.0)

    def _sets_by_run(self, nodes: Ints, roots: Ints | None, skips_giant: bool) -> Iterator[WorldSets]:
        values = np.array(self.spread.values)
        if len(nodes) == len(values):
            self._require_memory_for_all_nodes()
        roots = np.zeros(len(values), np.int32) if roots is None else roots.astype(np.int32)
        view = View(np.array(nodes, np.int64), roots, values, skips_giant)
        return thread_map(sets_in_worlds, [(self._arcs, self._bits[run], view, run.start) for run in self._runs()])

    def _require_memory_for_all_nodes(self) -> None:
        node_count = len(self.spread.values)
        if len(self.chances) * node_count**2 > _CHEAP_MEMBERS:
            members = len(self.chances) * self.first(1).added_reach([], np.ones(node_count)).sum()
            advice = "Use fewer worlds, or search. For a problem about mean reach alone, draw its own sample."
            memory.require(members * _BYTES_PER_MEMBER, "Who reaches whom in every world", advice)

    def _mean_added(
        self, seeds: Sequence[int], values: Floats | None, drops: int, assumes_giant: bool
    ) -> tuple[float, Floats]:
        everyone = np.arange(len(self.spread.values))
        base = 0.0
        added = np.zeros(len(everyone))
        for piece in self.added(seeds, everyone, values, drops, assumes_giant):
            chances = self.chances[piece.worlds]
            base += float(chances @ piece.base)
            added += np.einsum("w,wv->v", chances, piece.added)  # BLAS would start threads of its own
        return base, added

    def _spread(self, run: slice, question: Question, is_reached: Mask = _NOT_WANTED) -> Added:
        bits = self._bits[run]
        base = np.zeros(len(bits))
        added = np.zeros((len(bits), len(question.extras)))
        spread_in_worlds(self._arcs, bits, question, Scratch.of(len(question.values)), base, added, is_reached)
        return Added(run, slice(None), base, added)

    @cached_property
    def _arcs(self) -> Arcs:
        model = self.spread.diffusion
        topology = self.spread.topology
        outgoing, incoming = topology.outgoing, topology.incoming
        node_count = len(self.spread.values)
        inflow = np.bincount(topology.targets, arc_values(model), node_count)
        outflow = np.bincount(topology.sources, arc_values(model), node_count)
        steps = most_steps(model)
        hubs = np.argsort(-inflow * outflow, kind="stable")[: _HUBS if steps < 0 else 0].copy()
        places = np.argsort(outgoing.arcs)[incoming.arcs]
        return Arcs(outgoing.starts, outgoing.neighbours, incoming.starts, places, incoming.neighbours, hubs, steps)


def _live_edge_model(spread: Spread) -> LiveEdgeModel:
    assert isinstance(spread.diffusion, LiveEdgeModel)
    return spread.diffusion


def _weight_before(model: LinearThreshold) -> Floats:
    """For each arc, the weight of the earlier arcs into its target."""
    starts, arcs, _ = topology_of(model.network).incoming
    running = np.append(0, np.cumsum(arc_values(model)[arcs]))
    running_at_first_arc = np.repeat(running[starts[:-1]], np.diff(starts))
    before = np.empty(len(arcs))
    before[arcs] = running[:-1] - running_at_first_arc
    return before
