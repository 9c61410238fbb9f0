"""We work with SciPy's sparse arrays. What was released as a `csr_matrix` is handed out as one while SciPy has it."""

import warnings
from functools import cache
from typing import Any, TypeAlias

from scipy import sparse

from .types import Floats

ReleasedMatrix: TypeAlias = Any
"""A `csr_matrix`, or a `csr_array` once SciPy has no other."""


def released_matrix(entries: Any) -> ReleasedMatrix:
    """It shares its memory with `entries`."""
    if type(entries).__name__ == "csr_matrix":
        return entries
    if not _is_deprecated():
        return sparse.csr_matrix(entries)
    with warnings.catch_warnings(action="ignore"):  # it is we who chose the class, not the user
        return getattr(sparse, "csr_matrix", sparse.csr_array)(entries)


def activity_ranges(matrix: sparse.csr_array, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The least and the most that each row of `matrix @ x` can be, for x within bounds that may be infinite."""
    positive = matrix.multiply(matrix > 0)  # `maximum` may store zeros, and 0 × ∞ is NaN
    negative = matrix - positive
    return positive @ low + negative @ high, positive @ high + negative @ low


@cache
def _is_deprecated() -> bool:
    try:
        with warnings.catch_warnings(action="error"):
            sparse.csr_matrix((1, 1))
    except (AttributeError, Warning):
        return True
    return False
