"""One advertiser's RR sets, in shards that lie in this process or on Dask workers."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from multiad_opt._base.types import Floats, Ints, Mask

from .cluster import run
from .rows import (
    Rows,
    column_sums,
    concatenate,
    covered_rows,
    largest,
    merge_equal,
    merging,
    project,
    slots_of,
    transpose,
    weights_by_bit,
)
from .walk import Shard

Result = TypeVar("Result")

# The best nodes are indexed before anyone asks for them, as far as that is cheap.
_MOST_SPARE_NODES = 2048
_SPARE_INDEX_ENTRIES = 2e6
_MOST_BYTES_FOR_A_WHOLE_INDEX = 1e9

_LISTS_PER_PASS = 63  # in `reaches`, each list of seeds has a bit of an int64, but not the sign


class Projection(NamedTuple):
    """The sets as `nodes` see them: members are places in `nodes`, and equal rows are merged."""

    nodes: Ints
    rows: Rows
    shard_rows: list[Ints]
    """For each shard, where the rows of its own projection went."""


class Index(NamedTuple):
    """Node v lies in the projected rows `rows[starts[s]:starts[s + 1]]`, where s is `slots[v]`, unless that is -1."""

    slots: Ints
    starts: Ints
    rows: Ints
    weights: Floats


class Incidence(NamedTuple):
    """Set i holds `members[set_starts[i]:set_starts[i + 1]]`. Node v lies in `sets[node_starts[v]:node_starts[v + 1]]`.

    A set stands for a reach of `unit` × its weight.
    """

    set_starts: Ints
    members: Ints
    weights: Floats
    node_starts: Ints
    sets: Ints
    unit: float


class RRSets:
    """reach(seeds) = sum of `alone` over the seeds + `unit` × weight of the rows that hold a seed.

    The weights of drawn sets are counts times powers of two, so their sums are exact whatever the order.
    """

    def __init__(
        self, shards: Sequence[Any], alone: Floats, unit: float, client: Any = None, is_thinned: bool = False
    ) -> None:
        self.shards = list(shards)
        self.alone = alone
        self.unit = unit
        self.client = client
        self.is_thinned = is_thinned
        no_slots = np.full(len(alone), -1, np.int32)
        self._index = Index(no_slots, starts=np.zeros(1, np.int64), rows=np.zeros(0, np.int32), weights=np.zeros(0))

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the sets themselves, wherever they lie now."""
        return RRSets, (list(self.each_shard()), self.alone, self.unit, None, self.is_thinned)

    def map(self, function: Callable[..., Result], *shared: Any, each: Any = None) -> Iterator[Result]:
        """`function(shard, *shared)`, with the shard's item of `each` last, wherever the shard lies."""
        if each is None:
            calls = [(shard, *shared) for shard in self.shards]
        else:
            calls = [(shard, *shared, item) for shard, item in zip(self.shards, each, strict=True)]
        return run(function, calls, self.client)

    @cached_property
    def nbytes(self) -> int:
        return self.alone.nbytes + sum(self.map(_nbytes))

    @property
    def has_a_whole_index(self) -> bool:
        """Each node of a giant set is a candidate, and no two such sets merge. So `index_with` then takes all rows."""
        return self.is_thinned and self.client is None and self.nbytes < _MOST_BYTES_FOR_A_WHOLE_INDEX

    @cached_property
    def solo_reach(self) -> Floats:
        """Each node's reach as the only seed."""
        return self.added_reach([])

    @cached_property
    def reach_by_root(self) -> Floats:
        """What each node counts for when every set is covered."""
        return self._reach_from(self.map(_weights_by_root, len(self.alone)))

    @cached_property
    def incidence(self) -> Incidence:
        rows = concatenate([shard.rows for shard in self.each_shard()])
        node_starts, sets = transpose(rows.starts, rows.members, len(self.alone))
        return Incidence(rows.starts, rows.members, rows.weights, node_starts, sets, self.unit)

    def added_reach(self, nodes: Sequence[int], by_root: Floats | None = None) -> Floats:
        """What each node would add to these seeds, by one pass and without an index. `by_root` weighs those reached."""
        seeds = np.array(nodes, np.int64)
        added = self._reach_from(self.map(_uncovered_sums, seeds, len(self.alone), by_root))
        if by_root is not None:  # `alone` has been counted once, and is due `by_root` times
            added += self.alone * (by_root - 1)
        added[seeds] = 0
        return added

    def reach_in(self, is_counted: Mask) -> Floats:
        """`solo_reach` in some of the rows. They are those of an index that `has_a_whole_index`."""
        ends = np.cumsum([len(shard.roots) for shard in self.shards])
        total = np.zeros(len(self.alone))
        for (rows, _), counted in zip(self.shards, np.split(is_counted, ends), strict=False):
            total += column_sums(rows.starts, rows.members, rows.weights * counted, len(total))
        return self.alone + self.unit * total

    def reach(self, nodes: Sequence[int]) -> float:
        seeds = np.array(nodes, np.int64)
        covered = sum(self.map(covered_weight, seeds, len(self.alone)))
        return math.fsum(self.alone[seeds]) + self.unit * covered

    def reaches(self, seed_lists: Sequence[Sequence[int]]) -> list[float]:
        """The `reach` of each list. Many lists share one pass over the sets."""
        covered: list[float] = []
        for first in range(0, len(seed_lists), _LISTS_PER_PASS):
            lists = [np.array(nodes, np.int64) for nodes in seed_lists[first : first + _LISTS_PER_PASS]]
            by_shard = self.map(_covered_weights, lists, len(self.alone))
            covered += sum(by_shard, np.zeros(len(lists))).tolist()
        alone = [math.fsum(self.alone[list(nodes)]) for nodes in seed_lists]
        return [own + self.unit * weight for own, weight in zip(alone, covered, strict=True)]

    def project(self, nodes: Ints) -> Projection:
        """Each shard is projected where it lies, and the far smaller results are merged here."""
        parts = list(self.map(_project, nodes, len(self.alone)))
        row_counts = [len(part.weights) for part in parts]
        joined = concatenate(parts)
        del parts  # frees their memory for the merge
        rows, where = merge_equal(joined, len(nodes))
        return Projection(nodes, rows, _split_by_shard(where, row_counts))

    def narrowed(self, nodes: Ints) -> "RRSets":
        """Smaller sets in this process, which give the same whole reach for seeds among these nodes. Roots are lost."""
        rows = self.project(nodes).rows
        rows = rows._replace(members=nodes[rows.members].astype(np.int32))
        unknown_roots = np.zeros(len(rows.weights), np.int32)
        return RRSets([Shard(rows, unknown_roots)], self.alone, self.unit)

    def project_by_root(self, nodes: Ints, groups: csr_array) -> tuple[Projection, csr_array]:
        """`project`, and each row's weight by group of roots. `groups` is (nodes × groups)."""
        parts = []
        by_group = [csr_array((0, groups.shape[1]))]  # so that there is something to stack without shards
        for part, part_by_group in self.map(_project_by_root, nodes, groups):
            parts.append(part)
            by_group.append(part_by_group)
        rows, where = merge_equal(concatenate(parts), len(nodes))
        row_counts = [len(part.weights) for part in parts]
        projection = Projection(nodes, rows, _split_by_shard(where, row_counts))
        merges = merging(where, np.ones(len(where)), len(rows.weights))
        return projection, merges @ sparse.vstack(by_group, "csr")

    def index_with(self, nodes: Ints) -> Index:
        """An index of these nodes, those asked for before and the best ones.

        Few nodes are ever candidates, so it is far smaller than the sample, which may not even be here.
        """
        index = self._index
        has_them_all = index.slots[nodes].min(initial=0) >= 0
        if has_them_all:
            return index
        if self.has_a_whole_index:
            indexed = np.arange(len(self.alone))
            starts, members, weights = concatenate([shard.rows for shard in self.shards])
        else:
            indexed_before = np.flatnonzero(index.slots >= 0)
            best = self._best_nodes(index_size=len(index.starts))
            indexed = np.unique(np.concatenate([best, nodes, indexed_before]))
            starts, members, weights = self.project(indexed).rows
        slot_starts, rows = transpose(starts, members, len(indexed))
        index = Index(slots_of(indexed, len(self.alone)), slot_starts, rows, weights)
        self._index = index
        return index

    def _best_nodes(self, index_size: int) -> Ints:
        """Those of most solo reach: as many as are cheap to index, but at least half as many as the index has."""
        ranked = largest(self.solo_reach, max(_MOST_SPARE_NODES, index_size))
        ranked = ranked[np.argsort(-self.solo_reach[ranked])]
        drawn_reach = (self.solo_reach - self.alone)[ranked]
        entries = np.cumsum(drawn_reach) / (self.unit or 1)  # a node has an entry for each drawn set that holds it
        cheap_count = int(np.searchsorted(entries, _SPARE_INDEX_ENTRIES))
        return ranked[: max(cheap_count, index_size // 2)]

    def discounted_reach(self, projection: Projection, factors: Floats) -> Floats:
        """`solo_reach` when each set counts by its projected row's factor, or fully if it has none."""
        each = [factors[where] for where in projection.shard_rows]
        return self._reach_from(self.map(_discounted_sums, projection.nodes, len(self.alone), each=each))

    def worth_by_root(self, projection: Projection, groups: csr_array, prices: Floats, discounts: csr_array) -> Floats:
        """For each node, the worth of its sets. `groups` is (nodes × groups), and `discounts` (rows × groups).

        In each group that holds its root, a set is worth that group's price less its projected row's discount.
        """
        each = [discounts[where] for where in projection.shard_rows]
        by_shard = self.map(_worth_sums, projection.nodes, groups, prices, each=each)
        sums = sum(by_shard, np.zeros(len(self.alone)))
        worth: Floats = self.alone * (groups @ prices) + self.unit * sums
        return worth

    def credited_to_strongest(self, strengths: Floats, groups: csr_array) -> csr_array:
        """(nodes × groups): the reach in each group, if each set counts only for its strongest member."""
        by_strength = np.argsort(strengths, kind="stable")
        drawn = sum(self.map(_credits, by_strength, groups), csr_array(groups.shape))
        return csr_array(sparse.diags_array(self.alone) @ groups + self.unit * drawn)

    def each_shard(self) -> Iterator[Shard]:
        return self.map(_itself)

    def whole(self) -> Shard:
        """All the rows in this process, weighted in reach."""
        shards = list(self.each_shard())
        rows = concatenate([shard.rows for shard in shards])
        roots = np.concatenate([np.zeros(0, np.int32), *(shard.roots for shard in shards)])
        return Shard(rows._replace(weights=rows.weights * self.unit), roots)

    def _reach_from(self, partial_sums: Iterator[Floats]) -> Floats:
        total = np.zeros(len(self.alone))
        for sums in partial_sums:
            total += sums
        return self.alone + self.unit * total


def _split_by_shard(where: Ints, row_counts: list[int]) -> list[Ints]:
    return np.split(where, np.cumsum(row_counts))[:-1]  # the piece after the last shard is empty


# The functions below run where their shard lies, through `RRSets.map`.


def covered_weight(shard: Shard, seeds: Ints, node_count: int) -> float:
    is_covered = covered_rows(shard.rows, seeds, node_count)
    return float(shard.rows.weights[is_covered].sum())


def _covered_weights(shard: Shard, seed_lists: list[Ints], node_count: int) -> Floats:
    bits = np.zeros(node_count, np.int64)
    for bit, seeds in enumerate(seed_lists):
        bits[seeds] |= 1 << bit
    return weights_by_bit(shard.rows, bits, len(seed_lists))


def _weights_by_root(shard: Shard, node_count: int) -> Floats:
    return np.bincount(shard.roots, shard.rows.weights, node_count).astype(np.float64)


def _itself(shard: Shard) -> Shard:
    return shard


def _nbytes(shard: Shard) -> int:
    return shard.nbytes


def _uncovered_sums(shard: Shard, seeds: Ints, node_count: int, by_root: Floats | None) -> Floats:
    starts, members, weights = shard.rows
    if by_root is not None:
        weights = weights * by_root[shard.roots]
    if len(seeds):
        is_uncovered = ~covered_rows(shard.rows, seeds, node_count)
        weights = weights * is_uncovered  # a product, as np.where would branch on each row
    return column_sums(starts, members, weights, node_count)


def _project(shard: Shard, nodes: Ints, node_count: int) -> Rows:
    if not len(nodes):
        return concatenate([])
    rows, _ = project(shard.rows, slots_of(nodes, node_count))
    return rows


def _project_by_root(shard: Shard, nodes: Ints, groups: csr_array) -> tuple[Rows, csr_array]:
    node_count = groups.shape[0]
    rows, where = project(shard.rows, slots_of(nodes, node_count))
    by_root = merging(where, shard.rows.weights, len(rows.weights), shard.roots, node_count)
    return rows, by_root @ groups


def _discounted_sums(shard: Shard, nodes: Ints, node_count: int, factors: Floats) -> Floats:
    starts, members, weights = shard.rows
    _, where = project(shard.rows, slots_of(nodes, node_count))
    set_factors = np.append(factors, 1.0)[where]  # a set without a projected row has -1, and so gets the 1.0
    return column_sums(starts, members, weights * set_factors, node_count)


def _worth_sums(shard: Shard, nodes: Ints, groups: csr_array, prices: Floats, discounts: csr_array) -> Floats:
    starts, members, weights = shard.rows
    node_count = groups.shape[0]
    _, where = project(shard.rows, slots_of(nodes, node_count))
    projected = np.flatnonzero(where >= 0)
    root_groups = groups[shard.roots[projected]]
    set_discounts = root_groups.multiply(discounts[where[projected]]).sum(axis=1)
    worth = (groups @ prices)[shard.roots]
    worth[projected] -= set_discounts
    return column_sums(starts, members, weights * worth, node_count)


def _credits(shard: Shard, by_strength: Ints, groups: csr_array) -> csr_array:
    """(nodes × groups): the weight of the sets in which each node is the strongest. `by_strength` ends with those."""
    starts, members, weights = shard.rows
    node_count = len(by_strength)
    filled = np.flatnonzero(np.diff(starts))  # reduceat cannot take an empty row
    if not len(filled):
        return csr_array(groups.shape)
    ranks = slots_of(by_strength, node_count)
    highest_ranks = np.maximum.reduceat(ranks[members], starts[filled])
    strongest = by_strength[highest_ranks]
    by_root = csr_array((weights[filled], (strongest, shard.roots[filled])), (node_count, node_count))
    return by_root @ groups
