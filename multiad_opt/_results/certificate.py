"""What is proved about the true optimum. See docs/certify.md."""

import math
from dataclasses import dataclass

from multiad_opt._base.checks import PlainFields
from multiad_opt._base.text import number_text

_REASONS = {
    "lp_gap": "the LP bound lies too far above this plan, and more samples would not help",
    "time_limit": "the time limit was reached",
    "interrupted": "it was interrupted",
    "memory_limit": "the memory limit was reached",
}


@dataclass(frozen=True)
class Certificate(PlainFields):
    """With probability `confidence`: the plan truly earns at least `lower`, and no plan more than `upper`."""

    lower: float
    upper: float
    confidence: float
    size: int
    """RR sets per advertiser, for each of the two bounds."""
    estimate: float
    """The plan's revenue on the fresh sets, before the allowance for sampling error."""
    lp_bound: float
    """The LP bound on fresh sets, before the allowance for sampling error."""
    target: float | None = None
    status: str = "proved"
    """For a target: proved, or why not: lp_gap, time_limit, memory_limit or interrupted."""

    @property
    def ratio(self) -> float:
        """The plan's true revenue ÷ the true optimum is at least this."""
        return min(1.0, self.lower / self.upper) if self.upper else 1.0

    def __str__(self) -> str:
        text = (
            f"Certified at {100 * self.confidence:g}% confidence: at least {math.floor(self.ratio * 1000) / 10}% "
            f"of the true optimum (plan >= {number_text(self.lower)}, optimum <= {number_text(self.upper)})"
        )
        return text if self.status == "proved" else f"{text}; not {self.target}, as {_REASONS[self.status]}"
