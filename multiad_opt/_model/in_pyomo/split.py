"""Split a compiled model into a Formulation: the many seeds, and the few other variables."""

import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
from scipy.sparse import csr_array

from multiad_opt._base.types import Ints, Mask
from multiad_opt._model.formulation import Formulation
from multiad_opt._model.program import Program
from multiad_opt._model.terms import CampaignTerm, ReachTerm, Term
from multiad_opt._problem.market import Market
from multiad_opt._problem.payment import Payment

from .big_m import check_big_ms, with_own_units
from .compiler import Compiler
from .expressions import variables_in_expressions
from .seed_rows import Lifted, built_in_limits, check_totals, expanded, seed_expansion, with_seed_rows
from .watch import watched_sets


def split(plain: Formulation, lifted: Lifted, compiler: Compiler, program: Program) -> Formulation:
    """Rows on seeds alone go to `limits`, and the others to `rest`. This changes `program` in place."""
    market = plain.market
    model = compiler.model
    columns = compiler.columns
    reads_sets = any(each.was_read for each in watched_sets(model))  # before we read them ourselves
    check_totals(model)

    # Choose the variables of `rest`. Of `covered`, only those in use stay, each as a reach term.
    stated_terms = [*plain.terms[: len(market.names)], *model.reach_terms.asked]
    _drop_implied_bounds(program, compiler, [term.ceiling(market) for term in stated_terms])
    covered = _covered_in_use(program, compiler)
    terms = stated_terms + [_term_of_set(market, compiler, column) for column in covered]
    numbers = np.arange(len(compiler.variables))
    kept = np.concatenate([numbers[columns.reach], covered, numbers[columns.revenue], numbers[columns.own]])
    _set_built_in_units(program, compiler, plain, stated_terms, covered)

    # Share out the rows.
    is_mixed = program.rows_using(kept)
    is_switch = np.zeros(len(numbers), bool)
    is_switch[columns.own] = (program.integer | (program.low == program.high))[columns.own]
    mixed = with_own_units(program.with_rows(is_mixed), is_switch)
    check_big_ms(mixed, is_switch)
    expansion = seed_expansion(compiler)
    limits = built_in_limits(plain, lifted, compiler, program)
    limits = with_seed_rows(limits, program.with_rows(~is_mixed), expansion)

    unbilled = {name for name, _ in lifted["payment"]}
    first_expression = next(model.component_data_objects(pyo.Expression), None)
    on_worlds = (term.advertiser for term in terms if isinstance(term, CampaignTerm))
    return replace(
        plain,
        market=market.with_scenarios(model.reach_terms.scenarios).with_worlds_for(on_worlds),
        limits=limits,
        payments=_payments(market, lifted),
        billed=np.array([name not in unbilled for name in market.names]),
        terms=terms,
        groups=model.reach_terms.named_groups,
        rest=mixed.with_columns(kept),
        variable_names=[compiler.name(compiler.variables[column]) for column in kept],
        seed_coefficients=expanded(mixed.coefficients, expansion),
        seed_objective=expanded(csr_array(program.cost[None]), expansion),
        has_expressions=first_expression is not None,
        reads_sample=reads_sets or len(covered) > 0,
    ).with_campaign_billing()


def _drop_implied_bounds(program: Program, compiler: Compiler, reach_ceilings: list[float]) -> None:
    """Any plan has `covered` at most 1, and reach between 0 and its ceiling. Only a tighter bound is a constraint."""
    covered_high = program.high[compiler.columns.covered]
    covered_high[covered_high >= 1] = np.inf
    reach_low = program.low[compiler.columns.reach]
    reach_low.clip(0, out=reach_low)
    reach_high = program.high[compiler.columns.reach]
    reach_high[reach_high >= reach_ceilings] = np.inf


def _covered_in_use(program: Program, compiler: Compiler) -> Ints:
    """The columns of `covered` that a row, the objective, a bound or a named Expression speaks of."""
    is_in_row = program.coefficients.count_nonzero(axis=0) > 0
    is_bounded = (program.low > 0) | (program.high < np.inf)
    is_used: Mask = is_in_row | (program.cost != 0) | is_bounded
    for variable in variables_in_expressions(compiler.model):
        if variable.parent_component() is compiler.model.covered:
            is_used[compiler.column_by_id[id(variable)]] = True
    covered = compiler.columns.covered
    return np.arange(covered.start, covered.stop)[is_used[covered]]


def _term_of_set(market: Market, compiler: Compiler, column: int) -> ReachTerm:
    """The reach term that takes the place of one member of `covered`."""
    name, number = compiler.variables[column].index()
    members = np.array([market.network.position(node) for node in compiler.model.members[name][number]])
    return ReachTerm(market.index_of(name), single_set=members)


def _set_built_in_units(
    program: Program, compiler: Compiler, plain: Formulation, stated_terms: list[Term], covered: Ints
) -> None:
    """The natural size of each variable but the user's continuous ones."""
    columns = compiler.columns
    totals = compiler.model.stated_seed_arrays.totals
    program.units[columns.seeds] = 1
    program.units[columns.seed_totals] = [np.abs(total.weights).max(initial=0) or 1 for total in totals]
    program.units[columns.reach] = [term.unit(plain.market) for term in stated_terms]
    program.units[covered] = 1
    program.units[columns.revenue] = plain.rest.units[plain.revenue_columns]
    program.units[program.integer] = 1


def _payments(market: Market, lifted: Lifted) -> list[Payment]:
    """Without the budgets whose rows no longer hold."""
    return [
        Payment(payment.price, math.inf, payment.curve) if name in lifted["budget"] else payment
        for name, payment in zip(market.names, market.payments, strict=True)
    ]
