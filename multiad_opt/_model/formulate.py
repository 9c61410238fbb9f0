"""From a problem to its formulation. Pyomo is loaded only if there are custom constraints."""

from multiad_opt._problem.market import Market
from multiad_opt._problem.problem import Problem, derived
from multiad_opt._sampling.sample import Sample

from .formulation import Formulation


def formulate(problem: Problem) -> Formulation:
    """Read once for each problem."""
    return derived(problem, _read)


def on_sample(formulation: Formulation, sample: Sample) -> Formulation:
    """The same, unless the user's functions look at the RR sets; those are read again, with the sample."""
    return _read(formulation.market, sample) if formulation.reads_sample else formulation


def _read(market: Market, sample: Sample | None = None) -> Formulation:
    if not market.constraints:
        return Formulation.plain(market)
    from .in_pyomo.read import read_formulation

    return read_formulation(market, sample)
