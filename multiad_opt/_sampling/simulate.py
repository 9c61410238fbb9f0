"""Forward Monte Carlo. It shares no traversal with the RR sampler, so that each can judge the other."""

from collections.abc import Sequence

import numpy as np

from multiad_opt._base.errors import UnsupportedError
from multiad_opt._base.jit import kernel
from multiad_opt._base.parallel import progress, thread_map
from multiad_opt._base.rng import substream
from multiad_opt._base.types import Floats, Ints
from multiad_opt._graph.diffusion import GeneralThreshold, LinearThreshold, LiveEdgeModel, arc_values, most_steps
from multiad_opt._graph.network import topology_of
from multiad_opt._problem.spread import Spread

from .threshold_worlds import ThresholdWorlds

_ARCS_PER_TASK = 2e8  # if every cascade crossed every arc
_THRESHOLDS_AT_ONCE = 4_000_000


def simulate(
    spread: Spread, seeds: Sequence[int], cascades: int, source: np.random.SeedSequence
) -> tuple[Floats, Floats]:
    """Each cascade's reach, and each node's share of the cascades that reached it."""
    model, node_count = spread.diffusion, len(spread.values)
    if isinstance(model, LiveEdgeModel):
        starts, arcs, targets = topology_of(model.network).outgoing
        nodes = np.array(seeds, np.int64)
        inputs = starts, targets, arc_values(model)[arcs], isinstance(model, LinearThreshold), most_steps(model)
        sizes = _split(cascades, min(_ARCS_PER_TASK // (len(arcs) + node_count + 1), max(cascades // 8, 256)))
        seeding = np.array(spread.values), nodes, spread.clicks[nodes]
        calls = [
            (*inputs, *seeding, size, np.random.Generator(np.random.SFC64(substream(source, task))))
            for task, size in enumerate(sizes)
        ]
        results = thread_map(_cascades, calls)
    elif not isinstance(model, GeneralThreshold):
        raise UnsupportedError("A CustomDiffusion has only its RR sets, so it cannot be simulated. Use method='rr'.")
    else:
        sizes = _split(cascades, _THRESHOLDS_AT_ONCE // (node_count + 1))
        results = (
            ThresholdWorlds(spread, size, substream(source, task)).simulate(seeds) for task, size in enumerate(sizes)
        )
    reaches, counts = [], np.zeros(node_count)
    for reach, count in progress(results, len(sizes), "Simulating"):
        reaches.append(reach)
        counts += count
    return np.concatenate(reaches), counts / cascades


def _split(total: int, most: float) -> list[int]:
    step = max(1, int(most))
    return [min(step, total - first) for first in range(0, total, step)]


@kernel
def _cascades(
    starts: Ints,
    targets: Ints,
    strengths: Floats,
    is_threshold_model: bool,
    steps: int,
    values: Floats,
    seeds: Ints,
    clicks: Floats,
    cascades: int,
    generator: np.random.Generator,
) -> tuple[Floats, Floats]:
    reach, counts = np.zeros(cascades), np.zeros(len(values))
    active_in, touched_in = np.full(len(values), -1, np.int32), np.full(len(values), -1, np.int32)
    resistance = np.empty(len(values))
    queue = np.empty(len(values), np.int32)
    for cascade in range(cascades):
        head = tail = 0
        for place in range(len(seeds)):
            if generator.random() < clicks[place]:
                active_in[seeds[place]], queue[tail] = cascade, seeds[place]
                tail += 1
        level, level_end = 0, tail
        while head < tail:
            if head == level_end:
                level, level_end = level + 1, tail
            node = queue[head]
            head += 1
            reach[cascade] += values[node]
            counts[node] += 1
            for arc in range(starts[node], starts[node + (level != steps)]):
                target = targets[arc]
                if is_threshold_model:
                    if touched_in[target] != cascade:
                        touched_in[target], resistance[target] = cascade, generator.random()
                    resistance[target] -= strengths[arc]
                    fires = resistance[target] < 0
                else:
                    fires = generator.random() < strengths[arc]
                if fires and active_in[target] != cascade:
                    active_in[target], queue[tail] = cascade, target
                    tail += 1
    return reach, counts
