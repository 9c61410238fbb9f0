"""The current plan of the local search, and the exact test of one move."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from multiad_opt.backend import OutOfTime, Positions, Task

_LEAST_THRESHOLD = 1e-13  # for a plan that earns nothing yet, so that rounding does not count as a gain
_WORK_PER_STEP = 30_000  # what Python takes to try one move, in entries of the sample

Pair = tuple[int, int]
"""(advertiser, node)"""
Row = tuple[str, int]
"""A limit: ("total", 0), ("advertiser", j), ("node", v) or ("custom", r)."""


class WorkLimitReached(Exception):
    """It ends the search, as OutOfTime does. `State.best` is still a feasible plan."""


class State:
    """`campaigns` change while a move is tried. All else describes `best`, the plan after the last move made."""

    revenues: list[float]
    threshold: float
    """A move must gain more than this."""
    losses: dict[Pair, float]
    """The seeds that may be dropped, and what it costs to drop each alone."""
    members: dict[Row, dict[Pair, float]]
    """The same seeds by limit, with their coefficients."""

    def __init__(self, task: Task, seeds: Positions, min_gain: float, most_work: float = math.inf) -> None:
        self.task = task
        self.limits = task.limits
        self.campaigns = task.campaigns(seeds, is_timed=True)
        self.best = seeds
        self.in_custom_rows = np.zeros(self.limits.shape, bool)
        if self.limits.custom_rows is not None:
            self.in_custom_rows.ravel()[self.limits.custom_rows.indices] = True
        self._min_gain = min_gain
        self._most_work = most_work
        self._own_work = 0
        self._required = set(self.limits.required)
        self.losses = {}
        self._refresh(set(range(len(seeds))))

    def check_time_and_work(self) -> None:
        if self.task.time_left() == 0:
            raise OutOfTime("The time ran out during the local search.")
        self._own_work += _WORK_PER_STEP
        if self._own_work + sum(campaign.work for campaign in self.campaigns) > self._most_work:
            raise WorkLimitReached

    def rows_of(self, pair: Pair) -> dict[Row, float]:
        """The limits that this pair counts towards, with its coefficients."""
        advertiser, node = pair
        rows = {("total", 0): 1.0, ("advertiser", advertiser): 1.0, ("node", node): 1.0}
        numbers, coefficients = self.limits.entries_of(advertiser, node)
        for number, coefficient in zip(numbers, coefficients, strict=True):
            rows["custom", int(number)] = float(coefficient)
        return rows

    def room(self, row: Row) -> float:
        kind, number = row
        if kind == "total":
            capacity = float(self.limits.total)
        elif kind == "advertiser":
            capacity = float(self.limits.per_advertiser[number])
        elif kind == "node":
            capacity = float(self.limits.exposure[number])
        else:
            capacity = float(self.limits.allowed[number])
        return capacity - self._load.get(row, 0.0)

    def try_adding(self, additions: tuple[Pair, ...], most_drops: int) -> bool:
        """Make the move if some way of dropping seeds makes room for these pairs and gains enough."""
        self.check_time_and_work()
        if any(node in self.best[advertiser] for advertiser, node in additions):  # an earlier move has added it
            return False
        excess = self._excess_after(additions)
        gainers = {advertiser for advertiser, _ in additions}
        self._add(additions)
        spare_gain = self._gain(gainers) - self.threshold
        if spare_gain > 0:
            losses = self.losses | self._losses_of(gainers)
            for drops in self._ways_to_make_room(excess, losses, spare_gain, most_drops, ()):
                changed = gainers | {advertiser for advertiser, _ in drops}
                self._remove(drops)
                if self._gain(changed) > self.threshold:
                    self.best = [campaign.seeds for campaign in self.campaigns]
                    self._refresh(changed)
                    return True
                self._add(drops)
        self._remove(additions)
        return False

    def _excess_after(self, additions: tuple[Pair, ...]) -> dict[Row, float]:
        """By how much these pairs would exceed each of their limits; 0 or less where they fit."""
        excess: dict[Row, float] = {}
        for pair in additions:
            for row, coefficient in self.rows_of(pair).items():
                if row not in excess:
                    excess[row] = -self.room(row)
                excess[row] += coefficient
        return excess

    def _ways_to_make_room(
        self,
        excess: dict[Row, float],
        losses: dict[Pair, float],
        spare_gain: float,
        most_drops: int,
        drops: tuple[Pair, ...],
    ) -> Iterator[tuple[Pair, ...]]:
        """The ways to extend `drops` until no limit is exceeded, depth first and the cheapest seed first.

        Revenue is monotone, so only needed drops count. Some member of each broken limit must go, so it is enough
        to branch on the one with the fewest. By submodularity, drops together cost at least their single losses, so
        a branch ends once those use up `spare_gain`. Without it, they cost only at least the largest.
        """
        broken = [row for row, amount in excess.items() if amount > 0]
        if not broken:
            yield drops
            return
        if len(drops) >= most_drops:
            return
        members = self.members
        smallest = min(broken, key=lambda row: len(members.get(row, ())))
        affordable = [pair for pair in members.get(smallest, ()) if losses[pair] < spare_gain and pair not in drops]
        for pair in sorted(affordable, key=losses.__getitem__):
            excess_left = {row: excess[row] - members.get(row, {}).get(pair, 0.0) for row in broken}
            gain_left = spare_gain
            if self.campaigns[pair[0]].submodular:
                gain_left -= losses[pair]
            yield from self._ways_to_make_room(excess_left, losses, gain_left, most_drops, (*drops, pair))

    def _add(self, pairs: Iterable[Pair]) -> None:
        for advertiser, node in pairs:
            self.campaigns[advertiser].add(node)

    def _remove(self, pairs: Iterable[Pair]) -> None:
        for advertiser, node in pairs:
            self.campaigns[advertiser].remove(node)

    def _gain(self, advertisers: Iterable[int]) -> float:
        """Of these campaigns as they are now, over `best`."""
        return sum(self.campaigns[advertiser].revenue() - self.revenues[advertiser] for advertiser in advertisers)

    def _losses_of(self, advertisers: Iterable[int]) -> dict[Pair, float]:
        losses = {}
        for advertiser in advertisers:
            campaign = self.campaigns[advertiser]
            for node, loss in zip(campaign.seeds, campaign.losses().tolist(), strict=True):
                if (advertiser, node) not in self._required:
                    losses[advertiser, node] = loss
        return losses

    def _refresh(self, changed: set[int]) -> None:
        """After a move that changed these advertisers' seeds."""
        self.revenues = [campaign.revenue() for campaign in self.campaigns]
        self.threshold = max(self._min_gain * sum(self.revenues), _LEAST_THRESHOLD)
        unchanged = {pair: loss for pair, loss in self.losses.items() if pair[0] not in changed}
        self.losses = unchanged | self._losses_of(sorted(changed))
        self.members = defaultdict(dict)
        self._load: dict[Row, float] = defaultdict(float)
        for pair in (*self.losses, *self._required):
            for row, coefficient in self.rows_of(pair).items():
                self._load[row] += coefficient
                if pair in self.losses:
                    self.members[row][pair] = coefficient
