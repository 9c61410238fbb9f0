"""The limits on seeds as arrays."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csr_matrix

from multiad_opt._base.types import Floats, Ints, Mask, Positions

from .big_m import STEEP
from .names import Name

TOLERANCE = 1e-9
"""A custom row may be exceeded by this share of its right-hand side, which covers rounding only."""
_ROUNDING = 1e-13
"""The share that takes its place where the right-hand side may hold a big-M."""
MOST_TOY_PAIRS = 400


@dataclass(frozen=True, eq=False)
class Limits:
    """Every constraint on seeds alone. An absent limit is infinite.

    The pair (advertiser j, node v) is column `j * node_count + v`. Custom rows read
    `rows @ columns <= capacities`; a lower bound appears negated.
    """

    exposure: Floats
    """The most ads at each node."""
    per_advertiser: Floats
    total: float
    fixed_in: Mask
    """(advertisers × nodes), like `fixed_out`."""
    fixed_out: Mask
    rows: csr_matrix | None = None
    """None if there are no custom rows."""
    capacities: Floats = field(default_factory=lambda: np.zeros(0))
    row_names: tuple[Name, ...] = ()
    row_signs: Floats = field(default_factory=lambda: np.zeros(0))
    """-1 where the row is a lower bound, negated."""

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.per_advertiser), len(self.exposure)

    @property
    def is_toy(self) -> bool:
        """Whether there are so few possible seeds that an exact search is worth a try."""
        return self.fixed_in.size <= MOST_TOY_PAIRS

    @cached_property
    def most_seeds(self) -> int:
        """No plan has more seeds."""
        advertiser_count, node_count = self.shape
        slots = np.minimum(self.exposure, advertiser_count).sum()
        return int(min(self.total, np.minimum(self.per_advertiser, node_count).sum(), slots))

    @cached_property
    def nodes_bind(self) -> bool:
        """Whether advertisers compete for some node."""
        room = min(int(np.count_nonzero(self.per_advertiser)), self.total)
        return bool(((self.exposure > 0) & (self.exposure < room)).any())

    @cached_property
    def advertisers_bind(self) -> bool:
        """Whether some advertiser's own limit says more than the others do."""
        room = min(self.total, int(np.count_nonzero(self.exposure)))
        return bool(((self.per_advertiser > 0) & (self.per_advertiser < room)).any())

    @cached_property
    def required(self) -> list[tuple[int, int]]:
        """The (advertiser, node) pairs in every plan: fixed in, or needed by a row that has no room."""
        return [divmod(column, self.shape[1]) for column in np.flatnonzero(self.required_mask).tolist()]

    def columns(self, seeds: Positions) -> Ints:
        node_count = self.shape[1]
        return np.array([j * node_count + node for j, nodes in enumerate(seeds) for node in nodes], np.int64)

    def seeds(self, columns: Ints) -> Positions:
        advertisers, nodes = np.divmod(columns, max(self.shape[1], 1))
        return [nodes[advertisers == advertiser].tolist() for advertiser in range(self.shape[0])]

    def tightened(self) -> "Limits":
        """The same plans, with the seeds that a custom row forces in or out fixed."""
        if self.rows is None or len(self.unpacking_rows):
            return self
        fixed_in, room = self.required_mask, self.allowed - self.rows @ self.required_mask
        too_big = self.rows.indices[self.rows.data > np.repeat(room, np.diff(self.rows.indptr))]
        fixed_out = self.fixed_out.flatten()
        fixed_out[too_big] |= ~fixed_in[too_big]
        if np.array_equal(fixed_in, self.fixed_in.ravel()) and np.array_equal(fixed_out, self.fixed_out.ravel()):
            return self
        return replace(self, fixed_in=fixed_in.reshape(self.shape), fixed_out=fixed_out.reshape(self.shape))

    def as_rows(self, columns: Ints) -> "LimitRows":
        """Every limit as a row over these columns, with all other seeds left out."""
        advertisers, positions = np.divmod(columns, max(self.shape[1], 1))
        nodes, node_of = np.unique(positions, return_inverse=True)
        custom = csr_matrix((0, len(columns))) if self.rows is None else self._by_column[:, columns]
        blocks = [
            _grouping(advertisers, self.shape[0]),
            custom,
            _grouping(0 * advertisers, 1),
            _grouping(node_of, len(nodes)),
        ]
        capacities = np.concatenate([self.per_advertiser, self.capacities, [self.total], self.exposure[nodes]])
        return LimitRows(sparse.vstack(blocks, "csr"), capacities, nodes)

    def entries_of(self, advertiser: int, node: int) -> tuple[Ints, Floats]:
        """The custom rows that a seed is in, and its coefficients there."""
        if self.rows is None:
            return np.zeros(0, np.int64), np.zeros(0)
        column = advertiser * self.shape[1] + node
        entries = slice(self._by_column.indptr[column], self._by_column.indptr[column + 1])
        return self._by_column.indices[entries], self._by_column.data[entries]

    def load(self, columns: Ints) -> Floats:
        """What these seeds put on each custom row."""
        return np.zeros(0) if self.rows is None else self._by_column[:, columns] @ np.ones(len(columns))

    @cached_property
    def _has_negatives(self) -> bool:
        return self.rows is not None and bool(self.rows.data.min(initial=0) < 0)

    @cached_property
    def _by_column(self) -> sparse.csc_matrix:
        """`rows`, stored by column."""
        assert self.rows is not None
        return self.rows.tocsc()

    @cached_property
    def allowed(self) -> Floats:
        """`capacities` with an allowance for rounding."""
        if self.rows is None:
            return self.capacities
        smallest = np.zeros(len(self.capacities))
        filled = np.diff(self.rows.indptr) > 0
        smallest[filled] = np.minimum.reduceat(np.abs(self.rows.data), self.rows.indptr[:-1][filled])
        sides = np.abs(self.capacities)
        allowed: Floats = self.capacities + TOLERANCE * np.clip(sides, smallest, STEEP * smallest) + _ROUNDING * sides
        return allowed

    @cached_property
    def required_mask(self) -> Mask:
        """`required`, by column."""
        required = self.fixed_in.ravel()
        if self.rows is None or not self._has_negatives:
            return required
        free = ~(required | self.fixed_out.ravel())
        relief = -self.rows.minimum(0).multiply(free).tocsr()
        room = self.allowed - (self.rows @ required - relief @ free)
        needed = relief.data > np.repeat(np.maximum(room, 0), np.diff(relief.indptr))
        required = required.copy()
        required[relief.indices[needed]] = True
        return required

    @cached_property
    def unpacking_rows(self) -> Ints:
        """The custom rows that dropping a seed, other than a required one, could break."""
        if self.rows is None or not self._has_negatives:
            return np.zeros(0, np.int64)
        free = ~(self.required_mask | self.fixed_out.ravel())
        can_break = self.rows @ self.required_mask + self.rows.maximum(0) @ free > self.allowed
        return np.flatnonzero(can_break & (self.rows.minimum(0) @ free < 0))


