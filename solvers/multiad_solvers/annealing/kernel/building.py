"""Build a first plan greedily."""

import numpy as np

from multiad_opt.backend import kernel_helper

from .best import keep_if_best, work_done
from .candidates import reprice
from .cover import fits, flip, note_decision, priced_gain
from .merit import settle
from .moves import change_variable, journal_has_room, shift_all, undo_flips
from .records import NONE, Chain

_NO_GAIN = 1e-12  # in worths
_SWEEPS_PER_PICK = 2


@kernel_helper
def build(chain: Chain, work: int) -> bool:
    """Add decisions while any gains, and then raise the integers that pay. Returns False if the work ran out first."""
    while _add_best(chain):
        if work_done(chain) > work:
            return False
    _raise_integers(chain, work_done(chain) + int(chain.settings[0].work_per_round))
    return True


@kernel_helper
def _add_best(chain: Chain) -> bool:
    """One greedy pick. The prices nominate the best of every k-th decision, and the exact gain decides among those."""
    cover, merit = chain.cover, chain.smooth
    shift_all(chain, _SWEEPS_PER_PICK)
    reprice(chain)
    stride = chain.settings[0].greedy_candidates
    best, best_gain = NONE, _NO_GAIN * chain.state[0].worth
    for first in range(stride):
        nominee, nominees_gain = NONE, -np.inf
        for decision in range(first, merit.totals[0].first_term, stride):
            gain = priced_gain(cover, merit, decision)
            if gain > nominees_gain and not cover.decisions[decision].is_chosen and fits(cover, decision):
                nominee, nominees_gain = decision, gain
        if nominee != NONE:
            note_decision(cover, merit, nominee, 1.0)
            gain = settle(merit, False)
            if gain > best_gain:
                best, best_gain = nominee, gain
    if best != NONE:
        flip(chain, best)
    keep_if_best(chain)
    return best != NONE


@kernel_helper
def _raise_integers(chain: Chain, most_work: int) -> None:
    """A free integer such as "this advertiser is served" pays only together with its seeds.

    Each is tried alone first. They are then taken in the order of their gain for each seed.
    """
    totals, variables, merits = chain.smooth.totals[0], chain.smooth.variables, chain.switch_merits
    switches = chain.neighbourhoods.switches
    for place, number in enumerate(switches):
        can_rise = number < totals.first_follower and variables[number].value < variables[number].high
        merits[place] = _raise(chain, number, False) if can_rise and work_done(chain) < most_work else 0.0
    for _ in range(len(switches)):
        best = 0
        for place in range(len(switches)):
            if merits[place] > merits[best]:
                best = place
        if merits[best] <= 0:
            return
        merits[best] = 0
        _raise(chain, switches[best], True)


@kernel_helper
def _raise(chain: Chain, number: int, keep: bool) -> float:
    """Raise an integer by one and build on. Returns the gain for each new seed. It is kept only if it gains."""
    state, totals = chain.state[0], chain.smooth.totals[0]
    before = totals.merit
    state.journal_count = 0
    change_variable(chain, number, 1.0)
    while journal_has_room(chain) and _add_best(chain):
        pass
    gain = (totals.merit - before) / max(state.journal_count, 1)
    if not keep or gain <= 0:
        undo_flips(chain)
        change_variable(chain, number, -1.0)
    keep_if_best(chain)
    return float(gain)
