"""What the host charges when custom rows, such as a joint budget, hold revenue down."""

from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np

from multiad_opt._base.errors import UnsupportedError
from multiad_opt._base.types import Floats, Mask, Positions

from .completion import Broken, best_point, given_seeds, with_terms
from .formulation import Formulation
from .program import Program

_MOST_TERMS_AT_CORNERS = 8


class Billing:
    """The host charges as much as the rows on revenue allow, and never more than is due."""

    def __init__(self, formulation: Formulation) -> None:
        self._formulation, self._revenue = formulation, formulation.revenue_columns
        rest = formulation.rest
        self._caps = self._linked(rest.upper_entries[:, self._revenue].getnnz(axis=1) > 0)
        self._rows_on_revenue = self._linked(rest.rows_using(self._revenue))
        bounded = (rest.high[self._revenue] < np.inf) | rest.integer[self._revenue]
        self.is_custom = bool(self._caps.any() or bounded.any() or not formulation.billed.all())
        """Whether the host may charge other than min(budget, price × reach)."""

    def charges(self, seeds: Positions, terms: Floats, dues: Floats) -> Floats:
        if not self.is_custom:
            return dues
        program = with_terms(self._program(seeds, dues), terms, terms)
        with suppress(Broken):
            return self._best(program.with_rows(self._rows_on_revenue))
        try:  # fresh reach may fall short of a minimum that the sample met; the caps still hold
            return self._best(self._caps_only(program))
        except Broken as broken:
            raise UnsupportedError(f"At this reach no payments meet {broken}.") from None

    def highest(self, seeds: Positions, low: Floats, high: Floats, dues: Floats) -> Floats:
        """Charges whose total is no less than at any reach terms between `low` and `high`."""
        try:
            return self._best(self._caps_only(with_terms(self._program(seeds, dues), low, high)))
        except Broken:
            return dues

    def lowest(self, seeds: Positions, low: Floats, high: Floats, dues: Floats) -> Floats:
        """Charges whose total is no more than at any reach terms between `low` and `high`."""
        program = self._caps_only(with_terms(self._program(seeds, dues), low, low))
        rise = program.matrix[:, : len(low)].multiply(high - low)
        row_low, row_high = (
            program.row_low - rise.minimum(0).sum(axis=1).A1,
            program.row_high - rise.maximum(0).sum(axis=1).A1,
        )
        with suppress(Broken):  # each row at its worst, which an equality does not survive
            if (row_low <= row_high).all():
                return self._best(replace(program, row_low=row_low, row_high=row_high))
        in_rows = np.isin(np.arange(len(low)), rise.nonzero()[1])
        with suppress(Broken):  # the total is concave in reach, so it is least at a corner
            if in_rows.sum() <= _MOST_TERMS_AT_CORNERS:
                ends = [
                    (least, most) if used else (least,) for least, most, used in zip(low, high, in_rows, strict=True)
                ]
                corners = map(np.array, product(*ends))
                return min((self._best(with_terms(program, corner, corner)) for corner in corners), key=np.sum)
        return np.zeros_like(dues)

    def _program(self, seeds: Positions, dues: Floats) -> Program:
        program = given_seeds(self._formulation, seeds, dues)
        cost = np.zeros_like(program.cost)
        cost[self._revenue] = 1
        return replace(program, cost=cost, sign=1)

    def _caps_only(self, program: Program) -> Program:
        low = program.low.copy()
        low[self._revenue] = 0
        return replace(program, low=low).with_rows(self._caps)

    def _best(self, program: Program) -> Floats:
        return best_point(self._formulation, program)[self._revenue]

    def uses(self, terms: slice) -> bool:
        """Whether a cap on revenue depends on these reach terms."""
        return bool((self._formulation.rest.rows_using(terms) & self._caps).any())

    def _linked(self, rows: Mask) -> Mask:
        """These rows, and those tied to them by the user's own variables."""
        links = abs(self._formulation.rest.matrix[:, self._formulation.own_columns])
        while ((wider := rows | (links @ (links.T @ rows) > 0)) != rows).any():
            rows = wider
        return rows
