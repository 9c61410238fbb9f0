"""Run several back ends on one sample."""

from dataclasses import dataclass, field
from typing import NamedTuple

from multiad_opt._base.checks import instance_of
from multiad_opt._base.errors import OutOfTime, UnsupportedError, warn
from multiad_opt._base.table import Row
from multiad_opt._base.types import Rng, Size
from multiad_opt._problem.problem import Problem
from multiad_opt._results.bound import Bound
from multiad_opt._results.plan import Plan
from multiad_opt._results.status import Status
from multiad_opt._results.tables import Comparison, plan_row, share_of
from multiad_opt._sampling.sample import Sample

from .entries import Entries, Solvers, default_solvers, labelled
from .run import Method, Run, stop_if_interrupted
from .sample import sample_for


class _Failure(NamedTuple):
    """What the row of a back end without a plan says."""

    status: str
    note: str


@dataclass
class _Results:
    """It is filled step by step, so that Ctrl-C keeps what is done. The keys are labels."""

    plans: dict[str, Plan] = field(default_factory=dict)
    failures: dict[str, _Failure] = field(default_factory=dict)
    bound: Bound | None = None


def compare(
    problem: Problem,
    solvers: Solvers | None = None,
    *,
    sample: Sample | None = None,
    size: Size | None = None,
    rng: Rng = None,
    time_limit: float | None = None,
    holdout: bool = True,
) -> Comparison:
    """Run several back ends on one sample.

    A back end that cannot honour the problem gets a row that says why. Ctrl-C keeps the plans that are done.

    Parameters
    ----------
    problem : Problem
    solvers : list, optional
        Each is a name or `(name, options)`. The default is the approximations and heuristics, with "search" if they
        cannot serve, and "ilp" on a toy.
    sample : Sample, optional
        Work on this sample, and do not draw one.
    size : int or "exact", optional
        The size of the sample to draw; see `sample`.
    rng : int or Generator, optional
        The source of randomness. The same integer repeats the result.
    time_limit : float, optional
        Seconds for each back end.
    holdout : bool
        Whether to score each plan on fresh samples.

    Returns
    -------
    Table
        A row for each back end. It also has `plans` by name, `bound`, `sample` and `plot(ax)`.

    Raises
    ------
    InputError
        If a back end or one of its options is unknown.
    InfeasibleError
        If no plan meets the constraints.

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> problem = mo.Problem([mo.Advertiser("shoes", mo.IndependentCascade(net, 0.5))], max_seeds=1)
    >>> table = mo.compare(problem, ["ilp", ("lp-rounding", {"draws": 1})], size="exact")
    >>> [row["share_of_optimum"] for row in table]
    [1.0, 1.0]
    """
    instance_of(problem, Problem, "problem")
    entries = labelled(default_solvers(problem) if solvers is None else solvers)
    results = _Results()
    methods = _prepare_each(problem, entries, results)

    run = Run.start(problem, sample, rng, time_limit, holdout)
    backends = [method.backend for method in methods.values()]
    sample = sample_for(run, backends, given=sample, size=size)
    try:
        _bound_and_solve(run, sample, methods, results)
    except KeyboardInterrupt:
        _note_interruption(methods, results)
    return Comparison(_rows(entries, results), results.plans, results.bound, sample)


def _prepare_each(problem: Problem, entries: Entries, results: _Results) -> dict[str, Method]:
    """The back ends that can honour the problem. The others' refusals go to `results`."""
    methods = {}
    for label, entry in entries.items():
        try:
            methods[label] = Method.for_problem(problem, entry.name, entry.options)
        except UnsupportedError as error:
            results.failures[label] = _Failure("refused", str(error))
    return methods


def _bound_and_solve(run: Run, sample: Sample, methods: dict[str, Method], results: _Results) -> None:
    results.bound = run.bound(sample)
    stop_if_interrupted(results.bound)
    for label, method in methods.items():
        try:
            results.plans[label] = run.plan(sample, method)
            stop_if_interrupted(results.plans[label])
        except UnsupportedError as error:
            results.failures[label] = _Failure("refused", str(error))
        except OutOfTime as error:
            results.failures[label] = _Failure("time_limit", str(error))


def _note_interruption(methods: dict[str, Method], results: _Results) -> None:
    warn(f"The comparison was interrupted, and holds {len(results.plans):,} of its {len(methods):,} plans.")
    for label in methods:
        if label not in results.plans and label not in results.failures:
            results.failures[label] = _Failure("interrupted", "Interrupted before it had a plan.")


def _rows(entries: Entries, results: _Results) -> list[Row]:
    optima = (plan.objective for plan in results.plans.values() if plan.status is Status.OPTIMAL)
    optimum = next(optima, None)
    rows = []
    for label in entries:
        plan = results.plans.get(label)
        row = {"solver": label, **plan_row(plan, results.bound)}
        if plan is None:
            failure = results.failures[label]
            row |= {"status": failure.status, "note": failure.note, "share_of_optimum": None}
        else:
            row["share_of_optimum"] = share_of(plan, optimum)
        rows.append(row)
    return rows
