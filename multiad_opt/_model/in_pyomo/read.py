"""Read a problem's custom constraints out of Pyomo, into a Formulation."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from multiad_opt._base.errors import InputError, UnsupportedError
from multiad_opt._base.text import function_name
from multiad_opt._model.capability import Capability
from multiad_opt._model.conflict import seed_conflict
from multiad_opt._model.formulation import Formulation
from multiad_opt._problem.market import Market
from multiad_opt._sampling.sample import Sample

from .compiler import Compiler
from .custom import apply_constraints
from .instance import instantiate
from .lazy import LIMITS, changed_rows
from .sets import sets_on, stand_in_sets
from .split import split

_LIFTABLE = ("budget", "payment")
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
            if component.name not in (*built_in, *LIMITS, "group_coverage"):
                custom += [row for row in component.values() if row.active]
        compiler = Compiler(model, owners)
        formulation = split(Formulation.plain(market), lifted, compiler, compiler.program(custom))
    formulation = replace(formulation, needs=_needs(formulation, functions) | dict(formulation.needs))
    if formulation.reads_sample and sample is None:  # rows made from the stand-in sets say nothing yet
        return replace(formulation, limits=Formulation.plain(market).limits)
    limits, rest = formulation.limits, formulation.rest
    required = limits.seeds(np.flatnonzero(limits.required_mask))
    hopeless = not len(limits.unpacking_rows) and formulation.broken_limit(required)
    if hopeless or (limits.fixed_in & limits.fixed_out).any() or (rest.low > rest.high).any():
        raise seed_conflict(formulation)
    return formulation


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
    for name in LIMITS:
        indices, rows = changed_rows(model.component(name))
        lifted[name] = set(indices)
        custom += rows
    for name, before in built_in.items():
        active = {index: row for index, row in model.component(name).items() if row.active}
        kept = {index for index, row in active.items() if row.expr is before.get(index)}
        lifted[name] = before.keys() - kept
        if name == "payment":  # an advertiser's lines stand or fall together
            touched = {advertiser for advertiser, _ in lifted[name]}
            kept = {index for index in kept if index[0] not in touched}
        custom += [row for index, row in active.items() if index not in kept]
    return lifted, custom
