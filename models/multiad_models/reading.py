"""The one reading of each kind of argument: some nodes, some edges, and a value for each node.

A dict or a pandas Series goes by its labels, and a list or an array by position. Every fault is a ValueError.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import is_dataclass
from decimal import Decimal
from itertools import compress
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

Order = Mapping[Any, int]
"""The position of each label, in that order."""


def is_labelled(given: Any) -> bool:
    """A dict, or a pandas Series or frame."""
    return hasattr(given, "items")


def is_collection(given: Any) -> bool:
    return isinstance(given, Iterable) and not isinstance(given, str | bytes) and getattr(given, "ndim", 1) > 0


def is_mask(given: Any) -> bool:
    """Whether it holds only True and False."""
    values = given.values() if isinstance(given, Mapping) else given
    return len(values) > 0 and all(map(_is_boolean, values))


def is_among(label: Any, order: Order) -> bool:
    """Unlike `in`, it does not take True for the label 1, and it takes what cannot be hashed."""
    if _is_boolean(label):
        return any(_is_boolean(each) and each == label for each in order)
    try:
        return label in order
    except TypeError:
        return False


def plain(value: Any) -> Any:
    """A NumPy scalar as the Python value that it holds, and NaN or pandas' NA as None."""
    if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
        value = value.item()
    is_missing = type(value).__name__ in ("NAType", "NaTType") or (isinstance(value, float) and value != value)
    return None if is_missing else value


def shown(value: Any) -> str:
    """A value as a message shows it. A result that stands in for its number is told how to give that."""
    if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
        return repr(value.item())
    if is_dataclass(value) and isinstance(getattr(value, "value", None), Real):
        return f"the whole {type(value).__name__} (use its .value)"
    return repr(value)


def by_label(given: Any, kind: str) -> dict[Any, Any]:
    """A dict, a Series, a frame's columns or (label, value) pairs as a dict. No label may come twice."""
    pairs = list(given.items() if is_labelled(given) else given)
    found = dict(pairs)
    if len(found) < len(pairs):
        twice = Counter(label for label, _ in pairs).most_common(1)[0][0]
        raise ValueError(f"{kind} {shown(twice)} is named twice")
    return found


def check_known(labels: Iterable[Any], order: Order, kind: str, advice: str = "") -> None:
    for label in labels:
        if not is_among(label, order):
            alike = [each for each in order if str(each) == str(label)]
            hint = f" (did you mean {alike[0]!r}?)" if alike else ""
            raise ValueError(f"unknown {kind} {shown(label):.80}{hint}{advice}")


def members(given: Any, order: Order, kind: str = "node") -> list[Any]:
    """The labels that one label, a collection or a mask names. Repeats stay, and the caller checks that each exists."""
    if _is_one_label(given, order):
        given = [given]
    _check_is_flat(given, f"the {kind}s")
    if not isinstance(given, Collection):
        given = list(given)
    if is_mask(given) and not (is_among(True, order) and is_among(False, order)):
        return _masked(given, order, kind)
    if _is_zeros_and_ones(given, order):
        raise ValueError(f"zeros and ones could be {kind}s or a mask; list the {kind}s, or give True and False")
    labels = given.tolist() if hasattr(given, "tolist") else list(given)
    check_known(filter(_is_boolean, labels), order, kind, f"; a mask must be True or False for every {kind}")
    return labels


def edge_pairs(given: Any) -> list[tuple[Any, Any]]:
    """From pairs, a graph, a table of two columns, or a mask that is labelled by edge."""
    if hasattr(given, "adj"):
        given = given.edges()
    elif hasattr(given, "columns"):
        given = given.itertuples(index=False, name=None)
    elif is_labelled(given) and is_mask(given):
        given = [edge for edge, is_chosen in by_label(given, "edge").items() if is_chosen]
    if not is_collection(given):
        raise ValueError(f"give the edges as pairs of nodes, not {given!r:.80}")
    pairs = []
    for edge in given:
        ends = tuple(edge) if isinstance(edge, Iterable) else ()
        if len(ends) != 2:
            raise ValueError(f"an edge must be a pair of nodes, not {shown(edge):.80}")
        pairs.append(ends)
    return pairs


