"""What the names of columns mean."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from multiad_opt._base.errors import InputError, unknown

Column = str | int
"""A column's name, or its number counted from 1."""

_NODE = "(?:node|vertex|user|id|name|label|index)"
_SOURCE = re.compile(rf"{_NODE}*(?:source|src|from|sender|origin){_NODE}*")
_TARGET = re.compile(rf"{_NODE}*(?:target|tgt|trg|dst|dest|destination|to|receiver|recipient){_NODE}*")
_FIRST = re.compile(rf"{_NODE}+[1a]|v1|start{_NODE}+")
_SECOND = re.compile(rf"{_NODE}+[2b]|v2|end{_NODE}+")
_PROBABILITY = re.compile(r"p|pp|puv|(edge|influence|activation|propagation)?prob(a|s|ability|abilities)?")
_NEVER_AN_END = re.compile(r"|id|edgeid|index|row|unnamed\d+|weight|time|timestamp|date|type")


def normal(name: object) -> str:
    return str(name).strip().lower()


def means_probability(name: str) -> bool:
    return bool(_PROBABILITY.fullmatch(_key(name)))


def named_ends(names: Sequence[str]) -> tuple[int, int] | None:
    """The source and target columns, if the header names them."""
    for patterns in ((_SOURCE, _TARGET), (_FIRST, _SECOND)):
        sources, targets = (_matching(pattern, names) for pattern in patterns)
        if sources and targets:
            return sources[0], targets[0]
    return None


def choose_ends(
    names: Sequence[str] | None, width: int, columns: Sequence[Column] | None, place: str, notes: list[str]
) -> tuple[int, int]:
    """The positions of the source and target columns. `names` is None where there is no header."""
    if width < 2:
        raise InputError(
            f"{place}: an edge needs a source and a target, but there is only one column. "
            "Add the other or, if an unusual character parts them, pass delimiter=."
        )
    if columns is not None:
        source, target = (find_column(column, names or (), width, place) for column in columns)
        if source == target:
            raise InputError(f"{place}: columns= names column {source + 1} twice. Give the source and the target.")
        return source, target
    if names is None:
        return 0, 1
    if ends := named_ends(names):
        if any(len(_matching(pattern, names)) > 1 for pattern in (_SOURCE, _TARGET)):
            notes.append(_chosen(names, *ends))
        return ends
    first_two = [_key(name) for name in names[:2]]
    misplaced = {*_matching(_SOURCE, names)} - {0} or {*_matching(_TARGET, names)} - {1}
    unlikely = any(_NEVER_AN_END.fullmatch(key) for key in first_two) and (width > 2 or first_two[0] != "id")
    if misplaced or unlikely or means_probability(names[1]):
        raise InputError(
            f"{place}: cannot tell the source and the target among the columns {list(names[:12])}. "
            "Name them 'source' and 'target', or pass columns=(source, target)."
        )
    notes.append(_chosen(names, 0, 1))
    return 0, 1


def find_column(column: Any, names: Sequence[str], width: int, place: str) -> int:
    if isinstance(column, str):
        if normal(column) in names:
            return names.index(normal(column))
        if not column.strip().isdecimal():
            raise InputError(f"{place}: {unknown('column', column, filter(None, names))}")
        column = int(column)
    if isinstance(column, bool) or not isinstance(column, int | np.integer) or not 1 <= column <= width:
        raise InputError(f"{place}: there is no column {column!r}. Give a name, or a number from 1 to {width}.")
    return int(column) - 1


def unnamed_columns(width: int, ends: Sequence[int]) -> list[str]:
    """Names for a table without a header."""
    names = [f"column{number}" for number in range(1, width + 1)]
    if width > 2 and 2 not in ends:
        names[2] = "weight"
    return names


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _matching(pattern: re.Pattern[str], names: Sequence[str]) -> list[int]:
    """The shortest name comes first: `source` before `source_label`."""
    found = [at for at, name in enumerate(names) if pattern.fullmatch(_key(name))]
    return sorted(found, key=lambda at: len(names[at]))


def _chosen(names: Sequence[str], source: int, target: int) -> str:
    return f"took the columns {names[source]!r} and {names[target]!r} as the ends (or pass columns=)"
