"""Add seeds by the thousand, in one compiled loop: by exact gains, or by guessed ones when the time is up.

A heap has one entry for each node, with an upper bound on what its best advertiser would gain.
"""

from typing import NamedTuple

import numpy as np

from multiad_opt.backend import BEYOND_COVERAGE, Floats, Incidence, Ints, Mask, Packer, Task, kernel, kernel_helper

_ROUNDING = 1e-11
_WORK_PER_STAGE = 20_000_000  # members of sets; between stages we look at the clock and for Ctrl-C
_GUESS_TOLERANCE = 0.9  # a guessed gain need only be this close to the best
_BUDGET_RESERVE = 1.25  # hubs overlap more than the guess allows for
_MOST_DEALS = 8  # custom rows may turn down part of each
_NONE = np.zeros(0, np.int32)


class _Sets(NamedTuple):
    """The `Incidence`s of all advertisers, end to end. Those that spread alike share a part."""

    set_starts: Ints
    members: Ints
    weights: Floats
    node_starts: Ints
    """(parts × nodes + 1)"""
    sets: Ints
    parts: Ints
    """For each advertiser, like the next two."""
    units: Floats
    flag_offsets: Ints
    """Add this to a set's number for its place in `is_covered`."""
    is_covered: Mask


class _State(NamedTuple):
    reach_gains: Floats
    """(advertisers × nodes), like the next two."""
    costs: Floats
    is_open: Mask
    prices: Floats
    """For each advertiser, like the next five."""
    headroom: Floats
    least_gains: Floats
    advertiser_room: Floats
    missed_shares: Floats
    """Guessed gains shrink with the share of `most_reach` that is still missed. For exact gains it stays 1."""
    most_reach: Floats
    node_room: Floats
    heap: Ints
    keys: Floats
    """For each node."""


def fill_by_exact_gains(task: Task, packer: Packer) -> bool:
    """Greedy under built-in limits and budgets. Returns whether time sufficed.

    Each new seed updates the gains of the nodes in the sets that it covers. With many seeds that is far cheaper than
    lazy evaluation.
    """
    advertiser_count = task.limits.shape[0]
    sets = _joined([task.incidence(advertiser) for advertiser in range(advertiser_count)])
    state = _first_state(task, packer, None, np.full(advertiser_count, np.inf), budget_factor=1.0)
    held = len(task.limits.columns(packer.seeds))
    picks = _room_for_picks(task, packer)
    done, is_finished = 0, False
    while not is_finished and task.time_left() > 0:
        done, is_finished = _pick(sets, state, picks, done, held, 1.0, _WORK_PER_STAGE)
    packer.add_in_order(picks[held:done])
    return is_finished


def deal_out(task: Task, packer: Packer, costs: Floats | None = None) -> None:
    """Complete a plan by guessed gains. Seeds are taken to overlap at random, so like advertisers take turns."""
    advertiser_count, node_count = task.limits.shape
    no_sets = Incidence(np.zeros(1, np.int64), _NONE, np.zeros(0), np.zeros(node_count + 1, np.int64), _NONE, 1.0)
    sets = _joined([no_sets] * advertiser_count)
    most_reach = np.array([task.most_reach(advertiser) or 1.0 for advertiser in range(advertiser_count)])
    for _ in range(_MOST_DEALS):
        state = _first_state(task, packer, costs, most_reach, _BUDGET_RESERVE)
        held = len(task.limits.columns(packer.seeds))
        picks = _room_for_picks(task, packer)
        done, _ = _pick(sets, state, picks, 0, held, _GUESS_TOLERANCE, np.iinfo(np.int64).max)
        packer.add_in_order(picks[held:done])
        if sum(map(len, packer.seeds)) == done:
            return


def _room_for_picks(task: Task, packer: Packer) -> Ints:
    """It begins with the seeds that are held."""
    held = task.limits.columns(packer.seeds)
    return np.append(held, np.zeros(max(task.limits.most_seeds - len(held), 0), np.int64))


def _first_state(task: Task, packer: Packer, costs: Floats | None, most_reach: Floats, budget_factor: float) -> _State:
    """As for an empty plan, except that the packer says which seeds are open."""
    limits = task.limits
    advertisers = range(limits.shape[0])
    reach_gains = np.array([_reach_alone(task, advertiser) for advertiser in advertisers])
    largest = np.maximum(reach_gains.max(axis=1, initial=0), 1e-300)
    prices = np.array([payment.uncapped(reach) / reach for payment, reach in zip(task.payments, largest, strict=True)])
    costs = np.ones(limits.shape) if costs is None else np.ascontiguousarray(costs)
    is_open = np.array([packer.fits(advertiser, slice(None)) for advertiser in advertisers])
    keys = (prices[:, None] * reach_gains / costs * is_open).max(axis=0)
    return _State(
        reach_gains,
        costs,
        is_open,
        prices,
        headroom=np.array([budget_factor * payment.budget for payment in task.payments]),
        least_gains=_ROUNDING * prices * largest,
        advertiser_room=limits.per_advertiser.astype(float),
        missed_shares=np.ones(len(prices)),
        most_reach=most_reach,
        node_room=limits.exposure.astype(float),
        heap=np.argsort(-keys, kind="stable"),  # a sorted array is a heap
        keys=keys,
    )


