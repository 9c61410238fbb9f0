"""Group arcs by an end, and find repeats."""

import numpy as np

from multiad_opt._base.jit import kernel
from multiad_opt._base.types import Ints


def group_by(keys: Ints, key_count: int) -> tuple[Ints, Ints]:
    """Stable counting sort: `order[starts[k]:starts[k + 1]]` are the places where `keys` is k."""
    starts, order = np.zeros(key_count + 2, np.int64), np.empty(len(keys), np.int32)
    _count_and_place(keys, starts, order)
    return starts[:-1], order


@kernel
def _count_and_place(keys: Ints, starts: Ints, order: Ints) -> None:
    """The counts start two places up, so that placing moves each to where it belongs."""
    for key in keys:
        starts[key + 2] += 1
    for key in range(2, len(starts)):
        starts[key] += starts[key - 1]
    for place in range(len(keys)):
        order[starts[keys[place] + 1]] = place
        starts[keys[place] + 1] += 1


def repeats(sources: Ints, targets: Ints, node_count: int) -> tuple[Ints, Ints]:
    """The arcs that repeat an earlier one, and the first occurrence of each."""
    if (sources[:-1] <= sources[1:]).all():  # as in most published files
        return _grouped_repeats(sources, targets, node_count)
    # A plain sort is several times faster than one that tracks places, and says which sources need that.
    keys = sources.astype(np.int64)
    keys <<= 32
    keys |= targets
    keys.sort()
    has_repeats = np.zeros(node_count, bool)
    has_repeats[keys[1:][keys[1:] == keys[:-1]] >> 32] = True
    places = np.flatnonzero(has_repeats[sources])
    places = places[group_by(sources[places], node_count)[1]]
    later, first = _grouped_repeats(sources[places], targets[places], node_count)
    return places[later], places[first]


def _grouped_repeats(sources: Ints, targets: Ints, node_count: int) -> tuple[Ints, Ints]:
    later, first = np.empty((2, len(sources)), np.int32)
    found = _find_repeats(sources, targets, np.full(node_count, -1, np.int32), later, first)
    return later[:found].copy(), first[:found].copy()


@kernel
def _find_repeats(sources: Ints, targets: Ints, seen_at: Ints, later: Ints, first: Ints) -> int:
    found = start = 0
    for place in range(len(sources)):
        start = start if sources[place] == sources[start] else place
        if seen_at[targets[place]] >= start:
            later[found], first[found] = place, seen_at[targets[place]]
            found += 1
        else:
            seen_at[targets[place]] = place
    return found
