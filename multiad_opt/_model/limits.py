"""The limits on seeds as arrays."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from multiad_opt._base.sparse import ReleasedMatrix, released_matrix
from multiad_opt._base.types import Floats, Ints, Mask, Positions

from .names import Name
from .tolerances import BIG_M_RATIO, MOST_SEED_ROW_EXCESS, SEED_ROW_ROUNDING, SEED_ROW_TOLERANCE

MOST_TOY_PAIRS = 400
"""A problem with at most this many possible seeds, which are (advertiser, node) pairs, is a toy."""


@dataclass(frozen=True, eq=False)
class Limits:
    """Every constraint on seeds alone. An absent limit is infinite.

    The pair (advertiser j, node v) is column `j * node_count + v`. Custom rows read
    `rows @ columns <= capacities`; a lower bound appears negated.
    """

    exposure: Floats
    """The most ads at each node."""
    per_advertiser: Floats
    """The most seeds of each advertiser."""
    total: float
    """The most seeds in all."""
    fixed_in: Mask
    """(advertisers × nodes), like `fixed_out`."""
    fixed_out: Mask
    rows: ReleasedMatrix | None = None
    """None if there are no custom rows."""
    capacities: Floats = field(default_factory=lambda: np.zeros(0))
    row_names: tuple[Name, ...] = ()
    row_signs: Floats = field(default_factory=lambda: np.zeros(0))
    """-1 where the row is a lower bound, negated."""

    def __post_init__(self) -> None:
        if self.rows is not None:
            object.__setattr__(self, "rows", released_matrix(self.rows))

    @cached_property
    def custom_rows(self) -> csr_array | None:
        """`rows`, as a sparse array."""
        return None if self.rows is None else csr_array(self.rows)

    @property
    def shape(self) -> tuple[int, int]:
        """(advertisers, nodes)"""
        return len(self.per_advertiser), len(self.exposure)

    @property
    def is_toy(self) -> bool:
        """Whether there are so few possible seeds that an exact search is worth a try."""
        return self.fixed_in.size <= MOST_TOY_PAIRS

    @cached_property
    def most_seeds(self) -> int:
        """No plan has more seeds."""
        advertiser_count, node_count = self.shape
        by_advertisers = np.minimum(self.per_advertiser, node_count).sum()
        by_nodes = np.minimum(self.exposure, advertiser_count).sum()
        return int(min(self.total, by_advertisers, by_nodes))

    @cached_property
    def nodes_bind(self) -> bool:
        """Whether advertisers compete for some node."""
        most_ads_at_a_node = min(int(np.count_nonzero(self.per_advertiser)), self.total)
        binds = (self.exposure > 0) & (self.exposure < most_ads_at_a_node)
        return bool(binds.any())

    @cached_property
    def advertisers_bind(self) -> bool:
        """Whether some advertiser's own limit says more than the others do."""
        most_seeds_of_one = min(self.total, int(np.count_nonzero(self.exposure)))
        binds = (self.per_advertiser > 0) & (self.per_advertiser < most_seeds_of_one)
        return bool(binds.any())

    # Seeds as columns

    def columns(self, seeds: Positions) -> Ints:
        """The column of each of these seeds."""
        node_count = self.shape[1]
        return np.array([j * node_count + node for j, nodes in enumerate(seeds) for node in nodes], np.int64)

    def seeds(self, columns: Ints) -> Positions:
        """For each advertiser, its nodes among these columns."""
        advertisers, nodes = self._pairs(columns)
        seeds: Positions = [[] for _ in self.per_advertiser]
        for advertiser, node in zip(advertisers.tolist(), nodes.tolist(), strict=True):
            seeds[advertiser].append(node)
        return seeds

    def _pairs(self, columns: Ints) -> tuple[Ints, Ints]:
        """The advertiser and the node of each column."""
        node_count = max(self.shape[1], 1)  # a network may be empty
        return np.divmod(columns, node_count)

    # The rows

    def as_rows(self, columns: Ints) -> "LimitRows":
        """Every limit as a row over these columns, with all other seeds left out."""
        rows = self.rows_on(columns)
        return rows._replace(matrix=released_matrix(rows.matrix))

    def rows_on(self, columns: Ints) -> "LimitRows":
        """`as_rows`, with a sparse array."""
        advertisers, nodes = self._pairs(columns)
        distinct_nodes, node_numbers = np.unique(nodes, return_inverse=True)
        advertiser_rows = _counting_rows(advertisers, self.shape[0])
        custom_rows = csr_array((0, len(columns))) if self.custom_rows is None else self._by_column[:, columns]
        total_row = _counting_rows(np.zeros_like(advertisers), 1)
        node_rows = _counting_rows(node_numbers, len(distinct_nodes))
        matrix = sparse.vstack([advertiser_rows, custom_rows, total_row, node_rows], "csr")
        capacities = np.concatenate([self.per_advertiser, self.capacities, [self.total], self.exposure[distinct_nodes]])
        return LimitRows(matrix, capacities, distinct_nodes)

    def entries_of(self, advertiser: int, node: int) -> tuple[Ints, Floats]:
        """The custom rows that a seed is in, and its coefficients there."""
        if self.custom_rows is None:
            return np.zeros(0, np.int64), np.zeros(0)
        column = advertiser * self.shape[1] + node
        entries = slice(self._by_column.indptr[column], self._by_column.indptr[column + 1])
        return self._by_column.indices[entries], self._by_column.data[entries]

    def load(self, columns: Ints) -> Floats:
        """What these seeds put on each custom row."""
        return np.zeros(0) if self.custom_rows is None else self._by_column[:, columns] @ np.ones(len(columns))

    @cached_property
    def allowed(self) -> Floats:
        """`capacities` with an allowance for rounding. A custom row holds if its `load` is at most this."""
        if self.custom_rows is None:
            return self.capacities
        smallest_entries = np.zeros(len(self.capacities))
        has_entries = np.diff(self.custom_rows.indptr) > 0
        starts = self.custom_rows.indptr[:-1][has_entries]
        smallest_entries[has_entries] = np.minimum.reduceat(np.abs(self.custom_rows.data), starts)
        sides = np.abs(self.capacities)
        # A side of 0 needs an allowance too. And one that holds a big-M must not make room for another seed.
        row_sizes = np.clip(sides, smallest_entries, BIG_M_RATIO * smallest_entries)
        tolerances = np.minimum(SEED_ROW_TOLERANCE * row_sizes, MOST_SEED_ROW_EXCESS)
        rounding = SEED_ROW_ROUNDING * np.maximum(sides, smallest_entries)
        allowed: Floats = self.capacities + tolerances + rounding
        return allowed

    @cached_property
    def _has_negatives(self) -> bool:
        return self.custom_rows is not None and bool(self.custom_rows.data.min(initial=0) < 0)

    @cached_property
    def _by_column(self) -> sparse.csc_array:
        """`rows`, stored by column."""
        assert self.custom_rows is not None
        return self.custom_rows.tocsc()

    # What the custom rows imply

    @cached_property
    def required(self) -> list[tuple[int, int]]:
        """The (advertiser, node) pairs in every plan: fixed in, or needed by a row that has no room."""
        return [divmod(column, self.shape[1]) for column in np.flatnonzero(self.required_mask).tolist()]

    @cached_property
    def required_mask(self) -> Mask:
        """`required`, by column.

        A seed with a negative coefficient relieves its row. The load is least with all free seeds of that kind. If
        one relieves the row by more than the room that is left then, the row cannot hold without it.
        """
        fixed_in = self.fixed_in.ravel()
        if self.custom_rows is None or not self._has_negatives:
            return fixed_in
        is_free = ~(fixed_in | self.fixed_out.ravel())
        relief = -self.custom_rows.minimum(0).multiply(is_free).tocsr()
        least_load = self.custom_rows @ fixed_in - relief @ is_free
        room = np.maximum(self.allowed - least_load, 0)
        required = fixed_in.copy()
        required[_columns_above(relief, room)] = True
        return required

    @cached_property
    def unpacking_rows(self) -> Ints:
        """The custom rows that dropping a seed, other than a required one, could break.

        Such a row is relieved by some free seed, and is exceeded at its greatest load.
        """
        if self.custom_rows is None or not self._has_negatives:
            return np.zeros(0, np.int64)
        is_free = ~(self.required_mask | self.fixed_out.ravel())
        greatest_load = self.custom_rows @ self.required_mask + self.custom_rows.maximum(0) @ is_free
        has_relief = self.custom_rows.minimum(0) @ is_free < 0
        return np.flatnonzero((greatest_load > self.allowed) & has_relief)

    def tightened(self) -> "Limits":
        """The same plans, with the seeds that a custom row forces in or out fixed.

        Without `unpacking_rows`, no free seed relieves a row that can break. So a seed that does not fit beside the
        required ones fits in no plan.
        """
        if self.custom_rows is None or len(self.unpacking_rows):
            return self
        fixed_in = self.required_mask
        room = self.allowed - self.custom_rows @ fixed_in
        too_big = _columns_above(self.custom_rows, room)
        fixed_out = self.fixed_out.flatten()
        fixed_out[too_big] |= ~fixed_in[too_big]
        if np.array_equal(fixed_in, self.fixed_in.ravel()) and np.array_equal(fixed_out, self.fixed_out.ravel()):
            return self
        return replace(self, fixed_in=fixed_in.reshape(self.shape), fixed_out=fixed_out.reshape(self.shape))


