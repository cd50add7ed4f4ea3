"""Weights and moments of particle clouds (runs, states, particles)."""

import math

import numpy as np

from dnode.common.arrays import Flags, Floats
from dnode.common.compiler.jit import B1, F1, F2, F3, F4, FLOAT, kernel, summing
from dnode.method.kernels.matrices import factor
from dnode.method.kernels.scalar import exp

# The search for an exponent ends after 10 tries, or within 30% of the wanted share. A closer one
# would cost a pass over the particles for each try, and seldom save a stage.
_BISECTIONS = 10
_NEAR_ENOUGH = 1.3


@kernel(F2, F2, F1, FLOAT, F2, F2, sums=True)
def temper(
    log_likelihood: Floats,
    before: Floats,
    remaining: Floats,
    share: float,
    weights: Floats,
    found: Floats,
) -> None:
    """Take as much of the `remaining` exponent as keeps this `share` of the effective particles.

    Fills the new `weights`, normalised. The rows of `found` are the exponent taken, the effective
    share of all particles with the weights `before` and with the new ones, and the log of the sum
    that normalised them. The exponent is found by bisecting its logarithm.
    """
    count = log_likelihood.shape[1]
    for run in range(len(log_likelihood)):
        values = log_likelihood[run]
        old = before[run]
        out = weights[run]
        top = bottom = values[0]
        old_squares = 0.0
        for i in range(count):
            top = max(top, values[i])
            bottom = min(bottom, values[i])
        for i in range(count):
            old_squares += old[i] * old[i]
        exponent = high = remaining[run]
        low = min(high, 0.5 / max(top - bottom, 1e-300))  # weights this even always pass
        for attempt in range(_BISECTIONS + 1):
            total = squares = 0.0
            for i in range(count):
                out[i] = old[i] * exp(exponent * (values[i] - top))
            for i in range(count):
                total += out[i]
                squares += out[i] * out[i]
            kept = total * total / (squares + 1e-300) * old_squares
            if attempt == _BISECTIONS or (
                kept >= share and (attempt == 0 or kept < _NEAR_ENOUGH * share)
            ):
                break
            low, high = (exponent, high) if kept >= share else (low, exponent)
            exponent = low if attempt == _BISECTIONS - 1 else math.sqrt(low * high)
        found[0, run] = exponent
        found[1, run] = 1.0 / (old_squares * count)
        found[2, run] = kept * found[1, run]
        found[3, run] = math.log(total) + exponent * top
        for i in range(count):
            out[i] *= 1.0 / total


@summing
def centre(cloud: Floats, weights: Floats, mean: Floats, covariance: Floats, out: Floats) -> None:
    """One cloud's moments, and in `out` its offsets from the mean."""
    size, count = out.shape
    for j in range(size):
        values = cloud[j]
        dj = out[j]
        origin = cloud[j, 0]
        shift = 0.0
        # Summing offsets keeps the digits when coordinates are large.
        for i in range(count):
            shift += weights[i] * (values[i] - origin)
        mean[j] = middle = origin + shift
        for i in range(count):
            dj[i] = values[i] - middle
        for k in range(j + 1):
            dk = out[k]
            total = 0.0
            for i in range(count):
                total += weights[i] * dj[i] * dk[i]
            covariance[j, k] = covariance[k, j] = total
        # The size of the rounding error, so that rounding cannot make the matrix indefinite.
        covariance[j, j] = covariance[j, j] * (1.0 + 1e-13) + 1e-32 * middle * middle + 1e-200


@kernel(F3, F2, F2, F3)
def moments(particles: Floats, weights: Floats, mean: Floats, covariance: Floats) -> None:
    """Weighted moments of as many leading states as `mean` has."""
    offsets = np.empty((mean.shape[1], particles.shape[2]))
    for run in range(len(particles)):
        centre(particles[run], weights[run], mean[run], covariance[run], offsets)


@kernel(F3, F2, F2, F3)
def set_moments(particles: Floats, weights: Floats, mean: Floats, covariance: Floats) -> None:
    """Move each cloud linearly onto these moments, unless it or they are singular."""
    size, count = particles.shape[1:]
    offsets = np.empty((size, count))
    work = np.empty((4 * size, size))
    own = work[:size]
    own_root = work[size : 2 * size]
    root = work[2 * size : 3 * size]
    row = work[-1]
    for run in range(len(particles)):
        cloud = particles[run]
        centre(cloud, weights[run], row, own, offsets)
        for j in range(size if factor(own, own_root) and factor(covariance[run], root) else 0):
            for k in range(j, -1, -1):  # a row of root @ inverse(own_root)
                rest = root[j, k]
                for n in range(k + 1, j + 1):
                    rest -= row[n] * own_root[n, k]
                row[k] = rest / own_root[k, k]
            out = cloud[j]
            values = offsets[0]
            middle = mean[run, j]
            scale = row[0]
            for i in range(count):
                out[i] = middle + scale * values[i]
            for k in range(1, j + 1):
                values = offsets[k]
                scale = row[k]
                for i in range(count):
                    out[i] += scale * values[i]


