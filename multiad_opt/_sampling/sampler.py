"""Draw RR sets for one way of spreading, to keep or only to count."""

import copy
import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from multiad_opt._base.parallel import progress
from multiad_opt._base.rng import Purpose, stream, substream
from multiad_opt._base.types import Floats, Ints, Mask
from multiad_opt._graph.own_models import CustomDiffusion, FixedSets
from multiad_opt._problem.spread import Spread

from .arc_table import ArcTable, arc_table, click_chances, forward_table
from .cluster import run, submit
from .custom_sets import draw_custom_shard
from .meeting import Ends, count_hits
from .roulette import Cutoff
from .rows import Rows
from .rr_sets import RRSets, covered_weight
from .thinning import LargeSets
from .walk import Shard, draw_shard

_BYTES_PER_ROW = 20  # its start, weight and root
_BYTES_PER_MEMBER = 4
_PYTHON_SLOWDOWN = 100  # how many times longer a member is taken to need in a user's function than in the kernel

# Shards, by their expected members. Each has a random stream of its own, so a change here changes the draws.
_MEMBERS_PER_SHARD = 4e6  # a fraction of a second, so that Ctrl-C is prompt
_SHARDS_FOR_THREADS = 8  # less work is still cut into up to this many, for threads to share
_MEMBERS_WORTH_A_SHARD = 100_000  # but into no more than one for each this many members
_MEMBERS_WORTH_A_LATER_SHARD = 500_000  # the same, for the doublings after the first size
_FIRST_SIZE = 4096  # a larger power of two is reached from this one by doubling

# The pilot finds the mean size of a set. It draws more and more sets, until it has enough by one of three measures.
_PILOT_FIRST_SETS = 16
_PILOT_GROWTH = 4
_PILOT_GUESSED_SIZE = 64.0  # for its buffers
_PILOT_MOST_SETS = 4096
_PILOT_MOST_MEMBERS = 2e6
_PILOT_ENOUGH_WORK = 200_000  # in members of the compiled walk, if they come from at least _PILOT_LEAST_SETS
_PILOT_LEAST_SETS = 256
_PILOT_AIMED_SETS = 64  # for each plan and advertiser

Result = TypeVar("Result")


class Held(NamedTuple):
    """Sets that have been drawn already."""

    size: int
    sets: RRSets


