"""PDHG on one restricted LP: its state, its steps and restarts, and the points that we read from it.

pdhg.py has the saddle-point problem and the step.
"""

from itertools import pairwise

import numpy as np

from multiad_opt._base.parallel import thread_count, thread_map
from multiad_opt._base.types import Floats, Ints
from multiad_opt._sampling.rows import column_sums, concatenate, project, slots_of

from .dual_bound import DualPoint
from .pdhg import (
    ANCHOR,
    BLOCK,
    NO_VARIABLE,
    NOW,
    STEPPED,
    Columns,
    LinearRows,
    ReachTerms,
    State,
    dual_step,
    primal_step,
)
from .pieces import Pieces
from .restricted import Block, RestrictedLP
from .scales import Scales
from .settings import SETTINGS
from .step_sizes import step_sizes

_ENTRIES_WORTH_A_THREAD = 100_000
_ANY_PRICE = 1e100  # stands for an infinite slope
_LEAST_TYPICAL_SLOPE = 1e-12  # step sizes are in proportion to it, and must not be 0


class Iteration:
    """It starts with the least shares, no multipliers, and every set at its term's typical slope."""

    def __init__(self, lp: RestrictedLP, scales: Scales) -> None:
        self.lp = lp
        self.primal_weight = 1.0
        self.since_restart = 0
        self.sets = concatenate([block.shared for block in lp.blocks])
        self.first_sets = np.cumsum([0, *(len(block.projected_rows) for block in lp.blocks)])
        """Where each block begins in `sets`, and where the last one ends."""
        self._pieces = [_pieces_of(lp, block) for block in lp.blocks]

        typical_slopes = scales.slopes[[block.term for block in lp.blocks]]
        self._blocks = self._block_records(typical_slopes, scales.variables)
        self._terms = self._reach_terms()

        coupling = lp.roles.coupling
        costs = np.append(lp.gains, coupling.cost)
        low = np.append(lp.low, coupling.low)
        high = np.append(lp.high, coupling.high)
        column_step_sizes, row_step_sizes = step_sizes(lp, costs, self._blocks, scales)
        self._columns = Columns(costs, low, high, column_step_sizes)
        row_starts = lp.matrix.indptr.astype(np.int64)
        row_columns = lp.matrix.indices.astype(np.int32)
        self._rows = LinearRows(row_starts, row_columns, lp.matrix.data, lp.capacities, row_step_sizes)

        self.state = State(
            primal=_anchored_at(np.clip(0, low, high)),
            multipliers=_anchored_at(np.zeros(len(lp.capacities))),
            slopes=_anchored_at(typical_slopes),
            values=_anchored_at(self._by_set(typical_slopes)),
            scores=_anchored_at(np.zeros(len(costs))),
        )
        self._compute_scores()

    def iterate(self, count: int) -> None:
        """Take this many steps."""
        state = self.state
        extrapolated = np.zeros(len(self._columns.costs))
        dual_arguments = (state, extrapolated, self._columns.costs, self._terms, self.primal_weight)
        spans = self._advertisers_by_thread()
        for _ in range(count):
            self.since_restart += 1
            anchor_weight = 1 / (self.since_restart + 1)
            primal_step(state, extrapolated, self._columns, self._rows, self.primal_weight, anchor_weight)
            if len(spans) == 1:  # on a small LP, `thread_map` would take a good part of the step's time
                first, last = spans[0]
                dual_step(first, last, *dual_arguments, anchor_weight)
            else:
                list(thread_map(dual_step, [(*span, *dual_arguments, anchor_weight) for span in spans]))

    def restart(self) -> None:
        """Make the last step's result the new anchor. restarts.py says when."""
        self._update_primal_weight()
        for array in self.state:
            array[NOW] = array[STEPPED]
            array[ANCHOR] = array[STEPPED]
        self.since_restart = 0

    def warm_start(self, old: "Iteration") -> None:
        """Start from where an iteration on fewer columns has ended."""
        state = self.state
        self.primal_weight = old.primal_weight

        column_places = np.searchsorted(self.lp.columns, old.lp.columns)
        variable_places = np.arange(len(self.lp.columns), len(self._columns.costs))
        state.primal[:, np.append(column_places, variable_places)] = old.state.primal[STEPPED]

        _, new_rows, old_rows = np.intersect1d(self.lp.row_keys, old.lp.row_keys, return_indices=True)
        state.multipliers[:, new_rows] = old.state.multipliers[STEPPED, old_rows]

        state.slopes[:] = old.state.slopes[STEPPED]
        state.values[:] = self._by_set(state.slopes[STEPPED])
        for number, (block, old_block) in enumerate(zip(self.lp.blocks, old.lp.blocks, strict=True)):
            new_sets, old_sets = _refined_sets(block, old_block, column_places, len(self.lp.columns))
            old_values = old.state.values[STEPPED, old.first_sets[number] + old_sets]
            state.values[:, self.first_sets[number] + new_sets] = old_values
        self._compute_scores()

    @property
    def shares(self) -> Floats:
        shares: Floats = self.state.primal[STEPPED, : len(self.lp.columns)].copy()
        return shares

    def boosted_shares(self) -> Floats | None:
        """The iterate may near a minimum on reach from below for ever. This point overshoots, so a mixture meets it."""
        lp = self.lp
        shares = self.shares
        reach = lp.terms_at(shares)
        boosts = np.zeros(len(shares))
        for block, record in zip(lp.blocks, self._blocks, strict=False):
            if record["variable"] != NO_VARIABLE and reach[block.term] > 0:
                claimed_reach = self.state.primal[STEPPED, record["variable"]]
                shortfall = claimed_reach / reach[block.term] - 1
                boost = min(SETTINGS.overshoot * shortfall, 1.0)
                own = lp.own_columns(block)
                boosts[own] = np.maximum(boosts[own], boost)
        if not boosts.any():
            return None
        boosted: Floats = np.minimum(shares * (1 + boosts), lp.high)
        return boosted

    def factors(self) -> list[Floats]:
        """For each block, its sets' values divided by its slope."""
        values_by_block = np.split(self.state.values[STEPPED], self.first_sets[1:-1])
        factors = []
        for values, slope in zip(values_by_block, self.state.slopes[STEPPED], strict=True):
            factors.append(values / slope if slope else np.ones(len(values)))
        return factors

    def dual_point(self) -> DualPoint:
        """The iterate's own dual point, for an LP that is not coupled. dual_master.py serves the others."""
        lp = self.lp
        roles = lp.roles
        slopes = self.state.slopes[STEPPED]

        # The multipliers of the total and node limits are dropped, since a `Selector` finds the best ones.
        is_kept = lp.is_limit & (lp.row_keys < lp.total_key)
        multipliers = np.where(is_kept, self.state.multipliers[STEPPED], 0.0)
        is_priced = multipliers > 0
        prices_by_key = np.zeros(lp.total_key)
        prices_by_key[lp.row_keys[is_priced]] = multipliers[is_priced]

        # The saddle function of pdhg.py, as constant + scores @ shares.
        constant = float(self.sets.weights @ (self._by_set(slopes) - self.state.values[STEPPED]))
        constant += sum(pieces.intercept(slope) for pieces, slope in zip(self._pieces, slopes, strict=True))
        constant += float(multipliers @ lp.capacities) + roles.offset
        gradient = self.state.scores[STEPPED] - lp.matrix.T @ multipliers
        scores = gradient[: len(lp.columns)] / lp.copies

        term_slopes = lp.by_term(slopes)
        return DualPoint(
            constant=constant,
            scores=scores[lp.sources],
            factors=self.factors(),
            slopes=term_slopes,
            advertiser_prices=prices_by_key[roles.leader_of],
            row_prices=prices_by_key[len(roles.leader_of) :],
            rest_prices=np.zeros(len(roles.formulation.rest.row_low)),
            budget_prices=roles.budget_prices(term_slopes),
        )

    def _update_primal_weight(self) -> None:
        """The geometric mean of the old weight and dual distance / primal distance (Applegate et al., 2021).

        The distances are those from the anchor, in the norms that the step sizes define.
        """
        state = self.state
        typical_slopes = self._by_set(self._blocks["typical_slope"][:-1])
        value_inertia = self.sets.weights * np.diff(self.sets.starts) / typical_slopes
        primal_squared = np.sum(_squared_moves(state.primal) / self._columns.step_sizes)
        dual_squared = np.sum(_squared_moves(state.values) * value_inertia)
        dual_squared += np.sum(_squared_moves(state.multipliers) / self._rows.step_sizes)
        if primal_squared > 0 and dual_squared > 0:
            ratio = np.sqrt(dual_squared / primal_squared)
            smoothed = np.sqrt(self.primal_weight * ratio)
            most = SETTINGS.most_primal_weight
            self.primal_weight = float(np.clip(smoothed, 1 / most, most))

    def _compute_scores(self) -> None:
        """From the slopes and the values. From then on, `dual_step` keeps them up to date."""
        costs = self._columns.costs
        set_worths = self.sets.weights * self.state.values[STEPPED]
        scores = column_sums(self.sets.starts, self.sets.members, set_worths, len(costs)) + costs
        for block, record, slope in zip(self.lp.blocks, self._blocks, self.state.slopes[STEPPED], strict=False):
            scores[self.lp.own_columns(block)] += slope * block.linear
            if record["variable"] != NO_VARIABLE:
                scores[record["variable"]] -= slope
        self.state.scores[:] = scores

    def _by_set(self, by_block: Floats) -> Floats:
        return np.repeat(by_block, np.diff(self.first_sets))

    def _block_records(self, typical_slopes: Floats, typical_sizes: Floats) -> Ints:
        lp = self.lp
        records = np.zeros(len(lp.blocks) + 1, BLOCK)
        records["first_set"] = self.first_sets
        records["first_linear"][1:] = np.cumsum([len(block.linear) for block in lp.blocks])
        records["first_piece"][1:] = np.cumsum([len(pieces.slopes) for pieces in self._pieces])
        records["typical_slope"][:-1] = np.maximum(typical_slopes, _LEAST_TYPICAL_SLOPE)
        records["variable"] = NO_VARIABLE
        for record, block in zip(records, lp.blocks, strict=False):
            if not lp.roles.is_direct[block.advertiser]:
                record["variable"] = len(lp.columns) + block.term
                record["typical_size"] = typical_sizes[block.term]
        return records

    def _reach_terms(self) -> ReachTerms:
        lp = self.lp
        block_advertisers = [block.advertiser for block in lp.blocks]
        return ReachTerms(
            blocks=self._blocks,
            block_starts=np.searchsorted(block_advertisers, np.arange(len(lp.column_starts))),
            column_starts=lp.column_starts,
            set_starts=self.sets.starts.view(np.uint64),
            members=self.sets.members.view(np.uint32),
            weights=self.sets.weights,
            linear=np.concatenate([block.linear for block in lp.blocks]),
            corners=np.concatenate([pieces.corners for pieces in self._pieces]),
            piece_slopes=np.concatenate([pieces.slopes for pieces in self._pieces]),
        )

    def _advertisers_by_thread(self) -> list[tuple[int, int]]:
        """Ranges of advertisers with about equal work. The split does not change the result."""
        entries_before = self.sets.starts[self.first_sets[self._terms.block_starts]]
        advertiser_count = len(entries_before) - 1
        all_entries = entries_before[-1]
        threads = int(max(1, min(thread_count(), all_entries // _ENTRIES_WORTH_A_THREAD)))
        inner_ends = np.searchsorted(entries_before, all_entries * np.arange(1, threads) / threads)
        ends = np.unique([0, *inner_ends, advertiser_count]).astype(int)
        return list(pairwise(ends.tolist()))


def _pieces_of(lp: RestrictedLP, block: Block) -> Pieces:
    """The payment for a block's reach."""
    roles = lp.roles
    if roles.is_direct[block.advertiser]:
        return roles.pieces[block.advertiser].times(roles.copies[block.advertiser])
    # The slope is the multiplier of `variable <= coverage`. `dual_step` moves the corner to the variable's value.
    return Pieces(corners=np.zeros(2), values=np.zeros(2), slopes=np.array([_ANY_PRICE, 0.0]), capped=False)


def _anchored_at(point: Floats) -> Floats:
    """An array of a `State`, with this point in each of its rows."""
    return np.array([point for _ in (NOW, STEPPED, ANCHOR)])


def _squared_moves(array: Floats) -> Floats:
    squares: Floats = (array[STEPPED] - array[ANCHOR]) ** 2
    return squares


def _refined_sets(block: Block, old_block: Block, column_places: Ints, column_count: int) -> tuple[Ints, Ints]:
    """The sets of `block` that equal a set of `old_block` on the old columns, and those old sets.

    `column_places` has the new place of each old column.
    """
    old_sets = old_block.shared._replace(members=column_places[old_block.shared.members].astype(np.int32))
    old_count = len(old_block.projected_rows)
    # Projection merges equal sets into the first of them, so the old sets keep their numbers.
    _, merged_into = project(concatenate([old_sets, block.shared]), slots_of(column_places, column_count))
    origins = merged_into[old_count:]
    refined = np.flatnonzero((origins >= 0) & (origins < old_count))
    return refined, origins[refined]