class LimitRows(NamedTuple):
    """`matrix @ shares <= capacities`, for each advertiser, each custom row, the total, and each of `nodes`."""

    matrix: csr_array
    capacities: Floats
    nodes: Ints


def _counting_rows(groups: Ints, group_count: int) -> csr_array:
    """A row for each group, with a 1 for each column in it. `groups` has the group of each column."""
    sizes = np.bincount(groups, minlength=group_count)
    starts = np.append(0, np.cumsum(sizes))
    members = np.argsort(groups, kind="stable")
    return csr_array((np.ones(len(groups)), members, starts), (group_count, len(groups)))


def _columns_above(matrix: csr_array, thresholds: Floats) -> Ints:
    """The column of each entry that is above its row's threshold."""
    is_above = matrix.data > np.repeat(thresholds, np.diff(matrix.indptr))
    columns: Ints = matrix.indices[is_above]
    return columns


def scaled_down(matrix: csr_array, capacities: Floats, low: Floats, shares: Floats) -> Floats:
    """Shrink each share as much as its tightest row asks.

    Parameters
    ----------
    matrix : csr_array
        Rows without negative coefficients.
    capacities : array
        For each row.
    low : array
        No share falls below this.
    shares : array

    Returns
    -------
    array

    Examples
    --------
    >>> import numpy as np, scipy.sparse
    >>> mo.backend.scaled_down(scipy.sparse.csr_array([[1, 1]]), np.ones(1), np.zeros(2), np.ones(2)).tolist()
    [0.5, 0.5]
    """
    above_low = shares - low
    load = matrix @ above_low
    room = np.maximum(capacities - matrix @ low, 0)
    overloaded = np.flatnonzero(load > room)
    rows = matrix[overloaded]
    row_factors = room[overloaded] / load[overloaded]
    # Each share takes the least factor of its rows, so each row's load shrinks by its own factor at least.
    factors = np.ones(len(shares))
    np.minimum.at(factors, rows.indices, np.repeat(row_factors, np.diff(rows.indptr)))
    return low + above_low * factors
