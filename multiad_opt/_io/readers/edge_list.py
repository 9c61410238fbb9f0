"""Edge lists: CSV, TSV, SNAP, KONECT and Gephi's edge tables."""

import io
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from multiad_opt._base.errors import InputError

from .cells import Body, Cells
from .decimals import is_integer, looks_numeric
from .edges import Edges, stated_two_way
from .files import check_node_count
from .forms import has_relation_in_the_middle, numbered_header, starts_with_times
from .header import find_layout
from .labels import number_nodes
from .names import Column, choose_ends, named_ends, normal, unnamed_columns
from .sheet import SPACES, Row, Sheet, excerpt, open_sheet
from .text import Text

_SAY_WHICH = "Pass header=False if it is an edge, or header=True if it is not."
_END_COMMENT = re.compile(rb"(?m)^([-+\d.,;|: \t]*\d)[ \t]+#+(?: [^\t\n]*)?$")
_TUPLE = rb'\([^()"\n]*,[^()"\n]*\)'


def open_edge_sheet(text: Text, columns: Sequence[Column] | None, delimiter: str | None) -> Sheet:
    """Mends what programs write that would otherwise be split wrongly."""
    if re.match(rb"#\S.*\n# GMT ", text.data):  # networkx's first comment has no space, as an id such as #tag has none
        text = replace(text, data=b"# " + text.data[1:])
    row_names = re.match(
        rb'("[^"\n]+"(?:([ \t,;])"[^"\n]+")+)\n("1"\2.*)\n', text.data
    )  # R gives their column no heading
    if row_names and len(re.findall(rb'"[^"]*"|[^ \t,;]+', row_names[3])) == row_names[1].count(b'"') // 2 + 1:
        text = replace(text, data=b'"row"' + row_names[2] + text.data)
    # networkx writes the nodes of a grid as (0, 1), without quotes.
    if between := re.search(rb"(?m)^%b *([\t,;| ]) *%b" % (_TUPLE, _TUPLE), text.data[:4096]):
        text = replace(text, data=re.sub(_TUPLE, rb'"\g<0>"', text.data), delimiter=between[1].decode())
    return open_sheet(_without_end_comments(text), delimiter, partial(_names_the_ends, columns))


def _without_end_comments(text: Text) -> Text:
    """As in `1 2 # a hub`. Only after numbers is that surely a comment."""
    last = text.data.rfind(b"#")
    end = text.data.find(b"\n", last) + 1 or len(text.data)
    if last < 0 or not _END_COMMENT.search(text.data, 0, end):
        return text
    return replace(text, data=_END_COMMENT.sub(rb"\1", text.data))


def _names_the_ends(columns: Sequence[Column] | None, cells: list[str]) -> bool:
    wanted = {normal(name) for name in columns or () if isinstance(name, str) and not name.isdecimal()}
    return wanted <= set(map(normal, cells)) if wanted else named_ends(cells) is not None


