"""Choose and drop decisions. Every decision's gain in every reach term stays exact, so weighing one reads no sets."""

import numpy as np

from multiad_opt.backend import Ints, kernel_helper

from .campaigns import count_in_worlds, note_campaigns
from .merit import direct_price, note_change, settle
from .records import Chain, Cover, Merit, as_index

_WORK_PER_SET = 3


@kernel_helper
def flip(chain: Chain, decision: int) -> None:
    """Choose a decision, or drop it. The exact merit only takes note, and is settled at the end of the step."""
    cover, state = chain.cover, chain.state[0]
    record = cover.decisions[decision]
    step = -1.0 if record.is_chosen else 1.0
    note_campaigns(cover.campaigns, chain.smooth, decision, step, True)
    note_campaigns(cover.campaigns, chain.exact, decision, step, True)
    count_in_worlds(cover.campaigns, chain.smooth, decision)
    flip_in_merit(cover, chain.smooth, decision)
    _note_reach(cover, chain.exact, decision, step)
    for merit in chain.smooth, chain.exact:
        merit.variables[decision].value += step
        for slot in range(record.first_slot, cover.decisions[decision + 1].first_slot):
            merit.variables[cover.slots[slot].term].value += step * cover.gains[slot]
    freed_count, work = _update_gains(cover, decision, chain.freed)
    state.freed_count = freed_count
    chain.smooth.totals[0].work += work

    if record.is_chosen:
        record.place = state.chosen_count
        chain.chosen[record.place] = decision
        state.chosen_count += 1
    else:
        state.chosen_count -= 1
        last = chain.chosen[state.chosen_count]
        chain.chosen[record.place] = last
        cover.decisions[last].place = record.place
    if state.journal_count < len(chain.journal):
        chain.journal[state.journal_count] = decision
        state.journal_count += 1


@kernel_helper
def flip_in_merit(cover: Cover, merit: Merit, decision: int) -> None:
    """The cheap part of a flip. On its own it leaves the gains as they are, and must be undone before the next.

    It leaves out the terms on single campaigns.
    """
    record = cover.decisions[decision]
    step = -1.0 if record.is_chosen else 1.0
    _note_reach(cover, merit, decision, step)
    settle(merit, True)
    claim(cover, decision, step)
    record.is_chosen = not record.is_chosen


@kernel_helper
def note_decision(cover: Cover, merit: Merit, decision: int, step: float) -> None:
    """For a move that is only weighed."""
    _note_reach(cover, merit, decision, step)
    if len(cover.campaigns.terms):
        note_campaigns(cover.campaigns, merit, decision, step, False)


@kernel_helper
def _note_reach(cover: Cover, merit: Merit, decision: int, step: float) -> None:
    note_change(merit, decision, step)
    for slot in range(cover.decisions[decision].first_slot, cover.decisions[decision + 1].first_slot):
        if cover.gains[slot]:
            note_change(merit, as_index(cover.slots[slot].term), step * cover.gains[slot])


@kernel_helper
def priced_gain(cover: Cover, merit: Merit, decision: int) -> float:
    """To first order, what choosing the decision would add to the merit, or what dropping it would lose."""
    gain = direct_price(merit, decision)
    first, last = cover.decisions[decision].first_slot, cover.decisions[decision + 1].first_slot
    for slot in range(np.uint64(first), np.uint64(last)):
        gain += merit.variables[cover.slots[slot].term].price * cover.gains[slot]
    merit.totals[0].work += _WORK_PER_SET + last - first
    return gain


@kernel_helper
def fits(cover: Cover, decision: int) -> bool:
    """Whether the built-in limits have room for it."""
    for place in range(cover.decisions[decision].first_claim, cover.decisions[decision + 1].first_claim):
        if cover.room[cover.claims[place].limit] < cover.claims[place].amount:
            return False
    return True


@kernel_helper
def claim(cover: Cover, decision: int, step: float) -> None:
    """Take a decision's room in the built-in limits, or with a step of -1 give it back."""
    for place in range(cover.decisions[decision].first_claim, cover.decisions[decision + 1].first_claim):
        cover.room[cover.claims[place].limit] -= step * cover.claims[place].amount


@kernel_helper
def _update_gains(cover: Cover, decision: int, freed: Ints) -> tuple[int, int]:
    """After a flip. Returns how many sets it has put in `freed`, and the work done."""
    sets, members, gains = cover.sets, cover.members, cover.gains
    is_chosen = cover.decisions[decision].is_chosen
    first, last = cover.decisions[decision].first_membership, cover.decisions[decision + 1].first_membership
    freed_count = 0
    work = _WORK_PER_SET * (last - first)
    for place in range(np.uint64(first), np.uint64(last)):
        number, own_slot = cover.memberships[place].rr_set, cover.memberships[place].slot
        rr_set = sets[number]
        if is_chosen:
            other_count, other_slot, change = rr_set.count, rr_set.holder, -rr_set.weight
            rr_set.count += 1
        else:
            rr_set.count -= 1
            other_count, other_slot, change = rr_set.count, np.uint32(rr_set.holder ^ own_slot), rr_set.weight
        rr_set.holder ^= own_slot
        if other_count == 1:  # the other seed no longer has the set to itself, or now has
            gains[other_slot] += change
        elif other_count == 0:  # no other member can gain it any more, or all can again
            end = sets[number + np.uint32(1)].first_member
            for member in range(rr_set.first_member, end):
                gains[members[member]] += change
            gains[own_slot] -= change
            work += np.int64(end) - np.int64(rr_set.first_member)
            if not is_chosen and freed_count < len(freed):
                freed[freed_count] = number
                freed_count += 1
    return freed_count, work // 2
