"""The search for any linear model. docs/how-it-works.md has the method, and `Settings` the numbers."""

import math
from dataclasses import replace
from functools import partial
from itertools import count, cycle

import numpy as np

from multiad_opt.backend import (
    BEYOND_PACKING,
    ON_WORLDS,
    Guide,
    Ints,
    PlanRejected,
    Positions,
    Task,
    thread_count,
    thread_map,
)

from ..greedy import repacked
from ..rounding import Rounder
from .chains import Annealer, Attempt, Calibration, Cooling
from .mip_move import Effort, MipMove
from .model import SearchModel
from .pool import choose_pool
from .settings import COOL, SETTINGS, Heat

_NO_COLUMNS = np.zeros(0, np.int64)
_FIRST_WORK_PER_SECOND = 1e8
_MOST_GROWTHS = 16  # keeps the work of a round finite
_CLOCK_RESOLUTION = 1e-6
_POOLS_PER_ROUND = 5  # with less time than this many pools took to choose, a round keeps its pool


def anneal(task: Task, start: Positions | None, effort: float = 1.0, uses_all_time: bool = False) -> None:
    """Build a plan, and improve it in rounds of growing length. Without a time limit, the task's `rng` repeats it.

    The LP comes after the opening rounds. It gives the bound, and other plans to go on from. Between rounds, HiGHS
    gets turns to move what annealing cannot.
    """
    state = task.state
    state.begin("Searching")
    uses_all_time = uses_all_time and task.time_left() < math.inf and not task.is_draft
    run = _Run(task, effort, uses_all_time)
    try:
        run.build(start)
        for number in count():
            is_first_round = number == 0 and run.has_built
            if (state.should_stop() and not is_first_round) or not run.is_worth_a_round(number):
                break
            run.improve(number)
            wants_the_lp = not run.is_rough or state.seeds is None
            if number == SETTINGS.opening_rounds - 1 and wants_the_lp and not state.should_stop():
                run.solve_the_lp()
            if run.is_worth_a_turn_of_highs(number):
                run.move_by_highs()
    except KeyboardInterrupt:
        run.collect()
        raise
    if task.time_left() == 0 and state.seeds is not None and not task.needs & BEYOND_PACKING:
        state.offer(repacked(task, state.seeds))  # building may have been cut short


