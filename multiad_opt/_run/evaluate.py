"""Score given seeds on fresh samples."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from multiad_opt._base.checks import fraction, one_of, shown
from multiad_opt._base.errors import InputError, UnsupportedError, warn
from multiad_opt._base.table import Table
from multiad_opt._base.types import Ints, Positions, Rng
from multiad_opt._estimate.assessment import assess
from multiad_opt._estimate.scenarios import checked_scenarios, if_true, total_reach
from multiad_opt._estimate.scorer import CONFIDENCE
from multiad_opt._graph.node_attributes import Groups
from multiad_opt._graph.own_models import FixedSets
from multiad_opt._graph.selections import group_positions
from multiad_opt._model.formulate import formulate, on_sample
from multiad_opt._model.formulation import Formulation
from multiad_opt._model.terms import ReachTerm
from multiad_opt._model.values import choices_in
from multiad_opt._problem.market import Market, Scenario
from multiad_opt._problem.problem import Problem, market_of
from multiad_opt._results.checks import warn_if_broken
from multiad_opt._results.evaluation import Evaluation, groups_table, scenarios_table
from multiad_opt._results.plan import Plan, Seeds
from multiad_opt._sampling.sample import Sample

from .evaluators import DrawOptions, Evaluator, FreshEvaluator, SampleEvaluator

_METHODS = ("auto", "rr", "simulation", "exact")
_WIDTH_TO_WARN = 3
"""In multiples of `accuracy`. That is a half-width, so an interval that just meets it has a width of 2."""

_NamedScenarios = dict[Any, list[Scenario]]


def evaluate(
    problem: Problem,
    seeds: Seeds,
    method: str = "auto",
    *,
    size: int | None = None,
    accuracy: float | None = None,
    confidence: float = CONFIDENCE,
    rng: Rng = None,
    client: Any = None,
    sample: Sample | None = None,
    groups: Groups | None = None,
    scenarios: Mapping[Any, Any] | Iterable[Any] | None = None,
) -> Evaluation:
    """Score any seeds on randomness that no plan was optimised on.

    Seeds that break a limit or a constraint are scored as they are, with a warning.

    Parameters
    ----------
    problem : Problem
    seeds : Plan or dict
        A plan, or `{advertiser: [nodes]}`.
    method : {"auto", "rr", "simulation", "exact"}
        RR sets, forward cascades, or every world of a tiny network.
    size : int, optional
        The number of sets or cascades for each reach term.
    accuracy : float, optional
        In place of `size`, the interval's half-width as a share. The default is 0.005, or 0.002 for a model with
        constraints on reach or its own objective.
    confidence : float
        Of the intervals.
    rng : int or Generator, optional
        The source of randomness. The same integer repeats the result.
    client : distributed.Client, optional
        Draw and keep the RR sets on this Dask cluster.
    sample : Sample, optional
        Score on this sample, and not on a fresh one.
    groups : str, dict or list, optional
        Also show reach by this node attribute, or by `{group: nodes}`, `{node: group}` or a list of groups.
    scenarios : dict or list, optional
        Also show the revenue under each of these diffusions, given as for `variants.worst_case`.

    Returns
    -------
    Evaluation
        The revenue, with `objective`, `checks`, `groups`, `scenarios` and a result for each advertiser.

    Raises
    ------
    InputError
        If a node, an advertiser or a group is unknown, or a scenario is on other nodes.
    UnsupportedError
        If the method cannot serve the problem.

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> problem = mo.Problem([mo.Advertiser("shoes", mo.IndependentCascade(net, 0.5))], max_seeds=1)
    >>> mo.evaluate(problem, {"shoes": ["d"]}, "exact").value
    1.5
    """
    formulation = formulate(problem)
    market = market_of(problem)
    one_of(method, "evaluation method", _METHODS)
    positions = market.positions(seeds)
    options = DrawOptions(method, size, accuracy, client)
    _check_options(formulation.market, options)
    named_scenarios = _checked_scenarios(market, scenarios, options)
    if broken := formulation.broken_limit(positions):
        warn(f"These seeds break {broken}; they are evaluated as given.")
    members = _checked_groups(market, groups)
    formulation = _formulation_to_score(formulation, seeds, sample)
    confidence = fraction(confidence, "confidence")

    evaluator: Evaluator
    if sample is None:
        evaluator = FreshEvaluator(formulation, positions, confidence, options, rng)
    elif options == DrawOptions():
        evaluator = SampleEvaluator(formulation, positions, confidence, sample)
    else:
        raise InputError("With a sample nothing is drawn, so give no method, size, accuracy or client.")

    evaluation = evaluator.evaluation()
    if members:
        evaluation = replace(evaluation, groups=_reach_by_group(evaluator, market, members))
    if named_scenarios:
        table = _revenue_by_scenario(evaluator, formulation, positions, named_scenarios, confidence)
        evaluation = replace(evaluation, scenarios=table)
    warn_if_broken(evaluation.checks)
    _warn_if_too_wide(evaluation, accuracy)
    return evaluation


def _check_options(market: Market, options: DrawOptions) -> None:
    has_size = options.size is not None
    has_accuracy = options.accuracy is not None
    if has_size and has_accuracy:
        raise InputError("Give size or accuracy, not both.")
    if options.method == "exact" and (has_size or has_accuracy):
        raise InputError("Exact evaluation has no sampling error, so it takes no size or accuracy.")
    _check_method(market, options)


def _check_method(market: Market, options: DrawOptions) -> None:
    on_worlds = [name for advertiser, name in enumerate(market.names) if market.needs_worlds(advertiser)]
    if options.method == "rr" and on_worlds:
        raise UnsupportedError(
            f"RR sets cannot give the figures of {on_worlds[0]!r}: they do not serve per-campaign billing, terms on "
            "single campaigns, a set_value or the general threshold model. Use method='simulation'."
        )
    if options.client is not None and (on_worlds or options.method in ("simulation", "exact")):
        raise UnsupportedError("Only evaluation by RR sets runs on a Dask cluster.")


def _checked_scenarios(market: Market, scenarios: Any, options: DrawOptions) -> _NamedScenarios:
    if scenarios is None:
        return {}
    named_scenarios = checked_scenarios(market, scenarios)
    for name, changes in named_scenarios.items():
        with _naming_the_scenario(name):
            _check_method(market.if_true(changes), options)
    return named_scenarios


def _checked_groups(market: Market, groups: Groups | None) -> dict[Any, Ints]:
    """The positions of each group's members."""
    if groups is None:
        return {}
    members = group_positions(market.network, groups)
    if members and any(isinstance(spread.diffusion, FixedSets) for spread in market.spreads):
        raise UnsupportedError("FixedSets belong to no nodes, so they have no reach by group.")
    return members


