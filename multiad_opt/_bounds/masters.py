"""Two small LPs that make an iterate exact where rows couple the advertisers.

The iteration's multipliers are never quite right, and a free variable would turn their error into an infinite bound.
Nor does its point quite meet a minimum on reach. So HiGHS finds the best multipliers for its sets' values, and the
best feasible mixture of its recent points. Neither LP has a row for any RR set.
"""

from collections import deque
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csr_matrix

from multiad_opt._base.types import Floats, Ints
from multiad_opt._model.assemble import DEFINITION, linearised
from multiad_opt._model.formulation import columns_of
from multiad_opt._model.highs import Outcome, solve_program
from multiad_opt._model.program import Program

from .proof import Duals
from .restricted import Restricted
from .roles import Roles

_POINTS_KEPT = 40
_MOST_COLUMNS = 10_000
_SPARE_ADVERTISERS = 10
_LEAST_SHARE = 1e-6


def best_duals(lp: Restricted, factors: list[Floats], shares: Floats | None = None) -> tuple[Duals, bool]:
    """The best dual point with these factors, and whether the active columns can meet the rows.

    If they cannot, it weighs only the rows.
    """
    roles, formulation, seed_count = lp.roles, lp.roles.formulation, len(lp.all_columns)
    limits, term_count = formulation.limits, len(formulation.terms)
    program = linearised(formulation, lp.all_columns, lp.cuts(factors)).relaxed()
    program.high[seed_count:] = roles.seedless.high
    rest_end = len(formulation.rest.row_low)
    custom = slice(rest_end + limits.shape[0], rest_end + limits.shape[0] + len(limits.capacities))
    sorted_rows = slice(custom.stop, custom.stop + 1 + len(np.unique(lp.all_columns % max(limits.shape[1], 1))))
    binds, multipliers, weight = program.can_bind(), np.zeros(len(program.row_low)), 1.0
    outcome = _solved(_thinned(program.with_rows(binds), lp, shares))
    if outcome.x is None:
        outcome = _solved(program.with_rows(binds))
    if not (is_feasible := outcome.x is not None):
        soft = np.ones(len(binds), bool)
        soft[rest_end : custom.start] = soft[sorted_rows] = False
        outcome, weight = _solved(program.with_rows(binds).elastic(soft[binds])), 0.0
        program = program.without_objective()
    multipliers[binds] = outcome.duals
    multipliers[sorted_rows] = 0
    if (roles.copies > 1).any():
        _make_symmetric(roles, program, multipliers, rest_end, sorted_rows.stop)
    low, high = (np.append(np.zeros(seed_count), ends) for ends in _variable_bounds(roles))
    constant, multipliers, reduced = program.dual_bound(multipliers, (low, high))
    prices = multipliers / roles.unit
    budgets = np.zeros(limits.shape[0])
    for row in range(sorted_rows.stop, len(prices) - term_count):
        if (name := program.row_names[row]) is not DEFINITION:
            budgets[formulation.market.index_of(name.at)] = prices[row]
    slopes, own_prices = prices[len(prices) - term_count :], prices[rest_end : custom.start]
    row_prices, rest_prices = prices[custom] * limits.row_signs, prices[:rest_end]
    scores = reduced[:seed_count] / roles.unit
    return Duals(
        constant / roles.unit, scores, factors, slopes, own_prices, row_prices, rest_prices, budgets, weight
    ), is_feasible


def _thinned(program: Program, lp: Restricted, shares: Floats | None) -> Program:
    """Leave each node only some of its advertisers. Any multipliers prove a bound, and these are nearly as good."""
    nodes = lp.all_columns % max(lp.roles.formulation.limits.shape[1], 1)
    priorities = np.random.default_rng(0).random(len(nodes))
    if shares is not None:
        priorities *= shares[lp.sources] + _LEAST_SHARE
    order = np.lexsort((-priorities, nodes))
    ranks = np.empty(len(nodes), np.int64)
    ranks[order] = np.arange(len(nodes)) - np.searchsorted(nodes[order], nodes[order])
    is_spare = ranks >= _SPARE_ADVERTISERS + lp.roles.formulation.limits.exposure[nodes]
    is_kept = np.append(~is_spare | (program.low[: len(nodes)] > 0), np.ones(len(program.cost) - len(nodes), bool))
    if is_kept.all() or len(nodes) <= _MOST_COLUMNS:
        return program
    by_column = {name: getattr(program, name)[is_kept] for name in ("low", "high", "integer", "units", "cost")}
    return replace(program, matrix=program.matrix[:, is_kept], **by_column)


