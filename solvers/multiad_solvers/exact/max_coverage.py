"""Branch and bound for one advertiser with a limit on its number of seeds, which is maximum coverage.

Each node of the tree has a smaller problem than its parent: a seed that is chosen takes its sets away, and one that is
ruled out leaves them. So the large sets, which nearly every seed covers, are soon gone. Figures here are in reach.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from multiad_opt.backend import BEYOND_PACKING, ON_WORLDS, Floats, Ints, Mask, Task

from .coverage_lp import CoverageLp, Sets
from .proof import Effort, Proof
from .settings import CUTOFF_MARGIN

_MOST_RESTARTS = 12  # of the LP at one node
_WORTHWHILE_SHRINKING = 0.5  # a node that can rule out this share of its candidates does so before it branches
_PASSES_TO_SHRINK = 20  # what making a node's problem counts as


class _Problem(NamedTuple):
    """Choose up to `room` of the candidates, to add to the seeds."""

    seeds: Ints
    reach: float
    room: int
    candidates: Ints
    sets: Sets
    shares: Floats
    duals: Floats
    """These two are where its LP starts."""

    def decided(self, is_chosen: Mask, is_ruled_out: Mask) -> "_Problem":
        members, weights, alone = self.sets
        is_free = ~(is_chosen | is_ruled_out)
        is_covered = members @ is_chosen if is_chosen.any() else np.zeros(len(weights), bool)
        members = members[~is_covered][:, is_free]
        sizes = np.diff(members.indptr)
        open_weights = weights[~is_covered]
        only_members = members.indices[members.indptr[:-1][sizes == 1]]
        unshared = np.bincount(only_members, open_weights[sizes == 1], members.shape[1])
        return _Problem(
            seeds=np.append(self.seeds, self.candidates[is_chosen]),
            reach=self.reach + alone[is_chosen].sum() + weights[is_covered].sum(),
            room=self.room - int(is_chosen.sum()),
            candidates=self.candidates[is_free],
            sets=Sets(members[sizes > 1], open_weights[sizes > 1], alone[is_free] + unshared),
            shares=self.shares[is_free],
            duals=self.duals[~is_covered][sizes > 1],
        )


class _OpenNode(NamedTuple):
    parent: _Problem
    is_chosen: Mask
    is_ruled_out: Mask
    bound: float


def is_max_coverage(task: Task) -> bool:
    limits = task.limits
    return limits.shape[0] == 1 and limits.custom_rows is None and not task.needs & (BEYOND_PACKING | ON_WORLDS)


class MaxCoverage:
    """The search tree, depth first. It needs an incumbent. More reach never earns less."""

    def __init__(self, proof: Proof) -> None:
        assert proof.state.seeds is not None
        self._proof = proof
        self.effort = Effort()
        task, limits = proof.task, proof.task.limits
        self._best_reach = float(task.values(proof.state.seeds)[0])
        is_allowed = proof.usable[0] & ~limits.fixed_out[0] & (limits.exposure > 0)
        nodes = np.flatnonzero(is_allowed | limits.fixed_in[0])
        coverage = task.coverage(0, nodes)
        self.entries = coverage.sets.nnz
        members = csr_array(coverage.sets, dtype=bool)
        weights = coverage.weights.toarray().ravel()
        is_in_plan = np.isin(nodes, proof.state.seeds[0])
        sets = Sets(members, weights, np.zeros(len(nodes)))
        duals = weights * ~(members @ is_in_plan)
        whole = _Problem(nodes[:0], 0.0, limits.most_seeds, nodes, sets, is_in_plan.astype(float), duals)
        self._open = [_OpenNode(whole, limits.fixed_in[0, nodes], np.zeros(len(nodes), bool), np.inf)]

    def run(self, most_work: float) -> None:
        """Explore nodes until this much is spent in all."""
        proof = self._proof
        while self._open and not proof.state.should_stop() and self.effort.work < most_work:
            parent, is_chosen, is_ruled_out, bound = self._open.pop()
            if bound > self._cutoff:
                self.effort.work += _PASSES_TO_SHRINK * parent.sets.members.nnz
                self._explore(parent.decided(is_chosen, is_ruled_out), bound)
            self.effort.solved_bounds += 1
            most_reach = max([self._cutoff, *(node.bound for node in self._open)])
            proof.tighten(float(proof.task.formulation.payments[0](most_reach)))

    @property
    def _cutoff(self) -> float:
        return self._best_reach * (1 + CUTOFF_MARGIN)

    def _explore(self, problem: _Problem, bound: float) -> None:
        """Prune the node, or open its children."""
        if problem.room < 0:
            return
        if problem.room <= 1 or problem.room >= len(problem.candidates):
            self._offer(problem, by=problem.sets.solo_reach())
            return

        lp = CoverageLp(problem.sets, problem.room, problem.shares, problem.duals)
        is_chosen, is_ruled_out = np.zeros((2, len(problem.candidates)), bool)
        for _ in range(_MOST_RESTARTS):
            self.effort.work += lp.iterate()
            needed = self._cutoff - problem.reach
            bounds = lp.bounds()
            bound = min(bound, problem.reach + bounds.of_all)
            is_chosen |= bounds.without <= needed
            is_ruled_out |= bounds.with_it <= needed
            if bound <= self._cutoff or (is_chosen & is_ruled_out).any():
                return
            lead = lp.value() - needed  # once it is positive, the LP cannot prune the node
            is_tailing_off = bounds.of_all - lp.value() < lead
            if is_tailing_off or is_ruled_out.mean() > _WORTHWHILE_SHRINKING or not self._proof.task.time_left():
                break
        self._offer(problem, by=lp.shares)
        problem = problem._replace(shares=lp.shares, duals=lp.duals)
        self._branch(_OpenNode(problem, is_chosen, is_ruled_out, bound), lp.overlaps)

    def _branch(self, node: _OpenNode, overlaps: Floats) -> None:
        """On the candidate whose doubt involves the most shared reach. To choose it is tried first."""
        problem, is_chosen, is_ruled_out, _ = node
        if is_chosen.any() or is_ruled_out.mean() > _WORTHWHILE_SHRINKING:
            self._open.append(node)
            return
        doubts = np.minimum(problem.shares, 1 - problem.shares) * overlaps
        is_it = np.arange(len(doubts)) == np.lexsort((problem.shares, doubts, ~is_ruled_out))[-1]
        self._open += [node._replace(is_ruled_out=is_ruled_out | is_it), node._replace(is_chosen=is_it)]

    def _offer(self, problem: _Problem, by: Floats) -> None:
        """The plan with the candidates that come first by these figures."""
        is_taken = np.zeros(len(by), bool)
        is_taken[np.argsort(-by, kind="stable")[: problem.room]] = True
        members, weights, alone = problem.sets
        reach = problem.reach + alone[is_taken].sum() + weights[members @ is_taken].sum()
        if reach > self._best_reach:
            self._proof.offer([np.append(problem.seeds, problem.candidates[is_taken]).tolist()])
            self._best_reach = reach
