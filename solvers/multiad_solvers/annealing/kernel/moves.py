"""The three moves of the annealing: swap seeds, shift a free variable, and kick an integer variable."""

import math

import numpy as np

from multiad_opt.backend import kernel_helper

from .best import violation
from .campaigns import count_in_worlds
from .candidates import (
    at_node,
    below,
    best_in,
    candidate,
    coin,
    gumbel,
    reprice,
    reprice_if_cheap,
    uniform,
    weak_chosen,
)
from .cover import claim, fits, flip, flip_in_merit, note_decision, priced_gain
from .merit import note_change, settle
from .records import NONE, TOTAL_LIMIT, Chain

_HOPELESS = 8  # temperatures; no noise lifts a candidate that lies this far below the best
_UNLIKELY = 3
_STEP_GROWTH = 2.0
_LEAST_STEP = 1e-3  # in scales
_NO_GAIN = 1e-9  # in worths
_MOST_FLIPS_PER_SWAP = 4


@kernel_helper
def swap(chain: Chain, dropped: int, focus: int, temperature: float, is_exact: bool) -> None:
    """Drop a decision, if any, and fill its place with one of some candidates, by their gains plus noise.

    Most swaps put the same decision back. Unless `is_exact`, we therefore leave its sets alone while we choose, and
    so miss what its neighbours would take over from it. A curve of each world's reach would be missed by too much.
    """
    is_exact = is_exact or len(chain.cover.campaigns.terms) > 0
    chain.state[0].freed_count = 0
    if dropped != NONE and is_exact:
        flip(chain, dropped)
    elif dropped != NONE:
        flip_in_merit(chain.cover, chain.smooth, dropped)
    evicted, added, refill = _choose_filling(chain, dropped, focus, temperature)
    if dropped != NONE and not is_exact:
        flip_in_merit(chain.cover, chain.smooth, dropped)
        if added == dropped:
            return
        flip(chain, dropped)
    for decision in evicted, added, refill:
        if decision != NONE:
            flip(chain, decision)


@kernel_helper
def _choose_filling(chain: Chain, dropped: int, focus: int, temperature: float) -> tuple[int, int, int]:
    """The seed that must give up its node, the new seed, and what the first one's advertiser gets in return."""
    cover, state, settings = chain.cover, chain.state[0], chain.settings[0]
    is_priced = reprice_if_cheap(chain)
    best = NONE, NONE, NONE  # leave the place empty
    best_gain = temperature * gumbel(state)
    for attempt in range(settings.swap_candidates):
        if attempt == 0 and dropped != NONE:
            added = dropped
        else:
            added = candidate(chain, dropped, focus, coin(state))
            if added in (NONE, dropped):
                continue
            # The merit is concave in reach, so at fresh prices a candidate gains no more than its priced gain.
            # That leaves out what an eviction and its refill could gain.
            if is_priced and priced_gain(cover, chain.smooth, added) < best_gain - _UNLIKELY * temperature:
                continue
        evicted = refill = NONE
        if not fits(cover, added):
            evicted, refill = _make_room(chain, added, dropped)
            if evicted == NONE:
                continue
            note_decision(cover, chain.smooth, evicted, -1.0)
        note_decision(cover, chain.smooth, added, 1.0)
        if refill != NONE:
            count_in_worlds(cover.campaigns, chain.smooth, evicted)  # its refill is weighed without it
            note_decision(cover, chain.smooth, refill, 1.0)
            count_in_worlds(cover.campaigns, chain.smooth, evicted)
        gain = settle(chain.smooth, False)
        if gain > best_gain - _HOPELESS * temperature:
            gain += temperature * gumbel(state)
            if gain > best_gain:
                best_gain = gain
                best = evicted, added, refill
    return best


@kernel_helper
def _make_room(chain: Chain, added: int, dropped: int) -> tuple[int, int]:
    """A seed at the same node whose eviction lets this one in, and a refill for it. Either may be NONE."""
    cover = chain.cover
    evicted = at_node(chain, cover.decisions[added].node, True, NONE)
    if evicted == NONE:
        return NONE, NONE
    claim(cover, evicted, -1.0)
    has_room = fits(cover, added)
    claim(cover, added, 1.0)
    if dropped != NONE and coin(chain.state[0]):
        refill = at_node(chain, cover.decisions[dropped].node, False, cover.decisions[evicted].advertiser)
    else:
        refill = candidate(chain, evicted, NONE, True)
    if refill != NONE and (refill in (added, dropped) or not fits(cover, refill)):
        refill = NONE
    claim(cover, added, -1.0)
    claim(cover, evicted, 1.0)
    return (evicted if has_room else NONE), refill


@kernel_helper
def shift(chain: Chain, number: int, temperature: float) -> None:
    """Try a free variable a step up and a step down. The step grows after a gain, and shrinks otherwise."""
    variable = chain.smooth.variables[number]
    least_step = 1.0 if variable.is_integer else _LEAST_STEP * variable.scale
    needed = _NO_GAIN * chain.state[0].worth
    if variable.is_integer:
        needed = temperature * math.log(uniform(chain.state[0]))
    first_direction = 1.0 if coin(chain.state[0]) else -1.0
    for direction in first_direction, -first_direction:
        change = min(max(variable.value + direction * variable.step, variable.low), variable.high) - variable.value
        if not change:
            continue
        note_change(chain.smooth, number, change)
        gain = settle(chain.smooth, False)
        if gain > needed:
            allowed = violation(chain) + chain.settings[0].most_added_violation
            change_variable(chain, number, change)
            if variable.is_integer and violation(chain) > allowed:
                change_variable(chain, number, -change)
                continue
            if gain > 0:
                variable.step = min(variable.step * _STEP_GROWTH, variable.high - variable.low)
            return
    variable.step = max(variable.step / _STEP_GROWTH, least_step)
    if variable.is_integer:
        variable.step = np.floor(variable.step)


