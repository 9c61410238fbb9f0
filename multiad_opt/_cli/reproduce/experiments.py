"""The experiments of section 5 and appendix B: what to measure, at which points, and what to plot."""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

import multiad_opt as mo
from multiad_opt._base.parallel import thread_count, using_threads
from multiad_opt._base.rng import entropy_of
from multiad_opt._base.table import Row
from multiad_opt._problem.problem import market_of

_ALGORITHMS = ("greedy", "lp-rounding", "max-degree", "eigen-centrality")
_SETS_PER_NODE = 50
_CROWD = 20
ALL_DRAWS = "greedy, more draws"


@dataclass(frozen=True)
class Setting:
    network: mo.Network
    quick: bool
    high: float
    rng: int

    def __post_init__(self) -> None:
        self.cascade(0)  # checks high and rng before anything is written
        if not self.network.edge_count:
            raise mo.InputError("The experiments need a network with edges.")

    def stream(self, *place: int) -> np.random.SeedSequence:
        return np.random.SeedSequence(entropy_of(self.rng), spawn_key=place)

    def cascade(self, *place: int) -> mo.IndependentCascade:
        return mo.IndependentCascade.node_product(self.network, self.high, self.stream(0, *place))

    def size(self, sets_per_node: int = _SETS_PER_NODE) -> int:
        return sets_per_node * len(self.network.nodes)

    def grid(self, **axes: tuple[Sequence[Any], Sequence[Any]]) -> list[dict[str, Any]]:
        """Every combination of the axes, each given as (full, quick) values."""
        return [
            dict(zip(axes, values, strict=True)) for values in product(*(each[self.quick] for each in axes.values()))
        ]


@dataclass(frozen=True)
class Experiment:
    title: str
    y_label: str
    points: Callable[[Setting], list[dict[str, Any]]]
    measure: Callable[..., list[Row]]
    curves: Callable[[Any], Any]
    """From a frame of measurements to one with a column per curve."""
    findings: Callable[[Any], Iterable[tuple[str, float]]]
    log_x: bool = False


def _problem(diffusions: Iterable[mo.Diffusion], seeds: int | None = None, budget: float | None = None) -> mo.Problem:
    advertisers = [mo.Advertiser(f"ad{number}", each, budget=budget) for number, each in enumerate(diffusions)]
    return mo.Problem(advertisers, max_seeds=10 * len(advertisers) if seeds is None else seeds)


def _algorithms(setting: Setting, problem: mo.Problem, divisor: int) -> list[Row]:
    table = mo.compare(problem, _ALGORITHMS, size=setting.size(), rng=setting.stream(1))
    rows = [{"curve": row["solver"], "y": row["revenue"] / divisor} for row in table]
    return [*rows, {"curve": "LP-OPT", "y": table.rows[0]["bound"] / divisor}]


def _greedy_revenue(setting: Setting, problem: mo.Problem, size: int | None) -> float:
    revenue = mo.solve(problem, "greedy", size=size, rng=setting.stream(1)).revenue
    assert revenue is not None
    return revenue.value


def by_seeds(setting: Setting, seeds: int) -> list[Row]:
    return _algorithms(setting, _problem(map(setting.cascade, range(3)), seeds), 1)


def by_advertisers(setting: Setting, advertisers: int, draw: int) -> list[Row]:
    problem = _problem([setting.cascade(draw)] * advertisers)
    # A few hubs' strengths decide the fall in revenue, so it takes many draws, which only greedy can afford.
    rows = [{"curve": ALL_DRAWS, "y": _greedy_revenue(setting, problem, setting.size()) / advertisers}]
    return _algorithms(setting, problem, advertisers) + rows if draw < (1 if setting.quick else 4) else rows


def by_similarity(setting: Setting, swaps_per_100_nodes: int) -> list[Row]:
    shared, swaps = setting.cascade(0), swaps_per_100_nodes * len(setting.network.nodes) // 100
    problem = _problem(shared.swap_nodes(swaps, setting.stream(2, number)) for number in range(_CROWD))
    return [{"curve": "greedy", "y": _greedy_revenue(setting, problem, setting.size())}]


def by_probability(setting: Setting, probability: float) -> list[Row]:
    cascade, budget = mo.IndependentCascade(setting.network, probability), len(setting.network.nodes) / 5
    alone, crowd = (_greedy_revenue(setting, _problem([cascade] * count, budget=budget), None) for count in (1, _CROWD))
    return [{"curve": "greedy", "y": crowd / alone}]


def by_threads(setting: Setting, advertisers: int, threads: int) -> list[Row]:
    problem, seconds = _problem(map(setting.cascade, range(advertisers))), []
    with using_threads(threads):
        for _ in range(3):  # the first run may compile
            started = time.perf_counter()
            sample = mo.sample(problem, setting.size(100 if setting.quick else 500), setting.stream(1), thin=False)
            mo.solve(problem, "greedy", sample=sample, holdout=False)
            seconds.append(time.perf_counter() - started)
    return [{"curve": f"{threads} thread{'s' * (threads > 1)}", "y": min(seconds)}]


