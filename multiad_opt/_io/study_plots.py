"""Pictures of a study. Each says how many problems it rests on, and how many of those are unproved."""

from itertools import cycle
from typing import Any

import numpy as np

from multiad_opt._base.errors import InputError
from multiad_opt._base.types import Floats
from multiad_opt._results.study import Study, proved_and_unproved

from .plots import axes_for, colour_of, plain_text, tidy

_LANE_OFFSET = 0.2  # with both kinds of problem, each back end's row has a lane for either
_LANE_WIDTH = 0.25
_DOT_AREA = 14


def plot_shares(study: Study, ax: Any) -> Any:
    """A filled dot is a share of a proved optimum. A hollow one is a share of a bound, so the true share is higher."""
    proved, unproved = proved_and_unproved(study)
    solvers, of_optimum = _by_solver(study, "share_of_optimum", proved)
    _, of_bound = _by_solver(study, "share_of_best_bound", unproved)
    if np.isnan(of_optimum).all() and np.isnan(of_bound).all():
        raise InputError("No problem of this study has a proved optimum or a bound, so there is nothing to draw.")
    ax = axes_for(ax, (7, 1.8 + 0.5 * len(solvers)))
    offset = _LANE_OFFSET if proved and unproved else 0
    jitter = np.random.default_rng(0)
    for place in range(len(solvers)):
        colour = colour_of(place, len(solvers))
        _draw_lane(ax, of_optimum[place], place - offset, jitter, "solid", color=colour, alpha=0.5, lw=0)
        _draw_lane(ax, of_bound[place], place + offset, jitter, "dotted", facecolors="none", edgecolors=[colour])
    ax.set_yticks(range(len(solvers)), map(plain_text, solvers))
    ax.invert_yaxis()
    kinds = [f"● of the optimum: {len(proved):,} proved"] if proved else []
    if unproved:
        kinds.append(f"○ of the best bound: {len(unproved):,} unproved")
    ax.set_title("     ".join(kinds), loc="left", fontsize="medium")
    ax.set_xlabel("share, % (a dot is a problem, and a line the mean)")
    return tidy(ax)


def _draw_lane(ax: Any, shares: Floats, middle: float, jitter: np.random.Generator, line: str, **style: Any) -> None:
    percents = 100 * shares[~np.isnan(shares)]
    if len(percents):
        heights = middle + jitter.uniform(-_LANE_WIDTH / 2, _LANE_WIDTH / 2, len(percents))
        ax.scatter(percents, heights, _DOT_AREA, **style)
        ax.vlines(percents.mean(), middle - _LANE_OFFSET, middle + _LANE_OFFSET, color="black", linestyles=line)


def plot_profile(study: Study, ax: Any, of: str) -> Any:
    proved, unproved = proved_and_unproved(study)
    if not proved:
        raise InputError("No problem of this study has a proved optimum, so there is nothing to draw. Use plot().")
    solvers, costs = _by_solver(study, "seconds" if of == "seconds" else "share_of_optimum", proved)
    with np.errstate(divide="ignore", invalid="ignore"):
        if of == "seconds":
            costs = np.where(_by_solver(study, "is_optimal", proved)[1] == 1, costs, np.inf)
        factors = costs / costs.min(axis=0) if of == "seconds" else 1 / costs
    ax, widest = axes_for(ax, (7, 4.2)), 1.02 * factors[np.isfinite(factors)].max(initial=1)
    for place, (own, style) in enumerate(zip(factors, cycle(["-", "--", "-.", ":"]))):
        steps = np.unique([1, *own[np.isfinite(own)], widest])
        within = 100 * (own <= steps[:, None]).mean(axis=1)
        ax.step(steps, within, style, where="post", color=colour_of(place, len(solvers)))
    measure = "the quickest time to an optimal plan" if of == "seconds" else "the optimum"
    ax.set(
        xscale="log" if of == "seconds" else "linear",
        xlabel=f"within this factor of {measure}",
        ylabel="problems, %",
        ylim=(0, 103),
    )
    left_out = f"; {len(unproved):,} more are unproved" if unproved else ""
    ax.set_title(f"{len(proved):,} problems with a proved optimum{left_out}", loc="left", fontsize="medium")
    ax.legend(
        ax.lines[-len(solvers) :], map(plain_text, solvers), frameon=False, loc="upper left", bbox_to_anchor=(1, 1)
    )
    return tidy(ax)


def _by_solver(study: Study, key: str, problems: set[Any]) -> tuple[list[str], Floats]:
    """(back ends × these problems), with NaN where there is no figure."""
    figures = {(row["solver"], row["problem"]): row[key] for row in study}
    solvers = list(dict.fromkeys(row["solver"] for row in study))
    names = [name for name in study.problems if name in problems]
    return solvers, np.array([[figures.get((solver, name)) for name in names] for solver in solvers], float)
