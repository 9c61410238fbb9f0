"""Advertisers whose seeds are all tied together choose as one. Branch and price lists seed sets block by block."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csr_matrix

from multiad_opt.backend import Coverage, Ints, Mask, Positions, Program, Task


class Blocks:
    """A block is a leading advertiser and those that are tied to it. Most have no others.

    The *decisions* are the leaders' seeds, block by block. `owners` and `nodes` have the block and node of each.
    """

    def __init__(self, task: Task, usable: Mask) -> None:
        self._task = task
        ties, (advertiser_count, node_count) = task.simplified.ties, task.limits.shape
        self._columns = np.setdiff1d(np.flatnonzero(usable), ties.closure(np.flatnonzero(~usable)))
        advertisers, leaders = self._columns // node_count, ties.leaders_of(self._columns)
        leading = np.arange(advertiser_count)
        for advertiser in np.unique(advertisers):
            wanted = np.sort(leaders[advertisers == advertiser])
            if np.array_equal(wanted, self._columns[advertisers == wanted[0] // node_count]):
                leading[advertiser] = wanted[0] // node_count
        self.members = [np.flatnonzero(leading == leader).tolist() for leader in np.unique(leading)]
        """For each block, its advertisers. The leader comes first."""
        is_led = leading[advertisers] != advertisers
        self._decision_columns = self._columns[~is_led]
        self._decisions = np.searchsorted(self._decision_columns, np.where(is_led, leaders, self._columns))
        self.owners = np.searchsorted(np.unique(leading), self._decision_columns // node_count)
        self.nodes = self._decision_columns % node_count
        self.widths = np.array(list(map(len, self.members)))

    def terms_of(self, block: int) -> Ints:
        """The first is the leader's whole reach."""
        return np.concatenate([self._task.formulation.terms_of(advertiser) for advertiser in self.members[block]])

    def coverage(self, block: int) -> Coverage:
        """With a column for each of the block's decisions."""
        node_count, parts = self._task.limits.shape[1], []
        for advertiser in self.members[block]:
            is_own = self._columns // node_count == advertiser
            nodes = (self._columns[is_own] % node_count)[np.argsort(self._decisions[is_own])]
            parts.append(self._task.coverage(advertiser, nodes))
        sets, weights = (sparse.vstack([part[field] for part in parts], "csr") for field in range(2))
        return Coverage(sets, weights)

    def program_without_coverage(self) -> Program:
        """Its variables are the decisions, then those of `formulation.rest`."""
        program, count = self._task.program_without_coverage(self._columns), len(self.owners)
        if count == len(self._columns):
            return program
        places = np.append(self._decisions, count + np.arange(len(program.cost) - len(self._columns)))
        merge = csr_matrix((np.ones(len(places)), (np.arange(len(places)), places)))
        firsts = np.unique(places, return_index=True)[1]
        low = program.low[firsts]
        np.maximum.at(low, places, program.low)
        by_variable = {name: getattr(program, name)[firsts] for name in ("high", "integer", "units")}
        return replace(program, matrix=program.matrix @ merge, cost=program.cost @ merge, low=low, **by_variable)

    def chosen_in(self, seeds: Positions) -> Mask:
        return np.isin(self._decision_columns, self._task.limits.columns(seeds))

    def seeds_of(self, chosen: Mask) -> Positions:
        return self._task.limits.seeds(self._columns[chosen[self._decisions]])
