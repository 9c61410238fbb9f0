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

    def __repr__(self) -> str:
        return f"{self.advertisers}\n\n{self.seeds}"

    def _repr_html_(self) -> str:
        return self.advertisers._repr_html_() + self.seeds._repr_html_()
