"""The same plans and objective in a form that solvers find easier. Rows and variables keep their names and places."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from multiad_opt._base.types import Floats

from .big_m import with_least_big_ms
from .formulation import Formulation
from .links import Links, find_links
from .names import Name
from .program import Program, reduce_by, rows_of_entries
from .ties import Ties, find_ties


@dataclass(frozen=True, eq=False)
class Simplified:
    """A formulation with each big-M as small as can be, and what its rows say about the seeds."""

    formulation: Formulation
    ties: Ties
    links: Links
    tightened_rows: tuple[Name, ...] = ()
    """Those whose big-M was made smaller."""


def simplify(stated: Formulation, tighten: bool = True) -> Simplified:
    """Without `tighten`, the LP relaxation stays as it is too."""
    formulation = _with_least_big_ms(stated) if tighten else stated
    changes = formulation.rest.coefficients != stated.rest.coefficients
    names = [stated.rest.row_names[row] for row in np.flatnonzero(changes.count_nonzero(axis=1))]
    return Simplified(formulation, find_ties(formulation), find_links(formulation), tuple(names))


def _with_least_big_ms(formulation: Formulation) -> Formulation:
    rest = formulation.rest
    if not rest.integer.any():
        return formulation
    tightened = with_least_big_ms(_with_seeds_as_one_variable(formulation))
    # The variables for the seeds are continuous, so their coefficients have not changed, and they can go again.
    matrix = tightened.coefficients[:, : len(rest.cost)]
    rest = replace(rest, matrix=matrix, row_low=tightened.row_low, row_high=tightened.row_high)
    return replace(formulation, rest=rest)


def _with_seeds_as_one_variable(formulation: Formulation) -> Program:
    """`formulation.rest` within the bounds that every plan keeps, and a variable for the seeds' part of each row."""
    rest = formulation.rest
    rows = np.flatnonzero(np.diff(formulation.on_seeds.indptr))
    count = len(rows)
    on_seeds = formulation.on_seeds[rows]
    new_columns = csr_array((np.ones(count), (rows, np.arange(count))), (len(rest.row_low), count))
    most_seeds = formulation.limits.most_seeds
    least_loads = -_most_load(-on_seeds, most_seeds)
    most_loads = _most_load(on_seeds, most_seeds)
    smallest_coefficients = reduce_by(np.fmin, rows_of_entries(on_seeds), np.abs(on_seeds.data), count)
    return replace(
        rest,
        matrix=sparse.hstack([rest.coefficients, new_columns], "csr"),
        low=np.append(rest.low, least_loads),
        high=np.append(_ceilings(formulation), most_loads),
        integer=np.append(rest.integer, np.zeros(count, bool)),
        units=np.append(rest.units, smallest_coefficients),
        cost=np.append(rest.cost, np.zeros(count)),
    )


def _most_load(rows: csr_array, most_seeds: int) -> Floats:
    """No plan puts more on a row than all its positive coefficients, or than `most_seeds` times the largest."""
    positive = rows.maximum(0)
    if not positive.nnz:
        return np.zeros(rows.shape[0])
    totals = positive.sum(axis=1)
    largest = positive.max(axis=1).toarray().ravel()
    loads: Floats = np.minimum(totals, most_seeds * largest)
    return loads


def _ceilings(formulation: Formulation) -> Floats:
    """The upper bounds of `formulation.rest`, with finite ones for reach and for what is billed by it."""
    market = formulation.market
    most_reach = [term.ceiling(market) for term in formulation.terms]
    most_revenue = [
        float(payment(most_reach[advertiser])) if formulation.billed[advertiser] else payment.budget
        for advertiser, payment in enumerate(formulation.payments)
    ]
    high = formulation.rest.high.copy()
    built_in = slice(formulation.own_columns.start)
    high[built_in] = np.minimum(high[built_in], [*most_reach, *most_revenue])
    return high
