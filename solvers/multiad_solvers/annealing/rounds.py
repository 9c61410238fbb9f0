"""The search itself: rounds of annealing from several starts, with the best checked plan kept."""

import math
import time
from contextlib import suppress
from itertools import count
from typing import NamedTuple

import numpy as np

from multiad_opt.backend import Floats, Ints, PlanRejected, Positions, Relaxation, StatusLine, Task, thread_map

from .chain import Chain, Climate, Landscape
from .outline import Outline
from .pool import Pool, choose_columns
from .scouting import Scout

_STAGES = 24
_FINAL_TEMPERATURE, _FINAL_WIDTH = 0.004, 0.02  # as shares of a seed's worth
_WORK_PER_SEED, _WORK_PER_PAIR = 400_000, 60_000
_LEAST_WORK, _MOST_WORK, _MOST_WORK_PER_STAGE = 20_000_000, 120_000_000, 10_000_000
_FIRST_ROUNDING, _FINAL_ROUNDING = 200, 0.01
_LEAST_WORK_PER_STAGE = 200_000  # less would be mostly overhead
_MOST_HELD_INTEGERS = 256


class Start(NamedTuple):
    pairs: Ints
    heat: float
    """The first temperature, as a share of a seed's worth."""
    integers: Floats | None = None
    """Values to hold the integer variables at for a while. Otherwise they start at their best, and are free."""


