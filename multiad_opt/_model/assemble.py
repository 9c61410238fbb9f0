"""The ILP as arrays, from a formulation and its coverage. Tests hold it equal to the Pyomo model.

To the user's rows and the limits on seeds, it adds for each advertiser:

    covered[s] <= the sum of the seeds in s                 for each RR set s
    covered[s] >= seed                                      for each seed in s, where `needs_floor`
    term        = the sum of weight[s] × covered[s]         for each reach term
    revenue    <= intercept + slope × reach                 for each line of the payment
    revenue    <= budget
    revenue    <= its billing term                          under per-campaign billing

A term on single campaigns is the mean of a variable for each world, which `_add_campaign_term` ties to the reach there.
The variables that it adds, such as `covered`, are called helpers.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from multiad_models.steps import step_sides
from multiad_opt._base import memory
from multiad_opt._base.errors import UnsupportedError
from multiad_opt._base.types import Floats, Ints, Mask

from .capability import BEYOND_COVERAGE
from .coverage import Coverage, coverage_of
from .formulation import Formulation
from .layers import Layers
from .names import Name
from .program import Program, rows_of_entries
from .terms import Step

DEFINITION = Name("definition")
"""The name of every row that says what a variable means. These are never to blame, and have no price to show."""

_BYTES_PER_ENTRY = 300
"""The memory for one entry of the matrix: ours and the solver's, measured roughly."""
_NEVER_COVERED = -1
"""In place of the variable of a set that has no members."""


class Cuts(NamedTuple):
    """Planes above the reach terms: term `terms[i]` is at most `constants[i] + slopes[i] @ seeds`."""

    terms: Ints
    constants: Floats
    slopes: csr_array


def linearised(formulation: Formulation, columns: Ints, cuts: Cuts | None = None) -> Program:
    """The model over these seeds with cuts in place of coverage; without any, the reach terms are free.

    Its variables are the seeds and those of `formulation.rest`. Its rows are those of `formulation.rest`, those of
    `limits.rows_on(columns)` with the user's signs, the payments, and the cuts.
    """
    model = _Assembly(formulation, columns)
    for advertiser in range(len(formulation.payments)):
        model.add_billing(advertiser)
    if cuts is not None:
        model.add_cuts(cuts)
    return model.program()


def assemble(formulation: Formulation, columns: Ints, coverages: Sequence[Coverage]) -> Program:
    """The ILP over these seeds, which rise. Its variables are the seeds, those of `formulation.rest`, then helpers.

    `coverages[j]` is for advertiser j's nodes among `columns`.
    """
    model = _Assembly(formulation, columns)
    first_seed = 0
    for advertiser, coverage in enumerate(coverages):
        model.add_advertiser(advertiser, coverage, first_seed)
        first_seed += coverage.sets.shape[1]
    return model.program()


def whole_program(formulation: Formulation, layers: Layers, columns: Ints) -> Program:
    """`assemble`, on a sample."""
    if need := formulation.part_needing(BEYOND_COVERAGE):
        raise UnsupportedError(f"There is no ILP or LP for {need}. Use greedy or local-search.")
    coverages = [
        coverage_of(formulation, layers, advertiser, np.array(nodes, np.int64))
        for advertiser, nodes in enumerate(formulation.limits.seeds(columns))
    ]
    entry_count = len(columns) + sum(coverage.entry_count for coverage in coverages)
    advice = "Use a smaller sample, another back end or method='first-order'."
    memory.require(entry_count * _BYTES_PER_ENTRY, "The ILP", advice)
    return assemble(formulation, columns, coverages)


class _Entries(NamedTuple):
    """Of a block of rows, counted from its first. Plain arrays, since each SciPy matrix costs more than a small LP."""

    rows: Ints
    columns: Ints
    values: Floats

    @classmethod
    def of(cls, matrix: csr_array, factor: float = 1.0, variables: Ints | None = None) -> "_Entries":
        """`variables` gives the variable that each column of the matrix stands for."""
        columns = matrix.indices if variables is None else variables[matrix.indices]
        return cls(rows_of_entries(matrix), columns, factor * matrix.data)

    @classmethod
    def one_per_row(cls, variables: Ints, values: float | Floats = 1.0) -> "_Entries":
        """Row i has an entry for `variables[i]`."""
        return cls(np.arange(len(variables)), variables, np.full(len(variables), values))

    def only(self, keep: Mask) -> "_Entries":
        return _Entries(self.rows[keep], self.columns[keep], self.values[keep])


