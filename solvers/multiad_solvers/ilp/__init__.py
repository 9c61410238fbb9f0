"""The exact ILP of section 4.2."""

from dataclasses import dataclass
from typing import ClassVar

from multiad_opt.backend import Backend, Capability, Limits, Solution, Task, amount

from .configurations import search_configurations
from .model import solve_model
from .search import Search

NO_APPROXIMATION = Capability.SEED_ROWS | Capability.MODEL
_LP_GAP = 1e-4


@dataclass(frozen=True)
class Ilp(Backend):
    """The optimum on the sample, or the best plan so far with its proved gap.

    It stops at a relative `gap`. `reduce=False` gives the whole model to the solver as it is.
    `pyomo_solver` names another installed solver, such as "gurobi", to use in place of HiGHS.
    """

    gap: float = 0.0
    reduce: bool = True
    pyomo_solver: str | None = None

    capabilities: ClassVar[Capability] = ~Capability.GENERAL_THRESHOLD

    def __post_init__(self) -> None:
        amount(self.gap, "gap")
        if self.pyomo_solver is not None:
            from .external import find_solver

            find_solver(self.pyomo_solver)

    def sample_size(self, needs: Capability, limits: Limits) -> int | None:
        if Capability.PER_CAMPAIGN in needs:
            return 100
        return max(2000 if needs & (NO_APPROXIMATION | Capability.CONCAVE_VALUE) else 10_000, 10 * limits.shape[1])

    def solve(self, task: Task) -> Solution:
        search = Search(task, self.gap)
        try:
            if not task.needs & NO_APPROXIMATION:
                search.offer_solution(task.run("local-search" if self.reduce else "greedy"))
            if self.reduce and self.pyomo_solver is None:
                narrow(search)
            if not search.is_over:
                solve_model(search, self.pyomo_solver)
        except KeyboardInterrupt:
            search.status = "interrupted"
        return search.solution()


def narrow(search: Search) -> None:
    """Rule out pairs by the LP's duals, and finish the search if each advertiser has few good seed sets."""
    task = search.task
    if search.is_over or task.needs & (NO_APPROXIMATION | Capability.PER_CAMPAIGN):
        return
    relaxation = task.relaxation("first-order", _LP_GAP, time_share=0.5)
    search.tighten(relaxation.bound.value)
    if relaxation.bound.status == "interrupted":
        search.status = "interrupted"
    search.pricing = relaxation.pricing
    if not search.is_over and search.pricing is not None and Capability.CONCAVE_VALUE not in task.needs:
        search_configurations(search, search.pricing)