class _Run:
    """What one round hands to the next."""

    def __init__(self, task: Task, effort: float, uses_all_time: bool) -> None:
        self._task = task
        self._state = task.state
        self.is_rough = task.noise > 0 and not task.state.wanted_gap and not uses_all_time
        """Whether the sample's noise would hide small gains. Then the core bounds the one plan that it keeps."""
        self._effort = effort * (SETTINGS.noisy_effort if self.is_rough else 1)
        self._uses_all_time = uses_all_time
        self._blank = Attempt(_NO_COLUMNS, np.full(len(task.formulation.rest.cost), np.nan))
        self._best = self._blank
        """The state's plan; or while there is none, the attempt that misses the rows by least."""
        self._model: SearchModel | None = None
        self._annealers: list[Annealer] = []
        self._guide: Guide | None = None
        self._lp_columns: Ints = _NO_COLUMNS
        self._rounder: Rounder | None = None
        self._has_rounded = False
        self._broken_start: Attempt | None = None
        self._heats = cycle(SETTINGS.heats)
        self._was_idle = False
        self._first_worth = 0.0
        """What a typical seed adds to the empty plan. At a kink, later ones add next to nothing."""
        self._at_stake = 0.0
        self._work_per_second = _FIRST_WORK_PER_SECOND
        self._seconds_per_pool = 0.0
        self._is_stuck = False
        """Whether the last round's chains could hardly move, or could not set the user's variables."""
        self._move_may_pay = True
        self._move_effort = Effort()
        self._detour: Attempt | None = None
        self._move_work = 0.0
        """What HiGHS has taken, and later rounds have not yet given up."""

    def build(self, start: Positions | None) -> None:
        """Offer the start, and a greedy plan. Once begun, its first stage is finished even if the time runs out."""
        task = self._task
        given = self._blank if start is None else replace(self._blank, columns=task.limits.columns(start))
        required = replace(self._blank, columns=np.flatnonzero(task.limits.required_mask))
        if self._state.seeds is not None:
            self._offer(replace(self._blank, columns=task.limits.columns(self._state.seeds)))
        if start is not None and not self._offer(given):
            self._broken_start = given
        if task.time_left() == 0:
            self._offer(required)
            return
        model = self._model_around(given.columns)
        calibration = Calibration.of(task, model, self._blank)
        self._first_worth = calibration.worth
        builder = Annealer(task, model, calibration, self._blank)
        self._annealers = [builder]
        while not builder.build(Cooling.for_building(), SETTINGS.work_per_stage) and task.time_left():
            self._state.show(builder.best_objective)
        self._offer(builder.present())  # of equal plans the first stays, and one with seeds is of more use
        self.collect()
        self._offer(required)
        if start is not None and self._state.seeds is None:
            self._best = given  # the user's plan is then the better one to repair

    @property
    def has_built(self) -> bool:
        return self._model is not None

    def is_worth_a_round(self, number: int) -> bool:
        state, task = self._state, self._task
        if self._uses_all_time and (state.seeds is not None or not task.limits.is_toy):  # or else a proof may follow
            return True
        if state.seeds is None:
            return number < SETTINGS.most_rounds
        if task.is_draft:
            return number == 0
        if number >= SETTINGS.most_rounds:
            return False
        if self.is_rough or self._is_stuck:
            return number < SETTINGS.opening_rounds or not self._was_idle
        return number <= SETTINGS.opening_rounds or not self._is_close

    def is_worth_a_turn_of_highs(self, number: int) -> bool:
        """Where annealing moves freely, HiGHS can still find a better assignment."""
        if self._model is None or self._state.should_stop():
            return False
        if self._state.seeds is None:
            return True
        if not (self._move_may_pay or self._uses_all_time):
            return False
        is_due = number >= SETTINGS.opening_rounds - 1 and not self._is_close and not self._task.limits.is_toy
        return self._is_stuck or (is_due and _assigns_seeds(self._task, self._model))

    @property
    def _is_close(self) -> bool:
        state = self._state
        return state.ceiling - state.merit <= SETTINGS.wide_gap * self._at_stake and not state.wanted_gap

    def improve(self, number: int) -> None:
        """One round: choose a pool by the last round's prices, and cool several chains on it from the best plan."""
        task = self._task
        before = self._state.merit
        has_settled_pool = task.needs & ON_WORLDS and self.is_rough and number >= SETTINGS.opening_rounds
        keeps_pool = number == 0 or has_settled_pool or task.time_left() < _POOLS_PER_ROUND * self._seconds_per_pool
        model = self._model if keeps_pool and self._model else self._model_around(self._best.columns)
        calibration = Calibration.of(task, model, self._best)
        chain_count = max(thread_count(), SETTINGS.chains) if self._uses_all_time else SETTINGS.chains
        chain_from = partial(Annealer, task, model, calibration)
        self._annealers = []
        if self._rounder is not None and (self._was_idle or not self._has_rounded):
            draws = (chain_from(self._rounded_lp(self._rounder)) for _ in range(SETTINGS.lp_draws))
            self._annealers.append(max(draws, key=lambda annealer: annealer.merit))
        if self._broken_start is not None and self._broken_start is not self._best:
            self._annealers.append(chain_from(self._broken_start))
        self._broken_start = None
        heats = [COOL] * len(self._annealers)
        while len(heats) < chain_count:
            self._annealers.append(chain_from(self._best))
            heats.append(next(self._heats))
        plans_met = self._cool(heats, *self._allowance(number, model), self._heat_factor(calibration))
        may_have_few_plans = task.limits.is_toy and not len(model.function.free_columns)
        can_move = may_have_few_plans or plans_met >= 2 * len(heats)  # each chain from one plan to another
        self._state.note_moves(can_move)
        lead_of_the_core = self.collect()
        is_opening = number < SETTINGS.opening_rounds and not self.is_rough
        self._was_idle = not (self._has_gained_since(before) or is_opening)
        is_hampered = not can_move or lead_of_the_core > SETTINGS.wide_gap * self._at_stake
        self._is_stuck = is_hampered and self._state.seeds is not None

    def move_by_highs(self) -> None:
        """A turn of moves, which lasts while they gain. Without a plan, and for a draft, it is one move."""
        assert self._model is not None
        state = self._state
        move = MipMove(self._task, self._model)
        is_needed = self._is_stuck or state.seeds is None or len(self._model.function.free_columns)
        if move.most_work > SETTINGS.work_per_round and not is_needed:
            self._move_may_pay = False
            return
        self._detour = None  # it was for another pool
        at_first = state.merit
        gains = failures = 0
        patience = SETTINGS.move_patience
        while failures < patience + min(gains, patience) and not state.should_stop():
            before = state.merit
            self._move_once(move)
            has_gained = self._has_gained_since(before)
            gains += has_gained
            failures = 0 if has_gained else failures + 1
            if state.seeds is None or self._task.is_draft:
                return
        self._move_may_pay = self._has_gained_since(at_first)
        self._was_idle &= not self._move_may_pay

    def _move_once(self, move: MipMove) -> None:
        """Offer its proposals. A far one errs in which seeds overlap, so it is then polished.

        The next near move does that, if nothing has gained; and so does a quench, unless annealing is stuck.
        """
        task, model, plan = self._task, move.model, self._best
        calibration = Calibration.of(task, model, plan)
        plans = [self._detour or plan, *[plan] * (SETTINGS.chains - 1)]
        starts = [(each, Annealer(task, model, calibration, each).chain.cover) for each in plans]
        proposals, work, self._move_effort = move.proposals(starts, self._move_effort)
        self._move_work += work
        for proposal in proposals:
            is_feasible = self._offer(proposal)
            self._state.note_moves(is_feasible and not proposal.has_the_seeds_of(plan))
        needs_a_detour = self._detour is None and self._best.has_the_seeds_of(plan)
        self._detour = proposals[-1] if proposals and needs_a_detour else None
        if proposals and not self._is_stuck:
            work = self._shortest_round(model) / SETTINGS.opening_growth
            stages = int(SETTINGS.stages / SETTINGS.opening_growth)
            self._annealers = [Annealer(task, model, calibration, proposal) for proposal in proposals]
            self._cool([COOL] * len(proposals), work, task.time_left(), self._heat_factor(calibration), stages)
            self.collect()
            self._move_work += work
        self._state.show(self._state.merit)

    def _has_gained_since(self, before: float) -> bool:
        after = self._state.merit
        self._at_stake = max(abs(after), SETTINGS.least_stake * self._first_worth * len(self._best.columns))
        return after > before and (before == -math.inf or after - before >= SETTINGS.least_progress * self._at_stake)

    def solve_the_lp(self) -> None:
        """The LP's seeds join the later pools, and its solution is kept for chains to start from."""
        task = self._task
        method = "highs" if task.formulation.reads_sample else "auto"
        iterations = SETTINGS.bound_iterations // max(task.limits.shape[0], 3) + 1
        relaxation = task.relaxation(method, SETTINGS.least_progress, SETTINGS.time_share, iterations)
        self._lp_columns = relaxation.columns[np.argsort(-relaxation.shares, kind="stable")[: SETTINGS.whole_pool]]
        if relaxation.bound.attained is not None:
            self._rounder = Rounder(task.limits, relaxation)

    def _rounded_lp(self, rounder: Rounder) -> Attempt:
        """A draw can give the hubs to other advertisers, which no few swaps do. Tied seeds follow their leader."""
        self._has_rounded = True
        columns = self._task.limits.columns(rounder(self._task.rng))
        return replace(self._best, columns=columns[self._task.simplified.ties.leaders_of(columns) == columns])

    def collect(self) -> float:
        """Offer the chains' plans to the core, the most promising first, and keep that chain's prices and weights.

        Returns how much more the core makes of that chain's seeds, with its exact values for the user's variables.
        """
        annealers, self._annealers = self._annealers, []
        if not annealers or self._model is None:
            return 0.0
        ranked = sorted(((each.best(), each) for each in annealers), key=lambda pair: pair[0].rank)
        before = self._state.merit
        for best, annealer in ranked:
            if len(self._model.function.free_columns):  # the core may find better values for these
                self._offer(best)
                self._offer(annealer.present())
            elif self._state.seeds is None or (best.violation == 0 and best.objective > self._state.merit):
                self._offer(best)
        best, annealer = ranked[0]
        if self._state.seeds is None and best.violation < self._best.violation:
            self._best = best
            self._state.misses = annealer.misses(best)
        self._best = replace(self._best, weights=best.weights)
        self._guide = annealer.guide()
        has_gained = self._state.merit > before
        return self._state.merit - best.objective if has_gained else 0.0

    def _offer(self, attempt: Attempt) -> bool:
        """Returns whether it is feasible."""
        seeds = self._task.limits.seeds(attempt.columns)
        try:
            if self._state.offer(seeds):
                self._best = replace(attempt, values=self._task.values(seeds), violation=0.0)
        except PlanRejected:
            return False
        return True

    def _model_around(self, plan: Ints) -> SearchModel:
        started = self._task.time_used()
        pool = choose_pool(self._task, plan, self._lp_columns, self._guide)
        if self._model is None or not np.array_equal(pool.columns, self._model.pool.columns):
            self._model = SearchModel(self._task, pool)
        self._seconds_per_pool = self._task.time_used() - started
        return self._model

    def _allowance(self, number: int, model: SearchModel) -> tuple[float, float]:
        """A round's work for each chain, and the most seconds that it may take."""
        seconds = self._task.time_left()
        if self._is_stuck:
            return self._shortest_round(model), seconds
        work = self._full_round(model)
        if number < SETTINGS.opening_rounds:
            # The short first round is always finished. A built plan may break rows, and a half-cooled one is poor.
            seconds = seconds * SETTINGS.time_share if number else math.inf
            return work * SETTINGS.opening_growth ** (number - SETTINGS.opening_rounds), seconds
        work *= SETTINGS.round_growth ** min(number - SETTINGS.opening_rounds, _MOST_GROWTHS)
        given_up = min(self._move_work, work - self._shortest_round(model))
        self._move_work -= given_up
        work -= given_up
        is_last = seconds < 2 * work / self._work_per_second
        return math.inf if is_last else work, seconds

    def _full_round(self, model: SearchModel) -> float:
        by_size = SETTINGS.work_per_decision * (model.pool.decision_count + 1)
        return self._effort * min(SETTINGS.work_per_round, by_size)

    def _shortest_round(self, model: SearchModel) -> float:
        return float(self._full_round(model) / SETTINGS.opening_growth**SETTINGS.opening_rounds)

    def _heat_factor(self, calibration: Calibration) -> float:
        """Near the bound the differences that matter are far smaller than a seed's worth, and so must the heat be."""
        gap = self._state.ceiling - self._state.merit
        gap_in_worths = gap / max(len(self._best.columns), 1) / calibration.worth
        return min(max(gap_in_worths / SETTINGS.wide_gap, SETTINGS.least_heat_factor), 1.0)

    def _cool(
        self, heats: list[Heat], work: float, seconds: float, heat_factor: float, stages: int = SETTINGS.stages
    ) -> int:
        """Run the chains side by side until the work or the time is used. Returns at how many plans stages ended."""
        annealers, started = self._annealers, self._task.time_used()
        stage_work = min(min(work, seconds * self._work_per_second) / stages + 1, SETTINGS.work_per_stage)
        done = progress = 0.0
        plans_met: set[int] = set()
        while progress < 1:
            coolings = [Cooling.at(heat, progress, heat_factor) for heat in heats]
            list(thread_map(Annealer.anneal, [(*pair, stage_work) for pair in zip(annealers, coolings, strict=True)]))
            self._state.show(max(annealer.best_objective for annealer in annealers))
            plans_met.update(annealer.seeds_key for annealer in annealers if annealer.is_feasible)
            done += stage_work
            elapsed = self._task.time_used() - started
            progress = max(done / work, elapsed / seconds) if seconds else 1.0
        self._work_per_second = done / max(elapsed, _CLOCK_RESOLUTION)
        return len(plans_met)


def _assigns_seeds(task: Task, model: SearchModel) -> bool:
    """Whether integers say which seeds are allowed, so that many must move when one of them changes."""
    formulation = task.formulation
    rows_on_seeds = np.diff(formulation.on_seeds.indptr) > 0
    rows_on_integers = formulation.rest.rows_using(formulation.rest.integer)
    return len(model.neighbourhoods.switches) > 0 and bool((rows_on_seeds & rows_on_integers).any())
