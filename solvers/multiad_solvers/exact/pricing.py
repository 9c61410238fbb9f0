"""The pricing problem: find one block's seed sets with the greatest surplus at the master's duals.

A set's *surplus* is what it earns at those duals, less what its seeds are charged. Its reduced cost is that less the
block's convexity dual. This file prepares the arrays, and `pricing_kernel` searches.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from multiad_opt.backend import Coverage, Floats, Ints, Mask, Program, Task

from .blocks import Blocks
from .pricing_kernel import NO_SEED, Bookmark, Cover, Objective, Restrictions, Stack, search_seed_sets
from .settings import SETTINGS


class AllowedSets(NamedTuple):
    """Which of one block's seed sets a node allows."""

    required: Mask
    free: Mask
    fewest: int
    most: int
    low: Floats
    """For each of the block's reach terms, like `high`."""
    high: Floats

    def allows(self, seed_sets: Mask, terms: Floats) -> Mask:
        """For many sets at once, a row for each."""
        forbidden = ~(self.required | self.free)
        has_required = seed_sets[:, self.required].all(axis=1)
        has_forbidden = seed_sets[:, forbidden].any(axis=1)
        sizes = seed_sets.sum(axis=1)
        size_fits = (self.fewest <= sizes) & (sizes <= self.most)
        terms_fit = ((self.low <= terms) & (terms <= self.high)).all(axis=1)
        allowed: Mask = has_required & ~has_forbidden & size_fits & terms_fit
        return allowed


class Prices(NamedTuple):
    """A set's surplus is `on_terms @ terms + on_paid * min(reach, paid_reach) - charges @ seeds`."""

    on_terms: Floats
    on_paid: float
    charges: Floats


class PricingResult(NamedTuple):
    seed_sets: Mask
    """A row for each of the best sets found that beat the threshold."""
    surplus_bound: float
    """No allowed set has a higher surplus, even if the search is not complete."""
    is_complete: bool

    @property
    def has_columns(self) -> bool:
        return len(self.seed_sets) > 0


class BlockRows(NamedTuple):
    """In a feasible plan, the block has `low <= on_seeds @ seeds + on_terms @ terms <= high`. No entry is negative."""

    on_seeds: Floats
    on_terms: Floats
    low: Floats
    high: Floats


def block_rows(task: Task, program: Program, blocks: Blocks, block: int) -> BlockRows:
    """The model's rows that pricing respects too: those with the most of this block's seeds.

    If no entry or variable of a row can be negative, the block's part alone must meet the upper side. It must meet
    the lower side only if the row has no other part.
    """
    seeds = np.flatnonzero(blocks.owners == block)
    terms = len(blocks.owners) + blocks.terms_of(block)
    if task.limits.custom_rows is None and not task.formulation.on_seeds.nnz:
        return BlockRows(np.zeros((0, len(seeds))), np.zeros((0, len(terms))), np.zeros(0), np.zeros(0))
    on_seeds = program.coefficients[:, seeds]
    on_terms = program.coefficients[:, terms]
    seed_counts = on_seeds.count_nonzero(axis=1)
    term_counts = on_terms.count_nonzero(axis=1)

    has_negative_entry = (program.coefficients < 0).count_nonzero(axis=1) > 0
    has_negative_variable = program.rows_using(program.low < 0)
    counts_all_seeds = (on_seeds == blocks.sizes[block]).count_nonzero(axis=1) == len(seeds)
    only_limits_size = counts_all_seeds & (term_counts == 0)  # which `AllowedSets` does more cheaply
    is_wide = seed_counts > 1
    useful = np.flatnonzero(is_wide & ~has_negative_entry & ~has_negative_variable & ~only_limits_size)
    widest_first = useful[np.argsort(-seed_counts[useful], kind="stable")]
    rows = widest_first[: SETTINGS.most_block_rows]

    has_no_other_part = seed_counts + term_counts == program.coefficients.count_nonzero(axis=1)
    low = np.where(has_no_other_part, program.row_low, -np.inf)[rows]
    high = program.row_high[rows]
    return BlockRows(
        on_seeds=on_seeds[rows].toarray(),
        on_terms=on_terms[rows].toarray(),
        low=low - SETTINGS.feasibility * np.abs(low),
        high=high + SETTINGS.feasibility * np.abs(high),
    )


