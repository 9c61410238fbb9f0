"""Kernels of the primal-dual hybrid gradient method, with Halpern's anchoring and reflection.

Each RR set has a dual value in [0, slope], where slope is what its advertiser pays for more reach. A set that
is covered more than once is worth 0, and one that is not yet covered is worth the slope.
"""

import numpy as np

from multiad_opt._base.jit import kernel
from multiad_opt._base.types import Floats, Ints

NOW, STEPPED, ANCHOR = 0, 1, 2
"""The rows of every state array: the iterate, its image under one step, and the last restart point."""


@kernel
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
    extrapolated[:] = scores[NOW]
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
    starts: Ints,
    members: Ints,
    weights: Floats,
    linear: Floats,
    row_cuts: Ints,
    column_cuts: Ints,
    piece_cuts: Ints,
    corners: Floats,
    piece_slopes: Floats,
    scales: Floats,
    weight: float,
    pull: float,
) -> None:
    """Step the sets' values and the slopes of advertisers `first` to `last`, and score their columns anew."""
    wanted, new_scores = values[STEPPED], scores[STEPPED]
    for advertiser in range(first, last):
        row_from, row_to = np.uint64(row_cuts[advertiser]), np.uint64(row_cuts[advertiser + 1])
        columns = range(column_cuts[advertiser], column_cuts[advertiser + 1])
        step = weight * scales[advertiser]
        for row in range(row_from, row_to):
            begin, end = starts[row], starts[row + np.uint64(1)]
            cover = 0.0
            for place in range(begin, end):
                cover += extrapolated[members[place]]
            wanted[row] = values[NOW, row] - step * (cover - 1) / (end - begin)

        pieces = slice(piece_cuts[advertiser], piece_cuts[advertiser + 1])
        slope = piece_slopes[pieces][0]
        if len(corners[pieces]) > 1:
            reach, inertia = weights[row_from:row_to].sum(), 1e-300
            for column in columns:
                reach += linear[column] * extrapolated[column]
                inertia += linear[column]
            slope = _best_slope(
                slopes[NOW, advertiser],
                reach,
                max(inertia, 1e-6 * abs(reach)) / step,
                step,
                wanted[row_from:row_to],
                starts[row_from:],
                weights[row_from:row_to],
                corners[pieces],
                piece_slopes[pieces],
            )
        slopes[STEPPED, advertiser] = slope
        _blend(slopes, advertiser, pull)

        for column in columns:
            new_scores[column] = slope * linear[column]
        for row in range(row_from, row_to):
            value = wanted[row] = min(max(wanted[row], 0.0), slope)
            values[NOW, row] = (1 - pull) * (2 * value - values[NOW, row]) + pull * values[ANCHOR, row]
            if value:
                value *= weights[row]
                for place in range(starts[row], starts[row + np.uint64(1)]):
                    new_scores[members[place]] += value
        for column in columns:
            _blend(scores, column, pull)


@kernel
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
