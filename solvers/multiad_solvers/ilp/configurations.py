"""An exact shortcut for few seeds per advertiser: list each one's good seed sets, and pick one of each.

Charge every seed its LP price. A plan earns at most the allowance for charges plus each advertiser's surplus:
revenue less charges. So in a plan that beats the best known one, every advertiser is close to its own best
surplus. Such sets are few, and choosing among them is a far tighter ILP than the coverage model.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import block_diag, csr_matrix, vstack

from multiad_opt.backend import Floats, Pricing, Program, solve_program, thread_map

from .proof import Proof
from .seed_sets import GaveUp, SeedSets

_MOST_SEEDS_EACH = 8
_MOST_BRANCHES = 1000
_SHARES_OF_GAP = (0.1, 0.3, 1.0)


class _Listed(NamedTuple):
    sets: list[list[int]]
    revenues: Floats


def search_configurations(proof: Proof, pricing: Pricing) -> None:
    """Ends the search, unless there are too many sets to list."""
    task, unit = proof.task, proof.task.money_unit
    assert proof.seeds is not None
    if max(map(len, proof.seeds)) > _MOST_SEEDS_EACH:
        return
    listers = [SeedSets(task, j, usable, pricing.charges[j]) for j, usable in enumerate(proof.usable)]
    try:
        best = list(thread_map(SeedSets.best_surplus, zip(listers, proof.seeds, strict=True)))
        ceiling = pricing.allowance + sum(best)
        proof.tighten(ceiling * unit * (1 + 1e-11))
        for share in _SHARES_OF_GAP:  # the best sets first: a better plan shortens the last, complete list
            if proof.is_over:
                return
            slack = share * (ceiling - proof.objective / unit) + 1e-9 * ceiling
            floors = [(lister, surplus - slack) for lister, surplus in zip(listers, best, strict=True)]
            _pick(proof, [_Listed(*found) for found in thread_map(SeedSets.above, floors)], ceiling - slack)
    except GaveUp:
        pass
    finally:
        for lister in listers:
            lister.cancel()


def _pick(proof: Proof, listed: list[_Listed], unlisted_bound: float) -> None:
    """Choose one listed set for each advertiser. A plan with any other set earns under `unlisted_bound`."""
    task, limits = proof.task, proof.task.limits
    if not all(own.sets for own in listed):
        proof.tighten(max(unlisted_bound * task.money_unit, proof.objective))
        return
    sets = [(advertiser, nodes) for advertiser, own in enumerate(listed) for nodes in own.sets]
    pairs = np.array([j * limits.shape[1] + node for j, nodes in sets for node in nodes], np.int64)
    columns, places = np.unique(pairs, return_inverse=True)
    starts = np.cumsum([0, *(len(nodes) for _, nodes in sets)])
    holds = csr_matrix((np.ones(len(pairs)), places, starts), (len(sets), len(columns)))
    matrix, capacities, _ = limits.as_rows(columns)
    one_each = block_diag([csr_matrix(np.ones((1, len(own.sets)))) for own in listed])
    program = Program.of(
        vstack([one_each, matrix @ holds.T]),
        np.concatenate([own.revenues for own in listed]),
        row_low=np.append(np.ones(len(listed)), np.full(len(capacities), -np.inf)),
        row_high=np.append(np.ones(len(listed)), capacities),
        high=1,
        integer=True,
    )
    outcome = solve_program(program, task.time_left(), presolve="off", mip_max_nodes=_MOST_BRANCHES)
    if outcome.x is not None:
        proof.offer([sets[place][1] for place in np.flatnonzero(outcome.x > 0.5)])
    among_listed = -np.inf if outcome.status == "infeasible" else outcome.bound
    proof.tighten(max(max(among_listed, unlisted_bound) * task.money_unit, proof.objective))
    if outcome.status == "interrupted":
        proof.status = "interrupted"
