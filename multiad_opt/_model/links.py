"""Rows by which a variable follows the seeds, as in `seed <= hired` or `seed_total <= M * open`."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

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
    weights: csr_array


def find_links(formulation: Formulation) -> Links:
    rest = formulation.rest
    on_seeds = formulation.on_seeds
    is_at_most_zero = (rest.row_high == 0) & (rest.row_low == -np.inf)
    is_at_least_zero = (rest.row_low == 0) & (rest.row_high == np.inf)
    has_one_variable = np.diff(rest.coefficients.indptr) == 1
    has_seeds = np.diff(on_seeds.indptr) > 0
    rows = np.flatnonzero((is_at_most_zero | is_at_least_zero) & has_one_variable & has_seeds)
    if not len(rows):
        return Links(rows, np.zeros(0), rows, csr_array((0, on_seeds.shape[1])))

    # Write each of these rows as `factor * (weights @ seeds - follower)`.
    entries = rest.coefficients.indptr[rows]
    followers = rest.coefficients.indices[entries]
    factors = -rest.coefficients.data[entries]
    weights = on_seeds[rows]
    weights.data /= np.repeat(factors, np.diff(weights.indptr))

    pushes_follower_up = (factors > 0) == is_at_most_zero[rows]
    is_own = followers >= formulation.own_columns.start
    starts_from_zero = rest.low[followers] == 0
    has_positive_weights = np.minimum.reduceat(weights.data, weights.indptr[:-1]) > 0
    is_link = pushes_follower_up & is_own & starts_from_zero & has_positive_weights
    return Links(rows[is_link], factors[is_link], followers[is_link], weights[is_link])
