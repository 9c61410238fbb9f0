"""Weighted sets of nodes in flat arrays, and the kernels that merge, index and score them.

The kernels cast their indices to unsigned types, which spares each access numba's check for a negative index.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from multiad_opt._base.jit import kernel, kernel_helper
from multiad_opt._base.types import Floats, Ints, Mask

_FIRST_TABLE_SIZE = 1024  # a power of two, so that a mask can take the place of a remainder
_LEAST_CELLS_PER_ROW = 2  # a fuller hash table is doubled
_EMPTY = -1


class Rows(NamedTuple):
    """Row i holds `members[starts[i]:starts[i + 1]]`, without repeats, and has weight `weights[i]`."""

    starts: Ints
    members: Ints
    weights: Floats

    def matrix(self, column_count: int) -> csr_array:
        """The rows as a SciPy CSR matrix of ones."""
        ones = np.ones(len(self.members))
        return csr_array((ones, self.members.copy(), self.starts.copy()), shape=(len(self.weights), column_count))

    def select(self, keep: Mask) -> "Rows":
        lengths = np.diff(self.starts)
        starts = np.append(0, np.cumsum(lengths[keep]))
        return Rows(starts, self.members[np.repeat(keep, lengths)], self.weights[keep])


class _RowTable(NamedTuple):
    """A hash table of merged rows, with linear probing."""

    cells: Ints
    """A merged row, or _EMPTY. The part in use grows with the merged rows, so that it stays in the cache."""
    hashes: Ints
    """For each merged row."""
    last_seen_in: Ints
    """For each slot, the latest input row that held it. With it, rows are compared without being sorted."""


def concatenate(parts: Sequence[Rows]) -> Rows:
    starts = [np.zeros(1, np.int64)]
    members = [np.zeros(0, np.int32)]
    weights = [np.zeros(0)]
    offset = np.int64(0)
    for part in parts:
        starts.append(part.starts[1:] + offset)
        members.append(part.members)
        weights.append(part.weights)
        offset += len(part.members)
    return Rows(np.concatenate(starts), np.concatenate(members), np.concatenate(weights))


def slots_of(nodes: Ints, node_count: int) -> Ints:
    """For each node its place in `nodes`, or -1."""
    slots = np.full(node_count, -1, np.int32)
    slots[nodes] = np.arange(len(nodes))
    return slots


def project(rows: Rows, slots: Ints) -> tuple[Rows, Ints]:
    """Rename each member to its slot, drop those without one, and merge rows that became equal.

    Also returns where each row went: -1 if nothing was left of it.
    """
    row_count = len(rows.weights)
    slot_count = slots.max(initial=-1) + 1
    merged = Rows(np.zeros(row_count + 1, np.int64), np.empty(len(rows.members) + 1, np.int32), np.empty(row_count))
    where = np.empty(row_count, np.int32)
    most_cells = 2 * _LEAST_CELLS_PER_ROW * row_count + _FIRST_TABLE_SIZE  # just after a doubling
    table = _RowTable(
        cells=np.empty(most_cells, np.int32),
        hashes=np.empty(row_count, np.uint64),
        last_seen_in=np.full(slot_count, -1, np.int32),
    )
    merged_count = _project(rows, slots, merged, where, table)
    return trimmed(merged, merged_count), where


def merge_equal(rows: Rows, column_count: int) -> tuple[Rows, Ints]:
    """`project`, with every member kept as it is."""
    return project(rows, np.arange(column_count, dtype=np.int32))


def merging(where: Ints, weights: Floats, row_count: int, keys: Ints | None = None, key_count: int = 0) -> csr_array:
    """After `project`: a matrix that holds each merged row's weight by key, or else by the row that it came from."""
    kept = np.flatnonzero(where >= 0)
    if keys is None:
        return csr_array((weights[kept], (where[kept], kept)), (row_count, len(where)))
    return csr_array((weights[kept], (where[kept], keys[kept])), (row_count, key_count))


def trimmed(rows: Rows, count: int) -> Rows:
    """Shrink buffers that hold only `count` rows, in place. No view of them may exist."""
    rows.members.resize(rows.starts[count], refcheck=False)
    rows.starts.resize(count + 1, refcheck=False)
    rows.weights.resize(count, refcheck=False)
    return rows


def covered_rows(rows: Rows, seeds: Ints | list[int], column_count: int) -> Mask:
    return seed_counts(rows, seeds, column_count) > 0


def seed_counts(rows: Rows, seeds: Ints | list[int], column_count: int) -> Floats:
    chosen = np.zeros(column_count)
    chosen[seeds] = 1
    return row_sums(rows.starts, rows.members, chosen)


def largest(values: Floats, count: int) -> Ints:
    """The places of the `count` largest values, in no order."""
    if count >= len(values):
        return np.arange(len(values))
    return np.argpartition(-values, count - 1)[:count]


