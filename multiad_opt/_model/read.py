"""Read a problem's custom constraints out of Pyomo, before there is a sample."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from scipy.sparse import vstack

from .._errors import InfeasibleError, InputError, UnsupportedError
from .._limits import Limits
from .._payment import Payment
from .._problem import Problem
from .._rules import Capability, Rules
from .._text import function_name
from .audit import Audit
from .build import skeleton
from .compiler import Compiler
from .conflict import infeasible
from .custom import apply_constraints
from .program import Program

_LIFTABLE = ("exposure_limit", "advertiser_seed_limit", "total_seed_limit", "budget", "payment")
_DEFINING = ("coverage", "reach_definition")


def read_rules(problem: Problem) -> Rules:
    functions = ", ".join(map(function_name, problem.constraints))
    with PauseGC():
        model = skeleton(problem)
        built_in = {name: _rows_of(model.component(name)) for name in (*_LIFTABLE, *_DEFINING)}
        owners = apply_constraints(model, problem.constraints)
        lifted, custom = _changes(model, built_in)
        if any(lifted[name] for name in _DEFINING):
            raise InputError(f"coverage and reach_definition say what reach is, and must stay (see {functions}).")
        rewritten = lifted["payment"] or any(row.parent_component() is model.budget for row in custom)
        if rewritten and problem.billing == "per_campaign":
            raise UnsupportedError(
                f"Per-campaign billing applies payment and budget to each campaign, so they cannot be rewritten "
                f"(see {functions}). Add a row on revenue, which is the mean, or change the Advertiser."
            )
        for component in model.component_objects(pyo.Constraint, active=True):
            if component.name not in (*built_in, "group_coverage"):
                custom += [row for row in component.values() if row.active]
        compiler = Compiler(problem, model, owners)
        program = compiler.program(custom)

    plain = Rules.built_in(problem)
    on_seeds = ~program.rows_using(slice(len(model.seed), None))
    limits = _limits(problem, plain.limits, lifted, program.with_rows(on_seeds))
    payments = [
        Payment(payment.price, math.inf, payment.curve) if name in lifted["budget"] else payment
        for name, payment in zip(problem.names, plain.payments, strict=True)
    ]
    unbilled = frozenset(problem.names.index(name) for name, _ in lifted["payment"])
    audit = Audit(problem, program.with_rows(~on_seeds), compiler, model, unbilled)

    needs = {}
    if beyond_seeds := audit.first_need():
        needs[Capability.MODEL] = beyond_seeds if "(from " in beyond_seeds else f"{beyond_seeds} (from {functions})"
    if len(limits._unpacking_rows):
        needs[Capability.SEED_ROWS] = f"the constraint {limits._row_names[limits._unpacking_rows[0]].described()}"
    if limits._row_names:
        needs[Capability.PACKING] = f"the constraint {limits._row_names[0].described()}"
    elif limits.fixed_in.any() or limits.fixed_out.any():
        needs[Capability.PACKING] = f"the seeds fixed by {functions}"

    required = limits.seeds(np.flatnonzero(limits._required))
    hopeless = Capability.SEED_ROWS not in needs and limits._violation(required, problem.nodes, problem.names)
    if hopeless or (program.low > program.high).any():
        raise seed_conflict(problem)
    return Rules(limits, payments, needs | plain.needs, audit if beyond_seeds else None, audit.pressed())


def seed_conflict(problem: Problem) -> InfeasibleError:
    """The error for a problem whose bounds and rows on seeds already conflict."""
    model = skeleton(problem)
    compiler = Compiler(problem, model, apply_constraints(model, problem.constraints))
    program = compiler.program()
    return infeasible(program.with_rows(~program.rows_using(slice(len(model.seed), None))), compiler)


def _rows_of(component: Any) -> dict[Any, Any]:
    return {index: row.expr for index, row in component._data.items()}


def _changes(model: Any, built_in: dict[str, dict[Any, Any]]) -> tuple[dict[str, set[Any]], list[Any]]:
    """The built-in rows that no longer hold as they were, and those that now count as custom rows."""
    lifted, custom = {}, []
    for name, before in built_in.items():
        active = {index: row for index, row in model.component(name)._data.items() if row.active}
        kept = {index for index, row in active.items() if row.expr is before.get(index)}
        lifted[name] = before.keys() - kept
        if name == "payment":  # an advertiser's lines stand or fall together
            touched = {advertiser for advertiser, _ in lifted[name]}
            kept = {index for index in kept if index[0] not in touched}
        custom += [row for index, row in active.items() if index not in kept]
    return lifted, custom


def _limits(problem: Problem, plain: Limits, lifted: dict[str, set[Any]], program: Program) -> Limits:
    exposure, own = plain.exposure.copy(), plain.per_advertiser.copy()
    exposure[[problem.network.position(node) for node in lifted["exposure_limit"]]] = math.inf
    own[[problem.names.index(name) for name in lifted["advertiser_seed_limit"]]] = math.inf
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
        _row_names=tuple(program.row_names[row] for row in [*upper, *lower]),
        _row_signs=np.repeat([1.0, -1.0], [len(upper), len(lower)]),
    )
