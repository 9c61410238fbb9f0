"""Linear stand-ins for the reach terms, which are exact at one plan."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from multiad_opt.backend import Floats, Mask

from .kernel.records import Cover, Records


class LinearEstimate(NamedTuple):
    """The reach terms are about `constants + slopes @ decisions`."""

    constants: Floats
    slopes: csr_array
    """(terms × decisions)"""


class Estimator:
    """It blends two slopes for each decision in each term, which the kernel calls a slot.

    The *marginal* slope is what the decision would add to the plan, or what the plan would lose without it. That is
    right for a few moves. For many it promises too much, since it ignores how the newcomers overlap.

    The *credited* slope counts each RR set only for its strongest member, with the plan's nodes first, whoever seeds
    them. So seeds that pass to another advertiser together are worth no more there than they were before.
    """

    def __init__(self, empty: Cover, term_count: int) -> None:
        self._shape = term_count, len(empty.decisions) - 1
        self._decisions = empty.slots["decision"]
        self._terms = empty.slots["term"].astype(np.int64) - self._shape[1]
        self._nodes = empty.decisions["node"][self._decisions]
        self._solo_gains = empty.gains

        self._members = empty.members
        self._weights = empty.sets["weight"][:-1]
        starts = empty.sets["first_member"].astype(np.int64)
        self._set_starts = starts[:-1]
        in_shared_sets = np.bincount(empty.members, np.repeat(self._weights, np.diff(starts)), len(empty.gains))
        self._unshared_gains = (empty.gains - in_shared_sets).clip(0)

    def at(self, plan: Cover, optimism: float, noise: Floats) -> LinearEstimate:
        """`optimism` is the share of the marginal slopes. `noise` has a factor for each decision."""
        is_chosen = plan.decisions["is_chosen"][self._decisions].astype(bool)
        factors = noise[self._decisions]
        credited = self._credited(np.isin(self._nodes, self._nodes[is_chosen]), factors * self._solo_gains)
        slopes = factors * (optimism * plan.gains.clip(0) + (1 - optimism) * credited)
        reach = self._reach(plan, is_chosen)
        constants = reach - np.bincount(self._terms, is_chosen * slopes, self._shape[0])
        estimate = LinearEstimate(constants, csr_array((slopes, (self._terms, self._decisions)), self._shape))
        return self._with_campaign_terms(estimate, plan.campaigns.terms, reach)

    def _with_campaign_terms(self, estimate: LinearEstimate, records: Records, reach: Floats) -> LinearEstimate:
        """Each follows its mean reach, at the slope that it has at the plan."""
        if not len(records):
            return estimate
        term_count, decision_count = self._shape
        terms = records["variable"] - decision_count
        means = records["mean_variable"] - decision_count
        following = csr_array((records["slope"], (terms, means)), (term_count, term_count))
        constants = estimate.constants + following @ (estimate.constants - reach)
        constants[terms] += records["value"]
        return LinearEstimate(constants, estimate.slopes + following @ estimate.slopes)

    def _credited(self, comes_first: Mask, strengths: Floats) -> Floats:
        weakest_first = np.lexsort((strengths, comes_first))
        ranks = np.argsort(weakest_first).astype(np.int32)
        strongest = weakest_first[np.maximum.reduceat(ranks[self._members], self._set_starts)]
        credited: Floats = self._unshared_gains + np.bincount(strongest, self._weights, len(ranks))
        return credited

    def _reach(self, plan: Cover, is_chosen: Mask) -> Floats:
        """Of the plan, in each term."""
        term_count, _ = self._shape
        set_terms = self._terms[self._members[self._set_starts]]
        is_covered = plan.sets["count"][:-1] > 0
        shared = np.bincount(set_terms, is_covered * self._weights, term_count)
        unshared = np.bincount(self._terms, is_chosen * self._unshared_gains, term_count)
        return np.add(shared, unshared, dtype=float)
