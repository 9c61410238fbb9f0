"""What a back end declares, and what it returns."""

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, ClassVar

from multiad_opt._base.types import Positions
from multiad_opt._model.capability import Capability
from multiad_opt._model.limits import Limits
from multiad_opt._results.bound import Bound
from multiad_opt._results.lottery import Lottery
from multiad_opt._results.status import STOPPED_EARLY, Status

if TYPE_CHECKING:
    from ._task import Task


@dataclass(frozen=True)
class Solution:
    """A back end's answer. The core checks the seeds, but has to trust the claims.

    Parameters
    ----------
    seeds : list of lists
        For each advertiser, the positions of its seeds.
    status : {"feasible", "optimal", "time_limit", "interrupted"}
    guarantee : float, optional
        The share of the sample's optimum that this run is proved to reach.
    guarantee_in_mean : bool
        Whether the guarantee is for the mean over the back end's random choices.
    bound : Bound, optional
    lottery : Lottery, optional

    Examples
    --------
    >>> mo.backend.Solution([[0, 3], []], status="time_limit").stopped_early
    True
    """

    seeds: Positions
    _: KW_ONLY
    status: str = Status.FEASIBLE
    guarantee: float | None = None
    guarantee_in_mean: bool = False
    bound: Bound | None = None
    lottery: Lottery | None = None

    @property
    def stopped_early(self) -> bool:
        return self.status in STOPPED_EARLY


class Backend:
    """Subclass this as a dataclass. Its fields are its options, which `solve` takes as keywords."""

    capabilities: ClassVar[Capability] = Capability.NONE
    repairs_start: ClassVar[bool] = False
    """Whether it has an option `start` that need not be feasible. A sweep then passes it the last plan."""
    aims_at_truth: ClassVar[bool] = False
    """Whether `solve`, if it draws the sample, grows it and tightens rows until the plan holds on fresh samples."""

    def solve(self, task: "Task") -> Solution:
        raise NotImplementedError(f"{type(self).__name__} must define solve(self, task)")

    def refusal(self, needs: Capability, limits: Limits) -> str | None:
        """A part of the problem that this back end cannot serve, although its capabilities allow it."""
        return None

    def sample_size(self, needs: Capability, limits: Limits) -> int | None:
        """The size of the sample when the caller gives none; None grows it to the default accuracy."""
        return None
