"""The restricted master problem: an LP that mixes the seed sets found so far, one mix for each block.

With a share λ[S] >= 0 for each column S, and the variables of `formulation.rest`, it maximises the objective under:

    model rows      the model's own, where a seed is the sum of λ[S] over the sets that hold it
    term rows       each reach term = Σ λ[S] × that term's exact value for S
    payment rows    each revenue <= Σ λ[S] × min(price × reach of S, budget)
    convexity rows  Σ λ[S] = 1 for each block

Any row may be missed at a penalty, so that the LP is feasible at every node and always has duals.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from multiad_opt.backend import Floats, Ints, Mask, Program

from .decomposition import Decomposition
from .incremental_lp import IncrementalLp
from .pricing import AllowedSets, Prices
from .settings import SETTINGS


class Mix(NamedTuple):
    """One block's columns that are in use."""

    seed_sets: Mask
    """A row for each."""
    shares: Floats


class MasterSolution(NamedTuple):
    """Its figures are sign × objective. `mixes`, `prices` and `convexity_duals` have an entry for each block."""

    value: float
    x: Floats
    """The variables of `formulation.rest`."""
    mixes: list[Mix]
    prices: list[Prices]
    convexity_duals: Floats
    """A column's reduced cost is its surplus less this."""
    lagrangian_constant: float
    """No plan of the node is worth more than this plus each block's greatest surplus."""

    @property
    def has_one_column_per_block(self) -> bool:
        return all(len(mix.shares) == 1 for mix in self.mixes)


class _Rows(NamedTuple):
    """Where each kind of row lies."""

    model: slice
    terms: slice
    payments: slice
    convexity: slice

    @classmethod
    def of(cls, model_row_count: int, term_count: int, block_count: int) -> "_Rows":
        model = slice(0, model_row_count)
        terms = slice(model.stop, model.stop + term_count)
        payments = slice(terms.stop, terms.stop + block_count)
        convexity = slice(payments.stop, payments.stop + block_count)
        return cls(model, terms, payments, convexity)


