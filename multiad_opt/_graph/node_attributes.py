"""A value for each node, and the groups that such values make."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from multiad_opt._base.checks import is_number, shown, unwrapped
from multiad_opt._base.errors import InputError
from multiad_opt._base.types import Ints, Label

NodeValues = Mapping[str, Mapping[Any, Any] | Iterable[Any]]
"""By name: a dict by node, or a value for each node in order."""
Groups = str | Mapping[Any, Iterable[Any]]
"""The name of a node attribute, or {group: nodes}."""


def checked_attributes(given: NodeValues, nodes: tuple[Label, ...]) -> dict[str, Ints]:
    """An array for each: of numbers if every node has one, and otherwise of objects, with None where one is missing."""
    attributes = {}
    for name, values in given.items():
        if hasattr(values, "items"):
            by_node = dict(values.items())
            for node in by_node.keys() - set(nodes):
                raise InputError(f"The node attribute {name!r} has a value for {shown(node)}, which is not a node.")
            values = map(by_node.get, nodes)
        plain = [None if value != value else value for value in map(unwrapped, values)]
        if len(plain) != len(nodes):
            raise InputError(f"The node attribute {name!r} needs {len(nodes)} values, one per node, not {len(plain)}.")
        for value in plain:
            if value is not None and not is_attribute_value(value):
                raise InputError(f"The node attribute {name!r} must be text or numbers, not {value!r:.60}.")
        one_type = {type(value) for value in plain} in ({int}, {float}, {int, float})
        attributes[name] = np.array(plain, None if one_type else object)
    return attributes


def is_attribute_value(value: object) -> bool:
    return isinstance(unwrapped(value), str | bool) or is_number(value)


def attributes_of_graph(graph: Any) -> dict[str, list[Any]]:
    """From networkx, in its order of nodes. Values such as lists and dicts are left out."""
    data, defaults = [each for _, each in graph.nodes(data=True)], graph.graph.get("node_default")
    data = [defaults | each for each in data] if isinstance(defaults, dict) else data
    names = dict.fromkeys(name for each in data for name, value in each.items() if is_attribute_value(value))
    return {str(name): [each[name] if is_attribute_value(each.get(name)) else None for each in data] for name in names}
