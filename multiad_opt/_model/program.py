"""A linear program as arrays."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import coo_array, csr_array

from multiad_opt._base.sparse import ReleasedMatrix, activity_ranges, released_matrix
from multiad_opt._base.types import Floats, Ints, Mask
from multiad_opt._problem.payment import in_units

from .names import Name
from .tolerances import BOUND_ROUNDING, EPSILON, NEGLIGIBLE_REDUCED_COST, REDUCED_COST_ROUNDING, WIDEST_OBJECTIVE

_PROPAGATION_ROUNDS = 8
"""Bounds and units pass along a chain of at most this many rows. Bounds are valid after any number of rounds."""
_LEAST_BOUND_PROGRESS = 1e-3
"""A round that moves no bound by this share is the last."""


class Scales(NamedTuple):
    """Sizes that bring the numbers of a program near 1."""

    rows: Floats
    """Each row is divided by its scale."""
    columns: Floats
    """Each column is multiplied by its scale, which is the natural unit of its variable."""
    objective: float
    """The objective is divided by it."""


@dataclass(frozen=True, eq=False)
class Program:
    """Optimise `cost @ x + offset` subject to `row_low <= matrix @ x <= row_high` and `low <= x <= high`."""

    matrix: ReleasedMatrix
    row_low: Floats
    row_high: Floats
    row_names: list[Name]
    low: Floats
    high: Floats
    integer: Mask
    units: Floats
    """The natural size of each variable, or NaN where it is not known."""
    cost: Floats
    offset: float
    sign: int
    """1 to maximise, -1 to minimise."""
    objective_name: Name

    def __post_init__(self) -> None:
        object.__setattr__(self, "matrix", released_matrix(self.matrix))

    @cached_property
    def coefficients(self) -> csr_array:
        """`matrix`, as a sparse array."""
        return csr_array(self.matrix)

    @classmethod
    def of(cls, matrix: csr_array, cost: Floats, **given: Any) -> "Program":
        """Maximise over continuous variables of size 1 that are 0 or more, unless `given` says otherwise.

        `given` takes the other fields. One number serves for all rows, or for all variables.
        """
        row_count, column_count = matrix.shape
        fields: dict[str, Any] = {
            "row_low": np.full(row_count, given.pop("row_low", -np.inf), float),
            "row_high": np.full(row_count, given.pop("row_high", np.inf), float),
            "row_names": [Name("row")] * row_count,
            "low": np.full(column_count, given.pop("low", 0.0), float),
            "high": np.full(column_count, given.pop("high", np.inf), float),
            "integer": np.full(column_count, given.pop("integer", False), bool),
            "units": np.full(column_count, given.pop("units", 1.0), float),
            "offset": 0.0,
            "sign": 1,
            "objective_name": Name("objective"),
        }
        return cls(csr_array(matrix), cost=np.asarray(cost, float), **(fields | given))

    # Related programs

    def with_rows(self, keep: Mask | Ints) -> "Program":
        """With only these rows, in this order."""
        rows = np.arange(len(self.row_low))[keep]
        names = [self.row_names[row] for row in rows.tolist()]
        return replace(
            self,
            matrix=self.coefficients[rows],
            row_low=self.row_low[rows],
            row_high=self.row_high[rows],
            row_names=names,
        )

    def with_columns(self, keep: Ints) -> "Program":
        return replace(
            self,
            matrix=self.coefficients[:, keep],
            low=self.low[keep],
            high=self.high[keep],
            integer=self.integer[keep],
            units=self.units[keep],
            cost=self.cost[keep],
        )

    def with_more_rows(
        self, rows: csr_array, low: float | Floats, high: float | Floats, name: Name | None = None
    ) -> "Program":
        count = rows.shape[0]
        return replace(
            self,
            matrix=sparse.vstack([self.coefficients, rows], "csr"),
            row_low=np.append(self.row_low, np.full(count, low)),
            row_high=np.append(self.row_high, np.full(count, high)),
            row_names=self.row_names + [name or Name("row")] * count,
        )

    def elastic(self, rows: Mask) -> "Program":
        """Minimise by how much these rows are missed, each in its own scale. The slacks follow the variables."""
        upper_rows = np.flatnonzero(rows & (self.row_high < np.inf))
        lower_rows = np.flatnonzero(rows & (self.row_low > -np.inf))
        slack_rows = np.append(upper_rows, lower_rows)
        count = len(slack_rows)
        directions = np.repeat([-1, 1], [len(upper_rows), len(lower_rows)])
        coefficients = self.scales.rows[slack_rows] * directions
        slacks = csr_array((coefficients, (slack_rows, np.arange(count))), (len(self.row_low), count))
        return replace(
            self,
            matrix=sparse.hstack([self.coefficients, slacks], "csr"),
            low=np.append(self.low, np.zeros(count)),
            high=np.append(self.high, np.full(count, np.inf)),
            integer=np.append(self.integer, np.zeros(count, bool)),
            units=np.append(self.scales.columns, np.ones(count)),
            cost=np.append(np.zeros(len(self.cost)), -np.ones(count)),
            offset=0.0,
            sign=1,
        )

    def relaxed(self) -> "Program":
        """The LP relaxation."""
        return replace(self, integer=np.zeros_like(self.integer))

    def without_objective(self) -> "Program":
        return replace(self, cost=np.zeros_like(self.cost), offset=0.0)

    # The rows and their entries

    def rows_using(self, columns: Mask | Ints | slice) -> Mask:
        """Which rows have an entry in these columns."""
        used: Mask = np.diff(self.coefficients[:, columns].indptr) > 0
        return used

    @cached_property
    def upper_entries(self) -> csr_array:
        """Where raising a variable could break a row."""
        towards_high = (self.coefficients > 0).multiply(np.isfinite(self.row_high)[:, None])
        towards_low = (self.coefficients < 0).multiply(np.isfinite(self.row_low)[:, None])
        entries = csr_array(towards_high + towards_low)
        entries.eliminate_zeros()
        return entries

    def can_bind(self) -> Mask:
        """The rows that the variables' bounds do not already satisfy."""
        least_activity, most_activity = activity_ranges(self.coefficients, self.low, self.high)
        binds: Mask = (most_activity > self.row_high) | (least_activity < self.row_low)
        return binds

    @cached_property
    def entry_rows(self) -> Ints:
        """The row of each entry of `matrix.data`."""
        return rows_of_entries(self.coefficients)

    @cached_property
    def entry_sizes(self) -> Floats:
        """For each entry, what one natural unit of its variable adds to its row."""
        sizes: Floats = np.abs(self.coefficients.data) * self.scales.columns[self.coefficients.indices]
        return sizes

    @cached_property
    def smallest_entries(self) -> Floats:
        """For each row, the least of its `entry_sizes`; 0 if it is empty."""
        return np.nan_to_num(reduce_by(np.fmin, self.entry_rows, self.entry_sizes, len(self.row_low)))

    # Checking a point

    def value(self, x: Floats) -> float:
        return float(self.cost @ x + self.offset)

    def broken_rows(self, x: Floats, tolerance: float) -> Mask:
        """The rows that `x` misses by more than their `allowances`."""
        activity = self.coefficients @ x
        allowances = self.allowances(x, tolerance)
        broken: Mask = (activity < self.row_low - allowances) | (activity > self.row_high + allowances)
        return broken

    def allowances(self, x: Floats, tolerance: float) -> Floats:
        """By how much each row may be missed at this point.

        The tolerance is a share of the terms that a solver computed, or of the row's smallest entry if that is more.
        An integer or a fixed variable is exact, so its term is allowed only the rounding of the sum. A big-M
        therefore hides no violation.
        """
        sizes = abs(self.coefficients)
        is_exact = self.integer | (self.low >= self.high)
        computed = sizes @ np.where(is_exact, 0, np.abs(x))
        # In a row of integers alone, even the smallest term may be a big-M.
        has_continuous = self.rows_using(~self.integer)
        smallest = np.where(has_continuous, self.smallest_entries, np.minimum(self.smallest_entries, 1))
        # A sum of n terms errs by less than n × EPSILON × the sum of their sizes.
        term_counts = np.diff(sizes.indptr)
        rounding = EPSILON * term_counts * (sizes @ np.abs(x))
        allowances: Floats = tolerance * np.maximum(computed, smallest) + rounding
        return allowances

    # Scaling

    def normalised(self) -> "Program":
        """The same program in the units of `scales`, maximised and without its offset.

        Solvers have absolute tolerances, and money comes in any unit.
        """
        scales = self.scales
        matrix = self.coefficients.copy()
        row_scale_by_entry = np.repeat(scales.rows, np.diff(matrix.indptr))
        matrix.data = in_units(matrix.data * scales.columns[matrix.indices], row_scale_by_entry)
        return replace(
            self,
            matrix=matrix,
            row_low=in_units(self.row_low, scales.rows),
            row_high=in_units(self.row_high, scales.rows),
            low=in_units(self.low, scales.columns),
            high=in_units(self.high, scales.columns),
            cost=in_units(self.sign * self.cost * scales.columns, scales.objective),
            offset=0.0,
            sign=1,
        )

    @cached_property
    def scales(self) -> Scales:
        """Sizes to divide rows by, multiply columns by and divide the objective by, to bring all near 1."""
        entries = abs(self.coefficients).tocoo()
        units = np.nan_to_num(self.guessed_units(), nan=1.0)
        return Scales(self._row_scales(entries, units), units, self._objective_scale(units))

    def _row_scales(self, absolute_entries: coo_array, units: Floats) -> Floats:
        """The size of each row's side, kept between its smallest and its largest entry.

        A row whose side is 0 takes its largest entry. An empty row takes its side, or else 1.
        """
        row_count = len(self.row_low)
        sizes = absolute_entries.data * units[absolute_entries.col]
        largest = reduce_by(np.fmax, absolute_entries.row, sizes, row_count)
        smallest = reduce_by(np.fmin, absolute_entries.row, sizes, row_count)
        both_sides = np.abs([self.row_low, self.row_high])
        side = np.where(np.isfinite(both_sides), both_sides, 0).max(axis=0)
        side_within_entries = np.minimum(largest, np.maximum(side, smallest))
        scales = np.where(side > 0, side_within_entries, largest)
        if_empty = np.where(side > 0, side, 1.0)
        return np.where(np.isnan(scales), if_empty, scales)

    def _objective_scale(self, units: Floats) -> float:
        """Its smallest term, so that a solver sees every term, unless the largest would then be too large."""
        if not self.cost.any():
            return 1.0
        terms = np.abs(self.cost * units)[self.cost != 0]
        return float(max(terms.min(), terms.max() / WIDEST_OBJECTIVE))

    def guessed_units(self) -> Floats:
        """`units`, where a variable without one takes its size from the rows that it is in, if they tell.

        Each row suggests the amount that would balance its largest known term. The least suggestion is taken.
        """
        units = self.units
        rows = self.entry_rows
        columns = self.coefficients.indices
        sizes = np.abs(self.coefficients.data)
        for _ in range(_PROPAGATION_ROUNDS):
            is_unknown = np.isnan(units[columns])
            if not is_unknown.any():
                break
            largest_known = reduce_by(np.fmax, rows, sizes * units[columns], len(self.row_low))
            suggestions = largest_known[rows[is_unknown]] / sizes[is_unknown]
            guesses = reduce_by(np.fmin, columns[is_unknown], suggestions, len(units))
            units = np.fmin(units, guesses)
        return units

    @property
    def smallest_term(self) -> float:
        """Of the objective. A solver resolves it only if it is no less than the objective's scale."""
        terms = np.abs(self.cost * self.scales.columns)[self.cost != 0]
        return float(terms.min(initial=self.scales.objective))

    # Bounds

    def dual_bound(self, duals: Floats, bounds: tuple[Floats, Floats] | None = None) -> tuple[float, Floats, Floats]:
        """A bound on sign × objective, valid for any multipliers; the ones used; and the reduced costs.

        This is weak duality, as in Neumaier and Shcherbina (2004). Write c for sign × cost and A for the matrix. For
        any multipliers y, with reduced costs r = c - A.T @ y,

            c @ x = y @ (A @ x) + r @ x.

        At a feasible x, row i adds at most y[i] × its upper side if y[i] > 0, and else y[i] × its lower side. In the
        same way, variable j adds at most r[j] × one of its bounds. So a solver's errors in y only loosen the bound.
        The one exception is a negligible r[j] on a variable without that bound, which is taken for 0.

        `bounds` are the variables' lower and upper bounds; by default, `implied_bounds`.
        """
        sides = np.where(duals > 0, self.row_high, self.row_low)
        duals = np.where(np.isfinite(sides), duals, 0.0)  # any y will do, and this one keeps the bound finite
        is_priced = duals != 0
        row_terms = duals[is_priced] * sides[is_priced]

        reduced_costs = self.sign * self.cost - self.coefficients.T @ duals
        low, high = bounds or self.implied_bounds
        best_values = np.where(reduced_costs > 0, high, low)
        # No multiplier is exact, and a free variable would turn its last digit into an infinite bound.
        counts = np.where(np.isinf(best_values), self._is_significant(reduced_costs), reduced_costs != 0)
        column_terms = reduced_costs[counts] * best_values[counts]

        terms = np.concatenate([row_terms, column_terms])
        rounding = BOUND_ROUNDING * np.abs(terms).sum()
        bound = terms.sum() + rounding + self.sign * self.offset
        return float(bound), duals, reduced_costs

    def _is_significant(self, reduced_costs: Floats) -> Mask:
        """Which of them are more than the error of a solver's multipliers."""
        units = self.scales.columns
        rounding = REDUCED_COST_ROUNDING * np.abs(self.cost * units).max(initial=0)
        negligible = NEGLIGIBLE_REDUCED_COST * self.scales.objective + rounding
        is_significant: Mask = np.abs(reduced_costs) * units > negligible
        return is_significant

    @cached_property
    def implied_bounds(self) -> tuple[Floats, Floats]:
        """The bounds, with infinite ones replaced by what the rows imply.

        Every feasible point lies within them (see `propagated_bounds`), so `dual_bound` may use them. It needs them,
        since a variable without a bound makes it infinite.
        """
        return self.propagated_bounds(np.isinf(self.low), np.isinf(self.high))

    def propagated_bounds(
        self, may_rise: Mask, may_fall: Mask, rounds: int = _PROPAGATION_ROUNDS
    ) -> tuple[Floats, Floats]:
        """The bounds, with these lower and these upper ones tightened by the rows (Savelsbergh, 1994).

        In `a @ x <= b`, the term a[j] × x[j] is at most b less the least that the others can be. Dividing by a[j]
        gives an upper bound on x[j] if a[j] > 0, and else a lower one. Every feasible point keeps these bounds, so
        the next round may start from them.
        """
        low = self.low.copy()
        high = self.high.copy()
        useful_rows = self.rows_using(may_rise | may_fall)
        entries = self.coefficients[useful_rows].tocoo()
        columns = entries.col
        upper_form = entries.data, self.row_high[useful_rows]
        negated_lower_form = -entries.data, -self.row_low[useful_rows]
        for _ in range(rounds):
            last_low = low.copy()
            last_high = high.copy()
            for coefficients, sides in upper_form, negated_lower_form:
                least_terms = coefficients * np.where(coefficients > 0, last_low[columns], last_high[columns])
                most_terms, is_limited = _most_terms(entries.row, least_terms, sides)
                limits = most_terms / coefficients
                lowers_high = is_limited & (coefficients > 0) & may_fall[columns]
                raises_low = is_limited & (coefficients < 0) & may_rise[columns]
                np.fmin.at(high, columns[lowers_high], limits[lowers_high])
                np.fmax.at(low, columns[raises_low], limits[raises_low])
            if np.allclose([last_low, last_high], [low, high], rtol=_LEAST_BOUND_PROGRESS, atol=0):
                break
        return low, high


