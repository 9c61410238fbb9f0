"""A table with a row for each node, as node attributes."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from multiad_opt._base.errors import InputError, warn
from multiad_opt._base.types import FilePath, Label
from multiad_opt._graph.network import Network, with_nodes_moved
from multiad_opt._graph.topology import index_of_labels

from .decimals import is_integer
from .table import TextTable, read_table

ID_COLUMNS = ("node", "id", "node_id", "index", "vertex", "name")
USUAL_COLUMNS = ("exposure_limit", "cost", "group")
_EXPORTED_IDS = ("id", "index", "vertex")  # as Gephi, Netzschleuder and NodeXL list a network's nodes


def read_node_table(path: FilePath) -> TextTable:
    table = read_table(path, (*ID_COLUMNS, *USUAL_COLUMNS), "node|vertices|vertex|people|user")
    id_column(table)
    return table


def id_column(table: TextTable) -> str:
    for column in ID_COLUMNS:
        if column in table.header:
            return column
    raise InputError(f"{table.name} needs a column named 'node'; it has {table.header}.")


def row_labels(table: TextTable, nodes: Sequence[Label]) -> list[Label]:
    """Each row's node. An export may list nodes without edges; in a table that was typed, a new one is a slip."""
    by_text, place = {str(node): node for node in nodes}, table.header.index(id_column(table))
    lines: dict[Label, int] = {}
    integers = all(type(node) is int for node in nodes)
    known = sum(cells[place] in by_text for _, cells in table.rows)
    may_add = id_column(table) in _EXPORTED_IDS and known == len(nodes)
    for line, cells in table.rows:
        cell = cells[place]
        if cell not in by_text and not (may_add and cell and (is_integer(cell) or not integers)):
            raise table.error(
                line,
                f"Node {cell!r} is not in the network. To add nodes without edges, list every node, in a column 'id'.",
            )
        label = by_text[cell] if cell in by_text else int(cell) if integers else cell
        if lines.setdefault(label, line) != line:
            raise table.error(line, f"node {cell!r} is already on line {lines[label]}.")
    return list(lines)


def with_node_table(network: Network, table: TextTable) -> Network:
    labels = row_labels(table, network.nodes)
    if added := set(labels).difference(network.nodes):
        warn(f"{table.name}: added {len(added):,} node{'s' * (len(added) > 1)} without edges.")
        nodes: list[Any] = sorted([*network.nodes, *added])
        position = index_of_labels(nodes)
        network = with_nodes_moved(network, nodes, np.array([position[node] for node in network.nodes]))
    columns = {name: at for at, name in enumerate(table.header) if name and name != id_column(table)}
    return network.with_node_attributes(
        {name: dict(zip(labels, _values(table, at), strict=True)) for name, at in columns.items()}
    )


def _values(table: TextTable, place: int) -> list[Any]:
    """Numbers if every cell that is filled holds one. Codes such as 007 stay text."""
    cells = [(line, row[place]) for line, row in table.rows]
    with suppress(InputError):
        if not any(re.match(r"0\d", cell) for _, cell in cells):
            return [
                None if not cell else int(cell) if is_integer(cell) else table.number(cell, line, table.header[place])
                for line, cell in cells
            ]
    return [cell or None for _, cell in cells]
