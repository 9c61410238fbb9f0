"""The kernel's entry, and its main loop: simulated annealing under adaptive penalties."""

from multiad_opt.backend import Ints, kernel, kernel_helper

from .best import keep_if_best, work_done
from .building import build
from .campaigns import set_campaign_values
from .candidates import any_chosen, below, reprice, uniform
from .cover import fits, flip
from .merit import recompute
from .moves import kick, shift, shift_all, swap
from .records import FIRST_ROW, NONE, TOTAL_LIMIT, Chain
from .reference import by_reference

_WORK_PER_STEP = 100
_SWEEPS_PER_STAGE = 12
_MOST_SWEEPING_WORK = 100_000  # or thousands of free variables would take far longer than the stage itself


@kernel
def advance(arrays: Chain, wanted: Ints, work: int, is_building: bool) -> bool:
    """Choose those of `wanted` that fit, and then build or anneal for this much work. Returns whether it is built.

    This is the only entry from Python, since each further one would compile most helpers again.
    """
    chain = by_reference(arrays)
    for merit in chain.smooth, chain.exact:
        set_campaign_values(chain.cover.campaigns, merit)
        recompute(merit)
    for decision in wanted:
        if not chain.cover.decisions[decision].is_chosen and fits(chain.cover, decision):
            flip(chain, decision)
    keep_if_best(chain)
    chain.smooth.totals[0].work = 0
    for _ in range(_SWEEPS_PER_STAGE):
        if chain.smooth.totals[0].work < _MOST_SWEEPING_WORK:
            shift_all(chain, 1)
    keep_if_best(chain)
    chain.smooth.totals[0].work = 0
    chain.exact.totals[0].work = 0
    chain.state[0].pricing_work = 0
    is_built = False
    if is_building:
        is_built = work > 0 and build(chain, work)
    else:
        _anneal(chain, work)
    reprice(chain)
    return is_built


@kernel_helper
def _anneal(chain: Chain, work: int) -> None:
    """Each kind of move is made while it has had less than its share of the work.

    Kicks get as much as all else, and exact swaps as much as rough ones.
    """
    state, settings, totals = chain.state[0], chain.settings[0], chain.smooth.totals[0]
    free_count = totals.first_follower - totals.first_free
    kick_work = shift_work = update_work = rough_work = exact_work = 0
    steps = settings.steps_per_update
    while work_done(chain) < work:
        done = work_done(chain)
        totals.work += _WORK_PER_STEP
        steps += 1
        if steps >= settings.steps_per_update and update_work <= settings.upkeep_share * done:
            _adapt_weights(chain)
            steps = 0
            update_work += work_done(chain) - done
        elif len(chain.neighbourhoods.switches) and kick_work < done - kick_work:
            kick(chain, state.temperature)
            kick_work += work_done(chain) - done
        elif free_count and shift_work < settings.upkeep_share * done:
            shift(chain, totals.first_free + below(state, free_count), state.temperature)
            shift_work += work_done(chain) - done
        else:
            only_adds = chain.cover.room[TOTAL_LIMIT] >= 1 and uniform(state) < settings.side_move_chance
            is_exact = exact_work <= rough_work
            swap(chain, NONE if only_adds else any_chosen(chain), NONE, state.temperature, is_exact)
            if is_exact:
                exact_work += work_done(chain) - done
            else:
                rough_work += work_done(chain) - done
        keep_if_best(chain)


@kernel_helper
def _adapt_weights(chain: Chain) -> None:
    """A broken row costs more, and all rows cost less while none is broken, as in Morris's breakout method."""
    state, settings, exact = chain.state[0], chain.settings[0], chain.exact
    rows = range(FIRST_ROW, exact.totals[0].first_definition)
    is_feasible = True
    for number in rows:
        is_feasible &= not _is_broken(chain, number)
    state.streak = state.streak + 1 if is_feasible == state.was_feasible else 1
    state.was_feasible = is_feasible
    rate = min(state.streak * settings.first_rate, settings.most_rate)
    for number in rows:
        if _is_broken(chain, number):
            factor = 1 + rate
        elif is_feasible:
            factor = 1 - rate * state.forgetting
        else:
            factor = 1 + rate * settings.bystander_share
        row = chain.smooth.forms[number]
        unit = chain.state[0].worth / row.scale
        row.weight = min(max(row.weight * factor, settings.least_weight * unit), settings.most_weight * unit)


@kernel_helper
def _is_broken(chain: Chain, row: int) -> bool:
    """A row that only the smoothing breaks, or that it mends, is no fault of the row's weight."""
    return bool(min(chain.exact.forms[row].activity, chain.smooth.forms[row].activity) > 0)
