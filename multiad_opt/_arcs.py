"""Kernels that group arcs by an end and find repeats, in linear time."""

import numpy as np

from ._jit import kernel
from ._types import Ints


@kernel
def group_by(keys: Ints, key_count: int) -> tuple[Ints, Ints]:
    """Stable counting sort: `order[starts[k]:starts[k + 1]]` are the places where `keys` is k."""
    starts = np.zeros(key_count + 1, np.int64)
    for key in keys:
        starts[key + 1] += 1
    for key in range(key_count):
        starts[key + 1] += starts[key]
    filled = starts[:-1].copy()
    order = np.empty(len(keys), np.int32)
    for place in range(len(keys)):
        order[filled[keys[place]]] = place
        filled[keys[place]] += 1
    return starts, order


@kernel
def repeats(sources: Ints, targets: Ints, node_count: int) -> tuple[Ints, Ints]:
    """The arcs that repeat an earlier one, and the first occurrence of each."""
    starts, order = group_by(sources, node_count)
    heads = np.empty(len(order), np.int32)
    for place in range(len(order)):
        heads[place] = targets[order[place]]
    seen_at = np.full(node_count, -1, np.int32)
    later = np.empty(len(order), np.int32)
    first = np.empty(len(order), np.int32)
    found = 0
    for source in range(node_count):
        for place in range(starts[source], starts[source + 1]):
            if seen_at[heads[place]] >= starts[source]:
                later[found] = order[place]
                first[found] = order[seen_at[heads[place]]]
                found += 1
            else:
                seen_at[heads[place]] = place
    return later[:found].copy(), first[:found].copy()
