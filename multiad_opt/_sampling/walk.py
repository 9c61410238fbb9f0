"""The RR sampler: reverse breadth-first walks over an arc table."""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .._jit import kernel
from .._types import Floats, Ints
from .arc_table import ArcTable
from .rows import Rows

_WEYL_STEP = np.uint64(0x9E3779B97F4A7C15)
_LONGEST_POISSON = 500.0  # exp(-hazard) underflows soon after
_DARTS_IN_FLIGHT = 256
_RECENT_SETS = 4096
_LONGEST_MERGED = 12  # longer sets rarely repeat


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
    room = int(4 * mean_size * (last - first)) + len(table.nodes) + 1  # untouched pages cost nothing
    while True:
        starts, members = np.zeros(last - first + 1, np.int64), np.empty(room, np.int32)
        weights, roots = np.empty(last - first), np.empty(last - first, np.int32)
        inputs = table.nodes, table.slots, table.clicks, table.root_mass, table.one_dart
        count = _walk(*inputs, np.uint64(key), first, total, starts, members, weights, roots)
        if count >= 0:
            for array, used in ((members, starts[count]), (starts, count + 1), (weights, count), (roots, count)):
                array.resize(used, refcheck=False)
            return Shard(Rows(starts, members, weights), roots)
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

    return types.void(array, types.intp), generate


@kernel
def _mix(state: np.uint64) -> np.uint64:
    """SplitMix64's output function."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@kernel
def _uniform(state: np.uint64) -> float:
    return float(np.int64(_mix(state) >> np.uint64(11))) * 2.0**-53


@kernel
def _poisson(uniform: float, mean: float, none: float) -> int:
    """Invert the Poisson distribution, whose chance of 0 is `none`. Up to 3 it takes no branch."""
    one = none * mean
    two = one * mean * 0.5
    below = none + one + two
    count = int(uniform >= none) + int(uniform >= none + one) + int(uniform >= below)
    term = two * mean * (1 / 3)
    while uniform >= below + term and term > 0:
        below += term
        count += 1
        term *= mean / count
    return count


@kernel
def _walk(
    nodes: Ints,
    slots: Ints,
    clicks: Floats,
    root_mass: Floats,
    one_dart: bool,
    key: np.uint64,
    first: int,
    total: int,
    starts: Ints,
    members: Ints,
    weights: Floats,
    roots: Ints,
) -> int:
    """Fill the last four arrays. Returns the number of rows, or -1 if `members` may be too short."""
    seen = np.zeros(len(nodes), np.uint8)
    dart_slots = np.empty(2 * _DARTS_IN_FLIGHT, np.int64)
    dart_coins = np.empty(2 * _DARTS_IN_FLIGHT, np.int32)
    recent = np.full(_RECENT_SETS, -1, np.int32)
    has_aliases = slots.shape[1] > 1
    slice_mass = root_mass[-1] / total
    last_root = np.searchsorted(root_mass, root_mass[-1])
    root = min(last_root, np.searchsorted(root_mass, first * slice_mass))
    count = 0
    for index in range(first, first + len(weights)):
        begin = head = starts[count]
        if begin + len(nodes) >= len(members):
            return -1
        state = _mix(key + np.uint64(index) * _WEYL_STEP)
        mass = (index + _uniform(state)) * slice_mass
        while root_mass[root] <= mass and root < last_root:
            root += 1
        members[begin], seen[root] = root, 1
        end = begin + 1
        owed = first_slot = slot_count = 0
        while head < end or owed:
            # Aim a batch of darts and ask for their slots, then land them: the misses overlap.
            aimed = 0
            while aimed < _DARTS_IN_FLIGHT and (owed or head < end):
                if not owed:
                    node = nodes[members[head]]
                    first_slot, slot_count = node["start"] + node["certain"], node["uncertain"]
                    for slot in range(node["start"], first_slot):
                        source = slots[slot, 0]
                        members[end] = source
                        end += 1 - seen[source]
                        seen[source] = 1
                    state += _WEYL_STEP
                    uniform = _uniform(state)
                    needs_dart = head == begin and node["certain"] == 0
                    if needs_dart:
                        uniform = node["no_dart"] + uniform * (1 - node["no_dart"])
                    head += 1
                    if one_dart:
                        owed = int(uniform >= node["no_dart"] and node["certain"] == 0)
                    elif node["hazard"] <= _LONGEST_POISSON:
                        owed = _poisson(uniform, node["hazard"], node["no_dart"])
                    else:
                        parts = int(node["hazard"] / _LONGEST_POISSON) + 1
                        for _ in range(parts):
                            state += _WEYL_STEP
                            mean = node["hazard"] / parts
                            owed += _poisson(_uniform(state), mean, np.exp(-mean))
                    owed = max(owed, int(needs_dart)) if slot_count else 0
                thrown = min(owed, _DARTS_IN_FLIGHT)
                for dart in range(aimed, aimed + thrown):
                    state += _WEYL_STEP
                    spot = _uniform(state) * slot_count
                    dart_slots[dart] = first_slot + int(spot)
                    dart_coins[dart] = int((spot - int(spot)) * 2.0**31)
                    _prefetch(slots, dart_slots[dart])
                aimed += thrown
                owed -= thrown
            for dart in range(aimed):
                slot = dart_slots[dart]
                source = slots[slot, int(has_aliases and dart_coins[dart] >= slots[slot, 2])]
                _prefetch(nodes, source)
                members[end] = source
                end += 1 - seen[source]
                seen[source] = 1
        if len(clicks):  # a member covers the set only if it would click its ad
            kept = begin
            for place in range(begin, end):
                state += _WEYL_STEP
                members[kept] = members[place]
                seen[members[kept]] = _uniform(state) < clicks[members[kept]]
                kept += seen[members[kept]]
            end = kept
        repeats = -1
        if end - begin <= _LONGEST_MERGED:
            code = np.uint64(0)
            for place in range(begin, end):
                code += _mix(np.uint64(members[place]))
            cell = code % np.uint64(_RECENT_SETS)
            other = recent[cell]
            if other >= 0 and roots[other] == root and starts[other + 1] - starts[other] == end - begin:
                shared = 0
                for place in range(starts[other], starts[other + 1]):
                    shared += seen[members[place]]
                if shared == end - begin:
                    repeats = other
            if repeats < 0 and end > begin:
                recent[cell] = count
        for place in range(begin, end):
            seen[members[place]] = 0
        if repeats >= 0:
            weights[repeats] += 1
        elif end > begin:
            weights[count], roots[count] = 1, root
            count += 1
            starts[count] = end
    return count
