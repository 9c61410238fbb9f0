"""What every format yields, and how it becomes a Network."""

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from multiad_opt._base.checks import is_number
from multiad_opt._base.errors import InputError
from multiad_opt._base.types import Floats, Ints, Label, Mask
from multiad_opt._graph.network import Network

from .amounts import split_amount
from .cells import Cells
from .decimals import is_missing, parse_number
from .names import Column, find_column, means_probability

_CELLS_TO_JUDGE_BY = 1000
_DIRECTIONS = {"directed", "undirected", "mutual"}
_DIRECTION_COLUMNS = ("direction", "directionality", "type", "edgetype")


@dataclass
class Edges:
    origin: str
    nodes: Sequence[Label]
    sources: Ints
    targets: Ints
    place: Callable[[int], str]
    """Where an edge is, for messages."""
    two_way: bool | Mask | None = None
    """Whether the source calls its edges undirected: all at once, each by itself, or not at all."""
    names: list[str] = field(default_factory=list)
    values: dict[int, Cells] = field(default_factory=dict)
    """The columns other than the two ends, by their position in `names`."""
    decimal: str = "."
    notes: list[str] = field(default_factory=list)
    node_attributes: dict[str, dict[Label, Any]] = field(default_factory=dict)
    probability: Column | None = None
    """The column that the user has named as the probability."""

    @cached_property
    def attributes(self) -> dict[str, Floats]:
        chosen = self._probability_column()
        repeated = Counter(self.names[at] for at in self.values)
        attributes = {}
        for at, cells in self.values.items():
            name = self.names[at]
            if at == chosen:
                attributes["probability"] = probabilities(cells, name, self.decimal, self.place)
            elif name and (values := self._numeric(name, cells)) is not None:
                if repeated[name] > 1:
                    raise InputError(f"{self.origin}: two columns are named {name!r}. Rename one.")
                attributes[f"column{at + 1}" if name == "probability" else name] = values
        return attributes

    @property
    def probability_heading(self) -> str | None:
        """The source's own name for the attribute "probability"."""
        chosen = self._probability_column()
        return None if chosen is None else self.names[chosen]

    @property
    def possible_probability(self) -> str | None:
        """The name of the third column, if there is no probability and that one looks like it."""
        name = self.names[2] if 2 in self.values else ""
        if "probability" in self.attributes or name not in self.attributes or name == "prob0":  # an advertiser's own
            return None
        values = self.attributes[name]
        return name if values.min() >= 0 and values.max() <= 1 and (values % 1).any() else None

    def to_network(self, directed: bool | None, repeats: str) -> Network:
        attributes = self.attributes
        sources, targets, two_way = self.sources, self.targets, self.two_way
        if directed is None:
            directed = two_way is None or not np.all(two_way)
            if two_way is None:
                self.notes.append("assumed that edges are directed (pass directed=False if they are not)")
        if directed and two_way is not None and np.any(two_way):
            back = np.broadcast_to(two_way, sources.shape) & (sources != targets)
            sources, targets = np.append(sources, targets[back]), np.append(targets, sources[back])
            attributes = {name: np.append(values, values[back]) for name, values in attributes.items()}
            self.notes.append("made two arcs of each undirected edge")
        return Network(
            self.nodes,
            sources,
            targets,
            directed=directed,
            attributes=attributes,
            notes=self.notes,
            node_attributes=self.node_attributes,
            repeats=repeats,
        )

    def _probability_column(self) -> int | None:
        if self.probability is not None:
            at = find_column(self.probability, self.names, len(self.names), self.origin)
            if at not in self.values:
                raise InputError(f"{self.origin}: probability={self.probability!r} is a column of nodes. Count from 1.")
            return at
        found = [at for at in self.values if means_probability(self.names[at])]
        if len(found) > 1:
            raise InputError(
                f"{self.origin}: each of {[self.names[at] for at in found]} may be the probability. "
                "Choose one with probability=."
            )
        return found[0] if found else None

    def _numeric(self, name: str, cells: Cells) -> Floats | None:
        """None for a column of text. A flaw among weights is an error; elsewhere it costs the column."""
        if cells.dtype.kind not in "iuf":
            given = list(islice((cell for cell in cells if not _is_missing(cell)), _CELLS_TO_JUDGE_BY))
            if not any(is_number(cell) or split_amount(str(cell).strip()) for cell in given):
                if name == "weight" and given and given[0] != "{}":  # networkx writes {} for no data
                    self.notes.append(f"left out 'weight', which holds text such as {given[0]!r}")
                return None
        values, flaw = _to_numbers(cells, self.decimal)
        if flaw is None:
            return None if np.isnan(values).all() else values
        if name == "weight":
            raise InputError(f"{self.place(flaw[0])}: the weight {flaw[1]}")
        self.notes.append(f"left out {name!r}, because {flaw[1].rsplit('. ', 1)[0]}")
        return None


def probabilities(cells: Cells, name: str, decimal: str, place: Callable[[int], str]) -> Floats:
    values, flaw = _to_numbers(cells, decimal)
    if flaw is not None:
        raise InputError(f"{place(flaw[0])}: the probability {flaw[1]}")
    if "%" in name:
        values = np.where([str(cell).rstrip().endswith("%") for cell in cells], values, values / 100)
    valid = (values >= 0) & (values <= 1)
    if not valid.all():
        at = int(np.argmin(valid))
        found = "is missing" if np.isnan(values[at]) else f"is {values[at]:g}"
        raise InputError(
            f"{place(at)}: the probability ({name!r}) {found}. Give each edge a number from 0 to 1 or, "
            "if these are not probabilities, do not name them so."
        )
    return values


def stated_two_way(names: Sequence[str], values: dict[int, Cells], place: Callable[[int], str]) -> Mask | None:
    """Gephi's Type column, or Kumu's Direction, says Directed, Undirected or Mutual on each row."""
    by_name = {re.sub(r"[\W_]", "", names[at]): cells for at, cells in values.items() if cells.dtype == object}
    for name in (name for name in _DIRECTION_COLUMNS if name in by_name):
        cells = by_name[name]
        kinds = {kind: str(kind).strip().lower() for kind in set(cells)}
        if _DIRECTIONS.isdisjoint(kinds.values()):
            continue
        for row, kind in enumerate(cells):
            if kinds[kind] not in _DIRECTIONS:
                raise InputError(f"{place(row)}: the {name} must be Directed or Undirected, not {kind!r}.")
        return np.array([kinds[kind] != "directed" for kind in cells], bool)
    return None


def _is_missing(cell: object) -> bool:
    return cell is None or (isinstance(cell, str | float) and is_missing(str(cell)))


def _to_numbers(cells: Cells, decimal: str) -> tuple[Floats, tuple[int, str] | None]:
    """The values, NaN where missing, and the first flaw: its row and its cause."""
    if cells.dtype.kind in "iuf" and not np.isinf(cells).any():
        return cells.astype(np.float64, copy=False), None
    values = np.full(len(cells), math.nan)
    for at, cell in enumerate(cells.tolist()):
        try:
            if is_number(cell) and not math.isinf(cell):
                values[at] = cell
            elif not _is_missing(cell):
                digits, unit = split_amount(text := str(cell).strip()) or (text, "")
                values[at] = parse_number(digits, decimal) / (100 if unit == "%" else 1)
        except ValueError as error:
            return values, (at, str(error))
    return values, None
