"""Tables that find a node's live in-arcs without a coin per arc.

In the independent cascade, give an arc with probability p the hazard h = -log(1 - p). Throw a Poisson number
of darts at a node, with the sum of its hazards as mean, each landing on an in-arc in proportion to h. The darts on
one arc are then Poisson with mean h, independently of the others, so it is hit with probability 1 - exp(-h) = p.
Arcs with p = 1 are "certain", and are kept apart.

In the linear threshold model a node has at most one live in-arc (Kempe, Kleinberg and Tardos, 2003). So it gets one
dart or none, and an arc's weight takes the place of its hazard.

An alias table (Walker, 1977; Vose, 1991) lands a dart in constant time. The dart picks one of the node's slots
uniformly, and a coin then chooses between that slot's own source and its alias.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from multiad_opt._base.jit import kernel, kernel_helper
from multiad_opt._base.parallel import thread_map
from multiad_opt._base.types import Floats, Ints
from multiad_opt._graph.diffusion import LinearThreshold, LiveEdgeModel, arc_values, most_steps
from multiad_opt._graph.network import topology_of
from multiad_opt._graph.topology import Adjacency
from multiad_opt._problem.spread import Spread

# One record of 32 bytes, so that a visit to a node reads one place in memory.
NODE = np.dtype(
    [
        ("start", "i8"),  # its first slot
        ("certain", "i4"),  # the number of its in-arcs with p = 1
        ("uncertain", "i4"),  # the number with 0 < p < 1
        ("hazard", "f8"),  # summed over the uncertain ones
        ("no_dart", "f8"),  # the chance that none of those is live
    ],
    align=True,
)

# The columns of `ArcTable.slots`.
SOURCE = 0
ALIAS = 1
KEEP_CHANCE = 2
_COLUMN_COUNT = 3

_COIN_RANGE = 2.0**31  # a chance is stored as an int32, beside the sources
_ARCS_PER_TASK = 1 << 17  # how much of the table one thread fills at a time


class ArcTable(NamedTuple):
    """All that the RR sampler reads."""

    nodes: Ints
    """A NODE record for each node. Its slots begin at `start`, the certain ones first."""
    slots: Ints
    """Rows of (SOURCE, ALIAS, KEEP_CHANCE). Only SOURCE, if at each node all in-arcs are equally likely."""
    clicks: Floats
    """Empty if every sponsored ad is clicked."""
    root_mass: Floats
    """Cumulative value × chance of having a live in-arc. Roots are drawn in proportion."""
    alone: Floats
    """The exact reach that a seed gets from the RR sets that hold only their root."""
    one_dart: bool
    """Whether this is the linear threshold model."""
    steps: int = -1
    """The deadline, or -1."""

    @property
    def mass(self) -> float:
        return float(self.root_mass[-1]) if len(self.root_mass) else 0.0


class _InArcs(NamedTuple):
    """The arcs into a run of nodes. Those of its i-th node have the places `starts[i]` to `starts[i + 1]`."""

    starts: Ints
    sources: Ints
    """By place."""
    values: Floats
    """Probabilities or weights, by place less `starts[0]`."""


def arc_table(spread: Spread) -> ArcTable:
    model = spread.diffusion
    assert isinstance(model, LiveEdgeModel)
    one_dart = isinstance(model, LinearThreshold)
    topology = topology_of(model.network)
    nodes, slots = _nodes_and_slots(topology.incoming, topology.targets, arc_values(model), one_dart)

    # The chance that a root's RR set is only the root. Such sets are counted exactly, and never drawn.
    alone_chance = np.where(nodes["certain"] > 0, 0.0, nodes["no_dart"])
    if model.steps == 0:
        alone_chance = np.ones(len(nodes))
    root_mass = np.cumsum(spread.values * (1 - alone_chance))
    alone = spread.values * alone_chance * spread.clicks
    return ArcTable(nodes, slots, click_chances(spread), root_mass, alone, one_dart, most_steps(model))


def forward_table(spread: Spread, backward: ArcTable) -> ArcTable:
    """For an independent cascade: the same, with each node's out-arcs in the place of its in-arcs."""
    topology = spread.topology
    nodes, slots = _nodes_and_slots(topology.outgoing, topology.sources, arc_values(spread.diffusion), False)
    return backward._replace(nodes=nodes, slots=slots)


def stratified_roots(table: ArcTable, strata: Ints, total: int, generator: np.random.Generator) -> Ints:
    """One root from each of these, among `total` equal slices of the root mass."""
    masses = (strata + generator.random(len(strata))) * table.mass / total
    roots = np.searchsorted(table.root_mass, masses, "right")
    last_root = np.searchsorted(table.root_mass, table.mass)  # rounding must not lead past it
    return roots.clip(0, last_root)


def click_chances(spread: Spread) -> Floats:
    """The `clicks` of an `ArcTable`."""
    if (spread.clicks < 1).any():
        return np.array(spread.clicks, np.float64)
    return np.zeros(0)


