"""List one advertiser's seed sets that are worth the most at given prices."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from multiad_opt.backend import Coverage, Floats, Ints, Mask, Program, Task, kernel, kernel_helper

from .blocks import Blocks

_MOST_KEPT, _MOST_OWN_ROWS = 6, 3
_DEEPEST = 64


class Window(NamedTuple):
    """Which of one advertiser's seed sets are allowed."""

    required: Mask
    free: Mask
    fewest: int
    most: int
    low: Floats
    """For each of the advertiser's reach terms, like `high`."""
    high: Floats

    def allows(self, members: Mask, terms: Floats) -> Mask:
        """For many sets at once, a row for each."""
        sizes = members.sum(axis=1)
        allowed: Mask = (
            members[:, self.required].all(axis=1)
            & ~members[:, ~(self.required | self.free)].any(axis=1)
            & (self.fewest <= sizes)
            & (sizes <= self.most)
            & ((self.low <= terms) & (terms <= self.high)).all(axis=1)
        )
        return allowed


class Prices(NamedTuple):
    """A set's surplus is `on_terms @ terms + on_paid * min(reach, paid_reach) - charges @ seeds`."""

    on_terms: Floats
    on_paid: float
    charges: Floats


class Listing(NamedTuple):
    members: Mask
    """A row for each of the best sets that beat the floor."""
    ceiling: float
    """No allowed set has a higher surplus."""
    is_complete: bool
    work: int


class OwnRows(NamedTuple):
    """Each set of one advertiser has `low <= on_seeds @ seeds + on_terms @ terms <= high`. No entry is negative."""

    on_seeds: Floats
    on_terms: Floats
    low: Floats
    high: Floats


def own_rows(task: Task, base: Program, blocks: Blocks, block: int) -> OwnRows:
    """From the widest rows of `base` that only rise with the seeds. A set that breaks one need not be listed."""
    seeds = np.flatnonzero(blocks.owners == block)
    terms = len(blocks.owners) + blocks.terms_of(block)
    if task.limits.rows is None and not task.formulation.seed_coefficients.nnz:
        return OwnRows(np.zeros((0, len(seeds))), np.zeros((0, len(terms))), np.zeros(0), np.zeros(0))
    on_seeds, on_terms, entries = base.matrix[:, seeds], base.matrix[:, terms], base.matrix.getnnz(axis=1)
    widths = on_seeds.getnnz(axis=1)
    is_local, only_rises = widths + on_terms.getnnz(axis=1) == entries, (base.matrix < 0).getnnz(axis=1) == 0
    only_counts = ((on_seeds == blocks.widths[block]).getnnz(axis=1) == len(seeds)) & (on_terms.getnnz(axis=1) == 0)
    useful = np.flatnonzero(only_rises & ~base.rows_using(base.low < 0) & ~only_counts & (widths > 2))
    rows = useful[np.argsort(-widths[useful], kind="stable")[:_MOST_OWN_ROWS]]
    low, high = np.where(is_local, base.row_low, -np.inf)[rows], base.row_high[rows]
    return OwnRows(
        on_seeds[rows].toarray(), on_terms[rows].toarray(), low - 1e-7 * np.abs(low), high + 1e-7 * np.abs(high)
    )


