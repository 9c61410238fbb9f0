"""Draw a sample of a given size, or grow one until a plan no longer overfits it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from multiad_opt._base.checks import amount, fraction, instance_of, whole_number
from multiad_opt._base.clock import NEVER, Deadline
from multiad_opt._base.errors import InputError, MultiAdError, ScenarioError
from multiad_opt._base.rng import Purpose, entropy_of, stream
from multiad_opt._base.types import Rng, Size
from multiad_opt._model.capability import BEYOND_PACKING
from multiad_opt._model.coverage import design_for, warn_of_thin_groups
from multiad_opt._model.formulate import formulate
from multiad_opt._problem.market import Market, Scenario
from multiad_opt._problem.problem import Problem, market_of
from multiad_opt._sampling.design import Design
from multiad_opt._sampling.draw import draw_sample, exact_sample
from multiad_opt._sampling.sample import Sample, parts_for
from multiad_opt._sampling.samplers import Samplers
from multiad_opt.backend._contract import Backend
from multiad_opt.backend._registry import default_size

from .loop.goal import Goal
from .loop.growth import GrowingSample
from .loop.loop import Loop
from .loop.settings import SETTINGS
from .recorder import Recorder
from .run import Method, Run

_MOST_TYPICAL_SEEDS = 500
"""If a problem allows more seeds without its custom rows, those rows may be all that limits it."""
_TYPICAL_SEEDS = 100
"""The plan that sizes the sample of such a problem has at most this many."""


def sample(
    problem: Problem,
    size: Size | None = None,
    rng: Rng = None,
    *,
    accuracy: float | None = None,
    memory_limit: float | None = None,
    client: Any = None,
    thin: bool = True,
) -> Sample:
    """Draw the random sets on which plans are made and bounded.

    One sample serves every problem whose advertisers spread in the same way, so variants compare on equal terms.
    It also holds the sets for each scenario that the problem's constraints ask for.

    Parameters
    ----------
    problem : Problem
    size : int or "exact", optional
        The number of RR sets for each advertiser, or of worlds where RR sets cannot serve. "exact" takes every world
        of a tiny network. By default the sample grows until it meets `accuracy`.
    rng : int or Generator, optional
        The source of randomness. The same integer repeats the result.
    accuracy : float, optional
        How closely greedy's revenue on the sample and on fresh sets must agree. The default is 0.02.
    memory_limit : int, optional
        The bytes at which growth stops, with a warning. The default is 2 GB.
    client : distributed.Client, optional
        Draw and keep the RR sets on this Dask cluster.
    thin : bool
        Where cascades are large, most large RR sets are dropped, and the others weigh more. False keeps every set.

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
    instance_of(thin, bool, "thin")
    samplers = Samplers(client)
    return draw(problem, size, entropy_of(rng), samplers, accuracy=accuracy, memory_limit=memory_limit, thin=thin)


def sample_for(
    run: Run,
    backends: list[Backend],
    *,
    given: Sample | None = None,
    size: Size | None = None,
    accuracy: float | None = None,
    deadline: Deadline = NEVER,
    scenarios: Sequence[Scenario] = (),
) -> Sample:
    """The caller's sample, or one of the size asked for, or the smallest that a back end wants.

    It also serves these `scenarios`, beside the problem's own.
    """
    if given is not None:
        if size is not None or accuracy is not None:
            raise InputError("Give a sample, or a size or accuracy to draw one with, not both.")
        market = _market_to_serve(run.problem).with_scenarios(scenarios)
        parts_for(market, given)  # raises unless the sample serves this market
        warn_of_thin_groups(formulate(run.problem), given)
        return given
    if size is None and accuracy is None:
        size = _smallest_default_size(run.problem, backends)
    return draw(run.problem, size, run.entropy, run.samplers, accuracy=accuracy, deadline=deadline, scenarios=scenarios)


def checked_accuracy(accuracy: float | None) -> float:
    return SETTINGS.accuracy if accuracy is None else fraction(accuracy, "accuracy")


def draw(
    problem: Problem,
    size: Any,
    entropy: int,
    samplers: Samplers,
    *,
    accuracy: float | None = None,
    memory_limit: float | None = None,
    deadline: Deadline = NEVER,
    scenarios: Sequence[Scenario] = (),
    thin: bool = True,
) -> Sample:
    """A sample of this size, an exact one, or, without a size, one that has grown until it meets `accuracy`."""
    market = _market_to_serve(problem).with_scenarios(scenarios)
    most_bytes = None if memory_limit is None else amount(memory_limit, "memory_limit (in bytes)")
    if market.is_fixed:  # any size gives the same sets
        return exact_sample(market)

    if size is None:
        is_default = accuracy is None
        accuracy = checked_accuracy(accuracy)
        run = Run(_stand_in(problem), samplers, entropy, time_limit=None, holdout=False)
        formulation = replace(formulate(problem), market=market)
        growing = GrowingSample(
            formulation, samplers, entropy, deadline.left(), most_bytes, spares_python=is_default, thin=thin
        )
        goal = Goal(Method.for_problem(run.problem, "greedy", {}), accuracy)
        return Loop(run, goal, growing, deadline, Recorder(formulation)).grown_sample()

    if accuracy is not None:
        raise InputError("Give size or accuracy, not both.")
    if isinstance(size, str) and size == "exact":
        if samplers.client is not None or most_bytes is not None:
            raise InputError("An exact sample is small and stays in this process: give no client or memory_limit.")
        return exact_sample(market)
    count = whole_number(size, "size (unless it is None or 'exact')", 1)
    return draw_sample(market, count, stream(entropy, Purpose.OPTIMISE), samplers, _design(problem, thin), most_bytes)


def _smallest_default_size(problem: Problem, backends: list[Backend]) -> int | None:
    """None if no back end has a size of its own."""
    sizes = [default_size(problem, backend) for backend in backends]
    return min((size for size in sizes if size), default=None)


def _market_to_serve(problem: Problem) -> Market:
    """With the scenarios that the rules ask for. Other faults of a rule are for the call that solves it to report."""
    market = market_of(problem)
    try:
        return formulate(problem).market
    except MultiAdError as error:
        if isinstance(error.__cause__, ScenarioError):
            raise
        return market


def _design(problem: Problem, thin: bool) -> Design:
    """Small groups that the rules speak of get more than their share of the sets."""
    try:
        return design_for(formulate(problem), thin)
    except MultiAdError:
        return Design(thin=thin)


def _stand_in(problem: Problem) -> Problem:
    """A problem that greedy can serve. Its plan only has to be typical."""
    if not formulate(problem).beyond(~BEYOND_PACKING):
        return problem
    market = formulate(problem).market
    on_worlds = [market.names[advertiser] for advertiser in market.with_campaign_terms]
    plain = problem.replace(constraints=[partial(_ask_for_worlds, on_worlds)] if on_worlds else [])
    if formulate(plain).limits.most_seeds > _MOST_TYPICAL_SEEDS:
        return plain.replace(max_seeds=_TYPICAL_SEEDS)
    return plain


def _ask_for_worlds(advertisers: list[str], m: Any) -> None:
    """A rule that rules nothing out."""
    from multiad_models.campaigns import chance_of_reach

    for name in advertisers:
        chance_of_reach(m, name, 0)
