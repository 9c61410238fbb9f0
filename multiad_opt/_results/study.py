"""Back ends compared over many problems."""

import math
from collections import defaultdict
from statistics import fmean
from typing import Any

from multiad_opt._base.checks import one_of
from multiad_opt._base.errors import InputError
from multiad_opt._base.table import Row, Table, cell
from multiad_opt._problem.problem import Problem

from .bound import Bound
from .plan import guarantee_text

_SAME = 1e-6


class Study(Table):
    """Back ends compared over many problems. `study` makes one.

    It is a `Table` with a row for each problem and back end, but it prints its summary.

    Attributes
    ----------
    summary : Table
        For each back end, its mean and worst share of the optimum, how often it was optimal, its least guarantee and
        its mean seconds. For problems without a proved optimum, its mean and worst share of the best bound.
    integrality_gaps : dict
        For each problem, the distance from the optimum to the LP bound, as a share of the larger.
    problems : dict
        By name or number.

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> problem = mo.Problem([mo.Advertiser("shoes", mo.IndependentCascade(net, 0.5))], max_seeds=1)
    >>> mo.study([problem], ["max-degree"], size="exact").worst("max-degree") is problem
    True
    """

    def __init__(self, rows: list[Row], problems: dict[Any, Problem]) -> None:
        self.problems = problems
        shown = {
            "problem": cell("problem"),
            "back end": cell("solver"),
            "objective": cell("objective"),
            "optimum": lambda row: cell("optimum")(row) or "unproved" * (row["objective"] is not None),
            "of optimum": cell("share_of_optimum", ".1%"),
            "of best bound": cell("share_of_best_bound", ".1%"),
            "seconds": cell("seconds", ".3f"),
            "status": cell("status"),
        }
        super().__init__(rows, shown)
        by_solver = defaultdict(list)
        for row in self.rows:
            by_solver[row["solver"]].append(row)
        self.integrality_gaps = {row["problem"]: row["lp_gap"] for row in self.rows if row["lp_gap"] is not None}
        shown = {
            "back end": cell("solver"),
            "plans": cell("plans"),
            "mean share": cell("mean_share", ".1%"),
            "worst share": cell("worst_share", ".1%"),
            "optimal": lambda row: f"{row['optimal']} of {row['proved']}" if row["proved"] else "",
            "unproved: mean": cell("mean_share_of_bound", ".1%"),
            "unproved: worst": cell("worst_share_of_bound", ".1%"),
            "guarantee": lambda row: guarantee_text(row["guarantee"], row["guarantee_in_mean"]),
            "seconds": cell("seconds", ".3f"),
            "worst problem": cell("worst_problem"),
        }
        self.summary = Table([_summary(*each) for each in by_solver.items()], shown, self._headline())

    def worst(self, solver: str) -> Problem:
        """The problem on which a back end had its lowest share of the optimum.

        Parameters
        ----------
        solver : str
            As the summary names it.

        Returns
        -------
        Problem

        Raises
        ------
        InputError
            If the back end has no plan for a problem with a proved optimum.
        """
        one_of(solver, "back end", [row["solver"] for row in self.summary])
        rated = [row for row in self if row["solver"] == solver and row["share_of_optimum"] is not None]
        if not rated:
            raise InputError(f"{solver} has no plan for any problem whose optimum is proved.")
        return self.problems[min(rated, key=_share)["problem"]]

    def plot(self, ax: Any = None) -> Any:
        """Draw each back end's shares, with a dot for each problem: of the optimum, or else of the best bound.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from multiad_opt._io.study_plots import plot_shares

        return plot_shares(self, ax)

    def plot_profile(self, ax: Any = None, of: str = "seconds") -> Any:
        """Draw a performance profile (Dolan and Moré): how often each back end is within a factor of the best.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.
        of : {"seconds", "objective"}
            The time to an optimal plan, or the distance from the optimum.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from multiad_opt._io.study_plots import plot_profile

        return plot_profile(self, ax, one_of(of, "measure", ("seconds", "objective")))

    def __repr__(self) -> str:
        return repr(self.summary)

    def _repr_html_(self) -> str:
        return Table._repr_html_(self.summary)

    def _headline(self) -> str:
        proved, unproved = proved_and_unproved(self)
        counts = {
            "with a proved optimum": len(proved),
            "unproved, whose shares are of the best bound": len(unproved),
            "without a plan": len(self.problems) - len(proved) - len(unproved),
        }
        parts = [f"{count:,} {text}" for text, count in counts.items() if count]
        lines = [f"{len(self.problems):,} problems: {'; '.join(parts)}"]
        if gaps := self.integrality_gaps.values():
            lines.append(f"The LP's integrality gap: mean {fmean(gaps):.1%}, worst {max(gaps):.1%}")
        return "\n".join(lines)


