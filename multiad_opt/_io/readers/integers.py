"""Kernels for ids that are integers, which is how nearly all large networks come."""

import numpy as np

from multiad_opt._base.jit import kernel
from multiad_opt._base.types import Ints

_ZERO, _NEWLINE = ord("0"), ord("\n")
_MAX_DIGITS = 9


@kernel
def plain_rows(codes: Ints, delimiter: int, width: int) -> Ints:
    """The cells, row after row, if each line is `width` unpadded integers and nothing else; else none.

    pandas alone takes the time that the whole read may take, and it cannot tell 007 from 7.
    """
    cells = np.empty(len(codes) // 2, np.int32)
    found = column = value = digits = 0
    for code in codes:
        digit = int(code) - _ZERO
        if 0 <= digit <= 9:
            if digits == 1 and value == 0:
                return cells[:0]
            value, digits = 10 * value + digit, digits + 1
            continue
        column = column + 1 if column + 1 < width else 0
        if not 0 < digits <= _MAX_DIGITS or code != (delimiter if column else _NEWLINE):
            return cells[:0]
        cells[np.uint64(found)] = value
        found, value, digits = found + 1, 0, 0
    return cells[: 0 if digits or column else found].copy()


@kernel
def has_padded_integer(codes: Ints, delimiter: int) -> bool:
    """Whether a cell may be spelt like 007, +7 or -0, which pandas would turn into a plain integer."""
    for at in range(1, len(codes) - 1):
        if codes[at - 1] <= ord('"') or codes[at - 1] == delimiter:  # also white space or a quote
            first, second = codes[at], codes[at + 1]
            if first == ord("+") or (first == _ZERO and _ZERO <= second <= _ZERO + 9):
                return True
            if first == ord("-") and second == _ZERO and (at + 2 == len(codes) or codes[at + 2] != ord(".")):
                return True
    return False
