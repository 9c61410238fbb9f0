"""From two columns of ids to sorted labels and positions among them."""

import re
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from multiad_opt._base.errors import InputError
from multiad_opt._base.types import Ints, Label
from multiad_opt._graph.network import number_integers

from .cells import Cells
from .decimals import SPREADSHEET_ERROR, is_integer, looks_numeric

_WHOLE_NUMBER = re.compile(r"-?(0|[1-9]\d{0,15})\.0+|[1-9](\.\d+)?e\+(0\d|1[0-5])")
_CONTROL = re.compile(r"[\x00-\x08\x0a-\x1f]")


def number_nodes(
    sources: Cells, targets: Cells, place: Callable[[int], str], notes: list[str], *, typed: bool = False
) -> tuple[Sequence[Label], Ints, Ints]:
    """(labels, sources, targets). `typed` ids are the caller's own objects, whose text stays as it is."""
    import pandas as pd

    if sources.dtype.kind == targets.dtype.kind == "i" and min(sources.min(), targets.min()) >= 0:
        labels, (tails, heads) = number_integers([sources, targets], int(max(sources.max(), targets.max())))
        return labels.tolist(), tails, heads
    ends = np.empty(2 * len(sources), object)
    ends[0::2], ends[1::2] = sources, targets
    codes, distinct = pd.factorize(ends, use_na_sentinel=False)
    ids = []
    for code, value in enumerate(distinct):
        try:
            ids.append(_spelling(value, typed))
        except ValueError as error:
            at = int(np.argmax(codes == code))
            raise InputError(f"{place(at // 2)}: the {('source', 'target')[at % 2]} {error}") from None
    keep_text = typed and all(isinstance(value, str) for value in distinct)
    ids = ids if keep_text else _with_whole_numbers_joined(ids, notes)
    nodes, position = sort_labels(ids, keep_text=keep_text)
    if isinstance(nodes[0], str) and not keep_text:
        odd = next(each for each in ids if not is_integer(each))
        if 2 * sum(map(looks_numeric, ids)) >= len(ids):
            notes.append(f"all ids are text, because {odd!r} is not a plain integer")
        if sum(each.count("(") != each.count(")") or each.count("[") != each.count("]") for each in ids) > len(ids) / 2:
            raise InputError(
                f"{place(0)}: ids such as {ids[0]!r} were cut at a bracket. Remove the brackets, or quote each id."
            )
    if isinstance(nodes[0], str):
        _note_letter_case(ids, notes)
    if isinstance(nodes[0], str) and not typed:
        _refuse_lists(ids, place(0))
    positions = position[codes]
    return nodes, positions[0::2], positions[1::2]


def sort_labels(ids: Sequence[str], *, keep_text: bool = False) -> tuple[Sequence[Label], Ints]:
    """The distinct labels in order, as integers if all are, and the position of each id."""
    labels: Sequence[Any] = ids if keep_text or not all(map(is_integer, ids)) else [int(each) for each in ids]
    position = {label: at for at, label in enumerate(sorted(set(labels)))}
    return list(position), np.array([position[label] for label in labels], np.int32)


def _with_whole_numbers_joined(ids: list[str], notes: list[str]) -> list[str]:
    """pandas writes 2.0 in a column that had gaps, and R writes 1e+05. Among plain integers, these are integers."""
    others = [each for each in ids if not is_integer(each)]
    if not 0 < len(others) < len(ids) or not all(map(_WHOLE_NUMBER.fullmatch, others)):
        return ids
    if any(Decimal(each) != int(Decimal(each)) for each in others):
        return ids
    notes.append(f"read ids such as {others[0]!r} as whole numbers")
    return [str(int(Decimal(each))) for each in ids]


def _refuse_lists(ids: list[str], place: str) -> None:
    """A name such as "Smith, Ann" is one id, but "Ann, Bo" is two if both are nodes."""
    if with_commas := [each for each in ids if "," in each or ";" in each]:
        known = set(ids)
        lists = [each for each in with_commas if any(part.strip() in known for part in re.split("[,;]", each))]
        if len(lists) > 1 and 2 * len(lists) > len(with_commas):
            raise InputError(f"{place}: cells such as {lists[0]!r} hold several nodes. Save one edge on each line.")


def _note_letter_case(ids: list[str], notes: list[str]) -> None:
    spellings: dict[str, str] = {}
    for each in ids:
        if (other := spellings.setdefault(each.casefold(), each)) != each:
            notes.append(f"kept ids apart that differ only in letter case, such as {other!r} and {each!r}")
            return


def _spelling(value: object, typed: bool) -> str:
    if isinstance(value, str) and value.strip():
        if not typed and _CONTROL.search(value.strip()):
            raise ValueError(f"{value[:60]!r} holds a line break or a control character. Check the quotes.")
        if not typed and re.fullmatch(SPREADSHEET_ERROR, value.strip()):
            raise ValueError(f"{value!r} is a spreadsheet's error. Correct or remove the row.")
        return value if typed else value.strip()
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        return str(value)
    if isinstance(value, float | np.floating) and float(value).is_integer() and abs(float(value)) < 2**53:
        return str(int(value))
    if value is None or isinstance(value, str) or value != value:
        raise ValueError("is missing. Complete or remove the row.")
    raise ValueError(f"{value!r} is neither an integer nor text. Convert the column, or pass columns=.")
