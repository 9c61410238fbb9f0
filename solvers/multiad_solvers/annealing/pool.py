"""The seeds that the search may use, and the sample as they see it. Only this projection is ever fetched."""

import numpy as np
from scipy import sparse

from multiad_opt.backend import Floats, Ints, Mask, Positions, Relaxation, Task

from .records import ADVERTISER, NODE, PAIR, SET, Cover, filled

_ALL_PAIRS_UP_TO = 6000


def choose_columns(
    task: Task, relaxation: Relaxation | None, plans: list[Positions], best: Positions | None, breadth: int
) -> Ints:
    """The seeds of these plans and of the LP, and those that come closest to being worth the LP's prices.

    The LP can hide overlap by splitting seeds, so the best additions to the `best` plan so far join them. It also
    ignores what pushes reach down, and an exact fit needs seeds of every size: hence the strongest, and some at random.
    """
    limits = task.limits
    usable = ~limits.fixed_out & (limits.exposure > 0)
    if relaxation is None or relaxation.guide is None or np.count_nonzero(usable) <= _ALL_PAIRS_UP_TO * breadth:
        return np.flatnonzero(usable)
    known = np.concatenate([relaxation.columns, np.flatnonzero(limits.required_mask), *map(limits.columns, plans)])
    chosen, net_gains = [known], None if best is None else task.net_gains(relaxation.guide, best)
    for advertiser, own in enumerate(limits.seeds(np.unique(known))):
        count, solo = breadth * (len(own) // 2 + 150), task.solo_reach(advertiser) * usable[advertiser]
        nodes = [
            relaxation.guide.ranking[advertiser][:count],
            _largest(solo, count // 2),
            task.rng.integers(len(solo), size=count // 4),
        ]
        if net_gains is not None:
            ties = 1e-9 * relaxation.guide.term_prices[advertiser] * task.rng.random(len(solo))
            nodes.append(_largest(np.where(usable[advertiser], next(net_gains) + ties, -np.inf), count))
        chosen.append(advertiser * len(solo) + np.concatenate(nodes))
    columns = np.concatenate(chosen)
    return np.unique(columns[usable.ravel()[columns]])


def _largest(values: Floats, count: int) -> Ints:
    return np.argpartition(-values, min(count, len(values) - 1))[:count]


class Pool:
    def __init__(self, task: Task, columns: Ints, used_terms: Mask) -> None:
        limits, terms = task.limits, task.formulation.terms
        self.columns, self.limits = columns, limits
        advertiser, positions = np.divmod(columns, max(limits.shape[1], 1))
        self.nodes, node = np.unique(positions, return_inverse=True)
        starts = np.searchsorted(advertiser, np.arange(limits.shape[0] + 1))
        slots = [[t for t in np.flatnonzero(used_terms) if terms[t].advertiser == j] for j in range(limits.shape[0])]
        slot_input = np.zeros((len(slots), max(1, *map(len, slots))), np.int64)
        solo_gains = np.zeros((len(columns), slot_input.shape[1]))
        blocks, weights, set_slots = [], [], []
        for j, own in enumerate(slots):
            pairs = slice(starts[j], starts[j + 1])
            sets, by_term = task.coverage(j, positions[pairs])[:2]
            slot_input[j, : len(own)] = len(columns) + np.array(own, np.int64)
            solo_gains[pairs, : len(own)] = (sets.T @ by_term[:, own]).toarray()
            entries = by_term[:, own].tocoo()
            shared = (sets.getnnz(axis=1)[entries.row] > 1) & (entries.data > 0)
            blocks.append(sets[entries.row[shared]].astype(bool))
            weights.append(entries.data[shared])
            set_slots.append(entries.col[shared])
        by_set = sparse.block_diag(blocks, "csr")
        by_pair = by_set.tocsc()
        self.advertiser_of, self.node_of, self.slot_inputs = advertiser, node, slot_input
        self.slot_counts = np.array(list(map(len, slots)))
        order = np.argsort(node, kind="stable")
        self._empty = Cover(
            filled(PAIR, advertiser=advertiser, node=node, first_set=by_pair.indptr),
            filled(SET, first_pair=by_set.indptr, slot=np.concatenate(set_slots), weight=np.concatenate(weights)),
            filled(
                NODE,
                first_pair=np.searchsorted(node[order], np.arange(len(self.nodes) + 1)),
                room=limits.exposure[self.nodes],
            ),
            filled(
                ADVERTISER,
                first_pair=starts,
                slot_count=self.slot_counts,
                room=np.append(limits.per_advertiser, limits.total),
            ),
            by_pair.indices.astype(np.uint32),
            by_set.indices.astype(np.uint32),
            order,
            slot_input,
            solo_gains,
            np.zeros(len(columns) + 1, np.int64),
            np.zeros(1024, np.int64),
        )

    def empty_cover(self) -> Cover:
        """A new one, with no pair chosen."""
        changing = "pairs", "sets", "nodes", "advertisers", "gains", "chosen", "freed"
        return self._empty._replace(**{name: getattr(self._empty, name).copy() for name in changing})

    def pairs_of(self, seeds: Positions) -> Ints:
        """The places in the pool of these seeds, but for any that it lacks."""
        return np.flatnonzero(np.isin(self.columns, self.limits.columns(seeds)))

    def within_limits(self, pairs: Ints) -> Ints:
        """The required pairs, and then each of these that the built-in limits leave room for."""
        limits = self.limits
        kept: dict[int, None] = {}
        node_room, own_room = limits.exposure[self.nodes], limits.per_advertiser.copy()
        for pair in np.append(np.flatnonzero(limits.required_mask[self.columns]), pairs).tolist():
            advertiser, node = self.advertiser_of[pair], self.node_of[pair]
            if pair not in kept and len(kept) < limits.total and min(node_room[node], own_room[advertiser]) >= 1:
                kept[pair] = None
                node_room[node] -= 1
                own_room[advertiser] -= 1
        return np.array(list(kept), np.int64)
