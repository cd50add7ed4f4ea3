"""The log-likelihood of readings at every particle. For a cell [lower, upper), it is the log of

    p(y | x) = (1 - outliers) (Phi((upper - h) / sigma) - Phi((lower - h) / sigma)) + floor.

h and sigma are the reading's mean and noise at the particle x, and `floor` is the probability of
getting that cell from an outlier. For a raw reading, whose two edges are equal, the normal density
takes the place of that difference. Edges of NaN are no reading. See models/likelihood.py.
"""

import math

import numpy as np

from dnode.common.arrays import Floats
from dnode.common.compiler.jit import A2, BOOL, F1, F2, F3, FLOAT, helper, kernel, pasted, summing
from dnode.method.kernels.cell import CIRCLE, NORMAL_SCALE, cell_mass, scaled_mass
from dnode.method.kernels.scalar import TINY, exp, log

NEGLIGIBLE = 12.0  # sigmas: a cell or a lap that is farther off adds under 1e-31
# The sigmas between a reading's cell and the edge of the cloud from which it contradicts the
# prediction. Fewer notice a lost track sooner, and count more good readings against it.
_CONTRADICTS = 3.0
_FARTHEST = 1e100  # sigmas: a limit on distances, which keeps their squares finite
_LEAST_MASS = 1e-250  # a lesser result of `cell_mass` is too near underflow to be used


@helper
def cell_terms(
    mean: Floats,
    sigma: Floats,
    low: float,
    high: float,
    softening: float,
    circular: bool,
    work: Floats,
) -> bool:
    """Fill `work` (4, particles) so that a cell's Gaussian probability is exp(work[0]) work[1].

    In that form it cannot underflow. The distance to the cell is multiplied by `softening`.
    Returns whether the cell lies beyond the cloud.
    """
    count = len(mean)
    exponent = work[0]
    factor = work[1]
    near = work[2]
    far = work[3]
    beyond, wraps = _distances_to_edges(mean, sigma, low, high, circular, near, far)
    if softening < 1.0:
        for i in range(count):
            near[i] = min(near[i], softening * near[i])  # which leaves a particle in the cell alone
            far[i] = near[i] + (high - low) / sigma[i]

    if low == high:
        for i in range(count):
            exponent[i] = -0.5 * near[i] * near[i]
            factor[i] = NORMAL_SCALE / sigma[i]
    else:
        for i in range(count):
            exponent[i], factor[i] = scaled_mass(max(near[i], -_FARTHEST), far[i])

    # That was the nearest lap. Where a second counts too, the slow sum over all laps is taken.
    if circular and wraps and softening == 1.0:
        for i in range(count):
            # The nearest lap's far edge and the next lap's near edge are a circle apart.
            to_next_lap = CIRCLE / sigma[i] - far[i]
            if to_next_lap < max(near[i], 0.0) + NEGLIGIBLE:
                mass = cell_mass(low, high, mean[i], sigma[i], circular)[0]
                if mass > _LEAST_MASS:
                    exponent[i] = 0.0
                    factor[i] = mass
    return beyond


@pasted
def _distances_to_edges(
    mean: Floats, sigma: Floats, low: float, high: float, circular: bool, near: Floats, far: Floats
) -> tuple[bool, bool]:
    """Fill the sigmas to the cell's `near` edge, negative within the cell, and to its `far` one.

    Returns whether the cell lies beyond the cloud, and whether any noise may reach a second lap.
    """
    beside = CIRCLE / 4 if circular else math.inf  # further round, a particle is on neither side
    to_next_lap = 0.5 * (CIRCLE - (high - low))  # no particle is nearer to it than this
    # These count particles, as a count vectorises.
    explaining = 0
    below = 0
    above = 0
    wrapping = 0
    for i in range(len(mean)):
        value = mean[i]
        if circular:
            value -= CIRCLE * np.floor((value - 0.5 * (low + high)) * (1 / CIRCLE) + 0.5)
        scale = 1.0 / sigma[i]
        near[i] = min(max(low - value, value - high) * scale, _FARTHEST)
        far[i] = max(high - value, value - low) * scale
        explaining += near[i] < _CONTRADICTS
        below += (low - beside < value) & (value < low)
        above += (high < value) & (value < high + beside)
        wrapping += NEGLIGIBLE * sigma[i] > to_next_lap
    straddled = below > 0 and above > 0  # a sparse cloud may have no particle near a cell within it
    return explaining == 0 and not straddled, wrapping > 0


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
    """Add every channel's log p to `total` (runs, particles).

    `mean` and `sigma` are (runs, channels, particles), and the cells are (runs, channels). The
    distance to a cell is multiplied by the root of each run's `power`. The two columns of `tally`
    gain each run's count of readings, and its count of those that lie beyond the cloud.
    """
    runs, channels, count = mean.shape
    work = np.empty((4, count))
    exponent = work[0]
    factor = work[1]
    for run in range(runs):
        out = total[run]
        softening = math.sqrt(power[run])
        for channel in range(channels):
            low = lower[run, channel]
            high = upper[run, channel]
            if math.isnan(low):
                continue
            centre = mean[run, channel]
            noise = sigma[run, channel]
            beyond = cell_terms(centre, noise, low, high, softening, circular, work)
            tally[run, 0] += 1
            tally[run, 1] += beyond
            outlier_floor = floor[run, channel]
            if outlier_floor > 0.0:
                for i in range(count):
                    out[i] += log((1.0 - outliers) * exp(exponent[i]) * factor[i] + outlier_floor)
            else:  # with no floor to hide an underflow, the exponent stays apart
                for i in range(count):
                    out[i] += exponent[i] + log((1.0 - outliers) * factor[i])


@summing
def predicted_reading(
    mean: Floats, sigma: Floats, weight: Floats, origin: float, circular: bool
) -> tuple[float, float]:
    """Its mean and its spread, noise included, over a cloud whose weights add up to 1.

    Offsets from `origin` keep the digits of large values, and put angles on its lap.
    """
    laps_per_unit = 1 / CIRCLE if circular else 0.0
    shift = 0.0
    squares = 0.0
    for i in range(len(weight)):
        offset = mean[i] - origin
        offset -= CIRCLE * np.floor(offset * laps_per_unit + 0.5)
        shift += weight[i] * offset
        squares += weight[i] * (offset * offset + sigma[i] * sigma[i])
    return origin + shift, math.sqrt(max(squares - shift * shift, TINY))


@helper
def surprise(
    low: float, high: float, expected: float, spread: float, circular: bool
) -> tuple[float, float]:
    """A cell's probability p under N(expected, spread^2), and the mean of e^2 over the cell.

    e is the reading less `expected`, over `spread`. That mean is 1 + spread (dp / d spread) / p.
    Where p underflows, e is taken at the cell's near edge.
    """
    mass, _, by_sigma = cell_mass(low, high, expected, spread, circular)
    if mass > _LEAST_MASS:
        return mass, 1.0 + by_sigma / mass
    near = min(max(low - expected, expected - high) / spread, _FARTHEST)
    return mass, near * near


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
    """Fill `scores` (runs, channels, 2) with r and r e^2, or with zeros where nothing was read.

    r is the probability that the reading is no outlier, and e^2 is that of `surprise`. The cloud's
    `weights` are (runs, particles), and the rest is as for `add_log_likelihood`.
    """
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
            as_inlier = (1.0 - outliers) * mass
            as_outlier = floor[run, channel]
            share = as_inlier / (as_inlier + as_outlier) if as_outlier > 0.0 else 1.0
            scores[run, channel, 0] = share
            scores[run, channel, 1] = share * square
