"""The loops of filters/mixture.py, for one cloud (states, particles) and its components."""

import math

import numpy as np

from dnode.common.arrays import Floats, Ints
from dnode.common.compiler.jit import F1, F2, F3, FLOAT, I2, helper, kernel
from dnode.method.kernels.scalar import exp, log

_SQUARINGS = 10  # of a scatter matrix, after which its longest axis alone is left


@kernel(F2, F2, F1, F2, F3, sums=True)
def component_moments(
    particles: Floats, weights: Floats, sums: Floats, mean: Floats, covariance: Floats
) -> None:
    """Fill the sum and the moments of each row of `weights` (components, particles)."""
    size, count = particles.shape
    for part in range(len(weights)):
        weight = weights[part]
        whole = 0.0
        for i in range(count):
            whole += weight[i]
        sums[part] = whole
        for j in range(size):
            xj = particles[j]
            total = 0.0
            for i in range(count):
                total += weight[i] * (xj[i] - xj[0])
            mean[part, j] = mj = xj[0] + total / whole
            for k in range(j + 1):
                xk = particles[k]
                mk = mean[part, k]
                total = 0.0
                for i in range(count):
                    total += weight[i] * (xj[i] - mj) * (xk[i] - mk)
                covariance[part, j, k] = covariance[part, k, j] = total / whole


@kernel(F2, F1, F2, F3, F2, F1)
def memberships(
    particles: Floats,
    shares: Floats,
    mean: Floats,
    whiten: Floats,
    membership: Floats,
    log_density: Floats,
) -> None:
    """Fill each component's share (components, particles) of the density, and the log of that.

    `whiten` holds the lower triangular R with R R' = P^-1. The powers of 2 pi are left out.
    """
    size, count = particles.shape
    white = np.empty(count)
    top = log_density
    for part in range(len(shares)):
        terms = membership[part]
        scale = math.log(shares[part])
        for j in range(size):
            scale += math.log(whiten[part, j, j])
        for i in range(count):
            terms[i] = scale
        for j in range(size):
            for i in range(count):
                white[i] = 0.0
            for k in range(j, size):
                xk = particles[k]
                mk = mean[part, k]
                slope = whiten[part, k, j]
                for i in range(count):
                    white[i] += slope * (xk[i] - mk)
            for i in range(count):
                terms[i] -= 0.5 * white[i] * white[i]
        for i in range(count):
            top[i] = max(top[i], terms[i]) if part else terms[i]
    total = white
    for part in range(len(shares)):
        terms = membership[part]
        for i in range(count):
            terms[i] = exp(max(terms[i] - top[i], -200.0))
        for i in range(count):
            total[i] = total[i] + terms[i] if part else terms[i]
    for i in range(count):
        log_density[i] = top[i] + log(total[i])
        total[i] = 1.0 / total[i]
    for part in range(len(shares)):
        terms = membership[part]
        for i in range(count):
            terms[i] *= total[i]


@kernel(F2, FLOAT, I2, F2)
def cut_cloud(places: Floats, fewest: float, rows: Ints, membership: Floats) -> None:
    """Set `membership` (parts, particles) to 1 in each particle's part, from all zeros.

    The cloud is cut again and again, each part across its longest axis and through its mean. That
    lies in the gap, however few particles are beyond it. A part keeps the `fewest`, and so some
    rows may stay empty. `rows` (2, particles) is room to work in.
    """
    count = places.shape[1]
    parts = len(membership)
    least = int(fewest)
    order = rows[0]
    label = rows[1]
    along = np.empty(count)
    for i in range(count):
        label[i] = 0
    span = parts // 2
    while span:
        for part in range(0, parts, 2 * span):
            held = 0
            for i in range(count):
                order[held] = i
                held += label[i] == part
            if held < 2 * least:
                continue
            _along_longest_axis(places, order[:held], along)
            above = 0
            for n in range(held):
                above += along[n] >= 0.0
            while not least <= above <= held - least:  # the nearest crosses to the smaller side
                side = -1.0 if above < least else 1.0
                nearest = -1
                for n in range(held):
                    there = (along[n] >= 0.0) == (side > 0.0)
                    if there and (nearest < 0 or abs(along[n]) < abs(along[nearest])):
                        nearest = n
                along[nearest] = -side
                above = above - int(side)
            for n in range(held):
                label[order[n]] += span * (along[n] >= 0.0)
        span //= 2
    for i in range(count):
        membership[label[i], i] = 1.0


@helper
def _along_longest_axis(places: Floats, rows: Ints, along: Floats) -> None:
    """Each row's offset from their mean, in some unit."""
    size = len(places)
    work = np.zeros((2 * size + 1, size))
    scatter = work[:size]
    square = work[size : 2 * size]
    mean = work[2 * size]
    for j in range(size):
        total = 0.0
        for row in rows:
            total += places[j, row]
        mean[j] = total / len(rows)
        for k in range(j + 1):
            total = 0.0
            for row in rows:
                total += (places[j, row] - mean[j]) * (places[k, row] - mean[k])
            scatter[j, k] = scatter[k, j] = total
    longest = 0
    for _ in range(_SQUARINGS):
        for j in range(size):
            longest = j if scatter[j, j] > scatter[longest, longest] else longest
        scale = 1.0 / (scatter[longest, longest] + 1e-300)
        for j in range(size):
            for k in range(size):
                square[j, k] = 0.0
                for n in range(size):
                    square[j, k] += (scale * scatter[j, n]) * (scale * scatter[n, k])
        scatter, square = square, scatter
    for n in range(len(rows)):
        along[n] = 0.0
        for j in range(size):
            along[n] += scatter[longest, j] * (places[j, rows[n]] - mean[j])
