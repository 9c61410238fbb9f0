"""A good plan for any linear model on RR sets, by greedy building and simulated annealing."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from multiad_opt import InputError, Plan
from multiad_opt.backend import BEYOND_PACKING, Backend, Capability, Solution, Task, amount

from ..ilp.quick import solve_if_quick
from .incumbent import with_warning_if_empty
from .rounds import search


@dataclass(frozen=True)
class Search(Backend):
    """Greedy building and annealing, for any linear model. It uses all of a time limit, or else a fixed amount of work.

    `effort` multiplies that work. `start` is a plan to begin from, and need not be feasible.
    """

    effort: float = 1.0
    start: Plan | Mapping[str, Any] | None = None

    capabilities: ClassVar[Capability] = Capability.PACKING | BEYOND_PACKING | Capability.CONCAVE_VALUE
    repairs_start: ClassVar[bool] = True
    aims_at_truth: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if amount(self.effort, "effort") == 0:
            raise InputError("effort must be above 0.")

    def solve(self, task: Task) -> Solution:
        found = search(task, task.start(self.start), self.effort, uses_all_time=task.time_left() < math.inf)
        if found.seeds is None and found.status == "feasible" and (solution := solve_if_quick(task, None)) is not None:
            return with_warning_if_empty(task, solution)  # or it has raised the conflict
        return with_warning_if_empty(task, found.solution())
