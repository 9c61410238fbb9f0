"""The exact stages that `ilp`, `auto` and `search` end with."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from multiad_opt.backend import (
    BEYOND_COVERAGE,
    BEYOND_PACKING,
    ON_WORLDS,
    Capability,
    Limits,
    PlanRejected,
    Task,
    TooLarge,
    warn,
)

from .branch_and_price import BranchAndPrice
from .coverage_model import give_to_solver
from .proof import Proof
from .settings import SETTINGS
from .turns import can_branch_and_price, fix_by_reduced_costs, take_turns


def default_size(needs: Capability, limits: Limits) -> int:
    """Of a sample on which a proof can be hoped for."""
    if needs & ON_WORLDS:
        return SETTINGS.default_worlds
    sets = SETTINGS.default_sets
    if needs & (BEYOND_PACKING | Capability.CONCAVE_VALUE):
        sets = SETTINGS.default_sets_for_hard_models
    network_size = limits.shape[1]
    return max(sets, SETTINGS.least_sets_per_network_node * network_size)


def keep_required_seeds(task: Task) -> None:
    """They alone may be a plan, to fall back on."""
    with suppress(PlanRejected):
        task.state.offer(task.limits.seeds(np.flatnonzero(task.limits.required_mask)))


def solve_coverage_model(task: Task, pyomo_solver: str | None = None) -> None:
    """The whole ILP, as it is."""
    task.state.begin("Exact search")
    with _keeping_the_plan(task):
        give_to_solver(Proof(task), pyomo_solver)


def prove(task: Task) -> None:
    task.state.begin("Exact search")
    proof = Proof(task)
    fix_by_reduced_costs(proof)
    if task.state.should_stop():
        return
    with _keeping_the_plan(task):
        if can_branch_and_price(proof):
            take_turns(proof)
        else:
            give_to_solver(proof)


@contextmanager
def _keeping_the_plan(task: Task) -> Iterator[None]:
    """If the model does not fit in memory, the plan and the bound in hand are the answer."""
    try:
        yield
    except (TooLarge, MemoryError) as error:
        if task.state.seeds is None:
            raise
        warn(f"The plan is not proved optimal. {error}")


def prove_a_toy(task: Task) -> None:
    """Within limits on work and not on time, so that a run can be repeated. Raises if there can be no plan."""
    if not task.limits.is_toy or task.needs & BEYOND_COVERAGE:
        return
    task.state.begin("Exact search")
    proof = Proof(task)
    fix_by_reduced_costs(proof)
    if not task.state.should_stop() and can_branch_and_price(proof):
        BranchAndPrice(proof).run(SETTINGS.quick_work)
    if not task.state.should_stop() and _coverage_model_entries(proof) <= SETTINGS.small_model_entries:
        give_to_solver(proof, mip_max_nodes=SETTINGS.quick_most_highs_nodes)


def prove_if_there_is_no_plan(task: Task) -> None:
    if task.state.seeds is None:
        prove_a_toy(task)


def _coverage_model_entries(proof: Proof) -> int:
    """The size of the coverage model on the pairs that are left."""
    task = proof.task
    entries = 0
    for advertiser, usable in enumerate(proof.usable):
        entries += task.coverage(advertiser, np.flatnonzero(usable)).entry_count
    return entries