class Mixtures:
    """Coverage is concave, so a mixture of points reaches at least the same mixture of their reach."""

    def __init__(self, roles: Roles) -> None:
        self._roles = roles
        self._points: deque[tuple[Ints, Floats, Floats]] = deque(maxlen=_POINTS_KEPT)

    def add(self, columns: Ints, shares: Floats, terms: Floats) -> None:
        """The point must meet every limit on seeds."""
        roles = self._roles
        effects = (
            columns_of(roles.on_seeds, columns) @ shares,
            terms,
            columns_of(roles.formulation.seed_objective, columns) @ shares,
        )
        self._points.append((columns, shares, np.concatenate(effects)))

    def best(self, exact: bool = False) -> tuple[float, Ints, Floats] | None:
        """The objective in units, the columns and the shares. Unless `exact`, reach may be under-reported."""
        base, term_count = self._roles.seedless, len(self._roles.most_reach)
        effects = np.transpose([point[2] for point in self._points])
        count, row_count = effects.shape[1], len(base.row_low)
        blocks = [
            [base.matrix, csr_matrix(effects[:row_count])],
            [sparse.eye(term_count, len(base.cost)), csr_matrix(-effects[row_count:-1])],
            [None, np.ones((1, count))],
        ]
        program = Program.of(
            sparse.bmat(blocks),
            np.append(base.cost, effects[-1]),
            row_low=np.concatenate([base.row_low, np.full(term_count, 0 if exact else -np.inf), [1]]),
            row_high=np.concatenate([base.row_high, np.zeros(term_count), [1]]),
            low=np.append(base.low, np.zeros(count)),
            high=np.append(base.high, np.ones(count)),
            units=np.append(base.units, np.ones(count)),
            sign=base.sign,
            offset=base.offset,
            objective_name=base.objective_name,
        )
        x = _solved(program.with_rows(program.can_bind())).x
        if x is None:
            return None
        weights = x[len(base.cost) :]
        columns, places = np.unique(np.concatenate([point[0] for point in self._points]), return_inverse=True)
        parts = np.concatenate([weight * point[1] for weight, point in zip(weights, self._points, strict=True)])
        shares = np.bincount(places, parts, len(columns)).astype(float).clip(0, 1)
        self._points.append((columns, shares, effects @ weights))  # so that it outlives the points that make it up
        return base.sign * program.value(x) / self._roles.unit, columns, shares


def _make_symmetric(
    roles: Roles, program: Program, multipliers: Floats, first_own_limit: int, first_payment: int
) -> None:
    """Give like advertisers the mean of their multipliers, which is as good, so that one pass prices them all."""
    payments = roles.formulation.payments
    counts = [
        len(pay.lines()[0]) * billed + (pay.budget < np.inf)
        for pay, billed in zip(payments, roles.formulation.billed, strict=True)
    ]
    starts, first_cut = first_payment + np.cumsum([0, *counts]), len(program.row_low) - len(roles.most_reach)
    for leader in np.flatnonzero(roles.copies > 1):
        rows = np.array(
            [
                [first_own_limit + j, first_cut + j, *range(starts[j], starts[j + 1])]
                for j in np.flatnonzero(roles.leader == leader)
            ]
        )
        multipliers[rows] = multipliers[rows].mean(axis=0)


def _solved(program: Program) -> Outcome:
    return solve_program(program, solver="simplex").or_interrupt()


def _variable_bounds(roles: Roles) -> tuple[Floats, Floats]:
    """What the rows without seeds imply, so that it holds whichever seeds are active."""
    return roles.seedless.with_rows(roles.on_seeds.getnnz(axis=1) == 0).implied_bounds
