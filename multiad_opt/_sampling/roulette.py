"""End walks early: by Russian roulette as they grow, or at their first seed.

Above a critical probability, many RR sets are nearly the same giant set. They take all the time and memory, and say
little. So each time a walk's load passes another level, it meets the walk that passed that level before it. One of
the two ends and is forgotten, and the other goes on with twice its weight.

A coin decides whether the odd or the even arrivals at a level go on. So each does with chance 1/2, and every estimate
stays unbiased. Unlike a coin for each walk, this also keeps the total weight, to within one walk at each level.
"""

from typing import NamedTuple

import numpy as np

from multiad_opt._base.jit import kernel_helper
from multiad_opt._base.types import Floats, Ints, Mask

from .arc_table import ArcTable
from .entries import WALK_BITS, WALK_MASK, WALKS, unsigned
from .variates import WEYL_STEP, Word, uniform

LEVEL_RATIO = 2**0.5
"""So weights grow with the square of the load, and all levels together cost little more than the first."""


class Cutoff(NamedTuple):
    """When walks end early. A walk's *load* counts its members and the darts that they are expected to throw."""

    first_level: float
    level_count: int
    classes: Ints
    """For each root. Walks are paired only within a class, so that each keeps its own total weight."""
    is_stop: Mask
    """For each node, or empty. A walk that meets one who clicks is kept as it is, without its further members."""

    @classmethod
    def at_seeds(cls, seeds: Ints, node_count: int) -> "Cutoff":
        is_stop = np.zeros(node_count, bool)
        is_stop[seeds] = True
        return cls(np.inf, 0, np.zeros(0, np.int32), is_stop)


class Roulette(NamedTuple):
    """A `Cutoff`, with the state of one shard's walks. The arrays up to `weights` have a cell for each of a batch."""

    cutoff: Cutoff
    is_over: Mask
    loads: Floats
    next_levels: Floats
    levels_passed: Ints
    classes: Ints
    weights: Floats
    """0 for a walk that is forgotten."""
    goes_on: Mask
    """(classes × levels): whether the next walk to get there does."""
    click_key: Ints
    """One word, from which the batch's clicks follow."""


def new_roulette(cutoff: Cutoff, key: int, first: int) -> Roulette:
    class_count = int(cutoff.classes.max(initial=0)) + 1
    coins = np.random.default_rng([key, first]).random((class_count, cutoff.level_count))
    return Roulette(
        cutoff,
        is_over=np.zeros(WALKS, bool),
        loads=np.zeros(WALKS),
        next_levels=np.zeros(WALKS),
        levels_passed=np.zeros(WALKS, np.int64),
        classes=np.zeros(WALKS, np.int64),
        weights=np.zeros(WALKS),
        goes_on=coins < 1 / 2,
        click_key=np.zeros(1, unsigned),
    )


@kernel_helper
def begin_batch(roulette: Roulette, roots: Ints, walks: int, click_key: Word) -> None:
    cutoff = roulette.cutoff
    roulette.click_key[0] = click_key
    for walk in range(walks):
        roulette.is_over[walk] = False
        roulette.loads[walk] = 0
        roulette.next_levels[walk] = cutoff.first_level
        roulette.levels_passed[walk] = 0
        roulette.classes[walk] = cutoff.classes[roots[walk]] if len(cutoff.classes) else 0
        roulette.weights[walk] = 1


@kernel_helper
def meet(roulette: Roulette, table: ArcTable, queue: Ints, first: Word, end: Word) -> None:
    """These entries have just joined the queue."""
    is_stop = roulette.cutoff.is_stop
    for place in range(first, end):
        entry = queue[place]
        node = entry >> WALK_BITS
        walk = entry & WALK_MASK
        if len(is_stop) and is_stop[node] and clicks(table.clicks, entry, roulette.click_key[0]):
            roulette.is_over[walk] = True
        roulette.loads[walk] += 1 + table.nodes[node]["hazard"] + table.nodes[node]["certain"]
        while roulette.loads[walk] > roulette.next_levels[walk]:
            _pass_a_level(roulette, walk)


@kernel_helper
def _pass_a_level(roulette: Roulette, walk: Word) -> None:
    level = roulette.levels_passed[walk]
    goes_on = roulette.goes_on[roulette.classes[walk], level]
    roulette.goes_on[roulette.classes[walk], level] = not goes_on
    roulette.weights[walk] *= 2 if goes_on else 0
    roulette.is_over[walk] = not goes_on
    roulette.levels_passed[walk] += 1
    has_more_levels = goes_on and level + 1 < roulette.cutoff.level_count
    roulette.next_levels[walk] *= LEVEL_RATIO if has_more_levels else np.inf


@kernel_helper
def still_walking(roulette: Roulette, entries: Ints, kept: Ints) -> Word:
    """Copy the entries whose walks go on to `kept`, and return how many."""
    count = unsigned(0)
    for entry in entries:
        kept[count] = entry
        count += unsigned(not roulette.is_over[entry & WALK_MASK])
    return count


@kernel_helper
def clicks(chances: Floats, entry: Word, key: Word) -> bool:
    """Whether this member of this walk would click its ad. The answer is the same each time."""
    return len(chances) == 0 or uniform(key + entry * WEYL_STEP) < chances[entry >> WALK_BITS]
