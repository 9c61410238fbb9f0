"""Why a plan earns what it does."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ._checks import instance_of
from ._errors import UnsupportedError
from ._evaluate import evaluate
from ._problem import Problem
from ._rng import Purpose, entropy_of, stream, substream
from ._rules import Capability
from ._sample_size import sample
from ._sampling.simulate import simulate
from ._sampling.worlds import LiveWorlds
from ._table import Row, Table
from ._task import Task
from ._types import Label, Positions, Rng

_CASCADES, _PYTHON_CASCADES = 10_000, 2000


@dataclass(frozen=True, repr=False)
class Explanation:
    seeds: Table
    """Each seed's `gain` on top of those listed before it, and the `loss` if it alone were dropped."""
    advertisers: Table
    """Each advertiser's reach, payment (`revenue`) and `unpaid` exposure."""
    reached: dict[str, dict[Label, float]]
    """For each advertiser, each node's chance of being reached."""

    def __repr__(self) -> str:
        return f"{self.advertisers}\n\n{self.seeds}"

    def _repr_html_(self) -> str:
        return self.advertisers._repr_html_() + self.seeds._repr_html_()


def explain(problem: Problem, plan: Any, *, exact: bool = False, rng: Rng = None) -> Explanation:
    """Explain a Plan, or `{advertiser: [nodes]}`, on fresh samples, or over every world of a toy."""
    instance_of(problem, Problem, "problem")
    seeds, entropy, audit = problem._positions(plan), entropy_of(rng), problem._rules.audit
    if audit is not None and audit.changes_billing:
        raise UnsupportedError("Custom rows on revenue tie advertisers' payments together; use evaluate instead.")
    source = stream(entropy, Purpose.EXPLAIN)
    fresh = sample(problem, "exact" if exact else None, source)
    size = _PYTHON_CASCADES if Capability.GENERAL_THRESHOLD in problem._rules.needs else _CASCADES
    reached = {}
    for advertiser, (name, spread) in enumerate(zip(problem.names, problem._spreads, strict=True)):
        worlds = fresh._parts[spread.digest]
        if exact and isinstance(worlds, LiveWorlds):
            chances = worlds.activity(seeds[advertiser])
        else:
            chances = simulate(spread, seeds[advertiser], size, substream(source, advertiser))[1]
        reached[name] = dict(zip(problem.nodes, chances.tolist(), strict=True))
    return Explanation(
        Table(_contributions(Task(problem, fresh, np.random.default_rng(0)), seeds)),
        evaluate(problem, plan, "exact" if exact else "auto", rng=entropy).table(),
        reached,
    )


def _contributions(task: Task, seeds: Positions) -> list[Row]:
    rows = []
    for name, campaign, nodes in zip(task.problem.names, task.campaigns(), seeds, strict=True):
        gains = []
        for node in nodes:
            gains.append(float(campaign.gains(np.array([node]))[0]) * task.money_unit)
            campaign.add(node)
        for node, gain in zip(nodes, gains, strict=True):
            campaign.remove(node)
            loss = float(campaign.gains(np.array([node]))[0]) * task.money_unit
            campaign.add(node)
            rows.append({"advertiser": name, "seed": task.problem.nodes[node], "gain": gain, "loss": loss})
    return rows
