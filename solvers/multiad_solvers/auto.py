"""The default back end: the ILP where it is quick or needed, and otherwise the best of the approximations."""

from dataclasses import dataclass, replace
from typing import ClassVar

from multiad_opt.backend import Backend, Capability, Limits, Solution, Task

from .ilp import Ilp

_MOST_PAIRS_FOR_ILP = 150
_MOST_SET_MEMBERS_FOR_ILP = 60_000
_ILP_ONLY = Capability.SEED_ROWS | Capability.MODEL
_ON_WORLDS = Capability.PER_CAMPAIGN | Capability.GENERAL_THRESHOLD


@dataclass(frozen=True)
class Auto(Backend):
    """The ILP on small problems; otherwise the better of greedy and LP rounding, polished by local search."""

    capabilities: ClassVar[Capability] = ~Capability.NONE

    def refusal(self, needs: Capability, limits: Limits) -> str | None:
        if needs & _ILP_ONLY and Capability.GENERAL_THRESHOLD in needs:
            return "the general threshold model together with constraints that only the ILP serves"
        return None

    def sample_size(self, needs: Capability, limits: Limits) -> int | None:
        return Ilp().sample_size(needs, limits) if needs & _ILP_ONLY or _is_small(needs, limits) else None

    def solve(self, task: Task) -> Solution:
        if task.needs & _ILP_ONLY or (_is_small(task.needs, task.limits) and _has_few_sets(task)):
            return task.run("ilp")
        if task.needs & _ON_WORLDS:
            return task.run("local-search")
        greedy = task.run("greedy")
        rounded = task.run("lp-rounding")
        best = max(greedy, rounded, key=lambda solution: task.revenue(solution.seeds))
        status = rounded.status if rounded.stopped_early else greedy.status
        if status != "interrupted":
            best = task.run("local-search", start=task.problem._labels(best.seeds))
            status = best.status if best.stopped_early else status
        assert rounded.bound is not None
        share = task.revenue(best.seeds) / rounded.bound.value if rounded.bound.value > 0 else 1.0
        guarantee = min(1.0, max(share, greedy.guarantee or 0))
        return replace(best, status=status, guarantee=guarantee, guarantee_in_mean=False, bound=rounded.bound, lottery=rounded.lottery)


def _is_small(needs: Capability, limits: Limits) -> bool:
    return not needs & _ON_WORLDS and limits.shape[0] * limits.shape[1] <= _MOST_PAIRS_FOR_ILP


def _has_few_sets(task: Task) -> bool:
    import numpy as np

    everyone = np.arange(task.limits.shape[1])
    return bool(sum(task.rr_sets(each, everyone)[0].nnz for each in range(task.limits.shape[0])) <= _MOST_SET_MEMBERS_FOR_ILP)
