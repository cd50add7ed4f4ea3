"""A Kalman filter and smoother over a whole recording, whose values are taken one by one.

The state x has the target's states, and then a unit Gauss-Markov drift for some channels:

    x(k+1) = F(k) x(k) + shift(k) + w,      value = H x + size drift + white noise, or an outlier.

Let v be a value's innovation, S its variance, g the covariance of the state with it, and r the
probability that it is no outlier. The two cases are merged into one Gaussian, as in probabilistic
data association (Bar-Shalom et al., 2001):

    x += a g,   a = r v / S,        P -= b g g',   b = r / S - r (1 - r) v^2 / S^2.

In the code g is `cross`, a is `pull` and b is `shrink`. The gain is K = b g.

A value that is spent on an emission time fixes that state, the last of the target's, and says
nothing else. The way back is that of Bryson and Frazier (Bierman, 1973), which inverts nothing.

    moves       (steps - 1, target, target)     each F, where `target` counts the target's states
    shifts      (steps, target)
    noise       (target, target)                the covariance of w
    prior       (target, target)                the covariance at the first step; the mean is 0
    decay       (drifts,)                       the factor by which each drift fades in a step
    labels      (values, 3)                     in the order of the steps; see below
    slopes      (values, target)                each H
    terms       (5, values)                     see below
    gains       (values, states + 2)            K, and then a and b
    filtered    (steps, target, states + 1)     the target's rows of P, and then its x
"""

import math

import numpy as np

from dnode.common.arrays import Floats, Ints
from dnode.common.compiler.jit import F1, F2, F3, I2, helper, kernel, pasted

# The columns of `labels`.
_STEP = 0
_DRIFT = 1  # the state of the value's drift, or -1
_SPENT = 2  # whether it is spent on an emission time

# The rows of `terms`.
_VALUE = 0
_WHITE_VARIANCE = 1
_DRIFT_SIZE = 2
_OUTLIERS = 3  # their share
_OUTLIER_RANGE = 4  # the width over which they spread

_LOG_TAU = math.log(math.tau)
# Outliers spread over at least so many sigmas of the prediction. Or else, after a long gap, every
# value would be likelier as an outlier, and the track would never be found again.
_WIDE = 6.0
_LARGEST_SQUARE = 1e200  # of v^2 / S, which must be finite to give 0 when r is 0


@kernel(F3, F2, F2, F2, F1, I2, F2, F2, F2, F2, F3, optional=True)
def forward(
    moves: Floats,
    shifts: Floats,
    noise: Floats,
    prior: Floats,
    decay: Floats,
    labels: Ints,
    slopes: Floats,
    terms: Floats,
    innovations: Floats,
    gains: Floats,
    filtered: Floats,
) -> None:
    """Fill `innovations` (4, values) with v, S, r and the log density.

    `gains` and `filtered` are filled too, for the way back, unless they are empty.
    """
    target = len(noise)
    size = target + len(decay)
    mean = np.zeros(size)
    covariance = _first_covariance(prior, target, size)
    work = np.empty((target + 1, size))
    cross = np.empty(size)
    row = 0
    for step in range(len(shifts)):
        if step:
            _move_vector(mean, moves[step - 1], decay, work[target])
            _move_matrix(covariance, moves[step - 1], decay, work)
            _add_shift_and_noise(mean, covariance, shifts[step - 1], noise, decay)

        while row < len(labels) and labels[row, _STEP] == step:
            # v, g and S. A value without a drift takes nothing from the state -1.
            drift = labels[row, _DRIFT]
            drift_size = terms[_DRIFT_SIZE, row] if drift >= 0 else 0.0
            innovation = terms[_VALUE, row] - drift_size * mean[drift]
            for j in range(size):
                cross[j] = drift_size * covariance[drift, j]
            for i in range(target):
                innovation -= slopes[row, i] * mean[i]
                for j in range(size):
                    cross[j] += slopes[row, i] * covariance[i, j]
            explained = drift_size * cross[drift]
            for i in range(target):
                explained += slopes[row, i] * cross[i]
            variance = max(explained, 0.0) + terms[_WHITE_VARIANCE, row]

            outliers = terms[_OUTLIERS, row]
            spent = labels[row, _SPENT]
            if spent:
                _fix_emission_time(mean, covariance, target - 1, innovation, variance, cross)
                inlier = 0.0
                pull = 0.0
                shrink = 0.0
                log_density = math.log1p(-outliers)
            else:
                square = min(innovation * innovation / variance, _LARGEST_SQUARE)
                width = terms[_OUTLIER_RANGE, row]
                inlier, log_density = _chance_of_inlier(square, variance, outliers, width)
                pull = inlier * innovation / variance
                shrink = inlier * (1.0 - (1.0 - inlier) * square) / variance
                for i in range(size):
                    mean[i] += pull * cross[i]
                    for j in range(size):
                        covariance[i, j] -= shrink * (cross[i] * cross[j])

            innovations[0, row] = innovation
            innovations[1, row] = variance
            innovations[2, row] = inlier
            innovations[3, row] = log_density
            if len(gains):
                for i in range(size):
                    gains[row, i] = 0.0 if spent else shrink * cross[i]
                if spent:
                    gains[row, target - 1] = 1.0
                gains[row, size] = pull
                gains[row, size + 1] = shrink
            row += 1

        if len(filtered):
            for i in range(target):
                for j in range(size):
                    filtered[step, i, j] = covariance[i, j]
                filtered[step, i, size] = mean[i]


@pasted
def _first_covariance(prior: Floats, target: int, size: int) -> Floats:
    covariance = np.zeros((size, size))
    for i in range(target):
        for j in range(target):
            covariance[i, j] = prior[i, j]
    for i in range(target, size):
        covariance[i, i] = 1.0
    return covariance