class LimitRows(NamedTuple):
    """`matrix @ shares <= capacities`, for each advertiser, each custom row, the total, and each of `nodes`."""

    matrix: csr_matrix
    capacities: Floats
    nodes: Ints


def _grouping(groups: Ints, group_count: int) -> csr_matrix:
    starts = np.append(0, np.cumsum(np.bincount(groups, minlength=group_count)))
    return csr_matrix((np.ones(len(groups)), np.argsort(groups, kind="stable"), starts), (group_count, len(groups)))


def scaled_down(matrix: csr_matrix, capacities: Floats, low: Floats, shares: Floats) -> Floats:
    """Shrink each share as much as its tightest row asks.

    Parameters
    ----------
    matrix : csr_matrix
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
    >>> mo.backend.scaled_down(scipy.sparse.csr_matrix([[1, 1]]), np.ones(1), np.zeros(2), np.ones(2)).tolist()
    [0.5, 0.5]
    """
    free = shares - low
    load, room = matrix @ free, np.maximum(capacities - matrix @ low, 0)
    over = np.flatnonzero(load > room)
    factors, rows = np.ones(len(shares)), matrix[over]
    np.minimum.at(factors, rows.indices, np.repeat(room[over] / load[over], np.diff(rows.indptr)))
    return low + free * factors
