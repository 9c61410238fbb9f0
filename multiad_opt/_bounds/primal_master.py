"""The primal master LP, which makes a feasible point of recent iterates where the LP is coupled.

PDHG's point never quite meets a row such as a minimum on reach. So HiGHS finds the best feasible mixture of recent
points, with the best values of the other variables. Coverage is concave, so a mixture of points reaches at least the
same mixture of their reach. This LP has no row for any RR set.
"""

from collections import deque
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from multiad_opt._base.types import Floats, Ints
from multiad_opt._model.formulation import columns_of
from multiad_opt._model.highs import solve_program
from multiad_opt._model.program import Program

from .roles import Roles
from .settings import SETTINGS


class FeasiblePoint(NamedTuple):
    value: float
    """The objective, in `Roles.unit`s."""
    columns: Ints
    shares: Floats


class _Ingredient(NamedTuple):
    columns: Ints
    shares: Floats
    effects: Floats
    """What these seeds add to each row of `Roles.seedless`, to each reach term, and last to the objective."""


class PrimalMaster:
    def __init__(self, roles: Roles) -> None:
        self._roles = roles
        self._points: deque[_Ingredient] = deque(maxlen=SETTINGS.points_kept)

    def add(self, columns: Ints, shares: Floats, terms: Floats) -> None:
        """The point must meet every limit on seeds, so that each mixture does."""
        on_rows = columns_of(self._roles.on_seeds, columns) @ shares
        on_objective = columns_of(self._roles.formulation.seed_costs, columns) @ shares
        self._points.append(_Ingredient(columns, shares, np.concatenate([on_rows, terms, on_objective])))

    def best_mixture(self, may_under_report: bool = True) -> FeasiblePoint | None:
        """None if no mixture is feasible. Unless `may_under_report`, each reach term equals that of the mixture."""
        seedless = self._roles.seedless
        effects = np.transpose([point.effects for point in self._points])
        program = self._program(effects, may_under_report)
        outcome = solve_program(program.with_rows(program.can_bind()), solver="simplex").or_interrupt()
        if outcome.x is None:
            return None
        weights = outcome.x[len(seedless.cost) :]
        columns, shares = self._mixed(weights)
        self._points.append(_Ingredient(columns, shares, effects @ weights))  # so that it outlives its ingredients
        value = seedless.sign * program.value(outcome.x) / self._roles.unit
        return FeasiblePoint(value, columns, shares)

    def _program(self, effects: Floats, may_under_report: bool) -> Program:
        """Its variables are those of `Roles.seedless`, and then a weight for each point."""
        seedless = self._roles.seedless
        point_count = len(self._points)
        term_count = len(self._roles.most_reach)
        row_count = len(seedless.row_low)
        on_rows = effects[:row_count]
        on_terms = effects[row_count:-1]
        on_objective = effects[-1]
        blocks = [
            [seedless.coefficients, csr_array(on_rows)],  # the model's rows
            [sparse.eye_array(term_count, len(seedless.cost)), csr_array(-on_terms)],  # term - mixture of reach <= 0
            [None, np.ones((1, point_count))],  # the weights sum to 1
        ]
        term_row_low = np.full(term_count, -np.inf if may_under_report else 0)
        return Program.of(
            sparse.block_array(blocks),
            np.append(seedless.cost, on_objective),
            row_low=np.concatenate([seedless.row_low, term_row_low, [1]]),
            row_high=np.concatenate([seedless.row_high, np.zeros(term_count), [1]]),
            low=np.append(seedless.low, np.zeros(point_count)),
            high=np.append(seedless.high, np.ones(point_count)),
            units=np.append(seedless.units, np.ones(point_count)),
            sign=seedless.sign,
            offset=seedless.offset,
            objective_name=seedless.objective_name,
        )

    def _mixed(self, weights: Floats) -> tuple[Ints, Floats]:
        """The columns and shares of the points' weighted sum."""
        all_columns = np.concatenate([point.columns for point in self._points])
        parts = np.concatenate([weight * point.shares for weight, point in zip(weights, self._points, strict=True)])
        columns, places = np.unique(all_columns, return_inverse=True)
        shares = np.bincount(places, parts, len(columns)).astype(float)
        return columns, shares.clip(0, 1)
