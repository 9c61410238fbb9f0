"""Which values of the user's integer variables are worth a try.

A choice such as whom to serve pays only after many seeds have moved, so annealing cannot find it by steps. A small MIP
can. In it each seed adds what it adds in its advertiser's greedy order, seeds may be split, and no node is contested.
"""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csr_matrix

from multiad_opt.backend import Floats, Ints, Mask, Task, solve_program

from .chain import Chain, Climate, Landscape
from .records import OUT

_MOST_BRANCHES = 300
_PLAIN_BRANCHING: dict[str, Any] = {
    "presolve": "off",
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}


class Scout:
    def __init__(self, task: Task, landscape: Landscape, lp_columns: Ints) -> None:
        """It weighs the pairs that greedy would take, and those that the LP uses."""
        pool, (gains, taken) = landscape.pool, _gains_in_greedy_order(task, landscape)
        self._weighed = taken | np.isin(pool.columns, lp_columns)
        program = task.program_without_coverage(pool.columns[self._weighed])
        gains, pair_count, term_count = gains[self._weighed], int(self._weighed.sum()), len(task.formulation.terms)
        contested = np.array([name.component == "exposure_limit" for name in program.row_names], bool)
        program = program.with_rows(program.can_bind() & ~contested)
        pairs, slots = np.nonzero(gains)
        terms = pool.slot_inputs[pool.advertiser_of[self._weighed][pairs], slots] - len(pool.columns)
        shape = term_count, len(program.cost)
        definitions = sparse.eye(*shape, pair_count) - csr_matrix((gains[pairs, slots], (terms, pairs)), shape)
        integer = program.integer & (np.arange(shape[1]) >= pair_count + term_count)
        self._program = replace(program, integer=integer).with_more_rows(definitions, 0, 0)
        self._task, self._pair_count = task, pair_count

    def suggest(self) -> tuple[Floats, Floats] | None:
        """The pairs' shares and the integer variables, in the best choice that has not been suggested yet."""
        program = self._program
        outcome = solve_program(
            program, self._task.time_left() / 4, mip_max_nodes=_MOST_BRANCHES, mip_rel_gap=1e-3, **_PLAIN_BRANCHING
        )
        if outcome.status == "interrupted":
            raise KeyboardInterrupt
        if outcome.x is None:
            return None
        x = np.where(program.integer, outcome.x.round(), outcome.x)
        inward = program.integer * (
            1.0 * (x == program.low) - (x == program.high)
        )  # some variable must leave its bound
        self._program = program.with_more_rows(csr_matrix(inward), inward @ x + 1, np.inf)
        shares = np.zeros(len(self._weighed))
        shares[self._weighed] = x[: self._pair_count].clip(0, 1)
        return shares, x[program.integer]


def _gains_in_greedy_order(task: Task, landscape: Landscape) -> tuple[Floats, Mask]:
    pool, limits = landscape.pool, task.limits
    chain = Chain(landscape, np.zeros(0, np.int64), task.rng)
    gains, status = chain.cover.gains.copy(), chain.cover.pairs["status"][:-1]
    ranges = [(first, last) for first, last in pairwise(chain.cover.advertisers["first_pair"]) if first < last]
    for _ in range(min(limits.most_seeds, len(pool.columns) // len(pool.slot_counts) // 2 + 10)):
        worth = np.where(status == OUT, chain.cover.gains.sum(axis=1), -1)
        best = np.array([first + worth[first:last].argmax() for first, last in ranges], np.int64)
        best = best[worth[best] > 0]
        gains[best] = chain.cover.gains[best]
        chain.advance(Climate(), 0, best)
    gains[status == OUT] = chain.cover.gains[status == OUT]
    return gains.clip(0) * (gains > 1e-9 * gains.max(initial=0)), status != OUT
