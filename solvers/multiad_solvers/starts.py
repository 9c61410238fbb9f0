"""A first plan for the back ends that go on from one."""

from copy import copy
from dataclasses import replace

import numpy as np

from multiad_opt.backend import BEYOND_PACKING, Capability, PlanRejected, Positions, Solution, Task

from .annealing.run import Found, search
from .greedy import fill

ON_WORLDS = Capability.PER_CAMPAIGN | Capability.GENERAL_THRESHOLD
_PAIRS_FOR_FULL_EFFORT = 200


def first_plan(task: Task, start: Positions | None, improve: bool) -> Solution | None:
    """A feasible plan, no worse than a feasible `start`. Without `improve`, it is only repaired."""
    if not task.needs & BEYOND_PACKING:
        greedy = task.run("greedy")
        plans = [greedy.seeds] if start is None else [greedy.seeds, repacked(task, start)]
        best = replace(greedy, seeds=max(plans, key=task.revenue))
        if not improve or best.stopped_early:
            return best
        polished = task.run("local-search", start=task.labels(best.seeds))
        return searched_on_a_toy(
            task, replace(polished, guarantee=max(polished.guarantee or 0, greedy.guarantee or 0) or None)
        )
    feasible = [
        seeds
        for seeds in (start, task.limits.seeds(np.flatnonzero(task.limits.required_mask)))
        if seeds is not None and is_feasible(task, seeds)
    ]
    if not task.needs & ON_WORLDS and (improve or (start is not None and start not in feasible)):
        found = search_before_proof(task, start, with_lp=not task.limits.is_toy)
        if found.seeds is not None:
            return Solution(found.seeds, status=found.status)
        if found.status == "interrupted":
            raise KeyboardInterrupt
    return (
        Solution(max(feasible, key=lambda seeds: task.formulation.sign * task.objective(seeds))) if feasible else None
    )


def searched_on_a_toy(task: Task, solution: Solution) -> Solution:
    """Under a knapsack or another custom packing row, local search can end far from the optimum."""
    if task.limits.rows is None or not task.limits.is_toy or task.needs & ON_WORLDS or solution.stopped_early:
        return solution
    found = search_before_proof(task, solution.seeds, with_lp=False)
    status = solution.status if found.status == "feasible" else found.status
    return replace(solution, seeds=found.seeds or solution.seeds, status=status)


def search_before_proof(task: Task, start: Positions | None, with_lp: bool = True) -> Found:
    """A toy gets a short search, and always the same one, so that `rng` does not choose among equal optima."""
    if not task.limits.is_toy:
        return search(task, start, with_lp=with_lp)
    steady = copy(task)
    steady.rng = np.random.default_rng(0)
    return search(steady, start, min(0.02 + task.limits.fixed_in.size / _PAIRS_FOR_FULL_EFFORT, 1), with_lp=with_lp)


def repacked(task: Task, seeds: Positions) -> Positions:
    """Under packing constraints: those of these seeds that fit, topped up by greedy."""
    packer = task.packer()
    packer.add_in_order(task.limits.columns(seeds))
    return fill(task, packer)[0]


def is_feasible(task: Task, seeds: Positions) -> bool:
    try:
        task.objective(seeds)
    except PlanRejected:
        return False
    return True
