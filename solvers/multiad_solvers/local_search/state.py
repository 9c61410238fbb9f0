"""The current plan of the local search, and the exact test of one move."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from multiad_opt.backend import Positions, Task

Pair = tuple[int, int]
"""(advertiser, node)"""
Row = tuple[str, int]
"""A limit: ("total", 0), ("advertiser", j), ("node", v) or ("custom", r)."""


class OutOfTime(Exception):
    pass


class OutOfWork(Exception):
    pass


class State:
    def __init__(self, task: Task, seeds: Positions, min_gain: float, most_work: float = math.inf) -> None:
        self.task, self.limits, self.campaigns = task, task.limits, task.campaigns(seeds)
        self.best, self._min_gain, self._most_work = seeds, min_gain, most_work
        self.in_custom_rows = np.zeros(self.limits.shape, bool)
        if self.limits.rows is not None:
            self.in_custom_rows.ravel()[self.limits.rows.indices] = True
        self._required = set(self.limits.required)
        self.losses: dict[Pair, float] = {}
        self._measure(set(range(len(seeds))))

    def check_time(self) -> None:
        if self.task.time_left() == 0:
            raise OutOfTime
        if sum(campaign.work for campaign in self.campaigns) > self._most_work:
            raise OutOfWork

    def rows_of(self, pair: Pair) -> dict[Row, float]:
        advertiser, node = pair
        rows = {("total", 0): 1.0, ("advertiser", advertiser): 1.0, ("node", node): 1.0}
        for row, coefficient in zip(*self.limits.entries_of(advertiser, node), strict=True):
            rows["custom", int(row)] = float(coefficient)
        return rows

    def room(self, row: Row) -> float:
        kind, number = row
        limits = self.limits
        capacities = {"advertiser": limits.per_advertiser, "node": limits.exposure, "custom": limits.allowed}
        return float(limits.total if kind == "total" else capacities[kind][number]) - self._load.get(row, 0.0)

    def try_adding(self, pairs: tuple[Pair, ...], most_drops: int) -> bool:
        """Make the move if some way of dropping seeds makes room for these pairs and gains enough."""
        self.check_time()
        if any(node in self.best[advertiser] for advertiser, node in pairs):
            return False
        excess: dict[Row, float] = {}
        for pair in pairs:
            for row, coefficient in self.rows_of(pair).items():
                excess[row] = (excess[row] if row in excess else -self.room(row)) + coefficient
        touched = {advertiser for advertiser, _ in pairs}
        self._change(pairs, ())
        budget = self._gain(touched) - self.threshold
        if budget > 0:
            losses = self.losses | {pair: loss for each in touched for pair, loss in self._losses_of(each)}
            for drops in self._ways_to_make_room(excess, losses, budget, most_drops, ()):
                self._change((), drops)
                if self._gain(touched | {advertiser for advertiser, _ in drops}) > self.threshold:
                    self.best = [campaign.seeds for campaign in self.campaigns]
                    self._measure(touched | {advertiser for advertiser, _ in drops})
                    return True
                self._change(drops, ())
        self._change((), pairs)
        return False

    def _ways_to_make_room(
        self, excess: dict[Row, float], losses: dict[Pair, float], budget: float, most: int, drops: tuple[Pair, ...]
    ) -> Iterator[tuple[Pair, ...]]:
        """Revenue is monotone, so only needed drops count. Together they cost at least their single losses."""
        broken = [row for row, amount in excess.items() if amount > 0]
        if not broken:
            yield drops
        elif len(drops) < most:
            row = min(broken, key=lambda each: len(self.members.get(each, ())))
            affordable = [pair for pair in self.members.get(row, ()) if losses[pair] < budget and pair not in drops]
            for pair in sorted(affordable, key=losses.__getitem__):
                rest = {each: excess[each] - self.members.get(each, {}).get(pair, 0.0) for each in broken}
                yield from self._ways_to_make_room(rest, losses, budget - losses[pair], most, (*drops, pair))

    def _change(self, added: Iterable[Pair], dropped: Iterable[Pair]) -> None:
        for advertiser, node in added:
            self.campaigns[advertiser].add(node)
        for advertiser, node in dropped:
            self.campaigns[advertiser].remove(node)

    def _gain(self, advertisers: Iterable[int]) -> float:
        return sum(self.campaigns[each].revenue() - self.revenues[each] for each in advertisers)

    def _losses_of(self, advertiser: int) -> Iterator[tuple[Pair, float]]:
        campaign = self.campaigns[advertiser]
        for node, loss in zip(campaign.seeds, campaign.losses().tolist(), strict=True):
            if (advertiser, node) not in self._required:
                yield (advertiser, node), loss

    def _measure(self, changed: set[int]) -> None:
        self.revenues = [campaign.revenue() for campaign in self.campaigns]
        self.threshold = max(self._min_gain * sum(self.revenues), 1e-13)
        self.losses = {pair: loss for pair, loss in self.losses.items() if pair[0] not in changed}
        self.losses |= {pair: loss for each in sorted(changed) for pair, loss in self._losses_of(each)}
        self.members: dict[Row, dict[Pair, float]] = defaultdict(dict)
        """The seeds that may be dropped, by limit, with their coefficients."""
        self._load: dict[Row, float] = defaultdict(float)
        for pair in (*self.losses, *self._required):
            for row, coefficient in self.rows_of(pair).items():
                self._load[row] += coefficient
                if pair in self.losses:
                    self.members[row][pair] = coefficient
