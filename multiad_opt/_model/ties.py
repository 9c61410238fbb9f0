"""Seeds that the rows allow only all together, and so are one decision."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components

from multiad_opt._base.types import Floats, Ints

from .formulation import Formulation

_ROUNDING = 1e-9


class Ties(NamedTuple):
    """`columns` are the seeds that are tied to others, rising. Each one's leader is the first seed of its tie."""

    columns: Ints
    leaders: Ints

    def leaders_of(self, columns: Ints) -> Ints:
        """A seed that is tied to no other leads itself."""
        if not len(self.columns):
            return columns
        places = np.searchsorted(self.columns, columns).clip(max=len(self.columns) - 1)
        return np.where(self.columns[places] == columns, self.leaders[places], columns)

    def closure(self, columns: Ints) -> Ints:
        """These seeds and all that are tied to them, rising."""
        return np.union1d(columns, self.columns[np.isin(self.leaders, self.leaders_of(columns))])

    def averaged(self, by_column: Floats) -> Floats:
        """Give each tied seed the mean of its tie, in place. Every plan's total stays as it was."""
        _, tie, sizes = np.unique(self.leaders, return_inverse=True, return_counts=True)
        by_column[self.columns] = (np.bincount(tie, by_column[self.columns]) / sizes)[tie]
        return by_column


NO_TIES = Ties(np.zeros(0, np.int64), np.zeros(0, np.int64))


def find_ties(formulation: Formulation) -> Ties:
    """Two seeds are tied if each implies the other, directly or through other seeds and the user's variables.

    Only ties that hold for fractional values too are taken, so that they leave the LP's optimum as it is.
    """
    rows = _rows_that_end_at_zero(formulation)
    if not rows.nnz:
        return NO_TIES
    columns, vertices = np.unique(rows.indices, return_inverse=True)
    rows = csr_matrix((rows.data, vertices, rows.indptr), (rows.shape[0], len(columns)))
    _, components = connected_components(_implications(rows), connection="strong")
    is_seed = columns < formulation.limits.fixed_in.size
    columns, components = columns[is_seed].astype(np.int64), components[is_seed]
    _, firsts, tie, sizes = np.unique(components, return_index=True, return_inverse=True, return_counts=True)
    is_tied = sizes[tie] > 1
    return Ties(columns[is_tied], columns[firsts[tie]][is_tied])


def _rows_that_end_at_zero(formulation: Formulation) -> csr_matrix:
    """The rows `a @ x <= 0` that have two entries, over the seeds and then the variables of `formulation.rest`."""
    limits, rest = formulation.limits, formulation.rest
    width = limits.fixed_in.size + len(rest.cost)
    blocks = [csr_matrix((0, width))]
    if limits.rows is not None:
        on_seeds = limits.rows[(limits.capacities == 0) & (np.diff(limits.rows.indptr) == 2)]
        on_seeds.resize(on_seeds.shape[0], width)
        blocks.append(on_seeds)
    is_pair = np.diff(formulation.seed_coefficients.indptr) + np.diff(rest.matrix.indptr) == 2
    for sign, sides in (1, rest.row_high), (-1, rest.row_low):
        if (wanted := is_pair & (sides == 0)).any():
            blocks.append(sign * sparse.hstack([formulation.seed_coefficients[wanted], rest.matrix[wanted]], "csr"))
    return sparse.vstack(blocks, "csr")


def _implications(rows: csr_matrix) -> csr_matrix:
    """An arc from u to v for each row that says u <= v."""
    coefficients, ends = rows.data.reshape(-1, 2), rows.indices.reshape(-1, 2)
    cancels = np.abs(coefficients.sum(axis=1)) <= _ROUNDING * np.abs(coefficients[:, 0])
    ends = np.where(coefficients[:, :1] > 0, ends, ends[:, ::-1])[cancels]
    return csr_matrix((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), (rows.shape[1], rows.shape[1]))
