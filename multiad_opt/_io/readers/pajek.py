"""Pajek's .net files. networkx misreads those with several sections or without vertex lines."""

from collections.abc import Iterator

import numpy as np

from multiad_opt._base.errors import InputError

from .decimals import looks_numeric
from .edges import Edges
from .files import check_node_count
from .graphs import labels_or_ids
from .labels import sort_labels
from .names import unnamed_columns
from .sheet import SPACES, Row, Sheet, excerpt
from .text import Text

_EDGE_SECTIONS = ("*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix")


def read_pajek(text: Text, max_bytes: int) -> Edges:
    sheet = Sheet(text, SPACES)
    labels: list[str | None] = []
    found: list[tuple[int, int, str, bool, int]] = []
    section, rows_in_section = "", 0
    for row in sheet.rows(strict=True):
        word = row.cells[0].lower()
        if word == "*vertices" and not labels and "".join(row.cells[1:2]).isdecimal():
            check_node_count(int(row.cells[1]), text.place(row.line), max_bytes)
            section, labels = word, [None] * int(row.cells[1])
        elif word in _EDGE_SECTIONS and labels:
            section, rows_in_section = word, 0
        elif word == "*network" and not labels:
            continue
        elif word.startswith("*") or not section:
            raise text.error(
                row.line,
                f"unexpected {excerpt(row)}. A Pajek network has '*Vertices n' once, then *Arcs, *Edges, "
                "*Arcslist, *Edgeslist or *Matrix. Remove anything else.",
            )
        elif section == "*vertices":
            labels[_vertex(word, len(labels), text, row)] = "".join(row.cells[1:2])
        else:
            rows_in_section += 1
            for source, target, weight in _links(section, row, rows_in_section):
                tail, head = (_vertex(end, len(labels), text, row) for end in (source, target))
                found.append((tail, head, weight, section.startswith("*edges"), row.line))
    if not labels:
        raise InputError(f"{text.name} declares no vertices. Start it with '*Vertices n'.")
    notes = list(text.notes)
    nodes, position = sort_labels(labels_or_ids(labels, [str(at + 1) for at in range(len(labels))], notes))
    sources, targets, weights, two_way, lines = np.array(found, object).reshape(-1, 5).T
    if any(weights):
        weights[weights == ""] = "1"  # Pajek's default
    return Edges(
        text.name,
        nodes,
        position[sources.astype(int)],
        position[targets.astype(int)],
        lambda at: text.place(lines[at]),
        two_way.astype(bool),
        unnamed_columns(3, (0, 1)),
        {2: weights},
        sheet.decimal,
        notes,
    )


def _links(section: str, row: Row, number: int) -> Iterator[tuple[str, str, str]]:
    """(source, target, weight) for the `number`th row of a section."""
    if section == "*matrix":
        for column, cell in enumerate(row.cells, 1):
            if not looks_numeric(cell) or cell.strip("0.,"):
                yield str(number), str(column), cell
    elif section.endswith("list"):
        yield from ((row.cells[0], target, "") for target in row.cells[1:])
    else:
        source, target, third, *_ = *row.cells, "", ""
        is_drawing_option = third.isalpha() and len(row.cells) > 3
        yield source, target, "" if is_drawing_option else third


def _vertex(cell: str, count: int, text: Text, row: Row) -> int:
    if not cell.isdecimal() or not 1 <= int(cell) <= count:
        raise text.error(row.line, f"{cell!r} is not a vertex from 1 to {count}. Correct it, or *Vertices.")
    return int(cell) - 1