@helper
def _move_vector(vector: Floats, move: Floats, decay: Floats, work: Floats) -> None:
    """vector = T vector, where T has the blocks `move` and diag(`decay`)."""
    target = len(move)
    for i in range(target):
        work[i] = 0.0
        for k in range(target):
            work[i] += move[i, k] * vector[k]
    for i in range(len(vector)):
        vector[i] = work[i] if i < target else vector[i] * decay[i - target]


@helper
def _move_matrix(matrix: Floats, move: Floats, decay: Floats, work: Floats) -> None:
    """matrix = T matrix T', for a symmetric matrix and the same T."""
    target = len(move)
    size = len(matrix)
    for i in range(target):
        for j in range(size):
            total = 0.0
            for k in range(target):
                total += move[i, k] * matrix[k, j]
            work[i, j] = total
    for i in range(target):
        for j in range(i + 1):
            total = 0.0
            for k in range(target):
                total += work[i, k] * move[j, k]
            matrix[i, j] = matrix[j, i] = total
        for j in range(target, size):
            matrix[i, j] = matrix[j, i] = work[i, j] * decay[j - target]
    for i in range(target, size):
        for j in range(target, size):
            matrix[i, j] *= decay[i - target] * decay[j - target]


@pasted
def _add_shift_and_noise(
    mean: Floats, covariance: Floats, shift: Floats, noise: Floats, decay: Floats
) -> None:
    """A drift gets the noise that keeps its variance at 1."""
    target = len(noise)
    for i in range(target):
        mean[i] += shift[i]
        for j in range(target):
            covariance[i, j] += noise[i, j]
    for i in range(target, len(mean)):
        covariance[i, i] += 1.0 - decay[i - target] ** 2


@pasted
def _fix_emission_time(
    mean: Floats, covariance: Floats, state: int, innovation: float, variance: float, cross: Floats
) -> None:
    """That `state` becomes what the others leave of the value, and so takes on all their error."""
    for j in range(len(cross)):
        covariance[state, j] = covariance[j, state] = -cross[j]
    mean[state] = innovation
    covariance[state, state] = variance


@pasted
def _chance_of_inlier(
    square: float, variance: float, outliers: float, outlier_range: float
) -> tuple[float, float]:
    """r, and the value's log density, from its v^2 / S. In logs, as either case may underflow."""
    as_inlier = math.log1p(-outliers) - 0.5 * (square + _LOG_TAU + math.log(variance))
    width = max(outlier_range, _WIDE * math.sqrt(variance))
    as_outlier = math.log(outliers / width) if outliers else -math.inf
    odds = math.exp(-abs(as_inlier - as_outlier))  # of the less likely case
    inlier = (1.0 if as_inlier > as_outlier else odds) / (1.0 + odds)
    return inlier, max(as_inlier, as_outlier) + math.log1p(odds)


@kernel(F3, F1, I2, F2, F1, F2, F3, F2, F3, optional=True)
def backward(
    transposed_moves: Floats,
    decay: Floats,
    labels: Ints,
    slopes: Floats,
    drift_sizes: Floats,
    gains: Floats,
    filtered: Floats,
    means: Floats,
    covariances: Floats,
) -> None:
    """Fill the target's smoothed `means` and `covariances` at each step: x + P u and P - P U P.

    u and U are the gradient and the curvature of the later values' log density. A step back
    carries them by F', and a value turns them into a H' + L' u and b H' H + L' U L, where
    L = I - K H, and H includes the size of the drift. With c = U K, that is

        u += (a - K' u) H',     U += (b + K' c) H' H - c H - H' c'.
    """
    target = filtered.shape[1]
    size = filtered.shape[2] - 1
    gradient = np.zeros(size)
    curvature = np.zeros((size, size))
    work = np.empty((target + 1, size))
    slope = np.empty(size)
    curved = np.empty(size)
    row = len(labels) - 1
    for step in range(len(filtered) - 1, -1, -1):
        # The smoothed moments. Here `curved` is a column of U P.
        rows = filtered[step]
        for i in range(target):
            means[step, i] = rows[i, size]
            for j in range(size):
                means[step, i] += rows[i, j] * gradient[j]
                curved[j] = 0.0
                for k in range(size):
                    curved[j] += curvature[j, k] * rows[i, k]
            for j in range(i + 1):
                total = rows[i, j]
                for k in range(size):
                    total -= curved[k] * rows[j, k]
                covariances[step, i, j] = covariances[step, j, i] = total

        # This step's values, from the last. Here `curved` is c.
        while row >= 0 and labels[row, _STEP] == step:
            drift = labels[row, _DRIFT]
            drift_size = drift_sizes[row]
            pull = gains[row, size]
            shrink = gains[row, size + 1]
            for i in range(size):
                if i < target:
                    slope[i] = slopes[row, i]
                else:
                    slope[i] = drift_size if i == drift else 0.0
                curved[i] = 0.0
                for j in range(size):
                    curved[i] += curvature[i, j] * gains[row, j]
                pull -= gains[row, i] * gradient[i]
                shrink += gains[row, i] * curved[i]
            for i in range(size):
                gradient[i] += pull * slope[i]
                along_slope = shrink * slope[i] - curved[i]
                for j in range(size):
                    curvature[i, j] += along_slope * slope[j] - slope[i] * curved[j]
            row -= 1

        if step:
            _move_vector(gradient, transposed_moves[step - 1], decay, work[target])
            _move_matrix(curvature, transposed_moves[step - 1], decay, work)
