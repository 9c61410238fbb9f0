"""Restate the rows on reach for a sample, so that a plan which meets them there also meets them in truth."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from multiad_opt._base.types import Floats, Ints, Mask
from multiad_opt._problem.payment import Payment

from .formulation import Formulation
from .program import Program


class Margins(NamedTuple):
    """Each reach term is taken to be its figure on the sample × (its factor ± its width)."""

    factors: Floats
    widths: Floats
    row_shares: Floats
    """For each row of `formulation.rest`, the share of the widths that it allows for."""
    on_payments: Mask
    """The advertisers whose revenue some row needs, so that their payments allow for the width too."""
    extra: Floats
    """For each row, a further amount."""

    @classmethod
    def none(cls, formulation: Formulation) -> "Margins":
        term_count = len(formulation.terms)
        row_count = len(formulation.rest.row_low)
        return cls(
            factors=np.ones(term_count),
            widths=np.zeros(term_count),
            row_shares=np.zeros(row_count),
            on_payments=np.zeros(len(formulation.payments), bool),
            extra=np.zeros(row_count),
        )


def with_margins(formulation: Formulation, margins: Margins) -> Formulation:
    """Each reach term counts in a row at its least favourable. A row that an integer switches off stays off.

    A row with two sides becomes two rows. An equality has no safe side, and gets only the factors.
    """
    rows, directions = _one_sided_rows(formulation.rest)
    rest = formulation.rest.with_rows(rows)
    is_maximum = directions > 0
    is_minimum = directions < 0
    extra = margins.extra[rows]
    row_low = np.where(is_minimum, rest.row_low + extra, rest.row_low)
    row_high = np.where(is_maximum, rest.row_high - extra, rest.row_high)
    row_low[is_maximum] = -np.inf
    row_high[is_minimum] = np.inf

    terms = slice(len(formulation.terms))
    low = rest.low.copy()
    high = rest.high.copy()
    cost = rest.cost.copy()
    low[terms] /= margins.factors - margins.widths
    high[terms] /= margins.factors + margins.widths
    cost[terms] *= margins.factors

    matrix = _least_favourable(rest.coefficients, directions, margins.row_shares[rows], margins)
    return replace(
        formulation,
        rest=replace(rest, matrix=matrix, row_low=row_low, row_high=row_high, low=low, high=high, cost=cost),
        seed_coefficients=formulation.on_seeds[rows],
        payments=_payments(formulation, margins),
    )


def _one_sided_rows(program: Program) -> tuple[Ints, Ints]:
    """A row for each side, and the direction in which it breaks: 1 for a maximum, -1 for a minimum, 0 for both."""
    is_equality = program.row_low == program.row_high
    maxima = np.flatnonzero(np.isfinite(program.row_high) & ~is_equality)
    minima = np.flatnonzero(np.isfinite(program.row_low) & ~is_equality)
    equalities = np.flatnonzero(is_equality)
    rows = np.concatenate([maxima, minima, equalities])
    directions = np.repeat([1, -1, 0], [len(maxima), len(minima), len(equalities)])
    return rows, directions


def _least_favourable(matrix: csr_array, directions: Ints, row_shares: Floats, margins: Margins) -> csr_array:
    """Multiply each coefficient of a reach term by its factor ± its width, whichever is nearer to breaking the row."""
    entries = matrix.tocoo()
    on_terms = np.flatnonzero(entries.col < len(margins.factors))
    terms = entries.col[on_terms]
    rows = entries.row[on_terms]
    harmful_direction = np.sign(entries.data[on_terms]) * directions[rows]
    widths = margins.widths[terms] * row_shares[rows]
    entries.data[on_terms] *= margins.factors[terms] + harmful_direction * widths
    return entries.tocsr()


def _payments(formulation: Formulation, margins: Margins) -> list[Payment]:
    whole_reach = slice(len(formulation.payments))  # the first terms
    widths = np.where(margins.on_payments, margins.widths[whole_reach], 0.0)
    factors = margins.factors[whole_reach] - widths
    return [
        Payment(payment.price * factor, payment.budget, payment.curve)
        for payment, factor in zip(formulation.payments, factors, strict=True)
    ]
