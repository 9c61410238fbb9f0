"""Adjacency lists and dense adjacency matrices."""

import numpy as np

from multiad_opt._base.errors import InputError

from .decimals import looks_numeric, parse_number
from .edges import Edges
from .forms import labelled_matrix
from .labels import sort_labels
from .names import unnamed_columns
from .sheet import Row, Sheet, excerpt


def read_adjacency_list(sheet: Sheet) -> Edges:
    """Each line is a node, and then the nodes that it points to."""
    rows = list(sheet.rows(strict=True))
    lists = [[row.cells[0].removesuffix(":"), *(cell.rstrip(",") for cell in row.cells[1:] if cell)] for row in rows]
    for row, cells in zip(rows, lists, strict=True):
        if not cells[0]:
            raise sheet.text.error(row.line, f"{excerpt(row)} does not start with a node. Complete or remove the line.")
    if not rows:
        raise InputError(f"{sheet.text.name} holds no nodes. Export it again.")
    nodes, positions = sort_labels([cell for cells in lists for cell in cells])
    lengths = np.array(list(map(len, lists)))
    firsts = np.cumsum(lengths) - lengths
    lines = np.repeat([row.line for row in rows], lengths - 1)
    sources, targets = np.repeat(positions[firsts], lengths - 1), np.delete(positions, firsts)
    notes = [*sheet.text.notes, "read each line as a node and its neighbours"]
    return Edges(sheet.text.name, nodes, sources, targets, lambda at: sheet.text.place(lines[at]), notes=notes)


def read_dense_matrix(sheet: Sheet) -> Edges:
    """From row to column. A zero or an empty cell is no edge. Without labels the nodes are 0 to n - 1."""
    text, rows = sheet.text, list(sheet.rows(strict=True))
    if not rows:
        raise InputError(f"{text.name} holds no matrix. Export it again.")
    if (labelled := labelled_matrix(rows)) is not None:
        labels, row_labels = labelled[0], [row.cells[0] for row in labelled[1]]
        rows = [Row(row.line, row.cells[1:]) for row in labelled[1]]
    else:
        has_header = len(rows) == len(rows[0].cells) + 1 or not all(map(looks_numeric, rows[0].cells))
        row_labels = labels = rows.pop(0).cells if has_header else [str(number) for number in range(len(rows))]
        for row in rows:
            if len(row.cells) != len(rows) or len(set(labels)) != len(rows):
                raise text.error(
                    row.line, f"expected a square matrix, with the same labels on its {len(rows)} rows and its columns."
                )
    nodes, positions = sort_labels(labels)
    position, entries = dict(zip(labels, positions.tolist(), strict=True)), []
    for label, row in zip(row_labels, rows, strict=True):
        if len(row.cells) > len(labels) or sheet.delimiter == " ":
            sheet.check_width(row, len(labels))
        for target, cell in zip(positions.tolist(), row.cells, strict=False):
            try:
                if cell not in ("", "0", "NA", "-") and (weight := parse_number(cell, sheet.decimal)):
                    entries.append((position[label], target, weight, row.line))
            except ValueError as error:
                raise text.error(row.line, f"the entry {error}") from None
    sources, targets, weights, lines = np.reshape(entries, (-1, 4)).T
    return Edges(
        text.name,
        nodes,
        sources.astype(np.int32),
        targets.astype(np.int32),
        lambda at: text.place(int(lines[at])),
        names=unnamed_columns(3, (0, 1)),
        values={2: weights},
        notes=[*text.notes, "read an adjacency matrix, from row to column"],
    )
