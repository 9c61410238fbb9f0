"""The compiled search of the pricing problem: depth-first branch and bound over one block's seed sets.

The *current set* at depth d has the required seeds and d more. Each depth ranks its candidates, and tries them in
that order. Below a candidate only later ones are used, so no set comes up twice.

The bounds rest on two facts about a reach term. It is monotone: more seeds never lower it. And it is submodular:
a seed's gain never grows as others are added (Nemhauser, Wolsey and Fisher, 1978).
"""

from typing import NamedTuple

import numpy as np

from multiad_opt.backend import Floats, Ints, inlined_kernel_helper, kernel

NO_SEED = -1
_UNRANKED = -1
_REACH = 0  # the term that is the whole reach
_WORK_PER_STEP = 30  # for trying a candidate
_WORK_PER_GAIN = 8  # for passing it on, and weighing it
_WORK_PER_ENTRY = 3  # of the RR sets, for adding a seed to the cover and taking it out again


class Cover(NamedTuple):
    """The RR sets, and which of them the current set covers."""

    starts: Ints
    """Seed s is in the RR sets `set_indices[starts[s] : starts[s + 1]]`."""
    set_indices: Ints
    member_starts: Ints
    """RR set r holds the seeds `members[member_starts[r] : member_starts[r + 1]]`."""
    members: Ints
    weights: Floats
    """(RR sets × terms)"""
    counts: Ints
    """For each RR set, how many seeds cover it."""


class Objective(NamedTuple):
    """A set's surplus is `on_terms @ terms + on_paid * min(reach, paid_reach) - charges @ seeds`."""

    on_terms: Floats
    on_paid: float
    """It is not negative."""
    paid_reach: float
    charges: Floats


class Restrictions(NamedTuple):
    low: Floats
    """For each term, like `high`."""
    high: Floats
    fewest: int
    """Seeds beyond the required ones, like `most`."""
    most: int


class Stack(NamedTuple):
    """The search's state. The first index of each array but the last is the depth."""

    terms: Floats
    """Of the current set."""
    charged: Floats
    """The sum of its seeds' charges."""
    candidates: Ints
    """The seeds that may be added. Once they are ranked, by falling net gain."""
    candidate_count: Ints
    next_rank: Ints
    """The candidate to try next, or `_UNRANKED`."""
    net_gains: Floats
    """By rank: the most that the candidate adds to the surplus of the current set, or of any larger one."""
    gains: Floats
    """By seed and term: what it adds to the current set."""
    largest_gains: Floats
    """Scratch space for `_can_reach_low`."""

    @classmethod
    def empty(cls, depths: int, candidate_count: int, seed_count: int, term_count: int) -> "Stack":
        return cls(
            terms=np.zeros((depths, term_count)),
            charged=np.zeros(depths),
            candidates=np.zeros((depths, candidate_count), np.int64),
            candidate_count=np.full(depths, candidate_count),
            next_rank=np.full(depths, _UNRANKED),
            net_gains=np.zeros((depths, candidate_count)),
            gains=np.zeros((depths, seed_count, term_count)),
            largest_gains=np.zeros(depths),
        )


class Bookmark(NamedTuple):
    """Where a search stands, beside its stack."""

    depth: int
    """Below 0 when it is complete."""
    threshold: float
    found_count: int
    root_bound: float
    """On all sets that are not yet searched."""


class _Step(NamedTuple):
    """The sets that add the candidate of this rank, or later ones, to the current set."""

    depth: int
    rank: int
    needed: int
    """The fewest seeds that they add."""
    room: int
    """The most."""


@kernel
def search_seed_sets(
    cover: Cover,
    objective: Objective,
    restrictions: Restrictions,
    stack: Stack,
    found: Ints,
    bookmark: Bookmark,
    tolerance: float,
    most_work: int,
) -> tuple[tuple[int, float, int, float], int]:
    """Each set that beats the threshold raises it, and takes the place of the oldest row of `found`.

    Returns where it has stopped, and its work. The caller fills in the terms, charges, candidates and gains at depth 0.
    """
    candidates = stack.candidates
    candidate_count = stack.candidate_count
    next_rank = stack.next_rank
    depth, threshold, found_count, root_bound = bookmark
    work = 0

    if next_rank[0] == _UNRANKED:
        surplus = _surplus(objective, stack, 0)
        if restrictions.fewest <= 0 and surplus > threshold and _terms_fit(restrictions, stack, 0):
            threshold = surplus  # the required seeds alone, as the first row of `found` already says
            found_count += 1
        if restrictions.most == 0:
            depth = -1

    while depth >= 0 and depth + 1 < len(candidates) and work <= most_work:
        if next_rank[depth] == _UNRANKED:
            work += _rank_candidates(objective, restrictions, stack, depth)
        step = _Step(depth, next_rank[depth], max(restrictions.fewest - depth, 1), restrictions.most - depth)

        # Bound the sets that are left at this depth, and backtrack if none can be better.
        submodular_bound = _submodular_bound(objective, stack, step)
        bound = submodular_bound
        if step.room > 1:  # trying a last seed is as cheap as bounding it again
            bound = min(bound, _range_bound(objective, restrictions, stack, step))
        if depth == 0:
            root_bound = bound
        if bound <= threshold + tolerance:
            depth -= 1
            if depth >= 0:
                _uncover(cover, candidates[depth, next_rank[depth] - 1])
            continue

        # Try the next candidate.
        seed = candidates[depth, step.rank]
        next_rank[depth] += 1
        work += _WORK_PER_STEP + candidate_count[depth] - step.rank
        _add_gains(objective, stack, depth, seed)
        surplus = _surplus(objective, stack, depth + 1)
        if step.needed == 1 and surplus > threshold and _terms_fit(restrictions, stack, depth + 1):
            _record(stack, depth, found, found_count % len(found))
            threshold = surplus
            found_count += 1

        # Go on to the sets that add more seeds to it.
        if step.room > 1 and _can_reach_low(restrictions, stack, step):
            _pass_on_candidates(stack, step, submodular_bound, threshold + tolerance)
            work += _WORK_PER_ENTRY * _cover(cover, seed, stack.gains[depth + 1])
            depth += 1
    # A plain tuple: numba runs Python to build a named one, and crashes if Ctrl-C comes then.
    return (depth, threshold, found_count, root_bound), work


