"""The search model: a pool of decisions with their coverage, their merit function and their neighbourhoods."""

import numpy as np

from multiad_opt.backend import Floats, Ints, Mask, Task

from .kernel.records import Cover, Merit
from .merit_function import MeritFunction
from .neighbourhoods import index_neighbourhoods
from .pool import Pool
from .pool_campaigns import with_own_state
from .pool_cover import PoolSeeds, PoolSets, cover_of
from .presolve import presolved
from .settings import SETTINGS
from .system import system_of

_STRONG_DECISIONS = 10  # this many of a term's largest gains give its scale where the plan does not
_WEAKEST_PLAN = 0.25  # the plan gives a term's scale only if that is above this share of the strong decisions' one


class SearchModel:
    """All chains on one pool share this, and none changes it."""

    def __init__(self, task: Task, pool: Pool) -> None:
        self.pool = pool
        self.function = MeritFunction(presolved(system_of(task.simplified.formulation, pool)))
        self.required = pool.decisions_among(np.flatnonzero(task.limits.required_mask))

        self._formulation = task.formulation
        self.is_used_term = self.function.used_terms
        """A term on single campaigns uses its mean."""
        for number, term in task.formulation.campaign_terms.items():
            self.is_used_term[term.mean_term] |= self.is_used_term[number]
        self._term_count = len(self.is_used_term)
        seeds = PoolSeeds.of(task, pool)
        sets = PoolSets.of(task, pool, seeds, self.is_used_term)
        solo_gains = sets.solo_gains(self._term_count)
        sets = sets.shared()

        self._integer_followers, under_followers = self.function.decisions_under_integers()
        self._decisions_per_follower = under_followers.count_nonzero(axis=1)
        index = index_neighbourhoods(pool, seeds, self.function, solo_gains, self._integer_followers, under_followers)
        self.neighbourhoods = index.arrays
        self._neighbourhood_of = index.of_variable
        self._empty_cover = cover_of(task, pool, seeds, sets, solo_gains, index.first_homes)

    def empty_cover(self) -> Cover:
        """With its own copy of the arrays that a chain changes."""
        cover = self._empty_cover
        return cover._replace(
            decisions=cover.decisions.copy(),
            gains=cover.gains.copy(),
            sets=cover.sets.copy(),
            room=cover.room.copy(),
            campaigns=with_own_state(cover.campaigns),
        )

    def merit(self, term_scales: Floats) -> Merit:
        merit = self.function.arrays(term_scales, SETTINGS.first_rounding)
        merit.variables["neighbourhood"][:-1] = self._neighbourhood_of

        # Of the integer followers, only the binary ones are relaxed, and less so if many decisions share their fee.
        system = self.function.system
        followers = self._integer_followers
        is_binary = (system.high - system.low)[followers] == 1
        relaxed_shares = np.minimum(SETTINGS.fee_sharers / self._decisions_per_follower.clip(1), 1)
        merit.variables["smoothable"][followers] = np.where(is_binary, relaxed_shares, 0)
        return merit

    def term_scales(self, cover: Cover) -> Floats:
        """What a typical seed of this plan adds to each reach term; or a strong decision, where the plan has none."""
        gains = cover.gains.clip(0)
        terms = cover.slots["term"].astype(np.int64) - self.pool.decision_count
        is_chosen = cover.decisions["is_chosen"][cover.slots["decision"]]
        is_strong = _ranks_in_terms(gains, terms) < _STRONG_DECISIONS
        of_plan = self._typical_gains(gains, terms, is_chosen)
        of_strong = self._typical_gains(gains, terms, is_strong)
        scales = np.where(of_plan > _WEAKEST_PLAN * of_strong, of_plan, of_strong)
        for number, term in self._formulation.campaign_terms.items():
            intercepts, slopes = term.curve_in(self._formulation.payments).envelope()
            scales[number] = (intercepts + slopes * scales[term.mean_term]).min()
        return scales

    def _typical_gains(self, gains: Floats, terms: Ints, is_counted: Mask) -> Floats:
        """By term. Most seeds add next to nothing to a given group, so each gain is weighted by its own size."""
        counted = np.where(is_counted, gains, 0.0)
        sums = np.bincount(terms, counted, self._term_count)
        sums_of_squares = np.bincount(terms, counted**2, self._term_count)
        return sums_of_squares / np.where(sums > 0, sums, 1)


def _ranks_in_terms(gains: Floats, terms: Ints) -> Ints:
    """For each slot, its place among those of its term: 0 for the largest gain."""
    order = np.argsort(terms - gains / (2 * gains.max(initial=0) or 1))  # one key sorts far faster than two
    sorted_terms = terms[order]
    term_starts = np.searchsorted(sorted_terms, sorted_terms)
    ranks = np.empty(len(order), np.int64)
    ranks[order] = np.arange(len(order)) - term_starts
    return ranks
