"""The exact ILP of section 4.2."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from multiad_opt import Plan
from multiad_opt.backend import BEYOND_PACKING, Backend, Capability, Limits, Positions, Solution, Task, amount, warn

from ..starts import first_plan
from .model import solve_model
from .proof import Proof
from .quick import narrow

_FAR_PAST_TOY_PAIRS = 3000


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

    capabilities: ClassVar[Capability] = ~Capability.GENERAL_THRESHOLD
    repairs_start: ClassVar[bool] = True

    def __post_init__(self) -> None:
        amount(self.gap, "gap")
        if self.pyomo_solver is not None:
            from .external import find_solver

            find_solver(self.pyomo_solver)

    def sample_size(self, needs: Capability, limits: Limits) -> int | None:
        if Capability.PER_CAMPAIGN in needs:
            return 100
        return max(2000 if needs & (BEYOND_PACKING | Capability.CONCAVE_VALUE) else 10_000, 10 * limits.shape[1])

    def solve(self, task: Task) -> Solution:
        if task.limits.fixed_in.size > _FAR_PAST_TOY_PAIRS and task.time_left() == math.inf:
            warn(
                f"ilp is meant for toys, and this problem has {task.limits.fixed_in.size:,} possible seeds, so the "
                "proof may never end. Give a time_limit, or use search for a good plan with a bound."
            )
        return self.solve_from(task, task.start(self.start))

    def solve_from(self, task: Task, start: Positions | None) -> Solution:
        proof = Proof(task, self.gap)
        try:
            if (first := first_plan(task, start, improve=self.reduce)) is not None:
                proof.offer_solution(first)
            if self.reduce and self.pyomo_solver is None:
                narrow(proof, math.inf)
            if not proof.is_over:
                solve_model(proof, self.pyomo_solver)
        except KeyboardInterrupt:
            proof.status = "interrupted"
        return proof.solution()