@kernel(F3, F2, F2, F3, FLOAT, F1, B1, sums=True)
def flag_modes(
    particles: Floats,
    weights: Floats,
    mean: Floats,
    covariance: Floats,
    axes: float,
    limits: Floats,
    suspect: Flags,
) -> None:
    """Mark the clouds whose positions may be bent, or have separate modes.

    The position is whitened first. A bend shows in the sum of its squared third moments, which is
    the skewness of Mardia (1970). Along each axis, kurtosis less squared skewness is 1 for two
    points and 3 for a Gaussian, and a light mode far off shows as a large kurtosis. `limits` are
    those of the three.
    """
    bent = limits[0]
    two_points = limits[1]
    far_mode = limits[2]
    size = int(axes)
    count = particles.shape[2]
    white = np.empty((size, count))
    root = np.empty((size, size))
    for run in range(len(particles)):
        weight = weights[run]
        bend = 0.0
        for j in range(size if factor(covariance[run, :size, :size], root) else 0):
            own = white[j]
            middle = mean[run, j]
            scale = 1.0 / root[j, j]
            for i in range(count):
                own[i] = (particles[run, j, i] - middle) * scale
            for k in range(j):
                other = white[k]
                slope = root[j, k] * scale
                for i in range(count):
                    own[i] -= slope * other[i]
            skewness = kurtosis = 0.0
            for k in range(j + 1):
                for n in range(k + 1):
                    second = white[k]
                    third = white[n]
                    skewness = 0.0
                    for i in range(count):
                        skewness += weight[i] * own[i] * second[i] * third[i]
                    orders = 1 if n == j else 3 if n == k or k == j else 6
                    bend += orders * skewness * skewness
            for i in range(count):  # the last skewness was that of this axis alone
                kurtosis += weight[i] * own[i] * own[i] * own[i] * own[i]
            if bend > bent or kurtosis - skewness * skewness < two_points or kurtosis > far_mode:
                suspect[run] = True


@kernel(F3, F2, F3, F2, F2)
def add_quadratic(
    particles: Floats, origin: Floats, matrix: Floats, vector: Floats, total: Floats
) -> None:
    """Add vector' d - d' matrix d / 2, where d is the leading states' offset from `origin`."""
    for run in range(len(origin)):
        for j in range(vector.shape[1]):
            out = total[run]
            xj = particles[run, j]
            cj = origin[run, j]
            for k in range(j + 1):
                xk = particles[run, k]
                ck = origin[run, k]
                slope = vector[run, j] if k == j else 0.0
                curve = matrix[run, j, k] * (0.5 if k == j else 1.0)
                for i in range(len(out)):
                    out[i] += (xj[i] - cj) * (slope - curve * (xk[i] - ck))


@kernel(F4, F2, F3, F3, sums=True)
def jacobian_moments(jacobians: Floats, whiten: Floats, mean: Floats, spread: Floats) -> None:
    """E[F] and E[(F - E[F])' W' W (F - E[F])] over the last axis of `jacobians`."""
    runs, size, _, count = jacobians.shape
    white = np.empty((len(whiten) * size, count))
    used = np.empty((1, size))[0]
    for run in range(runs):
        for k in range(size):
            used[k] = 0.0
        for entry in range(size * size):
            j = entry // size
            k = entry % size
            values = jacobians[run, j, k]
            shift = 0.0
            varies = 0
            for i in range(count):
                shift += values[i] - values[0]
                varies += values[i] != values[0]
            middle = mean[run, j, k] = values[0] + shift / count
            for row in range(len(whiten) if varies else 0):
                scale = whiten[row, j]
                out = white[row * size + k]
                begun = used[k]
                for i in range(count):
                    out[i] = (out[i] if begun else 0.0) + scale * (values[i] - middle)
            used[k] += varies
        for j in range(size):
            for k in range(j + 1):
                total = 0.0
                for row in range(len(whiten) if used[j] and used[k] else 0):
                    one = white[row * size + j]
                    other = white[row * size + k]
                    for i in range(count):
                        total += one[i] * other[i]
                spread[run, j, k] = spread[run, k, j] = total / count
