"""A sample that starts small and can be enlarged. It keeps the RR sets that it has."""

import bisect
import math
from collections.abc import Callable
from typing import NamedTuple

from multiad_opt._base import clock
from multiad_opt._base.memory import size_text
from multiad_opt._base.rng import Purpose, stream
from multiad_opt._model.coverage import design_for
from multiad_opt._model.formulation import Formulation
from multiad_opt._sampling.draw import draw_sample
from multiad_opt._sampling.sample import Sample
from multiad_opt._sampling.sampler import CustomSampler
from multiad_opt._sampling.samplers import Samplers
from multiad_opt._sampling.world_kinds import bytes_per_world, first_worlds, most_worlds

from .settings import SETTINGS

LEAST_GROWTH = 2
"""A sample grows by powers of two, so a smaller factor leaves it as it is."""

_LEAST_SETS = 128  # of the first sample, if memory allows
_LEAST_WORK_PER_SET = 0.01  # so that the work of a set is never 0
_MOST_PYTHON_SETS = 2**18  # of a sampler that calls the user's function for each
_MOST_DOUBLINGS = 48
_TINY = 1e-30  # in place of 0 under a logarithm, or as a divisor

_Cost = Callable[[int], float]
"""Of a sample of some size."""


class Limit(NamedTuple):
    """A reason for a sample to stop growing."""

    size: float
    text: str
    advice: str


class GrowingSample:
    """Its size is always a power of two. It is the sample that `mo.sample` draws for that size."""

    def __init__(
        self,
        formulation: Formulation,
        samplers: Samplers,
        entropy: int,
        seconds: float = math.inf,
        memory_limit: float | None = None,
        most_work: float = math.inf,
        spares_python: bool = False,
        thin: bool = True,
    ) -> None:
        """`seconds` is the time for the whole call. It lowers the first size."""
        market = formulation.market
        self._market = market
        self._samplers = samplers
        self._source = stream(entropy, Purpose.OPTIMISE)
        self.design = design_for(formulation, thin)
        on_sets = [self.design.sampler(samplers, each.spread) for each in market.sources if not each.needs_worlds]
        on_worlds = [each.spread for each in market.sources if each.needs_worlds]

        def work_of(size: int) -> float:
            return sum(sampler.work_of(size) + _LEAST_WORK_PER_SET * size for sampler in on_sets)

        def small_work_of(size: int) -> float:
            """Back ends spend little on thinned sets: a pool of nodes sees only a few members of each."""
            return sum(sampler.small_work_of(size) + _LEAST_WORK_PER_SET * size for sampler in on_sets)

        def bytes_of(size: int) -> float:
            return sum(sampler.bytes_of(size) for sampler in on_sets) or size * sum(map(bytes_per_world, on_worlds))

        most_bytes = samplers.growth_limit() if memory_limit is None else memory_limit
        more_memory = "sample(problem, memory_limit=...) draws a larger one, on which constraints are not confirmed."
        more_work = "To go further, give accuracy."
        more_worlds = "A larger size goes further, but constraints on reach are then checked without being confirmed."
        limits = [Limit(_size_within(most_bytes, bytes_of), f"a memory limit of {size_text(most_bytes)}", more_memory)]
        self.starts_small = bool(on_sets)
        """Worlds start at a size that is likely to do."""
        if on_sets:
            first_size = _first_size(len(market.nodes), work_of, small_work_of, seconds)
            limits.append(Limit(_size_within(most_work, small_work_of), "the default limit on its cost", more_work))
        else:
            first_size = first_worlds(market, seconds)
            limits.append(Limit(most_worlds(market), "the default limit on simulated campaigns", more_worlds))
        if spares_python and any(isinstance(sampler, CustomSampler) for sampler in on_sets):
            limits.append(Limit(_MOST_PYTHON_SETS, "the limit for a sampler in Python", more_work))
        self.limit = min(limits)
        self._size = max(_power_of_two_below(min(first_size, self.limit.size)), 1)
        self._seconds = 0.0
        self.sample = self._drawn(None)

    @property
    def room(self) -> float:
        """The factor by which it may still grow."""
        return self.limit.size / self._size

    def growth_within(self, seconds: float) -> float:
        """The factor by which it can grow in this time, at the pace so far."""
        return 1 + seconds / (self._seconds + _TINY)

    def enlarge(self, factor: float) -> int:
        """By the power of two at or below this, which it returns."""
        whole = _power_of_two_below(factor)
        self._size *= whole
        self.sample = self._drawn(self.sample)
        return whole

    def _drawn(self, smaller: Sample | None) -> Sample:
        started = clock.now()
        sample = draw_sample(self._market, self._size, self._source, self._samplers, self.design, None, smaller)
        self._seconds += clock.now() - started
        return sample


def growth_for(excess: float) -> float:
    """The factor on the size that should bring the sample's error down from this multiple of what is allowed."""
    if excess <= 1:
        return 1.0
    wanted = min(excess, SETTINGS.most_growth) ** SETTINGS.growth_exponent
    next_power_of_two = 2 * _power_of_two_below(wanted)
    return min(max(next_power_of_two, SETTINGS.least_wanted_growth), SETTINGS.most_growth)


def _first_size(node_count: int, work_of: _Cost, small_work_of: _Cost, seconds: float) -> int:
    """To the nearest power of two."""
    leeway = math.sqrt(2)  # so that rounding down to a power of two gives the nearest one
    wanted = max(
        leeway * SETTINGS.first_sets_per_node * node_count, _size_within(leeway * SETTINGS.first_work, work_of)
    )
    work_in_time = max(seconds, SETTINGS.least_first_seconds) * SETTINGS.first_work
    in_time = _size_within(leeway * work_in_time, work_of)
    with_room_to_grow = _size_within(leeway * SETTINGS.most_model_work / LEAST_GROWTH, small_work_of)
    return max(int(min(wanted, in_time, with_room_to_grow)), _LEAST_SETS)


def _size_within(most: float, cost_of: _Cost) -> int:
    """The largest power of two that costs no more, or else 1."""
    fitting = bisect.bisect_right(range(_MOST_DOUBLINGS), most, key=lambda doublings: cost_of(2**doublings))
    return 1 << max(fitting - 1, 0)


def _power_of_two_below(number: float) -> int:
    """Or equal to it; 0 below 1."""
    return int(2.0 ** math.floor(math.log2(max(number, _TINY))))