class PricingProblem:
    """One block's coverage, over its decisions."""

    def __init__(self, task: Task, leader: int, terms: Ints, coverage: Coverage, rows: BlockRows) -> None:
        """The first of `terms` is the whole reach of the advertiser who leads the block."""
        self.leader = leader
        self.terms = terms
        self.decision_count = coverage.sets.shape[1]
        self.paid_reach = _paid_reach(task, leader)
        self._rows = rows

        # The kernel takes each block row as one more reach term. For that, each seed also covers a set of its own,
        # whose weight is the seed's entry in the row.
        term_weights = coverage.weights.toarray()[:, terms]
        rr_set_weights = np.hstack([term_weights, term_weights @ rows.on_terms.T])
        own_set_weights = np.hstack([np.zeros((self.decision_count, len(terms))), rows.on_seeds.T])
        own_sets = sparse.eye_array(self.decision_count, format="csr")
        self._weights = np.ascontiguousarray(np.vstack([rr_set_weights, own_set_weights]))
        self._sets = sparse.vstack([coverage.sets, own_sets], "csr")

        by_decision = self._sets.tocsc()
        self._starts = by_decision.indptr.astype(np.uint64)
        self._set_indices = by_decision.indices.astype(np.uint32)
        self._member_starts = self._sets.indptr.astype(np.uint64)
        self._members = self._sets.indices.astype(np.uint32)
        self.entries: int = by_decision.nnz
        self.solo_reach = self._weights[:, 0] @ self._sets
        self._by_falling_reach = np.argsort(-self.solo_reach, kind="stable")

    def terms_of(self, seed_sets: Mask) -> Floats:
        """For many sets at once, a row for each."""
        is_covered = self._sets @ seed_sets.T > 0
        terms: Floats = is_covered.T @ self._weights[:, : len(self.terms)]
        return terms

    def search(self, allowed: AllowedSets, prices: Prices, threshold: float, tolerance: float) -> "PricingSearch":
        """For the best sets whose surplus beats `threshold`. A set that is better by only `tolerance` may be missed."""
        candidates = self._by_falling_reach[allowed.free[self._by_falling_reach]]
        required_count = int(allowed.required.sum())
        restrictions = Restrictions(
            low=np.append(allowed.low, self._rows.low),
            high=np.append(allowed.high, self._rows.high),
            fewest=allowed.fewest - required_count,
            most=min(allowed.most - required_count, len(candidates)),
        )
        allows_any_set = restrictions.most >= max(restrictions.fewest, 0)

        on_terms = np.append(prices.on_terms, np.zeros(len(self._rows.low)))  # block rows earn nothing
        objective = Objective(on_terms, float(prices.on_paid), float(self.paid_reach), prices.charges)
        cover = self._cover_by(allowed.required)
        depths = min(max(restrictions.most, 0), SETTINGS.most_pricing_depth) + 1
        stack = Stack.empty(depths, len(candidates), self.decision_count, len(on_terms))
        stack.terms[0] = (cover.counts > 0) @ self._weights
        stack.gains[0] = self._sets.T @ (self._weights * (cover.counts == 0)[:, np.newaxis])
        stack.charged[0] = prices.charges @ allowed.required
        stack.candidates[0] = candidates
        bookmark = Bookmark(0 if allows_any_set else -1, float(threshold), 0, np.inf)
        return PricingSearch(cover, objective, restrictions, stack, bookmark, tolerance, allowed.required)

    def _cover_by(self, seeds: Mask) -> Cover:
        counts = (self._sets @ seeds).astype(np.int32)
        return Cover(self._starts, self._set_indices, self._member_starts, self._members, self._weights, counts)


@dataclass
class PricingSearch:
    """One block's search at one set of prices. It runs a piece at a time, so that it can be stopped."""

    cover: Cover
    objective: Objective
    restrictions: Restrictions
    stack: Stack
    bookmark: Bookmark
    tolerance: float
    required: Mask

    def __post_init__(self) -> None:
        self._found = np.full((SETTINGS.columns_per_pricing, len(self.stack.candidates)), NO_SEED)

    @property
    def can_go_on(self) -> bool:
        """It gives up at the greatest depth."""
        depth = self.bookmark.depth
        return depth >= 0 and depth < SETTINGS.most_pricing_depth

    def advance(self, most_work: int) -> int:
        """Returns its work."""
        if not self.can_go_on:
            return 0
        arrays = self.cover, self.objective, self.restrictions, self.stack, self._found
        stopped_at, work = search_seed_sets(*arrays, self.bookmark, self.tolerance, most_work)
        self.bookmark = Bookmark(*stopped_at)
        return work

    def result(self) -> PricingResult:
        depth, threshold, found_count, root_bound = self.bookmark
        is_complete = depth < 0
        surplus_bound = threshold + self.tolerance
        if not is_complete:
            surplus_bound = max(surplus_bound, root_bound)
        return PricingResult(_as_masks(self._found[:found_count], self.required), surplus_bound, is_complete)


def _paid_reach(task: Task, advertiser: int) -> float:
    """The reach that uses up the advertiser's budget, if it pays by a plain price."""
    payment = task.formulation.payments[advertiser]
    if task.formulation.billed[advertiser] and payment.curve is None and payment.price > 0:
        return payment.budget / payment.price
    return np.inf


def _as_masks(found: Ints, required: Mask) -> Mask:
    seed_sets = np.tile(required, (len(found), 1))
    for seed_set, added in zip(seed_sets, found, strict=True):
        seed_set[added[added != NO_SEED]] = True
    return seed_sets
