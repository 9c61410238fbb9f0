"""LP-OPT: a bound on every plan's objective."""

import math

from multiad_opt._base.checks import amount, fraction, instance_of, whole_number
from multiad_opt._base.errors import InputError
from multiad_opt._base.rng import entropy_of
from multiad_opt._base.types import Rng, Size
from multiad_opt._bounds.relax import beyond_first_order, check_method, relax
from multiad_opt._model.capability import ON_WORLDS
from multiad_opt._model.coverage import warn_of_thin_groups
from multiad_opt._model.formulate import formulate, on_sample
from multiad_opt._model.formulation import Formulation
from multiad_opt._problem.problem import Problem
from multiad_opt._results.bound import Bound
from multiad_opt._sampling.sample import Sample, contents_of
from multiad_opt._sampling.samplers import Samplers
from multiad_opt._sampling.worlds import Worlds

from .sample import draw

# HiGHS takes the whole LP at once, so by default it gets a sample of a fixed, modest size.
_HIGHS_LEAST_SETS = 10_000
_HIGHS_SETS_PER_NODE = 10
_HIGHS_WORLDS = 200
_MOST_SEEDS_IN_WORLDS = 500_000  # possible seeds × worlds, up to which "auto" waits for the LP with a row for each


def upper_bound(
    problem: Problem,
    sample: Sample | None = None,
    method: str = "auto",
    *,
    gap: float = 1e-3,
    time_limit: float | None = None,
    max_iterations: int | None = None,
    size: Size | None = None,
    rng: Rng = None,
    tighten: bool = True,
) -> Bound:
    """Bound the objective of every plan on a sample, by the LP relaxation.

    The bound is valid even if the run is stopped early. For an objective that is minimised, it is a lower bound.

    Parameters
    ----------
    problem : Problem
    sample : Sample, optional
        Work on this sample, and do not draw one.
    method : {"auto", "highs", "first-order"}
        "auto" takes HiGHS on small problems and where the problem needs it.
    gap : float
        How close to the LP's optimum the bound must be proved to lie, as a share.
    time_limit : float, optional
        Seconds from when the sample is ready. At the limit you get the best result so far.
    max_iterations : int, optional
        A limit on work that, unlike one on time, gives the same result on every run.
    size : int or "exact", optional
        The size of the sample to draw; see `sample`.
    rng : int or Generator, optional
        The source of randomness. The same integer repeats the result.
    tighten : bool
        Whether to make each big-M as small as it can be, which gives a closer bound. `Bound.tightened` names the
        constraints that this changed. With False you get the optimum and the prices of the LP as you wrote it.

    Returns
    -------
    Bound
        It also has the fractional solution and the shadow prices.

    Raises
    ------
    InfeasibleError
        If not even the LP has a solution.
    UnsupportedError
        If the method cannot serve the problem.

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> problem = mo.Problem([mo.Advertiser("shoes", mo.IndependentCascade(net, 0.5))], max_seeds=1)
    >>> round(mo.upper_bound(problem, size="exact").value, 2)
    1.75
    """
    formulation = formulate(problem)
    check_method(formulation, method)
    instance_of(tighten, bool, "tighten")
    fraction(gap, "gap")
    seconds = math.inf if time_limit is None else amount(time_limit, "time_limit")
    iterations = None if max_iterations is None else whole_number(max_iterations, "max_iterations")
    entropy = entropy_of(rng)
    if sample is None:
        suits_highs = method == "highs" or (method == "auto" and _has_few_worlds(formulation, _HIGHS_WORLDS))
        if size is None and (suits_highs or beyond_first_order(formulation)):
            size = _size_for_highs(formulation)
        sample = draw(problem, size, entropy, Samplers())
    elif size is not None:
        raise InputError("Give a sample, or a size to draw one with, not both.")
    formulation = on_sample(formulation, sample)
    warn_of_thin_groups(formulation, sample)
    world_counts = [len(part.chances) for part in contents_of(sample).parts.values() if isinstance(part, Worlds)]
    if method == "auto" and _has_few_worlds(formulation, max(world_counts, default=0)):
        method = "highs"
    return relax(formulation, sample, method, gap, seconds, iterations, tighten=tighten).bound


def _has_few_worlds(formulation: Formulation, count: int) -> bool:
    """HiGHS bounds each world's curve on its own, which is closer than the first-order bound at the mean."""
    return bool(formulation.needed & ON_WORLDS) and formulation.limits.fixed_in.size * count <= _MOST_SEEDS_IN_WORLDS


def _size_for_highs(formulation: Formulation) -> int:
    if formulation.needed & ON_WORLDS:
        return _HIGHS_WORLDS
    return max(_HIGHS_LEAST_SETS, _HIGHS_SETS_PER_NODE * len(formulation.market.nodes))
