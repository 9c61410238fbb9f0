"""Nodes as files name them, and the table of per-node limits, costs, values and groups."""

import unicodedata
from collections import defaultdict
from functools import cached_property
from pathlib import Path

from multiad_opt._base.errors import InputError, unknown
from multiad_opt._base.types import Label
from multiad_opt._graph.network import Network
from multiad_opt._io.readers.table import column_key, read_table

from .section import report_unused

_ID_COLUMNS = ("node", "id", "node_id")
_USUAL_COLUMNS = ("exposure_limit", "cost", "group")


class Nodes:
    def __init__(self, network: Network, path: Path | None) -> None:
        self.network = network
        self._table = None if path is None else read_table(path, (*_ID_COLUMNS, *_USUAL_COLUMNS))
        self._columns = [] if self._table is None else self._table.header
        self._used: set[str] = set()
        self._labels: dict[Label, int] = {}
        if self._table is None:
            return
        id_column = next((column for column in _ID_COLUMNS if column in self._columns), None)
        if id_column is None:
            raise InputError(f"{self._table.name} needs a column named 'node'; it has {self._table.header}.")
        for line, cell in self._cells(id_column):
            try:
                label = self.label(cell)
            except InputError as error:
                raise self._table.error(line, str(error)) from None
            if self._labels.setdefault(label, line) != line:
                raise self._table.error(line, f"node {cell!r} is already on line {self._labels[label]}.")

    def label(self, text: object) -> Label:
        """The node that is written like this."""
        if str(text) not in self._by_text:
            raise InputError(f"Node {text!r} is not in the network.")
        return self._by_text[str(text)]

    def has(self, column: str) -> bool:
        return column in self._columns

    def numbers(self, column: str) -> dict[Label, float]:
        """Nodes with an empty cell are left out."""
        cells = zip(self._labels, self._cells(column), strict=True)
        assert self._table is not None
        return {node: self._table.number(cell, line, column) for node, (line, cell) in cells if cell}

    def groups(self, column: str) -> dict[str, list[Label]]:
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
            report_unused(self._table.name, unused, self._columns, _USUAL_COLUMNS)

    def _cells(self, column: str) -> list[tuple[int, str]]:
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
