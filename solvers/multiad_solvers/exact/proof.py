"""What the steps of the exact search share, beside the task's state. Figures are sign × objective: more is better."""

from dataclasses import dataclass

import numpy as np

from multiad_opt import Bound, Status
from multiad_opt.backend import Mask, Positions, Pricing, Task

from .settings import CUTOFF_MARGIN, REFUTING_MARGIN, ROUNDING


class Proof:
    def __init__(self, task: Task) -> None:
        self.task = task
        self.state = task.state
        self.lp_duals: Pricing | None = None
        """Of the coverage LP, for reduced-cost fixing."""

    def offer(self, seeds: Positions) -> None:
        self.state.offer(seeds, "The ILP solver")

    def tighten(self, ceiling: float) -> None:
        """No plan is worth more."""
        if ceiling < self.state.ceiling:
            self.state.tighten(Bound(self.task.formulation.sign * ceiling, None, Status.FEASIBLE, "ilp"))

    @property
    def cutoff(self) -> float:
        """A node is worth exploring only if its bound beats this."""
        return self.state.merit + (CUTOFF_MARGIN + self.state.tangent_error) * self.state.scale

    @property
    def absolute_gap(self) -> float:
        return self.state.ceiling - self.state.merit

    def refutes(self, bound: float) -> bool:
        """Whether the best plan shows that a solver's bound is wrong."""
        return bound < self.state.merit - REFUTING_MARGIN * self.state.scale

    @property
    def usable(self) -> Mask:
        """The pairs that a plan at least as good as the best could hold.

        This is reduced-cost fixing: a pair's ceiling is the LP's dual bound on the plans that hold it.
        """
        if self.lp_duals is None:
            return np.ones(self.task.limits.shape, bool)
        return self.lp_duals.ceilings >= self.state.merit / self.task.money_unit * (1 - ROUNDING)


@dataclass
class Effort:
    """What a search tree has spent. A limit on it ends only a turn, and HiGHS may go on from there."""

    work: int = 0
    solved_bounds: int = 0
    """How often it has got to the end of a bound: for branch and price, the rounds of pricing that ended in a proof."""
