"""Node labels that are tuples, which Pyomo would flatten into several indices."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core.base.indexed_component import normalize_index

from multiad_opt._base.types import Label

_lock = threading.RLock()


class TupleLabel(tuple[Any, ...]):
    """Equal to the tuple that it wraps, but Pyomo takes it as one index and does not flatten it."""

    __slots__ = ()


class SequenceLabel:
    """The same for any other hashable sequence."""

    def __init__(self, label: Label) -> None:
        self.label = label

    def __hash__(self) -> int:
        return hash(self.label)

    def __eq__(self, other: object) -> bool:
        return bool(self.label == getattr(other, "label", other))

    def __repr__(self) -> str:
        return repr(self.label)


native_types.add(TupleLabel)


def pyomo_label(node: Label) -> Label:
    if type(node) is int or isinstance(node, str | bytes) or not isinstance(node, Sequence):
        return node
    return TupleLabel(node) if isinstance(node, tuple) else SequenceLabel(node)


def plain_index(index: Any) -> Any:
    """An index of a Pyomo component, with the user's own labels in it."""
    if isinstance(index, SequenceLabel):
        return index.label
    return tuple(map(plain_index, index)) if type(index) in (tuple, TupleLabel) else index


class _OffInThisThread:
    def __init__(self, elsewhere: object) -> None:
        self._thread, self._elsewhere = threading.get_ident(), elsewhere

    def __bool__(self) -> bool:
        return threading.get_ident() != self._thread and bool(self._elsewhere)


@contextmanager
def labels_kept_whole() -> Iterator[None]:
    """Let the user index rows by such labels, as in `Constraint(graph.edges)`.

    Pyomo flattens that index before the model sees it, and has only a global switch. Ours is off for one thread.
    """
    with _lock:
        before = normalize_index.flatten
        normalize_index.flatten = _OffInThisThread(before)
        try:
            yield
        finally:
            normalize_index.flatten = before
