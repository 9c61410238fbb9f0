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
from .seed_rows import Lifted
from .sets import sets_on, stand_in_sets
from .shared_sets import warn_if_shared_sets_are_joined
from .split import split

_BILLING = ("budget", "payment")  # built-in rows that the user may change
_DEFINING = ("coverage", "reach_definition")  # and those that must stay

_Expressions = dict[str, dict[Any, Any]]
"""Of some constraints' rows, by name and index."""


def read_formulation(market: Market, sample: Sample | None = None) -> Formulation:
    """Run the user's functions on a model, and compile what they added or changed."""
    functions = ", ".join(map(function_name, market.constraints))
    with PauseGC():
        sets = stand_in_sets(market) if sample is None else sets_on(market, sample)
        model = instantiate(market, sets, watched=True)
        built_in = {name: _expressions_of(model.component(name)) for name in (*_BILLING, *_DEFINING)}
        owners = apply_constraints(model, market.constraints)
        lifted, rewritten = _changes(model, built_in)
        _check_changes(model, lifted, rewritten, functions)
        rows = rewritten + _added_rows(model)
        compiler = Compiler(model, owners)
        formulation = split(Formulation.plain(market), lifted, compiler, compiler.program(rows))
    formulation = replace(formulation, needs=_needs(formulation, functions) | dict(formulation.needs))
    if formulation.reads_sample and sample is None:  # rows made from the stand-in sets say nothing yet
        return replace(formulation, limits=Formulation.plain(market).limits)
    if _is_plainly_infeasible(formulation):
        raise seed_conflict(formulation)
    if formulation.reads_sample:
        warn_if_shared_sets_are_joined(formulation)
    return formulation


def _check_changes(model: pyo.ConcreteModel, lifted: Lifted, rewritten: list[Any], functions: str) -> None:
    if any(lifted[name] for name in _DEFINING):
        raise InputError(f"coverage and reach_definition say what reach is, and must stay (see {functions}).")
    if not model.reach_terms.per_campaign:
        return
    if lifted["payment"] or any(row.parent_component() is model.budget for row in rewritten):
        raise UnsupportedError(
            f"Per-campaign billing applies payment and budget to each campaign, so they cannot be rewritten "
            f"(see {functions}). Add a constraint on revenue, which is the mean, or change the Advertiser."
        )


def _added_rows(model: pyo.ConcreteModel) -> list[Any]:
    """The active rows of the user's own constraints."""
    rows = []
    for component in model.component_objects(pyo.Constraint, active=True):
        if component.name not in (*_BILLING, *_DEFINING, *LIMITS, "group_coverage"):
            rows += [row for row in component.values() if row.active]
    return rows


def _is_plainly_infeasible(formulation: Formulation) -> bool:
    """Whether the required seeds break a packing limit, which no further seed can mend, or some bounds cross."""
    limits = formulation.limits
    required = limits.seeds(np.flatnonzero(limits.required_mask))
    if not len(limits.unpacking_rows) and formulation.broken_limit(required):
        return True
    rest = formulation.rest
    return bool((limits.fixed_in & limits.fixed_out).any() or (rest.low > rest.high).any())


def _needs(formulation: Formulation, functions: str) -> dict[Capability, str]:
    """For each capability that the user's functions call for, a part of the model that does."""
    limits = formulation.limits
    needs = {}
    if beyond_seeds := _beyond_seeds(formulation):
        needs[Capability.MODEL] = beyond_seeds if "(from " in beyond_seeds else f"{beyond_seeds} (from {functions})"
    if titles := [term.title for term in formulation.campaign_terms.values() if term.title is not None]:
        needs[Capability.CAMPAIGN_TERMS] = f"the term {titles[0]} (from {functions})"
    if len(limits.unpacking_rows):
        needs[Capability.SEED_ROWS] = f"the constraint {limits.row_names[limits.unpacking_rows[0]].described()}"
    if limits.row_names:
        needs[Capability.PACKING] = f"the constraint {limits.row_names[0].described()}"
    elif limits.fixed_in.any() or limits.fixed_out.any():
        needs[Capability.PACKING] = f"the seeds fixed by {functions}"
    return needs


def _beyond_seeds(formulation: Formulation) -> str | None:
    """Something here that only the whole model can express."""
    rest = formulation.rest
    if not formulation.maximises_revenue:
        return f"the objective {rest.objective_name.described()}"
    if rest.row_names:
        return f"the constraint {rest.row_names[0].described()}"
    is_restricted = (rest.low != 0) | (rest.high < np.inf) | rest.integer
    restricted_built_ins = np.flatnonzero(is_restricted[: formulation.own_columns.start])
    if len(restricted_built_ins):
        return f"the bounds of {formulation.variable_names[restricted_built_ins[0]]}"
    if formulation.reads_sample:
        return "constraints that are made from the RR sets"
    return None if formulation.billed.all() else "the deactivated payment constraints"


def _expressions_of(component: Any) -> dict[Any, Any]:
    return {index: row.expr for index, row in component.items()}


def _changes(model: pyo.ConcreteModel, built_in: _Expressions) -> tuple[Lifted, list[Any]]:
    """The built-in rows that no longer hold as they were, and those that now count as custom rows."""
    lifted = {}
    rewritten = []
    for name in LIMITS:
        indices, rows = changed_rows(model.component(name))
        lifted[name] = set(indices)
        rewritten += rows
    for name, before in built_in.items():
        active = {index: row for index, row in model.component(name).items() if row.active}
        kept = {index for index, row in active.items() if row.expr is before.get(index)}
        lifted[name] = before.keys() - kept
        if name == "payment":  # an advertiser's lines stand or fall together
            touched = {advertiser for advertiser, _ in lifted[name]}
            kept = {index for index in kept if index[0] not in touched}
        rewritten += [row for index, row in active.items() if index not in kept]
    return lifted, rewritten
