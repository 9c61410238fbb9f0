"""Keep a big-M from hiding violations in a solver's tolerances. No step changes which points are feasible."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_matrix

from multiad_opt._base.types import Floats, Mask

from .program import EPSILON, Program, reduce_by

STEEP = 1e3
"""An entry that is this many times the smallest in its row may be a big-M."""


def _steep_entries(program: Program) -> Mask:
    """For each entry of `program.matrix.data`."""
    return program.entry_sizes > STEEP * program.smallest_entries[program.entry_rows]


def big_m_entries(program: Program, ratio: float) -> Mask:
    """The entries of free integers that are this many times the largest continuous one in their row."""
    rows, columns, sizes = program.entry_rows, program.matrix.indices, program.entry_sizes
    is_continuous = ~program.integer[columns]
    largest = reduce_by(np.fmax, rows[is_continuous], sizes[is_continuous], len(program.row_low))
    is_free_integer = program.integer & (program.low < program.high)
    is_big: Mask = is_free_integer[columns] & (sizes > ratio * largest[rows])
    return is_big


def presolved(program: Program) -> Program:
    """The same program with as few big-Ms as can be."""
    if not _steep_entries(program).any():
        return program
    program = _without_fixed_big_ms(program)
    return with_least_big_ms(program) if program.integer.any() else program


def with_least_big_ms(program: Program) -> Program:
    """Shrink each integer's coefficient to what its row needs (coefficient tightening: Savelsbergh, 1994).

    Say that `a @ x <= b` can be exceeded by e at most. An integer with a coefficient above e switches the row off as
    soon as it leaves its bound, and a coefficient of e does the same. The row stays as it was while the integer is at
    that bound. A row with two sides has no such state, and is left alone.
    """
    matrix, rows = program.matrix, program.entry_rows
    columns = matrix.indices
    is_upper = np.isfinite(program.row_high)
    is_lower = np.isfinite(program.row_low)
    signs = np.where(is_upper, 1.0, -1.0)
    sides = np.where(is_upper, program.row_high, -program.row_low)
    coefficients = matrix.data * signs[rows]

    low, high = _tightest_bounds(program)
    largest_terms = coefficients * np.where(coefficients > 0, high[columns], low[columns])
    with np.errstate(invalid="ignore"):
        excess = _row_sums(program, largest_terms) - sides
    excess += 2 * EPSILON * _row_sums(program, np.abs(largest_terms))
    needed = np.maximum(excess, program.smallest_entries)[rows]  # a tiny coefficient would be as bad as a huge one

    ends = np.where(coefficients > 0, program.high[columns], program.low[columns])
    shrinks = program.integer[columns] & np.isfinite(ends) & (is_upper != is_lower)[rows]
    shrinks &= np.abs(coefficients) > needed
    if not shrinks.any():
        return program
    shrunken = np.where(shrinks, np.copysign(needed, coefficients), coefficients)
    ends = np.where(shrinks, ends, 0)
    sides = sides - _row_sums(program, coefficients * ends) + _row_sums(program, shrunken * ends)
    return replace(
        program,
        matrix=csr_matrix((shrunken * signs[rows], columns, matrix.indptr), matrix.shape),
        row_low=np.where(is_upper, program.row_low, -sides),
        row_high=np.where(is_upper, sides, program.row_high),
    )


def _tightest_bounds(program: Program) -> tuple[Floats, Floats]:
    """An integer keeps any bound of its own, since a shrunken row would no longer imply a tighter one."""
    is_continuous = ~program.integer
    low, high = program.propagated_bounds(is_continuous | np.isinf(program.low), is_continuous | np.isinf(program.high))
    is_switch = np.zeros(len(low), bool)
    is_switch[program.matrix.indices[big_m_entries(program, STEEP)]] = True
    is_switch &= (low == 0) & (high == 1)
    if not is_switch.any():
        return low, high
    # Probing: where a variable's rows have one switch between them, it lies within the bounds for off or for on.
    pattern = abs(program.matrix)
    has_one_switch = is_continuous & ((pattern.T @ pattern[:, is_switch]).getnnz(axis=1) == 1)
    cases = []
    for state in 0, 1:
        case = replace(program, low=np.where(is_switch, state, low), high=np.where(is_switch, state, high))
        cases.append(case.propagated_bounds(has_one_switch, has_one_switch, rounds=1))
    (low_if_off, high_if_off), (low_if_on, high_if_on) = cases
    return np.minimum(low_if_off, low_if_on), np.maximum(high_if_off, high_if_on)


def _without_fixed_big_ms(program: Program) -> Program:
    """Move the steep terms of fixed variables to the sides of their rows."""
    matrix = program.matrix.copy()
    moves = _steep_entries(program) & (program.low == program.high)[matrix.indices]
    if not moves.any():
        return program
    terms = matrix.data * np.where(moves, program.low[matrix.indices], 0)
    shifts = _row_sums(program, terms)
    matrix.data[moves] = 0
    matrix.eliminate_zeros()
    return replace(program, matrix=matrix, row_low=program.row_low - shifts, row_high=program.row_high - shifts)


def _row_sums(program: Program, by_entry: Floats) -> Floats:
    return np.bincount(program.entry_rows, by_entry, len(program.row_low)).astype(float)
