"""The distributions of reach, one advertiser under the other on a common axis."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from multiad_opt._base.types import Floats
from multiad_opt._results.campaigns import Distribution

from .plots import axes_for, colour_of, plain_text

_BINS = 70
_TAIL = 0.001  # the share of campaigns that may lie beyond each end of the axis
_HEIGHT = 0.62  # of the tallest bar, as a share of an advertiser's row
_MARK_HEIGHT = 0.7
_INK = "#222222"


def plot_campaigns(distributions: Sequence[Distribution], ax: Any) -> Any:
    count = len(distributions)
    ax = axes_for(ax, (7, 0.9 + 1.3 * count))
    edges = _bin_edges(distributions)
    floors = np.arange(count)[::-1]
    for number, (floor, distribution) in enumerate(zip(floors, distributions, strict=True)):
        shares, _ = np.histogram(distribution.reaches, edges, weights=distribution.chances)
        heights = _HEIGHT * shares / (shares.max() or 1)
        ax.stairs(floor + heights, edges, baseline=floor, fill=True, color=colour_of(number, count), alpha=0.6)
        ax.axhline(floor, color=_INK, linewidth=0.5)
        _draw_marks(ax, floor, distribution)
    ax.set_yticks(floors + _HEIGHT / 2, [plain_text(each.advertiser) for each in distributions])
    ax.set(xlabel="reach of a single campaign", ylim=(0, count))
    ax.tick_params(axis="y", length=0)
    ax.spines[["top", "right", "left"]].set_visible(False)
    return ax


def _marks(distribution: Distribution) -> list[tuple[float, str, str]]:
    """Each with its reach, its text and the style of its line, from left to right."""
    marks = [
        (reach, f"at least {reach:,.10g}\nin {distribution.chance_of(reach):.0%}", "-")
        for reach in distribution.guarantees
    ]
    budget_reach = distribution.budget_reach
    if budget_reach is not None and budget_reach <= distribution.reaches.max():
        marks.append((budget_reach, f"budget used up\nin {distribution.chance_of(budget_reach):.0%}", "--"))
    return sorted(marks)


def _draw_marks(ax: Any, floor: float, distribution: Distribution) -> None:
    marks = _marks(distribution)
    for place, (reach, text, style) in enumerate(marks):
        ax.plot([reach, reach], [floor, floor + _MARK_HEIGHT], style, color=_INK, linewidth=1.2)
        is_on_the_left = place < len(marks) // 2  # so that the texts of two marks point apart
        side = "center" if len(marks) == 1 else "right" if is_on_the_left else "left"
        ax.text(reach, floor + _MARK_HEIGHT, text, fontsize=8, color=_INK, ha=side, va="bottom")


def _bin_edges(distributions: Sequence[Distribution]) -> Floats:
    """If reach is a whole number, each bin holds equally many of them, or the bars would be jagged."""
    ends = [each.quantile(share) for each in distributions for share in (_TAIL, 1 - _TAIL)]
    ends += [reach for each in distributions for reach, _, _ in _marks(each)]
    low, high = min(ends), max(ends)
    width = (high - low) / _BINS or 1
    if all((each.reaches == each.reaches.round()).all() for each in distributions):
        low, width = math.floor(low) - 0.5, math.ceil(width)
    edges: Floats = low + width * np.arange(math.floor((high - low) / width) + 2, dtype=np.float64)
    return edges
