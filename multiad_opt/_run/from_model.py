"""A checked plan from an instance that the user has solved."""

from dataclasses import replace
from typing import Any

import numpy as np

from multiad_opt._base.errors import SolverError, warn
from multiad_opt._base.text import printable
from multiad_opt._base.types import Rng
from multiad_opt._model.coverage import reach_and_amounts_due
from multiad_opt._model.formulate import formulate, on_sample
from multiad_opt._model.layers import layers_of
from multiad_opt._results.plan import Plan
from multiad_opt.backend._contract import Solution
from multiad_opt.backend._task import Task

from .run import Run


def plan_from_model(model: Any, *, rng: Rng = None, holdout: bool = True) -> Plan:
    """Check and score the seeds that your own solver left in an instance from `build_model`.

    Parameters
    ----------
    model : pyomo.environ.ConcreteModel
        The solved instance.
    rng : int or Generator, optional
        The source of randomness. The same integer repeats the result.
    holdout : bool
        Whether to score each plan on fresh samples.

    Returns
    -------
    Plan
        It claims no bound and no guarantee, since we cannot check your solver's.

    Raises
    ------
    InputError
        If the instance is not from `build_model`, is not solved, or has fractional seeds.
    SolverError
        If the seeds break a constraint, with their true reach.

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> problem = mo.Problem([mo.Advertiser("shoes", mo.IndependentCascade(net, 0.5))], max_seeds=1)
    >>> import pyomo.environ as pyo
    >>> model = mo.build_model(problem, mo.sample(problem, "exact"))
    >>> result = pyo.SolverFactory("appsi_highs").solve(model)
    >>> mo.plan_from_model(model).seeds
    {'shoes': ['a']}
    """
    from multiad_opt._model.in_pyomo import solved  # Pyomo is slow to import

    origin = solved.origin_of(model)
    sample = origin.sample
    formulation = on_sample(formulate(origin.problem), sample)
    run = Run.start(origin.problem, sample, rng, time_limit=None, holdout=holdout)

    seeds = solved.solved_seeds(model, formulation)
    chosen = formulation.with_choices(solved.solved_choices(model, formulation))
    task = Task(origin.problem, sample, np.random.default_rng(0), formulation=chosen)
    task.objective(seeds, "The model's solver")  # raises if the seeds break a row
    if later := solved.later_changes(model):
        reach, _ = reach_and_amounts_due(formulation, layers_of(formulation, sample), seeds)
        if broken := solved.broken_later_row(model, reach):
            raise SolverError(f"With true coverage, this plan breaks {broken}. Use build_model(true_coverage=True).")
        warn(
            f"{printable(', '.join(later))} came after build_model, so the plan's objective and checks leave that out. "
            "Give it to the problem as a constraint function."
        )

    plan = run.plan_of(task, Solution(seeds), seeds)
    return run.scored(replace(plan, solver="your own solver"))
