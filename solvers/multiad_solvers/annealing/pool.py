"""The seeds that the search may use. Only the sample's projection on them is ever fetched."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from multiad_opt.backend import ON_WORLDS, Floats, Guide, Ints, Mask, Task

from .settings import SETTINGS

_TIE_BREAK = 1e-9


class Pool(NamedTuple):
    """Seeds that are tied together are one decision."""

    columns: Ints
    """Rising."""
    decisions: Ints
    """The decision of each column."""
    decision_count: int

    @classmethod
    def of(cls, task: Task, columns: Ints) -> "Pool":
        ties = task.simplified.ties
        columns = ties.closure(columns)
        is_barred = ~_usable(task).ravel()[columns]
        columns = columns[~np.isin(ties.leaders_of(columns), ties.leaders_of(columns[is_barred]))]
        leaders, decisions = np.unique(ties.leaders_of(columns), return_inverse=True)
        return cls(columns, decisions, len(leaders))

    def by_decision(self, matrix: csr_array) -> csr_array:
        """From a column for every seed of the problem, one for each decision."""
        shape = matrix.shape[0], self.decision_count
        if not matrix.nnz:
            return csr_array(shape)
        entries = matrix[:, self.columns].tocoo()
        summed = csr_array((entries.data, (entries.row, self.decisions[entries.col])), shape)
        summed.eliminate_zeros()
        return summed

    def decisions_among(self, columns: Ints) -> Ints:
        return np.unique(self.decisions[np.isin(self.columns, columns)])

    def columns_of(self, decisions: Ints) -> Ints:
        return self.columns[np.isin(self.decisions, decisions)]


def choose_pool(task: Task, plan: Ints, kept: Ints, guide: Guide | None) -> Pool:
    """The columns of `plan` and `kept`, and those that would add most to the plan at the guide's prices.

    Prices say little about an exact fit, and at first there are none. So the strongest seeds join too, in the whole
    network, in each group and in each scenario, and some at random.
    """
    limits, usable = task.limits, _usable(task)
    scale = SETTINGS.pool_share_on_worlds if task.needs & ON_WORLDS else 1
    if np.count_nonzero(usable) <= scale * SETTINGS.whole_pool:
        return Pool.of(task, np.flatnonzero(usable))
    advertiser_count, node_count = limits.shape
    spare_count = int(scale * min(SETTINGS.least_candidates, SETTINGS.whole_pool // advertiser_count))
    seed_count = len(plan) or min(limits.most_seeds, spare_count * advertiser_count)
    net_gains = None if guide is None else _net_gains(task, guide, plan)
    chosen = [plan, kept, np.flatnonzero(limits.required_mask)]
    for advertiser, own_seeds in enumerate(limits.seeds(plan)):
        own_count = len(own_seeds) or seed_count // advertiser_count
        count = int(spare_count + SETTINGS.candidates_per_seed * own_count)
        depth = count + (seed_count - own_count if limits.nodes_bind else 0)
        nodes = np.flatnonzero(usable[advertiser])
        terms = task.formulation.terms_of(advertiser).tolist()
        scenarios = [term for term in terms if task.formulation.terms[term].scenario is not None]
        solo_reach = np.sum([task.solo_reach(advertiser, term) for term in (None, *scenarios)], axis=0)
        picks = [task.rng.choice(nodes, min(int(SETTINGS.random_candidates * count), len(nodes)), replace=False)]
        if net_gains is None:
            picks.append(_thinned(task, nodes, solo_reach, count, depth))
        else:
            picks.append(_thinned(task, nodes, net_gains[advertiser], count, depth))
            picks.append(_best(nodes, solo_reach, count // 2))
        if not own_seeds and not _is_crowded(task) and scale == 1:  # its strongest nodes may all reach the same people
            picks.append(_best(nodes, task.distinct_reach(advertiser), count // 2))
        for term in terms:
            group = task.formulation.terms[term].group
            if group is not None or term in scenarios:
                members = nodes if group is None else group[usable[advertiser, group]]
                picks.append(_best(members, task.solo_reach(advertiser, term), SETTINGS.candidates_per_group))
        chosen.append(advertiser * node_count + np.concatenate(picks))
    return Pool.of(task, np.concatenate(chosen))


def _is_crowded(task: Task) -> bool:
    """Whether there are too many advertisers for a pass over the sample for each."""
    return task.limits.shape[0] * SETTINGS.least_candidates > SETTINGS.whole_pool


def _usable(task: Task) -> Mask:
    usable: Mask = ~task.limits.fixed_out & (task.limits.exposure > 0)
    return usable


def _thinned(task: Task, nodes: Ints, scores: Floats, count: int, depth: int) -> Ints:
    """`count` of the best `depth` nodes: the very best, and the rest at random.

    Advertisers that spread alike want the same nodes, so together they need far more than the best few.
    """
    best = _best(nodes, scores, depth)
    return np.append(best[: count // 2], task.rng.permutation(best[count // 2 :])[: count - count // 2])


def _best(nodes: Ints, scores: Floats, count: int) -> Ints:
    """The best first."""
    if count < len(nodes):
        nodes = nodes[np.argpartition(-scores[nodes], count)[:count]]
    return nodes[np.argsort(-scores[nodes], kind="stable")]


def _net_gains(task: Task, guide: Guide, plan: Ints) -> Floats:
    """(advertisers × nodes): what each seed would add to the plan, less what it pays for rows and fees."""
    links = task.simplified.links
    rest_prices = guide.rest_prices.copy()
    rest_prices[links.rows] = 0
    seeds = task.limits.seeds(plan[:0] if _is_crowded(task) else plan)
    gains = np.concatenate(list(task.net_gains(guide._replace(rest_prices=rest_prices), seeds)))
    if len(links.rows):
        rest = task.simplified.formulation.rest
        fees = np.maximum(rest.coefficients.T @ rest_prices - rest.sign * rest.cost, 0)
        members = links.weights.sign()
        sizes = np.bincount(links.followers, members.count_nonzero(axis=1), len(fees))
        fees[links.followers[members[:, plan].count_nonzero(axis=1) > 0]] = 0  # they are paid already
        gains -= members.T @ (fees / sizes.clip(1, SETTINGS.fee_sharers))[links.followers]
    gains += _TIE_BREAK * np.abs(gains).max() * task.rng.random(len(gains))
    return task.simplified.ties.averaged(gains).reshape(task.limits.shape)
