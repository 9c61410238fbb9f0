"""Choose a method for the LP relaxation."""

from dataclasses import replace
from itertools import chain

import numpy as np

from multiad_opt._base.checks import one_of
from multiad_opt._base.errors import UnsupportedError
from multiad_opt._base.types import Ints
from multiad_opt._model.capability import Capability
from multiad_opt._model.formulation import Formulation
from multiad_opt._model.layers import layers_of
from multiad_opt._model.simplify import Simplified, simplify
from multiad_opt._sampling.sample import Sample

from .by_ceilings import relax_by_ceilings
from .by_highs import relax_by_highs
from .first_order import FirstOrder
from .floors import with_floors
from .relaxation import Relaxation

METHODS = ("auto", "highs", "first-order")

# "auto" takes HiGHS up to both of these sizes, where it needs under a second and is exact.
_MOST_SEEDS_FOR_HIGHS = 600  # possible seeds
_MOST_ENTRIES_FOR_HIGHS = 20_000  # members of the distinct RR sets

# The first-order method cannot be stopped before it has a first bound. On a wide model that takes long.
_START_SECONDS_PER_TERM = 5e-3
_TERMS_ALWAYS_STARTED = 64


def relax(
    formulation: Formulation,
    sample: Sample,
    method: str,
    gap: float,
    time_limit: float,
    iterations: int | None = None,
    *,
    has_floors: bool = True,
    tighten: bool = True,
    plan: Ints | None = None,
) -> Relaxation:
    """Without floors, the first-order method asks only that each reach term is at most its coverage.

    It starts from `plan`, the columns of a feasible plan, if that is given.
    """
    check_method(formulation, method)
    seconds_to_start = _START_SECONDS_PER_TERM * (len(formulation.terms) - _TERMS_ALWAYS_STARTED)
    if time_limit < seconds_to_start and method != "highs" and has_first_order_bound(formulation):
        return relax_by_ceilings(formulation, layers_of(formulation, sample))
    simplified = simplify(formulation, tighten)
    if method == "auto":
        suits_highs = beyond_first_order(formulation) or _is_quick_for_highs(formulation, sample)
        method = "highs" if suits_highs else "first-order"
    if method == "highs":
        found = relax_by_highs(simplified.formulation, sample, gap, time_limit, iterations)
    else:
        found = _relax_by_first_order(simplified, sample, gap, time_limit, iterations, has_floors, plan)
    tightened = tuple(dict.fromkeys(name.component for name in simplified.tightened_rows))
    return found._replace(bound=replace(found.bound, tightened=tightened)) if tightened else found


def _relax_by_first_order(
    simplified: Simplified,
    sample: Sample,
    gap: float,
    time_limit: float,
    iterations: int | None,
    has_floors: bool,
    plan: Ints | None,
) -> Relaxation:
    formulation = simplified.formulation
    layers = layers_of(formulation, sample)
    if has_floors:
        simplified = replace(simplified, formulation=with_floors(simplified.formulation, layers))
    found = FirstOrder(simplified, layers, gap, time_limit, iterations).run(plan)
    if found.guide is None:
        return found
    # The floors are rows of our own, which the caller's formulation does not have.
    stated_prices = found.guide.rest_prices[: len(formulation.rest.row_low)]
    return found._replace(guide=found.guide._replace(rest_prices=stated_prices))


def check_method(formulation: Formulation, method: str) -> None:
    one_of(method, "bound method", METHODS)
    if part := formulation.needs.get(Capability.GENERAL_THRESHOLD):
        raise UnsupportedError(f"There is no LP bound for {part}. For a plan, use greedy or local-search.")
    if method == "first-order" and (part := beyond_first_order(formulation)):
        raise UnsupportedError(f"The first-order method cannot honour {part}. Use method='highs'.")


def beyond_first_order(formulation: Formulation) -> str | None:
    """The part of the model that the first-order method cannot serve, in words, if there is one."""
    if formulation.reads_sample:
        return f"{formulation.needs[Capability.MODEL]}, as the model refers to single RR sets"
    return formulation.needs.get(Capability.PER_CAMPAIGN)


def has_first_order_bound(formulation: Formulation) -> bool:
    return Capability.GENERAL_THRESHOLD not in formulation.needs and not beyond_first_order(formulation)


def _is_quick_for_highs(formulation: Formulation, sample: Sample) -> bool:
    if formulation.limits.fixed_in.size > _MOST_SEEDS_FOR_HIGHS:
        return False
    everyone = np.arange(formulation.limits.shape[1])
    every_layer = chain.from_iterable(layers_of(formulation, sample))
    entries = sum(len(layer.sets.project(everyone).rows.members) for layer in every_layer)
    return entries <= _MOST_ENTRIES_FOR_HIGHS
