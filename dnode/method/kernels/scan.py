"""The likelihood of scans in clutter at every particle. As in models/clutter.py,

    L = 1 - D + the sum over the scan's readings of f,      f = D p / c.

D is the probability of detection, p that of the reading's cell if it is the target's, and c the
mean number of false readings in that cell. p is the product of its outputs' probabilities.

Most false readings are far from the whole cloud. So each output first gets a gate, beyond which p
is negligible at every particle, and only readings within all gates are weighed.
"""

import math
from typing import Any

import numpy as np

from dnode.common.arrays import Floats
from dnode.common.compiler.jit import F1, F2, F3, F4, kernel, pasted, summing
from dnode.method.kernels.cell import CIRCLE
from dnode.method.kernels.likelihood import NEGLIGIBLE, cell_terms, predicted_reading, surprise
from dnode.method.kernels.scalar import exp, log

# A sensor that is said never to miss is taken to miss this seldom, so that no scan is impossible.
LEAST_MISS = 1e-9
_LARGEST_SQUARE = 1e6  # of e^2: so far a reading's odds are mere rounding, which must not count

# The columns of `gates`, which has a row for each output.
_MIDDLE = 0
_HALF_WIDTH = 1
_EXPECTED = 2  # the mean and the spread of the predicted reading, which only the scores need
_SPREAD = 3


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
    reading's c. `circular` is 1 for each output that is an angle. The distance to a cell is
    multiplied by the root of each run's `power`.

    Unless the cloud's `weights` are empty, `scores` (runs, slots, 4) are filled with the fields of
    a `ScanScores`. These come from the means over the cloud of 1 - D and of each f.
    """
    runs, slots, outputs, count = mean.shape
    scoring = len(weights) > 0
    work = np.empty((4, count))
    exponent = np.empty(count)
    odds = np.empty(count)
    likelihood = np.empty(count)
    gates = np.empty((outputs, 4))
    for run in range(runs):
        out = total[run]
        softening = math.sqrt(power[run])
        for slot in range(slots):
            centre = mean[run, slot]
            noise = sigma[run, slot]
            chance = detection[run, slot]
            for k in range(outputs):
                wraps = circular[k] > 0
                middle, gates[k, _HALF_WIDTH] = _gate(centre[k], noise[k], softening, wraps)
                gates[k, _MIDDLE] = middle
                if scoring:
                    predicted = predicted_reading(centre[k], noise[k], weights[run], middle, wraps)
                    gates[k, _EXPECTED], gates[k, _SPREAD] = predicted

            for i in range(count):
                likelihood[i] = max(1.0 - chance[i], LEAST_MISS)
            odds_if_missed = _dot(weights[run], likelihood) if scoring else 0.0
            odds_if_read = 0.0
            best_odds = odds_if_missed
            squares = 0.0
            for reading in range(lower.shape[2]):
                low = lower[run, slot, reading]
                high = upper[run, slot, reading]
                if not _in_gates(low, high, gates, circular):
                    continue
                for i in range(count):
                    exponent[i] = 0.0
                    odds[i] = chance[i] / false[run, slot, reading]
                for k in range(outputs):
                    wraps = circular[k] > 0
                    cell_terms(centre[k], noise[k], low[k], high[k], softening, wraps, work)
                    for i in range(count):
                        exponent[i] += work[0, i]
                        odds[i] *= work[1, i]
                for i in range(count):
                    odds[i] *= exp(exponent[i])
                    likelihood[i] += odds[i]
                if scoring:
                    mean_odds = _dot(weights[run], odds)
                    odds_if_read += mean_odds
                    best_odds = max(best_odds, mean_odds)
                    squares += mean_odds * _squared_innovation(low, high, gates, circular)

            for i in range(count):
                out[i] += log(likelihood[i])
            if scoring:
                all_odds = odds_if_missed + odds_if_read
                scores[run, slot, 0] = outputs * odds_if_read / all_odds
                scores[run, slot, 1] = squares / all_odds
                scores[run, slot, 2] = math.log(all_odds)
                scores[run, slot, 3] = 1.0 - best_odds / all_odds


@summing
def _dot(weight: Floats, values: Floats) -> float:
    total = 0.0
    for i in range(len(weight)):
        total += weight[i] * values[i]
    return total


@pasted
def _gate(mean: Floats, sigma: Floats, softening: float, circular: bool) -> tuple[float, float]:
    """The middle and the half-width of all that any particle could read."""
    laps_per_unit = 1 / CIRCLE if circular else 0.0
    origin = mean[0]
    reach = NEGLIGIBLE / softening
    # How far the gate reaches to each side of the origin. A search for the largest float does not
    # vectorise, but one for the largest integer does, and positive floats sort as their bits.
    bits_below: Any = 0
    bits_above: Any = 0
    for i in range(len(mean)):
        offset = mean[i] - origin
        offset -= CIRCLE * np.floor(offset * laps_per_unit + 0.5)
        bits_below = max(bits_below, np.float64(reach * sigma[i] - offset).view(np.int64))
        bits_above = max(bits_above, np.float64(reach * sigma[i] + offset).view(np.int64))
    low = -np.int64(bits_below).view(np.float64)
    high = np.int64(bits_above).view(np.float64)
    return origin + 0.5 * (low + high), 0.5 * (high - low)


@pasted
def _in_gates(low: Floats, high: Floats, gates: Floats, circular: Floats) -> bool:
    """Whether there is a reading, and each output's cell meets its gate."""
    for k in range(len(low)):
        middle = gates[k, _MIDDLE]
        if circular[k]:
            middle -= CIRCLE * np.floor((middle - 0.5 * (low[k] + high[k])) / CIRCLE + 0.5)
        if math.isnan(low[k]) or max(low[k] - middle, middle - high[k]) > gates[k, _HALF_WIDTH]:
            return False
    return True


@pasted
def _squared_innovation(low: Floats, high: Floats, gates: Floats, circular: Floats) -> float:
    """The e^2 of `surprise`, summed over a reading's outputs."""
    total = 0.0
    for k in range(len(low)):
        wraps = circular[k] > 0
        total += surprise(low[k], high[k], gates[k, _EXPECTED], gates[k, _SPREAD], wraps)[1]
    return min(total, _LARGEST_SQUARE)
