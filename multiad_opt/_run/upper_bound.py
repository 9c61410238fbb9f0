"""LP-OPT: a bound on every plan's objective."""

import math

from multiad_opt._base.checks import amount, fraction, whole_number
from multiad_opt._base.errors import InputError
from multiad_opt._base.rng import entropy_of
from multiad_opt._base.types import Rng, Size
from multiad_opt._bounds.relax import beyond_first_order, check_method, relax
from multiad_opt._model.formulate import formulate, on_sample
from multiad_opt._problem.problem import Problem
from multiad_opt._results.bound import Bound
from multiad_opt._sampling.sample import Sample
from multiad_opt._sampling.samplers import Samplers

from .sample import draw

_HIGHS_SETS, _HIGHS_WORLDS = 10_000, 200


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
) -> Bound:
    """Solve the LP relaxation on a sample, to a relative `gap`. The bound is valid even if stopped early.

    `method` is "highs", "first-order", or "auto" for HiGHS on toys and where the problem needs it. Without
    `sample`, one is drawn with `size` and `rng`.
    """
    formulation = formulate(problem)
    check_method(formulation, method)
    fraction(gap, "gap")
    seconds = math.inf if time_limit is None else amount(time_limit, "time_limit")
    iterations = None if max_iterations is None else whole_number(max_iterations, "max_iterations")
    entropy = entropy_of(rng)
    if sample is None:
        if size is None and (method == "highs" or beyond_first_order(formulation)):
            size = _HIGHS_WORLDS if problem.billing == "per_campaign" else max(_HIGHS_SETS, 10 * len(problem.nodes))
        sample = draw(problem, size, entropy, Samplers(formulation.market))
    elif size is not None:
        raise InputError("Give a sample, or a size to draw one with, not both.")
    return relax(on_sample(formulation, sample), sample, method, gap, seconds, iterations).bound
