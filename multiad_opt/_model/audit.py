"""Judge a plan by the custom rows that go beyond seeds, with reach at its true value."""

from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from .._errors import UnsupportedError
from .._limits import SCALAR
from .._problem import Problem
from .._sample import Sample
from .._sampling.rows import covered_rows
from .._types import Floats, Mask, Positions
from . import highs
from .build import Coverage, build
from .compiler import Compiler
from .program import Program

_TOLERANCE = 1e-7


class Audit:
    """The custom rows over reach, revenue and the user's own variables, and the objective."""

    def __init__(
        self, problem: Problem, program: Program, compiler: Compiler, model: Any, unbilled: frozenset[int]
    ) -> None:
        self.program, self._problem, self._unbilled = program, problem, sorted(unbilled)
        self._groups = model.weights_rooted_in.asked
        self._reach, self._revenue = compiler.columns_of(model.reach), compiler.columns_of(model.revenue)
        self._group_reach, self._covered = (compiler.columns_of(model.group_reach), compiler.columns_of(model.covered))
        self._seed_count = len(model.seed)
        default_low, default_high = np.zeros(len(program.low)), np.full(len(program.low), np.inf)
        default_low[self._group_reach], default_high[self._covered] = -np.inf, 1
        self._rebounded = (program.low != default_low) | (program.high != default_high) | program.integer
        ours = [*self._reach, *self._revenue, *self._group_reach, *self._covered]
        self._rebounded_names = [compiler.name(compiler.variables[c]) for c in ours if self._rebounded[c]]
        self._own = np.ones(len(program.low), bool)
        self._own[: self._seed_count] = self._own[ours] = False
        self._capped = (program.high < default_high) | program.integer

    @cached_property
    def maximises_revenue(self) -> bool:
        program = self.program
        plain = np.count_nonzero(program.cost) == len(self._revenue) and (program.cost[self._revenue] == 1).all()
        return bool(plain and program.sign == 1 and program.offset == 0)

    def first_need(self) -> str | None:
        """Something here that only the whole model can express."""
        if not self.maximises_revenue:
            return f"the objective {self.program.objective_name.described()}"
        if self.program.row_names:
            return f"the constraint {self.program.row_names[0].described()}"
        if self._rebounded_names:
            return f"the bounds of {self._rebounded_names[0]}"
        return "the deactivated payment rows" if self._unbilled else None

    def pressed(self) -> frozenset[int]:
        """The advertisers whose reach some row, bound or objective term would like lower."""
        down = np.asarray(self._upper_entries.sum(axis=0)).ravel() > 0
        down |= self._capped | (self.program.sign * self.program.cost < 0)
        if self.uses_sets:
            return frozenset(range(len(self._reach)))
        by_group = (j for (j, _), column in zip(self._groups, self._group_reach, strict=True) if down[column])
        return frozenset([*np.flatnonzero(down[self._reach]).tolist(), *by_group])

    @cached_property
    def uses_sets(self) -> bool:
        program, covered = self.program, self._covered
        return bool(program.matrix[:, covered].nnz or program.cost[covered].any() or self._rebounded[covered].any())

    @cached_property
    def changes_billing(self) -> bool:
        """Whether the host may charge other than min(budget, price × reach)."""
        return bool(self._billing_rows.any() or self._capped[self._revenue].any() or self._unbilled)

    def objective(self, sample: Sample, seeds: Positions, reach: Floats, due: Floats) -> float | str:
        """The best objective that these seeds allow, or the name of what they break."""
        program, known = self.program, self._known(seeds, reach)
        if self.uses_sets:
            built = build(self._problem, sample)
            compiler = Compiler(self._problem, *built)
            whole = compiler.program()
            rewritten = set(program.row_names)  # a built-in row that the user changed names no function
            program = whole.with_rows([bool(name.function) or name in rewritten for name in whole.row_names])
            known = np.append(known[: self._revenue[0]], np.full(len(program.low) - self._revenue[0], np.nan))
            known[compiler.columns_of(built.model.covered)] = np.concatenate(
                [_covered_sets(*pair) for pair in zip(built.model.weights_rooted_in.coverages, seeds, strict=True)]
            )
            known[compiler.columns_of(built.model.group_reach)] = self._true_group_reach(sample, seeds)
        else:
            known[self._group_reach], known[self._covered] = self._true_group_reach(sample, seeds), 0
        x = self._complete(program, known, due)
        return x if isinstance(x, str) else program.value(x)

    def charges(self, seeds: Positions, reach: Floats, due: Floats) -> Floats:
        """The most that the host can charge each advertiser, given what each would owe without custom rows."""
        if not self.changes_billing:
            return due
        program, known = self.program, self._known(seeds, reach)
        on_groups = program.rows_using(self._group_reach)
        if self.uses_sets or (on_groups & self._billing_rows).any():
            raise UnsupportedError("Rows that tie revenue to RR sets or to group reach cannot be billed.")
        cost, low, high = np.zeros_like(program.cost), program.low.copy(), program.high.copy()
        cost[self._revenue], low[self._reach], high[self._reach] = 1, 0, np.inf
        program = replace(program, cost=cost, sign=1, low=low, high=high)
        on_revenue = self._linked(program.rows_using(self._revenue))
        x = self._complete(program.with_rows(on_revenue & ~on_groups), known, due)
        if isinstance(x, str):  # fresh reach may fall short of a minimum that the sample met; the caps still hold
            no_minimum = low.copy()
            no_minimum[self._revenue] = 0
            x = self._complete(replace(program, low=no_minimum).with_rows(self._billing_rows), known, due)
        if isinstance(x, str):
            raise UnsupportedError(f"At this reach no payments meet {x}.")
        return x[self._revenue]

    def extreme_charges(self, seeds: Positions, reach: Floats, due: Floats) -> list[Floats]:
        """Charges whose totals bracket the total at any reach and dues between the two rows of each array."""
        program, known = self.program, self._known(seeds, reach[0])
        cost, low, high = np.zeros_like(program.cost), program.low.copy(), program.high.copy()
        cost[self._revenue], low[self._revenue], (low[self._reach], high[self._reach]) = 1, 0, reach
        program = replace(program, cost=cost, sign=1, low=low, high=high).with_rows(self._billing_rows)
        free_reach = known.copy()
        free_reach[self._reach] = np.nan
        rise = program.matrix[:, self._reach].multiply(reach[1] - reach[0])
        row_low, row_high = (
            program.row_low - rise.minimum(0).sum(axis=1).A1,
            program.row_high - rise.maximum(0).sum(axis=1).A1,
        )
        each_row_at_its_worst = replace(program, row_low=row_low, row_high=row_high)
        lowest = [self._complete(each_row_at_its_worst, known, due[0])] if (row_low <= row_high).all() else [""]
        if isinstance(lowest[0], str) and len(tied := np.unique(rise.nonzero()[1])) <= 8:
            lowest = []
            for corner in product(*reach.T[tied]):  # the total is concave in reach, so it is least at a corner
                known[np.array(self._reach)[tied]] = corner
                lowest.append(self._complete(program, known, due[0]))
        highest = self._complete(program, free_reach, due[1])
        charges = [np.zeros(len(due[0])) if isinstance(x, str) else x[self._revenue] for x in lowest]
        return [*charges, due[1] if isinstance(highest, str) else highest[self._revenue]]

    def _known(self, seeds: Positions, reach: Floats) -> Floats:
        known = np.full(len(self.program.low), np.nan)
        known[: self._seed_count], known[self._reach] = 0, reach
        known[self._problem._rules.limits.columns(seeds)] = 1
        return known

    def _true_group_reach(self, sample: Sample, seeds: Positions) -> list[float]:
        reaches = []
        for advertiser, inside in self._groups:
            sets = sample._rr_sets_for(self._problem)[advertiser]
            (rows, roots), own = sets.whole(), seeds[advertiser]
            counted = inside[roots] & covered_rows(rows, own, len(inside))
            reaches.append(float(rows.weights[counted].sum() + sets.alone[own] @ inside[own]))
        return reaches

    def _complete(self, program: Program, known: Floats, due: Floats) -> Floats | str:
        """The best values for the variables that are not known, or what rules them all out."""
        given = ~np.isnan(known)
        values, slack = np.where(given, known, 0), _TOLERANCE * np.abs(np.where(given, known, 0))
        fractional = program.integer & (np.abs(values - values.round()) > slack)
        if (given & ((values < program.low - slack) | (values > program.high + slack) | fractional)).any():
            return f"the bounds of {' or '.join(map(str, self._rebounded_names))}"
        settled = ~program.rows_using(~given)
        for row in np.flatnonzero(settled & program.broken_rows(values, _TOLERANCE)):
            return program.row_names[row].described()
        caps = np.array(due)
        caps[self._unbilled] = [self._problem._rules.payments[j].budget for j in self._unbilled]
        low, high = np.where(given, values, program.low), np.where(given, values, program.high)
        high[self._revenue] = np.minimum(high[self._revenue], caps)
        rest = replace(program.with_rows(~settled), low=low, high=high, integer=program.integer & ~given)
        x = highs.solve(rest, feasibility=_TOLERANCE / 100).x
        x = highs.solve(rest, feasibility=_TOLERANCE).x if x is None else x
        if x is None:
            suspects = sorted({name._replace(at=SCALAR).described() for name in rest.row_names})
            return " or ".join(suspects or [f"the bounds of {name}" for name in self._rebounded_names])
        x[rest.integer] = x[rest.integer].round()
        for row in np.flatnonzero(rest.broken_rows(x, 100 * _TOLERANCE) & rest.rows_using(rest.integer)):
            return f"{rest.row_names[row].described()} once its integer variables are rounded; use a smaller big-M"
        return x

    @cached_property
    def _upper_entries(self) -> Any:
        """Where raising a variable could break a row."""
        program = self.program
        rises = (program.matrix > 0).multiply(np.isfinite(program.row_high)[:, None])
        return (rises + (program.matrix < 0).multiply(np.isfinite(program.row_low)[:, None])).tocsr()

    @cached_property
    def _billing_rows(self) -> Mask:
        """The rows that hold revenue down, directly or not."""
        return self._linked(np.asarray(self._upper_entries[:, self._revenue].sum(axis=1)).ravel() > 0)

    def _linked(self, rows: Mask) -> Mask:
        """These rows, and those tied to them by the user's own variables."""
        links = abs(self.program.matrix[:, self._own])
        while ((wider := rows | (links @ (links.T @ rows) > 0)) != rows).any():
            rows = wider
        return rows


def _covered_sets(coverage: Coverage, seeds: list[int]) -> Mask:
    return covered_rows(coverage.rows, seeds, len(coverage.labels))[np.diff(coverage.rows.starts) > 1]
