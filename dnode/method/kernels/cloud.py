"""Weights and moments of particle clouds (runs, states, particles).

Weights are (runs, particles), and add up to 1. Their effective number is 1 / sum w^2.
"""

import math

import numpy as np

from dnode.common.arrays import Flags, Floats
from dnode.common.compiler.jit import B1, F1, F2, F3, F4, FLOAT, kernel, pasted, summing
from dnode.method.kernels.matrices import factor
from dnode.method.kernels.scalar import TINY, exp

# The search for an exponent ends after 10 tries, or within 30% of the wanted share. A closer one
# would cost a pass over the particles for each try, and seldom save a stage.
_BISECTIONS = 10
_NEAR_ENOUGH = 1.3
_HARMLESS = 0.5  # nats: a weighting that spans no more keeps nearly all the effective particles

# A variance is raised by the size of its rounding errors, so that they cannot make the matrix
# indefinite: by a share of itself, by a share of the squared mean, and by a floor.
_ROUNDING_OF_SUMS = 1e-13
_ROUNDING_OF_STATES = 1e-32
_LEAST_VARIANCE = 1e-200


@kernel(F2, F2, F1, FLOAT, F2, F2, sums=True)
def temper(
    log_likelihood: Floats,
    before: Floats,
    remaining: Floats,
    share: float,
    weights: Floats,
    figures: Floats,
) -> None:
    """Fill `weights` with those `before` times l^b, normalised, for the likelihood l.

    b is as much of each run's `remaining` exponent as keeps this `share` of the effective
    particles. All of it is tried first, and then log b is bisected.

    The rows of `figures` (4, runs) are filled with b, the effective share of all particles before
    and after, and the log of the sum that normalised the weights.
    """
    runs, count = log_likelihood.shape
    for run in range(runs):
        values = log_likelihood[run]
        old = before[run]
        new = weights[run]
        bottom, top = _extremes(values)
        old_squares = 0.0
        for i in range(count):
            old_squares += old[i] * old[i]

        high = remaining[run]
        low = min(high, _HARMLESS / max(top - bottom, TINY))
        exponent = high
        for attempt in range(_BISECTIONS + 1):
            total, squares = _reweigh(old, values, top, exponent, new)
            kept = total * total / (squares + TINY) * old_squares
            enough = kept >= share
            settled = enough and (attempt == 0 or kept < _NEAR_ENOUGH * share)
            if settled or attempt == _BISECTIONS:
                break
            if enough:
                low = exponent
            else:
                high = exponent
            # The last try is one that keeps enough.
            exponent = low if attempt == _BISECTIONS - 1 else math.sqrt(low * high)

        share_before = 1.0 / (old_squares * count)
        figures[0, run] = exponent
        figures[1, run] = share_before
        figures[2, run] = kept * share_before
        figures[3, run] = math.log(total) + exponent * top
        for i in range(count):
            new[i] *= 1.0 / total


@pasted
def _extremes(values: Floats) -> tuple[float, float]:
    bottom = values[0]
    top = values[0]
    for i in range(len(values)):
        top = max(top, values[i])
        bottom = min(bottom, values[i])
    return bottom, top


@pasted
def _reweigh(
    old: Floats, log_likelihood: Floats, top: float, exponent: float, new: Floats
) -> tuple[float, float]:
    """Fill the `new` weights, with l scaled to at most 1. Returns sum w and sum w^2."""
    for i in range(len(new)):
        new[i] = old[i] * exp(exponent * (log_likelihood[i] - top))
    total = 0.0
    squares = 0.0
    for i in range(len(new)):
        total += new[i]
        squares += new[i] * new[i]
    return total, squares