class Rounds:
    """`seeds` is the best plan that the core has accepted, and `objective` is sign × its objective."""

    def __init__(self, task: Task, relaxation: Relaxation | None, plans: list[Positions]) -> None:
        self._task, self._relaxation, self._plans = task, relaxation, plans
        self.seeds: Positions | None = None
        self.objective = -math.inf
        self.nearest: tuple[float, dict[str, float]] = math.inf, {}
        """Of the attempts that break rows, the nearest: its distance, and by how much it misses each."""
        self._attempt: Positions | None = plans[0] if plans else None
        self._landscape: Landscape | None = None
        self._offered: list[Positions] = []
        self._scout: Scout | None = None
        self._turn, self._pool_kind = 0, (0, False)
        self._chains: list[Chain] = []
        self._status_line = StatusLine("Searching")
        for seeds in (*plans, task.limits.seeds(np.flatnonzero(task.limits.required_mask))):
            self._offer(seeds)

    def run(self, chain_count: int, length: float, breadth: int, scouts: bool) -> None:
        """One round, `length` times as long as usual, or as long as the time allows.

        A round that `scouts` tries new values of the integer variables.
        """
        landscape = self._landscape_of(breadth)
        starts = [self._start(landscape, self._turn + place, scouts) for place in range(chain_count)]
        self._turn += chain_count * (not scouts)
        self._chains = chains = [self._chain(landscape, start) for start in starts]
        landscape.learn(chain.inputs for chain in chains)
        landscape.calibrate(
            chains[0].cover, self._relaxation.guide.term_prices if self._relaxation and self._relaxation.guide else None
        )
        seed_count = max(chain.seed_count for chain in chains)
        work = length * min(
            max(_WORK_PER_SEED * seed_count, _LEAST_WORK),
            _WORK_PER_PAIR * (len(landscape.pool.columns) + 1),
            _MOST_WORK,
        )
        allowed, started, done, pause = self._task.time_left(), time.monotonic(), 0.0, landscape.idle_lessons
        coolness = self._coolness(landscape, seed_count)
        chunk = int(min(max(work / _STAGES, min(work / 8, _LEAST_WORK_PER_STAGE)), _MOST_WORK_PER_STAGE)) + 1
        for stage in count():
            share = max(done / work, (time.monotonic() - started) / allowed if allowed else 1)
            if share >= 1:
                break
            calls = []
            for chain, start in zip(chains, starts, strict=True):
                if share > 0.85:
                    chain.release_integers()
                calls.append((chain, _cooled(landscape, start.heat, coolness, share), chunk))
            list(thread_map(Chain.advance, calls))
            done += chunk
            if stage >= pause:  # ask HiGHS ever less often while it has nothing to add
                learned = landscape.learn(
                    point for chain in chains for point in (chain.inputs, chain.best)[: 1 + (stage > 0)]
                )
                pause = stage + 1 + 2 * landscape.idle_lessons
                done -= chunk * (learned and stage < 10 * _STAGES and share < 0.1)
            self._show()
        self.collect()

    def collect(self) -> None:
        """Offer the chains' best points to the core."""
        chains, self._chains = self._chains, []
        if not chains:
            return
        landscape = chains[0].landscape
        landscape.learn(chain.best for chain in chains)
        judged = sorted(
            (missed, -objective, place)
            for place, (missed, objective) in enumerate(landscape.judge(chain.best) for chain in chains)
        )
        for missed, negated, place in judged:
            inputs = chains[place].best
            seeds = self._task.limits.seeds(landscape.pool.columns[inputs[: len(landscape.pool.columns)] > 0.5])
            may_be_better = -negated > self.objective or len(inputs) > landscape.outline.first_integer
            if (may_be_better and missed < 1e-6) or self.seeds is None:
                self._offer(seeds)
            if self.seeds is None and missed < self.nearest[0]:
                self.nearest, self._attempt = (missed, landscape.outline.misses(inputs)), seeds

    def close(self) -> None:
        self._status_line.close()

    def _show(self) -> None:
        judged = [chain.landscape.judge(chain.best) for chain in self._chains]
        best = self._task.formulation.sign * max([self.objective, *(value for missed, value in judged if not missed)])
        bound = None if self._relaxation is None else self._relaxation.bound
        gap = bound.gap_to(best) if bound and math.isfinite(best) else None
        self._status_line.show(plan=best, bound=bound.value if bound else None, gap=gap)

    def _offer(self, seeds: Positions) -> None:
        if seeds in self._offered:
            return
        self._offered.append(seeds)
        with suppress(PlanRejected):
            objective = self._task.formulation.sign * self._task.objective(seeds)
            if objective > self.objective + 1e-12 * abs(objective):
                self.seeds, self.objective = seeds, objective

    def _landscape_of(self, breadth: int) -> Landscape:
        """The pool is chosen again once there is an attempt to go by, and whenever it widens."""
        best = (self.seeds if self.seeds and any(self.seeds) else self._attempt) if self._turn else None
        if self._landscape is None or (breadth, best is None) != self._pool_kind:
            plans = [plan for plan in (*self._plans, self.seeds, self._attempt) if plan is not None]
            columns = choose_columns(self._task, self._relaxation, plans, best, breadth)
            if self._landscape is None or not np.array_equal(columns, self._landscape.pool.columns):
                self._landscape, self._scout = Landscape(self._task, columns), None
                self._landscape.learn([np.clip(0, self._landscape.outline.low, self._landscape.outline.high)])
            self._pool_kind = breadth, best is None
        return self._landscape

    def _start(self, landscape: Landscape, turn: int, scouts: bool) -> Start:
        """Take turns: a rounding of the LP; the best plan, warmed a little; and the best plan, heated."""
        pool, outline, generator = landscape.pool, landscape.outline, self._task.rng
        holds = 0 < len(outline.low) - outline.first_integer <= _MOST_HELD_INTEGERS
        if holds and (scouts or turn % 4 == 0):
            self._scout = self._scout or Scout(
                self._task, landscape, self._relaxation.columns if self._relaxation else pool.columns
            )
            if (suggested := self._scout.suggest()) is not None:
                return Start(self._rounded(pool, suggested[0]), 0.07, suggested[1])
        known = self.seeds if self.seeds is not None and (any(self.seeds) or not self._attempt) else self._attempt
        if self._relaxation is not None and (turn % 4 == 0 or (turn == 1 and not self._plans) or known is None):
            shares = np.zeros(len(pool.columns))
            _, ours, theirs = np.intersect1d(pool.columns, self._relaxation.columns, return_indices=True)
            shares[ours] = self._relaxation.shares[theirs]
            return Start(self._rounded(pool, shares), 0.15 if turn % 2 else 0.05)
        pairs, integers = pool.pairs_of(known or []), None
        if holds:
            integers = outline.best_integers(Chain(landscape, pairs, generator).inputs).round()
            integers = integers if turn % 2 else _neighbour(integers, outline, generator)
        return Start(pairs, (0.15, 0.03, 0.07, 0.3)[turn % 4], integers)

    def _rounded(self, pool: Pool, shares: Floats) -> Ints:
        keys = shares / self._task.rng.random(len(shares))
        return pool.within_limits(np.argsort(-keys)[: np.count_nonzero(keys > 1e-3)])[: round(shares.sum())]

    def _coolness(self, landscape: Landscape, seed_count: int) -> float:
        """Near the bound, the differences that matter are small, and so must the temperature be."""
        if self._relaxation is None or self.seeds is None:
            return 1.0
        gap = self._task.formulation.sign * self._relaxation.bound.value - self.objective
        return min(max(30 * gap / max(seed_count, 1) / landscape.worth_of_a_seed, 0.01), 1.0)

    def _chain(self, landscape: Landscape, start: Start) -> Chain:
        chain, outline = Chain(landscape, start.pairs, self._task.rng), landscape.outline
        chain.set_integers(outline.best_integers(chain.inputs) if start.integers is None else start.integers)
        chain.free_integers = start.integers is None
        return chain


def _cooled(landscape: Landscape, heat: float, coolness: float, share: float) -> Climate:
    """After this share of a round. Kinks stay rounded until late, and the more so the steeper they are."""
    worth = landscape.worth_of_a_seed * coolness
    widest = 10 * heat * landscape.steepest * max(landscape.steepest / landscape.worth_of_a_seed, 1)
    return Climate(
        worth * heat * (_FINAL_TEMPERATURE / heat) ** share,
        widest * (worth * _FINAL_WIDTH / widest) ** share**2,
        _FIRST_ROUNDING * (_FINAL_ROUNDING / _FIRST_ROUNDING) ** share**6,
    )


def _neighbour(integers: Floats, outline: Outline, generator: np.random.Generator) -> Floats:
    """One variable a step up, one a step down, or both."""
    moved, kind = integers.copy(), generator.integers(4)
    for step, ends, wanted in (1, outline.high, kind != 0), (-1, outline.low, kind != 1):
        movable = np.flatnonzero(integers != ends[outline.first_integer :])
        if wanted and len(movable):
            moved[generator.choice(movable)] += step
    return moved
