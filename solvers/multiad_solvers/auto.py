"""The default back end: the best of the approximations, or the search; and then the ILP where that is quick."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

from multiad_opt import Plan
from multiad_opt.backend import BEYOND_PACKING, Backend, Capability, Limits, Solution, Task, amount

from .exact.stages import default_size, keep_required_seeds, prove_a_toy, solve_coverage_model
from .stages import ON_WORLDS, greedy, round_the_lp, search, search_locally

_SECONDS_ON_WORLDS = 60.0  # where only the ILP serves, and the user gives no time limit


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
        if needs & BEYOND_PACKING and Capability.GENERAL_THRESHOLD in needs:
            return "the general threshold model together with constraints beyond packing"
        return None

    def sample_size(self, needs: Capability, limits: Limits) -> int | None:
        return default_size(needs, limits) if _needs_the_ilp(needs) else None

    def default_time_limit(self, needs: Capability) -> float | None:
        return _SECONDS_ON_WORLDS if _needs_the_ilp(needs) else None

    def solve(self, task: Task) -> Solution:
        start = task.start(self.start)
        if _needs_the_ilp(task.needs):
            return task.run_stages([keep_required_seeds, solve_coverage_model], self.gap)
        if task.needs & BEYOND_PACKING:
            return task.run_stages([partial(search, start=start), prove_a_toy], self.gap)
        return task.run_stages([partial(greedy, start=start), round_the_lp, search_locally, prove_a_toy], self.gap)


def _needs_the_ilp(needs: Capability) -> bool:
    """The search cannot use worlds, and local search cannot keep these rows."""
    return bool(needs & BEYOND_PACKING and needs & ON_WORLDS)
