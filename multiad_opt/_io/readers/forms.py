"""The one place that tells what form a network file has, and names the forms that are not read."""

import re
from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path

import numpy as np

from multiad_opt._base.errors import InputError
from multiad_opt._base.types import Floats

from .cells import Cells
from .decimals import is_integer, looks_numeric
from .names import named_ends
from .sheet import SAMPLE_ROWS, Row, Sheet
from .text import Text

_COMMENTS = rb"(?:\s*[#%].*\n)*+\s*"
_SIGNATURES = {
    "mtx": rb"\s*%+\s*matrixmarket",
    "graphml": rb"\s*(?=<)(?s:.*?)<graphml\b",
    "gexf": rb"\s*(?=<)(?s:.*?)<gexf\b",
    "gml": _COMMENTS + rb"(?:(?:creator|version|comment)\s+(?:\"[^\"]*\"|\S+)\s+)*graph\s*\[",
    "pajek": _COMMENTS + rb"\*(?:vertices|network)\b",
    "adjlist": rb"#.*\n# gmt \w{3} .*\n#",  # networkx's header
    "json": rb'\s*(?:\{\s*"|\[\s*[\[{])',
}
_NOT_READ = {
    rb"#.*\n# gmt \w{3} .*\n#.*\n(?:.+ 0\n)*.+ \d+\n.+ \{": (
        "networkx's multiline adjacency list, which is not read. Use its write_graphml."
    ),
    rb"\s*<(?:\?xml|!doctype|html)": "HTML or another kind of XML, which is not read. Save it as CSV or GraphML.",
    rb"\s*(?:strict\s+)?(?:di)?graph\b[^\n{]*\s*\{": "DOT, which is not read. Save the network as CSV or GraphML.",
    _COMMENTS + rb"(?:c\b.*\n\s*)*+p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+": (
        "DIMACS, which is not read. Keep only the lines that start with 'e' or 'a', and pass columns=(2, 3)."
    ),
    rb"\s*dl[\s,]+(?:n[rcm]?\b\s*=?\s*\d|format\b)": (
        "UCINET's DL format, which is not read. Export it from UCINET as Pajek or as a matrix in Excel, or keep "
        "the rows of one matrix and pass format='matrix'."
    ),
}
_METIS = (
    "this looks like METIS, where line i lists the neighbours of node i. Put each line's node at its start, remove the "
    "first line, and pass format='adjlist'. If the file is an edge list, pass format='edgelist'."
)
_OR_EDGES = "If the file has one edge on each line, pass format='edgelist'."
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4}|\d\d?:\d\d")


def marked_format(text: Text, base_name: str) -> str | None:
    """The format that a file's first bytes or its name show. None for rows of cells."""
    start = text.data[: 2**16].lower()
    for signature, what in _NOT_READ.items():
        if re.match(signature, start) and not any(re.match(_SIGNATURES[xml], start) for xml in ("graphml", "gexf")):
            raise text.error(1, f"this is {what}")
    for format, signature in _SIGNATURES.items():
        if re.match(signature, start):
            return format
    # A damaged file of a known kind must not pass for an edge list.
    extension = Path(base_name).suffix[1:]
    return extension if extension in _SIGNATURES else None


def format_of_rows(sheet: Sheet) -> str:
    """ "edgelist", "matrix" or "adjlist". It raises where the rows may be two of these."""
    if len(sample := sheet.sample) < 2:
        return "edgelist"
    if _is_metis(sheet):
        raise sheet.text.error(sample[0].line, _METIS)
    widest = max(len(row.cells) for row in sample)
    rows = list(sheet.rows()) if widest >= len(sample) - 1 >= SAMPLE_ROWS - 1 else sample
    if labelled_matrix(rows) is not None:
        return "matrix"
    if _is_square_matrix(rows) or (len(rows[0].cells) > 2 and _is_square_matrix(rows[1:]) and not _names_ends(rows[0])):
        if not all(map(looks_numeric, rows[0].cells)) and named_ends(rows[0].cells) is None:
            return "matrix"
        raise sheet.text.error(rows[0].line, f"this looks like an adjacency matrix. Pass format='matrix'. {_OR_EDGES}")
    if _labels_come_again(rows) or (widest > 3 and named_ends(rows[0].cells) is None and _has_only_flags(rows[1:])):
        raise sheet.text.error(
            rows[0].line,
            "this looks like a matrix, but its rows and columns do not have the same labels, or a cell is not a "
            f"number. Correct that and remove any totals, or save one edge on each line. {_OR_EDGES}",
        )
    return "adjlist" if _is_adjacency_list(sheet) else "edgelist"


