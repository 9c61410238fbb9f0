"""The rounds of `solve(certify=...)`. docs/statistics.md derives the bounds of one round."""

from dataclasses import replace

from multiad_opt._base.clock import Deadline
from multiad_opt._base.errors import UnsupportedError, warn
from multiad_opt._estimate.certifier import Certifier
from multiad_opt._problem.problem import market_of
from multiad_opt._results.certificate import Certificate
from multiad_opt._results.plan import Plan
from multiad_opt._sampling.sample import Sample

# The *loss* is what sampling error takes from the ratio. The target allows a loss of 1 − target.
_FIRST_LOSS_SHARE = 0.25
"""The first round is sized for this share of the allowed loss."""
_LEAST_FIRST_LOSS = 0.02
"""This keeps the first round small when the target is near 1."""
_GROWTH = 4
"""Each round has this many times the sets of the last, which halves its sampling error."""
_LEAST_SIZE = 1000
"""A round has this many sets, however little time is left."""
_MARGIN_SHARE = 0.2
"""Each reach term gets a margin of this share of the allowed loss, so that its rows can be proved."""
_WIDEST_MARGIN = 0.01
_WORK_PER_SECOND = 5e6
"""The members of RR sets that a round can draw, bound and count, on a slow machine."""
_LP_TIME_SHARE = 0.5
"""Of the time that is left when a round begins."""


class Certification:
    """Certify on ever more sets, until the target is proved or out of reach.

    Round k may be wrong with chance δ / 2^k. These chances add up to δ, so any round may be the last.
    """

    def __init__(self, certifier: Certifier, target: float) -> None:
        self._certifier = certifier
        self._target = target
        self._rounds = 0
        self._last: tuple[Plan, Certificate] | None = None
        self._status: str | None = None
        """Why the rounds have ended."""
        self._refusal: UnsupportedError | None = None
        self.size = 0
        """Of the next round, if time allows."""
        self.room_for_the_proof = min(_MARGIN_SHARE * (1 - target), _WIDEST_MARGIN)
        """The margin that each reach term needs, as a share."""

    @property
    def is_over(self) -> bool:
        return self._status is not None or self._refusal is not None

    def growth_of(self, sample: Sample) -> float:
        """The factor by which the plan's own sample should grow for the next round."""
        return min(self.size / int(sample.size), _GROWTH)

    def run_round(self, plan: Plan, could_improve: bool, deadline: Deadline) -> None:
        """`could_improve` says whether the plan may yet be solved again on a larger sample."""
        certifier = self._certifier
        self._rounds += 1
        if self._rounds == 1:
            self.size = self._first_size(plan)
        affordable_size = deadline.left() * _WORK_PER_SECOND / certifier.work_per_set
        size = max(int(min(self.size, affordable_size)), _LEAST_SIZE)
        lp_seconds = deadline.left() * _LP_TIME_SHARE
        try:
            certificate = certifier.certify(plan, size, self._rounds, lp_seconds)
        except UnsupportedError as error:  # the plan is worth keeping
            self._refusal = error
            return
        self._last = (plan, certificate)

        is_out_of_time = size < self.size or deadline.left() == 0
        attainable_revenue = plan.sample_revenue if could_improve else 0
        if certificate.ratio >= self._target:
            self._status = "proved"
        elif is_out_of_time:
            self._status = "time_limit"
        elif _best_provable_ratio(certificate, attainable_revenue) < self._target:
            self._status = "lp_gap"
        elif size >= certifier.largest_size:
            self._status = "memory_limit"
        self.size = min(_GROWTH * size, certifier.largest_size)

    def attached(self, plan: Plan) -> Plan:
        """The final plan with its certificate. Warns unless the target is proved."""
        if self._refusal is not None:
            warn(f"The plan has no certificate: {self._refusal}")
            return plan
        if self._last is not None:
            certified_plan, certificate = self._last
            if certified_plan.seeds == plan.seeds:
                certificate = replace(certificate, target=self._target, status=self._status or "interrupted")
                plan = replace(plan, certificate=certificate)
        if self._status != "proved":
            warn(f"{plan.certificate or 'Interrupted before the plan was certified'}.")
        return plan

    def _first_size(self, plan: Plan) -> int:
        assert plan.problem is not None
        seeds = market_of(plan.problem).positions(plan)
        loss = max(_FIRST_LOSS_SHARE * (1 - self._target), _LEAST_FIRST_LOSS)
        return self._certifier.size_for(seeds, loss)


def _best_provable_ratio(certificate: Certificate, attainable_revenue: float) -> float:
    """About the most that larger samples could prove. It only ends the rounds; no certificate rests on it.

    Without sampling error, the ratio would be that of the plan's estimate and the LP bound. Both are noisy, so the
    numerator gets an allowance: the mean distance from each of the two to its confidence bound.
    """
    estimate = certificate.estimate
    lp_bound = certificate.lp_bound
    if certificate.minimised:
        allowance = (certificate.upper - estimate + lp_bound - certificate.lower) / 2
        numerator = lp_bound + allowance
        denominator = estimate
    else:
        allowance = (certificate.upper - lp_bound + estimate - certificate.lower) / 2
        numerator = max(estimate, attainable_revenue) + allowance
        denominator = lp_bound
    return numerator / denominator if denominator > 0 else 0.0