class RestrictedMaster:
    """The LP is normalised. Its variables are those of `formulation.rest`, then the slacks, then the columns."""

    def __init__(self, decomposition: Decomposition) -> None:
        program = decomposition.program
        formulation = decomposition.task.formulation
        self._problems = decomposition.pricing_problems
        self._spans = decomposition.blocks.spans
        _, variable_scales, self._objective_unit = program.scales
        self._scales = variable_scales[decomposition.rest]
        self._offset = program.sign * program.offset

        model = program.normalised()
        model = model.with_rows(model.can_bind())
        self._rows = _Rows.of(len(model.row_low), len(formulation.terms), len(self._problems))
        self._rows_by_decision = model.coefficients[:, decomposition.decisions].T.tocsr()
        self._decisions_by_row = self._rows_by_decision.T
        self._decision_cost = model.cost[decomposition.decisions]

        leaders = np.array([problem.leader for problem in self._problems])
        revenues = formulation.revenue_columns.start + leaders
        has_budget = np.isfinite([problem.paid_reach for problem in self._problems])
        prices = [formulation.payments[leader].price for leader in leaders]
        self._payment_per_reach = np.where(has_budget, prices, 0) / self._scales[revenues]

        self._without_columns = self._program_without_columns(model, decomposition.rest, revenues, has_budget)
        self._bounds = (self._without_columns.low, self._without_columns.high)
        self._lp = self._lp_with_slacks(penalty=SETTINGS.slack_penalty * np.abs(model.cost).max(initial=1))
        self._first_column = self._lp.variable_count

        # For each block, its columns' seed sets and reach terms; and for each column, its block.
        self._seed_sets = [np.zeros((0, problem.decision_count), bool) for problem in self._problems]
        self._terms = [np.zeros((0, len(problem.terms))) for problem in self._problems]
        self._column_blocks: Ints = np.zeros(0, np.int64)

    def add_columns(self, block: int, seed_sets: Mask) -> None:
        """`seed_sets` has a row for each."""
        problem = self._problems[block]
        rows = self._rows
        count = len(seed_sets)
        terms = problem.terms_of(seed_sets)
        paid_reach = terms[:, 0].clip(max=problem.paid_reach)
        decisions = np.zeros((count, len(self._decision_cost)))
        decisions[:, self._spans[block]] = seed_sets

        entries = np.zeros((count, rows.convexity.stop))
        entries[:, rows.model] = (self._decisions_by_row @ decisions.T).T
        entries[:, rows.terms][:, problem.terms] = -terms / self._scales[problem.terms]
        entries[:, rows.payments][:, block] = -self._payment_per_reach[block] * paid_reach
        entries[:, rows.convexity][:, block] = 1
        self._lp.add_variables(decisions @ self._decision_cost, entries)

        self._seed_sets[block] = np.vstack([self._seed_sets[block], seed_sets])
        self._terms[block] = np.vstack([self._terms[block], terms])
        self._column_blocks = np.append(self._column_blocks, np.full(count, block))

    def restrict(self, allowed: list[AllowedSets], low: Floats, high: Floats) -> None:
        """Go to a node: allow only these sets, and keep the variables of `formulation.rest` within these bounds."""
        column_count = len(self._column_blocks)
        is_allowed = np.zeros(column_count, bool)
        for block, sets in enumerate(allowed):
            is_allowed[self._column_blocks == block] = sets.allows(self._seed_sets[block], self._terms[block])
        if column_count > SETTINGS.most_columns:
            self._keep_columns(is_allowed)
            is_allowed = np.ones(len(self._column_blocks), bool)

        low = low / self._scales
        high = high / self._scales
        self._bounds = (low, high)
        columns = self._first_column + np.arange(len(is_allowed))
        self._lp.set_bounds(
            variables=np.append(np.arange(len(low)), columns),
            low=np.append(low, np.zeros(len(columns))),
            high=np.append(high, np.where(is_allowed, np.inf, 0)),
        )

    def solve(self) -> MasterSolution | None:
        """None if HiGHS runs into numerical trouble."""
        if not self._lp.solve():
            return None
        x = self._lp.x()
        value = self._lp.value()

        # The Lagrangian bound relaxes every row but the convexity rows, so their part is taken out again.
        dual_value, duals, _ = self._without_columns.dual_bound(self._lp.duals(), self._bounds)
        convexity_duals = duals[self._rows.convexity]
        lagrangian_constant = dual_value - convexity_duals.sum()
        unit = self._objective_unit
        return MasterSolution(
            value=unit * value + self._offset,
            x=x[: len(self._scales)] * self._scales,
            mixes=self._mixes(x[self._first_column :]),
            prices=self._prices(duals),
            convexity_duals=unit * convexity_duals,
            lagrangian_constant=unit * lagrangian_constant + self._offset,
        )

    def _mixes(self, column_values: Floats) -> list[Mix]:
        mixes = []
        for block, seed_sets in enumerate(self._seed_sets):
            shares = column_values[self._column_blocks == block]
            in_use = shares > SETTINGS.feasibility
            mixes.append(Mix(seed_sets[in_use], shares[in_use]))
        return mixes

    def _prices(self, duals: Floats) -> list[Prices]:
        """The duals, as the objective of each block's pricing problem."""
        rows = self._rows
        unit = self._objective_unit
        charges = self._rows_by_decision @ duals[rows.model] - self._decision_cost
        prices = []
        for block, problem in enumerate(self._problems):
            on_terms = duals[rows.terms][problem.terms] / self._scales[problem.terms]
            on_paid = duals[rows.payments][block] * self._payment_per_reach[block]
            prices.append(Prices(unit * on_terms, unit * on_paid, unit * charges[self._spans[block]]))
        return prices

    def _keep_columns(self, is_kept: Mask) -> None:
        self._lp.delete_variables(self._first_column + np.flatnonzero(~is_kept))
        for block in range(len(self._problems)):
            is_kept_in_block = is_kept[self._column_blocks == block]
            self._seed_sets[block] = self._seed_sets[block][is_kept_in_block]
            self._terms[block] = self._terms[block][is_kept_in_block]
        self._column_blocks = self._column_blocks[is_kept]

    def _program_without_columns(self, model: Program, rest: slice, revenues: Ints, has_budget: Mask) -> Program:
        """All rows, on the variables of `formulation.rest`."""
        rows = self._rows
        term_count = rows.terms.stop - rows.terms.start
        identity = sparse.eye_array(len(self._scales), format="csr")
        no_entries = csr_array((len(self._problems), len(self._scales)))
        matrix = sparse.vstack([model.coefficients[:, rest], identity[:term_count], identity[revenues], no_entries])

        low = np.empty(rows.convexity.stop)
        high = np.empty(rows.convexity.stop)
        low[rows.model] = model.row_low
        high[rows.model] = model.row_high
        low[rows.terms] = 0
        high[rows.terms] = 0
        low[rows.payments] = -np.inf
        high[rows.payments] = np.where(has_budget, 0, np.inf)
        low[rows.convexity] = 1
        high[rows.convexity] = 1
        return Program.of(matrix, model.cost[rest], row_low=low, row_high=high)

    def _lp_with_slacks(self, penalty: float) -> IncrementalLp:
        program = self._without_columns
        elastic = program.elastic(np.ones(len(program.row_low), bool))
        slack_cost = penalty * elastic.cost[len(program.cost) :]
        lp = IncrementalLp(elastic.row_low, elastic.row_high)
        lp.add_variables(np.append(program.cost, slack_cost), elastic.coefficients.T)
        return lp
