"""`read_network`: tell the format, check the options against it, and call its reader."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from multiad_opt._base.checks import one_of, whole_number
from multiad_opt._base.errors import InputError
from multiad_opt._graph.merging import REPEAT_RULES
from multiad_opt._graph.network import Network

from .adjacency import read_adjacency_list, read_dense_matrix
from .binary import PARQUET
from .edge_list import open_edge_sheet, read_edge_list
from .edges import Edges
from .files import MAX_BYTES, choose_file, open_files
from .forms import format_of_rows, marked_format, refuse_edge_index
from .frames import frame_column, is_adjacency_frame, read_adjacency_frame, read_frame, read_parquet
from .graphs import read_gexf, read_gml, read_graphml, read_node_link
from .imm import is_imm, open_source, read_imm
from .matrices import read_matrix_market, read_sparse
from .names import Column
from .node_table import read_node_table
from .pajek import read_pajek
from .sheet import split_anyhow
from .text import Text, decode

_FORMATS = ("edgelist", "adjlist", "matrix", "mtx", "graphml", "gexf", "gml", "json", "pajek", "parquet", "imm")


def read_network(
    source: Any,
    *,
    directed: bool | None = None,
    format: str | None = None,
    columns: Sequence[Column] | None = None,
    probability: Column | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    max_bytes: int = MAX_BYTES,
    node_table: Any = None,
    node_column: Column | None = None,
    repeats: str = "largest",
) -> Network:
    """Read a network from a file, a workbook, a folder or an archive, a pandas frame or a SciPy sparse matrix.

    Labels are integers if every id is one, and otherwise strings. Nodes are sorted. Numeric columns become edge
    attributes. One warning tells what was assumed, dropped or merged.

    Parameters
    ----------
    source : str, Path, DataFrame or sparse matrix
        To name a sheet of a workbook, or a file in an archive, write "book.xlsx/Sheet".
    directed : bool, optional
        By default, what the file says, and otherwise directed.
    format : str, optional
        "edgelist", "adjlist", "matrix", "mtx", "graphml", "gexf", "gml", "json", "pajek", "parquet" or "imm". By
        default it is detected.
    columns : pair, optional
        The source and the target column, each by name or by number from 1.
    probability : str or int, optional
        The column that becomes the attribute "probability". By default this goes by the header.
    header : bool, optional
        Whether the first row of an edge list is something other than an edge.
    delimiter : str, optional
        The character between cells; " " means any run of spaces and tabs.
    encoding : str, optional
        By default what the file marks, or else UTF-8, or else cp1252.
    max_bytes : int
        The most that a file may hold when it is unpacked.
    node_table : str, Path or DataFrame, optional
        A table with a row for each node, or a workbook with such a sheet. Its columns become node attributes.
    node_column : str or int, optional
        The column of that table that holds the nodes, by name or by number from 1. By default it is the one that
        matches the network's nodes. In a frame, that may be the index.
    repeats : {"largest", "sum", "independent"}
        How repeated edges merge their attributes: the largest value stays, the values add up, or each is a chance of
        its own, which gives 1 - Π(1 - p). `Network.multiplicity` has how often each arc was listed.

    Returns
    -------
    Network

    Raises
    ------
    InputError
        If the source is broken or ambiguous, or an option does not apply to it. The message gives the line and what
        helps.

    Examples
    --------
    >>> from pathlib import Path
    >>> size = Path("friends.csv").write_text("from,to\\nann,bo\\nbo,cy")
    >>> mo.read_network("friends.csv", directed=False).nodes
    ('ann', 'bo', 'cy')
    """
    _check_flag(directed, "directed")
    one_of(repeats, "rule for repeats", REPEAT_RULES)
    if repeats != "largest" and hasattr(source, "tocsr"):
        raise InputError("repeats= does not apply to a sparse matrix, whose repeated entries add up. Leave it out.")
    if node_table is None and node_column is not None:
        raise InputError("node_column= names a column of node_table=. Give that too, or leave it out.")
    edges = read_edges(
        source,
        format=format,
        columns=columns,
        probability=probability,
        header=header,
        delimiter=delimiter,
        encoding=encoding,
        max_bytes=max_bytes,
    )
    if name := edges.possible_probability:
        edges.notes.append(
            f"{name!r} lies in [0, 1], and keeps that name (pass probability=3 if it is the probability)"
        )
    network = edges.to_network(directed, repeats)
    return network if node_table is None else read_node_table(node_table, network.nodes, node_column).added_to(network)


def read_edges(
    source: Any,
    *,
    format: str | None = None,
    columns: Sequence[Column] | None = None,
    probability: Column | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    max_bytes: int = MAX_BYTES,
) -> Edges:
    """The edges as the source lists them. The options are those of `read_network`."""
    _check_flag(header, "header")
    if columns is not None and (not isinstance(columns, list | tuple) or len(columns) != 2):
        raise InputError(f"columns must be the source and the target, as in ('from', 'to'), not {columns!r}.")
    if format is not None:
        one_of(format, "format", _FORMATS)
    max_bytes = whole_number(max_bytes, "max_bytes", 1)
    header = None if header is None else bool(header)
    options: dict[str, Any] = {"columns": columns, "header": header, "delimiter": delimiter, "encoding": encoding}
    return _read(source, format, options, max_bytes, probability)


def _check_flag(flag: object, name: str) -> None:
    if flag is not None and not isinstance(flag, bool | np.bool_):
        raise InputError(f"{name} must be True, False or None, not {flag!r}.")


def _read(
    source: Any, format: str | None, options: dict[str, Any], max_bytes: int, probability: Column | None
) -> Edges:
    if isinstance(source, str | os.PathLike):
        return replace(_read_path(Path(source).expanduser(), format, options, max_bytes), probability=probability)
    options |= {"format": format, "max_bytes": None if max_bytes == MAX_BYTES else max_bytes}
    if hasattr(source, "tocsr"):
        _allow_only(options, "a sparse matrix")
        return replace(read_sparse(source), probability=probability)
    if hasattr(source, "iloc") and hasattr(source, "columns"):
        if format == "matrix" or (format is None and options["columns"] is None and is_adjacency_frame(source)):
            _allow_only(options, "an adjacency matrix", "format")
            return replace(read_adjacency_frame(source), probability=probability)
        _allow_only(options, "a frame", "columns")
        columns = options["columns"] and [frame_column(source, column) for column in options["columns"]]
        probability = None if probability is None else frame_column(source, probability)
        return replace(read_frame(source, columns, "The frame", typed=True), probability=probability)
    raise InputError(
        f"Expected a path, a pandas DataFrame or a SciPy sparse matrix, not {type(source).__name__}. "
        "For a graph or for pairs, use Network.from_networkx or Network.from_edges."
    )


def _read_path(path: Path, format: str | None, options: dict[str, Any], max_bytes: int) -> Edges:
    files = open_source(path, max_bytes) if format in (None, "imm") else open_files(path, max_bytes)
    if format == "imm" or (format is None and is_imm(files)):
        _allow_only(options, f"{path}, an IMM folder", "encoding")
        return read_imm(files, path, options["encoding"], max_bytes)
    notes: list[str] = []
    chosen = choose_file(files, path, notes)
    data = chosen.read()
    file = chosen._replace(read=lambda: data)
    if format == "parquet" or (format is None and re.match(PARQUET, data)):
        _allow_only(options, f"{file.name}, a Parquet file", "columns")
        edges = read_parquet(file, options["columns"], max_bytes)
    else:
        if file.is_sheet:
            _allow_only(options, f"{file.name}, a sheet of a workbook", "columns", "header")
        text = decode(file, options["encoding"])
        edges = _read_text(text, format or marked_format(text, file.base_name), options, max_bytes)
    edges.notes[:0] = notes
    return edges


def _read_text(text: Text, format: str | None, options: dict[str, Any], max_bytes: int) -> Edges:
    if format in (None, "edgelist", "adjlist", "matrix"):
        sheet = open_edge_sheet(text, options["columns"], options["delimiter"])
        is_stated = format is not None or options["columns"] is not None
        knows_delimiter = bool(options["delimiter"] or sheet.text.delimiter)
        ragged = sheet if knows_delimiter else split_anyhow(sheet)
        if not is_stated:
            refuse_edge_index([row.cells for row in sheet.sample], text.name, "columns=(1, 2)")
        if not is_stated and options["header"] is None:
            format = format_of_rows(ragged)
        if format in (None, "edgelist"):
            return read_edge_list(
                sheet, options["columns"], options["header"], is_stated, options["delimiter"] is None, max_bytes
            )
        _allow_only(options, f"{text.name}, whose format is {format}", "encoding", "delimiter")
        return read_adjacency_list(ragged, knows_delimiter) if format == "adjlist" else read_dense_matrix(ragged)
    _allow_only(options, f"{text.name}, whose format is {format}", "encoding")
    if format == "mtx":
        return read_matrix_market(text, max_bytes)
    if format == "pajek":
        return read_pajek(text, max_bytes)
    return {"graphml": read_graphml, "gexf": read_gexf, "gml": read_gml, "json": read_node_link}[str(format)](text)


def _allow_only(options: dict[str, Any], source: str, *allowed: str) -> None:
    for name, value in options.items():
        if value is not None and name not in allowed:
            raise InputError(f"{name}= does not apply to {source}. Leave it out.")
