"""A plan under construction that stays within the limits."""

from typing import Any

import numpy as np

from multiad_opt._base.types import Ints, Mask, Positions
from multiad_opt._model.limits import Limits


class Packer:
    """A plan that grows from the required seeds and says what still fits. For packing constraints."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._node_room, self._advertiser_room = limits.exposure.copy(), limits.per_advertiser.copy()
        self._total_room, self._row_room = limits.total, limits.allowed.copy()
        self._open: Mask = ~limits.fixed_out & (limits.exposure > 0)
        self.seeds: Positions = [[] for _ in limits.per_advertiser]
        for advertiser, node in limits.required:
            self._take(advertiser, node)
        if (matrix := limits.custom_rows) is not None:
            too_big = matrix.data > np.repeat(self._row_room, np.diff(matrix.indptr))
            self._open.ravel()[matrix.indices[too_big]] = False
            padded = np.append(matrix.data, 0)  # the last row may be empty
            self._largest_coefficient = np.maximum.reduceat(padded, matrix.indptr[:-1])

    def has_room(self, advertiser: int) -> bool:
        """Whether the advertiser's own limit and the total allow one more seed."""
        return bool(self._total_room >= 1 and self._advertiser_room[advertiser] >= 1)

    def fits(self, advertiser: int, nodes: Any) -> Any:
        """Whether this node, or each of these nodes, could be added for the advertiser."""
        is_open = self._open[advertiser, nodes]
        return is_open.copy() if self.has_room(advertiser) else is_open & False

    def add(self, advertiser: int, node: int) -> None:
        if not self.fits(advertiser, node):
            raise ValueError(f"node {node} does not fit for advertiser {advertiser}")
        self._take(advertiser, node)
        if (matrix := self._limits.custom_rows) is not None:
            for row in self._limits.entries_of(advertiser, node)[0]:
                if self._row_room[row] >= self._largest_coefficient[row]:  # spares a pass over every node
                    continue
                entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
                self._open.ravel()[matrix.indices[entries][matrix.data[entries] > self._row_room[row]]] = False

    def add_in_order(self, columns: Ints) -> None:
        """Add each of these columns that still fits when its turn comes."""
        node_count, is_open = len(self._node_room), self._open.ravel()
        for first in range(0, len(columns), 256):
            if self._total_room < 1:
                return
            block = columns[first : first + 256]
            for column in block[is_open[block] & (self._advertiser_room[block // node_count] >= 1)].tolist():
                if self._total_room < 1:
                    return
                if is_open[column] and self._advertiser_room[column // node_count] >= 1:
                    self.add(*divmod(column, node_count))

    def _take(self, advertiser: int, node: int) -> None:
        self.seeds[advertiser].append(int(node))
        self._total_room -= 1
        self._advertiser_room[advertiser] -= 1
        self._node_room[node] -= 1
        self._open[advertiser if self._node_room[node] >= 1 else slice(None), node] = False
        if self._limits.custom_rows is not None:
            rows, coefficients = self._limits.entries_of(advertiser, node)
            self._row_room[rows] -= coefficients
