"""Vondrák's continuous greedy (section 3 of the paper), with the multilinear extension in closed form."""

from collections import defaultdict
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.sparse import csr_array

from multiad_opt import Status
from multiad_opt.backend import Backend, Capability, Floats, Ints, Limits, Solution, Task, whole_number

from .greedy import fill
from .structure import ONE_MINUS_1_OVER_E, CustomRows, built_in_matroids

_SHARE_FOR_COMPLETION = 0.2  # of a time limit


@dataclass(frozen=True)
class ContinuousGreedy(Backend):
    """Continuous greedy in `steps` steps and pipage rounding, for one matroid."""

    steps: int = 100

    capabilities: ClassVar[Capability] = Capability.PACKING | Capability.CONCAVE_VALUE

    def __post_init__(self) -> None:
        whole_number(self.steps, "steps", 1)

    def refusal(self, needs: Capability, limits: Limits) -> str | None:
        if built_in_matroids(limits) > 1:
            return "advertiser_seed_limit together with exposure_limit, which make two matroids"
        return None

    def solve(self, task: Task) -> Solution:
        limits = task.limits
        spare_seconds = _SHARE_FOR_COMPLETION * task.time_left() if task.time_left() < np.inf else 0.0
        counts, bound, finished = self._climb(task, spare_seconds)
        finished = finished and _pipage(task, counts, self.steps, spare_seconds)
        packer, flat = task.packer(), counts.ravel()
        chosen = np.flatnonzero(flat)
        if not finished:  # draw each pair by its share, and leave the rest to greedy
            chosen = chosen[task.rng.integers(self.steps, size=len(chosen)) < flat[chosen]]
        packer.add_in_order(chosen[np.argsort(-flat[chosen], kind="stable")])
        seeds, revenue, filled = fill(task, packer)
        guarantee = None
        if task.revenue_is_linear() and CustomRows.of(limits) is None and bound < np.inf:
            # Theory promises 1 - 1/e less a term for the step size. The run's own bound settles that term.
            guarantee = min(ONE_MINUS_1_OVER_E, revenue / bound if bound else 1)
        return Solution(
            seeds, status=Status.FEASIBLE if finished and filled else Status.TIME_LIMIT, guarantee=guarantee
        )

    def _climb(self, task: Task, spare_seconds: float) -> tuple[Ints, float, bool]:
        """In how many steps each pair was chosen, and a bound on the optimum if revenue is linear."""
        limits = task.limits
        extensions = [_Extension(task, each, np.arange(limits.shape[1])) for each in range(limits.shape[0])]
        counts, bound = np.zeros(limits.shape, np.int64), np.inf
        counts.ravel()[limits.columns(task.packer().seeds)] = self.steps
        for _ in range(self.steps):
            if task.time_left() <= spare_seconds:
                return counts, bound, False
            slopes = [each.value_and_gains(own / self.steps) for each, own in zip(extensions, counts, strict=True)]
            gains = np.concatenate([own for _, own in slopes])
            packer = task.packer()
            packer.add_in_order(np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > 0)])
            direction = limits.columns(packer.seeds)
            bound = min(bound, sum(value for value, _ in slopes) + gains[direction].sum())
            counts.ravel()[direction] = np.minimum(counts.ravel()[direction] + 1, self.steps)
        return counts, bound, True


class _Extension:
    """An advertiser's payment at its mean reach, when each node is a seed independently with its share."""

    def __init__(self, task: Task, advertiser: int, nodes: Ints) -> None:
        self._task, self._advertiser = task, advertiser
        matrix, self._weights = task.rr_sets(advertiser, nodes)
        self._matrix = csr_array(matrix)
        self._by_node = self._matrix.T

    def value(self, shares: Floats) -> float:
        return float(self._task.payment(self._advertiser, (self._weights - self._missed(shares)).sum()))

    def value_and_gains(self, shares: Floats) -> tuple[float, Floats]:
        """The gains are what making each node a certain seed would add, at the present price of reach."""
        missed = self._missed(shares)
        reach, added = (self._weights - missed).sum(), self._by_node @ missed
        step = added.max(initial=0) / 100 or 1.0
        value, further = self._task.payment(self._advertiser, np.array([reach, reach + step]))
        return float(value), added * (further - value) / step

    def _missed(self, shares: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            missed: Floats = self._weights * np.exp(self._matrix @ np.log1p(-shares))
        return missed


def _pipage(task: Task, counts: Ints, whole: int, spare_seconds: float) -> bool:
    """Round in place. The extension is convex along a shift between two pairs, so one end loses nothing."""
    support = [np.flatnonzero(own) for own in counts]
    extensions = [_Extension(task, advertiser, nodes) for advertiser, nodes in enumerate(support)]

    def settle(pairs: list[tuple[int, int]]) -> list[tuple[int, int]]:
        """Leave at most one of these fractional."""
        while len(pairs) > 1 and task.time_left() > spare_seconds:
            first, second = pairs.pop(), pairs.pop()
            total = counts[first] + counts[second]
            high, values = min(total, whole), []
            for counts[first], counts[second] in (high, total - high), (total - high, high):
                values.append(sum(extensions[j].value(counts[j, support[j]] / whole) for j in {first[0], second[0]}))
            if values[0] >= values[1]:
                counts[first], counts[second] = high, total - high
            pairs += [pair for pair in (first, second) if counts[pair] % whole]
        return pairs

    groups = defaultdict(list)
    for advertiser, node in np.argwhere(counts % whole).tolist():
        groups[node if task.limits.nodes_bind else advertiser].append((advertiser, node))
    return len(settle([pair for group in groups.values() for pair in settle(group)])) <= 1
