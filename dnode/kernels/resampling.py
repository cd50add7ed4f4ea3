"""Renewing weighted particle clouds (runs, states, particles). `draws` are uniform."""

import math

import numpy as np

from dnode.arrays import Floats, Ints
from dnode.kernels.jit import F1, F2, F3, FLOAT, helper, kernel
from dnode.kernels.matrices import factor
from dnode.kernels.noise import perturb


@helper
def _systematic(weights: Floats, offset: float) -> Ints:
    """Each child's parent. Marking where families start needs no branch to mispredict."""
    count = len(weights)
    parents, position = np.zeros(count + 1, np.int64), offset
    for i in range(count - 1):
        position += weights[i] * count
        parents[min(np.uint64(position), np.uint64(count))] = i + 1
    for i in range(1, count):
        parents[i] = max(parents[i], parents[i - 1])
    return parents


@kernel(F3, F2, F2, F3, FLOAT, F2, F3)
def resample(
    particles: Floats,
    weights: Floats,
    mean: Floats,
    covariance: Floats,
    bandwidth: float,
    draws: Floats,
    out: Floats,
) -> None:
    """Systematic resampling, then a kernel jitter that keeps the mean and the covariance."""
    size, count = particles.shape[1:]
    root = np.empty((size, size))
    for run in range(len(particles)):
        uneven = 0
        for i in range(count):
            uneven += weights[run, i] * count > 1.0 + 1e-6
        # Even weights make no copies, so there is nothing to spread.
        jitter = uneven > 0 and factor(covariance[run], root)
        keep = math.sqrt(1.0 - bandwidth**2) if jitter else 1.0
        parents = _systematic(weights[run], draws[run, 0])
        for j in range(size):
            old, new, centre = particles[run, j], out[run, j], mean[run, j]
            for i in range(count):
                new[i] = centre + keep * (old[np.uint64(parents[i])] - centre)
            for k in range(size):
                root[j, k] *= bandwidth
        if jitter:
            perturb(out[run], root, draws[run, 1])


@kernel(F3, F2, F2, F1, F2, F3, F2, F2, F2)
def metropolis(
    particles: Floats,
    weights: Floats,
    merit: Floats,
    offsets: Floats,
    log_likelihood: Floats,
    proposed: Floats,
    proposed_merit: Floats,
    proposed_log_likelihood: Floats,
    log_draws: Floats,
) -> None:
    """Resample, and put each copy in place of its proposal unless the proposal is accepted.

    A merit is the log of the target density over the proposal density.
    """
    size, count = particles.shape[1:]
    for run in range(len(particles)):
        parents = _systematic(weights[run], offsets[run])
        for i in range(count):
            parent = parents[i]
            if not log_draws[run, i] < proposed_merit[run, i] - merit[run, parent]:
                proposed_log_likelihood[run, i] = log_likelihood[run, parent]
                for j in range(size):
                    proposed[run, j, i] = particles[run, j, parent]
