"""A checked plan: the one result type of every back end."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeAlias

from multiad_opt._base.checks import PlainFields
from multiad_opt._base.errors import InputError
from multiad_opt._base.table import Table, cell, interval_cell
from multiad_opt._base.text import number_text
from multiad_opt._base.types import FilePath, Label, Rng
from multiad_opt._graph.node_attributes import Groups
from multiad_opt._problem.problem import Problem

from .bound import Bound
from .certificate import Certificate
from .checks import checks_table
from .evaluation import Estimate, Evaluation, fresh_lines
from .explanation import Explanation
from .history import History
from .lottery import Lottery
from .status import Status

_ENDINGS = {
    Status.OPTIMAL: "optimal on its sample",
    Status.FEASIBLE: "feasible, not proved optimal",
    Status.TIME_LIMIT: "the best found within the time limit",
    Status.INTERRUPTED: "the best found until it was interrupted",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Plan(PlainFields):
    """The seeds that a back end chose, checked and scored. `solve` and `load_plan` make one.

    Attributes
    ----------
    seeds : dict
        `{advertiser: [nodes]}`
    labels : dict
        For the seeds that have one, the node attribute `label` or `name`. Print shows it beside the id.
    revenue : Evaluation or None
        On fresh samples, so this is the figure to report. It is None with `holdout=False`.
    fresh_objective : Estimate or None
        The same for your own objective.
    checks : Table
        For each constraint on reach, its fresh value, its interval and a verdict: holds, unsure or broken.
    sample_revenue, objective : float
        On the sample that was optimised. They compare with the bound, and are too optimistic.
    values : dict
        Your own variables and named Expressions on the sample, each a number or a dict by index.
    status : Status
        "optimal" on the sample, "feasible", "time_limit" or "interrupted".
    bound : Bound or None
    guarantee : float or None
        The share of the sample's optimum that this run is proved to reach.
    guarantee_in_mean : bool
        Whether that holds only for the mean over the back end's random choices.
    lottery : Lottery or None
        From "lp-rounding".
    certificate : Certificate or None
        From `solve(certify=...)`.
    history : Table
        The seconds, sample size, objective and bound as the call went on. `history.plot()` draws it.
    seconds : float
        The back end's time, without sampling and scoring.
    solver, options, settings, rng, sample_size, sample_rng
        What you need to repeat the run. A loaded plan also describes its problem in `settings`.
    problem : Problem or None
        None for a plan that was loaded from a file.

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> problem = mo.Problem([mo.Advertiser("shoes", mo.IndependentCascade(net, 0.5))], max_seeds=1)
    >>> plan = mo.solve(problem, size="exact")
    >>> plan.status, plan.revenue.value
    ('optimal', 1.75)
    """

    seeds: dict[str, list[Label]]
    revenue: Evaluation | None
    sample_revenue: float
    objective: float
    status: Status
    guarantee: float | None
    guarantee_in_mean: bool
    solver: str
    options: Mapping[str, Any]
    seconds: float
    rng: int
    sample_size: int | str
    sample_rng: int | None
    bound: Bound | None = None
    lottery: Lottery | None = None
    certificate: Certificate | None = None
    problem: Problem | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    values: Mapping[str, Any] = field(default_factory=dict)
    fresh_objective: Estimate | None = None
    checks: Table = field(default_factory=partial(checks_table, ()))
    history: History = field(default_factory=History)
    labels: Mapping[Label, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "status", Status(self.status))

    @property
    def gap(self) -> float | None:
        """How far, relatively, the sample's optimum can lie from `objective`; None without a bound."""
        if self.status is Status.OPTIMAL and self.guarantee == 1:
            return 0.0
        return None if self.bound is None else self.bound.gap_to(self.objective)

    def explain(self, rng: Rng = None, *, groups: Groups | None = None) -> Explanation:
        """What each seed contributes, what each advertiser gets and pays, and who is reached.

        Parameters
        ----------
        rng : int or Generator, optional
            The source of randomness. The same integer repeats the result.
        groups : str or dict, optional
            Also show reach by this node attribute, or by `{group: nodes}`.

        Returns
        -------
        Explanation

        Raises
        ------
        InputError
            If the plan was loaded from a file. Use `explain(problem, plan)` then.
        """
        from multiad_opt._run.explain import explain

        if self.problem is None:
            raise InputError("A loaded plan does not hold its problem: use explain(problem, plan).")
        return explain(
            self.problem, self, exact=self.sample_size == "exact", rng=self.rng if rng is None else rng, groups=groups
        )

    def plot(
        self,
        ax: Any = None,
        positions: Mapping[Any, Any] | None = None,
        *,
        labels: str | Mapping[Any, Any] | bool = True,
        groups: Groups | bool = True,
        reach: bool = True,
    ) -> Any:
        """Draw the seeds, coloured by advertiser, and whom they reach. Of a large network, it draws those most reached.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.
        positions : dict, optional
            `{node: (x, y)}`
        labels : str, dict or bool
            What to write at the seeds: a node attribute, `{node: text}`, or nothing if False. By default it is the id,
            with the `label` or `name` if there is one.
        groups : str, dict or bool
            The groups to mark by shape: a node attribute, `{group: nodes}`, or none if False. By default they are
            those of the problem's own constraints.
        reach : bool
            Whether to shade each node by its chance of being reached by any ad.

        Returns
        -------
        matplotlib.axes.Axes

        Raises
        ------
        InputError
            If matplotlib is not installed, the plan was loaded from a file, or an attribute is unknown.
        """
        from multiad_opt._io.plan_plot import plot_plan

        return plot_plan(self, ax, positions, labels, groups, reach)

    def save(self, path: FilePath) -> None:
        """Write the plan, for `load_plan`.

        Parameters
        ----------
        path : str or Path
            It ends in .json or .csv.

        Raises
        ------
        InputError
            If the path has another ending, or cannot be written.
        """
        from multiad_opt._io.storage.plans import save_plan

        save_plan(self, path)

    def table(self, most_seeds: int | None = 12) -> Table:
        """A row for each advertiser.

        Parameters
        ----------
        most_seeds : int
            How many seeds to show in print. The rows hold them all.

        Returns
        -------
        Table
        """
        results = self.revenue.table().rows if self.revenue else [{"advertiser": name} for name in self.seeds]
        rows = [row | {"seeds": self.seeds[row["advertiser"]]} for row in results]
        shown = {
            "advertiser": cell("advertiser"),
            "reach": interval_cell("reach"),
            "revenue": interval_cell("revenue"),
            "seeds": lambda row: _seeds_text(row["seeds"], self.labels, most_seeds),
        }
        return Table(rows, shown, "\n".join(self._headlines()))

    def __repr__(self) -> str:
        return repr(self.table())

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()

    def _headlines(self) -> list[str]:
        count = sum(map(len, self.seeds.values()))
        is_exact = self.sample_size == "exact"
        ending = "optimal" if is_exact and self.status == Status.OPTIMAL else _ENDINGS[self.status]
        lines = [f"Plan by {self.solver}: {count} seed{'s' * (count != 1)}, {ending}"]
        if self.revenue:
            headline, *others = fresh_lines(self.revenue, self.fresh_objective, self.checks)
            lines += [f"{headline}: report this figure", *others]
        facts = [f"revenue {number_text(self.sample_revenue)}"]
        if self.objective != self.sample_revenue:
            facts.insert(0, f"objective {number_text(self.objective)}")
        if self.bound is not None:
            kind = _kind_of_bound(self.bound, self.status)
            facts.append(f"{kind} {number_text(self.bound.value)}" + (f" (gap {self.gap:.2%})" if self.gap else ""))
        if self.guarantee is not None and self.status != Status.OPTIMAL:
            in_mean = " in the mean" * self.guarantee_in_mean
            facts.append(f"at least {_rounded_down(self.guarantee):.1%} of the optimum{in_mean}")
        size = "exact" if is_exact else f"size {self.sample_size:,}"
        lines.append(f"On the sample that chose it ({size}): {', '.join(facts)}")
        return lines + ([str(self.certificate)] if self.certificate else [])


