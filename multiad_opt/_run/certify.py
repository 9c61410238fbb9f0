"""Prove, with stated confidence, what share of the true optimum a plan earns."""

from typing import Any

from multiad_opt._base.checks import whole_number
from multiad_opt._base.errors import InputError
from multiad_opt._base.rng import entropy_of
from multiad_opt._base.types import Rng
from multiad_opt._estimate.certifier import Certifier
from multiad_opt._model.formulate import formulate
from multiad_opt._problem.problem import Problem, market_of
from multiad_opt._results.certificate import Certificate
from multiad_opt._results.plan import Seeds
from multiad_opt._sampling.samplers import Samplers

_DEFAULT_LOSS = 0.015
"""The default size is the one at which sampling error takes about this much from the ratio."""
_DEFAULT_MOST_BYTES = 5e8
"""The default size is cut to fit in this much memory."""


def certify(
    problem: Problem,
    plan: Seeds,
    confidence: float = 0.99,
    *,
    size: int | None = None,
    rng: Rng = None,
    client: Any = None,
) -> Certificate:
    """Prove what share of the true optimum a plan truly reaches.

    Both bounds use new RR sets, so it does not matter how the plan was found.

    Parameters
    ----------
    problem : Problem
    plan : Plan or dict
        A plan, or `{advertiser: [nodes]}`.
    confidence : float
        The chance that the certificate is right.
    size : int, optional
        The number of RR sets for each advertiser. More sets prove a higher ratio.
    rng : int or Generator, optional
        The source of randomness. The same integer repeats the result.
    client : distributed.Client, optional
        Draw and keep the RR sets on this Dask cluster.

    Returns
    -------
    Certificate

    Raises
    ------
    InputError
        If the plan breaks a limit on seeds.
    UnsupportedError
        If there is no proof for part of the problem, or for one of its constraints. The message names it.

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> problem = mo.Problem([mo.Advertiser("shoes", mo.IndependentCascade(net, 0.5))], max_seeds=1)
    >>> mo.certify(problem, {"shoes": ["a"]}, rng=0).ratio > 0.9
    True
    """
    formulation = formulate(problem)
    certifier = Certifier(formulation, Samplers(client), entropy_of(rng), confidence)
    seeds = market_of(problem).positions(plan)
    if broken := formulation.broken_limit(seeds):
        raise InputError(f"These seeds break {broken}, so they cannot be certified.")
    if size is None:
        wanted_size = certifier.size_for(seeds, _DEFAULT_LOSS)
        largest_size = int(_DEFAULT_MOST_BYTES / certifier.bytes_per_set)
        size = min(wanted_size, largest_size)
    return certifier.certify(plan, whole_number(size, "size", 1))
