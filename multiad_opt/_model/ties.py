"""Seeds that the rows allow only all together, and so are one decision."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from multiad_opt._base.types import Floats, Ints

from .formulation import Formulation
from .tolerances import TIE_TOLERANCE


class Ties(NamedTuple):
    """`columns` are the seeds that are tied to others, rising. Each one's leader is the first seed of its tie."""

    columns: Ints
    leaders: Ints

    def leaders_of(self, columns: Ints) -> Ints:
        """A seed that is tied to no other leads itself."""
        if not len(self.columns):
            return columns
        places = np.searchsorted(self.columns, columns).clip(max=len(self.columns) - 1)
        is_tied = self.columns[places] == columns
        return np.where(is_tied, self.leaders[places], columns)

    def closure(self, columns: Ints) -> Ints:
        """These seeds and all that are tied to them, rising."""
        shares_a_leader = np.isin(self.leaders, self.leaders_of(columns))
        return np.union1d(columns, self.columns[shares_a_leader])

    def averaged(self, by_column: Floats) -> Floats:
        """Give each tied seed the mean of its tie, in place. Every plan's total stays as it was."""
        _, tie, sizes = np.unique(self.leaders, return_inverse=True, return_counts=True)
        means = np.bincount(tie, by_column[self.columns]) / sizes
        by_column[self.columns] = means[tie]
        return by_column


NO_TIES = Ties(np.zeros(0, np.int64), np.zeros(0, np.int64))


def find_ties(formulation: Formulation) -> Ties:
    """Two seeds are tied if each implies the other, directly or through other seeds and the user's variables.

    Only ties that hold for fractional values too are taken, so that they leave the LP's optimum as it is.
    """
    rows = _rows_that_end_at_zero(formulation)
    if not rows.nnz:
        return NO_TIES
    # The ties are the strong components of the graph of implications, which has a vertex for each variable in use.
    columns, vertices = np.unique(rows.indices, return_inverse=True)
    on_vertices = csr_array((rows.data, vertices, rows.indptr), (rows.shape[0], len(columns)))
    _, components = connected_components(_implications(on_vertices), connection="strong")

    is_seed = columns < formulation.limits.fixed_in.size
    seeds = columns[is_seed].astype(np.int64)
    _, firsts, tie, sizes = np.unique(components[is_seed], return_index=True, return_inverse=True, return_counts=True)
    leaders = seeds[firsts[tie]]
    is_tied = sizes[tie] > 1
    return Ties(seeds[is_tied], leaders[is_tied])


def _rows_that_end_at_zero(formulation: Formulation) -> csr_array:
    """The rows `a @ x <= 0` that have two entries, over the seeds and then the variables of `formulation.rest`."""
    limits = formulation.limits
    rest = formulation.rest
    width = limits.fixed_in.size + len(rest.cost)
    blocks = [csr_array((0, width))]
    if limits.custom_rows is not None:
        has_two_seeds = np.diff(limits.custom_rows.indptr) == 2
        on_seeds = limits.custom_rows[has_two_seeds & (limits.capacities == 0)]
        on_seeds.resize(on_seeds.shape[0], width)
        blocks.append(on_seeds)
    entry_counts = np.diff(formulation.on_seeds.indptr) + np.diff(rest.coefficients.indptr)
    for sign, sides in (1, rest.row_high), (-1, rest.row_low):
        is_wanted = (entry_counts == 2) & (sides == 0)
        if is_wanted.any():
            rows = sparse.hstack([formulation.on_seeds[is_wanted], rest.coefficients[is_wanted]], "csr")
            blocks.append(sign * rows)
    return sparse.vstack(blocks, "csr")


def _implications(rows: csr_array) -> csr_array:
    """An arc from u to v for each row that says u <= v. Every row has two entries."""
    coefficients = rows.data.reshape(-1, 2)
    first, second = rows.indices.reshape(-1, 2).T
    cancels = np.abs(coefficients.sum(axis=1)) <= TIE_TOLERANCE * np.abs(coefficients[:, 0])
    first_is_lesser = coefficients[:, 0] > 0
    tails = np.where(first_is_lesser, first, second)[cancels]
    heads = np.where(first_is_lesser, second, first)[cancels]
    vertex_count = rows.shape[1]
    return csr_array((np.ones(len(tails)), (tails, heads)), (vertex_count, vertex_count))
