"""The stages before the coverage model: reduced-cost fixing, then branch and price where it may pay."""

import math
import time

import numpy as np

from multiad_opt.backend import BEYOND_PACKING, Capability

from .branch_and_price import BranchAndPrice
from .coverage_model import give_to_solver
from .proof import Proof
from .settings import SETTINGS


def run_shortcuts(proof: Proof, most_work: float) -> None:
    """Both need average billing."""
    task = proof.task
    if proof.state.should_stop() or Capability.PER_CAMPAIGN in task.needs:
        return
    if not task.needs & BEYOND_PACKING:
        _solve_coverage_lp(proof)
    if not proof.state.should_stop() and _branch_and_price_may_pay(proof):
        _branch_and_price_in_turns(proof, most_work)


def _solve_coverage_lp(proof: Proof) -> None:
    """For its bound, and for the duals by which `Proof.usable` rules out pairs."""
    relaxation = proof.task.relaxation("first-order", SETTINGS.fixing_lp_gap, time_share=SETTINGS.side_share)
    proof.lp_duals = relaxation.pricing


def _branch_and_price_may_pay(proof: Proof) -> bool:
    if proof.state.seeds is None:
        return False
    formulation = proof.task.formulation
    _, variable_scales, _ = formulation.rest.scales
    largest_term = np.abs(formulation.rest.cost * variable_scales).max()
    objective_size = max(largest_term, abs(proof.state.merit))
    term_counts = np.bincount([term.advertiser for term in formulation.terms])
    has_integer_terms = formulation.rest.integer[: len(formulation.terms)].any()
    return (
        objective_size <= SETTINGS.widest_objective * formulation.objective_unit
        and max(map(len, proof.state.seeds)) <= SETTINGS.most_seeds_each
        and term_counts.max() <= SETTINGS.most_terms_each
        and not has_integer_terms
    )


def _branch_and_price_in_turns(proof: Proof, most_work: float) -> None:
    """Each turn is as long as all before it. After one that hardly narrows the gap, HiGHS gets a turn too."""
    tree = BranchAndPrice(proof)
    most_long_pricings = math.inf if proof.task.needs & BEYOND_PACKING else SETTINGS.most_long_pricings
    most_work = min(most_work, SETTINGS.work_per_entry * tree.decomposition.entries)
    work_limit = min(SETTINGS.quick_work, most_work)
    earlier_gap = math.inf
    started = time.monotonic()
    while True:
        can_go_on = tree.run(work_limit, most_long_pricings)
        if not can_go_on or work_limit >= most_work:
            return
        if _has_stalled(proof, earlier_gap):
            elapsed = time.monotonic() - started
            give_to_solver(proof, seconds=elapsed * SETTINGS.side_share)
        earlier_gap = proof.absolute_gap
        work_limit = min(2 * work_limit, most_work)


def _has_stalled(proof: Proof, earlier_gap: float) -> bool:
    return proof.absolute_gap > SETTINGS.stalled_gap_share * earlier_gap
