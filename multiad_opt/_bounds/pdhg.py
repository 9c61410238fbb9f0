"""Kernels of the primal-dual hybrid gradient method, with Halpern's anchoring and reflection.

Each RR set has a dual value in [0, slope], where slope is what more of its reach term is worth. A set that
is covered more than once is worth 0, and one that is not yet covered is worth the slope.
"""

import numpy as np

from multiad_opt._base.jit import kernel, kernel_helper
from multiad_opt._base.types import Floats, Ints

NOW, STEPPED, ANCHOR = 0, 1, 2
"""The rows of every state array: the iterate, its image under one step, and the last restart point."""

BLOCK = np.dtype(
    [(name, "i8") for name in ("first_row", "first_linear", "first_piece", "variable")]
    + [("scale", "f8"), ("size", "f8")]
)
"""One reach term. `variable` is its column, or -1 if its payment is in the pieces. `scale` is a typical slope."""


@kernel_helper
def _blend(state: Floats, place: int, pull: float) -> None:
    state[NOW, place] = (1 - pull) * (2 * state[STEPPED, place] - state[NOW, place]) + pull * state[ANCHOR, place]


@kernel
def primal_step(
    shares: Floats,
    scores: Floats,
    multipliers: Floats,
    extrapolated: Floats,
    steps: Floats,
    low: Floats,
    high: Floats,
    starts: Ints,
    members: Ints,
    coefficients: Floats,
    capacities: Floats,
    multiplier_steps: Floats,
    weight: float,
    pull: float,
) -> None:
    """Step the seeds' shares, and the multipliers of the limits on them."""
    for column in range(len(extrapolated)):
        extrapolated[column] = scores[NOW, column]
    for row in range(len(capacities)):
        multiplier = multipliers[NOW, row]
        if multiplier:
            for place in range(starts[row], starts[row + 1]):
                extrapolated[members[place]] -= multiplier * coefficients[place]
    for column in range(len(steps)):
        moved = shares[NOW, column] + extrapolated[column] * steps[column] / weight
        shares[STEPPED, column] = min(max(moved, low[column]), high[column])
        extrapolated[column] = 2 * shares[STEPPED, column] - shares[NOW, column]
        _blend(shares, column, pull)
    for row in range(len(capacities)):
        excess = -capacities[row]
        for place in range(starts[row], starts[row + 1]):
            excess += coefficients[place] * extrapolated[members[place]]
        multipliers[STEPPED, row] = max(0.0, multipliers[NOW, row] + weight * multiplier_steps[row] * excess)
        _blend(multipliers, row, pull)


@kernel
def dual_step(
    first: int,
    last: int,
    values: Floats,
    slopes: Floats,
    scores: Floats,
    extrapolated: Floats,
    costs: Floats,
    starts: Ints,
    members: Ints,
    weights: Floats,
    linear: Floats,
    column_cuts: Ints,
    block_cuts: Ints,
    blocks: Ints,
    corners: Floats,
    piece_slopes: Floats,
    weight: float,
    pull: float,
) -> None:
    """Step the sets' values and the slopes of advertisers `first` to `last`, and score their columns anew.

    `blocks` has a BLOCK record for each reach term, and one more for the ends.
    """
    wanted, new_scores = values[STEPPED], scores[STEPPED]
    for advertiser in range(first, last):
        columns = range(column_cuts[advertiser], column_cuts[advertiser + 1])
        for column in columns:
            new_scores[column] = costs[column]
        for number in range(block_cuts[advertiser], block_cuts[advertiser + 1]):
            block, following = blocks[number], blocks[number + 1]
            row_from, row_to = np.uint64(block["first_row"]), np.uint64(following["first_row"])
            step, shift = weight * block["scale"], block["first_linear"] - column_cuts[advertiser]
            for row in range(row_from, row_to):
                begin, end = starts[row], starts[row + np.uint64(1)]
                cover = 0.0
                for place in range(begin, end):
                    cover += extrapolated[members[place]]
                wanted[row] = values[NOW, row] - step * (cover - 1) / (end - begin)

            piece_from, piece_to, variable = block["first_piece"], following["first_piece"], block["variable"]
            slope = piece_slopes[piece_from]
            if piece_to - piece_from > 1:
                reach, inertia = 0.0, 1e-300
                for row in range(row_from, row_to):
                    reach += weights[row]
                for column in columns:
                    reach += linear[shift + column] * extrapolated[column]
                    inertia += linear[shift + column]
                if variable >= 0:  # as if reach were worth any price up to the variable's value, and nothing beyond
                    corners[piece_from + 1] = extrapolated[variable]
                    inertia += block["size"]
                slope = _best_slope(
                    slopes[NOW, number],
                    reach,
                    max(inertia, 1e-6 * abs(reach)) / step,
                    step,
                    wanted[row_from:row_to],
                    starts[row_from:],
                    weights[row_from:row_to],
                    corners[piece_from:piece_to],
                    piece_slopes[piece_from:piece_to],
                )
            slopes[STEPPED, number] = slope
            _blend(slopes, number, pull)
            if variable >= 0:
                new_scores[variable] = costs[variable] - slope
                _blend(scores, variable, pull)

            for column in columns:
                new_scores[column] += slope * linear[shift + column]
            for row in range(row_from, row_to):
                value = wanted[row] = min(max(wanted[row], 0.0), slope)
                values[NOW, row] = (1 - pull) * (2 * value - values[NOW, row]) + pull * values[ANCHOR, row]
                if value:
                    value *= weights[row]
                    for place in range(starts[row], starts[row + np.uint64(1)]):
                        new_scores[members[place]] += value
        for column in columns:
            _blend(scores, column, pull)


@kernel_helper
def _best_slope(
    previous: float,
    reach: float,
    inertia: float,
    step: float,
    wanted: Floats,
    starts: Ints,
    weights: Floats,
    corners: Floats,
    piece_slopes: Floats,
) -> float:
    """The proximal step on the slope, which caps the sets' values: Newton's method on a monotone equation.

    A slope implies a reach, which is concave and rising in it. We want the payment's own slope at that reach.
    """
    slope = min(max(previous, piece_slopes[-1]), piece_slopes[0])
    for _ in range(30):
        implied, rate = reach + inertia * (slope - previous), inertia
        for row in range(len(wanted)):
            stiffness = weights[row] * (starts[row + 1] - starts[row]) / step * (wanted[row] > slope)
            implied -= stiffness * (wanted[row] - slope)
            rate += stiffness
        piece = 0
        while piece + 1 < len(corners) and implied + rate * (piece_slopes[piece] - slope) > corners[piece + 1]:
            piece += 1
        better = piece_slopes[piece]
        if piece and implied + rate * (better - slope) < corners[piece]:
            better = min(slope + (corners[piece] - implied) / rate, piece_slopes[piece - 1])
        if abs(better - slope) <= 1e-9 * slope:
            return float(better)
        slope = better
    return float(slope)
