"""The general threshold model, with any function of the active neighbours or with a curve of their share."""

import math
import uuid
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from multiad_opt._base.checks import is_number, shown
from multiad_opt._base.errors import InputError
from multiad_opt._base.types import Floats, Ints, Label

from .diffusion import Diffusion, LinearThreshold, arc_values, checked_arc_values
from .network import Network, topology_of
from .topology import digest

Influence = Callable[[Any, frozenset[Any]], float]

_ROUNDING = 1e-9
_GRID_STEPS = 10_000  # a power of ten, so that a step at a share such as 0.35 is exact
_DIGITS = 12  # of a sum of equal weights


class GeneralThreshold(Diffusion):
    """A node activates once a function of its active in-neighbours reaches its uniform threshold.

    It has no LP, no ILP and no guarantee. It calls Python at every step; `of_share` is far faster where it serves.

    Parameters
    ----------
    network : Network
    influence : function of (node, active)
        It takes a label and a frozenset of labels. It lies in [0, 1], is 0 on the empty set, and never falls as the
        set grows.

    Raises
    ------
    InputError
        While solving, if `influence` breaks these rules.

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> two_friends = mo.GeneralThreshold(net, lambda node, active: min(len(active) / 2, 1))
    """

    def __init__(self, network: Network, influence: Influence) -> None:
        super().__init__(network)
        if not callable(influence):
            raise InputError(f"influence must be a function of (node, active in-neighbours), not {influence!r}.")
        self._influence = influence
        self._identity = uuid.uuid4().hex  # functions cannot be compared by what they compute
        for node in network.nodes:
            if (value := self.influence(node, frozenset())) != 0:
                raise InputError(f"The influence on node {shown(node)} must be 0 for the empty set, not {value}.")

    @staticmethod
    def of_share(network: Network, curve: Callable[[float], float], weights: Any = None) -> "GeneralThreshold":
        """The compiled model in which influence is a curve of the weight of the active in-neighbours.

        Parameters
        ----------
        network : Network
        curve : function of a share
            It lies in [0, 1], is 0 at 0, and never falls. It is called beforehand, at every share that equal weights
            can add up to and at 10,000 more, and is taken to be straight between those.
        weights : number, str, dict or array, optional
            Given like the probabilities of `IndependentCascade`. By default each arc has 1 / its target's in-degree.

        Returns
        -------
        GeneralThreshold

        Raises
        ------
        InputError
            If `curve` breaks these rules.

        Examples
        --------
        >>> net = mo.Network.from_edges([("a", "c"), ("b", "c")])
        >>> mo.GeneralThreshold.of_share(net, lambda share: share**2).influence("c", frozenset("a"))
        0.25
        """
        return ShareThreshold(network, curve, weights)

    def influence(self, node: Label, active: frozenset[Label]) -> float:
        """The user's function, checked."""
        try:
            value = self._influence(node, active)
        except Exception as error:
            raise InputError(f"The influence function failed at node {shown(node)}: {error!r}") from error
        if not _is_influence(value):
            raise InputError(
                f"The influence on node {shown(node)} from {set(active) or 'no one'} must lie in [0, 1], "
                f"not {shown(value)}."
            )
        return float(value)

    @cached_property
    def _digest(self) -> str:
        return digest("general", topology_of(self._network).digest, self._identity)


class ShareTable(NamedTuple):
    """A curve at rising shares, from 0."""

    shares: Floats
    influences: Floats
    guide: Ints
    """For evenly spaced influences from 0 to 1, the first place at which the curve is as high; never 0."""


class ShareThreshold(GeneralThreshold):
    """`GeneralThreshold.of_share` makes one."""

    def __init__(self, network: Network, curve: Callable[[float], float], weights: Any) -> None:
        Diffusion.__init__(self, network)
        if not callable(curve):
            raise InputError(f"curve must be a function of the share, not {curve!r:.80}.")
        if weights is None:
            self.weights = arc_values(LinearThreshold.weighted_cascade(network))
        else:
            self.weights = checked_arc_values(network, weights, "weight")
        shares = _shares_to_tabulate(network, self.weights)
        influences = _checked_influences(curve, shares)
        guide = np.searchsorted(influences, np.arange(_GRID_STEPS + 1) / _GRID_STEPS - _ROUNDING).clip(1)
        self.table = ShareTable(shares, influences, guide)

    def influence(self, node: Label, active: frozenset[Label]) -> float:
        starts, arcs, sources = topology_of(self.network).incoming
        position = self.network.position(node)
        own = slice(starts[position], starts[position + 1])
        is_active = np.isin(sources[own], [self.network.position(other) for other in active])
        share = math.fsum(self.weights[arcs[own][is_active]])
        return float(np.interp(share, self.table.shares, self.table.influences).round(_DIGITS - 2))

    def __repr__(self) -> str:
        return f"GeneralThreshold.of_share({self.network!r})"

    @cached_property
    def _digest(self) -> str:
        return digest("share", topology_of(self.network).digest, self.weights, *self.table[:2])


def _is_influence(value: Any) -> bool:
    return (is_number(value) or isinstance(value, bool | np.bool_)) and bool(-_ROUNDING <= value <= 1 + _ROUNDING)


def _shares_to_tabulate(network: Network, weights: Floats) -> Floats:
    """An even grid, and every multiple of a weight that the arcs into some node can add up to."""
    _, targets = network.arcs
    most = max(np.bincount(targets, weights, 1).max(), _ROUNDING)
    grid = np.arange(_GRID_STEPS + 1) * math.ceil(most - _ROUNDING / 2) / _GRID_STEPS
    shares = [grid[grid <= most + _ROUNDING], np.array([round(most, _DIGITS)])]

    distinct_weights, numbers = np.unique(weights, return_inverse=True)
    pairs, counts = np.unique(numbers * len(network.nodes) + targets, return_counts=True)
    most_counts = np.zeros(len(distinct_weights), np.int64)
    np.maximum.at(most_counts, pairs // max(len(network.nodes), 1), counts)
    shares.append(distinct_weights)
    for weight, count in zip(distinct_weights[most_counts > 1], most_counts[most_counts > 1], strict=True):
        multiples = np.arange(1, count + 1)
        is_a_reciprocal = weight > 0 and weight == 1 / round(1 / weight)
        shares.append(multiples / round(1 / weight) if is_a_reciprocal else (multiples * weight).round(_DIGITS))
    return np.unique(np.concatenate(shares))


def _checked_influences(curve: Callable[[float], float], shares: Floats) -> Floats:
    influences = np.empty(len(shares))
    for place, share in enumerate(shares.tolist()):
        try:
            influence = curve(share)
        except Exception as error:
            raise InputError(f"The curve failed at the share {share:g}: {error!r}") from error
        if not _is_influence(influence):
            raise InputError(f"The curve must lie in [0, 1], but gives {shown(influence)} at the share {share:g}.")
        influences[place] = influence
    if influences[0] != 0:
        raise InputError(f"The curve must be 0 at the share 0, not {influences[0]:g}.")
    if (falls := np.diff(influences) < -_ROUNDING).any():
        raise InputError(f"The curve falls after the share {shares[falls.argmax()]:g}; it must never fall.")
    rising: Floats = np.maximum.accumulate(influences).clip(0, 1)
    return rising
