"""Where a solver is told that a step lies. It imports no Pyomo, since the ILP from arrays says the same."""

from math import ceil

_STEP_WIDTH = 1e-5  # as a share; a solver cannot tell on which side of a step a reach is that falls so little short
_ROUNDING = 1e-9


def step_sides(at: float, is_whole: bool) -> tuple[float, float]:
    """For a solver: the most reach that misses a step, and the least that meets it. Both err on the wide side."""
    if is_whole or not at:
        least = ceil(at * (1 - _ROUNDING))
        return least - 1, least
    return at * (1 - _STEP_WIDTH), at * (1 - _STEP_WIDTH)
