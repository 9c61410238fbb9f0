"""How the reach of single campaigns spreads about its mean."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from multiad_opt._base.table import Row, Table, cell
from multiad_opt._base.types import Floats

_PERCENTS = 5, 25, 50, 75, 95
_ROUNDING = 1e-9


class Distribution(NamedTuple):
    """Of one advertiser's reach."""

    advertiser: str
    reaches: Floats
    chances: Floats
    budget_reach: float | None
    """The reach that uses up its budget; infinite if none does, and None without a budget."""
    guarantees: Sequence[float]
    """The reaches whose chance the problem's constraints speak of."""

    def chance_of(self, reach: float) -> float:
        """Or more."""
        return min(float(self.chances[self.reaches >= reach * (1 - _ROUNDING)].sum()), 1.0)

    def quantile(self, share: float) -> float:
        """The least reach that this share of the campaigns do not exceed."""
        order = np.argsort(self.reaches)
        place = int(np.searchsorted(np.cumsum(self.chances[order]), share - _ROUNDING))
        return float(self.reaches[order[min(place, len(order) - 1)]])


class Campaigns(Table):
    """A row for each advertiser, with its mean reach and the quantiles `q05`, `q25`, `q50`, `q75` and `q95`.

    `chance_of_full_budget` is the chance that one campaign uses up the budget. `chances_of_reach` has, for each reach
    in a guarantee or a `chance_of_reach`, the chance of at least so much.
    """

    def __init__(self, distributions: Sequence[Distribution]) -> None:
        self._distributions = distributions
        shown = {
            "advertiser": cell("advertiser"),
            "mean": cell("mean"),
            **{f"{percent}%": cell(f"q{percent:02}") for percent in _PERCENTS},
            "uses up budget": cell("chance_of_full_budget", ".1%"),
            "reaches at least": _chances_text,
        }
        super().__init__(map(_row, distributions), shown, "Reach of a single campaign")

    def plot(self, ax: Any = None) -> Any:
        """Draw each advertiser's distribution of reach, with its budget and its guarantees marked.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes

        Raises
        ------
        InputError
            If matplotlib is not installed.
        """
        from multiad_opt._io.campaign_plot import plot_campaigns

        return plot_campaigns(self._distributions, ax)


def _row(distribution: Distribution) -> Row:
    budget_reach = distribution.budget_reach
    return {
        "advertiser": distribution.advertiser,
        "mean": float(distribution.chances @ distribution.reaches),
        **{f"q{percent:02}": distribution.quantile(percent / 100) for percent in _PERCENTS},
        "chance_of_full_budget": None if budget_reach is None else distribution.chance_of(budget_reach),
        "chances_of_reach": {reach: distribution.chance_of(reach) for reach in distribution.guarantees},
    }


def _chances_text(row: Row) -> str:
    return ", ".join(f"{reach:,.10g} in {chance:.1%} of campaigns" for reach, chance in row["chances_of_reach"].items())
