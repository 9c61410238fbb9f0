"""Lay out a system and its followers as the kernel's merit function."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csr_matrix

from multiad_opt.backend import Floats, Ints, Mask

from .followers import find_followers
from .kernel.records import FIRST_ROW, FORM, NONE, TOTALS, USE, VARIABLE, Merit, filled
from .system import System, selection

_TOLERANCE = 1e-10  # in scales; the core allows a little more
_CAP_LEAD = 5e-11  # in scales; more than a tie in the kernel, and less than the tolerance
_ROUNDING = 1e-15
_FEW_FORMS = 3  # a follower with more is not looked into, since each form costs a pass
_FEWEST_TYPICAL_ENTRIES = 3  # among fewer seeds, the median may be a big-M


class MeritFunction:
    """`system` has its variables and forms in the kernel's order, and each definition solved for its follower."""

    def __init__(self, stated: System) -> None:
        system, followers = find_followers(stated)
        is_follower = followers.directions != 0
        free = np.flatnonzero(~system.is_input & ~is_follower & (system.matrix.getnnz(axis=0) > 0))
        by_level = np.flatnonzero(is_follower)[np.argsort(followers.levels[is_follower], kind="stable")]
        order = np.concatenate([np.arange(system.input_count), free, by_level])
        self.terms = slice(system.decision_count, system.input_count)
        self.free = slice(self.terms.stop, self.terms.stop + len(free))
        self.free_columns = free - system.decision_count
        """For each free variable, its column in `formulation.rest`. A slack's lies past the end."""
        self._directions = followers.directions[order]
        self._levels = followers.levels[order]

        system = _solved_for_followers(system, followers.defined)
        places = np.full(len(system.low) + 1, NONE)  # the last is for NONE itself
        places[order] = np.arange(len(order))
        defined = places[followers.defined]
        by_variable = {name: getattr(system, name)[order] for name in ("low", "high", "integer")}
        system = self._with_followers_ranges(replace(system, matrix=system.matrix[:, order], **by_variable), defined)
        is_kept = (defined != NONE) | (system.ranges()[1] > 0)
        is_kept[_needless_bounds(system, defined, self._directions)] = False
        is_kept[0] = True
        forms = np.flatnonzero(is_kept)[np.argsort(defined[is_kept], kind="stable")]
        self.system = system.with_forms(forms)
        self._defined = defined[forms]
        self.rows = slice(FIRST_ROW, int(np.count_nonzero(self._defined == NONE)))

    @property
    def used_terms(self) -> Mask:
        used: Mask = self.system.matrix[:, self.terms].getnnz(axis=0) > 0
        return used

    def decisions_under_integers(self) -> tuple[Ints, csr_matrix]:
        """The integer followers, and (those × decisions): the decisions that each one depends on."""
        definitions = np.flatnonzero(self._defined != NONE)
        needs = selection(self._defined[definitions], len(self._levels)).T @ abs(self.system.matrix[definitions])
        integers = np.flatnonzero(self.system.integer & (self._directions != 0))
        members = csr_matrix(needs)[integers]
        for _ in range(self._levels.max(initial=0)):
            members = members + members @ needs
        return integers, csr_matrix(members[:, : self.system.decision_count])

    def arrays(self, term_scales: Floats, widest_rounding: float) -> Merit:
        """With no decision chosen. `term_scales` is what a typical seed adds to each reach term."""
        system = self.system
        variable_scales, form_scales = self._scales(term_scales)
        constants = system.constants.copy()
        constants[self.rows] -= _TOLERANCE * form_scales[self.rows] + _ROUNDING * np.abs(constants[self.rows])
        # Where a free integer caps a follower, as in `revenue <= budget * served`, smoothing would reward seeds for
        # lifting what is switched off. The cap also wins a tie, so that their reach has no price.
        caps = np.flatnonzero(self._has_free_integer() & (self._defined != NONE))
        constants[caps] -= _CAP_LEAD * variable_scales[self._defined[caps]]
        by_variable = system.matrix.tocsc()
        variables = filled(
            VARIABLE,
            first_use=by_variable.indptr,
            first_definition=np.searchsorted(self._defined, np.arange(len(system.low) + 1)),
            direction=self._directions,
            level=self._levels,
            is_integer=system.integer,
            value=np.clip(0, system.low, system.high),
            scale=variable_scales,
            smoothable=~np.isin(np.arange(len(system.low)), self._defined[caps]),
            low=system.low,
            high=system.high,
            step=np.where(system.integer, 1, variable_scales),
        )
        most_rounding = self._most_rounding(widest_rounding)
        forms = filled(FORM, follower=self._defined, constant=constants, scale=form_scales, most_rounding=most_rounding)
        totals = filled(
            TOTALS,
            first_term=[self.terms.start],
            first_free=[self.free.start],
            first_follower=[self.free.stop],
            first_definition=[self.rows.stop],
        )
        uses = filled(USE, form=by_variable.indices, coefficient=by_variable.data)
        queues = np.full(self._levels.max(initial=NONE) + 1, NONE)
        return Merit(variables, uses, forms, np.zeros(len(forms), np.int64), queues, totals)

    def _with_followers_ranges(self, system: System, defined: Ints) -> System:
        """With these, a row that only repeats what the definitions imply is seen to be idle."""
        for level in range(self._levels.max(initial=NONE) + 1):
            forms = np.flatnonzero((defined != NONE) & (self._levels[defined] == level))
            followers = np.flatnonzero(self._levels == level)
            ends = np.full((2, len(system.low)), np.inf)
            for end, values in zip(ends, system.with_forms(forms).ranges(), strict=True):
                np.minimum.at(end, defined[forms], values)
            ends = np.where(system.integer, np.floor(ends + _TOLERANCE), ends)[:, followers]
            system.low[followers], system.high[followers] = np.sort(ends * self._directions[followers], axis=0)
        return system

    def _scales(self, term_scales: Floats) -> tuple[Floats, Floats]:
        """How far a typical seed moves each variable and each form."""
        system = self.system
        entries = abs(system.matrix).tocoo()
        form_count, variable_count = entries.shape
        is_free = np.zeros(variable_count, bool)
        is_free[self.free] = True
        is_seedlike = (system.integer & ~is_free)[entries.col]
        by_seeds = _medians(entries.row[is_seedlike], entries.data[is_seedlike], form_count)
        has_many_seeds = np.bincount(entries.row[is_seedlike], minlength=form_count) >= _FEWEST_TYPICAL_ENTRIES
        by_free = _medians(entries.row[is_free[entries.col]], entries.data[is_free[entries.col]], form_count)

        scales = np.zeros(variable_count)
        scales[self.terms] = term_scales
        for level in range(self._levels.max(initial=NONE) + 2):
            by_reach = np.zeros(form_count)
            np.maximum.at(by_reach, entries.row, entries.data * scales[entries.col])
            form_scales = np.where(has_many_seeds | (by_reach == 0), np.maximum(by_reach, by_seeds), by_reach)
            definitions = (self._defined != NONE) & (form_scales > 0)
            # The harmonic mean, since the forms that seeds move least are the ones that hold a minimum down.
            owners = self._defined[definitions]
            inverses = np.bincount(owners, 1 / form_scales[definitions], variable_count)
            means = np.bincount(owners, minlength=variable_count) / np.where(inverses > 0, inverses, 1)
            scales = np.where((self._levels == level) & ~system.integer, means, scales)

        in_rows = (entries.row >= FIRST_ROW) & (form_scales[entries.row] > 0)
        from_rows = _medians(entries.col[in_rows], (form_scales[entries.row] / entries.data)[in_rows], variable_count)
        scales = np.where(is_free, from_rows, scales)
        form_scales = np.where(form_scales > 0, form_scales, by_free)
        return np.where(scales > 0, scales, 1.0), np.where(form_scales > 0, form_scales, 1.0)

    def _most_rounding(self, widest: float) -> Floats:
        """A row that counts integers has no kink between its steps. A wide kink would blur a free integer's choice.

        The rows on one reach term share the widest rounding, or many that are not near binding would outweigh the rest.
        """
        sizes = abs(self.system.matrix)
        totals = sizes.sum(axis=1).A1
        squares = sizes.power(2).sum(axis=1).A1
        # n times the sum of squares is the squared sum only if all n entries are equal (Cauchy-Schwarz).
        has_equal_steps = np.isclose(squares * sizes.getnnz(axis=1), totals**2, atol=0)
        is_count = has_equal_steps & (sizes @ ~self.system.integer == 0)
        on_terms = sizes[self.rows, self.terms].sign()
        rows_per_term = on_terms.getnnz(axis=0)
        terms_per_row = on_terms.getnnz(axis=1)
        mean_sharers = on_terms @ rows_per_term / terms_per_row.clip(1)
        sharers = np.ones(len(is_count))
        sharers[self.rows] = mean_sharers.clip(1)
        return np.select([is_count, self._has_free_integer()], [0.0, 1.0], widest / sharers)

    def _has_free_integer(self) -> Mask:
        found: Mask = abs(self.system.matrix[:, self.free]) @ self.system.integer[self.free] > 0
        return found


