"""A Kalman filter and smoother over a whole recording, whose values are taken one by one.

The state x has the target's states, and then a unit Gauss-Markov drift for some channels:

    x(k+1) = F(k) x(k) + shift(k) + w,      value = H x + size drift + white noise, or an outlier.

Let v be a value's innovation, S its variance, g the covariance of the state with it, and r the
probability that it is no outlier. The two cases are merged into one Gaussian, as in probabilistic
data association (Bar-Shalom et al., 2001):

    x += a g,   a = r v / S,        P -= b g g',   b = r / S - r (1 - r) v^2 / S^2.

A value that is spent on an emission time fixes that state, the last of the target's, and says
nothing else. The way back is that of Bryson and Frazier (Bierman, 1973), which inverts nothing.

`labels` (values, 3) hold each value's step, the state of its drift or -1, and whether it is spent.
"""

import math

import numpy as np

from dnode.common.arrays import Floats, Ints
from dnode.common.compiler.jit import F1, F2, F3, I2, helper, kernel

_LOG_TAU = math.log(math.tau)
# Outliers spread over at least so many sigmas of the prediction. Or else, after a long gap, every
# value would be likelier as an outlier, and the track would never be found again.
_WIDE = 6.0


@helper
def _carry(matrix: Floats, move: Floats, decay: Floats, work: Floats) -> None:
    """matrix = T matrix T', where T has the blocks `move` and diag(`decay`)."""
    own = len(move)
    size = len(matrix)
    for i in range(own):
        for j in range(size):
            total = 0.0
            for k in range(own):
                total += move[i, k] * matrix[k, j]
            work[i, j] = total
    for i in range(own):
        for j in range(i + 1):
            total = 0.0
            for k in range(own):
                total += work[i, k] * move[j, k]
            matrix[i, j] = matrix[j, i] = total
        for j in range(own, size):
            matrix[i, j] = matrix[j, i] = work[i, j] * decay[j - own]
    for i in range(own, size):
        for j in range(own, size):
            matrix[i, j] *= decay[i - own] * decay[j - own]


@helper
def _advance(vector: Floats, move: Floats, decay: Floats, work: Floats) -> None:
    """vector = T vector."""
    own = len(move)
    for i in range(own):
        work[i] = 0.0
        for k in range(own):
            work[i] += move[i, k] * vector[k]
    for i in range(len(vector)):
        vector[i] = work[i] if i < own else vector[i] * decay[i - own]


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
    found: Floats,
    gains: Floats,
    filtered: Floats,
) -> None:
    """Fill `found` (4, values) with v, S, r and the log density. The prior's mean is 0.

    `terms` (5, values) are the value, the white variance, the drift's size, the share of outliers
    and their range. Unless they are empty, `gains` (values, states + 2) get the gain, a and b,
    and `filtered` (steps, the target's states, states + 1) its rows of P, and then x.
    """
    own = len(noise)
    size = len(noise) + len(decay)
    mean = np.zeros(size)
    covariance = np.zeros((size, size))
    work = np.empty((own + 1, size))
    cross = np.empty(size)
    row = 0
    for i in range(size):
        for j in range(size):
            covariance[i, j] = prior[i, j] if max(i, j) < own else 1.0 * (i == j)
    for step in range(len(shifts)):
        if step:
            _advance(mean, moves[step - 1], decay, work[own])
            _carry(covariance, moves[step - 1], decay, work)
            for i in range(own):
                mean[i] += shifts[step - 1, i]
                for j in range(own):
                    covariance[i, j] += noise[i, j]
            for i in range(own, size):
                covariance[i, i] += 1.0 - decay[i - own] ** 2
        while row < len(labels) and labels[row, 0] == step:
            drift = labels[row, 1]
            spent = labels[row, 2]
            outliers = terms[3, row]
            scale = terms[2, row] if drift >= 0 else 0.0
            innovation = terms[0, row] - scale * mean[drift]
            for j in range(size):
                cross[j] = scale * covariance[drift, j]
            for i in range(own):
                innovation -= slopes[row, i] * mean[i]
                for j in range(size):
                    cross[j] += slopes[row, i] * covariance[i, j]
            variance = scale * cross[drift]
            for i in range(own):
                variance += slopes[row, i] * cross[i]
            variance = max(variance, 0.0) + terms[1, row]
            inlier = 0.0
            pull = 0.0
            shrink = 0.0
            log_density = math.log1p(-outliers)
            if spent:
                for j in range(size):
                    covariance[own - 1, j] = covariance[j, own - 1] = -cross[j]
                mean[own - 1] = innovation
                covariance[own - 1, own - 1] = variance
            else:
                square = min(innovation * innovation / variance, 1e200)
                near = log_density - 0.5 * (square + _LOG_TAU + math.log(variance))
                width = max(terms[4, row], _WIDE * math.sqrt(variance))
                far = math.log(outliers / width) if outliers else -math.inf
                odds = math.exp(-abs(near - far))
                inlier = (1.0 if near > far else odds) / (1.0 + odds)
                log_density = max(near, far) + math.log1p(odds)
                pull = inlier * innovation / variance
                shrink = inlier * (1.0 - (1.0 - inlier) * square) / variance
                for i in range(size):
                    mean[i] += pull * cross[i]
                    for j in range(size):
                        covariance[i, j] -= shrink * (cross[i] * cross[j])
            found[0, row] = innovation
            found[1, row] = variance
            found[2, row] = inlier
            found[3, row] = log_density
            if len(gains):
                for i in range(size):
                    gains[row, i] = 1.0 * (i == own - 1) if spent else shrink * cross[i]
                gains[row, size] = pull
                gains[row, size + 1] = shrink
            row += 1
        for i in range(own if len(filtered) else 0):
            for j in range(size):
                filtered[step, i, j] = covariance[i, j]
            filtered[step, i, size] = mean[i]


