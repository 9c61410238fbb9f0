"""The body of a sheet as one array per column. pandas' C parser reads all but the plainest text."""

import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from multiad_opt._base.errors import InputError
from multiad_opt._base.parallel import thread_map

from .decimals import is_integer
from .integers import has_padded_integer, plain_rows
from .sheet import SPACES, Sheet

Cells = NDArray[Any]
"""A column: numbers where pandas could tell, else objects."""

_PIECE_BYTES = 2**22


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
        row = next(islice(self.sheet.rows(self.first_line), index, None), None)
        return self.sheet.text.place(row.line) if row else self.sheet.text.name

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
        try:
            return list(thread_map(self._integer_piece, ((span, ids) for span in self._spans())))
        except InputError:
            raise
        except ValueError:
            return None

    def _integer_piece(self, span: slice, ids: Sequence[int]) -> list[Cells]:
        codes, delimiter = np.frombuffer(self._data, np.uint8)[span], ord(self.sheet.delimiter)
        if len(cells := plain_rows(codes, delimiter, self.width)):
            return list(cells.reshape(-1, self.width).T)
        piece = self._piece(span)
        if ids and has_padded_integer(np.frombuffer(piece, np.uint8), delimiter):
            raise ValueError("These ids may be text.")
        columns = self._parse(piece, ())
        for at in ids:
            if columns[at].dtype != np.int64:
                raise ValueError("These ids are text.")
            if columns[at].view(np.uint64).max(initial=0) < 2**31:
                columns[at] = columns[at].astype(np.int32)
        return columns

    def _text_pieces(self, ids: Sequence[int]) -> list[list[Cells]]:
        mark = re.escape(self.sheet.delimiter.encode())
        empty_row = re.compile(rb'^(?:[ \t%b]|"")+$' % mark, re.MULTILINE)
        empty_end = re.compile(rb'%b(?:[ \t%b]|"")*$' % (mark, mark), re.MULTILINE)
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
        # Older versions round the last digit unless asked not to; newer ones deprecate the option.
        older = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
        exact = {"float_precision": "round_trip"} if older else {}
        frame = pd.read_csv(
            io.BytesIO(piece),
            sep=r"\s+" if delimiter == SPACES else delimiter,
            header=None,
            dtype=dict.fromkeys(text_columns, object) if decimal not in ("", delimiter) else object,
            decimal=decimal if decimal not in ("", delimiter) else ".",
            skipinitialspace=b" " in piece,
            na_filter=False,
            low_memory=False,
            **exact,
        )
        return [frame[at].to_numpy()[1:] for at in range(self.width)]
