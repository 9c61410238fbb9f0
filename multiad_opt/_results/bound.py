"""The result of solving the LP relaxation."""

import math
from dataclasses import dataclass, field
from typing import Any

from multiad_opt._base.checks import PlainFields
from multiad_opt._base.table import Table
from multiad_opt._base.text import for_console, number_text
from multiad_opt._base.types import Label
from multiad_opt._model.names import SCALAR, Name


@dataclass(frozen=True, repr=False)
class Bound(PlainFields):
    """A bound on the objective of every plan, on one sample. `upper_bound` makes one, and most plans carry one.

    Attributes
    ----------
    value : float
        No plan is better. It comes from a dual point, or for `method == "ilp"` from the exact search. Then `attained`
        is the plan's objective, and `fractional` and `prices` are those of the LP, if that was solved on the way.
    attained : float or None
        The objective of `fractional`. The LP's optimum lies between this and `value`.
    status : str
        "optimal" within the gap asked for, "time_limit", "iteration_limit", "interrupted", "inaccurate" or
        "without_floors".
    method : str
    fractional : dict
        A feasible solution of the LP, as `{(node, advertiser): share}` without the zeros.
    prices : dict
        By constraint name, a number or a dict by index: the change in the bound for each unit added to its constant.
    rows : dict
        Your own constraints among the 200 largest prices, as we read it, with that constant on the right.
    resolution : float
        An objective this close to 0 cannot be told from 0, so it has no relative gap.
    tightened : tuple of str
        The constraints in which a big-M was made smaller. Then this is not the LP as you wrote it, but a stronger one.

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> problem = mo.Problem([mo.Advertiser("shoes", mo.IndependentCascade(net, 0.5))], max_seeds=1)
    >>> round(mo.upper_bound(problem, size="exact").gap_to(1.4), 2)
    0.2
    """

    value: float
    attained: float | None
    status: str
    method: str
    fractional: dict[tuple[Label, str], float] = field(default_factory=dict)
    prices: dict[str, Any] = field(default_factory=dict)
    rows: dict[str, str] = field(default_factory=dict, kw_only=True)
    resolution: float = field(default=0.0, kw_only=True)
    tightened: tuple[str, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "fractional", {pair: float(share) for pair, share in self.fractional.items()})

    @property
    def gap(self) -> float | None:
        return None if self.attained is None else self.gap_to(self.attained)

    def gap_to(self, objective: float) -> float:
        """The distance from `value` to an objective, as a share of the larger of the two.

        Parameters
        ----------
        objective : float

        Returns
        -------
        float
        """
        larger = max(abs(objective), abs(self.value))
        if larger <= self.resolution:
            return 0.0
        return abs(objective - self.value) / larger if larger < math.inf else 1.0

    def price_table(self, most: int = 20) -> Table:
        """The largest shadow prices that are not zero.

        Parameters
        ----------
        most : int
            The number of rows.

        Returns
        -------
        Table
        """
        rows = [
            {"constraint": str(Name(component, index)), "price": price}
            for component, prices in self.prices.items()
            for index, price in (prices.items() if isinstance(prices, dict) else [(SCALAR, prices)])
            if price
        ]
        largest = sorted(rows, key=lambda row: -abs(row["price"]))[:most]
        return Table(row | {"read_as": self.rows.get(row["constraint"])} for row in largest)

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        attained = "" if self.attained is None else f", attained {number_text(self.attained)}, gap {self.gap:.3%}"
        note = f", with a big-M made smaller in {', '.join(self.tightened)}" if self.tightened else ""
        return for_console(f"Bound({number_text(self.value)}{attained}, {self.method}, {self.status}{note})")
