"""The ILP's shortcuts, and the ILP within a limit on work."""

from dataclasses import replace

import numpy as np

from multiad_opt.backend import Capability, Solution, Task

from ..starts import MOST_TOY_PAIRS
from ..structure import BEYOND_PACKING
from .configurations import search_configurations
from .model import solve_model
from .proof import Proof

_MOST_ENTRIES, _MOST_BRANCHES = 5000, 500
_LP_GAP = 1e-4


def solve_if_quick(task: Task, start: Solution | None) -> Solution | None:
    """The ILP on a small problem, with limits on work and not on time, so that a run can be repeated.

    Returns None if there is still no plan, and raises if there can be none.
    """
    if task.limits.fixed_in.size > MOST_TOY_PAIRS or (
        start is not None and (start.stopped_early or start.status == "optimal")
    ):
        return start
    proof = Proof(task, 0.0)
    if start is not None:
        proof.offer_solution(start)
    try:
        narrow(proof)
        entries = sum(task.rr_sets(each, np.flatnonzero(usable))[0].nnz for each, usable in enumerate(proof.usable))
        if not proof.is_over and entries * (1 + 3 * task.formulation.needs_floor.any()) <= _MOST_ENTRIES:
            solve_model(proof, mip_max_nodes=_MOST_BRANCHES)
    except KeyboardInterrupt:
        proof.status = "interrupted"
    if proof.seeds is None and proof.status != "interrupted":
        return None
    solution = proof.solution()
    return solution if start is None else replace(solution, bound=start.bound)


def narrow(proof: Proof) -> None:
    """Rule out pairs by the LP's duals, and finish the search if each advertiser has few good seed sets."""
    task = proof.task
    if proof.is_over or task.needs & (BEYOND_PACKING | Capability.PER_CAMPAIGN):
        return
    relaxation = task.relaxation("first-order", _LP_GAP, time_share=0.5)
    proof.tighten(relaxation.bound.value)
    if relaxation.bound.status == "interrupted":
        proof.status = "interrupted"
    proof.pricing = relaxation.pricing
    if not proof.is_over and proof.pricing is not None and Capability.CONCAVE_VALUE not in task.needs:
        search_configurations(proof, proof.pricing)
