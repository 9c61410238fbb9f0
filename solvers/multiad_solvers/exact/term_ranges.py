"""Optimality-based bound tightening for the reach terms. Narrow ranges let pricing prune more."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from multiad_opt.backend import Capability, Floats, Program, solve_program

from .decomposition import Decomposition
from .node import Node
from .proof import Effort
from .settings import ROUNDING, SETTINGS


class Ranges(NamedTuple):
    """For each reach term."""

    low: Floats
    high: Floats


class TermRanges:
    """A plan that beats the cutoff meets the model's rows and the row "objective >= cutoff".

    So each of its terms lies between that term's least and greatest value in the LP of those rows.
    """

    def __init__(self, decomposition: Decomposition, effort: Effort) -> None:
        self._decomposition = decomposition
        self._effort = effort
        self._known: dict[tuple[float, bytes], Ranges | None] = {}

    def of(self, node: Node, cutoff: float) -> Ranges | None:
        """None if no plan of the node beats the cutoff."""
        # The LP ignores what the node says about seeds, so most nodes share their ranges.
        key = (cutoff, np.append(node.low, node.high).tobytes())
        if key not in self._known:
            self._known[key] = self._tightened(node, cutoff)
        return self._known[key]

    def _tightened(self, node: Node, cutoff: float) -> Ranges | None:
        task = self._decomposition.task
        term_count = len(task.formulation.terms)
        low = node.low[:term_count].copy()
        high = node.high[:term_count].copy()
        slack = ROUNDING * high
        if Capability.MODEL in task.needs:
            lp = self._lp_of_better_plans(node, cutoff)
            for term in range(term_count):
                low[term] = max(low[term], -self._bound_on(lp, term, sign=-1))
            # The rows can lower the upper end only of a term that something pushes down.
            for term in np.flatnonzero(task.formulation.pushed_down[:term_count]).tolist():
                high[term] = min(high[term], self._bound_on(lp, term, sign=1))
        if (low <= high + 2 * slack).all():
            return Ranges(low - slack, high + slack)
        return None

    def _lp_of_better_plans(self, node: Node, cutoff: float) -> Program:
        program = self._decomposition.program
        decisions = self._decomposition.decisions
        low = np.append(program.low[decisions], node.low)
        high = np.append(program.high[decisions], node.high)
        lp = replace(program.relaxed(), low=low, high=high, offset=0.0)
        objective_row = csr_array([program.sign * program.cost])
        return lp.with_more_rows(objective_row, cutoff - program.sign * program.offset, np.inf)

    def _bound_on(self, lp: Program, term: int, sign: int) -> float:
        """An upper bound on sign × term. It is computed from the duals, so it holds even if they are inexact."""
        cost = np.zeros(len(lp.cost))
        cost[self._decomposition.rest][term] = 1
        lp = replace(lp, cost=cost, sign=sign)
        outcome = solve_program(lp).or_interrupt()
        self._effort.work += SETTINGS.work_per_lp
        bound, _, _ = lp.dual_bound(outcome.duals)
        return bound
