"""Why a plan earns what it does."""

import math
from typing import NamedTuple

import numpy as np

from multiad_opt._base.errors import UnsupportedError
from multiad_opt._base.rng import Purpose, entropy_of, stream, substream
from multiad_opt._base.table import Row, Table
from multiad_opt._base.types import Floats, Positions, Rng
from multiad_opt._graph.network import node_names
from multiad_opt._graph.node_attributes import Groups
from multiad_opt._graph.own_models import CustomDiffusion, FixedSets
from multiad_opt._model.billing import Billing
from multiad_opt._model.formulate import formulate
from multiad_opt._model.formulation import Formulation
from multiad_opt._model.terms import Step
from multiad_opt._problem.market import Market
from multiad_opt._problem.problem import Problem, market_of
from multiad_opt._problem.spread import Spread
from multiad_opt._results.campaigns import Campaigns, Distribution
from multiad_opt._results.explanation import Explanation, frequency_table
from multiad_opt._results.plan import Seeds
from multiad_opt._sampling.live_worlds import LiveWorlds
from multiad_opt._sampling.rows import covered_rows
from multiad_opt._sampling.rr_sets import RRSets
from multiad_opt._sampling.sample import Sample, contents_of
from multiad_opt._sampling.sampler import sampler_for
from multiad_opt._sampling.simulate import simulate
from multiad_opt._sampling.valued_worlds import as_valued_by
from multiad_opt.backend._campaign import Campaign
from multiad_opt.backend._task import Task

from .evaluate import evaluate
from .sample import sample

_CASCADES = 10_000
"""For each advertiser. A node's chance then has a standard error of at most 0.005."""
_PYTHON_CASCADES = 2000
"""Fewer where cascades call the user's Python function."""
_MOST_ARCS = 2e9
_MOST_PYTHON_ARCS = 1e7
"""Large cascades cross no more than these in all, but there are at least `_LEAST_CASCADES`."""
_LEAST_CASCADES = 200
_PILOT_CASCADES = 16
_SETS_PER_NODE = 100
"""For a CustomDiffusion, which can only draw RR sets, if no sample is at hand."""


def explain(
    problem: Problem, plan: Seeds, *, exact: bool = False, rng: Rng = None, groups: Groups | None = None
) -> Explanation:
    """Show what each seed contributes, what each advertiser gets and pays, and who is reached.

    Parameters
    ----------
    problem : Problem
    plan : Plan or dict
        A plan, or `{advertiser: [nodes]}`.
    exact : bool
        Go through every world of a tiny network, and not through fresh samples.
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
        If a node, an advertiser or a group is unknown.

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> problem = mo.Problem([mo.Advertiser("shoes", mo.IndependentCascade(net, 0.5))], max_seeds=1)
    >>> mo.explain(problem, {"shoes": ["a"]}, exact=True).reached["shoes"]["c"]
    0.25
    """
    formulation = formulate(problem)
    market = market_of(problem)
    seeds = market.positions(plan)
    entropy = entropy_of(rng)
    if Billing(formulation).is_custom:
        raise UnsupportedError("Your constraints on revenue tie advertisers' payments together; use evaluate instead.")

    source = stream(entropy, Purpose.EXPLAIN)
    fresh = sample(problem, "exact" if exact else None, source)
    outcomes = _outcomes(market, seeds, source, fresh, exact=exact)
    chances = np.array([each.activity for each in outcomes])
    reached = {}
    for name, own_chances in zip(market.names, chances.tolist(), strict=True):
        reached[name] = dict(zip(problem.nodes, own_chances, strict=True))

    evaluation = evaluate(problem, plan, "exact" if exact else "auto", rng=entropy, groups=groups)
    task = Task(problem, fresh, np.random.default_rng(0))  # nothing is drawn from this generator
    contributions = Table(_contributions(task, seeds), title="Revenue that each seed gains, and that dropping it loses")
    has_fixed_sets = any(isinstance(spread.diffusion, FixedSets) for spread in market.spreads)
    frequency = None if has_fixed_sets else frequency_table(chances)
    return Explanation(
        contributions, evaluation.table(), reached, evaluation.groups, frequency, _campaigns(formulation, outcomes)
    )


class _Outcomes(NamedTuple):
    """Of one advertiser."""

    activity: Floats
    """Each node's chance of being reached."""
    reaches: Floats | None = None
    """Of single campaigns, where the diffusion has them."""
    chances: Floats | None = None
    """Of those, unless they are alike."""


def chances_of_being_reached(market: Market, seeds: Positions, source: np.random.SeedSequence, effort: float) -> Floats:
    """(advertisers × nodes)"""
    return np.array([each.activity for each in _outcomes(market, seeds, source, effort=effort)])


