"""Gaussian noise for particle clouds. Simulated truth and readings use NumPy's own instead."""

import math

import numpy as np

from dnode.common.arrays import Floats
from dnode.common.compiler.jit import F1, F3, inline, kernel
from dnode.method.kernels.scalar import chord, log

# SplitMix64 (Steele, Lea and Flood, 2014): its n-th word needs no earlier one, so it vectorises.
_STRIDE, _FIRST, _SECOND = map(
    np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
)


@inline
def _word(start: np.uint64, n: int | np.int64) -> np.uint64:
    word = start + np.uint64(n + 1) * _STRIDE
    word = (word ^ (word >> np.uint64(30))) * _FIRST
    word = (word ^ (word >> np.uint64(27))) * _SECOND
    return word ^ (word >> np.uint64(31))


@kernel(F3, F3, F1)
def add_noise(particles: Floats, roots: Floats, seeds: Floats) -> None:
    """Add noise of covariance root @ root' to each cloud. `seeds` are fresh uniform draws.

    Box-Muller turns each word into two normal draws, whose tails end at 6.7 sigma. The second
    half of a cloud takes the first half's draws with the sign changed, which cancels the
    noise's odd moments. A root of zeros leaves a cloud as it is.
    """
    size = particles.shape[1]
    half = (particles.shape[2] + 1) // 2
    draws = np.empty((size + 1, half))
    for run in range(len(particles)):
        cloud = particles[run]
        root = roots[run]
        start = _word(np.uint64(seeds[run] * 2.0**53), np.int64(0))
        largest = 0.0
        for j in range(size):
            for k in range(size):
                largest = max(largest, abs(root[j, k]))
        for pair in range(0, size if largest else 0, 2):
            one = draws[pair]
            other = draws[pair + 1]
            for i in range(half):
                word = _word(start, pair * half + i)
                uniform = np.int32(word >> np.uint64(32)) * 2.0**-32 + (0.5 + 2.0**-33)
                radius = math.sqrt(-2.0 * log(float(uniform)))
                angle = float(np.int32(word) * (math.pi * 2.0**-31))
                along, across = chord(angle)
                one[i] = radius * angle * along
                other[i] = radius * (1.0 - angle * across)
        for j in range(size):
            for k in range(size):
                scale = root[j, k]
                first = cloud[j, :half]
                second = cloud[j, half:]
                noise = draws[k]
                for i in range(half if scale else 0):
                    first[i] += scale * noise[i]
                for i in range(len(second) if scale else 0):
                    second[i] -= scale * noise[i]
