"""The best fractional choice of seeds for linear scores, under the node and total limits."""

from typing import NamedTuple

import numpy as np

from multiad_opt._base.types import Floats, Ints
from multiad_opt._model.limits import Limits


class Selection(NamedTuple):
    value: float
    total_price: float
    priced_nodes: Ints
    node_prices: Floats
    """The lowest prices that prove `value`: what the best pair left out at each node would add."""


class Selector:
    """These limits form a matroid, so sorting solves the LP and gives its duals."""

    def __init__(self, limits: Limits) -> None:
        self._node_count = max(limits.shape[1], 1)
        self._fixed_in, self._fixed_out = limits.fixed_in.ravel(), limits.fixed_out.ravel()
        self._node_room = limits.exposure - limits.fixed_in.sum(axis=0)
        self._total_room = limits.total - np.count_nonzero(self._fixed_in)

    def select(self, columns: Ints, scores: Floats, floor: float = 0.0) -> Selection:
        """`columns` must hold those fixed in, and every one that scores above `floor`."""
        fixed = self._fixed_in[columns]
        value = float(scores[fixed].sum())
        open_ = ~fixed & ~self._fixed_out[columns] & (scores > floor)
        nodes, scores = columns[open_] % self._node_count, scores[open_]
        order = np.lexsort((-scores, nodes))
        nodes, scores = nodes[order], scores[order]
        rank = np.arange(len(nodes)) - np.searchsorted(nodes, nodes)
        chosen, first_left_out = scores[rank < self._node_room[nodes]], rank == self._node_room[nodes]
        price = floor
        if len(chosen) > self._total_room:
            price = float(-np.partition(-chosen, int(self._total_room))[int(self._total_room)])
        value += float(np.maximum(chosen - price, 0).sum()) + (price * self._total_room if price else 0.0)
        return Selection(value, price, nodes[first_left_out], np.maximum(scores[first_left_out] - price, 0))
