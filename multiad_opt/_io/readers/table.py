"""Small tables that people keep in spreadsheets: advertisers, limits, costs and groups."""

import math
import os
import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from multiad_opt._base.errors import InputError, warn

from .decimals import decimal_mark, looks_numeric, parse_number
from .files import choose_file, open_files
from .names import normal
from .sheet import MAX_TITLE_ROWS, SPACES, Row, Sheet, excerpt, open_sheet
from .text import decode

_MAX_BYTES = 2**28
_TOTAL = re.compile(r"(grand |sub)?(totals?|sum)\b")


@dataclass(frozen=True)
class TextTable:
    """`rows` holds (line, cells), with one trimmed string for each name in `header`."""

    name: str
    header: list[str]
    rows: list[Row]
    decimal: str

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.name}, line {line}: {cause}")

    def number(self, cell: str, line: int, what: str = "the value") -> float:
        """A cell as a finite number, with this table's decimal mark."""
        try:
            return parse_number(cell, self.decimal)
        except ValueError as error:
            raise self.error(line, f"{what} {error}") from None


def read_table(path: str | os.PathLike[str], expected: Iterable[str] = ()) -> TextTable:
    """Read a table with a header. `expected` column names help to tell that header from titles."""
    path, known = Path(path).expanduser(), set(map(normal, expected))
    notes: list[str] = []
    text = decode(choose_file(open_files(path, _MAX_BYTES), path, notes), None)
    sheet = open_sheet(text, None, lambda cells: any(normal(cell) in known for cell in cells))
    if not sheet.sample:
        raise InputError(f"{text.name} holds no table. Export it again.")
    if sheet.delimiter == SPACES and len(sheet.sample[0].cells) == 1:
        sheet = replace(sheet, delimiter="\t")  # one column, whose values hold spaces
    head = _header(sheet, known)
    names = [column_key(cell) for cell in head.cells]
    for name, count in Counter(filter(None, names)).items():
        if count > 1:
            raise text.error(head.line, f"two columns are named {name!r}. Rename one.")
    rows = list(sheet.rows(head.line, strict=True))[1:]
    for row in rows:
        sheet.check_width(row, len(names))
        row.cells.extend([""] * (len(names) - len(row.cells)))
    _refuse_stray_lines(sheet, head, rows)
    _refuse_total(sheet, rows)
    if notes := [*notes, *text.notes, *sheet.title_notes(head.line)]:
        warn(f"{text.name}: {'; '.join(notes)}.")
    return TextTable(text.name, names, rows, decimal_mark((c for row in rows for c in row.cells), sheet.delimiter))


def column_key(heading: str) -> str:
    return "_".join(normal(heading).replace("-", " ").split())


def _refuse_stray_lines(sheet: Sheet, head: Row, rows: list[Row]) -> None:
    """A footer would pass for a row, and a name that begins with # or % for a comment."""
    if len(head.cells) == 1 or sheet.delimiter == SPACES:
        return
    row_lines, delimiter = {row.line for row in rows}, sheet.delimiter.encode()
    for number, line in enumerate(sheet.text.data.split(b"\n")[head.line :], head.line + 1):
        if number in row_lines and delimiter not in line and line.count(b'"') % 2 == 0:
            cause = f"this line has no {sheet.delimiter!r}, so it may not be a row. Remove it, or fill in its columns."
            raise sheet.text.error(number, cause)
        if sheet.comment.match(line) and line.count(delimiter) == len(head.cells) - 1:
            raise sheet.text.error(
                number, "this may be a comment or a row. Remove it, or put its first cell in quotes."
            )


def _refuse_total(sheet: Sheet, rows: list[Row]) -> None:
    """A last row of totals would pass for one more advertiser."""
    if len(rows) < 2 or not any(_TOTAL.match(normal(cell)) for cell in rows[-1].cells):
        return
    adds_up = len(rows[-1].cells) > 1 and sum(map(bool, rows[-1].cells)) == 1
    for column in zip(*(row.cells for row in rows), strict=True):
        with suppress(ValueError):
            *parts, total = (parse_number(cell or "0", sheet.decimal) for cell in column)
            adds_up |= bool(total) and math.isclose(sum(parts), total)
    if adds_up:
        raise sheet.text.error(rows[-1].line, "this row adds up the others. Remove it.")


def _header(sheet: Sheet, known: set[str]) -> Row:
    """The row of words with the most known names; failing those, the first as wide as the table."""
    top = sheet.sample[:MAX_TITLE_ROWS]
    words = [row for row in top if not any(map(looks_numeric, row.cells))]
    named = [row for row in words if known & set(map(normal, row.cells))]
    if named:
        return max(named, key=lambda row: len(known & set(map(normal, row.cells))))
    first = next((row for row in top if len(row.cells) >= sheet.width), top[0])
    if first not in words:
        if above := [row for row in words if row.line < first.line]:
            sheet.check_width(first, len(above[-1].cells))
        raise sheet.text.error(first.line, f"expected the names of the columns, found {excerpt(first)}. Add a header.")
    return first