def by_sample_size(setting: Setting, advertisers: int) -> list[Row]:
    """All three studies of appendix B, from the same runs. They are about the sample itself, so none is thinned."""
    problem = _problem(map(setting.cascade, range(advertisers)))
    reference = mo.sample(problem, setting.size(200), setting.stream(3), thin=False)
    best = mo.solve(problem, "greedy", sample=reference, holdout=False)
    others = mo.sample(problem, setting.size(200), setting.stream(4), thin=False)
    judge = mo.backend.Task(problem, others, np.random.default_rng(0))

    def reaches(seeds: Any, size: int, *place: int) -> Any:
        result = mo.evaluate(problem, seeds, "rr", size=size, rng=setting.stream(5, *place))
        return np.array([each.reach.value for each in result.advertisers.values()])

    def quality(size: int, *place: int) -> float:
        sample = mo.sample(problem, size, setting.stream(6, *place), thin=False)
        plan = mo.solve(problem, "greedy", sample=sample, holdout=False)
        return judge.revenue(market_of(problem).positions(plan))

    truth, repeats, rows = reaches(best, setting.size(200)), range(3 if setting.quick else 20), []
    for per_node in (1, 10, 100) if setting.quick else (1, 2, 5, 10, 20, 50, 100):
        estimates = np.array([reaches(best, setting.size(per_node), per_node, run) for run in repeats])
        totals = estimates.sum(axis=1)
        rows.append(
            {
                "curve": f"{advertisers} advertiser{'s' * (advertisers > 1)}",
                "sets_per_node": per_node,
                "error": float(np.abs(estimates - truth).sum(axis=1).mean() / truth.sum()),
                "deviation": float(totals.std(ddof=1) / totals.mean()),
                "quality": float(np.mean([quality(setting.size(per_node), per_node, run) for run in repeats])),
            }
        )
    return [row | {"quality": row["quality"] / rows[-1]["quality"]} for row in rows]  # type: ignore[operator]


def _means(x: str, y: str = "y") -> Callable[[Any], Any]:
    return lambda frame: frame.pivot_table(y, x, "curve", sort=False)


def _sample_size_study(measured: str, title: str, y_label: str, worst: str) -> Experiment:
    return Experiment(
        title,
        y_label,
        lambda setting: setting.grid(advertisers=((1, 5, 10, 20), (1, 5))),
        by_sample_size,
        _means("sets_per_node", measured),
        lambda curves: [(f"at 10n sets, worst {y_label}", curves.loc[10].agg(worst))],
        log_x=True,
    )


EXPERIMENTS = {
    "seeds": Experiment(
        "Revenue against seeds, 3 advertisers",
        "revenue",
        lambda setting: setting.grid(seeds=(range(10, 101, 10), (10, 50, 100))),
        by_seeds,
        _means("seeds"),
        lambda curves: [(f"{name} / LP-OPT, worst", (curves[name] / curves["LP-OPT"]).min()) for name in _ALGORITHMS],
    ),
    "advertisers": Experiment(
        "Competition between like advertisers, 10 seeds each",
        "revenue per advertiser",
        lambda setting: setting.grid(
            advertisers=((1, 2, 5, 10, 15, _CROWD), (1, 5, _CROWD)), draw=(range(48), range(3))
        ),
        by_advertisers,
        _means("advertisers"),
        lambda curves: [("fall per advertiser, 1 to 20", curves[ALL_DRAWS][1] / curves[ALL_DRAWS][_CROWD])],
    ),
    "similarity": Experiment(
        "Revenue as 20 advertisers' networks grow apart",
        "revenue",
        lambda setting: setting.grid(swaps_per_100_nodes=((0, 10, 20, 35, 50, 75, 100, 150, 200), (0, 50, 200))),
        by_similarity,
        _means("swaps_per_100_nodes"),
        lambda curves: [("rise from no swaps to 2n", curves["greedy"][200] / curves["greedy"][0])],
    ),
    "probability": Experiment(
        "Competition against edge probability",
        "revenue of 20 advertisers / revenue of 1",
        lambda setting: setting.grid(
            probability=((0.002, 0.005, 0.01, 0.02, 0.04, 0.1, 0.2, 0.3), (0.005, 0.02, 0.04, 0.2))
        ),
        by_probability,
        _means("probability"),
        lambda curves: [("p at which competition hurts most", curves["greedy"].idxmin())],
        log_x=True,
    ),
    "threads": Experiment(
        "Time for sampling and greedy",
        "seconds",
        lambda setting: setting.grid(
            advertisers=((1, 5, 10, _CROWD), (1, 5)), threads=(sorted({1, thread_count()}),) * 2
        ),
        by_threads,
        _means("advertisers"),
        lambda curves: [(f"speed-up with {curves.columns[-1]}", curves.iloc[-1, 0] / curves.iloc[-1, -1])],
    ),
    "error": _sample_size_study("error", "Error of the estimate against sample size", "relative error", "max"),
    "deviation": _sample_size_study(
        "deviation", "Spread of the estimate against sample size", "deviation / mean", "max"
    ),
    "quality": _sample_size_study(
        "quality", "Greedy's revenue against sample size", "share of the revenue from 100n", "min"
    ),
}
