"""Draw one shard of RR sets: choose roots, search back from them with `flood`, and store the sets as rows."""

from typing import NamedTuple

import numpy as np

from multiad_opt._base.jit import kernel, kernel_helper
from multiad_opt._base.types import Floats, Ints

from .arc_table import ArcTable
from .entries import ONE, WALK_BITS, WALK_MASK, WALKS, unsigned
from .flood import Search, flood, mark, new_search
from .roulette import Cutoff, Roulette, begin_batch, clicks, new_roulette
from .rows import Rows, trimmed
from .variates import WEYL_STEP, Word, mix, uniform

# Untouched pages cost nothing, so the buffers are generous. If one is still short, the shard is drawn again.
_CAPACITY_PER_EXPECTED_MEMBER = 4
_SPARE_CAPACITY = 65_536
_CAPACITY_GROWTH = 4  # for the next try
_MEMBERS_PER_DART = 8  # the ratio of those buffers' lengths: darts are held for only one block of the queue

_RECENT_SETS = 4096  # the cells of the cache in which a set looks for an equal one

_HALF_WORD = unsigned(32)
_BUFFER_IS_SHORT = -1


class Shard(NamedTuple):
    """Some of an advertiser's RR sets, with each row's root."""

    rows: Rows
    roots: Ints

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in (*self.rows, self.roots))


class _Strata(NamedTuple):
    """The sets `first` to `last`. Set i has its root where the root mass passes (i + a uniform number) × `width`."""

    first: int
    last: int
    width: float
    first_root: int
    """No set has an earlier root."""
    last_root: int
    """The last node with any root mass, which rounding must not lead past."""


class _Batch(NamedTuple):
    """For each walk of the current batch. The integers are unsigned."""

    roots: Ints
    codes: Ints
    """The size of its set in the low half of the word, and a hash of the set in the high half."""
    places: Ints
    """Where its next member goes in the shard."""
    weights: Floats


class _RecentSets(NamedTuple):
    """A cache of stored sets, by hash. A new set evicts the one in its cell, so some equal sets stay unmerged."""

    rows: Ints
    codes: Ints


