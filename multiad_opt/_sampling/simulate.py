"""Forward Monte Carlo. It shares no traversal with the RR sampler, so that each can judge the other."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from multiad_opt._base.errors import UnsupportedError
from multiad_opt._base.jit import kernel
from multiad_opt._base.parallel import progress, thread_map
from multiad_opt._base.rng import substream
from multiad_opt._base.types import Floats, Ints, Mask
from multiad_opt._graph.diffusion import LinearThreshold, LiveEdgeModel, arc_values, most_steps
from multiad_opt._graph.network import topology_of
from multiad_opt._graph.thresholds import ShareTable, ShareThreshold
from multiad_opt._problem.spread import Spread

from .share_worlds import share_needed
from .valued_worlds import as_valued_by
from .variates import WEYL_STEP, Word, uniform
from .world_kinds import draw_worlds
from .worlds import cells_per_world

# The cascades are cut into tasks. Each has a random stream of its own, so a change here changes the draws.
_MOST_ARCS_PER_TASK = 2e8  # if every cascade crossed every arc
_TASKS_FOR_THREADS = 8  # a smaller run is still cut into this many, for threads to share
_LEAST_CASCADES_FOR_A_THREAD = 256  # but not into smaller ones than this, unless the network is large
_NODES_PER_PYTHON_TASK = 4_000_000  # over all its worlds, which it holds in memory
_NO_TABLE = ShareTable(np.zeros(0), np.zeros(0), np.zeros(0, np.int64))


class _Model(NamedTuple):
    """The arcs out of node v have the places `starts[v]` to `starts[v + 1]`."""

    starts: Ints
    targets: Ints
    strengths: Floats
    """Probabilities or weights, by place."""
    node_values: Floats
    is_linear_threshold: bool
    steps: int
    """The deadline, or -1."""
    table: ShareTable = _NO_TABLE
    """Of a curve of the active neighbours' weight, if that is not the influence itself."""


def simulate(
    spread: Spread, seeds: Sequence[int], cascades: int, source: np.random.SeedSequence
) -> tuple[Floats, Floats]:
    """Each cascade's reach, and each node's share of the cascades that reached it."""
    if spread.runs_in_python:
        sizes = _split(cascades, _NODES_PER_PYTHON_TASK // (len(spread.values) + 1))
        results = _run_python_tasks(spread, seeds, sizes, source)
    elif isinstance(spread.diffusion, LiveEdgeModel | ShareThreshold):
        sizes = _compiled_task_sizes(spread, cascades)
        results = _run_compiled_tasks(spread, seeds, sizes, source)
    else:
        raise UnsupportedError("A CustomDiffusion has only its RR sets, so it cannot be simulated. Use method='rr'.")

    reaches = []
    times_reached = np.zeros(len(spread.values))
    for task_reaches, task_times_reached in progress(results, len(sizes), "Simulating"):
        reaches.append(task_reaches)
        times_reached += task_times_reached
    return np.concatenate(reaches), times_reached / cascades


def sure_and_possible(spread: Spread, seeds: Sequence[int]) -> tuple[Mask, Mask]:
    """Nodes that every cascade from these seeds reaches, and all that any can reach."""
    if isinstance(spread.diffusion, LiveEdgeModel):
        model = _model_of(spread)._replace(is_linear_threshold=False)
    else:  # nothing is known of an arc, but that it may pass the ad on
        starts, _, targets = spread.topology.outgoing
        model = _Model(starts, targets, np.full(len(targets), 0.5), np.array(spread.values), False, -1)
    seed_nodes = np.array(seeds, np.int64)

    def reached(rounding: np.ufunc) -> Mask:
        rounded = model._replace(strengths=rounding(model.strengths))
        _, times_reached = _cascades(
            rounded, seed_nodes, rounding(spread.clicks[seed_nodes]), 1, np.uint64(0)
        )  # no draw matters
        return times_reached > 0

    return reached(np.floor), reached(np.ceil)


def _compiled_task_sizes(spread: Spread, cascades: int) -> list[int]:
    size_for_work = _MOST_ARCS_PER_TASK // cells_per_world(spread)
    least_size = min(_LEAST_CASCADES_FOR_A_THREAD, size_for_work // _TASKS_FOR_THREADS)
    size_for_threads = max(cascades // _TASKS_FOR_THREADS, least_size)
    return _split(cascades, min(size_for_work, size_for_threads))


def _split(total: int, most: float) -> list[int]:
    step = max(1, int(most))
    return [min(step, total - first) for first in range(0, total, step)]


def _model_of(spread: Spread) -> _Model:
    diffusion = spread.diffusion
    starts, arcs, targets = topology_of(diffusion.network).outgoing
    if isinstance(diffusion, ShareThreshold):
        return _Model(starts, targets, diffusion.weights[arcs], np.array(spread.values), True, -1, diffusion.table)
    return _Model(
        starts=starts,
        targets=targets,
        strengths=arc_values(diffusion)[arcs],
        node_values=np.array(spread.values),
        is_linear_threshold=isinstance(diffusion, LinearThreshold),
        steps=most_steps(diffusion),
    )


def _run_compiled_tasks(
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


def _run_python_tasks(
    spread: Spread, seeds: Sequence[int], sizes: list[int], source: np.random.SeedSequence
) -> Iterator[tuple[Floats, Floats]]:
    for task, size in enumerate(sizes):
        worlds = as_valued_by(spread, draw_worlds(spread, size, substream(source, task)))
        reaches = np.zeros(size)
        times_reached = np.zeros(len(spread.values))
        for run, is_reached in worlds.reached(seeds):
            reaches[run] = worlds.reach_of(is_reached)
            times_reached += is_reached.sum(axis=0)
        yield reaches, times_reached


@kernel
def _cascades(model: _Model, seeds: Ints, seed_clicks: Floats, cascades: int, state: Word) -> tuple[Floats, Floats]:
    """Breadth-first cascades (Kempe, Kleinberg and Tardos, 2003). Returns their reaches, and a count for each node."""
    starts, targets, strengths, node_values, is_linear_threshold, steps, table = model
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
                    if len(table.shares) and threshold_drawn_in[target] != cascade:
                        left = share_needed(table, draw)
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