class Sampler:
    """A size counts sets as the paper does. Those that hold only their root count exactly, and the rest are drawn."""

    slowdown = 1
    """How many times longer a member takes than in the compiled walk."""

    def __init__(self, spread: Spread, client: Any = None) -> None:
        self._spread = spread
        self._client = client
        self.boosts: Floats | None = None
        self.classes: Ints | None = None
        """Of the roots, if large sets are thinned."""
        self._stop: Cutoff | None = None
        self.meets_the_seeds = False
        """Whether `hits` searches from both ends."""
        self._forward_tables: list[ArcTable] = []
        """One, once it is needed. Copies of this sampler share the list."""
        self.large_sets: LargeSets | None = None
        self._mean_size = 0.0
        self.use(self._first_table(), spread.most_reach)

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

    @property
    def work_per_set(self) -> float:
        """The work that one set adds to the size, in members of the compiled walk."""
        return self._drawn_share * self._mean_size * self.slowdown

    @property
    def bytes_per_set(self) -> float:
        return self._drawn_share * (_BYTES_PER_ROW + self._mean_size * _BYTES_PER_MEMBER)

    def work_of(self, size: int) -> float:
        """Of a sample of this size, with any thinning."""
        cutoff = self._cutoff(size)
        if cutoff is None or self.large_sets is None:
            return size * self.work_per_set
        return self.drawn(size) * self.large_sets.mean_work(cutoff)

    def small_work_of(self, size: int) -> float:
        """The part of that which does not go to the large sets that thinning keeps."""
        if self.classes is None or self.large_sets is None:
            return self.work_of(size)
        return self.drawn(size) * self.large_sets.mean_small_size

    def bytes_of(self, size: int) -> float:
        """The same for its memory."""
        total = 0.0
        drawn_before = 0
        for each in self._sizes_up_to(size):
            cutoff = self._cutoff(each)
            members = (
                self._mean_size if cutoff is None or self.large_sets is None else self.large_sets.mean_size(cutoff)
            )
            total += (self.drawn(each) - drawn_before) * (_BYTES_PER_ROW + members * _BYTES_PER_MEMBER)
            drawn_before = self.drawn(each)
        return total

    def exact_reach(self, seeds: list[int]) -> float:
        """The part of these seeds' reach that needs no drawn set."""
        return math.fsum(self.alone[seeds])

    def rooted_in(self, group: Ints, is_piloted: bool = True) -> Self:
        """For the reach among these nodes only. A size then counts sets rooted in them.

        Without a pilot, which large sets make dear, their sets are taken to be as large as any.
        """
        inside = np.zeros(len(self.alone), bool)
        inside[group] = True
        table = self.table._replace(root_mass=self._root_mass(inside), alone=self.alone * inside)
        sampler = copy.copy(self)
        sampler.use(table, float(self._spread.values[inside].sum()), is_piloted and self.large_sets is None)
        return sampler

    def weighted(self, boosts: Floats) -> Self:
        """For `draw`, with each node the root of this many times as many sets, each of that much less weight."""
        table = self.table._replace(root_mass=self._root_mass(boosts))
        sampler = copy.copy(self)
        sampler.boosts = boosts
        sampler.use(table, self._spread.most_reach, is_piloted=self.large_sets is None)
        return sampler

    def thinned(self, classes: Ints) -> Self:
        """For `draw`, with large sets thinned if they take most of the work. Each class of roots keeps enough."""
        sampler = copy.copy(self)
        sampler.classes = classes
        return sampler

    def aimed_at(self, seeds: list[int]) -> Self:
        """For `hits` of these seeds alone, which must not walk through a giant component for each set.

        The search runs from both ends where it can. Otherwise a walk ends at the first seed that it meets.
        """
        if self.large_sets is None or not self._drawn_share:
            return self
        sampler = copy.copy(self)
        sampler.aim(np.array(seeds, np.int64), self.large_sets)
        return sampler

    def aim(self, seeds: Ints, large_sets: LargeSets) -> None:
        """`aimed_at`, in place."""
        if self.table.one_dart or self.table.steps >= 0:
            self._stop = Cutoff.at_seeds(seeds, len(self.alone))
            self._mean_size = _mean_size_in(self._pilot(_PILOT_AIMED_SETS))
        else:
            if not self._forward_tables:
                self._forward_tables.append(forward_table(self._spread, self.table))
            self.meets_the_seeds = True
            self._mean_size = large_sets.mean_size_to_meet + len(seeds) * large_sets.share

    def drawn(self, size: int) -> int:
        """How many sets are drawn for a sample of this size."""
        return math.ceil(size * self._drawn_share)

    def unit(self, size: int) -> float:
        """The reach that one drawn set stands for."""
        return self.mass / max(self.drawn(size), 1)

    def draw(self, size: int, source: np.random.SeedSequence, held: Held | None = None) -> RRSets:
        """A size that is a power of two is reached by doubling, with a random stream for each size on the way.

        So it can go on from `held`, a smaller sample from the same source, and still give the same sets.
        """
        sizes = self._sizes_up_to(size)
        shards = []
        size_so_far = 0
        if held is not None and held.size in sizes:
            shards = list(held.sets.shards)
            size_so_far = held.size

        calls = []
        for next_size in sizes:
            if next_size <= size_so_far:
                continue
            count = self.drawn(next_size) - self.drawn(size_so_far)
            worth_a_shard = _MEMBERS_WORTH_A_LATER_SHARD if size_so_far else _MEMBERS_WORTH_A_SHARD
            for call in self._shard_calls(count, substream(source, next_size), worth_a_shard, self._cutoff(next_size)):
                calls.append((self.boosts, *call))
            size_so_far = next_size

        if self._client is None:
            shards += progress(self._run(_weighted_shard, calls), len(calls), "Sampling")
        else:
            shards += [submit(self._client, _weighted_shard, call) for call in calls]
        return RRSets(shards, self.alone, self.unit(size), self._client, is_thinned=self._cutoff(size) is not None)

    def hits(self, size: int, source: np.random.SeedSequence, seeds: Ints, label: str) -> float:
        """How many of `drawn(size)` new sets hold a seed. The sets are not kept."""
        shard_calls = self._shard_calls(self.drawn(size), source, _MEMBERS_WORTH_A_SHARD)
        if self.meets_the_seeds:
            (forward,) = self._forward_tables
            handle = forward if self._client is None else submit(self._client, ArcTable, forward)
            by_shard = self._run(_hits_by_meeting, [(seeds, handle, *call) for call in shard_calls])
        else:
            by_shard = self._run(_fresh_hits, [(seeds, len(self.alone), *call) for call in shard_calls])
        hits_by_shard = progress(by_shard, len(shard_calls), label)
        return float(sum(hits_by_shard))

    def _first_table(self) -> ArcTable:
        return arc_table(self._spread)

    def _drawer(self) -> Callable[..., Shard]:
        return draw_shard if self._stop is None else partial(draw_shard, cutoff=self._stop)

    def _run(self, function: Callable[..., Result], calls: list[tuple[Any, ...]]) -> Iterator[Result]:
        return run(function, calls, self._client)

    def use(self, table: ArcTable, most_reach: float, is_piloted: bool = True) -> None:
        """Draw from this table from now on. `most_reach` is what all sets stand for, drawn or not."""
        self.table = table
        vars(self).pop("_table_handle", None)  # cached for the table before
        self._drawn_share = table.mass / most_reach if most_reach else 0.0
        if is_piloted and self._drawn_share:
            pilot = self._pilot()
            self._mean_size = _mean_size_in(pilot)
            self.large_sets = LargeSets.found_in(pilot, table)

    def _cutoff(self, size: int) -> Cutoff | None:
        """For the sets that take a sample to this size."""
        if self.large_sets is None or self.classes is None:
            return None
        return self.large_sets.cutoff(size, self.drawn(size), self.classes)

    def _sizes_up_to(self, size: int) -> list[int]:
        """The sizes through which a sample passes as it is drawn. If it is thinned, each keeps its own large sets."""
        first_size = _FIRST_SIZE if self.large_sets is None or self.classes is None else self.large_sets.usual_size
        is_power_of_two = size.bit_count() == 1
        if size <= first_size or not is_power_of_two:
            return [size]
        sizes = [first_size]
        while sizes[-1] < size:
            sizes.append(2 * sizes[-1])
        return sizes

    def _root_mass(self, factors: Floats | Mask) -> Floats:
        """The table's `root_mass`, with each node's own mass multiplied by its factor."""
        own_mass = np.diff(self.table.root_mass, prepend=0)
        return np.cumsum(own_mass * factors)

    def _shard_calls(
        self, total: int, source: np.random.SeedSequence, worth_a_shard: int, thinning: Cutoff | None = None
    ) -> list[tuple[Any, ...]]:
        """For each shard, the function that draws it and its arguments. They depend on no threads or workers."""
        drawer = self._drawer()
        mean_size = self._mean_size
        if thinning is not None and self.large_sets is not None:
            drawer = partial(drawer, cutoff=thinning)
            mean_size = self.large_sets.mean_work(thinning)
        work = total * mean_size * self.slowdown
        shards_for_work = math.ceil(work / _MEMBERS_PER_SHARD)
        shards_for_threads = min(_SHARDS_FOR_THREADS, math.ceil(work / worth_a_shard))
        shard_count = min(total, max(shards_for_work, shards_for_threads))
        cuts = [total * shard // max(shard_count, 1) for shard in range(shard_count + 1)]
        key = _key(source)
        return [(drawer, self._table_handle, key, first, last, total, mean_size) for first, last in pairwise(cuts)]

    @cached_property
    def _table_handle(self) -> Any:
        # Submitted, not scattered: the scheduler can then rebuild what a dead worker held.
        return self.table if self._client is None else submit(self._client, ArcTable, self.table)

    def _pilot(self, most_sets: int = _PILOT_MOST_SETS) -> Rows:
        """Some sets, before clicks. Its stream is fixed, so it is the same for every rng."""
        key = _key(stream(0, Purpose.PILOT))
        table = self.table._replace(clicks=np.zeros(0))
        draw = self._drawer()
        count = _PILOT_FIRST_SETS
        guessed_size = _PILOT_GUESSED_SIZE
        while True:
            rows = draw(table, key, 0, count, count, guessed_size).rows
            members = count * _mean_size_in(rows)
            has_worked_enough = members * self.slowdown >= _PILOT_ENOUGH_WORK and count >= _PILOT_LEAST_SETS
            if has_worked_enough or count >= most_sets or members * _PILOT_GROWTH > _PILOT_MOST_MEMBERS:
                return rows
            guessed_size = max(guessed_size, members / count)
            count *= _PILOT_GROWTH


class CustomSampler(Sampler):
    """For a CustomDiffusion. Its function runs in one thread, and every set is drawn."""

    slowdown = _PYTHON_SLOWDOWN

    def _first_table(self) -> ArcTable:
        values = self._spread.values
        return _table_without_arcs(click_chances(self._spread), np.cumsum(values), len(values))

    def _drawer(self) -> Callable[..., Shard]:
        assert isinstance(self._spread.diffusion, CustomDiffusion)
        return partial(draw_custom_shard, self._spread.diffusion)

    def _run(self, function: Callable[..., Result], calls: list[tuple[Any, ...]]) -> Iterator[Result]:
        if self._client:
            return super()._run(function, calls)
        return (function(*call) for call in calls)


class FixedSampler(Sampler):
    """For FixedSets: every sample is the sets themselves, and nothing is drawn."""

    def _first_table(self) -> ArcTable:
        return _table_without_arcs(np.zeros(0), np.zeros(0), len(self._spread.values))

    @cached_property
    def sets(self) -> RRSets:
        model = self._spread.diffusion
        assert isinstance(model, FixedSets)
        matrix = model.matrix
        rows = Rows(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), model.weights)
        unknown_roots = np.zeros(matrix.shape[0], np.int32)
        return RRSets([Shard(rows, unknown_roots)], self.alone, unit=1.0)

    def exact_reach(self, seeds: list[int]) -> float:
        return self.sets.reach(seeds)

    def draw(self, size: int, source: np.random.SeedSequence, held: Held | None = None) -> RRSets:
        return self.sets


