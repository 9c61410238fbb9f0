"""A move by HiGHS: local branching (Fischetti and Lodi, 2003) on the user's own rows, with reach made linear.

Annealing cannot move a seed if a whole flow or matching must change with it. A MIP solver can.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from multiad_opt import InputError, SolverError
from multiad_opt.backend import Floats, Mask, Outcome, Program, Task, WorkLimit, solve_program, thread_map

from .chains import Attempt
from .kernel.records import Cover
from .linear_estimate import Estimator
from .model import SearchModel
from .settings import SETTINGS

_FEASIBILITY = 1e-6  # HiGHS's usual tolerance will do, since the core checks the plan
_PROBING = 1 << 15  # HiGHS's bit for this rule of its presolve
_FEW_SEEDS = 20  # a MIP is quick with fewer, and they may need weak nodes to link them
_ANNEALING_WORK_PER_UNIT = 30  # of a `WorkLimit`

_FOR_A_QUICK_PLAN = {
    "threads": 1,
    "mip_rel_gap": SETTINGS.least_progress / 2,
    "presolve_rule_off": _PROBING,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_pool_soft_limit": 1,  # of cuts
    "mip_pscost_minreliable": 0,  # no strong branching
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
"""What is left out here would take most of the time, which more moves use better."""


class Effort(NamedTuple):
    """What a search has learned of how its moves must be made."""

    is_hard: bool = False
    """Whether branching has got nowhere. HiGHS then gets fewer nodes to choose from, and solves sub-MIPs."""
    factor: float = 1.0
    """On the nodes and the work. It doubles while HiGHS finds no point at all."""


class Proposals(NamedTuple):
    attempts: list[Attempt]
    """They may break a row on reach."""
    work: float
    """As annealing counts it."""
    next_effort: Effort


class MipMove:
    """On one pool. The first variables of its programs are the pool's seeds, and the others `formulation.rest`'s."""

    def __init__(self, task: Task, model: SearchModel) -> None:
        self.model = model
        self._task = task
        self._pool = model.pool
        self._program = task.program_without_coverage(model.pool.columns)
        self._most_work = SETTINGS.move_passes * (self._program.coefficients.nnz + len(self._program.cost))
        self._estimator = Estimator(model.empty_cover(), len(task.formulation.terms))
        _, self._leaders = np.unique(model.pool.decisions, return_index=True)
        self._nodes = model.pool.columns % max(task.limits.shape[1], 1)
        rest = task.formulation.rest
        is_binary = rest.integer & (rest.low == 0) & (rest.high == 1)
        self._is_choice = np.append(np.full(len(self._nodes), not is_binary.any()), is_binary)
        """The variables that tell two proposals apart: the user's binaries, or else the seeds."""
        self._tried: list[Mask] = []
        """For each proposal so far, which of those were on."""

    @property
    def most_work(self) -> float:
        """As annealing counts it."""
        return float(_ANNEALING_WORK_PER_UNIT * self._most_work)

    def proposals(self, starts: list[tuple[Attempt, Cover]], effort: Effort) -> Proposals:
        """One move from each plan, which comes with its cover, side by side. The radii rise from first to last."""
        rng = self._task.rng
        count = len(starts)
        most_work = effort.factor * self._most_work
        limits = [WorkLimit(most_work) for _ in starts]
        radii = (np.arange(count) + rng.random(count)) / count
        draws = zip(starts, radii, rng.spawn(count), limits, strict=True)
        calls = [(*start, effort, radius, own_rng, limit) for start, radius, own_rng, limit in draws]
        try:
            attempts = [each for each in thread_map(self._proposal, calls) if each is not None]
        finally:
            for limit in limits:  # after Ctrl-C, HiGHS must not run on
                limit.most = 0
        self._tried += map(self._choices_of, attempts)

        plan, _ = starts[-1]
        has_run_out = all(limit.spent > most_work for limit in limits)
        if has_run_out and all(each.has_the_seeds_of(plan) for each in attempts):
            effort = effort._replace(is_hard=True)
        if not attempts and self._task.state.seeds is None:
            effort = effort._replace(factor=2 * effort.factor)
        return Proposals(attempts, _ANNEALING_WORK_PER_UNIT * max(limit.spent for limit in limits), effort)

    def _proposal(
        self, plan: Attempt, cover: Cover, effort: Effort, radius: float, rng: np.random.Generator, work: WorkLimit
    ) -> Attempt | None:
        is_chosen = np.isin(self._pool.columns, plan.columns)
        program = self._neighbourhood(plan, is_chosen, cover, radius, rng)
        start = None if plan.violation else self._point_of(plan)
        sub_mips = {"mip_heuristic_run_rens": effort.is_hard, "mip_heuristic_run_rins": effort.is_hard}

        def solved(program: Program, start: Floats | None, **options: Any) -> Outcome:
            seconds = self._task.time_left()
            return solve_program(program, seconds, start, _FEASIBILITY, work=work, **options).or_interrupt()

        try:
            lp = solved(program.relaxed(), None, threads=1)
            if lp.x is None:
                return None
            program = self._narrowed(program, lp, is_chosen, effort, rng)
            x = solved(program, start, **_FOR_A_QUICK_PLAN, **sub_mips).x
        except (SolverError, InputError):  # numerical trouble, or an objective that only true reach bounds
            return None
        if x is None:
            return None
        seed_values, values = np.split(np.where(program.integer, x.round(), x), [len(is_chosen)])
        return Attempt(self._pool.columns[seed_values > 0], values, weights=plan.weights)

    def _neighbourhood(
        self, plan: Attempt, is_chosen: Mask, cover: Cover, radius: float, rng: np.random.Generator
    ) -> Program:
        """Of k seeds, k ** `radius` may go. While there is no feasible plan, all may."""
        if self._task.state.seeds is None:
            return self._with_reach(cover, optimism=rng.random(), rng=rng)
        seed_count = len(plan.columns)
        program = self._with_reach(cover, optimism=1 - radius**2, rng=rng)  # the more newcomers, the more overlap
        kept_seeds = csr_array([np.append(is_chosen, np.zeros(len(plan.values)))])
        program = program.with_more_rows(kept_seeds, seed_count - math.ceil(seed_count**radius), np.inf)
        return self._without_tried_choices(program, plan) if radius > 1 / 2 else program

    def _with_reach(self, cover: Cover, optimism: float, rng: np.random.Generator) -> Program:
        """With a row that makes each reach term equal its estimate."""
        noise = rng.lognormal(0, SETTINGS.move_noise, self._pool.decision_count)
        estimate = self._estimator.at(cover, optimism, noise)
        is_used = self.model.is_used_term
        slopes = estimate.slopes.tocoo()
        on_seeds = csr_array((slopes.data, (slopes.row, self._leaders[slopes.col])), (len(is_used), len(self._nodes)))
        on_rest = sparse.eye_array(len(is_used), len(self._task.formulation.rest.cost))
        rows = sparse.hstack([-on_seeds, on_rest], "csr")[is_used]
        rows.eliminate_zeros()
        return self._program.with_more_rows(rows, estimate.constants[is_used], estimate.constants[is_used])

    def _without_tried_choices(self, program: Program, plan: Attempt) -> Program:
        """The estimate would propose the same again and again. So a row says of each that some of it is off.

        The plan's own assignment may stay, since its seeds can still change.
        """
        own = self._choices_of(plan)
        others = [tried for tried in self._tried if (tried & ~own).any()]
        if own[: len(self._nodes)].any():
            others.append(own)
        if not others:
            return program
        rows = csr_array(np.array(others, float))
        return program.with_more_rows(rows, -np.inf, rows.sum(axis=1) - 1)

    def _point_of(self, plan: Attempt) -> Floats:
        return np.append(np.isin(self._pool.columns, plan.columns).astype(float), plan.values)

    def _choices_of(self, plan: Attempt) -> Mask:
        are_on: Mask = self._is_choice & (self._point_of(plan) > 0)
        return are_on

    def _narrowed(
        self, program: Program, lp: Outcome, is_chosen: Mask, effort: Effort, rng: np.random.Generator
    ) -> Program:
        """HiGHS would spend its time on seeds that it never takes. So it gets the plan's nodes, and some others.

        Those are drawn by their rank at the LP's prices. So is their number, since a knapsack needs many.
        """
        assert lp.x is not None
        count = len(is_chosen)
        shares = lp.x[:count]
        reduced_costs = (program.sign * program.cost - program.coefficients.T @ lp.duals)[:count]
        with_ties = np.bincount(self._pool.decisions, reduced_costs)[self._pool.decisions]
        best_first = self._nodes[np.lexsort((-shares, -with_ties))]
        others, places = np.unique(best_first[~np.isin(best_first, self._nodes[is_chosen])], return_index=True)
        others = others[np.argsort((places + 1) * np.sqrt(rng.exponential(size=len(others))))]

        per_seed = 1 if effort.is_hard else SETTINGS.move_candidates ** rng.random()
        seed_count = max(shares.sum(), is_chosen.sum(), _FEW_SEEDS)
        left_out = others[round(effort.factor * per_seed * seed_count) :]
        is_left_out = np.isin(self._nodes, left_out) & (program.low[:count] == 0) & (shares <= _FEASIBILITY)
        high = program.high.copy()
        high[:count][is_left_out] = 0
        return replace(program, high=high)
