"""The model over a pool of decisions as one system of linear forms."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from multiad_opt.backend import Floats, Formulation, Ints, Mask, Name, Payment

from .kernel.records import OBJECTIVE
from .pool import Pool

# The two sides of a row, or of a variable's bounds
_UPPER = 0
_LOWER = 1
_SIDES = 2


@dataclass(frozen=True)
class System:
    """Maximise form 0, while each other form is at most 0, or is 0 if `is_equality`.

    Form i is `matrix[i] @ variables + constants[i]`. The variables are the decisions, those of `formulation.rest`,
    and any that were added. The decisions and the reach terms are the *inputs*, and the others are *auxiliary*.
    """

    matrix: csr_array
    constants: Floats
    is_equality: Mask
    keys: Ints
    """For each form, a number that does not depend on the pool; see `name_of`."""
    origins: csr_array
    """(forms × the rows of `formulation.rest` and then of `limits`): how much of each row a form holds."""
    low: Floats
    high: Floats
    integer: Mask
    decision_count: int
    input_count: int
    first_own: int
    """The user's own variables begin here, after the revenues."""

    @property
    def variable_count(self) -> int:
        return len(self.low)

    @property
    def terms(self) -> slice:
        """The reach terms, among the variables."""
        return slice(self.decision_count, self.input_count)

    @property
    def is_input(self) -> Mask:
        return np.arange(self.variable_count) < self.input_count

    @property
    def is_auxiliary(self) -> Mask:
        """A variable that is in no form, as after presolve has removed it, does not count."""
        is_used: Mask = self.matrix.count_nonzero(axis=0) > 0
        return is_used & ~self.is_input

    @property
    def costs(self) -> Floats:
        costs: Floats = self.matrix[[OBJECTIVE]].toarray().ravel()
        return costs

    def with_forms(self, forms: Mask | Ints) -> "System":
        return replace(
            self,
            matrix=self.matrix[forms],
            constants=self.constants[forms],
            is_equality=self.is_equality[forms],
            keys=self.keys[forms],
            origins=self.origins[forms],
        )

    def with_variables(self, variables: Ints) -> "System":
        """Only these, in this order. The inputs must keep their places."""
        return replace(
            self,
            matrix=self.matrix[:, variables],
            low=self.low[variables],
            high=self.high[variables],
            integer=self.integer[variables],
        )

    def with_more_rows(self, matrix: csr_array, constants: Floats, keys: Ints) -> "System":
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, matrix], "csr"),
            constants=np.append(self.constants, constants),
            is_equality=np.append(self.is_equality, np.zeros(len(keys), bool)),
            keys=np.append(self.keys, keys),
            origins=sparse.vstack([self.origins, csr_array((len(keys), self.origins.shape[1]))], "csr"),
        )

    def with_bounds_as_rows(self, variables: Ints) -> "System":
        system = self
        for side, sign, bounds in (_UPPER, 1.0, self.high), (_LOWER, -1.0, self.low):
            bounded = variables[np.isfinite(bounds[variables])]
            matrix = sign * selection(bounded, self.variable_count)
            keys = _bound_keys(bounded - self.decision_count, side)
            system = system.with_more_rows(matrix, -sign * bounds[bounded], keys)
        return system

    def ranges(self) -> tuple[Floats, Floats]:
        """The least and the most that each form can be, within the variables' bounds."""
        positive = self.matrix.multiply(self.matrix > 0)  # `maximum` may store zeros, and 0 × ∞ is NaN
        negative = self.matrix - positive
        least = positive @ self.low + negative @ self.high + self.constants
        most = positive @ self.high + negative @ self.low + self.constants
        return least, most

    def without_redundant_rows(self) -> "System":
        """Without those that hold anywhere within the variables' bounds."""
        least, most = self.ranges()
        is_kept = (most > 0) | (self.is_equality & (least < 0))
        is_kept[OBJECTIVE] = True
        return self if is_kept.all() else self.with_forms(is_kept)

    def with_equalities_split(self) -> "System":
        """`form == 0` becomes `form <= 0` and `-form <= 0`."""
        equalities = self.with_forms(np.flatnonzero(self.is_equality))
        keys = np.append(self.keys, equalities.keys + _LOWER)  # an equality has the key of its upper side
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, -equalities.matrix], "csr"),
            constants=np.append(self.constants, -equalities.constants),
            is_equality=np.zeros(len(keys), bool),
            keys=keys,
            origins=sparse.vstack([self.origins, -equalities.origins], "csr"),
        )


