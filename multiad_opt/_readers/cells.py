"""The body of a sheet as one array per column, through pandas' C parser."""

import io
import os
import re
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from .decimals import is_integer
from .sheet import SPACES, Sheet

Cells = NDArray[Any]
"""A column: numbers where pandas could tell, else objects."""

_PIECE_BYTES = 2**21
_MAX_THREADS = 8


class Body:
    """The rows of a sheet from `first_line` on, `width` cells each."""

    def __init__(self, sheet: Sheet, first_line: int, width: int) -> None:
        self.sheet, self.first_line, self.width = sheet, first_line, width
        self.notes: list[str] = []
        self._sample = [row for row in sheet.sample if row.line >= first_line]
        for row in self._sample:
            sheet.check_width(row, width)
        data = sheet.text.data
        self._start = sum(map(len, islice(io.BytesIO(data), first_line - 1)))
        if data.find(b"#", self._start) >= 0 or data.find(b"%", self._start) >= 0:
            data, count = sheet.comment.subn(b"", data[self._start :])
            self._start = 0
            self.notes += [f"skipped {count:,} comment line{'s' * (count > 1)} among the edges"] * (count > 0)
        self._data = data
        self._quoted = data.find(b'"', self._start) >= 0

    def place(self, index: int) -> str:
        """The file and line of a row. It reads the text again, so it is for errors only."""
        return self.sheet.text.place(next(islice(self.sheet.rows(self.first_line), index, None)).line)

    def columns(self, ids: Sequence[int] = ()) -> list[Cells]:
        """Columns `ids` are integers only where that loses nothing of their spelling."""
        pieces = None
        if all(at < len(row.cells) and is_integer(row.cells[at]) for row in self._sample for at in ids):
            pieces = self._integer_pieces(ids)
        if pieces is None:
            pieces = self._text_pieces(ids)
        columns = [np.concatenate([piece[at] for piece in pieces]) for at in range(self.width)]
        last = columns[-1]
        short = self.sheet.delimiter == SPACES and last.dtype == object and (last == "").any()
        # A stray quote makes one cell of many lines, and their edges would vanish.
        if short or (self._quoted and len(last) <= self._data.count(b"\n", self._start, -1)):
            self._check_rows()
        return columns

    def _integer_pieces(self, ids: Sequence[int]) -> list[list[Cells]] | None:
        def parse(span: slice) -> list[Cells]:
            piece = self._piece(span)
            columns = self._parse(piece, ())
            if any(columns[at].dtype != np.int64 for at in ids) or (
                ids and _has_padded_integer(piece, self.sheet.delimiter)
            ):
                raise ValueError("These ids are text.")
            return columns

        with ThreadPoolExecutor(min(os.cpu_count() or 1, _MAX_THREADS)) as pool:
            try:
                return list(pool.map(parse, self._spans()))
            except ValueError:
                return None

    def _text_pieces(self, ids: Sequence[int]) -> list[list[Cells]]:
        mark = re.escape(self.sheet.delimiter.encode())
        empty_row = re.compile(rb'^(?:[ \t%b]|"")+$' % mark, re.MULTILINE)
        empty_end = re.compile(rb'%b(?:[ %b]|"")*$' % (mark, mark), re.MULTILINE)
        pieces = []
        for span in self._spans():
            piece = empty_row.sub(b"", self._piece(span))
            try:
                pieces.append(self._parse(piece, ids))
            except ValueError:
                # Empty cells past the last column do no harm.
                pieces.append(self._parse_or_explain(empty_end.sub(b"", piece), ids))
        return pieces

    def _parse_or_explain(self, piece: bytes, ids: Sequence[int]) -> list[Cells]:
        try:
            return self._parse(piece, ids)
        except ValueError as error:
            self._check_rows()
            raise InputError(f"{self.sheet.text.name} cannot be read as a table: {error}") from None

    def _check_rows(self) -> None:
        for row in self.sheet.rows(self.first_line, strict=True):
            self.sheet.check_width(row, self.width)

    def _spans(self) -> Iterator[slice]:
        """Runs of whole lines that fit the cache. A quoted cell may span lines, so quotes are kept paired."""
        start, size = self._start, len(self._data)
        while True:
            end = self._data.find(b"\n", start + _PIECE_BYTES) + 1 or size
            if self._quoted and self._data.count(b'"', start, end) % 2:
                end = size
            yield slice(start, end)
            if end == size:
                return
            start = end

    def _piece(self, span: slice) -> bytes:
        """A row of zeros comes first: pandas takes the width from it and refuses any longer row."""
        zeros = self.sheet.delimiter.join("0" * self.width) + "\n"
        return b"".join([zeros.encode(), memoryview(self._data)[span]])

    def _parse(self, piece: bytes, text_columns: Sequence[int]) -> list[Cells]:
        import pandas as pd

        delimiter, decimal = self.sheet.delimiter, self.sheet.decimal
        frame = pd.read_csv(
            io.BytesIO(piece),
            sep=r"\s+" if delimiter == SPACES else delimiter,
            header=None,
            dtype=dict.fromkeys(text_columns, object) if decimal not in ("", delimiter) else object,
            decimal=decimal if decimal not in ("", delimiter) else ".",
            skipinitialspace=True,
            na_filter=False,
            low_memory=False,
            float_precision="round_trip",
        )
        return [frame[at].to_numpy()[1:] for at in range(self.width)]


def _has_padded_integer(piece: bytes, delimiter: str) -> bool:
    """Whether a cell may be spelt like 007, +7 or -0, which pandas would turn into a plain integer."""
    codes = np.frombuffer(piece, np.uint8)
    starts_cell = (codes[:-1] <= ord('"')) | (codes[:-1] == ord(delimiter))  # also white space or a quote
    first, second = codes[1:], codes[2:]
    padded = (first[:-1] == ord("0")) & (second - np.uint8(ord("0")) < 10)
    if b"+" in piece or b"-" in piece:
        minus_zero = (first[:-1] == ord("-")) & (second == ord("0"))
        minus_zero[:-1] &= codes[3:] != ord(".")
        padded |= minus_zero | (first[:-1] == ord("+"))
    return bool((padded & starts_cell[:-1]).any())
