"""What an advertiser pays for a given reach, exactly and as the straight lines that an LP needs."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from multiad_opt._base.checks import is_number, shown
from multiad_opt._base.errors import InputError
from multiad_opt._base.types import Floats

Value = Callable[[float], float] | Sequence[tuple[float, float]]

ENVELOPE_TOLERANCE = 1e-5
"""How far, relatively, the lines may lie above a curved value function."""

_NOISE = 1e-9
_BISECTIONS = 60


def in_units(money: Any, unit: Any) -> Any:
    """`money / unit` without its last digits, so that every currency leads to the same choices."""
    mantissa, exponent = np.frexp(np.divide(money, unit))
    return np.ldexp(np.round(mantissa * 2.0**42), exponent - 42)


class Curve:
    """A concave, non-decreasing value of reach that starts at 0."""

    def __init__(self, value: Value, most_reach: float, owner: str) -> None:
        self._owner = f"The value function of advertiser {owner!r}"
        self._most_reach = most_reach
        self._checked_up_to = most_reach if callable(value) else math.inf  # flat beyond, where it may misbehave
        if callable(value):
            self._function, self._corners = value, None
            spread = np.concatenate([np.linspace(0, 1, 257), np.geomspace(1e-6, 1, 129)]) * most_reach
            reaches = np.unique(np.append(spread, np.arange(min(most_reach, 256))).round(9))
        else:
            reaches, values = self._read_corners(value)
            self._function, self._corners = partial(np.interp, xp=reaches, fp=values), reaches
        self._check_shape(reaches, self(reaches))

    def __call__(self, reach: Any) -> Any:
        distinct, where = np.unique(np.clip(reach, 0, self._checked_up_to), return_inverse=True)
        return np.array([self._at(point) for point in distinct.tolist()])[where]

    @cached_property
    def lines(self) -> tuple[Floats, Floats]:
        """(intercepts, falling slopes) of lines whose minimum is never below the curve."""
        if self._corners is None:
            lines = self._tangents()
        else:
            values = self(self._corners)
            slopes = np.append(np.diff(values) / np.diff(self._corners), 0.0)
            lines = list(zip(values - slopes * self._corners, slopes, strict=True))
        intercepts, slopes = np.array(lines).T
        return intercepts, slopes

    def _at(self, reach: float) -> float:
        try:
            value = self._function(reach)
        except Exception as error:
            raise InputError(f"{self._owner} failed at reach {reach:g}: {error!r}") from error
        if not is_number(value) or not math.isfinite(value):
            raise InputError(f"{self._owner} gives {shown(value)} at reach {reach:g}, not a finite number.")
        return float(value)

    def _tangents(self) -> list[tuple[float, float]]:
        """Halve each chord at its worst point until it is close, then lift it to touch the curve."""
        lines, spans = [], [(0.0, self._most_reach or 1.0)]
        floor = self._at(min(1.0, self._most_reach / 1000))
        while spans:
            left, right = spans.pop()
            slope = (self._at(right) - self._at(left)) / (right - left)
            touch = self._touching_point(slope, left, right)
            intercept = max(self._at(point) - slope * point for point in (left, touch))
            lift = intercept + slope * left - self._at(left)
            if lift > ENVELOPE_TOLERANCE * max(self._at(left), floor) and right - left > 1e-14 * self._most_reach:
                spans += [(touch, right), (left, touch)]
            else:
                lines.append((intercept, max(slope, 0.0)))
        return lines

    def _touching_point(self, slope: float, left: float, right: float) -> float:
        for _ in range(64):
            near, far = left + (right - left) * 0.382, left + (right - left) * 0.618
            if self._at(near) - slope * near < self._at(far) - slope * far:
                left = near
            else:
                right = far
        return (left + right) / 2

    def _read_corners(self, points: Any) -> tuple[Floats, Floats]:
        try:
            corners = np.array(points, np.float64)
        except (TypeError, ValueError):
            corners = np.zeros(0)
        if corners.ndim != 2 or corners.shape[1] != 2 or not corners.size or not np.isfinite(corners).all():
            raise InputError(f"{self._owner} must be a function or (reach, value) points, not {points!r}.")
        if corners[0, 0] != 0:
            corners = np.vstack([(0, 0), corners])
        if (np.diff(corners[:, 0]) <= 0).any():
            raise InputError(f"{self._owner} must list its points by rising reach, from 0 up.")
        return corners[:, 0], corners[:, 1]

    def _check_shape(self, reaches: Floats, values: Floats) -> None:
        noise = _NOISE * np.abs(values).max()
        if abs(values[0]) > noise:
            raise InputError(f"{self._owner} must be 0 at reach 0, not {values[0]:g}.")
        if (falls := np.diff(values) < -noise).any():
            raise InputError(f"{self._owner} falls after reach {reaches[falls.argmax()]:g}; it must never fall.")
        share = (reaches[1:-1] - reaches[:-2]) / (reaches[2:] - reaches[:-2])
        if (sags := values[1:-1] < values[:-2] + share * (values[2:] - values[:-2]) - noise).any():
            raise InputError(f"{self._owner} is not concave near reach {reaches[1 + sags.argmax()]:g}.")


class Payment:
    """min(budget, price × value(reach)), the paper's w. Without a curve, value(reach) is the reach."""

    def __init__(self, price: float, budget: float, curve: Curve | None) -> None:
        self.price, self.budget, self.curve = price, budget, curve

    def __call__(self, reach: Any) -> Any:
        return np.minimum(self.budget, self.uncapped(reach))

    @property
    def tolerance(self) -> float:
        """How far, relatively, `lines` may lie above the payment."""
        return 0.0 if self.curve is None else ENVELOPE_TOLERANCE

    def uncapped(self, reach: Any) -> Any:
        return self.price * (reach if self.curve is None else self.curve(reach))

    def gain(self, reach: Any, added: Floats) -> Floats:
        """What `added` reach earns on top of `reach`."""
        if self.curve is None:  # not as a difference, so that equal reach gives equal gain
            return np.asarray(np.minimum(self.price * added, np.maximum(self.budget - self.price * reach, 0)))
        return np.asarray(np.maximum(self(reach + added) - self(reach), 0))

    def reach_for_budget(self, most_reach: float) -> float:
        """The least that uses up the budget; infinite if not even `most_reach` does."""
        if self.uncapped(most_reach) < self.budget:
            return math.inf
        if self.curve is None:
            return self.budget / (self.price or 1)
        low, high = 0.0, most_reach
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (middle, high) if self.uncapped(middle) < self.budget else (low, middle)
        return high

    def scaled(self, unit: float) -> "Payment":
        return Payment(float(in_units(self.price, unit)), float(in_units(self.budget, unit)), self.curve)

    def lines(self) -> tuple[Floats, Floats]:
        """(intercepts, slopes) of lines in reach whose minimum bounds the payment before the budget."""
        intercepts, slopes = (np.zeros(1), np.ones(1)) if self.curve is None else self.curve.lines
        return self.price * intercepts, self.price * slopes

    def envelope(self) -> tuple[Floats, Floats]:
        """`lines`, and last the budget's."""
        intercepts, slopes = self.lines()
        if self.budget == math.inf:
            return intercepts, slopes
        is_needed = intercepts < self.budget
        return np.append(intercepts[is_needed], self.budget), np.append(slopes[is_needed], 0.0)