def proved_and_unproved(study: Study) -> tuple[set[Any], set[Any]]:
    """The names of the problems that have a plan."""
    planned = {row["problem"] for row in study if row["objective"] is not None}
    proved = {row["problem"] for row in study if row["optimum"] is not None}
    return proved, planned - proved


def study_row(row: Row, optimum: float | None, lp_bound: Bound | None, best_bound: float | None) -> Row:
    """A plan's row beside the proved optimum, or else beside the best bound."""
    objective = row["objective"]
    figures: Row = dict.fromkeys(["share_of_optimum", "is_optimal", "lp_gap", "best_bound", "share_of_best_bound"])
    if optimum is None:
        figures["best_bound"] = best_bound
        if objective is not None and best_bound is not None:
            figures["share_of_best_bound"] = _ratio(objective, best_bound)
        return row | {"optimum": None} | figures
    if objective is not None:
        resolution = lp_bound.resolution if lp_bound else 0
        is_optimal = math.isclose(objective, optimum, rel_tol=_SAME, abs_tol=resolution)
        figures["is_optimal"] = is_optimal
        figures["share_of_optimum"] = 1.0 if is_optimal else _ratio(objective, optimum)
    if lp_bound is not None and lp_bound.status == "optimal":
        figures["lp_gap"] = lp_bound.gap_to(optimum)
    return row | {"optimum": optimum} | figures


def _ratio(objective: float, best: float) -> float:
    """The smaller size over the larger; 0 if their signs differ."""
    low, high = sorted([objective, best])
    if low == high:
        return 1.0
    return max(low, 0) / high if high > 0 else high / low


def _share(row: Row) -> float:
    return float(row["share_of_optimum"])


def _summary(solver: str, rows: list[Row]) -> Row:
    """The guarantee is the least that any run claimed, and None if one claimed none."""
    plans = [row for row in rows if row["objective"] is not None]
    rated = [row for row in plans if row["share_of_optimum"] is not None]
    of_bound = [row["share_of_best_bound"] for row in plans if row["share_of_best_bound"] is not None]
    guarantees = [row["guarantee"] for row in plans]
    worst = min(rated, key=_share, default=None)
    return {
        "solver": solver,
        "plans": len(plans),
        "proved": sum(row["optimum"] is not None for row in rows),
        "optimal": sum(bool(row["is_optimal"]) for row in plans),
        "mean_share": fmean(map(_share, rated)) if rated else None,
        "worst_share": worst and _share(worst),
        "worst_problem": worst["problem"] if worst and not worst["is_optimal"] else None,
        "unproved": sum(row["optimum"] is None for row in plans),
        "mean_share_of_bound": fmean(of_bound) if of_bound else None,
        "worst_share_of_bound": min(of_bound, default=None),
        "guarantee": min(guarantees) if plans and None not in guarantees else None,
        "guarantee_in_mean": any(row["guarantee_in_mean"] for row in plans),
        "seconds": fmean(row["seconds"] for row in plans) if plans else None,
    }