def read_edge_list(
    sheet: Sheet,
    columns: Sequence[Column] | None,
    header: bool | None,
    is_stated: bool,
    guessed_delimiter: bool,
    max_bytes: int,
) -> Edges:
    """`is_stated` means that the user has said that this is an edge list, so that no other form is suspected."""
    text, notes = sheet.text, list(sheet.text.notes)
    head: Row | None
    if sheet.sample and header is None and (first := numbered_header(sheet, notes)) is not None:
        rows = sheet.sample[1:]
        head, columns = (
            Row(sheet.sample[0].line, [""] * first + unnamed_columns(sheet.width - first, (0, 1))),
            columns or (first + 1, first + 2),
        )
    else:
        head, rows = find_layout(sheet, header, partial(_names_the_ends, columns)) if sheet.sample else (None, [])
    if not rows:
        raise InputError(f"{text.name} holds no edges. Export or download it again.")
    top = head or rows[0]
    notes += sheet.title_notes(top.line)
    counts = None
    if header is not False and _cannot_be_an_edge(top, sheet, is_header=head is not None):
        counts, head, rows = top, None, rows if head else rows[1:]
    width = len(head.cells) if head else sheet.width
    names = [normal(cell) for cell in head.cells] if head else None
    ends = choose_ends(names, width, columns, text.place(top.line), notes)
    may_be_triples = width == 3 or (width > 3 and sheet.delimiter != SPACES)
    if may_be_triples and not (columns or (names and named_ends(names))) and has_relation_in_the_middle(rows):
        raise text.error(
            rows[0].line,
            f"{excerpt(rows[0])} looks like a source, a relation and a target, as in Cytoscape's SIF. Pass "
            "columns=(1, 3) or, if the second column does hold nodes, columns=(1, 2).",
        )
    if not head and not is_stated:
        _refuse_other_shapes(sheet, rows)
    if not head and guessed_delimiter and re.search("[,;|]", "".join(top.cells[:2])) and top.cells[0][:1] != "(":
        notes.append(f"split line {top.line} as {excerpt(top)} (pass delimiter= if that is wrong)")

    above = counts or head
    body = Body(sheet, above.line + 1 if above else rows[0].line, width)
    values = dict(enumerate(body.columns(ends)))
    if (
        width > 2
        and not (is_stated or columns or (names and named_ends(names)))
        and starts_with_times(*map(values.__getitem__, range(3)))
    ):
        raise text.error(
            rows[0].line,
            f"{excerpt(rows[0])} looks like a contact, with the time first. Pass columns=(2, 3) or, if the first "
            "column does hold nodes, columns=(1, 2).",
        )
    sources, targets = (values.pop(at) for at in ends)
    if head:
        _refuse_second_header(body, sources, targets, [head.cells[at] for at in ends])
    elif header is None and not counts:
        if not _shares_a_cell(top, rows[1:], ends):
            _refuse_possible_header(text, top, sources, targets)
        if not columns and _has_form_of_counts(top) and _starts_with_counts(text, top, sources, targets, notes):
            counts, sources, targets = top, sources[1:], targets[1:]
            values = {at: cells[1:] for at, cells in values.items()}
            body = Body(sheet, top.line + 1, width)
    nodes, tails, heads = number_nodes(sources, targets, body.place, notes)
    names = names or unnamed_columns(width, ends)
    two_way = stated_two_way(names, values, body.place)
    edges = Edges(text.name, nodes, tails, heads, body.place, two_way, names, values, sheet.decimal, notes)
    notes += body.notes
    if counts and not _declare_nodes(edges, text, counts, max_bytes) and not header:
        if len(counts.cells) > width:
            sheet.check_width(counts, width)
        raise text.error(
            counts.line,
            f"{excerpt(counts)} is neither an edge of {width} cells nor the numbers of nodes and edges "
            f"({len(nodes):,} and {len(tails):,}). Correct or remove the line.",
        )
    _apply_comments(edges, sheet)
    return edges


def _refuse_other_shapes(sheet: Sheet, rows: list[Row]) -> None:
    first, width = rows[0], sheet.width
    if sheet.delimiter == SPACES:
        _refuse_other_syntax(sheet, first)
        return
    lines = list(islice(io.BytesIO(sheet.text.data), rows[-1].line))
    for row in rows:
        if len(row.cells) > 1 and lines[row.line - 1].count(sheet.delimiter.encode()) < width - 1:
            raise sheet.text.error(
                row.line,
                f"{excerpt(row)} is shorter than other lines, as in an adjacency list. Pass format='adjlist' "
                "or, if the file has one edge on each line, columns=(1, 2).",
            )


def _refuse_other_syntax(sheet: Sheet, first: Row) -> None:
    """Spaces also part the words of names, `1 -> 2`, `1: 2 3` and the dictionaries of networkx."""
    if len(first.cells) < 3:
        return
    source, target, third = first.cells[:3]
    if third.startswith("{") and third != "{}":
        raise sheet.text.error(
            first.line, "edge data in braces is not read. Save with networkx's write_graphml, or with data=False."
        )
    is_name = third[:1].isalpha() and not first.starts_with_integers
    if is_name or source.endswith(":") or not any(map(str.isalnum, target)):
        raise sheet.text.error(
            first.line,
            f"cannot tell the two ends in {excerpt(first)}. Put quotes around names with spaces, "
            "or pass columns= or delimiter=.",
        )


def _refuse_second_header(body: Body, sources: Cells, targets: Cells, names: list[str]) -> None:
    if sources.dtype == object and (again := (sources == names[0]) & (targets == names[1])).any():
        raise InputError(f"{body.place(int(np.argmax(again)))}: the header comes again. Remove this line.")


def _shares_a_cell(first: Row, others: list[Row], ends: Sequence[int]) -> bool:
    """Whether a word beside the ends comes again in its column, as a heading would not."""
    words = {(at, cell) for at, cell in enumerate(first.cells) if cell and at not in ends}
    return first.cells[0][:1] not in "#%" and any(not words.isdisjoint(enumerate(row.cells)) for row in others)


def _refuse_possible_header(text: Text, first: Row, sources: Cells, targets: Cells) -> None:
    """Words that never come again may as well be the names of the columns."""
    if sources.dtype != object or len(sources) == 1:
        return
    if first.cells[0].startswith(("#", "%")):
        raise text.error(first.line, f"{excerpt(first)} may be a comment or an edge. {_SAY_WHICH}")
    later = {cell.strip() for cell in {*sources[1:], *targets[1:]}}
    if not any(looks_numeric(cell) or cell in later for cell in first.cells if cell):
        raise text.error(first.line, f"{excerpt(first)} may be a header or an edge. {_SAY_WHICH}")


