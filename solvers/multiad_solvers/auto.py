"""The default back end: the ILP where it is quick or needed, and otherwise the best of the approximations."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from multiad_opt.backend import Backend, Capability, Limits, Solution, Task

from .ilp import NO_APPROXIMATION, Ilp, narrow
from .ilp.model import solve_model
from .ilp.search import Search

_MOST_PAIRS_FOR_ILP = 400
_MOST_ENTRIES_FOR_HIGHS, _MOST_BRANCHES = 5000, 500
_ON_WORLDS = Capability.PER_CAMPAIGN | Capability.GENERAL_THRESHOLD


@dataclass(frozen=True)
class Auto(Backend):
    """The better of greedy and LP rounding, polished by local search; the ILP where it is quick or needed."""

    capabilities: ClassVar[Capability] = ~Capability.NONE

    def refusal(self, needs: Capability, limits: Limits) -> str | None:
        if needs & NO_APPROXIMATION and Capability.GENERAL_THRESHOLD in needs:
            return "the general threshold model together with constraints that only the ILP serves"
        return None

    def sample_size(self, needs: Capability, limits: Limits) -> int | None:
        return Ilp().sample_size(needs, limits) if needs & NO_APPROXIMATION else None

    def solve(self, task: Task) -> Solution:
        if task.needs & NO_APPROXIMATION:
            return task.run("ilp")
        if task.needs & _ON_WORLDS:
            return task.run("local-search")
        best = _approximate(task)
        is_small = task.limits.fixed_in.size <= _MOST_PAIRS_FOR_ILP
        return _try_to_prove(task, best) if is_small and not best.stopped_early else best


def _approximate(task: Task) -> Solution:
    greedy, rounded = task.run("greedy"), task.run("lp-rounding")
    best = rounded if task.revenue(rounded.seeds) > task.revenue(greedy.seeds) * (1 + 1e-9) else greedy
    status = rounded.status if rounded.stopped_early else greedy.status
    if status != "interrupted":
        best = task.run("local-search", start=task.labels(best.seeds))
        status = best.status if best.stopped_early else status
    bound = rounded.bound
    assert bound is not None
    share = task.revenue(best.seeds) / bound.value if bound.value > bound.resolution else 1.0
    return Solution(best.seeds, status=status, guarantee=min(1.0, max(share, greedy.guarantee or 0)), bound=bound)


def _try_to_prove(task: Task, start: Solution) -> Solution:
    """The ILP, with limits on work and not on time, so that a run can be repeated."""
    search = Search(task, 0.0)
    search.offer_solution(start)
    try:
        narrow(search)
        entries = (task.rr_sets(each, np.flatnonzero(usable))[0].nnz for each, usable in enumerate(search.usable))
        if not search.is_over and sum(entries) <= _MOST_ENTRIES_FOR_HIGHS:
            solve_model(search, mip_max_nodes=_MOST_BRANCHES)
    except KeyboardInterrupt:
        search.status = "interrupted"
    return replace(search.solution(), bound=start.bound)
