"""Tell whether an RR set holds a seed, by a search from both ends. For the independent cascade without a deadline.

A walk back from the root goes through a whole giant component to learn that no seed is in it. But two searches that
take turns, back from the root and forward from the seeds, either meet within a few hundred nodes, or one dies out.

Each arc still gets one coin. Once a node is *done*, all its arcs in that direction have had theirs, and the live ones
have led to nodes of its own side. So a dart of the other side that lands on it is void.
"""

from typing import NamedTuple

import numpy as np

from multiad_opt._base.jit import kernel, kernel_helper
from multiad_opt._base.types import Floats, Ints

from .arc_table import ALIAS, KEEP_CHANCE, SOURCE, ArcTable, as_coin, stratified_roots
from .variates import LARGEST_POISSON_MEAN, WEYL_STEP, Word, mix, poisson, uniform

_BACKWARD = 0
_FORWARD = 1
_MARKS_PER_SET = 4  # a node's mark is this times the set's number, plus twice its side, plus 1 once it is done


class Ends(NamedTuple):
    """A table for each direction."""

    backward: ArcTable
    forward: ArcTable


class _Sides(NamedTuple):
    """Each array but the last has a row or a cell for each side."""

    queues: Ints
    heads: Ints
    tails: Ints
    loads: Floats
    """The darts that a side has thrown, and is expected to throw from the nodes that it has queued."""
    marks: Ints


def count_hits(ends: Ends, key: int, first: int, last: int, total: int, seeds: Ints) -> float:
    """How many of the sets that `draw_shard` would draw hold a seed."""
    table = ends.backward
    generator = np.random.default_rng([key, first])
    roots = stratified_roots(table, np.arange(first, last), total, generator)

    node_count = len(table.nodes)
    click_chances = np.zeros(node_count)
    click_chances[seeds] = table.clicks[seeds] if len(table.clicks) else 1
    records = ends.forward.nodes[seeds]
    seed_load = float((1 + records["hazard"] + records["certain"]).sum())
    cursors = np.zeros(2, np.int64), np.zeros(2, np.int64)
    sides = _Sides(np.empty((2, node_count), np.int64), *cursors, np.zeros(2), np.full(node_count, -1))
    state = generator.integers(2**63, dtype=np.uint64)
    return float(_count_hits(ends, roots, seeds.astype(np.int64), click_chances, seed_load, sides, state))


@kernel
def _count_hits(
    ends: Ends, roots: Ints, seeds: Ints, click_chances: Floats, seed_load: float, sides: _Sides, state: Word
) -> int:
    queues, heads, tails, loads, marks = sides
    hits = 0
    for number in range(len(roots)):
        first_mark = _MARKS_PER_SET * number
        state += WEYL_STEP
        click_key = mix(state)
        for side in range(2):
            heads[side] = 0
            tails[side] = 0
        loads[_BACKWARD] = 0
        loads[_FORWARD] = seed_load
        has_seeds = False  # most sets die out before the seeds need to be queued
        _queue(ends.backward, sides, _BACKWARD, roots[number], first_mark)
        has_met = _is_a_seed(roots[number], click_chances, click_key)

        while not has_met and heads[_BACKWARD] < tails[_BACKWARD]:
            is_root = heads[_BACKWARD] == 0
            side = _BACKWARD if is_root or loads[_BACKWARD] <= loads[_FORWARD] else _FORWARD
            if side == _FORWARD and not has_seeds:
                has_seeds = True
                loads[_FORWARD] = 0
                for seed in seeds:
                    if _is_a_seed(seed, click_chances, click_key):
                        _queue(ends.forward, sides, _FORWARD, seed, first_mark)
            if heads[side] == tails[side]:
                break
            node = queues[side, heads[side]]
            heads[side] += 1
            marks[node] += 1

            table = ends.backward if side == _BACKWARD else ends.forward
            dart_count, state = _dart_count(table, node, is_root, state)
            for dart in range(dart_count):
                state += WEYL_STEP
                other = _landing(table, node, dart, uniform(state))
                mark = marks[other] - first_mark
                if mark < 0:
                    has_met = has_met or (side == _BACKWARD and _is_a_seed(other, click_chances, click_key))
                    _queue(table, sides, side, other, first_mark)
                has_met = has_met or mark == 2 * (1 - side)  # the other side has it, and is not done with it
                if has_met:
                    break
        hits += has_met
    return hits


@kernel_helper
def _is_a_seed(node: int, click_chances: Floats, key: Word) -> bool:
    """One that clicks its ad this time."""
    return bool(click_chances[node] > 0 and uniform(key + np.uint64(node) * WEYL_STEP) < click_chances[node])


@kernel_helper
def _queue(table: ArcTable, sides: _Sides, side: int, node: int, first_mark: int) -> None:
    sides.marks[node] = first_mark + 2 * side
    sides.queues[side, sides.tails[side]] = node
    sides.tails[side] += 1
    sides.loads[side] += 1 + table.nodes[node]["hazard"] + table.nodes[node]["certain"]


@kernel_helper
def _dart_count(table: ArcTable, node: int, is_root: bool, state: Word) -> tuple[int, Word]:
    """With one for each certain arc. A root has at least one, as in every drawn set."""
    record = table.nodes[node]
    needs_a_dart = is_root and record["certain"] == 0
    parts = int(record["hazard"] / LARGEST_POISSON_MEAN) + 1  # a sum of Poisson variables is Poisson
    no_dart = record["no_dart"] if parts == 1 else np.exp(-record["hazard"] / parts)
    count = 0
    for _ in range(parts if record["uncertain"] else 0):
        state += WEYL_STEP
        quantile = uniform(state)
        if needs_a_dart and parts == 1:
            quantile += no_dart * (1 - quantile)
        count += poisson(quantile, record["hazard"] / parts, no_dart)
    return max(count, int(needs_a_dart)) + record["certain"], state


@kernel_helper
def _landing(table: ArcTable, node: int, dart: int, draw: float) -> int:
    """The node at the other end of the arc that a dart hits."""
    record = table.nodes[node]
    if dart < record["certain"]:
        return int(table.slots[record["start"] + dart, SOURCE])
    spot = draw * record["uncertain"]
    slot = record["start"] + record["certain"] + int(spot)
    takes_alias = table.slots.shape[1] > 1 and as_coin(spot - int(spot)) >= table.slots[slot, KEEP_CHANCE]
    return int(table.slots[slot, ALIAS if takes_alias else SOURCE])
