"""The likelihood of scans in clutter at every particle: see models/clutter.py."""

import math
from typing import Any

import numpy as np

from dnode.common.arrays import Floats
from dnode.common.compiler.jit import F1, F2, F3, F4, helper, kernel, summing
from dnode.method.kernels.cell import CIRCLE
from dnode.method.kernels.likelihood import NEGLIGIBLE, cell_terms, predicted_reading, surprise
from dnode.method.kernels.scalar import exp, log

# A sensor that is said never to miss is taken to miss this seldom, so that no scan is impossible.
LEAST_MISS = 1e-9


@kernel(F4, F4, F3, F4, F4, F3, F1, F1, F2, F2, F3, optional=True)
def add_scan_log_likelihood(
    mean: Floats,
    sigma: Floats,
    detection: Floats,
    lower: Floats,
    upper: Floats,
    false: Floats,
    circular: Floats,
    power: Floats,
    weights: Floats,
    total: Floats,
    scores: Floats,
) -> None:
    """Add log L of every slot's scan to `total` (runs, particles).

    `mean` and `sigma` are (runs, slots, outputs, particles), and `detection` is D at each particle.
    The edges are (runs, slots, readings, outputs), with NaN for no reading, and `false` is each
    reading's c. Unless `weights` is empty, `scores` (runs, slots, 4) get a `ScanScores`.
    """
    outputs, count = mean.shape[2:]
    work = np.empty((4, count))
    odds = np.empty((2, count))
    likelihood = np.empty(count)
    gates = np.empty((outputs, 4))
    for run in range(mean.shape[0]):
        out = total[run]
        softening = math.sqrt(power[run])
        for slot in range(mean.shape[1]):
            centre = mean[run, slot]
            noise = sigma[run, slot]
            chance = detection[run, slot]
            for k in range(outputs):
                wraps = circular[k] > 0
                gates[k, 0], gates[k, 1] = _gate(centre[k], noise[k], softening, wraps)
                if len(weights):
                    gates[k, 2], gates[k, 3] = predicted_reading(
                        centre[k], noise[k], weights[run], gates[k, 0], wraps
                    )
            for i in range(count):
                likelihood[i] = max(1.0 - chance[i], LEAST_MISS)
            missed = likeliest = _dot(weights[run], likelihood) if len(weights) else 0.0
            found = squares = 0.0
            for reading in range(lower.shape[2]):
                low = lower[run, slot, reading]
                high = upper[run, slot, reading]
                if not _in_gates(low, high, gates, circular):
                    continue
                exponent = odds[0]
                factor = odds[1]
                square = 0.0
                for i in range(count):
                    exponent[i] = 0.0
                    factor[i] = chance[i] / false[run, slot, reading]
                for k in range(outputs):
                    wraps = circular[k] > 0
                    cell_terms(centre[k], noise[k], low[k], high[k], softening, wraps, work)
                    for i in range(count):
                        exponent[i] += work[0, i]
                        factor[i] *= work[1, i]
                    if len(weights):
                        square += surprise(low[k], high[k], gates[k, 2], gates[k, 3], wraps)[1]
                for i in range(count):
                    factor[i] *= exp(exponent[i])
                    likelihood[i] += factor[i]
                if len(weights):
                    own = _dot(weights[run], factor)
                    found = found + own
                    likeliest = max(likeliest, own)
                    squares += own * min(square, 1e6)  # a far reading's odds are at most rounding
            for i in range(count):
                out[i] += log(likelihood[i])
            if len(weights):
                whole = missed + found
                own_scores = scores[run, slot]
                own_scores[0] = outputs * found / whole
                own_scores[1] = squares / whole
                own_scores[2] = math.log(whole)
                own_scores[3] = 1.0 - likeliest / whole


@summing
def _dot(weight: Floats, values: Floats) -> float:
    total = 0.0
    for i in range(len(weight)):
        total += weight[i] * values[i]
    return total


@helper
def _gate(centre: Floats, noise: Floats, softening: float, circular: bool) -> tuple[float, float]:
    """The middle and the half-width of all that any particle could read."""
    laps = circular / CIRCLE
    origin = centre[0]
    reach = NEGLIGIBLE / softening
    below: Any = 0  # as the bits of positive floats, whose largest a loop finds in vectors
    above: Any = 0
    for i in range(len(centre)):
        offset = centre[i] - origin
        offset -= CIRCLE * np.floor(offset * laps + 0.5)
        below = max(below, np.float64(reach * noise[i] - offset).view(np.int64))
        above = max(above, np.float64(reach * noise[i] + offset).view(np.int64))
    low = -np.int64(below).view(np.float64)
    high = np.int64(above).view(np.float64)
    return origin + 0.5 * (low + high), 0.5 * (high - low)


@helper
def _in_gates(low: Floats, high: Floats, gates: Floats, circular: Floats) -> bool:
    for k in range(len(low)):
        middle = gates[k, 0]
        if circular[k]:
            middle -= CIRCLE * np.floor((middle - 0.5 * (low[k] + high[k])) / CIRCLE + 0.5)
        if math.isnan(low[k]) or max(low[k] - middle, middle - high[k]) > gates[k, 1]:
            return False
    return True
