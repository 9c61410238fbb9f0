"""How much noise thinning has added to a sample, for some seeds."""

from typing import NamedTuple

import numpy as np

from multiad_opt._base.types import Floats, Ints

from .rows import seed_counts
from .rr_sets import RRSets
from .walk import Shard

_LEAST_THINNED_SIZE = 16  # a smaller set owes its weight to repeats
_UNPAIRED_VARIANCE = 1 / 3  # of the walks without a partner at all levels, in squares of the heaviest weight


class ThinningNoise(NamedTuple):
    variances: Floats
    """Of the reach in each group."""
    margin: float
    """What the seeds reach that no other of them does. This is what the choice of seeds can change."""
    regret: float
    """About how much of that a choice on this sample loses: one set for each seed."""


def thinning_noise(sets: RRSets, seeds: list[int], groups: list[Ints | None]) -> ThinningNoise:
    """None stands for all nodes."""
    by_shard = sets.map(_sums, np.array(seeds, np.int64), groups, len(sets.alone))
    *variances, held_once = sum(by_shard, np.zeros(len(groups) + 1))
    margin = float(sets.alone[seeds].sum() + sets.unit * held_once)
    return ThinningNoise(sets.unit**2 * np.array(variances), margin, regret=len(seeds) * sets.unit)


def large_sets_rooted_in(sets: RRSets) -> Floats:
    """For each node, how many."""
    return sum(sets.map(_large_sets_by_root, len(sets.alone)), np.zeros(len(sets.alone)))


def _sums(shard: Shard, seeds: Ints, groups: list[Ints | None], node_count: int) -> Floats:
    """Each group's variance, and then the weight of the sets that hold one seed."""
    starts, _, weights = shard.rows
    counts = seed_counts(shard.rows, seeds, node_count)
    is_large = np.diff(starts) >= _LEAST_THINNED_SIZE
    roots = shard.roots[is_large]
    squares = weights[is_large] ** 2
    is_covered = counts[is_large] > 0

    variances = []
    for group in groups:
        own = squares if group is None else squares * np.isin(roots, group)
        # Pairing keeps the total weight, so the only other noise is in how it divides.
        division = (own @ is_covered) * (own @ ~is_covered) / (own.sum() or 1)
        variances.append(division + _UNPAIRED_VARIANCE * own.max(initial=0))
    return np.array([*variances, weights @ (counts == 1)])


def _large_sets_by_root(shard: Shard, node_count: int) -> Floats:
    sizes = np.diff(shard.rows.starts)
    is_large = 2 * sizes > max(sizes.max(initial=0), _LEAST_THINNED_SIZE)
    return np.bincount(shard.roots[is_large], minlength=node_count).astype(float)
