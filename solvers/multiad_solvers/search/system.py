"""The model over a pool of decisions as one system of linear forms, with the variables that need no search removed."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse import csr_matrix

from multiad_opt.backend import Floats, Formulation, Ints, Mask, Name

from .pool import Pool

_MOST_PRESOLVE_ROUNDS = 20
_CANCELLED = 1e-12  # a sum that is this small a share of its terms is 0


@dataclass(frozen=True)
class System:
    """Maximise form 0, while each other form is at most 0, or is 0 if `is_equality`.

    Form i is `matrix[i] @ variables + constants[i]`. The variables are the decisions, those of `formulation.rest`,
    and any that were added. The decisions and the reach terms are the *inputs*.
    """

    matrix: csr_matrix
    constants: Floats
    is_equality: Mask
    keys: Ints
    """For each form, a number that does not depend on the pool; see `name_of`."""
    origins: csr_matrix
    """(forms × the rows of `formulation.rest` and then of `limits`): how much of each row a form holds."""
    low: Floats
    high: Floats
    integer: Mask
    decision_count: int
    input_count: int
    first_own: int
    """The user's own variables begin here, after the revenues."""

    @property
    def is_input(self) -> Mask:
        return np.arange(len(self.low)) < self.input_count

    @property
    def costs(self) -> Floats:
        costs: Floats = self.matrix[0].toarray().ravel()
        return costs

    def with_forms(self, forms: Mask | Ints) -> "System":
        by_form = ("matrix", "constants", "is_equality", "keys", "origins")
        return replace(self, **{name: getattr(self, name)[forms] for name in by_form})

    def with_more_rows(self, matrix: csr_matrix, constants: Floats, keys: Ints) -> "System":
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, matrix], "csr"),
            constants=np.append(self.constants, constants),
            is_equality=np.append(self.is_equality, np.zeros(len(keys), bool)),
            keys=np.append(self.keys, keys),
            origins=sparse.vstack([self.origins, csr_matrix((len(keys), self.origins.shape[1]))], "csr"),
        )

    def with_bounds_as_rows(self, variables: Ints) -> "System":
        system = self
        for side, (sign, bounds) in enumerate([(1.0, self.high), (-1.0, self.low)]):
            bounded = variables[np.isfinite(bounds[variables])]
            matrix = sign * selection(bounded, len(self.low))
            keys = -1 - (2 * (bounded - self.decision_count) + side)
            system = system.with_more_rows(matrix, -sign * bounds[bounded], keys)
        return system

    def ranges(self) -> tuple[Floats, Floats]:
        """The least and the most that each form can be, within the variables' bounds."""
        positive, negative = self.matrix.maximum(0), self.matrix.minimum(0)
        least = positive @ self.low + negative @ self.high + self.constants
        most = positive @ self.high + negative @ self.low + self.constants
        return least, most

    def without_idle_rows(self) -> "System":
        least, most = self.ranges()
        is_kept = (most > 0) | (self.is_equality & (least < 0))
        is_kept[0] = True
        return self if is_kept.all() else self.with_forms(is_kept)


def system_of(formulation: Formulation, pool: Pool) -> System:
    """Its rows are inequalities, and each variable that is left has a row that holds it back."""
    system = _as_stated(formulation, pool).without_idle_rows()
    for _ in range(_MOST_PRESOLVE_ROUNDS):
        simpler = _without_settled_variables(_without_defined_variables(system))
        if simpler is system:
            break
        system = simpler.without_idle_rows()
    equalities = np.flatnonzero(system.is_equality)
    other_sides = system.with_forms(equalities)
    return replace(
        system,
        matrix=sparse.vstack([system.matrix, -other_sides.matrix], "csr"),
        constants=np.append(system.constants, -other_sides.constants),
        is_equality=np.zeros(len(system.keys) + len(equalities), bool),
        keys=np.append(system.keys, other_sides.keys + 1),
        origins=sparse.vstack([system.origins, -other_sides.origins], "csr"),
    )


