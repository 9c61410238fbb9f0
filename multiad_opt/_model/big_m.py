"""Keep a big-M from hiding violations in a solver's tolerances. No step changes which points are feasible."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from multiad_opt._base.types import Floats, Mask

from .program import Program, reduce_by
from .tolerances import BIG_M_RATIO, EPSILON


def presolved(program: Program) -> Program:
    """The same program with as few big-Ms as can be."""
    if not _steep_entries(program).any():
        return program
    program = _without_fixed_big_ms(program)
    return with_least_big_ms(program) if program.integer.any() else program


def big_m_entries(program: Program, ratio: float) -> Mask:
    """The entries of free integers that are this many times the largest continuous one in their row."""
    rows = program.entry_rows
    columns = program.coefficients.indices
    sizes = program.entry_sizes
    is_continuous = ~program.integer[columns]
    largest_continuous = reduce_by(np.fmax, rows[is_continuous], sizes[is_continuous], len(program.row_low))
    is_big: Mask = free_integers(program)[columns] & (sizes > ratio * largest_continuous[rows])
    return is_big


def free_integers(program: Program) -> Mask:
    """The integer variables that their bounds do not fix."""
    return program.integer & (program.low < program.high)


def with_least_big_ms(program: Program) -> Program:
    """Shrink each integer's coefficient to what its row needs (coefficient tightening: Savelsbergh, 1994).

    Say that `a @ x <= b` can be exceeded by e at most. Take an integer x[j] with a[j] > e and upper bound u. We
    replace a[j] by some d with e <= d < a[j], and b by b - (a[j] - d) × u. The same points are feasible:

    - At x[j] = u, both sides fall by the same amount. So the row is as it was, and e is still its largest excess.
    - At x[j] <= u - 1, the left side is at least d below its most. That undoes any excess, so both rows hold.

    A negative a[j] goes the same way, with the lower bound. As e does not change, all the integers of a row can be
    treated at once. A row with two sides is never switched off like this, and is left alone.
    """
    matrix = program.coefficients
    rows = program.entry_rows
    columns = matrix.indices

    # Read every row as `coefficients @ x <= sides`.
    has_high = np.isfinite(program.row_high)
    is_one_sided = has_high != np.isfinite(program.row_low)
    signs = np.where(has_high, 1.0, -1.0)[rows]
    coefficients = matrix.data * signs
    sides = np.where(has_high, program.row_high, -program.row_low)

    excess = _largest_excess(program, coefficients, sides)  # e
    needed = np.maximum(excess, program.smallest_entries)[rows]  # d; a tiny coefficient would be as bad as a huge one
    tight_values = np.where(coefficients > 0, program.high[columns], program.low[columns])  # u
    may_shrink = program.integer[columns] & np.isfinite(tight_values) & is_one_sided[rows]
    shrinks = may_shrink & (np.abs(coefficients) > needed)
    if not shrinks.any():
        return program

    new_coefficients = np.where(shrinks, np.copysign(needed, coefficients), coefficients)
    tight_values = np.where(shrinks, tight_values, 0)
    old_terms = _row_sums(program, coefficients * tight_values)
    new_terms = _row_sums(program, new_coefficients * tight_values)
    new_sides = sides - old_terms + new_terms
    return replace(
        program,
        matrix=csr_array((new_coefficients * signs, columns, matrix.indptr), matrix.shape),
        row_low=np.where(has_high, program.row_low, -new_sides),
        row_high=np.where(has_high, new_sides, program.row_high),
    )


def _largest_excess(program: Program, coefficients: Floats, sides: Floats) -> Floats:
    """By how much each row `coefficients @ x <= sides` can be exceeded. Rounded up, as too much is safe."""
    columns = program.coefficients.indices
    low, high = _tightest_bounds(program)
    largest_terms = coefficients * np.where(coefficients > 0, high[columns], low[columns])
    with np.errstate(invalid="ignore"):  # a row without sides may give inf - inf, and is not shrunk anyway
        excess = _row_sums(program, largest_terms) - sides
    rounding = 2 * EPSILON * _row_sums(program, np.abs(largest_terms))
    return excess + rounding


def _tightest_bounds(program: Program) -> tuple[Floats, Floats]:
    """Bounds that every feasible point keeps.

    An integer keeps any bound of its own, since a shrunken row would no longer imply a tighter one.
    """
    is_continuous = ~program.integer
    may_rise = is_continuous | np.isinf(program.low)
    may_fall = is_continuous | np.isinf(program.high)
    low, high = program.propagated_bounds(may_rise, may_fall)

    has_big_m = np.zeros(len(low), bool)
    has_big_m[program.coefficients.indices[big_m_entries(program, BIG_M_RATIO)]] = True
    is_switch = has_big_m & (low == 0) & (high == 1)
    if not is_switch.any():
        return low, high
    return _probed_bounds(program, low, high, is_switch)


def _probed_bounds(program: Program, low: Floats, high: Floats, is_switch: Mask) -> tuple[Floats, Floats]:
    """Probing: a variable lies within its bounds for a switch that is off, or within those for one that is on.

    A switch is a binary with a big-M. All are probed at once. That is valid for a variable whose rows have one switch
    between them, as a single round of propagation reads only those rows.
    """
    pattern = abs(program.coefficients)
    switch_counts = (pattern.T @ pattern[:, is_switch]).count_nonzero(axis=1)
    has_one_switch = ~program.integer & (switch_counts == 1)

    def bounds_with_switches_at(state: int) -> tuple[Floats, Floats]:
        fixed = replace(program, low=np.where(is_switch, state, low), high=np.where(is_switch, state, high))
        return fixed.propagated_bounds(has_one_switch, has_one_switch, rounds=1)

    low_if_off, high_if_off = bounds_with_switches_at(0)
    low_if_on, high_if_on = bounds_with_switches_at(1)
    return np.minimum(low_if_off, low_if_on), np.maximum(high_if_off, high_if_on)


def _without_fixed_big_ms(program: Program) -> Program:
    """Move the steep terms of fixed variables to the sides of their rows."""
    matrix = program.coefficients.copy()
    is_fixed = program.low == program.high
    moves = _steep_entries(program) & is_fixed[matrix.indices]
    if not moves.any():
        return program
    moved_terms = matrix.data * np.where(moves, program.low[matrix.indices], 0)
    shifts = _row_sums(program, moved_terms)
    matrix.data[moves] = 0
    matrix.eliminate_zeros()
    return replace(program, matrix=matrix, row_low=program.row_low - shifts, row_high=program.row_high - shifts)


def _steep_entries(program: Program) -> Mask:
    """The entries that may be big-Ms, as they are far larger than the smallest in their row."""
    return program.entry_sizes > BIG_M_RATIO * program.smallest_entries[program.entry_rows]


def _row_sums(program: Program, by_entry: Floats) -> Floats:
    return np.bincount(program.entry_rows, by_entry, len(program.row_low)).astype(float)
