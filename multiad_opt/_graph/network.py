"""The social network: the caller's labels at the edge, arrays inside."""

import copy
import math
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np

from multiad_opt._base.checks import is_number, one_of, shown
from multiad_opt._base.errors import InputError, warn
from multiad_opt._base.types import Floats, Ints, Label

from .merging import REPEAT_RULES, merge_edges
from .node_attributes import (
    NodeValues,
    attribute_named,
    attributes_of_graph,
    checked_attributes,
    find_attribute,
    groups_by_value,
)
from .topology import Topology, index_of_labels

_MEMBERS_NAMED = 3


class Network:
    """An immutable graph without self-loops or repeated arcs.

    Most users build one with `read_network`, `from_networkx`, `from_edges` or `from_arrays`. Self-loops are dropped
    and repeated edges are merged.

    Parameters
    ----------
    nodes : sequence
        The labels.
    sources, targets : array of int
        The ends of each edge, as positions in `nodes`.
    directed : bool
    attributes : dict, optional
        By name, a number for each edge.
    notes : iterable of str
        What a reader has assumed, to report in a warning.
    node_attributes : dict, optional
        By name, a dict by node or a value for each node.
    repeats : {"largest", "sum", "independent"}
        How repeated edges merge their attributes: the largest value stays, the values add up, or each is a chance of
        its own, which gives 1 - Π(1 - p). Under "independent", an attribute that leaves [0, 1] keeps its largest value.

    Raises
    ------
    InputError
        If labels repeat, or the lengths do not fit.

    Examples
    --------
    >>> mo.Network(["a", "b"], [0], [1], directed=False).edge_count
    1
    """

    def __init__(
        self,
        nodes: Iterable[Label],
        sources: Ints,
        targets: Ints,
        *,
        directed: bool,
        attributes: Mapping[str, Floats] | None = None,
        notes: Iterable[str] = (),
        node_attributes: NodeValues | None = None,
        repeats: str = "largest",
    ) -> None:
        if not isinstance(directed, bool | np.bool_):
            raise InputError(f"directed must be True or False, not {directed!r}.")
        self._nodes = tuple(nodes)
        if len(set(self._nodes)) < len(self._nodes):
            index_of_labels(self._nodes)  # names the one that repeats
        self._directed, self._node_attributes = bool(directed), checked_attributes(node_attributes or {}, self._nodes)
        sources, targets = _positions(sources, len(self._nodes)), _positions(targets, len(self._nodes))
        values = _edge_attributes(attributes or {}, sources, targets)
        rule = one_of(repeats, "rule for repeats", REPEAT_RULES)
        keep, values, multiplicity, changes = merge_edges(
            len(self._nodes), sources, targets, self._directed, values, rule
        )
        if changes:
            sources, targets = sources[keep], targets[keep]
            values = {name: column[keep] for name, column in values.items()}
        if not directed:
            sources, targets = np.concatenate([sources, targets]), np.concatenate([targets, sources])
            values = {name: np.tile(column, 2) for name, column in values.items()}
        self._topology, self._attributes = Topology(self._nodes, sources, targets), values
        self._multiplicity = None if multiplicity is None else np.tile(multiplicity[keep], 1 if directed else 2)
        self._notes = (*notes, *changes)
        if self._notes:
            warn("; ".join(self._notes) + ".")

    @classmethod
    def from_networkx(cls, graph: Any, *, repeats: str = "largest") -> "Network":
        """Copy a networkx graph, with its isolated nodes, its node attributes and its numeric edge attributes.

        Parameters
        ----------
        graph : networkx.Graph
            Directed or not, with or without parallel edges.
        repeats : {"largest", "sum", "independent"}
            How repeated edges merge their attributes, as for `Network`.

        Returns
        -------
        Network

        Raises
        ------
        InputError
            If `graph` is something else.

        Examples
        --------
        >>> import networkx as nx
        >>> list(mo.Network.from_networkx(nx.karate_club_graph()).groups("club"))
        ['Mr. Hi', 'Officer']
        """
        if not hasattr(graph, "is_directed") or not hasattr(graph, "edges"):
            raise InputError(f"Expected a networkx graph, not {type(graph).__name__}.")
        edges = list(graph.edges(data=True))
        names = dict.fromkeys(name for *_, data in edges for name, value in data.items() if is_number(value))
        attributes = {
            name: [data[name] if is_number(data.get(name)) else math.nan for *_, data in edges] for name in names
        }
        pairs = [(source, target) for source, target, _ in edges]
        network = cls.from_edges(pairs, graph.is_directed(), graph.nodes, attributes=attributes, repeats=repeats)
        return network.with_node_attributes(attributes_of_graph(graph))

    @classmethod
    def from_edges(
        cls,
        pairs: Iterable[Sequence[Label]],
        directed: bool = True,
        nodes: Iterable[Label] | None = None,
        *,
        attributes: Mapping[str, Any] | None = None,
        repeats: str = "largest",
    ) -> "Network":
        """Build a network from pairs of labels.

        Parameters
        ----------
        pairs : iterable
            Each is (source, target).
        directed : bool
        nodes : iterable, optional
            Fixes the order of the nodes, and adds those without edges.
        attributes : dict, optional
            By name, a number for each edge.
        repeats : {"largest", "sum", "independent"}
            How repeated edges merge their attributes, as for `Network`.

        Returns
        -------
        Network

        Raises
        ------
        InputError
            If an item is not a pair, or an end is not among `nodes`.

        Examples
        --------
        >>> mo.Network.from_edges([("a", "b")], attributes={"probability": [0.3]}).nodes
        ('a', 'b')
        """
        if isinstance(pairs, np.ndarray) and pairs.ndim == 2 and len(pairs) == 2 < pairs.shape[1]:
            raise InputError(
                f"pairs has the shape {pairs.shape}, as an edge_index has. Transpose it, or give its two rows to "
                "Network.from_arrays. Give a value per edge as attributes={'name': values}."
            )
        position = {} if nodes is None else index_of_labels(nodes)
        ends = []
        for number, pair in enumerate(pairs.tolist() if isinstance(pairs, np.ndarray) else pairs):
            try:
                source, target = () if isinstance(pair, str) else pair
                hash((source, target))
            except (TypeError, ValueError):
                raise InputError(
                    f"Edge {number} must be a pair of hashable labels, not {pair!r}. "
                    "Give a value per edge as attributes={'name': values}."
                ) from None
            for label in (source, target):
                if label not in position and nodes is not None:
                    raise InputError(f"Edge {number} has node {shown(label)}, which is not in nodes.")
                if label != label:
                    raise InputError(f"Edge {number} has a missing end: {pair!r}.")
                ends.append(position.setdefault(label, len(position)))
        flat = np.array(ends, np.int32)
        return cls(position, flat[0::2], flat[1::2], directed=directed, attributes=attributes, repeats=repeats)

    @classmethod
    def from_arrays(
        cls,
        sources: Any,
        targets: Any,
        directed: bool = True,
        nodes: Iterable[Label] | None = None,
        *,
        attributes: Mapping[str, Any] | None = None,
        repeats: str = "largest",
    ) -> "Network":
        """Build a network from two arrays of labels. NumPy arrays of integers are fast, and their nodes are sorted.

        Parameters
        ----------
        sources, targets : array
        directed : bool
        nodes : iterable, optional
            Fixes the order of the nodes, and adds those without edges.
        attributes : dict, optional
            By name, a number for each edge.
        repeats : {"largest", "sum", "independent"}
            How repeated edges merge their attributes, as for `Network`.

        Returns
        -------
        Network

        Raises
        ------
        InputError
            If the lengths differ, or an end is not among `nodes`.

        Examples
        --------
        >>> import numpy as np
        >>> mo.Network.from_arrays(np.array([3, 1]), np.array([1, 2])).nodes
        (1, 2, 3)
        """
        if len(sources) != len(targets):
            raise InputError(f"There are {len(sources)} sources but {len(targets)} targets.")
        ends = [np.asarray(end) if hasattr(end, "dtype") else end for end in (sources, targets)]
        if all(isinstance(end, np.ndarray) and end.dtype.kind in "iu" and end.size for end in ends):
            low, high = min(int(end.min()) for end in ends), max(int(end.max()) for end in ends)
            if isinstance(nodes, range) and nodes == range(len(nodes)) and low >= 0 and high < len(nodes):
                return cls(nodes, ends[0], ends[1], directed=directed, attributes=attributes, repeats=repeats)
            if nodes is None and low >= 0 and high < 2**63:
                labels, (tails, heads) = number_integers(ends, high)
                return cls(labels.tolist(), tails, heads, directed=directed, attributes=attributes, repeats=repeats)
        lists = [end.tolist() if isinstance(end, np.ndarray) else end for end in ends]
        return cls.from_edges(zip(*lists, strict=True), directed, nodes, attributes=attributes, repeats=repeats)

    @property
    def nodes(self) -> tuple[Label, ...]:
        """The caller's labels. A label's position here is its column in every array."""
        return self._nodes

    @property
    def arcs(self) -> tuple[Ints, Ints]:
        """(sources, targets) as positions, in the order given. Undirected edges follow again, reversed."""
        return read_only(self._topology.sources), read_only(self._topology.targets)

    @property
    def directed(self) -> bool:
        return self._directed

    @property
    def attributes(self) -> Mapping[str, Floats]:
        """Numeric edge attributes in `arcs` order; NaN where an edge has none."""
        return MappingProxyType({name: read_only(values) for name, values in self._attributes.items()})

    @property
    def multiplicity(self) -> Ints:
        """How often each arc was listed, in `arcs` order. An undirected edge counts either way round."""
        counts = np.ones(len(self._topology.sources), np.int64) if self._multiplicity is None else self._multiplicity
        view: Ints = read_only(counts)
        return view

    @property
    def node_attributes(self) -> Mapping[str, Ints]:
        """By name, text or a number for each node, in `nodes` order; None where a node has none."""
        return MappingProxyType({name: read_only(values) for name, values in self._node_attributes.items()})

    def with_node_attributes(self, attributes: NodeValues) -> "Network":
        """A copy that also has these node attributes.

        Parameters
        ----------
        attributes : dict
            By name, a dict by node or a value for each node in order. Values are text or numbers.

        Returns
        -------
        Network

        Raises
        ------
        InputError
            If a node is unknown, or a value is neither text nor a number.
        """
        changed = copy.copy(self)
        vars(changed)["_node_attributes"] = self._node_attributes | checked_attributes(attributes, self._nodes)
        return changed

    def groups(self, name: str) -> dict[Any, list[Label]]:
        """Group the nodes by a node attribute. A node whose value is empty, NA or #N/A is in no group, with a note.

        Parameters
        ----------
        name : str
            In any letter case.

        Returns
        -------
        dict
            `{value: [nodes]}`

        Raises
        ------
        InputError
            If the attribute is unknown, or no node has a value for it.

        Examples
        --------
        >>> net = mo.Network.from_edges([("a", "b")]).with_node_attributes({"party": ["red", "blue"]})
        >>> net.groups("party")["red"]
        ['a']
        """
        return groups_by_value(self._nodes, attribute_named(name, self._node_attributes).tolist(), name)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed, dropped or merged on the way in."""
        return self._notes

    @property
    def edge_count(self) -> int:
        return len(self._topology.sources) // (1 if self._directed else 2)

    def position(self, node: Label) -> int:
        """The position of a label in `nodes`.

        Parameters
        ----------
        node : label

        Returns
        -------
        int

        Raises
        ------
        InputError
            If there is no such node.
        """
        try:
            return self._topology.positions[node]
        except (KeyError, TypeError):
            alike = next((label for label in self._nodes if str(label) == str(node)), None)
            hint = "" if alike is None else f" Did you mean {alike!r}?"
            raise InputError(f"Unknown node: {shown(node)}.{hint}") from None

    def to_networkx(self) -> Any:
        """A new networkx graph with the same nodes, edges and attributes."""
        import networkx as nx

        graph = nx.DiGraph() if self._directed else nx.Graph()
        graph.add_nodes_from(self._nodes)
        for name, values in self._node_attributes.items():
            known = {node: value for node, value in zip(self._nodes, values.tolist(), strict=True) if value is not None}
            nx.set_node_attributes(graph, known, name)
        graph.add_edges_from(
            (*self._topology.ends(arc), {name: float(values[arc]) for name, values in self._attributes.items()})
            for arc in range(self.edge_count)
        )
        return graph

    def __repr__(self) -> str:
        kind = "directed" if self._directed else "undirected"
        return f"Network({len(self._nodes):,} nodes, {self.edge_count:,} {kind} edges)"


def topology_of(network: Network) -> Topology:
    return network._topology  # noqa: SLF001


def with_nodes_moved(network: Network, nodes: Sequence[Label], new_position: Ints) -> Network:
    """The same arcs in the same order, with each node moved to its new position among `nodes`."""
    sources, targets = (new_position[ends[: network.edge_count]] for ends in network.arcs)
    attributes = {name: values[: network.edge_count] for name, values in network.attributes.items()}
    by_label = {name: dict(zip(network.nodes, values, strict=True)) for name, values in network.node_attributes.items()}
    moved = Network(nodes, sources, targets, directed=network.directed, attributes=attributes, node_attributes=by_label)
    vars(moved).update({name: vars(network)[name] for name in ("_multiplicity", "_notes")})
    return moved


def described_group(network: Network, group: Ints) -> str:
    """The value of an attribute that just these nodes have; or else the first few of them."""
    for name, values in network.node_attributes.items() if len(group) else ():
        value = values[group[0]]
        if value is not None and (values[group] == value).all() and np.count_nonzero(values == value) == len(group):
            return value if isinstance(value, str) else f"{name} {value}"
    listed_nodes = [str(network.nodes[position]) for position in group[:_MEMBERS_NAMED]]
    more = f" and {len(group) - len(listed_nodes):,} more" if len(group) > len(listed_nodes) else ""
    return f"{{{', '.join(listed_nodes)}{more}}}"


def node_names(network: Network, nodes: Iterable[Label]) -> dict[Label, str]:
    """For those of these nodes whose `label` or `name` says more than their id."""
    attributes = network.node_attributes
    columns = [attributes[found] for wanted in ("label", "name") if (found := find_attribute(wanted, attributes))]
    names: dict[Label, str] = {}
    for node in nodes if columns else ():
        for column in columns:
            name = column[network.position(node)]
            if name is not None and str(name) not in ("", str(node)):
                names.setdefault(node, str(name))
    return names


def read_only(array: Any) -> Any:
    view = array.view()
    view.flags.writeable = False
    return view


def _positions(given: Any, node_count: int) -> Ints:
    array = np.asarray(given)
    if array.ndim != 1 or (
        array.size and (array.dtype.kind not in "iu" or array.min() < 0 or array.max() >= node_count)
    ):
        raise InputError(f"Edge ends must be flat arrays of positions from 0 to {node_count - 1}.")
    if len(array) >= 2**30:
        raise InputError(f"A network holds fewer than 2**30 edges, not {len(array):,}.")
    return array.astype(np.int32)


def _edge_attributes(given: Mapping[str, Any], sources: Ints, targets: Ints) -> dict[str, Floats]:
    if len(sources) != len(targets):
        raise InputError(f"There are {len(sources)} sources but {len(targets)} targets.")
    attributes = {}
    for name, values in given.items():
        try:
            attributes[name] = np.array(values, np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"Edge attribute {name!r} must be numeric: {error}.") from None
        if attributes[name].shape != sources.shape:
            raise InputError(f"Edge attribute {name!r} needs {len(sources)} values, one per edge.")
    return attributes


def number_integers(ends: list[Ints], high: int) -> tuple[Ints, list[Ints]]:
    """The sorted distinct ids, and each end as positions among them."""
    if high > 8 * len(ends[0]) + 1024:
        labels, codes = np.unique(np.concatenate([end.astype(np.int64) for end in ends]), return_inverse=True)
        return labels, np.split(codes, 2)
    present = np.zeros(high + 1, bool)
    for end in ends:
        present[end] = True
    if present.all():
        return np.arange(high + 1), ends
    position = np.cumsum(present, dtype=np.int32) - np.int32(1)
    return np.flatnonzero(present), [position[end] for end in ends]
