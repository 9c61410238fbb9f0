"""A first plan for the back ends that go on from one."""

from copy import copy
from dataclasses import replace

import numpy as np

from multiad_opt import Bound
from multiad_opt.backend import BEYOND_PACKING, Capability, PlanRejected, Positions, Solution, Task

from .greedy import repacked
from .search.incumbent import Incumbent
from .search.rounds import search
from .search.settings import Settings

ON_WORLDS = Capability.PER_CAMPAIGN | Capability.GENERAL_THRESHOLD
"""The needs for which the sample holds worlds, which the search cannot use."""

# A toy's search is short, since the ILP goes on from its plan.
_TOY_SETTINGS = Settings(
    opening_lengths=(),
    full_rounds=1,
    most_rounds=3,
    most_idle_rounds=1,
    most_idle_rounds_in_time=2,
    work_per_decision=3e4,
)
_GOVERNED_SHARE = 0.5  # custom rows govern a plan if they hold this share of its seeds


def first_plan(task: Task, start: Positions | None, improve: bool) -> Solution | None:
    """A feasible plan, no worse than a feasible `start`. Without `improve`, it is only repaired."""
    if task.needs & BEYOND_PACKING:
        return _first_plan_beyond_packing(task, start, improve)
    return _first_plan_under_packing(task, start, improve)


def _first_plan_under_packing(task: Task, start: Positions | None, improve: bool) -> Solution:
    """The better of greedy and the start; then local search; then the search, where custom rows call for it."""
    greedy = task.run("greedy")
    plans = [greedy.seeds]
    if start is not None:
        plans.append(repacked(task, start))
    best = replace(greedy, seeds=max(plans, key=task.revenue))
    if not improve or best.stopped_early:
        return best
    polished = task.run("local-search", start=task.labels(best.seeds))
    guarantees = [solution.guarantee for solution in (polished, greedy) if solution.guarantee]
    polished = replace(polished, guarantee=max(guarantees, default=None))
    return searched_under_packing_rows(task, polished)


def _first_plan_beyond_packing(task: Task, start: Positions | None, improve: bool) -> Solution | None:
    """The search's plan; or else the start or the required seeds alone, if either is feasible."""
    required_only = task.limits.seeds(np.flatnonzero(task.limits.required_mask))
    fallbacks = [seeds for seeds in (start, required_only) if seeds is not None and is_feasible(task, seeds)]
    needs_repair = start is not None and start not in fallbacks
    can_search = not task.needs & ON_WORLDS
    if can_search and (improve or needs_repair):
        found = search_before_ilp(task, start, with_bound=not task.limits.is_toy)
        if found.seeds is not None:
            return Solution(found.seeds, status=found.status, bound=found.bound)
        if found.status == "interrupted":
            raise KeyboardInterrupt
    if not fallbacks:
        return None
    return Solution(max(fallbacks, key=lambda seeds: task.formulation.sign * task.objective(seeds)))


def rows_govern(task: Task, seeds: Positions) -> bool:
    """Whether most of these seeds are in a knapsack or another custom row. Local search can then end far too early."""
    limits = task.limits
    if limits.custom_rows is None:
        return False
    is_in_a_row = limits.custom_rows[:, limits.columns(seeds)].count_nonzero(axis=0) > 0
    return bool(np.count_nonzero(is_in_a_row) >= _GOVERNED_SHARE * len(is_in_a_row))


def searched_under_packing_rows(task: Task, solution: Solution, gap: float = 0.0) -> Solution:
    """The search goes on from this plan if custom rows govern it, or if it is a toy with any."""
    if not _search_may_pay(task, solution, gap):
        return solution
    bound_to_stop_by = solution.bound if gap > 0 else None
    found = search_before_ilp(task, solution.seeds, with_bound=False, gap=gap, known_bound=bound_to_stop_by)
    status = solution.status if found.status == "feasible" else found.status
    guarantee = solution.guarantee
    if solution.bound is not None and solution.bound.value > solution.bound.resolution:
        share_of_bound = found.objective / solution.bound.value
        guarantee = min(max(guarantee or 0, share_of_bound), 1.0)
    return replace(solution, seeds=found.seeds or solution.seeds, status=status, guarantee=guarantee)


def _search_may_pay(task: Task, solution: Solution, gap: float) -> bool:
    if task.limits.custom_rows is None or task.needs & ON_WORLDS or solution.stopped_early:
        return False
    if not task.limits.is_toy and not rows_govern(task, solution.seeds):
        return False
    if solution.bound is None:
        return True
    is_good_enough = solution.bound.gap_to(task.objective(solution.seeds)) <= max(gap, Settings.bound_gap)
    return not is_good_enough


def search_before_ilp(
    task: Task, start: Positions | None, with_bound: bool = True, gap: float = 0.0, known_bound: Bound | None = None
) -> Incumbent:
    """A toy gets a short search, and always the same one, so that `rng` does not choose among equal optima."""
    settings = Settings(wanted_gap=gap)
    if task.limits.is_toy:
        settings = replace(_TOY_SETTINGS, wanted_gap=gap)
        task = copy(task)
        task.rng = np.random.default_rng(0)
    return search(task, start, with_bound=with_bound, settings=settings, known_bound=known_bound)


def is_feasible(task: Task, seeds: Positions) -> bool:
    try:
        task.objective(seeds)
    except PlanRejected:
        return False
    return True
