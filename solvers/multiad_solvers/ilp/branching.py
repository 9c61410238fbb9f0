"""Branch and price: the exact search over seed sets, for any linear model with few seeds per advertiser.

A listed seed set has an exact value for each reach term, so the LP over listed sets needs no coverage rows and no
floors, and is far tighter than the coverage LP. Its prices say which sets to list next. Where it mixes sets, we
branch: on the user's integers, then on an advertiser's number of seeds, then on single seeds.
"""

import heapq
import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import count
from typing import TypeVar

import numpy as np
from scipy.sparse import csr_matrix

from multiad_opt.backend import Capability, Floats, Ints, Mask, PlanRejected, solve_program, thread_map

from .best_sets import Listing, SeedSets, Window, own_rows
from .blocks import Blocks
from .master import Master, Mix
from .proof import Proof

_MOST_SEEDS_EACH, _MOST_TERMS_EACH = 8, 32
_FIRST_LISTING_WORK, _MOST_LISTING_WORK = 3_000_000, 200_000_000  # entries of the index; the most takes 0.2 s
_WORK_PER_LP, _MOST_LPS_PER_BRANCH = 2_000_000, 40
_ENTRIES_FOR_THREADS = 20_000
_WIDEST_OBJECTIVE = 1e6
_WHOLE, _ROUNDING = 1e-6, 1e-9

Array = TypeVar("Array", Floats, Ints, Mask)


@dataclass(frozen=True)
class _Branch:
    """The seeds' masks run over all advertisers' nodes. `low` and `high` bound the variables of `formulation.rest`."""

    required: Mask
    free: Mask
    fewest: Ints
    most: Ints
    low: Floats
    high: Floats


@dataclass(order=True)
class _Open:
    negated_bound: float
    number: int
    branch: _Branch = field(compare=False)


def listing_may_pay(proof: Proof) -> bool:
    """Its cutoff is a share of the objective, so it would drown terms that are far smaller than the others."""
    formulation = proof.task.formulation
    largest_term = np.abs(formulation.rest.cost * formulation.rest.scales[1]).max()
    return (
        proof.seeds is not None
        and max(largest_term, abs(proof.objective)) <= _WIDEST_OBJECTIVE * formulation.objective_unit
        and max(map(len, proof.seeds)) <= _MOST_SEEDS_EACH
        and np.bincount([term.advertiser for term in formulation.terms]).max() <= _MOST_TERMS_EACH
        and not formulation.rest.integer[: len(formulation.terms)].any()
        and Capability.PER_CAMPAIGN not in proof.task.needs
    )


