"""Tighten the rows that depend on reach, so that a plan which meets them on a sample also meets them in truth."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from multiad_opt._base.types import Floats, Mask
from multiad_opt._problem.payment import Payment

from .formulation import Formulation


class Margins(NamedTuple):
    below: Floats
    """For each reach term, the share by which the truth may lie below the sample's figure."""
    above: Floats
    on_payments: Mask
    """The advertisers whose revenue some row needs, so that their payments take the margin too."""
    extra: Floats
    """For each row of `formulation.rest`, a further amount."""

    @classmethod
    def none(cls, formulation: Formulation) -> "Margins":
        below, above = np.zeros((2, len(formulation.terms)))
        return cls(below, above, np.zeros(len(formulation.payments), bool), np.zeros(len(formulation.rest.row_low)))


def with_margins(formulation: Formulation, margins: Margins) -> Formulation:
    """Each reach term counts in a row at its least favourable. A row that an integer switches off stays off.

    An equality has no safe side, and stays as it is.
    """
    rest, term_count = formulation.rest, len(formulation.terms)
    is_equality = rest.row_low == rest.row_high
    upper, lower = (np.flatnonzero(np.isfinite(side) & ~is_equality) for side in (rest.row_high, rest.row_low))
    rows = np.concatenate([upper, lower, np.flatnonzero(is_equality)])
    sides = np.repeat([1, -1, 0], [len(upper), len(lower), len(rows) - len(upper) - len(lower)])
    tightened = rest.with_rows(rows)
    entries = tightened.matrix.tocoo()
    on_terms = np.flatnonzero(entries.col < term_count)
    pull, terms = np.sign(entries.data[on_terms]) * sides[entries.row[on_terms]], entries.col[on_terms]
    entries.data[on_terms] *= 1 + (pull > 0) * margins.above[terms] - (pull < 0) * margins.below[terms]
    low, high = rest.low.copy(), rest.high.copy()
    low[:term_count], high[:term_count] = (
        low[:term_count] / (1 - margins.below),
        high[:term_count] / (1 + margins.above),
    )
    row_low = np.where(sides > 0, -np.inf, tightened.row_low + margins.extra[rows] * (sides < 0))
    row_high = np.where(sides < 0, np.inf, tightened.row_high - margins.extra[rows] * (sides > 0))
    payments = [
        Payment(payment.price * (1 - below * is_needed), payment.budget, payment.curve)
        for payment, below, is_needed in zip(formulation.payments, margins.below, margins.on_payments, strict=False)
    ]
    rest = replace(tightened, matrix=entries.tocsr(), row_low=row_low, row_high=row_high, low=low, high=high)
    return replace(formulation, rest=rest, seed_coefficients=formulation.seed_coefficients[rows], payments=payments)