@inlined_kernel_helper
def _rank_candidates(objective: Objective, restrictions: Restrictions, stack: Stack, depth: int) -> int:
    """Sort the candidates by net gain. Returns the work.

    One that takes a term past its upper end is dropped, since more seeds cannot bring the term back.
    """
    high = restrictions.high
    terms = stack.terms[depth]
    gains = stack.gains[depth]
    candidates = stack.candidates[depth]
    net_gains = stack.net_gains[depth]
    paid_reach_left = max(objective.paid_reach - terms[_REACH], 0.0)
    work: int = _WORK_PER_GAIN * stack.candidate_count[depth] * len(terms)
    kept = 0
    for index in range(stack.candidate_count[depth]):
        seed = candidates[index]
        net_gain = -objective.charges[seed]
        fits = True
        for term in range(len(terms)):
            gain = gains[seed, term]
            fits = fits and terms[term] + gain <= high[term]
            # A negative price counts as 0, since the gain may shrink to nothing in a larger set.
            price = objective.on_terms[term]
            paid = min(gain, paid_reach_left) if term == _REACH else 0.0
            net_gain += max(price + objective.on_paid, 0.0) * paid + max(price, 0.0) * (gain - paid)
        if fits:  # insertion sort
            rank = kept
            while rank > 0 and net_gains[rank - 1] < net_gain:
                net_gains[rank] = net_gains[rank - 1]
                candidates[rank] = candidates[rank - 1]
                rank -= 1
            net_gains[rank] = net_gain
            candidates[rank] = seed
            kept += 1
    stack.candidate_count[depth] = kept
    stack.next_rank[depth] = 0
    return work


@inlined_kernel_helper
def _submodular_bound(objective: Objective, stack: Stack, step: _Step) -> float:
    """The current surplus plus the best net gains that fit. Together, seeds add no more than their net gains' sum."""
    count = stack.candidate_count[step.depth]
    if step.rank + step.needed > count:
        return -np.inf
    net_gains = stack.net_gains[step.depth]
    bound = _surplus(objective, stack, step.depth)
    for rank in range(step.rank, min(step.rank + step.room, count)):
        bound += _counted_gain(net_gains, step, rank)
    return bound


@inlined_kernel_helper
def _counted_gain(net_gains: Floats, step: _Step, rank: int) -> float:
    """A candidate's part of the submodular bound. A loss counts only for the seeds that are needed."""
    net_gain: float = net_gains[rank]
    if rank < step.rank + step.needed:
        return net_gain
    return max(net_gain, 0.0)


@inlined_kernel_helper
def _range_bound(objective: Objective, restrictions: Restrictions, stack: Stack, step: _Step) -> float:
    """The surplus if each term took its best value in its range, and each new seed had the least charge.

    It helps where a budget or a cap is nearly met, so that the net gains cannot all be had.
    """
    charges = objective.charges
    candidates = stack.candidates[step.depth]
    least_charge = np.inf
    for rank in range(step.rank, stack.candidate_count[step.depth]):
        least_charge = min(least_charge, charges[candidates[rank]])
    if least_charge == np.inf:
        return np.inf

    terms = stack.terms[step.depth]
    bound: float = -stack.charged[step.depth]
    for term in range(len(terms)):
        price = objective.on_terms[term]
        on_paid = objective.on_paid if term == _REACH else 0.0
        least = max(terms[term], restrictions.low[term])
        if price > 0:
            best = restrictions.high[term]
        elif price + on_paid > 0:  # reach is worth having only while it is paid for
            best = min(max(objective.paid_reach, least), restrictions.high[term])
        else:
            best = least
        bound += price * best + on_paid * min(best, objective.paid_reach)
    new_seeds = step.needed if least_charge > 0 else step.room
    return bound - least_charge * new_seeds


