"""Diffusion models that the user states directly, as sets."""

import uuid
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, issparse

from multiad_models.reading import Order, is_labelled, is_mask, members
from multiad_opt._base.checks import reading, shown
from multiad_opt._base.errors import InputError, warn
from multiad_opt._base.sparse import ReleasedMatrix, released_matrix
from multiad_opt._base.text import function_name
from multiad_opt._base.types import Floats, Ints, Label

from .diffusion import Diffusion
from .network import Network, topology_of
from .pandas_labels import in_row_order, is_numbered
from .topology import digest


class FixedSets(Diffusion):
    """Reach is exactly the weight of the rows that hold a seed, as in maximal covering. Nothing is sampled.

    Parameters
    ----------
    matrix : array, DataFrame or SciPy sparse matrix
        A row for each set and a column for each node. An entry that is not 0 puts the node in the set.
    weights : array, dict or Series
        A finite weight of 0 or more for each row. A dict or a Series is matched with a frame's rows by label.
    nodes : iterable, optional
        A label for each column; by default 0 to n − 1. A frame's columns with these labels may be in any order.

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
        sets = _as_sparse(matrix)
        with reading("the weights of FixedSets"):
            in_order = in_row_order(weights, matrix, sets.shape[0]) if is_labelled(weights) else weights
        try:
            self._weights = np.array(in_order, float)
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
        if hasattr(matrix, "columns") and not is_numbered(matrix.columns):
            sets = sets[:, _columns_of(self.network.nodes, list(matrix.columns), are_given=nodes is not None)]
        self._sets = csr_array(sets != 0, dtype=float).sorted_indices()

    @property
    def matrix(self) -> ReleasedMatrix:
        """A copy, as a SciPy `csr_matrix`."""
        return released_matrix(self._sets.copy())

    @property
    def weights(self) -> Floats:
        return self._weights.copy()

    def _moved(self, nodes: Sequence[Label], new_position: Ints) -> Self:
        return type(self)(self._sets[:, np.argsort(new_position)], self._weights, nodes)

    @cached_property
    def _digest(self) -> str:
        arrays = self._sets.indptr.astype(np.int64), self._sets.indices.astype(np.int64), self._weights
        return digest("fixed", str(self._sets.shape), *arrays)


def _as_sparse(matrix: Any) -> csr_array:
    try:
        is_dense = not issparse(matrix) and not isinstance(matrix, tuple)  # SciPy takes a tuple as a matrix's parts
        return csr_array(np.atleast_2d(np.asarray(matrix, float)) if is_dense else matrix, dtype=float, copy=True)
    except (TypeError, ValueError) as error:
        raise InputError(f"FixedSets takes a matrix and weights of numbers: {error}.") from None


def _columns_of(nodes: Sequence[Label], columns: list[Label], are_given: bool) -> list[int]:
    """Each node's column in a frame: the one with its label, or else the one in its place."""
    place = {label: column for column, label in enumerate(columns)}
    if place.keys() == set(nodes):
        return [place[node] for node in nodes]
    if not are_given:
        warn("FixedSets numbers the frame's columns from 0. To keep their labels, give nodes=frame.columns.")
    elif any(place.get(node, column) != column for column, node in enumerate(nodes)):
        lacking = next(node for node in nodes if node not in place)
        raise InputError(f"The frame has no column for node {shown(lacking)}. To go by position, give .to_numpy().")
    return list(range(len(nodes)))


def _set_members(returned: Any, positions: Order) -> Iterable[Label]:
    """A walk's list or a search's dict of depths may hold only zeros and ones by chance, so they are not refused."""
    if isinstance(returned, str):
        return [returned]
    nodes = returned if is_labelled(returned) or hasattr(returned, "dtype") else list(returned)
    return members(nodes, positions) if hasattr(nodes, "ndim") or is_mask(nodes) else nodes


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
            nodes = _set_members(returned, positions)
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
