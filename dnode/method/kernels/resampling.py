"""Resampling weighted particle clouds (runs, states, particles). `offsets` are uniform draws."""

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.common.compiler.jit import B1, F1, F2, F3, helper, kernel

# A cloud is resampled below this effective share, or after a step that kept less than the second
# of what it had. Higher values keep more particles alive, and blur the shape by more jitters.
_LEAST_EFFECTIVE = 0.3
_KEPT_BY_A_STEP = 0.5
_ROUNDING = 1e-9  # a step that changes the effective share by less has not changed the weights


@kernel(F1, F1, F1, B1)
def wear(before: Floats, after: Floats, age: Floats, due: Flags) -> None:
    """Fill `due` with whether to resample, from the effective shares `before` and `after` a step.

    The `age` of a cloud gains 1 if the step has changed its weights. All four are (runs,).
    """
    for run in range(len(age)):
        age[run] += abs(after[run] - before[run]) > _ROUNDING
        due[run] = after[run] < max(_LEAST_EFFECTIVE, _KEPT_BY_A_STEP * before[run])


@helper
def _systematic(weights: Floats, count: int, offset: float) -> Ints:
    """The parents of `count` children, and a spare entry at the end.

    Laid end to end from `offset`, the parents get stretches as long as `count` times their weights.
    Child j goes to the parent whose stretch holds j + 1. Each parent is marked where its family
    would start, over any childless one before it, and a running maximum fills in the rest. That
    needs no branch to mispredict. Even weights give evenly spaced parents, whatever the offset.
    """
    parents = np.empty(count + 1, np.int64)
    uneven = 0
    for i in range(len(weights)):
        uneven += weights[i] != weights[0]
    for i in range(count + 1):
        parents[i] = 0 if uneven else int((i + 0.5) * (len(weights) / count))
    if not uneven:
        return parents

    position = offset
    for i in range(len(weights) - 1):
        position += weights[i] * count
        parents[min(np.uint64(position), np.uint64(count))] = i + 1
    last = 0
    for i in range(count):
        last = max(parents[i], last)
        parents[i] = last
    return parents


@kernel(F3, F2, F1, F3)
def resample(particles: Floats, weights: Floats, offsets: Floats, out: Floats) -> None:
    """Fill `out` by systematic resampling. It may hold another number of particles."""
    size, count = out.shape[1:]
    for run in range(len(particles)):
        parents = _systematic(weights[run], count, offsets[run])
        for j in range(size):
            old = particles[run, j]
            new = out[run, j]
            for i in range(count):
                new[i] = old[np.uint64(parents[i])]  # unsigned, so not checked for its sign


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

    So `proposed` and `proposed_log_likelihood` become the new cloud. A log ratio is that of the
    target density over the proposal's, as in filters/tempering.py, and `log_draws` are the logs of
    uniform draws. Those, like the weights and the likelihoods, are (runs, particles).
    """
    size, count = particles.shape[1:]
    for run in range(len(particles)):
        parents = _systematic(weights[run], count, offsets[run])
        for i in range(count):
            parent = parents[i]
            accepted = log_draws[run, i] < proposed_log_ratio[run, i] - log_ratio[run, parent]
            if not accepted:
                proposed_log_likelihood[run, i] = log_likelihood[run, parent]
                for j in range(size):
                    proposed[run, j, i] = particles[run, j, parent]
