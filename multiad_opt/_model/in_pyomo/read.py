"""Read a problem's custom constraints out of Pyomo, into a Formulation."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from scipy.sparse import csr_matrix, vstack

from multiad_opt._base.errors import InputError, UnsupportedError
from multiad_opt._base.text import function_name
from multiad_opt._model.capability import Capability
from multiad_opt._model.conflict import seed_conflict
from multiad_opt._model.formulation import Formulation, ReachTerm
from multiad_opt._model.limits import Limits
from multiad_opt._model.program import Program
from multiad_opt._problem.market import Market
from multiad_opt._problem.payment import Payment
from multiad_opt._sampling.sample import Sample

from .compiler import Compiler
from .custom import apply_constraints
from .instance import instantiate
from .sets import sets_on, stand_in_sets
from .watch import watched_sets

_LIFTABLE = ("exposure_limit", "advertiser_seed_limit", "total_seed_limit", "budget", "payment")
_DEFINING = ("coverage", "reach_definition")


def read_formulation(market: Market, sample: Sample | None = None) -> Formulation:
    functions = ", ".join(map(function_name, market.constraints))
    with PauseGC():
        sets = stand_in_sets(market) if sample is None else sets_on(market, sample)
        model = instantiate(market, sets, watched=True)
        built_in = {name: _rows_of(model.component(name)) for name in (*_LIFTABLE, *_DEFINING)}
        owners = apply_constraints(model, market.constraints)
        lifted, custom = _changes(model, built_in)
        if any(lifted[name] for name in _DEFINING):
            raise InputError(f"coverage and reach_definition say what reach is, and must stay (see {functions}).")
        if market.per_campaign and (lifted["payment"] or any(row.parent_component() is model.budget for row in custom)):
            raise UnsupportedError(
                f"Per-campaign billing applies payment and budget to each campaign, so they cannot be rewritten "
                f"(see {functions}). Add a row on revenue, which is the mean, or change the Advertiser."
            )
        for component in model.component_objects(pyo.Constraint, active=True):
            if component.name not in (*built_in, "group_coverage"):
                custom += [row for row in component.values() if row.active]
        compiler = Compiler(model, owners)
        formulation = _split(Formulation.plain(market), lifted, compiler, compiler.program(custom))
    formulation = replace(formulation, needs=_needs(formulation, functions) | dict(formulation.needs))
    if formulation.reads_sample and sample is None:  # rows made from the stand-in sets say nothing yet
        return replace(formulation, limits=Formulation.plain(market).limits)
    limits, rest = formulation.limits, formulation.rest
    required = limits.seeds(np.flatnonzero(limits.required_mask))
    hopeless = not len(limits.unpacking_rows) and formulation.broken_limit(required)
    if hopeless or (limits.fixed_in & limits.fixed_out).any() or (rest.low > rest.high).any():
        raise seed_conflict(formulation)
    return formulation


def _split(plain: Formulation, lifted: dict[str, set[Any]], compiler: Compiler, program: Program) -> Formulation:
    """Part the seeds from the few other variables. Of `covered`, only those in use stay, each as a reach term."""
    market, model, seed_count = plain.market, compiler.model, plain.limits.fixed_in.size
    reads_sets = any(each.was_read for each in watched_sets(model))
    terms = [*plain.terms, *model.weights_rooted_in.asked]
    covered = seed_count + len(terms) + np.arange(len(model.covered))
    program.high[covered] = np.where(program.high[covered] >= 1, np.inf, program.high[covered])
    program.low[seed_count : seed_count + len(terms)].clip(0, out=program.low[seed_count : seed_count + len(terms)])
    in_use = (program.matrix.getnnz(axis=0) > 0) | (program.cost != 0) | (program.low > 0) | (program.high < np.inf)
    for name, number in (compiler.variables[column].index() for column in covered[in_use[covered]]):
        members = np.array([market.network.position(node) for node in model.members[name][number]])
        terms.append(ReachTerm(market.index_of(name), single_set=members))
    kept = np.setdiff1d(np.arange(seed_count, len(program.cost)), covered[~in_use[covered]])
    units = [plain.rest.units[term.advertiser] if term.single_set is None else 1.0 for term in terms]
    known = kept[: len(terms) + len(market.names)]
    program.units[known] = [*units, *plain.rest.units[plain.revenue_columns]]
    program.units[program.integer] = 1
    on_seeds = ~program.rows_using(kept)
    mixed = program.with_rows(~on_seeds)
    by_column = {name: getattr(program, name)[kept] for name in ("low", "high", "integer", "cost")}
    unbilled = {name for name, _ in lifted["payment"]}
    return replace(
        plain,
        limits=_limits(market, plain.limits, lifted, program.with_rows(on_seeds)),
        payments=[
            Payment(payment.price, math.inf, payment.curve) if name in lifted["budget"] else payment
            for name, payment in zip(market.names, market.payments, strict=True)
        ],
        billed=np.array([name not in unbilled for name in market.names]),
        terms=terms,
        rest=replace(mixed, matrix=mixed.matrix[:, kept], units=mixed.scales[1][kept], **by_column),
        variable_names=[compiler.name(compiler.variables[column]) for column in kept],
        seed_coefficients=mixed.matrix[:, :seed_count],
        seed_objective=csr_matrix(program.cost[None, :seed_count]),
        reads_sample=reads_sets or bool(in_use[covered].any()),
    )


def _needs(formulation: Formulation, functions: str) -> dict[Capability, str]:
    needs, limits = {}, formulation.limits
    if beyond_seeds := _beyond_seeds(formulation):
        needs[Capability.MODEL] = beyond_seeds if "(from " in beyond_seeds else f"{beyond_seeds} (from {functions})"
    if len(limits.unpacking_rows):
        needs[Capability.SEED_ROWS] = f"the constraint {limits.row_names[limits.unpacking_rows[0]].described()}"
    if limits.row_names:
        needs[Capability.PACKING] = f"the constraint {limits.row_names[0].described()}"
    elif limits.fixed_in.any() or limits.fixed_out.any():
        needs[Capability.PACKING] = f"the seeds fixed by {functions}"
    return needs


def _beyond_seeds(formulation: Formulation) -> str | None:
    """Something here that only the whole model can express."""
    rest, ours = formulation.rest, slice(formulation.own_columns.start)
    if not formulation.maximises_revenue:
        return f"the objective {rest.objective_name.described()}"
    if rest.row_names:
        return f"the constraint {rest.row_names[0].described()}"
    for column in np.flatnonzero((rest.low[ours] != 0) | (rest.high[ours] < np.inf) | rest.integer[ours]):
        return f"the bounds of {formulation.variable_names[column]}"
    if formulation.reads_sample:
        return "rows that are made from the RR sets"
    return None if formulation.billed.all() else "the deactivated payment rows"


def _rows_of(component: Any) -> dict[Any, Any]:
    return {index: row.expr for index, row in component.items()}


def _changes(model: pyo.ConcreteModel, built_in: dict[str, dict[Any, Any]]) -> tuple[dict[str, set[Any]], list[Any]]:
    """The built-in rows that no longer hold as they were, and those that now count as custom rows."""
    lifted, custom = {}, []
    for name, before in built_in.items():
        active = {index: row for index, row in model.component(name).items() if row.active}
        kept = {index for index, row in active.items() if row.expr is before.get(index)}
        lifted[name] = before.keys() - kept
        if name == "payment":  # an advertiser's lines stand or fall together
            touched = {advertiser for advertiser, _ in lifted[name]}
            kept = {index for index in kept if index[0] not in touched}
        custom += [row for index, row in active.items() if index not in kept]
    return lifted, custom


def _limits(market: Market, plain: Limits, lifted: dict[str, set[Any]], program: Program) -> Limits:
    exposure, own = plain.exposure.copy(), plain.per_advertiser.copy()
    exposure[[market.network.position(node) for node in lifted["exposure_limit"]]] = math.inf
    own[[market.index_of(name) for name in lifted["advertiser_seed_limit"]]] = math.inf
    total = math.inf if lifted["total_seed_limit"] else plain.total
    seeds = slice(plain.fixed_in.size)
    fixed_in, fixed_out = program.low[seeds] > 0, program.high[seeds] < 1
    limits = Limits(exposure, own, total, fixed_in.reshape(plain.shape), fixed_out.reshape(plain.shape))

    empty = np.diff(program.matrix.indptr) == 0
    upper = np.flatnonzero(np.isfinite(program.row_high) & ~(empty & (program.row_high >= 0)))
    lower = np.flatnonzero(np.isfinite(program.row_low) & ~(empty & (program.row_low <= 0)))
    if not len(upper) + len(lower):
        return limits
    return replace(
        limits,
        rows=vstack([program.matrix[upper][:, seeds], -program.matrix[lower][:, seeds]], "csr"),
        capacities=np.concatenate([program.row_high[upper], -program.row_low[lower]]),
        row_names=tuple(program.row_names[row] for row in [*upper, *lower]),
        row_signs=np.repeat([1.0, -1.0], [len(upper), len(lower)]),
    )
