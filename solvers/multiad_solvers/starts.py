"""A first plan for the back ends that go on from one."""

from dataclasses import replace

import numpy as np

from multiad_opt import SolverError
from multiad_opt.backend import Capability, Positions, Solution, Task

from .annealing.run import search
from .greedy import fill
from .structure import BEYOND_PACKING

ON_WORLDS = Capability.PER_CAMPAIGN | Capability.GENERAL_THRESHOLD


def first_plan(task: Task, start: Positions | None, improve: bool) -> Solution | None:
    """A feasible plan, no worse than a feasible `start`. Without `improve`, it is only repaired."""
    if not task.needs & BEYOND_PACKING:
        greedy = task.run("greedy")
        plans = [greedy.seeds] if start is None else [greedy.seeds, repacked(task, start)]
        best = replace(greedy, seeds=max(plans, key=task.revenue))
        if not improve or best.stopped_early:
            return best
        polished = task.run("local-search", start=task.labels(best.seeds))
        return replace(polished, guarantee=max(polished.guarantee or 0, greedy.guarantee or 0) or None)
    feasible = [
        seeds
        for seeds in (start, task.limits.seeds(np.flatnonzero(task.limits.required_mask)))
        if seeds is not None and is_feasible(task, seeds)
    ]
    if not task.needs & ON_WORLDS and (improve or (start is not None and start not in feasible)):
        found = search(task, start, with_lp=task.limits.fixed_in.size > 400)
        if found.seeds is not None:
            return Solution(found.seeds, status=found.status)
        if found.status == "interrupted":
            raise KeyboardInterrupt
    return (
        Solution(max(feasible, key=lambda seeds: task.formulation.sign * task.objective(seeds))) if feasible else None
    )


def repacked(task: Task, seeds: Positions) -> Positions:
    """Under packing constraints: those of these seeds that fit, topped up by greedy."""
    packer = task.packer()
    packer.add_in_order(task.limits.columns(seeds))
    return fill(task, packer)[0]


def is_feasible(task: Task, seeds: Positions) -> bool:
    try:
        task.objective(seeds)
    except SolverError:
        return False
    return True
