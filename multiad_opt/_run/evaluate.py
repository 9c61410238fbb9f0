"""Score given seeds on fresh samples."""

from typing import Any

from multiad_opt._base.checks import fraction, one_of, whole_number
from multiad_opt._base.errors import InputError, UnsupportedError, warn
from multiad_opt._base.rng import Purpose, entropy_of, stream
from multiad_opt._base.types import Rng
from multiad_opt._estimate.scorer import ACCURACY, CONFIDENCE, Scorer
from multiad_opt._model.formulate import formulate
from multiad_opt._problem.problem import Problem, market_of
from multiad_opt._results.evaluation import Evaluation
from multiad_opt._results.plan import Seeds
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
) -> Evaluation:
    """The revenue of a Plan, or of `{advertiser: [nodes]}`, on randomness that no plan was optimised on.

    `method` is "rr", "simulation", "exact", or "auto" for RR sets wherever they can serve. Give `size`
    (sets or cascades per advertiser), or the interval's relative half-width as `accuracy` (0.005).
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
    scorer = Scorer(
        formulation,
        Samplers(market, client),
        method,
        None if size is None else whole_number(size, "size", 2),
        ACCURACY if accuracy is None else fraction(accuracy, "accuracy"),
        fraction(confidence, "confidence"),
    )
    evaluation = scorer.score(positions, stream(entropy_of(rng), Purpose.SCORE))
    if accuracy is not None and evaluation.high - evaluation.low > 3 * accuracy * evaluation.value:
        warn(f"The interval is wider than accuracy={accuracy} asks, as the work is capped. Give size to go on.")
    return evaluation
