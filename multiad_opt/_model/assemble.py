"""The ILP as arrays, from a formulation and its coverage. Tests hold it equal to the Pyomo model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csr_matrix

from multiad_opt._base import memory
from multiad_opt._base.errors import UnsupportedError
from multiad_opt._base.types import Floats, Ints
from multiad_opt._sampling.sample import Part

from .capability import Capability
from .coverage import Coverage, coverage_of
from .formulation import Formulation
from .names import Name
from .program import Program

DEFINITION = Name("definition")
"""The name of every row that says what a variable means. These are never to blame, and have no price to show."""

_BYTES_PER_ENTRY = 300  # ours and the solver's, measured roughly


class Cuts(NamedTuple):
    """Planes above the reach terms: term `terms[i]` is at most `constants[i] + slopes[i] @ seeds`."""

    terms: Ints
    constants: Floats
    slopes: csr_matrix


def linearised(formulation: Formulation, columns: Ints, cuts: Cuts | None = None) -> Program:
    """The model over these seeds with cuts in place of coverage; without any, the reach terms are free.

    Its variables are the seeds and those of `formulation.rest`. Its rows are those of `formulation.rest`, those of
    `limits.as_rows(columns)` with the user's signs, the payments, and the cuts.
    """
    model = _Assembly(formulation, columns)
    for advertiser in range(len(formulation.payments)):
        model.add_billing(advertiser)
    if cuts is not None:
        model.add_cuts(cuts)
    return model.program()


def assemble(formulation: Formulation, columns: Ints, coverages: Sequence[Coverage]) -> Program:
    """The ILP over these seeds, which rise. Its variables are the seeds, those of `formulation.rest`, then helpers.

    `coverages[j]` is for advertiser j's nodes among `columns`.
    """
    model = _Assembly(formulation, columns)
    first_seed = 0
    for advertiser, coverage in enumerate(coverages):
        model.add_advertiser(advertiser, coverage, first_seed)
        first_seed += coverage.sets.shape[1]
    return model.program()


class _Assembly:
    def __init__(self, formulation: Formulation, columns: Ints) -> None:
        self._formulation, self._base = formulation, formulation.on_columns(columns)
        self._first_term = len(columns)
        self._helper_highs, self._helper_units = [np.zeros(0)], [np.zeros(0)]
        self._column_count = len(self._base.cost)
        self._blocks = [self._base.matrix]
        self._lows, self._highs, self._names = [self._base.row_low], [self._base.row_high], list(self._base.row_names)
        self._add_limits(columns)

    def program(self) -> Program:
        base, helpers = self._base, np.zeros(self._column_count - len(self._base.cost))
        blocks = [_placed(block, 0, self._column_count) for block in self._blocks]
        return replace(
            base,
            matrix=sparse.vstack(blocks, "csr"),
            row_low=np.concatenate(self._lows),
            row_high=np.concatenate(self._highs),
            row_names=self._names,
            low=np.append(base.low, helpers),
            high=np.concatenate([base.high, *self._helper_highs]),
            integer=np.append(base.integer, helpers > 0),
            units=np.concatenate([base.units, *self._helper_units]),
            cost=np.append(base.cost, helpers),
        )

    def add_advertiser(self, advertiser: int, coverage: Coverage, first_seed: int) -> None:
        formulation = self._formulation
        covered = self._covered(coverage.sets, first_seed, formulation.needs_floor[advertiser])
        terms = np.flatnonzero([term.advertiser == advertiser for term in formulation.terms])
        self._add(self._pick(self._first_term + terms) - coverage.weights[:, terms].T @ covered, 0, 0)
        revenue = self.add_billing(advertiser)
        if coverage.campaign_weights is not None and coverage.campaign_chances is not None:
            count = len(coverage.campaign_chances)
            reach = self._add_helpers(count, np.inf, self._base.units[self._first_term + advertiser])
            paid = self._add_helpers(count, np.inf, self._base.units[revenue[0]])
            self._add(self._pick(reach) - coverage.campaign_weights.T @ _placed(covered, 0, self._column_count), 0, 0)
            self._add_payment(advertiser, self._pick(paid), self._pick(reach))
            self._add(self._pick(revenue) - csr_matrix(coverage.campaign_chances) @ self._pick(paid), -np.inf, 0)

    def add_billing(self, advertiser: int) -> Ints:
        """Tie the advertiser's revenue to its reach. Returns the column of that revenue."""
        revenue = np.array([self._first_term + self._formulation.revenue_columns.start + advertiser])
        self._add_payment(advertiser, self._pick(revenue), self._pick(np.array([self._first_term + advertiser])))
        return revenue

    def add_cuts(self, cuts: Cuts) -> None:
        self._add(
            self._pick(self._first_term + cuts.terms) - _placed(cuts.slopes, 0, self._column_count),
            -np.inf,
            cuts.constants,
        )

    def _covered(self, sets: csr_matrix, first_seed: int, needs_floor: bool) -> csr_matrix:
        """For each set, the variable that says whether it is covered: a new one, or its only member."""
        is_shared = sets.getnnz(axis=1) > 1
        shared = np.flatnonzero(is_shared)
        covered = self._add_helpers(len(shared), 1, 1)
        members = _placed(sets, first_seed, self._column_count)
        self._add(self._pick(covered) - members[shared], -np.inf, 0)
        if needs_floor:
            entries = members[shared].tocoo()
            self._add(self._pick(covered[entries.row]) - self._pick(entries.col), 0, np.inf)
        own_variable = csr_matrix((np.ones(len(shared)), (shared, covered)), members.shape)
        return csr_matrix(members.multiply(~is_shared[:, None]) + own_variable)

    def _add_payment(self, advertiser: int, paid: csr_matrix, reach: csr_matrix) -> None:
        payment, count = self._formulation.payments[advertiser], paid.shape[0]
        if self._formulation.billed[advertiser]:
            intercepts, slopes = payment.lines()
            lines = sparse.kron(np.ones((len(slopes), 1)), paid) - sparse.kron(slopes[:, None], reach)
            self._add(lines, -np.inf, np.repeat(intercepts, count))
        if payment.budget < np.inf:
            self._add(
                paid, -np.inf, payment.budget, [Name("budget", self._formulation.market.names[advertiser])] * count
            )

    def _add_limits(self, columns: Ints) -> None:
        """Custom rows go in as the user wrote them, so that a price has the user's sign."""
        limits, market = self._formulation.limits, self._formulation.market
        matrix, capacities, nodes = limits.as_rows(columns)
        names = [Name("advertiser_seed_limit", name) for name in market.names]
        names += [*limits.row_names, Name("total_seed_limit")]
        names += [Name("exposure_limit", market.nodes[node]) for node in nodes.tolist()]
        signs = np.concatenate([np.ones(len(market.names)), limits.row_signs, np.ones(1 + len(nodes))])
        low, high = np.where(signs < 0, -capacities, -np.inf), np.where(signs < 0, np.inf, capacities)
        self._add(sparse.diags(signs) @ matrix, low, high, names)

    def _add(
        self, rows: csr_matrix, low: float | Floats, high: float | Floats, names: list[Name] | None = None
    ) -> None:
        rows = csr_matrix(rows)
        rows.eliminate_zeros()
        self._blocks.append(rows)
        self._lows.append(np.full(rows.shape[0], low, float))
        self._highs.append(np.full(rows.shape[0], high, float))
        self._names += names or [DEFINITION] * rows.shape[0]

    def _add_helpers(self, count: int, high: float, unit: float) -> Ints:
        self._helper_highs.append(np.full(count, high, float))
        self._helper_units.append(np.full(count, unit, float))
        self._column_count += count
        return np.arange(self._column_count - count, self._column_count)

    def _pick(self, columns: Ints) -> csr_matrix:
        """A row for each of these variables."""
        return csr_matrix(
            (np.ones(len(columns)), columns, np.arange(len(columns) + 1)), (len(columns), self._column_count)
        )


def _placed(matrix: csr_matrix, first_column: int, column_count: int) -> csr_matrix:
    return csr_matrix((matrix.data, matrix.indices + first_column, matrix.indptr), (matrix.shape[0], column_count))


def whole_program(formulation: Formulation, parts: list[Part], columns: Ints) -> Program:
    """`assemble`, on a sample."""
    if need := formulation.needs.get(Capability.GENERAL_THRESHOLD):
        raise UnsupportedError(f"There is no ILP or LP for {need}. Use greedy or local-search.")
    nodes = [np.array(own, np.int64) for own in formulation.limits.seeds(columns)]
    coverages = [coverage_of(formulation, part, advertiser, nodes[advertiser]) for advertiser, part in enumerate(parts)]
    entries = len(columns) + sum(coverage.sets.nnz for coverage in coverages)
    memory.require(
        entries * _BYTES_PER_ENTRY, "The ILP", "Use a smaller sample, another back end or method='first-order'."
    )
    return assemble(formulation, columns, coverages)
