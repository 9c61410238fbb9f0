"""Why a plan earns what it does."""

from dataclasses import dataclass

import numpy as np

from multiad_opt._base.table import Table
from multiad_opt._base.types import Floats, Label

from .campaigns import Campaigns


@dataclass(frozen=True, repr=False)
class Explanation:
    """Where a plan's revenue comes from. `explain` makes one.

    Attributes
    ----------
    seeds : Table
        Each seed's `gain` on top of those listed before it, and the `loss` if it alone were dropped.
    advertisers : Table
        Each advertiser's reach, payment (`revenue`) and `unpaid` exposure.
    reached : dict
        For each advertiser, each node's chance of being reached.
    groups : Table or None
        Reach by group, where you asked for that.
    frequency : Table or None
        For each number of `ads`, how many users are reached by `exactly` and by `at_least` that many. At least one is
        the unduplicated reach. It is None for `FixedSets`, which stand for no users.
    campaigns : Table or None
        Each advertiser's quantiles of reach in a single campaign, and its chance of using up the budget.
        `campaigns.plot()` draws the distributions. `FixedSets` and a `CustomDiffusion` have none.

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> problem = mo.Problem([mo.Advertiser("shoes", mo.IndependentCascade(net, 0.5))], max_seeds=1)
    >>> mo.explain(problem, {"shoes": ["a"]}, exact=True).seeds.rows[0]["gain"]
    1.75
    """

    seeds: Table
    advertisers: Table
    reached: dict[str, dict[Label, float]]
    groups: Table | None = None
    frequency: Table | None = None
    campaigns: Campaigns | None = None

    def __repr__(self) -> str:
        return "\n\n".join(map(repr, self._tables()))

    def _repr_html_(self) -> str:
        return "".join(each._repr_html_() for each in self._tables())

    def _tables(self) -> list[Table]:
        frequency = self.frequency if len(self.reached) > 1 else None
        tables = self.advertisers, self.campaigns, self.groups, frequency, self.seeds
        return [each for each in tables if each is not None]


def frequency_table(chances: Floats) -> Table:
    """From (advertisers × nodes): the chance of being reached, or NaN where that is not known.

    Ads spread independently, so the number that reach a node has the Poisson binomial distribution.
    """
    is_known = ~np.isnan(chances).any(axis=0)
    by_count = np.zeros((len(chances) + 1, np.count_nonzero(is_known)))
    by_count[0] = 1
    for own in chances[:, is_known]:
        one_more = by_count[:-1] * own
        by_count *= 1 - own
        by_count[1:] += one_more
    exactly = by_count.sum(axis=1)
    at_least = np.cumsum(exactly[::-1])[::-1]
    rows = [{"ads": ads, "exactly": exactly[ads], "at_least": at_least[ads]} for ads in range(1, len(exactly))]
    title = "Users by the number of ads that reach them"
    if not is_known.all():
        title += f", without the {np.count_nonzero(~is_known):,} whose chance is not known"
    return Table(rows, title=title)
