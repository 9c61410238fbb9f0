"""Bound one node: solve the restricted master problem, price, add the columns found, and repeat."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from multiad_opt.backend import Floats, Mask, PlanRejected, thread_map

from .decomposition import Decomposition
from .master import MasterSolution, RestrictedMaster
from .node import Node
from .pricing import AllowedSets, PricingResult, PricingSearch
from .proof import Effort, Proof
from .settings import INTEGRALITY, SETTINGS
from .term_ranges import Ranges

# The step from the incumbent to the cutoff is split into this many tolerances for each block. Pricing can add two
# for each to the bound, and `_thresholds` keeps one more in hand, so a master at the incumbent's value is pruned.
_TOLERANCES_PER_BLOCK = 4
_TOLERANCES_RESERVED = 3
_WORK_BETWEEN_LOOKS = 50_000_000  # at the clock, and for Ctrl-C
_MOST_DOUBLINGS = 30  # keeps 2 ** seeds finite


@dataclass(frozen=True)
class NodeLp:
    """Where column generation ended at a node that it could not prune. The branching rules choose from this."""

    decomposition: Decomposition
    node: Node
    bound: float
    solution: MasterSolution | None
    """None if HiGHS could not solve the master."""
    unfinished_blocks: list[int]
    """Those whose last pricing was cut short."""

    @cached_property
    def seed_shares(self) -> Floats:
        """For each decision, its value in the master's solution."""
        if self.solution is None:
            return np.zeros(len(self.node.free))
        by_block = [mix.shares @ mix.seed_sets / max(mix.shares.sum(), INTEGRALITY) for mix in self.solution.mixes]
        return np.concatenate(by_block)


