"""A linear program as arrays."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csr_matrix

from multiad_opt._base.types import Floats, Ints, Mask
from multiad_opt._problem.payment import in_units

from .names import Name

EPSILON = float(np.finfo(float).eps)
_PROPAGATION_ROUNDS = 8
_SETTLED_BOUND = 1e-3  # a round that moves no bound by this share is the last
_NEGLIGIBLE = 1e-9
_ROUNDING = 1e-12
_WIDEST_OBJECTIVE = 1e9


@dataclass(frozen=True, eq=False)
class Program:
    """Optimise `cost @ x + offset` subject to `row_low <= matrix @ x <= row_high` and `low <= x <= high`."""

    matrix: csr_matrix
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

    @classmethod
    def of(cls, matrix: csr_matrix, cost: Floats, **given: Any) -> "Program":
        """Maximise over continuous variables of size 1 that are 0 or more, unless `given` says otherwise.

        `given` takes the other fields. One number serves for all rows, or for all variables.
        """
        row_count, column_count = matrix.shape
        fields: dict[str, Any] = {
            "row_names": [Name("row")] * row_count,
            "offset": 0.0,
            "sign": 1,
            "objective_name": Name("objective"),
        }
        for name, default in ("row_low", -np.inf), ("row_high", np.inf):
            fields[name] = np.full(row_count, given.pop(name, default), float)
        for name, default in ("low", 0.0), ("high", np.inf), ("integer", False), ("units", 1.0):
            fields[name] = np.full(column_count, given.pop(name, default), type(default))
        return cls(csr_matrix(matrix), cost=np.asarray(cost, float), **(fields | given))

    def with_rows(self, keep: Mask | Ints) -> "Program":
        rows = np.arange(len(self.row_low))[keep]
        names = [self.row_names[row] for row in rows.tolist()]
        return replace(
            self, matrix=self.matrix[rows], row_low=self.row_low[rows], row_high=self.row_high[rows], row_names=names
        )

    def with_more_rows(
        self, rows: csr_matrix, low: float | Floats, high: float | Floats, name: Name | None = None
    ) -> "Program":
        count = rows.shape[0]
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, rows], "csr"),
            row_low=np.append(self.row_low, np.full(count, low)),
            row_high=np.append(self.row_high, np.full(count, high)),
            row_names=self.row_names + [name or Name("row")] * count,
        )

    def rows_using(self, columns: Mask | Ints | slice) -> Mask:
        """Which rows have an entry in these columns."""
        used: Mask = np.diff(self.matrix[:, columns].indptr) > 0
        return used

    @cached_property
    def upper_entries(self) -> csr_matrix:
        """Where raising a variable could break a row."""
        rises = (self.matrix > 0).multiply(np.isfinite(self.row_high)[:, None])
        entries = csr_matrix(rises + (self.matrix < 0).multiply(np.isfinite(self.row_low)[:, None]))
        entries.eliminate_zeros()
        return entries

    def can_bind(self) -> Mask:
        """The rows that the variables' bounds do not already satisfy."""
        positive, negative = self.matrix.maximum(0), self.matrix.minimum(0)
        most, least = positive @ self.high + negative @ self.low, positive @ self.low + negative @ self.high
        binds: Mask = (most > self.row_high) | (least < self.row_low)
        return binds

    def elastic(self, rows: Mask) -> "Program":
        """Minimise by how much these rows are missed, each in its own scale. The slacks follow the variables."""
        over, under = np.flatnonzero(rows & (self.row_high < np.inf)), np.flatnonzero(rows & (self.row_low > -np.inf))
        missed, count = np.append(over, under), len(over) + len(under)
        sizes = self.scales[0][missed] * np.repeat([-1, 1], [len(over), len(under)])
        slacks = csr_matrix((sizes, (missed, np.arange(count))), (len(self.row_low), count))
        return replace(
            self,
            matrix=sparse.hstack([self.matrix, slacks], "csr"),
            low=np.append(self.low, np.zeros(count)),
            high=np.append(self.high, np.full(count, np.inf)),
            integer=np.append(self.integer, np.zeros(count, bool)),
            units=np.append(self.scales[1], np.ones(count)),
            cost=np.append(np.zeros(len(self.cost)), -np.ones(count)),
            offset=0.0,
            sign=1,
        )

    def relaxed(self) -> "Program":
        return replace(self, integer=np.zeros_like(self.integer))

    def without_objective(self) -> "Program":
        return replace(self, cost=np.zeros_like(self.cost), offset=0.0)

    def value(self, x: Floats) -> float:
        return float(self.cost @ x + self.offset)

    def broken_rows(self, x: Floats, tolerance: float) -> Mask:
        activity = self.matrix @ x
        allowances = self.allowances(x, tolerance)
        broken: Mask = (activity < self.row_low - allowances) | (activity > self.row_high + allowances)
        return broken

    def allowances(self, x: Floats, tolerance: float) -> Floats:
        """By how much each row may be missed at this point.

        The tolerance is a share of the terms that a solver computed. An integer or a fixed variable is exact, so its
        term is allowed only the rounding of the sum. A big-M therefore hides no violation.
        """
        sizes = abs(self.matrix)
        is_exact = self.integer | (self.low >= self.high)
        computed = sizes @ np.where(is_exact, 0, np.abs(x))
        rounding = EPSILON * np.diff(sizes.indptr) * (sizes @ np.abs(x))
        # In a row of integers alone, even the smallest term may be a big-M.
        smallest = np.where(self.rows_using(~self.integer), self.smallest_entries, np.minimum(self.smallest_entries, 1))
        allowances: Floats = tolerance * np.maximum(computed, smallest) + rounding
        return allowances

    @cached_property
    def entry_rows(self) -> Ints:
        """The row of each entry of `matrix.data`."""
        return np.repeat(np.arange(len(self.row_low)), np.diff(self.matrix.indptr))

    @cached_property
    def entry_sizes(self) -> Floats:
        """For each entry, what one natural unit of its variable adds to its row."""
        sizes: Floats = np.abs(self.matrix.data) * self.scales[1][self.matrix.indices]
        return sizes

    @cached_property
    def smallest_entries(self) -> Floats:
        """For each row, the least of its `entry_sizes`; 0 if it is empty."""
        return np.nan_to_num(reduce_by(np.fmin, self.entry_rows, self.entry_sizes, len(self.row_low)))

    def normalised(self) -> "Program":
        """The same program in the units of `scales`, maximised and without its offset.

        Solvers have absolute tolerances, and money comes in any unit.
        """
        rows, columns, objective = self.scales
        matrix = self.matrix.copy()
        matrix.data = in_units(matrix.data * columns[matrix.indices], np.repeat(rows, np.diff(matrix.indptr)))
        return replace(
            self,
            matrix=matrix,
            row_low=in_units(self.row_low, rows),
            row_high=in_units(self.row_high, rows),
            low=in_units(self.low, columns),
            high=in_units(self.high, columns),
            cost=in_units(self.sign * self.cost * columns, objective),
            offset=0.0,
            sign=1,
        )

    @cached_property
    def scales(self) -> tuple[Floats, Floats, float]:
        """Sizes to divide rows by, multiply columns by and divide the objective by, to bring all near 1."""
        sizes = abs(self.matrix).tocoo()
        columns = np.nan_to_num(self.guessed_units(), nan=1.0)
        entries = sizes.data * columns[sizes.col]
        largest, smallest = (reduce_by(pick, sizes.row, entries, sizes.shape[0]) for pick in (np.fmax, np.fmin))
        sides = np.abs([self.row_low, self.row_high])
        side = np.where(np.isfinite(sides), sides, 0).max(axis=0)
        rows = np.where(side > 0, np.minimum(largest, np.maximum(side, smallest)), largest)
        rows = np.where(np.isnan(rows), np.where(side > 0, side, 1.0), rows)
        terms = np.abs(self.cost * columns)[self.cost != 0] if self.cost.any() else np.ones(1)
        return rows, columns, float(max(terms.min(), terms.max() / _WIDEST_OBJECTIVE))

    def guessed_units(self) -> Floats:
        """`units`, where a variable without one takes its size from the rows that it is in, if they tell."""
        units = self.units
        rows, columns, sizes = self.entry_rows, self.matrix.indices, np.abs(self.matrix.data)
        for _ in range(_PROPAGATION_ROUNDS):
            unknown = np.isnan(units[columns])
            if not unknown.any():
                break
            largest = reduce_by(np.fmax, rows, sizes * units[columns], len(self.row_low))
            guesses = largest[rows[unknown]] / sizes[unknown]
            units = np.fmin(units, reduce_by(np.fmin, columns[unknown], guesses, len(units)))
        return units

    @property
    def smallest_term(self) -> float:
        """Of the objective. A solver resolves it only if it is no less than the objective's scale."""
        return float(np.abs(self.cost * self.scales[1])[self.cost != 0].min(initial=self.scales[2]))

    def dual_bound(self, duals: Floats, bounds: tuple[Floats, Floats] | None = None) -> tuple[float, Floats, Floats]:
        """A bound on sign × objective, valid for any multipliers; the ones used; and the reduced costs."""
        sides = np.where(duals > 0, self.row_high, self.row_low)
        duals = np.where(np.isfinite(sides), duals, 0.0)
        reduced = self.sign * self.cost - self.matrix.T @ duals
        low, high = bounds or self.implied_bounds
        best = np.where(reduced > 0, high, low)
        _, units, objective_unit = self.scales
        # No multiplier is exact, and a free variable would turn its last digit into an infinite bound.
        rounding = _ROUNDING * np.abs(self.cost * units).max(initial=0)
        used = np.where(np.isinf(best), np.abs(reduced) * units > _NEGLIGIBLE * objective_unit + rounding, reduced != 0)
        terms = np.concatenate([duals[duals != 0] * sides[duals != 0], reduced[used] * best[used]])
        return float(terms.sum() + 1e-13 * np.abs(terms).sum() + self.sign * self.offset), duals, reduced

    @cached_property
    def implied_bounds(self) -> tuple[Floats, Floats]:
        """The bounds, with infinite ones replaced by what the rows imply."""
        return self.propagated_bounds(np.isinf(self.low), np.isinf(self.high))

    def propagated_bounds(
        self, may_rise: Mask, may_fall: Mask, rounds: int = _PROPAGATION_ROUNDS
    ) -> tuple[Floats, Floats]:
        """The bounds, with these lower and these upper ones tightened by the rows.

        In `a @ x <= b`, one term is at most b less the least that the others can be.
        """
        low = self.low.copy()
        high = self.high.copy()
        useful = self.rows_using(may_rise | may_fall)
        entries = self.matrix[useful].tocoo()
        row, column = entries.row, entries.col
        for _ in range(rounds):
            before = np.array([low, high])
            for data, side in (entries.data, self.row_high[useful]), (-entries.data, -self.row_low[useful]):
                least = data * np.where(data > 0, before[0, column], before[1, column])
                is_endless = np.isinf(least)
                least[is_endless] = 0
                others = np.bincount(row, least, len(side))[row] - least
                others_are_finite = np.bincount(row, is_endless, len(side))[row] == is_endless
                rounding = 2 * EPSILON * np.bincount(row, np.abs(least), len(side))[row]
                limit = (side[row] - others + rounding) / data
                upper = others_are_finite & (data > 0) & may_fall[column]
                lower = others_are_finite & (data < 0) & may_rise[column]
                np.fmin.at(high, column[upper], limit[upper])
                np.fmax.at(low, column[lower], limit[lower])
            if np.allclose(before, [low, high], rtol=_SETTLED_BOUND, atol=0):
                break
        return low, high


def linked_rows(rows: Mask, entries: csr_matrix) -> Mask:
    """These rows, and those that share a column of `entries` with them, and so on."""
    links = abs(entries)
    while ((wider := rows | (links @ (links.T @ rows) > 0)) != rows).any():
        rows = wider
    return rows


def reduce_by(pick: np.ufunc, places: Ints, values: Floats, count: int) -> Floats:
    """For each of `count` places, the least or the largest of its values; NaN if it has none."""
    result = np.full(count, np.nan)
    pick.at(result, places, values)
    return result
