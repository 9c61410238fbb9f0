"""Why a plan earns what it does."""

from dataclasses import dataclass

from multiad_opt._base.table import Table
from multiad_opt._base.types import Label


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

    def __repr__(self) -> str:
        return "\n\n".join(repr(each) for each in (self.advertisers, self.groups, self.seeds) if each is not None)

    def _repr_html_(self) -> str:
        return "".join(each._repr_html_() for each in (self.advertisers, self.groups, self.seeds) if each is not None)
