"""What a chain has achieved: its best plan, and the work that it took."""

from multiad_opt.backend import kernel_helper

from .merit import settle
from .records import OBJECTIVE, Chain

_ROUNDING = 1e-12


@kernel_helper
def keep_if_best(chain: Chain) -> None:
    """The best plan is the feasible one with the highest objective, or else the one that misses the rows by least."""
    state, exact, totals = chain.state[0], chain.exact, chain.exact.totals[0]
    missed = violation(chain)
    objective = exact.forms[OBJECTIVE].activity
    is_nearer = missed < state.best_violation * (1 - _ROUNDING)
    is_better = missed == 0 and objective > state.best_objective + _ROUNDING * abs(objective)
    if is_nearer or is_better:
        state.best_objective = objective
        state.best_violation = missed
        state.best_count = state.chosen_count
        for place in range(state.chosen_count):
            chain.best_chosen[place] = chain.chosen[place]
        for place in range(len(chain.best_values)):
            chain.best_values[place] = exact.variables[totals.first_free + place].value
        totals.work += state.chosen_count


@kernel_helper
def violation(chain: Chain) -> float:
    """By how many scales the present plan misses the rows in all. This brings the exact merit up to date."""
    totals = chain.exact.totals[0]
    if totals.touched_count:
        settle(chain.exact, True)
    return float(max(totals.violation, _ROUNDING)) if totals.broken_count else 0.0


@kernel_helper
def work_done(chain: Chain) -> int:
    return int(chain.smooth.totals[0].work + chain.exact.totals[0].work)
