"""Instances of the abstract model."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

import multiad_models
from multiad_opt._base import memory
from multiad_opt._base.types import Label
from multiad_opt._graph.network import topology_of
from multiad_opt._problem.market import Market

from .lazy import defer, make_on_demand
from .reach_terms import ReachTerms
from .sets import LabelledSets
from .watch import SET_PARAMETERS, WatchedSets, watch_assignments, watched_sets

# The memory of a Pyomo model and its compiled form, measured roughly.
_BYTES_PER_ROW = 1500
_BYTES_PER_ENTRY = 120
_SEEDS_PER_ROW = 3  # this many seed variables count as one row

_Data = dict[str, dict[Any, Any]]
"""As `create_instance` takes it: by component, and then by index, which is None for a scalar."""


def instantiate(market: Market, sets: list[LabelledSets], watched: bool = False) -> pyo.ConcreteModel:
    """A `watched` instance notes what the user's functions do, and makes only what they ask for."""
    labels = sets[0].labels
    _require_memory(sets, seed_count=0 if watched else len(labels) * len(market.names))
    data = _set_data(market, sets) | _payment_data(market) | _limit_data(market, labels)
    if watched:
        model = _watched_instance(data, market, labels)
    else:
        model = multiad_models.abstract_model().create_instance({None: data})
    model.reach_terms = ReachTerms(market, sets)
    for name, spread in zip(market.names, market.spreads, strict=True):
        model.reach[name].setub(spread.reach_ceiling)  # Pyomo's transformations derive their big-M from this
    if sets[0].stands_in:
        _keep_only_true_facts(model)
    return model


def _require_memory(sets: list[LabelledSets], seed_count: int) -> None:
    rows = seed_count / _SEEDS_PER_ROW + sum(len(each.rows.weights) for each in sets)
    entries = sum(len(each.rows.members) for each in sets)
    advice = "Use a smaller sample, or no custom constraints with greedy or method='first-order'."
    memory.require(rows * _BYTES_PER_ROW + entries * _BYTES_PER_ENTRY, "The Pyomo model", advice)


def _set_data(market: Market, sets: list[LabelledSets]) -> _Data:
    members = {}
    set_weights = {}
    singleton_weights = {}
    for name, own in zip(market.names, sets, strict=True):
        members[name] = own.members()
        set_weights[name], singleton_weights[name] = own.own_weights()
    return {
        "NODES": {None: sets[0].labels},
        "ADVERTISERS": {None: list(market.names)},
        "RR_SETS": {None: [(name, number) for name in market.names for number in members[name]]},
        "members": members,
        "set_weights": set_weights,
        "singleton_weights": singleton_weights,
    }


def _payment_data(market: Market) -> _Data:
    payments = dict(zip(market.names, market.payments, strict=True))
    intercepts = {}
    slopes = {}
    for name, payment in payments.items():
        for number, (intercept, slope) in enumerate(np.transpose(payment.lines()).tolist()):
            intercepts[name, number] = intercept
            slopes[name, number] = slope
    return {
        "LINES": {None: list(slopes)},
        "price": {name: payment.price for name, payment in payments.items()},
        "intercept": intercepts,
        "slope": slopes,
        "max_payment": {name: payment.budget for name, payment in payments.items()},
    }


def _limit_data(market: Market, labels: list[Label]) -> _Data:
    """What is left out has the abstract model's default: one ad for a node, and no limit for an advertiser."""
    return {
        "max_ads": {labels[node]: int(market.exposure[node]) for node in np.flatnonzero(market.exposure != 1)},
        "max_seeds": {each.name: each.max_seeds for each in market.advertisers if each.max_seeds is not None},
        "max_total_seeds": {None: math.inf if market.max_seeds is None else market.max_seeds},
    }


def _watched_instance(data: _Data, market: Market, labels: list[Label]) -> pyo.ConcreteModel:
    abstract = multiad_models.abstract_model()
    defer(abstract)
    watch_assignments(abstract)
    for parameter in SET_PARAMETERS:
        data[parameter] = {name: WatchedSets(own) for name, own in data[parameter].items()}
    model = abstract.create_instance({None: data})
    make_on_demand(model, labels, topology_of(market.network).positions)
    for each in watched_sets(model):
        each.was_read = False  # so far only the built-in rows have read them
    return model


def _keep_only_true_facts(model: pyo.ConcreteModel) -> None:
    """A tool such as fbbt draws conclusions from every row, and those from the stand-in sets would be false.

    The rows still mention `covered`, so that a rule which copies one is known to need the sample.
    """
    for name, number in model.RR_SETS:
        covered = model.covered[name, number]
        model.coverage[name, number].set_value(covered <= 1)
        model.reach_definition[name].set_value(model.reach[name] <= model.reach[name].ub + covered)
    if not model.RR_SETS:  # there are fewer than two nodes
        for name, row in model.reach_definition.items():
            row.set_value(model.reach[name] <= model.reach[name].ub)
    for rows in model.coverage, model.reach_definition, model.group_coverage:
        rows.doc = "Placeholders: there is no sample yet. mo.build_model has the real constraints."
