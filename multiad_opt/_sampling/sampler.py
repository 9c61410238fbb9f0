"""Draw RR sets for one way of spreading, to keep or only to count."""

import copy
import math
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from multiad_opt._base.parallel import progress, thread_map
from multiad_opt._base.rng import Purpose, stream
from multiad_opt._base.types import Floats, Ints
from multiad_opt._graph.own_models import FixedSets
from multiad_opt._problem.spread import Spread

from .arc_table import ArcTable, arc_table
from .cluster import run, submit
from .rows import Rows
from .rr_sets import RRSets, covered_weight
from .walk import Shard, draw_shard

BYTES_PER_ROW, BYTES_PER_MEMBER = 20, 4
_MEMBERS_PER_SHARD = 4e6  # a fraction of a second, so that Ctrl-C is prompt
_PILOT_SETS, _PILOT_MEMBERS = 4096, 200_000


class Sampler:
    """Draws RR sets for one way of spreading.

    A size counts sets as the paper does. Those that hold only their root are accounted for exactly, and
    only the rest are drawn.
    """

    def __init__(self, spread: Spread, client: Any = None) -> None:
        self.table = arc_table(spread)
        self._client, self._values = client, spread.values
        self.measure(spread.most_reach)

    @property
    def alone(self) -> Floats:
        """Each seed's reach from the sets that are not drawn."""
        return self.table.alone

    @property
    def mass(self) -> float:
        """The reach that all drawn sets together stand for."""
        return self.table.mass

    @property
    def nbytes(self) -> int:
        return self.table.slots.nbytes + self.table.nodes.nbytes

    def exact_reach(self, seeds: list[int]) -> float:
        """The part of these seeds' reach that needs no drawn set."""
        return math.fsum(self.alone[seeds])

    def rooted_in(self, group: Ints) -> "Sampler":
        """For the reach among these nodes only. A size then counts sets rooted in them."""
        inside = np.zeros(len(self.alone))
        inside[group] = 1
        sampler = copy.copy(self)
        vars(sampler).pop("_table_handle", None)
        root_mass = np.cumsum(np.diff(self.table.root_mass, prepend=0) * inside)
        sampler.table = self.table._replace(root_mass=root_mass, alone=self.alone * inside)
        sampler.measure(float(self._values @ inside))
        return sampler

    def measure(self, most_reach: float) -> None:
        self._drawn_share = self.mass / most_reach if most_reach else 0.0
        self._mean_size = self._pilot() if self._drawn_share else 0.0

    @property
    def members_per_set(self) -> float:
        """The work that one set adds to the size, estimated."""
        return self._drawn_share * self._mean_size

    @property
    def bytes_per_set(self) -> float:
        return self._drawn_share * BYTES_PER_ROW + self.members_per_set * BYTES_PER_MEMBER

    def drawn(self, size: int) -> int:
        return math.ceil(size * self._drawn_share)

    def unit(self, size: int) -> float:
        """The reach that one drawn set stands for."""
        return self.table.mass / max(self.drawn(size), 1)

    def calls(self, size: int, source: np.random.SeedSequence) -> list[tuple[Any, ...]]:
        """Arguments of `draw_shard`. They depend on neither the threads nor the workers."""
        total = self.drawn(size)
        work = total * self._mean_size
        shard_count = min(total, max(math.ceil(work / _MEMBERS_PER_SHARD), min(8, math.ceil(work / 100_000))))
        cuts = [total * shard // max(shard_count, 1) for shard in range(shard_count + 1)]
        key = int(source.generate_state(1, np.uint64)[0])
        return [(self._table_handle, key, first, last, total, self._mean_size) for first, last in pairwise(cuts)]

    def draw(self, size: int, source: np.random.SeedSequence) -> RRSets:
        calls = self.calls(size, source)
        if self._client is None:
            shards = list(progress(thread_map(draw_shard, calls), len(calls), "Sampling"))
        else:
            shards = [submit(self._client, draw_shard, call) for call in calls]
        return RRSets(shards, self.table.alone, self.unit(size), self._client)

    def hits(self, size: int, source: np.random.SeedSequence, seeds: Ints, label: str) -> float:
        """How many of `drawn(size)` new sets hold a seed. The sets are not kept."""
        calls = [(seeds, *call) for call in self.calls(size, source)]
        return float(sum(progress(run(_fresh_hits, calls, self._client), len(calls), label)))

    @cached_property
    def _table_handle(self) -> Any:
        # Submitted, not scattered: the scheduler can then rebuild what a dead worker held.
        return self.table if self._client is None else submit(self._client, ArcTable, self.table)

    def _pilot(self) -> float:
        key = int(stream(0, Purpose.PILOT).generate_state(1, np.uint64)[0])
        count = 16
        while True:
            rows = draw_shard(self.table._replace(clicks=np.zeros(0)), key, 0, count, count, 64.0).rows
            members = float((np.diff(rows.starts) * rows.weights).sum())
            if count >= _PILOT_SETS or (members >= _PILOT_MEMBERS and count >= 256) or members > 2e6:
                return members / count
            count *= 4


class FixedSampler(Sampler):
    """For FixedSets: every sample is the sets themselves, and nothing is drawn."""

    def __init__(self, model: FixedSets) -> None:
        matrix, none = model.matrix, np.zeros(0)
        rows = Rows(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), model.weights)
        self.table = ArcTable(none, none, none, none, np.zeros(matrix.shape[1]), False)
        self.sets = RRSets([Shard(rows, np.zeros(matrix.shape[0], np.int32))], self.alone, 1.0)
        self._client = None
        self.measure(0.0)

    def exact_reach(self, seeds: list[int]) -> float:
        return self.sets.reach(seeds)

    def draw(self, size: int, source: np.random.SeedSequence) -> RRSets:
        return self.sets


def _fresh_hits(seeds: Ints, table: ArcTable, *call: Any) -> float:
    return covered_weight(draw_shard(table, *call), seeds, len(table.nodes))
