"""Pictures of histories, comparisons and sweeps. Labels are drawn as plain text, never as TeX."""

from itertools import groupby
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from multiad_opt._base.atomic import replacing
from multiad_opt._base.checks import is_number, one_of
from multiad_opt._base.errors import InputError
from multiad_opt._base.table import Row
from multiad_opt._base.text import printable
from multiad_opt._base.types import FilePath, Floats
from multiad_opt._results.history import History
from multiad_opt._results.tables import Comparison, Sweep, has_own_objective

_OKABE_ITO = ("#D55E00", "#0072B2", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#F0E442")
"""Colours that colour-blind readers can tell apart."""
_OWN, _FRESH, _BOUND, _FAINT = "#a6c8e6", "#1f5f99", "#222222", "#c9c9c9"
_HISTORY_LINES: list[tuple[str, str, dict[str, str]]] = [
    ("bound", "bound", {"linestyle": "--", "marker": "_", "color": _BOUND}),
    ("objective", "on the sample", {"marker": ".", "color": _OWN}),
    ("fresh_objective", "fresh", {"linestyle": "", "marker": "o", "color": _FRESH}),
]
_SWEEP_MARKS: list[tuple[tuple[str, ...], str, dict[str, str]]] = [
    (("optimal",), "proved optimal", {"marker": "o", "color": _OWN}),
    (("feasible",), "not proved", {"marker": "o", "color": _OWN, "markerfacecolor": "white"}),
    (("time_limit", "interrupted"), "stopped at a limit", {"marker": "^", "color": "darkorange"}),
]


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise InputError("Plots need matplotlib: pip install matplotlib.") from None


def new_axes(size: tuple[float, float] = (7, 4.2)) -> Any:
    """Axes on a figure that pyplot does not know, for writing files."""
    require_matplotlib()
    from matplotlib.figure import Figure

    return Figure(size, layout="constrained").subplots()


def check_picture_path(path: FilePath) -> None:
    require_matplotlib()
    one_of(Path(path).suffix.lower(), "picture type", (".png", ".svg", ".pdf"))


def save_picture(ax: Any, path: FilePath) -> None:
    with replacing(path) as temporary:
        ax.figure.savefig(temporary, dpi=130)


def plot_comparison(comparison: Comparison, ax: Any) -> Any:
    rows = [row for row in comparison if row["objective"] is not None]
    ax, places = axes_for(ax, (7, 1.8 + 0.45 * len(rows))), np.arange(len(rows))
    fresh = _shows_fresh(rows)
    ax.barh(
        places - 0.2 * fresh,
        [row["objective"] for row in rows],
        0.4 if fresh else 0.7,
        color=_OWN,
        label="on the sample",
    )
    if fresh:
        ax.barh(
            places + 0.2, [row["fresh_objective"] for row in rows], 0.4, xerr=_errors(rows), color=_FRESH, label="fresh"
        )
    if comparison.bound is not None:
        ax.axvline(comparison.bound.value, color=_BOUND, linestyle="--", label="LP bound")
    ax.set_yticks(places, [plain_text(row["solver"]) for row in rows])
    ax.invert_yaxis()
    ax.set_xlabel(_quantity(rows))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    return tidy(ax)


def plot_sweep(sweep: Sweep, ax: Any) -> Any:
    ax, rows = axes_for(ax, (7, 4.2)), [row for row in sweep if row["objective"] is not None]
    numeric = all(is_number(row["value"]) for row in sweep)
    rows = sorted(rows, key=lambda row: row["value"]) if numeric else rows
    values = [row["value"] if numeric else plain_text(row["value"]) for row in rows]
    if all(row["bound"] is not None for row in rows):
        ax.plot(values, [row["bound"] for row in rows], "--", color=_BOUND, label="LP bound")
    ax.plot(values, [row["objective"] for row in rows], color=_OWN, label="on the sample")
    for statuses, label, style in _SWEEP_MARKS:
        if points := [
            (at, row["objective"]) for at, row in zip(values, rows, strict=True) if row["status"] in statuses
        ]:
            ax.plot(*zip(*points, strict=True), linestyle="", markersize=9, label=label, **style)
    if _shows_fresh(rows):
        ax.errorbar(
            values, [row["fresh_objective"] for row in rows], _errors(rows), fmt=".-", color=_FRESH, label="fresh"
        )
    infeasible = [row["value"] for row in sweep if row["status"] == "infeasible"]
    if infeasible and numeric:
        ax.plot(
            infeasible,
            [0.03] * len(infeasible),
            "x",
            color="firebrick",
            transform=ax.get_xaxis_transform(),
            label="infeasible",
        )
    ax.set(xlabel=plain_text(sweep.parameter), ylabel=_quantity(rows))
    ax.legend(frameon=False)
    return tidy(ax)


def plot_history(history: History, ax: Any) -> Any:
    """Each sample has lines of its own, since figures on different samples do not compare."""
    if not history.rows:
        raise InputError("This plan has no history to draw. It is from an earlier release, or from your own solver.")
    ax = axes_for(ax, (7, 4.2))
    lines, to_show = {}, []
    for size, group in groupby(history, key=lambda row: row["sample_size"]):
        rows = list(group)
        for key, label, style in _HISTORY_LINES:
            if points := [(row["seconds"], row[key]) for row in rows if row[key] is not None]:
                lines[label] = ax.plot(*zip(*points, strict=True), drawstyle="steps-post", **style)[0]
                to_show += [value for _, value in (points if key == "fresh_objective" else points[-1:])]
        ax.axvline(rows[0]["seconds"], color=_FAINT, linewidth=0.8, zorder=0)
        text = " exact" if size == "exact" else f" size {size:,}"
        place = {"transform": ax.get_xaxis_transform(), "rotation": 90, "ha": "left", "va": "bottom"}
        ax.text(rows[0]["seconds"], 0.01, text, fontsize=8, color="grey", **place)
    ax.set(xlabel="seconds", ylabel="objective", xlim=(0, None))
    if to_show and (span := np.ptp(to_show)) > 0:  # the first plans and bounds lie far off, and would flatten the rest
        ax.set_ylim(min(to_show) - span / 2, max(to_show) + span / 2)
    ax.legend(lines.values(), lines, frameon=False)
    return tidy(ax)


def tidy(ax: Any) -> Any:
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def axes_for(ax: Any, size: tuple[float, float]) -> Any:
    if isinstance(ax, str | PathLike):
        raise InputError(
            "plot takes matplotlib axes, not a file name. To write a file, use plot().figure.savefig(name)."
        )
    if ax is not None:
        return ax
    require_matplotlib()
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def plain_text(label: object) -> str:
    return printable(label).replace("$", r"\$")


def colour_of(number: int, count: int) -> Any:
    from matplotlib import colormaps

    return _OKABE_ITO[number] if count <= len(_OKABE_ITO) else colormaps["viridis"](number / (count - 1))


def _quantity(rows: list[Row]) -> str:
    return "objective" if any(map(has_own_objective, rows)) else "revenue"


def _shows_fresh(rows: list[Row]) -> bool:
    return bool(rows) and all(row["fresh_objective"] is not None for row in rows)


def _errors(rows: list[Row]) -> Floats:
    value, low, high = np.array([[row[f"fresh_objective{end}"] for row in rows] for end in ("", "_low", "_high")])
    return np.array([value - low, high - value])
