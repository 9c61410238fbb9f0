"""Pictures of a study. They show only the problems whose optimum is proved."""

from itertools import cycle
from typing import Any

import numpy as np

from multiad_opt._base.errors import InputError
from multiad_opt._base.types import Floats
from multiad_opt._results.study import Study

from .plots import axes_for, colour_of, plain_text, tidy


def plot_shares(study: Study, ax: Any) -> Any:
    solvers, shares = _by_solver(study, "share_of_optimum")
    ax, jitter = axes_for(ax, (7, 1.4 + 0.45 * len(solvers))), np.random.default_rng(0)
    for place, own in enumerate(shares):
        own = 100 * own[~np.isnan(own)]
        ax.scatter(
            own,
            place + jitter.uniform(-0.25, 0.25, len(own)),
            14,
            color=colour_of(place, len(solvers)),
            alpha=0.5,
            lw=0,
        )
        if len(own):
            ax.vlines(own.mean(), place - 0.38, place + 0.38, color="black")
    ax.set_yticks(range(len(solvers)), map(plain_text, solvers))
    ax.invert_yaxis()
    ax.set_xlabel("share of the optimum, % (the line is the mean)")
    return tidy(ax)


def plot_profile(study: Study, ax: Any, of: str) -> Any:
    solvers, costs = _by_solver(study, "seconds" if of == "seconds" else "share_of_optimum")
    with np.errstate(divide="ignore", invalid="ignore"):
        if of == "seconds":
            costs = np.where(_by_solver(study, "is_optimal")[1] == 1, costs, np.inf)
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
    ax.legend(
        ax.lines[-len(solvers) :], map(plain_text, solvers), frameon=False, loc="upper left", bbox_to_anchor=(1, 1)
    )
    return tidy(ax)


def _by_solver(study: Study, key: str) -> tuple[list[str], Floats]:
    """(back ends × problems), with NaN where there is no figure."""
    rows = {(row["solver"], row["problem"]): row[key] for row in study if row["optimum"] is not None}
    if not rows:
        raise InputError("No problem of this study has a proved optimum, so there is nothing to draw.")
    solvers, problems = (list(dict.fromkeys(each)) for each in zip(*rows, strict=True))
    return solvers, np.array([[rows.get((solver, problem)) for problem in problems] for solver in solvers], float)
