"""Score given seeds on fresh samples."""

from dataclasses import replace
from itertools import count
from typing import Any

from multiad_opt._base.checks import fraction, one_of, whole_number
from multiad_opt._base.errors import InputError, UnsupportedError, warn
from multiad_opt._base.rng import Purpose, entropy_of, stream, substream
from multiad_opt._base.types import Positions, Rng
from multiad_opt._estimate.assessment import assess
from multiad_opt._estimate.measurement import Measurement
from multiad_opt._estimate.scorer import CONFIDENCE, Scorer, default_accuracy
from multiad_opt._graph.network import group_positions
from multiad_opt._graph.node_attributes import Groups
from multiad_opt._graph.own_models import FixedSets
from multiad_opt._model.coverage import reach_and_dues
from multiad_opt._model.formulate import formulate, on_sample
from multiad_opt._model.formulation import Formulation, ReachTerm
from multiad_opt._model.values import choices_in
from multiad_opt._problem.problem import Problem, market_of
from multiad_opt._results.checks import warn_if_broken
from multiad_opt._results.evaluation import Estimate, Evaluation, groups_table
from multiad_opt._results.plan import Plan, Seeds
from multiad_opt._sampling.sample import Sample, parts_for
from multiad_opt._sampling.samplers import Samplers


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
) -> Evaluation:
    """Score any seeds on randomness that no plan was optimised on.

    Seeds that break a limit or a row are scored as they are, with a warning.

    Parameters
    ----------
    problem : Problem
    seeds : Plan or dict
        A plan, or `{advertiser: [nodes]}`.
    method : {"auto", "rr", "simulation", "exact"}
        RR sets, forward cascades, or every world of a toy.
    size : int, optional
        The number of sets or cascades for each reach term.
    accuracy : float, optional
        In place of `size`, the interval's half-width as a share. The default is 0.005, or 0.002 for a model with rows
        on reach or its own objective.
    confidence : float
        Of the intervals.
    rng : int or Generator, optional
        The source of randomness. The same integer repeats the result.
    client : distributed.Client, optional
        Draw and keep the RR sets on this Dask cluster.
    sample : Sample, optional
        Score on this sample, and not on a fresh one.
    groups : str or dict, optional
        Also show reach by this node attribute, or by `{group: nodes}`.

    Returns
    -------
    Evaluation
        The revenue, with `objective`, `checks`, `groups` and a result for each advertiser.

    Raises
    ------
    InputError
        If a node, an advertiser or a group is unknown.
    UnsupportedError
        If the method cannot serve the problem.

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> problem = mo.Problem([mo.Advertiser("shoes", mo.IndependentCascade(net, 0.5))], max_seeds=1)
    >>> mo.evaluate(problem, {"shoes": ["d"]}, "exact").value
    1.5
    """
    formulation, market = formulate(problem), market_of(problem)
    one_of(method, "evaluation method", ("auto", "rr", "simulation", "exact"))
    positions = market.positions(seeds)
    if size is not None and accuracy is not None:
        raise InputError("Give size or accuracy, not both.")
    if method == "exact" and (size, accuracy) != (None, None):
        raise InputError("Exact evaluation has no sampling error, so it takes no size or accuracy.")
    on_worlds = [name for j, name in enumerate(problem.names) if market.needs_worlds(j)]
    if method == "rr" and on_worlds:
        raise UnsupportedError(
            f"RR sets cannot give the revenue of {on_worlds[0]!r}: they serve neither per-campaign billing "
            "nor the general threshold model. Use method='simulation'."
        )
    if client is not None and (on_worlds or method in ("simulation", "exact")):
        raise UnsupportedError("Only evaluation by RR sets runs on a Dask cluster.")
    if broken := formulation.broken_limit(positions):
        warn(f"These seeds break {broken}; they are evaluated as given.")
    members = {} if groups is None else group_positions(market.network, groups)
    if members and any(isinstance(spread.diffusion, FixedSets) for spread in market.spreads):
        raise UnsupportedError("FixedSets belong to no nodes, so they have no reach by group.")
    formulation = formulation if sample is None else on_sample(formulation, sample)
    formulation = formulation.with_choices(choices_in(formulation, seeds.values if isinstance(seeds, Plan) else {}))
    terms = {(group, j): ReachTerm(j, nodes) for group, nodes in members.items() for j in range(len(market.names))}
    if sample is not None:
        if (method, size, accuracy, client) != ("auto", None, None, None):
            raise InputError("With a sample nothing is drawn, so give no method, size, accuracy or client.")
        evaluation, reaches = _on_a_sample(
            formulation, sample, positions, list(terms.values()), fraction(confidence, "confidence")
        )
    else:
        scorer = Scorer(
            formulation,
            Samplers(market, client),
            method,
            None if size is None else whole_number(size, "size", 2),
            default_accuracy(formulation) if accuracy is None else fraction(accuracy, "accuracy"),
            fraction(confidence, "confidence"),
        )
        source = stream(entropy_of(rng), Purpose.SCORE)
        evaluation, for_groups = scorer.score(positions, source), replace(scorer, effort=1 / max(len(members), 1))
        streams = (substream(source, len(formulation.terms) + number) for number in count())
        reaches = [for_groups.reach(term, positions[term.advertiser], next(streams)) for term in terms.values()]
    if members:
        rows = (
            (group, market.names[j], len(members[group]), reach)
            for (group, j), reach in zip(terms, reaches, strict=True)
        )
        evaluation = replace(evaluation, groups=groups_table(rows))
    warn_if_broken(evaluation.checks)
    if accuracy is not None and evaluation.high - evaluation.low > 3 * accuracy * evaluation.value:
        warn(f"The interval is wider than accuracy={accuracy} asks, as the work is capped. Give size to go on.")
    return evaluation


def _on_a_sample(
    formulation: Formulation, sample: Sample, seeds: Positions, groups: list[ReachTerm], confidence: float
) -> tuple[Evaluation, list[Estimate]]:
    count, with_groups = len(formulation.terms), replace(formulation, terms=formulation.terms + groups)
    terms, dues = reach_and_dues(with_groups, parts_for(formulation.market, sample), seeds)
    measurement = Measurement.exact(formulation, terms[:count], dues, "sample")
    return assess(formulation, seeds, measurement, confidence), [Estimate(each, each, each) for each in terms[count:]]
