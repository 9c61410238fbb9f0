"""Why a plan earns what it does."""

import numpy as np

from multiad_opt._base.errors import UnsupportedError
from multiad_opt._base.rng import Purpose, entropy_of, stream, substream
from multiad_opt._base.table import Row, Table
from multiad_opt._base.types import Positions, Rng
from multiad_opt._graph.own_models import FixedSets
from multiad_opt._model.billing import Billing
from multiad_opt._model.capability import Capability
from multiad_opt._model.formulate import formulate
from multiad_opt._problem.problem import Problem, market_of
from multiad_opt._results.explanation import Explanation
from multiad_opt._results.plan import Seeds
from multiad_opt._sampling.sample import contents_of
from multiad_opt._sampling.simulate import simulate
from multiad_opt._sampling.worlds import LiveWorlds
from multiad_opt.backend._task import Task

from .evaluate import evaluate
from .sample import sample

_CASCADES, _PYTHON_CASCADES = 10_000, 2000


def explain(problem: Problem, plan: Seeds, *, exact: bool = False, rng: Rng = None) -> Explanation:
    """Explain a Plan, or `{advertiser: [nodes]}`, on fresh samples, or over every world of a toy."""
    formulation, market = formulate(problem), market_of(problem)
    seeds, entropy = market.positions(plan), entropy_of(rng)
    if Billing(formulation).is_custom:
        raise UnsupportedError("Custom rows on revenue tie advertisers' payments together; use evaluate instead.")
    source = stream(entropy, Purpose.EXPLAIN)
    fresh = sample(problem, "exact" if exact else None, source)
    size = _PYTHON_CASCADES if Capability.GENERAL_THRESHOLD in formulation.needs else _CASCADES
    reached = {}
    for advertiser, (name, spread) in enumerate(zip(problem.names, market.spreads, strict=True)):
        worlds = contents_of(fresh).parts[spread.digest]
        if isinstance(spread.diffusion, FixedSets):  # nothing spreads
            chances = np.isin(np.arange(len(market.nodes)), seeds[advertiser]).astype(float)
        elif exact and isinstance(worlds, LiveWorlds):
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
