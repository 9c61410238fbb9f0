"""The exact ILP of section 4.2: a first plan, the shortcuts, and then the coverage model for what is still open."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

from multiad_opt import Plan
from multiad_opt.backend import (
    BEYOND_COVERAGE,
    BEYOND_PACKING,
    Backend,
    Capability,
    Limits,
    Solution,
    Task,
    amount,
    warn,
)

from .exact.stages import default_size, keep_required_seeds, prove, solve_coverage_model
from .stages import greedy, search, search_locally

_MOST_PAIRS_WITHOUT_WARNING = 3000  # with more, and no time limit, the user is told that the run may never end


@dataclass(frozen=True)
class Ilp(Backend):
    """The optimum on the sample, or the best plan so far with its proved gap.

    It stops at a relative `gap`. `reduce=False` gives the whole model to the solver as it is.
    `pyomo_solver` names another installed solver, such as "gurobi", to use in place of HiGHS.
    `start` is a plan to begin from, and need not be feasible.
    """

    gap: float = 0.0
    reduce: bool = True
    pyomo_solver: str | None = None
    start: Plan | Mapping[str, Any] | None = None

    capabilities: ClassVar[Capability] = ~BEYOND_COVERAGE
    repairs_start: ClassVar[bool] = True

    def __post_init__(self) -> None:
        amount(self.gap, "gap")
        if self.pyomo_solver is not None:
            from .exact.external import find_solver

            find_solver(self.pyomo_solver)

    def sample_size(self, needs: Capability, limits: Limits) -> int | None:
        return default_size(needs, limits)

    def solve(self, task: Task) -> Solution:
        pair_count = task.limits.fixed_in.size
        if pair_count > _MOST_PAIRS_WITHOUT_WARNING and task.time_left() == math.inf:
            warn(
                f"This problem has {pair_count:,} possible seeds, so the proof may never end. With one advertiser and "
                "only a limit on its seeds it often takes seconds; with more advertisers or other rules it seldom "
                "ends. Give a time_limit to get the best plan and its gap, or use search."
            )
        start = task.start(self.start)
        stages: list[Callable[[Task], None]] = [keep_required_seeds]
        if not task.needs & BEYOND_PACKING:
            stages = [partial(greedy, start=start), *[search_locally] * self.reduce]
        elif self.reduce or start is not None:
            stages = [partial(search, start=start)]
        if self.reduce and self.pyomo_solver is None:
            return task.run_stages([*stages, prove], self.gap)
        return task.run_stages([*stages, partial(solve_coverage_model, pyomo_solver=self.pyomo_solver)], self.gap)