def _outcomes(
    market: Market,
    seeds: Positions,
    source: np.random.SeedSequence,
    fresh: Sample | None = None,
    effort: float = 1.0,
    exact: bool = False,
) -> list[_Outcomes]:
    """A CustomDiffusion takes its sets from `fresh`, and an `exact` answer its worlds."""
    outcomes = []
    for advertiser, (spread, own_seeds) in enumerate(zip(market.spreads, seeds, strict=True)):
        part = None if fresh is None else contents_of(fresh).parts[spread.digest]
        own_source = substream(source, advertiser)
        if isinstance(spread.diffusion, FixedSets):  # nothing spreads
            outcomes.append(_Outcomes(np.isin(np.arange(len(market.nodes)), own_seeds).astype(float)))
        elif isinstance(spread.diffusion, CustomDiffusion):
            if not isinstance(part, RRSets):
                part = sampler_for(spread, None).draw(_SETS_PER_NODE * len(market.nodes), own_source)
            outcomes.append(_Outcomes(_chances_from_sets(part, own_seeds)))
        elif exact and isinstance(part, LiveWorlds):
            reaches = as_valued_by(spread, part).reach_by_world(own_seeds)
            outcomes.append(_Outcomes(part.activity(own_seeds), reaches, part.chances))
        else:
            count = int(effort * _cascade_count(spread, own_seeds, own_source))
            reaches, activity = simulate(spread, own_seeds, max(count, 1), own_source)
            outcomes.append(_Outcomes(activity, reaches))
    return outcomes


def _cascade_count(spread: Spread, seeds: list[int], source: np.random.SeedSequence) -> float:
    wanted, most_arcs = (_PYTHON_CASCADES, _MOST_PYTHON_ARCS) if spread.runs_in_python else (_CASCADES, _MOST_ARCS)
    _, activity = simulate(spread, seeds, _PILOT_CASCADES, substream(source, wanted))
    arcs_per_cascade = 1 + activity @ np.diff(spread.topology.outgoing.starts)
    return float(np.clip(most_arcs / arcs_per_cascade, _LEAST_CASCADES, wanted))


def _campaigns(formulation: Formulation, outcomes: list[_Outcomes]) -> Campaigns | None:
    market = formulation.market
    distributions = []
    for advertiser, (_, reaches, chances) in enumerate(outcomes):
        if reaches is None:
            continue
        payment = formulation.payments[advertiser]
        most_reach = market.spreads[advertiser].most_reach
        own_terms = [term for term in formulation.campaign_terms.values() if term.mean_term == advertiser]
        distributions.append(
            Distribution(
                market.names[advertiser],
                reaches,
                chances=np.full(len(reaches), 1 / len(reaches)) if chances is None else chances,
                budget_reach=None if payment.budget == math.inf else payment.reach_for_budget(most_reach),
                guarantees=sorted({term.curve.at for term in own_terms if isinstance(term.curve, Step)}),
            )
        )
    return Campaigns(distributions) if distributions else None


def _chances_from_sets(sets: RRSets, seeds: list[int]) -> Floats:
    """The share of each root's sets that hold a seed; NaN for a node that is the root of none."""
    rows, roots = sets.whole()
    node_count = len(sets.alone)
    covered_weights = np.where(covered_rows(rows, seeds, node_count), rows.weights, 0)
    covered_by_root = np.bincount(roots, covered_weights, minlength=node_count)
    total_by_root = np.bincount(roots, rows.weights, minlength=node_count)
    with np.errstate(invalid="ignore"):
        chances: Floats = covered_by_root / total_by_root
    return chances


def _contributions(task: Task, seeds: Positions) -> list[Row]:
    """A seed's *gain* is what it adds to the seeds before it. Its *loss* is what it adds to all the others."""
    problem = task.problem
    all_seeds = (problem.nodes[node] for nodes in seeds for node in nodes)
    labels = node_names(problem.network, all_seeds)
    rows = []
    for name, campaign, nodes in zip(problem.names, task.campaigns(), seeds, strict=True):
        gains = []
        for node in nodes:
            gains.append(_marginal_gain(campaign, node) * task.money_unit)
            campaign.add(node)
        for node, gain in zip(nodes, gains, strict=True):
            campaign.remove(node)
            loss = _marginal_gain(campaign, node) * task.money_unit
            campaign.add(node)
            seed = problem.nodes[node]
            label = {"label": labels.get(seed)} if labels else {}
            rows.append({"advertiser": name, "seed": seed, **label, "gain": gain, "loss": loss})
    return rows


def _marginal_gain(campaign: Campaign, node: int) -> float:
    gains = campaign.gains(np.array([node]))
    return float(gains[0])
