"""The reach terms on a sample: their values for given seeds, and their sets as some nodes see them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from multiad_opt._base.errors import warn
from multiad_opt._base.sparse import released_matrix
from multiad_opt._base.types import Floats, Ints, Positions
from multiad_opt._graph.own_models import FixedSets
from multiad_opt._sampling.design import Design
from multiad_opt._sampling.live_worlds import LiveWorlds
from multiad_opt._sampling.rows import Rows, concatenate, merge_equal, merging, project
from multiad_opt._sampling.rr_sets import RRSets
from multiad_opt._sampling.sample import Sample, contents_of
from multiad_opt._sampling.thinning_noise import large_sets_rooted_in
from multiad_opt._sampling.world_sets import distinct_outcomes
from multiad_opt._sampling.worlds import Worlds

from .formulation import Formulation
from .layers import Layer, Layers, indicators
from .terms import Term

_FEWEST_SHARERS = 4
"""`narrowed` makes its extra pass over sets that at least this many advertisers share."""
_FEWEST_LARGE_SETS = 100
"""Of a thinned sample, in each group. The reach there is then off by a tenth at most, about."""
_MOST_NODES_FOR_MERGING = 200
"""Among more nodes, different diffusions seldom have equal sets."""


class Coverage(NamedTuple):
    """One advertiser's RR sets, cut down to some nodes and merged.

    With a 0 or 1 for each of those nodes, its reach terms are `weights.T @ (sets @ seeds > 0)`.
    """

    sets: csr_array
    """(sets × nodes)"""
    weights: csr_array
    """(sets × all terms of the formulation)"""
    campaign_weights: csr_array | None = None
    """(sets × worlds) for the reach in each world, once for each of `formulation.terms_by_world`, if there are any."""
    campaign_chances: Floats | None = None

    @property
    def entry_count(self) -> int:
        """About as many as it adds to an ILP."""
        return int(self.sets.nnz + (0 if self.campaign_weights is None else self.campaign_weights.nnz))

    def as_released(self) -> "Coverage":
        by_outcome = None if self.campaign_weights is None else released_matrix(self.campaign_weights)
        return Coverage(released_matrix(self.sets), released_matrix(self.weights), by_outcome, self.campaign_chances)


def coverage_of(formulation: Formulation, layers: Layers, advertiser: int, nodes: Ints) -> Coverage:
    """Sets that stay on a cluster are cut down there."""
    term_count = len(formulation.terms)
    coverages = [
        _on_worlds(formulation, layer, layer.part, nodes)
        if isinstance(layer.part, LiveWorlds)
        else _coverage_of_layer(layer, nodes, term_count)
        for layer in layers[advertiser]
    ]
    single_sets = _single_sets(formulation, advertiser)
    if single_sets:
        sets = indicators(list(single_sets.values()), len(formulation.market.nodes))[:, nodes]
        weights = _as_all_terms(np.array(list(single_sets)), term_count)
        coverages.append(Coverage(sets, weights))
    if len(coverages) == 1:
        return coverages[0]
    coverage = _stacked(coverages)
    if single_sets or len(nodes) <= _MOST_NODES_FOR_MERGING:
        return _merged(coverage)
    return coverage


def _coverage_of_layer(layer: Layer, nodes: Ints, term_count: int) -> Coverage:
    if layer.is_whole:
        return _whole_reach(layer.sets, nodes, layer.terms[0], term_count)
    return _by_group(layer.sets, nodes, layer.groups @ _as_all_terms(layer.terms, term_count))


def _whole_reach(sets: RRSets, nodes: Ints, term: int, term_count: int) -> Coverage:
    """Every set counts for this one term."""
    rows = with_singletons(sets, nodes)
    set_count = len(rows.weights)
    weights = csr_array((rows.weights, np.full(set_count, term), np.arange(set_count + 1)), (set_count, term_count))
    return Coverage(rows.matrix(len(nodes)), weights)


def _by_group(sets: RRSets, nodes: Ints, groups: csr_array) -> Coverage:
    """A set counts for the terms whose groups hold its root. `groups` is (all nodes × all terms)."""
    projection, drawn_weights = sets.project_by_root(nodes, groups)
    singleton_weights = sparse.diags_array(sets.alone[nodes]) @ groups[nodes]
    members = sparse.vstack([sparse.eye_array(len(nodes)), projection.rows.matrix(len(nodes))], "csr")
    weights = sparse.vstack([singleton_weights, drawn_weights * sets.unit], "csr")
    return Coverage(members, weights)


def _on_worlds(formulation: Formulation, layer: Layer, worlds: LiveWorlds, nodes: Ints) -> Coverage:
    """Equal sets of different worlds become one."""
    rows, roots, world_numbers = worlds.sets(nodes, representatives(layer.counted_nodes, layer.node_count))
    merged, merged_into = merge_equal(rows, len(nodes))
    set_count = len(merged.weights)
    sets = merged.matrix(len(nodes))
    groups = layer.groups @ _as_all_terms(layer.terms, len(formulation.terms))
    mean_weights = rows.weights * worlds.chances[world_numbers]
    weights = merging(merged_into, mean_weights, set_count, roots, layer.node_count) @ groups

    blocks = []
    for term in formulation.terms_by_world(formulation.terms[layer.terms[0]].advertiser):
        is_counted = groups[:, [term]].toarray().ravel()[roots] > 0
        counted_rows = np.where(is_counted, merged_into, -1)
        blocks.append(merging(counted_rows, rows.weights, set_count, world_numbers, len(worlds.chances)))
    if not blocks:
        return Coverage(sets, weights)
    chances = worlds.chances
    if len(chances) > set_count:  # so few sets make many worlds look the same
        distinct, chances = distinct_outcomes(sparse.vstack(blocks, "csr"), chances)
        blocks = [block[:, distinct] for block in blocks]
    return Coverage(sets, weights, sparse.hstack(blocks, "csr"), chances)


def representatives(groups: list[Ints | None], node_count: int) -> Ints:
    """For each node, the first that is in just the same of these groups."""
    first_alike = np.zeros(node_count, np.int64)
    for group in groups:
        if group is not None:
            keys = 2 * first_alike
            keys[group] += 1
            _, firsts, kinds = np.unique(keys, return_index=True, return_inverse=True)
            first_alike = firsts[kinds]
    return first_alike


def _single_sets(formulation: Formulation, advertiser: int) -> dict[int, Ints]:
    """By term, the members of the one set that it stands for."""
    if not formulation.reads_sample:
        return {}
    return {
        number: term.single_set
        for number, term in enumerate(formulation.terms)
        if term.advertiser == advertiser and term.single_set is not None
    }


def _as_all_terms(terms: Ints, term_count: int) -> csr_array:
    """(these terms × all terms)"""
    return csr_array((np.ones(len(terms)), terms, np.arange(len(terms) + 1)), (len(terms), term_count))


def with_singletons(sets: RRSets, nodes: Ints) -> Rows:
    """The sets cut down to these nodes, with their weights in reach. Each node's own set comes first."""
    drawn = sets.project(nodes).rows
    singletons = Rows(np.arange(len(nodes) + 1), np.arange(len(nodes), dtype=np.int32), sets.alone[nodes])
    return concatenate([singletons, drawn._replace(weights=drawn.weights * sets.unit)])


