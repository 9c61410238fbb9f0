"""One advertiser's revenue as its seeds change: the objective that RR sets and worlds both provide."""

from functools import cached_property

import numpy as np

from multiad_opt._base.jit import kernel
from multiad_opt._base.types import Floats, Ints
from multiad_opt._problem.payment import Payment
from multiad_opt._sampling.rr_sets import RRSets

_WORK_PER_ROW = 8


class Campaign:
    """An advertiser's seeds, as positions, and what they earn on the sample in `Task.money_unit`s."""

    submodular = True
    """Whether a node's gain never rises as seeds are added. If not, lazy evaluation is a heuristic."""

    def __init__(self, payment: Payment, most_reach: float) -> None:
        self._payment = payment
        self._seeds: dict[int, None] = {}
        self.ceiling = float(payment(most_reach))
        """No seed set earns more."""
        self.work = 0
        """How many entries of the sample it has read, where that is counted. Unlike time, it repeats."""

    @property
    def seeds(self) -> list[int]:
        return list(self._seeds)

    def add(self, node: int) -> None:
        self._seeds[node] = None

    def remove(self, node: int) -> None:
        del self._seeds[node]

    def prepare(self, nodes: Ints) -> None:
        """Optional: say which nodes will be asked about, so that one pass over the sample indexes them all."""

    def revenue(self) -> float:
        raise NotImplementedError

    def gains(self, nodes: Ints) -> Floats:
        """What each of these nodes, on its own, would add to the revenue."""
        raise NotImplementedError

    def gain_ceilings(self) -> Floats:
        """For every node, no less than its gain now if the campaign is submodular."""
        return self.solo_gains

    def ceilings_after_drops(self, drops: int) -> Floats:
        """The same, whichever so many of `seeds` are dropped first."""
        return self.solo_gains

    def losses(self) -> Floats:
        """What dropping each of `seeds`, on its own, would cost."""
        seeds, revenue, losses = self.seeds, self.revenue(), []
        for seed in seeds:  # each goes back in at the end, so the order is restored
            self.remove(seed)
            losses.append(revenue - self.revenue())
            self.add(seed)
        return np.maximum(losses, 0.0)

    @cached_property
    def solo_gains(self) -> Floats:
        """Every node's revenue as the only seed."""
        raise NotImplementedError


class CoverageCampaign(Campaign):
    """Keeps, for each RR set, how many seeds it holds."""

    def __init__(self, payment: Payment, most_reach: float, sets: RRSets) -> None:
        super().__init__(payment, most_reach)
        self._sets, self._index = sets, sets.index_with(np.zeros(0, np.int64))
        self._counts = np.zeros(len(self._index.weights), np.int32)
        self._is_seed = np.zeros(len(sets.alone), bool)
        self._covered = self._alone = 0.0

    def add(self, node: int) -> None:
        if node not in self._seeds:
            self._count(node, 1)
            super().add(node)

    def remove(self, node: int) -> None:
        super().remove(node)
        self._count(node, -1)

    def prepare(self, nodes: Ints) -> None:
        if len(nodes) and self._index.slots[nodes].min() < 0:
            self._index = index = self._sets.index_with(np.append(nodes, self.seeds).astype(np.int64))
            self._counts = np.zeros(len(index.weights), np.int32)
            for seed in self._seeds:
                _recount(index.starts, index.rows, index.weights, self._counts, index.slots[seed], 1)

    def revenue(self) -> float:
        return float(self._payment(self._reach()))

    def gains(self, nodes: Ints) -> Floats:
        nodes = np.asarray(nodes, np.int64)
        return self._payment.gain(self._reach(), self._reach_at_count(nodes, 0) * ~self._is_seed[nodes])

    def gain_ceilings(self) -> Floats:
        if not self._seeds:
            return self.solo_gains
        if self._sets.has_a_whole_index:
            return self._payment.gain(self._reach(), self._reach_within_count(0) * ~self._is_seed)
        return self._payment.gain(self._reach(), self._sets.added_reach(self.seeds))

    def ceilings_after_drops(self, drops: int) -> Floats:
        """Where cascades are large, thousands of nodes reach much alone, but little of what the seeds leave."""
        if not self._sets.has_a_whole_index:
            return self.solo_gains
        return self._payment.gain(0.0, self._reach_within_count(drops))

    def losses(self) -> Floats:
        lost = self._reach_at_count(np.array(self.seeds, np.int64), 1)
        return self._payment.gain(self._reach() - lost, lost)

    @cached_property
    def solo_gains(self) -> Floats:
        return self._payment.gain(0.0, self._sets.solo_reach)

    def _reach(self) -> float:
        return self._alone + self._covered * self._sets.unit if self._seeds else 0.0

    def _reach_at_count(self, nodes: Ints, count: int) -> Floats:
        """Each node's own reach, plus that of its sets which hold exactly this many seeds."""
        self.prepare(nodes)
        slots, starts, rows, weights = self._index
        entry_count = int((starts[slots[nodes] + 1] - starts[slots[nodes]]).sum())
        if count == 0 and self._sets.has_a_whole_index and entry_count > self._work_of_a_pass:
            return self._reach_within_count(0)[nodes]
        self.work += entry_count
        held = _weight_at_count(starts, rows, weights, self._counts, slots[nodes], count)
        return held * self._sets.unit + self._sets.alone[nodes]

    def _reach_within_count(self, count: int) -> Floats:
        """For every node, its reach in the sets that hold at most this many seeds. That skips the large ones."""
        self.prepare(np.zeros(1, np.int64))
        self.work += self._work_of_a_pass
        return self._sets.reach_in(self._counts <= count)

    @property
    def _work_of_a_pass(self) -> int:
        return _WORK_PER_ROW * len(self._counts)

    def _count(self, node: int, step: int) -> None:
        if self._index.slots[node] < 0:
            self.prepare(np.array([node]))
        slots, starts, rows, weights = self._index
        self.work += 2 * int(starts[slots[node] + 1] - starts[slots[node]])
        self._covered += _recount(starts, rows, weights, self._counts, slots[node], step)
        self._alone += step * float(self._sets.alone[node])
        self._is_seed[node] = step > 0


@kernel
def _weight_at_count(starts: Ints, rows: Ints, weights: Floats, counts: Ints, slots: Ints, count: int) -> Floats:
    totals = np.zeros(len(slots))
    for place in range(len(slots)):
        total = 0.0
        for entry in range(starts[slots[place]], starts[slots[place] + 1]):
            total += weights[rows[entry]] * (counts[rows[entry]] == count)
        totals[place] = total
    return totals


@kernel
def _recount(starts: Ints, rows: Ints, weights: Floats, counts: Ints, slot: int, step: int) -> float:
    """Add or remove a seed, and return the change in covered weight."""
    change = 0.0
    for entry in range(starts[slot], starts[slot + 1]):
        row = rows[entry]
        change += weights[row] * (counts[row] == (step < 0))
        counts[row] += step
    return step * change