def each_value(given: Any, order: Order, default: Any = None, kind: str = "node") -> Any:
    """A list or array with a value for each label. `default` is for those that a dict, a Series or pairs leave out."""
    if not is_collection(given) or isinstance(given, set | frozenset):
        raise ValueError(f"give a dict by {kind}, or a list with a value for each {kind} in order, not {given!r:.80}")
    _check_is_flat(given, "the values")
    if not is_labelled(given) and not hasattr(given, "dtype"):
        given = list(given)
    if is_labelled(given) or _is_pairs(given):
        values = [default] * len(order)
        for label, value in _by_known_label(given, order, kind).items():
            values[order[label]] = value
        return values
    if len(given) != len(order):
        raise ValueError(f"give a dict by {kind} or {len(order)} values, one per {kind}, not {len(given)}")
    return given


def node_numbers(given: Any, order: Order, default: float | None, what: str) -> NDArray[np.float64]:
    """A finite number for each node, from one for all or as in `each_value`. `what` is followed by a node in errors."""
    values = each_value(given, order, default) if is_collection(given) else [given] * len(order)
    try:
        numbers = np.array(values, np.float64)
        has_text = is_labelled(given) and any(isinstance(value, str) for value in values)
        if numbers.ndim == 1 and np.isfinite(numbers).all() and not has_text and not isinstance(given, str):
            return numbers
    except (TypeError, ValueError):
        pass
    node, value = next((node, value) for node, value in zip(order, values, strict=True) if not _is_finite(value))
    fault = "is missing" if value is None else f"must be a finite number, not {shown(value):.80}"
    raise ValueError(f"{what} {shown(node)} {fault}")


def _is_boolean(value: Any) -> bool:
    return isinstance(value, bool | np.bool_)


def _is_finite(value: Any) -> bool:
    return isinstance(value, Real | Decimal | np.bool_) and bool(np.isfinite(float(value)))


def _is_pairs(given: Any) -> bool:
    """As from `graph.degree`."""
    is_list = isinstance(given, list) and len(given) > 0
    return is_list and all(isinstance(item, list | tuple) and len(item) == 2 for item in given)


def _is_one_label(given: Any, order: Order) -> bool:
    """A label may be a tuple, as on a grid."""
    if not is_collection(given):
        return True
    return is_among(given, order) and not all(is_among(part, order) for part in given)


def _is_zeros_and_ones(given: Any, order: Order) -> bool:
    """Whether it may be meant as a mask, and would say something else as labels."""
    values = given.values() if isinstance(given, Mapping) else given
    if len(values) != len(order) or not all(isinstance(value, Real) and value in (0, 1) for value in values):
        return False
    return not all(values) if isinstance(given, Mapping) else set(values) != order.keys()


def _check_is_flat(given: Any, what: str) -> None:
    if getattr(given, "ndim", 1) > 1:
        raise ValueError(f"give {what} in one dimension, such as one column of a table, not in shape {given.shape}")


def _by_known_label(given: Any, order: Order, kind: str) -> dict[Any, Any]:
    found = by_label(given, kind)
    advice = f"; a Series goes by its index, so put the {kind}s there" if hasattr(given, "iloc") else ""
    check_known(found, order, kind, advice)
    return found


def _masked(mask: Any, order: Order, kind: str) -> list[Any]:
    if isinstance(mask, set | frozenset) or (not is_labelled(mask) and len(mask) != len(order)):
        raise ValueError(f"a mask needs True or False for each of the {len(order)} {kind}s, not for {len(mask)}")
    return list(compress(order, each_value(mask, order, False, kind)))
