"""A network's nodes and arcs, and the indexes that the layers above share."""

import hashlib
from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from multiad_opt._base.checks import shown
from multiad_opt._base.errors import InputError
from multiad_opt._base.types import Ints, Label

from .arcs import group_by


class Adjacency(NamedTuple):
    """Node v's arcs are `arcs[starts[v]:starts[v + 1]]`; `neighbours` holds their other ends."""

    starts: Ints
    arcs: Ints
    neighbours: Ints


class Topology:
    def __init__(self, nodes: tuple[Label, ...], sources: Ints, targets: Ints) -> None:
        self.nodes, self.sources, self.targets = nodes, sources, targets

    def ends(self, arc: int) -> tuple[Label, Label]:
        return self.nodes[self.sources[arc]], self.nodes[self.targets[arc]]

    @cached_property
    def positions(self) -> dict[Label, int]:
        return index_of_labels(self.nodes)

    @cached_property
    def incoming(self) -> Adjacency:
        starts, arcs = group_by(self.targets, len(self.nodes))
        return Adjacency(starts, arcs, self.sources[arcs])

    @cached_property
    def outgoing(self) -> Adjacency:
        starts, arcs = group_by(self.sources, len(self.nodes))
        return Adjacency(starts, arcs, self.targets[arcs])

    @cached_property
    def digest(self) -> str:
        return digest(str(len(self.nodes)), self.sources, self.targets)


def digest(*parts: Any) -> str:
    """A fingerprint of strings and arrays. Saved samples hold these, so it must not change."""
    state = hashlib.sha256()
    for part in parts:
        state.update(part.encode() if isinstance(part, str) else np.ascontiguousarray(part).data)
        state.update(b"|")
    return state.hexdigest()[:32]


def index_of_labels(nodes: Iterable[Label]) -> dict[Label, int]:
    try:
        labels = list(nodes.tolist() if isinstance(nodes, np.ndarray) else nodes)
        position = dict(zip(labels, range(len(labels)), strict=True))
    except TypeError as error:
        raise InputError(f"nodes must be a collection of hashable labels: {error}.") from None
    if len(position) < len(labels):
        raise InputError(f"Node {shown(Counter(labels).most_common(1)[0][0])} is listed twice in nodes.")
    return position