class SeedSets:
    """One block's coverage, over the nodes that are still in question."""

    def __init__(self, task: Task, advertiser: int, terms: Ints, coverage: Coverage, rows: OwnRows) -> None:
        """`advertiser` leads the block, and the first of `terms` is its whole reach."""
        formulation, node_count = task.formulation, coverage.sets.shape[1]
        self.advertiser, self.terms = advertiser, terms
        # The load on an own row is one more coverage function, in which each seed also covers a set of its own.
        weights, self._own_rows = coverage.weights.toarray()[:, self.terms], rows
        by_seed = np.hstack([np.zeros((node_count, len(self.terms))), rows.on_seeds.T])
        self._weights = np.ascontiguousarray(np.vstack([np.hstack([weights, weights @ rows.on_terms.T]), by_seed]))
        self._sets = sparse.vstack([coverage.sets, sparse.identity(node_count, format="csr")], "csr")
        index, payment = self._sets.tocsc(), formulation.payments[advertiser]
        self._starts, self._rows = index.indptr.astype(np.uint64), index.indices.astype(np.uint32)
        self.solo_reach, self.entries = self._weights[:, 0] @ self._sets, index.nnz
        self._by_reach = np.argsort(-self.solo_reach, kind="stable")
        is_capped = formulation.billed[advertiser] and payment.curve is None and payment.price > 0
        self.paid_reach = payment.budget / payment.price if is_capped else np.inf

    def terms_of(self, members: Mask) -> Floats:
        """For many sets at once, a row for each."""
        terms: Floats = (self._sets @ members.T > 0).T @ self._weights[:, : len(self.terms)]
        return terms

    def best(self, window: Window, prices: Prices, floor: float, tie: float, most_work: int) -> Listing:
        """Sets within `tie` of the best so far are not followed up."""
        held, free = int(window.required.sum()), self._by_reach[window.free[self._by_reach]]
        fewest, most = window.fewest - held, min(window.most - held, len(free))
        if most < max(fewest, 0):
            return Listing(np.zeros((0, len(window.free)), bool), floor, True, 0)
        depths, term_count = min(most, _DEEPEST) + 1, self._weights.shape[1]
        counts = (self._sets @ window.required).astype(np.int32)
        totals, candidates = np.zeros((depths + 1, term_count + 1)), np.zeros((depths, len(free)), np.int64)
        totals[0], candidates[0] = np.append((counts > 0) @ self._weights, prices.charges @ window.required), free
        found, gains = np.full((_MOST_KEPT, depths), -1), np.zeros((depths, len(window.free), term_count))
        coverage = self._starts, self._rows, self._weights, self._weights * (counts == 0)[:, None], counts
        worth = (
            np.append(prices.on_terms, np.zeros(len(self._own_rows.low))),
            float(prices.on_paid),
            float(self.paid_reach),
            prices.charges,
        )
        rules = np.append(window.low, self._own_rows.low), np.append(window.high, self._own_rows.high), fewest, most
        state = totals, candidates, gains, np.zeros(candidates.shape), np.zeros((depths, 2), np.int64), np.zeros(depths)
        arguments: list[Any] = [*coverage, *worth, *rules, *state, found, floor, tie, most_work]
        count, ceiling, is_complete, work = _list(*arguments)
        members = np.tile(window.required, (min(count, _MOST_KEPT), 1))
        for own, nodes in zip(members, found, strict=False):
            own[nodes[nodes >= 0]] = True
        return Listing(members, ceiling, is_complete, work)


@kernel
def _list(
    starts: Ints,
    rows: Ints,
    weights: Floats,
    uncovered: Floats,
    counts: Ints,
    prices: Floats,
    on_paid: float,
    paid_reach: float,
    charges: Floats,
    low: Floats,
    high: Floats,
    fewest: int,
    most: int,
    totals: Floats,
    candidates: Ints,
    gains: Floats,
    nets: Floats,
    cursors: Ints,
    largest: Floats,
    found: Ints,
    floor: float,
    tie: float,
    most_work: int,
) -> tuple[int, float, bool, int]:
    """Depth-first search. By submodularity, the best net gains bound what is still to come.

    At each depth, `totals` holds the terms and then the charges of the seeds so far, and `cursors` the next branch
    (-1 on arrival) and the number of candidates.
    """
    zero: Any = np.int64(0)  # a literal would compile each helper twice
    depth, count, work, term_count, at_the_root = zero, zero, zero, len(prices), np.inf
    cursors[0, 0], cursors[0, 1] = -1, candidates.shape[1]
    surplus = _surplus(totals[0], prices, on_paid, paid_reach)
    if fewest <= 0 and surplus > floor and _is_within(totals[0], low, high):
        floor, count = surplus, count + 1
    while depth >= 0 and most > 0:
        here, nodes, net, room = totals[depth], candidates[depth], nets[depth], most - depth
        if work > most_work or depth >= len(nets) - 1:
            return count, max(floor + tie, at_the_root), False, work
        if cursors[depth, 0] < 0:
            kept = 0
            for place in range(cursors[depth, 1]):
                node, fits = nodes[place], True
                gain, value = gains[depth, node], -charges[node]
                for term in range(term_count):
                    added = 0.0
                    for entry in range(starts[node], starts[node + 1]):
                        added += uncovered[rows[entry], term]
                    gain[term], fits = added, fits and here[term] + added <= high[term]
                    paid = min(added, max(paid_reach - here[0], 0.0)) if term == 0 else 0.0
                    value += max(prices[term] + on_paid, 0.0) * paid + max(prices[term], 0.0) * (added - paid)
                work += np.int64(starts[node + 1] - starts[node]) * term_count + 30
                if fits:  # insertion sort, by falling net gain
                    spot = kept
                    while spot and net[spot - 1] < value:
                        net[spot], nodes[spot] = net[spot - 1], nodes[spot - 1]
                        spot -= 1
                    net[spot], nodes[spot], kept = value, node, kept + 1
            cursors[depth, 0], cursors[depth, 1] = 0, kept
        place, kept, needed = cursors[depth, 0], cursors[depth, 1], max(fewest - depth, 1)
        hope, last, cheapest = -np.inf, 0.0, np.inf
        if place + needed <= kept:
            hope = _surplus(here, prices, on_paid, paid_reach)
            for later in range(place, min(place + room, kept)):
                last = net[later] if later < place + needed else max(net[later], 0.0)
                hope += last
            for later in range(place, kept if room > 1 else place):
                cheapest = min(cheapest, charges[nodes[later]])
        peak = np.inf
        if cheapest < np.inf:
            peak = _peak(here, prices, on_paid, paid_reach, low, high) - cheapest * (needed if cheapest > 0 else room)
        if depth == 0:
            at_the_root = min(hope, peak)
        if min(hope, peak) <= floor + tie:
            depth -= 1
            if depth >= 0:
                _cover(starts, rows, weights, uncovered, counts, candidates[depth, cursors[depth, 0] - 1], zero - 1)
            continue
        cursors[depth, 0] += 1
        node, there = nodes[place], totals[depth + 1]
        for term in range(term_count):
            there[term] = here[term] + gains[depth, node, term]
        there[term_count], work = here[term_count] + charges[node], work + 30 + kept - place
        surplus = _surplus(there, prices, on_paid, paid_reach)
        if needed == 1 and surplus > floor and _is_within(there, low, high):
            for level in range(found.shape[1]):
                found[count % len(found), level] = candidates[level, cursors[level, 0] - 1] if level <= depth else -1
            floor, count = surplus, count + 1
        if room == 1 or not _can_rise_to(low, there, gains[depth], nodes[place + 1 : kept], room - 1, largest):
            continue
        spared = min(net[place + needed - 1], 0.0) if 2 <= needed < room else 0.0  # a later node can be that one
        passed = 0
        for later in range(place + 1, kept):
            if later < place + room or hope - last - spared + net[later] > floor + tie:
                candidates[depth + 1, passed] = nodes[later]
                passed += 1
        _cover(starts, rows, weights, uncovered, counts, node, zero + 1)
        work += 4 * np.int64(starts[node + 1] - starts[node]) * term_count
        depth += 1
        cursors[depth, 0], cursors[depth, 1] = -1, passed
    return count, floor + tie, True, work


