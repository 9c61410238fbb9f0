"""What the host charges when custom rows, such as a joint budget, hold revenue down."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from multiad_opt._base.errors import UnsupportedError
from multiad_opt._base.types import Floats, Mask, Positions

from .completion import Broken, best_point, given_seeds, maximising_revenue, with_terms
from .formulation import Formulation
from .program import Program, linked_rows


class Billing:
    """The host charges as much as the rows on revenue allow, and never more than is due."""

    def __init__(self, formulation: Formulation) -> None:
        self._formulation = formulation
        self._revenue = formulation.revenue_columns
        rest = formulation.rest
        holds_revenue_down = rest.upper_entries[:, self._revenue].count_nonzero(axis=1) > 0
        self._caps = self._linked(holds_revenue_down)
        self._rows_on_revenue = self._linked(rest.rows_using(self._revenue))
        is_bounded = (rest.high[self._revenue] < np.inf) | rest.integer[self._revenue]
        self.is_custom = bool(self._caps.any() or is_bounded.any() or not formulation.billed.all())
        """Whether the host may charge other than min(budget, price × reach)."""

    def charges(self, seeds: Positions, terms: Floats, amounts_due: Floats) -> Floats:
        """What each advertiser pays at these values of the reach terms."""
        if not self.is_custom:
            return amounts_due
        program = with_terms(self._program(seeds, amounts_due), terms, terms)
        with suppress(Broken):
            return self._best_revenues(program.with_rows(self._rows_on_revenue))
        try:  # these seeds may miss a minimum; the caps still hold
            return self._best_revenues(self._caps_only(program))
        except Broken as broken:
            raise UnsupportedError(f"At this reach no payments meet {broken}.") from None

    def program(self, seeds: Positions, terms: Floats, amounts_due: Floats) -> Program:
        """The program that `charges` solves at these figures, with the reach terms and the amounts due left open."""
        left_open = self._program(seeds, np.full(len(amounts_due), np.inf))
        at_these_figures = with_terms(self._program(seeds, amounts_due), terms, terms)
        try:
            self._best_revenues(at_these_figures.with_rows(self._rows_on_revenue))
        except Broken:
            return self._caps_only(left_open)
        return left_open.with_rows(self._rows_on_revenue)

    def _program(self, seeds: Positions, amounts_due: Floats) -> Program:
        return maximising_revenue(self._formulation, given_seeds(self._formulation, seeds, amounts_due))

    def _caps_only(self, program: Program) -> Program:
        """Without any minimum on revenue."""
        low = program.low.copy()
        low[self._revenue] = 0
        return replace(program, low=low).with_rows(self._caps)

    def _best_revenues(self, program: Program) -> Floats:
        return best_point(self._formulation, program)[self._revenue]

    def _linked(self, rows: Mask) -> Mask:
        """These rows, and those tied to them by the user's own variables."""
        return linked_rows(rows, self._formulation.rest.coefficients[:, self._formulation.own_columns])
