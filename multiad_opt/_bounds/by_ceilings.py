"""A loose bound that costs little however wide the model is: each reach term has a ceiling, and no seeds compete."""

from dataclasses import replace
from functools import cache

import numpy as np

from multiad_opt._base.types import Floats
from multiad_opt._model.formulation import Formulation
from multiad_opt._model.highs import solve_program
from multiad_opt._model.layers import Layers
from multiad_opt._results.bound import Bound
from multiad_opt._sampling.rows import largest
from multiad_opt._sampling.rr_sets import RRSets

from .relaxation import Relaxation, resolution


def relax_by_ceilings(formulation: Formulation, layers: Layers) -> Relaxation:
    """It has no fractional solution and no prices."""
    rest = formulation.rest.relaxed()
    ceilings = _term_ceilings(formulation, layers)
    payments = zip(formulation.payments, ceilings, formulation.billed, strict=False)
    most_revenues = [payment(reach) if is_billed else payment.budget for payment, reach, is_billed in payments]
    high = rest.high.copy()
    built_in = slice(formulation.own_columns.start)
    high[built_in] = np.minimum(high[built_in], np.append(ceilings, most_revenues))

    # In each row, and in the objective, the seeds take whatever values suit it best.
    row_low = rest.row_low - formulation.on_seeds.maximum(0).sum(axis=1)
    row_high = rest.row_high - formulation.on_seeds.minimum(0).sum(axis=1)
    program = replace(rest, high=np.maximum(high, rest.low), row_low=row_low, row_high=row_high)
    from_seeds = (rest.sign * formulation.seed_costs.data).clip(0).sum()
    value = program.dual_bound(solve_program(program).or_interrupt().duals)[0] + from_seeds

    bound = Bound(rest.sign * value, None, "time_limit", "first-order", resolution=resolution(formulation))
    return Relaxation(bound, np.zeros(0, np.int64), np.zeros(0))


def _term_ceilings(formulation: Formulation, layers: Layers) -> Floats:
    """No more than the advertiser's strongest seeds reach apart, nor than all sets with a root in the term's group."""

    @cache
    def strongest_apart(sets: RRSets, count: int) -> float:
        return float(sets.solo_reach[largest(sets.solo_reach, max(count, 1))].sum())

    limits = formulation.limits
    ceilings = np.zeros(len(formulation.terms))
    for advertiser, own_layers in enumerate(layers):
        count = int(min(limits.most_seeds, limits.per_advertiser[advertiser]))
        for layer in own_layers:
            ceilings[layer.terms] = strongest_apart(layer.sets, count)
            if not layer.is_whole:
                ceilings[layer.terms] = np.minimum(ceilings[layer.terms], layer.sets.reach_by_root @ layer.groups)
    return ceilings
