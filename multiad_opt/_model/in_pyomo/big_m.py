"""Refuse a big-M that is too large for floating point.

A *switch* is a variable of the user's that is integer or fixed, such as `on` in `a <= b + M * on`.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from multiad_opt._base.errors import SolverError
from multiad_opt._base.types import Mask
from multiad_opt._model.program import Program, reduce_by

_LARGEST_BIG_M = 1e12
"""As a multiple of the other terms of its row."""
_LARGEST_IN_CONSTANT = 2e10
"""In `a <= b + M * (1 - on)`, Pyomo adds b to M, and so loses b's last digits before we see the row."""


def with_own_units(program: Program, is_switch: Mask) -> Program:
    """A user's variable takes its size from its rows, but from a switch's term only if there is no other."""
    without_switches = csr_array(program.coefficients.multiply(~is_switch))
    without_switches.eliminate_zeros()
    first_guess = replace(program, matrix=without_switches).guessed_units()
    _, units, _ = replace(program, units=first_guess).scales
    return replace(program, units=units)


def check_big_ms(program: Program, is_switch: Mask) -> None:
    """Compare each row's largest term on an integer switch with the largest of its other terms."""
    rows = program.entry_rows
    row_count = len(program.row_low)
    is_on_switch = (program.integer & is_switch)[program.coefficients.indices]
    big_ms = reduce_by(np.fmax, rows[is_on_switch], program.entry_sizes[is_on_switch], row_count)
    others = reduce_by(np.fmax, rows[~is_on_switch], program.entry_sizes[~is_on_switch], row_count)
    sides = np.abs(np.where(np.isfinite(program.row_high), program.row_high, program.row_low))
    in_constant = np.minimum(big_ms, sides)
    is_too_large = (big_ms > _LARGEST_BIG_M * others) | (in_constant > _LARGEST_IN_CONSTANT * others)
    if is_too_large.any():
        row = np.flatnonzero(is_too_large)[0]
        raise SolverError(
            f"In {program.row_names[row].described()}, the coefficient {big_ms[row]:g} is so large that rounding "
            "would hide the other terms; use a smaller big-M."
        )
