"""Remove the variables that need no search, by substitution and dual fixing (Achterberg et al., 2020)."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from multiad_opt.backend import Ints, Mask

from .kernel.records import FIRST_ROW
from .system import System

_MOST_ROUNDS = 20  # one reduction can make room for another, so they are repeated
_CANCELLED = 1e-12  # a sum that is this small a share of its terms is 0


def presolved(stated: System) -> System:
    """Its rows are inequalities, and each variable that is left has a row that holds it back."""
    system = stated.without_redundant_rows()
    for _ in range(_MOST_ROUNDS):
        simpler = _after_dual_fixing(_after_substitution(system))
        if simpler is system:
            break
        system = simpler.without_redundant_rows()
    return system.with_equalities_split()


def _after_substitution(system: System) -> System:
    """Solve equalities for one variable each, and put the result in that variable's place (Gaussian elimination)."""
    rows, variables = _pivots(system)
    if not len(rows):
        return system
    system = system.with_bounds_as_rows(variables)  # the bounds must outlive their variables
    pivots = np.asarray(system.matrix[rows, variables]).ravel()
    multiples = system.matrix[:, variables] @ sparse.diags_array(1 / pivots)

    matrix = system.matrix - multiples @ system.matrix[rows]
    term_sizes = abs(system.matrix) + abs(multiples) @ abs(system.matrix[rows])
    matrix = csr_array(matrix.multiply(abs(matrix) > _CANCELLED * term_sizes))
    constants = system.constants - multiples @ system.constants[rows]
    constants[rows] = 0
    origins = csr_array(system.origins - multiples @ system.origins[rows])
    return replace(system, matrix=matrix, constants=constants, origins=origins)


def _pivots(system: System) -> tuple[Ints, Ints]:
    """Equalities and a variable for each, such that no one's variable is in another's row."""
    matrix = system.matrix
    is_input = system.is_input
    # A variable in few rows makes few rows longer. A revenue comes last, since it is about to follow its reach.
    use_counts = matrix[FIRST_ROW:].count_nonzero(axis=0)
    use_counts[: system.first_own] += matrix.shape[0]
    is_in_chosen_row = np.zeros(system.variable_count, bool)
    is_pivot = np.zeros(system.variable_count, bool)
    rows = []
    variables = []
    for row in np.flatnonzero(system.is_equality).tolist():
        entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
        columns = matrix.indices[entries]
        is_candidate = ~is_input[columns] & ~is_in_chosen_row[columns]
        if not is_candidate.any() or is_pivot[columns].any():
            continue
        candidates = columns[is_candidate & _keeps_integrality(system, row, entries)]
        if len(candidates):
            variable = candidates[use_counts[candidates].argmin()]
            rows.append(row)
            variables.append(variable)
            is_pivot[variable] = True
            is_in_chosen_row[columns] = True
    return np.array(rows, np.int64), np.array(variables, np.int64)


def _keeps_integrality(system: System, row: int, entries: slice) -> Mask:
    """For each entry of an equality, whether its variable can be substituted without losing "must be whole".

    An integer with a coefficient of 1 or -1 is whole by itself, if all else in the row is.
    """
    coefficients = system.matrix.data[entries]
    is_integer = system.integer[system.matrix.indices[entries]]
    is_whole_row = is_integer.all() and not (coefficients % 1).any() and system.constants[row] % 1 == 0
    keeps: Mask = np.abs(coefficients) == 1 if is_whole_row else ~is_integer
    return keeps


def _after_dual_fixing(system: System) -> System:
    """A variable goes to its bound if neither the objective nor any row objects.

    Rows are at most 0, so only a negative coefficient objects to a fall, and only a positive one to a rise.
    """
    rows = system.matrix[FIRST_ROW:]
    costs = system.costs
    in_equality = rows[system.is_equality[FIRST_ROW:]].count_nonzero(axis=0) > 0
    is_held_up = ((rows < 0).count_nonzero(axis=0) > 0) | in_equality
    is_held_down = ((rows > 0).count_nonzero(axis=0) > 0) | in_equality
    may_fall = ~is_held_up & (costs <= 0) & np.isfinite(system.low)
    may_rise = ~is_held_down & (costs >= 0) & np.isfinite(system.high)
    is_fixed = (may_fall | may_rise | (system.low == system.high)) & system.is_auxiliary
    if not is_fixed.any():
        return system
    best_bounds = np.where(may_fall, system.low, system.high)
    values = np.where(is_fixed, best_bounds, 0)
    matrix = csr_array(system.matrix.multiply(~is_fixed))
    matrix.eliminate_zeros()
    return replace(system, matrix=matrix, constants=system.constants + system.matrix @ values)