def system_of(formulation: Formulation, pool: Pool) -> System:
    """The model as it is stated, with one form for each finite side of a row, or for an equality."""
    rest = formulation.rest
    decision_count = pool.decision_count
    objective = sparse.hstack([pool.by_decision(formulation.seed_costs), csr_array([rest.cost])], "csr")
    rows, row_low, row_high = _two_sided_rows(formulation, pool)
    upper = np.flatnonzero(row_high < np.inf)
    lower = np.flatnonzero((row_low > -np.inf) & (row_low < row_high))
    sides = sparse.vstack([selection(upper, len(row_high)), -selection(lower, len(row_high))], "csr")
    stated_count = len(rest.row_low) + len(formulation.limits.capacities)  # all but the payment rows

    high = rest.high.copy()
    revenues = formulation.revenue_columns
    high[revenues] = np.minimum(high[revenues], [payment.budget for _, payment in _bills(formulation)])
    system = System(
        matrix=sparse.vstack([rest.sign * objective, sides @ rows], "csr"),
        constants=np.concatenate([[rest.sign * rest.offset], -row_high[upper], row_low[lower]]),
        is_equality=np.concatenate([[False], (row_low == row_high)[upper], np.zeros(len(lower), bool)]),
        keys=np.concatenate([[0], _row_keys(upper, _UPPER), _row_keys(lower, _LOWER)]),
        origins=sparse.vstack([csr_array((1, stated_count)), sides[:, :stated_count]], "csr"),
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


def _two_sided_rows(formulation: Formulation, pool: Pool) -> tuple[csr_array, Floats, Floats]:
    """The rows of `rest`, of `limits` and of the payments, with their lower and upper sides."""
    rest = formulation.rest
    limits = formulation.limits
    payments, intercepts = _payment_rows(formulation)
    seed_rows = (
        csr_array((0, pool.decision_count)) if limits.custom_rows is None else pool.by_decision(limits.custom_rows)
    )
    no_decisions = csr_array((len(intercepts), pool.decision_count))
    no_rest = csr_array((seed_rows.shape[0], len(rest.cost)))
    on_decisions = sparse.vstack([pool.by_decision(formulation.on_seeds), seed_rows, no_decisions], "csr")
    on_rest = sparse.vstack([rest.coefficients, no_rest, payments], "csr")
    row_high = np.concatenate([rest.row_high, limits.capacities, intercepts])
    row_low = np.append(rest.row_low, np.full(len(row_high) - len(rest.row_low), -np.inf))
    return sparse.hstack([on_decisions, on_rest], "csr"), row_low, row_high


def _bills(formulation: Formulation) -> list[tuple[int, Payment]]:
    """For each advertiser, the term that it is billed on, and how. Term j is advertiser j's whole reach."""
    bills = list(enumerate(formulation.payments))
    for advertiser, number in formulation.billing_terms.items():
        bills[advertiser] = number, Payment(1.0, np.inf, None)
    return bills


def _payment_rows(formulation: Formulation) -> tuple[csr_array, Floats]:
    """`revenue - slope * term <= intercept`, for each line of each payment."""
    terms, payments = zip(*_bills(formulation), strict=True)
    billed = np.flatnonzero(formulation.billed)
    lines = [payments[advertiser].lines() for advertiser in billed.tolist()]
    owners = np.repeat(billed, [len(slopes) for _, slopes in lines]).astype(np.int64)
    intercepts, slopes = np.hstack([np.zeros((2, 0)), *lines])
    column_count = len(formulation.rest.cost)
    revenues = selection(formulation.revenue_columns.start + owners, column_count)
    reaches = selection(np.array(terms)[owners], column_count)
    return csr_array(revenues - sparse.diags_array(slopes) @ reaches), intercepts


def _row_keys(rows: Ints, side: int) -> Ints:
    """They count up from 0, through the rows of `_two_sided_rows`."""
    keys: Ints = _SIDES * rows + side
    return keys


def _bound_keys(columns: Ints, side: int) -> Ints:
    """They count down from -1, through the variables of `formulation.rest` and then the slacks."""
    keys: Ints = -1 - (_SIDES * columns + side)
    return keys


def name_of(formulation: Formulation, key: int) -> Name | None:
    """Of the row or the bound with this key. A payment's row and a slack's bound have none."""
    if key < 0:
        column = (-1 - key) // _SIDES
        if column >= len(formulation.variable_names):
            return None
        variable = formulation.variable_names[column]
        return variable._replace(component=f"bounds of {variable.component}")
    row = key // _SIDES
    for names in formulation.rest.row_names, formulation.limits.row_names:
        if row < len(names):
            return names[row]
        row -= len(names)
    return None


def selection(places: Ints, count: int) -> csr_array:
    """A row for each place, with a 1 there."""
    return csr_array((np.ones(len(places)), places, np.arange(len(places) + 1)), (len(places), count))
