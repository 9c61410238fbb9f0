"""A distribution over plans, whose budgets hold in expectation."""

import math
from collections.abc import Callable, Mapping
from typing import Protocol

import numpy as np
from scipy.sparse import csr_array

from multiad_opt._base.checks import whole_number
from multiad_opt._base.rng import Purpose, entropy_of, stream
from multiad_opt._base.types import Floats, Ints, Label, Positions, Rng
from multiad_opt._model.formulation import Formulation
from multiad_opt._problem.problem import Problem


class _Task(Protocol):
    problem: Problem

    @property
    def formulation(self) -> Formulation: ...

    def rr_sets(self, advertiser: int, nodes: Ints) -> tuple[csr_array, Floats]: ...

    def checked(self, seeds: Positions, source: str) -> Positions: ...


class Lottery:
    """A random plan: draw anew for each campaign, and bill on the mean reach (section 4.4 of the paper).

    A plan from "lp-rounding" carries one.

    Attributes
    ----------
    shares : dict
        The fractional solution that is rounded.
    guarantee : float or None
        The share of the sample's optimum that `expected_revenue` is proved to reach.

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> problem = mo.Problem([mo.Advertiser("shoes", mo.IndependentCascade(net, 0.5))], max_seeds=1)
    >>> mo.solve(problem, "lp-rounding", size="exact").lottery.draw(rng=0)
    {'shoes': ['a']}
    """

    def __init__(
        self,
        task: _Task,
        shares: Mapping[tuple[Label, str], float],
        draw: Callable[[np.random.Generator], Positions],
        guarantee: float | None,
    ) -> None:
        self.shares, self.guarantee = shares, None if guarantee is None else float(guarantee)
        self._task, self._draw = task, draw

    def draw(self, rng: Rng = None) -> dict[str, list[Label]]:
        """One plan's seeds. They meet every limit on seeds.

        Parameters
        ----------
        rng : int or Generator, optional
            The source of randomness. The same integer repeats the result.

        Returns
        -------
        dict
            `{advertiser: [nodes]}`
        """
        return self._task.formulation.market.labels(self._checked_draw(_generator(rng)))

    def expected_reach(self, draws: int = 1000, rng: Rng = None) -> dict[str, float]:
        """Each advertiser's reach on the sample, as a mean over draws.

        Parameters
        ----------
        draws : int
        rng : int or Generator, optional
            The source of randomness. The same integer repeats the result.

        Returns
        -------
        dict
        """
        generator = _generator(rng)
        plans = [self._checked_draw(generator) for _ in range(whole_number(draws, "draws", 1))]
        reaches = {}
        for advertiser, name in enumerate(self._task.problem.names):
            nodes = np.unique(np.array([node for plan in plans for node in plan[advertiser]], np.int64))
            matrix, weights = self._task.rr_sets(advertiser, nodes)
            reaches[name] = float(
                np.mean([weights @ (matrix @ np.isin(nodes, plan[advertiser]) > 0) for plan in plans])
            )
        return reaches

    def expected_revenue(self, draws: int = 1000, rng: Rng = None) -> float:
        """The payments at `expected_reach`.

        Parameters
        ----------
        draws : int
        rng : int or Generator, optional
            The source of randomness. The same integer repeats the result.

        Returns
        -------
        float
        """
        pairs = zip(self._task.formulation.payments, self.expected_reach(draws, rng).values(), strict=True)
        return math.fsum(payment(reach) for payment, reach in pairs)

    def __repr__(self) -> str:
        return f"Lottery({len(self.shares)} shares, guarantee={self.guarantee})"

    def _checked_draw(self, generator: np.random.Generator) -> Positions:
        return self._task.checked(self._draw(generator), "The lottery")


def _generator(rng: Rng) -> np.random.Generator:
    return np.random.default_rng(stream(entropy_of(rng), Purpose.BACKEND))
