"""Solve, measure the plan on fresh samples, and enlarge the sample or move the margins, until neither is needed."""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace

from multiad_opt._base import clock
from multiad_opt._base.clock import Deadline
from multiad_opt._base.errors import InfeasibleError, MultiAdError, NoPlanFound, OutOfTime, warn
from multiad_opt._base.parallel import one_status_line
from multiad_opt._base.types import Positions
from multiad_opt._model.capability import Capability
from multiad_opt._model.formulate import formulate
from multiad_opt._model.margins import Margins, with_margins
from multiad_opt._results.plan import Plan
from multiad_opt._results.status import Status
from multiad_opt._sampling.design import Design
from multiad_opt._sampling.sample import Sample
from multiad_opt.backend._registry import prepared

from ..recorder import Recorder
from ..run import Method, Run, stop_if_interrupted
from .calibration import hopeful_margins, margins_after, would_gain
from .candidates import Candidate, best_of
from .finish import Ending, finished
from .goal import Goal
from .growth import LEAST_GROWTH, GrowingSample, growth_for
from .looks import Looker
from .settings import SETTINGS


@dataclass
class _OnThisSample:
    """It starts afresh whenever the sample grows."""

    error: float
    """How far the sample is thought to mislead, as a share."""
    margins: Margins | None = None
    caution: float = 1.0
    """A factor on the margins' spare width."""
    candidates: list[Candidate] = field(default_factory=list)
    solves: int = 0


