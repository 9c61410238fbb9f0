"""Confidence intervals for means, and for a sum of concave payments at those means. See docs/samples.md."""

import math
from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import NamedTuple, Protocol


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
        """Wilson's."""
        hits, trials, square = self.hits, self.trials, z**2
        centre, margin = hits + square / 2, math.sqrt(square * (hits * (trials - hits) / trials + square / 4))
        low, high = max(0.0, (centre - margin) / (trials + square)), min(1.0, (centre + margin) / (trials + square))
        return min(self.value, self.exact + self.mass * low), max(self.value, self.exact + self.mass * high)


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
        """The same for any z."""
        hits, exponent = self.hits, self.exponent
        least = hits + 2 * exponent / 3 - math.sqrt(4 * exponent**2 / 9 + 2 * exponent * hits)
        most = hits + exponent + math.sqrt(exponent**2 + 2 * exponent * hits)
        return self.exact + self.unit * max(least, 0), self.exact + self.unit * most


def z_score(confidence: float, means: Sequence[Mean] = ()) -> float:
    """For a two-sided interval; or, by Bonferroni, for intervals that hold for all of these means at once."""
    uncertain = sum(low < high for low, high in (mean.interval(1.0) for mean in means))
    return NormalDist().inv_cdf(1 - (1 - confidence) / 2 / max(uncertain, 1))


def sum_interval(
    payments: Sequence[Callable[[float], float]], means: Sequence[Mean], confidence: float
) -> tuple[float, float]:
    """For the sum of concave, non-decreasing payments at independent means.

    Errors cancel only where a payment is straight. At a kink a low estimate costs and a high one gains nothing, so
    the sum is too low. The straight part of each margin adds in quadrature; the rest adds up, at a joint z.
    """
    z, joint_z = z_score(confidence), z_score(confidence, means)
    amounts, falls, straight_rises, bent_rise = [], [], [], 0.0
    for pay, mean in zip(payments, means, strict=True):
        paid, (low, high), far = float(pay(mean.value)), mean.interval(z), mean.interval(joint_z)[1]
        step = (far - mean.value) / 100
        least_slope = max(0.0, float(pay(far + step) - pay(far)) / step) if step else 0.0
        amounts.append(paid)
        falls.append(paid - float(pay(low)))
        straight_rises.append(least_slope * (high - mean.value))
        bent_rise += max(0.0, float(pay(far)) - paid - least_slope * (far - mean.value))
    total = math.fsum(amounts)
    return total - math.hypot(*falls), total + math.hypot(*straight_rises) + bent_rise