def _stacked(coverages: list[Coverage]) -> Coverage:
    """Only the first may have outcomes of campaigns."""
    sets = sparse.vstack([each.sets for each in coverages], "csr")
    weights = sparse.vstack([each.weights for each in coverages], "csr")
    by_outcome = coverages[0].campaign_weights
    if by_outcome is not None:
        by_outcome.resize(sets.shape[0], by_outcome.shape[1])
    return Coverage(sets, weights, by_outcome, coverages[0].campaign_chances)


def _merged(coverage: Coverage) -> Coverage:
    """Equal sets become one, with the weights of each."""
    set_count, node_count = coverage.sets.shape
    rows = Rows(coverage.sets.indptr.astype(np.int64), coverage.sets.indices.astype(np.int32), np.ones(set_count))
    merged, merged_into = project(rows, np.arange(node_count, dtype=np.int32))
    merge = merging(merged_into, rows.weights, len(merged.weights))
    by_outcome = None if coverage.campaign_weights is None else merge @ coverage.campaign_weights
    return Coverage(merged.matrix(node_count), merge @ coverage.weights, by_outcome, coverage.campaign_chances)


def narrowed(layers: Layers, nodes: Sequence[Ints | list[int]]) -> Layers:
    """Where many advertisers share their sets, one pass cuts those down to all their nodes, and spares the others."""
    sharers = defaultdict(list)
    for advertiser, own in enumerate(layers):
        for place, layer in enumerate(own):
            if isinstance(layer.part, RRSets) and layer.is_whole:
                sharers[layer.part].append((advertiser, place))
    layers = [list(own) for own in layers]
    for sets, places in sharers.items():
        if len(places) >= _FEWEST_SHARERS:
            wanted = np.unique(np.concatenate([nodes[advertiser] for advertiser, _ in places]))
            smaller = sets.narrowed(wanted.astype(np.int64))
            for advertiser, place in places:
                layers[advertiser][place] = replace(layers[advertiser][place], part=smaller)
    return layers


