"""A node of the search tree: the plans that are left after some branching."""

from dataclasses import dataclass, replace

import numpy as np

from multiad_opt.backend import Floats, Ints, Mask

from .decomposition import Decomposition
from .settings import INTEGRALITY


@dataclass(frozen=True)
class Node:
    required: Mask
    """For each decision, like `free`. One that is neither is forbidden."""
    free: Mask
    fewest: Ints
    """For each block, like `most`: its number of seeds."""
    most: Ints
    low: Floats
    """For each variable of `formulation.rest`, like `high`."""
    high: Floats

    @property
    def is_empty(self) -> bool:
        return bool((self.fewest > self.most).any() or (self.low > self.high + INTEGRALITY).any())


def root_node(decomposition: Decomposition) -> Node:
    limits = decomposition.task.limits
    program = decomposition.program
    required = program.low[decomposition.decisions] > 0

    own_limits = [limits.per_advertiser[advertisers].min() for advertisers in decomposition.blocks.advertisers]
    most = np.minimum(own_limits, limits.most_seeds).astype(np.int64)

    implied_low, implied_high = program.implied_bounds
    low = np.where(program.integer, np.ceil(implied_low - INTEGRALITY), implied_low)
    high = np.where(program.integer, np.floor(implied_high + INTEGRALITY), implied_high)
    return Node(required, ~required, np.zeros_like(most), most, low[decomposition.rest], high[decomposition.rest])


def propagated(node: Node, decomposition: Decomposition) -> Node:
    """The same plans, with what the built-in limits imply made explicit."""
    limits = decomposition.task.limits
    blocks = decomposition.blocks
    held = blocks.counts(node.required)
    fewest = np.maximum(node.fewest, held)

    # A block can grow only by what the total limit leaves when all have their fewest seeds.
    spare_seeds = limits.most_seeds - fewest @ blocks.sizes
    most = np.minimum(node.most, fewest + spare_seeds // blocks.sizes)

    # A decision stays free only if its network node and its block both have room for it.
    exposures = np.bincount(blocks.network_nodes[node.required], minlength=limits.shape[1])
    network_node_has_room = exposures + 1 <= limits.exposure
    block_has_room = held < most
    free = node.free & network_node_has_room[blocks.network_nodes] & block_has_room[blocks.owners]

    most = np.minimum(most, held + blocks.counts(free))
    return replace(node, free=free, fewest=fewest, most=most)
