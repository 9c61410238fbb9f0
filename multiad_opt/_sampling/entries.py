"""The walks of a batch share one queue. An entry is a node and a walk: node << 6 | walk."""

import numpy as np

unsigned = np.uint64  # as an index, it spares each access numba's check for a negative one
ONE = unsigned(1)

WALKS = 64  # in a batch: one for each bit of a word
WALK_BITS = unsigned(6)  # entry >> WALK_BITS is its node
WALK_MASK = unsigned(WALKS - 1)  # entry & WALK_MASK is its walk