@kernel
def _project(rows: Rows, slots: Ints, merged: Rows, where: Ints, table: _RowTable) -> int:
    """Fill `merged` and `where`. Returns the number of merged rows."""
    starts, members, weights = rows
    new_starts, new_members, new_weights = merged
    cells, hashes, last_seen_in = table
    count = 0
    size = _FIRST_TABLE_SIZE
    _rebuild(cells, size, hashes, count)
    for row in range(len(weights)):
        # Write the renamed row after the merged ones. Unless it proves to be new, the next row overwrites it.
        begin = new_starts[count]
        end = begin
        for place in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            slot = slots[np.uint32(members[place])]
            if slot >= 0:
                new_members[end] = slot
                end += 1
        if end == begin:
            where[row] = -1
            continue

        row_hash = np.uint64(0)
        for place in range(begin, end):
            last_seen_in[new_members[place]] = row
            row_hash += _member_hash(new_members[place])  # a sum, so that the members' order does not matter

        # Probe until an empty cell or an equal row: one of the same length, whose members were all just seen.
        cell = np.int64(row_hash) & (size - 1)
        while cells[cell] >= 0:
            other = cells[cell]
            if hashes[other] == row_hash and new_starts[other + 1] - new_starts[other] == end - begin:
                place = new_starts[other]
                while place < new_starts[other + 1] and last_seen_in[new_members[place]] == row:
                    place += 1
                if place == new_starts[other + 1]:
                    break
            cell = (cell + 1) & (size - 1)
        twin = cells[cell]
        if twin >= 0:
            where[row] = twin
            new_weights[twin] += weights[row]
            continue

        cells[cell] = count
        where[row] = count
        hashes[count] = row_hash
        new_weights[count] = weights[row]
        count += 1
        new_starts[count] = end
        if _LEAST_CELLS_PER_ROW * count > size:
            size *= 2
            _rebuild(cells, size, hashes, count)
    return count


@kernel_helper
def _member_hash(member: int) -> np.uint64:
    """Multiply, fold and multiply, with two of SplitMix64's constants. The 1 keeps member 0 from hashing to 0."""
    mixed = np.uint64(member + 1) * np.uint64(0x9E3779B97F4A7C15)
    mixed ^= mixed >> np.uint64(29)
    mixed *= np.uint64(0xBF58476D1CE4E5B9)
    return mixed >> np.uint64(16)  # the low bits choose the cell, and a product's lowest are its least mixed


@kernel_helper
def _rebuild(cells: Ints, size: int, hashes: Ints, count: int) -> None:
    """Make `cells[:size]` a hash table of the first `count` rows."""
    for cell in range(size):
        cells[cell] = _EMPTY
    for row in range(count):
        cell = int(np.int64(hashes[row])) & (size - 1)
        while cells[cell] >= 0:
            cell = (cell + 1) & (size - 1)
        cells[cell] = row


def column_sums(starts: Ints, members: Ints, weights: Floats, column_count: int) -> Floats:
    """For each column, the weight of the rows that hold it."""
    sums = np.zeros(column_count)
    _add_by_column(starts, members, weights, sums)
    return sums


@kernel
def _add_by_column(starts: Ints, members: Ints, weights: Floats, sums: Floats) -> None:
    for row in range(len(weights)):
        weight = weights[row]
        if weight:
            for place in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                sums[np.uint32(members[place])] += weight


def row_sums(starts: Ints, members: Ints, values: Floats) -> Floats:
    """For each row, the sum of its members' values."""
    sums = np.empty(len(starts) - 1)
    _add_by_row(starts, members, values, sums)
    return sums


@kernel
def _add_by_row(starts: Ints, members: Ints, values: Floats, sums: Floats) -> None:
    for row in range(len(sums)):
        total = 0.0
        for place in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            total += values[np.uint32(members[place])]
        sums[row] = total


def transpose(starts: Ints, members: Ints, column_count: int) -> tuple[Ints, Ints]:
    """The index: for each column, the rows that hold it."""
    column_starts = np.zeros(column_count + 2, np.int64)
    rows = np.empty(len(members), np.int32)
    _sort_by_column(starts, members, column_starts, rows)
    return column_starts[:-1], rows


@kernel
def _sort_by_column(starts: Ints, members: Ints, column_starts: Ints, rows: Ints) -> None:
    """A counting sort that needs no second array of cursors.

    Column c is counted in cell c + 2, so the running sum leaves its start in cell c + 1. That cell is its cursor, and
    so finishes at its end, which is the start of column c + 1.
    """
    for member in members:
        column_starts[member + 2] += 1
    for column in range(2, len(column_starts)):
        column_starts[column] += column_starts[column - 1]
    for row in range(len(starts) - 1):
        for place in range(starts[row], starts[row + 1]):
            cursor = members[place] + 1
            rows[column_starts[cursor]] = row
            column_starts[cursor] += 1


def weights_by_bit(rows: Rows, bits: Ints, bit_count: int) -> Floats:
    """For each bit, the weight of the rows that have a member with that bit set."""
    sums = np.zeros(bit_count)
    _add_by_bit(rows, bits, sums)
    return sums


@kernel
def _add_by_bit(rows: Rows, bits: Ints, sums: Floats) -> None:
    starts, members, weights = rows
    for row in range(len(weights)):
        row_bits = 0
        for place in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            row_bits |= bits[np.uint32(members[place])]
        if row_bits:
            for bit in range(len(sums)):
                bit_value = (row_bits >> bit) & 1
                sums[bit] += weights[row] * bit_value  # a product, as a branch on each bit would be mispredicted
