"""How a solve ended."""

from enum import StrEnum


class Status(StrEnum):
    """How a solve ended. Each member equals its text, such as "optimal".

    Attributes
    ----------
    OPTIMAL
        No plan is better on the sample.
    FEASIBLE
        The back end has finished, without such a proof.
    TIME_LIMIT, INTERRUPTED
        It was cut short, and this is its best plan so far.

    Examples
    --------
    >>> mo.Status.TIME_LIMIT == "time_limit"
    True
    """

    OPTIMAL = "optimal"
    FEASIBLE = "feasible"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"

    def __repr__(self) -> str:
        return repr(self.value)


STOPPED_EARLY = Status.TIME_LIMIT, Status.INTERRUPTED
