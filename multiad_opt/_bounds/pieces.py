"""A payment as a concave, piecewise-linear function of reach."""

from typing import NamedTuple

import numpy as np

from multiad_opt._base.types import Floats
from multiad_opt._problem.payment import Payment


class Pieces(NamedTuple):
    """Piece k begins at reach `corners[k]`, where the payment is `values[k]`, and has `slopes[k]`."""

    corners: Floats
    values: Floats
    slopes: Floats
    capped: bool
    """Whether the last piece is the budget."""

    @classmethod
    def of(cls, payment: Payment, most_reach: float) -> "Pieces":
        lines = [*zip(*payment.lines(), strict=True), (payment.budget, 0.0)]
        hull: list[tuple[float, float, float]] = []
        for intercept, slope in sorted(lines, key=lambda line: (-line[1], line[0])):
            if intercept == np.inf or (hull and slope == hull[-1][2]):
                continue
            corner = 0.0
            while hull and (corner := (intercept - hull[-1][1]) / (hull[-1][2] - slope)) <= hull[-1][0]:
                hull.pop()
                corner = 0.0
            if corner < most_reach or not hull:
                hull.append((corner, intercept, slope))
        corners, intercepts, slopes = (np.array(column) for column in zip(*hull, strict=True))
        return cls(corners, intercepts + slopes * corners, slopes, hull[-1][1:] == (payment.budget, 0.0))

    def times(self, copies: int) -> "Pieces":
        """What this many advertisers pay together for their total reach, if they share it evenly."""
        return self._replace(corners=self.corners * copies, values=self.values * copies)

    def payment(self, reach: float) -> float:
        return float((self.values + self.slopes * (reach - self.corners)).min())

    def intercept(self, slope: float) -> float:
        """The lowest line of this slope that is nowhere under the payment. `slope` is at least the last one."""
        return float((self.values - slope * self.corners).max())

    def slope_at(self, reach: float) -> float:
        """Before the budget, which would hide the scale of the prices."""
        piece = int(np.searchsorted(self.corners, reach, "right")) - 1
        positive = self.slopes[: piece + 1][self.slopes[: piece + 1] > 0]
        return float(positive[-1]) if len(positive) else 0.0

    def budget_price(self, slope: float) -> float:
        """What one more unit of budget is worth, when reach is worth `slope`."""
        if not self.capped:
            return 0.0
        return max(0.0, 1 - slope / float(self.slopes[-2])) if len(self.slopes) > 1 else 1.0