def sampler_for(spread: Spread, client: Any) -> Sampler:
    if isinstance(spread.diffusion, FixedSets):
        return FixedSampler(spread, client)
    if isinstance(spread.diffusion, CustomDiffusion):
        return CustomSampler(spread, client)
    return Sampler(spread, client)


def _table_without_arcs(clicks: Floats, root_mass: Floats, node_count: int) -> ArcTable:
    empty = np.zeros(0)
    return ArcTable(empty, empty, clicks, root_mass, alone=np.zeros(node_count), one_dart=False)


def _key(source: np.random.SeedSequence) -> int:
    return int(source.generate_state(1, np.uint64)[0])


def _mean_size_in(pilot: Rows) -> float:
    members = float(np.diff(pilot.starts) @ pilot.weights)
    return max(members / (float(pilot.weights.sum()) or 1), 1.0)


def _weighted_shard(boosts: Floats | None, drawer: Callable[..., Shard], *call: Any) -> Shard:
    """Draw a shard. A set whose root is drawn b times too often weighs 1 / b, so that reach stays unbiased."""
    rows, roots = drawer(*call)
    if boosts is not None:
        rows = rows._replace(weights=rows.weights / boosts[roots])
    return Shard(rows, roots)


def _fresh_hits(seeds: Ints, node_count: int, drawer: Callable[..., Shard], *call: Any) -> float:
    return covered_weight(drawer(*call), seeds, node_count)


def _hits_by_meeting(seeds: Ints, forward: ArcTable, _: Any, backward: ArcTable, *call: Any) -> float:
    key, first, last, total, _mean_size = call
    return count_hits(Ends(backward, forward), key, first, last, total, seeds)
