"""The one record of a solve: its best plan, its best bound, and what follows from them."""

import math
from collections.abc import Callable
from dataclasses import replace

from multiad_opt._base.clock import Deadline
from multiad_opt._base.errors import NoPlanFound, OutOfTime
from multiad_opt._base.types import Positions
from multiad_opt._model.capability import Capability
from multiad_opt._model.formulation import Formulation
from multiad_opt._results.bound import Bound
from multiad_opt._results.status import STOPPED_EARLY, Status

from ._contract import Solution

OPTIMALITY = 1e-6
"""A plan is called optimal when none can be better by this share."""
_ROUNDING = 1e-10  # a new plan must be better by this share, so that the first of equal plans stays
_UNIT_OVER_LEAST_SCALE = 10  # tolerances on an objective near 0 are shares of a tenth of its unit
_MISSES_SHOWN = 5  # the most rows that an error names


class Listener:
    """It is told how a solve goes on. This one ignores it."""

    def begin_stage(self, name: str) -> None:
        pass

    def note(self, seeds: Positions | None, objective: float | None, bound: float | None) -> None:
        """The plan or the bound has improved."""

    def show(self, objective: float, bound: float) -> None:
        """The figures of a solver that is still at work. Nobody has checked them."""


class State:
    """The best plan and bound of one task. It alone derives the gap, the guarantee and the status.

    Each `Task` has one. The page "Writing a back end" lists its members.
    """

    def __init__(self, formulation: Formulation, judge: Callable[[Positions, str], float], deadline: Deadline) -> None:
        """`judge` gives the objective of some seeds, or raises PlanRejected."""
        self._formulation = formulation
        self._judge = judge
        self._deadline = deadline
        self._sign = formulation.sign
        self._promise: float | None = None
        self._cut_short_by: Status | None = None
        self.listener = Listener()
        self.wanted_gap = 0.0
        self.seeds: Positions | None = None
        self.merit = -math.inf
        """sign × the objective of `seeds`, so that more is better."""
        self.bound: Bound | None = None
        self.misses: dict[str, float] = {}
        """While there is no plan: by how much the nearest attempt misses each row."""
        self.could_move: bool | None = None
        """Whether a search has ever found its way from one feasible plan to others. None if there was no search."""

    # What stages report

    def begin(self, stage: str) -> None:
        self.listener.begin_stage(stage)

    def offer(self, seeds: Positions, source: str = "The back end") -> bool:
        """Keep these seeds if they are the best. Returns whether they are as good. Raises PlanRejected."""
        merit = self._sign * self._judge(seeds, source)
        rounding = _ROUNDING * abs(merit)
        if merit > self.merit + rounding:
            self.seeds = [[int(node) for node in nodes] for nodes in seeds]
            self.merit = merit
            self._tell()
        return merit >= self.merit - rounding

    def tighten(self, bound: Bound) -> None:
        """Of bounds that cannot be told apart, the later one stays."""
        if bound.status == Status.INTERRUPTED:
            self.cut_short(bound.status)
        if self._sign * bound.value > self.ceiling + bound.resolution:
            return
        if bound.method == "ilp" and self.bound is not None and not bound.fractional:  # it has no prices of its own
            bound = replace(self.bound, value=bound.value, method=bound.method, tightened=())
        self.bound = bound
        self._tell()

    def take(self, solution: Solution) -> None:
        """Another back end's plan and claims. Its guarantee holds for every better plan too."""
        self.offer(solution.seeds)
        if solution.bound is not None:
            self.tighten(solution.bound)
        if solution.guarantee is not None and not solution.guarantee_in_mean:
            self._promise = max(self._promise or 0, solution.guarantee)
        self.cut_short(solution.status)

    def note_moves(self, has_moved: bool) -> None:
        """A search says whether a step has met other feasible plans. If none has, a wide gap gets a warning."""
        self.could_move = has_moved or bool(self.could_move)

    def cut_short(self, status: str) -> None:
        """Note how a step has ended, if that was early."""
        if status in STOPPED_EARLY and self._cut_short_by is not Status.INTERRUPTED:
            self._cut_short_by = Status(status)

    def show(self, merit: float, ceiling: float = math.inf) -> None:
        """Figures that are not checked yet, for the status line."""
        merit = max(merit, self.merit)
        ceiling = max(min(ceiling, self.ceiling), merit)
        self.listener.show(self._sign * merit, self._sign * ceiling)

    # What follows from them

    def should_stop(self) -> bool:
        """Because of Ctrl-C or the user's callback, the gap, or the time."""
        if self._cut_short_by is Status.INTERRUPTED or self.is_optimal or self.gap <= self.wanted_gap:
            return True
        if self._deadline.left() > 0:
            return False
        self.cut_short(Status.TIME_LIMIT)
        return True

    @property
    def objective(self) -> float | None:
        return None if self.seeds is None else self._sign * self.merit

    @property
    def ceiling(self) -> float:
        """No plan has more merit."""
        return math.inf if self.bound is None else self._sign * self.bound.value

    @property
    def gap(self) -> float:
        """As `plan.gap`; infinite without a plan or a bound."""
        if self.bound is None or self.objective is None:
            return math.inf
        return self.bound.gap_to(self.objective)

    @property
    def scale(self) -> float:
        """What tolerances on the objective are shares of."""
        return max(abs(self.merit), self._formulation.objective_unit / _UNIT_OVER_LEAST_SCALE)

    @property
    def tangent_error(self) -> float:
        """An LP takes a curved value by tangents, which overstate it by up to this share."""
        if Capability.CONCAVE_VALUE not in self._formulation.needs:
            return 0.0
        return sum(payment.tolerance for payment in self._formulation.payments)

    @property
    def is_optimal(self) -> bool:
        if self.seeds is None:
            return False
        tolerance = (OPTIMALITY + 2 * self.tangent_error) * self.scale
        return self.ceiling - self.merit <= tolerance or self.gap == 0

    @property
    def status(self) -> Status:
        if self.is_optimal and self._cut_short_by is not Status.INTERRUPTED:
            return Status.OPTIMAL
        return self._cut_short_by or Status.FEASIBLE

    @property
    def guarantee(self) -> float | None:
        """The share of the sample's optimum that the plan is proved to earn."""
        if self._is_exactly_optimal:
            return 1.0
        if self._sign > 0 and self.merit >= 0 and 0 < self.ceiling < math.inf:
            return max(self._promise or 0, min(self.merit / self.ceiling, 1))
        return self._promise

    def solution(self) -> Solution:
        """Raises if there is no plan."""
        if self.seeds is None:
            raise self._failure()
        bound = self.bound
        if bound is not None and bound.method == "ilp":
            ceiling = self.merit if self._is_exactly_optimal else max(self.ceiling, self.merit)
            bound = replace(bound, value=self._sign * ceiling, attained=self.objective, status=self.status.value)
        return Solution(self.seeds, status=self.status, guarantee=self.guarantee, bound=bound)

    @property
    def _is_exactly_optimal(self) -> bool:
        return self.is_optimal and Capability.CONCAVE_VALUE not in self._formulation.needs

    def _tell(self) -> None:
        bound = None if self.bound is None else self._sign * max(self.ceiling, self.merit)
        self.listener.note(self.seeds, self.objective, bound)

    def _failure(self) -> BaseException:
        if self._cut_short_by is Status.INTERRUPTED:
            return KeyboardInterrupt()
        message = "No feasible plan was found, and the model is not proved infeasible."
        if self.misses:
            message += f" The best attempt missed {self._worst_misses()}."
        if self._cut_short_by is Status.TIME_LIMIT:
            return OutOfTime(f"{message} The time ran out: allow more time, or loosen a constraint.")
        return NoPlanFound(f"{message} Give search a time_limit to try for longer, or loosen a constraint.")

    def _worst_misses(self) -> str:
        worst_first = sorted(self.misses.items(), key=lambda miss: -miss[1])
        texts = [f"{name} by {excess:.4g}" for name, excess in worst_first[:_MISSES_SHOWN]]
        if len(worst_first) > _MISSES_SHOWN:
            texts.append(f"and {len(worst_first) - _MISSES_SHOWN:,} more")
        return "; ".join(texts)
