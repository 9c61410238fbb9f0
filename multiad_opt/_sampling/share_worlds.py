"""Worlds of `GeneralThreshold.of_share`. Each node's threshold is turned into the share that it takes to meet it."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from multiad_opt._base.jit import inlined_kernel_helper, kernel, kernel_helper
from multiad_opt._base.parallel import thread_map
from multiad_opt._base.types import Floats, Ints, Mask
from multiad_opt._graph.thresholds import ShareTable, ShareThreshold
from multiad_opt._problem.spread import Spread

from .worlds import NO_NODES, Added, Worlds

_ROUNDING = 1e-11  # by which a sum of weights may fall short of the share that it stands for
_LEAST_GIANT = 100  # nodes in one cascade
_NO_HUB = -1
_MET_A_LEADER = -1


class _Arcs(NamedTuple):
    starts: Ints
    targets: Ints
    weights: Floats


class _Cascade(NamedTuple):
    """In one world. It can be extended, and then taken back to where it was."""

    lacking: Floats
    """The share that each node still needs."""
    is_active: Mask
    active: Ints
    """It begins with the active nodes."""
    pressed: Ints
    """It begins with the target of each arc that was followed, ..."""
    lacked: Floats
    """... and this with what that node lacked before."""
    counts: Ints
    """Of `active` and of `pressed`."""
    leads_to_hub: Mask


class ShareWorlds(Worlds):
    """One world is monotone, but not submodular."""

    def __init__(self, spread: Spread, count: int, source: np.random.SeedSequence) -> None:
        super().__init__(spread, np.full(count, 1 / count))
        assert isinstance(spread.diffusion, ShareThreshold)
        self._model = spread.diffusion
        generator = np.random.default_rng(source)
        shape = count, len(spread.values)
        self._needed = generator.random(shape)
        list(thread_map(_turn_into_shares, [(self._model.table, self._needed[run].ravel()) for run in self._runs()]))
        self._clicked = generator.random(shape) < spread.clicks if (spread.clicks < 1).any() else np.ones(shape, bool)

    @property
    def nbytes(self) -> int:
        return self._needed.nbytes + self._clicked.nbytes

    def added(self, seeds: Sequence[int], extras: Ints, values: Floats | None = None) -> Iterator[Added]:
        values = np.array(self.spread.values if values is None else values)
        calls = [(run, seeds, extras, values, np.zeros((0, 0), bool)) for run in self._runs(len(extras))]
        return thread_map(self._spread, calls)

    def reached(self, seeds: Sequence[int]) -> Iterator[tuple[slice, Mask]]:
        for run in self._runs():
            is_reached = np.zeros(self._clicked[run].shape, bool)
            self._spread(run, seeds, NO_NODES, np.array(self.spread.values), is_reached)
            yield run, is_reached

    def _spread(self, run: slice, seeds: Sequence[int], extras: Ints, values: Floats, is_reached: Mask) -> Added:
        node_count = len(values)
        arc_count = len(self._arcs.targets)
        cascade = _Cascade(
            lacking=np.empty(node_count),
            is_active=np.zeros(node_count, bool),
            active=np.empty(node_count, np.int32),
            pressed=np.empty(arc_count, np.int32),
            lacked=np.empty(arc_count),
            counts=np.zeros(2, np.int64),
            leads_to_hub=np.zeros(node_count, bool),
        )
        count = run.stop - run.start
        piece = Added(run, slice(None), np.zeros(count), np.zeros((count, len(extras))))
        nodes = np.array(seeds, np.int64), np.array(extras, np.int64)
        worlds = self._needed[run], self._clicked[run]
        _spread_in_worlds(self._arcs, worlds, nodes, values, cascade, piece.base, piece.added, is_reached)
        return piece

    @cached_property
    def _arcs(self) -> _Arcs:
        starts, arcs, targets = self.spread.topology.outgoing
        return _Arcs(starts, targets, self._model.weights[arcs])


@kernel_helper
def share_needed(table: ShareTable, draw: float) -> float:
    """The curve's inverse at a uniform threshold. `draw` lies in [0, 1), and a node is active with any more."""
    shares, influences, guide = table
    threshold = 1 - draw
    above = guide[int(threshold * (len(guide) - 1))]
    while above < len(influences) and influences[above] < threshold:
        above += 1
    if above == len(influences):
        return np.inf
    part = (influences[above] - threshold) / (influences[above] - influences[above - 1])
    return float(max(shares[above] - part * (shares[above] - shares[above - 1]) - _ROUNDING, 0.0))


@kernel
def _turn_into_shares(table: ShareTable, draws: Floats) -> None:
    for place in range(len(draws)):
        draws[place] = share_needed(table, draws[place])


