"""How far a typical seed moves each variable and each form. Smoothing, penalties and tolerances are in these units."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from multiad_opt.backend import Floats, Ints, Mask

from .followers import Followers
from .kernel.records import FIRST_ROW, NONE
from .system import System

_FEWEST_TYPICAL_ENTRIES = 3  # among fewer seeds, the median may be a big-M


class Scales(NamedTuple):
    variables: Floats
    forms: Floats


def scales_of(system: System, followers: Followers, free: slice, term_scales: Floats) -> Scales:
    """Pass the reach terms' scales on to the forms, from those to the followers, and so on, level by level.

    Until the last step, 0 stands for a scale that is not known.
    """
    sizes = abs(system.matrix).tocoo()
    is_free = np.zeros(system.variable_count, bool)
    is_free[free] = True
    is_seedlike = system.integer & ~is_free  # the decisions and the integer followers, which move in steps of 1
    by_seeds = _median_entries(sizes, is_seedlike)
    seed_counts = np.bincount(sizes.row[is_seedlike[sizes.col]], minlength=sizes.shape[0])
    has_many_seeds = seed_counts >= _FEWEST_TYPICAL_ENTRIES

    variable_scales = np.zeros(system.variable_count)
    variable_scales[system.terms] = term_scales
    form_scales = _form_scales(sizes, variable_scales, by_seeds, has_many_seeds)
    for level in range(followers.level_count):
        is_due = (followers.levels == level) & ~system.integer
        variable_scales[is_due] = _follower_scales(followers, form_scales)[is_due]
        form_scales = _form_scales(sizes, variable_scales, by_seeds, has_many_seeds)

    # A free variable takes its scale from its rows, and a form that no seed moves from its free variables.
    variable_scales[free] = _matching_steps(sizes, form_scales)[free]
    form_scales = _or_else(form_scales, _median_entries(sizes, is_free))
    return Scales(_or_else(variable_scales, 1.0), _or_else(form_scales, 1.0))


def _form_scales(sizes: coo_array, variable_scales: Floats, by_seeds: Floats, has_many_seeds: Mask) -> Floats:
    """The largest move that reach brings about. The seeds' own entries count if they are many, or all there is."""
    by_reach = np.zeros(sizes.shape[0])
    np.maximum.at(by_reach, sizes.row, sizes.data * variable_scales[sizes.col])
    heeds_seeds = has_many_seeds | (by_reach == 0)
    return np.where(heeds_seeds, np.maximum(by_reach, by_seeds), by_reach)


def _follower_scales(followers: Followers, form_scales: Floats) -> Floats:
    """The harmonic mean over each one's forms, since those that seeds move least are the ones that hold it down."""
    variable_count = len(followers.levels)
    is_counted = (followers.defined != NONE) & (form_scales > 0)
    owners = followers.defined[is_counted]
    form_counts = np.bincount(owners, minlength=variable_count)
    inverse_sums = np.bincount(owners, 1 / form_scales[is_counted], variable_count)
    return form_counts / np.where(inverse_sums > 0, inverse_sums, 1)


def _matching_steps(sizes: coo_array, form_scales: Floats) -> Floats:
    """For each variable, the step that moves a form by that form's scale: the median over all but the objective."""
    is_counted = (sizes.row >= FIRST_ROW) & (form_scales[sizes.row] > 0)
    steps = form_scales[sizes.row] / sizes.data
    return _medians(sizes.col[is_counted], steps[is_counted], sizes.shape[1])


def _median_entries(sizes: coo_array, variables: Mask) -> Floats:
    """For each form, over its entries for these variables."""
    is_counted = variables[sizes.col]
    return _medians(sizes.row[is_counted], sizes.data[is_counted], sizes.shape[0])


def _medians(places: Ints, values: Floats, count: int) -> Floats:
    """For each of `count` places, the lower median of its values; 0 if it has none."""
    sorted_values = values[np.lexsort((values, places))]
    counts = np.bincount(places, minlength=count)
    starts = np.cumsum(counts) - counts
    middles = starts + (counts - 1) // 2
    medians = np.zeros(count)
    medians[counts > 0] = sorted_values[middles[counts > 0]]
    return medians


def _or_else(scales: Floats, fallback: Floats | float) -> Floats:
    return np.where(scales > 0, scales, fallback)
