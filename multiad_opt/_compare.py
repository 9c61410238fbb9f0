"""Tables of plans on one sample: one per back end, or one per value of a parameter."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal

from ._bounds import Bound, relax
from ._checks import instance_of, one_of
from ._errors import InfeasibleError, InputError, UnsupportedError
from ._plan import Plan, guarantee_text
from ._problem import Problem
from ._registry import prepared
from ._rules import Capability
from ._sample import Sample
from ._sampling.samplers import Samplers
from ._solve import Run
from ._table import Format, Row, Table, cell, interval_cell
from ._task import Backend
from ._text import number_text
from ._types import Rng

_DEFAULT_SOLVERS = ("lp-rounding", "greedy", "local-search", "max-degree", "eigen-centrality")
_MOST_PAIRS_FOR_ILP = 400
_LP_GAP = 1e-3


class Comparison(Table):
    """A row per back end. `plans` holds the plans of those that did not refuse."""

    def __init__(self, rows: list[Row], plans: dict[str, Plan], bound: Bound | None, sample: Sample) -> None:
        self.plans, self.bound, self.sample = plans, bound, sample
        title = _sample_text(sample) + (f", LP bound {number_text(bound.value)}" if bound else "")
        shown = {"back end": cell("solver"), **_PLAN_CELLS, "of optimum": cell("share_of_optimum", ".1%")}
        super().__init__(rows, shown | _RUN_CELLS, title)

    def plot(self, ax: Any = None) -> Any:
        """Draw the back ends against the bound."""
        from ._plots import plot_comparison

        return plot_comparison(self, ax)


class Sweep(Table):
    """A row per value. `plans` has one entry per row: None where the problem is infeasible."""

    def __init__(self, rows: list[Row], plans: list[Plan | None], parameter: str, sample: Sample) -> None:
        self.plans, self.parameter, self.sample = plans, parameter, sample
        shown = {parameter: lambda row: str(row["value"]), "seed count": cell("seeds"), "LP bound": cell("bound")}
        super().__init__(rows, shown | _PLAN_CELLS | _RUN_CELLS, _sample_text(sample))

    def plot(self, ax: Any = None) -> Any:
        """Draw revenue and the bound against the parameter."""
        from ._plots import plot_sweep

        return plot_sweep(self, ax)


def compare(
    problem: Problem,
    solvers: Iterable[str | tuple[str, Mapping[str, Any]]] | None = None,
    *,
    sample: Sample | None = None,
    size: int | Literal["exact"] | None = None,
    rng: Rng = None,
    time_limit: float | None = None,
    holdout: bool = True,
) -> Comparison:
    """Run back ends, each a name or (name, options), on one sample. `time_limit` is for each.

    By default: the approximations and heuristics, and the ILP if the problem is small or needs it.
    """
    instance_of(problem, Problem, "problem")
    if solvers is None:
        needs_ilp = problem._rules.beyond(~(Capability.MODEL | Capability.SEED_ROWS))
        small = len(problem.nodes) * len(problem.names) <= _MOST_PAIRS_FOR_ILP
        solvers = ["ilp"] * bool(small or needs_ilp) + list(_DEFAULT_SOLVERS)
    entries: dict[str, tuple[str, Mapping[str, Any]]] = {}
    for number, (label, entry) in enumerate(map(_entry, [solvers] if isinstance(solvers, str) else solvers), 1):
        entries[f"{label} #{number}" if label in entries else label] = entry
    able: dict[str, Backend] = {}
    refusals: dict[str, str] = {}
    for label, (name, options) in entries.items():
        try:
            able[label] = prepared(problem, name, options)
        except UnsupportedError as error:
            refusals[label] = str(error)
    run = Run.start(problem, sample, rng, time_limit, holdout)
    drawn = run.sample(sample, size, None, list(able.values()))
    bound, plans = _bound(run, drawn), {}
    for label, backend in able.items():
        try:
            plans[label] = run.plan(drawn, entries[label][0], backend, entries[label][1])
        except UnsupportedError as error:
            refusals[label] = str(error)
    optimum = next((plan.objective for plan in plans.values() if plan.status == "optimal"), None)
    rows = []
    for label in entries:
        plan = plans.get(label)
        row = _row(plan, bound) if plan else _row(None, bound) | {"status": "refused", "note": refusals[label]}
        rows.append({"solver": label, **row, "share_of_optimum": plan and _share(plan, optimum)})
    return Comparison(rows, plans, bound, drawn)


def sweep(
    problem: Problem,
    parameter: str | Callable[[Problem, Any], Problem],
    values: Iterable[Any],
    solver: str = "auto",
    *,
    sample: Sample | None = None,
    size: int | Literal["exact"] | None = None,
    rng: Rng = None,
    time_limit: float | None = None,
    holdout: bool = True,
    **options: Any,
) -> Sweep:
    """Solve once for each value, on one sample. Other keywords are the back end's options.

    `parameter` is "max_seeds", "exposure_limit", an advertiser's as in "shoes.budget", "shoes.price" or
    "shoes.max_seeds", or a function of (problem, value) that returns the changed problem.
    """
    instance_of(problem, Problem, "problem")
    change = parameter if callable(parameter) else _change(problem, parameter)
    values = [value.item() if hasattr(value, "item") else value for value in values]
    variants = [change(problem, value) for value in values]
    backends: list[Backend | InfeasibleError] = []
    for variant in variants:
        instance_of(variant, Problem, "What the sweep's function returns")
        try:
            backends.append(prepared(variant, solver, options))
        except InfeasibleError as error:
            backends.append(error)
    if not values:
        raise InputError("A sweep needs at least one value.")
    first = next((place for place, each in enumerate(backends) if isinstance(each, Backend)), 0)
    if isinstance(model := backends[first], InfeasibleError):
        raise model
    run = Run.start(variants[first], sample, rng, time_limit, holdout)
    drawn = run.sample(sample, size, None, [model])
    rows, plans = [], []
    for value, variant, backend in zip(values, variants, backends, strict=True):
        plan = None
        try:
            if isinstance(backend, InfeasibleError):
                raise backend
            own = dataclasses.replace(run, problem=variant, samplers=Samplers(variant, drawn._client))
            plan = own.plan(drawn, solver, backend, options)
            bound = plan.bound if plan.bound and plan.bound.method != "ilp" else _bound(own, drawn)
            rows.append({"value": value, **_row(plan, bound)})
        except InfeasibleError as error:
            rows.append({"value": value, **_row(None, None), "status": "infeasible", "note": str(error)})
        plans.append(plan)
    return Sweep(rows, plans, parameter if isinstance(parameter, str) else "value", drawn)


_PLAN_CELLS: dict[str, Format] = {
    "objective": lambda row: cell("objective")(row) if row["objective"] != row["sample_revenue"] else "",
    "sample revenue": cell("sample_revenue"),
    "fresh revenue": interval_cell("revenue"),
    "of LP bound": cell("share_of_bound", ".1%"),
}
_RUN_CELLS: dict[str, Format] = {
    "guarantee": lambda row: guarantee_text(row["guarantee"], bool(row["guarantee_in_mean"])),
    "seconds": cell("seconds", ".2f"),
    "status": cell("status"),
    "note": cell("note"),
}
_PLAN_FIELDS = ("objective", "sample_revenue", "guarantee", "guarantee_in_mean", "seconds", "status")


def _row(plan: Plan | None, bound: Bound | None) -> Row:
    fresh = plan.revenue._row("revenue") if plan and plan.revenue else {}
    return {
        "seeds": plan and sum(map(len, plan.seeds.values())),
        **dict.fromkeys(("revenue", "revenue_low", "revenue_high")) | fresh,
        **{name: getattr(plan, name, None) for name in _PLAN_FIELDS},
        "bound": bound and bound.value,
        "share_of_bound": _share(plan, bound.value) if plan and bound and bound.value > bound.resolution else None,
        "note": None,
    }


def _share(plan: Plan, best: float | None) -> float | None:
    """Shares mean something only for an objective that is maximised and positive."""
    if best is None or best <= 0 or plan.objective < 0 or (plan.problem and plan.problem._rules.sign < 0):
        return None
    return plan.objective / best


def _bound(run: Run, sample: Sample) -> Bound | None:
    try:
        return relax(
            run.problem, sample, "auto", _LP_GAP, float("inf") if run.time_limit is None else run.time_limit
        ).bound
    except UnsupportedError:
        return None


def _sample_text(sample: Sample) -> str:
    return "Exact sample" if sample.size == "exact" else f"One sample of size {sample.size:,}"


def _entry(solver: Any) -> tuple[str, tuple[str, Mapping[str, Any]]]:
    if isinstance(solver, str):
        return solver, (solver, {})
    if not isinstance(solver, Sequence) or len(solver) != 2 or not isinstance(solver[1], Mapping):
        raise InputError(f"Give each back end as a name or as (name, options), not {solver!r}.")
    name, options = solver
    text = ", ".join(f"{option}={value!r:.20}" for option, value in options.items())
    return f"{name}({text})" if options else name, (name, options)


def _change(problem: Problem, parameter: str) -> Callable[[Problem, Any], Problem]:
    own = [f"{name}.{field}" for name in problem.names for field in ("budget", "price", "max_seeds")]
    name, _, field = one_of(parameter, "parameter", ["max_seeds", "exposure_limit", *own]).rpartition(".")

    def change(problem: Problem, value: Any) -> Problem:
        if not name:
            return problem.replace(**{field: value})
        changed = dataclasses.replace(problem.advertisers[problem._index_of(name)], **{field: value})
        return problem.replace(advertisers=[changed if each.name == name else each for each in problem.advertisers])

    return change
