"""The plans that the loop comes upon, and the choice among them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from multiad_opt._model.formulation import Formulation
from multiad_opt._model.margins import Margins
from multiad_opt._results.evaluation import Estimate
from multiad_opt._results.plan import Plan
from multiad_opt._sampling.sample import Sample

from .looks import Look


@dataclass(frozen=True, eq=False)
class Candidate:
    plan: Plan
    sample: Sample
    margins: Margins | None = None
    waived: Formulation | None = None
    """As in `CheckedPlan`."""
    is_brief: bool = False
    could_move: bool | None = None
    look: Look | None = None

    @property
    def verdict(self) -> str | None:
        return None if self.look is None else self.look.verdict

    @property
    def is_confirmed(self) -> bool:
        return self.verdict == "holds"

    @property
    def is_eligible(self) -> bool:
        """One that misses a row on its own sample counts only if it is confirmed."""
        return self.waived is None or self.is_confirmed

    @property
    def merit(self) -> Estimate:
        """sign × its fresh objective"""
        assert self.look is not None
        objective = self.look.objective
        if self.look.formulation.sign > 0:
            return objective
        return Estimate(-objective.value, -objective.high, -objective.low)

    def has_the_plan_of(self, other: "Candidate") -> bool:
        return _seed_sets(self.plan) == _seed_sets(other.plan) and self.plan.values == other.plan.values

    def is_far_better_than(self, other: "Candidate", share: float) -> bool:
        """By this share of what is at stake, and by more than noise."""
        assert self.look is not None
        return _is_surely_better(self, other) and self.merit.value - other.merit.value > share * self.look.at_stake


def best_of(candidates: Sequence[Candidate], price_of_a_verdict: float = math.inf) -> Candidate | None:
    """The best confirmed one, unless an unsure one is better by more than this share. Broken ones come last."""
    allowed = [each for each in candidates if each.is_eligible]
    confirmed = _best_among([each for each in allowed if each.verdict == "holds"])
    unsure = _best_among([each for each in allowed if each.verdict == "unsure"])
    if confirmed and unsure and unsure.is_far_better_than(confirmed, price_of_a_verdict):
        return unsure
    return confirmed or unsure or (allowed[-1] if allowed else None)


def _best_among(candidates: list[Candidate]) -> Candidate | None:
    """A later one has had more work and no smaller a sample, so it wins unless fresh samples show that it is worse."""
    for place in reversed(range(len(candidates))):
        candidate = candidates[place]
        if not any(_is_surely_better(earlier, candidate) for earlier in candidates[:place]):
            return candidate
    return None


def _is_surely_better(first: Candidate, second: Candidate) -> bool:
    noise = math.hypot(first.merit.value - first.merit.low, second.merit.high - second.merit.value)
    return first.merit.value - second.merit.value > noise


def _seed_sets(plan: Plan) -> dict[str, set[object]]:
    return {name: set(nodes) for name, nodes in plan.seeds.items()}
