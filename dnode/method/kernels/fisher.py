"""From a reading's information about its mean and its sigma to its information about the state.

Let a and b be the gradients of the mean and of sigma by the state. By the chain rule,

    J = I_mm a a' + I_ms (a b' + b a') + I_ss b b'.

The three I come from patches.py or edges.py. E is the weighted mean over a cloud's particles.
"""

import math

from dnode.common.arrays import Flags, Floats
from dnode.common.compiler.jit import A4, ANY_B2, F2, F4, FLOAT, kernel
from dnode.method.kernels.scalar import TINY


@kernel(F4, F4, F4, F2, F4, F2, F4, sums=True)
def average_information(
    values: Floats,
    a: Floats,
    b: Floats,
    weights: Floats,
    out: Floats,
    error: Floats,
    slopes: Floats,
) -> None:
    """Fill `out` (runs, channels, states, states) with E[J], and also `error` and `slopes`.

    `values` (runs, channels, 3, particles) are the three I, and `a` and `b` are (runs, channels,
    states, particles). The `weights` (runs, particles) need not add up to 1.

    `error` (runs, channels) is the relative standard error of E[J], over its lower triangle.
    `slopes` (runs, channels, 2, states) are E[I_mm a] / sqrt(E[I_mm]), and the same for sigma.
    """
    runs, channels, states, _ = a.shape
    for run in range(runs):
        weight = weights[run]
        count = len(weight)
        total_weight = 0.0
        squared_weights = 0.0
        for i in range(count):
            total_weight += weight[i]
            squared_weights += weight[i] * weight[i]

        for channel in range(channels):
            mm = values[run, channel, 0]
            ms = values[run, channel, 1]
            ss = values[run, channel, 2]
            sum_mm = TINY
            sum_ss = TINY
            for i in range(count):
                sum_mm += weight[i] * mm[i]
                sum_ss += weight[i] * ss[i]
            # An interpolated I can be just below 0.
            mean_scale = math.sqrt(abs(sum_mm) * total_weight + TINY)
            sigma_scale = math.sqrt(abs(sum_ss) * total_weight + TINY)

            squared_norm = TINY  # of E[J]
            variance = TINY  # of J, summed over its entries
            for j in range(states):
                aj = a[run, channel, j]
                bj = b[run, channel, j]
                by_mean = 0.0
                by_sigma = 0.0
                for i in range(count):
                    by_mean += weight[i] * mm[i] * aj[i]
                    by_sigma += weight[i] * ss[i] * bj[i]
                slopes[run, channel, 0, j] = by_mean / mean_scale
                slopes[run, channel, 1, j] = by_sigma / sigma_scale

                for k in range(j + 1):
                    ak = a[run, channel, k]
                    bk = b[run, channel, k]
                    total = 0.0
                    squares = 0.0
                    for i in range(count):
                        entry = (mm[i] * aj[i] + ms[i] * bj[i]) * ak[i]
                        entry += (ms[i] * aj[i] + ss[i] * bj[i]) * bk[i]
                        total += weight[i] * entry
                        squares += weight[i] * entry * entry
                    mean = total / total_weight
                    out[run, channel, j, k] = out[run, channel, k, j] = mean
                    squared_norm += mean * mean
                    variance += squares / total_weight - mean * mean
            relative_variance = abs(variance) / squared_norm
            error[run, channel] = math.sqrt(relative_variance * squared_weights) / total_weight


@kernel(A4, A4, ANY_B2, ANY_B2, FLOAT, F4)
def add_information(
    fims: Floats, slopes: Floats, idle: Flags, unread: Flags, chance: float, sums: Floats
) -> None:
    """Add the channels' results of `average_information` to `sums` (3, runs, read, read).

    Channels that are `idle` (runs, channels) count for nothing. The three sums are of the others'
    J; of the J of those that were read, over the `chance` that each had of that; and of the part
    of the second which the slopes give, as the sum of their outer products.
    """
    runs, channels, states, _ = fims.shape
    for run in range(runs):
        for channel in range(channels):
            if idle[run, channel]:
                continue
            for j in range(states):
                for k in range(states):
                    sums[0, run, j, k] += fims[run, channel, j, k]
                    if unread[run, channel]:
                        continue
                    sums[1, run, j, k] += fims[run, channel, j, k] / chance
                    for n in range(slopes.shape[2]):
                        square = slopes[run, channel, n, j] * slopes[run, channel, n, k]
                        sums[2, run, j, k] += square / chance