class _Assembly:
    """A program that grows by blocks of rows and of helpers. It starts with the user's rows and the limits."""

    def __init__(self, formulation: Formulation, columns: Ints) -> None:
        self._formulation = formulation
        self._base = formulation.on_columns(columns)
        self._first_term = len(columns)
        self._first_revenue = self._first_term + formulation.revenue_columns.start

        self._column_count = len(self._base.cost)
        self._highs = [self._base.high]
        self._units = [self._base.units]
        self._integers = [self._base.integer]

        self._entries = [_Entries.of(self._base.coefficients)]
        self._row_lows = [self._base.row_low]
        self._row_highs = [self._base.row_high]
        self._row_names = list(self._base.row_names)
        self._add_limits(columns)

    def program(self) -> Program:
        base = self._base
        rows = np.concatenate([block.rows for block in self._entries])
        columns = np.concatenate([block.columns for block in self._entries])
        values = np.concatenate([block.values for block in self._entries])
        matrix = csr_array((values, (rows, columns)), (len(self._row_names), self._column_count))
        matrix.eliminate_zeros()
        helper_count = self._column_count - len(base.cost)
        return replace(
            base,
            matrix=matrix,
            row_low=np.concatenate(self._row_lows),
            row_high=np.concatenate(self._row_highs),
            row_names=self._row_names,
            low=np.append(base.low, np.zeros(helper_count)),
            high=np.concatenate(self._highs),
            integer=np.concatenate(self._integers),
            units=np.concatenate(self._units),
            cost=np.append(base.cost, np.zeros(helper_count)),
        )

    def add_advertiser(self, advertiser: int, coverage: Coverage, first_seed: int) -> None:
        covered = self._add_coverage(coverage.sets, first_seed, self._formulation.needs_floor[advertiser])
        terms = self._formulation.terms_of(advertiser)
        is_a_mean = ~np.isin(terms, list(self._formulation.campaign_terms))
        self._define_reach(self._first_term + terms[is_a_mean], coverage.weights.T.tocsr()[terms[is_a_mean]], covered)
        self.add_billing(advertiser)
        for number in terms[~is_a_mean].tolist():
            self._add_campaign_term(number, *self._formulation.by_world(number, coverage), covered)

    def add_billing(self, advertiser: int) -> None:
        """Tie the advertiser's revenue to its reach."""
        revenue = np.array([self._first_revenue + advertiser])
        reach = np.array([self._first_term + advertiser])
        self._add_payment(advertiser, revenue, reach)
        if (number := self._formulation.billing_terms.get(advertiser)) is not None:
            self._add_differences(revenue, np.array([self._first_term + number]), high=0)

    def add_cuts(self, cuts: Cuts) -> None:
        terms = _Entries.one_per_row(self._first_term + cuts.terms)
        self._add_rows([terms, _Entries.of(cuts.slopes, -1)], len(cuts.terms), high=cuts.constants)

    def _add_coverage(self, sets: csr_array, first_seed: int, needs_floor: bool) -> Ints:
        """Returns, for each set, the variable that says whether it is covered: a helper, or its only member."""
        set_count, node_count = sets.shape
        sizes = np.diff(sets.indptr)
        has_one = sizes == 1
        has_several = sizes > 1
        only_members = sets.indices[sets.indptr[:-1][has_one]]
        helpers = self._add_helpers(int(has_several.sum()), high=1, unit=1)
        covered = np.full(set_count, _NEVER_COVERED)
        covered[has_one] = first_seed + only_members
        covered[has_several] = helpers

        members = _Entries.of(sets[has_several], -1, variables=first_seed + np.arange(node_count))
        self._add_rows([_Entries.one_per_row(helpers), members], len(helpers), high=0)
        if needs_floor:  # a row for each member of each set
            its_helper = _Entries.one_per_row(helpers[members.rows])
            its_seed = _Entries.one_per_row(members.columns, -1)
            self._add_rows([its_helper, its_seed], len(members.rows), low=0)
        return covered

    def _define_reach(self, variables: Ints, weights: csr_array, covered: Ints) -> None:
        """Each variable equals the weight of the covered sets, by its own row of `weights`."""
        sets = _Entries.of(weights, -1, variables=covered)
        sets = sets.only(sets.columns != _NEVER_COVERED)
        self._add_rows([_Entries.one_per_row(variables), sets], len(variables), low=0, high=0)

    def _add_campaign_term(self, number: int, by_world: csr_array, chances: Floats, covered: Ints) -> None:
        """Each world has its own reach, and its own value of the curve."""
        term = self._formulation.campaign_terms[number]
        variable = self._first_term + number
        count = len(chances)
        reach = self._add_helpers(count, high=np.inf, unit=self._base.units[self._first_term + term.mean_term])
        self._define_reach(reach, by_world.T.tocsr(), covered)
        most_reach = by_world.sum(axis=0)
        is_pushed_down = self._formulation.pushed_down[number]
        if term.curve is None:
            values = self._add_helpers(count, high=np.inf, unit=self._base.units[variable])
            self._add_payment(term.advertiser, values, reach)
        elif isinstance(term.curve, Step):
            below, above = step_sides(term.curve.at, is_whole=(by_world.data == by_world.data.round()).all())
            values = self._add_helpers(count, high=1, unit=1, is_integer=True)
            self._add_differences(reach, values, above, low=0)
            if is_pushed_down:
                self._add_differences(reach, values, np.maximum(most_reach - below, 0), high=below)
        else:
            values = self._add_helpers(count, high=term.curve.at, unit=self._base.units[variable])
            self._add_differences(reach, values, low=0)
            if is_pushed_down:  # it must then equal the target, or else the reach
                is_met = self._add_helpers(count, high=1, unit=1, is_integer=True)
                self._add_differences(values, is_met, term.curve.at, low=0)
                excess = _Entries.one_per_row(is_met, -np.maximum(most_reach - term.curve.at, 0))
                self._add_rows([_Entries.one_per_row(reach), _Entries.one_per_row(values, -1), excess], count, high=0)
        less_the_mean = _Entries(rows=np.zeros_like(values), columns=values, values=-chances)
        self._add_rows([_Entries.one_per_row(np.array([variable])), less_the_mean], 1, low=0, high=0)

    def _add_differences(self, firsts: Ints, seconds: Ints, factors: float | Floats = 1.0, **sides: Any) -> None:
        """A row for each `firsts[i] - factors[i] × seconds[i]`."""
        self._add_rows([_Entries.one_per_row(firsts), _Entries.one_per_row(seconds, -factors)], len(firsts), **sides)

    def _add_payment(self, advertiser: int, paid: Ints, reach: Ints) -> None:
        """Variable `paid[i]` is at most the payment for variable `reach[i]`."""
        payment = self._formulation.payments[advertiser]
        count = len(paid)
        if self._formulation.billed[advertiser]:  # a row for each line and each i
            intercepts, slopes = payment.lines()
            line_count = len(slopes)
            on_paid = _Entries.one_per_row(np.tile(paid, line_count))
            on_reach = _Entries.one_per_row(np.tile(reach, line_count), -np.repeat(slopes, count))
            self._add_rows([on_paid, on_reach], count * line_count, high=np.repeat(intercepts, count))
        if payment.budget < np.inf:
            name = Name("budget", self._formulation.market.names[advertiser])
            self._add_rows([_Entries.one_per_row(paid)], count, high=payment.budget, names=[name] * count)

    def _add_limits(self, columns: Ints) -> None:
        """Custom rows go in as the user wrote them, so that a price has the user's sign."""
        limits = self._formulation.limits
        market = self._formulation.market
        matrix, capacities, nodes = limits.rows_on(columns)
        names = [
            *(Name("advertiser_seed_limit", name) for name in market.names),
            *limits.row_names,
            Name("total_seed_limit"),
            *(Name("exposure_limit", market.nodes[node]) for node in nodes.tolist()),
        ]
        signs = np.concatenate([np.ones(len(market.names)), limits.row_signs, [1.0], np.ones(len(nodes))])
        is_minimum = signs < 0
        low = np.where(is_minimum, -capacities, -np.inf)
        high = np.where(is_minimum, np.inf, capacities)
        entries = _Entries.of(matrix)
        as_written = entries._replace(values=entries.values * signs[entries.rows])
        self._add_rows([as_written], len(names), low=low, high=high, names=names)

    def _add_rows(
        self,
        parts: list[_Entries],
        count: int,
        *,
        low: float | Floats = -np.inf,
        high: float | Floats = np.inf,
        names: list[Name] | None = None,
    ) -> None:
        """`count` rows, which are the sum of these parts. Without names, they are definitions."""
        first_row = len(self._row_names)
        self._entries += [part._replace(rows=part.rows + first_row) for part in parts]
        self._row_lows.append(np.full(count, low, float))
        self._row_highs.append(np.full(count, high, float))
        self._row_names += names or [DEFINITION] * count

    def _add_helpers(self, count: int, high: float, unit: float, is_integer: bool = False) -> Ints:
        """Variables from 0 to `high`. Returns their columns."""
        first_column = self._column_count
        self._column_count += count
        self._highs.append(np.full(count, high, float))
        self._units.append(np.full(count, unit, float))
        self._integers.append(np.full(count, is_integer))
        return np.arange(first_column, self._column_count)
