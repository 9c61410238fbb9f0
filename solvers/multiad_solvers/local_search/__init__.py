"""The local search of Lee, Sviridenko and Vondrák (2010) on two matroids (section 3 of the paper).

`_climb` is the algorithm. `moves` leaves out the moves that cannot gain, and `state` tests the others exactly.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from multiad_opt import InputError, Plan, Status
from multiad_opt.backend import Backend, Capability, OutOfTime, Positions, Solution, Task, amount, whole_number

from ..structure import ANY_OBJECTIVE, CustomRows
from .moves import promising_moves
from .state import State, WorkLimitReached

_LEAST_GAIN = 1e-10  # below this a gain may be rounding, and the search could cycle
_POLISHING_WORK = 1e9  # about two seconds
_BYTES_PER_ENTRY = 4
_ROUNDING = 1e-9  # so that an epsilon of 1 / p gives an exchange of p, not p + 1
_SAME_REVENUE = 1e-12  # relative; a start whose revenue differs by more was found on another sample


@dataclass(frozen=True)
class LocalSearch(Backend):
    """Add up to `exchange` seeds and drop up to twice as many, while a move gains `min_gain` of the revenue.

    `epsilon` chooses `exchange` so that the guarantee is about 1 / (2 + epsilon). `start` defaults to greedy.
    """

    exchange: int | None = None
    epsilon: float | None = None
    min_gain: float = 1e-6
    start: Plan | Mapping[str, Any] | None = None

    capabilities: ClassVar[Capability] = Capability.PACKING | ANY_OBJECTIVE

    def __post_init__(self) -> None:
        if self.exchange is not None and self.epsilon is not None:
            raise InputError("Give exchange or epsilon, not both.")
        if self.exchange is not None:
            whole_number(self.exchange, "exchange", 1)
        if self.epsilon is not None and amount(self.epsilon, "epsilon") == 0:
            raise InputError("epsilon must be above 0.")
        if amount(self.min_gain, "min_gain") < _LEAST_GAIN:
            raise InputError(f"min_gain must be at least {_LEAST_GAIN}, not {self.min_gain}.")

    def solve(self, task: Task) -> Solution:
        start = self._start(task)
        if start.stopped_early:
            return start
        exchange = self._exchange()
        state = State(task, start.seeds, self.min_gain)
        try:
            _climb(state, exchange)
        except OutOfTime:
            return Solution(state.best, status=Status.TIME_LIMIT, guarantee=start.guarantee)
        except KeyboardInterrupt:
            return Solution(state.best, status=Status.INTERRUPTED, guarantee=start.guarantee)

        # The theorem needs a submodular revenue, and no limits but the two matroids.
        if Capability.GENERAL_THRESHOLD in task.needs or CustomRows.of(task.limits) is not None:
            return Solution(state.best, guarantee=start.guarantee)
        # The proof adds up one move for each seed of the optimum, and each may fall short by the threshold.
        guarantee = 1 / (2 + 1 / exchange + self.min_gain * task.limits.most_seeds)
        return Solution(state.best, guarantee=max(guarantee, start.guarantee or 0))

    def _exchange(self) -> int:
        """The p of the algorithm."""
        if self.exchange is not None:
            return self.exchange
        if self.epsilon is None:
            return 1
        return max(math.ceil(1 / self.epsilon - _ROUNDING), 1)

    def _start(self, task: Task) -> Solution:
        """The first plan. It keeps its guarantee only if that was for this very problem and sample."""
        start = self.start
        if start is None:
            return task.run("greedy")
        seeds = task.positions(start)
        if broken := task.formulation.broken_limit(seeds):
            raise InputError(f"The start of the local search breaks {broken}.")
        if isinstance(start, Plan) and start.problem is task.problem and not start.guarantee_in_mean:
            same_sample = start.sample_size == task.sample.size and start.sample_rng == task.sample.rng
            if same_sample and math.isclose(start.sample_revenue, task.revenue(seeds), rel_tol=_SAME_REVENUE):
                return Solution(seeds, guarantee=start.guarantee)
        return Solution(seeds)


def polish(task: Task, seeds: Positions) -> Solution:
    """Local search within a limit on work, which only large problems reach. The cheap moves come first.

    The limit is lower where the bound leaves less to gain than the sample's noise would hide.
    """
    gap_in_noise = task.state.gap / (2 * task.noise) if task.noise else 1
    most_work = _POLISHING_WORK * min(gap_in_noise, 1) ** 2
    if gap_in_noise < 1 and most_work < task.sample.nbytes / _BYTES_PER_ENTRY:  # too little even to index the sample
        return Solution(seeds)
    state = State(task, seeds, LocalSearch.min_gain, most_work)
    try:
        _climb(state, 1, thorough=False)
        _climb(state, 1)
    except OutOfTime:
        return Solution(state.best, status=Status.TIME_LIMIT)
    except KeyboardInterrupt:
        return Solution(state.best, status=Status.INTERRUPTED)
    except WorkLimitReached:
        pass
    return Solution(state.best, status=Status.FEASIBLE)


def _climb(state: State, exchange: int, thorough: bool = True) -> None:
    """While adding at most p = `exchange` seeds and dropping at most 2p gains more than the threshold, do so.

    Small moves are far fewer, so a larger size is tried only when no smaller one gains.
    """
    largest_size = min(exchange, state.limits.most_seeds)
    has_custom_rows = state.limits.custom_rows is not None
    size = 1
    while size <= largest_size:
        # In each of the two matroids, one addition forces out at most one seed. A custom row may force out more.
        most_drops = 2 * exchange if has_custom_rows else 2 * size
        has_gained = False
        for additions in promising_moves(state, size, most_drops, thorough):
            if state.try_adding(additions, most_drops):
                has_gained = True
        size = 1 if has_gained else size + 1
