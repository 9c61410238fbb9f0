"""Where the edges of an edge list begin, and which row names their columns."""

from collections.abc import Callable
from dataclasses import replace
from itertools import dropwhile
from typing import NamedTuple

from .decimals import looks_numeric
from .names import named_ends
from .sheet import MAX_TITLE_ROWS, Row, Sheet


class Layout(NamedTuple):
    header: Row | None
    rows: list[Row]
    """The sampled rows below the titles and the header."""


def find_layout(sheet: Sheet, header: bool | None, is_known: Callable[[list[str]], bool]) -> Layout:
    """`is_known` tells a row that names the source and the target."""
    rows = sheet.sample
    untitled = list(dropwhile(lambda row: len(row.cells) == 1 and not _starts_with_number(row), rows)) or rows
    if header is False:
        return Layout(None, untitled)
    for by_name in (True, False):
        for at, row in enumerate(rows[:MAX_TITLE_ROWS]):
            below = rows[at + 1 :]
            found = is_known(row.cells) if by_name else _heads_numbers(row, below, sheet.width)
            if found and _are_titles(rows[:at], row, by_name and _heads_numbers(row, below, sheet.width)):
                return Layout(row, below)
    if commented := _commented_header(sheet):
        return Layout(commented, rows)
    start = next(at for at, row in enumerate(rows) if len(row.cells) == sheet.width or _starts_with_number(row))
    if header:
        return Layout(rows[start], rows[start + 1 :])
    # Only above integers is a row of several cells surely a title, and not a broken edge.
    return Layout(None, rows[start:] if all(row.starts_with_integers for row in rows[start:]) else untitled)


def _starts_with_number(row: Row) -> bool:
    return looks_numeric(row.cells[0])


def _heads_numbers(row: Row, below: list[Row], width: int) -> bool:
    """Whether the row is all words, and some column below it is all numbers."""
    if len(row.cells) < max(width, 2) or any(map(looks_numeric, row.cells)):
        return False
    if len(row.cells) > width and not any(len(each.cells) == len(row.cells) for each in below):
        return False
    columns = ([each.cells[at] for each in below if any(each.cells[at : at + 1])] for at in range(len(row.cells)))
    return any(
        cells and all(map(looks_numeric, cells)) and name.lower() not in ("na", "n/a", "nan", "null")
        for name, cells in zip(row.cells, columns, strict=True)
    )


def _are_titles(above: list[Row], header: Row, surely_header: bool) -> bool:
    """Whether the rows above a header cannot be edges."""
    if any(row.starts_with_integers for row in above):
        return False
    set_apart = bool(above) and above[-1].line < header.line - 1
    return set_apart or all(
        sum(map(bool, row.cells)) != sum(map(bool, header.cells))
        or (surely_header and not any(map(looks_numeric, row.cells)))
        for row in above
    )


def _commented_header(sheet: Sheet) -> Row | None:
    """SNAP and NumPy write the names of the columns in the last comment."""
    for line, (comment,) in sheet.preamble[-1:]:
        for row in replace(sheet, text=replace(sheet.text, data=comment.encode()), first_line=1).rows():
            if len(row.cells) == sheet.width and named_ends(row.cells):
                return Row(line, row.cells)
    return None
