"""The RR sampler: reverse breadth-first walks over an arc table.

One walk on its own is all unpredictable branches and cache misses. So 64 walks share a queue and a bit each
of a node's `seen` word, and go through stages whose loops hardly branch and whose misses overlap. A queue
entry is a node and a walk: node << 6 | walk.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from multiad_opt._base.jit import kernel, kernel_helper
from multiad_opt._base.types import Floats, Ints

from .arc_table import ArcTable
from .rows import Rows, trimmed

_u = np.uint64  # unsigned indices spare each access a check for negative ones
_WEYL_STEP = _u(0x9E3779B97F4A7C15)
_ONE, _WALK_BITS, _WALK_MASK, _HALF = _u(1), _u(6), _u(63), _u(32)
_WALKS = 64
_BLOCK = 128
_UNROLLED = 5
_LONGEST_POISSON = 500.0  # exp(-hazard) underflows soon after
_RECENT_SETS = 4096


class Shard(NamedTuple):
    """Some of an advertiser's RR sets, with each row's root."""

    rows: Rows
    roots: Ints

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in (*self.rows, self.roots))


def draw_shard(table: ArcTable, key: int, first: int, last: int, total: int, mean_size: float) -> Shard:
    """Sets `first` to `last` of `total`, each with a live arc into its root. Weights count repeats.

    Roots are stratified: set i draws its root from the i-th of `total` equal slices of the root mass.
    """
    # Untouched pages cost nothing, so the buffers are generous.
    room = int(4 * mean_size * (last - first)) + 65_536
    root, last_root = table.root_mass.searchsorted(
        [first * (table.root_mass[-1] / total), table.root_mass[-1]]
    ).tolist()
    while True:
        starts, members = np.zeros(last - first + 1, np.int64), np.empty(room, np.int32)
        weights, roots = np.empty(last - first), np.empty(last - first, np.int32)
        inputs = table.nodes, table.slots, table.clicks, table.root_mass, table.one_dart, table.steps
        scratch = np.zeros(len(table.nodes), _u), np.empty(room, _u), np.empty((4, room // 8), _u)
        small = np.empty((3, _WALKS), _u), np.zeros((2, _RECENT_SETS), _u)
        count = _walk(
            *inputs,
            _u(key),
            first,
            total,
            starts,
            members,
            weights,
            roots,
            min(root, last_root),
            last_root,
            *scratch,
            *small,
        )
        if count >= 0:
            return Shard(trimmed(Rows(starts, members, weights), count), roots[:count].copy())
        room *= 4


@intrinsic  # type: ignore[untyped-decorator]
def _prefetch(typing_context: Any, array: Any, row: Any) -> Any:
    """Ask for `array[row]` ahead of its use. Walks on large graphs otherwise wait on memory."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0])
        offset = builder.mul(arguments[1], builder.extract_value(data.strides, 0))
        address = cgutils.pointer_add(builder, data.data, offset, cgutils.voidptr_t)
        flags = [cgutils.int32_t(flag) for flag in (0, 3, 1)]  # read, keep close, data
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), [address, *flags])
        return context.get_dummy_value()

    return types.void(array, types.uintp), generate


