"""An Excel workbook as one CSV text for each sheet, so that the readers of text serve it too."""

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from typing import Any, NamedTuple

from multiad_opt._base.errors import InputError

_DIGITS_KEPT = 15
"""A spreadsheet rounds a longer number."""
_MERGED_RANGE = re.compile(rb"""<(?:\w+:)?mergeCell\b[^>]*?ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_NEVER_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](1|true)|calcOnSave=["'](0|false)""")
_MAIN_PART = re.compile(rb"<(?:\w+:)?Override\b[^>]*(?:spreadsheetml|ms-excel)\.[\w.]+\.main\+xml[^>]*>")
_PART_NAME = re.compile(rb"""PartName\s*=\s*["']/?([^"']+)""")

Grid = dict[int, dict[int, str]]
"""The cells that hold something, by row and column. Both count from 1."""


class MergedCell(NamedTuple):
    """It holds a value, which stands in the first of its columns on each of its lines."""

    name: str
    lines: list[int]
    columns: range
    """From 0."""


class Worksheet(NamedTuple):
    """A row of the sheet is a line of the text."""

    text: bytes
    merged_cells: list[MergedCell]
    notes: list[str]


def main_part(archive: zipfile.ZipFile) -> str | None:
    """The member that lists the sheets, under whatever name. None if the archive is no workbook."""
    members = archive.namelist()
    content_types = archive.read("[Content_Types].xml") if "[Content_Types].xml" in members else b""
    declared = _PART_NAME.findall(b"".join(_MAIN_PART.findall(content_types)))
    candidates = [*(name.decode(errors="replace") for name in declared), "xl/workbook.xml"]
    return next((name for name in candidates if name in members), None)


def sheets_of(data: bytes, name: str) -> Iterator[tuple[str, Callable[[], Worksheet]]]:
    """Each sheet that is visible and not empty, with its name. Damage to one counts only if that one is read."""
    for sheet in _open(data, name, with_formulas=False).worksheets:
        sheet.reset_dimensions()  # some programs state a wrong size
        is_empty = False
        with suppress(InputError), _reading(name):
            is_empty = not any(any(row) for row in sheet.values)
        if sheet.sheet_state == "visible" and not is_empty:
            yield sheet.title, cache(partial(_worksheet, sheet, data, name))


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a broken workbook gives errors of many types
        raise InputError(f"{name} cannot be read as a workbook ({error}). Save it again, or save it as CSV.") from None


def _open(data: bytes, name: str, with_formulas: bool) -> Any:
    import openpyxl

    with _reading(name):
        return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=not with_formulas)


def _worksheet(sheet: Any, data: bytes, name: str) -> Worksheet:
    formulas = _open(data, name, with_formulas=True)[sheet.title]
    formulas.reset_dimensions()
    name = f"{name}/{sheet.title}"
    with _reading(name), zipfile.ZipFile(io.BytesIO(data)) as archive:
        was_calculated = not _NEVER_CALCULATED.search(archive.read(str(main_part(archive))))
        grid = _grid(sheet, formulas, was_calculated, name)
        ranges = _MERGED_RANGE.findall(archive.read(sheet._worksheet_path))  # noqa: SLF001, read-only sheets hide them
    notes = _drop_stray_cells(grid)
    merged_cells = _fill_merged_cells(grid, [each.decode() for each in ranges])
    return Worksheet(_as_csv(grid), merged_cells, notes)


def _grid(sheet: Any, formulas: Any, was_calculated: bool, name: str) -> Grid:
    grid: Grid = {}
    for line, (cells, written) in enumerate(zip(sheet.iter_rows(), formulas.iter_rows(), strict=True), 1):
        for column, (cell, formula) in enumerate(zip(cells, written, strict=True), 1):
            if formula.data_type == "f" and _lacks_result(cell, was_calculated):
                raise InputError(
                    f"{name}, cell {formula.coordinate}: the formula has no stored result. "
                    "Open the workbook in a spreadsheet program, recalculate it and save it."
                )
            if text := _cell_text(cell):
                grid.setdefault(line, {})[column] = text
    return grid


def _lacks_result(cell: Any, was_calculated: bool) -> bool:
    """XlsxWriter, which pandas uses, stores 0 for every formula, and asks that the workbook be calculated."""
    if cell.value is None:
        return bool(cell.data_type != "str")
    return not was_calculated and cell.value == 0


def _drop_stray_cells(grid: Grid) -> list[str]:
    """A cell is stray if it is alone in its column, and an empty column parts it from the table. Returns a note."""
    from openpyxl.utils import get_column_letter

    counts = Counter(column for row in grid.values() for column in row)
    width = max((column for column, count in counts.items() if count > 1), default=max(counts, default=0))
    while width + 1 in counts:
        width += 1
    strays = [(line, column) for line, row in grid.items() for column in row if column > width]
    for line, column in strays:
        del grid[line][column]
    names = [f"{get_column_letter(column)}{line}" for line, column in strays]
    return [f"left out what stands apart from the table, in {', '.join(names[:5])}"] if names else []


def _fill_merged_cells(grid: Grid, ranges: list[str]) -> list[MergedCell]:
    """A merged cell's value goes to each of its rows that has anything else in it."""
    from openpyxl.utils import range_boundaries

    merged_cells, last_line = [], max(grid, default=0)
    for name in ranges:
        left, top, right, bottom = range_boundaries(name)
        if text := grid.get(top, {}).get(left):
            lines = [line for line in range(top, min(bottom, last_line) + 1) if grid.get(line)]
            for line in lines:
                grid[line][left] = text
            merged_cells.append(MergedCell(name, lines, range(left - 1, right)))
    return merged_cells


def _as_csv(grid: Grid) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    width = max((column for row in grid.values() for column in row), default=0)
    for line in range(1, max(grid, default=0) + 1):
        row = grid.get(line, {})
        is_footer = row.keys() == {1} and not grid.get(line - 1)
        length = (
            len(row) if is_footer or not row else width
        )  # a footer is left short, so that it is not taken for a row
        writer.writerow([row.get(column, "") for column in range(1, length + 1)])
    return text.getvalue().encode()


def _cell_text(cell: Any) -> str:
    """A number keeps the percent or currency sign that it is shown with."""
    value = cell.value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else " ".join(str(value).splitlines())
    if abs(value) >= 10**_DIGITS_KEPT and (
        isinstance(value, float) or len(str(abs(value)).rstrip("0")) <= _DIGITS_KEPT
    ):
        return f"{value:.{_DIGITS_KEPT}E}"  # still a number, but no longer an id
    shown = re.sub(r"\[\$([^-\]]*)[^\]]*\]", r"\1", cell.number_format or "")
    shown = re.sub(r"[_*].", "", shown)  # padding
    if "%" in re.sub(r'"[^"]*"|\\.', "", shown):
        return f"{100 * value:.15g}%"
    digits = str(int(value)) if value == int(value) else repr(value)
    digits += "0" * bool(re.search(r"\.\d{3}$", digits))  # or the point could be taken to group thousands
    return digits + "".join(re.findall("[%$€£¥₹]", shown)[:1])
