"""List one advertiser's seed sets whose surplus, revenue less charges, is above a floor."""

from typing import Any

import numpy as np

from multiad_opt.backend import Floats, Ints, Mask, Task, kernel

_WORK_PER_CALL = 100_000_000  # entries of the index; under a tenth of a second
_MOST_CALLS = 150
_MOST_SETS, _MOST_SETS_WITH_ROWS = 8000, 400  # custom rows make choosing among many sets slower than the model
_DEEPEST = 32


class GaveUp(Exception):
    """There are too many sets, or no time is left."""


class SeedSets:
    def __init__(self, task: Task, advertiser: int, usable: Mask, charges: Floats) -> None:
        packer = task.packer()
        self._task, self._required = task, packer.seeds[advertiser]
        free = np.flatnonzero(usable & packer.fits(advertiser, slice(None)))
        self._nodes = np.append(free, self._required).astype(np.int64)
        matrix, weights = task.rr_sets(advertiser, self._nodes)
        index, payment = matrix.tocsc(), task.payments[advertiser]
        self._starts, self._rows = index.indptr.astype(np.uint64), index.indices.astype(np.uint32)
        self._matrix, self._weights, self._budget = matrix, weights * payment.price, payment.budget
        self._charges, self._free_count = charges[self._nodes], len(free)
        most = min(task.limits.per_advertiser[advertiser], task.limits.most_seeds) - len(self._required)
        self._most, self._calls_left = int(min(most, len(free))), _MOST_CALLS

    def best_surplus(self, known: list[int]) -> float:
        """`known` is any allowed set."""
        chosen = np.isin(self._nodes, known)
        surplus = min(self._budget, self._weights @ (self._matrix @ chosen > 0)) - self._charges @ chosen
        return self._run(float(surplus), True)[2]

    def above(self, floor: float) -> tuple[list[list[int]], Floats]:
        """The sets and their revenues. Sets with a seed that adds nothing may be left out."""
        return self._run(floor, False)[:2]

    def cancel(self) -> None:
        self._calls_left = 0

    def _run(self, floor: float, floor_rises: bool) -> tuple[list[list[int]], Floats, float]:
        required = np.arange(len(self._nodes)) >= self._free_count
        counts = (self._matrix @ required).astype(np.int32)
        depths = min(self._most, _DEEPEST) + 1
        candidates, nets = (np.zeros((depths, self._free_count), np.int64), np.zeros((depths, self._free_count)))
        candidates[0] = np.arange(self._free_count)
        cursors, totals = np.zeros((depths, 2), np.int64), np.zeros((depths, 2))
        cursors[0], totals[0] = ((-1, self._free_count), (self._weights @ (counts > 0), self._charges @ required))
        most_sets = _MOST_SETS if self._task.limits.rows is None else _MOST_SETS_WITH_ROWS
        found, revenues = np.full((most_sets, depths), -1), np.zeros(most_sets)
        sets = self._starts, self._rows, self._weights
        terms = self._charges, self._budget, self._most, floor_rises
        state = self._weights * (counts == 0), counts, candidates, nets, cursors, totals, found, revenues
        depth = count = 0
        while depth >= 0:
            if self._calls_left <= 0 or self._task.time_left() == 0 or count == most_sets or depth >= _DEEPEST:
                raise GaveUp
            self._calls_left -= 1
            arguments: list[Any] = [*sets, *terms, *state, depth, count, floor]
            depth, count, floor = _branch(*arguments)
        listed = [self._required + self._nodes[row[row >= 0]].tolist() for row in found[:count]]
        return listed, revenues[:count], floor


@kernel
def _branch(
    starts: Ints,
    rows: Ints,
    weights: Floats,
    charges: Floats,
    budget: float,
    most: int,
    floor_rises: bool,
    uncovered: Floats,
    counts: Ints,
    candidates: Ints,
    nets: Floats,
    cursors: Ints,
    totals: Floats,
    found: Ints,
    revenues: Floats,
    depth: int,
    count: int,
    floor: float,
) -> tuple[int, int, float]:
    """Depth-first search that can pause. By submodularity, the best net gains bound what is still to come.

    At each depth, `cursors` holds the next branch (-1 on arrival) and the number of candidates, and `totals`
    the worth and the charges of the seeds so far.
    """
    work = np.int64(0)
    while 0 <= depth < _DEEPEST and work < _WORK_PER_CALL and count < len(revenues):
        worth, charged = totals[depth]
        surplus, room = min(worth, budget) - charged, most - depth
        if cursors[depth, 0] < 0:
            if floor_rises:
                floor = max(floor, surplus)
            elif surplus > floor:
                for level in range(depth):
                    found[count, level] = candidates[level, cursors[level, 0] - 1]
                revenues[count] = min(worth, budget)
                count += 1
            kept = 0
            for place in range(cursors[depth, 1] if room > 0 and worth < budget else 0):
                node, gain = candidates[depth, place], 0.0
                for entry in range(starts[node], starts[node + 1]):
                    gain += uncovered[rows[entry]]
                work += np.int64(starts[node + 1] - starts[node]) + 20
                if gain > 0:  # insertion sort, by falling net gain
                    net, spot = min(gain, budget - worth) - charges[node], kept
                    while spot and nets[depth, spot - 1] < net:
                        nets[depth, spot], candidates[depth, spot] = (
                            nets[depth, spot - 1],
                            candidates[depth, spot - 1],
                        )
                        spot -= 1
                    nets[depth, spot], candidates[depth, spot] = net, node
                    kept += 1
            cursors[depth, 0], cursors[depth, 1] = 0, kept
        place, kept = cursors[depth]
        hope = -np.inf
        if place < kept:
            hope = surplus + nets[depth, place]
            for later in range(place + 1, min(place + room, kept)):
                hope += max(nets[depth, later], 0.0)
        if hope <= floor:
            depth -= 1
            if depth >= 0:
                node = candidates[depth, cursors[depth, 0] - 1]
                for entry in range(starts[node], starts[node + 1]):
                    counts[rows[entry]] -= 1
                    uncovered[rows[entry]] = weights[rows[entry]] * (counts[rows[entry]] == 0)
            continue
        cursors[depth, 0] += 1
        node = candidates[depth, place]
        if budget - charged - charges[node] <= floor:  # even the whole budget would not do
            continue
        for entry in range(starts[node], starts[node + 1]):
            worth += uncovered[rows[entry]]
            counts[rows[entry]] += 1
            uncovered[rows[entry]] = 0
        work += 3 * np.int64(starts[node + 1] - starts[node]) + 50
        passed = 0
        for later in range(place + 1, kept):
            if hope + min(nets[depth, later], 0.0) > floor:
                candidates[depth + 1, passed] = candidates[depth, later]
                passed += 1
        depth += 1
        cursors[depth, 0], cursors[depth, 1] = -1, passed
        totals[depth, 0], totals[depth, 1] = worth, charged + charges[node]
    return depth, count, floor
