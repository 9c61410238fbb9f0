"""Draw a sample of a given size, or grow one until optimising on it no longer flatters a plan."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from multiad_opt._base import memory
from multiad_opt._base.checks import amount, fraction, whole_number
from multiad_opt._base.errors import InputError, warn
from multiad_opt._base.rng import Purpose, entropy_of, stream
from multiad_opt._base.types import Rng, Size
from multiad_opt._estimate.scorer import Scorer
from multiad_opt._model.capability import BEYOND_PACKING, Capability
from multiad_opt._model.coverage import group_boosts
from multiad_opt._model.formulate import formulate
from multiad_opt._model.formulation import Formulation
from multiad_opt._problem.problem import Problem, market_of
from multiad_opt._sampling.draw import bytes_per_world, draw_sample, exact_sample
from multiad_opt._sampling.rr_sets import RRSets
from multiad_opt._sampling.sample import Sample, parts_for
from multiad_opt._sampling.samplers import Samplers
from multiad_opt.backend._task import Task

SAMPLE_ACCURACY = 0.02
_TYPICAL_SEEDS = 100
_LEAST_MEMBERS, _MOST_FIRST_MEMBERS = 300_000, 3e7


def sample(
    problem: Problem,
    size: Size | None = None,
    rng: Rng = None,
    *,
    accuracy: float | None = None,
    memory_limit: float | None = None,
    client: Any = None,
) -> Sample:
    """Draw the random sets on which plans are made and bounded.

    One sample serves every problem whose advertisers spread in the same way, so variants compare on equal terms.

    Parameters
    ----------
    problem : Problem
    size : int or "exact", optional
        The number of RR sets for each advertiser, or of worlds where RR sets cannot serve. "exact" takes every world
        of a toy. By default the sample grows until it meets `accuracy`.
    rng : int or Generator, optional
        The source of randomness. The same integer repeats the result.
    accuracy : float, optional
        How closely greedy's revenue on the sample and on fresh sets must agree. The default is 0.02.
    memory_limit : int, optional
        The bytes at which growth stops, with a warning. The default is 2 GB.
    client : distributed.Client, optional
        Draw and keep the RR sets on this Dask cluster.

    Returns
    -------
    Sample

    Raises
    ------
    InputError
        If an argument cannot be used, the sample would not fit in memory, or there are too many worlds for "exact".

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> problem = mo.Problem([mo.Advertiser("shoes", mo.IndependentCascade(net, 0.5))], max_seeds=1)
    >>> mo.sample(problem, 1000, rng=0).size
    1000
    """
    return draw(problem, size, entropy_of(rng), Samplers(market_of(problem), client), accuracy, memory_limit)


def draw(
    problem: Problem,
    size: Any,
    entropy: int,
    samplers: Samplers,
    accuracy: float | None = None,
    memory_limit: float | None = None,
) -> Sample:
    limit = None if memory_limit is None else amount(memory_limit, "memory_limit (in bytes)")
    if market_of(problem).is_fixed:  # any size gives the same sets
        return exact_sample(market_of(problem))
    if size is None:
        target = SAMPLE_ACCURACY if accuracy is None else fraction(accuracy, "accuracy")
        return _grow(problem, entropy, samplers, target, samplers.growth_limit() if limit is None else limit)
    if accuracy is not None:
        raise InputError("Give size or accuracy, not both.")
    if isinstance(size, str) and size == "exact":
        if samplers.client is not None or limit is not None:
            raise InputError("An exact sample is small and stays in this process: give no client or memory_limit.")
        return exact_sample(market_of(problem))
    count = whole_number(size, "size (unless it is None or 'exact')", 1)
    return draw_sample(market_of(problem), count, count, stream(entropy, Purpose.OPTIMISE), samplers, limit)


def _grow(problem: Problem, entropy: int, samplers: Samplers, accuracy: float, limit: float) -> Sample:
    original, boosts = problem, group_boosts(formulate(problem))
    if formulate(problem).beyond(~BEYOND_PACKING):
        problem = problem.replace(constraints=())  # greedy's plan only has to be typical
    if formulate(problem).limits.most_seeds > 5 * _TYPICAL_SEEDS and problem.constraints != original.constraints:
        problem = problem.replace(max_seeds=_TYPICAL_SEEDS)  # the rows that were left out may be all that limits it
    sets, worlds, room = first_sizes(formulate(problem), samplers, limit)
    scorer, scale = Scorer(formulate(problem), samplers, accuracy=accuracy / 2), min(1.0, room)
    while True:
        sizes = max(1, int(sets * scale)), max(1, int(worlds * scale))
        drawn = draw_sample(market_of(problem), *sizes, stream(entropy, Purpose.OPTIMISE), samplers, None, boosts)
        task = Task(problem, drawn, np.random.default_rng(0))
        seeds = task.run("greedy").seeds
        own, fresh = task.revenue(seeds), scorer.score(seeds, stream(entropy, Purpose.SIZE_CHECK, *sizes))
        # Two noisy figures can agree by luck, so each one's own noise counts against them.
        noise = max(_standard_error(task, seeds), (fresh.high - fresh.low) / 4)
        error = (abs(own - fresh.value) + noise) / max(fresh.value, own, 1e-300)
        if error <= accuracy:
            return replace(drawn, converged=True)
        if room < 1.5 * scale:
            cause = "a memory limit of " + memory.size_text(limit) if sets else "the limit on worlds or memory"
            warn(
                f"The sample stopped at size {drawn.size:,}, at {cause}. The optimised and the fresh estimate "
                f"agree within {error:.1%}, not {accuracy:.1%}. Give size or memory_limit to go further."
            )
            return replace(drawn, converged=False)
        scale = min(room, scale * min(max(2, math.ceil(1.3 * (error / accuracy) ** 1.5)), 16))


def first_sizes(formulation: Formulation, samplers: Samplers, limit: float) -> tuple[int, int, float]:
    """The first number of sets and of worlds, and by what factor they may grow."""
    members = set_bytes = world_bytes = 0.0
    market = formulation.market
    advertisers = market.distinct
    for advertiser in advertisers:
        if market.needs_worlds(advertiser):
            world_bytes += bytes_per_world(market, advertiser)
        else:
            sampler = samplers[advertiser]
            members, set_bytes = members + sampler.work_per_set + 1e-2, set_bytes + sampler.bytes_per_set
    sets = worlds = 0
    room = math.inf
    if members:
        sets = int(max(min(10 * len(market.nodes), _MOST_FIRST_MEMBERS / members), _LEAST_MEMBERS / members, 100))
    if world_bytes:
        in_python = Capability.GENERAL_THRESHOLD in formulation.needs
        cells = len(advertisers) * (len(market.nodes) + len(market.network.arcs[0]) + 1)
        most = np.clip((4e6 if in_python else 1e9) / cells, 32, 16_384 if in_python else 65_536)
        worlds = int(max(most / 16, 32))
        room = most / worlds
    return sets, worlds, min(room, limit / (sets * set_bytes + worlds * world_bytes + 1))


def _standard_error(task: Task, seeds: list[list[int]]) -> float:
    """Of the sample's revenue for these seeds, in money; no less than the true one."""
    errors = []
    for part, payment, nodes in zip(
        parts_for(task.formulation.market, task.sample), task.formulation.payments, seeds, strict=True
    ):
        if isinstance(part, RRSets):
            reach = part.reach(nodes)
            error = math.sqrt(max(reach - part.alone[nodes].sum(), 0) * part.unit)
        else:
            reaches = part.reach_by_world(nodes)
            reach, error = float(reaches.mean()), float(reaches.std()) / math.sqrt(len(reaches))
        errors.append(float(payment(reach) - payment(max(reach - error, 0))))
    return math.hypot(*errors)