def draw_shard(
    table: ArcTable, key: int, first: int, last: int, total: int, mean_size: float, cutoff: Cutoff | None = None
) -> Shard:
    """Sets `first` to `last` of `total`, each with a live arc into its root. Weights count repeats and thinning.

    Roots are stratified: set i draws its root from the i-th of `total` equal slices of the root mass.
    `key` seeds the draws, and `mean_size` only sizes the buffers.
    """
    strata = _strata(table.root_mass, first, last, total)
    set_count = last - first
    capacity = int(_CAPACITY_PER_EXPECTED_MEMBER * mean_size * set_count) + _SPARE_CAPACITY
    if cutoff is not None:  # a few sets may be far larger than the mean
        capacity += _CAPACITY_PER_EXPECTED_MEMBER * len(table.nodes)
    while True:
        rows = Rows(np.zeros(set_count + 1, np.int64), np.empty(capacity, np.int32), np.empty(set_count))
        shard = Shard(rows, np.empty(set_count, np.int32))
        search = new_search(len(table.nodes), capacity, capacity // _MEMBERS_PER_DART)
        roulette = None if cutoff is None else new_roulette(cutoff, key, first)
        weights = np.ones(WALKS) if roulette is None else roulette.weights
        batch = _Batch(np.empty(WALKS, unsigned), np.empty(WALKS, unsigned), np.empty(WALKS, unsigned), weights)
        recent = _RecentSets(np.zeros(_RECENT_SETS, unsigned), np.zeros(_RECENT_SETS, unsigned))
        row_count = _fill_shard(shard, table, strata, unsigned(key), search, batch, recent, roulette)
        if row_count != _BUFFER_IS_SHORT:
            return Shard(trimmed(rows, row_count), shard.roots[:row_count].copy())
        capacity *= _CAPACITY_GROWTH


def _strata(root_mass: Floats, first: int, last: int, total: int) -> _Strata:
    width = float(root_mass[-1] / total)
    first_root, last_root = root_mass.searchsorted([first * width, root_mass[-1]]).tolist()
    return _Strata(first, last, width, min(first_root, last_root), last_root)


@kernel
def _fill_shard(
    shard: Shard,
    table: ArcTable,
    strata: _Strata,
    key: Word,
    search: Search,
    batch: _Batch,
    recent: _RecentSets,
    roulette: Roulette | None,
) -> int:
    """Draw the sets, a batch at a time. Returns the number of rows, or _BUFFER_IS_SHORT."""
    starts, members, _ = shard.rows
    root_mass = table.root_mass
    queue = search.queue
    seen = search.seen
    batch_roots, codes, places, _ = batch

    state = mix(key + unsigned(strata.first) * WEYL_STEP)  # each shard has a stream of its own
    root = strata.first_root
    row_count = unsigned(0)
    for first_set in range(strata.first, strata.last, WALKS):
        walks = min(WALKS, strata.last - first_set)
        for walk in range(walks):
            state += WEYL_STEP
            mass = (first_set + walk + uniform(state)) * strata.width
            while root_mass[root] <= mass and root < strata.last_root:  # the strata are in order, so a scan will do
                root += 1
            batch_roots[walk] = root
            queue[walk] = (unsigned(root) << WALK_BITS) | unsigned(walk)
            mark(seen, queue[walk])

        click_key = mix(~state)
        if roulette is not None:
            begin_batch(roulette, batch_roots, walks, click_key)
        end, state = flood(table, search, roulette, walks, state)
        if end == 0 or starts[row_count] + np.int64(end) >= len(members):
            return _BUFFER_IS_SHORT
        if len(table.clicks):
            end = _keep_those_who_click(queue, end, seen, table.clicks, click_key)

        _compute_codes(queue, end, codes, walks)
        row_count, skipped = _assign_rows(shard, row_count, batch, walks, recent, seen)

        # Sort the queue into the rows, and clear `seen` for the next batch.
        for place in range(end):
            node = queue[place] >> WALK_BITS
            owner = queue[place] & WALK_MASK
            members[places[owner]] = node
            seen[node] = 0
            places[owner] += (~skipped >> owner) & ONE  # a skipped walk stays on the spare cell
    return int(np.int64(row_count))


@kernel_helper
def _keep_those_who_click(queue: Ints, end: Word, seen: Ints, chances: Floats, key: Word) -> Word:
    """A member covers its set only if it would click its ad. Returns the queue's new length."""
    kept = unsigned(0)
    for place in range(end):
        entry = queue[place]
        node = entry >> WALK_BITS
        # A branch on a coin would be mispredicted. So this bit clears the mark, and lets the entry be overwritten.
        dropped = unsigned(not clicks(chances, entry, key))
        seen[node] ^= dropped << (entry & WALK_MASK)
        queue[kept] = entry
        kept += ONE - dropped
    return kept


@kernel_helper
def _compute_codes(queue: Ints, end: Word, codes: Ints, walks: int) -> None:
    """Each member adds a hash of its node to the high half, and 1 to the low half. So their order does not matter."""
    for walk in range(walks):
        codes[walk] = 0
    for place in range(end):
        entry = queue[place]
        scattered = (entry | WALK_MASK) * WEYL_STEP  # the same for a node in any walk
        node_hash = ((scattered >> _HALF_WORD) * scattered) >> _HALF_WORD  # not linear, or equal sums would collide
        codes[entry & WALK_MASK] += (node_hash << _HALF_WORD) | ONE


@kernel_helper
def _assign_rows(
    shard: Shard, row_count: Word, batch: _Batch, walks: int, recent: _RecentSets, seen: Ints
) -> tuple[Word, Word]:
    """Give each walk's set a row, unless it is empty or forgotten, or only adds its weight to a recent equal set.

    Returns the new number of rows, and a bit for each walk that got none.
    """
    starts, members, weights = shard.rows
    roots = shard.roots
    batch_roots, codes, places, walk_weights = batch
    recent_rows, recent_codes = recent
    filled_rows = row_count  # the rows of this batch have no members yet to compare with
    spare_cell = len(members) - 1  # it takes the members of skipped walks, so that storing needs no branch
    skipped = unsigned(0)
    for walk in range(walks):
        code = codes[walk]
        size = np.int64((code << _HALF_WORD) >> _HALF_WORD) if walk_weights[walk] else 0
        cell = (code >> _HALF_WORD) % unsigned(_RECENT_SETS)
        twin = recent_rows[cell]
        # Equal codes mean equal sizes. So the sets are equal if this walk has seen all of the twin's members.
        is_repeat = (
            size > 0
            and recent_codes[cell] == code
            and twin < filled_rows
            and unsigned(roots[twin]) == batch_roots[walk]
            and _has_seen_all(seen, unsigned(walk), members, starts[twin], size)
        )
        if is_repeat:
            weights[twin] += walk_weights[walk]
        if is_repeat or size == 0:
            skipped |= ONE << unsigned(walk)
            places[walk] = spare_cell
            continue
        recent_rows[cell] = row_count
        recent_codes[cell] = code
        places[walk] = starts[row_count]
        weights[row_count] = walk_weights[walk]
        roots[row_count] = batch_roots[walk]
        starts[row_count + ONE] = starts[row_count] + size
        row_count += ONE
    return row_count, skipped


@kernel_helper
def _has_seen_all(seen: Ints, walk: Word, members: Ints, first: int, size: Word) -> bool:
    """Whether the walk has seen `size` members from `first`. The answer is nearly always yes, so no early exit."""
    all_seen = ONE
    for place in range(first, first + size):
        node = unsigned(members[unsigned(place)])
        all_seen &= seen[node] >> walk
    return bool(all_seen)