@kernel_helper
def _mix(state: np.uint64) -> np.uint64:
    """SplitMix64's output function."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@kernel_helper
def _uniform(state: np.uint64) -> float:
    return float(np.int64(_mix(state) >> np.uint64(11))) * 2.0**-53


@kernel_helper
def _poisson(uniform: float, mean: float, none: float) -> int:
    """Invert the Poisson distribution, whose chance of 0 is `none`. Small counts take no branch."""
    count, below, term = 0, none, none
    for number in range(1, _UNROLLED):
        count += uniform >= below
        term *= mean * (1 / number)
        below += term
    while uniform >= below:
        count += 1
        term *= mean / count
        below += term if term else 1.0  # rounding can leave the sum just short of 1
    return count


@kernel_helper
def _count_darts(nodes: Ints, one_dart: bool, are_roots: bool, state: Any, entries: Ints, counts: Ints) -> Any:
    """How many darts each entry's node gets. A root is conditioned on having a live in-arc."""
    if not (one_dart or are_roots):  # the common case first, in a loop that does nothing else
        huge = False
        for place in range(_u(len(entries))):
            node = nodes[entries[place] >> _WALK_BITS]
            state += _WEYL_STEP
            counts[place] = _poisson(_uniform(state), node["hazard"], node["no_dart"]) + node["certain"]
            huge |= node["hazard"] > _LONGEST_POISSON
        if not huge:
            return state
    for place in range(len(entries)):
        node = nodes[entries[place] >> _WALK_BITS]
        no_dart, hazard, needs_dart = node["no_dart"], node["hazard"], are_roots and node["certain"] == 0
        state += _WEYL_STEP
        uniform = _uniform(state)
        if are_roots:
            uniform += needs_dart * no_dart * (1 - uniform)
        if one_dart:
            count = int((uniform >= no_dart) & (node["certain"] == 0))
        elif hazard <= _LONGEST_POISSON:
            count = _poisson(uniform, hazard, no_dart)
        else:
            count, parts = 0, int(hazard / _LONGEST_POISSON) + 1
            for _ in range(parts):
                state += _WEYL_STEP
                count += _poisson(_uniform(state), hazard / parts, np.exp(-hazard / parts))
        counts[place] = max(count, int(needs_dart)) * (node["uncertain"] > 0) + node["certain"]
    return state


@kernel_helper
def _flood(
    nodes: Ints, slots: Ints, one_dart: bool, steps: int, state: Any, walks: int, queue: Ints, seen: Ints, darts: Ints
) -> tuple[Any, Any]:
    """Run the walks whose roots begin the queue. Returns its length, or 0 if a buffer is short, and the state."""
    counts, owners, landed, coins = darts[0], darts[1], darts[2], darts[3]
    head, end, has_aliases = _u(0), _u(walks), slots.shape[1] > 1
    level_end = end
    while head < end:
        if steps > 0 and head == level_end:  # with a deadline, the walks go level by level
            steps, level_end = steps - 1, end
        if steps == 0:
            break
        block = min((end if steps < 0 else level_end) - head, _u(_BLOCK))
        state = _count_darts(nodes, one_dart, head == 0, state, queue[head : head + block], counts)
        aimed = _u(0)
        for place in range(block):
            aimed += counts[place]
        if np.int64(aimed) + _UNROLLED > len(owners) or np.int64(end + aimed) >= len(queue):
            return _u(0), state
        aimed = _u(0)
        for place in range(block):  # each dart knows its entry and its number; the first ones take certain arcs
            entry, count = queue[head + place], counts[place]
            for number in range(_UNROLLED):
                owners[aimed + _u(number)], landed[aimed + _u(number)] = entry, number
            for number in range(_UNROLLED, np.int64(count)):
                owners[aimed + _u(number)], landed[aimed + _u(number)] = entry, number
            aimed += count
        head += block
        for dart in range(aimed):
            node, rank = nodes[owners[dart] >> _WALK_BITS], np.int64(landed[dart])
            state += _WEYL_STEP
            spot = _uniform(state) * node["uncertain"]
            slot = node["start"] + min(rank, node["certain"]) + int(spot) * (rank >= node["certain"])
            landed[dart], coins[dart] = slot, int((spot - int(spot)) * 2.0**31)
            _prefetch(slots, _u(slot))
        for dart in range(aimed):
            slot = landed[dart]
            source = _u(slots[slot, _u(has_aliases and coins[dart] >= _u(slots[slot, 2]))])
            landed[dart] = source << _WALK_BITS | owners[dart] & _WALK_MASK
            _prefetch(nodes, source)
            _prefetch(seen, source)
        for dart in range(aimed):
            coins[dart] = _mark(seen, landed[dart])
        for dart in range(aimed):
            queue[end] = landed[dart]
            end += coins[dart]
    return end, state


