"""The branching rules.

To add one, write a function like those below and list it in `BRANCHING_RULES`. Its children must hold all plans of
the node between them, and each must be narrower than the node. They may differ from it only in the fields of `Node`,
which are what the master and the pricing problem respect.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from multiad_opt.backend import Floats, Ints, Mask

from .column_generation import NodeLp
from .node import Node
from .settings import INTEGRALITY

BranchingRule = Callable[[NodeLp], list[Node]]
"""Returns the children, or none if it does not apply. The last child is explored first."""

_Array = TypeVar("_Array", Floats, Ints, Mask)
_LEAST_REACH_SHARE = 1e-6  # of the largest solo reach, so that a seed that reaches nobody can be chosen too


def on_fractional_integer(lp: NodeLp) -> list[Node]:
    """The most fractional of the user's integer variables."""
    if lp.solution is None:
        return []
    x = lp.solution.x
    is_integer = lp.decomposition.program.integer[lp.decomposition.rest]
    fractionality = np.where(is_integer, np.abs(x - x.round()), 0)
    variable = int(fractionality.argmax())
    if fractionality[variable] <= INTEGRALITY:
        return []
    rounded_down = math.floor(x[variable])
    down = replace(lp.node, high=_with_entry(lp.node.high, variable, rounded_down))
    up = replace(lp.node, low=_with_entry(lp.node.low, variable, rounded_down + 1))
    return [down, up]


def on_mixed_sizes(lp: NodeLp) -> list[Node]:
    """The number of seeds of a block that mixes sets of different sizes: the one whose largest share is least."""
    if lp.solution is None:
        return []
    mixes = lp.solution.mixes
    sizes = [mix.seed_sets.sum(axis=1) for mix in mixes]
    mixed_blocks = [block for block in range(len(mixes)) if len(set(sizes[block])) > 1]
    if not mixed_blocks:
        return []
    block = min(mixed_blocks, key=lambda block: mixes[block].shares.max())
    mean_size = np.average(sizes[block], weights=mixes[block].shares)
    return _split_on_size(lp.node, block, min(int(mean_size), sizes[block].max() - 1))


def on_fractional_seed(lp: NodeLp) -> list[Node]:
    """The fractional seed with the greatest min(share, 1 - share) × solo reach.

    Unfinished pricing is left to the next rules.
    """
    if lp.unfinished_blocks:
        return []
    fractionality = np.minimum(lp.seed_shares, 1 - lp.seed_shares)
    is_fractional = lp.node.free & (fractionality > INTEGRALITY)
    if not is_fractional.any():
        return []
    decision = _best_by_reach(lp, np.where(is_fractional, fractionality, 0))
    return _split_on_seed(lp.node, decision)


def on_open_size(lp: NodeLp) -> list[Node]:
    """A number of seeds that is not yet fixed, which makes pricing easier. If any block is unfinished, one of those."""
    node = lp.node
    blocks = lp.decomposition.blocks
    for block in lp.unfinished_blocks or range(len(blocks)):
        if node.fewest[block] < node.most[block]:
            size = round(lp.seed_shares[blocks.spans[block]].sum())
            size = max(size, node.fewest[block])
            size = min(size, node.most[block] - 1)
            return _split_on_size(node, block, size)
    return []


def on_any_free_seed(lp: NodeLp) -> list[Node]:
    """The last resort, which applies until one plan is left. It prefers unfinished blocks, and seeds in use."""
    if not lp.node.free.any():
        return []
    candidates = lp.node.free & np.isin(lp.decomposition.blocks.owners, lp.unfinished_blocks)
    if not candidates.any():
        candidates = lp.node.free
    decision = _best_by_reach(lp, np.where(candidates, 1 + lp.seed_shares, 0))
    return _split_on_seed(lp.node, decision)


BRANCHING_RULES: tuple[BranchingRule, ...] = (
    on_fractional_integer,
    on_mixed_sizes,
    on_fractional_seed,
    on_open_size,
    on_any_free_seed,
)


def branch(lp: NodeLp) -> list[Node]:
    """The children by the first rule that applies. There are none only if no seed is free."""
    for rule in BRANCHING_RULES:
        children = rule(lp)
        if children:
            return children
    return []


def _split_on_size(node: Node, block: int, size: int) -> list[Node]:
    more = replace(node, fewest=_with_entry(node.fewest, block, size + 1))
    no_more = replace(node, most=_with_entry(node.most, block, size))
    return [more, no_more]


def _best_by_reach(lp: NodeLp, scores: Floats) -> int:
    """The decision whose score times its solo reach is greatest."""
    solo_reach = lp.decomposition.solo_reach
    least_reach = _LEAST_REACH_SHARE * (solo_reach.max() or 1)
    return int(np.argmax(scores * (solo_reach + least_reach)))


def _split_on_seed(node: Node, decision: int) -> list[Node]:
    forbidden = replace(node, free=_with_entry(node.free, decision, False))
    required = replace(forbidden, required=_with_entry(node.required, decision, True))
    return [forbidden, required]


def _with_entry(array: _Array, index: int, value: float) -> _Array:
    changed = array.copy()
    changed[index] = value
    return changed
