"""Adjacency matrices: Matrix Market files and SciPy's sparse arrays."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from multiad_opt._base.errors import InputError
from multiad_opt._base.types import Ints

from .cells import Body, Cells
from .decimals import is_integer
from .edges import Edges
from .files import check_node_count
from .names import unnamed_columns
from .sheet import SPACES, Sheet, excerpt
from .text import Text

_BANNER = re.compile(
    rb"\s*%+\s*MatrixMarket\s+matrix\s+coordinate\s+(pattern|integer|real|double)\s+(general|symmetric)\b",
    re.IGNORECASE,
)


def read_matrix_market(text: Text, max_bytes: int) -> Edges:
    banner = _BANNER.match(text.data)
    if not banner:
        raise text.error(
            1,
            "expected '%%MatrixMarket matrix coordinate', then pattern, integer or real, then general or "
            "symmetric. Save it as such a sparse matrix or, for an edge list, pass format='edgelist'.",
        )
    sheet = Sheet(text, SPACES)
    if not sheet.sample:
        raise InputError(f"{text.name} ends before the size of the matrix. Download it again.")
    size = sheet.sample[0]
    if len(size.cells) != 3 or not all(map(str.isdecimal, size.cells)) or size.cells[0] != size.cells[1]:
        raise text.error(
            size.line, f"expected the size of a square matrix as 'nodes nodes edges', found {excerpt(size)}."
        )
    node_count, _, edge_count = map(int, size.cells)
    check_node_count(node_count, text.place(size.line), max_bytes)
    body = Body(sheet, size.line + 1, 2 if banner[1].lower() == b"pattern" else 3)
    edges = numbered_edges(body, range(1, node_count + 1), edge_count, text.place(size.line))
    edges.two_way = banner[2].lower() == b"symmetric"
    return edges


def numbered_edges(body: Body, nodes: range, edge_count: int, declared_at: str) -> Edges:
    """Edges whose number and nodes were declared beforehand."""
    text = body.sheet.text
    sources, targets, *rest = body.columns((0, 1))
    if len(sources) != edge_count:
        raise InputError(
            f"{declared_at}: {edge_count:,} edges are declared, but {text.name} has {len(sources):,}. "
            "Correct the number, or download the file again."
        )
    return Edges(
        text.name,
        nodes,
        _positions(sources, nodes, body.place),
        _positions(targets, nodes, body.place),
        body.place,
        names=unnamed_columns(body.width, (0, 1)),
        values=dict(enumerate(rest, 2)),
        decimal=body.sheet.decimal,
        notes=[*text.notes, *body.notes],
    )


def _positions(ids: Cells, nodes: range, place: Callable[[int], str]) -> Ints:
    numbers = ids
    if ids.dtype == object:
        numbers = np.array([int(cell) if is_integer(cell) and int(cell) in nodes else -1 for cell in ids], int)
    outside = (numbers < nodes.start) | (numbers >= nodes.stop)
    if outside.any():
        at = int(np.argmax(outside))
        raise InputError(
            f"{place(at)}: {str(ids[at])!r} is not a node from {nodes.start} to {nodes.stop - 1}. "
            "Correct it, or the declared number of nodes."
        )
    return numbers - nodes.start


def read_sparse(matrix: Any) -> Edges:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind == "c":
        raise InputError(f"An adjacency matrix is square and real, not {matrix.dtype} of shape {matrix.shape}.")
    compressed = matrix.tocsr(copy=True)
    compressed.sum_duplicates()
    compressed.eliminate_zeros()
    entries = compressed.tocoo()
    return Edges(
        "The matrix",
        range(matrix.shape[0]),
        entries.row,
        entries.col,
        lambda at: f"The matrix, entry ({entries.row[at]}, {entries.col[at]})",
        names=unnamed_columns(3, (0, 1)),
        values={2: entries.data.astype(np.float64)},
    )
