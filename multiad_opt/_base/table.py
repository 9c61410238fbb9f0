"""A small table that prints, renders in a notebook and converts to pandas."""

import csv
import html
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from .atomic import replacing
from .checks import unwrapped
from .text import display_width, for_console, number_text, printable, spreadsheet_text
from .types import FilePath

_NUMBER = re.compile(r"-?\d[\d,.e+%-]*( ± .*| in the mean)?")
_LATEX = str.maketrans(
    {sign: "\\" + sign for sign in "&%$#_{}"}
    | {sign: f"{{{sign}}}" for sign in "[]*"}  # after a line break they would be its arguments
    | {sign: f"${sign}$" for sign in "<>|"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "±": r"$\pm$"}
)

Row = dict[str, Any]
Format = Callable[[Row], str]


class Table:
    """Rows of plain values. It prints itself, and renders in a notebook.

    Parameters
    ----------
    rows : iterable of dict
        They are kept as `rows`. None stands for a value that is not known.
    shown : dict, optional
        For each heading to print, a function from a row to its text. By default every key is shown.
    title : str

    Examples
    --------
    >>> mo.Table([{"seeds": 2}]).to_frame()["seeds"].tolist()
    [2]
    """

    def __init__(self, rows: Iterable[Row], shown: Mapping[str, Format] | None = None, title: str = "") -> None:
        """`shown` gives the headings for people, each with its cell's text. By default every key is shown."""
        self.rows = [{key: unwrapped(value) for key, value in row.items()} for row in rows]
        self._title = title
        keys = dict.fromkeys(key for row in self.rows for key in row)
        formats = shown or {key.replace("_", " "): cell(key) for key in keys}
        self._cells = {head: [printable(text(row)) for row in self.rows] for head, text in formats.items()}

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def to_frame(self) -> Any:
        """A pandas DataFrame."""
        import pandas as pd

        return pd.DataFrame(self.rows)

    def to_csv(self, path: FilePath) -> None:
        """Write every column. Text that a spreadsheet would take for a formula or a number gets a leading apostrophe.

        Parameters
        ----------
        path : str or Path

        Raises
        ------
        InputError
            If the path cannot be written.
        """
        keys = list(dict.fromkeys(key for row in self.rows for key in row))
        with replacing(path) as temporary, temporary.open("w", newline="", encoding="utf-8-sig") as file:
            writer = csv.writer(file)
            writer.writerow(map(spreadsheet_text, keys))
            writer.writerows([_csv_cell(row.get(key)) for key in keys] for row in self.rows)

    def to_latex(self) -> str:
        """The table as it prints, as a LaTeX tabular. It needs the package booktabs."""
        columns = list(self._columns())
        lines = [
            " & ".join(text.translate(_LATEX) for text in line) + r" \\"
            for line in zip(*(texts for texts, _ in columns), strict=True)
        ]
        alignment = "".join("r" if is_number else "l" for _, is_number in columns)
        rules = [r"\toprule", *lines[:1], r"\midrule", *lines[1:], r"\bottomrule"]
        return "\n".join([rf"\begin{{tabular}}{{{alignment}}}", *rules, r"\end{tabular}", ""])

    def __repr__(self) -> str:
        columns = []
        for texts, is_number in self._columns():
            texts = list(map(for_console, texts))
            width = max(map(display_width, texts))
            gaps = [" " * (width - display_width(text)) for text in texts]
            columns.append([gap + text if is_number else text + gap for text, gap in zip(texts, gaps, strict=True)])
        lines = ["  ".join(line).rstrip() for line in zip(*columns, strict=True)]
        return "\n".join([*(for_console(printable(line)) for line in self._title.splitlines()), *lines])

    def _repr_html_(self) -> str:
        columns = [
            [
                f'<{tag} style="text-align:{"right" if is_number else "left"}">{html.escape(text)}</{tag}>'
                for tag, text in zip(["th"] + ["td"] * len(self), texts, strict=True)
            ]
            for texts, is_number in self._columns()
        ]
        lines = [f"<tr>{''.join(line)}</tr>" for line in zip(*columns, strict=True)]
        title = "".join(f"<p>{html.escape(printable(line))}</p>" for line in self._title.splitlines())
        table = f"<table><thead>{''.join(lines[:1])}</thead><tbody>{''.join(lines[1:])}</tbody></table>"
        return f'<div class="tex2jax_ignore mathjax_ignore">{title}{table}</div>'

    def _columns(self) -> Iterator[tuple[list[str], bool]]:
        """The columns that are not empty, heading first, and whether they hold numbers."""
        for head, texts in self._cells.items():
            if any(texts):
                is_number = all(_NUMBER.fullmatch(text) for text in texts if text)
                yield [printable(head), *texts], is_number


def cell(key: str, spec: str = "") -> Format:
    def text(row: Row) -> str:
        value = row.get(key)
        if value is None:
            return ""
        return (
            number_text(value) if isinstance(value, float) and not spec else format(value, spec) if spec else str(value)
        )

    return text


def interval_cell(key: str) -> Format:
    """`key` with half the width of `key`_low to `key`_high."""

    def text(row: Row) -> str:
        if row.get(key) is None:
            return ""
        margin = max(row[f"{key}_high"] - row[key], row[key] - row[f"{key}_low"])
        return number_text(row[key]) + (f" ± {_margin_text(margin)}" if margin else "")

    return text


def _margin_text(margin: float) -> str:
    return f"{margin:.2g}" if margin < 10 or margin >= 1e9 else f"{margin:,.0f}"


def _csv_cell(value: object) -> object:
    return value if value is None or isinstance(value, int | float) else spreadsheet_text(str(value))
