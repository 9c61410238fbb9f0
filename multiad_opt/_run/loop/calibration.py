"""From a look at a plan to the margins for the next solve. docs/statistics.md has the reasoning."""

import numpy as np

from multiad_opt._base.table import Row
from multiad_opt._base.types import Floats
from multiad_opt._model.formulation import Formulation
from multiad_opt._model.margins import Margins

from .looks import Look
from .settings import SETTINGS

_LEAST_DOUBT = 1e-12


def margins_after(
    look: Look, last: Margins | None, z: float, caution: float, widest: float, least_width: float
) -> Margins:
    """The factors take out the sample's error for this plan. The widths leave room for a look at `z` to confirm it.

    They also allow for that error to change with the seeds, the more so with more `caution`. A term that is known
    exactly gets no width.
    """
    last = last or Margins.none(look.formulation)
    is_used = look.own > 0
    own = np.where(is_used, look.own, 1)
    factors = np.where(is_used, look.fresh / own, 1).clip(1 - SETTINGS.widest_margin, 1 + SETTINGS.widest_margin)
    spare = caution * SETTINGS.spare_errors * np.hypot(look.fresh_errors, look.own_errors)
    widths = np.minimum((z * look.fresh_errors + spare) / own, widest)
    widths[~is_used] = (widths + np.abs(factors - 1))[is_used].max(initial=0)

    program = look.program
    row_count = len(last.extra)
    doubts = np.zeros(len(program.row_low))
    doubts[look.rows.on_reach] = [_doubt(row) for row in look.evaluation.checks]
    in_doubt = look.rows.linked(doubts > 0)
    if least_width:
        in_doubt |= look.rows.on_reach
    # A row with a variable that can give way needs no margin until it has been in doubt.
    row_shares = np.where(look.rows.is_plain, _share_in_quadrature(look, widths * own), in_doubt)
    was_in_doubt = ~look.rows.is_plain[:row_count] & (last.row_shares > 0)
    row_shares[:row_count][was_in_doubt] = 1
    on_revenue = program.coefficients[in_doubt][:, look.formulation.revenue_columns].count_nonzero(axis=0) > 0
    is_indirect = ~program.rows_using(slice(look.formulation.own_columns.start))
    return Margins(
        factors=factors,
        widths=np.minimum(widths + least_width, SETTINGS.widest_margin),
        row_shares=np.ones(row_count) if least_width else row_shares[:row_count],
        on_payments=last.on_payments | on_revenue,
        extra=last.extra + np.where(is_indirect, doubts, 0)[:row_count],
    )


def hopeful_margins(formulation: Formulation, width: float) -> Margins:
    """Negative ones. A row that truly holds with nothing to spare is missed on half of all samples."""
    none = Margins.none(formulation)
    return none._replace(widths=none.widths - width, row_shares=np.ones(len(none.extra)))


def would_gain(look: Look, last: Margins | None, new: Margins, least_move: float) -> bool:
    """For a confirmed plan: whether the new margins differ by more than noise, in a row that matters."""
    if not (look.has_rows_at_risk or look.is_delicate):
        return False
    last = last or Margins.none(look.formulation)
    row_count = len(last.extra)
    near = look.near_rows(np.abs(last.widths))
    matters = (look.on_terms[near].count_nonzero(axis=0) > 0) & (look.own > 0)
    guarded = near & np.append(new.row_shares > 0, np.ones(len(near) - row_count, bool))
    has_width = look.on_terms[guarded].count_nonzero(axis=0) > 0
    narrowing = np.where(has_width, last.widths - new.widths, 0)
    moves = np.abs(new.factors - last.factors) + narrowing
    noise = look.z * look.fresh_errors / np.where(matters, look.own, 1)
    return bool((moves > np.maximum(noise, least_move))[matters].any())


def _share_in_quadrature(look: Look, amounts: Floats) -> Floats:
    """A margin adds up its terms' widths, but their errors are independent and partly cancel."""
    in_full = abs(look.on_terms) @ amounts
    shares: Floats = np.sqrt(look.on_terms.power(2) @ amounts**2) / np.where(in_full > 0, in_full, np.inf)
    return shares


def _doubt(row: Row) -> float:
    """For a row that does not hold: by how much its interval passes its side, and its width again."""
    if row["verdict"] == "holds":
        return 0.0
    under = 0.0 if row["at_least"] is None else row["at_least"] - row["low"]
    over = 0.0 if row["at_most"] is None else row["high"] - row["at_most"]
    return float(max(under, over, _LEAST_DOUBT) + row["high"] - row["low"])
