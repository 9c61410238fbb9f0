"""Branch and price (Barnhart, Johnson, Nemhauser, Savelsbergh and Vance, 1998), with a column for each seed set.

A column has an exact value for each reach term, so the master needs no coverage rows and is far tighter than the
coverage LP. docs/how-it-works.md has the method, and why each bound is valid.

In this package a *node* is one of the search tree. Those of the network are always called *network nodes*.
"""

import heapq
from dataclasses import dataclass, field
from itertools import count

from .branching import branch
from .column_generation import ColumnGeneration
from .decomposition import Decomposition
from .node import Node, propagated, root_node
from .proof import Effort, Proof
from .settings import SETTINGS
from .term_ranges import TermRanges


@dataclass(order=True)
class _OpenNode:
    """The best bound comes first, so that the dual bound falls as we go. Among equals, the newest does."""

    negated_bound: float
    negated_number: int
    node: Node = field(compare=False)

    @property
    def bound(self) -> float:
        return -self.negated_bound


class BranchAndPrice:
    """The search tree. It needs an incumbent, and its figures are sign × objective."""

    def __init__(self, proof: Proof) -> None:
        self._proof = proof
        self.effort = Effort()
        self.decomposition = Decomposition(proof.task, proof.usable)
        self._term_ranges = TermRanges(self.decomposition, self.effort)
        self._column_generation = ColumnGeneration(proof, self.decomposition, self.effort)
        self._open: list[_OpenNode] = []
        self._numbers = count()
        self._push(root_node(self.decomposition), proof.state.ceiling)

    def run(self, most_work: float) -> None:
        """Explore nodes until this much is spent in all."""
        proof = self._proof
        while not proof.state.should_stop() and self.effort.work < most_work:
            best = heapq.heappop(self._open)
            self._explore(best.node, best.bound)
            # Every plan that beats the cutoff lies in an open node, so the best of their bounds is a dual bound.
            if self._open and self._open[0].bound > proof.cutoff:
                proof.tighten(self._open[0].bound)
            else:
                proof.tighten(proof.cutoff)

    def _explore(self, node: Node, parent_bound: float) -> None:
        """Prune the node, or open its children."""
        self.effort.work += SETTINGS.work_per_lp
        node = propagated(node, self.decomposition)
        ranges = self._term_ranges.of(node, self._proof.cutoff)
        if ranges is None or node.is_empty:
            return
        lp = self._column_generation.solve(node, ranges, parent_bound)
        if lp is None:
            return
        children = branch(lp)
        if not children:  # every seed is decided
            self._column_generation.offer(node.required)
        for child in children:
            self._push(child, lp.bound)

    def _push(self, node: Node, bound: float) -> None:
        heapq.heappush(self._open, _OpenNode(-bound, -next(self._numbers), node))
