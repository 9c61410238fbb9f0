"""Advertisers that spread alike share their RR sets, which misleads a model that compares them set by set."""

from collections import defaultdict

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from multiad_opt._base.checks import shown
from multiad_opt._base.errors import warn
from multiad_opt._base.types import Ints
from multiad_opt._graph.own_models import FixedSets
from multiad_opt._model.formulation import Formulation


def warn_if_shared_sets_are_joined(formulation: Formulation) -> None:
    market = formulation.market
    components = _components(formulation)
    owners: dict[tuple[int, str, bytes], set[int]] = defaultdict(set)
    for number, term in enumerate(formulation.terms):
        spread = market.spreads[term.advertiser]
        if term.single_set is not None and not isinstance(spread.diffusion, FixedSets):
            owners[components[number], spread.digest, term.single_set.tobytes()].add(term.advertiser)
    joined = next((sorted(advertisers) for advertisers in owners.values() if len(advertisers) > 1), None)
    if joined is not None:
        first, second = (shown(market.names[advertiser]) for advertiser in joined[:2])
        warn(
            f"The model joins `covered` of {first} and {second} on the same RR set. Advertisers that spread alike "
            "share their sets, so there the two ads travel along the same edges, though in truth they spread "
            "independently. The number of users who get both ads comes out too high, and of those who get either too "
            "low. plan.explain() measures both truly."
        )


def _components(formulation: Formulation) -> Ints:
    """For each variable, a number that it shares with those that rows on single sets link it to.

    A row that adds up several sets of one advertiser speaks of its mean, which sharing leaves unbiased.
    """
    pattern = abs(formulation.rest.coefficients).sign()
    numbers = [number for number, term in enumerate(formulation.terms) if term.single_set is not None]
    advertisers = [formulation.terms[number].advertiser for number in numbers]
    shape = pattern.shape[1], len(formulation.payments)
    owner_of_set = sparse.csr_array(
        (np.ones(len(numbers)), (np.array(numbers, int), np.array(advertisers, int))), shape
    )
    most_sets_of_one = (pattern @ owner_of_set).max(axis=1).toarray().ravel()
    rows = pattern[most_sets_of_one <= 1]
    graph = sparse.block_array([[None, rows.T], [rows, None]])
    components: Ints = connected_components(graph, directed=False)[1]
    return components