def _formulation_to_score(formulation: Formulation, seeds: Seeds, sample: Sample | None) -> Formulation:
    """A plan's integer variables keep their values. With bare seeds they stay free."""
    if sample is not None:
        formulation = on_sample(formulation, sample)
    values = seeds.values if isinstance(seeds, Plan) else {}
    return formulation.with_choices(choices_in(formulation, values))


def _reach_by_group(evaluator: Evaluator, market: Market, members: dict[Any, Ints]) -> Table:
    pairs = [(group, advertiser) for group in members for advertiser in range(len(market.names))]
    terms = [ReachTerm(advertiser, members[group]) for group, advertiser in pairs]
    reaches = evaluator.group_reaches(terms, len(members))
    rows = []
    for (group, advertiser), reach in zip(pairs, reaches, strict=True):
        rows.append((group, market.names[advertiser], len(members[group]), reach))
    return groups_table(rows)


def _revenue_by_scenario(
    evaluator: Evaluator, formulation: Formulation, seeds: Positions, scenarios: _NamedScenarios, confidence: float
) -> Table:
    rows = []
    for name, changes in scenarios.items():
        with _naming_the_scenario(name):
            changed = if_true(formulation, changes)
            measurement = evaluator.measure(changed)
            revenue = assess(changed, seeds, measurement, confidence)
        rows.append((name, revenue, total_reach(measurement, confidence)))
    return scenarios_table(rows)


def _warn_if_too_wide(evaluation: Evaluation, accuracy: float | None) -> None:
    if accuracy is None:
        return
    width = evaluation.high - evaluation.low
    if width > _WIDTH_TO_WARN * accuracy * evaluation.value:
        warn(f"The interval is wider than accuracy={accuracy} asks, as the work is capped. Give size to go on.")


@contextmanager
def _naming_the_scenario(name: object) -> Iterator[None]:
    """An error from within says which scenario it is about."""
    try:
        yield
    except (InputError, UnsupportedError) as error:
        raise type(error)(f"In the scenario {shown(name)}: {error}") from error
