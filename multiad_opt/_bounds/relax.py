"""Choose a method for the LP relaxation."""

from dataclasses import replace

import numpy as np

from multiad_opt._base.checks import one_of
from multiad_opt._base.clock import Deadline
from multiad_opt._base.errors import UnsupportedError
from multiad_opt._base.types import Ints
from multiad_opt._model.capability import BEYOND_COVERAGE, ON_WORLDS, Capability
from multiad_opt._model.coverage import coverage_of
from multiad_opt._model.formulation import Formulation
from multiad_opt._model.layers import Layers, layers_of
from multiad_opt._model.simplify import Simplified, simplify
from multiad_opt._sampling.sample import Sample
from multiad_opt._sampling.worlds import Worlds

from .at_the_mean import at_the_mean
from .by_ceilings import relax_by_ceilings
from .by_highs import relax_by_highs
from .first_order import FirstOrder
from .floors import with_floors
from .relaxation import Relaxation

METHODS = ("auto", "highs", "first-order")

# "auto" takes HiGHS up to both of these sizes, where it needs under a second and is exact.
_MOST_SEEDS_FOR_HIGHS = 600  # possible seeds
_MOST_ENTRIES_FOR_HIGHS = 20_000  # members of the distinct RR sets
_MOST_NODES_IN_WORLDS = 2_000_000  # with more, in all worlds together, the entries are not worth counting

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
    layers = layers_of(formulation, sample)
    seconds_to_start = _START_SECONDS_PER_TERM * (len(formulation.terms) - _TERMS_ALWAYS_STARTED)
    if time_limit < seconds_to_start and method != "highs" and has_first_order_bound(formulation):
        return relax_by_ceilings(*_on_rr_sets(formulation, layers))
    if method == "auto":
        suits_highs = beyond_first_order(formulation) or _is_quick_for_highs(formulation, layers)
        method = "highs" if suits_highs else "first-order"
    if method == "highs":
        simplified = simplify(formulation, tighten)
        found = relax_by_highs(simplified.formulation, sample, gap, time_limit, iterations)
    else:
        deadline = Deadline(time_limit)
        on_sets, layers = _on_rr_sets(formulation, layers)
        simplified = simplify(on_sets, tighten)
        has_floors = has_floors and on_sets is formulation  # sets that overstate reach give no floors
        found = _relax_by_first_order(simplified, layers, gap, deadline.left(), iterations, has_floors, plan)
        if on_sets is not formulation:
            found = found._replace(guide=None)  # it speaks of other terms
    tightened = tuple(dict.fromkeys(name.component for name in simplified.tightened_rows))
    return found._replace(bound=replace(found.bound, tightened=tightened)) if tightened else found


def _on_rr_sets(formulation: Formulation, layers: Layers) -> tuple[Formulation, Layers]:
    return at_the_mean(formulation, layers) if formulation.needed & ON_WORLDS else (formulation, layers)


def _relax_by_first_order(
    simplified: Simplified,
    layers: Layers,
    gap: float,
    time_limit: float,
    iterations: int | None,
    has_floors: bool,
    plan: Ints | None,
) -> Relaxation:
    formulation = simplified.formulation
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
    if part := formulation.part_needing(BEYOND_COVERAGE):
        raise UnsupportedError(f"There is no LP bound for {part}. For a plan, use greedy or local-search.")
    if method == "first-order" and (part := beyond_first_order(formulation)):
        raise UnsupportedError(f"The first-order method cannot honour {part}. Use method='highs'.")


def beyond_first_order(formulation: Formulation) -> str | None:
    """The part of the model that the first-order method cannot serve, in words, if there is one."""
    if formulation.reads_sample:
        return f"{formulation.needs[Capability.MODEL]}, as the model refers to single RR sets"
    return None


def has_first_order_bound(formulation: Formulation) -> bool:
    return not formulation.needed & BEYOND_COVERAGE and not beyond_first_order(formulation)


def _is_quick_for_highs(formulation: Formulation, layers: Layers) -> bool:
    if formulation.limits.fixed_in.size > _MOST_SEEDS_FOR_HIGHS:
        return False
    everyone = np.arange(formulation.limits.shape[1])
    entries = 0
    for advertiser, own_layers in enumerate(layers):
        if not isinstance(worlds := own_layers[0].part, Worlds):
            entries += sum(len(layer.sets.project(everyone).rows.members) for layer in own_layers)
        elif len(worlds.chances) * len(everyone) <= _MOST_NODES_IN_WORLDS:
            entries += coverage_of(formulation, layers, advertiser, everyone).entry_count
        else:
            return False
    return entries <= _MOST_ENTRIES_FOR_HIGHS
