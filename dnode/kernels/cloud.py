"""Weights, moments and resampling of particle clouds (runs, states, particles).

Noise is (runs, states, half the particles): the second half of a cloud takes the first half's
draws with the sign changed, which halves the draws and cancels odd moments of the noise.
"""

import math

import numpy as np

from dnode.arrays import Floats, Ints, Noise
from dnode.kernels.jit import F1, F2, F3, FLOAT, I2, NOISE, kernel
from dnode.kernels.scalar import exp


@kernel(F3, F3, NOISE)
def add_noise(particles: Floats, root: Floats, noise: Noise) -> None:
    """Add root @ noise, with one `root` (states, states) for each run."""
    half = noise.shape[2]
    for run, j, k in np.ndindex(root.shape):
        scale = root[run, j, k]
        if scale != 0.0:
            first, second, draws = particles[run, j, :half], particles[run, j, half:], noise[run, k]
            for i in range(half):
                first[i] += scale * draws[i]
            for i in range(len(second)):
                second[i] -= scale * draws[i]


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


@kernel(F2, F1, I2)
def systematic(weights: Floats, offsets: Floats, parents: Ints) -> None:
    """Systematic resampling, from one uniform offset for each run."""
    count = weights.shape[1]
    starts = np.empty(count + 2, np.int64)
    for run in range(len(weights)):
        # Marking where each parent's children end needs no branch to mispredict.
        starts[:] = 0
        position = offsets[run]
        for i in range(count - 1):
            position += weights[run, i] * count
            starts[min(np.uint64(position), np.uint64(count))] = i + 1
        parent = 0
        for i in range(count):
            parent = max(parent, starts[i])
            parents[run, i] = parent


@kernel(F3, I2, F2, F1, F3)
def gather(particles: Floats, parents: Ints, mean: Floats, keeps: Floats, out: Floats) -> None:
    """Copy the parents, each keeping its run's share of its offset from the mean."""
    for run, j in np.ndindex(mean.shape):
        old, new, source, centre = particles[run, j], out[run, j], parents[run], mean[run, j]
        keep = keeps[run]
        for i in range(len(new)):
            new[i] = centre + keep * (old[np.uint64(source[i])] - centre)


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
