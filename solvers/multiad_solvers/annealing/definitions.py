"""Turn the rows that define followers into the forms whose minimum the kernel takes."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from multiad_opt.backend import Floats, Ints

from .followers import Followers
from .kernel.records import NONE
from .system import System, selection

_INTEGER_TOLERANCE = 1e-10  # a form this far below a whole number counts as that number
_MOST_INNER_FORMS = 3  # an inner follower with more is not looked into, since each form costs a pass


def solved_for_followers(system: System, defined: Ints) -> System:
    """`a * y + rest <= 0` becomes the form `-rest / |a|`, which the follower y times its direction may not exceed."""
    entries = system.matrix.tocoo()
    is_pivot = entries.col == defined[entries.row]
    factors = np.ones(len(defined))
    factors[entries.row[is_pivot]] = -1 / np.abs(entries.data[is_pivot])
    rows = entries.row[~is_pivot]
    columns = entries.col[~is_pivot]
    return replace(
        system,
        matrix=csr_array((entries.data[~is_pivot] * factors[rows], (rows, columns)), entries.shape),
        constants=system.constants * factors,
        origins=csr_array(sparse.diags_array(factors) @ system.origins),
    )


def with_implied_bounds(system: System, followers: Followers) -> System:
    """Each follower's bounds become the range of its definition, which shows the rows that merely repeat it.

    A minimum of forms lies between the least of their lower ends and the least of their upper ends.
    """
    directions, levels, defined = followers
    system = replace(system, low=system.low.copy(), high=system.high.copy())
    for level in range(followers.level_count):
        forms = np.flatnonzero((defined != NONE) & (levels[defined] == level))
        least, most = system.with_forms(forms).ranges()
        ends = np.array([_minimums(system, defined[forms], least), _minimums(system, defined[forms], most)])
        at_level = np.flatnonzero(levels == level)
        signed_ends = ends[:, at_level] * directions[at_level]
        system.low[at_level], system.high[at_level] = np.sort(signed_ends, axis=0)
    return system


def _minimums(system: System, variables: Ints, values: Floats) -> Floats:
    """For each variable, the least of the values that are listed for it, rounded down for an integer."""
    minimums = np.full(system.variable_count, np.inf)
    np.minimum.at(minimums, variables, values)
    return np.where(system.integer, np.floor(minimums + _INTEGER_TOLERANCE), minimums)


def needless_bounds(system: System, followers: Followers) -> Ints:
    """The forms that are a follower's own bound, where its other form never passes it.

    An overshoot of `reach - revenue` is never below 0, since revenue is at most reach. A kink that is not there must
    not be smoothed, or it shifts the one that is. Here the overshoot is the *outer* follower, and revenue the *inner*.
    """
    matrix = system.matrix
    directions, _, defined = followers
    definitions = np.flatnonzero(defined != NONE)
    by_follower = definitions[np.argsort(defined[definitions], kind="stable")]
    starts = np.searchsorted(defined[by_follower], np.arange(system.variable_count + 1))
    form_counts = np.diff(starts)

    # The outer followers have two forms. The rows for bounds were added last, so a bound is the second.
    outer_followers = np.flatnonzero((form_counts == 2) & ~system.integer)
    outer_forms = by_follower[starts[outer_followers]]
    bounds = by_follower[starts[outer_followers] + 1]
    is_constant = np.diff(matrix.indptr)[bounds] == 0

    # An inner follower is one that raises an outer form as it goes its own way.
    entries = matrix[outer_forms].tocoo()
    is_inner = entries.data * directions[entries.col] > 0
    is_inner &= form_counts[entries.col] <= _MOST_INNER_FORMS
    is_inner &= is_constant[entries.row]

    needless = np.zeros(0, np.int64)
    if not is_inner.any():
        return needless
    for rank in range(_MOST_INNER_FORMS):
        # Put one of an inner follower's forms in its place, which can only raise the outer form.
        has_form = is_inner & (form_counts[entries.col] > rank)
        outer = entries.row[has_form]
        inner = entries.col[has_form]
        factors = entries.data[has_form]
        inner_forms = by_follower[starts[inner] + rank]
        without_inner = matrix[outer_forms[outer]] - sparse.diags_array(factors) @ selection(
            inner, system.variable_count
        )
        raised = without_inner + sparse.diags_array(np.abs(factors)) @ matrix[inner_forms]
        constants = system.constants[outer_forms[outer]] + np.abs(factors) * system.constants[inner_forms]
        _, highest = replace(system, matrix=csr_array(raised), constants=constants).ranges()
        never_passes = highest <= system.constants[bounds[outer]]
        needless = np.append(needless, bounds[outer][never_passes])
    return needless
