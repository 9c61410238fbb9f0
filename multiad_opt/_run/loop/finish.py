"""Give the loop's best plan its bound, its status and its fresh figures."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from multiad_opt._base.clock import Deadline
from multiad_opt._base.errors import warn
from multiad_opt._base.table import Table
from multiad_opt._base.text import number_text, printable
from multiad_opt._bounds.relax import has_first_order_bound, relax
from multiad_opt._model.capability import Capability
from multiad_opt._results.bound import Bound
from multiad_opt._results.checks import described_rows, overall_verdict
from multiad_opt._results.plan import Plan
from multiad_opt._results.status import Status
from multiad_opt.backend._contract import Solution
from multiad_opt.backend._state import State
from multiad_opt.backend._task import Task

from ..recorder import Recorder
from ..run import Run, warn_if_poor
from .candidates import Candidate
from .goal import Goal
from .settings import SETTINGS

_MOST_BOUND_ITERATIONS = 160  # on a noisy sample, a finer bound says little


class Ending(NamedTuple):
    best: Candidate
    candidates: Sequence[Candidate]
    goal: Goal
    needs_a_bound: bool
    stopped_by: Status | None
    """The time limit or Ctrl-C, if either cut the loop short."""
    deadline: Deadline


def finished(run: Run, ending: Ending, recorder: Recorder) -> Plan:
    best, candidates, goal, needs_a_bound, stopped_by, deadline = ending
    accuracy = goal.accuracy
    plan = best.plan
    checks = _checks(best)
    try:
        recorder.begin_sample(plan.sample_size)
        if run.holdout:
            recorder.begin_stage("Scoring")
    except KeyboardInterrupt:  # from the callback
        stopped_by = Status.INTERRUPTED
        deadline = Deadline(min(deadline.left(), SETTINGS.seconds_after_ctrl_c))
    try:
        plan = _scored(run, best, checks, len(candidates) == 1, deadline)
        if needs_a_bound and stopped_by is not Status.INTERRUPTED:
            recorder.begin_stage("Bounding")
            plan = _with_claims(run, replace(best, plan=plan), candidates, accuracy, deadline)
        if best.waived is None:
            seeds = run.as_chosen(plan).market.positions(plan)
            recorder.note(seeds, plan.objective, plan.bound.value if plan.bound else None)
        if plan.fresh_objective is not None:
            recorder.note_fresh(plan.fresh_objective.value)
    except KeyboardInterrupt:
        stopped_by = Status.INTERRUPTED
        plan = plan if checks is None else replace(plan, checks=checks)
    if stopped_by is Status.INTERRUPTED or (stopped_by and plan.status is not Status.OPTIMAL):
        plan = replace(plan, status=stopped_by)
    could_move = any(each.could_move for each in candidates) or best.could_move
    warn_if_poor(plan, goal.method.backend, could_move)
    if checks is not None:
        _warn_of_the_choice(best, candidates, accuracy, stopped_by is not None)
    elif goal.holds_in_truth and overall_verdict(plan.checks) == "unsure":
        warn(f"There was no time to confirm every constraint: {_doubts(plan.checks)}. Allow more time.")
    return plan


def _scored(run: Run, best: Candidate, checks: Table | None, is_the_only_one: bool, deadline: Deadline) -> Plan:
    """A first look that has chosen nothing is as fair as a new one, and serves if there is no time for that."""
    look = best.look
    if run.holdout and is_the_only_one and look is not None and deadline.left() < look.seconds:
        fresh = look.evaluation
        is_the_first_look = math.isclose(fresh.confidence, run.confidence)  # each later one is stricter
        if is_the_first_look:
            return replace(best.plan, revenue=fresh, fresh_objective=fresh.objective, checks=fresh.checks)
    effort = 1.0 if checks is None else SETTINGS.look_effort
    return run.scored(best.plan, checks, deadline.share(SETTINGS.last_share), effort=effort)


def _checks(best: Candidate) -> Table | None:
    """The verdicts that the loop reached. A later look would only add to the chance of a wrong one."""
    if best.look is None or Capability.MODEL not in best.look.formulation.needs:
        return None
    return best.look.evaluation.checks


def _with_claims(run: Run, best: Candidate, candidates: Sequence[Candidate], gap: float, deadline: Deadline) -> Plan:
    """For the rows as stated. A solve in the loop may have had no bound, or one for rows with margins."""
    plan = best.plan
    task = run.task(best.sample, deadline.left(), best.waived)
    state = State(task.formulation, lambda *_: plan.objective, deadline)  # with the integers that the plan has
    task.state = state
    state.take(Solution(task.positions(plan), guarantee=plan.guarantee, guarantee_in_mean=plan.guarantee_in_mean))
    on_its_sample = [each.plan.bound for each in candidates if each.sample is best.sample and best.waived is None]
    bounds = [bound for bound in on_its_sample if bound is not None]
    has_solved_the_lp = any(bound.method != "ilp" or bound.fractional for bound in bounds)
    if not has_solved_the_lp and has_first_order_bound(task.formulation):
        task.bound_cheaply()
        if state.gap > gap and task.time_left() > plan.seconds:  # a smaller gap is lost in the sample's noise
            state.tighten(_lp_bound(task, plan, SETTINGS.look_width * gap))
    for bound in bounds:
        state.tighten(bound)
    solution = state.solution()
    if solution.status == Status.INTERRUPTED:
        raise KeyboardInterrupt
    status = Status.OPTIMAL if state.is_optimal else plan.status
    return replace(plan, bound=solution.bound, status=status, guarantee=solution.guarantee, guarantee_in_mean=False)


def _lp_bound(task: Task, plan: Plan, gap: float) -> Bound:
    """It starts at the plan, and so ends early if that is within the gap."""
    columns = task.limits.columns(task.positions(plan))
    seconds = task.time_left()
    return relax(task.formulation, task.sample, "first-order", gap, seconds, _MOST_BOUND_ITERATIONS, plan=columns).bound


def _warn_of_the_choice(best: Candidate, candidates: Sequence[Candidate], accuracy: float, was_stopped: bool) -> None:
    """If its rows are in doubt, or a much better plan was set aside because its rows were."""
    assert best.look is not None
    if not best.is_confirmed:
        is_a_choice = any(each.is_confirmed for each in candidates)
        lead = "The time ran out, and only a much worse plan was" if is_a_choice else "No plan could be"
        doubts = _doubts(best.look.evaluation.checks)
        warn(f"{lead} confirmed to meet every constraint on fresh samples: {doubts}. See plan.checks.")
        return
    could_serve = ("unsure", "broken") if was_stopped else ("unsure",)  # with more time, a broken one is mended
    others = [each for each in candidates if each.verdict in could_serve and each.is_far_better_than(best, accuracy)]
    if others:
        other = max(others, key=lambda each: each.merit.value)
        assert other.look is not None
        warn(
            f"A plan with an objective of {number_text(other.look.objective.value)} was set aside, because fresh "
            f"samples could not confirm it: {_doubts(other.look.evaluation.checks)}. "
            "Allow more time, or loosen the constraint a little."
        )


def _doubts(checks: Table) -> str:
    descriptions = [described_rows(checks, verdict) for verdict in ("broken", "unsure")]
    return printable("; ".join(text for text in descriptions if text))
