"""Weights and moments of particle clouds (runs, states, particles)."""

import math

import numpy as np

from dnode.arrays import Floats
from dnode.kernels.jit import F1, F2, F3, F4, FLOAT, kernel
from dnode.kernels.scalar import exp


@kernel(F2, F1, FLOAT, F2, F1, sums=True)
def temper(
    log_likelihood: Floats, remaining: Floats, share: float, weights: Floats, taken: Floats
) -> None:
    """Take as much of the `remaining` exponent as keeps this `share` of the sample effective.

    Fills the normalised `weights` and the exponent `taken`.
    """
    count = log_likelihood.shape[1]
    for run in range(len(log_likelihood)):
        values, out = log_likelihood[run], weights[run]
        top = bottom = values[0]
        for i in range(count):
            top, bottom = max(top, values[i]), min(bottom, values[i])
        exponent = high = remaining[run]
        low = min(high, 0.5 / max(top - bottom, 1e-300))  # weights this even always pass
        for attempt in range(11):
            total = squares = 0.0
            for i in range(count):
                out[i] = exp(exponent * (values[i] - top))
            for i in range(count):
                total += out[i]
                squares += out[i] * out[i]
            effective = total * total / squares / count
            if attempt == 10 or (effective >= share and (attempt == 0 or effective < 1.3 * share)):
                break
            low, high = (exponent, high) if effective >= share else (low, exponent)
            exponent = low if attempt == 9 else math.sqrt(low * high)
        taken[run] = exponent
        for i in range(count):
            out[i] *= 1.0 / total


@kernel(F3, F2, F2, F3, sums=True)
def moments(particles: Floats, weights: Floats, mean: Floats, covariance: Floats) -> None:
    """Weighted moments of as many leading states as `mean` has."""
    size, count = mean.shape[1], particles.shape[2]
    centred = np.empty((size, count))
    for run in range(len(particles)):
        weight = weights[run]
        for j in range(size):
            values, dj = particles[run, j], centred[j]
            # Summing offsets keeps the digits when coordinates are large.
            for i in range(count):
                dj[i] = values[i] - values[0]
            shift = 0.0
            for i in range(count):
                shift += weight[i] * dj[i]
            mean[run, j] = values[0] + shift
            for i in range(count):
                dj[i] -= shift
            for k in range(j + 1):
                dk, total = centred[k], 0.0
                for i in range(count):
                    total += weight[i] * dj[i] * dk[i]
                covariance[run, j, k] = covariance[run, k, j] = total
            # The size of the rounding error, so that rounding cannot make the matrix indefinite.
            covariance[run, j, j] *= 1.0 + 1e-13
            covariance[run, j, j] += (1e-16 * mean[run, j]) ** 2 + 1e-200


@kernel(F3, F2, F3, F2, F2)
def add_quadratic(
    particles: Floats, centre: Floats, matrix: Floats, vector: Floats, total: Floats
) -> None:
    """Add vector' d - d' matrix d / 2, where d is the leading states' offset from `centre`."""
    for run, j in np.ndindex(centre.shape):
        out, xj, cj = total[run], particles[run, j], centre[run, j]
        for k in range(j + 1):
            xk, ck = particles[run, k], centre[run, k]
            slope = vector[run, j] if k == j else 0.0
            curve = matrix[run, j, k] * (0.5 if k == j else 1.0)
            for i in range(len(out)):
                out[i] += (xj[i] - cj) * (slope - curve * (xk[i] - ck))


@kernel(F4, F2, F3, F3, sums=True)
def jacobian_moments(jacobians: Floats, whiten: Floats, mean: Floats, spread: Floats) -> None:
    """E[F] and E[(F - E[F])' W' W (F - E[F])] over the last axis of `jacobians`."""
    runs, size, _, count = jacobians.shape
    white = np.empty((len(whiten), size, count))
    for run in range(runs):
        white[:] = 0.0
        for j, k in np.ndindex(size, size):
            values, shift, varies = jacobians[run, j, k], 0.0, 0
            for i in range(count):
                shift += values[i] - values[0]
                varies += values[i] != values[0]
            centre = mean[run, j, k] = values[0] + shift / count
            for row in range(len(whiten) if varies else 0):
                scale, out = whiten[row, j], white[row, k]
                for i in range(count):
                    out[i] += scale * (values[i] - centre)
        for j in range(size):
            for k in range(j + 1):
                total = 0.0
                for row in range(len(whiten)):
                    for i in range(count):
                        total += white[row, j, i] * white[row, k, i]
                spread[run, j, k] = spread[run, k, j] = total / count
