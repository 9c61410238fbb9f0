"""Diffusion models that the user states directly, as sets."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_matrix

from multiad_opt._base.errors import InputError
from multiad_opt._base.types import Floats, Ints, Label

from .diffusion import Diffusion
from .network import Network
from .topology import digest


class FixedSets(Diffusion):
    """Reach is exactly the weight of the rows that hold a seed, as in maximal covering. Nothing is sampled.

    Parameters
    ----------
    matrix : array or SciPy sparse matrix
        A row for each set and a column for each node. An entry that is not 0 puts the node in the set.
    weights : array
        A finite weight of 0 or more for each row.
    nodes : iterable, optional
        A label for each column; by default 0 to n − 1.

    Raises
    ------
    InputError
        If the shapes do not fit, or a weight or an entry is negative or not finite.

    Examples
    --------
    >>> sets = mo.FixedSets([[1, 1, 0], [0, 1, 0], [0, 0, 1]], [5, 2, 4], nodes="abc")
    >>> mo.solve(mo.Problem([mo.Advertiser("sites", sets)], max_seeds=1)).seeds
    {'sites': ['b']}
    """

    def __init__(self, matrix: Any, weights: ArrayLike, nodes: Iterable[Label] | None = None) -> None:
        try:
            sets, self._weights = csr_matrix(matrix, dtype=float, copy=True), np.array(weights, float)
        except (TypeError, ValueError) as error:
            raise InputError(f"FixedSets takes a matrix and weights of numbers: {error}.") from None
        if self._weights.shape != sets.shape[:1]:
            raise InputError(f"The matrix has {sets.shape[0]} rows, but weights has shape {self._weights.shape}.")
        for row in np.flatnonzero(~(self._weights >= 0) | np.isinf(self._weights)):
            raise InputError(f"The weight of row {row} must be finite and 0 or more, not {self._weights[row]}.")
        for entry in np.flatnonzero(~(sets.data >= 0) | np.isinf(sets.data)):
            row = np.searchsorted(sets.indptr, entry, "right") - 1
            raise InputError(f"Row {row} of the matrix holds {sets.data[entry]}; use 1 for a member and 0 otherwise.")
        super().__init__(Network.from_edges([], nodes=range(sets.shape[1]) if nodes is None else nodes))
        if len(self.network.nodes) != sets.shape[1]:
            raise InputError(f"The matrix has {sets.shape[1]} columns, but there are {len(self.network.nodes)} nodes.")
        self._sets = csr_matrix(sets != 0, dtype=float).sorted_indices()

    @property
    def matrix(self) -> csr_matrix:
        return self._sets.copy()

    @property
    def weights(self) -> Floats:
        return self._weights.copy()

    def _moved(self, nodes: Sequence[Label], new_position: Ints) -> Self:
        return type(self)(self._sets[:, np.argsort(new_position)], self._weights, nodes)

    @cached_property
    def _digest(self) -> str:
        arrays = self._sets.indptr.astype(np.int64), self._sets.indices.astype(np.int64), self._weights
        return digest("fixed", str(self._sets.shape), *arrays)
