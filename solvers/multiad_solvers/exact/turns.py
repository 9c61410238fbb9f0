"""A search tree of ours and HiGHS take turns, and the work goes to the one that narrows the gap."""

import math
from dataclasses import dataclass

import numpy as np

from multiad_opt.backend import BEYOND_PACKING, ON_WORLDS, TooLarge, WorkLimit

from .branch_and_price import BranchAndPrice
from .coverage_model import give_to_solver
from .max_coverage import MaxCoverage, is_max_coverage
from .proof import Proof
from .settings import SETTINGS

_WORK_PER_UNIT_OF_HIGHS = 5000
_WORK_PER_ENTRY_OF_HIGHS = 15_000  # for its first LP, which no limit on work can stop


def fix_by_reduced_costs(proof: Proof) -> None:
    """Solve the coverage LP, for its bound and for the duals by which `Proof.usable` rules out pairs."""
    task = proof.task
    if not task.needs & BEYOND_PACKING and not proof.state.should_stop():
        relaxation = task.relaxation("first-order", SETTINGS.fixing_lp_gap, time_share=SETTINGS.side_share)
        proof.lp_duals = relaxation.pricing


def can_branch_and_price(proof: Proof) -> bool:
    if proof.state.seeds is None or proof.task.needs & ON_WORLDS:
        return False
    formulation = proof.task.formulation
    _, variable_scales, _ = formulation.rest.scales
    largest_term = np.abs(formulation.rest.cost * variable_scales).max()
    objective_size = max(largest_term, abs(proof.state.merit))
    term_counts = np.bincount([term.advertiser for term in formulation.terms])
    has_integer_terms = formulation.rest.integer[: len(formulation.terms)].any()
    return (
        objective_size <= SETTINGS.widest_objective * formulation.objective_unit
        and term_counts.max() <= SETTINGS.most_terms_each
        and not has_integer_terms
    )


def highs_limit(work: float) -> WorkLimit:
    return WorkLimit(work / _WORK_PER_UNIT_OF_HIGHS)


@dataclass
class _Account:
    """Of one method. The one that has had the least work for its claim gets the next turn."""

    claim: float
    work: float = 0.0

    @property
    def standing(self) -> float:
        return self.work / self.claim


def take_turns(proof: Proof) -> None:
    """Until the state says to stop, or HiGHS has finished. Turns grow, since HiGHS begins each from the start.

    Progress raises a method's claim. Branch and price shows none until it can finish its pricing, so that counts too.
    """
    tree = MaxCoverage(proof) if is_max_coverage(proof.task) else BranchAndPrice(proof)
    head_start = max(
        SETTINGS.quick_work, _WORK_PER_ENTRY_OF_HIGHS * tree.entries if isinstance(tree, MaxCoverage) else 0
    )
    side_share = SETTINGS.side_share
    of_tree = _Account(claim=1.0)
    of_highs = _Account(claim=side_share, work=head_start)
    while not proof.state.should_stop():
        gap = proof.absolute_gap
        if of_tree.standing <= of_highs.standing:
            proofs_before = tree.effort.solved_bounds
            tree.run(max(2 * of_tree.work, SETTINGS.quick_work))
            of_tree.work = tree.effort.work
            can_price = tree.effort.solved_bounds > proofs_before
            of_tree.claim = 1.0 if can_price or _has_narrowed(proof, gap) else side_share**2
        else:
            work = max(of_highs.work, of_highs.claim * of_tree.standing - of_highs.work)
            try:
                if give_to_solver(proof, work=highs_limit(work)):
                    return
            except TooLarge:
                work = math.inf  # the tree goes on alone
            of_highs.work += work
            of_highs.claim = 1.0 if _has_narrowed(proof, gap) else side_share


def _has_narrowed(proof: Proof, earlier_gap: float) -> bool:
    return proof.absolute_gap < SETTINGS.stalled_gap_share * earlier_gap and math.isfinite(earlier_gap)
