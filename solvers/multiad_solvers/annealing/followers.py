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
from scipy.sparse import csr_array

from multiad_opt.backend import Floats, Ints, Mask

from .kernel.records import FIRST_ROW, NONE
from .system import System, selection

_UP = 1
_DOWN = -1


class Followers(NamedTuple):
    directions: Floats
    """For each variable: 1 if it is as high as its rows allow, -1 if as low, and 0 if it does not follow."""
    levels: Ints
    """For each follower. Its definition uses only followers of lower levels."""
    defined: Ints
    """For each form, the follower that it helps to define, or NONE."""

    @property
    def is_follower(self) -> Mask:
        follows: Mask = self.directions != 0
        return follows

    @property
    def level_count(self) -> int:
        return int(self.levels.max(initial=NONE)) + 1

    def by_level(self) -> Ints:
        """The variables that follow, in an order in which they can be computed."""
        variables = np.flatnonzero(self.is_follower)
        return variables[np.argsort(self.levels[variables], kind="stable")]

    def with_variables(self, variables: Ints) -> "Followers":
        """Renumbered for `System.with_variables`. These must include all followers."""
        places = np.full(len(self.levels), NONE)
        places[variables] = np.arange(len(variables))
        defined = np.where(self.defined == NONE, NONE, places[self.defined])
        return Followers(self.directions[variables], self.levels[variables], defined)


def find_followers(system: System) -> tuple[System, Followers]:
    """The system gains rows for the bounds of its variables, and perhaps slacks."""
    directions = np.where(system.is_auxiliary, _directions(system), 0.0)
    first_bound = len(system.constants)
    system = system.with_bounds_as_rows(np.flatnonzero(directions))
    blocking = _blocking_rows(system, directions)

    # A continuous variable that has rows of its own leaves to a slack those that others want too.
    is_contested = blocking.count_nonzero(axis=0) > 1
    is_private = ~is_contested
    is_private[first_bound:] = False
    needs_slack = (blocking @ is_contested > 0) & (blocking @ is_private > 0) & ~system.integer
    if needs_slack.any():
        variables = np.flatnonzero(needs_slack)
        own_rows = csr_array(blocking[needs_slack].multiply(~is_contested))
        system = _with_slacks(system, variables, directions[variables], own_rows)
        directions = np.append(directions, np.full(len(variables), _DOWN))
        blocking = _blocking_rows(system, directions, exempt=variables, shared=np.flatnonzero(is_contested))

    defined = _share_out(blocking)
    levels = _levels(system, defined)
    is_free = levels == NONE
    directions[is_free] = 0
    defined[(defined != NONE) & is_free[defined]] = NONE
    return system, Followers(directions, levels, defined)


def dependencies(system: System, defined: Ints) -> csr_array:
    """(variables × variables): above 0 where the second is in a form that defines the first."""
    forms = np.flatnonzero(defined != NONE)
    return selection(defined[forms], system.variable_count).T @ abs(system.matrix[forms])


def _directions(system: System) -> Floats:
    """The way in which the objective would like each variable to go. If it does not mind, the one with fewer rivals."""
    rows = system.matrix[FIRST_ROW:]
    costs = system.costs
    pattern = abs(rows).sign()
    auxiliaries_per_row = pattern @ ~system.is_input
    has_continuous = pattern @ ~system.integer > 0

    def rivals(direction: int) -> Floats:
        """How many auxiliary variables a blocking row has on average; infinite where this way is barred."""
        blocking = csr_array(direction * rows > 0, dtype=float).T
        means = blocking @ auxiliaries_per_row / np.maximum(blocking.count_nonzero(axis=1), 1)
        hurts_objective = direction * costs < 0
        is_unblocked = means == 0
        # An integer that followed a reach would be a staircase, whose flat steps give the search nothing to go by.
        is_staircase = system.integer & (blocking @ has_continuous > 0)
        return np.where(hurts_objective | is_unblocked | is_staircase, np.inf, means)

    rivals_up = rivals(_UP)
    rivals_down = rivals(_DOWN)
    directions = np.where(rivals_up <= rivals_down, _UP, _DOWN).astype(float)
    directions[np.isinf(rivals_up) & np.isinf(rivals_down)] = 0
    return directions


def _blocking_rows(
    system: System, directions: Floats, exempt: Ints | None = None, shared: Ints | None = None
) -> csr_array:
    """(variables × forms): 1 where a row stops a variable from going its way.

    The `exempt` variables have slacks that answer for them in the `shared` rows.
    """
    entries = system.matrix.tocoo()
    blocks = (entries.data * directions[entries.col] > 0) & (entries.row >= FIRST_ROW)
    if exempt is not None and shared is not None:
        blocks &= ~(np.isin(entries.col, exempt) & np.isin(entries.row, shared))
    variables = entries.col[blocks]
    rows = entries.row[blocks]
    return csr_array((np.ones(len(rows)), (variables, rows)), (system.variable_count, len(system.constants)))


def _with_slacks(system: System, variables: Ints, directions: Floats, own_rows: csr_array) -> System:
    """Let each variable follow its own rows, and have a slack pull it back everywhere else.

    Under a joint budget, each revenue then follows its reach, and the slacks are what the host waives.
    """
    columns = system.matrix[:, variables]
    elsewhere = columns - columns.multiply(own_rows.T)
    slacks = -elsewhere @ sparse.diags_array(directions)
    count = len(variables)
    wider = replace(
        system,
        matrix=sparse.hstack([system.matrix, slacks], "csr"),
        low=np.append(system.low, np.zeros(count)),
        high=np.append(system.high, np.full(count, np.inf)),
        integer=np.append(system.integer, np.zeros(count, bool)),
    )
    return wider.with_bounds_as_rows(np.arange(system.variable_count, wider.variable_count))


def _share_out(blocking: csr_array) -> Ints:
    """Give each variable all its blocking rows or none. Those with few rows come first, so that many can follow."""
    defined = np.full(blocking.shape[1], NONE)
    counts = np.diff(blocking.indptr)
    is_contested = blocking.count_nonzero(axis=0) > 1
    has_rival = blocking @ is_contested > 0
    undisputed = blocking[~has_rival].tocoo()
    defined[undisputed.col] = np.flatnonzero(~has_rival)[undisputed.row]
    rivals = np.flatnonzero(has_rival)
    for variable in rivals[np.argsort(counts[rivals], kind="stable")].tolist():
        rows = blocking.indices[blocking.indptr[variable] : blocking.indptr[variable + 1]]
        if (defined[rows] == NONE).all():
            defined[rows] = variable
    return defined


def _levels(system: System, defined: Ints) -> Ints:
    """For each variable. It is NONE for one without a definition, or whose definition rests on a cycle."""
    needs = dependencies(system, defined)
    needs = csr_array(needs - sparse.diags_array(needs.diagonal()))  # a variable is in its own rows
    is_waiting: Mask = np.isin(np.arange(system.variable_count), defined)
    levels = np.full(system.variable_count, NONE)
    level = 0
    while True:  # a topological sort (Kahn, 1962), one level at a time
        is_ready = is_waiting & (needs @ is_waiting == 0)
        if not is_ready.any():
            return levels
        levels[is_ready] = level
        is_waiting &= ~is_ready
        level += 1
