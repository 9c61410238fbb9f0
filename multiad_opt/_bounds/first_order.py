"""LP-OPT by column generation around a primal-dual method. docs/bounds.md has the formulation."""

import math
import time
from typing import NamedTuple

import numpy as np

from multiad_opt._base.types import Floats, Ints
from multiad_opt._model.formulation import Formulation
from multiad_opt._model.names import Name
from multiad_opt._results.bound import Bound
from multiad_opt._sampling.rows import largest
from multiad_opt._sampling.sample import Sample, rr_sets_for

from .feasible import first_point, repaired
from .pieces import Pieces
from .relaxation import Pricing, Relaxation, relaxation, resolution
from .restricted import Duals, Restricted
from .selection import Selection, Selector

_STEPS_BETWEEN_CHECKS = 20
_MOST_ITERATIONS = 200_000
_LEAST_NEW_NODES = 32
_MOST_PAIRS_KEPT = 2_000_000
_ROUNDING_ALLOWANCE = 1e-11


class _Proof(NamedTuple):
    """A dual point over all columns, and the bound that it proves."""

    value: float
    duals: Duals
    selection: Selection
    scores: Floats | None = None


class _Stop(Exception):
    pass


class FirstOrder:
    """At every moment `_proof` is a valid bound and `_solution` a feasible point, both in money units."""

    def __init__(self, formulation: Formulation, sample: Sample, gap: float, time_limit: float, iterations: int | None):
        self._formulation, self._limits, self._gap = formulation, formulation.limits, gap
        self._deadline = time.monotonic() + time_limit
        self._iterations, self._most_iterations = 0, _MOST_ITERATIONS if iterations is None else iterations
        self._nothing = resolution(formulation) / formulation.market.money_unit / 2  # lets an optimum of 0 be proved
        self._sets = rr_sets_for(formulation.market, sample)
        self._pieces = [
            Pieces.of(payment.scaled(formulation.market.money_unit), spread.most_reach)
            for payment, spread in zip(formulation.payments, formulation.market.spreads, strict=True)
        ]
        self._selector = Selector(self._limits)
        self._solution = first_point(formulation)
        self._scales = np.array([self._typical_slope(advertiser) for advertiser in range(len(self._sets))])
        self._active = {id(sets): np.zeros(0, np.int64) for sets in self._sets}
        self._activate(self._solution[0])
        start = self._restricted()
        shares = np.zeros(len(start.columns))
        shares[np.searchsorted(start.columns, self._solution[0])] = self._solution[1]
        self._attained = start.objective(shares)
        self._proof = _Proof(math.inf, start.duals(), Selection(0.0, 0.0, np.zeros(0, int), np.zeros(0)))
        self._price(start, self._first_floor())

    def run(self) -> Relaxation:
        status, lp = "optimal", None
        try:
            self._activate_best()
            while not self._proved(self._proof.value):
                old, lp = lp, self._restricted()
                if old is not None:
                    lp.resume(old)
                while not self._proved(self._proof.value) and not self._activate(self._improve(lp)):
                    pass
        except _Stop as stop:
            status = str(stop)
        except KeyboardInterrupt:
            status = "interrupted"
        return self._result(status)

    def _improve(self, lp: Restricted) -> Ints:
        """Iterate until the active columns have little more to give. Returns the best columns to add."""
        outer_gap = (self._proof.value - self._attained) / max(self._proof.value, 1e-300)
        tolerance = max(0.6 * min(self._gap, outer_gap), min(0.1 * outer_gap, 0.02))
        gap_at_restart, steps_here = math.inf, 0
        while True:
            steps = min(_STEPS_BETWEEN_CHECKS, self._most_iterations - self._iterations)
            if steps == 0 or time.monotonic() >= self._deadline:
                if steps_here:
                    self._price(lp)
                raise _Stop("time_limit" if steps else "iteration_limit")
            lp.iterate(steps)
            self._iterations, steps_here = self._iterations + steps, steps_here + steps
            constant, scores = lp.lagrangian(lp.duals())
            bound = constant + self._selector.select(lp.columns[lp.high > 0], scores[lp.high > 0]).value
            reached = self._keep_if_better(lp)
            if bound - self._attained <= tolerance * bound or bound <= self._nothing / 2:
                return self._price(lp)
            if bound - reached <= 0.3 * gap_at_restart or lp.since_restart >= 0.36 * steps_here:
                lp.restart()
                gap_at_restart = bound - reached

    def _keep_if_better(self, lp: Restricted) -> float:
        shares = repaired(lp.matrix, lp.capacities, lp.low, lp.high, lp.shares)
        value = -math.inf if shares is None else lp.objective(shares)
        if shares is not None and value > self._attained:
            self._attained, self._solution = value, (lp.columns, shares)
        return value

    def _price(self, lp: Restricted, floor: float | None = None) -> Ints:
        """Score every column, which proves a bound. Returns the best of those that should be active."""
        limits, duals, node_count = self._limits, lp.duals(), self._limits.shape[1]
        constant, active_scores = lp.lagrangian(duals)
        known = self._selector.select(lp.columns, active_scores, floor or 0.0)
        node_prices = np.where(limits.exposure > 0, 0, np.inf)
        node_prices[known.priced_nodes] += known.node_prices
        charges = None if limits.rows is None else (limits.rows.T @ duals.row_prices).reshape(limits.shape)
        columns, scores, wanted = [], [], []
        every_score = np.zeros(limits.shape) if limits.fixed_in.size <= _MOST_PAIRS_KEPT else None
        for advertiser, (sets, view) in enumerate(zip(self._sets, lp.views, strict=True)):
            factors = lp.set_factors(advertiser)
            reach = sets.solo_reach if (factors == 1).all() else sets.discounted_reach(view, factors)
            score = duals.slopes[advertiser] * reach - duals.advertiser_prices[advertiser]
            score -= 0 if charges is None else charges[advertiser]
            if every_score is not None:
                every_score[advertiser] = score
            nodes = np.flatnonzero((score > known.total_price) | limits.fixed_in[advertiser])
            columns.append(advertiser * node_count + nodes)
            scores.append(score[nodes])
            surplus = score[nodes] - known.total_price - node_prices[nodes]
            new = (surplus > 0) & ~limits.fixed_out[advertiser, nodes] & ~np.isin(nodes, view.nodes)
            wanted.append(columns[-1][new][largest(surplus[new], max(_LEAST_NEW_NODES, len(view.nodes)))])
        selection = self._selector.select(np.concatenate(columns), np.concatenate(scores), known.total_price)
        if constant + selection.value < self._proof.value:
            self._proof = _Proof(constant + selection.value, duals, selection, every_score)
        return np.concatenate(wanted)

    def _proved(self, bound: float) -> bool:
        return bound - self._attained <= self._gap * bound or bound <= self._nothing

    def _restricted(self) -> Restricted:
        views = {key: sets.project(self._active[key]) for key, sets in {id(s): s for s in self._sets}.items()}
        return Restricted(
            self._limits, self._sets, [views[id(sets)] for sets in self._sets], self._pieces, self._scales
        )

    def _activate(self, columns: Ints) -> bool:
        """Advertisers that share their sets also share their active nodes, and so one projection."""
        for sets, nodes in zip(self._sets, self._limits.seeds(columns), strict=True):
            self._active[id(sets)] = np.union1d(self._active[id(sets)], np.array(nodes, np.int64))
        return len(columns) > 0

    def _activate_best(self) -> None:
        limits = self._limits
        for advertiser, sets in enumerate(self._sets):
            nodes = np.flatnonzero(~limits.fixed_out[advertiser] & (limits.exposure > 0))
            best = largest(sets.solo_reach[nodes], _LEAST_NEW_NODES + limits.most_seeds)
            self._activate(advertiser * limits.shape[1] + nodes[best])

    def _typical_slope(self, advertiser: int) -> float:
        """What the advertiser pays for more reach at its even share of the seeds."""
        solo = self._sets[advertiser].solo_reach
        share = math.ceil(min(self._limits.per_advertiser[advertiser], self._limits.most_seeds / len(self._sets)))
        return self._pieces[advertiser].slope_at(solo[largest(solo, max(share, 1))].sum())

    def _first_floor(self) -> float:
        """A price per seed that spares the first bound from sorting all columns. Any price is valid."""
        total = self._limits.total
        if total >= self._limits.shape[1]:
            return 0.0
        solo = [scale * sets.solo_reach for scale, sets in zip(self._scales, self._sets, strict=True)]
        return max(float(own[largest(own, int(total) + 1)].min()) for own in solo)

    def _result(self, status: str) -> Relaxation:
        formulation, limits, unit = self._formulation, self._limits, self._formulation.market.money_unit
        value, duals, selection, _ = self._proof
        prices = [(Name("total_seed_limit"), selection.total_price * unit)]
        prices += [
            (Name("exposure_limit", formulation.market.nodes[v]), p * unit) for v, p in zip(*selection[2:], strict=True)
        ]
        for name, pieces, slope, price in zip(formulation.market.names, self._pieces, *duals[:2], strict=True):
            prices += [
                (Name("budget", name), pieces.budget_price(slope)),
                (Name("advertiser_seed_limit", name), price * unit),
            ]
        prices += zip(limits.row_names, duals.row_prices * limits.row_signs * unit, strict=True)
        value = max(value, self._attained) * unit * (1 + _ROUNDING_ALLOWANCE)
        bound = Bound(value, self._attained * unit, status, "first-order")
        result = relaxation(formulation, bound, *self._solution, prices)
        return result._replace(pricing=self._pricing())

    def _pricing(self) -> Pricing | None:
        limits, (value, duals, selection, scores) = self._limits, self._proof
        if scores is None:
            return None
        charges = np.full(limits.shape, selection.total_price)
        charges[:, selection.priced_nodes] += selection.node_prices
        ceilings = value - np.where(limits.fixed_in, 0, np.maximum(charges - scores, 0))
        allowance = selection.node_prices @ limits.exposure[selection.priced_nodes]
        allowance += selection.total_price * limits.total if selection.total_price else 0
        if limits.rows is not None:
            charges += (limits.rows.T @ duals.row_prices).reshape(limits.shape)
            allowance += duals.row_prices @ limits.allowed
        return Pricing(ceilings, charges, float(allowance))