@kernel_helper
def _surplus(totals: Floats, prices: Floats, on_paid: float, paid_reach: float) -> float:
    surplus: float = on_paid * min(totals[0], paid_reach) - totals[len(prices)]
    for term in range(len(prices)):
        surplus += prices[term] * totals[term]
    return surplus


@kernel_helper
def _peak(totals: Floats, prices: Floats, on_paid: float, paid_reach: float, low: Floats, high: Floats) -> float:
    """The surplus if each term could rise to its best value in the window at no charge."""
    peak: float = -totals[len(prices)]
    for term in range(len(prices)):
        least, bonus = max(totals[term], low[term]), on_paid if term == 0 else 0.0
        best = (
            high[term]
            if prices[term] > 0
            else min(max(paid_reach, least), high[term])
            if prices[term] + bonus > 0
            else least
        )
        peak += prices[term] * best + bonus * min(best, paid_reach)
    return peak


@kernel_helper
def _is_within(totals: Floats, low: Floats, high: Floats) -> bool:
    inside = True
    for term in range(len(low)):
        inside = inside and low[term] <= totals[term] <= high[term]
    return inside


@kernel_helper
def _can_rise_to(low: Floats, totals: Floats, gains: Floats, nodes: Ints, room: int, largest: Floats) -> bool:
    """Whether, for each term, the `room` largest gains among these nodes could close what is lacking."""
    for term in range(len(low)):
        lacking: float = low[term] - totals[term]
        if lacking > 0 and room < len(largest):
            for spot in range(room):
                largest[spot] = 0.0
            for node in nodes:
                gain, spot = gains[node, term], room - 1
                if gain > largest[spot]:
                    lacking -= gain - largest[spot]
                    while spot and largest[spot - 1] < gain:
                        largest[spot] = largest[spot - 1]
                        spot -= 1
                    largest[spot] = gain
            if lacking > 0:
                return False
    return True


@kernel_helper
def _cover(starts: Ints, rows: Ints, weights: Floats, uncovered: Floats, counts: Ints, node: int, change: int) -> None:
    for entry in range(starts[node], starts[node + 1]):
        counts[rows[entry]] += change
    for term in range(weights.shape[1]):
        for entry in range(starts[node], starts[node + 1]):
            uncovered[rows[entry], term] = weights[rows[entry], term] * (counts[rows[entry]] == 0)
