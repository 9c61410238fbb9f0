"""The folders of IMM, and of the paper's authors, who add budgets and probabilities per advertiser."""

import os
import re
from pathlib import Path

from multiad_opt._base.errors import InputError
from multiad_opt._base.types import Floats

from .cells import Body
from .decimals import parse_number
from .edges import Edges, probabilities
from .files import MAX_BYTES, File, check_node_count, open_files
from .matrices import numbered_edges
from .sheet import SPACES, Sheet
from .text import Text, decode

GRAPH_FILE = "graph_ic.inf"
_COUNTS_FILE = "attribute.txt"


def open_source(path: Path, max_bytes: int) -> list[File]:
    """As `open_files`, but the graph file of a folder stands for that folder."""
    in_folder = path.name == GRAPH_FILE and os.path.isfile(path) and os.path.isfile(path.parent / _COUNTS_FILE)
    return open_files(path.parent if in_folder else path, max_bytes)


def is_imm(files: list[File]) -> bool:
    return any(file.base_name == GRAPH_FILE for file in files)


def read_imm(files: list[File], path: Path, encoding: str | None, max_bytes: int) -> Edges:
    counts_text = decode(_member(files, _COUNTS_FILE, path), encoding)
    counts = _counts(counts_text)
    check_node_count(counts["n"], counts_text.name, max_bytes)
    sheet = Sheet(decode(_member(files, GRAPH_FILE, path), encoding), SPACES)
    body = Body(sheet, 1, 3 if sheet.width > 2 else 2)
    edges = numbered_edges(body, range(counts["n"]), counts["m"], counts_text.name)
    edges.two_way = False
    edges.names[2:] = ["probability"] * len(edges.values)
    numbered = [file.base_name for file in files if re.fullmatch(r"prob\d+", file.base_name)]
    for name in sorted(numbered, key=lambda name: int(name[4:])):
        text = decode(_member(files, name, path), encoding)
        edges.values[len(edges.names)] = _edge_probabilities(text, name, counts["m"])
        edges.names.append(name)
    return edges


def folder_advertisers(path: str | os.PathLike[str]) -> list[tuple[str, float]] | None:
    """(edge attribute, budget) for each advertiser of an authors' folder; None for any other source."""
    path = Path(path).expanduser()
    if not os.path.isdir(path) and not re.search(r"\.(inf|zip|tar|tgz|tar\.\w+)$", path.name.lower()):
        return None
    files = open_source(path, MAX_BYTES)
    if not is_imm(files):
        return None
    counts_text = decode(_member(files, _COUNTS_FILE, path), None)
    counts = _counts(counts_text)
    if "a" not in counts:
        return None
    advertisers, networks = counts["a"], counts.get("g", counts["a"])
    if networks not in (1, advertisers):
        raise InputError(f"{counts_text.name}: g must be 1 or equal to a ({advertisers}), not {networks}.")
    budgets = _budgets(decode(_member(files, "budgets.txt", path), None), advertisers)
    names = [_member(files, f"prob{number}", path).base_name for number in range(networks)]
    return [(names[number % networks], budget) for number, budget in enumerate(budgets)]


def _member(files: list[File], name: str, path: Path) -> File:
    found = [file for file in files if file.base_name == name]
    if len(found) != 1:
        raise InputError(f"{path} needs one file named {name}, but has {len(found)}. Give one whole folder.")
    return found[0]


def _counts(text: Text) -> dict[str, int]:
    counts = {}
    for line, content in enumerate(text.data.decode().split("\n"), 1):
        for entry in re.sub(r"\s*=\s*", "=", content).split():
            if not (match := re.fullmatch(r"([nmag])=([0-9]{1,18})", entry.lower())):
                raise text.error(line, f"expected n=, m=, a= or g= and a whole number, found {entry!r}.")
            counts[match[1]] = int(match[2])
    if not {"n", "m"} <= counts.keys():
        raise InputError(f"{text.name} must give the numbers of nodes and edges, as in n=4 and m=8.")
    return counts


def _edge_probabilities(text: Text, name: str, edge_count: int) -> Floats:
    body = Body(Sheet(text, SPACES), 1, 1)
    (cells,) = body.columns()
    if len(cells) != edge_count:
        raise InputError(f"{text.name} has {len(cells):,} values for {edge_count:,} edges. Give one per edge.")
    return probabilities(cells, name, body.sheet.decimal, body.place)


def _budgets(text: Text, advertisers: int) -> list[float]:
    sheet = Sheet(text, SPACES)
    budgets = []
    for row in sheet.rows():
        try:
            budgets += [parse_number(cell, sheet.decimal) for cell in row.cells]
        except ValueError as error:
            raise text.error(row.line, f"the budget {error}") from None
    if len(budgets) != advertisers:
        raise InputError(f"{text.name} has {len(budgets)} budgets for {advertisers} advertisers. Give one each.")
    return budgets
