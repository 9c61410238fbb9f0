"""Nodes as files name them, and the table of per-node limits, costs, values and groups."""

import unicodedata
from collections import defaultdict
from functools import cached_property
from pathlib import Path

from multiad_opt._base.errors import InputError, unknown
from multiad_opt._base.types import Label
from multiad_opt._graph.network import Network
from multiad_opt._io.readers.node_table import USUAL_COLUMNS, id_column, read_node_table, row_labels, with_node_table
from multiad_opt._io.readers.table import column_key

from .section import report_unused


class Nodes:
    """A column is one of the node table or else a node attribute of the network's own file."""

    def __init__(self, network: Network, path: Path | None) -> None:
        self._table = table = None if path is None else read_node_table(path)
        self.network = network if table is None else with_node_table(network, table)
        self._columns = [] if table is None else table.header
        self._used = set() if table is None else {id_column(table)}
        self._labels = [] if table is None else row_labels(table, self.network.nodes)

    def label(self, text: object) -> Label:
        """The node that is written like this."""
        if str(text) not in self._by_text:
            raise InputError(f"Node {text!r} is not in the network.")
        return self._by_text[str(text)]

    def has(self, column: str) -> bool:
        return column in self._columns or self._is_in_the_network(column)

    def numbers(self, column: str, are_shares: bool = False) -> dict[Label, float]:
        """Nodes with an empty cell are left out."""
        if self._is_in_the_network(column):
            values = zip(self.network.nodes, self.network.node_attributes[column].tolist(), strict=True)
            return {node: value for node, value in values if value is not None}
        cells = zip(self._labels, self._cells(column), strict=True)
        assert self._table is not None
        return {
            node: self._table.number(cell, line, column_key(column), are_shares) for node, (line, cell) in cells if cell
        }

    def groups(self, column: str) -> dict[str, list[Label]]:
        if self._is_in_the_network(column):
            return {str(value): nodes for value, nodes in self.network.groups(column).items()}
        groups, cells = defaultdict(list), self._cells(column)
        spellings: dict[str, str] = {}
        assert self._table is not None
        for node, (line, cell) in zip(self._labels, cells, strict=True):
            first = spellings.setdefault(unicodedata.normalize("NFKC", cell).casefold().strip(" ."), cell)
            if first != cell:
                raise self._table.error(line, f"the groups {first!r} and {cell!r} look like one. Spell them alike.")
            if cell:
                groups[cell].append(node)
        return dict(groups)

    def report_unused_columns(self) -> None:
        if self._table is not None:
            unused = (name for name in self._columns if name not in self._used)
            report_unused(self._table.name, unused, self._columns, USUAL_COLUMNS)

    def _is_in_the_network(self, column: str) -> bool:
        return column_key(column) not in self._columns and column in self.network.node_attributes

    def _cells(self, column: str) -> list[tuple[int, str]]:
        if self._table is None and self.network.node_attributes:
            raise unknown("node attribute", column, self.network.node_attributes)
        if self._table is None:
            raise InputError(f'The column {column!r} needs a node table: add nodes = "nodes.csv".')
        if column_key(column) not in self._columns:
            raise unknown(f"column of {self._table.name}", column, self._columns)
        self._used.add(column_key(column))
        place = self._columns.index(column_key(column))
        return [(line, cells[place]) for line, cells in self._table.rows]

    @cached_property
    def _by_text(self) -> dict[str, Label]:
        return {str(node): node for node in self.network.nodes}