class BranchAndPrice:
    """Its figures are in units of sign × objective, like the proof's."""

    def __init__(self, proof: Proof) -> None:
        assert proof.seeds is not None
        task, limits = proof.task, proof.task.limits
        self._proof = proof
        self._blocks = blocks = Blocks(task, proof.usable & ~limits.fixed_out | limits.fixed_in)
        self._owners, self._nodes = blocks.owners, blocks.nodes
        self._term_count, base = len(task.formulation.terms), blocks.program_without_coverage()
        self._listers = [
            SeedSets(task, members[0], blocks.terms_of(j), blocks.coverage(j), own_rows(task, base, blocks, j))
            for j, members in enumerate(blocks.members)
        ]
        high = base.high.copy()
        for lister in self._listers:
            everyone = lister.terms_of(np.ones((1, len(lister.solo_reach)), bool))[0] * (1 + _ROUNDING)
            high[len(self._owners) + lister.terms] = np.minimum(high[len(self._owners) + lister.terms], everyone)
        self._base = replace(base, high=high)
        self._master = Master(task, self._base, self._listers)
        self._ranges: dict[tuple[float, bytes], tuple[Floats, Floats] | None] = {}
        self._work = self._endless_lists = 0
        self._waiting = [_Open(-proof.bound, 0, self._root())]
        self._numbers = count(-1, -1)
        for block in range(len(self._listers)):
            self._master.add(block, blocks.chosen_in(proof.seeds)[self._owners == block][None])

    @property
    def entries(self) -> int:
        return sum(lister.entries for lister in self._listers)

    def run(self, most_work: float, most_endless_lists: float) -> bool:
        """Go on until this much work is done in all. Returns whether it could go on with more.

        The branch with the best bound comes first, so that the proof's bound falls as we go.
        """
        proof, waiting = self._proof, self._waiting
        while not proof.is_over and self._work < most_work and self._endless_lists <= most_endless_lists:
            best = heapq.heappop(waiting)
            bound, children = self._explore(self._propagated(best.branch), -best.negated_bound)
            for child in children:
                heapq.heappush(waiting, _Open(-bound, next(self._numbers), child))
            if not waiting or -waiting[0].negated_bound <= proof.cutoff:
                proof.close()
            else:
                proof.tighten(-waiting[0].negated_bound)
        return not proof.is_over and self._endless_lists <= most_endless_lists

    def _root(self) -> _Branch:
        limits, pairs = self._proof.task.limits, len(self._owners)
        required = self._base.low[:pairs] > 0
        most = np.minimum([limits.per_advertiser[members].min() for members in self._blocks.members], limits.most_seeds)
        low, high = (ends[pairs:] for ends in self._base.implied_bounds)
        is_whole = self._base.integer[pairs:]
        low, high = np.where(is_whole, np.ceil(low - _WHOLE), low), np.where(is_whole, np.floor(high + _WHOLE), high)
        return _Branch(required, ~required, np.zeros(len(most), np.int64), most.astype(np.int64), low, high)

    def _explore(self, branch: _Branch, bound: float) -> tuple[float, list[_Branch]]:
        """The branch's bound, and its parts if it may still hold a better plan."""
        proof, ranges = self._proof, self._term_ranges(branch)
        self._work += _WORK_PER_LP // 4  # even a branch without a list counts, so that the limit on work always holds
        if ranges is None or (branch.fewest > branch.most).any() or (branch.low > branch.high + _WHOLE).any():
            return bound, []
        low, high = (
            np.append(ends, own[self._term_count :])
            for ends, own in zip(ranges, (branch.low, branch.high), strict=True)
        )
        windows = [self._window(branch, j, low, high) for j in range(len(self._listers))]
        self._master.restrict(windows, low, high)
        mix, unfinished = None, []
        for _ in range(_MOST_LPS_PER_BRANCH):
            if (mix := self._master.solve()) is None:
                break
            if mix.value > proof.cutoff and all(len(shares) == 1 for _, shares in mix.sets):
                self._offer(np.concatenate([members[0] for members, _ in mix.sets]))
            listings = self._listings(branch, windows, mix)
            unfinished = [j for j, listing in enumerate(listings) if not listing.is_complete]
            bound = min(bound, mix.allowance + sum(listing.ceiling for listing in listings))
            for advertiser, listing in enumerate(listings):
                if len(listing.members):
                    self._master.add(advertiser, listing.members)
            if bound <= proof.cutoff:
                return bound, []
            is_settled = bound - mix.value <= 0.3 * (mix.value - proof.cutoff)  # more sets would not close this branch
            if is_settled or not any(len(listing.members) for listing in listings) or proof.task.time_left() == 0:
                break
        return bound, self._split(branch, mix, unfinished)

    def _listings(self, branch: _Branch, windows: list[Window], mix: Mix) -> list[Listing]:
        """While an advertiser's number of seeds is open, it is cheaper to branch on that than to list for long."""
        tie = (self._proof.cutoff - self._proof.objective) / (4 * len(windows))
        # To close the branch, or to see that it cannot be closed, we need only the sets that would change that.
        slack, weights = self._proof.cutoff - mix.value, 2.0 ** np.minimum(branch.most, 30)
        floors = mix.floors + max(slack - 3 * tie * len(windows), -0.2 * slack, 0) * weights / weights.sum() + tie
        limits = np.where(branch.fewest < branch.most, _FIRST_LISTING_WORK * 4, _MOST_LISTING_WORK)
        for most_work in np.full(len(windows), _FIRST_LISTING_WORK), limits:
            calls = list(zip(self._listers, windows, mix.prices, floors, [tie] * len(windows), most_work, strict=True))
            in_threads = self.entries > _ENTRIES_FOR_THREADS
            listings = (
                list(thread_map(SeedSets.best, calls)) if in_threads else [SeedSets.best(*call) for call in calls]
            )
            self._work += _WORK_PER_LP + sum(listing.work for listing in listings)
            self._endless_lists += any(listing.work > _MOST_LISTING_WORK for listing in listings)
            if all(each.is_complete for each in listings) or any(len(each.members) for each in listings):
                break
        return listings

    def _split(self, branch: _Branch, mix: Mix | None, unfinished: list[int]) -> list[_Branch]:
        if mix is None:
            return self._split_blindly(branch, np.zeros(len(self._owners)), [])
        doubt = np.abs(mix.x - mix.x.round()) * self._base.integer[len(self._owners) :]
        if doubt.max() > _WHOLE:
            at, value = doubt.argmax(), math.floor(mix.x[doubt.argmax()])
            return [
                replace(branch, high=_put(branch.high, at, value)),
                replace(branch, low=_put(branch.low, at, value + 1)),
            ]
        sizes = [members.sum(axis=1) for members, _ in mix.sets]
        if mixed := [j for j, own in enumerate(sizes) if len(set(own)) > 1]:
            j = max(mixed, key=lambda j: -mix.sets[j][1].max())
            return _by_size(branch, j, min(int(np.average(sizes[j], weights=mix.sets[j][1])), sizes[j].max() - 1))
        shares = np.concatenate([own @ members / max(own.sum(), _WHOLE) for members, own in mix.sets])
        doubt = np.minimum(shares, 1 - shares) * branch.free
        if doubt.max(initial=0) > _WHOLE and not unfinished:
            return self._by_seed(branch, doubt * (doubt > _WHOLE))
        return self._split_blindly(branch, shares, unfinished)

    def _split_blindly(self, branch: _Branch, shares: Floats, unfinished: list[int]) -> list[_Branch]:
        """Where the LP points to nothing, make the lists shorter, until one plan is left."""
        for j in unfinished or range(len(self._listers)):
            if branch.fewest[j] < branch.most[j]:
                size = round(shares[self._owners == j].sum())
                return _by_size(branch, j, min(max(size, branch.fewest[j]), branch.most[j] - 1))
        wanted = branch.free & np.isin(self._owners, unfinished)
        if branch.free.any():
            return self._by_seed(branch, (wanted if wanted.any() else branch.free) * (1 + shares))
        self._offer(branch.required)
        return []

    def _by_seed(self, branch: _Branch, doubt: Floats) -> list[_Branch]:
        solo_reach = np.concatenate([lister.solo_reach for lister in self._listers])
        at = (doubt * (solo_reach + 1e-6 * (solo_reach.max() or 1))).argmax()
        without = replace(branch, free=_put(branch.free, at, False))
        return [without, replace(without, required=_put(branch.required, at, True))]

    def _propagated(self, branch: _Branch) -> _Branch:
        """With what the built-in limits imply."""
        limits, advertiser_count = self._proof.task.limits, len(self._listers)
        held = np.bincount(self._owners[branch.required], minlength=advertiser_count)
        fewest = np.maximum(branch.fewest, held)
        widths = self._blocks.widths
        most = np.minimum(branch.most, fewest + (limits.most_seeds - fewest @ widths) // widths)
        has_room = np.bincount(self._nodes[branch.required], minlength=limits.shape[1]) + 1 <= limits.exposure
        free = branch.free & has_room[self._nodes] & (held < most)[self._owners]
        most = np.minimum(most, held + np.bincount(self._owners[free], minlength=advertiser_count))
        return replace(branch, free=free, fewest=fewest, most=most)

    def _window(self, branch: _Branch, advertiser: int, low: Floats, high: Floats) -> Window:
        own, terms = self._owners == advertiser, self._listers[advertiser].terms
        sizes = int(branch.fewest[advertiser]), int(branch.most[advertiser])
        return Window(branch.required[own], branch.free[own], *sizes, low[terms], high[terms])

    def _term_ranges(self, branch: _Branch) -> tuple[Floats, Floats] | None:
        """Where each reach term lies in any better plan, by the rows alone. None if there is no such plan."""
        key = self._proof.cutoff, np.append(branch.low, branch.high).tobytes()
        if key in self._ranges:
            return self._ranges[key]
        base, pairs = self._base, len(self._owners)
        better = replace(
            base.relaxed(),
            low=np.append(base.low[:pairs], branch.low),
            high=np.append(base.high[:pairs], branch.high),
            offset=0.0,
        ).with_more_rows(csr_matrix(base.sign * base.cost), self._proof.cutoff - base.sign * base.offset, np.inf)
        ends = np.array([branch.low, branch.high])[:, : self._term_count]
        slack = _ROUNDING * ends[1]
        for side, sign in enumerate((-1, 1)) if Capability.MODEL in self._proof.task.needs else ():
            for term in np.flatnonzero(self._proof.task.formulation.pushed_down[: self._term_count] | (sign < 0)):
                program = replace(better, cost=np.eye(1, len(base.cost), pairs + int(term))[0], sign=sign)
                ends[side, term] = sign * min(
                    sign * ends[side, term], program.dual_bound(solve_program(program).or_interrupt().duals)[0]
                )
                self._work += 3 * _WORK_PER_LP
        self._ranges[key] = (ends[0] - slack, ends[1] + slack) if (ends[0] <= ends[1] + 2 * slack).all() else None
        return self._ranges[key]

    def _offer(self, chosen: Mask) -> None:
        with suppress(PlanRejected):  # the LP may miss a row at a penalty; a failed check still raises
            self._proof.offer(self._blocks.seeds_of(chosen))


def _by_size(branch: _Branch, advertiser: int, size: int) -> list[_Branch]:
    return [
        replace(branch, fewest=_put(branch.fewest, advertiser, size + 1)),
        replace(branch, most=_put(branch.most, advertiser, size)),
    ]


def _put(array: Array, place: int | np.integer, value: float) -> Array:
    changed = array.copy()
    changed[place] = value
    return changed
