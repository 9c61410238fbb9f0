"""Whether the rows that depend on reach hold in truth."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from multiad_opt._base.table import Row, Table
from multiad_opt._base.types import Floats, Mask, Positions
from multiad_opt._model.completion import given_seeds
from multiad_opt._model.coverage import reach_and_amounts_due
from multiad_opt._model.formulation import Formulation
from multiad_opt._model.layers import layers_of
from multiad_opt._model.program import Program, linked_rows
from multiad_opt._model.terms import Capped
from multiad_opt._results.checks import checks_table
from multiad_opt._sampling.sample import Sample

from .intervals import z_score
from .measurement import Figures, Measurement
from .probing import Probe
from .waiving import ROW_TOLERANCE, at_their_worst, loosened_to, solve_waiving_rows, with_reach

_GROUPS_NAMED = 3  # in one cell of the table


def with_bounds_as_rows(formulation: Formulation, seeds: Positions) -> Program:
    """`given_seeds`, with no amounts due yet, and with a row for each bound on reach and each minimum on revenue."""
    program = given_seeds(formulation, seeds, np.full(len(seeds), np.inf))
    low = program.low.copy()
    columns = np.arange(len(low))
    is_term = columns < len(formulation.terms)
    has_minimum = (columns < formulation.own_columns.start) & (low > 0)
    has_maximum = is_term & (program.high < np.inf)
    for column in np.flatnonzero(has_minimum | has_maximum).tolist():
        title = formulation.title_of(column)
        name = title._replace(component=f"bounds of {title.component}")
        row = sparse.eye_array(1, len(low), k=column, format="csr")
        least = low[column] or -np.inf
        most = program.high[column] if is_term[column] else np.inf
        program = program.with_more_rows(row, least, most, name)
        low[column] = 0
    return replace(program, low=low)


def with_rows_waived(formulation: Formulation, sample: Sample, seeds: Positions, choices: Floats) -> Formulation:
    """The rows and bounds on reach, loosened just enough to allow these seeds and integers on the sample."""
    chosen = formulation.with_choices(choices)
    terms, amounts_due = reach_and_amounts_due(formulation, layers_of(formulation, sample), seeds)
    program = with_reach(chosen, with_bounds_as_rows(chosen, seeds), terms, terms, amounts_due)
    x = solve_waiving_rows(program).x

    rest = formulation.rest
    activity = (program.coefficients @ x)[: len(rest.row_low)]
    # The user's own variables keep their bounds: fmin and fmax pass over NaN.
    to_allow = x[: len(rest.low)].copy()
    to_allow[formulation.own_columns.start :] = np.nan
    loosened = replace(loosened_to(rest, activity), low=np.fmin(rest.low, to_allow), high=np.fmax(rest.high, to_allow))
    return replace(formulation, rest=loosened)


class _Activities(NamedTuple):
    """Each row's estimated activity, and its interval."""

    value: Floats
    low: Floats
    high: Floats


