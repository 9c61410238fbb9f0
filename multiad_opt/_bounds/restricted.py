"""The LP on a few active columns, and the primal-dual iteration that solves it."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from multiad_opt._base.parallel import thread_count, thread_map
from multiad_opt._base.types import Floats, Ints
from multiad_opt._model.limits import Limits
from multiad_opt._sampling.rows import Rows, column_sums, concatenate, project, row_sums, slots_of
from multiad_opt._sampling.rr_sets import Projection, RRSets

from .pdhg import ANCHOR, NOW, STEPPED, dual_step, primal_step
from .pieces import Pieces

_ENTRIES_WORTH_A_THREAD = 100_000
_LIMIT_ROW_WEIGHT = 0.2


class Duals(NamedTuple):
    """The part of a dual point that the limits' sort cannot supply."""

    slopes: Floats
    advertiser_prices: Floats
    row_prices: Floats


class Restricted:
    """Columns are numbered advertiser by advertiser; `columns` gives each one's number in `Limits`."""

    def __init__(
        self, limits: Limits, sets: list[RRSets], views: list[Projection], pieces: list[Pieces], scales: Floats
    ) -> None:
        self.views, self._pieces, self._limits, self._scales = views, pieces, limits, scales
        node_count = limits.shape[1]
        self.columns = np.concatenate([j * node_count + view.nodes for j, view in enumerate(views)])
        self._column_cuts = np.cumsum([0, *(len(view.nodes) for view in views)])
        self._shared = [np.diff(view.rows.starts) > 1 for view in views]
        blocks, linear = [], []
        for own, view, shared, offset in zip(sets, views, self._shared, self._column_cuts, strict=False):
            rows = view.rows._replace(weights=view.rows.weights * own.unit)
            linear.append(own.alone[view.nodes] + column_sums(*rows.select(~shared), len(view.nodes)))
            block = rows.select(shared)
            blocks.append(block._replace(members=block.members + np.int32(offset)))
        self.shared_sets, self._linear = concatenate(blocks), np.concatenate(linear)
        self._row_cuts = np.cumsum([0, *(len(block.weights) for block in blocks)])
        self._advertiser_of = np.repeat(np.arange(len(views)), np.diff(self._column_cuts))
        self.low = limits.fixed_in.ravel()[self.columns].astype(float)
        usable = ~limits.fixed_out.ravel()[self.columns] & (limits.exposure[self.columns % node_count] > 0)
        self.high = usable.astype(float)
        self._build_limit_rows()
        self._choose_steps()

        self.share_state, self._scores = np.tile(self.low, (3, 1)), np.zeros((3, len(self.columns)))
        self.slopes = np.tile(scales, (3, 1))
        self.values = np.tile(np.repeat(scales, np.diff(self._row_cuts)), (3, 1))
        self.multipliers, self._extrapolated = (np.zeros((3, len(self.capacities))), np.zeros(len(self.columns)))
        self.primal_weight, self.since_restart = 1.0, 0
        self._rescore()

    def resume(self, old: "Restricted") -> None:
        """Start from a solution on fewer columns. Each new set takes the value of the old set that it refines."""
        places = np.searchsorted(self.columns, old.columns)
        self.share_state[:, places] = old.share_state[STEPPED]
        self.slopes[:], self.primal_weight = old.slopes[STEPPED], old.primal_weight
        _, ours, theirs = np.intersect1d(self.row_keys, old.row_keys, return_indices=True)
        self.multipliers[:, ours] = old.multipliers[STEPPED, theirs]
        both = concatenate(
            [old.shared_sets._replace(members=places[old.shared_sets.members].astype(np.int32)), self.shared_sets]
        )
        old_count = len(old.shared_sets.weights)
        where = project(both, slots_of(places, len(self.columns)))[1][old_count:]
        self.values[:] = np.repeat(self.slopes[STEPPED], np.diff(self._row_cuts))
        matched = (where >= 0) & (where < old_count)
        self.values[:, matched] = old.values[STEPPED, where[matched]]
        self._rescore()

    def iterate(self, count: int) -> None:
        limit_rows = (self.matrix.indptr.astype(np.int64), self.matrix.indices.astype(np.int32), self.matrix.data)
        primal = (
            self.share_state,
            self._scores,
            self.multipliers,
            self._extrapolated,
            self._steps,
            self.low,
            self.high,
        )
        # Unsigned indices spare the kernel a check for negative ones in its innermost loops.
        rows = (
            self.shared_sets.starts.view(np.uint64),
            self.shared_sets.members.view(np.uint32),
            self.shared_sets.weights,
        )
        dual = (
            *(self.values, self.slopes, self._scores, self._extrapolated, *rows, self._linear),
            *(self._row_cuts, self._column_cuts, np.cumsum([0, *(len(each.slopes) for each in self._pieces)])),
            np.concatenate([each.corners for each in self._pieces]),
            np.concatenate([each.slopes for each in self._pieces]),
            np.maximum(self._scales, 1e-12),
        )
        spans = self._spans()
        for _ in range(count):
            self.since_restart += 1
            pull = 1 / (self.since_restart + 1)
            primal_step(*primal, *limit_rows, self.capacities, self._multiplier_steps, self.primal_weight, pull)
            list(thread_map(dual_step, [(*span, *dual, self.primal_weight, pull) for span in spans]))

    def restart(self) -> None:
        """Anchor at the current point, and balance the steps by how far each side has moved."""
        moved = [state[STEPPED] - state[ANCHOR] for state in (self.share_state, self.values, self.multipliers)]
        primal = np.sum(moved[0] ** 2 / self._steps)
        dual = np.sum(moved[1] ** 2 * self._value_inertia) + np.sum(moved[2] ** 2 / self._multiplier_steps)
        if primal > 0 and dual > 0:
            self.primal_weight = float(np.clip(np.sqrt(self.primal_weight * np.sqrt(dual / primal)), 1e-3, 1e3))
        for state in (self.share_state, self._scores, self.slopes, self.values, self.multipliers):
            state[NOW] = state[ANCHOR] = state[STEPPED]
        self.since_restart = 0

    @property
    def shares(self) -> Floats:
        shares: Floats = self.share_state[STEPPED].copy()
        return shares

    def objective(self, shares: Floats) -> float:
        cover = (
            np.minimum(row_sums(self.shared_sets.starts, self.shared_sets.members, shares), 1)
            * self.shared_sets.weights
        )
        reach = _totals(cover, self._row_cuts) + _totals(shares * self._linear, self._column_cuts)
        return sum(pieces.payment(own) for pieces, own in zip(self._pieces, reach, strict=True))

    def duals(self) -> Duals:
        prices = np.zeros(self._first_node_key)
        kept = self.row_keys < len(prices)
        prices[self.row_keys[kept]] = self.multipliers[STEPPED, kept]
        advertiser_count = len(self._pieces)
        return Duals(self.slopes[STEPPED].copy(), prices[:advertiser_count], prices[advertiser_count:-1])

    def lagrangian(self, duals: Duals) -> tuple[float, Floats]:
        """The bound is this constant plus the best selection for these scores (of the active columns only)."""
        worth = _totals(self.shared_sets.weights * self.values[STEPPED], self._row_cuts)
        constant = float(duals.slopes @ _totals(self.shared_sets.weights, self._row_cuts) - worth.sum())
        constant += sum(pieces.intercept(slope) for pieces, slope in zip(self._pieces, duals.slopes, strict=True))
        dualised = self.multipliers[STEPPED] * (self.row_keys < self._first_node_key - 1)
        return constant + float(dualised @ self.capacities), self._scores[STEPPED] - self.matrix.T @ dualised

    def set_factors(self, advertiser: int) -> Floats:
        """For each row of the advertiser's projection, its value as a share of the slope."""
        factors, slope = np.ones(len(self._shared[advertiser])), self.slopes[STEPPED, advertiser]
        values = self.values[STEPPED, self._row_cuts[advertiser] : self._row_cuts[advertiser + 1]]
        factors[self._shared[advertiser]] = values / slope if slope else 1
        return factors

    def _build_limit_rows(self) -> None:
        matrix, capacities, nodes = self._limits.as_rows(self.columns)
        self._first_node_key = len(self._pieces) + len(self._limits.capacities) + 1
        keys = np.append(np.arange(self._first_node_key), self._first_node_key + nodes)  # whatever the columns
        can_bind = (matrix.maximum(0) @ self.high + matrix.minimum(0) @ self.low > capacities) & (
            np.diff(matrix.indptr) > 0
        )
        self.matrix: csr_matrix = matrix[can_bind]
        self.capacities: Floats = capacities[can_bind]
        self.row_keys: Ints = keys[can_bind]

    def _choose_steps(self) -> None:
        """Pock and Chambolle's diagonal steps, with each limit row scaled to the scores of its columns."""
        scale = np.maximum(self._scales, 1e-12)
        shared = column_sums(*self.shared_sets, len(self.columns))
        solo = scale[self._advertiser_of] * (shared + self._linear)
        sizes = abs(self.matrix)
        row_size = np.asarray(sizes.sum(axis=1)).ravel()
        # A minimum's price must rise to what its seeds displace, however little they are worth themselves.
        worth = np.maximum((sizes > 0) @ solo, (self.matrix < 0) @ np.full(len(solo), solo.sum() / max(len(solo), 1)))
        row_scale = _LIMIT_ROW_WEIGHT * np.maximum(worth, 1e-9 * solo.max(initial=1e-290)) / row_size
        curved = np.array([len(each.slopes) > 1 for each in self._pieces])[self._advertiser_of]
        mass = scale[self._advertiser_of] * (shared + curved * self._linear) + sizes.T @ row_scale
        self._steps = 1 / np.maximum(mass, 1e-3 * solo + 1e-290)
        self._multiplier_steps = row_scale / row_size
        self._value_inertia = (
            self.shared_sets.weights * np.diff(self.shared_sets.starts) / np.repeat(scale, np.diff(self._row_cuts))
        )

    def _rescore(self) -> None:
        worth = Rows(self.shared_sets.starts, self.shared_sets.members, self.shared_sets.weights * self.values[STEPPED])
        self._scores[:] = (
            column_sums(*worth, len(self.columns)) + self.slopes[STEPPED, self._advertiser_of] * self._linear
        )

    def _spans(self) -> list[tuple[int, int]]:
        """Ranges of advertisers with about equal work, one per thread. The split does not change the result."""
        entries = self.shared_sets.starts[self._row_cuts]
        parts = int(max(1, min(thread_count(), entries[-1] // _ENTRIES_WORTH_A_THREAD)))
        inner = np.searchsorted(entries, entries[-1] * np.arange(1, parts) / parts)
        cuts = np.unique([0, *inner, len(self._pieces)]).astype(int).tolist()
        return list(pairwise(cuts))


def _totals(values: Floats, cuts: Ints) -> Floats:
    return np.array([values[first:last].sum() for first, last in pairwise(cuts)])
