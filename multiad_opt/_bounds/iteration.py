"""The primal-dual iteration on a restricted LP."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from multiad_opt._base.parallel import thread_count, thread_map
from multiad_opt._base.types import Floats, Ints
from multiad_opt._sampling.rows import column_sums, concatenate, project, slots_of

from .pdhg import ANCHOR, BLOCK, NOW, STEPPED, dual_step, primal_step
from .pieces import Pieces
from .proof import Duals
from .restricted import Restricted

_ENTRIES_WORTH_A_THREAD = 100_000
_LIMIT_ROW_WEIGHT = 0.2
_ANY_PRICE = 1e100


class Scales(NamedTuple):
    """Rough sizes, from which the steps are chosen."""

    slopes: Floats
    """For each reach term, what more of it is worth."""
    variables: Floats
    """For each variable of the coupling, its size."""


class Iteration:
    """Each state has three rows; see pdhg.py. The primal state holds the shares, then the coupling's variables."""

    def __init__(self, lp: Restricted, scales: Scales) -> None:
        self.lp, roles, coupling = lp, lp.roles, lp.roles.coupling
        self._pieces = [
            roles.pieces[block.advertiser].times(roles.copies[block.advertiser])
            if roles.direct[block.advertiser]
            else Pieces(np.zeros(2), np.zeros(2), np.array([_ANY_PRICE, 0.0]), False)
            for block in lp.blocks
        ]
        self._scales = scales.slopes[[block.term for block in lp.blocks]]
        self.sets = concatenate([block.shared for block in lp.blocks])
        self.row_cuts = np.cumsum([0, *(len(block.projected_rows) for block in lp.blocks)])
        self._low, self._high = np.append(lp.low, coupling.low), np.append(lp.high, coupling.high)
        self._costs = np.append(lp.gains, coupling.cost)
        self._blocks = self._block_records(scales)
        self._choose_steps(scales)
        self.primal, self._scores = np.tile(np.clip(0, self._low, self._high), (3, 1)), np.zeros((3, len(self._low)))
        self.slopes = np.tile(self._scales, (3, 1))
        self.values = np.tile(np.repeat(self._scales, np.diff(self.row_cuts)), (3, 1))
        self.multipliers = np.zeros((3, len(lp.capacities)))
        self.primal_weight, self.since_restart = 1.0, 0
        self._rescore()

    def resume(self, old: "Iteration") -> None:
        """Start from a solution on fewer columns. Each new set takes the value of the old set that it refines."""
        columns, variable_count = self.lp.columns, len(self._low) - len(self.lp.columns)
        places = np.searchsorted(columns, old.lp.columns)
        self.primal[:, np.append(places, len(columns) + np.arange(variable_count))] = old.primal[STEPPED]
        self.slopes[:], self.primal_weight = old.slopes[STEPPED], old.primal_weight
        _, ours, theirs = np.intersect1d(self.lp.row_keys, old.lp.row_keys, return_indices=True)
        self.multipliers[:, ours] = old.multipliers[STEPPED, theirs]
        self.values[:] = np.repeat(self.slopes[STEPPED], np.diff(self.row_cuts))
        for number, (block, before) in enumerate(zip(self.lp.blocks, old.lp.blocks, strict=True)):
            both = concatenate(
                [before.shared._replace(members=places[before.shared.members].astype(np.int32)), block.shared]
            )
            old_count = len(before.projected_rows)
            where = project(both, slots_of(places, len(columns)))[1][old_count:]
            matched = np.flatnonzero((where >= 0) & (where < old_count))
            self.values[:, self.row_cuts[number] + matched] = old.values[STEPPED, old.row_cuts[number] + where[matched]]
        self._rescore()

    def iterate(self, count: int) -> None:
        lp, extrapolated = self.lp, np.zeros(len(self._low))
        rows = lp.matrix.indptr.astype(np.int64), lp.matrix.indices.astype(np.int32), lp.matrix.data
        primal = self.primal, self._scores, self.multipliers, extrapolated, self._steps, self._low, self._high
        # Unsigned indices spare the kernel a check for negative ones in its innermost loops.
        sets = self.sets.starts.view(np.uint64), self.sets.members.view(np.uint32), self.sets.weights
        block_cuts = np.searchsorted([block.advertiser for block in lp.blocks], np.arange(len(lp.column_cuts)))
        dual = (
            *(self.values, self.slopes, self._scores, extrapolated, self._costs, *sets),
            *(np.concatenate([block.linear for block in lp.blocks]), lp.column_cuts, block_cuts, self._blocks),
            np.concatenate([each.corners for each in self._pieces]),
            np.concatenate([each.slopes for each in self._pieces]),
        )
        spans = self._spans(block_cuts)
        for _ in range(count):
            self.since_restart += 1
            pull = 1 / (self.since_restart + 1)
            primal_step(*primal, *rows, lp.capacities, self._multiplier_steps, self.primal_weight, pull)
            list(thread_map(dual_step, [(*span, *dual, self.primal_weight, pull) for span in spans]))

    def restart(self) -> None:
        """Anchor at the current point, and balance the steps by how far each side has moved."""
        moved = [state[STEPPED] - state[ANCHOR] for state in (self.primal, self.values, self.multipliers)]
        primal = np.sum(moved[0] ** 2 / self._steps)
        dual = np.sum(moved[1] ** 2 * self._value_inertia) + np.sum(moved[2] ** 2 / self._multiplier_steps)
        if primal > 0 and dual > 0:
            self.primal_weight = float(np.clip(np.sqrt(self.primal_weight * np.sqrt(dual / primal)), 1e-3, 1e3))
        for state in (self.primal, self._scores, self.slopes, self.values, self.multipliers):
            state[NOW] = state[ANCHOR] = state[STEPPED]
        self.since_restart = 0

    @property
    def shares(self) -> Floats:
        shares: Floats = self.primal[STEPPED, : len(self.lp.columns)].copy()
        return shares

    def boosted_shares(self) -> Floats | None:
        """The iterate may near a minimum on reach from below for ever. This point overshoots, so a mixture meets it."""
        lp, shares = self.lp, self.shares
        reach, boosts = lp.terms(shares), np.zeros(len(shares))
        for block, record in zip(lp.blocks, self._blocks, strict=False):
            if record["variable"] >= 0 and reach[block.term] > 0:
                shortfall = self.primal[STEPPED, record["variable"]] / reach[block.term] - 1
                boosts[lp.own_columns(block)] = np.maximum(boosts[lp.own_columns(block)], min(8 * shortfall, 1))
        return np.minimum(shares * (1 + boosts), lp.high) if boosts.any() else None

    def factors(self) -> list[Floats]:
        """For each block, its sets' values as shares of its slope."""
        values = np.split(self.values[STEPPED], self.row_cuts[1:-1])
        return [
            own / slope if slope else np.ones(len(own)) for own, slope in zip(values, self.slopes[STEPPED], strict=True)
        ]

    def duals(self) -> Duals:
        """The iterate's own dual point. It is complete only if nothing couples the advertisers."""
        lp, roles, slopes = self.lp, self.lp.roles, self.slopes[STEPPED]
        dualised = self.multipliers[STEPPED] * ((lp.row_keys >= 0) & (lp.row_keys < lp.first_node_key - 1))
        prices = np.zeros(lp.first_node_key)
        prices[lp.row_keys[dualised > 0]] = dualised[dualised > 0]
        constant = float(self.sets.weights @ (np.repeat(slopes, np.diff(self.row_cuts)) - self.values[STEPPED]))
        constant += sum(pieces.intercept(slope) for pieces, slope in zip(self._pieces, slopes, strict=True))
        constant += (
            float(dualised @ lp.capacities) + roles.formulation.sign * roles.formulation.rest.offset / roles.unit
        )
        scores = (self._scores[STEPPED] - lp.matrix.T @ dualised)[: len(lp.columns)] / lp.copies
        by_term = lp.by_term(slopes)
        budget_prices = [
            pieces.budget_price(slope)
            * roles.formulation.rest.cost[roles.formulation.revenue_columns][j]
            * roles.formulation.sign
            for j, (pieces, slope) in enumerate(zip(roles.pieces, by_term, strict=False))
        ]
        row_prices, rest_prices = prices[len(roles.leader) : -1], np.zeros(len(roles.formulation.rest.row_low))
        return Duals(
            constant,
            scores[lp.sources],
            self.factors(),
            by_term,
            prices[roles.leader],
            row_prices,
            rest_prices,
            np.array(budget_prices) / roles.unit,
        )

    def _block_records(self, scales: Scales) -> Ints:
        lp, records = self.lp, np.zeros(len(self.lp.blocks) + 1, BLOCK)
        records["first_row"] = self.row_cuts
        records["first_linear"][1:] = np.cumsum([len(block.linear) for block in lp.blocks])
        records["first_piece"][1:] = np.cumsum([len(each.slopes) for each in self._pieces])
        records["scale"][:-1], records["variable"] = np.maximum(self._scales, 1e-12), -1
        for record, block in zip(records, lp.blocks, strict=False):
            if not lp.roles.direct[block.advertiser]:
                record["variable"], record["size"] = len(lp.columns) + block.term, scales.variables[block.term]
        return records

    def _choose_steps(self, scales: Scales) -> None:
        """Pock and Chambolle's diagonal steps, with each row scaled to what its columns are worth."""
        lp, seed_count = self.lp, len(self.lp.columns)
        worth, mass = np.abs(self._costs), np.zeros(len(self._costs))
        units = np.append(np.ones(seed_count), scales.variables)
        for block, record, pieces in zip(lp.blocks, self._blocks, self._pieces, strict=False):
            own = lp.own_columns(block)
            shared = column_sums(*block.shared, seed_count)[own]
            worth[own] += record["scale"] * (shared + block.linear)
            mass[own] += record["scale"] * (shared + block.linear * (len(pieces.slopes) > 1))
            if record["variable"] >= 0:
                mass[record["variable"]] += record["scale"]
        sizes, seeds_worth = abs(lp.matrix), worth[:seed_count]
        typical = seeds_worth.sum() / max(seed_count, 1)
        coupled = self._blocks[self._blocks["variable"] >= 0]
        one_term = (coupled["scale"] * coupled["size"]).mean() if len(coupled) else typical
        worth[seed_count:] = (
            np.maximum(worth * units, one_term)[seed_count:] / np.maximum(sizes.getnnz(axis=0), 1)[seed_count:]
        )
        # A minimum's price must rise to what its seeds displace, however little they are worth themselves.
        at_stake = np.maximum((sizes > 0) @ worth, (lp.matrix[:, :seed_count] < 0) @ np.full(seed_count, typical))
        at_stake *= np.where(lp.row_keys >= 0, _LIMIT_ROW_WEIGHT, 0.5)
        row_size = sizes @ units
        row_scale = np.maximum(at_stake, 1e-10 * worth.max(initial=1e-290)) / row_size
        self._steps = units / np.maximum(mass + sizes.T @ row_scale, 1e-3 * worth / units + 1e-290)
        self._multiplier_steps = row_scale / row_size
        scale_by_set = np.repeat(self._blocks["scale"][:-1], np.diff(self.row_cuts))
        self._value_inertia = self.sets.weights * np.diff(self.sets.starts) / scale_by_set

    def _rescore(self) -> None:
        worth = self.sets._replace(weights=self.sets.weights * self.values[STEPPED])
        scores = column_sums(*worth, len(self._costs)) + self._costs
        for block, record, slope in zip(self.lp.blocks, self._blocks, self.slopes[STEPPED], strict=False):
            scores[self.lp.own_columns(block)] += slope * block.linear
            if record["variable"] >= 0:
                scores[record["variable"]] -= slope
        self._scores[:] = scores

    def _spans(self, block_cuts: Ints) -> list[tuple[int, int]]:
        """Ranges of advertisers with about equal work, one per thread. The split does not change the result."""
        entries = self.sets.starts[self.row_cuts[block_cuts]]
        parts = int(max(1, min(thread_count(), entries[-1] // _ENTRIES_WORTH_A_THREAD)))
        inner = np.searchsorted(entries, entries[-1] * np.arange(1, parts) / parts)
        return list(pairwise(np.unique([0, *inner, len(entries) - 1]).astype(int).tolist()))
