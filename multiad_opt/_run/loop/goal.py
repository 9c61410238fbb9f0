"""What the caller wants of the loop."""

from dataclasses import dataclass

from ..certification import Certification
from ..run import Method


@dataclass(frozen=True)
class Goal:
    method: Method
    accuracy: float
    holds_in_truth: bool = False
    """Whether rows on reach are to be confirmed on fresh sets, and not only met on the sample."""
    certification: Certification | None = None
