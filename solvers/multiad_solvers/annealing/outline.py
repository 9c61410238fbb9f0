"""The objective and the rows as linear forms of the inputs alone: pairs, reach terms and integer variables.

The continuous variables, revenue among them, are eliminated by Benders' cuts. They fall into parts that share no row.
A part's best value is concave in the inputs, so it is the least of some planes, which HiGHS supplies as they are met.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components

from multiad_opt.backend import Floats, Ints, Mask, Name, Outcome, Program, Task, solve_program

_BUILT_IN = ("exposure_limit", "advertiser_seed_limit", "total_seed_limit")
_ROUNDING = 1e-10
_LARGEST_WITHOUT_FAMILY = 32


class Outline:
    """Everything is maximised. A form is a row of `[coefficients | constant]`."""

    def __init__(self, task: Task, columns: Ints) -> None:
        formulation, program = task.formulation, task.program_without_coverage(columns)
        rest, self.pair_count = formulation.rest, len(columns)
        revenue = np.arange(len(rest.cost))[formulation.revenue_columns]
        idle = revenue[
            (rest.matrix.getnnz(axis=0) == 0)[revenue] & (rest.cost[revenue] == 0) & (rest.low[revenue] <= 0)
        ]
        custom = {*task.limits.row_names, *rest.row_names}
        by_moves = np.array([name.component in _BUILT_IN and name not in custom for name in program.row_names], bool)
        program = program.with_rows(program.can_bind() & ~by_moves & ~program.rows_using(len(columns) + idle))
        self.first_integer = len(columns) + len(formulation.terms)
        is_input = program.integer | (np.arange(len(program.cost)) < self.first_integer)
        self._program, self._inputs = program, np.flatnonzero(is_input)
        self.low, self.high = program.low[is_input], program.high[is_input]
        self._names = list(formulation.variable_names)

        has_continuous = program.rows_using(~is_input)
        cost = program.sign * program.cost
        self.objective = csr_matrix(np.append(cost[is_input], program.sign * program.offset)[None])
        self.rows, self.row_names = self._plain_rows(program.with_rows(~has_continuous))
        linked = program.with_rows(has_continuous)
        self._links = linked.matrix[:, self._inputs]
        by_column = {name: getattr(linked, name)[~is_input] for name in ("low", "high", "integer", "units")}
        self._inner = replace(
            linked, matrix=linked.matrix[:, ~is_input], cost=cost[~is_input], sign=1, offset=0.0, **by_column
        )
        pattern = abs(self._inner.matrix)
        self.part_count, self._part_of = connected_components(pattern.T @ pattern, directed=False)
        self._part_of_row = self._part_of[pattern.indices[pattern.indptr[:-1]]]
        self.cuts, self.cut_parts = csr_matrix((0, len(self._inputs) + 1)), np.zeros(0, np.int64)
        terms = slice(len(columns), self.first_integer)
        self.used_terms: Mask = (
            (program.matrix.getnnz(axis=0) > 0)[terms] | (cost[terms] != 0) | (self.rows.getnnz(axis=0) > 0)[terms]
        )

    def learn(self, inputs: Floats) -> bool:
        """Add the cuts and rows that this point shows to be missing. Returns whether there were any."""
        if not self.part_count:
            return False
        point, inner, shift = np.append(inputs, 1), self._inner, self._links @ inputs
        program, count = (
            replace(inner, row_low=inner.row_low - shift, row_high=inner.row_high - shift),
            self.rows.shape[0],
        )
        if (outcome := _solved(program)).x is None:
            missing = _solved(program.elastic(np.ones(len(shift), bool)))
            assert missing.x is not None
            x = missing.x[: len(inner.cost)]
            self._add_rows(-self._planes(missing.duals, x, np.zeros(len(x))), point)
            activity = inner.matrix @ x
            outcome = _solved(
                replace(
                    program,
                    row_low=np.minimum(program.row_low, activity),
                    row_high=np.maximum(program.row_high, activity),
                ),
                1e-6,
            )
            if outcome.x is None:
                return bool(self.rows.shape[0] > count)
        planes, known = self._planes(outcome.duals, outcome.x, inner.cost), np.full(self.part_count, np.inf)
        np.minimum.at(known, self.cut_parts, self.cuts @ point)
        new = np.flatnonzero(planes @ point < known - 1e-7 * (abs(planes) @ np.abs(point)))
        parts = np.append(self.cut_parts, new)
        order = np.argsort(parts, kind="stable")
        self.cuts, self.cut_parts = sparse.vstack([self.cuts, planes[new]], "csr")[order], parts[order]
        return bool(len(new) or self.rows.shape[0] > count)

    def families(self) -> Ints:
        """For each row, the first of its family. Many rows of one constraint learn their penalty together."""
        components = [name.component for name in self.row_names]
        _, first, family, sizes = np.unique(components, return_index=True, return_inverse=True, return_counts=True)
        leaders = np.arange(self.rows.shape[0])
        leaders[: len(family)] = np.where(
            sizes[family] > _LARGEST_WITHOUT_FAMILY, first[family], leaders[: len(family)]
        )
        return leaders

    def best_integers(self, inputs: Floats) -> Floats:
        """The integer variables that suit these pairs and reach terms best, or that miss the rows by least."""
        program, known = self._program, slice(self.first_integer)
        if len(inputs) == self.first_integer:
            return np.zeros(0)
        low, high, integer = program.low.copy(), program.high.copy(), program.integer.copy()
        low[known] = high[known] = inputs[known]
        integer[known] = False
        fixed = replace(program, low=low, high=high, integer=integer)
        fixed = fixed.with_rows(fixed.rows_using(slice(self.first_integer, None)))
        x = _solved(fixed, mip_max_nodes=200).x
        x = _solved(fixed.elastic(np.ones(len(fixed.row_low), bool)), mip_max_nodes=200).x if x is None else x
        return (
            np.clip(0, self.low, self.high)[self.first_integer :]
            if x is None
            else x[self._inputs[self.first_integer :]]
        )

    def misses(self, inputs: Floats) -> dict[str, float]:
        """By how much this point misses each row that it breaks."""
        found = {
            name.described(): excess
            for name, excess in zip(self.row_names, self.rows @ np.append(inputs, 1), strict=False)
            if excess > 0
        }
        inner, shift = self._inner, self._links @ inputs
        program = replace(inner, row_low=inner.row_low - shift, row_high=inner.row_high - shift)
        is_custom = np.array([bool(name.function) for name in inner.row_names], bool)
        x = _solved(program.elastic(is_custom)).x if is_custom.any() else None
        if x is not None:
            activity = inner.matrix @ x[: len(inner.cost)]
            excess = np.maximum(activity - program.row_high, program.row_low - activity)
            found |= {
                inner.row_names[row].described(): excess[row]
                for row in np.flatnonzero(excess > 1e-7 * program.scales[0])
            }
        return found

    def _plain_rows(self, program: Program) -> tuple[csr_matrix, list[Name]]:
        """These rows, and the bounds of the reach terms."""
        terms = np.arange(self.pair_count, self.first_integer)
        matrix = sparse.vstack(
            [program.matrix[:, self._inputs], sparse.identity(len(self._inputs), format="csr")[terms]], "csr"
        )
        low = np.append(program.row_low, np.where(self.low[terms] > 0, self.low[terms], -np.inf))
        high = np.append(program.row_high, self.high[terms])
        names = program.row_names + [
            name._replace(component=f"bounds of {name.component}") for name in self._names[: len(terms)]
        ]
        upper, lower = np.flatnonzero(high < np.inf), np.flatnonzero(low > -np.inf)
        rows, sides = sparse.vstack([matrix[upper], -matrix[lower]], "csr"), np.append(high[upper], -low[lower])
        filled = np.flatnonzero(np.diff(rows.indptr))
        smallest = np.zeros(len(sides))
        smallest[filled] = np.minimum.reduceat(np.abs(rows.data), rows.indptr[filled]) if len(filled) else 0
        allowed = sides + _ROUNDING * np.clip(np.abs(sides), smallest, 1e3 * smallest) + 1e-15 * np.abs(sides)
        return sparse.hstack([rows, csr_matrix(-allowed[:, None])], "csr"), [names[row] for row in [*upper, *lower]]

    def _planes(self, duals: Floats, x: Floats, cost: Floats) -> csr_matrix:
        """For each part, the plane above its best value that these multipliers prove."""
        inner, shape = self._inner, (self.part_count, len(duals))
        sides = np.where(duals > 0, inner.row_high, inner.row_low)
        duals = np.where(np.isfinite(sides), duals, 0)
        by_part = csr_matrix((duals, (self._part_of_row, np.arange(len(duals)))), shape)
        by_part.eliminate_zeros()
        constants = by_part @ sides + np.bincount(self._part_of, (cost - inner.matrix.T @ duals) * x, self.part_count)
        return sparse.hstack([-by_part @ self._links, csr_matrix(constants[:, None])], "csr")

    def _add_rows(self, rows: csr_matrix, point: Floats) -> None:
        """Those of these rows that the point breaks, unless an earlier one says so already."""
        sizes = abs(rows) @ np.abs(point)
        excess, known = rows @ point, self.rows[len(self.row_names) :] @ point
        new = [
            row
            for row in np.flatnonzero(excess > 1e-8 * sizes)
            if not np.isclose(known, excess[row], 1e-6, 1e-9 * sizes[row]).any()
        ]
        allowance = csr_matrix(
            (_ROUNDING * sizes[new], (range(len(new)), [len(point) - 1] * len(new))), (len(new), len(point))
        )
        self.rows = sparse.vstack([self.rows, rows[new] - allowance], "csr")


def _solved(program: Program, feasibility: float = 1e-9, **options: Any) -> Outcome:
    return solve_program(program, math.inf, None, feasibility, **options).or_interrupt()
