"""What passes between the core and a back end."""

import math
import operator
import time
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ._errors import SolverError
from ._limits import Limits, Packer
from ._objective import Campaign, bill, new_campaign
from ._payment import Payment
from ._problem import Problem
from ._rules import Capability
from ._sample import Sample
from ._sampling.rows import Rows, concatenate
from ._sampling.rr_sets import RRSets
from ._types import Floats, Ints, Positions

if TYPE_CHECKING:
    from ._bounds.bound import Bound, Relaxation
    from ._lottery import Lottery

STATUSES = ("optimal", "feasible", "time_limit", "interrupted")


@dataclass(frozen=True)
class Solution:
    """A back end's answer: for each advertiser, the positions of its seeds. The core checks it."""

    seeds: Positions
    _: KW_ONLY
    status: str = "feasible"
    guarantee: float | None = None
    """The share of the sample's optimum that this run is proved to reach."""
    guarantee_in_mean: bool = False
    """Whether the guarantee is for the mean over the back end's random choices."""
    bound: "Bound | None" = None
    lottery: "Lottery | None" = None

    @property
    def stopped_early(self) -> bool:
        return self.status in ("time_limit", "interrupted")


class Task:
    """A problem on a sample, with the tools that back ends share."""

    def __init__(
        self, problem: Problem, sample: Sample, rng: np.random.Generator, time_limit: float | None = None
    ) -> None:
        self.problem, self.sample, self.rng = problem, sample, rng
        self._parts = sample._parts_for(problem)
        self._deadline = math.inf if time_limit is None else time.monotonic() + time_limit

    @property
    def limits(self) -> Limits:
        return self.problem._rules.limits

    @property
    def needs(self) -> Capability:
        return self.problem._rules.needed

    @property
    def money_unit(self) -> float:
        """Campaigns count money in this unit, so that a plan does not depend on the currency."""
        return self.problem._money_unit

    def time_left(self) -> float:
        """Seconds; infinite without a time limit."""
        return max(self._deadline - time.monotonic(), 0.0)

    def campaigns(self, seeds: Sequence[Sequence[int]] = ()) -> list[Campaign]:
        """A new campaign for each advertiser, empty or holding these seeds."""
        campaigns = [
            new_campaign(part, payment, spread.most_reach, self.problem.billing == "per_campaign")
            for part, payment, spread in zip(self._parts, self._payments, self.problem._spreads, strict=True)
        ]
        for campaign, nodes in zip(campaigns, seeds, strict=False):
            campaign.prepare(np.array(nodes, np.int64))
            for node in nodes:
                campaign.add(node)
        return campaigns

    def packer(self) -> Packer:
        return Packer(self.limits)

    def revenue(self, seeds: Positions) -> float:
        """The seeds' revenue on the sample, in money, computed from scratch."""
        reach, due = self._bills(seeds)
        audit = self.problem._rules.audit
        return math.fsum(due if audit is None else audit.charges(seeds, reach, due))

    def payment(self, advertiser: int, reach: Any) -> Any:
        """What the advertiser pays for a reach, or for each of an array, in `money_unit`s."""
        return self._payments[advertiser](reach)

    def rr_sets(self, advertiser: int, nodes: Ints) -> tuple[Any, Floats]:
        """Like `Sample.rr_sets`, with a column for each of these nodes only."""
        sets = self.sample._rr_sets_for(self.problem)[advertiser]
        rows = sets.project(nodes).rows
        own = Rows(np.arange(len(nodes) + 1), np.arange(len(nodes), dtype=np.int32), sets.alone[nodes])
        both = concatenate([own, rows._replace(weights=rows.weights * sets.unit)])
        return both.matrix(len(nodes)), both.weights

    def revenue_is_linear(self) -> bool:
        """Whether every plan's revenue is price × reach: no value is concave and no budget can bind."""
        for advertiser, (part, payment) in enumerate(zip(self._parts, self.problem._rules.payments, strict=True)):
            most = self.problem._spreads[advertiser].most_reach
            if isinstance(part, RRSets) and payment.budget < payment.price * most:
                count = int(min(self.limits.most_seeds, self.limits.per_advertiser[advertiser]))
                most = min(most, np.sort(part.solo_reach)[::-1][:count].sum())
            if payment.curve is not None or payment.budget < payment.price * most:
                return False
        return True

    def relaxation(self, method: str = "auto", gap: float = 1e-3, time_share: float = 1.0) -> "Relaxation":
        """Solve the LP, in at most this share of the time that is left.

        A seed that one row forces in or out has a share of 1 or 0, so that rounding can keep every share.
        """
        from ._bounds import relax

        problem = self.problem.replace()
        vars(problem)["_rules"] = replace(self.problem._rules, limits=self.limits._tightened())
        return relax(problem, self.sample, method, gap, self.time_left() * time_share)

    def run(self, backend: str, **options: Any) -> Solution:
        """Another back end's solution to this task."""
        from ._registry import prepared

        return prepared(self.problem, backend, options).solve(self)

    @cached_property
    def _payments(self) -> list[Payment]:
        return [payment.scaled(self.money_unit) for payment in self.problem._rules.payments]

    def _checked(self, seeds: Any, source: str) -> Positions:
        """The seeds as plain positions, if they are well-formed and meet every limit on seeds."""
        advertiser_count, node_count = self.limits.shape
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
        if broken := self.limits._violation(positions, self.problem.nodes, self.problem.names):
            raise SolverError(f"{source} gave a plan that breaks {broken}.")
        return positions

    def _objective(self, seeds: Positions, source: str) -> float:
        """The seeds' objective on the sample, with true coverage, if they meet every custom row."""
        audit = self.problem._rules.audit
        if audit is None:
            return self.revenue(seeds)
        value = audit.objective(self.sample, seeds, *self._bills(seeds))
        if isinstance(value, str):
            raise SolverError(f"{source} gave a plan that breaks {value}.")
        return value

    def _bills(self, seeds: Positions) -> tuple[Floats, Floats]:
        """Each advertiser's reach, and what it owes before any custom row on revenue."""
        per_campaign = self.problem.billing == "per_campaign"
        entries = zip(self._parts, self.problem._rules.payments, seeds, strict=True)
        reach, due = np.array([bill(*entry, per_campaign) for entry in entries]).T
        return reach, due


class Backend:
    """Subclass this as a dataclass. Its fields are its options, which `solve` takes as keywords."""

    capabilities: ClassVar[Capability] = Capability.NONE

    def solve(self, task: Task) -> Solution:
        raise NotImplementedError(f"{type(self).__name__} must define solve(self, task)")

    def refusal(self, needs: Capability, limits: Limits) -> str | None:
        """A part of the problem that this back end cannot serve, although its capabilities allow it."""
        return None

    def sample_size(self, needs: Capability, limits: Limits) -> int | None:
        """The size of the sample when the caller gives none; None grows it to the default accuracy."""
        return None