class Loop:
    def __init__(
        self,
        run: Run,
        goal: Goal,
        sets: Sample | GrowingSample,
        deadline: Deadline,
        recorder: Recorder,
        fallback: Plan | None = None,
    ) -> None:
        """`fallback` is a plan to return on Ctrl-C, if the back end has no better one by then."""
        self._fallback = fallback
        self._run = run
        self._goal = goal
        self._sets = sets
        self._recorder = recorder
        self._formulation = formulate(run.problem)
        self._looker = Looker(run, goal.accuracy, sets.design if isinstance(sets, GrowingSample) else Design())
        self._is_measured = isinstance(sets, GrowingSample) or goal.holds_in_truth
        self._whole_call = deadline
        self._deadline = deadline.share(SETTINGS.last_share) if run.holdout and self._is_measured else deadline
        self._here = _OnThisSample(0.0)
        if isinstance(sets, GrowingSample):
            self._here.error = math.inf if sets.starts_small else goal.accuracy
        self._candidates: list[Candidate] = []
        self._failures: list[MultiAdError] = []
        self._has_grown_for_a_plan = False
        self._shortest_step = math.inf
        self._has_run_short = fallback is not None and fallback.status is Status.TIME_LIMIT
        """Whether the time limit has cut or left out a step."""

    def plan(self) -> Plan:
        """Checked, confirmed, scored and certified, as far as that was asked for and the time allows."""
        with one_status_line():
            try:
                stop_if_interrupted(self._fallback)
                self._improve()
                self._certify()
            except KeyboardInterrupt:
                self._keep_what_is_in_hand()
                return self._finished(Status.INTERRUPTED)
            return self._finished(Status.TIME_LIMIT if self._has_run_short else None)

    def grown_sample(self) -> Sample:
        """For a caller who wants the sample, and not the plan."""
        with one_status_line():
            self._improve()
        self._warn_if_too_small()
        return replace(self._sample, converged=self._here.error <= self._goal.accuracy)

    def _improve(self) -> None:
        """The loop of docs/how-it-works.md."""
        while True:
            started = clock.now()
            is_brief = self._is_brief
            candidate = self._solve(is_brief)
            if (
                self._is_measured
                and self._run.holdout
                and self._candidates == [candidate]
                and not self._deadline.left()
            ):
                self._has_run_short = True
                return  # there is no choice to make, and the last fresh figures will check its rows
            if candidate is not None:
                candidate = self._measure(candidate)
            self._shortest_step = min(self._shortest_step, clock.now() - started)

            is_unfinished = is_brief or (candidate is not None and candidate.plan.status is Status.TIME_LIMIT)
            goes_on = self._try_again() if candidate is None else self._adapt_to(candidate)
            if not ((goes_on or is_unfinished) and self._may_go_on()):
                return

    def _adapt_to(self, candidate: Candidate) -> bool:
        """Returns whether the sample or the margins have changed, as `_try_again` does."""
        has_loosest_margins = self._here.caution == 0
        if has_loosest_margins and not candidate.is_eligible:  # as bad as no plan
            return self._try_again()
        if self._enlarge(self._wanted_growth(candidate)):
            return True
        if self._move_margins(candidate):
            return True
        return self._may_hide_a_better_plan(candidate) and self._loosen_margins()

    def _may_hide_a_better_plan(self, candidate: Candidate) -> bool:
        """On a toy, the optimum of the sample can lie far below a plan that misses a row by noise alone."""
        if candidate.look is None or not self._goal.holds_in_truth:
            return False
        is_proved = candidate.plan.status is Status.OPTIMAL and self._here.margins is None
        return is_proved and candidate.look.has_rows_at_risk

    def _try_again(self) -> bool:
        """After a solve without a plan, for which the margins or the sample's noise may be to blame."""
        if self._goal.holds_in_truth and self._loosen_margins():
            return True
        if self._has_grown_for_a_plan or any(each.is_confirmed for each in self._candidates):
            return False
        self._has_grown_for_a_plan = self._enlarge(SETTINGS.most_growth)
        return self._has_grown_for_a_plan

    def _may_go_on(self) -> bool:
        if not self._is_measured or self._here.solves >= SETTINGS.most_solves:
            return False
        has_time = self._deadline.left() > self._shortest_step
        self._has_run_short |= not has_time
        return has_time

    # Solve on the sample

    @property
    def _is_brief(self) -> bool:
        """A sample that is likely to be replaced is not worth a whole solve. Greedy has no briefer way."""
        is_likely_to_grow = not self._here.solves and self._here.error > self._goal.accuracy
        return is_likely_to_grow and self._goal.method.backend.aims_at_truth

    def _solve(self, is_brief: bool) -> Candidate | None:
        """None if no plan was found."""
        here = self._here
        here.solves += 1
        formulation = None if here.margins is None else with_margins(self._formulation, here.margins)
        noise = 0.0 if self._goal.certification else min(here.error, self._goal.accuracy)
        task = self._run.task(self._sample, self._seconds(is_brief), formulation, is_draft=is_brief, noise=noise)
        has_margins = here.margins is not None
        try:
            plan, waived, could_move = self._run.checked_plan(
                task, self._method(), self._recorder, has_margins, self._known_plans()
            )
        except (InfeasibleError, NoPlanFound, OutOfTime) as error:
            if not self._is_measured or (isinstance(error, InfeasibleError) and not error.depends_on_sample):
                raise
            self._has_run_short |= isinstance(error, OutOfTime)
            if not has_margins:
                self._failures.append(error)
            return None
        self._has_run_short |= plan.status is Status.TIME_LIMIT
        candidate = Candidate(plan, self._sample, here.margins, waived, is_brief, could_move)
        self._candidates.append(candidate)
        if plan.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        return candidate

    def _seconds(self, is_brief: bool) -> float:
        if not self._is_measured and not self._goal.certification:
            return self._deadline.left()
        look = self._candidates[-1].look if self._candidates else None
        is_at_risk = self._goal.holds_in_truth and (look is None or look.has_rows_at_risk)
        is_last = not (is_brief or is_at_risk or self._goal.certification)
        seconds = self._deadline.left() * (SETTINGS.last_share if is_last else SETTINGS.step_share)
        return seconds if self._candidates else max(seconds, SETTINGS.least_first_seconds)

    def _method(self) -> Method:
        """It starts from the latest plan, for which the margins were made."""
        method = self._goal.method
        if not self._candidates or not method.backend.repairs_start:
            return method
        start = replace(self._candidates[-1].plan, problem=None)  # so that a broken row gives no warning
        return method._replace(backend=prepared(self._run.problem, method.name, {**method.options, "start": start}))

    def _known_plans(self) -> list[Positions]:
        """A solve returns nothing worse on its sample than the user's start, or the best plan so far."""
        plans = [self._fallback]
        if self._candidates and self._goal.method.backend.aims_at_truth:
            best = self._best()
            plans += [self._goal.method.options.get("start"), best.plan if best else None]
        return [self._formulation.market.positions(plan) for plan in plans if plan is not None]

    # Measure the plan on fresh samples

    def _measure(self, candidate: Candidate) -> Candidate:
        """A plan that comes again keeps its look, unless that left it unsure."""
        if not self._is_measured:
            return candidate
        earlier = next((each for each in reversed(self._here.candidates) if each.has_the_plan_of(candidate)), None)
        if earlier is not None and earlier.verdict != "unsure" and not earlier.is_brief:
            look = earlier.look
        else:
            self._recorder.begin_stage("Measuring on fresh samples")
            is_final = self._goal.holds_in_truth and not candidate.is_brief
            look = self._looker.look(candidate.plan, candidate.sample, self._deadline, may_look_again=is_final)
            self._recorder.note_fresh(look.objective.value)
        assert look is not None
        candidate = replace(candidate, look=look)
        self._candidates[-1] = candidate
        self._here.candidates.append(candidate)
        self._here.error = look.sample_error
        return candidate

    # If the sample misleads, enlarge it

    def _wanted_growth(self, candidate: Candidate) -> float:
        if self._has_paid_dearly(candidate):
            return SETTINGS.least_wanted_growth
        excess = self._here.error / self._goal.accuracy
        if self._goal.holds_in_truth and not candidate.is_brief:
            return growth_for(excess) if excess > SETTINGS.model_leeway else 1
        return growth_for(excess * SETTINGS.model_leeway if self._goal.holds_in_truth else excess)

    def _has_paid_dearly(self, candidate: Candidate) -> bool:
        """Whether the margins that it took to confirm it cost more than `accuracy`. A larger sample needs less."""
        if not candidate.is_confirmed:
            return False
        doubtful = [each for each in self._here.candidates if not (each.is_confirmed or each.is_brief)]
        return any(each.is_far_better_than(candidate, self._goal.accuracy) for each in doubtful)

    def _enlarge(self, wanted: float) -> bool:
        """As far as memory and time allow. Returns whether it has grown."""
        sets = self._sets
        if not isinstance(sets, GrowingSample) or min(wanted, sets.room) < LEAST_GROWTH:
            return False
        affordable = sets.growth_within(SETTINGS.draw_share * self._deadline.left())
        if affordable < LEAST_GROWTH or self._deadline.left() <= LEAST_GROWTH * self._shortest_step:
            self._has_run_short = True
            return False
        self._recorder.begin_stage("Sampling")
        factor = sets.enlarge(min(wanted, sets.room, affordable))
        is_all_there_is = sets.room < LEAST_GROWTH or affordable < wanted
        error = self._here.error / factor ** (1 / SETTINGS.growth_exponent)
        self._here = _OnThisSample(min(error, self._goal.accuracy) if is_all_there_is else error)
        return True

    # If a row is in doubt, or has room to spare, move the margins

    def _move_margins(self, candidate: Candidate) -> bool:
        here = self._here
        if not self._goal.holds_in_truth:
            return False
        look = candidate.look
        assert look is not None
        if not len(look.evaluation.checks):
            return False
        if any(each.is_confirmed and not each.is_brief for each in here.candidates[:-1]):
            return False  # one try to use the room is enough
        if not candidate.is_confirmed and here.margins is not None:
            here.caution *= 2
        margins = self._margins_after(candidate)
        if candidate.is_confirmed:
            least_move = 0 if look.is_delicate else self._goal.accuracy * SETTINGS.look_width / SETTINGS.sharpening
            needs_room_for_a_proof = self._goal.certification is not None and here.margins is None
            if not needs_room_for_a_proof and not would_gain(look, here.margins, margins, least_move):
                return False
        here.margins = margins
        return True

    def _loosen_margins(self) -> bool:
        """Margins lose their width, and rows as stated get the benefit of the sample's noise."""
        here = self._here
        if here.margins is None:
            here.margins = hopeful_margins(self._formulation, self._goal.accuracy)
            return True
        if not here.candidates or here.caution == 0:
            return False
        here.caution = 0
        here.margins = self._margins_after(here.candidates[-1])
        return True

    def _margins_after(self, candidate: Candidate) -> Margins:
        assert candidate.look is not None
        certification = self._goal.certification
        least_width = 0.0 if certification is None else certification.room_for_the_proof
        here = self._here
        widest = here.caution * self._goal.accuracy / 2
        return margins_after(candidate.look, here.margins, self._looker.next_z, here.caution, widest, least_width)

    # The end

    def _certify(self) -> None:
        """After each certificate that falls short, the plan too gets a larger sample."""
        certification = self._goal.certification
        can_grow = isinstance(self._sets, GrowingSample) and Capability.MODEL not in self._formulation.needs
        while certification is not None and not certification.is_over:
            self._recorder.begin_stage("Certifying")
            certification.run_round(self._best_or_raise().plan, can_grow, self._deadline)
            if can_grow and not certification.is_over and self._enlarge(certification.growth_of(self._sample)):
                self._improve()

    def _best(self) -> Candidate | None:
        return best_of(self._candidates, self._goal.accuracy if self._has_run_short else math.inf)

    def _best_or_raise(self) -> Candidate:
        """If the last sample allows no plan, an earlier one stands unless fresh samples speak against it."""
        best = self._best()
        has_failed_here = self._failures and all(each.margins is not None for each in self._here.candidates)
        if best is not None and not (has_failed_here and best.verdict == "broken"):
            return best
        failure = self._failures[-1]
        proofs = [each for each in self._failures if isinstance(each, InfeasibleError)]
        is_settled = self._has_grown_for_a_plan and isinstance(failure, InfeasibleError)
        if proofs and self._has_run_short and not is_settled:
            raise OutOfTime(f"The time ran out before a larger sample could tell if this is noise: {proofs[-1]}")
        raise failure

    def _keep_what_is_in_hand(self) -> None:
        """After Ctrl-C, a last plan gets a quick look. A second Ctrl-C skips that."""
        self._has_run_short = True
        self._whole_call = Deadline(min(self._whole_call.left(), SETTINGS.seconds_after_ctrl_c))
        self._deadline = self._whole_call
        if self._candidates and self._candidates[-1].look is None:
            with suppress(KeyboardInterrupt):
                self._measure(self._candidates[-1])
        fallback = self._fallback
        if fallback is not None and all(each.plan.seeds == fallback.seeds for each in self._candidates):
            self._candidates = [Candidate(fallback, self._sample)]
        if self._best() is None:
            raise KeyboardInterrupt

    def _finished(self, stopped_by: Status | None) -> Plan:
        best = self._best_or_raise()
        if stopped_by is None:
            self._warn_if_too_small()
        needs_a_bound = self._is_measured and self._goal.method.backend.aims_at_truth
        ending = Ending(best, self._candidates, self._goal, needs_a_bound, stopped_by, self._whole_call)
        plan = finished(self._run, ending, self._recorder)
        if self._goal.certification is not None:
            plan = self._goal.certification.attached(plan)
        seconds = sum(each.plan.seconds for each in self._candidates)
        return replace(plan, seconds=seconds, history=self._recorder.history())

    def _warn_if_too_small(self) -> None:
        """A lack of time shows in the plan's status instead."""
        sets = self._sets
        error = self._here.error
        accuracy = self._goal.accuracy
        if not isinstance(sets, GrowingSample) or sets.room >= LEAST_GROWTH or not self._here.candidates:
            return
        if error > accuracy * (SETTINGS.model_leeway if self._goal.holds_in_truth else 1):
            warn(
                f"The sample stopped at size {self._sample.size:,}, at {sets.limit.text}. Its figures may be off by "
                f"{error:.1%}, and the aim was {accuracy:.1%}. {sets.limit.advice}"
            )

    @property
    def _sample(self) -> Sample:
        return self._sets.sample if isinstance(self._sets, GrowingSample) else self._sets
