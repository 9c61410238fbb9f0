"""The approximate stages that `auto`, `search` and `ilp` are lists of. Each offers plans or bounds to `task.state`."""

from copy import copy

import numpy as np

from multiad_opt import Status
from multiad_opt.backend import BEYOND_COVERAGE, ON_WORLDS, Positions, Task

from .annealing.rounds import anneal
from .annealing.settings import SETTINGS as SEARCH
from .greedy import expects_many_seeds, repacked
from .local_search import polish

_LEAST_LP_GAP = 1e-3  # the LP is never solved more finely
_LP_SHARE_OF_GAP = 0.25  # of the user's gap or the sample's noise, the part that the LP may leave open
_LP_START_SECONDS_PER_BYTE = 5e-9  # of the sample; with less time, the LP would not get past its start
_LP_WORK_FOR_MANY_SEEDS = 3e8  # iterations × bytes of the sample
_GOVERNED_SHARE = 0.5  # custom rows govern a plan if they hold this share of its seeds


def greedy(task: Task, start: Positions | None) -> None:
    """For packing rows: greedy's plan, and what fits of the start, topped up."""
    task.state.begin("Greedy")
    task.state.take(task.run("greedy"))
    if start is not None:
        task.state.offer(repacked(task, start))


def round_the_lp(task: Task) -> None:
    """For packing rows. Where seeds are so many that greedy leaves little to gain, it gives only the bound."""
    state = task.state
    if task.needs & ON_WORLDS:
        return
    if task.time_left() < _LP_START_SECONDS_PER_BYTE * task.sample.nbytes:
        state.cut_short(Status.TIME_LIMIT)
        return
    state.begin("Rounding the LP")
    gap = max(_LP_SHARE_OF_GAP * min(state.wanted_gap or task.noise, 1), _LEAST_LP_GAP)
    if expects_many_seeds(task, task.packer()):
        iterations = int(_LP_WORK_FOR_MANY_SEEDS / (task.sample.nbytes + 1))
        state.cut_short(task.relaxation("auto", gap, max_iterations=iterations).bound.status)
    else:
        state.take(task.run("lp-rounding", gap=gap))


def search_locally(task: Task) -> None:
    """For packing rows. Under a knapsack it can end far too early, and on worlds it is slow. Annealing serves there."""
    state = task.state
    assert state.seeds is not None
    if task.needs & BEYOND_COVERAGE:
        state.begin("Local search")
        state.take(task.run("local-search", start=task.labels(state.seeds)))
    elif task.needs & ON_WORLDS or _rows_govern(task, state.seeds):
        search(task, state.seeds)
    elif not expects_many_seeds(task, task.packer()):
        state.begin("Local search")
        state.take(polish(task, state.seeds))


def search(task: Task, start: Positions | None) -> None:
    """A toy gets a short search, and always the same one, so that `rng` does not choose among equal optima."""
    if task.limits.is_toy:
        task = copy(task)
        task.rng = np.random.default_rng(0)
    anneal(task, start, SEARCH.toy_effort if task.limits.is_toy else 1.0)


def _rows_govern(task: Task, seeds: Positions) -> bool:
    """Whether most of these seeds are in a knapsack or another custom row."""
    limits = task.limits
    if limits.custom_rows is None:
        return False
    is_in_a_row = limits.custom_rows[:, limits.columns(seeds)].count_nonzero(axis=0) > 0
    return limits.is_toy or bool(np.count_nonzero(is_in_a_row) >= _GOVERNED_SHARE * len(is_in_a_row))
