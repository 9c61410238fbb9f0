"""Rows by which a variable follows the seeds, as in `seed <= hired` or `seed_total <= M * open`."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from multiad_opt._base.types import Floats, Ints

from .formulation import Formulation


class Links(NamedTuple):
    """Link i says `weights[i] @ seeds <= followers[i]`, with no weight below 0. A follower starts from 0."""

    rows: Ints
    """Of `formulation.rest`."""
    factors: Floats
    """The row is its link times this. It is negative for a row that is written as a minimum."""
    followers: Ints
    """Variables of `formulation.rest`."""
    weights: csr_matrix


def find_links(formulation: Formulation) -> Links:
    rest, on_seeds = formulation.rest, formulation.seed_coefficients
    is_upper = (rest.row_high == 0) & (rest.row_low == -np.inf)
    is_lower = (rest.row_low == 0) & (rest.row_high == np.inf)
    rows = np.flatnonzero((is_upper | is_lower) & (np.diff(rest.matrix.indptr) == 1) & (np.diff(on_seeds.indptr) > 0))
    if not len(rows):
        return Links(rows, np.zeros(0), rows, csr_matrix((0, on_seeds.shape[1])))
    followers = rest.matrix.indices[rest.matrix.indptr[rows]]
    factors = -rest.matrix.data[rest.matrix.indptr[rows]]
    weights = on_seeds[rows]
    weights.data /= np.repeat(factors, np.diff(weights.indptr))
    is_link = (factors > 0) == is_upper[rows]
    is_link &= (followers >= formulation.own_columns.start) & (rest.low[followers] == 0)
    is_link &= np.minimum.reduceat(weights.data, weights.indptr[:-1]) > 0
    return Links(rows[is_link], factors[is_link], followers[is_link], weights[is_link])
