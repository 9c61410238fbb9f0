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
from multiad_opt._problem.payment import Payment
from multiad_opt._sampling.design import Design
from multiad_opt._sampling.rows import Rows, concatenate, merging, project, slots_of
from multiad_opt._sampling.rr_sets import RRSets
from multiad_opt._sampling.sample import Part, Sample, contents_of
from multiad_opt._sampling.thinning_noise import large_sets_rooted_in
from multiad_opt._sampling.worlds import LiveWorlds, Worlds

from .formulation import Formulation, ReachTerm
from .layers import Layer, Layers, indicators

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
    """Under per-campaign billing, (sets × outcomes) for the reach in each outcome."""
    campaign_chances: Floats | None = None

    def as_released(self) -> "Coverage":
        by_outcome = None if self.campaign_weights is None else released_matrix(self.campaign_weights)
        return Coverage(released_matrix(self.sets), released_matrix(self.weights), by_outcome, self.campaign_chances)


def coverage_of(formulation: Formulation, layers: Layers, advertiser: int, nodes: Ints) -> Coverage:
    """Sets that stay on a cluster are cut down there."""
    term_count = len(formulation.terms)
    coverages = [_coverage_of_layer(layer, nodes, term_count) for layer in layers[advertiser]]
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
    if isinstance(layer.part, RRSets) and layer.is_whole:
        return _whole_reach(layer.part, nodes, layer.terms[0], term_count)
    groups = layer.groups @ _as_all_terms(layer.terms, term_count)
    if isinstance(layer.part, LiveWorlds):
        return _by_campaign(layer.part, nodes, groups)
    return _by_group(layer.sets, nodes, groups)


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


def _by_campaign(worlds: LiveWorlds, nodes: Ints, groups: csr_array) -> Coverage:
    """There is a set for each world and root. Worlds that look the same from these nodes are one outcome."""
    world_count, node_count = worlds.clicked.shape
    every_set = worlds.campaign_sets()
    merged, merged_into = project(every_set, slots_of(nodes, node_count))
    merged_count = len(merged.weights)
    world, root = np.divmod(np.arange(len(merged_into)), max(node_count, 1))

    mean_weights = every_set.weights * worlds.chances[world]
    by_root = merging(merged_into, mean_weights, merged_count, root, node_count)
    by_world = merging(merged_into, every_set.weights, merged_count, world, world_count)
    distinct_worlds, chances = worlds.distinct_outcomes(merged_into)
    return Coverage(merged.matrix(len(nodes)), by_root @ groups, by_world[:, distinct_worlds], chances)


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
    amounts_due = np.zeros(len(layers))
    for advertiser, payment in enumerate(formulation.payments):
        part = layers[advertiser][0].part
        if isinstance(part, RRSets):
            amounts_due[advertiser] = payment(terms[advertiser])
        else:
            reach, amount_due = bill(part, payment, seeds[advertiser], formulation.market.per_campaign)
            terms[advertiser] = reach
            amounts_due[advertiser] = amount_due
    return terms, amounts_due


def _terms_on_sets(formulation: Formulation, layers: Layers, seeds: Positions) -> Floats:
    """The reach terms, but for the whole reach of an advertiser that has worlds in place of RR sets."""
    terms = np.zeros(len(formulation.terms))
    whole_terms = defaultdict(list)  # by their sets, so that one pass serves all advertisers that share them
    for advertiser, own_layers in enumerate(layers):
        nodes = np.array(seeds[advertiser], np.int64)
        if not len(nodes):
            continue
        for layer in own_layers:
            if not layer.is_whole:
                coverage = _coverage_of_layer(layer, nodes, len(terms))
                is_covered = coverage.sets.count_nonzero(axis=1) > 0
                terms += coverage.weights.T @ is_covered
            if isinstance(layer.part, RRSets) and layer.counted_nodes[0] is None:
                whole_terms[layer.part].append(layer.terms[0])
        for number, members in _single_sets(formulation, advertiser).items():
            terms[number] = np.isin(members, nodes).any()
    for sets, numbers in whole_terms.items():
        their_seeds = [seeds[formulation.terms[number].advertiser] for number in numbers]
        terms[numbers] = sets.reaches(their_seeds)
    return terms


def bill(part: Part, payment: Payment, seeds: list[int], per_campaign: bool) -> tuple[float, float]:
    """The seeds' mean reach and payment, computed from scratch."""
    if per_campaign and isinstance(part, Worlds):
        reaches = part.reach_by_world(seeds)
        return float(part.chances @ reaches), float(part.chances @ payment(reaches))
    reach = part.reach(seeds) if seeds else 0.0
    return reach, float(payment(reach))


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


def set_weight(formulation: Formulation, term: ReachTerm, sets: RRSets, design: Design) -> float:
    """The same for one term; 0 if the sets are given and not drawn."""
    spread = term.spread_in(formulation.market)
    if isinstance(spread.diffusion, FixedSets):
        return 0.0
    if term.group is None:
        return sets.unit
    least_boost = design.boosts(spread)[term.group].min(initial=np.inf)
    return float(sets.unit / least_boost)
