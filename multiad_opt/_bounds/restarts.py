"""When PDHG restarts. Every restart rule is here; `Iteration.restart` is what a restart does.

The two rules are the sufficient decay and the artificial restart of PDLP (Applegate et al., 2021), with the plain
duality gap as the measure of progress. A new rule goes into `due_at_check`, or if it needs no gap, into both methods.
"""

import math

from .settings import SETTINGS


class Restarts:
    """For one solve of a restricted LP. `steps` counts from the start of that solve."""

    def __init__(self) -> None:
        self._gap_at_restart = math.inf

    def due_at_check(self, steps: int, since_restart: int, gap: float) -> bool:
        """`gap` is the restricted LP's absolute gap at the iterate. It is infinite without a feasible point."""
        return self._has_decayed(gap) or _is_overdue(steps, since_restart)

    def due_between_checks(self, steps: int, since_restart: int) -> bool:
        """The checks of a coupled LP are far apart, and its gap is not known between them."""
        return since_restart >= SETTINGS.least_steps and _is_overdue(steps, since_restart)

    def note_restart(self, gap: float) -> None:
        """Later decay is measured from this gap."""
        self._gap_at_restart = gap

    def _has_decayed(self, gap: float) -> bool:
        return self._gap_at_restart < math.inf and gap <= SETTINGS.sufficient_decay * self._gap_at_restart


def _is_overdue(steps: int, since_restart: int) -> bool:
    return since_restart >= SETTINGS.artificial_restart_share * steps