@inlined_kernel_helper
def _can_reach_low(restrictions: Restrictions, stack: Stack, step: _Step) -> bool:
    """Whether later candidates could lift each term to its lower end, now that the step's own is added.

    By submodularity, they add no more than the sum of the largest gains that there is room for.
    """
    room = step.room - 1
    largest = stack.largest_gains
    if room >= len(largest):
        return True
    candidates = stack.candidates[step.depth]
    gains = stack.gains[step.depth]
    terms = stack.terms[step.depth + 1]
    for term in range(len(terms)):
        lacking = restrictions.low[term] - terms[term]
        if lacking <= 0:
            continue
        for slot in range(room):
            largest[slot] = 0.0
        for rank in range(step.rank + 1, stack.candidate_count[step.depth]):
            gain = gains[candidates[rank], term]
            slot = room - 1
            if gain > largest[slot]:  # it takes the place of the least, by insertion sort
                lacking -= gain - largest[slot]
                while slot > 0 and largest[slot - 1] < gain:
                    largest[slot] = largest[slot - 1]
                    slot -= 1
                largest[slot] = gain
        if lacking > 0:
            return False
    return True


@inlined_kernel_helper
def _pass_on_candidates(stack: Stack, step: _Step, submodular_bound: float, to_beat: float) -> None:
    """Give the next depth the later candidates that could be in a better set, with their gains so far.

    For one that the submodular bound does not count, that bound holds with it in place of the last one counted.
    """
    count = stack.candidate_count[step.depth]
    net_gains = stack.net_gains[step.depth]
    first_uncounted = min(step.rank + step.room, count)
    bound_of_others = submodular_bound - _counted_gain(net_gains, step, first_uncounted - 1)
    if 2 <= step.needed < step.room:  # it can also be one of the needed seeds, and spare the worst of their losses
        bound_of_others -= min(net_gains[step.rank + step.needed - 1], 0.0)

    candidates = stack.candidates[step.depth]
    passed_on = stack.candidates[step.depth + 1]
    gains = stack.gains
    passed_count = 0
    for rank in range(step.rank + 1, count):
        if rank < first_uncounted or bound_of_others + net_gains[rank] > to_beat:
            seed = candidates[rank]
            passed_on[passed_count] = seed
            for term in range(gains.shape[2]):
                gains[step.depth + 1, seed, term] = gains[step.depth, seed, term]
            passed_count += 1
    stack.candidate_count[step.depth + 1] = passed_count
    stack.next_rank[step.depth + 1] = _UNRANKED


@inlined_kernel_helper
def _add_gains(objective: Objective, stack: Stack, depth: int, seed: int) -> None:
    """Give the next depth the terms and charges of the current set with this seed."""
    terms = stack.terms
    gains = stack.gains
    for term in range(terms.shape[1]):
        terms[depth + 1, term] = terms[depth, term] + gains[depth, seed, term]
    stack.charged[depth + 1] = stack.charged[depth] + objective.charges[seed]


@inlined_kernel_helper
def _surplus(objective: Objective, stack: Stack, depth: int) -> float:
    terms = stack.terms[depth]
    surplus: float = objective.on_paid * min(terms[_REACH], objective.paid_reach) - stack.charged[depth]
    for term in range(len(terms)):
        surplus += objective.on_terms[term] * terms[term]
    return surplus


@inlined_kernel_helper
def _terms_fit(restrictions: Restrictions, stack: Stack, depth: int) -> bool:
    terms = stack.terms[depth]
    fits = True
    for term in range(len(terms)):
        fits = fits and restrictions.low[term] <= terms[term] <= restrictions.high[term]
    return fits


@inlined_kernel_helper
def _record(stack: Stack, last_depth: int, found: Ints, row: int) -> None:
    """Write down the candidate that each depth is trying."""
    for depth in range(found.shape[1]):
        if depth <= last_depth:
            found[row, depth] = stack.candidates[depth, stack.next_rank[depth] - 1]
        else:
            found[row, depth] = NO_SEED


@inlined_kernel_helper
def _cover(cover: Cover, seed: int, gains: Floats) -> int:
    """Add a seed. The sets that it is the first to cover leave the others' gains. Returns the entries read.

    Those sets are few once the hubs are in, so this is far quicker than summing each gain again.
    """
    starts, set_indices, member_starts, members, weights, counts = cover
    entries = starts[seed + 1] - starts[seed]
    for entry in range(starts[seed], starts[seed + 1]):
        rr_set = set_indices[entry]
        counts[rr_set] += 1
        if counts[rr_set] > 1:
            continue
        first = member_starts[rr_set]
        end = member_starts[np.int64(rr_set) + 1]
        for term in range(weights.shape[1]):
            weight = weights[rr_set, term]
            if weight:
                for place in range(first, end):
                    gains[members[place], term] -= weight
                entries += end - first
    return int(np.int64(entries))


@inlined_kernel_helper
def _uncover(cover: Cover, seed: int) -> None:
    """Take it out again. The depth above still has its own gains."""
    for entry in range(cover.starts[seed], cover.starts[seed + 1]):
        cover.counts[cover.set_indices[entry]] -= 1
