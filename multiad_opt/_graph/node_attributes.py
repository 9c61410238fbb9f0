"""A value for each node, and the groups that such values make."""

import re
import unicodedata
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from multiad_models.arguments import Groups as Groups
from multiad_models.reading import each_value, plain
from multiad_opt._base.checks import is_number, reading, unwrapped
from multiad_opt._base.errors import InputError, unknown, warn
from multiad_opt._base.types import Ints, Label

from .topology import index_of_labels

NodeValues = Mapping[str, Mapping[Any, Any] | Iterable[Any]]
"""By name: a dict by node, or a value for each node in order."""

_NO_GROUP = {None, "", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan"}


def checked_attributes(given: NodeValues, nodes: tuple[Label, ...]) -> dict[str, Ints]:
    """An array for each: of numbers if every node has one, and otherwise of objects, with None where one is missing."""
    if not hasattr(given, "items"):
        raise InputError(f"Give node attributes as {{name: values}}, not {given!r:.60}. read_network reads a file.")
    order = index_of_labels(nodes) if len(given) else {}
    attributes = {}
    for name, given_values in given.items():
        with reading(f"the node attribute {name!r}"):
            collection = list(given_values) if isinstance(given_values, str) else given_values  # a letter for each node
            values = list(map(plain, each_value(collection, order)))
        for value in values:
            if value is not None and not is_attribute_value(value):
                raise InputError(f"The node attribute {name!r} must be text or numbers, not {value!r:.60}.")
        one_type = {type(value) for value in values} in ({int}, {float}, {int, float})
        attributes[name] = np.array(values, None if one_type else object)
    return attributes


def is_attribute_value(value: object) -> bool:
    return isinstance(unwrapped(value), str | bool) or is_number(value)


def attributes_of_graph(graph: Any) -> dict[str, list[Any]]:
    """From networkx, in its order of nodes. Values such as lists and dicts are left out."""
    data, defaults = [each for _, each in graph.nodes(data=True)], graph.graph.get("node_default")
    data = [defaults | each for each in data] if isinstance(defaults, dict) else data
    names = dict.fromkeys(name for each in data for name, value in each.items() if is_attribute_value(value))
    return {str(name): [each[name] if is_attribute_value(each.get(name)) else None for each in data] for name in names}


def find_attribute(name: object, attributes: Iterable[str]) -> str | None:
    """As for the names of columns, letter case and spaces do not count, and a number stands for `column2`."""
    names = list(attributes)
    if name in names:
        return str(name)
    alike = [each for each in names if _key(each) in (_key(name), f"column{name}")]
    return alike[0] if len(alike) == 1 else None


def attribute_named(name: object, attributes: Mapping[str, Any]) -> Any:
    found = find_attribute(name, attributes)
    if found is None:
        raise unknown("node attribute", name, attributes)
    return attributes[found]


def groups_by_value(
    nodes: Sequence[Label], values: Sequence[Any], name: object, wanted: Container[Any] = ()
) -> dict[Any, list[Label]]:
    """A node whose value is missing is in no group, unless that very value is `wanted`."""
    groups: dict[Any, list[Label]] = {}
    left_out = []
    for node, value in zip(nodes, values, strict=True):
        if value in _NO_GROUP and value not in wanted:
            left_out.append(value)
        else:
            groups.setdefault(value, []).append(node)
    if left_out and not groups:
        raise InputError(f"No node has a value for {name!r}, so there are no groups.")
    if left_out:
        count = "1 node is" if len(left_out) == 1 else f"{len(left_out):,} nodes are"
        gaps = " or ".join(sorted({repr(value) if value else "empty" for value in left_out}))
        warn(f"{count} in no group, because {name!r} is {gaps} there.")
    spellings: dict[str, str] = {}
    for value in groups:
        if isinstance(value, str) and (first := spellings.setdefault(folded(value), value)) != value:
            warn(f"Kept the groups {first!r} and {value!r} of {name!r} apart. If they are one, spell them alike.")
    return {value: groups[value] for value in sorted(groups, key=_numbers_first)}


def _numbers_first(value: Any) -> tuple[int, Any]:
    return (0, value) if is_number(value) or isinstance(value, bool) else (1, str(value))


def folded(group: str) -> str:
    """Equal for names that may well be meant as one."""
    return unicodedata.normalize("NFKC", group).casefold().strip(" .")


def _key(name: object) -> str:
    return re.sub(r"[\s_-]+", "_", str(name).strip().lower())
