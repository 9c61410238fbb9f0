"""Edge lists that are tables already: pandas frames and Parquet files."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from multiad_opt._base.errors import InputError, unknown

from .cells import Cells
from .edges import Edges, stated_two_way
from .files import File, check_size
from .forms import is_matrix_like, refuse_edge_index
from .labels import number_nodes
from .matrices import read_sparse
from .names import Column, choose_ends, normal, unnamed_columns


def read_frame(frame: Any, columns: Sequence[Column] | None, origin: str, *, typed: bool) -> Edges:
    if not len(frame):
        raise InputError(f"{origin} holds no edges.")

    def place(at: int) -> str:
        return f"{origin}, index {frame.index[at]}" if typed else f"{origin}, row {at + 1}"

    if columns is None and len(frame) <= 3 and all(re.fullmatch(r"V?\d+", str(name)) for name in frame.columns):
        way_out = f"columns={tuple(frame.columns[:2].tolist())}"
        refuse_edge_index(frame.to_numpy().astype(str).tolist(), origin, way_out)
    notes: list[str] = []
    width = frame.shape[1]
    names = None if _is_numbered(frame) else [normal(name) for name in frame.columns]
    ends = choose_ends(names, width, columns, origin, notes)
    names = names or unnamed_columns(width, ends)
    values = {at: _cells(frame.iloc[:, at]) for at in range(width)}
    try:
        nodes, sources, targets = number_nodes(values.pop(ends[0]), values.pop(ends[1]), place, notes, typed=typed)
    except TypeError as error:
        raise InputError(f"{origin}: ids must be integers or text ({error}). Convert the columns.") from None
    return Edges(
        origin, nodes, sources, targets, place, stated_two_way(names, values, place), names, values, ".", notes
    )


def is_adjacency_frame(frame: Any) -> bool:
    """As from networkx's to_pandas_adjacency: numbers, with the same labels on the rows and the columns."""
    if not _is_square(frame):
        return False
    return not _is_numbered(frame) or (len(frame) > 2 and is_matrix_like(frame.to_numpy(float)))


def read_adjacency_frame(frame: Any) -> Edges:
    if not _is_square(frame):
        raise InputError(
            "An adjacency matrix in a frame holds only numbers, with the same labels in its index and its columns."
        )
    nodes = frame.columns.tolist()
    with suppress(TypeError):
        nodes = sorted(nodes)
    values = frame.to_numpy(float)[np.ix_(frame.index.get_indexer(nodes), frame.columns.get_indexer(nodes))]
    edges = read_sparse(csr_array(np.where(np.isnan(values), 0, values)))
    return replace(edges, nodes=nodes, notes=["read the frame as an adjacency matrix, from row to column"])


def _is_square(frame: Any) -> bool:
    labels = set(frame.columns)
    is_numeric = all(dtype.kind in "iufb" for dtype in frame.dtypes)
    return bool(is_numeric and frame.shape == (len(labels),) * 2 and labels and labels == set(frame.index))


def frame_column(frame: Any, column: Column) -> Column:
    """Where a frame's own column labels are integers, an integer means that label, as in pandas."""
    if isinstance(column, str) or not _is_numbered(frame):
        return column
    if column not in frame.columns:
        raise unknown("column", column, map(str, frame.columns))
    return list(frame.columns).index(column) + 1


def read_parquet(file: File, columns: Sequence[Column] | None, max_bytes: int) -> Edges:
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError:
        raise InputError(f"{file.name} is Parquet, which needs: pip install pyarrow") from None
    try:
        parquet = pq.ParquetFile(pa.BufferReader(file.read()))
        about = parquet.metadata
        stored = sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups))
        check_size(max(stored, 8 * about.num_rows * about.num_columns), file.name, max_bytes)
        frame = parquet.read().to_pandas()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{file.name} cannot be read as Parquet ({error}). Export it again.") from None
    return read_frame(frame, columns, file.name, typed=False)


def _is_numbered(frame: Any) -> bool:
    return bool(frame.columns.dtype.kind in "iu")


def _cells(series: Any) -> Cells:
    cells: Cells = series.to_numpy()
    if cells.dtype.kind not in "iuf":
        cells = series.astype(object).where(series.notna(), None).to_numpy()
    return cells
