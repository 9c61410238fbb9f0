"""Lazy, budget-aware greedy: always add the seed that earns the most."""

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from multiad_opt import Status
from multiad_opt.backend import (
    Backend,
    Campaign,
    Capability,
    Floats,
    Ints,
    Limits,
    OutOfTime,
    Packer,
    Positions,
    Solution,
    Task,
)

from .bulk import deal_out, fill_by_exact_gains
from .structure import ANY_OBJECTIVE, ONE_MINUS_1_OVER_E, CustomRows, built_in_matroids

_FIRST_SHORTLIST = 64
_ROUNDING = 1e-11
_MANY_SEEDS = 500


@dataclass(frozen=True)
class Greedy(Backend):
    """Lazy greedy. Under a knapsack it also goes by gain per cost, and keeps the better plan."""

    capabilities: ClassVar[Capability] = Capability.PACKING | ANY_OBJECTIVE

    def solve(self, task: Task) -> Solution:
        rows = CustomRows.of(task.limits)
        results = [fill(task, task.packer())]
        if rows is not None and rows.knapsacks.any():
            costs = rows.matrix[rows.knapsacks].T @ (1 / rows.room[rows.knapsacks])
            results.append(fill(task, task.packer(), np.maximum(costs, 1e-12).reshape(task.limits.shape)))
        seeds = max(results, key=lambda result: result[1])[0]
        if not all(finished for *_, finished in results):
            return Solution(seeds, status=Status.TIME_LIMIT)
        submodular = Capability.GENERAL_THRESHOLD not in task.needs
        return Solution(seeds, guarantee=_guarantee(task.limits, rows) if submodular else None)


def fill(task: Task, packer: Packer, costs: Floats | None = None) -> tuple[Positions, float, bool]:
    """Extend a plan while a seed fits and earns. Returns its seeds, its revenue and whether time sufficed.

    If it did not, the seeds that are still missing are dealt out cheaply.
    """
    if costs is None and task.time_left() > 0 and expects_many_seeds(task, packer):
        finished = fill_by_exact_gains(task, packer)
    else:
        try:
            finished = _fill_lazily(task, packer, costs)
        except OutOfTime:
            finished = False
    if not finished:
        deal_out(task, packer, costs)
    return packer.seeds, task.revenue(packer.seeds) / task.money_unit, finished


def repacked(task: Task, seeds: Positions) -> Positions:
    """Under packing constraints: those of these seeds that fit, topped up by greedy."""
    packer = task.packer()
    packer.add_in_order(task.limits.columns(seeds))
    return fill(task, packer)[0]


def expects_many_seeds(task: Task, packer: Packer) -> bool:
    """Whether hundreds more will be added, and nothing but the built-in limits and budgets has a say in which."""
    limits = task.limits
    held = sum(map(len, packer.seeds))
    if limits.most_seeds - held < _MANY_SEEDS or limits.custom_rows is not None or task.needs & ANY_OBJECTIVE:
        return False
    wanted = 0.0
    for advertiser, payment in enumerate(task.payments):
        earnings = payment.price * np.cumsum(np.sort(task.solo_reach(advertiser))[::-1])
        wanted += min(int(np.searchsorted(earnings, payment.budget)), limits.per_advertiser[advertiser])
    return wanted - held >= _MANY_SEEDS and task.incidence(0) is not None


def _fill_lazily(task: Task, packer: Packer, costs: Floats | None) -> bool:
    advertisers = range(task.limits.shape[0])
    if not any(packer.fits(advertiser, slice(None)).any() for advertiser in advertisers):
        return True
    if task.time_left() == 0:
        return False
    queues = [
        _Queue(campaign, packer, advertiser, None if costs is None else costs[advertiser], task.time_left)
        for advertiser, campaign in enumerate(task.campaigns(packer.seeds, is_timed=True))
    ]
    # An advertiser's best offer only falls, so the heap holds the last one that each has made, negated.
    offers = [(-math.inf, advertiser) for advertiser in advertisers]
    while task.time_left() > 0:
        last_offer, advertiser = offers[0]
        priority, node = queues[advertiser].best()
        if priority != -last_offer:
            heapq.heapreplace(offers, (-priority, advertiser))
        elif priority <= 0:
            return task.time_left() > 0
        else:
            packer.add(advertiser, node)
            queues[advertiser].take(node)
    return False