@kernel_helper
def shift_all(chain: Chain, sweeps: int) -> None:
    """Let the free continuous variables catch up with the seeds."""
    totals = chain.smooth.totals[0]
    for _ in range(sweeps):
        for number in range(totals.first_free, totals.first_follower):
            if not chain.smooth.variables[number].is_integer:
                shift(chain, number, 0.0)


@kernel_helper
def change_variable(chain: Chain, number: int, change: float) -> None:
    for merit in chain.smooth, chain.exact:
        merit.variables[number].value += change
        note_change(merit, number, change)
    settle(chain.smooth, True)


@kernel_helper
def kick(chain: Chain, temperature: float) -> None:
    """Change one or two integer variables, let the seeds adapt, and undo it all unless that pays.

    A choice such as whom to serve pays only after several seeds have moved, so no single swap would make it.
    """
    state, settings, totals = chain.state[0], chain.settings[0], chain.smooth.totals[0]
    needed = totals.merit + temperature * math.log(uniform(state))
    allowed = violation(chain) + settings.most_added_violation
    state.journal_count = 0
    first, first_change, focus = _perturb(chain, NONE)
    second, second_change = NONE, 0.0
    if coin(state):
        second, second_change, second_focus = _perturb(chain, first)
        focus = focus if second_focus == NONE else second_focus

    failures = 0
    while not _pays(chain, needed, allowed) and failures < settings.kick_patience and journal_has_room(chain):
        before = totals.merit
        has_room = chain.cover.room[TOTAL_LIMIT] >= 1
        dropped = NONE if has_room and failures % 2 == 0 else weak_chosen(chain)
        swap(chain, dropped, focus, 0.0, False)
        failures = 0 if totals.merit > before + _NO_GAIN * state.worth else failures + 1

    if not _pays(chain, needed, allowed):
        undo_flips(chain)
        for number, change in (first, first_change), (second, second_change):
            if change:
                change_variable(chain, number, -change)


@kernel_helper
def _pays(chain: Chain, needed_merit: float, allowed_violation: float) -> bool:
    return bool(chain.smooth.totals[0].merit >= needed_merit and violation(chain) <= allowed_violation)


@kernel_helper
def _perturb(chain: Chain, last: int) -> tuple[int, float, int]:
    """Returns the variable, its change if it is a free one, and the neighbourhood that is now the most promising.

    Half of the draws are among the variables that are off their lower bound, which are often few.
    """
    state, switches, variables = chain.state[0], chain.neighbourhoods.switches, chain.smooth.variables
    wants_raised = coin(state)
    place = below(state, len(switches))
    for _ in range(len(switches)):
        place = place + 1 if place + 1 < len(switches) else 0
        if (variables[switches[place]].value > variables[switches[place]].low) == wants_raised:
            break
    number = switches[place]
    variable = variables[number]
    if number == last:
        return NONE, 0.0, NONE
    if number >= chain.smooth.totals[0].first_follower:
        return number, 0.0, _toggle_follower(chain, variable.neighbourhood)
    rises = variable.value <= variable.low or (variable.value < variable.high and coin(state))
    change = 1.0 if rises else -1.0
    change_variable(chain, number, change)
    return number, change, _dearest_term(chain)


@kernel_helper
def _toggle_follower(chain: Chain, neighbourhood: int) -> int:
    """Drop all the seeds that a follower follows. If there are none, choose one. Returns the focus."""
    cover, state = chain.cover, chain.state[0]
    before = state.journal_count
    for place in range(chain.neighbourhoods.starts[neighbourhood], chain.neighbourhoods.starts[neighbourhood + 1]):
        decision = chain.neighbourhoods.members[place]
        record = cover.decisions[decision]
        if record.is_chosen and record.place >= state.required_count and journal_has_room(chain):
            flip(chain, decision)
    if state.journal_count > before or not journal_has_room(chain):
        return NONE
    weakest = weak_chosen(chain) if cover.room[TOTAL_LIMIT] < 1 else NONE
    if weakest != NONE:
        flip(chain, weakest)
    decision = best_in(chain, neighbourhood, True)
    if decision != NONE:
        flip(chain, decision)
    return neighbourhood


@kernel_helper
def _dearest_term(chain: Chain) -> int:
    """Update the prices, and return the neighbourhood of the reach term whose price has risen most, if any has."""
    totals, old_worths = chain.smooth.totals[0], chain.old_worths
    terms = chain.smooth.variables[totals.first_term : totals.first_free]
    for term in range(len(terms)):
        old_worths[term] = terms[term].price * terms[term].scale
    reprice(chain)
    dearest, largest_rise = NONE, _NO_GAIN * chain.state[0].worth
    for term in range(len(terms)):
        rise = terms[term].price * terms[term].scale - old_worths[term]
        if rise > largest_rise:
            dearest, largest_rise = terms[term].neighbourhood, rise
    return dearest


@kernel_helper
def journal_has_room(chain: Chain) -> bool:
    return bool(chain.state[0].journal_count + _MOST_FLIPS_PER_SWAP <= len(chain.journal))


@kernel_helper
def undo_flips(chain: Chain) -> None:
    for place in range(chain.state[0].journal_count - 1, -1, -1):
        flip(chain, chain.journal[place])
