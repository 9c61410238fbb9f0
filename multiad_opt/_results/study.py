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
        its mean seconds. Only proved optima count.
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
        """Draw each back end's shares of the optimum, with a dot for each problem.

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
        planned = {row["problem"] for row in self if row["objective"] is not None}
        proved, gaps = {row["problem"] for row in self if row["optimum"] is not None}, self.integrality_gaps.values()
        counts = {
            "with a proved optimum": proved,
            "unproved, and left out of the shares": planned - proved,
            "without a plan": self.problems.keys() - planned,
        }
        lines = [
            f"{len(self.problems):,} problems: "
            + "; ".join(f"{len(own):,} {text}" for text, own in counts.items() if own)
        ]
        return "\n".join(
            lines + ([f"The LP's integrality gap: mean {fmean(gaps):.1%}, worst {max(gaps):.1%}"] if gaps else [])
        )


def study_row(row: Row, optimum: float | None, bound: Bound | None) -> Row:
    """A plan's row beside the proved optimum. The share is the smaller over the larger; 0 if their signs differ."""
    objective, share, is_optimal, lp_gap = row["objective"], None, None, None
    if objective is not None and optimum is not None:
        is_optimal = math.isclose(objective, optimum, rel_tol=_SAME, abs_tol=bound.resolution if bound else 0)
        low, high = sorted([objective, optimum])
        share = 1.0 if is_optimal else max(low, 0) / high if high > 0 else high / low
    if optimum is not None and bound is not None and bound.status == "optimal":
        lp_gap = bound.gap_to(optimum)
    return row | {"optimum": optimum, "share_of_optimum": share, "is_optimal": is_optimal, "lp_gap": lp_gap}


def _share(row: Row) -> float:
    return float(row["share_of_optimum"])


def _summary(solver: str, rows: list[Row]) -> Row:
    """The guarantee is the least that any run claimed, and None if one claimed none."""
    plans = [row for row in rows if row["objective"] is not None]
    rated, guarantees = (
        [row for row in plans if row["share_of_optimum"] is not None],
        [row["guarantee"] for row in plans],
    )
    worst = min(rated, key=_share, default=None)
    return {
        "solver": solver,
        "plans": len(plans),
        "proved": sum(row["optimum"] is not None for row in rows),
        "optimal": sum(bool(row["is_optimal"]) for row in plans),
        "mean_share": fmean(map(_share, rated)) if rated else None,
        "worst_share": worst and _share(worst),
        "worst_problem": worst["problem"] if worst and not worst["is_optimal"] else None,
        "guarantee": min(guarantees) if plans and None not in guarantees else None,
        "guarantee_in_mean": any(row["guarantee_in_mean"] for row in plans),
        "seconds": fmean(row["seconds"] for row in plans) if plans else None,
    }
