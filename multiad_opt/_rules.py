"""What a problem asks of a back end, once its custom constraints have been read."""

import math
from dataclasses import dataclass
from enum import Flag, auto
from typing import TYPE_CHECKING

import numpy as np

from ._diffusion import GeneralThreshold
from ._limits import Limits
from ._payment import Payment
from ._problem import Problem

if TYPE_CHECKING:
    from ._model.audit import Audit


class Capability(Flag):
    """What a back end can honour beyond budgets and the built-in limits on seeds."""

    NONE = 0
    PACKING = auto()
    """Seeds fixed in or out, and rows over seeds that dropping a seed cannot break."""
    SEED_ROWS = auto()
    """Any other linear row over seeds, such as a minimum or an equality."""
    MODEL = auto()
    """Anything linear: rows over reach and revenue, own variables, another objective."""
    CONCAVE_VALUE = auto()
    PER_CAMPAIGN = auto()
    GENERAL_THRESHOLD = auto()


@dataclass(frozen=True, eq=False)
class Rules:
    limits: Limits
    payments: list[Payment]
    needs: dict[Capability, str]
    """For each capability needed, the part of the problem that needs it."""
    audit: "Audit | None" = None
    """Checks what `limits` cannot say. Present when the problem needs Capability.MODEL."""
    pressed: frozenset[int] = frozenset()
    """Advertisers for whom the model could gain from reporting less reach than is true."""

    @classmethod
    def built_in(cls, problem: Problem) -> "Rules":
        shape = len(problem.advertisers), len(problem.nodes)
        own_limits = np.array([_or_infinite(advertiser.max_seeds) for advertiser in problem.advertisers])
        total = _or_infinite(problem.max_seeds)
        limits = Limits(problem._exposure_limits, own_limits, total, np.zeros(shape, bool), np.zeros(shape, bool))
        needs = {}
        for advertiser in problem.advertisers:
            if advertiser.value is not None:
                needs[Capability.CONCAVE_VALUE] = f"the value function of advertiser {advertiser.name!r}"
            if isinstance(advertiser.diffusion, GeneralThreshold):
                needs[Capability.GENERAL_THRESHOLD] = f"the general threshold model of advertiser {advertiser.name!r}"
        if problem.billing == "per_campaign":
            needs[Capability.PER_CAMPAIGN] = "per-campaign billing"
        return cls(limits, [advertiser._payment for advertiser in problem.advertisers], needs)

    @property
    def needed(self) -> Capability:
        return Capability(sum(need.value for need in self.needs))

    def beyond(self, capabilities: Capability) -> str | None:
        """A part of the problem that these capabilities do not cover."""
        return next((part for need, part in self.needs.items() if need not in capabilities), None)

    @property
    def maximises_revenue(self) -> bool:
        return self.audit is None or self.audit.maximises_revenue

    def objective_unit(self, problem: Problem) -> float:
        """The size of the smallest term of the objective, against which rounding is judged."""
        return problem._money_unit if self.audit is None else self.audit.program.smallest_term

    @property
    def sign(self) -> int:
        """1 if the objective is maximised, -1 if it is minimised."""
        return 1 if self.audit is None else self.audit.program.sign


def _or_infinite(limit: int | None) -> float:
    return math.inf if limit is None else float(limit)
