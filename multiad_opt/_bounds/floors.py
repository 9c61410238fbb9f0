"""One row for each reach term that the model pushes down, so that the LP cannot simply report less reach.

A set is covered at least as much as its strongest member is seeded. Summed over the sets, a term is therefore at least
a weighted sum of the seeds. The ILP says this of every member, which takes a row for each.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from multiad_opt._base.types import Mask
from multiad_opt._model.assemble import DEFINITION
from multiad_opt._model.formulation import Formulation
from multiad_opt._model.layers import Layers
from multiad_opt._model.limits import Limits
from multiad_opt._sampling.rr_sets import RRSets

_WORTH_INSIDE = 0.1  # in a node's strength, what reach inside the pushed-down groups counts beside reach elsewhere


def with_floors(formulation: Formulation, layers: Layers) -> Formulation:
    """The new rows come last in `rest`."""
    rest = formulation.rest
    terms = []
    floors = []
    known: dict[object, csr_array] = {}
    for advertiser in np.flatnonzero(formulation.needs_floor).tolist():
        for layer in layers[advertiser]:
            is_pushed_down = formulation.pushed_down[layer.terms]
            if is_pushed_down.any():
                barred = formulation.limits.fixed_out[advertiser]
                key = (layer.sets, barred.tobytes()) if layer.is_whole else layer  # like advertisers share theirs
                if key not in known:
                    known[key] = _floors(layer.sets, layer.groups[:, is_pushed_down], barred)
                floors.append(_on_all_seeds(known[key], advertiser, formulation.limits))
                terms += layer.terms[is_pushed_down].tolist()
    if not terms:
        return formulation
    # Each new row is: floor @ seeds - term <= 0.
    less_the_terms = -sparse.eye_array(len(rest.cost), format="csr")[terms]
    return replace(
        formulation,
        rest=rest.with_more_rows(less_the_terms, -np.inf, 0, DEFINITION),
        seed_coefficients=sparse.vstack([formulation.on_seeds, *floors], "csr"),
    )


def _floors(sets: RRSets, groups: csr_array, barred: Mask) -> csr_array:
    """(groups × nodes): the weight of each group's sets in which the node is the strongest member."""
    # Any order is valid. The best one puts first what the LP would seed: the nodes that mostly reach elsewhere.
    is_inside = groups.count_nonzero(axis=1) > 0
    strengths = sets.added_reach([], np.where(is_inside, _WORTH_INSIDE, 1.0))
    strengths[barred] = 0
    return sets.credited_to_strongest(strengths, groups).T.tocsr()


def _on_all_seeds(by_term: csr_array, advertiser: int, limits: Limits) -> csr_array:
    columns = advertiser * limits.shape[1] + by_term.indices.astype(np.int64)
    return csr_array((by_term.data, columns, by_term.indptr), (by_term.shape[0], limits.fixed_in.size))