@summing
def _centre(
    cloud: Floats, weights: Floats, mean: Floats, covariance: Floats, offsets: Floats
) -> None:
    """Fill one cloud's `mean` and `covariance`, and its particles' `offsets` from the mean."""
    size, count = offsets.shape
    for j in range(size):
        values = cloud[j]
        # Summing offsets from one particle keeps the digits when coordinates are large.
        origin = cloud[j, 0]
        shift = 0.0
        for i in range(count):
            shift += weights[i] * (values[i] - origin)
        middle = origin + shift
        mean[j] = middle

        dj = offsets[j]
        for i in range(count):
            dj[i] = values[i] - middle
        for k in range(j + 1):
            dk = offsets[k]
            total = 0.0
            for i in range(count):
                total += weights[i] * dj[i] * dk[i]
            covariance[j, k] = covariance[k, j] = total
        raised = covariance[j, j] * (1.0 + _ROUNDING_OF_SUMS)
        covariance[j, j] = raised + _ROUNDING_OF_STATES * middle * middle + _LEAST_VARIANCE


@kernel(F3, F2, F2, F3)
def moments(particles: Floats, weights: Floats, mean: Floats, covariance: Floats) -> None:
    """Fill the weighted `mean` and `covariance`, of as many leading states as they have."""
    offsets = np.empty((mean.shape[1], particles.shape[2]))
    for run in range(len(particles)):
        _centre(particles[run], weights[run], mean[run], covariance[run], offsets)


@kernel(F3, F2, F2, F3)
def set_moments(particles: Floats, weights: Floats, mean: Floats, covariance: Floats) -> None:
    """Move the `particles` linearly onto these moments, unless their own or these are singular.

    With the old mean m0, and the Cholesky factors R0 and R of the old and the new covariance,
    each x becomes m + R R0^-1 (x - m0).
    """
    runs, size, count = particles.shape
    offsets = np.empty((size, count))
    work = np.empty((3 * size + 2, size))
    old_covariance = work[:size]
    old_root = work[size : 2 * size]
    root = work[2 * size : 3 * size]
    old_mean = work[3 * size]
    row = work[3 * size + 1]
    for run in range(runs):
        cloud = particles[run]
        _centre(cloud, weights[run], old_mean, old_covariance, offsets)
        if not (factor(old_covariance, old_root) and factor(covariance[run], root)):
            continue
        for j in range(size):
            for k in range(j, -1, -1):  # row j of R R0^-1, by back substitution
                rest = root[j, k]
                for n in range(k + 1, j + 1):
                    rest -= row[n] * old_root[n, k]
                row[k] = rest / old_root[k, k]

            state = cloud[j]
            middle = mean[run, j]
            values = offsets[0]
            scale = row[0]
            for i in range(count):
                state[i] = middle + scale * values[i]
            for k in range(1, j + 1):
                values = offsets[k]
                scale = row[k]
                for i in range(count):
                    state[i] += scale * values[i]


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
    """Set `suspect` (runs,) for the clouds whose positions may be bent, or have separate modes.

    The position, which has so many `axes`, is whitened by the cloud's `mean` and `covariance`. A
    bend shows in the sum of its squared third moments, which is the skewness of Mardia (1970).
    Along each axis, kurtosis less squared skewness is 1 for two points and 3 for a Gaussian, and a
    light mode far off shows as a large kurtosis. `limits` are those of the three.
    """
    bent = limits[0]
    two_points = limits[1]
    far_mode = limits[2]
    size = int(axes)
    count = particles.shape[2]
    white = np.empty((size, count))
    root = np.empty((size, size))
    for run in range(len(particles)):
        if not factor(covariance[run], root):
            continue
        weight = weights[run]
        bend = 0.0
        for j in range(size):
            _whiten_axis(particles[run, j], mean[run, j], root, j, white)
            axis = white[j]
            third_moment = 0.0
            for k in range(j + 1):
                for n in range(k + 1):
                    second = white[k]
                    third = white[n]
                    third_moment = 0.0
                    for i in range(count):
                        third_moment += weight[i] * axis[i] * second[i] * third[i]
                    bend += _orderings(j, k, n) * third_moment * third_moment
            skewness = third_moment  # the last was that of this axis alone
            kurtosis = 0.0
            for i in range(count):
                kurtosis += weight[i] * axis[i] * axis[i] * axis[i] * axis[i]
            if bend > bent or kurtosis - skewness * skewness < two_points or kurtosis > far_mode:
                suspect[run] = True


