"""Tables that find a node's live in-arcs without a coin per arc.

In the independent cascade, give an arc with probability p the hazard h = -log(1 - p). Throw a Poisson number
of darts at a node, with the sum of its hazards as mean, each landing on an in-arc in proportion to h. An arc
is then hit with probability p, independently of the others. Arcs with p = 1 are kept apart. In the linear
threshold model a node gets one dart, or none. An alias table lands a dart in constant time.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from multiad_opt._base.jit import kernel
from multiad_opt._base.parallel import thread_map
from multiad_opt._base.types import Floats, Ints
from multiad_opt._graph.diffusion import LinearThreshold, LiveEdgeModel, arc_values, most_steps
from multiad_opt._graph.network import topology_of
from multiad_opt._problem.spread import Spread

NODE = np.dtype(
    [("start", "i8"), ("certain", "i4"), ("uncertain", "i4"), ("hazard", "f8"), ("no_dart", "f8")], align=True
)
_ARCS_PER_TASK = 1 << 17


class ArcTable(NamedTuple):
    """All that the RR sampler reads."""

    nodes: Ints
    """A NODE record for each node. Its slots begin at `start`, the certain ones first."""
    slots: Ints
    """Rows of (source, alias source, 31-bit chance of keeping the source); only sources if darts are even."""
    clicks: Floats
    """Empty if every sponsored ad is clicked."""
    root_mass: Floats
    """Cumulative value × chance of having a live in-arc. Roots are drawn in proportion."""
    alone: Floats
    """The exact reach that a seed gets from the RR sets that hold only their root."""
    one_dart: bool
    steps: int = -1
    """The deadline, or -1."""

    @property
    def mass(self) -> float:
        return float(self.root_mass[-1]) if len(self.root_mass) else 0.0


def arc_table(spread: Spread) -> ArcTable:
    model = spread.diffusion
    assert isinstance(model, LiveEdgeModel)
    starts, arcs, sources = topology_of(model.network).incoming
    one_dart = isinstance(model, LinearThreshold)
    nodes = np.zeros(len(starts) - 1, NODE)
    even = _even(topology_of(model.network).targets, arc_values(model), np.full(len(nodes), -1.0))
    slots = np.empty((len(arcs), 1 if even else 3), np.int32)
    cuts = np.unique([0, *np.searchsorted(starts, np.arange(0, len(arcs), _ARCS_PER_TASK)), len(nodes)])
    calls = [
        (starts[first : last + 1], arcs, sources, arc_values(model), one_dart, nodes[first:last], slots)
        for first, last in pairwise(cuts)
    ]
    list(thread_map(_fill, calls))
    no_live_arc = np.where(nodes["certain"] > 0, 0.0, nodes["no_dart"]) if model.steps != 0 else np.ones(len(nodes))
    clicks = np.array(spread.clicks if (spread.clicks < 1).any() else (), np.float64)
    root_mass = np.cumsum(spread.values * (1 - no_live_arc))
    return ArcTable(
        nodes, slots, clicks, root_mass, spread.values * no_live_arc * spread.clicks, one_dart, most_steps(model)
    )


@kernel
def _even(targets: Ints, values: Floats, seen: Floats) -> bool:
    """Whether the arcs into each node all have one value."""
    for arc in range(len(targets)):
        if seen[targets[arc]] >= 0 and seen[targets[arc]] != values[arc]:
            return False
        seen[targets[arc]] = values[arc]
    return True


def _fill(starts: Ints, arcs: Ints, sources: Ints, values: Floats, one_dart: bool, nodes: Ints, slots: Ints) -> None:
    gathered = values[arcs[starts[0] : starts[-1]]]  # all at once, so that the cache misses overlap
    _fill_nodes(
        starts, sources, gathered, one_dart, nodes, slots, np.empty(len(gathered), np.int32), np.empty(len(gathered))
    )


@kernel
def _fill_nodes(
    starts: Ints, sources: Ints, gathered: Floats, one_dart: bool, nodes: Ints, slots: Ints, stack: Ints, share: Floats
) -> None:
    for node in range(len(nodes)):
        record, begin, end = nodes[node], starts[node], starts[node + 1]
        filled = begin
        for place in range(begin, end):
            if gathered[place - starts[0]] == 1:
                for column in range(slots.shape[1]):  # its own alias too
                    slots[filled, column] = sources[place]
                filled += 1
        first, total, value, hazard = filled, 0.0, -1.0, 0.0
        for place in range(begin, end):
            if 0 < gathered[place - starts[0]] < 1:
                if gathered[place - starts[0]] != value:
                    value = gathered[place - starts[0]]
                    hazard = value if one_dart else -np.log1p(-value)
                slots[filled, 0] = sources[place]
                share[filled - first] = hazard
                total += hazard
                filled += 1
        count = filled - first
        record["start"], record["certain"], record["uncertain"] = begin, first - begin, count
        record["hazard"] = total
        record["no_dart"] = max(0.0, 1 - total) if one_dart else np.exp(-total)
        if slots.shape[1] == 1:
            continue
        # Vose's alias method. Light slots stack up from the left of `stack`, heavy ones from the right.
        light, heavy = 0, count
        for slot in range(count):
            share[slot] = share[slot] / total * count
            slots[first + slot, 1], slots[first + slot, 2] = slots[first + slot, 0], 0
            stack[light] = stack[heavy - 1] = slot
            light += share[slot] < 1
            heavy -= share[slot] >= 1
        while light > 0 and heavy < count:
            light -= 1
            small, large = stack[light], stack[heavy]
            slots[first + small, 1] = slots[first + large, 0]
            slots[first + small, 2] = int(share[small] * 2.0**31)
            share[large] -= 1 - share[small]
            if share[large] < 1:
                heavy += 1
                stack[light] = large
                light += 1
