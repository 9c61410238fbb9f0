"""Bound the problem, search it, and say what came of that."""

import math
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

from multiad_opt import Bound
from multiad_opt.backend import BEYOND_PACKING, NoPlanFound, OutOfTime, Positions, Solution, Task, thread_count

from .rounds import Rounds

_LP_GAP, _LP_TIME_SHARE, _MOST_LP_ITERATIONS = 2e-3, 0.4, 3000
_CHAINS, _ROUNDS, _SCOUTING_ROUNDS, _ROUNDS_WITHOUT_A_PLAN = 2, 3, 4, 8


class Found(NamedTuple):
    """The end of a search, which may have no plan."""

    task: Task
    seeds: Positions | None
    objective: float
    status: str
    bound: Bound | None
    misses: dict[str, float]

    def solution(self) -> Solution:
        assert self.seeds is not None
        bound, guarantee = self.bound, None
        if bound is not None and self.status != "interrupted" and bound.gap_to(self.objective) <= 1e-9:
            return Solution(self.seeds, status="optimal", guarantee=1.0, bound=bound)
        if bound is not None and self.task.formulation.sign > 0 and 0 < self.objective <= bound.value < math.inf:
            guarantee = self.objective / bound.value
        return Solution(self.seeds, status=self.status, guarantee=guarantee, bound=bound)

    def failure(self) -> BaseException:
        if self.status == "interrupted":
            return KeyboardInterrupt()
        worst = sorted(self.misses.items(), key=lambda miss: -miss[1])
        missed = "; ".join(
            f"{name} by {excess:.4g}" for name, excess in worst[:5]
        ) + f"; and {len(worst) - 5:,} more" * (len(worst) > 5)
        attempt = f" The best attempt missed {missed}." if missed else ""
        advice = "Allow more time" if self.status == "time_limit" else "Give search a time_limit to try for longer"
        return (OutOfTime if self.status == "time_limit" else NoPlanFound)(
            f"No feasible plan was found, and the model is not proved infeasible.{attempt} {advice}, or loosen a row."
        )


def search(
    task: Task, start: Positions | None, effort: float = 1.0, use_all_time: bool = False, with_lp: bool = True
) -> Found:
    plans, status, relaxation = [] if start is None else [start], "feasible", None
    if not task.needs & BEYOND_PACKING:
        plans.append(task.run("greedy").seeds)
    if with_lp:
        method = "highs" if task.formulation.reads_sample else "auto"
        relaxation = task.relaxation(method, _LP_GAP, _LP_TIME_SHARE, _MOST_LP_ITERATIONS)
    bound, sign = None if relaxation is None else relaxation.bound, task.formulation.sign
    rounds = Rounds(task, relaxation, plans)
    try:
        if bound is not None and bound.status == "interrupted":
            raise KeyboardInterrupt
        for settings in _schedule(task, rounds, effort, use_all_time):
            if bound is not None and bound.gap_to(sign * rounds.objective) <= 1e-9:
                break
            if task.time_left() > 0:
                rounds.run(*settings)
            if task.time_left() == 0:
                status = "time_limit"
                break
    except KeyboardInterrupt:
        status = "interrupted"
        rounds.collect()
    finally:
        rounds.close()
    return Found(task, rounds.seeds, sign * rounds.objective, status, bound, rounds.nearest[1])


def _schedule(task: Task, rounds: Rounds, effort: float, use_all_time: bool) -> Iterator[tuple[int, float, int, bool]]:
    """For each round, the arguments of `Rounds.run`. Later rounds are longer, and draw on more seeds."""
    chains = thread_count() if use_all_time else _CHAINS
    for _ in range(_SCOUTING_ROUNDS if task.formulation.rest.integer.any() else 0):
        yield chains, effort / 2, 1, True
    for number in count():
        extra = max(0, number + 1 - _ROUNDS)
        if extra and not use_all_time and (rounds.seeds is not None or number >= _ROUNDS_WITHOUT_A_PLAN):
            return
        yield chains, effort * 1.5 ** min(extra, 16), 1 + min(extra // 2, 3), False
