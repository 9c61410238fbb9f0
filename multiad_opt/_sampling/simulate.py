"""Forward Monte Carlo. It shares no traversal with the RR sampler, so that each can judge the other."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from multiad_opt._base.errors import UnsupportedError
from multiad_opt._base.jit import kernel
from multiad_opt._base.parallel import progress, thread_map
from multiad_opt._base.rng import substream
from multiad_opt._base.types import Floats, Ints, Mask
from multiad_opt._graph.diffusion import GeneralThreshold, LinearThreshold, LiveEdgeModel, arc_values, most_steps
from multiad_opt._graph.network import topology_of
from multiad_opt._problem.spread import Spread

from .threshold_worlds import ThresholdWorlds
from .variates import WEYL_STEP, Word, uniform

# The cascades are cut into tasks. Each has a random stream of its own, so a change here changes the draws.
_MOST_ARCS_PER_TASK = 2e8  # if every cascade crossed every arc
_TASKS_FOR_THREADS = 8  # a smaller run is still cut into this many, for threads to share
_LEAST_CASCADES_FOR_A_THREAD = 256  # but not into smaller ones than this
_THRESHOLDS_PER_TASK = 4_000_000  # of the general threshold model, which holds them all in memory


class _Model(NamedTuple):
    """A live-edge model. The arcs out of node v have the places `starts[v]` to `starts[v + 1]`."""

    starts: Ints
    targets: Ints
    strengths: Floats
    """Probabilities or weights, by place."""
    node_values: Floats
    is_linear_threshold: bool
    steps: int
    """The deadline, or -1."""


def simulate(
    spread: Spread, seeds: Sequence[int], cascades: int, source: np.random.SeedSequence
) -> tuple[Floats, Floats]:
    """Each cascade's reach, and each node's share of the cascades that reached it."""
    if isinstance(spread.diffusion, LiveEdgeModel):
        sizes = _live_edge_task_sizes(spread, cascades)
        results = _run_live_edge_tasks(spread, seeds, sizes, source)
    elif isinstance(spread.diffusion, GeneralThreshold):
        sizes = _split(cascades, _THRESHOLDS_PER_TASK // (len(spread.values) + 1))
        results = _run_threshold_tasks(spread, seeds, sizes, source)
    else:
        raise UnsupportedError("A CustomDiffusion has only its RR sets, so it cannot be simulated. Use method='rr'.")

    reaches = []
    times_reached = np.zeros(len(spread.values))
    for task_reaches, task_times_reached in progress(results, len(sizes), "Simulating"):
        reaches.append(task_reaches)
        times_reached += task_times_reached
    return np.concatenate(reaches), times_reached / cascades


def sure_and_possible(spread: Spread, seeds: Sequence[int]) -> tuple[Mask, Mask]:
    """Under a live-edge model: nodes that every cascade from these seeds reaches, and all that any can reach."""
    model = _model_of(spread)._replace(is_linear_threshold=False)
    seed_nodes = np.array(seeds, np.int64)

    def reached(rounding: np.ufunc) -> Mask:
        rounded = model._replace(strengths=rounding(model.strengths))
        _, times_reached = _cascades(
            rounded, seed_nodes, rounding(spread.clicks[seed_nodes]), 1, np.uint64(0)
        )  # no draw matters
        return times_reached > 0

    return reached(np.floor), reached(np.ceil)


def _live_edge_task_sizes(spread: Spread, cascades: int) -> list[int]:
    most_work_per_cascade = len(arc_values(spread.diffusion)) + len(spread.values) + 1
    size_for_work = _MOST_ARCS_PER_TASK // most_work_per_cascade
    size_for_threads = max(cascades // _TASKS_FOR_THREADS, _LEAST_CASCADES_FOR_A_THREAD)
    return _split(cascades, min(size_for_work, size_for_threads))


def _split(total: int, most: float) -> list[int]:
    step = max(1, int(most))
    return [min(step, total - first) for first in range(0, total, step)]


def _model_of(spread: Spread) -> _Model:
    diffusion = spread.diffusion
    starts, arcs, targets = topology_of(diffusion.network).outgoing
    return _Model(
        starts=starts,
        targets=targets,
        strengths=arc_values(diffusion)[arcs],
        node_values=np.array(spread.values),
        is_linear_threshold=isinstance(diffusion, LinearThreshold),
        steps=most_steps(diffusion),
    )


def _run_live_edge_tasks(
    spread: Spread, seeds: Sequence[int], sizes: list[int], source: np.random.SeedSequence
) -> Iterator[tuple[Floats, Floats]]:
    model = _model_of(spread)
    seed_nodes = np.array(seeds, np.int64)
    seed_clicks = spread.clicks[seed_nodes]
    calls = []
    for task, size in enumerate(sizes):
        key = substream(source, task).generate_state(1, np.uint64)[0]
        calls.append((model, seed_nodes, seed_clicks, size, key))
    return thread_map(_cascades, calls)


def _run_threshold_tasks(
    spread: Spread, seeds: Sequence[int], sizes: list[int], source: np.random.SeedSequence
) -> Iterator[tuple[Floats, Floats]]:
    for task, size in enumerate(sizes):
        yield ThresholdWorlds(spread, size, substream(source, task)).simulate(seeds)


@kernel
def _cascades(model: _Model, seeds: Ints, seed_clicks: Floats, cascades: int, state: Word) -> tuple[Floats, Floats]:
    """Breadth-first cascades (Kempe, Kleinberg and Tardos, 2003). Returns their reaches, and a count for each node."""
    starts, targets, strengths, node_values, is_linear_threshold, steps = model
    node_count = len(node_values)
    reaches = np.zeros(cascades)
    times_reached = np.zeros(node_count)
    queue = np.empty(node_count + 1, np.uint32)
    threshold_left = np.empty(node_count)  # a node's threshold, less the weight of its active in-neighbours
    # These hold the number of a cascade in place of a flag, so that nothing is cleared between cascades.
    active_in = np.full(node_count, -1, np.int32)
    threshold_drawn_in = np.full(node_count, -1, np.int32)

    for cascade in range(cascades):
        tail = 0
        for place in range(len(seeds)):
            state += WEYL_STEP
            if uniform(state) < seed_clicks[place]:
                active_in[seeds[place]] = cascade
                queue[tail] = seeds[place]
                tail += 1

        head = 0
        level = 0
        level_end = tail
        while head < tail:
            if head == level_end:
                level += 1
                level_end = tail
            node = queue[head]
            head += 1
            reaches[cascade] += node_values[node]
            times_reached[node] += 1
            if level == steps:  # reached at the deadline, too late to pass the ad on
                continue
            # Unsigned indices spare numba's check for negative ones.
            for arc in range(np.uint64(starts[node]), np.uint64(starts[node + 1])):
                target = np.uint32(targets[arc])
                state += WEYL_STEP
                draw = uniform(state)
                if is_linear_threshold:
                    # A threshold is drawn only for the nodes that the cascade touches.
                    left = threshold_left[target] if threshold_drawn_in[target] == cascade else draw
                    threshold_drawn_in[target] = cascade
                    threshold_left[target] = left - strengths[arc]
                    fires = left < strengths[arc]
                else:
                    fires = draw < strengths[arc]
                # A branch here would be mispredicted. So each target is written, and the next overwrites an idle one.
                was_active_in = active_in[target]
                active_in[target] = max(was_active_in, fires * (cascade + 1) - 1)
                queue[np.uint64(tail)] = target
                tail += fires & (was_active_in != cascade)
    return reaches, times_reached
