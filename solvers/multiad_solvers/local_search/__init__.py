"""The local search of Lee, Sviridenko and Vondrák on two matroids (section 3 of the paper)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from multiad_opt import InputError, Plan
from multiad_opt.backend import Backend, Capability, Positions, Solution, Task, amount, whole_number

from ..structure import ANY_OBJECTIVE, CustomRows
from .moves import promising_moves
from .state import OutOfTime, OutOfWork, State

_LEAST_GAIN = 1e-10  # below this a gain may be rounding, and the search could cycle
_POLISHING_WORK = 1e9  # about two seconds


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
        exchange = self.exchange or math.ceil(1 / (self.epsilon or 1) - 1e-9) or 1
        state = State(task, start.seeds, self.min_gain)
        try:
            _climb(state, exchange)
        except (OutOfTime, KeyboardInterrupt) as stop:
            status = "time_limit" if isinstance(stop, OutOfTime) else "interrupted"
            return Solution(state.best, status=status, guarantee=start.guarantee)
        if Capability.GENERAL_THRESHOLD in task.needs or CustomRows.of(task.limits) is not None:
            return Solution(state.best, guarantee=start.guarantee)
        # The proof adds up one move for each seed of the optimum, and each may fall short by the threshold.
        own = 1 / (2 + 1 / exchange + self.min_gain * task.limits.most_seeds)
        return Solution(state.best, guarantee=max(own, start.guarantee or 0))

    def _start(self, task: Task) -> Solution:
        start, problem = self.start, task.problem
        if start is None:
            return task.run("greedy")
        seeds = task.positions(start)
        if broken := task.formulation.broken_limit(seeds):
            raise InputError(f"The start of the local search breaks {broken}.")
        if isinstance(start, Plan) and start.problem is problem and not start.guarantee_in_mean:
            same_sample = (start.sample_size, start.sample_rng) == (task.sample.size, task.sample.rng)
            if same_sample and math.isclose(start.sample_revenue, task.revenue(seeds), rel_tol=1e-12):
                return Solution(seeds, guarantee=start.guarantee)
        return Solution(seeds)


def polish(task: Task, seeds: Positions) -> Solution:
    """Local search within a limit on work, which only large problems reach. The cheap moves come first."""
    state, status = State(task, seeds, LocalSearch.min_gain, _POLISHING_WORK), "feasible"
    try:
        _climb(state, 1, thorough=False)
        _climb(state, 1)
    except (OutOfTime, KeyboardInterrupt) as stop:
        status = "time_limit" if isinstance(stop, OutOfTime) else "interrupted"
    except OutOfWork:
        pass
    return Solution(state.best, status=status)


def _climb(state: State, exchange: int, thorough: bool = True) -> None:
    size = 1
    while size <= min(exchange, state.limits.most_seeds):
        drops = 2 * (size if state.limits.rows is None else exchange)  # a built-in limit forces out fewer
        improved = [state.try_adding(pairs, drops) for pairs in promising_moves(state, size, drops, thorough)]
        size = 1 if any(improved) else size + 1
