"""A good plan for any linear model, by greedy building and simulated annealing."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

from multiad_opt import InputError, Plan
from multiad_opt.backend import BEYOND_COVERAGE, Backend, Capability, Solution, Task, amount

from .annealing.rounds import anneal
from .exact.stages import prove_if_there_is_no_plan


@dataclass(frozen=True)
class Search(Backend):
    """Greedy building and annealing, for any linear model. It uses all of a time limit.

    Without one, it stops when its gap is small, its gains fade or its work is spent. `effort` multiplies that work.
    `start` is a plan to begin from, and need not be feasible.
    It stops once the plan is proved to be within a relative `gap` of the bound.
    """

    effort: float = 1.0
    start: Plan | Mapping[str, Any] | None = None
    gap: float = 0.0

    capabilities: ClassVar[Capability] = ~BEYOND_COVERAGE
    repairs_start: ClassVar[bool] = True
    aims_at_truth: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if amount(self.effort, "effort") == 0:
            raise InputError("effort must be above 0.")
        amount(self.gap, "gap")

    def solve(self, task: Task) -> Solution:
        search = partial(anneal, start=task.start(self.start), effort=self.effort, uses_all_time=True)
        return task.run_stages([search, prove_if_there_is_no_plan], self.gap)
