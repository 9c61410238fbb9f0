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
    """A statement about the truth: the plan earns at least `lower`, and no plan earns more than `upper`.

    Under an objective of your own these refer to that, and the plan truly meets every constraint. If that is
    minimised, the plan's is at most `upper`, and no plan's is below `lower`.

    Attributes
    ----------
    lower, upper : float
    confidence : float
        The chance that the statement is right.
    size : int
        The RR sets for each advertiser, for each of the two bounds.
    estimate, lp_bound : float
        The plan's figure and the LP bound on fresh sets, before the allowance for sampling error.
    target : float or None
        The ratio that `solve(certify=...)` asked for.
    status : str
        "proved", or what stood in the target's way: "lp_gap", "time_limit", "memory_limit" or "interrupted".
    minimised : bool

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> problem = mo.Problem([mo.Advertiser("shoes", mo.IndependentCascade(net, 0.5))], max_seeds=1)
    >>> proof = mo.certify(problem, {"shoes": ["a"]}, rng=0)
    >>> proof.lower <= 1.75 <= proof.upper
    True
    """

    lower: float
    upper: float
    confidence: float
    size: int
    estimate: float
    lp_bound: float
    target: float | None = None
    status: str = "proved"
    minimised: bool = False

    @property
    def ratio(self) -> float:
        """The plan's true revenue ÷ the true optimum is at least this; the other way round if `minimised`."""
        return 1.0 if self.lower >= self.upper else max(self.lower, 0.0) / self.upper if self.upper > 0 else 0.0

    def __str__(self) -> str:
        text = (
            f"Certified at {100 * self.confidence:g}% confidence: at least {math.floor(self.ratio * 1000) / 10}% "
            f"of the true optimum (plan >= {number_text(self.lower)}, optimum <= {number_text(self.upper)})"
        )
        if self.minimised:
            text = (
                f"Certified at {100 * self.confidence:g}% confidence: the plan's true objective is at most "
                f"{number_text(self.upper)}, and the true optimum at least {number_text(self.lower)}"
            )
        return text if self.status == "proved" else f"{text}; not {self.target}, as {_REASONS[self.status]}"