@kernel(F3, F1, I2, F2, F1, F2, F3, F2, F3, optional=True)
def backward(
    turned: Floats,
    decay: Floats,
    labels: Ints,
    slopes: Floats,
    drifts: Floats,
    gains: Floats,
    filtered: Floats,
    means: Floats,
    covariances: Floats,
) -> None:
    """Fill the target's smoothed moments, x + P u and P - P U P. `turned` holds each F'.

    u and U are the gradient and the curvature of the later values' log density. A value with the
    gain K turns them into a H' + L' u and b H' H + L' U L, where L = I - K H.
    """
    own = filtered.shape[1]
    size = filtered.shape[2] - 1
    row = len(labels) - 1
    gradient = np.zeros(size)
    curvature = np.zeros((size, size))
    work = np.empty((own + 1, size))
    slope = np.empty(size)
    bent = np.empty(size)
    for step in range(len(filtered) - 1, -1, -1):
        rows = filtered[step]
        for i in range(own):
            means[step, i] = rows[i, size]
            for j in range(size):
                means[step, i] += rows[i, j] * gradient[j]
                bent[j] = 0.0
                for k in range(size):
                    bent[j] += curvature[j, k] * rows[i, k]
            for j in range(i + 1):
                total = rows[i, j]
                for k in range(size):
                    total -= bent[k] * rows[j, k]
                covariances[step, i, j] = covariances[step, j, i] = total
        while row >= 0 and labels[row, 0] == step:
            pull = gains[row, size]
            shrink = gains[row, size + 1]
            for i in range(size):
                slope[i] = slopes[row, i] if i < own else drifts[row] * (i == labels[row, 1])
                bent[i] = 0.0
                for j in range(size):
                    bent[i] += curvature[i, j] * gains[row, j]
                pull -= gains[row, i] * gradient[i]
                shrink += gains[row, i] * bent[i]
            for i in range(size):
                gradient[i] += pull * slope[i]
                for j in range(size):
                    curvature[i, j] += (shrink * slope[i] - bent[i]) * slope[j] - slope[i] * bent[j]
            row -= 1
        if step:
            _advance(gradient, turned[step - 1], decay, work[own])
            _carry(curvature, turned[step - 1], decay, work)
