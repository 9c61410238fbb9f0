"""Figures from fresh samples, with their intervals."""

from collections.abc import Mapping
from dataclasses import dataclass

from multiad_opt._base.checks import PlainFields
from multiad_opt._base.table import Row, Table, cell, interval_cell
from multiad_opt._base.text import number_text


@dataclass(frozen=True)
class Estimate(PlainFields):
    """A value with its confidence interval."""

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
    """The host's revenue, and a result for each advertiser."""

    advertisers: Mapping[str, AdvertiserResult]
    method: str
    confidence: float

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
        return Table(rows, shown, f"Revenue {summary(self)}")

    def __repr__(self) -> str:
        return repr(self.table())

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()


def summary(evaluation: Evaluation) -> str:
    sources = {"rr": "fresh RR sets", "simulation": "fresh simulations", "mixed": "fresh samples"}
    if evaluation.method == "exact":
        return f"{evaluation}, exact"
    return f"{evaluation} at {100 * evaluation.confidence:g}% confidence, on {sources[evaluation.method]}"