def refuse_edge_index(rows: list[list[str]], origin: str, way_out: str) -> None:
    """An edge_index has a row of sources and a row of targets, and perhaps one of weights."""
    rows = [cells for cells in rows if len(cells) > 1]
    for body in rows, _without_frame_labels(rows):
        if len(body) in (2, 3) and len(set(map(len, body))) == 1 and _are_rows_of_ends(body):
            raise InputError(
                f"{origin} looks like an edge_index, with an edge in each of its {len(body[0]):,} columns. "
                f"Transpose it, so that each row is an edge. If each row is one already, pass {way_out}."
            )


def _without_frame_labels(rows: list[list[str]]) -> list[list[str]]:
    """pandas and R number the columns that they write, and number or name the rows."""
    if len(rows) > 2:
        numbers = [cell.removeprefix("V") for cell in rows[0] if cell]
        if any(numbers == [str(first + at) for at in range(len(numbers))] for first in (0, 1)):
            rows = [cells[-len(numbers) :] for cells in rows[1:]]
    if len(rows) > 1 and named_ends([rows[0][0], rows[1][0]]):
        return [cells[1:] for cells in rows]
    return rows


def _are_rows_of_ends(rows: list[list[str]]) -> bool:
    """Two or three edges with a few attributes have this shape too. So the shorter the rows, the more it takes."""
    sources, targets, *weights = rows
    length = len(sources)
    if length < (6 if weights else 3):
        return False
    try:
        ids = {float(cell) for cell in {*sources, *targets}}
    except ValueError:
        return length > 4 and _are_names_of_ends(sources[2:], targets[2:])
    if not all(each.is_integer() and each >= 0 for each in ids):
        return False
    if length > 4:
        return True
    count_from_zero = ids == set(range(len(ids)))
    may_be_weights = length == 3 and float(sources[2]) > 0 and float(targets[2]) > 0
    return count_from_zero and not _agree_in_a_column(sources, targets) and not may_be_weights


def _are_names_of_ends(sources: list[str], targets: list[str]) -> bool:
    """A node comes again in another column. An attribute's value comes again in its own."""
    if any(map(looks_numeric, [*sources, *targets])):
        return False
    moved = {source for source, target in zip(sources, targets, strict=True) if source != target}
    return len(moved.intersection(targets)) > 1


def _agree_in_a_column(first: list[str], second: list[str]) -> bool:
    return any(above == below for above, below in zip(first, second, strict=True))


def labelled_matrix(rows: list[Row]) -> tuple[list[str], list[Row]] | None:
    """The labels and the rows, if the first cells of the last n rows are the n labels in the row above them."""
    for at, head in enumerate(rows[:3]):
        body = rows[at + 1 :]
        corner, labels = head.cells[: -len(body)], head.cells[-len(body) :]
        could_be_edges = looks_numeric(head.cells[0]) and (
            bool(corner) or len(body) < 3 or len(body[0].cells) <= len(body)
        )
        if (
            len(body) > 1
            and len(corner) <= 1
            and not could_be_edges
            and len(set(labels)) == len(body)
            and set(labels) == {row.cells[0] for row in body}
            and all(cell in ("", "NA", "-") or looks_numeric(cell) for row in body for cell in row.cells[1:])
            and all(len(row.cells) == 1 for row in rows[:at])
        ):
            return labels, body
    return None


