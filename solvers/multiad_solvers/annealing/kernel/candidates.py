"""Draw decisions that are likely to make a good move: each is the best, at the present prices, of a few draws."""

import math

import numpy as np

from multiad_opt.backend import Ints, kernel_helper

from .campaigns import lend_prices
from .cover import fits, priced_gain
from .merit import update_prices
from .records import NONE, Chain, Record, as_index

_TOURNAMENT_BASE = 4
_EVEN_SHARE = 0.1  # of the roulette, so that a term without a price gets some draws too


@kernel_helper
def uniform(state: Record) -> float:
    """Strictly between 0 and 1, by Marsaglia's xorshift."""
    bits = state.random
    bits ^= bits << np.uint64(13)
    bits ^= bits >> np.uint64(7)
    bits ^= bits << np.uint64(17)
    state.random = bits
    return (float(np.int64(bits >> np.uint64(12))) + 0.5) * 2.0**-52


@kernel_helper
def coin(state: Record) -> bool:
    return below(state, 2) == 0


@kernel_helper
def below(state: Record, count: int) -> int:
    return int(uniform(state) * count)


@kernel_helper
def gumbel(state: Record) -> float:
    """The largest of some gains, each plus this times the temperature, is drawn with its Boltzmann chance."""
    return -math.log(-math.log(uniform(state)))


@kernel_helper
def reprice(chain: Chain) -> None:
    """Update the prices, and with them each reach term's chance of supplying a candidate."""
    update_prices(chain.smooth, chain.settings[0].fee_sharers)
    lend_prices(chain.cover.campaigns, chain.smooth)
    first_term, roulette = chain.smooth.totals[0].first_term, chain.roulette
    total = 0.0
    for term in range(len(roulette)):
        variable = chain.smooth.variables[first_term + term]
        total += max(variable.price, 0.0) * variable.scale
        roulette[term] = total
    for term in range(len(roulette)):
        by_price = roulette[term] / total if total else 0.0
        roulette[term] = by_price + _EVEN_SHARE * (term + 1) / len(roulette)


@kernel_helper
def reprice_if_cheap(chain: Chain) -> bool:
    """Fresh prices find better candidates, but get only their share of the work."""
    state, totals = chain.state[0], chain.smooth.totals[0]
    before = totals.work
    if state.pricing_work > chain.settings[0].upkeep_share * before:
        return False
    reprice(chain)
    state.pricing_work += totals.work - before
    return True


@kernel_helper
def candidate(chain: Chain, dropped: int, focus: int, must_fit: bool) -> int:
    """A decision that is not chosen, or NONE. `focus` is a neighbourhood to prefer, or NONE."""
    state, settings = chain.state[0], chain.settings[0]
    if state.freed_count and focus == NONE and uniform(state) < settings.side_move_chance:
        return _best_heir(chain, must_fit)
    if focus == NONE and dropped != NONE:
        focus = _neighbourhood_of(chain, dropped)
    if focus != NONE and coin(state):
        return best_in(chain, focus, must_fit)
    if uniform(state) < settings.side_move_chance or not len(chain.roulette):
        return best_in(chain, len(chain.neighbourhoods.starts) - 2, must_fit)
    term = chain.smooth.totals[0].first_term + _spin(chain.roulette, uniform(state))
    return best_in(chain, chain.smooth.variables[term].neighbourhood, must_fit)


@kernel_helper
def best_in(chain: Chain, neighbourhood: int, must_fit: bool) -> int:
    """The draws are a run of its members. Strong ones start a run more often."""
    state = chain.state[0]
    first = chain.neighbourhoods.starts[neighbourhood]
    count = chain.neighbourhoods.starts[neighbourhood + 1] - first
    place = int(uniform(state) ** 2 * count)
    best, best_gain = NONE, -np.inf
    for _ in range(min(_tournament_size(chain), count)):
        decision = chain.neighbourhoods.members[first + place]
        place = place + 1 if place + 1 < count else 0
        gain = _gain_if_added(chain, decision, must_fit)
        if gain > best_gain:
            best, best_gain = decision, gain
    return best


@kernel_helper
def any_chosen(chain: Chain) -> int:
    """A decision that may be dropped, or NONE."""
    state = chain.state[0]
    count = state.chosen_count - state.required_count
    return int(chain.chosen[state.required_count + below(state, count)]) if count else NONE


@kernel_helper
def weak_chosen(chain: Chain) -> int:
    """One that would be missed little."""
    weakest, least_loss = NONE, np.inf
    for _ in range(_TOURNAMENT_BASE * _tournament_size(chain)):
        decision = any_chosen(chain)
        loss = np.inf if decision == NONE else priced_gain(chain.cover, chain.smooth, decision)
        if loss < least_loss:
            weakest, least_loss = decision, loss
    return weakest


@kernel_helper
def at_node(chain: Chain, node: int, is_chosen: bool, advertiser: int) -> int:
    """A random decision at this node that may be flipped, of this advertiser unless that is NONE."""
    state = chain.state[0]
    first = chain.neighbourhoods.starts[node]
    count = chain.neighbourhoods.starts[node + 1] - first
    place = below(state, count)
    chain.smooth.totals[0].work += count
    for _ in range(count):
        place = place + 1 if place + 1 < count else 0
        decision = chain.neighbourhoods.members[first + place]
        record = chain.cover.decisions[decision]
        is_required = record.is_chosen and record.place < state.required_count
        if record.is_chosen == is_chosen and not is_required and advertiser in (NONE, record.advertiser):
            return int(decision)
    return NONE


@kernel_helper
def _best_heir(chain: Chain, must_fit: bool) -> int:
    """Among members of the sets that the last drop left uncovered."""
    state, cover = chain.state[0], chain.cover
    best, best_gain = NONE, -np.inf
    for _ in range(_tournament_size(chain)):
        rr_set = chain.freed[below(state, state.freed_count)]
        first = as_index(cover.sets[rr_set].first_member)
        member = first + below(state, as_index(cover.sets[rr_set + 1].first_member) - first)
        decision = as_index(cover.slots[cover.members[member]].decision)
        gain = _gain_if_added(chain, decision, must_fit)
        if gain > best_gain:
            best, best_gain = decision, gain
    return best


@kernel_helper
def _gain_if_added(chain: Chain, decision: int, must_fit: bool) -> float:
    """At the present prices. Minus infinity if the decision is no candidate."""
    cover = chain.cover
    if cover.decisions[decision].is_chosen or (must_fit and not fits(cover, decision)):
        return -np.inf
    return priced_gain(cover, chain.smooth, decision)


@kernel_helper
def _neighbourhood_of(chain: Chain, decision: int) -> int:
    first = chain.cover.decisions[decision].first_neighbourhood
    count = chain.cover.decisions[decision + 1].first_neighbourhood - first
    return int(chain.neighbourhoods.of_decision[first + below(chain.state[0], count)]) if count else NONE


@kernel_helper
def _tournament_size(chain: Chain) -> int:
    size = 1
    for _ in range(below(chain.state[0], chain.settings[0].tournament_sizes)):
        size *= _TOURNAMENT_BASE
    return size


@kernel_helper
def _spin(running_totals: Ints, share: float) -> int:
    """By bisection."""
    target = share * running_totals[-1]
    low, high = 0, len(running_totals) - 1
    while low < high:
        middle = (low + high) // 2
        if running_totals[middle] < target:
            low = middle + 1
        else:
            high = middle
    return low
