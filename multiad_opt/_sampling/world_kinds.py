"""Which kind of worlds a diffusion has, and what they cost."""

import numpy as np

from multiad_opt._graph.diffusion import LiveEdgeModel
from multiad_opt._graph.thresholds import ShareThreshold
from multiad_opt._problem.market import Market
from multiad_opt._problem.spread import Spread

from .live_worlds import LiveWorlds
from .share_worlds import ShareWorlds
from .threshold_worlds import ThresholdWorlds
from .worlds import Worlds, cells_per_world

_BYTES_PER_CHANCE = 8.0  # a world has one
_BYTES_PER_THRESHOLD_NODE = 17.0  # its threshold, the draw for its click, and the flag that comes of that
_BITS_PER_BYTE = 8

# Work counts the nodes and arcs of a live-edge world. Those of other worlds take so many times as long.
_WORK_PER_THRESHOLD_CELL = 3
_WORK_PER_PYTHON_CELL = 250
_MOST_WORK = 1e9
_MOST_WORLDS = 65_536
_LEAST_WORLDS = 32
_FIRST_WORK = 1.5e8
_FIRST_WORK_PER_SECOND = 2e7  # of a time limit
_MOST_FIRST_WORLDS = 4096
_LEAST_WORLDS_IN_A_HURRY = 2


def draw_worlds(spread: Spread, count: int, source: np.random.SeedSequence) -> Worlds:
    if isinstance(spread.diffusion, LiveEdgeModel):
        return LiveWorlds.draw(spread, count, source)
    if isinstance(spread.diffusion, ShareThreshold):
        return ShareWorlds(spread, count, source)
    return ThresholdWorlds(spread, count, source)


def bytes_per_world(spread: Spread) -> float:
    if isinstance(spread.diffusion, LiveEdgeModel):
        return cells_per_world(spread) / _BITS_PER_BYTE + _BYTES_PER_CHANCE
    return _BYTES_PER_THRESHOLD_NODE * len(spread.values) + _BYTES_PER_CHANCE


def work_per_world(market: Market) -> float:
    """For all its ways of spreading together."""
    in_python = {spread.digest for spread in market.spreads if spread.runs_in_python}
    work = 0.0
    for spread, *_ in market.sources:
        work_per_cell = 1 if spread.has_rr_sets else _WORK_PER_THRESHOLD_CELL
        work += cells_per_world(spread) * (_WORK_PER_PYTHON_CELL if spread.digest in in_python else work_per_cell)
    return work


def most_worlds(market: Market) -> int:
    """When we choose their number: in a sample that grows, or one whose size counts other advertisers' RR sets."""
    return int(np.clip(_MOST_WORK / work_per_world(market), _LEAST_WORLDS, _MOST_WORLDS))


def first_worlds(market: Market, seconds: float) -> int:
    """For a sample that can grow. Each solve has to go through all of them, so it pays to start near the end."""
    work = work_per_world(market)
    wanted = np.clip(_FIRST_WORK / work, _LEAST_WORLDS, _MOST_FIRST_WORLDS)
    return int(max(min(wanted, seconds * _FIRST_WORK_PER_SECOND / work), _LEAST_WORLDS_IN_A_HURRY))
