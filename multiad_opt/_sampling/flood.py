"""Reverse breadth-first search over an arc table, for a batch of RR sets at once.

The search for one RR set is a "walk". On its own it is all unpredictable branches and cache misses. So 64 walks share
a queue, and have a bit each of a node's `seen` word.

The queue is taken a block at a time, through stages that are each one short loop. Such a loop hardly branches, and
its cache misses overlap, as no pass needs the one before it. `arc_table` explains darts, slots and aliases.
"""

from typing import NamedTuple

import numpy as np

from multiad_opt._base.jit import kernel_helper
from multiad_opt._base.types import Ints

from .arc_table import KEEP_CHANCE, ArcTable, as_coin
from .entries import ONE, WALK_BITS, WALK_MASK, unsigned
from .prefetch import prefetch
from .roulette import Roulette, meet, still_walking
from .variates import LARGEST_POISSON_MEAN, WEYL_STEP, Word, poisson, uniform

_BLOCK = 128  # the queue entries that go through the stages together
_DARTS_ALWAYS_WRITTEN = 5  # for each entry, whatever its count


class Search(NamedTuple):
    """The state of a batch of walks, and scratch for one block. All arrays are unsigned."""

    queue: Ints
    """Entries are never removed, so in the end it lists the members of all the sets."""
    seen: Ints
    """For each node, a bit for each walk that has reached it."""
    live_entries: Ints
    """Those of the block whose walks have not ended early."""
    dart_counts: Ints
    """For each entry of the block."""
    owners: Ints
    """For each dart, the entry at whose node it is thrown."""
    dart_work: Ints
    """Two rows, with a cell for each dart, in which each stage leaves its results for the next."""


def new_search(node_count: int, queue_length: int, dart_capacity: int) -> Search:
    return Search(
        queue=np.empty(queue_length, unsigned),
        seen=np.zeros(node_count, unsigned),
        live_entries=np.empty(_BLOCK, unsigned),
        dart_counts=np.empty(_BLOCK, unsigned),
        owners=np.empty(dart_capacity, unsigned),
        dart_work=np.empty((2, dart_capacity), unsigned),
    )


@kernel_helper
def flood(table: ArcTable, search: Search, roulette: Roulette | None, walks: int, state: Word) -> tuple[Word, Word]:
    """Run the walks whose roots begin the queue. Returns its length, or 0 if a buffer is short, and the state.

    Without a roulette, numba leaves out its steps.
    """
    nodes = table.nodes
    slots = table.slots
    has_aliases = slots.shape[1] > 1
    queue, seen, live_entries, dart_counts, owners, dart_work = search
    # Each stage overwrites what it has read, which keeps the working set small. So these share two rows.
    ranks = hit_slots = found = dart_work[0]
    coins = is_new = dart_work[1]

    steps_left = table.steps  # negative without a deadline
    head = unsigned(0)
    end = unsigned(walks)
    level_end = end
    met_end = head
    while head < end:
        if steps_left > 0 and head == level_end:
            steps_left -= 1
            level_end = end
        if steps_left == 0:
            break
        ready_end = end if steps_left < 0 else level_end  # with a deadline, the walks go level by level
        block_size = min(ready_end - head, unsigned(_BLOCK))
        block = queue[head : head + block_size]
        are_roots = head == 0
        head += block_size
        if roulette is not None:
            meet(roulette, table, queue, met_end, end)
            met_end = end
            block_size = still_walking(roulette, block, live_entries)
            block = live_entries[:block_size]

        # 1. Draw the number of darts for each entry. The roots all lie in the first block.
        state = _count_darts(nodes, table.one_dart, are_roots, state, block, dart_counts)
        dart_count = unsigned(0)
        for place in range(block_size):
            dart_count += dart_counts[place]
        if np.int64(dart_count) + _DARTS_ALWAYS_WRITTEN > len(owners) or np.int64(end + dart_count) >= len(queue):
            return unsigned(0), state

        # Give each dart its entry, and its rank among that entry's darts. The end of a loop of random length is
        # mispredicted. So a fixed number of darts is always written, and the next entry overwrites any too many.
        first_dart = unsigned(0)
        for place in range(block_size):
            entry = block[place]
            count = dart_counts[place]
            for rank in range(_DARTS_ALWAYS_WRITTEN):
                owners[first_dart + unsigned(rank)] = entry
                ranks[first_dart + unsigned(rank)] = rank
            for rank in range(_DARTS_ALWAYS_WRITTEN, np.int64(count)):
                owners[first_dart + unsigned(rank)] = entry
                ranks[first_dart + unsigned(rank)] = rank
            first_dart += count

        # 2. Land each dart on a slot. A node's first darts take its certain arcs, and the others a random slot.
        for dart in range(dart_count):
            node = nodes[owners[dart] >> WALK_BITS]
            dart_rank = np.int64(ranks[dart])
            state += WEYL_STEP
            spot = uniform(state) * node["uncertain"]  # one draw: the whole part is the slot, the fraction the coin
            # The offset is the rank, or else a random one past the certain slots. A product, as an `if` is slower.
            random_factor = int(dart_rank >= node["certain"])
            slot = node["start"] + min(dart_rank, node["certain"]) + random_factor * int(spot)
            hit_slots[dart] = slot
            coins[dart] = as_coin(spot - int(spot))
            prefetch(slots, unsigned(slot))  # for stage 3

        # 3. Read the source of the arc that was hit.
        for dart in range(dart_count):
            slot = hit_slots[dart]
            takes_alias = has_aliases and coins[dart] >= unsigned(slots[slot, KEEP_CHANCE])
            column = unsigned(takes_alias)  # SOURCE is 0 and ALIAS is 1; a branch on a coin would be mispredicted
            source = unsigned(slots[slot, column])
            found[dart] = (source << WALK_BITS) | (owners[dart] & WALK_MASK)
            prefetch(nodes, source)  # for stage 1 of a later block
            prefetch(seen, source)  # for stage 4

        # 4. Find which sources are new to their walks.
        for dart in range(dart_count):
            is_new[dart] = mark(seen, found[dart])

        # 5. Queue those. To spare a branch, every source is written, and the next overwrites one that was not new.
        for dart in range(dart_count):
            queue[end] = found[dart]
            end += is_new[dart]
    return end, state


