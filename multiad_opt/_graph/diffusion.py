"""How an ad spreads: the independent cascade and the linear threshold model."""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from multiad_models.reading import by_label
from multiad_opt._base.checks import instance_of, is_number, reading, shown, whole_number
from multiad_opt._base.errors import InputError, unknown
from multiad_opt._base.rng import Purpose, entropy_of, stream
from multiad_opt._base.types import Floats, Ints, Label, Rng

from .network import Network, read_only, topology_of, with_nodes_moved
from .pandas_labels import is_by_edge, warn_if_reordered
from .topology import digest

_WEIGHT_SLACK = 1e-4  # files often hold 1 / in-degree to a few digits


class Diffusion:
    """The base class of the diffusion models. For a model of your own, use `CustomDiffusion` and not a subclass.

    Parameters
    ----------
    network : Network

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> isinstance(mo.IndependentCascade(net, 0.5), mo.Diffusion)
    True
    """

    def __init__(self, network: Network) -> None:
        if not isinstance(network, Network):
            raise InputError(
                f"A diffusion needs a Network, not {type(network).__name__}. "
                "Use Network.from_networkx(graph) or read_network(path)."
            )
        self._network = network

    @property
    def network(self) -> Network:
        return self._network

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._network!r})"

    def _moved(self, nodes: Sequence[Label], new_position: Ints) -> Self:
        moved = copy.copy(self)
        vars(moved).pop("_digest", None)
        vars(moved)["_network"] = with_nodes_moved(self._network, nodes, new_position)
        return moved

    @cached_property
    def _digest(self) -> str:
        raise NotImplementedError


def fingerprint(diffusion: Diffusion) -> str:
    """Equal for models that spread alike."""
    return diffusion._digest  # noqa: SLF001


def in_node_order(diffusion: Diffusion, nodes: Sequence[Label], new_position: Ints) -> Diffusion:
    return diffusion._moved(nodes, new_position)  # noqa: SLF001


def most_steps(diffusion: Diffusion) -> int:
    """A live-edge model's deadline, or -1."""
    assert isinstance(diffusion, LiveEdgeModel)
    return -1 if diffusion.steps is None else min(diffusion.steps, len(diffusion.network.nodes))


def arc_values(diffusion: Diffusion) -> Floats:
    """A live-edge model's probability or weight for each arc."""
    assert isinstance(diffusion, LiveEdgeModel)
    return diffusion._values  # noqa: SLF001


class LiveEdgeModel(Diffusion):
    """A model with a number per arc, whose spread is reachability over randomly chosen live arcs."""

    def __init__(self, network: Network, given: Any, what: str, steps: int | None) -> None:
        super().__init__(network)
        self._steps = None if steps is None else whole_number(steps, "steps")
        self._values = checked_arc_values(network, given, what)

    @property
    def steps(self) -> int | None:
        """The deadline: the ad travels at most this many arcs from a seed. None if there is none."""
        return self._steps

    @classmethod
    def weighted_cascade(cls, network: Network, *, steps: int | None = None) -> Self:
        """Give each arc 1 / the in-degree of its target.

        Parameters
        ----------
        network : Network
        steps : int, optional
            A deadline: only the nodes that are reached within this many steps count.

        Returns
        -------
        Diffusion
            Of the class that you call this on.
        """
        instance_of(network, Network, "network")
        targets = network.arcs[1]
        in_degree = np.bincount(targets, minlength=len(network.nodes))
        return cls(network, (1.0 / np.maximum(in_degree, 1))[targets], **_deadline(steps))

    def swap_nodes(self, swaps: int, rng: Rng = None) -> Self:
        """An isomorphic copy in which some random pairs of nodes have traded places (section 5.3 of the paper).

        Parameters
        ----------
        swaps : int
            The number of pairs.
        rng : int or Generator, optional
            The source of randomness. The same integer repeats the result.

        Returns
        -------
        Diffusion
        """
        nodes = self._network.nodes
        pairs = _generator(rng).integers(max(len(nodes), 1), size=(whole_number(swaps, "swaps"), 2))
        occupant = list(range(len(nodes)))
        for first, second in pairs.tolist() if nodes else ():
            occupant[first], occupant[second] = occupant[second], occupant[first]
        return self._moved(nodes, np.argsort(occupant))

    @cached_property
    def _digest(self) -> str:
        kind = "threshold" if isinstance(self, LinearThreshold) else "cascade"
        return digest(
            kind, topology_of(self._network).digest, self._values, *([] if self._steps is None else [str(self._steps)])
        )


