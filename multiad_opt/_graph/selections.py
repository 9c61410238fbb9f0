"""The nodes and groups that a caller names, as positions in a network."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from multiad_models.reading import Order, by_label, each_value, is_among, is_collection, is_labelled, members, plain
from multiad_opt._base.checks import reading
from multiad_opt._base.errors import InputError
from multiad_opt._base.types import Ints, Label

from .network import Network, topology_of
from .node_attributes import Groups, groups_by_value


def node_positions(network: Network, nodes: Any, what: str) -> list[int]:
    """Of one node, a collection or a mask. Repeats stay."""
    with reading(what):
        labels = members(nodes, topology_of(network).positions)
    return [network.position(label) for label in labels]


def group_positions(network: Network, groups: Groups, may_be_empty: bool = False) -> dict[Any, Ints]:
    """The one reading of every `groups=`."""
    with reading("groups"):
        by_name = network.groups(groups) if isinstance(groups, str) else _by_name(groups, network)
    found = {}
    for name, nodes in by_name.items():
        found[name] = np.unique(np.array(node_positions(network, nodes, f"the group {name!r}"), np.int64))
        if not len(found[name]) and not may_be_empty:
            raise InputError(f"The group {name!r} is empty.")
    return found


def _by_name(groups: Any, network: Network) -> Mapping[Any, Any]:
    order = topology_of(network).positions
    if not is_collection(groups) or isinstance(groups, set | frozenset):
        raise ValueError(f"give a node attribute's name, {{group: nodes}} or {{node: group}}, not {groups!r:.80}")
    if is_labelled(groups):
        given = by_label(groups, "the node or group")
        return _from_group_of_each(groups, network) if _is_by_node(given, order) else given
    listed = groups if hasattr(groups, "dtype") else list(groups)
    if getattr(listed, "ndim", 1) > 1 or not all(map(is_collection, listed)):
        return _from_group_of_each(listed, network)
    if len(listed) and all(isinstance(item, tuple) and len(item) == 2 for item in listed):
        raise ValueError("pairs could be (node, group) or groups of two; give {node: group} or {group: [nodes]}")
    return dict(enumerate(listed))


def _is_by_node(given: Mapping[Any, Any], order: Order) -> bool:
    """Whether it is {node: group}. The other reading is {group: nodes}, where one node may stand alone."""
    if any(map(is_collection, given.values())):
        return False
    values = list(map(plain, given.values()))
    if len(set(values)) < len(values):  # nobody means two groups of the same one node
        return True
    keys_are_nodes = [is_among(key, order) for key in given]
    if not all(is_among(value, order) for value in values):
        return any(keys_are_nodes)
    if all(keys_are_nodes) and list(given) != values:
        raise ValueError("this could be {node: group} or {group: node}; give {group: [nodes]}")
    return False


def _from_group_of_each(given: Any, network: Network) -> dict[Any, list[Label]]:
    order = topology_of(network).positions
    names = each_value(given, order)
    named = by_label(given, "node") if is_labelled(given) else order
    nodes = [node for node in order if node in named]  # to leave a node out of a dict needs no warning
    return groups_by_value(nodes, [plain(names[order[node]]) for node in nodes], "groups")
