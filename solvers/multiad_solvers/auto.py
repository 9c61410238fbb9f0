"""The default back end: the best of the approximations, or the search; and then the ILP where that is quick."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

from multiad_opt import Plan
from multiad_opt.backend import BEYOND_COVERAGE, BEYOND_PACKING, Backend, Capability, Limits, Solution, Task, amount

from .exact.stages import prove_a_toy
from .stages import greedy, round_the_lp, search, search_locally


@dataclass(frozen=True)
class Auto(Backend):
    """Rounding, greedy and local search for packing rows, `search` for any others; then the ILP where it is quick.

    `start` is a plan to begin from, and need not be feasible.
    It stops once the plan is proved to be within a relative `gap` of the bound.
    """

    start: Plan | Mapping[str, Any] | None = None
    gap: float = 0.0

    capabilities: ClassVar[Capability] = ~Capability.NONE
    repairs_start: ClassVar[bool] = True
    aims_at_truth: ClassVar[bool] = True

    def __post_init__(self) -> None:
        amount(self.gap, "gap")

    def refusal(self, needs: Capability, limits: Limits) -> str | None:
        if needs & BEYOND_PACKING and needs & BEYOND_COVERAGE:
            part = "the general threshold model" if Capability.GENERAL_THRESHOLD in needs else "a set_value"
            return f"{part} together with constraints other than limits on seeds"
        return None

    def solve(self, task: Task) -> Solution:
        start = task.start(self.start)
        if task.needs & BEYOND_PACKING:
            return task.run_stages([partial(search, start=start), prove_a_toy], self.gap)
        return task.run_stages([partial(greedy, start=start), round_the_lp, search_locally, prove_a_toy], self.gap)
