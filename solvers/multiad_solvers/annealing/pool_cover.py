"""Lay out what a pool's decisions cover, and the built-in limits that they use up, as the kernel's `Cover`."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from multiad_opt.backend import Floats, Ints, Mask, Task

from .kernel.records import CLAIM, DECISION, MEMBERSHIP, SET, SLOT, Cover, filled
from .pool import Pool
from .pool_campaigns import TermSets, campaigns_of, term_sets


class PoolSeeds(NamedTuple):
    """The advertiser and the node of each of a pool's columns."""

    advertisers: Ints
    nodes: Ints
    """As places in `positions`."""
    positions: Ints
    """Of the pool's distinct nodes, in the network."""

    @classmethod
    def of(cls, task: Task, pool: Pool) -> "PoolSeeds":
        _, node_count = task.limits.shape
        advertisers, positions = np.divmod(pool.columns, max(node_count, 1))
        distinct, nodes = np.unique(positions, return_inverse=True)
        return cls(advertisers, nodes, distinct)


class PoolSets(NamedTuple):
    """RR sets, projected on a pool. A set that counts in several reach terms is listed for each."""

    members: csr_array
    """(sets × decisions)."""
    terms: Ints
    weights: Floats
    of_campaign_terms: list[TermSets]

    @classmethod
    def of(cls, task: Task, pool: Pool, seeds: PoolSeeds, is_used_term: Mask) -> "PoolSets":
        blocks = [csr_array((0, pool.decision_count))]
        terms = [np.zeros(0, np.int64)]
        weights = [np.zeros(0)]
        of_campaign_terms = []
        for advertiser, coverage in enumerate(task.coverages(pool.columns)):
            decisions = pool.decisions[seeds.advertisers == advertiser]
            entries = csr_array(coverage.weights).tocoo()
            is_counted = is_used_term[entries.col] & (entries.data > 0)
            sets = coverage.sets
            members = csr_array((sets.data, decisions[sets.indices], sets.indptr), (sets.shape[0], pool.decision_count))
            of_campaign_terms += term_sets(task.formulation, advertiser, coverage, members, is_used_term)
            blocks.append(members[entries.row[is_counted]])
            terms.append(entries.col[is_counted])
            weights.append(entries.data[is_counted])
        members = sparse.vstack(blocks, "csr")
        if pool.decision_count < len(pool.columns):  # two tied seeds may lie in one set
            members.sum_duplicates()
            members.data[:] = 1
        return cls(members, np.concatenate(terms), np.concatenate(weights), of_campaign_terms)

    def solo_gains(self, term_count: int) -> csr_array:
        """(decisions × terms): what each decision reaches alone. Its entries are the kernel's slots."""
        set_count = len(self.terms)
        by_term = csr_array((self.weights, self.terms, np.arange(set_count + 1)), (set_count, term_count))
        return csr_array(self.members.T @ by_term).sorted_indices()

    def shared(self) -> "PoolSets":
        """Those that hold several decisions. Only they make one decision's gain depend on another."""
        is_shared = np.diff(self.members.indptr) > 1
        return self._replace(
            members=self.members[is_shared], terms=self.terms[is_shared], weights=self.weights[is_shared]
        )


def cover_of(
    task: Task, pool: Pool, seeds: PoolSeeds, shared: PoolSets, solo_gains: csr_array, first_neighbourhoods: Ints
) -> Cover:
    """With no decision chosen."""
    slots = solo_gains.tocoo()
    members = _slots_of_members(shared, solo_gains)
    memberships = csr_array((members, shared.members.indices, shared.members.indptr), shared.members.shape).tocsc()
    room, claims = _room_and_claims(task, pool, seeds)
    _, leaders = np.unique(pool.decisions, return_index=True)  # the first seed of each decision
    decisions = filled(
        DECISION,
        first_slot=solo_gains.indptr,
        first_membership=memberships.indptr,
        first_claim=claims.indptr,
        first_neighbourhood=first_neighbourhoods,
        advertiser=seeds.advertisers[leaders],
        node=seeds.nodes[leaders],
    )
    return Cover(
        decisions=decisions,
        slots=filled(SLOT, term=pool.decision_count + slots.col, decision=slots.row),
        gains=slots.data.astype(float),
        sets=filled(SET, weight=shared.weights, first_member=shared.members.indptr),
        members=members,
        memberships=filled(MEMBERSHIP, rr_set=memberships.indices, slot=memberships.data),
        claims=filled(CLAIM, limit=claims.indices, amount=claims.data),
        room=room,
        campaigns=campaigns_of(task.formulation, shared.of_campaign_terms, pool.decision_count),
    )


def _room_and_claims(task: Task, pool: Pool, seeds: PoolSeeds) -> tuple[Floats, csr_array]:
    """The built-in limits, and (decisions × limits): how much each decision takes of each finite one."""
    limits = task.limits
    room = np.concatenate([limits.exposure[seeds.positions], limits.per_advertiser, [limits.total]])
    node_limits = seeds.nodes
    advertiser_limits = len(seeds.positions) + seeds.advertisers
    total_limits = np.full(len(pool.columns), len(room) - 1)
    claimed = np.concatenate([node_limits, advertiser_limits, total_limits])
    claimants = np.concatenate([pool.decisions, pool.decisions, pool.decisions])
    claims = csr_array((np.ones(len(claimed)), (claimants, claimed)), (pool.decision_count, len(room)))
    claims.data[np.isinf(room[claims.indices])] = 0
    claims.eliminate_zeros()
    return room, claims


def _slots_of_members(shared: PoolSets, solo_gains: csr_array) -> Ints:
    """For each member of each set, the slot of that decision in the set's term."""
    decisions = shared.members.indices
    if solo_gains.count_nonzero(axis=1).max(initial=0) <= 1:  # no decision has a second slot
        return np.asarray(solo_gains.indptr[decisions], np.uint32)
    entries = solo_gains.tocoo()
    slot_of = np.empty(solo_gains.shape, np.uint32)  # only the entries of `solo_gains` are written, and read
    slot_of[entries.row, entries.col] = np.arange(solo_gains.nnz)
    terms = np.repeat(shared.terms, np.diff(shared.members.indptr))
    slots: Ints = slot_of[decisions, terms]
    return slots