def numbered_header(sheet: Sheet, notes: list[str]) -> int | None:
    """pandas writes the header 0,1,2 for columns without names. Returns the first of them, if that is the first row."""
    (top, *rows), width = sheet.sample, sheet.width
    start = int(top.cells[0] == "")
    if not rows or width < 2 + start or top.cells[start:] != [str(number) for number in range(width - start)]:
        return None
    ids, thirds = {cell for row in rows for cell in row.cells[:2]}, [cell for row in rows for cell in row.cells[2:3]]
    is_header = start or not any(map(looks_numeric, ids)) or (thirds and not any(map(is_integer, thirds)))
    if is_header and (start or sheet.delimiter != " "):
        notes.append(f"took line {top.line} as the numbers of the columns (pass header=False if it is an edge)")
        return start
    if sheet.delimiter != " " and width > 2 and "0" not in ids and len(rows) < SAMPLE_ROWS - 1:
        raise sheet.text.error(
            top.line, "this may be an edge, or pandas' numbers for the columns. Pass header=False or header=True."
        )
    if sheet.delimiter != " " and (width > 2 or ids.isdisjoint("01")):
        notes.append(
            f"took line {top.line} as an edge (pass header=True if pandas wrote it as the numbers of the columns)"
        )
    return None


def starts_with_times(first: Cells, second: Cells, third: Cells) -> bool:
    """Whether three columns are a contact list: times in order, then two columns that share their nodes."""
    import pandas as pd

    if first.dtype == object and not all(looks_numeric(cell) or _DATE.match(cell) for cell in first[:SAMPLE_ROWS]):
        return False
    are_dates = first.dtype == object and bool(_DATE.match(first[0]))
    if not are_dates:
        first = pd.to_numeric(first, errors="coerce")
        if third.dtype.kind == "f" or len(first) < 2 or (first[1:] >= first[:-1]).mean() < 0.95:
            return False
    most = min(len(first), 200_000)
    left, right = ([str(cell).strip() for cell in column[:most].tolist()] for column in (second, third))
    nodes, shared = {*left, *right}, set(left) & set(right)
    if len(nodes) < 3 or len(shared) < 0.25 * len(nodes) or np.mean(np.array(left) == np.array(right)) > 0.01:
        return False
    highest = max((int(node) for node in nodes if is_integer(node)), default=-np.inf)
    if are_dates:
        return True
    times = np.unique(first[:most])
    are_apart = len(times) > 2 and np.mean([str(time) in nodes for time in times.tolist()]) < 0.2
    return bool(are_apart or (len(times) > 1 and np.median(times) > highest))


def has_relation_in_the_middle(rows: Sequence[Row]) -> bool:
    """Whether the second column has a few words that are never nodes, while the third looks like the first."""
    triples = [row.cells[:3] for row in rows if len(row.cells) > 2]
    firsts, middles, thirds = ({cells[at] for cells in triples} for at in range(3))
    if not triples or any(map(looks_numeric, middles)) or not middles.isdisjoint(firsts | thirds):
        return False
    if not any(map(looks_numeric, firsts | thirds)):
        return not firsts.isdisjoint(thirds) or len(middles) < len(thirds)
    # Ratings and weights are numbers too, and may equal an id by chance.
    return all(map(is_integer, firsts | thirds)) and not firsts.isdisjoint(thirds) and len(middles) < len(thirds)


def _names_ends(row: Row) -> bool:
    """V1 and V2 are what R calls any columns."""
    return named_ends(row.cells) is not None and row.cells[0] != "V1"


