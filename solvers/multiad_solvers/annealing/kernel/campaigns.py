"""Terms on single campaigns. A chain keeps the reach in each world, and weighs a decision by going through them.

That is dear, so candidates are chosen by the mean reach, to which each such term lends its price.
"""

import numpy as np

from multiad_opt.backend import inlined_kernel_helper, kernel_helper

from .merit import note_change
from .records import Campaigns, Merit, Record

_ENTRIES_PER_WORK = 4
_SLOPE_STEP = 0.25  # in scales of the mean reach


@kernel_helper
def note_campaigns(campaigns: Campaigns, merit: Merit, decision: int, step: float, keep: bool) -> None:
    """Pass on what the decision changes in the terms. With `keep`, their variables take their new values."""
    for number in range(campaigns.first_links[decision], campaigns.first_links[decision + 1]):
        link = campaigns.links[number]
        term = campaigns.terms[link.term]
        others = term.key ^ (link.key if link.is_counted else np.uint64(0))
        if link.weighed_beside != others:
            merit.totals[0].work += _weigh(campaigns, number)
            link.weighed_beside = others
        change = step * _blended(term, link.step_gain, link.envelope_gain, merit)
        note_change(merit, term.variable, change)
        if keep:
            merit.variables[term.variable].value += change


@kernel_helper
def count_in_worlds(campaigns: Campaigns, merit: Merit, decision: int) -> None:
    """Flip the decision, as far as the worlds know."""
    for number in range(campaigns.first_links[decision], campaigns.first_links[decision + 1]):
        link = campaigns.links[number]
        step = -1 if link.is_counted else 1
        merit.totals[0].work += _add_own_reach(campaigns, number, campaigns.reach, step)
        for rr_set in campaigns.memberships[link.first_membership : campaigns.links[number + 1].first_membership]:
            campaigns.counts[rr_set] += step
        link.is_counted = not link.is_counted
        campaigns.terms[link.term].key ^= link.key


@kernel_helper
def set_campaign_values(campaigns: Campaigns, merit: Merit) -> None:
    """From scratch, as when the smoothing has changed."""
    for term in campaigns.terms:
        steps, envelope = _means(campaigns, term, 0.0)
        term.value = steps if term.is_step else envelope
        merit.variables[term.variable].value = _blended(term, steps, envelope - term.is_step, merit)


@kernel_helper
def lend_prices(campaigns: Campaigns, merit: Merit) -> None:
    """The mean reach gets each term's price, times the term's slope if every world gained a little."""
    for term in campaigns.terms:
        mean = merit.variables[term.mean_variable]
        if term.sloped_at != term.key:
            distance = _SLOPE_STEP * mean.scale
            steps, envelope = _means(campaigns, term, 0.0)
            further_steps, further_envelope = _means(campaigns, term, distance)
            term.value = steps if term.is_step else envelope
            term.slope = max(further_steps - steps, further_envelope - envelope) / distance
            term.sloped_at = term.key
            merit.totals[0].work += 2 * (term.last_world - term.first_world) // _ENTRIES_PER_WORK
        mean.price += merit.variables[term.variable].price * term.slope
        merit.variables[term.variable].price = 0


@kernel_helper
def _blended(term: Record, steps: float, envelope: float, merit: Merit) -> float:
    """Far below a step no seed gains anything. So while the merit is smooth, the shortfall counts against it too."""
    return float(steps + min(merit.totals[0].smoothing, 1.0) * envelope if term.is_step else envelope)


@kernel_helper
def _weigh(campaigns: Campaigns, number: int) -> int:
    """Set the link's gains: what its decision adds to the others that are counted. Returns the work."""
    link = campaigns.links[number]
    term = campaigns.terms[link.term]
    work = _add_own_reach(campaigns, number, campaigns.change, 1)
    is_counted = 1.0 if link.is_counted else 0.0
    step_gain = envelope_gain = 0.0
    for world in range(np.uint64(term.first_world), np.uint64(term.last_world)):
        change = campaigns.change[world]
        campaigns.change[world] = 0
        without = campaigns.reach[world] - is_counted * change
        chance = campaigns.chances[world]
        step_gain += chance * ((without + change >= term.step_at) & (without < term.step_at))
        envelope_gain += chance * (_envelope(campaigns, term, without + change) - _envelope(campaigns, term, without))
    link.step_gain = step_gain
    link.envelope_gain = envelope_gain
    return int(work + (term.last_world - term.first_world) // _ENTRIES_PER_WORK)


@kernel_helper
def _add_own_reach(campaigns: Campaigns, number: int, by_world: np.ndarray, factor: int) -> int:
    """That of the link's sets which hold no other chosen decision. Returns the work."""
    link = campaigns.links[number]
    own_count = 1 if link.is_counted else 0
    entry_count = 0
    first, last = link.first_membership, campaigns.links[number + 1].first_membership
    for rr_set in campaigns.memberships[first:last]:
        if campaigns.counts[rr_set] == own_count:
            start, end = campaigns.first_entries[rr_set], campaigns.first_entries[rr_set + np.uint32(1)]
            for entry in range(start, end):
                by_world[campaigns.worlds[entry]] += factor * campaigns.weights[entry]
            entry_count += int(np.int64(end - start))
    return int((last - first) // 2 + entry_count // _ENTRIES_PER_WORK)


@kernel_helper
def _means(campaigns: Campaigns, term: Record, added: float) -> tuple[float, float]:
    """Of the step and of the envelope, if each world had so much more reach."""
    steps = envelope = 0.0
    for world in range(np.uint64(term.first_world), np.uint64(term.last_world)):
        reach = campaigns.reach[world] + added
        steps += campaigns.chances[world] * (reach >= term.step_at)
        envelope += campaigns.chances[world] * _envelope(campaigns, term, reach)
    return steps, envelope


@inlined_kernel_helper
def _envelope(campaigns: Campaigns, term: Record, reach: float) -> float:
    """By bisection. Most curves have one line below their cap."""
    low, high = term.first_line, term.last_line
    while high - low > 1:
        middle = (low + high) // 2
        if campaigns.lines[middle].start <= reach:
            low = middle
        else:
            high = middle
    line = campaigns.lines[np.uint64(low)]
    return float(min(line.intercept + line.slope * reach, term.cap))
