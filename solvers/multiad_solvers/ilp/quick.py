"""The ILP's shortcuts, and the ILP within a limit on work."""

import math
from dataclasses import replace

import numpy as np

from multiad_opt.backend import BEYOND_PACKING, Capability, Solution, Task

from .branching import BranchAndPrice, listing_may_pay
from .model import solve_model
from .proof import Proof

_MOST_ENTRIES, _MOST_BRANCHES = 5000, 500
_LP_GAP, _FEWEST_PAIRS_TO_PRUNE = 1e-4, 40
_QUICK_WORK = 5e8
_MOST_ENDLESS_LISTS = 6  # under packing rows the pruned coverage model is then the better bet
_WORK_PER_ENTRY = 3e6  # the smaller the coverage model, the sooner HiGHS gets its turn


def solve_if_quick(task: Task, start: Solution | None) -> Solution | None:
    """The ILP on a small problem, with limits on work and not on time, so that a run can be repeated.

    Returns None if there is still no plan, and raises if there can be none.
    """
    if not task.limits.is_toy or (start is not None and (start.stopped_early or start.status == "optimal")):
        return start
    proof = Proof(task, 0.0)
    if start is not None:
        proof.offer_solution(start)
        proof.tighten(math.inf if start.bound is None else proof.sign * start.bound.value)
    try:
        narrow(proof, _QUICK_WORK)
        entries = sum(task.rr_sets(each, np.flatnonzero(usable))[0].nnz for each, usable in enumerate(proof.usable))
        if not proof.is_over and entries * (1 + 3 * task.formulation.needs_floor.any()) <= _MOST_ENTRIES:
            solve_model(proof, mip_max_nodes=_MOST_BRANCHES)
    except KeyboardInterrupt:
        proof.status = "interrupted"
    if proof.seeds is None and proof.status != "interrupted":
        return None
    solution = proof.solution()
    return solution if start is None else replace(solution, bound=start.bound)


def narrow(proof: Proof, most_work: float) -> None:
    """Rule out pairs by the LP's duals, and search over seed sets if each advertiser has few seeds."""
    task = proof.task
    if proof.is_over or Capability.PER_CAMPAIGN in task.needs:
        return
    if not task.needs & BEYOND_PACKING and task.limits.fixed_in.size > _FEWEST_PAIRS_TO_PRUNE:
        relaxation = task.relaxation("first-order", _LP_GAP, time_share=0.5)
        proof.tighten(relaxation.bound.value)
        if relaxation.bound.status == "interrupted":
            proof.status = "interrupted"
        proof.pricing = relaxation.pricing
    if not proof.is_over and listing_may_pay(proof):
        search = BranchAndPrice(proof)
        patience = math.inf if task.needs & BEYOND_PACKING else _MOST_ENDLESS_LISTS
        search.run(min(most_work, _WORK_PER_ENTRY * search.entries), patience)
