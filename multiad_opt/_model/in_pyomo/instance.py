"""Instances of the abstract model."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

import multiad_models
from multiad_opt._base import memory
from multiad_opt._graph.network import topology_of
from multiad_opt._problem.market import Market

from .lazy import defer, make_on_demand
from .sets import GroupWeights, LabelledSets
from .watch import SET_PARAMETERS, WatchedSets, watch_assignments, watched_sets

_BYTES_PER_ROW, _BYTES_PER_ENTRY = 1500, 120  # of a Pyomo model and its compiled form, measured roughly


def instantiate(market: Market, sets: list[LabelledSets], watched: bool = False) -> pyo.ConcreteModel:
    """A `watched` instance notes what the user's functions do, and makes only what they ask for."""
    names, labels = market.names, sets[0].labels
    pairs = 0 if watched else len(labels) * len(names)
    rows = pairs / 3 + sum(len(each.rows.weights) for each in sets)
    entries = sum(len(each.rows.members) for each in sets)
    advice = "Use a smaller sample, or no custom constraints with greedy or method='first-order'."
    memory.require(rows * _BYTES_PER_ROW + entries * _BYTES_PER_ENTRY, "The Pyomo model", advice)
    members = dict(zip(names, (each.members() for each in sets), strict=True))
    weights = dict(zip(names, (each.split() for each in sets), strict=True))
    payments = dict(zip(names, market.payments, strict=True))
    lines = {
        (name, number): line
        for name, payment in payments.items()
        for number, line in enumerate(np.transpose(payment.lines()).tolist())
    }
    unusual = np.flatnonzero(market.exposure != 1)
    data: dict[str, dict[Any, Any]] = {
        "NODES": {None: labels},
        "ADVERTISERS": {None: list(names)},
        "RR_SETS": {None: [(name, number) for name in names for number in members[name]]},
        "LINES": {None: list(lines)},
        "members": members,
        "set_weights": {name: weights[name][0] for name in names},
        "singleton_weights": {name: weights[name][1] for name in names},
        "price": {name: payment.price for name, payment in payments.items()},
        "intercept": {key: line[0] for key, line in lines.items()},
        "slope": {key: line[1] for key, line in lines.items()},
        "max_payment": {name: payment.budget for name, payment in payments.items()},
        "max_ads": {labels[node]: int(market.exposure[node]) for node in unusual},
        "max_seeds": {each.name: each.max_seeds for each in market.advertisers if each.max_seeds is not None},
        "max_total_seeds": {None: math.inf if market.max_seeds is None else market.max_seeds},
    }
    abstract = multiad_models.abstract_model()
    if watched:
        defer(abstract)
        watch_assignments(abstract)
        for parameter in SET_PARAMETERS:
            data[parameter] = {name: WatchedSets(own) for name, own in data[parameter].items()}
    model = abstract.create_instance({None: data})
    if watched:
        make_on_demand(model, labels, topology_of(market.network).positions)
        for each in watched_sets(model):
            each.was_read = False
    model.weights_rooted_in = GroupWeights(market, sets)
    return model
