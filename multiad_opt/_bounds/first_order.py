"""LP-OPT by column generation, with each restricted LP solved by restarted PDHG.

    activate each advertiser's strongest nodes
    while the dual bound is not within the gap of the incumbent:         FirstOrder.run
        repeat, on the LP restricted to the active columns:              FirstOrder._solve_restricted
            take some PDHG steps                                         iteration.py, pdhg.py
            make a dual point and a feasible point of the iterate        dual_master.py, incumbent.py
            leave if the two are close                                   stopping.py
            restart if that is due                                       restarts.py
        price all columns at the dual point, which gives a dual bound    dual_bound.py
        activate the best columns with a positive reduced cost           active.py

docs/how-it-works.md#the-first-order-bound shows why every dual point gives a valid bound.
"""

import math

import numpy as np

from multiad_opt._base.types import Ints
from multiad_opt._model.conflict import conflict_of
from multiad_opt._model.layers import Layers
from multiad_opt._model.simplify import Simplified

from .active import ActiveColumns
from .dual_bound import DualBound, DualPoint, price_all_columns
from .dual_master import best_dual_point
from .feasible import first_point
from .incumbent import Incumbent
from .iteration import Iteration
from .relaxation import Relaxation
from .report import named_prices, report
from .restarts import Restarts
from .restricted import RestrictedLP
from .roles import Roles
from .scales import coupled_scales, uncoupled_scales
from .selection import Selector
from .settings import SETTINGS
from .stopping import Stopping

_CONFLICT_MARGIN = 1e-6  # a Farkas bound must be this far below 0 to prove a conflict, and not just rounding
_LEAST_CONFLICT_PRICE = 1e-9  # a row with a smaller multiplier is not named as part of the conflict


class _LimitReached(Exception):
    def __init__(self, status: str) -> None:
        self.status = status


