"""Relax a problem on worlds to one on RR sets, which the first-order method can bound.

A term on single campaigns becomes a variable under its curve's envelope at the mean reach (Jensen's inequality). The
worlds become sets that are exact for the strongest nodes. Any other node counts as if it overlapped with none, and a
giant component as if any seed reached it. So no plan's terms come out too low.
"""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from multiad_opt._base.types import Ints
from multiad_opt._model.assemble import DEFINITION
from multiad_opt._model.capability import Capability
from multiad_opt._model.coverage import representatives
from multiad_opt._model.formulation import Formulation
from multiad_opt._model.layers import Layer, Layers
from multiad_opt._sampling.live_worlds import LiveWorlds
from multiad_opt._sampling.rows import Rows, concatenate, largest
from multiad_opt._sampling.rr_sets import RRSets
from multiad_opt._sampling.walk import Shard
from multiad_opt._sampling.world_sets import merged_by_root

_EXACT_NODES = 200

_known: WeakKeyDictionary[LiveWorlds, dict[bytes, RRSets]] = WeakKeyDictionary()
"""By the roots that they were made for. One sample is bounded several times."""


def at_the_mean(formulation: Formulation, layers: Layers) -> tuple[Formulation, Layers]:
    """The new rows come last in `rest`."""
    mean_terms = np.array(
        [number for number in range(len(formulation.terms)) if number not in formulation.campaign_terms]
    )

    def on_sets(layer: Layer) -> Layer:
        part = layer.part
        if isinstance(part, LiveWorlds):
            roots = representatives(layer.counted_nodes, layer.node_count)
            known = _known.setdefault(part, {})
            if roots.tobytes() not in known:
                known[roots.tobytes()] = _generous_sets(part, roots)
            part = known[roots.tobytes()]
        return replace(layer, part=part, terms=np.searchsorted(mean_terms, layer.terms))

    return _with_envelopes(formulation, mean_terms), [list(map(on_sets, own)) for own in layers]


def _with_envelopes(formulation: Formulation, mean_terms: Ints) -> Formulation:
    """The model's own payments are the envelope of per-campaign billing, so its terms simply go."""
    rest = formulation.rest
    stated = {number: term for number, term in formulation.campaign_terms.items() if term.curve is not None}
    for number, term in stated.items():
        intercepts, slopes = term.curve_in(formulation.payments).envelope()
        lines = np.zeros((len(slopes), len(rest.cost)))
        lines[:, number] = 1
        lines[:, term.mean_term] = -slopes
        rest = rest.with_more_rows(csr_array(lines), -np.inf, intercepts, DEFINITION)
    no_seeds = csr_array((len(rest.row_low) - len(formulation.rest.row_low), formulation.on_seeds.shape[1]))
    columns = np.concatenate([mean_terms, np.arange(len(formulation.terms), len(rest.cost)), np.fromiter(stated, int)])
    on_worlds = Capability.PER_CAMPAIGN | Capability.CAMPAIGN_TERMS
    return replace(
        formulation,
        terms=[formulation.terms[number] for number in mean_terms],
        rest=rest.with_columns(columns),
        variable_names=[formulation.title_of(column) for column in columns],
        seed_coefficients=sparse.vstack([formulation.on_seeds, no_seeds], "csr"),
        needs={need: part for need, part in formulation.needs.items() if need not in on_worlds},
    )


def _generous_sets(worlds: LiveWorlds, roots: Ints) -> RRSets:
    node_count = len(roots)
    distinct_roots = np.unique(roots)
    by_root = [worlds.beyond_giants(np.where(roots == root, worlds.spread.values, 0)) for root in distinct_roots]
    exact = np.sort(largest(np.sum([solo_reach for _, solo_reach in by_root], axis=0), _EXACT_NODES))
    others = np.setdiff1d(np.arange(node_count), exact)

    rows, exact_roots = worlds.sets(exact, roots, skips_giant=True).in_the_mean(worlds.chances)
    parts = [rows._replace(members=exact[rows.members].astype(np.int32))]
    part_roots = [exact_roots]
    for root, (giant_reach, solo_reach) in zip(distinct_roots, by_root, strict=True):
        members = np.append(others, np.arange(node_count)).astype(np.int32)
        starts = np.append(np.arange(len(others) + 1), len(members))
        weights = np.append(solo_reach[others], giant_reach)
        parts.append(Rows(starts, members, weights).select(weights > 0))
        part_roots.append(np.full(len(parts[-1].weights), root, np.int32))
    shard = merged_by_root(Shard(concatenate(parts), np.concatenate(part_roots)), node_count)
    return RRSets([shard], alone=np.zeros(node_count), unit=1.0)
