"""The LP of maximum coverage, by restarted PDHG with an adaptive step (Applegate et al., 2021), from a warm start.

Give each set a dual between 0 and its weight, and each candidate the score of its sets' duals. No plan then reaches
more than the weights less the duals, plus the best scores. That holds for any duals, however rough.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from multiad_opt.backend import Floats, Ints, kernel, kernel_helper

_FIRST_STEPS = 10  # between restarts
_STEPS_GROWTH = 1.2
_DUAL_WEIGHT = 3.0  # the duals' steps are so many times longer than Pock and Chambolle's, and the shares' shorter
_NEARLY_BINDING = 1.2  # a set that is covered more than this keeps a dual of 0, and so need not shorten the steps
_LEAST_MASS = 0.01  # of a candidate's nearly binding sets, as a share of the largest
_FIRST_STEP = 0.3
_STEP_GROWTH = 1.1
_SAFE_SHARE = 0.8  # of the longest step that would have been stable
_STEP_RANGE = 1e-6, 100.0
_BISECTIONS = 40


class Sets(NamedTuple):
    members: csr_array
    """(sets × candidates), boolean."""
    weights: Floats
    alone: Floats
    """What each candidate reaches beside these sets."""

    def solo_reach(self) -> Floats:
        return self.alone + _Lists.of(self.members).spread(self.weights, len(self.alone))


class Bounds(NamedTuple):
    """On the reach of all plans; and for each candidate, of those with it and of those without it."""

    of_all: float
    with_it: Floats
    without: Floats


class _Lists(NamedTuple):
    starts: Ints
    items: Ints

    @classmethod
    def of(cls, matrix: csr_array) -> "_Lists":
        return cls(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False))

    def spread(self, amounts: Floats, count: int) -> Floats:
        """For each item, the sum of the amounts of the lists that hold it."""
        sums = np.zeros(count)
        _spread_all(self, amounts, sums)
        return sums


class _Side(NamedTuple):
    """The shares of the candidates, or the duals of the sets."""

    values: Floats
    steps: Floats
    pulls: Floats
    """What the other side adds up to here: a candidate's score, or how often a set is covered."""
    sums: Floats
    """Of the values since the last restart."""


class CoverageLp:
    def __init__(self, sets: Sets, room: int, shares: Floats, duals: Floats) -> None:
        """There must be more candidates than room."""
        self._sets = sets
        self._room = room
        self._by_set = _Lists.of(sets.members)
        self._by_candidate = _Lists.of(sets.members.T.tocsr())
        self._step = _FIRST_STEP
        self._step_count = float(_FIRST_STEPS)
        self._restart_at(shares.copy(), duals.copy())

        self.overlaps = self._by_set.spread(sets.weights, len(shares))
        """For each candidate, the reach that it shares with others."""
        is_near = (self._covers < _NEARLY_BINDING) | (duals > 0)
        masses = self._by_set.spread(sets.weights * is_near, len(shares))
        self._share_steps = 1 / (_DUAL_WEIGHT * masses + (_LEAST_MASS * masses.max() or sets.alone.max() or 1))
        self._dual_steps = _DUAL_WEIGHT * sets.weights / np.diff(self._by_set.starts)

    def iterate(self) -> int:
        """Take some steps, and restart from their mean. Returns the work."""
        count = int(self._step_count)
        self._step_count *= _STEPS_GROWTH
        shares = _Side(self.shares, self._share_steps, self._scores, np.zeros(len(self.shares)))
        duals = _Side(self.duals, self._dual_steps, self._covers, np.zeros(len(self.duals)))
        lists = self._by_candidate, self._by_set
        self._step, work = _iterate(lists, self._sets.weights, self._room, shares, duals, self._step, count)
        self._restart_at(shares.sums / count, np.minimum(duals.sums / count, self._sets.weights))
        return work

    def value(self) -> float:
        """Of the shares."""
        return float((self._sets.alone * self.shares).sum() + (self._sets.weights * self._covers.clip(max=1)).sum())

    def bounds(self) -> Bounds:
        """To force a candidate in or out costs the difference between its score and the one that it trades with."""
        scores = self._scores
        best_first = np.sort(scores)[::-1]
        of_all = float((self._sets.weights - self.duals).sum() + best_first[: self._room].sum())
        last_in, first_out = best_first[self._room - 1 : self._room + 1]
        return Bounds(of_all, of_all - (last_in - scores).clip(0), of_all - (scores - first_out).clip(0))

    def _restart_at(self, shares: Floats, duals: Floats) -> None:
        self.shares = shares
        self.duals = duals
        self._scores = self._sets.alone + self._by_set.spread(duals, len(shares))
        self._covers = self._by_candidate.spread(shares, len(duals))


