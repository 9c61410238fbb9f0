"""Lists of related decisions, from which the kernel draws its candidates.

There is one list for each node, each reach term, each integer follower and each row, and a last one of all decisions.
A decision's *homes* are the lists in which the kernel looks for its replacement.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from multiad_opt.backend import Floats, Ints

from .kernel.records import NONE, Neighbourhoods
from .merit_function import MeritFunction
from .pool import Pool
from .pool_cover import PoolSeeds
from .system import selection

_MAIN_TERM = 0.25  # a decision is at home in the terms to which it adds this share of the most that it adds to any


class NeighbourhoodIndex(NamedTuple):
    """The kernel's lists, and the ways into them."""

    arrays: Neighbourhoods
    first_homes: Ints
    """Where each decision's homes begin in `arrays.of_decision`."""
    of_variable: Ints
    """The list of each reach term and integer follower; NONE for the other variables."""


def index_neighbourhoods(
    pool: Pool,
    seeds: PoolSeeds,
    function: MeritFunction,
    solo_gains: csr_array,
    integer_followers: Ints,
    under_followers: csr_array,
) -> NeighbourhoodIndex:
    """The last two are those of `function.decisions_under_integers`."""
    # Terms differ in size, so each gain is taken as a share of the largest in its term.
    shares = csr_array(solo_gains @ sparse.diags_array(1 / _largest(solo_gains.T)))
    strengths = shares.sum(axis=1)

    # Each kind of list is a matrix of (lists × decisions).
    at_nodes = selection(seeds.nodes, len(seeds.positions)).T @ selection(pool.decisions, pool.decision_count)
    in_terms = shares.T
    in_main_terms = csr_array(sparse.diags_array(1 / _largest(shares)) @ shares >= _MAIN_TERM).T
    in_rows = function.system.matrix[function.rows][:, : pool.decision_count]
    everyone = csr_array(np.ones((1, pool.decision_count)))
    term_lists = slice(at_nodes.shape[0], at_nodes.shape[0] + in_terms.shape[0])
    follower_lists = slice(term_lists.stop, term_lists.stop + len(integer_followers))

    lists = sparse.vstack([at_nodes, in_terms, under_followers, in_rows, everyone], "csr")
    starts, members = _strongest_first(lists, term_lists, strengths)
    homes = _homes(sparse.vstack([at_nodes, in_main_terms, under_followers, in_rows], "csr"))
    arrays = Neighbourhoods(
        starts=starts.astype(np.int64),
        members=members.astype(np.int64),
        of_decision=homes.indices.astype(np.int64),
        switches=_switches(function, integer_followers, under_followers).astype(np.int64),
    )

    of_variable = np.full(function.system.variable_count, NONE)
    of_variable[function.terms] = np.arange(term_lists.start, term_lists.stop)
    of_variable[integer_followers] = np.arange(follower_lists.start, follower_lists.stop)
    return NeighbourhoodIndex(arrays, homes.indptr, of_variable)


def _strongest_first(lists: csr_array, term_lists: slice, strengths: Floats) -> tuple[Ints, Ints]:
    """The lists' starts and members. A term's list goes by the share in that term, and any other by `strengths`."""
    entries = lists.tocoo()
    is_in_term = (term_lists.start <= entries.row) & (entries.row < term_lists.stop)
    scores = np.where(is_in_term, entries.data, strengths[entries.col])
    order = np.lexsort((-scores, entries.row))
    starts = np.searchsorted(entries.row, np.arange(lists.shape[0] + 1))
    return starts, entries.col[order]


def _homes(lists: csr_array) -> csr_array:
    """(decisions × lists). A list of one has no replacement to offer, so it is nobody's home."""
    has_several = lists.count_nonzero(axis=1) > 1
    useful = csr_array(abs(lists).multiply(has_several[:, None]))
    homes = csr_array(useful.T)
    homes.eliminate_zeros()
    return homes


def _switches(function: MeritFunction, integer_followers: Ints, under_followers: csr_array) -> Ints:
    """The integers that kicks change: the free ones, and the followers of more than one decision."""
    free = np.arange(function.free.start, function.free.stop)
    free_integers = free[function.system.integer[free]]
    return np.append(free_integers, integer_followers[under_followers.count_nonzero(axis=1) > 1])


def _largest(matrix: csr_array) -> Floats:
    """For each row; 1 if it is empty."""
    entries = matrix.tocoo()
    largest = np.zeros(matrix.shape[0])
    np.maximum.at(largest, entries.row, entries.data)
    return np.where(largest > 0, largest, 1.0)
