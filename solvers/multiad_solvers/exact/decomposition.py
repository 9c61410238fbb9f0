"""The model, split into a pricing problem for each block and the rows that link them (Dantzig and Wolfe, 1960)."""

from dataclasses import replace

import numpy as np

from multiad_opt.backend import Mask, Program, Task

from .blocks import Blocks
from .pricing import PricingProblem, block_rows
from .settings import ROUNDING


class Decomposition:
    """All that stays the same from node to node."""

    def __init__(self, task: Task, usable: Mask) -> None:
        """`usable` has the pairs that reduced-cost fixing has left."""
        self.task = task
        self.blocks = Blocks(task, (usable & ~task.limits.fixed_out) | task.limits.fixed_in)
        self.decisions = slice(len(self.blocks.owners))
        """Where the decisions are among the variables of `program`."""
        self.rest = slice(len(self.blocks.owners), None)
        """Where the variables of `formulation.rest` are. The reach terms are the first of them."""
        program = self.blocks.program_without_coverage()
        self.pricing_problems = [self._pricing_problem(block, program) for block in range(len(self.blocks))]
        self.program = self._with_reach_capped(program)
        """The model without its coverage rows."""
        self.entries = sum(problem.entries for problem in self.pricing_problems)
        self.solo_reach = np.concatenate([problem.solo_reach for problem in self.pricing_problems])
        """For each decision, its reach as the only seed."""

    def _pricing_problem(self, block: int, program: Program) -> PricingProblem:
        blocks = self.blocks
        rows = block_rows(self.task, program, blocks, block)
        leader = blocks.advertisers[block][0]
        return PricingProblem(self.task, leader, blocks.terms_of(block), blocks.coverage(block), rows)

    def _with_reach_capped(self, program: Program) -> Program:
        """Reach only rises with the seeds, so no term exceeds its value when all of them are chosen."""
        high = program.high.copy()
        rest_high = high[self.rest]  # a view
        for problem in self.pricing_problems:
            all_seeds = np.ones((1, problem.decision_count), bool)
            most_reach = problem.terms_of(all_seeds)[0] * (1 + ROUNDING)
            rest_high[problem.terms] = np.minimum(rest_high[problem.terms], most_reach)
        return replace(program, high=high)