@kernel_helper
def _mark(seen: Ints, entry: Any) -> Any:
    """Note that the entry's walk has seen its node. Returns 1 if it had not."""
    node, walk = entry >> _WALK_BITS, entry & _WALK_MASK
    word = seen[node]
    seen[node] = word | _ONE << walk
    return ~word >> walk & _ONE


@kernel
def _walk(
    nodes: Ints,
    slots: Ints,
    clicks: Floats,
    root_mass: Floats,
    one_dart: bool,
    steps: int,
    key: Any,
    first: int,
    total: int,
    starts: Ints,
    members: Ints,
    weights: Floats,
    roots: Ints,
    root: int,
    last_root: int,
    seen: Ints,
    queue: Ints,
    darts: Ints,
    by_walk: Ints,
    by_recent_set: Ints,
) -> int:
    """Fill `starts` to `roots`; the rest is scratch. Returns the number of rows, or -1 if `members` is too short."""
    codes, places, batch_roots = by_walk[0], by_walk[1], by_walk[2]
    recent, recent_codes, slice_mass = by_recent_set[0], by_recent_set[1], root_mass[-1] / total
    state, count = _mix(key + _u(first) * _WEYL_STEP), _u(0)
    for batch in range(first, first + len(weights), _WALKS):
        walks = min(_WALKS, first + len(weights) - batch)
        for walk in range(walks):
            state += _WEYL_STEP
            mass = (batch + walk + _uniform(state)) * slice_mass
            while root_mass[root] <= mass and root < last_root:
                root += 1
            batch_roots[walk], queue[walk] = root, _u(root) << _WALK_BITS | _u(walk)
            _mark(seen, queue[walk])
        end, state = _flood(nodes, slots, one_dart, steps, state, walks, queue, seen, darts)
        if end == 0 or starts[count] + np.int64(end) >= len(members):
            return -1

        if len(clicks):  # a member covers the set only if it would click its ad
            kept = _u(0)
            for place in range(end):
                entry = queue[place]
                state += _WEYL_STEP
                ignores = _u(_uniform(state) >= clicks[entry >> _WALK_BITS])
                seen[entry >> _WALK_BITS] ^= ignores << (entry & _WALK_MASK)
                queue[kept] = entry
                kept += _ONE - ignores
            end = kept
        for walk in range(walks):  # the size of each walk's set in the low half, and a hash of it in the high half
            codes[walk] = 0
        for place in range(end):
            scattered = (queue[place] | _WALK_MASK) * _WEYL_STEP
            codes[queue[place] & _WALK_MASK] += (scattered >> _HALF) * scattered >> _HALF << _HALF | _ONE

        # A set that repeats a recent one only adds to its weight. The codes propose a twin; `seen` decides.
        stored, skipped = count, _u(0)
        for walk in range(walks):
            size, cell = np.int64(codes[walk] << _HALF >> _HALF), (codes[walk] >> _HALF) % _u(_RECENT_SETS)
            twin = recent[cell]
            if size == 0 or (
                recent_codes[cell] == codes[walk]
                and twin < stored
                and _u(roots[twin]) == batch_roots[walk]
                and _all_seen(members, starts[twin], size, seen, _u(walk))
            ):
                if size:
                    weights[twin] += 1
                skipped |= _ONE << _u(walk)
                places[walk] = len(members) - 1  # a spare cell takes the members of skipped sets
                continue
            recent[cell], recent_codes[cell] = count, codes[walk]
            places[walk], weights[count], roots[count] = starts[count], 1, batch_roots[walk]
            starts[count + _ONE] = starts[count] + size
            count += _ONE
        for place in range(end):
            node, own = queue[place] >> _WALK_BITS, queue[place] & _WALK_MASK
            members[places[own]], seen[node] = node, 0
            places[own] += ~skipped >> own & _ONE
    return int(np.int64(count))


@kernel_helper
def _all_seen(members: Ints, first: int, size: Any, seen: Ints, walk: Any) -> bool:
    every = _ONE
    for place in range(first, first + size):
        every &= seen[_u(members[_u(place)])] >> walk
    return bool(every)
