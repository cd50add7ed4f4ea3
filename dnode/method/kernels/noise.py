"""Gaussian noise for particle clouds. Simulated truth and readings use NumPy's own instead."""

import math

import numpy as np

from dnode.common.arrays import Floats
from dnode.common.compiler.jit import F1, F3, inline, kernel, pasted
from dnode.method.kernels.scalar import chord, log

# SplitMix64 (Steele, Lea and Flood, 2014): its n-th word needs no earlier one, so it vectorises.
_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_FIRST_MIXER = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_MIXER = np.uint64(0x94D049BB133111EB)
_SEED_VALUES = 2.0**53  # a uniform draw times this is a whole number


@inline
def _word(start: np.uint64, n: int | np.int64) -> np.uint64:
    """The n-th 64 random bits of the sequence that has this `start`."""
    word = start + np.uint64(n + 1) * _STRIDE
    word = (word ^ (word >> np.uint64(30))) * _FIRST_MIXER
    word = (word ^ (word >> np.uint64(27))) * _SECOND_MIXER
    return word ^ (word >> np.uint64(31))


@pasted
def _normal_pair(word: np.uint64) -> tuple[float, float]:
    """Two standard normal draws, by the method of Box and Muller. Their tails end at 6.7 sigma.

    Each half of the word is read as a signed integer. The high one gives a uniform u strictly
    between 0 and 1, and the low one an angle from -pi to pi. The draws are sqrt(-2 log u) times
    the angle's sine and its cosine.
    """
    uniform = np.int32(word >> np.uint64(32)) * 2.0**-32 + (0.5 + 2.0**-33)
    radius = math.sqrt(-2.0 * log(float(uniform)))
    angle = float(np.int32(word) * (math.pi * 2.0**-31))
    along, across = chord(angle)
    return radius * angle * along, radius * (1.0 - angle * across)


@kernel(F3, F3, F1)
def add_noise(particles: Floats, roots: Floats, seeds: Floats) -> None:
    """Add noise of the covariance root root' to `particles` (runs, states, particles).

    `roots` are (runs, states, states), and `seeds` (runs,) are fresh uniform draws. The second half
    of a cloud takes the first half's draws with the sign changed, which cancels the noise's odd
    moments. A root of zeros leaves a cloud as it is.
    """
    size = particles.shape[1]
    half = (particles.shape[2] + 1) // 2
    draws = np.empty((size + 1, half))  # they come in pairs of rows, so one may be spare
    for run in range(len(particles)):
        root = roots[run]
        largest = 0.0
        for j in range(size):
            for k in range(size):
                largest = max(largest, abs(root[j, k]))
        if not largest:
            continue

        start = _word(np.uint64(seeds[run] * _SEED_VALUES), np.int64(0))
        for pair in range(0, size, 2):
            sines = draws[pair]
            cosines = draws[pair + 1]
            for i in range(half):
                sines[i], cosines[i] = _normal_pair(_word(start, pair * half + i))

        for j in range(size):
            first_half = particles[run, j, :half]
            second_half = particles[run, j, half:]
            for k in range(size):
                scale = root[j, k]
                if not scale:
                    continue
                noise = draws[k]
                for i in range(half):
                    first_half[i] += scale * noise[i]
                for i in range(len(second_half)):
                    second_half[i] -= scale * noise[i]
