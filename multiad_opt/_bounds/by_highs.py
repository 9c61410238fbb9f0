"""The LP relaxation of the Pyomo model, solved by HiGHS and checked through its duals."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from .._model import highs
from .._model.build import build
from .._model.compiler import Compiler
from .._model.conflict import DEFINITIONS, infeasible
from .._model.program import Program
from .._problem import Problem
from .._sample import Sample
from .._types import Floats
from .bound import Relaxation, price_book, relaxation, resolution

_MOST_ROWS_FOR_SIMPLEX = 1500  # past this, simplex stalls on the coverage rows


def relax_by_highs(
    problem: Problem, sample: Sample, gap: float, time_limit: float, iterations: int | None
) -> Relaxation:
    deadline = time.monotonic() + time_limit
    compiler = Compiler(problem, *build(problem, sample))
    program, limits = compiler.program().relaxed(), problem._rules.limits
    program.low[: limits.fixed_in.size] = limits.fixed_in.ravel()
    program.high[: limits.fixed_in.size] = ~limits.fixed_out.ravel()
    options = {} if iterations is None else {"simplex_iteration_limit": iterations, "ipm_iteration_limit": iterations}
    outcome = solve_lp(program, deadline - time.monotonic(), **options)
    if outcome.status == "infeasible":
        raise infeasible(program, compiler)
    value, duals, reduced = program.dual_bound(outcome.duals)
    # Without any multipliers the variables' implied bounds prove something too, but hide the prices.
    unpriced = program.dual_bound(np.zeros_like(duals))
    if unpriced[0] < value - max(1e-6 * abs(unpriced[0]), resolution(problem)):
        value, duals, reduced = unpriced
    seed_count = problem._rules.limits.fixed_in.size
    _lower_node_prices(problem, program, duals, reduced[:seed_count])

    x = outcome.x
    if x is None or program.broken_rows(x, 1e-6).any():
        x = _required_seeds_only(problem, program)
    shares = np.zeros(seed_count) if x is None else np.clip(x[:seed_count], 0, 1)
    prices = [
        (name._replace(component="budget", at=name.at[0]) if name.component == "campaign_budget" else name, price)
        for name, price in zip(program.row_names, program.sign * duals, strict=True)
        if name.component not in DEFINITIONS
    ]
    status = outcome.status if outcome.status != "feasible" else "iteration_limit"
    attained = None if x is None else program.sign * min(program.sign * program.value(x), value)
    solution = np.arange(seed_count), shares
    result = relaxation(problem, program.sign * value, attained, status, "highs", solution, price_book(problem, prices))
    if status == "optimal" and (result.bound.gap is None or result.bound.gap > max(gap, 1e-6)):
        return result._replace(bound=replace(result.bound, status="inaccurate"))
    return result


def solve_lp(program: Program, time_limit: float, **options: Any) -> highs.Outcome:
    solver = "simplex" if len(program.row_names) <= _MOST_ROWS_FOR_SIMPLEX else "ipm"
    return highs.solve(program, time_limit, solver=solver, **options)


def _lower_node_prices(problem: Problem, program: Program, duals: Floats, reduced: Floats) -> None:
    """A seed's surplus can sit on its own bound of 1 or on its node's row. Only the next-best ad's is a price."""
    limits = problem._rules.limits
    gains = np.where(limits.fixed_out, -np.inf, np.where(limits.fixed_in, np.inf, reduced.reshape(limits.shape)))
    for row in np.flatnonzero(duals > 0):
        if (name := program.row_names[row]).component == "exposure_limit":
            node = problem.network.position(name.at)
            if np.isfinite(limits.exposure[node]):
                left_out = np.sort(gains[:, node])[::-1][int(limits.exposure[node]) :]
                duals[row] = np.clip(duals[row] + left_out.max(initial=-np.inf), 0, duals[row])


def _required_seeds_only(problem: Problem, program: Program) -> Floats | None:
    """A feasible point for when HiGHS was stopped without one, if it is this easy."""
    if problem._rules.audit is not None:
        return None
    x = np.zeros(len(program.cost))
    x[: problem._rules.limits.fixed_in.size] = problem._rules.limits._required
    return None if program.broken_rows(x, 1e-9).any() else x