@kernel
def _spread_in_worlds(
    arcs: _Arcs,
    worlds: tuple[Floats, Mask],
    nodes: tuple[Ints, Ints],
    values: Floats,
    cascade: _Cascade,
    base: Floats,
    added: Floats,
    reached: Mask,
) -> None:
    """Fill in the seeds' reach by world, what each extra node adds to it, and `reached` unless that is empty."""
    needed, clicked = worlds
    seeds, extras = nodes
    for world in range(len(needed)):
        for node in range(len(values)):
            cascade.lacking[node] = needed[world, node]
            cascade.is_active[node] = False
        cascade.counts[0] = cascade.counts[1] = 0
        for seed in seeds:
            if clicked[world, seed]:
                _activate(arcs, cascade, seed)
        base[world] = _value_since(cascade, values, 0)
        for node in cascade.active[: cascade.counts[0] if reached.size else 0]:
            reached[world, node] = True
        _add_extras(arcs, cascade, extras, clicked[world], values, added[world])


@kernel_helper
def _add_extras(arcs: _Arcs, cascade: _Cascade, extras: Ints, clicked: Mask, values: Floats, added: Floats) -> None:
    """A cascade that activates the hub holds all of the hub's. So it is put off, and later goes on from there."""
    active_count, pressed_count = cascade.counts[0], cascade.counts[1]
    hub = _NO_HUB
    for place, extra in enumerate(extras):
        if not clicked[extra]:
            continue
        size = _activate(arcs, cascade, extra)
        if size == _MET_A_LEADER:
            cascade.leads_to_hub[extra] = True
        else:
            added[place] = _value_since(cascade, values, active_count)
        middle = cascade.active[active_count + size // 2] if size >= _LEAST_GIANT else _NO_HUB
        _take_back(cascade, active_count, pressed_count)
        if hub == _NO_HUB and middle != _NO_HUB:
            if _activate(arcs, cascade, middle) >= size // 2:
                hub = middle
                cascade.leads_to_hub[hub] = True
            _take_back(cascade, active_count, pressed_count)
    if hub == _NO_HUB:
        return

    for place, extra in enumerate(extras):
        if clicked[extra] and cascade.leads_to_hub[extra]:
            added[place] = np.nan
    for node in range(len(values)):
        cascade.leads_to_hub[node] = False
    _activate(arcs, cascade, hub)
    hubs_reach = _value_since(cascade, values, active_count)
    active_count, pressed_count = cascade.counts[0], cascade.counts[1]
    for place, extra in enumerate(extras):
        if np.isnan(added[place]):
            _activate(arcs, cascade, extra)
            added[place] = hubs_reach + _value_since(cascade, values, active_count)
            _take_back(cascade, active_count, pressed_count)


@inlined_kernel_helper
def _activate(arcs: _Arcs, cascade: _Cascade, origin: int) -> int:
    """Extend the cascade from this node. Returns how many became active, or stops when one leads to the hub."""
    lacking, is_active, active, pressed, lacked, counts, leads_to_hub = cascade
    if is_active[origin]:
        return 0
    first = head = counts[0]
    pressed_count = counts[1]
    is_active[origin] = True
    active[head] = origin
    tail = head + 1
    while head < tail and not leads_to_hub[active[head]]:
        node = np.uint32(active[head])
        head += 1
        for arc in range(np.uint64(arcs.starts[node]), np.uint64(arcs.starts[node + np.uint32(1)])):
            target = np.uint32(arcs.targets[arc])
            if is_active[target]:
                continue
            pressed[np.uint64(pressed_count)] = target
            lacked[np.uint64(pressed_count)] = lacking[target]
            pressed_count += 1
            lacking[target] -= arcs.weights[arc]
            if lacking[target] < 0:
                is_active[target] = True
                active[np.uint64(tail)] = target
                tail += 1
    counts[0] = tail
    counts[1] = pressed_count
    return _MET_A_LEADER if head < tail else int(tail - first)


@inlined_kernel_helper
def _take_back(cascade: _Cascade, active_count: int, pressed_count: int) -> None:
    for node in cascade.active[active_count : cascade.counts[0]]:
        cascade.is_active[node] = False
    for place in range(cascade.counts[1] - 1, pressed_count - 1, -1):
        cascade.lacking[cascade.pressed[place]] = cascade.lacked[place]
    cascade.counts[0] = active_count
    cascade.counts[1] = pressed_count


@inlined_kernel_helper
def _value_since(cascade: _Cascade, values: Floats, active_count: int) -> float:
    total = 0.0
    for node in cascade.active[active_count : cascade.counts[0]]:
        total += values[node]
    return total
