"""One output's calibration and noise, from its residuals against the truth.

A residual is a Gaussian about the sensor's bias, or else an outlier that is uniform over the range:
the filter's own model, fitted by expectation and maximisation.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.optimize import minimize

from dnode.calibration.fit.estimates import BLOCKS, SIGNIFICANT, Estimates, blocks_of
from dnode.common.arrays import Floats, Ints
from dnode.method.models.quantizer import about
from dnode.runtime.planning.residuals import MEDIAN_TO_SIGMA, median_by

_ROUNDS = 12
_FEW = 10
_SIGMA_INFLATION = (
    4.0  # noise comes in bursts, and a sensor that was lucky must not be trusted more
)
_TAIL_WIDTH = 3.0
_TAIL_SHARES = (0.0, 0.01, 0.03, 0.1, 0.2, 0.35)
_SLOPES = {"scale": (-0.5, 1.0), "path loss": (-0.9, 9.0)}  # beyond them is a mistake in the files
_LEAST_OUTLIERS = 1e-3
_MOST_OUTLIERS = 0.5


@dataclass(frozen=True)
class OutputResiduals:
    sensor: Ints  # from 0, without gaps
    step: Ints
    at_own_time: Floats  # the reading less the model's at the truth
    at_step: Floats  # as the filter meets it, which takes it to be of its step's time
    predicted: Floats
    distance: Floats
    fixed_variance: Floats  # what the model adds to that of sigma, such as the near field
    span: float  # the width of the outliers' range
    least_sigma: float
    circular: bool
    timed: bool
    slope: Literal["scale", "path loss"] | None
    per_metre: bool  # fit sigma_per_m too
    user_sigma: bool  # the model gives all of the noise itself


class Noise(NamedTuple):
    """A residual is offset + slope * predicted + noise. The first three are for each sensor."""

    offset: Floats
    slope: Floats
    sigma: Floats
    common_sigma: float
    per_metre: float
    outliers: float
    residual: Floats  # each residual after calibration
    left: Floats  # the same, as it would be on new data
    spread: Floats  # its sigma
    unit: Floats  # what should be standard normal, but for the outliers
    inlier: Floats  # the probability that it is no outlier


def fit_noise(residuals: OutputResiduals) -> Noise:
    sensor = residuals.sensor
    sensors = int(residuals.sensor.max()) + 1
    slope = np.zeros(sensors)
    offset = _first_offsets(residuals)
    left = _calibrated(residuals, residuals.at_step, offset, slope, None)
    spread = np.maximum(MEDIAN_TO_SIGMA * median_by(sensor, np.abs(left)), residuals.least_sigma)
    spread = np.maximum(spread, np.median(spread) / 2)
    inlier = 1.0 * (np.abs(left) <= 4 * spread)
    outliers = 0.05
    common = 0.0
    per_metre = 0.0
    for _ in range(_ROUNDS):
        weight = inlier / spread**2 + 1e-300
        residual = _calibrated(residuals, residuals.at_own_time, offset, slope, weight)
        residual += offset[sensor] + slope[sensor] * residuals.predicted
        if residuals.slope:
            slope = _slopes(residuals, residual, weight)
        offset = _offsets(residuals, residual - slope[sensor] * residuals.predicted, weight)
        left = _calibrated(residuals, residuals.at_step, offset, slope, weight)
        if residuals.slope == "scale":
            left /= 1 + slope[sensor]
        if residuals.timed:  # the emission's time has absorbed a part of each residual
            taken = weight / np.bincount(residuals.step, weight)[residuals.step]
            left /= np.sqrt(np.maximum(1 - taken, 0.1))
        own = _calibrated(residuals, residuals.at_own_time, offset, slope, weight)
        calibrated = left
        left = left + _on_new_data(residuals, own, weight)
        sigma, common, per_metre = _sigmas(residuals, left, inlier)
        spread = _spread(residuals, sigma[sensor], per_metre)
        near = (1 - outliers) * _with_tails(left / spread, inlier) / spread
        # The floor leaves a sensor of outliers alone some weight. Times a squared residual, even
        # a logger's 4294967295, it has to stay negligible.
        floor = 1e-12 / (1 + (left / residuals.span) ** 2)
        inlier = near / (near + outliers / residuals.span) + floor
        outliers = float(np.clip(1 - inlier.mean(), _LEAST_OUTLIERS, _MOST_OUTLIERS))
    found = calibrated, left, spread, calibrated / spread, inlier
    return Noise(offset, slope, sigma, common, per_metre, outliers, *found)


def _with_tails(unit: Floats, inlier: Floats) -> Floats:
    """The density of residuals of unit variance, as a Gaussian of which a share is wider.

    A filter cannot tell a residual of a few sigma from an inlier, as it has no truth. So a heavy
    tail has to count towards sigma, and only what lies beyond it among the outliers.
    """

    def density(share: float, rows: slice = slice(None)) -> Floats:
        core = 1 / (1 + share * (_TAIL_WIDTH**2 - 1))
        parts = ((1 - share, core), (share, core * _TAIL_WIDTH**2))
        squares = unit[rows] ** 2
        each = [w * np.exp(-squares / (2 * v)) / math.sqrt(math.tau * v) for w, v in parts]
        return each[0] + each[1]

    some = slice(None, None, len(unit) // 5000 + 1)
    fits = [inlier[some] @ np.log(density(share, some) + 1e-6) for share in _TAIL_SHARES]
    best = int(np.argmax(fits))
    return density(_TAIL_SHARES[best if fits[best] > fits[0] + SIGNIFICANT**2 / 2 else 0])


def _on_new_data(residuals: OutputResiduals, left: Floats, weight: Floats) -> Floats:
    """What calibrating each half on the other adds: a bias never suits new data as well."""
    cell = 2 * residuals.sensor + 2 * blocks_of(residuals.step) // BLOCKS
    size = 2 * residuals.sensor.max() + 2
    sums, weights = (np.bincount(cell, part, size) for part in (weight * left, weight))
    other: Floats = (sums / (weights + _FEW * np.median(weight) + 1e-300))[cell ^ 1]
    # The halves are off by +-d, and the whole by about d. So new data are off by 3 d^2, not 4 d^2.
    return (1 - math.sqrt(3)) * other


def _first_offsets(residuals: OutputResiduals) -> Floats:
    sensor = residuals.sensor
    residual = residuals.at_own_time
    offset = np.zeros(sensor.max() + 1)
    if residuals.circular:
        turns = np.radians(residual)
        offset = np.degrees(np.arctan2(*(np.bincount(sensor, f(turns)) for f in (np.sin, np.cos))))
    for _ in range(3):
        left = _calibrated(residuals, residual, offset, np.zeros(len(offset)), None)
        offset[sensor] += median_by(sensor, left)
    return offset


def _calibrated(
    residuals: OutputResiduals,
    residual: Floats,
    offset: Floats,
    slope: Floats,
    weight: Floats | None,
) -> Floats:
    left = residual - offset[residuals.sensor] - slope[residuals.sensor] * residuals.predicted
    if residuals.timed and weight is None:
        return left - median_by(residuals.step, left)
    if residuals.timed and weight is not None:
        totals = [
            np.bincount(residuals.step, part)[residuals.step] for part in (weight * left, weight)
        ]
        return left - totals[0] / totals[1]
    return about(left, 0.0) if residuals.circular else left


def _offsets(residuals: OutputResiduals, residual: Floats, weight: Floats) -> Floats:
    found = Estimates.of(residuals.sensor, residuals.step, weight * residual, weight)
    common, variance = found.common()
    own = found.deviations(1 / found.weight)
    if residuals.timed:  # a delay that all share is a part of the emission's time
        return own
    return own + (common if residuals.slope else common**3 / (common**2 + variance + 1e-300))


def _slopes(residuals: OutputResiduals, residual: Floats, weight: Floats) -> Floats:
    assert residuals.slope
    sensor = residuals.sensor
    along, rest = (
        part - (np.bincount(sensor, weight * part) / np.bincount(sensor, weight))[sensor]
        for part in (residuals.predicted, residual)
    )
    found = Estimates.of(
        residuals.sensor, residuals.step, weight * along * rest, weight * (along**2 + 1e-18)
    )
    common, variance = found.common()
    variance = max(variance, 1 / found.weight.sum())
    if residuals.slope == "path loss":  # the stated one is a guess, good to about a half
        slope = np.full(len(found.value), common * 0.25 / (0.25 + variance))
    else:  # most ranges need no scale, and a wrong one grows with the distance
        slope = found.deviations(1 / found.weight, inflation=SIGNIFICANT**2)
        slope += common * (common**2 > SIGNIFICANT**2 * variance)
    low, high = _SLOPES[residuals.slope]
    return slope.clip(low, high)


def _spread(residuals: OutputResiduals, sigma: Floats | float, per_metre: float) -> Floats:
    own = 0.0 if residuals.user_sigma else sigma + per_metre * residuals.distance
    spread: Floats = np.sqrt(own**2 + residuals.fixed_variance)
    return spread


def _sigmas(
    residuals: OutputResiduals, left: Floats, inlier: Floats
) -> tuple[Floats, float, float]:
    """Each sensor's, the common one, and the part for each metre, by maximum likelihood."""
    sensor = residuals.sensor
    squares = left**2 + residuals.least_sigma**2
    per_metre = 0.0
    whole = math.sqrt(np.average(squares, weights=inlier))
    if residuals.per_metre:
        reach = float(residuals.distance.mean()) / whole

        def cost(shares: Floats) -> float:
            variance = _spread(residuals, whole * shares[0], shares[1] / reach) ** 2
            return float(np.average(squares / variance + np.log(variance), weights=inlier))

        per_metre = minimize(cost, [0.5, 0.5], bounds=[(0.01, 3), (0, 3)]).x[1] / reach

    def scoring(sigma: Floats) -> tuple[Floats, Floats]:
        """The gradient of the log-likelihood by log sigma, and the information on it."""
        variance = _spread(residuals, sigma[sensor], per_metre) ** 2
        part = sigma[sensor] * (sigma[sensor] + per_metre * residuals.distance) / variance
        return inlier * part * (squares / variance - 1), 2 * inlier * part**2

    def likeliest(group: Ints) -> Floats:
        sigma = np.full(sensor.max() + 1, whole)
        for _ in range(12):
            score, information = (np.bincount(group[sensor], part) for part in scoring(sigma))
            sigma *= np.exp(np.clip(score / information, -1, 1))[group]
            sigma = np.maximum(sigma, 0.01 * whole)
        return sigma

    if residuals.user_sigma:
        return np.full(sensor.max() + 1, whole), whole, 0.0
    rows = np.arange(sensor.max() + 1)
    common = likeliest(0 * rows)
    own = likeliest(rows)
    found = Estimates.of(residuals.sensor, residuals.step, *scoring(own))
    found = found._replace(value=np.log(own))
    each = [
        found.deviations(1 / found.weight, inflation=inflation)
        for inflation in (1.0, _SIGMA_INFLATION)
    ]
    sigma = np.exp(np.maximum(*each))
    # Whatever the shrinking has done, the residuals keep their size as a whole.
    sigma *= math.exp(found.common()[0]) if np.ptp(sigma) else common[0]
    for _ in range(3):
        score, information = scoring(sigma)
        sigma = sigma * math.exp(np.clip(score.sum() / information.sum(), -0.2, 1))
    return np.maximum(sigma, 0.01 * whole), float(common[0]), float(per_metre)