def _guarantee(limits: Limits, rows: CustomRows | None) -> float | None:
    """Fisher, Nemhauser and Wolsey's 1 / (k + 1), where adding a seed can displace up to k others."""
    if rows is not None:
        return None if rows.knapsacks.any() else 1 / (built_in_matroids(limits) + rows.most_per_seed + 1)
    separate = limits.per_advertiser.sum() <= limits.total
    if not limits.nodes_bind and (separate or not limits.advertisers_bind):
        return ONE_MINUS_1_OVER_E  # only cardinality limits are left
    return 1 / (built_in_matroids(limits) + 1)


class _Queue:
    """One advertiser's best next seed. An old gain bounds the present one, so few need computing again."""

    def __init__(
        self, campaign: Campaign, packer: Packer, advertiser: int, costs: Floats | None, time_left: Callable[[], float]
    ) -> None:
        self._time_left = time_left
        self._campaign, self._packer, self._advertiser, self._all_costs = campaign, packer, advertiser, costs
        self._nodes: Ints = np.zeros(0, np.int64)
        self._gains, self._costs, self._current = np.zeros(0), np.zeros(0), np.zeros(0, bool)
        self._best_unlisted = np.inf
        self._offer: tuple[float, int] | None = None

    def take(self, node: int) -> None:
        self._campaign.add(node)
        self._current[:], self._offer = False, None

    def best(self) -> tuple[float, int]:
        """(gain per cost, node), or 0 if nothing fits and earns, or the time is up."""
        if self._offer is None or (self._offer[0] > 0 and not self._packer.fits(self._advertiser, self._offer[1])):
            self._offer = self._search() if self._packer.has_room(self._advertiser) else (0.0, -1)
        return self._offer

    def _search(self) -> tuple[float, int]:
        revenue = self._campaign.revenue()
        headroom, batch = self._campaign.ceiling - revenue, 8
        while headroom > _ROUNDING * revenue and self._time_left() > 0:
            useful = self._packer.fits(self._advertiser, self._nodes) & (self._gains > _ROUNDING * revenue)
            priorities = np.minimum(self._gains, headroom) / self._costs * useful
            top = priorities.max(initial=0)
            if (
                self._best_unlisted >= top
                and self._best_unlisted > 0
                and (top < headroom or self._all_costs is not None)
            ):
                self._lengthen_shortlist()
            elif top == 0:
                break
            elif self._current[place := priorities.argmax()]:
                return float(top), int(self._nodes[place])
            else:
                stale = np.flatnonzero(useful & ~self._current)
                if len(stale) > batch:
                    stale = np.append(stale[np.argpartition(-priorities[stale], batch)[:batch]], place)
                self._gains[stale], self._current[stale] = self._campaign.gains(self._nodes[stale]), True
                batch *= 2
        return 0.0, -1

    def _lengthen_shortlist(self) -> None:
        ceilings = self._campaign.gain_ceilings()
        self._gains = np.where(self._current, self._gains, np.minimum(self._gains, ceilings[self._nodes]))
        priorities = ceilings * self._packer.fits(self._advertiser, slice(None))
        if self._all_costs is not None:
            priorities /= self._all_costs
        priorities[self._nodes] = 0
        count = max(_FIRST_SHORTLIST, len(self._nodes))
        if count < len(ceilings):
            order = np.argpartition(-priorities, count)
            new, self._best_unlisted = order[:count], priorities[order[count]]
        else:
            new, self._best_unlisted = np.arange(len(ceilings)), 0.0
        new = new[priorities[new] > 0]
        self._campaign.prepare(new)
        nodes = np.append(self._nodes, new)
        order = np.argsort(nodes)  # ties then go to the first node, as in plain greedy
        self._nodes, self._gains = nodes[order], np.append(self._gains, ceilings[new])[order]
        self._current = np.append(self._current, np.zeros(len(new), bool))[order]
        self._costs = np.ones(len(nodes)) if self._all_costs is None else self._all_costs[self._nodes]
