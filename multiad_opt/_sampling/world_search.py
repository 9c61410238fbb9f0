"""Breadth-first search over the live arcs of given worlds. A giant component is walked only once in each.

That is the pruning of Ohsaka, Akiba, Yoshida and Kawarabayashi (2014): whoever reaches a hub reaches all that it does.
"""

from typing import NamedTuple

import numpy as np

from multiad_opt._base.jit import inlined_kernel_helper, kernel, kernel_helper
from multiad_opt._base.types import Floats, Ints, Mask

from .variates import WEYL_STEP, Word, uniform

WORD_BITS = 64
_LEAST_GIANT = 100  # a hub lies in a giant component if it reaches so many nodes, and so many reach it
_ONE = np.uint64(1)
_DE_BRUIJN = np.uint64(0x03F79D71B4CB0A89)  # each of its shifts begins with another six bits
_TOP_SIX_BITS = np.uint64(WORD_BITS - 6)
_SHIFT_BY_TOP_BITS = np.argsort((_DE_BRUIJN << np.arange(WORD_BITS, dtype=np.uint64)) >> _TOP_SIX_BITS)


class Arcs(NamedTuple):
    """A world is a row of bits: one for each arc, by its place among the outgoing ones, and then each node's click."""

    starts: Ints
    targets: Ints
    incoming_starts: Ints
    incoming_places: Ints
    sources: Ints
    """By place among the incoming arcs."""
    hubs: Ints
    """The nodes that are likeliest to lie in a giant component; none under a deadline."""
    steps: int
    """The deadline, or -1."""


class Scratch(NamedTuple):
    """All false between two worlds."""

    is_closed: Mask
    leads_to_giant: Mask
    queue: Ints
    giant: Ints
    """It begins with what the hub reaches."""
    leaders: Ints
    """It begins with those who reach the hub."""

    @classmethod
    def of(cls, node_count: int) -> "Scratch":
        return cls(*np.zeros((2, node_count), bool), *np.empty((3, node_count), np.int32))


class Question(NamedTuple):
    seeds: Ints
    extras: Ints
    values: Floats
    drops: int
    """A user counts for an extra node unless more than this many seeds reach it."""
    assumes_giant: bool
    """Whether a giant component counts as reached by the seeds."""


@kernel
def draw_bits(coins: Ints, lows: Floats, highs: Floats, state: Word, bits: Ints) -> None:
    """Bit b is on if the world's draw number `coins[b]` lies from `lows[b]` up to `highs[b]`."""
    draws_per_world = np.uint64(len(coins))
    for world in range(len(bits)):
        for word in range(bits.shape[1]):
            first = word * WORD_BITS
            flags = np.uint64(0)
            for bit in range(np.uint64(first), np.uint64(min(first + WORD_BITS, len(coins)))):
                draw = uniform(state + np.uint64(coins[bit]) * WEYL_STEP)
                flags |= np.uint64((draw >= lows[bit]) & (draw < highs[bit])) << (bit - np.uint64(first))
            bits[world, word] = flags
        state += draws_per_world * WEYL_STEP


@kernel
def spread_in_worlds(
    arcs: Arcs, bits: Ints, question: Question, scratch: Scratch, base: Floats, added: Floats, reached: Mask
) -> None:
    """Fill in the seeds' reach by world, what each extra node adds to it, and `reached` unless that is empty.

    Without a deadline, all that lies beyond a user who no longer counts does not count either. So such nodes stay
    closed, and later searches stop at them. With a deadline a search goes through them, as it may arrive earlier.
    """
    seeds, _, values, drops, _ = question
    is_closed, queue = scratch.is_closed, scratch.queue
    times_reached = np.zeros(len(values), np.int32)
    covered = np.empty(len(values), np.int32)
    for world in range(len(bits)):
        covered_count = 0
        for seed in seeds:
            found = search(arcs, bits[world], seed, scratch) if clicks(arcs, bits[world], seed) else 0
            for node in queue[:found]:
                if not times_reached[node]:
                    base[world] += values[node]
                    covered[covered_count] = node
                    covered_count += 1
                times_reached[node] += 1
                is_closed[node] = times_reached[node] > drops and arcs.steps < 0
        if added.size:
            base[world] += _add_extras(arcs, bits[world], question, scratch, times_reached, added[world])
        for node in covered[:covered_count]:
            is_closed[node] = False
            times_reached[node] = 0
            if reached.size:
                reached[world, node] = True


