"""The search for any linear model. docs/how-it-works.md has the method, and `Settings` the numbers."""

import math
from dataclasses import replace
from functools import partial
from itertools import count, cycle

import numpy as np

from multiad_opt.backend import BEYOND_PACKING, Guide, Ints, PlanRejected, Positions, Task, thread_count, thread_map

from ..greedy import repacked
from ..rounding import Rounder
from .chains import Annealer, Attempt, Calibration, Cooling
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

    The LP comes after the opening rounds. It gives the bound, and other plans to go on from.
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
        if self.is_rough:
            return number < SETTINGS.opening_rounds or not self._was_idle
        is_close = state.ceiling - state.merit <= SETTINGS.wide_gap * self._at_stake and not state.wanted_gap
        return number <= SETTINGS.opening_rounds or not is_close

    def improve(self, number: int) -> None:
        """One round: choose a pool by the last round's prices, and cool several chains on it from the best plan."""
        task = self._task
        before = self._state.merit
        keeps_pool = number == 0 or task.time_left() < _POOLS_PER_ROUND * self._seconds_per_pool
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
        self._cool(heats, *self._allowance(number, model), self._heat_factor(calibration))
        self.collect()
        after = self._state.merit
        self._at_stake = max(abs(after), SETTINGS.least_stake * self._first_worth * len(self._best.columns))
        has_gained = after > before and (
            before == -math.inf or after - before >= SETTINGS.least_progress * self._at_stake
        )
        is_opening = number < SETTINGS.opening_rounds and not self.is_rough
        self._was_idle = not (has_gained or is_opening)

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

    def collect(self) -> None:
        """Offer the chains' plans to the core, the most promising first, and keep that chain's prices and weights."""
        annealers, self._annealers = self._annealers, []
        if not annealers or self._model is None:
            return
        ranked = sorted(((each.best(), each) for each in annealers), key=lambda pair: pair[0].rank)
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

    def _offer(self, attempt: Attempt) -> bool:
        """Returns whether it is feasible."""
        seeds = self._task.limits.seeds(attempt.columns)
        try:
            if self._state.offer(seeds):
                self._best = replace(attempt, values=self._task.values(seeds))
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
        work = self._effort * min(SETTINGS.work_per_round, SETTINGS.work_per_decision * (model.pool.decision_count + 1))
        if number < SETTINGS.opening_rounds:
            # The short first round is always finished. A built plan may break rows, and a half-cooled one is poor.
            seconds = seconds * SETTINGS.time_share if number else math.inf
            return work * SETTINGS.opening_growth ** (number - SETTINGS.opening_rounds), seconds
        work *= SETTINGS.round_growth ** min(number - SETTINGS.opening_rounds, _MOST_GROWTHS)
        is_last = seconds < 2 * work / self._work_per_second
        return math.inf if is_last else work, seconds

    def _heat_factor(self, calibration: Calibration) -> float:
        """Near the bound the differences that matter are far smaller than a seed's worth, and so must the heat be."""
        gap = self._state.ceiling - self._state.merit
        gap_in_worths = gap / max(len(self._best.columns), 1) / calibration.worth
        return min(max(gap_in_worths / SETTINGS.wide_gap, SETTINGS.least_heat_factor), 1.0)

    def _cool(self, heats: list[Heat], work: float, seconds: float, heat_factor: float) -> None:
        """Run the chains side by side, in stages, until the work or the time is used."""
        annealers, started = self._annealers, self._task.time_used()
        stage_work = min(min(work, seconds * self._work_per_second) / SETTINGS.stages + 1, SETTINGS.work_per_stage)
        done = progress = 0.0
        while progress < 1:
            coolings = [Cooling.at(heat, progress, heat_factor) for heat in heats]
            list(thread_map(Annealer.anneal, [(*pair, stage_work) for pair in zip(annealers, coolings, strict=True)]))
            self._state.show(max(annealer.best_objective for annealer in annealers))
            done += stage_work
            elapsed = self._task.time_used() - started
            progress = max(done / work, elapsed / seconds) if seconds else 1.0
        self._work_per_second = done / max(elapsed, _CLOCK_RESOLUTION)
