"""Why a plan earns what it does."""

from dataclasses import dataclass

from multiad_opt._base.table import Table
from multiad_opt._base.types import Label


@dataclass(frozen=True, repr=False)
class Explanation:
    seeds: Table
    """Each seed's `gain` on top of those listed before it, and the `loss` if it alone were dropped."""
    advertisers: Table
    """Each advertiser's reach, payment (`revenue`) and `unpaid` exposure."""
    reached: dict[str, dict[Label, float]]
    """For each advertiser, each node's chance of being reached."""
    groups: Table | None = None
    """Reach by group, where that was asked for."""

    def __repr__(self) -> str:
        return "\n\n".join(repr(each) for each in (self.advertisers, self.groups, self.seeds) if each is not None)

    def _repr_html_(self) -> str:
        return "".join(each._repr_html_() for each in (self.advertisers, self.groups, self.seeds) if each is not None)
