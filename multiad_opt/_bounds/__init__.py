"""LP-OPT: an upper bound on every plan's revenue."""

import math
from typing import Literal

import numpy as np

from .._checks import amount, fraction, instance_of, one_of, whole_number
from .._errors import InputError, UnsupportedError
from .._problem import Problem
from .._rng import entropy_of
from .._rules import Capability
from .._sample import Sample, check_sample
from .._sample_size import draw
from .._sampling.samplers import Samplers
from .._types import Rng
from .bound import Bound, Relaxation

__all__ = ["Bound", "relax", "upper_bound"]

METHODS = ("auto", "highs", "first-order")
_FIRST_ORDER_SERVES = Capability.PACKING | Capability.SEED_ROWS | Capability.CONCAVE_VALUE
_HIGHS_PAIRS, _HIGHS_ENTRIES = 600, 20_000  # up to here HiGHS takes under a second, and is exact
_HIGHS_SETS, _HIGHS_WORLDS = 10_000, 200


def upper_bound(
    problem: Problem,
    sample: Sample | None = None,
    method: str = "auto",
    *,
    gap: float = 1e-3,
    time_limit: float | None = None,
    max_iterations: int | None = None,
    size: int | Literal["exact"] | None = None,
    rng: Rng = None,
) -> Bound:
    """Solve the LP relaxation on a sample, to a relative `gap`. The bound is valid even if stopped early.

    `method` is "highs", "first-order", or "auto" for HiGHS on toys and where the problem needs it. Without
    `sample`, one is drawn with `size` and `rng`.
    """
    instance_of(problem, Problem, "problem")
    _check_method(problem, method)
    fraction(gap, "gap")
    seconds = math.inf if time_limit is None else amount(time_limit, "time_limit")
    iterations = None if max_iterations is None else whole_number(max_iterations, "max_iterations")
    entropy = entropy_of(rng)
    if sample is None:
        if size is None and (method == "highs" or problem._rules.beyond(_FIRST_ORDER_SERVES)):
            size = _HIGHS_WORLDS if problem.billing == "per_campaign" else max(_HIGHS_SETS, 10 * len(problem.nodes))
        sample = draw(problem, size, entropy, Samplers(problem))
    elif size is not None:
        raise InputError("Give a sample, or a size to draw one with, not both.")
    return relax(problem, check_sample(problem, sample), method, gap, seconds, iterations).bound


def relax(
    problem: Problem, sample: Sample, method: str, gap: float, time_limit: float, iterations: int | None = None
) -> Relaxation:
    _check_method(problem, method)
    if method == "auto":
        method = "highs" if problem._rules.beyond(_FIRST_ORDER_SERVES) or _is_toy(problem, sample) else "first-order"
    if method == "highs":
        from .by_highs import relax_by_highs

        return relax_by_highs(problem, sample, gap, time_limit, iterations)
    from .first_order import FirstOrder

    return FirstOrder(problem, sample, gap, time_limit, iterations).run()


def _check_method(problem: Problem, method: str) -> None:
    one_of(method, "bound method", METHODS)
    if part := problem._rules.needs.get(Capability.GENERAL_THRESHOLD):
        raise UnsupportedError(f"There is no LP bound for {part}. For a plan, use greedy or local-search.")
    if method == "first-order" and (part := problem._rules.beyond(_FIRST_ORDER_SERVES)):
        raise UnsupportedError(f"The first-order method cannot honour {part}. Use method='highs'.")


def _is_toy(problem: Problem, sample: Sample) -> bool:
    if len(problem.nodes) * len(problem.names) > _HIGHS_PAIRS:
        return False
    everyone = np.arange(len(problem.nodes))
    return sum(len(sets.project(everyone).rows.members) for sets in sample._rr_sets_for(problem)) <= _HIGHS_ENTRIES
