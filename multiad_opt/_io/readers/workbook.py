"""An Excel workbook as one CSV text for each sheet, so that the readers of text serve it too."""

import csv
import io
import re
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from multiad_opt._base.errors import InputError


def sheets_of(data: bytes, name: str) -> Iterator[tuple[str, Callable[[], bytes]]]:
    """The name and the text of each sheet that is visible and not empty."""
    for sheet in _open(data, name, with_formulas=False).worksheets:
        sheet.reset_dimensions()  # some programs state a wrong size
        if sheet.sheet_state == "visible" and any(any(row) for row in sheet.values):
            yield sheet.title, partial(_as_csv, sheet, data, name)


def _open(data: bytes, name: str, with_formulas: bool) -> Any:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):
            return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=not with_formulas)
    except Exception as error:  # a broken workbook gives errors of many types
        raise InputError(f"{name} cannot be read as a workbook ({error}). Save it again, or save it as CSV.") from None


def _as_csv(sheet: Any, data: bytes, name: str) -> bytes:
    """A row of the sheet is a line of the text."""
    formulas = _open(data, name, with_formulas=True)[sheet.title]
    formulas.reset_dimensions()
    rows = []
    for cells, written in zip(sheet.iter_rows(), formulas.iter_rows(), strict=True):
        for cell, formula in zip(cells, written, strict=True):
            if formula.data_type == "f" and cell.value is None and cell.data_type != "str":
                raise InputError(
                    f"{name}/{sheet.title}, cell {formula.coordinate}: the formula has no stored result. "
                    "Open the workbook in a spreadsheet program and save it."
                )
        rows.append([_cell_text(cell) for cell in cells])
    text, width = io.StringIO(), max(map(len, rows))
    writer = csv.writer(text, lineterminator="\n")
    for above, row in zip([[""], *rows], rows, strict=False):
        is_footer = not any(above) and any(row[:1]) and not any(row[1:])  # left short, so that it cannot pass for a row
        writer.writerow(row[:1] if is_footer else row + [""] * (width - len(row)) if any(row) else [])
    return text.getvalue().encode()


def _cell_text(cell: Any) -> str:
    """A number keeps the percent or currency sign that it is shown with."""
    value = cell.value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else " ".join(str(value).splitlines())
    shown = re.sub(r"\[\$([^-\]]*)[^\]]*\]", r"\1", cell.number_format or "")
    if "%" in re.sub(r'"[^"]*"|\\.', "", shown):
        return f"{100 * value:.15g}%"
    digits = str(int(value)) if value == int(value) else repr(value)
    digits += "0" * bool(re.search(r"\.\d{3}$", digits))  # or the point could be taken to group thousands
    return digits + "".join(re.findall("[$€£¥₹]", shown)[:1])
