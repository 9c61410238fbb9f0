"""The kinds of term that tie a model to its seeds, and what engines may assume of each.

Every term belongs to one advertiser, is never negative, and never falls as that advertiser gets more seeds.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from multiad_opt._base.types import Floats, Ints
from multiad_opt._problem.market import Market
from multiad_opt._problem.payment import Payment
from multiad_opt._problem.spread import Spread

from .names import Name

_ROUNDING = 1e-9  # by which a sum of node values may fall short of a step, as a share


class ReachTerm(NamedTuple):
    """A mean reach: the weight of some of one advertiser's RR sets, where they hold a seed."""

    advertiser: int
    group: Ints | None = None
    """The nodes among which reach is counted; None for all."""
    single_set: Ints | None = None
    """For the model's `covered`: the members of one set, which weighs 1."""
    scenario: Spread | None = None
    """How the ad spreads, if not in the advertiser's own way."""
    title: Name | None = None
    """What to call it in a printed row, if its variable's name says too little."""
    group_name: str | None = None

    def spread_in(self, market: Market) -> Spread:
        return self.scenario or market.spreads[self.advertiser]

    def ceiling(self, market: Market) -> float:
        """No plan has more on any sample."""
        return self.spread_in(market).reach_ceiling if self.single_set is None else 1.0

    def unit(self, market: Market) -> float:
        """Its natural size: about what one exposure adds."""
        return self.spread_in(market).one_exposure or 1.0


class CampaignCurve(Protocol):
    """Of the reach of one campaign. It is its own envelope, or else a `Step`."""

    def __call__(self, reach: Any) -> Any: ...

    def envelope(self) -> tuple[Floats, Floats]:
        """(intercepts, falling slopes) of the lines whose minimum is the least concave function above it."""


@dataclass(frozen=True)
class Step:
    """1 from this reach on, and else 0. Its mean is the chance of reaching so many."""

    at: float

    def __call__(self, reach: Any) -> Any:
        return np.greater_equal(reach, self.least_reach).astype(float)

    @property
    def least_reach(self) -> float:
        return self.at * (1 - _ROUNDING)

    def envelope(self) -> tuple[Floats, Floats]:
        if not self.at:
            return np.ones(1), np.zeros(1)
        return np.array([0.0, 1.0]), np.array([1 / self.least_reach, 0.0])


@dataclass(frozen=True)
class Capped:
    """The reach, up to this target. Its mean is the target less the expected shortfall."""

    at: float

    def __call__(self, reach: Any) -> Any:
        return np.minimum(reach, self.at)

    def envelope(self) -> tuple[Floats, Floats]:
        return np.array([0.0, self.at]), np.array([1.0, 0.0])


@dataclass(frozen=True, eq=False)
class CampaignTerm:
    """The mean, over worlds, of a curve of the reach in each. By Jensen it is at most the envelope at the mean."""

    advertiser: int
    mean_term: int
    """The number of the `ReachTerm` for the mean of the same reach."""
    curve: Step | Capped | None
    """None for the advertiser's payment, which is how each campaign is billed on its own."""
    group: Ints | None = None
    title: Name | None = None
    group_name: str | None = None

    single_set = None
    scenario = None

    def spread_in(self, market: Market) -> Spread:
        return market.spreads[self.advertiser]

    def curve_in(self, payments: Sequence[Payment]) -> CampaignCurve:
        return payments[self.advertiser] if self.curve is None else self.curve

    def ceiling(self, market: Market) -> float:
        return np.inf if self.curve is None else float(self.curve(np.inf))

    def unit(self, market: Market) -> float:
        one_exposure = self.spread_in(market).one_exposure
        intercepts, slopes = self.curve_in(market.payments).envelope()
        return float((intercepts + slopes * one_exposure).min()) or 1.0


Term = ReachTerm | CampaignTerm