def _most_terms(rows: Ints, least_terms: Floats, sides: Floats) -> tuple[Floats, Mask]:
    """For each term of the rows `a @ x <= sides`, the most that it can be, and whether that figure holds.

    It does not hold if another term of the row can fall without end.
    """

    def over_own_row(by_entry: Floats) -> Floats:
        sums: Floats = np.bincount(rows, by_entry, len(sides))[rows].astype(float, copy=False)
        return sums

    is_infinite = np.isinf(least_terms)
    own_infinite_count = is_infinite.astype(float)
    others_are_finite = over_own_row(own_infinite_count) == own_infinite_count
    finite_terms = np.where(is_infinite, 0.0, least_terms)
    least_of_others = over_own_row(finite_terms) - finite_terms
    rounding = 2 * EPSILON * over_own_row(np.abs(finite_terms))  # added, so that it loosens the bound
    return sides[rows] - least_of_others + rounding, others_are_finite


def rows_of_entries(matrix: csr_array) -> Ints:
    """The row of each entry of `matrix.data`."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def linked_rows(rows: Mask, entries: csr_array) -> Mask:
    """These rows, and those that share a column of `entries` with them, and so on."""
    pattern = abs(entries)
    while True:
        their_columns = pattern.T @ rows
        wider = rows | (pattern @ their_columns > 0)
        if np.array_equal(wider, rows):
            return rows
        rows = wider


def reduce_by(pick: np.ufunc, places: Ints, values: Floats, count: int) -> Floats:
    """For each of `count` places, the least or the largest of its values; NaN if it has none."""
    result = np.full(count, np.nan)
    pick.at(result, places, values)
    return result
