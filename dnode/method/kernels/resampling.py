"""Resampling weighted particle clouds (runs, states, particles). `offsets` are uniform draws."""

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.common.compiler.jit import B1, F1, F2, F3, helper, kernel

# A cloud is resampled below this effective share, or after a step that kept less than the second
# of what it had. Higher values keep more particles alive, and blur the shape by more jitters.
_LEAST_EFFECTIVE = 0.3
_KEPT_BY_A_STEP = 0.5


@kernel(F1, F1, F1, B1)
def wear(before: Floats, after: Floats, age: Floats, due: Flags) -> None:
    """From a step's effective shares, add to the `age` of each cloud, and say if it is `due`."""
    for run in range(len(age)):
        age[run] += abs(after[run] - before[run]) > 1e-9
        due[run] = after[run] < max(_LEAST_EFFECTIVE, _KEPT_BY_A_STEP * before[run])


@helper
def _systematic(weights: Floats, count: int, offset: float) -> Ints:
    """Each child's parent. Marking where families start needs no branch to mispredict."""
    parents = np.empty(count + 1, np.int64)
    position = offset
    uneven = 0
    for i in range(len(weights)):
        uneven += weights[i] != weights[0]
    for i in range(count + 1):
        parents[i] = 0 if uneven else int((i + 0.5) * (len(weights) / count))
    if not uneven:
        return parents
    for i in range(len(weights) - 1):
        position += weights[i] * count
        parents[min(np.uint64(position), np.uint64(count))] = i + 1
    last = 0
    for i in range(count):
        last = parents[i] = max(parents[i], last)
    return parents


@kernel(F3, F2, F1, F3)
def resample(particles: Floats, weights: Floats, offsets: Floats, out: Floats) -> None:
    """Systematic resampling, into as many particles as `out` holds."""
    size, count = out.shape[1:]
    for run in range(len(particles)):
        parents = _systematic(weights[run], count, offsets[run])
        for j in range(size):
            old = particles[run, j]
            new = out[run, j]
            for i in range(count):
                new[i] = old[np.uint64(parents[i])]


@kernel(F3, F2, F2, F1, F2, F3, F2, F2, F2)
def metropolis(
    particles: Floats,
    weights: Floats,
    log_ratio: Floats,
    offsets: Floats,
    log_likelihood: Floats,
    proposed: Floats,
    proposed_log_ratio: Floats,
    proposed_log_likelihood: Floats,
    log_draws: Floats,
) -> None:
    """Resample, and put each copy in place of its proposal unless the proposal is accepted.

    A log ratio is that of the target density over the proposal's: see filters/mcmc.py.
    """
    size, count = particles.shape[1:]
    for run in range(len(particles)):
        parents = _systematic(weights[run], count, offsets[run])
        for i in range(count):
            parent = parents[i]
            if not log_draws[run, i] < proposed_log_ratio[run, i] - log_ratio[run, parent]:
                proposed_log_likelihood[run, i] = log_likelihood[run, parent]
                for j in range(size):
                    proposed[run, j, i] = particles[run, j, parent]
