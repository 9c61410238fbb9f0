"""The restricted LP: the LP on the active columns. Its sets, its rows, and what a point in it reaches."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from multiad_opt._base.sparse import activity_ranges
from multiad_opt._base.types import Floats, Ints, Mask
from multiad_opt._model.assemble import Cuts
from multiad_opt._model.formulation import columns_of
from multiad_opt._model.limits import scaled_down
from multiad_opt._sampling.rows import Rows, column_sums, row_sums
from multiad_opt._sampling.rr_sets import Projection, RRSets

from .feasible import repaired
from .roles import Roles

_ROUNDING = 1e-12  # the share of its capacity by which a row may be exceeded


class Block(NamedTuple):
    """One reach term on the active columns, for all the advertisers that its leader stands for."""

    advertiser: int
    layer: int
    """Among the advertiser's."""
    term: int
    linear: Floats
    """By active column of the advertiser: the reach that no other active column shares."""
    shared: Rows
    """The sets with several active members. Those are places in `RestrictedLP.columns`."""
    projected_rows: Ints
    """Where each of these sets is in the layer's projection."""


class RestrictedLP:
    """`columns` are the leaders' active seeds, advertiser by advertiser. A share there is that of each copy.

    The rows are `matrix @ (shares, y) <= capacities`, where y are the variables of the coupling.
    """

    def __init__(self, roles: Roles, active: list[Ints]) -> None:
        self.roles = roles
        self._set_columns(active)

        self.projections: dict[tuple[int, int], Projection] = {}
        """By advertiser and layer."""
        self._whole_projections: dict[tuple[RRSets, RRSets], Projection] = {}
        self.blocks: list[Block] = []
        for advertiser in roles.leaders:
            for place in range(len(roles.layers[advertiser])):
                self.blocks += self._blocks_of(advertiser, place)

        self._set_rows()

    @property
    def entries(self) -> int:
        """What one PDHG step reads."""
        return sum(len(block.shared.members) for block in self.blocks) + int(self.matrix.nnz)

    def own_columns(self, block: Block) -> slice:
        return slice(self.column_starts[block.advertiser], self.column_starts[block.advertiser + 1])

    def places_of(self, columns: Ints) -> Ints:
        """For some of `all_columns`, the places in `self.columns` that stand for them."""
        places: Ints = self.sources[np.searchsorted(self.all_columns, columns)]
        return places

    def by_term(self, by_block: Floats) -> Floats:
        """From a value for each block, one for each reach term. A copy gets its leader's."""
        leader_of = self.roles.leader_of
        result = np.zeros(len(self.roles.formulation.terms))
        result[[block.term for block in self.blocks]] = by_block
        result[: len(leader_of)] = result[leader_of]
        return result

    def terms_at(self, shares: Floats) -> Floats:
        """The most that each reach term can be: a set is covered by the sum of its members' shares, up to 1."""
        return self._terms(shares, _most_covers)

    def floors_at(self, shares: Floats) -> Floats:
        """The least that each can be: a set is covered by the largest of its members' shares."""
        return self._terms(shares, _least_covers)

    def within_limits(self, wanted: Floats) -> Floats | None:
        """Shares near these that meet every limit on seeds."""
        matrix = self._limit_matrix
        capacities = self._limit_capacities
        if len(self.roles.ties.columns):
            # If the rows that are not ties only pack, scaling each tie down together is enough, and needs no LP.
            _, tie_of = np.unique(self.roles.ties.leaders_of(self.columns), return_inverse=True)
            tie_means = np.bincount(tie_of, wanted) / np.bincount(tie_of)
            wanted = tie_means[tie_of].clip(self.low, self.high)
            together = self._scaled_down_together(wanted, tie_of)
            if (matrix @ together <= capacities + _ROUNDING * np.abs(capacities)).all():
                return together
        return repaired(matrix, capacities, self.low, self.high, wanted)

    def cuts(self, factors: list[Floats]) -> Cuts:
        """A plane above each term, over `all_columns`.

        For a factor f in [0, 1], min(1, cover) <= (1 - f) + f * cover.
        """
        constants = np.zeros(len(self.blocks))
        gradients = {}
        for number, (block, set_factors) in enumerate(zip(self.blocks, factors, strict=True)):
            starts, members, weights = block.shared
            copies = self.roles.copies[block.advertiser]
            shared = column_sums(starts, members, weights * set_factors, len(self.columns))
            constants[number] = (weights @ (1 - set_factors)) / copies
            gradients[block.term] = (shared[self.own_columns(block)] + block.linear) / copies
        for advertiser, leader in enumerate(self.roles.leader_of):  # term j is advertiser j's whole reach
            gradients[advertiser] = gradients[leader]

        terms = self.roles.formulation.terms
        column_counts = np.diff(self.column_starts)[self.roles.leader_of]
        first_places = np.cumsum([0, *column_counts])
        rows = [gradients[number] for number in range(len(terms))]
        places = [np.arange(first_places[term.advertiser], first_places[term.advertiser + 1]) for term in terms]
        row_starts = np.cumsum([0, *map(len, rows)])
        shape = (len(terms), len(self.all_columns))
        matrix = csr_array((np.concatenate(rows), np.concatenate(places), row_starts), shape)
        return Cuts(np.arange(len(terms)), self.by_term(constants), matrix)

    def _terms(self, shares: Floats, covers_of: Callable[[Rows, Floats], Floats]) -> Floats:
        reaches = np.zeros(len(self.blocks))
        for number, block in enumerate(self.blocks):
            shared = block.shared.weights @ covers_of(block.shared, shares)
            linear = block.linear @ shares[self.own_columns(block)]
            reaches[number] = (shared + linear) / self.roles.copies[block.advertiser]
        return self.by_term(reaches)

    def _scaled_down_together(self, shares: Floats, tie_of: Ints) -> Floats:
        """Meet the rows without negative coefficients, and give each tie the least share of its columns."""
        is_packing = (self._limit_matrix < 0).count_nonzero(axis=1) == 0
        scaled = scaled_down(self._limit_matrix[is_packing], self._limit_capacities[is_packing], self.low, shares)
        least_in_tie = np.ones(len(tie_of))
        np.minimum.at(least_in_tie, tie_of, scaled)
        together: Floats = np.maximum(least_in_tie[tie_of], self.low)
        return together

    def _set_columns(self, active: list[Ints]) -> None:
        roles = self.roles
        limits = roles.formulation.limits
        node_count = limits.shape[1]
        self.active_nodes = [nodes if copies else nodes[:0] for nodes, copies in zip(active, roles.copies, strict=True)]
        """By advertiser. Only leaders have any."""
        self.columns = np.concatenate([j * node_count + nodes for j, nodes in enumerate(self.active_nodes)])
        self.column_starts = np.cumsum([0, *map(len, self.active_nodes)])
        self.copies = np.repeat(roles.copies, np.diff(self.column_starts))

        all_columns = []
        sources = []
        for advertiser, leader in enumerate(roles.leader_of):
            all_columns.append(advertiser * node_count + self.active_nodes[leader])
            sources.append(np.arange(self.column_starts[leader], self.column_starts[leader + 1]))
        self.all_columns = np.concatenate(all_columns)
        """The active seeds of every advertiser, leader or not."""
        self.sources = np.concatenate(sources)
        """For each of `all_columns`, the place in `columns` that stands for it."""

        nodes = np.concatenate(self.active_nodes)
        self.all_nodes = nodes[self.sources]
        """The node of each of `all_columns`."""
        is_allowed = ~limits.fixed_out.ravel()[self.columns] & (limits.exposure[nodes] > 0)
        self.low = limits.fixed_in.ravel()[self.columns].astype(float)
        self.high = is_allowed.astype(float)
        self.gains = columns_of(roles.seed_gains, self.columns).toarray().ravel() * self.copies
        """What each column adds to the objective apart from its reach."""

    def _blocks_of(self, advertiser: int, place: int) -> Iterator[Block]:
        """Project one layer's sets on the active nodes, and make a block for each of its terms."""
        layer = self.roles.layers[advertiser][place]
        sets = layer.sets
        nodes = self.active_nodes[advertiser]
        copies = self.roles.copies[advertiser]

        weights_by_term: Iterable[Floats]
        if layer.is_whole:
            projection = self._whole_projection(advertiser, sets)
            weights_by_term = [projection.rows.weights]
            counted_by_term = np.ones((1, len(nodes)))
        else:
            projection, weights_by_row = sets.project_by_root(nodes, layer.groups)
            weights_by_term = (row.toarray().ravel() for row in weights_by_row.T.tocsr())
            counted_by_term = layer.groups[nodes].T.toarray()
        self.projections[advertiser, place] = projection

        has_several_members = np.diff(projection.rows.starts) > 1
        for term, weights, counted in zip(layer.terms.tolist(), weights_by_term, counted_by_term, strict=True):
            rows = projection.rows._replace(weights=weights * sets.unit * copies)
            singles = rows.select(~has_several_members)
            linear = sets.alone[nodes] * counted * copies + column_sums(*singles, len(nodes))
            is_shared = has_several_members & (rows.weights > 0)
            shared = rows.select(is_shared)
            members = shared.members + np.int32(self.column_starts[advertiser])
            yield Block(advertiser, place, term, linear, shared._replace(members=members), np.flatnonzero(is_shared))

    def _whole_projection(self, advertiser: int, sets: RRSets) -> Projection:
        key = (self.roles.sets[advertiser], sets)  # advertisers that share their own sets share their active nodes
        if key not in self._whole_projections:
            self._whole_projections[key] = sets.project(self.active_nodes[advertiser])
        return self._whole_projections[key]

    def _set_rows(self) -> None:
        """Keep the rows that can bind, each with a key that does not depend on the active columns.

        From 0, the keys number the advertisers' limits, the custom limits, the total limit, and every node's limit.
        The rows of the coupling have negative keys.
        """
        limits = self.roles.formulation.limits
        coupling = self.roles.coupling
        limit_rows, limit_capacities, nodes = limits.rows_on(self.columns)
        limit_capacities[: limits.shape[0]] *= np.maximum(self.roles.copies, 1)  # a leader has its copies' room

        first_node_key = len(limit_capacities) - len(nodes)
        self.total_key = first_node_key - 1
        coupling_keys = -1 - np.arange(len(coupling.capacities))
        keys = np.concatenate([np.arange(first_node_key), first_node_key + nodes, coupling_keys])

        on_one_copy = sparse.vstack([limit_rows, columns_of(coupling.on_seeds, self.columns)])
        on_seeds = on_one_copy @ sparse.diags_array(self.copies.astype(float))
        no_variables = csr_array((len(limit_capacities), len(coupling.cost)))
        on_variables = sparse.vstack([no_variables, coupling.on_variables])
        matrix = sparse.hstack([on_seeds, on_variables], "csr")
        capacities = np.append(limit_capacities, coupling.capacities)

        low = np.append(self.low, coupling.low)
        high = np.append(self.high, coupling.high)
        _, most_load = activity_ranges(matrix, low, high)
        can_bind = (most_load > capacities) & (np.diff(matrix.indptr) > 0)
        self.matrix: csr_array = matrix[can_bind]
        self.capacities: Floats = capacities[can_bind]
        self.row_keys: Ints = keys[can_bind]
        self.is_limit: Mask = self.row_keys >= 0
        self._limit_matrix = self.matrix[self.is_limit][:, : len(self.columns)]
        self._limit_capacities = self.capacities[self.is_limit]


def _most_covers(sets: Rows, shares: Floats) -> Floats:
    covers: Floats = np.minimum(row_sums(sets.starts, sets.members, shares), 1)
    return covers


def _least_covers(sets: Rows, shares: Floats) -> Floats:
    if not len(sets.weights):
        return np.zeros(0)
    return np.maximum.reduceat(shares[sets.members], sets.starts[:-1])
