"""What a plan is worth on one sample, and whether it keeps the constraints."""

import operator
from collections.abc import Callable
from typing import TypeVar

from multiad_opt._base.errors import PlanRejected, SolverError
from multiad_opt._base.types import Floats, Positions
from multiad_opt._model.completion import Broken, complete
from multiad_opt._model.coverage import reach_and_amounts_due
from multiad_opt._model.formulation import Formulation
from multiad_opt._model.layers import Layers

_PLANS_RECALLED = 6

PlanKey = tuple[frozenset[int], ...]
Figures = TypeVar("Figures")


class Judge:
    """A task and its state share one. Were the state to ask the task, their cycle would keep the sample in memory."""

    def __init__(self, formulation: Formulation, layers: Layers) -> None:
        self._formulation = formulation
        self._layers = layers
        self._judged: dict[PlanKey, tuple[Floats, Floats]] = {}
        self._completions: dict[PlanKey, tuple[float, Floats]] = {}

    def checked(self, seeds: Positions, source: str) -> Positions:
        advertiser_count, node_count = self._formulation.limits.shape
        try:
            positions = [[operator.index(node) for node in nodes] for nodes in seeds]
        except TypeError:
            positions = []
        if len(positions) != advertiser_count or not all(
            len(set(nodes)) == len(nodes) and all(0 <= node < node_count for node in nodes) for nodes in positions
        ):
            raise SolverError(
                f"{source} must give a list of distinct node positions for each of the {advertiser_count} "
                f"advertisers, not {seeds!r:.200}."
            )
        if broken := self._formulation.broken_limit(positions):
            raise PlanRejected(source, broken)
        return positions

    def objective(self, seeds: Positions, source: str) -> float:
        return self.completed(seeds, source)[0]

    def completed(self, seeds: Positions, source: str) -> tuple[float, Floats]:
        """The objective, and the other variables' values at it."""
        seeds = self.checked(seeds, source)
        try:
            return _recalled(
                self._completions, seeds, lambda: complete(self._formulation, seeds, *self.reach_and_amounts_due(seeds))
            )
        except Broken as broken:
            raise PlanRejected(source, str(broken)) from None

    def reach_and_amounts_due(self, seeds: Positions) -> tuple[Floats, Floats]:
        return _recalled(self._judged, seeds, lambda: reach_and_amounts_due(self._formulation, self._layers, seeds))


def _recalled(known: dict[PlanKey, Figures], seeds: Positions, compute: Callable[[], Figures]) -> Figures:
    """Judging a plan takes a pass over the sample, and one plan is often judged several times."""
    key = tuple(map(frozenset, seeds))
    known[key] = known.pop(key) if key in known else compute()
    if len(known) > _PLANS_RECALLED:
        del known[next(iter(known))]
    return known[key]