def _reach_alone(task: Task, advertiser: int) -> Floats:
    """Where it would need many simulations, it is guessed from the out-degree."""
    if not task.needs & BEYOND_COVERAGE:
        return task.solo_reach(advertiser)
    sources, targets = task.network(advertiser).arcs
    node_count = task.limits.shape[1]
    shares = 1 / np.bincount(targets, minlength=node_count)[targets]
    nodes_reached = np.bincount(sources, shares, node_count).astype(np.float64) + 1
    return nodes_reached * (task.most_reach(advertiser) / node_count)


def _joined(incidences: list[Incidence | None]) -> _Sets:
    distinct = list({id(each): each for each in incidences if each is not None}.values())
    places = {id(each): place for place, each in enumerate(distinct)}
    parts = np.array([places[id(own)] for own in incidences])
    set_counts = np.array([len(each.weights) for each in distinct])
    first_sets = np.cumsum([0, *set_counts])
    first_members = np.cumsum([0, *(len(each.members) for each in distinct)])
    first_flags = np.cumsum([0, *set_counts[parts]])

    def end_to_end(arrays: list[np.ndarray]) -> np.ndarray:
        return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)

    set_starts = [each.set_starts[:-1] + first for each, first in zip(distinct, first_members, strict=False)]
    sets = [
        each.sets + np.int32(first) if first else each.sets for each, first in zip(distinct, first_sets, strict=False)
    ]
    return _Sets(
        set_starts=np.concatenate([*set_starts, first_members[-1:]]),
        members=end_to_end([each.members for each in distinct]),
        weights=end_to_end([each.weights for each in distinct]),
        node_starts=np.array([each.node_starts for each in distinct]) + first_members[:-1, None],
        sets=end_to_end(sets),
        parts=parts,
        units=np.array([float(each.unit) for each in distinct])[parts],
        flag_offsets=first_flags[:-1] - first_sets[parts],
        is_covered=np.zeros(first_flags[-1], bool),
    )


@kernel
def _pick(
    sets: _Sets, state: _State, picks: Ints, done: int, held: int, tolerance: float, most_work: int
) -> tuple[int, bool]:
    """Go on from `done` picks, of which the first `held` are given. Returns their number, and whether that is all."""
    node_count = len(state.keys)
    work = 0
    while work < most_work:
        if done == len(picks):
            return done, True
        if done < held:
            work += _take(sets, state, picks[done] // node_count, picks[done] % node_count)
            done += 1
            continue
        node = state.heap[0]
        if state.keys[node] <= 0:
            return done, True
        advertiser, priority = _best_advertiser(state, node)
        if priority >= tolerance * state.keys[node]:
            work += _take(sets, state, advertiser, node)
            picks[done] = advertiser * node_count + node
            done += 1
        else:
            state.keys[node] = priority
            _sift_down(state.heap, state.keys)
        work += len(state.prices)
    return done, False


@kernel_helper
def _best_advertiser(state: _State, node: int) -> tuple[int, float]:
    """And its gain per cost, which is 0 if none fits and earns."""
    best, most = -1, 0.0
    if state.node_room[node] >= 1:
        for advertiser in range(len(state.prices)):
            if state.is_open[advertiser, node] and state.advertiser_room[advertiser] >= 1:
                reach = state.reach_gains[advertiser, node] * state.missed_shares[advertiser]
                gain = min(state.prices[advertiser] * reach, state.headroom[advertiser])
                priority = gain / state.costs[advertiser, node]
                if gain > state.least_gains[advertiser] and priority > most:
                    best, most = advertiser, priority
    return best, most


@kernel_helper
def _take(sets: _Sets, state: _State, advertiser: int, node: int) -> int:
    """Returns the work."""
    gains = state.reach_gains[advertiser]
    reach = gains[node] * state.missed_shares[advertiser]
    state.headroom[advertiser] -= state.prices[advertiser] * reach
    state.missed_shares[advertiser] -= reach / state.most_reach[advertiser]
    state.advertiser_room[advertiser] -= 1
    state.node_room[node] -= 1
    state.is_open[advertiser, node] = False
    starts = sets.node_starts[sets.parts[advertiser]]
    offset = sets.flag_offsets[advertiser]
    unit = sets.units[advertiser]
    work = starts[node + 1] - starts[node]
    for entry in range(starts[node], starts[node + 1]):
        number = sets.sets[entry]
        if not sets.is_covered[offset + number]:
            sets.is_covered[offset + number] = True
            weight = unit * sets.weights[number]
            first, last = sets.set_starts[number], sets.set_starts[number + 1]
            for place in range(np.uint64(first), np.uint64(last)):
                gains[np.uint32(sets.members[place])] -= weight
            work += last - first
    return int(work)


@kernel_helper
def _sift_down(heap: Ints, keys: Floats) -> None:
    """After the key of the top node has fallen."""
    node = heap[0]
    place = 0
    while 2 * place + 1 < len(heap):
        child = 2 * place + 1
        if child + 1 < len(heap) and keys[heap[child + 1]] > keys[heap[child]]:
            child += 1
        if keys[heap[child]] <= keys[node]:
            break
        heap[place] = heap[child]
        place = child
    heap[place] = node
