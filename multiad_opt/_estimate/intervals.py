"""Confidence intervals for means, and for a sum of concave payments at those means. See docs/statistics.md."""

import math
from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import NamedTuple, Protocol

_SLOPE_STEPS = 100  # a payment's slope is a finite difference over one of this many parts of the margin


class Mean(Protocol):
    """An estimated mean, which can say how far off it may be."""

    @property
    def value(self) -> float: ...

    def interval(self, z: float) -> tuple[float, float]:
        """Each end fails with about the chance that a standard normal exceeds z."""


class NormalMean(NamedTuple):
    """Of values that are never negative. An exact one has no error."""

    value: float
    error: float = 0.0

    def interval(self, z: float) -> tuple[float, float]:
        return max(0.0, self.value - z * self.error), self.value + z * self.error


class BoundedMean(NamedTuple):
    """Of some draws, each of which could have been anything from `floor` to `ceiling`."""

    value: float
    error: float
    draws: int
    floor: float
    ceiling: float

    def interval(self, z: float) -> tuple[float, float]:
        """A score interval, like Wilson's. It allows for a rare outcome that no draw has shown.

        If the mean is truly d higher because of outcomes at the ceiling, the variance is d × (ceiling - value) more
        than it seems. Each end is the d that lies z standard errors away under that variance.
        """

        def margin(room: float) -> float:
            half = z**2 * room / self.draws / 2
            return min(half + math.hypot(half, z * self.error), room)

        return self.value - margin(max(self.value - self.floor, 0)), self.value + margin(
            max(self.ceiling - self.value, 0)
        )


class CoveredShare(NamedTuple):
    """`exact` plus `mass` × the share of sets that are hit. Stratified roots only lower the variance assumed here."""

    exact: float
    mass: float
    hits: float
    trials: int

    @property
    def value(self) -> float:
        return self.exact + self.mass * self.hits / self.trials

    def interval(self, z: float) -> tuple[float, float]:
        """The score interval of Wilson (1927)."""
        hits = self.hits
        trials = self.trials
        z_squared = z**2
        centre = hits + z_squared / 2
        margin = math.sqrt(z_squared * (hits * (trials - hits) / trials + z_squared / 4))
        least_share = max(0.0, (centre - margin) / (trials + z_squared))
        most_share = min(1.0, (centre + margin) / (trials + z_squared))
        low = self.exact + self.mass * least_share
        high = self.exact + self.mass * most_share
        return min(self.value, low), max(self.value, high)


class Clipped(NamedTuple):
    """A mean that is known to lie between two values."""

    mean: Mean
    floor: float
    ceiling: float

    @property
    def value(self) -> float:
        return self._clipped(self.mean.value)

    def interval(self, z: float) -> tuple[float, float]:
        low, high = self.mean.interval(z)
        shift = self.value - self.mean.value  # so that an estimate which is clipped keeps its doubt
        return self._clipped(low + min(shift, 0)), self._clipped(high + max(shift, 0))

    def _clipped(self, value: float) -> float:
        return min(max(value, self.floor), self.ceiling)


class BernsteinMean(NamedTuple):
    """`exact` plus `unit` × the mean of a count. Each end is proved to fail with chance exp(-exponent) at most."""

    exact: float
    unit: float
    hits: float
    exponent: float

    @property
    def value(self) -> float:
        return self.exact + self.unit * self.hits

    def interval(self, z: float) -> tuple[float, float]:
        """The same for any z. Each end solves a tail bound for the mean μ of the count X, with a = `exponent`.

        Bernstein's upper tail gives (X - μ)² = a (2μ + 2(X - μ) / 3), and Chernoff's lower tail (μ - X)² = 2aμ.
        """
        hits = self.hits
        exponent = self.exponent
        least = hits + 2 * exponent / 3 - math.sqrt(4 * exponent**2 / 9 + 2 * exponent * hits)
        most = hits + exponent + math.sqrt(exponent**2 + 2 * exponent * hits)
        return self.exact + self.unit * max(least, 0), self.exact + self.unit * most


def is_uncertain(mean: Mean) -> bool:
    low, high = mean.interval(1.0)
    return low < high


def z_score(confidence: float, means: Sequence[Mean] = ()) -> float:
    """For a two-sided interval; or, by Bonferroni, for intervals that hold for all of these means at once."""
    uncertain = [mean for mean in means if is_uncertain(mean)]
    risk_per_end = (1 - confidence) / 2 / max(len(uncertain), 1)
    return NormalDist().inv_cdf(1 - risk_per_end)


def sum_interval(
    payments: Sequence[Callable[[float], float]], means: Sequence[Mean], confidence: float
) -> tuple[float, float]:
    """For the sum of concave, non-decreasing payments at independent means.

    Errors cancel only where a payment is straight. At a kink a low estimate costs and a high one gains nothing, so
    the sum is too low. The straight part of each margin adds in quadrature; the rest adds up, at a joint z.
    """
    z = z_score(confidence)
    joint_z = z_score(confidence, means)
    amounts = []
    falls = []
    straight_rises = []
    bent_rise = 0.0
    for pay, mean in zip(payments, means, strict=True):
        paid = float(pay(mean.value))
        low, high = mean.interval(z)
        amounts.append(paid)
        falls.append(paid - float(pay(low)))

        # A concave payment is flattest at the far end, so it has at least that slope throughout.
        _, far = mean.interval(joint_z)
        margin = far - mean.value
        least_slope = _slope_after(pay, far, margin / _SLOPE_STEPS)
        straight_rises.append(least_slope * (high - mean.value))
        bent_rise += max(0.0, float(pay(far)) - paid - least_slope * margin)
    total = math.fsum(amounts)
    return total - math.hypot(*falls), total + math.hypot(*straight_rises) + bent_rise


def _slope_after(pay: Callable[[float], float], reach: float, step: float) -> float:
    if not step:
        return 0.0
    return max(0.0, float(pay(reach + step) - pay(reach)) / step)
