"""Solve once for each value of a parameter, on one sample."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

from multiad_opt._base.checks import instance_of, one_of, unwrapped
from multiad_opt._base.errors import InfeasibleError, InputError, OutOfTime, warn
from multiad_opt._base.table import Row
from multiad_opt._base.text import function_name
from multiad_opt._base.types import Rng, Size
from multiad_opt._model.formulate import formulate
from multiad_opt._problem.market import Scenario
from multiad_opt._problem.problem import Problem, market_of
from multiad_opt._results.plan import Plan
from multiad_opt._results.tables import Sweep, plan_row
from multiad_opt._sampling.sample import Sample

from .run import Method, Run, stop_if_interrupted
from .sample import sample_for

_PROBLEM_FIELDS = ("max_seeds", "exposure_limit")
_ADVERTISER_FIELDS = ("budget", "price", "max_seeds")

_Change = Callable[[Problem, Any], Problem]


class _Point(NamedTuple):
    """One value of the parameter, and the problem that has it."""

    value: Any
    problem: Problem
    method: Method | InfeasibleError
    """The error, if the problem is found infeasible even without a sample."""


def sweep(
    problem: Problem,
    parameter: str | Callable[[Problem, Any], Problem],
    values: Iterable[Any],
    solver: str = "auto",
    *,
    sample: Sample | None = None,
    size: Size | None = None,
    rng: Rng = None,
    time_limit: float | None = None,
    holdout: bool = True,
    **options: Any,
) -> Sweep:
    """Solve once for each value of a parameter, on one sample.

    A value that makes the problem infeasible gets a row that says so. Ctrl-C keeps the rows that are done.

    Parameters
    ----------
    problem : Problem
    parameter : str or function
        "max_seeds", "exposure_limit", or an advertiser's, as in "shoes.budget", "shoes.price" or "shoes.max_seeds".
        Or a function of `(problem, value)` that returns the changed problem.
    values : iterable
    solver : str
        The back end.
    sample : Sample, optional
        Work on this sample, and do not draw one.
    size : int or "exact", optional
        The size of the sample to draw; see `sample`.
    rng : int or Generator, optional
        The source of randomness. The same integer repeats the result.
    time_limit : float, optional
        Seconds for each value.
    holdout : bool
        Whether to score each plan on fresh samples.
    **options
        The back end's own options.

    Returns
    -------
    Table
        A row for each value. It also has `plans`, `sample` and `plot(ax)`.

    Raises
    ------
    InputError
        If the parameter is unknown, or a value cannot be used.

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> problem = mo.Problem([mo.Advertiser("shoes", mo.IndependentCascade(net, 0.5))], max_seeds=1)
    >>> [row["objective"] for row in mo.sweep(problem, "max_seeds", [1, 2], size="exact")]
    [1.75, 3.125]
    """
    instance_of(problem, Problem, "problem")
    change = parameter if callable(parameter) else _change_of(problem, parameter)
    points = _points(problem, change, values, solver, options)

    first_problem, first_method = _first_feasible(points)
    run = Run.start(first_problem, sample, rng, time_limit, holdout)
    sample = sample_for(run, [first_method.backend], given=sample, size=size, scenarios=_scenarios_of(points))

    results = _Results(run, sample)
    try:
        for point in points:
            results.solve_and_add(point)
    except KeyboardInterrupt:
        warn(f"The sweep was interrupted, and holds {len(results.rows):,} of its {len(points):,} values.")
    return Sweep(results.rows, results.plans, _axis_name(parameter), sample)


class _Results:
    """A row and a plan for each point so far. Ctrl-C keeps them."""

    def __init__(self, run: Run, sample: Sample) -> None:
        self._run = run
        self._sample = sample
        self._last_plan: Plan | None = None
        self.rows: list[Row] = []
        self.plans: list[Plan | None] = []

    def solve_and_add(self, point: _Point) -> None:
        if isinstance(point.method, InfeasibleError):
            self._add_failure(point, "infeasible", point.method)
            return
        run = replace(self._run, problem=point.problem)
        try:
            method = _warm_started(point.method, point.problem, self._last_plan)
            plan = run.plan(self._sample, method)
        except InfeasibleError as error:
            self._add_failure(point, "infeasible", error)
        except OutOfTime as error:
            self._add_failure(point, "time_limit", error)
        else:
            self._add_plan(point, plan, run)

    def _add_plan(self, point: _Point, plan: Plan, run: Run) -> None:
        """The row is added before a missing LP bound is computed, so that Ctrl-C there keeps the plan."""
        has_lp_bound = plan.bound is not None and plan.bound.method != "ilp"
        row = {"value": point.value, **plan_row(plan, plan.bound if has_lp_bound else None)}
        self.rows.append(row)
        self.plans.append(plan)
        self._last_plan = plan
        stop_if_interrupted(plan)
        if not has_lp_bound:
            bound = run.bound(self._sample)
            row.update(plan_row(plan, bound))
            stop_if_interrupted(bound)

    def _add_failure(self, point: _Point, status: str, error: Exception) -> None:
        self.rows.append({"value": point.value, **plan_row(None, None), "status": status, "note": str(error)})
        self.plans.append(None)


def _change_of(problem: Problem, parameter: str) -> _Change:
    """The function that sets the parameter of this name."""
    known = list(_PROBLEM_FIELDS)
    for name in problem.names:
        known.extend(f"{name}.{field}" for field in _ADVERTISER_FIELDS)
    owner, _, field = one_of(parameter, "parameter", known).rpartition(".")

    def change(problem: Problem, value: Any) -> Problem:
        if not owner:
            return problem.replace(**{field: value})
        advertisers = list(problem.advertisers)
        place = market_of(problem).index_of(owner)
        advertisers[place] = replace(advertisers[place], **{field: value})
        return problem.replace(advertisers=advertisers)

    return change


def _points(
    problem: Problem, change: _Change, values: Iterable[Any], solver: str, options: dict[str, Any]
) -> list[_Point]:
    values = [unwrapped(value) for value in values]  # NumPy's numbers become plain
    if not values:
        raise InputError("A sweep needs at least one value.")
    changed_problems = [change(problem, value) for value in values]
    points = []
    for value, changed in zip(values, changed_problems, strict=True):
        instance_of(changed, Problem, "What the sweep's function returns")
        try:
            points.append(_Point(value, changed, Method.for_problem(changed, solver, options)))
        except InfeasibleError as error:
            points.append(_Point(value, changed, error))
    return points


def _first_feasible(points: list[_Point]) -> tuple[Problem, Method]:
    """The sample is drawn for this one. If there is none, raise the first point's error."""
    errors = []
    for point in points:
        if isinstance(point.method, Method):
            return point.problem, point.method
        errors.append(point.method)
    raise errors[0]


def _scenarios_of(points: list[_Point]) -> list[Scenario]:
    """The one sample must serve them all."""
    scenarios: list[Scenario] = []
    for point in points:
        if isinstance(point.method, Method):
            scenarios.extend(formulate(point.problem).market.scenarios)
    return scenarios


def _warm_started(method: Method, problem: Problem, last_plan: Plan | None) -> Method:
    """Starting from the last plan, if the back end can repair a start that breaks a row."""
    if last_plan is None or not method.backend.repairs_start:
        return method
    if not last_plan.seeds.keys() <= set(problem.names):  # the sweep's function has dropped an advertiser
        return method
    return Method.for_problem(problem, method.name, {**method.options, "start": last_plan})


def _axis_name(parameter: str | _Change) -> str:
    name = parameter if isinstance(parameter, str) else function_name(parameter)
    return "value" if name == "<lambda>" else name
