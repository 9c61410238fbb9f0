"""Diffusion models that the user states directly, as sets."""

import uuid
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_matrix

from multiad_opt._base.checks import shown
from multiad_opt._base.errors import InputError
from multiad_opt._base.text import function_name
from multiad_opt._base.types import Floats, Ints, Label

from .diffusion import Diffusion
from .network import Network, topology_of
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


class CustomDiffusion(Diffusion):
    """Any model for which you can draw reverse-reachable (RR) sets. It gets bounds, scores and certificates like ours.

    Parameters
    ----------
    network : Network
    rr_set : function of (root, rng)
        Draws one outcome of your model, and returns the nodes that would reach `root` in it if they were seeded. That
        usually includes `root`. `rng` is a NumPy Generator; use no other randomness, so that a run can be repeated.

    Raises
    ------
    InputError
        When sets are drawn, if `rr_set` raises or returns an unknown node.

    Examples
    --------
    >>> net = mo.Network.from_edges([("hub", "a"), ("hub", "b")])
    >>> def hears_the_hub(root, rng):
    ...     return [root, "hub"] if rng.random() < 0.5 else [root]
    >>> ad = mo.Advertiser("shoes", mo.CustomDiffusion(net, hears_the_hub))
    >>> mo.solve(mo.Problem([ad], max_seeds=1), rng=0).seeds
    {'shoes': ['hub']}
    """

    def __init__(self, network: Network, rr_set: Callable[[Any, np.random.Generator], Iterable[Any]]) -> None:
        super().__init__(network)
        if not callable(rr_set):
            raise InputError(f"rr_set must be a function of (root, rng), not {rr_set!r}.")
        self._rr_set = rr_set
        self._identity = uuid.uuid4().hex  # functions cannot be compared by what they compute

    def rr_set(self, root: Label, rng: np.random.Generator) -> set[int]:
        """The user's function, checked. It returns positions."""
        name, positions = function_name(self._rr_set), topology_of(self.network).positions
        try:
            returned = self._rr_set(root, rng)
            nodes = [returned] if isinstance(returned, str) else list(returned)
        except Exception as error:
            raise InputError(f"The RR sampler {name} failed at root {shown(root)}: {error!r}") from error
        try:
            return {positions[node] for node in nodes}
        except (KeyError, TypeError) as error:
            cause = (
                f"the unknown node {error}" if isinstance(error, KeyError) else f"something that is no node ({error})"
            )
            raise InputError(f"The RR sampler {name} returned {cause} at root {shown(root)}.") from None

    @cached_property
    def _digest(self) -> str:
        return digest("custom", topology_of(self.network).digest, self._identity)
