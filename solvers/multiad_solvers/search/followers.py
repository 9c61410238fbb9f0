"""Which variables follow from the others, and so need no search (the one-way constraints of Van Hentenryck and Michel).

Say that the objective does not mind a variable rising. Then it is best set as high as the rows that block it allow:
the least of some linear forms. Those rows become its definition, and are never broken. Revenue, the worst share in
max-min fairness, an overshoot and "this node is hired" all follow in this way. A row can define only one variable. A
variable that is left without its rows is *free*, and the search shifts it like any other part of the plan.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csr_matrix

from multiad_opt.backend import Floats, Ints, Mask

from .kernel.records import NONE
from .system import System, selection


class Followers(NamedTuple):
    directions: Floats
    """For each variable: 1 if it is as high as its rows allow, -1 if as low, and 0 if it does not follow."""
    levels: Ints
    """For each follower. Its definition uses only followers of lower levels."""
    defined: Ints
    """For each form, the follower that it helps to define, or NONE."""


def find_followers(system: System) -> tuple[System, Followers]:
    """The system gains rows for the bounds of its variables, and perhaps slacks."""
    is_used = ~system.is_input & (system.matrix.getnnz(axis=0) > 0)
    directions = _directions(system) * is_used
    first_bound = len(system.constants)
    system = system.with_bounds_as_rows(np.flatnonzero(directions))
    blocking = _blocking_rows(system, directions)
    is_contested = blocking.getnnz(axis=0) > 1
    is_private = ~is_contested & (np.arange(len(is_contested)) < first_bound)
    gives_way = (blocking @ is_contested > 0) & (blocking @ is_private > 0) & ~system.integer
    if gives_way.any():
        own_rows = csr_matrix(blocking[gives_way].multiply(~is_contested))
        system = _with_slacks(system, np.flatnonzero(gives_way), directions[gives_way], own_rows)
        directions = np.append(directions, np.full(own_rows.shape[0], -1.0))
        blocking = _blocking_rows(system, directions, np.flatnonzero(gives_way), np.flatnonzero(is_contested))
    defined = _share_out(blocking)
    levels = _levels(system, defined)
    directions = directions * (levels != NONE)
    defined[(defined != NONE) & (levels[defined] == NONE)] = NONE
    return system, Followers(directions, levels, defined)


def _directions(system: System) -> Floats:
    """The way in which the objective would like each variable to go. If it does not mind, the one with fewer rivals."""
    rows, costs = system.matrix[1:], system.costs
    pattern = abs(rows).sign()
    crowds = pattern @ ~system.is_input
    is_continuous = pattern @ ~system.integer > 0
    rivals = []
    for direction in 1, -1:
        blocking = csr_matrix(direction * rows > 0, dtype=float).T
        mean_crowd = blocking @ crowds / np.maximum(blocking.getnnz(axis=1), 1)
        # An integer that followed a reach would be a staircase, whose flat steps give the search nothing to go by.
        is_barred = (direction * costs < 0) | (mean_crowd == 0) | (system.integer & (blocking @ is_continuous > 0))
        rivals.append(np.where(is_barred, np.inf, mean_crowd))
    return np.where(rivals[0] <= rivals[1], 1.0, -1.0) * np.isfinite(np.minimum(*rivals))


def _blocking_rows(
    system: System, directions: Floats, exempt: Ints | None = None, shared: Ints | None = None
) -> csr_matrix:
    """(variables × forms). The `exempt` variables have slacks that answer for them in the `shared` rows."""
    entries = system.matrix.tocoo()
    blocks = (entries.data * directions[entries.col] > 0) & (entries.row > 0)
    if exempt is not None and shared is not None:
        blocks &= ~(np.isin(entries.col, exempt) & np.isin(entries.row, shared))
    return csr_matrix((np.ones(blocks.sum()), (entries.col[blocks], entries.row[blocks])), system.matrix.shape[::-1])


def _with_slacks(system: System, variables: Ints, directions: Floats, own_rows: csr_matrix) -> System:
    """Let each variable follow its own rows, and have a slack pull it back everywhere else.

    Under a joint budget, each revenue then follows its reach, and the slacks are what the host waives.
    """
    columns = system.matrix[:, variables]
    slacks = -(columns - columns.multiply(own_rows.T)) @ sparse.diags(directions)
    count = len(variables)
    wider = replace(
        system,
        matrix=sparse.hstack([system.matrix, slacks], "csr"),
        low=np.append(system.low, np.zeros(count)),
        high=np.append(system.high, np.full(count, np.inf)),
        integer=np.append(system.integer, np.zeros(count, bool)),
    )
    return wider.with_bounds_as_rows(len(system.low) + np.arange(count))


def _share_out(blocking: csr_matrix) -> Ints:
    """Give each variable all its blocking rows or none. Those with few rows come first, so that many can follow."""
    defined = np.full(blocking.shape[1], NONE)
    counts = np.diff(blocking.indptr)
    is_contested = blocking.getnnz(axis=0) > 1
    has_rival = blocking @ is_contested > 0
    undisputed = blocking[~has_rival].tocoo()
    defined[undisputed.col] = np.flatnonzero(~has_rival)[undisputed.row]
    for variable in np.flatnonzero(has_rival)[np.argsort(counts[has_rival], kind="stable")].tolist():
        rows = blocking.indices[blocking.indptr[variable] : blocking.indptr[variable + 1]]
        if (defined[rows] == NONE).all():
            defined[rows] = variable
    return defined


def _levels(system: System, defined: Ints) -> Ints:
    """For each variable. It is NONE for one without a definition, or whose definition rests on a cycle."""
    rows = np.flatnonzero(defined != NONE)
    needs = selection(defined[rows], len(system.low)).T @ abs(system.matrix[rows])
    needs = csr_matrix(needs - sparse.diags(needs.diagonal()))
    is_waiting: Mask = np.isin(np.arange(len(system.low)), defined)
    levels = np.full(len(system.low), NONE)
    level = 0
    while (is_ready := is_waiting & (needs @ is_waiting == 0)).any():
        levels[is_ready] = level
        is_waiting &= ~is_ready
        level += 1
    return levels