def name_of(formulation: Formulation, key: int) -> Name | None:
    """Keys of 0 or more count the two sides of each row in `origins`. Those below count the bounds of the variables."""
    if key < 0:
        names = formulation.variable_names[(-1 - key) // 2 :]
        return names[0]._replace(component=f"bounds of {names[0].component}") if names else None
    row, rest_names, limit_names = key // 2, formulation.rest.row_names, formulation.limits.row_names
    if row < len(rest_names):
        return rest_names[row]
    return limit_names[row - len(rest_names)] if row < len(rest_names) + len(limit_names) else None


def selection(places: Ints, count: int) -> csr_matrix:
    """A row for each place, with a 1 there."""
    return csr_matrix((np.ones(len(places)), places, np.arange(len(places) + 1)), (len(places), count))


def _as_stated(formulation: Formulation, pool: Pool) -> System:
    rest, limits, decision_count = formulation.rest, formulation.limits, pool.decision_count
    payments, intercepts = _payment_rows(formulation)
    on_limits = csr_matrix((0, decision_count)) if limits.rows is None else pool.by_decision(limits.rows)
    on_decisions = [pool.by_decision(formulation.seed_coefficients), on_limits]
    on_decisions.append(csr_matrix((len(intercepts), decision_count)))
    on_rest = [rest.matrix, csr_matrix((on_limits.shape[0], len(rest.cost))), payments]
    rows = sparse.hstack([sparse.vstack(on_decisions, "csr"), sparse.vstack(on_rest, "csr")], "csr")
    row_high = np.concatenate([rest.row_high, limits.capacities, intercepts])
    row_low = np.append(rest.row_low, np.full(len(row_high) - len(rest.row_low), -np.inf))

    upper = np.flatnonzero(row_high < np.inf)
    lower = np.flatnonzero((row_low > -np.inf) & (row_low < row_high))
    signed = sparse.vstack([selection(upper, len(row_high)), -selection(lower, len(row_high))], "csr")
    stated_count = len(rest.row_low) + len(limits.capacities)
    objective = sparse.hstack([pool.by_decision(formulation.seed_objective), csr_matrix(rest.cost)], "csr")
    high = rest.high.copy()
    high[formulation.revenue_columns] = np.minimum(
        high[formulation.revenue_columns], [payment.budget for payment in formulation.payments]
    )
    system = System(
        matrix=sparse.vstack([rest.sign * objective, signed @ rows], "csr"),
        constants=np.concatenate([[rest.sign * rest.offset], -row_high[upper], row_low[lower]]),
        is_equality=np.concatenate([[False], (row_low == row_high)[upper], np.zeros(len(lower), bool)]),
        keys=np.concatenate([[0], 2 * upper, 2 * lower + 1]),
        origins=sparse.vstack([csr_matrix((1, stated_count)), signed[:, :stated_count]], "csr"),
        low=np.append(np.zeros(decision_count), rest.low),
        high=np.append(np.ones(decision_count), high),
        integer=np.append(np.ones(decision_count, bool), rest.integer),
        decision_count=decision_count,
        input_count=decision_count + len(formulation.terms),
        first_own=decision_count + formulation.own_columns.start,
    )
    # The seeds decide the reach, so its bounds are rows like any other.
    terms = np.arange(decision_count, system.input_count)
    system = system.with_bounds_as_rows(terms)
    system.low[terms] = 0
    system.high[terms] = np.inf
    system.integer[terms] = False
    return system


def _payment_rows(formulation: Formulation) -> tuple[csr_matrix, Floats]:
    """`revenue - slope * reach <= intercept`, for each line of each payment."""
    billed = np.flatnonzero(formulation.billed)
    lines = [formulation.payments[advertiser].lines() for advertiser in billed.tolist()]
    owners = np.repeat(billed, [len(slopes) for _, slopes in lines]).astype(np.int64)
    intercepts, slopes = np.hstack([np.zeros((2, 0)), *lines])
    count = len(formulation.rest.cost)
    rows = selection(formulation.revenue_columns.start + owners, count) - sparse.diags(slopes) @ selection(
        owners, count
    )
    return csr_matrix(rows), intercepts


def _without_defined_variables(system: System) -> System:
    """Solve equalities for one variable each, and put the result in that variable's place (Gaussian elimination)."""
    rows, variables = _pivots(system)
    if not len(rows):
        return system
    system = system.with_bounds_as_rows(variables)
    pivots = np.asarray(system.matrix[rows, variables]).ravel()
    multiples = system.matrix[:, variables] @ sparse.diags(1 / pivots)
    matrix = system.matrix - multiples @ system.matrix[rows]
    sizes = abs(system.matrix) + abs(multiples) @ abs(system.matrix[rows])
    constants = system.constants - multiples @ system.constants[rows]
    constants[rows] = 0
    origins = system.origins - multiples @ system.origins[rows]
    matrix = csr_matrix(matrix.multiply(abs(matrix) > _CANCELLED * sizes))
    return replace(system, matrix=matrix, constants=constants, origins=csr_matrix(origins))


def _pivots(system: System) -> tuple[Ints, Ints]:
    """Equalities and a variable for each, such that no one's variable is in another's row."""
    matrix, is_input = system.matrix, system.is_input
    # A variable in few rows makes few rows longer. A revenue comes last, since it is about to follow its reach.
    use_counts = matrix[1:].getnnz(axis=0)
    use_counts[: system.first_own] += matrix.shape[0]
    is_in_chosen_row = np.zeros(len(is_input), bool)
    is_pivot = np.zeros(len(is_input), bool)
    rows, variables = [], []
    for row in np.flatnonzero(system.is_equality).tolist():
        entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
        columns = matrix.indices[entries]
        is_able = ~is_input[columns] & ~is_in_chosen_row[columns]
        if not is_able.any() or is_pivot[columns].any():
            continue
        numbers = np.append(matrix.data[entries], system.constants[row])
        is_whole = system.integer[columns].all() and not (numbers % 1).any()
        is_able &= ~system.integer[columns] | (is_whole & (np.abs(numbers[:-1]) == 1))
        if is_able.any():
            variable = columns[is_able][use_counts[columns[is_able]].argmin()]
            rows.append(row)
            variables.append(variable)
            is_pivot[variable] = True
            is_in_chosen_row[columns] = True
    return np.array(rows, np.int64), np.array(variables, np.int64)


def _without_settled_variables(system: System) -> System:
    """A variable goes to its bound if neither the objective nor any row objects (dual fixing)."""
    rows, costs = system.matrix[1:], system.costs
    in_equality = rows[system.is_equality[1:]].getnnz(axis=0) > 0
    may_fall = ((rows < 0).getnnz(axis=0) == 0) & ~in_equality & (costs <= 0) & np.isfinite(system.low)
    may_rise = ((rows > 0).getnnz(axis=0) == 0) & ~in_equality & (costs >= 0) & np.isfinite(system.high)
    is_settled = may_fall | may_rise | (system.low == system.high)
    is_settled &= ~system.is_input & (system.matrix.getnnz(axis=0) > 0)
    if not is_settled.any():
        return system
    values = np.where(is_settled, np.where(may_fall, system.low, system.high), 0)
    matrix = csr_matrix(system.matrix.multiply(~is_settled))
    matrix.eliminate_zeros()
    return replace(system, matrix=matrix, constants=system.constants + system.matrix @ values)