class ColumnGeneration:
    """One master serves all nodes. Its first columns are the incumbent's seed sets."""

    def __init__(self, proof: Proof, decomposition: Decomposition, effort: Effort) -> None:
        assert proof.state.seeds is not None
        self._proof = proof
        self._decomposition = decomposition
        self._effort = effort
        self._master = RestrictedMaster(decomposition)
        chosen = decomposition.blocks.chosen_in(proof.state.seeds)
        for block, span in enumerate(decomposition.blocks.spans):
            self._master.add_columns(block, chosen[np.newaxis, span])

    def solve(self, node: Node, ranges: Ranges, parent_bound: float) -> NodeLp | None:
        """None if the node is pruned."""
        proof = self._proof
        allowed = self._restrict_master(node, ranges)
        bound = parent_bound
        solution = None
        unfinished: list[int] = []
        for _ in range(SETTINGS.most_lps_per_node):
            solution = self._master.solve()
            if solution is None:
                unfinished = []
                break
            if solution.value > proof.cutoff and solution.has_one_column_per_block:
                self.offer(np.concatenate([mix.seed_sets[0] for mix in solution.mixes]))

            results = self._price(node, allowed, solution)
            unfinished = [block for block, result in enumerate(results) if not result.is_complete]
            for block, result in enumerate(results):
                if result.has_columns:
                    self._master.add_columns(block, result.seed_sets)

            # A plan takes one seed set from each block, so this holds at any duals, and if pricing was cut short.
            lagrangian_bound = solution.lagrangian_constant + sum(result.surplus_bound for result in results)
            bound = min(bound, lagrangian_bound)
            if bound <= proof.cutoff:
                return None
            if self._should_branch(bound, solution, results):
                break
        return NodeLp(self._decomposition, node, bound, solution, unfinished)

    def offer(self, chosen: Mask) -> None:
        """Offer these decisions as a plan. The master may miss a row at a penalty, so it need not be feasible."""
        with suppress(PlanRejected):
            self._proof.offer(self._decomposition.blocks.seeds_of(chosen))

    def _should_branch(self, bound: float, solution: MasterSolution, results: list[PricingResult]) -> bool:
        """The rules that end column generation at a node. Ending early weakens the bound, but leaves it valid."""
        # More columns only raise the master's value, so once that leads the cutoff they cannot prune the node.
        lead = solution.value - self._proof.cutoff
        is_tailing_off = bound - solution.value <= SETTINGS.tailing_off * lead
        has_new_columns = any(result.has_columns for result in results)
        return is_tailing_off or not has_new_columns or self._proof.task.time_left() == 0

    def _restrict_master(self, node: Node, ranges: Ranges) -> list[AllowedSets]:
        """Returns the seed sets that the node allows to each block."""
        decomposition = self._decomposition
        allowed = []
        for block, span in enumerate(decomposition.blocks.spans):
            terms = decomposition.pricing_problems[block].terms
            allowed.append(
                AllowedSets(
                    required=node.required[span],
                    free=node.free[span],
                    fewest=int(node.fewest[block]),
                    most=int(node.most[block]),
                    low=ranges.low[terms],
                    high=ranges.high[terms],
                )
            )
        after_terms = slice(len(ranges.low), None)
        low = np.append(ranges.low, node.low[after_terms])
        high = np.append(ranges.high, node.high[after_terms])
        self._master.restrict(allowed, low, high)
        return allowed

    def _price(self, node: Node, allowed: list[AllowedSets], solution: MasterSolution) -> list[PricingResult]:
        """Briefly; and for longer if that has found no column and proved nothing."""
        proof = self._proof
        tolerance = (proof.cutoff - proof.state.merit) / (_TOLERANCES_PER_BLOCK * len(allowed))
        thresholds = self._thresholds(node, solution, tolerance)
        problems = self._decomposition.pricing_problems
        searches = [
            problem.search(allowed[block], solution.prices[block], thresholds[block], tolerance)
            for block, problem in enumerate(problems)
        ]
        self._effort.work += SETTINGS.work_per_lp
        results = self._advanced(searches, SETTINGS.first_pricing_work)
        if not any(result.has_columns for result in results):
            work_left = self._work_for_a_proof(node, solution)
            while work_left > 0 and any(search.can_go_on for search in searches) and proof.task.time_left():
                results = self._advanced(searches, min(work_left, _WORK_BETWEEN_LOOKS))
                work_left -= _WORK_BETWEEN_LOOKS
                proof.state.show(proof.state.merit)
        self._effort.solved_bounds += all(result.is_complete for result in results)
        return results

    def _work_for_a_proof(self, node: Node, solution: MasterSolution) -> int:
        """Branching makes pricing easier, but multiplies it. So the longer the search has run, the longer it prices.

        But if a block may have more seeds than the master gives it, branching on their number helps far more.
        """
        sizes_in_use = [mix.seed_sets.sum(axis=1).max(initial=0) for mix in solution.mixes]
        has_spare_room = (node.most > np.maximum(sizes_in_use, node.fewest)).any()
        share = SETTINGS.side_share**2 if has_spare_room else SETTINGS.side_share
        return int(share * self._effort.work)

    def _advanced(self, searches: list[PricingSearch], work: int) -> list[PricingResult]:
        self._effort.work += sum(thread_map(PricingSearch.advance, [(search, work) for search in searches]))
        return [search.result() for search in searches]

    def _thresholds(self, node: Node, solution: MasterSolution, tolerance: float) -> Floats:
        """For each block, the surplus that a new column must beat.

        A column improves the master if its reduced cost is positive, that is, if its surplus beats the convexity
        dual. We ask for a margin more, which speeds up pricing. Any margin is valid, since the bound includes it.
        """
        shortfall = self._proof.cutoff - solution.value
        margin = max(shortfall - _TOLERANCES_RESERVED * tolerance * len(node.most), 0)  # which still prunes
        # Blocks with more seeds are harder to price, and get more of it.
        weights = 2.0 ** np.minimum(node.most, _MOST_DOUBLINGS)
        thresholds: Floats = solution.convexity_duals + margin * weights / weights.sum() + tolerance
        return thresholds