def reach_and_amounts_due(formulation: Formulation, layers: Layers, seeds: Positions) -> tuple[Floats, Floats]:
    """Each reach term, and what each advertiser owes before any custom row on revenue. Computed from scratch."""
    terms = _terms_on_sets(formulation, layers, seeds)
    for advertiser, (own_layer, *_) in enumerate(layers):
        if isinstance(own_layer.part, Worlds):
            _set_terms_on_worlds(terms, formulation, own_layer, own_layer.part, seeds[advertiser])
    amounts_due = np.array([payment(reach) for payment, reach in zip(formulation.payments, terms, strict=False)], float)
    for advertiser, number in formulation.billing_terms.items():
        amounts_due[advertiser] = terms[number]
    return terms, amounts_due


def _set_terms_on_worlds(
    terms: Floats, formulation: Formulation, layer: Layer, worlds: Worlds, seeds: list[int]
) -> None:
    reaches = {}
    for number, group in zip(layer.terms.tolist(), layer.counted_nodes, strict=True):
        reaches[number] = worlds.reach_by_world(seeds, group)
        terms[number] = worlds.chances @ reaches[number]
    for number, term in formulation.campaign_terms.items():
        if term.mean_term in reaches:
            terms[number] = worlds.chances @ term.curve_in(formulation.payments)(reaches[term.mean_term])


def _terms_on_sets(formulation: Formulation, layers: Layers, seeds: Positions) -> Floats:
    """The terms, but for those that are counted on worlds."""
    terms = np.zeros(len(formulation.terms))
    whole_terms = defaultdict(list)  # by their sets, so that one pass serves all advertisers that share them
    for advertiser, own_layers in enumerate(layers):
        nodes = np.array(seeds[advertiser], np.int64)
        if not len(nodes):
            continue
        for layer in own_layers:
            if not isinstance(layer.part, RRSets):
                continue
            if not layer.is_whole:
                coverage = _coverage_of_layer(layer, nodes, len(terms))
                is_covered = coverage.sets.count_nonzero(axis=1) > 0
                terms += coverage.weights.T @ is_covered
            if layer.counted_nodes[0] is None:
                whole_terms[layer.part].append(layer.terms[0])
        for number, members in _single_sets(formulation, advertiser).items():
            terms[number] = np.isin(members, nodes).any()
    for sets, numbers in whole_terms.items():
        their_seeds = [seeds[formulation.terms[number].advertiser] for number in numbers]
        terms[numbers] = sets.reaches(their_seeds)
    return terms


def design_for(formulation: Formulation, thin: bool = True) -> Design:
    """A sample in which each group that the rules speak of has enough sets."""
    distinct_groups: dict[str, dict[bytes, Ints]] = defaultdict(dict)
    for term in formulation.terms:
        if term.group is not None:
            distinct_groups[term.spread_in(formulation.market).digest][term.group.tobytes()] = term.group
    return Design({digest: list(groups.values()) for digest, groups in distinct_groups.items()}, thin)


def warn_of_thin_groups(formulation: Formulation, sample: Sample) -> None:
    """A sample keeps enough large sets only for the groups that it was drawn for."""
    large_sets: dict[str, Floats] = {}
    for term in formulation.terms:
        digest = term.spread_in(formulation.market).digest
        sets = contents_of(sample).parts.get(digest)
        if term.group is None or not isinstance(sets, RRSets) or not sets.is_thinned:
            continue
        if digest not in large_sets:
            large_sets[digest] = large_sets_rooted_in(sets)
        by_root = large_sets[digest]
        count = by_root[term.group].sum()
        if max(count, by_root.mean() * len(term.group)) < _FEWEST_LARGE_SETS:
            warn(
                f"This sample is thinned, and only {count:.0f} of its large RR sets stand for a group of "
                f"{len(term.group):,} nodes, so the reach there is noisy. Draw the sample for the problem with its "
                "groups, with a larger size, or with thin=False."
            )
            return


def set_weights(formulation: Formulation, sample: Sample, design: Design) -> Floats:
    """For each reach term, the most that one drawn set weighs without thinning."""
    weights = []
    for term in formulation.terms:
        sets = contents_of(sample).rr_sets(term.spread_in(formulation.market).digest)
        weights.append(set_weight(formulation, term, sets, design))
    return np.array(weights)


def set_weight(formulation: Formulation, term: Term, sets: RRSets, design: Design) -> float:
    """The same for one term; 0 if the sets are given and not drawn."""
    spread = term.spread_in(formulation.market)
    if isinstance(spread.diffusion, FixedSets):
        return 0.0
    if term.group is None:
        return sets.unit
    least_boost = design.boosts(spread)[term.group].min(initial=np.inf)
    return float(sets.unit / least_boost)