class RowChecks:
    """A row is *plain* if the plan and its reach settle it. The others have a variable that can give way."""

    def __init__(self, formulation: Formulation, program: Program, measurement: Measurement) -> None:
        """`program` is from `with_bounds_as_rows`, with the integer variables fixed."""
        self._formulation = formulation
        self._program = program.relaxed()
        self._measurement = measurement
        self._term_columns = slice(len(formulation.terms))
        is_free = program.low < program.high
        is_free[self._term_columns] = False
        self._on_free_columns = program.coefficients[:, is_free]
        self.is_plain = ~program.rows_using(is_free)
        self.on_reach = self.linked(self._rows_on(np.ones(len(formulation.terms), bool)))

    def linked(self, rows: Mask) -> Mask:
        """These rows, and those that share a free variable with them, and so on."""
        return linked_rows(rows, self._on_free_columns)

    def table(self, probes: list[Probe], confidence: float) -> Table:
        """A line for each row on reach, and for any other that is broken. `probes` begins with the centre."""
        z = z_score(confidence)
        mean = self._measurement.at(0)
        low = self._measurement.at(-z)
        high = self._measurement.at(z)
        tolerances = self._program.allowances(probes[0].x, ROW_TOLERANCE)
        activities = self._activities(probes, mean.terms, low.terms, high.terms)
        activities = _Activities(*(_without_rounding_noise(each, tolerances) for each in activities))
        verdicts = self._verdicts(activities, tolerances, low, high)
        is_sampled = self.linked(self._rows_on(low.terms < high.terms))
        shown = np.flatnonzero(self.on_reach | (verdicts == "broken")).tolist()
        lines = [self._line(row, activities, verdicts[row], mean.terms) for row in shown]
        return checks_table(line | {"exact": not is_sampled[row]} for line, row in zip(lines, shown, strict=True))

    def _rows_on(self, terms: Mask) -> Mask:
        """The rows that hold one of these terms, or the revenue that is billed by one."""
        formulation = self._formulation
        billed = np.flatnonzero(formulation.billed & terms[: len(formulation.billed)])
        columns = np.append(np.flatnonzero(terms), formulation.revenue_columns.start + billed)
        return self._program.rows_using(columns)

    def _activities(self, probes: list[Probe], mean: Floats, least: Floats, most: Floats) -> _Activities:
        """In a plain row the terms' independent errors add in quadrature. Any other spans what the probes saw."""
        matrix = self._program.coefficients
        values = matrix @ probes[0].x
        at_least = matrix[:, self._term_columns].multiply(least - mean).tocsr()
        at_most = matrix[:, self._term_columns].multiply(most - mean).tocsr()
        falls = _in_quadrature(at_least.minimum(0), at_most.minimum(0))
        rises = _in_quadrature(at_least.maximum(0), at_most.maximum(0))
        seen = np.array([matrix @ probe.x for probe in probes])
        low = np.where(self.is_plain, values - falls, seen.min(axis=0))
        high = np.where(self.is_plain, values + rises, seen.max(axis=0))
        return _Activities(values, low, high)

    def _verdicts(self, activities: _Activities, tolerances: Floats, low: Figures, high: Figures) -> np.ndarray:
        """A row holds if it does so throughout the intervals, and is broken if it does so nowhere in them."""
        program = self._program
        least_allowed = program.row_low - tolerances
        most_allowed = program.row_high + tolerances
        holds = (activities.low >= least_allowed) & (activities.high <= most_allowed)
        broken = (activities.high < least_allowed) | (activities.low > most_allowed)

        can_give_way = self.on_reach & ~self.is_plain
        if can_give_way.any():
            holds[can_give_way] = ~self.may_miss(low.terms, high.terms, low.amounts_due)[can_give_way]
            broken[can_give_way] = False
            if not holds[can_give_way].all():
                rows = program.with_rows(can_give_way)
                at_best = with_reach(self._formulation, rows, low.terms, high.terms, high.amounts_due)
                broken[can_give_way] = _missed_rows(at_best)
        return np.select([broken, holds], ["broken", "holds"], "unsure")

    def _line(self, row: int, activities: _Activities, verdict: str, reaches: Floats) -> Row:
        program = self._program
        shift = self._shifts[row]
        return {
            "constraint": str(program.row_names[row]),
            "value": activities.value[row] + shift,
            "low": activities.low[row] + shift,
            "high": activities.high[row] + shift,
            "at_least": program.row_low[row] + shift if program.row_low[row] > -np.inf else None,
            "at_most": program.row_high[row] + shift if program.row_high[row] < np.inf else None,
            "verdict": verdict,
            **self._group_cells(row, reaches),
        }

    @cached_property
    def _shifts(self) -> Floats:
        """A shortfall is its target less a term, and the target has gone to the row's side. This brings it back."""
        targets = np.zeros(len(self._program.cost))
        for number, term in self._formulation.campaign_terms.items():
            if isinstance(term.curve, Capped):
                targets[number] = term.curve.at
        shifts: Floats = -(self._program.coefficients @ targets)
        return shifts

    def _group_cells(self, row: int, reaches: Floats) -> Row:
        """The groups whose reach is in this row; and that reach, if there is just one."""
        matrix = self._program.coefficients
        terms = self._formulation.terms
        columns = matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]]
        in_groups = [column for column in columns if column < len(terms) and terms[column].group_name is not None]
        if not in_groups:
            return {}
        names = list(dict.fromkeys(str(terms[column].group_name) for column in in_groups))
        if len(names) > _GROUPS_NAMED:
            names = [*names[:_GROUPS_NAMED], "..."]
        on_campaigns = self._formulation.campaign_terms.get(in_groups[0])
        mean_term = in_groups[0] if on_campaigns is None else on_campaigns.mean_term
        group_reach = reaches[mean_term] if len(in_groups) == 1 else None
        return {"group": ", ".join(names), "group_reach": group_reach}

    def may_miss(self, least: Floats, most: Floats, amounts_due: Floats) -> Mask:
        """The rows that some terms between these ends could break."""
        worst_cases = self.at_their_worst(least, most, amounts_due)
        if not worst_cases:  # too many to try, so nothing is known
            return self.on_reach
        missed = np.zeros(len(self.is_plain), bool)
        for program in worst_cases:
            missed |= _missed_rows(program)
        return missed

    def at_their_worst(self, least: Floats, most: Floats, amounts_due: Floats) -> list[Program]:
        return at_their_worst(self._formulation, self._program, least, most, amounts_due)


def _missed_rows(program: Program) -> Mask:
    """The rows that must be waived for the program to have a point."""
    return solve_waiving_rows(program.without_objective()).misses > 0


def _in_quadrature(first: csr_array, second: csr_array) -> Floats:
    """For each row, the root of the sum of the squares of its entries in both."""
    squares = first.power(2) + second.power(2)
    roots: Floats = np.sqrt(squares.sum(axis=1))
    return roots


def _without_rounding_noise(activity: Floats, tolerances: Floats) -> Floats:
    return np.where(np.abs(activity) <= tolerances, 0.0, activity)