def _needless_bounds(system: System, defined: Ints, directions: Floats) -> Ints:
    """The forms that are a follower's own bound, where its other form never passes it.

    An overshoot of `reach - revenue` is never below 0, since revenue is at most reach. A kink that is not there must
    not be smoothed, or it shifts the one that is.
    """
    matrix = system.matrix
    definitions = np.flatnonzero(defined != NONE)
    by_follower = definitions[np.argsort(defined[definitions], kind="stable")]
    starts = np.searchsorted(defined[by_follower], np.arange(len(directions) + 1))
    form_counts = np.diff(starts)

    # The outer followers have two forms. The rows for bounds were added last, so a bound is the second.
    outer_followers = np.flatnonzero((form_counts == 2) & ~system.integer)
    outer_forms = by_follower[starts[outer_followers]]
    bounds = by_follower[starts[outer_followers] + 1]
    is_constant = np.diff(matrix.indptr)[bounds] == 0

    # An inner follower is one that raises an outer form as it goes its own way.
    entries = matrix[outer_forms].tocoo()
    is_inner = entries.data * directions[entries.col] > 0
    is_inner &= form_counts[entries.col] <= _FEW_FORMS
    is_inner &= is_constant[entries.row]

    needless = [np.zeros(0, np.int64)]
    for rank in range(_FEW_FORMS if is_inner.any() else 0):
        # Put one of an inner follower's forms in its place, which can only raise the outer form.
        has_form = is_inner & (form_counts[entries.col] > rank)
        outer = entries.row[has_form]
        inner = entries.col[has_form]
        factors = entries.data[has_form]
        inner_forms = by_follower[starts[inner] + rank]
        without_inner = matrix[outer_forms[outer]] - sparse.diags(factors) @ selection(inner, len(directions))
        raised = without_inner + sparse.diags(np.abs(factors)) @ matrix[inner_forms]
        constants = system.constants[outer_forms[outer]] + np.abs(factors) * system.constants[inner_forms]
        _, highest = replace(system, matrix=csr_matrix(raised), constants=constants).ranges()
        never_passes = highest <= system.constants[bounds[outer]]
        needless.append(bounds[outer][never_passes])
    return np.concatenate(needless)


def _solved_for_followers(system: System, defined: Ints) -> System:
    """`a * y + rest <= 0` becomes the form `-rest / |a|`, which the follower y times its direction may not exceed."""
    entries = system.matrix.tocoo()
    is_pivot = entries.col == defined[entries.row]
    factors = np.ones(len(defined))
    factors[entries.row[is_pivot]] = -1 / np.abs(entries.data[is_pivot])
    rows, columns = entries.row[~is_pivot], entries.col[~is_pivot]
    return replace(
        system,
        matrix=csr_matrix((entries.data[~is_pivot] * factors[rows], (rows, columns)), entries.shape),
        constants=system.constants * factors,
        origins=csr_matrix(sparse.diags(factors) @ system.origins),
    )


def _medians(places: Ints, values: Floats, count: int) -> Floats:
    """For each of `count` places, the lower median of its values; 0 if it has none."""
    sizes = np.bincount(places, minlength=count)
    middles = np.cumsum(sizes) - sizes + (sizes - 1) // 2
    medians = np.zeros(count)
    medians[sizes > 0] = values[np.lexsort((values, places))][middles[sizes > 0]]
    return medians
