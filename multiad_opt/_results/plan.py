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
from .lottery import Lottery


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Plan(PlainFields):
    seeds: dict[str, list[Label]]
    revenue: Evaluation | None
    """On fresh samples: the figure to report. None with `holdout=False`."""
    sample_revenue: float
    """On the sample that was optimised: comparable with the bound, and too optimistic."""
    objective: float
    """On the sample. It is `sample_revenue` unless a constraint function set another objective."""
    status: str
    """One of optimal, feasible, time_limit and interrupted."""
    guarantee: float | None
    """The share of the sample's optimum that this run is proved to reach."""
    guarantee_in_mean: bool
    """Whether the guarantee holds for the mean over the back end's random choices, not for each run."""
    solver: str
    options: Mapping[str, Any]
    seconds: float
    """The back end's time, without sampling and scoring."""
    rng: int
    sample_size: int | str
    sample_rng: int | None
    bound: Bound | None = None
    lottery: Lottery | None = None
    certificate: Certificate | None = None
    problem: Problem | None = None
    """None for a plan loaded from a file."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    """The other arguments of the run. A loaded plan also has a description of its problem here."""
    values: Mapping[str, Any] = field(default_factory=dict)
    """The user's own variables and named Expressions on the sample, each a number or a dict by index."""
    fresh_objective: Estimate | None = None
    """The objective on fresh samples: the figure to report. None with `holdout=False`."""
    checks: Table = field(default_factory=partial(checks_table, ()))
    """Each row that depends on reach, with its fresh value, its interval and a verdict: holds, unsure or broken."""

    @property
    def gap(self) -> float | None:
        """How far, relatively, the sample's optimum can lie from `objective`; None without a bound."""
        if self.status == "optimal" and self.guarantee == 1:
            return 0.0
        return None if self.bound is None else self.bound.gap_to(self.objective)

    def explain(self, rng: Rng = None, *, groups: Groups | None = None) -> Explanation:
        """What each seed contributes, what each advertiser gets and pays, and who is reached."""
        from multiad_opt._run.explain import explain

        if self.problem is None:
            raise InputError("A loaded plan does not hold its problem: use explain(problem, plan).")
        return explain(
            self.problem, self, exact=self.sample_size == "exact", rng=self.rng if rng is None else rng, groups=groups
        )

    def plot(self, ax: Any = None, positions: Mapping[Any, Any] | None = None) -> Any:
        """Draw the network with seeds coloured by advertiser; of a large one, the part around the seeds."""
        from multiad_opt._io.plots import plot_plan

        return plot_plan(self, ax, positions)

    def save(self, path: FilePath) -> None:
        """Write a .json or .csv file, for `load_plan`."""
        from multiad_opt._io.storage.plans import save_plan

        save_plan(self, path)

    def table(self, most_seeds: int | None = 12) -> Table:
        """A row per advertiser, which shows up to this many seeds."""
        results = self.revenue.table().rows if self.revenue else [{"advertiser": name} for name in self.seeds]
        rows = [row | {"seeds": self.seeds[row["advertiser"]]} for row in results]
        shown = {
            "advertiser": cell("advertiser"),
            "reach": interval_cell("reach"),
            "revenue": interval_cell("revenue"),
            "seeds": lambda row: _seeds_text(row["seeds"], most_seeds),
        }
        return Table(rows, shown, "\n".join(self._headlines()))

    def __repr__(self) -> str:
        return repr(self.table())

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()

    def _headlines(self) -> list[str]:
        count = sum(map(len, self.seeds.values()))
        lines = [f"Plan by {self.solver}: {count} seed{'s' * (count != 1)}, {self.status.replace('_', ' ')}"]
        if self.revenue:
            lines += fresh_lines(self.revenue, self.fresh_objective, self.checks)
        facts = [f"revenue {number_text(self.sample_revenue)}"]
        if self.objective != self.sample_revenue:
            facts.insert(0, f"objective {number_text(self.objective)}")
        if self.bound is not None:
            kind = "proved bound" if self.bound.method == "ilp" else "LP bound"
            facts.append(f"{kind} {number_text(self.bound.value)}" + (f" (gap {self.gap:.2%})" if self.gap else ""))
        if self.guarantee is not None:
            facts.append(f"guarantee {guarantee_text(self.guarantee, self.guarantee_in_mean)}")
        size = "exact" if self.sample_size == "exact" else f"size {self.sample_size:,}"
        lines.append(f"On its own sample ({size}): {', '.join(facts)}")
        return lines + ([str(self.certificate)] if self.certificate else [])


Seeds: TypeAlias = Plan | Mapping[str, Iterable[Any]]
"""A plan, or only its seeds as {advertiser: [nodes]}."""


def guarantee_text(guarantee: float | None, in_mean: bool) -> str:
    """Rounded down, so that what is shown holds too."""
    return "" if guarantee is None else f"{int(guarantee * 1000 + 1e-6) / 1000:.3f}{' in the mean' * in_mean}"


def _seeds_text(seeds: list[Label], most: int | None) -> str:
    shown = seeds[:most]
    more = f" and {len(seeds) - len(shown):,} more" if len(shown) < len(seeds) else ""
    return (", ".join(map(str, shown)) or "none") + more
