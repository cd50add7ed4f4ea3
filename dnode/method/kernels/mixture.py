"""The loops of filters/mixture.py, for one cloud (states, particles) and its components."""

import math

import numpy as np

from dnode.common.arrays import Floats, Ints
from dnode.common.compiler.jit import F1, F2, F3, FLOAT, I2, kernel, pasted
from dnode.method.kernels.scalar import TINY, exp, log

_SQUARINGS = 10  # of a scatter matrix, after which its longest axis alone is left
_LEAST_LOG_SHARE = -200.0  # of a particle in a component, so that no sum of shares is 0


@kernel(F2, F2, F1, F2, F3, sums=True)
def component_moments(
    particles: Floats, weights: Floats, sums: Floats, mean: Floats, covariance: Floats
) -> None:
    """Fill `sums`, `mean` and `covariance` for each row of `weights` (components, particles)."""
    size, count = particles.shape
    for part in range(len(weights)):
        weight = weights[part]
        whole = 0.0
        for i in range(count):
            whole += weight[i]
        sums[part] = whole
        for j in range(size):
            xj = particles[j]
            total = 0.0  # of offsets from one particle, which keep the digits of large coordinates
            for i in range(count):
                total += weight[i] * (xj[i] - xj[0])
            mj = xj[0] + total / whole
            mean[part, j] = mj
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
    """Fill `log_density` with log sum_c share_c N(x; m_c, P_c) at each particle x.

    `membership` (components, particles) is filled with each component's part of that sum. `whiten`
    holds each lower triangular R with R R' = P^-1. The powers of 2 pi are left out.
    """
    size, count = particles.shape
    work = np.empty(count)

    # First `membership` holds the log of each term, and `log_density` the largest of them.
    top = log_density
    white = work
    for part in range(len(shares)):
        terms = membership[part]
        log_peak = math.log(shares[part])
        for j in range(size):
            log_peak += math.log(whiten[part, j, j])
        for i in range(count):
            terms[i] = log_peak
        for j in range(size):
            for i in range(count):
                white[i] = 0.0  # entry j of R' (x - m)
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

    # The terms are summed relative to the largest, so that the sum cannot underflow.
    total = work
    for part in range(len(shares)):
        terms = membership[part]
        for i in range(count):
            terms[i] = exp(max(terms[i] - top[i], _LEAST_LOG_SHARE))
        for i in range(count):
            total[i] = total[i] + terms[i] if part else terms[i]

    reciprocal = work
    for i in range(count):
        log_density[i] = top[i] + log(total[i])
        reciprocal[i] = 1.0 / total[i]
    for part in range(len(shares)):
        terms = membership[part]
        for i in range(count):
            terms[i] *= reciprocal[i]


@kernel(F2, FLOAT, I2, F2)
def cut_cloud(places: Floats, fewest: float, rows: Ints, membership: Floats) -> None:
    """Set `membership` (parts, particles) to 1 in each particle's part, from all zeros.

    The cloud of `places` (axes, particles) is cut again and again, each part across its longest
    axis and through its mean. That lies in the gap, however few particles are beyond it. A part
    keeps the `fewest`, and so some rows may stay empty. `rows` (2, particles) is room to work in.

    The number of parts is a power of 2, and each round of cuts settles one bit of a part's label.
    """
    count = places.shape[1]
    parts = len(membership)
    least = int(fewest)
    members = rows[0]
    label = rows[1]
    along = np.empty(count)
    for i in range(count):
        label[i] = 0
    bit = parts // 2
    while bit:
        for part in range(0, parts, 2 * bit):
            held = _list_members(label, part, members)
            if held < 2 * least:
                continue
            _along_longest_axis(places, members[:held], along)
            _fill_the_smaller_side(along, held, least)
            for n in range(held):
                label[members[n]] += bit if along[n] >= 0.0 else 0
        bit //= 2
    for i in range(count):
        membership[label[i], i] = 1.0


@pasted
def _list_members(label: Ints, part: int, members: Ints) -> int:
    """List the part's particles in `members`. Returns how many."""
    held = 0
    for i in range(len(label)):
        members[held] = i  # the next overwrites it unless it counts, so no branch is needed
        held += label[i] == part
    return held


@pasted
def _fill_the_smaller_side(along: Floats, held: int, least: int) -> None:
    """Move the nearest of the first `held` offsets across 0, until each side has the `least`."""
    above = 0
    for n in range(held):
        above += along[n] >= 0.0
    while not least <= above <= held - least:
        from_above = above >= least
        nearest = -1
        for n in range(held):
            on_larger_side = (along[n] >= 0.0) == from_above
            if on_larger_side and (nearest < 0 or abs(along[n]) < abs(along[nearest])):
                nearest = n
        along[nearest] = -1.0 if from_above else 1.0
        above += -1 if from_above else 1


@pasted
def _along_longest_axis(places: Floats, members: Ints, along: Floats) -> None:
    """Fill `along` with these particles' offsets from their mean along that axis, in some unit.

    A high power of their scatter matrix has that axis in every row. It is clearest in the row with
    the largest diagonal entry, which also scales each squaring so that nothing overflows.
    """
    size = len(places)
    work = np.zeros((2 * size + 1, size))
    scatter = work[:size]
    square = work[size : 2 * size]
    mean = work[2 * size]
    for j in range(size):
        total = 0.0
        for i in members:
            total += places[j, i]
        mean[j] = total / len(members)
        for k in range(j + 1):
            total = 0.0
            for i in members:
                total += (places[j, i] - mean[j]) * (places[k, i] - mean[k])
            scatter[j, k] = scatter[k, j] = total

    longest = 0
    for _ in range(_SQUARINGS):
        for j in range(size):
            longest = j if scatter[j, j] > scatter[longest, longest] else longest
        scale = 1.0 / (scatter[longest, longest] + TINY)
        for j in range(size):
            for k in range(size):
                square[j, k] = 0.0
                for n in range(size):
                    square[j, k] += (scale * scatter[j, n]) * (scale * scatter[n, k])
        scatter, square = square, scatter

    for n in range(len(members)):
        along[n] = 0.0
        for j in range(size):
            along[n] += scatter[longest, j] * (places[j, members[n]] - mean[j])
