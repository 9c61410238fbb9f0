"""PDHG's step sizes, by diagonal preconditioning (Pock and Chambolle, 2011).

Each row is scaled by the typical size of its dual variable, and each column by that of its primal one. A step size is
then one over the sum of the absolute entries in its row or column. We call a column's sum its *mass*. The sets' values
and the slopes follow the same rule, in `dual_step`.
"""

import numpy as np
from scipy.sparse import csr_array

from multiad_opt._base.types import Floats, Ints
from multiad_opt._sampling.rows import column_sums

from .pdhg import NO_VARIABLE
from .restricted import RestrictedLP
from .scales import Scales
from .settings import SETTINGS

_TINY = 1e-290  # keeps a divisor above 0


def step_sizes(lp: RestrictedLP, costs: Floats, records: Ints, scales: Scales) -> tuple[Floats, Floats]:
    """For each entry of x, and for each row's multiplier. `records` are the BLOCK records of pdhg.py."""
    seed_count = len(lp.columns)
    units = np.append(np.ones(seed_count), scales.variables)
    magnitudes = abs(lp.matrix)

    worth, mass_in_terms = _worth_and_mass(lp, costs, records)
    mean_seed_worth = worth[:seed_count].sum() / max(seed_count, 1)

    # A variable is worth at least what a reach term is, and its rows share that.
    variables = slice(seed_count, None)
    with_variable = records[records["variable"] != NO_VARIABLE]
    term_worths = with_variable["typical_slope"] * with_variable["typical_size"]
    least_worth = term_worths.mean() if len(term_worths) else mean_seed_worth
    row_counts = np.maximum(magnitudes.count_nonzero(axis=0), 1)
    worth[variables] = np.maximum(worth[variables] * units[variables], least_worth) / row_counts[variables]

    row_sizes = magnitudes @ units
    typical_multipliers = _row_stakes(lp, magnitudes, worth, mean_seed_worth) / row_sizes
    mass = mass_in_terms + magnitudes.T @ typical_multipliers
    least_mass = SETTINGS.least_column_mass * worth / units + _TINY
    return units / np.maximum(mass, least_mass), typical_multipliers / row_sizes


def _worth_and_mass(lp: RestrictedLP, costs: Floats, records: Ints) -> tuple[Floats, Floats]:
    """For each entry of x at the typical slopes: what it adds to the objective alone, and its mass in reach terms."""
    worth = np.abs(costs)
    mass = np.zeros(len(costs))
    piece_counts = np.diff(records["first_piece"])
    for block, record, piece_count in zip(lp.blocks, records, piece_counts, strict=False):
        own = lp.own_columns(block)
        slope = record["typical_slope"]
        shared_reach = column_sums(*block.shared, len(lp.columns))[own]
        solo_reach = shared_reach + block.linear
        worth[own] += slope * solo_reach
        if piece_count > 1:
            mass[own] += slope * solo_reach
        else:  # the slope is fixed, so the linear part meets no dual variable
            mass[own] += slope * shared_reach
        if record["variable"] != NO_VARIABLE:
            mass[record["variable"]] += slope
    return worth, mass


def _row_stakes(lp: RestrictedLP, magnitudes: csr_array, worth: Floats, mean_seed_worth: float) -> Floats:
    """For each row, about how much of the objective depends on it."""
    seed_count = len(lp.columns)
    own_worth = (magnitudes > 0) @ worth
    # A minimum's price must rise to what its seeds displace, however little they are worth themselves.
    displaced_worth = (lp.matrix[:, :seed_count] < 0) @ np.full(seed_count, mean_seed_worth)
    least_stake = SETTINGS.least_row_stake * worth.max(initial=_TINY)
    stakes: Floats = np.maximum(np.maximum(own_worth, displaced_worth) * SETTINGS.row_weight, least_stake)
    return stakes
