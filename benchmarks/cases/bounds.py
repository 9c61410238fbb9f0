"""The first-order bound to 0.1%, beside the LP as the paper prints it in HiGHS with default options."""

from functools import partial

import highspy
import numpy as np
from scipy import sparse

import jobs
import multiad_opt as mo
from multiad_opt._problem.problem import market_of
from multiad_opt._sampling.rows import Rows, concatenate
from multiad_opt._sampling.sample import rr_sets_for
from suite import Column, Figures, Suite, Trial

MOST_HIGHS_SECONDS = 300.0


def printed_lp(problem: mo.Problem, sample: mo.Sample, time_limit: float) -> tuple[float, float | None]:
    """HiGHS's seconds, without building, and its optimum. Every RR set has its own row and variable."""
    nodes, count = len(problem.nodes), len(problem.names)
    blocks, weights = [], []
    for sets in rr_sets_for(market_of(problem), sample):
        singletons = Rows(np.arange(nodes + 1), np.arange(nodes, dtype=np.int32), sets.alone)
        rows = concatenate([singletons, sets.whole().rows])
        repeats = np.maximum(np.round(rows.weights * sample.size / nodes), 1).astype(int)
        blocks.append(rows.matrix(nodes)[np.repeat(np.arange(len(repeats)), repeats)])
        weights.append(np.repeat(rows.weights / repeats, repeats)[None])
    set_count = sum(block.shape[0] for block in blocks)
    matrix = sparse.block_array(
        [
            [-sparse.block_diag(blocks), sparse.identity(set_count), None],
            [sparse.hstack([sparse.identity(nodes)] * count), None, None],
            [sparse.csr_array(np.ones((1, nodes * count))), None, None],
            [None, -sparse.block_diag(weights), sparse.identity(count)],
        ],
        format="csc",
    )
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.sense_, lp.col_cost_ = highspy.ObjSense.kMaximize, np.repeat([0.0, 1.0], [matrix.shape[1] - count, count])
    lp.col_lower_, lp.col_upper_ = np.zeros(matrix.shape[1]), np.where(lp.col_cost_, np.inf, 1)
    lp.row_lower_ = np.full(matrix.shape[0], -np.inf)
    lp.row_upper_ = np.repeat([0.0, 1.0, problem.max_seeds, 0.0], [set_count, nodes, 1, count])
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    solver = highspy.Highs()
    solver.silent()
    solver.setOptionValue("time_limit", time_limit)
    solver.passModel(lp)
    seconds = jobs.timed(solver.run, repeats=1)[0]
    solved = solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return min(seconds, time_limit), solver.getObjectiveValue() if solved else None


def first_order(problem: mo.Problem) -> tuple[float, mo.Bound, mo.Sample]:
    samples = [mo.sample(problem, 10 * len(problem.nodes), rng=0) for _ in range(3)]  # none has scores cached
    sample = samples[0]
    seconds, bound = jobs.timed(lambda: mo.upper_bound(problem, samples.pop(), "first-order", gap=1e-3))
    assert bound.status == "optimal"
    return seconds, bound, sample


def on_its_own(name: str, trial: Trial) -> Figures:
    small = first_order(jobs.own_strengths(trial.data, name))[0]
    return {"small": small, "crowded": first_order(jobs.crowded(trial.data, name))[0]}


def beside_highs(name: str, trial: Trial) -> Figures:
    problem = jobs.own_strengths(trial.data, name)
    ours, bound, sample = first_order(problem)
    theirs, optimum = printed_lp(problem, sample, MOST_HIGHS_SECONDS)
    assert optimum is None or bound.attained - 1e-6 <= optimum <= bound.value + 1e-6
    return {"ours": ours, "HiGHS": theirs, "ratio": theirs / ours}


SUITES = {
    "bound": Suite(
        "Network",
        {name: partial(on_its_own, name) for name in jobs.PAPER_NETWORKS},
        [Column("Small job", "small", ".3f"), Column("Crowded job", "crowded", ".3f")],
    ),
    "bound-beside-highs": Suite(
        "Network",
        {name: partial(beside_highs, name) for name in jobs.PAPER_NETWORKS},
        [Column("First-order", "ours", ".3f"), Column("HiGHS", "HiGHS", ".0f"), Column("Ratio", "ratio", ",.0f")],
    ),
}
