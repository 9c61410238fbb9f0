"""One row for each reach term that the model pushes down, so that the LP cannot simply report less reach.

A set is covered at least as much as its strongest member is seeded. Summed over the sets, a term is therefore at least
a weighted sum of the seeds. The ILP says this of every member, which takes a row for each.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csr_matrix

from multiad_opt._model.assemble import DEFINITION
from multiad_opt._model.coverage import groups_of
from multiad_opt._model.formulation import Formulation
from multiad_opt._sampling.rr_sets import RRSets

_WORTH_INSIDE = 0.1


def with_floors(formulation: Formulation, sets: list[RRSets]) -> Formulation:
    """The new rows come last in `rest`."""
    limits, rest = formulation.limits, formulation.rest
    node_count = limits.shape[1]
    terms, floors = [], []
    for advertiser in np.flatnonzero(formulation.needs_floor).tolist():
        own_terms = formulation.terms_of(advertiser)
        own_terms = own_terms[formulation.pushed_down[own_terms]]
        groups = groups_of(formulation, advertiser)[:, own_terms]
        # Any order is valid. The best one puts first what the LP would seed: the nodes that mostly reach elsewhere.
        strengths = sets[advertiser].added_reach([], np.where(groups.getnnz(axis=1) > 0, _WORTH_INSIDE, 1.0))
        strengths[limits.fixed_out[advertiser]] = 0
        credits = sets[advertiser].credited_to_strongest(strengths, groups)
        by_term = credits.T.tocsr()
        columns = advertiser * node_count + by_term.indices.astype(np.int64)
        floors.append(csr_matrix((by_term.data, columns, by_term.indptr), (len(own_terms), limits.fixed_in.size)))
        terms += own_terms.tolist()
    if not terms:
        return formulation
    less_the_terms = -sparse.identity(len(rest.cost), format="csr")[terms]
    return replace(
        formulation,
        rest=rest.with_more_rows(less_the_terms, -np.inf, 0, DEFINITION),
        seed_coefficients=sparse.vstack([formulation.seed_coefficients, *floors], "csr"),
    )
