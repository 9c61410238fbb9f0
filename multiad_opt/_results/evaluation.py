"""Figures from fresh samples, with their intervals."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from typing import TYPE_CHECKING, NoReturn

from multiad_opt._base.checks import PlainFields
from multiad_opt._base.table import Row, Table, cell, interval_cell
from multiad_opt._base.text import number_text
from multiad_opt._base.types import Label

from .checks import checks_summary, checks_table


@dataclass(frozen=True)
class Estimate(PlainFields):
    """A value with its confidence interval. `float()` gives the value.

    Attributes
    ----------
    value, low, high : float

    Examples
    --------
    >>> float(mo.Estimate(2.0, 1.9, 2.1))
    2.0
    """

    value: float
    low: float
    high: float

    def __float__(self) -> float:
        return self.value

    def __format__(self, spec: str) -> str:
        return format(self.value, spec) if spec else str(self)

    def __str__(self) -> str:
        interval = f" ({number_text(self.low)} to {number_text(self.high)})" if self.low < self.high else ""
        return number_text(self.value) + interval

    def _refuse_as_number(self, *_: object) -> NoReturn:
        raise TypeError(f"An {type(self).__name__} is a value with an interval. Use its .value, .low or .high.")

    if not TYPE_CHECKING:  # a type checker should go on finding these mistakes
        __lt__ = __le__ = __gt__ = __ge__ = __neg__ = __abs__ = __round__ = _refuse_as_number
        __add__ = __sub__ = __mul__ = __truediv__ = _refuse_as_number
        __radd__ = __rsub__ = __rmul__ = __rtruediv__ = _refuse_as_number


def estimate_cells(key: str, estimate: Estimate | None) -> Row:
    """Three cells of a table: `key`, `key_low` and `key_high`."""
    values = (None, None, None) if estimate is None else (estimate.value, estimate.low, estimate.high)
    return dict(zip((key, f"{key}_low", f"{key}_high"), values, strict=True))


@dataclass(frozen=True)
class AdvertiserResult(PlainFields):
    """`unpaid` is the exposure beyond the budget: what it would have cost, divided by the price."""

    reach: Estimate
    revenue: Estimate
    unpaid: float


@dataclass(frozen=True)
class Evaluation(Estimate):
    """An `Estimate` of the host's revenue, with more figures for the same seeds. `evaluate` makes one.

    Attributes
    ----------
    advertisers : dict
        By name, each one's `reach` and `revenue` as estimates, and its `unpaid` exposure beyond the budget.
    objective : Estimate or None
        Your own objective, or else the revenue.
    checks : Table
        For each constraint on reach, its value, its interval and a verdict.
    groups : Table or None
        Reach by group, where you asked for that.
    scenarios : Table or None
        Revenue and total reach in each scenario, where you asked for that.
    method : str
    confidence : float

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> problem = mo.Problem([mo.Advertiser("shoes", mo.IndependentCascade(net, 0.5))], max_seeds=1)
    >>> mo.evaluate(problem, {"shoes": ["a"]}, "exact").advertisers["shoes"].reach.value
    1.75
    """

    advertisers: Mapping[str, AdvertiserResult]
    method: str
    confidence: float
    _: KW_ONLY
    objective: Estimate | None = field(default=None, compare=False)
    checks: Table = field(default_factory=partial(checks_table, ()), compare=False)
    groups: Table | None = field(default=None, compare=False)
    scenarios: Table | None = field(default=None, compare=False)

    def table(self) -> Table:
        rows = [
            {
                "advertiser": name,
                **estimate_cells("reach", each.reach),
                **estimate_cells("revenue", each.revenue),
                "unpaid": each.unpaid,
            }
            for name, each in self.advertisers.items()
        ]
        shown = {
            "advertiser": cell("advertiser"),
            "reach": interval_cell("reach"),
            "revenue": interval_cell("revenue"),
            "unpaid reach": cell("unpaid"),
        }
        return Table(rows, shown, "\n".join(fresh_lines(self, self.objective, self.checks)))

    def __repr__(self) -> str:
        return "\n\n".join(map(repr, self._tables()))

    def _repr_html_(self) -> str:
        return "".join(each._repr_html_() for each in self._tables())

    def _tables(self) -> list[Table]:
        return [each for each in (self.table(), self.groups, self.scenarios) if each is not None]


def fresh_lines(revenue: Evaluation, objective: Estimate | None, checks: Table) -> list[str]:
    """The headlines. An objective of the user's own comes first."""
    sources = {"rr": "fresh RR sets", "simulation": "fresh simulations", "mixed": "fresh samples"}
    endings = {"exact": ", exact", "sample": ", on the given sample"}
    ending = (
        endings.get(revenue.method) or f" at {100 * revenue.confidence:g}% confidence, on {sources[revenue.method]}"
    )
    if objective is None or is_revenue(objective, revenue):
        return [f"Revenue {revenue}{ending}", *checks_summary(checks)]
    return [f"Objective {objective}{ending}", *checks_summary(checks), f"Revenue {revenue}"]


def is_revenue(objective: Estimate, revenue: Estimate) -> bool:
    return (objective.value, objective.low, objective.high) == (revenue.value, revenue.low, revenue.high)


def groups_table(reaches: Iterable[tuple[Label, str, int, Estimate]]) -> Table:
    """From (group, advertiser, the group's number of nodes, reach)."""
    rows = [
        {
            "group": group,
            "advertiser": name,
            "nodes": count,
            **estimate_cells("reach", reach),
            **estimate_cells("share", Estimate(reach.value / count, reach.low / count, reach.high / count)),
        }
        for group, name, count, reach in reaches
    ]
    shown = {key: cell(key) for key in ("group", "advertiser", "nodes")}
    return Table(rows, shown | {"reach": interval_cell("reach"), "share": cell("share", ".1%")}, "Reach by group")


def scenarios_table(scores: Iterable[tuple[object, Estimate, Estimate]]) -> Table:
    """From (scenario, revenue, the sum of the advertisers' reaches)."""
    rows = [
        {"scenario": name, **estimate_cells("revenue", revenue), **estimate_cells("reach", reach)}
        for name, revenue, reach in scores
    ]
    shown = {"scenario": cell("scenario"), "revenue": interval_cell("revenue"), "reach": interval_cell("reach")}
    return Table(rows, shown, "By scenario")