@kernel_helper
def _add_extras(
    arcs: Arcs, bits: Ints, question: Question, scratch: Scratch, times_reached: Ints, added: Floats
) -> float:
    """Returns the reach that is assumed. Those who lead to the giant go first, while it is closed."""
    _, extras, values, drops, assumes_giant = question
    giant_size, leader_count = close_giant(arcs, bits, scratch)
    giant_reach = 0.0
    for node in scratch.giant[:giant_size]:
        giant_reach += values[node]
    for turn in range(0 if giant_size else 1, 2):
        are_leaders = turn == 0
        for place, extra in enumerate(extras):
            if scratch.leads_to_giant[extra] != are_leaders or not clicks(arcs, bits, extra):
                continue
            reach = giant_reach if are_leaders and not assumes_giant else 0.0
            for node in scratch.queue[: search(arcs, bits, extra, scratch)]:
                scratch.is_closed[node] = False
                reach += values[node] * (times_reached[node] <= drops)
            added[place] = reach
        if not assumes_giant:
            unmark(scratch.is_closed, scratch.giant[:giant_size])
    unmark(scratch.is_closed, scratch.giant[:giant_size])
    unmark(scratch.leads_to_giant, scratch.leaders[:leader_count])
    return giant_reach if assumes_giant else 0.0


@kernel_helper
def close_giant(arcs: Arcs, bits: Ints, scratch: Scratch) -> tuple[int, int]:
    """Find a giant among the open nodes, close it and mark its leaders. Returns how many each of the two lists has."""
    for hub in arcs.hubs:
        size = search(arcs, bits, hub, scratch)
        leader_count = _mark_leaders(arcs, bits, hub, scratch) if size >= _LEAST_GIANT else 0
        if leader_count >= _LEAST_GIANT:
            for place in range(size):
                scratch.giant[place] = scratch.queue[place]
            return size, leader_count
        unmark(scratch.is_closed, scratch.queue[:size])
        unmark(scratch.leads_to_giant, scratch.leaders[:leader_count])
    return 0, 0


@kernel_helper
def _mark_leaders(arcs: Arcs, bits: Ints, hub: int, scratch: Scratch) -> int:
    leaders, leads_to_giant = scratch.leaders, scratch.leads_to_giant
    leads_to_giant[hub] = True
    leaders[0] = hub
    head = 0
    tail = 1
    while head < tail:
        node = leaders[head]
        head += 1
        for arc in range(np.uint64(arcs.incoming_starts[node]), np.uint64(arcs.incoming_starts[node + 1])):
            source = np.uint32(arcs.sources[arc])
            if _is_on(bits, arcs.incoming_places[arc]) and not leads_to_giant[source]:
                leads_to_giant[source] = True
                leaders[tail] = source
                tail += 1
    return tail


@inlined_kernel_helper
def search(arcs: Arcs, bits: Ints, origin: int, scratch: Scratch) -> int:
    """Queue and close the open nodes that live arcs lead to in time. Returns how many."""
    is_closed, queue = scratch.is_closed, scratch.queue
    if is_closed[origin]:
        return 0
    is_closed[origin] = True
    queue[0] = origin
    head = 0
    tail = 1
    level_end = 1
    steps_left = arcs.steps  # from -1 it never comes to 0
    while head < tail:
        if head == level_end:
            steps_left -= 1
            level_end = tail
        if steps_left == 0:
            break
        node = np.uint32(queue[np.uint64(head)])
        head += 1
        place = np.int64(arcs.starts[node])
        end = np.int64(arcs.starts[node + np.uint32(1)])
        while place < end:  # from one live arc to the next, past a whole word of dead ones at a time
            offset = place & (WORD_BITS - 1)
            word = bits[np.uint64(place) // np.uint64(WORD_BITS)] >> np.uint64(offset)
            while word:
                live_place = place + _trailing_zeros(word)
                if live_place >= end:
                    break
                word &= word - _ONE
                target = np.uint32(arcs.targets[np.uint64(live_place)])
                if not is_closed[target]:
                    is_closed[target] = True
                    queue[np.uint64(tail)] = target
                    tail += 1
            place += WORD_BITS - offset
    return tail


@inlined_kernel_helper
def _trailing_zeros(word: Word) -> int:
    lowest_bit = word & (~word + _ONE)
    return int(_SHIFT_BY_TOP_BITS[(lowest_bit * _DE_BRUIJN) >> _TOP_SIX_BITS])


@inlined_kernel_helper
def clicks(arcs: Arcs, bits: Ints, node: int) -> bool:
    return _is_on(bits, len(arcs.targets) + node)


@inlined_kernel_helper
def _is_on(bits: Ints, place: int) -> bool:
    word, offset = divmod(np.uint64(place), np.uint64(WORD_BITS))
    return bool((bits[word] >> offset) & _ONE)


@kernel_helper
def unmark(marks: Mask, nodes: Ints) -> None:
    for node in nodes:
        marks[node] = False