class IndependentCascade(LiveEdgeModel):
    """A newly active node gets one chance to activate each of its out-neighbours.

    Parameters
    ----------
    network : Network
    probabilities : number, str, dict or array
        One number for all arcs, the name of an edge attribute, `{(u, v): p}` or such a Series, or an array in
        `network.arcs` order.
    steps : int, optional
        A deadline: only the nodes that are reached within this many steps count.

    Raises
    ------
    InputError
        If a probability is missing or lies outside [0, 1].

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> mo.IndependentCascade.weighted_cascade(net).probabilities.tolist()
    [1.0, 0.5, 0.5]
    """

    def __init__(self, network: Network, probabilities: Any, *, steps: int | None = None) -> None:
        super().__init__(network, probabilities, "probability", steps)

    @property
    def probabilities(self) -> Floats:
        """One per arc, in `network.arcs` order."""
        values: Floats = read_only(self._values)
        return values

    @classmethod
    def node_product(cls, network: Network, high: float = 0.4, rng: Rng = None, *, steps: int | None = None) -> Self:
        """Give each arc the paper's λu·λv, where each node's strength λ is uniform in [0, high].

        Parameters
        ----------
        network : Network
        high : float
        rng : int or Generator, optional
            The source of randomness. The same integer repeats the result.
        steps : int, optional
            A deadline: only the nodes that are reached within this many steps count.

        Returns
        -------
        IndependentCascade
        """
        instance_of(network, Network, "network")
        if not is_number(high) or not 0 <= high <= 1:
            raise InputError(f"high must lie in [0, 1], not {shown(high)}.")
        strength = _generator(rng).uniform(0, high, len(network.nodes))
        sources, targets = network.arcs
        return cls(network, strength[sources] * strength[targets], **_deadline(steps))

    @classmethod
    def trivalency(
        cls,
        network: Network,
        levels: Sequence[float] = (0.1, 0.01, 0.001),
        rng: Rng = None,
        *,
        steps: int | None = None,
    ) -> Self:
        """Give each arc one of a few probabilities, uniformly at random.

        Parameters
        ----------
        network : Network
        levels : sequence of float
        rng : int or Generator, optional
            The source of randomness. The same integer repeats the result.
        steps : int, optional
            A deadline: only the nodes that are reached within this many steps count.

        Returns
        -------
        IndependentCascade
        """
        instance_of(network, Network, "network")
        if not len(levels) or not all(is_number(level) and 0 <= level <= 1 for level in levels):
            raise InputError(f"levels must be one or more probabilities in [0, 1], not {levels!r}.")
        return cls(network, _generator(rng).choice(np.array(levels, float), len(network.arcs[0])), **_deadline(steps))


class LinearThreshold(LiveEdgeModel):
    """A node activates once the weights from its active in-neighbours reach its uniform threshold.

    Parameters
    ----------
    network : Network
    weights : number, str, dict or array
        Given like the probabilities of `IndependentCascade`.
    steps : int, optional
        A deadline: only the nodes that are reached within this many steps count.

    Raises
    ------
    InputError
        If the weights into a node add up to more than 1.

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> mo.LinearThreshold(net, 0.4).weights.tolist()
    [0.4, 0.4, 0.4]
    """

    def __init__(self, network: Network, weights: Any, *, steps: int | None = None) -> None:
        super().__init__(network, weights, "weight", steps)
        targets = network.arcs[1]
        inflow = np.bincount(targets, self._values, len(network.nodes))
        if inflow.max(initial=0) > 1 + _WEIGHT_SLACK:
            node = int(inflow.argmax())
            raise InputError(
                f"The weights into node {shown(network.nodes[node])} add up to {inflow[node]:.6g}; "
                "the linear threshold model allows at most 1."
            )
        if inflow.max(initial=0) > 1 + 1e-9:
            self._values /= np.maximum(inflow, 1)[targets]

    @property
    def weights(self) -> Floats:
        """One per arc, in `network.arcs` order."""
        values: Floats = read_only(self._values)
        return values


def _deadline(steps: int | None) -> dict[str, Any]:
    """As keywords, of which there are none without one: a user's subclass may not take it."""
    return {} if steps is None else {"steps": steps}


def _generator(rng: Rng) -> np.random.Generator:
    return np.random.default_rng(stream(entropy_of(rng), Purpose.DIFFUSION))


def checked_arc_values(network: Network, given: Any, what: str) -> Floats:
    arc_count = len(network.arcs[0])
    if is_number(given):
        if not 0 <= given <= 1:
            raise InputError(f"The {what} of every arc must lie in [0, 1], not {shown(given)}.")
        return np.full(arc_count, float(given))
    if isinstance(given, str):
        if given not in network.attributes and arc_count:
            raise unknown("numeric edge attribute", given, network.attributes)
        values = np.array(network.attributes.get(given, ()), np.float64)
    elif is_by_edge(given):
        with reading(f"the {what} of each edge"):
            by_edge = by_label(given, "edge")
        values = _from_mapping(network, by_edge, what)
    else:
        warn_if_reordered(given, f"the {what} of each arc")
        try:
            values = np.array(given, np.float64)
        except (TypeError, ValueError):
            values = np.zeros(())
        if values.shape != (arc_count,):
            found = f"shape {values.shape}" if values.ndim else f"{given!r:.80}"
            raise InputError(
                f"Give the {what} as a number, an edge attribute's name, a dict by edge, or an array "
                f"of {arc_count} values in network.arcs order (two per undirected edge), not {found}."
            )
    if arc_count and not 0 <= values.min() <= values.max() <= 1:
        arc = int(np.argmin((values >= 0) & (values <= 1)))
        fault = "is missing or NaN" if np.isnan(values[arc]) else f"must lie in [0, 1], not {values[arc]}"
        name = f" (attribute {given!r})" if isinstance(given, str) else ""
        raise InputError(f"The {what}{name} of edge {topology_of(network).ends(arc)!r} {fault}.")
    return values


def _from_mapping(network: Network, given: Mapping[Any, Any], what: str) -> Floats:
    """An undirected edge may be named either way round, or both ways to give each arc its own value."""
    arcs = [topology_of(network).ends(arc) for arc in range(len(network.arcs[0]))]
    known = set(arcs)
    for edge, value in given.items():
        is_loop = isinstance(edge, tuple) and len(edge) == 2 and edge[0] == edge[1]
        if edge not in known and not (is_loop and edge[0] in topology_of(network).positions):
            raise InputError(f"A {what} is given for {edge!r}, which is not an edge of the network.")
        if not (is_number(value) or isinstance(value, bool | np.bool_)):
            raise InputError(f"The {what} of edge {edge!r} must be a number, not {value!r}.")
    reverse = {} if network.directed else given
    return np.array([given.get(arc, reverse.get(arc[::-1], np.nan)) for arc in arcs], np.float64)
