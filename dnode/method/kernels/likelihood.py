"""The log-likelihood of readings at every particle.

    p(y | x) = (1 - outliers) (Phi((upper - h) / sigma) - Phi((lower - h) / sigma)) + floor

For a raw reading the normal density takes the place of that difference. See models/likelihood.py.
"""

import math

import numpy as np

from dnode.common.arrays import Floats
from dnode.common.compiler.jit import A2, BOOL, F1, F2, F3, FLOAT, helper, kernel, summing
from dnode.method.kernels.cell import CIRCLE, NORMAL_SCALE, cell_mass, scaled_mass
from dnode.method.kernels.scalar import exp, log

NEGLIGIBLE = 12.0  # sigmas: a cell or a lap that is farther off adds under 1e-31
# The sigmas between a reading's cell and the edge of the cloud from which it contradicts the
# prediction. Fewer notice a lost track sooner, and count more good readings against it.
_CONTRADICTS = 3.0


@helper
def cell_terms(
    centre: Floats,
    noise: Floats,
    low: float,
    high: float,
    softening: float,
    circular: bool,
    work: Floats,
) -> bool:
    """The cell's Gaussian probability at each particle, as exp(`work`[0]) times `work`[1].

    `work` is (4, particles), and the distance to the cell is multiplied by `softening`. Returns
    whether the cell lies beyond the cloud.
    """
    count = len(centre)
    reach = CIRCLE / 4 if circular else math.inf
    exponent = work[0]
    factor = work[1]
    near = work[2]
    far = work[3]
    clear = 0.5 * (CIRCLE - (high - low))  # no value is nearer than this to the next lap
    explained = wrapping = below = above = 0
    for i in range(count):
        value = centre[i]
        if circular:
            value -= CIRCLE * np.floor((value - 0.5 * (low + high)) * (1 / CIRCLE) + 0.5)
        scale = 1.0 / noise[i]
        near[i] = min(max(low - value, value - high) * scale, 1e100)
        far[i] = max(high - value, value - low) * scale
        explained += near[i] < _CONTRADICTS
        below += (low - reach < value) & (value < low)
        above += (high < value) & (value < high + reach)
        wrapping += NEGLIGIBLE * noise[i] > clear
    for i in range(count if softening < 1.0 else 0):
        near[i] = min(near[i], softening * near[i])
        far[i] = near[i] + (high - low) / noise[i]
    if low == high:
        for i in range(count):
            exponent[i] = -0.5 * near[i] * near[i]
            factor[i] = NORMAL_SCALE / noise[i]
    else:
        for i in range(count):
            exponent[i], factor[i] = scaled_mass(max(near[i], -1e100), far[i])
    if circular and wrapping and softening == 1.0:
        for i in range(count):
            # The nearest lap's far edge and the next lap's near edge are a circle apart.
            following = CIRCLE / noise[i] - far[i]
            if following < max(near[i], 0.0) + NEGLIGIBLE:
                mass = cell_mass(low, high, centre[i], noise[i], circular)[0]
                if mass > 1e-250:  # further off, only the exponent can tell
                    exponent[i] = 0.0
                    factor[i] = mass
    return not (explained or (below and above))  # a sparse cloud may straddle it


@kernel(F3, F3, A2, A2, A2, F1, FLOAT, BOOL, F2, F2)
def add_log_likelihood(
    mean: Floats,
    sigma: Floats,
    lower: Floats,
    upper: Floats,
    floor: Floats,
    power: Floats,
    outliers: float,
    circular: bool,
    total: Floats,
    tally: Floats,
) -> None:
    """Add to `total` (runs, particles), and tally the readings, and those beyond the cloud.

    `mean` and `sigma` are (runs, channels, particles). A reading lies in [lower, upper]
    (runs, channels): equal edges are a raw reading and NaN is none. `floor` is the probability
    of getting that reading from an outlier. The distance to a cell is multiplied by the root of
    each run's `power`.
    """
    count = mean.shape[2]
    work = np.empty((4, count))
    exponent = work[0]
    factor = work[1]
    for run in range(mean.shape[0]):
        out = total[run]
        softening = math.sqrt(power[run])
        for channel in range(mean.shape[1]):
            low = lower[run, channel]
            high = upper[run, channel]
            if math.isnan(low):
                continue
            centre = mean[run, channel]
            noise = sigma[run, channel]
            tally[run, 0] += 1
            tally[run, 1] += cell_terms(centre, noise, low, high, softening, circular, work)
            outlier_floor = floor[run, channel]
            if outlier_floor > 0.0:
                for i in range(count):
                    out[i] += log((1.0 - outliers) * exp(exponent[i]) * factor[i] + outlier_floor)
            else:
                for i in range(count):
                    out[i] += exponent[i] + log((1.0 - outliers) * factor[i])


@summing
def predicted_reading(
    centre: Floats, noise: Floats, weight: Floats, origin: float, circular: bool
) -> tuple[float, float]:
    """Its mean and spread over a weighted cloud.

    Offsets from `origin` keep the digits of large values, and put angles on its lap.
    """
    laps = circular / CIRCLE
    first = 0.0
    second = 0.0
    for i in range(len(weight)):
        offset = centre[i] - origin
        offset -= CIRCLE * np.floor(offset * laps + 0.5)
        first += weight[i] * offset
        second += weight[i] * (offset * offset + noise[i] * noise[i])
    return origin + first, math.sqrt(max(second - first * first, 1e-300))


@helper
def surprise(
    low: float, high: float, expected: float, spread: float, circular: bool
) -> tuple[float, float]:
    """A cell's probability under that prediction, and e^2 in the mean over the cell."""
    mass, _, by_sigma = cell_mass(low, high, expected, spread, circular)
    beyond = min(max(low - expected, expected - high) / spread, 1e100)
    return mass, 1.0 + by_sigma / mass if mass > 1e-250 else beyond**2


@kernel(F3, F3, A2, A2, A2, F2, FLOAT, BOOL, F3)
def score_innovations(
    mean: Floats,
    sigma: Floats,
    lower: Floats,
    upper: Floats,
    floor: Floats,
    weights: Floats,
    outliers: float,
    circular: bool,
    scores: Floats,
) -> None:
    """Fill `scores` (runs, channels, 2) with r and r e^2, as models/likelihood.py defines them."""
    for run in range(mean.shape[0]):
        for channel in range(mean.shape[1]):
            low = lower[run, channel]
            high = upper[run, channel]
            scores[run, channel, 0] = scores[run, channel, 1] = 0.0
            if math.isnan(low):
                continue
            centre = mean[run, channel]
            noise = sigma[run, channel]
            origin = 0.5 * (low + high) if circular else centre[0]
            expected, spread = predicted_reading(centre, noise, weights[run], origin, circular)
            mass, square = surprise(low, high, expected, spread, circular)
            inlier = (1.0 - outliers) * mass
            share = inlier / (inlier + floor[run, channel]) if floor[run, channel] > 0.0 else 1.0
            scores[run, channel, 0] = share
            scores[run, channel, 1] = share * square