Seeds: TypeAlias = Plan | Mapping[str, Iterable[Any]]
"""A plan, or only its seeds as {advertiser: [nodes]}."""


def _kind_of_bound(bound: Bound, status: Status) -> str:
    if bound.method == "ilp":
        kind = "proved bound"
    elif bound.status == "optimal" or status == Status.OPTIMAL:
        kind = "LP bound"
    else:
        kind = "rough LP bound"
    return f"{kind} with smaller big-Ms" if bound.tightened else kind


def guarantee_text(guarantee: float | None, in_mean: bool) -> str:
    return "" if guarantee is None else f"{_rounded_down(guarantee):.3f}{' in the mean' * in_mean}"


def _rounded_down(guarantee: float) -> float:
    """So that what is shown holds too."""
    return int(guarantee * 1000 + 1e-6) / 1000


def seed_text(node: Label, labels: Mapping[Label, str]) -> str:
    return f"{labels[node]} ({node})" if node in labels else str(node)


def _seeds_text(seeds: list[Label], labels: Mapping[Label, str], most: int | None) -> str:
    shown = seeds[:most]
    more = f" and {len(seeds) - len(shown):,} more" if len(shown) < len(seeds) else ""
    return (", ".join(seed_text(node, labels) for node in shown) or "none") + more