def _labels_come_again(rows: Sequence[Row]) -> bool:
    """Whether most of a heading's cells come again down one column, and most other cells are numbers."""
    for at, head in enumerate(rows[:3]):
        body, labels = rows[at + 1 :], {cell.casefold() for cell in head.cells[1:]}
        cells = [cell for row in body[:20] for cell in row.cells]
        is_heading = not any(map(looks_numeric, head.cells[: 1 if len(labels) > 4 else None]))
        if (
            len(labels) > 2
            and is_heading
            and named_ends(head.cells) is None
            and 2 * sum(map(looks_numeric, cells)) > len(cells)
        ):
            columns = zip_longest(*(row.cells for row in body), fillvalue="")
            if any(2 * len(labels.intersection(map(str.casefold, column))) > len(labels) for column in columns):
                return len(body) < 2 * len(labels)
    return False


def _has_only_flags(rows: Sequence[Row]) -> bool:
    cells = {cell for row in rows for cell in row.cells[1:]}
    is_even = len({len(row.cells) for row in rows}) == 1
    return (
        len(rows) > 1
        and cells == {"0", "1"}
        and is_even
        and (len(rows[0].cells) > 5 or not is_integer(rows[0].cells[0]))
    )


def _is_square_matrix(rows: Sequence[Row]) -> bool:
    """Three edges with weights are square too, so there must be more to it."""
    size = len(rows)
    if size < 3 or any(len(row.cells) != size or not all(map(looks_numeric, row.cells)) for row in rows):
        return False
    cells = np.array([row.cells for row in rows])
    values = np.vectorize(lambda cell: float(re.sub(r"[,. '](?=.*[.,])|[ ']", "", cell).replace(",", ".")))(cells)
    return is_matrix_like(values)


def is_matrix_like(values: Floats) -> bool:
    """Whether square numbers have a mark of an adjacency matrix, which a few edges would hardly have."""
    size = len(values)
    is_symmetric = (values == values.T).all() and (size > 3 or len(set(values.diagonal())) == 1)
    return bool(not values.diagonal().any() or is_symmetric or size > 12 or (np.abs(values[:, :2]) <= 1).all())


def _is_metis(sheet: Sheet) -> bool:
    """The first line has n and m, and n lines follow, in which each edge comes twice."""
    top = sheet.sample[0]
    if sheet.delimiter != " " or not 2 <= len(top.cells) <= 4 or not all(map(str.isdecimal, top.cells)):
        return False
    node_count, edge_count = int(top.cells[0]), int(top.cells[1])
    if not node_count <= sheet.text.data.count(b"\n") + 1 - top.line <= node_count + 5:
        return False
    lines = [line.split() for line in sheet.text.data.decode().split("\n")[top.line :] if not line.startswith("%")]
    code = "".join(top.cells[2:3]).zfill(3)
    if not re.fullmatch("[01]{3}", code):
        return False
    skipped, step = int(code[0]) + int(code[1]) * int("".join(top.cells[3:]) or 1), 1 + int(code[2])
    arcs = {(str(node), other) for node, cells in enumerate(lines, 1) for other in cells[skipped::step]}
    return len(arcs) == 2 * edge_count > 0 and all((other, node) in arcs for node, other in arcs)


def _is_adjacency_list(sheet: Sheet) -> bool:
    """Each node starts one line, and the lines differ in length."""
    top, *others = sample = sheet.sample
    if all(row.cells[0].endswith(":") for row in sample):
        return True
    widths = {len(row.cells) for row in sample}
    if max(widths) < 3 or len({row.cells[0] for row in sample}) < len(sample):
        return False
    if len(widths) == 1 and not all(is_integer(cell) for cell in top.cells):
        return False
    rows = list(sheet.rows())
    starts_with_counts = (
        len(top.cells) == 2 and top.starts_with_integers and len({len(row.cells) for row in others}) == 1
    )
    if starts_with_counts and len(rows) - 1 in (int(top.cells[1]), 2 * int(top.cells[1])):
        return False
    arcs, heads = {(row.cells[0], cell) for row in rows for cell in row.cells[1:]}, {row.cells[0] for row in rows}
    if len(heads) < len(rows) or any(node == other or other not in heads for node, other in arcs):
        return False
    return len(widths) > 1 or (len(rows) > 3 and all((other, node) in arcs for node, other in arcs))
