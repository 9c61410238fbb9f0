"""Tables of plans on one sample: one plan per back end, or one per value of a parameter."""

from typing import Any

from multiad_opt._base.table import Format, Row, Table, cell, interval_cell
from multiad_opt._base.text import number_text
from multiad_opt._model.formulate import formulate
from multiad_opt._sampling.sample import Sample

from .bound import Bound
from .checks import overall_verdict
from .evaluation import estimate_cells
from .plan import Plan, guarantee_text

_PLAN_CELLS: dict[str, Format] = {
    "fresh objective": lambda row: interval_cell("fresh_objective")(row) if has_own_objective(row) else "",
    "checks": cell("checks"),
    "objective": lambda row: cell("objective")(row) if has_own_objective(row) else "",
    "sample revenue": cell("sample_revenue"),
    "fresh revenue": interval_cell("revenue"),
    "of LP bound": cell("share_of_bound", ".1%"),
}
_RUN_CELLS: dict[str, Format] = {
    "guarantee": lambda row: guarantee_text(row["guarantee"], bool(row["guarantee_in_mean"])),
    "seconds": cell("seconds", ".2f"),
    "status": cell("status"),
    "note": cell("note"),
}
_PLAN_FIELDS = ("objective", "sample_revenue", "guarantee", "guarantee_in_mean", "seconds", "status")


class Comparison(Table):
    """A row per back end. `plans` holds the plans of those that did not refuse."""

    def __init__(self, rows: list[Row], plans: dict[str, Plan], bound: Bound | None, sample: Sample) -> None:
        self.plans, self.bound, self.sample = plans, bound, sample
        title = _sample_text(sample) + (f", LP bound {number_text(bound.value)}" if bound else "")
        shown = {"back end": cell("solver"), **_PLAN_CELLS, "of optimum": cell("share_of_optimum", ".1%")}
        super().__init__(rows, shown | _RUN_CELLS, title)

    def plot(self, ax: Any = None) -> Any:
        """Draw the back ends against the bound."""
        from multiad_opt._io.plots import plot_comparison

        return plot_comparison(self, ax)


class Sweep(Table):
    """A row per value. `plans` has one entry per row: None where the problem is infeasible."""

    def __init__(self, rows: list[Row], plans: list[Plan | None], parameter: str, sample: Sample) -> None:
        self.plans, self.parameter, self.sample = plans, parameter, sample
        shown = {parameter: lambda row: str(row["value"]), "seed count": cell("seeds"), "LP bound": cell("bound")}
        super().__init__(rows, shown | _PLAN_CELLS | _RUN_CELLS, _sample_text(sample))

    def plot(self, ax: Any = None) -> Any:
        """Draw revenue and the bound against the parameter."""
        from multiad_opt._io.plots import plot_sweep

        return plot_sweep(self, ax)


def plan_row(plan: Plan | None, bound: Bound | None) -> Row:
    return {
        "seeds": plan and sum(map(len, plan.seeds.values())),
        **estimate_cells("revenue", plan.revenue if plan else None),
        **estimate_cells("fresh_objective", plan.fresh_objective if plan else None),
        "checks": overall_verdict(plan.checks) if plan else None,
        **{name: getattr(plan, name, None) for name in _PLAN_FIELDS},
        "bound": bound and bound.value,
        "share_of_bound": share_of(plan, bound.value) if plan and bound and bound.value > bound.resolution else None,
        "note": None,
    }


def has_own_objective(row: Row) -> bool:
    return bool(row["objective"] != row["sample_revenue"] or row["fresh_objective"] != row["revenue"])


def share_of(plan: Plan, best: float | None) -> float | None:
    """Shares mean something only for an objective that is maximised and positive."""
    if best is None or best <= 0 or plan.objective < 0 or (plan.problem and formulate(plan.problem).sign < 0):
        return None
    return plan.objective / best


def _sample_text(sample: Sample) -> str:
    return "Exact sample" if sample.size == "exact" else f"One sample of size {sample.size:,}"