@pasted
def _whiten_axis(values: Floats, mean: float, root: Floats, j: int, white: Floats) -> None:
    """Fill row j of `white` = root^-1 (x - mean), given the rows before it."""
    axis = white[j]
    scale = 1.0 / root[j, j]
    for i in range(len(axis)):
        axis[i] = (values[i] - mean) * scale
    for k in range(j):
        earlier = white[k]
        slope = root[j, k] * scale
        for i in range(len(axis)):
            axis[i] -= slope * earlier[i]


@pasted
def _orderings(j: int, k: int, n: int) -> int:
    """Of three indices j >= k >= n."""
    if n == j:
        return 1
    return 3 if n == k or k == j else 6


@kernel(F3, F2, F3, F2, F2)
def add_quadratic(
    particles: Floats, origin: Floats, matrix: Floats, vector: Floats, total: Floats
) -> None:
    """Add b' d - d' A d / 2 to `total` (runs, particles), for a `vector` b and a symmetric A.

    d is the offset from `origin` of as many leading states as b has.
    """
    for run in range(len(origin)):
        for j in range(vector.shape[1]):
            out = total[run]
            xj = particles[run, j]
            origin_j = origin[run, j]
            for k in range(j + 1):
                xk = particles[run, k]
                origin_k = origin[run, k]
                slope = vector[run, j] if k == j else 0.0
                curve = matrix[run, j, k] * (0.5 if k == j else 1.0)  # A_jk stands for A_kj too
                for i in range(len(out)):
                    out[i] += (xj[i] - origin_j) * (slope - curve * (xk[i] - origin_k))


@kernel(F4, F2, F3, F3, sums=True)
def jacobian_moments(jacobians: Floats, whiten: Floats, mean: Floats, spread: Floats) -> None:
    """Fill `mean` with E[F], and `spread` with E[G' G], where G = W (F - E[F]) and W is `whiten`.

    E is the plain mean over the last axis of `jacobians` (runs, states, states, particles). Most
    entries of F are the same at every particle, and add nothing to G, so they are skipped.
    """
    runs, size, _, count = jacobians.shape
    white = np.empty((len(whiten) * size, count))  # the entries of G, row after row
    varying = np.empty(size)  # for each column of F, above 0 once an entry is found to vary
    for run in range(runs):
        for k in range(size):
            varying[k] = 0.0
        for entry in range(size * size):
            j, k = divmod(entry, size)
            values = jacobians[run, j, k]
            middle, unlike_the_first = _plain_mean(values)
            mean[run, j, k] = middle
            if not unlike_the_first:
                continue
            begun = varying[k]  # until then, that column of G holds nothing
            for row in range(len(whiten)):
                scale = whiten[row, j]
                out = white[row * size + k]
                for i in range(count):
                    out[i] = (out[i] if begun else 0.0) + scale * (values[i] - middle)
            varying[k] = 1.0

        for j in range(size):
            for k in range(j + 1):
                total = 0.0
                if varying[j] and varying[k]:
                    for row in range(len(whiten)):
                        gj = white[row * size + j]
                        gk = white[row * size + k]
                        for i in range(count):
                            total += gj[i] * gk[i]
                spread[run, j, k] = spread[run, k, j] = total / count


@pasted
def _plain_mean(values: Floats) -> tuple[float, int]:
    """The mean, which is exact if all are alike, and how many differ from the first."""
    shift = 0.0
    unlike = 0
    for i in range(len(values)):
        shift += values[i] - values[0]
        unlike += values[i] != values[0]
    return values[0] + shift / len(values), unlike