@kernel_helper
def mark(seen: Ints, entry: Word) -> Word:
    """Note that the entry's walk has seen its node. Returns 1 if it had not, and else 0."""
    node = entry >> WALK_BITS
    walk = entry & WALK_MASK
    before = seen[node]
    seen[node] = before | (ONE << walk)
    return (~before >> walk) & ONE


@kernel_helper
def _count_darts(nodes: Ints, one_dart: bool, are_roots: bool, state: Word, entries: Ints, counts: Ints) -> Word:
    """Draw how many darts each entry's node gets, with one for each certain arc. Returns the state."""
    if not (one_dart or are_roots):  # the common case first, in a loop that does nothing else
        has_huge_hazard = False
        for place in range(unsigned(len(entries))):
            node = nodes[entries[place] >> WALK_BITS]
            state += WEYL_STEP
            counts[place] = poisson(uniform(state), node["hazard"], node["no_dart"]) + node["certain"]
            has_huge_hazard |= node["hazard"] > LARGEST_POISSON_MEAN
        if not has_huge_hazard:  # or else the whole block is drawn again below
            return state

    for place in range(len(entries)):
        node = nodes[entries[place] >> WALK_BITS]
        no_dart = node["no_dart"]
        hazard = node["hazard"]
        state += WEYL_STEP
        quantile = uniform(state)

        # A root is conditioned on having a live in-arc: its quantile moves from [0, 1) to [no_dart, 1).
        needs_dart = are_roots and node["certain"] == 0
        if are_roots:  # the same for the whole loop, unlike `needs_dart`, so this branch costs nothing
            least_quantile = no_dart if needs_dart else 0.0
            quantile += least_quantile * (1 - quantile)

        if one_dart:
            gets_dart = (quantile >= no_dart) & (node["certain"] == 0)  # `&`, as `and` would branch
            count = 1 if gets_dart else 0
        elif hazard <= LARGEST_POISSON_MEAN:
            count = poisson(quantile, hazard, no_dart)
        else:  # a sum of Poisson variables is Poisson
            count = 0
            parts = int(hazard / LARGEST_POISSON_MEAN) + 1
            for _ in range(parts):
                state += WEYL_STEP
                count += poisson(uniform(state), hazard / parts, np.exp(-hazard / parts))

        least_count = 1 if needs_dart else 0
        count = max(count, least_count)  # in spite of any rounding
        if node["uncertain"] == 0:
            count = 0
        counts[place] = count + node["certain"]
    return state
