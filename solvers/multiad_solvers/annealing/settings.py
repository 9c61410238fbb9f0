"""Every tuning number of the search."""

from dataclasses import asdict, dataclass
from typing import NamedTuple

import numpy as np

from .kernel.records import Records, record


class Heat(NamedTuple):
    """How a chain begins and ends a round. Both fall geometrically."""

    temperatures: tuple[float, float]
    """In worths."""
    smoothings: tuple[float, float]
    """In scales: the width over which a minimum is smoothed."""


COOL = Heat((0.05, 0.003), (1.0, 0.01))
"""One of `Settings.heats`. Chains that must not forget their start always get it."""


@dataclass(frozen=True)
class Settings:
    """Three units make these independent of the model.

    The *worth* is what a typical seed adds to the objective. A form's *scale* is how far a typical seed moves it.
    *Work* counts the array entries that the kernel touches, about 10 ns each; unlike time, it repeats.
    """

    # Rounds
    chains: int = 2
    """A search that uses all its time has one for each thread, if that is more."""
    work_per_round: float = 1.3e8
    """For each chain, in the first full round. Building tries free integers alone for as long."""
    round_growth: float = 1.5
    work_per_decision: float = 2e5
    """This keeps the rounds of a toy short."""
    noisy_effort: float = 0.5
    """A factor on all work, on a sample whose noise is known to hide small gains."""
    toy_effort: float = 0.15
    """The same where the exact search goes on from the plan."""
    opening_rounds: int = 2
    """They mainly find the prices that choose a good pool."""
    opening_growth: float = 4.0
    """Each is this many times shorter than the next round."""
    time_share: float = 0.3
    """The most that each of them, and the LP, takes of the time that is left."""
    most_rounds: int = 5
    wide_gap: float = 0.03
    """The search goes past its first full round only while the gap is wider. A narrower gap also lowers the
    temperatures in proportion."""
    least_progress: float = 0.002
    """A round that gains less than this share of the objective is idle. The LP is solved no more finely."""
    least_stake: float = 0.1
    """An objective near 0 counts there as this share of what as many first seeds are worth."""
    bound_iterations: int = 10_000
    """Times the number of advertisers, since an iteration goes through them all."""
    lp_draws: int = 8
    """After the LP, and after each idle round, one chain starts from the best of this many roundings of it."""

    # The pool
    whole_pool: int = 6000
    """Up to this many possible seeds, the pool holds them all. Many advertisers share as many spare candidates."""
    least_candidates: int = 300
    """For each advertiser, beyond those that the next number adds."""
    pool_share_on_worlds: float = 0.2
    """A factor on those two where the sample has worlds, since each candidate is searched from in each of them."""
    candidates_per_seed: float = 2.0
    candidates_per_group: int = 20
    random_candidates: float = 0.25
    """As a share of the others. An exact fit needs seeds of every size."""
    fee_sharers: int = 4
    """A fee that many seeds can share is taken to fall on this many."""

    # The cooling schedule
    stages: int = 24
    work_per_stage: float = 1e7
    """Between stages we look at the clock and for Ctrl-C."""
    heats: tuple[Heat, ...] = (
        Heat((0.15, 0.004), (1.0, 0.02)),
        Heat((0.5, 0.04), (0.5, 0.005)),  # hot and sharp, for few seeds that each matter much
        COOL,
        Heat((0.02, 0.001), (10.0, 0.02)),  # wide, so that seeds can get better at a budget that is just met
    )
    """The chains take turns."""
    least_heat_factor: float = 0.01
    delay: float = 2.0
    """Smoothing and rounding fall with this power of the round's progress, so that kinks stay round until late."""
    first_rounding: float = 20.0
    """In scales: the width over which a penalty's kink is rounded. A wide one acts like a price."""
    last_rounding: float = 0.01
    fees_come_due: tuple[float, float] = (0.4, 0.8)
    """Between these shares of a round, a fee that a few seeds can share goes from their parts to the whole."""

    # Penalties
    first_weight: float = 2.0
    """In worths for each scale by which a row is missed, like the next two."""
    least_weight: float = 0.05
    most_weight: float = 1e7
    first_rate: float = 0.02
    """A broken row's weight grows by this share, times the number of updates for which the plan has been infeasible."""
    most_rate: float = 0.2
    bystander_share: float = 0.15
    """The other rows then grow at this share of the rate, so that thousands of small rows learn together."""
    forgetting: tuple[float, float] = (0.5, 0.05)
    """While the plan is feasible, all weights fall at this share of the rate: at the start of a round, and at its end,
    which weights that swing would heat."""
    steps_per_update: int = 32
    upkeep_share: float = 0.2
    """The most work for each of these: updating the weights, updating the prices, and the free variables."""

    # Moves
    greedy_candidates: int = 32
    """How many decisions are weighed exactly for each greedy pick."""
    swap_candidates: int = 8
    side_move_chance: float = 0.3
    """The share of steps that drop no seed first, while there is room; of candidates that come from the sets which
    the dropped seed has left uncovered; and of those that ignore prices. Other choices between two ways are even."""
    tournament_sizes: int = 4
    """A candidate is the best of 1, 4, 16, ... draws, with this many sizes."""
    kick_patience: int = 8
    """A kick is undone after this many steps in a row without a gain."""
    most_added_violation: float = 0.75
    """In scales, for a move of an integer. While weights are low, breaking rows would pay, and wreck the plan."""

    # The move by HiGHS
    move_noise: float = 0.02
    """On each seed's gain, so that no two moves are the same."""
    move_patience: int = 12
    """Its turn ends after this many moves in a row without a gain, and one more for each gain, up to twice as many."""
    move_passes: int = 150
    """The most work of one move, in passes over its program."""
    move_candidates: float = 8.0
    """The most nodes that it may choose from, for each seed."""

    def for_kernel(self) -> Records:
        """The numbers as one record. A new field changes its type, and so compiles the kernel again."""
        numbers = {name: value for name, value in asdict(self).items() if not isinstance(value, tuple)}
        kinds = record(**{name: type(getattr(Settings, name)) for name in numbers})
        return np.array([tuple(numbers.values())], kinds)


SETTINGS = Settings()
