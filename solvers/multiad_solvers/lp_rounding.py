"""Solve the LP, then round it by Gandhi et al.'s dependent rounding (section 4.2 of the paper)."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from multiad_opt import Lottery, Status
from multiad_opt.backend import Backend, Capability, Positions, Solution, Task, fraction, whole_number

from .greedy import fill
from .rounding import Rounder
from .structure import ONE_MINUS_1_OVER_E, CustomRows

_LP_TIME_SHARE = 0.8


@dataclass(frozen=True)
class LpRounding(Backend):
    """Dependent rounding of the LP: the best of `draws`, topped up by greedy. One draw is left as it falls."""

    draws: int = 32
    method: Literal["auto", "highs", "first-order"] = "auto"
    gap: float = 1e-3

    capabilities: ClassVar[Capability] = Capability.PACKING | Capability.CONCAVE_VALUE

    def __post_init__(self) -> None:
        whole_number(self.draws, "draws", 1)
        fraction(self.gap, "gap")

    def solve(self, task: Task) -> Solution:
        relaxation = task.relaxation(self.method, self.gap, _LP_TIME_SHARE)
        bound, rounder = relaxation.bound, Rounder(task.limits, relaxation)
        status = bound.status if bound.status in (Status.TIME_LIMIT, Status.INTERRUPTED) else Status.FEASIBLE
        for campaign, nodes in zip(task.campaigns(), task.limits.seeds(relaxation.columns), strict=True):
            campaign.prepare(np.array(nodes, np.int64))
        best, best_revenue = task.packer().seeds, -1.0
        seen: list[Positions] = []
        for draw in range(self.draws):
            if draw and task.time_left() == 0:
                status = Status.TIME_LIMIT
                break
            if (seeds := rounder(task.rng)) in seen:
                continue
            seen = [*seen[-31:], seeds]
            revenue = sum(campaign.revenue() for campaign in task.campaigns(seeds))
            if revenue > best_revenue:
                best, best_revenue = seeds, revenue
        if self.draws > 1:
            packer = task.packer()
            packer.add_in_order(task.limits.columns(best))
            best, best_revenue, finished = fill(task, packer)
            status = status if finished else Status.TIME_LIMIT
        if bound.status == Status.TIME_LIMIT:  # an LP that was cut short may be far from any good plan
            greedy = task.run("greedy").seeds
            if (revenue := task.revenue(greedy) / task.money_unit) > best_revenue:
                best, best_revenue = greedy, revenue

        in_mean = None
        if CustomRows.of(task.limits) is None and bound.attained is not None:
            in_mean = ONE_MINUS_1_OVER_E * (bound.attained / bound.value if bound.value > bound.resolution else 1)
            in_mean *= 1 - 2 * max(payment.tolerance for payment in task.payments)
        guarantee = in_mean if task.revenue_is_linear() else None
        return Solution(
            best,
            status=status,
            guarantee=guarantee,
            guarantee_in_mean=self.draws == 1 or best_revenue * task.money_unit < (guarantee or 0) * bound.value,
            bound=bound,
            lottery=Lottery(task, bound.fractional, rounder, in_mean),
        )
