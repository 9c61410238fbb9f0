"""The dual master LP, which makes a dual point of the iterate where the LP is coupled.

PDHG's multipliers are never quite right, and a free variable would turn their error into an infinite bound. So we keep
only its sets' factors, which give a plane above each reach term, and HiGHS finds the best multipliers for those planes.
This LP has no row for any RR set.
"""

from typing import NamedTuple

import numpy as np

from multiad_opt._base.types import Floats
from multiad_opt._model.assemble import DEFINITION, linearised
from multiad_opt._model.formulation import Formulation
from multiad_opt._model.highs import Outcome, solve_program
from multiad_opt._model.program import Program

from .dual_bound import DualPoint
from .restricted import RestrictedLP
from .roles import Roles
from .settings import SETTINGS


class _RowSlices(NamedTuple):
    """The rows of a program from `linearised`, in order."""

    rest: slice
    advertiser_limits: slice
    custom_limits: slice
    total_and_node_limits: slice
    payments: slice
    cuts: slice

    @classmethod
    def of(cls, program: Program, lp: RestrictedLP) -> "_RowSlices":
        formulation = lp.roles.formulation
        limits = formulation.limits
        node_count = len(np.unique(lp.all_nodes))
        rest = slice(0, len(formulation.rest.row_low))
        advertisers = slice(rest.stop, rest.stop + limits.shape[0])
        custom = slice(advertisers.stop, advertisers.stop + len(limits.capacities))
        total_and_nodes = slice(custom.stop, custom.stop + 1 + node_count)
        cuts = slice(len(program.row_low) - len(formulation.terms), len(program.row_low))
        payments = slice(total_and_nodes.stop, cuts.start)
        return cls(rest, advertisers, custom, total_and_nodes, payments, cuts)


def best_dual_point(lp: RestrictedLP, factors: list[Floats], shares: Floats | None = None) -> DualPoint:
    """The best dual point with these factors. It is a Farkas point if the active columns cannot meet the rows."""
    roles = lp.roles
    formulation = roles.formulation
    seed_count = len(lp.all_columns)
    program = linearised(formulation, lp.all_columns, lp.cuts(factors)).relaxed()
    program.high[seed_count:] = roles.seedless.high
    rows = _RowSlices.of(program, lp)

    multipliers, is_feasible = _best_multipliers(program, rows, lp, shares)
    if not is_feasible:
        program = program.without_objective()
    multipliers[rows.total_and_node_limits] = 0  # a `Selector` prices these, over all columns
    if (roles.copies > 1).any():
        _make_symmetric(roles, rows, multipliers)

    constant, multipliers, reduced_costs = program.dual_bound(multipliers, _bounds_without_seeds(roles, seed_count))
    prices = multipliers / roles.unit
    return DualPoint(
        constant=constant / roles.unit,
        scores=reduced_costs[:seed_count] / roles.unit,
        factors=factors,
        slopes=prices[rows.cuts],
        advertiser_prices=prices[rows.advertiser_limits],
        row_prices=prices[rows.custom_limits] * formulation.limits.row_signs,
        rest_prices=prices[rows.rest],
        budget_prices=_budget_prices(formulation, program, rows, prices),
        objective_weight=1.0 if is_feasible else 0.0,
    )


def _best_multipliers(
    program: Program, rows: _RowSlices, lp: RestrictedLP, shares: Floats | None
) -> tuple[Floats, bool]:
    """A multiplier for each row, and whether the rows can hold. If not, they are those of the least violation."""
    can_bind = program.can_bind()
    outcome = _solved(_thinned(program.with_rows(can_bind), lp, shares))
    if outcome.x is None:  # the thinning may be to blame
        outcome = _solved(program.with_rows(can_bind))
    is_feasible = outcome.x is not None
    if not is_feasible:
        may_break = np.ones(len(can_bind), bool)
        may_break[rows.advertiser_limits] = False
        may_break[rows.total_and_node_limits] = False
        outcome = _solved(program.with_rows(can_bind).elastic(may_break[can_bind]))
    multipliers = np.zeros(len(program.row_low))
    multipliers[can_bind] = outcome.duals
    return multipliers, is_feasible


def _solved(program: Program) -> Outcome:
    return solve_program(program, solver="simplex").or_interrupt()


def _thinned(program: Program, lp: RestrictedLP, shares: Floats | None) -> Program:
    """Leave each node only some of its advertisers. Any multipliers give a bound, and these are nearly as good."""
    nodes = lp.all_nodes
    seed_count = len(nodes)
    if seed_count <= SETTINGS.most_master_columns:
        return program

    draws = np.random.default_rng(0).random(seed_count)
    priorities = draws if shares is None else draws * shares[lp.sources]
    order = np.lexsort((-draws, -priorities, nodes))
    sorted_nodes = nodes[order]
    rank_at_node = np.empty(seed_count, np.int64)
    rank_at_node[order] = np.arange(seed_count) - np.searchsorted(sorted_nodes, sorted_nodes)

    room = SETTINGS.spare_advertisers + lp.roles.formulation.limits.exposure[nodes]
    is_required = program.low[:seed_count] > 0
    is_kept = np.ones(len(program.cost), bool)
    is_kept[:seed_count] = (rank_at_node < room) | is_required
    if is_kept.all():
        return program
    return program.with_columns(np.flatnonzero(is_kept))


def _make_symmetric(roles: Roles, rows: _RowSlices, multipliers: Floats) -> None:
    """Give like advertisers the mean of their multipliers, so that one pass prices them all.

    The bound is convex in the multipliers and symmetric in those advertisers, so the mean is at least as good.
    """
    payment_starts = rows.payments.start + np.cumsum([0, *_payment_row_counts(roles.formulation)])
    for leader in np.flatnonzero(roles.copies > 1).tolist():
        rows_by_copy = []
        for advertiser in roles.led_by(leader):
            seed_limit = rows.advertiser_limits.start + advertiser
            cut = rows.cuts.start + advertiser
            payment_rows = range(payment_starts[advertiser], payment_starts[advertiser + 1])
            rows_by_copy.append([seed_limit, cut, *payment_rows])
        alike = np.array(rows_by_copy)
        multipliers[alike] = multipliers[alike].mean(axis=0)


def _payment_row_counts(formulation: Formulation) -> list[int]:
    """For each advertiser: a row for each line of its payment, if it is billed, and one for its budget."""
    counts = []
    for payment, is_billed in zip(formulation.payments, formulation.billed, strict=True):
        intercepts, _ = payment.lines()
        count = len(intercepts) if is_billed else 0
        if payment.budget < np.inf:
            count += 1
        counts.append(count)
    return counts


def _bounds_without_seeds(roles: Roles, seed_count: int) -> tuple[Floats, Floats]:
    """Bounds under which `Program.dual_bound` gives just the constant of a dual point.

    The seeds are at 0. The variables are within what the rows without seeds imply, whichever seeds are active.
    """
    has_no_seeds = roles.on_seeds.count_nonzero(axis=1) == 0
    low, high = roles.seedless.with_rows(has_no_seeds).implied_bounds
    no_seeds = np.zeros(seed_count)
    return np.append(no_seeds, low), np.append(no_seeds, high)


def _budget_prices(formulation: Formulation, program: Program, rows: _RowSlices, prices: Floats) -> Floats:
    budget_prices = np.zeros(len(formulation.payments))
    for name, price in zip(program.row_names[rows.payments], prices[rows.payments], strict=True):
        if name is not DEFINITION:
            budget_prices[formulation.market.index_of(name.at)] = price
    return budget_prices
