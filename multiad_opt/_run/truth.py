"""Solve so that the plan holds in truth: grow the sample, leave margins, and confirm on fresh sets.

docs/truth.md describes the steps, and why the repeated looks keep the stated confidence.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from multiad_opt._base.errors import InfeasibleError, NoPlanFound, OutOfTime, warn
from multiad_opt._base.rng import Purpose, stream
from multiad_opt._base.table import Row, Table
from multiad_opt._base.text import printable
from multiad_opt._estimate.assessment import assess
from multiad_opt._estimate.intervals import z_score
from multiad_opt._estimate.measurement import Measurement
from multiad_opt._estimate.probing import Prober
from multiad_opt._estimate.row_checks import RowChecks, with_bounds_as_rows
from multiad_opt._estimate.scorer import ACCURACY, Scorer
from multiad_opt._model.coverage import group_boosts, reach_and_dues, set_weights
from multiad_opt._model.formulate import formulate
from multiad_opt._model.margins import Margins, with_margins
from multiad_opt._results.checks import described_rows, overall_verdict
from multiad_opt._results.plan import Plan
from multiad_opt._sampling.draw import draw_sample
from multiad_opt._sampling.sample import Sample, parts_for
from multiad_opt.backend._contract import Backend
from multiad_opt.backend._registry import default_size, prepared

from .run import Run
from .sample import draw, first_sizes

_FIRST_WORK, _MOST_WORK = 2e6, 6e7  # members of RR sets
_MOST_GROWTH, _MOST_TIGHTENINGS = 32, 4
_CLOSE_ACCURACY = 3e-4
_SHARE_OF_TIME = 0.35


class Pursuit:
    """The solves of one call. Each starts from the last plan."""

    def __init__(self, run: Run, name: str, backend: Backend, options: Mapping[str, Any], accuracy: float) -> None:
        self._run, self._name, self._backend, self._options, self._accuracy = run, name, backend, options, accuracy
        self._formulation = formulate(run.problem)
        self._boosts = group_boosts(self._formulation)
        self._seconds, self._looks = 0.0, 0
        self.least_margin = 0.0
        """A share of each reach term to leave as a margin whether or not the rows hold without one."""

    def plan(self) -> Plan:
        sample, stated = self._grown()
        plan, checks, margins = stated, None, None
        try:
            for attempt in range(_MOST_TIGHTENINGS + 1):
                if plan.status == "interrupted":
                    break
                checks, measurement = self._look(plan)
                settled = overall_verdict(checks) in ("holds", None) and not (
                    self.least_margin and attempt == 0 and len(checks)
                )
                if settled or attempt == _MOST_TIGHTENINGS:
                    break
                margins = self._wider(margins or Margins.none(self._formulation), sample, plan, checks, measurement)
                try:
                    plan, checks = self._solve(sample, plan, margins), None
                except (InfeasibleError, NoPlanFound, OutOfTime):  # no plan meets the tightened rows; keep the last
                    break
            if plan.status == "time_limit" and checks is not None and self._time_left():
                plan, checks = self._with_the_remaining_time(sample, plan, checks, margins)
        except KeyboardInterrupt:
            plan = replace(plan, status="interrupted")
        if checks is not None and overall_verdict(checks) not in ("holds", None):
            doubts = "; ".join(filter(None, (described_rows(checks, verdict) for verdict in ("broken", "unsure"))))
            warn(f"No plan could be confirmed to meet every row in truth. Here {printable(doubts)}. See plan.checks.")
        return self._run.scored(replace(self._against(stated, plan), seconds=self._seconds), checks)

    def _grown(self) -> tuple[Sample, Plan]:
        """A sample that flatters neither the objective nor the rows much, and the plan on it for the rows as stated."""
        run, market = self._run, self._formulation.market
        if (fixed := default_size(run.problem, self._backend)) is not None:
            sample = draw(run.problem, fixed, run.entropy, run.samplers)
            return sample, self._solve(sample, None)
        size, _, room = first_sizes(self._formulation, run.samplers, run.samplers.growth_limit() / 2)
        work = sum(run.samplers[advertiser].work_per_set for advertiser in market.distinct) + 1e-2
        largest = int(min(room * size, max(size, _MOST_WORK / work))) or 1
        size, plan, has_failed = min(max(size, int(_FIRST_WORK / work)), largest), None, False
        while True:
            sample = draw_sample(
                market, size, 0, stream(run.entropy, Purpose.OPTIMISE), run.samplers, None, self._boosts
            )
            try:
                plan = self._solve(sample, plan)
            except InfeasibleError as error:
                if has_failed or size == largest or not error.depends_on_sample:
                    raise
                size, has_failed = min(8 * size, largest), True  # it may be this sample's noise
                continue
            excess = 0.0 if plan.status == "interrupted" else self._flattery(sample, plan) / self._accuracy
            if excess <= 1 or 1.5 * size > largest or not self._time_left():
                if excess > 4 and self._time_left():
                    warn(f"The sample stopped at size {size:,}, which still flatters the plan. Give a larger size.")
                return sample, plan
            size = min(int(size * min(max(1.5 * excess**2, 4), _MOST_GROWTH)), largest)

    def _flattery(self, sample: Sample, plan: Plan) -> float:
        """How far the sample may be off, as a share. Rows count more, since their margins must cover all of it."""
        formulation, seeds = self._run.as_chosen(plan), self._formulation.market.positions(plan)
        scorer = Scorer(formulation, self._run.samplers, accuracy=self._accuracy / 4, effort=0.2)
        measurement = scorer.measure(seeds, stream(self._run.entropy, Purpose.SIZE_CHECK, int(sample.size)))
        own = reach_and_dues(formulation, parts_for(formulation.market, sample), seeds)[0]
        (fresh, _), (higher, _) = measurement.at(0), measurement.at(1)
        noise = np.sqrt(own * set_weights(formulation, sample, self._boosts)) * (higher > fresh)
        program = with_bounds_as_rows(formulation, seeds)
        centre = Prober(formulation, program, measurement).centre
        prices = np.abs(centre.slopes) / np.where(higher > fresh, higher - fresh, np.inf)
        at_stake = max(abs(centre.value), 0.2 * prices @ fresh, formulation.objective_unit / 100)
        in_objective = (
            abs(formulation.sign * plan.objective - centre.value) + np.linalg.norm(prices * noise)
        ) / at_stake
        on_terms = program.matrix[RowChecks(formulation, program, measurement).is_plain][:, : len(own)]
        errors = np.abs(on_terms @ (own - fresh)) + np.sqrt(on_terms.power(2) @ noise**2)
        in_rows = errors / np.maximum(abs(on_terms) @ np.maximum(own, fresh), 1e-300)
        return float(max(2 * in_objective, 4 * in_rows.max(initial=0)))

    def _look(self, plan: Plan) -> tuple[Table, Measurement]:
        """The rows on fresh sets, and on many more if that leaves any unsure. Look k may err with chance α / 2^k."""
        formulation, seeds = self._run.as_chosen(plan), self._formulation.market.positions(plan)
        for accuracy, effort in (ACCURACY, 0.2), (_CLOSE_ACCURACY, 1.0):
            confidence = 1 - (1 - self._run.confidence) / 2**self._looks  # two-sided, and only one side can confirm
            self._looks += 1
            scorer = Scorer(formulation, self._run.samplers, accuracy=accuracy, effort=effort * self._most_effort)
            measurement = scorer.measure(seeds, stream(self._run.entropy, Purpose.CONFIRM, self._looks))
            checks = assess(formulation, seeds, measurement, confidence).checks
            if all(row["verdict"] == "holds" for row in checks):
                break
        return checks, measurement

    @property
    def _most_effort(self) -> float:
        """A toy has few plans, so a finer margin would seldom change the choice."""
        return min(1.0, 0.04 + self._formulation.limits.fixed_in.size / 2000)

    def _wider(self, margins: Margins, sample: Sample, plan: Plan, checks: Table, measurement: Measurement) -> Margins:
        """Enough to cover how far the sample was off for this plan, and the width of the next look."""
        formulation, seeds = self._run.as_chosen(plan), self._formulation.market.positions(plan)
        own, row_count = (
            reach_and_dues(formulation, parts_for(formulation.market, sample), seeds)[0],
            len(margins.extra),
        )
        z = z_score(1 - (1 - self._run.confidence) / 2 ** (self._looks + 1)) + 1.5
        used = own > 0
        below, above = (
            np.abs(measurement.at(side * z)[0] / np.where(used, own, 1) - 1)
            * (side * (measurement.at(side * z)[0] - own) > 0)
            for side in (-1, 1)
        )
        below, above = (np.where(used, each, each[used].max(initial=0)) + self.least_margin for each in (below, above))
        program = with_bounds_as_rows(formulation, seeds)
        rows, doubts = RowChecks(formulation, program, measurement), np.zeros(len(program.row_low))
        doubts[rows.on_reach] = [_doubt(row) for row in checks]
        on_revenue = program.matrix[rows.linked(doubts > 0)][:, formulation.revenue_columns].getnnz(axis=0) > 0
        indirect = ~program.rows_using(slice(formulation.own_columns.start))
        return Margins(
            np.maximum(below, 1.3 * margins.below).clip(max=0.5),
            np.maximum(above, 1.3 * margins.above),
            margins.on_payments | on_revenue,
            margins.extra + (doubts * indirect)[:row_count],
        )

    def _with_the_remaining_time(
        self, sample: Sample, plan: Plan, checks: Table, margins: Margins | None
    ) -> tuple[Plan, Table]:
        better = self._solve(sample, plan, margins, share=1.0)
        again = checks if better.seeds == plan.seeds and better.values == plan.values else self._look(better)[0]
        return (better, again) if overall_verdict(again) in ("holds", None) else (plan, checks)

    def _solve(
        self, sample: Sample, last: Plan | None, margins: Margins | None = None, share: float = _SHARE_OF_TIME
    ) -> Plan:
        run, backend = self._run, self._backend
        if last is not None and backend.repairs_start:
            backend = prepared(run.problem, self._name, {**self._options, "start": replace(last, problem=None)})
        limited = replace(run, time_limit=None if run.time_limit is None else share * self._time_left())
        tightened = None if margins is None else with_margins(self._formulation, margins)
        plan = limited.unscored_plan(sample, self._name, backend, self._options, tightened)
        self._seconds += plan.seconds
        return plan if tightened is None else replace(plan, bound=None)

    def _time_left(self) -> float:
        return math.inf if self._run.time_limit is None else max(self._run.time_limit - self._seconds, 0)

    def _against(self, stated: Plan, plan: Plan) -> Plan:
        """A plan that was made with margins claims only what the bound for the rows as stated shows."""
        if plan.bound is not None or plan is stated:
            return plan
        optimal = stated.status == "optimal" and math.isclose(plan.objective, stated.objective, rel_tol=1e-9)
        best = stated.objective if stated.guarantee == 1 else stated.bound.value if stated.bound else math.inf
        share = plan.objective / best if self._formulation.sign > 0 and 0 < plan.objective <= best < math.inf else None
        status = plan.status if plan.status in ("time_limit", "interrupted") else "optimal" if optimal else "feasible"
        return replace(plan, bound=stated.bound, status=status, guarantee=stated.guarantee if optimal else share)


def _doubt(row: Row) -> float:
    """For a row that does not hold: by how much its interval passes its side, and its width again."""
    if row["verdict"] == "holds":
        return 0.0
    under, over = (row["at_least"] or 0) - row["low"], row["high"] - (row["at_most"] or 0)
    return float(
        max(under * (row["at_least"] is not None), over * (row["at_most"] is not None), 1e-12)
        + row["high"]
        - row["low"]
    )