@kernel
def _iterate(
    lists: tuple[_Lists, _Lists], weights: Floats, room: int, shares: _Side, duals: _Side, step: float, count: int
) -> tuple[float, int]:
    """Only what changes is passed to the other side. Returns the next step, and the work."""
    by_candidate, by_set = lists
    wanted = np.empty(len(shares.values))
    earlier_covers = np.empty(len(weights))
    work = count * (_BISECTIONS * len(wanted) + len(weights))
    for _ in range(count):
        for number in range(len(weights)):
            earlier_covers[number] = duals.pulls[number]
        for candidate in range(len(wanted)):
            wanted[candidate] = shares.values[candidate] + step * shares.steps[candidate] * shares.pulls[candidate]
        price = _price_of_room(wanted, shares.steps, room)

        movement = interaction = 0.0
        for candidate in range(len(wanted)):
            share = min(max(wanted[candidate] - price * shares.steps[candidate], 0.0), 1.0)
            change = share - shares.values[candidate]
            shares.values[candidate] = share
            shares.sums[candidate] += share
            if change:
                movement += change**2 / shares.steps[candidate]
                work += _spread(by_candidate, candidate, change, duals.pulls)
        for number in range(len(weights)):
            rise = duals.pulls[number] - earlier_covers[number]
            dual = duals.values[number] + step * duals.steps[number] * (1 - duals.pulls[number] - rise)
            dual = min(max(dual, 0.0), weights[number])
            change = dual - duals.values[number]
            duals.values[number] = dual
            duals.sums[number] += dual
            if change:
                movement += change**2 / duals.steps[number]
                interaction += change * rise
                work += _spread(by_set, number, change, shares.pulls)

        stable_step = movement / (2 * abs(interaction)) if interaction else np.inf
        step = min(max(min(_STEP_GROWTH * step, _SAFE_SHARE * stable_step), _STEP_RANGE[0]), _STEP_RANGE[1])
    return step, work


@kernel_helper
def _price_of_room(wanted: Floats, steps: Floats, room: int) -> float:
    """The least at which the shares fit, by bisection."""
    low = high = 0.0
    for candidate in range(len(wanted)):
        high = max(high, wanted[candidate] / steps[candidate])
    for _ in range(_BISECTIONS):
        price = (low + high) / 2
        total = 0.0
        for candidate in range(len(wanted)):
            total += min(max(wanted[candidate] - price * steps[candidate], 0.0), 1.0)
        if total > room:
            low = price
        else:
            high = price
    return high


@kernel
def _spread_all(lists: _Lists, amounts: Floats, sums: Floats) -> None:
    for number in range(len(amounts)):
        if amounts[number]:
            _spread(lists, number, amounts[number], sums)


@kernel_helper
def _spread(lists: _Lists, number: int, amount: float, sums: Floats) -> int:
    """Add the amount for each item of one list. Returns how many there are."""
    for place in range(np.uint64(lists.starts[number]), np.uint64(lists.starts[number + 1])):
        sums[np.uint32(lists.items[place])] += amount
    return int(lists.starts[number + 1] - lists.starts[number])
