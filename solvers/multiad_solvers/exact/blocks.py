"""Advertisers whose seeds are all tied together choose as one. Each such block has its own pricing problem."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from multiad_opt.backend import Coverage, Ints, Mask, Positions, Program, Task


class Blocks:
    """A block is a leading advertiser and those that are tied to it. Most have no others.

    A *pair* is a possible seed, numbered as advertiser × network size + network node. The *decisions* are the
    leaders' usable pairs, block by block.
    """

    def __init__(self, task: Task, usable: Mask) -> None:
        self._task = task
        self._network_size = task.limits.shape[1]
        ties = task.simplified.ties
        ruled_out = ties.closure(np.flatnonzero(~usable))
        self._pairs = np.setdiff1d(np.flatnonzero(usable), ruled_out)
        self._pair_advertisers = self._pairs // self._network_size
        leading_pairs = ties.leaders_of(self._pairs)
        leader_of = self._leader_of_each_advertiser(leading_pairs)
        leaders = np.unique(leader_of)

        self.advertisers: list[list[int]] = [np.flatnonzero(leader_of == leader).tolist() for leader in leaders]
        """For each block. The leader comes first."""
        self.sizes = np.array([len(advertisers) for advertisers in self.advertisers])
        """For each block, its number of advertisers. One decision makes that many seeds."""

        is_decision = leader_of[self._pair_advertisers] == self._pair_advertisers
        self._decision_pairs = self._pairs[is_decision]
        deciding_pairs = np.where(is_decision, self._pairs, leading_pairs)
        self._decision_of_pair = np.searchsorted(self._decision_pairs, deciding_pairs)
        self.owners = np.searchsorted(leaders, self._decision_pairs // self._network_size)
        """For each decision, its block."""
        self.network_nodes = self._decision_pairs % self._network_size
        """For each decision."""
        starts = np.searchsorted(self.owners, np.arange(len(leaders) + 1))
        self.spans = [slice(start, end) for start, end in pairwise(starts.tolist())]
        """For each block, where its decisions lie."""

    def _leader_of_each_advertiser(self, leading_pairs: Ints) -> Ints:
        """An advertiser follows another if its pairs are tied, one to one, to all of the other's."""
        leader_of = np.arange(self._task.limits.shape[0])
        for advertiser in np.unique(self._pair_advertisers):
            followed = np.sort(leading_pairs[self._pair_advertisers == advertiser])
            other = followed[0] // self._network_size
            if np.array_equal(followed, self._pairs[self._pair_advertisers == other]):
                leader_of[advertiser] = other
        return leader_of

    def __len__(self) -> int:
        return len(self.advertisers)

    def counts(self, decisions: Mask) -> Ints:
        """How many of these each block has."""
        return np.bincount(self.owners[decisions], minlength=len(self))

    def terms_of(self, block: int) -> Ints:
        """The first is the leader's whole reach."""
        return np.concatenate([self._task.formulation.terms_of(advertiser) for advertiser in self.advertisers[block]])

    def coverage(self, block: int) -> Coverage:
        """The RR sets of all its advertisers, over its decisions."""
        parts = []
        for advertiser in self.advertisers[block]:
            is_own = self._pair_advertisers == advertiser
            network_nodes = self._pairs[is_own] % self._network_size
            by_decision = np.argsort(self._decision_of_pair[is_own])
            parts.append(self._task.coverage(advertiser, network_nodes[by_decision]))
        sets = sparse.vstack([csr_array(part.sets) for part in parts], "csr")
        weights = sparse.vstack([csr_array(part.weights) for part in parts], "csr")
        return Coverage(sets, weights)

    def program_without_coverage(self) -> Program:
        """Its variables are the decisions, then those of `formulation.rest`."""
        program = self._task.program_without_coverage(self._pairs)
        decision_count = len(self.owners)
        if decision_count == len(self._pairs):
            return program

        # Tied pairs merge into one variable, with the sum of their entries and the greatest of their lower bounds.
        old_count = len(program.cost)
        rest_count = old_count - len(self._pairs)
        new_of_old = np.append(self._decision_of_pair, decision_count + np.arange(rest_count))
        merge = csr_array((np.ones(old_count), (np.arange(old_count), new_of_old)))
        _, first_of_new = np.unique(new_of_old, return_index=True)
        low = program.low[first_of_new]
        np.maximum.at(low, new_of_old, program.low)
        return replace(
            program,
            matrix=program.coefficients @ merge,
            cost=program.cost @ merge,
            low=low,
            high=program.high[first_of_new],
            integer=program.integer[first_of_new],
            units=program.units[first_of_new],
        )

    def chosen_in(self, seeds: Positions) -> Mask:
        """A plan as decisions."""
        return np.isin(self._decision_pairs, self._task.limits.columns(seeds))

    def seeds_of(self, chosen: Mask) -> Positions:
        """Decisions as a plan."""
        return self._task.limits.seeds(self._pairs[chosen[self._decision_of_pair]])
