"""The result of solving the LP relaxation."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._checks import PlainFields
from .._limits import SCALAR, Name
from .._problem import Problem
from .._table import Table
from .._text import number_text
from .._types import Floats, Ints, Label

_SMALLEST_SHARE = 1e-9


@dataclass(frozen=True, repr=False)
class Bound(PlainFields):
    """A bound on the objective of every plan, on one sample."""

    value: float
    """From a dual point: never below the LP optimum. For an objective that is minimised, never above."""
    attained: float | None
    """The objective of `fractional`; the LP optimum lies between this and `value`."""
    status: str
    """One of optimal (within the gap asked for), time_limit, iteration_limit, interrupted and inaccurate."""
    method: str
    fractional: dict[tuple[Label, str], float] = field(default_factory=dict)
    """A feasible solution as {(node, advertiser): share}, non-zeros only."""
    prices: dict[str, Any] = field(default_factory=dict)
    """By constraint name, a number or a dict by index: the change in the bound per unit of right-hand side."""
    resolution: float = field(default=0.0, kw_only=True)
    """An objective this close to 0 cannot be told from 0, so it has no relative gap."""

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "fractional", {pair: float(share) for pair, share in self.fractional.items()})

    @property
    def gap(self) -> float | None:
        return None if self.attained is None else self.gap_to(self.attained)

    def gap_to(self, objective: float) -> float:
        """The distance from `value` to this objective, as a share of the larger of the two."""
        larger = max(abs(objective), abs(self.value))
        if larger <= self.resolution:
            return 0.0
        return abs(objective - self.value) / larger if larger < math.inf else 1.0

    def price_table(self, most: int = 20) -> Table:
        """The largest shadow prices that are not zero."""
        rows = [
            {"constraint": str(Name(component, index)), "price": price}
            for component, prices in self.prices.items()
            for index, price in (prices.items() if isinstance(prices, dict) else [(SCALAR, prices)])
            if price
        ]
        return Table(sorted(rows, key=lambda row: -abs(row["price"]))[:most])

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        attained = "" if self.attained is None else f", attained {number_text(self.attained)}, gap {self.gap:.3%}"
        return f"Bound({number_text(self.value)}{attained}, {self.method}, {self.status})"


class Pricing(NamedTuple):
    """The dual point by (advertiser, node), in money units. An exact solver prunes with it."""

    ceilings: Floats
    """No plan that holds the pair earns more."""
    charges: Floats
    """What the pair pays for the total, node and custom limits that it uses."""
    allowance: float
    """No plan pays more than this in charges."""


class Relaxation(NamedTuple):
    """A bound with its fractional solution as arrays. See `Limits` for the columns."""

    bound: Bound
    columns: Ints
    shares: Floats
    pricing: Pricing | None = None
    """From the first-order method, unless the problem is very large."""


def resolution(problem: Problem) -> float:
    """A millionth of the smallest term of the objective, or less if ads are seldom clicked."""
    clicks = [float(spread.clicks.max(initial=0)) or 1.0 for spread in problem._spreads]
    return 1e-6 * problem._rules.objective_unit(problem) * min(clicks)


def relaxation(
    problem: Problem,
    value: float,
    attained: float | None,
    status: str,
    method: str,
    solution: tuple[Ints, Floats],
    prices: dict[str, Any],
) -> Relaxation:
    columns, shares = (array[solution[1] > _SMALLEST_SHARE] for array in solution)
    advertisers, nodes = np.divmod(columns, max(len(problem.nodes), 1))
    pairs = [(problem.nodes[node], problem.names[j]) for node, j in zip(nodes, advertisers, strict=True)]
    bound = Bound(
        value,
        attained,
        status,
        method,
        dict(zip(pairs, shares.tolist(), strict=True)),
        prices,
        resolution=resolution(problem),
    )
    return Relaxation(bound, columns, shares)


def price_book(problem: Problem, rows: Any) -> dict[str, Any]:
    """(Name, price) pairs as `Bound.prices`. Built-in constraints that are absent are worth 0."""
    book: dict[str, Any] = {
        "total_seed_limit": 0.0,
        "advertiser_seed_limit": dict.fromkeys(problem.names, 0.0),
        "budget": dict.fromkeys(problem.names, 0.0),
        "exposure_limit": dict.fromkeys(problem.nodes, 0.0),
    }
    for name, price in rows:
        if name.at is SCALAR:
            book[name.component] = book.get(name.component, 0.0) + float(price)
        else:
            prices = book.setdefault(name.component, {})
            prices[name.at] = prices.get(name.at, 0.0) + float(price)
    return book
