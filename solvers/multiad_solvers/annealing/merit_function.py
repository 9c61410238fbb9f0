"""Lay out a system and its followers as the kernel's merit function."""

import numpy as np
from scipy.sparse import csr_array

from multiad_opt.backend import Floats, Ints, Mask

from .definitions import needless_bounds, solved_for_followers, with_implied_bounds
from .followers import Followers, dependencies, find_followers
from .kernel.records import FIRST_ROW, FORM, NONE, OBJECTIVE, TOTALS, USE, VARIABLE, Merit, filled
from .scales import Scales, scales_of
from .system import System

_ROW_TOLERANCE = 1e-10  # in scales; the core allows a little more
_CONSTANT_TOLERANCE = 1e-15  # a row may also be missed by this share of its constant, which is rounding error
_CAP_LEAD = 5e-11  # in scales; more than a tie in the kernel, and less than the tolerance
_FREE_INTEGER_ROUNDING = 1.0  # in scales; a wider kink would blur the integer's choice


class MeritFunction:
    """`system` has its variables and forms in the kernel's order, and each definition solved for its follower.

    The variables are the decisions, the `terms`, the `free` ones, and the followers by level. The forms are the
    objective, the `rows`, and the definitions by follower.
    """

    def __init__(self, stated: System) -> None:
        system, followers = find_followers(stated)
        free = np.flatnonzero(system.is_auxiliary & ~followers.is_follower)
        variables = np.concatenate([np.arange(system.input_count), free, followers.by_level()])
        system = solved_for_followers(system, followers.defined).with_variables(variables)
        followers = followers.with_variables(variables)

        system = with_implied_bounds(system, followers)
        forms = _needed_forms(system, followers)
        self.system = system.with_forms(forms)
        self._followers = followers._replace(defined=followers.defined[forms])
        self._is_definition = self._followers.defined != NONE

        self.terms = system.terms
        self.free = slice(self.terms.stop, self.terms.stop + len(free))
        self.rows = slice(FIRST_ROW, int(np.count_nonzero(~self._is_definition)))
        self.free_columns = free - system.decision_count
        """For each free variable, its column in `formulation.rest`. A slack's lies past the end."""

    @property
    def used_terms(self) -> Mask:
        used: Mask = self.system.matrix[:, self.terms].count_nonzero(axis=0) > 0
        return used

    def decisions_under_integers(self) -> tuple[Ints, csr_array]:
        """The integer followers, and (those × decisions): the decisions that each one depends on."""
        needs = dependencies(self.system, self._followers.defined)
        integers = np.flatnonzero(self.system.integer & self._followers.is_follower)
        reached = csr_array(needs)[integers]
        for _ in range(self._followers.level_count - 1):  # each pass looks through one more level of followers
            reached = reached + reached @ needs
        return integers, csr_array(reached[:, : self.system.decision_count])

    def arrays(self, term_scales: Floats, widest_rounding: float) -> Merit:
        """With no decision chosen. `term_scales` is what a typical seed adds to each reach term."""
        system = self.system
        directions, levels, defined = self._followers
        scales = scales_of(system, self._followers, self.free, term_scales)
        # Where a free integer caps a follower, as in `revenue <= budget * served`, smoothing would reward seeds for
        # lifting what is switched off.
        caps = np.flatnonzero(self._has_free_integer() & self._is_definition)
        is_smoothable = np.ones(system.variable_count, bool)
        is_smoothable[defined[caps]] = False

        by_variable = system.matrix.tocsc()
        variables = filled(
            VARIABLE,
            first_use=by_variable.indptr,
            first_definition=np.searchsorted(defined, np.arange(system.variable_count + 1)),
            direction=directions,
            level=levels,
            is_integer=system.integer,
            value=np.clip(0, system.low, system.high),
            scale=scales.variables,
            smoothable=is_smoothable,
            low=system.low,
            high=system.high,
            step=np.where(system.integer, 1, scales.variables),
        )
        forms = filled(
            FORM,
            follower=defined,
            constant=self._shifted_constants(scales, caps),
            scale=scales.forms,
            most_rounding=self._most_rounding(widest_rounding),
        )
        totals = filled(
            TOTALS,
            first_term=[self.terms.start],
            first_free=[self.free.start],
            first_follower=[self.free.stop],
            first_definition=[self.rows.stop],
        )
        uses = filled(USE, form=by_variable.indices, coefficient=by_variable.data)
        touched = np.zeros(len(forms), np.int64)
        queues = np.full(self._followers.level_count, NONE)
        return Merit(variables, uses, forms, touched, queues, totals)

    def _shifted_constants(self, scales: Scales, caps: Ints) -> Floats:
        """Rows get their tolerance. A cap wins a tie, so that the reach of what is switched off has no price."""
        constants = self.system.constants.copy()
        rows = self.rows
        constants[rows] -= _ROW_TOLERANCE * scales.forms[rows] + _CONSTANT_TOLERANCE * np.abs(constants[rows])
        constants[caps] -= _CAP_LEAD * scales.variables[self._followers.defined[caps]]
        return constants

    def _most_rounding(self, widest: float) -> Floats:
        """For each form, the most scales over which the kink of its penalty is rounded."""
        sizes = abs(self.system.matrix)
        # The rows on one reach term share the widest rounding, or many that are far from binding outweigh the rest.
        widths = np.full(sizes.shape[0], widest, float)
        widths[self.rows] /= _mean_rows_per_term(sizes[self.rows, self.terms]).clip(1)
        widths[self._has_free_integer()] = _FREE_INTEGER_ROUNDING
        widths[_counts_integers(sizes, self.system.integer)] = 0  # such a row has no kink between its steps
        return widths

    def _has_free_integer(self) -> Mask:
        found: Mask = abs(self.system.matrix[:, self.free]) @ self.system.integer[self.free] > 0
        return found


def _needed_forms(system: System, followers: Followers) -> Ints:
    """In the kernel's order: the objective, the rows that can be broken, and the definitions."""
    _, most = system.ranges()
    is_needed = (followers.defined != NONE) | (most > 0)
    is_needed[needless_bounds(system, followers)] = False
    is_needed[OBJECTIVE] = True
    needed = np.flatnonzero(is_needed)
    return needed[np.argsort(followers.defined[needed], kind="stable")]  # NONE sorts first


def _counts_integers(sizes: csr_array, is_integer: Mask) -> Mask:
    """For each form, whether it has only integers, and all with coefficients of one size."""
    sums = sizes.sum(axis=1)
    sums_of_squares = sizes.power(2).sum(axis=1)
    # n times the sum of squares is the squared sum only if all n entries are equal (Cauchy-Schwarz).
    has_equal_steps = np.isclose(sums_of_squares * sizes.count_nonzero(axis=1), sums**2, atol=0)
    has_only_integers = sizes @ ~is_integer == 0
    counts: Mask = has_equal_steps & has_only_integers
    return counts


def _mean_rows_per_term(sizes: csr_array) -> Floats:
    """For each row of (rows × reach terms), how many rows its terms are in, on average."""
    pattern = sizes.sign()
    rows_per_term = pattern.count_nonzero(axis=0)
    terms_per_row = pattern.count_nonzero(axis=1)
    means: Floats = pattern @ rows_per_term / terms_per_row.clip(1)
    return means
