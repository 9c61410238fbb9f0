"""What kind of constraint system the limits are, which decides the guarantees."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from multiad_opt.backend import ON_WORLDS, Capability, Floats, Limits, Mask, Packer

ONE_MINUS_1_OVER_E = 1 - 1 / math.e
ANY_OBJECTIVE = Capability.CONCAVE_VALUE | ON_WORLDS


class CustomRows(NamedTuple):
    """The custom rows that can bind, over the seeds that are free to choose."""

    matrix: csr_array
    room: Floats

    @classmethod
    def of(cls, limits: Limits) -> "CustomRows | None":
        """None if no row does more than fix seeds in or out."""
        if limits.custom_rows is None:
            return None
        packer = Packer(limits)
        free = np.concatenate([packer.fits(advertiser, slice(None)) for advertiser in range(limits.shape[0])])
        matrix = limits.custom_rows.multiply(free).tocsr()
        matrix.eliminate_zeros()
        room = limits.capacities - limits.load(limits.columns(packer.seeds))
        binds = (matrix @ free > room) & (np.diff(matrix.indptr) > 1)
        return cls(matrix[binds], room[binds]) if binds.any() else None

    @property
    def knapsacks(self) -> Mask:
        """Which rows have unequal coefficients."""
        data, starts = self.matrix.data, self.matrix.indptr[:-1]
        return np.minimum.reduceat(data, starts) < np.maximum.reduceat(data, starts)

    @property
    def most_per_seed(self) -> int:
        return int(np.bincount(self.matrix.indices).max())


def built_in_matroids(limits: Limits) -> int:
    """The total limit joins either the node limits or the advertiser limits in one matroid."""
    return 2 if limits.nodes_bind and limits.advertisers_bind else 1