def _has_form_of_counts(row: Row) -> bool:
    return len(row.cells) in (2, 3) and all(map(is_integer, row.cells))


def _counts_in(row: Row, listed: int) -> tuple[int, int]:
    """The numbers of nodes and edges in `n m`, in `n m` and a code, or in Matrix Market's `n n m`."""
    numbers = [int(cell) for cell in row.cells]
    return numbers[0], listed if numbers[1:] == [numbers[0], listed] else numbers[1]


def _cannot_be_an_edge(top: Row, sheet: Sheet, is_header: bool) -> bool:
    """Whether the first line, if it is anything, is a size line."""
    if not _has_form_of_counts(top):
        return False
    if is_header:
        return top.cells not in (["0", "1", "2"], ["1", "2", "3"])  # the numbers of the columns
    return len(top.cells) > sheet.width or (len(top.cells) < sheet.width and sheet.delimiter == SPACES)


def _starts_with_counts(text: Text, first: Row, sources: Cells, targets: Cells, notes: list[str]) -> bool:
    """Whether the first line, which could be an edge, has the numbers of nodes and edges."""
    if sources.dtype == object or len(sources) == 1:
        return False
    listed = len(sources) - 1
    node_count, edge_count = _counts_in(first, listed)
    if (
        2 * edge_count == listed
        and max(sources[1:].max(), targets[1:].max()) <= node_count
        and _has_both_ways(sources[1:], targets[1:])
    ):
        return True
    # A file that was cut short, or that counts each pair of arcs once, still starts with counts.
    if edge_count != listed and (listed < 50 or 2 * edge_count < listed or edge_count <= node_count):
        return False
    highest = max(sources[1:].max(), targets[1:].max())
    if highest > node_count or (highest == node_count and min(sources[1:].min(), targets[1:].min()) < 1):
        return False
    joins_two_nodes = highest == node_count and targets[0] <= node_count
    if len(first.cells) == 3 and edge_count == listed and joins_two_nodes:
        if sources[0] == targets[0]:  # as an edge it would be a self-loop, and be dropped
            return True
        notes.append(f"took line {first.line} as an edge (pass header=True if it has the numbers of nodes and edges)")
        return False
    if edge_count != listed or joins_two_nodes:
        raise text.error(
            first.line,
            f"{excerpt(first)} may be an edge or the numbers of nodes and edges, and {listed:,} edges "
            f"follow. {_SAY_WHICH}",
        )
    return True


def _has_both_ways(sources: Cells, targets: Cells) -> bool:
    forward, backward = np.lexsort((targets, sources)), np.lexsort((sources, targets))
    return np.array_equal(sources[forward], targets[backward]) and np.array_equal(targets[forward], sources[backward])


def _declare_nodes(edges: Edges, text: Text, counts: Row, max_bytes: int) -> bool:
    """Add the nodes without edges, if the counts fit the file."""
    node_count, edge_count = _counts_in(counts, len(edges.sources))
    counts_pairs = 2 * edge_count == len(edges.sources) and _has_both_ways(edges.sources, edges.targets)
    if (edge_count != len(edges.sources) and not counts_pairs) or node_count < len(edges.nodes):
        return False
    way_out = " (pass header=False if it is an edge)" if len(counts.cells) == len(edges.names) else ""
    edges.notes.append(f"took line {counts.line} as the numbers of nodes and edges{way_out}")
    ids = np.array(edges.nodes)
    first = int(ids[0] != 0) if ids.dtype.kind == "i" else None
    if first is not None and ids[0] >= 0 and ids[-1] < node_count + first:
        check_node_count(node_count, text.place(counts.line), max_bytes)
        edges.nodes = range(first, first + node_count)
        edges.sources, edges.targets = ids[edges.sources] - first, ids[edges.targets] - first
    return True


def _apply_comments(edges: Edges, sheet: Sheet) -> None:
    """What KONECT and SNAP say above the edges."""
    konect = False
    for line, (comment,) in sheet.preamble:
        if re.match(r"bip(\s|$)", comment):
            raise sheet.text.error(
                line,
                "this network is bipartite, so one id means a different node in each column. "
                "Give the two sides different ids and remove this line.",
            )
        if kind := re.match(r"(a?sym)(\s|$)|((?:un)?directed)( graph| network|$)", comment.lower()):
            konect = bool(kind[1])
            if edges.two_way is None:
                edges.two_way = (kind[1] or kind[3]) in ("sym", "undirected")
        count = re.match(r"(\d+) \d+ \d+$" if konect else r"Nodes: \d+ Edges: (\d+)", comment)
        if count and int(count[1]) > len(edges.sources):
            edges.notes.append(
                f"line {line} announces {int(count[1]):,} edges but {len(edges.sources):,} follow, "
                "so the file may be cut short"
            )