@kernel_helper
def as_coin(fraction: float) -> int:
    """A number in [0, 1) on the scale of the KEEP_CHANCE column."""
    return int(fraction * _COIN_RANGE)


def _nodes_and_slots(incoming: Adjacency, targets: Ints, values: Floats, one_dart: bool) -> tuple[Ints, Ints]:
    node_count = len(incoming.starts) - 1
    arc_count = len(incoming.arcs)

    needs_aliases = not _has_one_value_per_target(targets, values, np.full(node_count, -1.0))
    nodes = np.zeros(node_count, NODE)
    slots = np.empty((arc_count, _COLUMN_COUNT if needs_aliases else 1), np.int32)

    def fill(first: int, last: int) -> None:
        in_arcs = _in_arcs(incoming, values, first, last)
        shares = np.empty(len(in_arcs.values))
        stacks = np.empty(len(in_arcs.values), np.int32)
        _fill_nodes(in_arcs, one_dart, nodes[first:last], slots, shares, stacks)

    first_nodes = np.searchsorted(incoming.starts, np.arange(0, arc_count, _ARCS_PER_TASK))
    cuts = np.unique([0, *first_nodes, node_count])
    list(thread_map(fill, pairwise(cuts)))
    return nodes, slots


def _in_arcs(incoming: Adjacency, values: Floats, first: int, last: int) -> _InArcs:
    """Of the nodes `first` to `last`. The values are gathered all at once, so that the cache misses overlap."""
    starts = incoming.starts[first : last + 1]
    arcs = incoming.arcs[starts[0] : starts[-1]]
    return _InArcs(starts, incoming.neighbours, values[arcs])


@kernel
def _has_one_value_per_target(targets: Ints, values: Floats, value_into: Floats) -> bool:
    """Whether the arcs into each node all have one value. `value_into` is scratch that starts at -1."""
    for arc in range(len(targets)):
        target = targets[arc]
        if value_into[target] >= 0 and value_into[target] != values[arc]:
            return False
        value_into[target] = values[arc]
    return True


@kernel
def _fill_nodes(in_arcs: _InArcs, one_dart: bool, nodes: Ints, slots: Ints, shares: Floats, stacks: Ints) -> None:
    """Write the records and slots of a run of nodes. Arcs of value 0 get no slot. The last two are scratch."""
    starts, sources, values = in_arcs
    offset = starts[0]
    for node in range(len(nodes)):
        begin = starts[node]
        end = starts[node + 1]

        # A certain arc is its own alias, so its coin does not matter.
        filled = begin
        for place in range(begin, end):
            if values[place - offset] == 1:
                for column in range(slots.shape[1]):
                    slots[filled, column] = sources[place]
                filled += 1

        first_uncertain = filled
        total_hazard = 0.0
        hazard = 0.0
        last_value = -1.0
        for place in range(begin, end):
            value = values[place - offset]
            if 0 < value < 1:
                if value != last_value:  # a run of equal values takes one logarithm
                    last_value = value
                    hazard = value if one_dart else -np.log1p(-value)
                slots[filled, SOURCE] = sources[place]
                shares[filled - first_uncertain] = hazard
                total_hazard += hazard
                filled += 1

        record = nodes[node]
        record["start"] = begin
        record["certain"] = first_uncertain - begin
        record["uncertain"] = filled - first_uncertain
        record["hazard"] = total_hazard
        record["no_dart"] = max(0.0, 1 - total_hazard) if one_dart else np.exp(-total_hazard)
        if slots.shape[1] == _COLUMN_COUNT:
            _set_aliases(slots, first_uncertain, filled - first_uncertain, shares, total_hazard, stacks)


@kernel_helper
def _set_aliases(slots: Ints, first: int, count: int, shares: Floats, total: float, stacks: Ints) -> None:
    """Vose's method, for `count` slots from `first`, whose `shares` sum to `total`.

    With the shares scaled to a mean of 1, a slot is light if its share is below 1, and else heavy. Each light slot is
    topped up from a heavy one, which becomes its alias. The light ones are `stacks[:light_end]`, and the heavy ones
    `stacks[heavy_start:count]`.
    """
    light_end = 0
    heavy_start = count
    for slot in range(count):
        shares[slot] = shares[slot] / total * count
        slots[first + slot, ALIAS] = slots[first + slot, SOURCE]  # in case it is never topped up
        slots[first + slot, KEEP_CHANCE] = 0
        # Written on top of both stacks, so that the choice only moves a counter and needs no branch.
        stacks[light_end] = slot
        stacks[heavy_start - 1] = slot
        if shares[slot] < 1:
            light_end += 1
        else:
            heavy_start -= 1

    while light_end > 0 and heavy_start < count:
        light_end -= 1
        light = stacks[light_end]
        heavy = stacks[heavy_start]
        slots[first + light, ALIAS] = slots[first + heavy, SOURCE]
        slots[first + light, KEEP_CHANCE] = as_coin(shares[light])
        shares[heavy] -= 1 - shares[light]
        if shares[heavy] < 1:  # it has become light
            heavy_start += 1
            stacks[light_end] = heavy
            light_end += 1