class FirstOrder:
    """One run. From the end of `_start` on, the dual bound is valid and the incumbent feasible, so it may end anywhere.

    Until then it has no bound to return: it ignores the time limit, and Ctrl-C raises.
    """

    def __init__(self, simplified: Simplified, layers: Layers, gap: float, time_limit: float, iterations: int | None):
        formulation = simplified.formulation
        self._stopping = Stopping(formulation, gap, time_limit, iterations)
        self._roles = Roles(simplified, layers)
        self._selector = Selector(formulation.limits)
        self._active = ActiveColumns(self._roles)
        self._incumbent = Incumbent(self._roles)
        self._dual_bound: DualBound | None = None

    def run(self, plan: Ints | None = None) -> Relaxation:
        """Column generation. The columns of a feasible `plan` give it a good first point."""
        lp = self._start(plan)
        iteration: Iteration | None = None
        status = "optimal"
        try:
            while not self._is_converged():
                if iteration is None or iteration.lp is not lp:
                    iteration = self._iteration_on(lp, iteration)
                entering = self._solve_restricted(iteration)
                if len(entering) and not self._is_converged():
                    self._active.add(entering)
                    lp = self._active.restricted_lp()
        except _LimitReached as limit:
            status = limit.status
        except KeyboardInterrupt:
            status = "interrupted"
        return report(lp, self._dual_bound, self._incumbent, self._stopping, status)

    def _solve_restricted(self, iteration: Iteration) -> Ints:
        """Restarted PDHG, until the active columns have little more to give. Returns the columns that should enter."""
        lp = iteration.lp
        tolerance = self._stopping.restricted_tolerance(self._bound, self._incumbent.value)
        restarts = Restarts()
        steps = 0
        next_early_pricing = SETTINGS.least_steps
        duals: DualPoint | None = None
        while (status := self._stopping.limit_reached(lp)) is None:
            steps += self._step_until_check(iteration, restarts, steps)

            duals = self._dual_point(iteration)
            if duals.is_farkas:  # the active columns cannot meet the rows
                entering = self._price(lp, duals)
                if len(entering):
                    return entering
                continue  # no column helps at these rough duals; more steps refine them, or prove a conflict
            restricted_bound = self._restricted_bound(lp, duals)
            primal_value = self._offer_iterate(iteration)

            if self._stopping.relative_gap(restricted_bound, self._incumbent.value) <= tolerance:
                return self._price(lp, duals)

            if self._roles.is_coupled and steps >= next_early_pricing:
                next_early_pricing = 2 * steps
                entering = self._price(lp, duals)
                if len(entering) and self._columns_gain_more_than_steps(restricted_bound):
                    return entering

            gap = restricted_bound - primal_value
            if restarts.due_at_check(steps, iteration.since_restart, gap):
                iteration.restart()
                restarts.note_restart(gap)

        if duals is not None:
            self._price(lp, duals)  # so that the last steps count towards the bound
        raise _LimitReached(status)

    def _start(self, plan: Ints | None) -> RestrictedLP:
        """Find the first columns, bound and feasible point. That bound counts reach as if no two seeds overlapped."""
        roles = self._roles
        columns, shares = first_point(roles.formulation, roles.sets) if plan is None else (plan, np.ones(len(plan)))
        self._active.add(columns)
        self._active.add_strongest()
        if roles.is_coupled:
            lp, duals = self._phase_one()
            self._scales = coupled_scales(lp, duals)
        else:
            lp = self._active.restricted_lp()
            self._scales = uncoupled_scales(roles)
            self._price(lp, Iteration(lp, self._scales).dual_point())
        total_shares = np.bincount(lp.places_of(columns), shares, len(lp.columns))
        self._incumbent.offer(lp, total_shares / lp.copies)
        return lp

    def _phase_one(self) -> tuple[RestrictedLP, DualPoint]:
        """Farkas pricing: add columns until they could meet the rows without overlap, or no other column helps."""
        while True:
            lp = self._active.restricted_lp()
            no_overlap = [np.ones(len(block.projected_rows)) for block in lp.blocks]
            duals = best_dual_point(lp, no_overlap)
            entering = self._price(lp, duals)
            if not duals.is_farkas or not len(entering):
                return lp, duals
            self._active.add(entering)

    def _iteration_on(self, lp: RestrictedLP, previous: Iteration | None) -> Iteration:
        if (status := self._stopping.limit_reached(lp)) is not None:
            raise _LimitReached(status)
        iteration = Iteration(lp, self._scales)
        if previous is not None:
            iteration.warm_start(previous)
        return iteration

    def _step_until_check(self, iteration: Iteration, restarts: Restarts, earlier_steps: int) -> int:
        """Take at least one batch of steps. Returns the number of steps."""
        wanted = min(_steps_between_checks(iteration.lp, earlier_steps), self._stopping.steps_left())
        done = 0
        while True:
            batch = min(SETTINGS.steps_per_batch, wanted - done)
            iteration.iterate(batch)
            done += batch
            if done >= wanted or not self._stopping.has_time():
                break
            if restarts.due_between_checks(earlier_steps + done, iteration.since_restart):
                iteration.restart()
        self._stopping.steps_taken += done
        return done

    def _dual_point(self, iteration: Iteration) -> DualPoint:
        if self._roles.is_coupled:
            return best_dual_point(iteration.lp, iteration.factors(), iteration.shares)
        return iteration.dual_point()

    def _restricted_bound(self, lp: RestrictedLP, duals: DualPoint) -> float:
        """A bound on the restricted LP alone. It needs no pass over the sample."""
        is_usable = lp.high[lp.sources] > 0
        selection = self._selector.select(lp.all_columns[is_usable], duals.scores[is_usable])
        return duals.constant + selection.value

    def _offer_iterate(self, iteration: Iteration) -> float:
        """Returns the objective of the best feasible point that is made of the iterate."""
        value = self._incumbent.offer(iteration.lp, iteration.shares)
        if self._roles.has_minimums and (boosted := iteration.boosted_shares()) is not None:
            value = max(value, self._incumbent.offer(iteration.lp, boosted))
        return value

    def _columns_gain_more_than_steps(self, restricted_bound: float) -> bool:
        """More steps can close only the gap on the active columns. Is that the smaller part of the whole gap?"""
        if not self._incumbent.exists:
            return True
        gap_from_inactive_columns = self._bound - restricted_bound
        gap_on_active_columns = restricted_bound - self._incumbent.value
        return gap_from_inactive_columns > gap_on_active_columns

    def _price(self, lp: RestrictedLP, duals: DualPoint) -> Ints:
        """Keep this point's dual bound if it is the best so far. Returns the columns that should enter."""
        found = price_all_columns(lp, duals, self._selector)
        if duals.is_farkas:
            self._raise_if_infeasible(found)
        elif self._dual_bound is None or found.value < self._dual_bound.value:
            self._dual_bound = found
        return found.entering

    def _raise_if_infeasible(self, farkas: DualBound) -> None:
        """With an objective of 0, every feasible point is worth 0. So a bound below 0 leaves none."""
        if farkas.value * self._roles.unit < -_CONFLICT_MARGIN:
            prices = named_prices(self._roles, farkas)
            raise conflict_of([name for name, price in prices if abs(price) > _LEAST_CONFLICT_PRICE], True)

    @property
    def _bound(self) -> float:
        return math.inf if self._dual_bound is None else self._dual_bound.value

    def _is_converged(self) -> bool:
        return self._stopping.is_converged(self._bound, self._incumbent.value)


def _steps_between_checks(lp: RestrictedLP, earlier_steps: int) -> int:
    """A check of a coupled LP solves the two master LPs, so it must be rare enough not to outweigh the steps."""
    if not lp.roles.is_coupled:
        return SETTINGS.steps_per_batch
    check_work = SETTINGS.work_per_master_line * (len(lp.capacities) + len(lp.all_columns))
    steps_to_match_a_check = min(check_work // max(lp.entries, 1), SETTINGS.most_steps_to_match_a_check)
    return max(SETTINGS.steps_per_batch, earlier_steps // SETTINGS.checks_per_doubling, steps_to_match_a_check)
