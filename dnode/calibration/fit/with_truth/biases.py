"""Each sensor's offset and slope, from its residuals against the truth.

    residual = offset + slope predicted + noise

is fitted by weighted least squares, and the sensors' values are then drawn together as in
shrinkage.py. Only two outputs have a slope: a range, for its scale, and a signal strength, for its
path loss. A residual's weight is its probability of being an inlier, over its variance.
"""

from typing import NamedTuple

import numpy as np

from dnode.calibration.fit.chance import SIGNIFICANT
from dnode.calibration.fit.residuals import OutputResiduals
from dnode.calibration.fit.with_truth.shrinkage import SensorEstimates
from dnode.common.arrays import TINY, Floats, Ints
from dnode.method.models.quantizer import about
from dnode.runtime.planning.residuals import median_by

_MEDIAN_ROUNDS = 3  # for the first offsets; with arrival times, each round moves the emissions too
_PATH_LOSS_VARIANCE = 0.25  # of the slope, beforehand: a stated path loss is good to about a half
_LEAST_LEVER = 1e-18  # the squared spread of `predicted`, for a target that stays put
# The least and the largest slope. Beyond them is a mistake in the files.
_SLOPE_LIMITS = {"scale": (-0.5, 1.0), "path loss": (-0.9, 9.0)}


class Calibration(NamedTuple):
    """For each sensor."""

    offset: Floats
    slope: Floats


def first_calibration(residuals: OutputResiduals) -> Calibration:
    """Offsets from medians, which outliers cannot move far, and no slopes."""
    sensor = residuals.sensor
    offset = np.zeros(residuals.sensors)
    slope = np.zeros(residuals.sensors)
    if residuals.circular:  # a median needs to know where to cut the circle
        angles = np.radians(residuals.at_own_time)
        sines = np.bincount(sensor, np.sin(angles))
        cosines = np.bincount(sensor, np.cos(angles))
        offset = np.degrees(np.arctan2(sines, cosines))
    for _ in range(_MEDIAN_ROUNDS):
        left = corrected(residuals, residuals.at_own_time, Calibration(offset, slope))
        offset[sensor] += median_by(sensor, left)
    return Calibration(offset, slope)


def refitted(residuals: OutputResiduals, last: Calibration, weight: Floats) -> Calibration:
    sensor = residuals.sensor
    # Taking the last calibration out and putting it back leaves each angle within half a turn of
    # it, and arrival times without their emission time.
    residual = corrected(residuals, residuals.at_own_time, last, weight)
    residual += last.offset[sensor] + last.slope[sensor] * residuals.predicted

    slope = _slopes(residuals, residual, weight) if residuals.gain else last.slope
    offset = _offsets(residuals, residual - slope[sensor] * residuals.predicted, weight)
    return Calibration(offset, slope)


def corrected(
    residuals: OutputResiduals,
    residual: Floats,
    calibration: Calibration,
    weight: Floats | None = None,
) -> Floats:
    """`residual` less the calibration, and for angles the short way round.

    Arrival times also lose their step's emission time, which is their weighted mean, or their
    median if there are no weights yet.
    """
    sensor = residuals.sensor
    step = residuals.step
    left = residual - calibration.offset[sensor] - calibration.slope[sensor] * residuals.predicted
    if residuals.timed:
        emission = median_by(step, left) if weight is None else _mean_by(step, left, weight)
        return left - emission
    return about(left, 0.0) if residuals.circular else left


def _offsets(residuals: OutputResiduals, residual: Floats, weight: Floats) -> Floats:
    estimates = SensorEstimates.weighted_means(
        residuals.sensor, residuals.step, weight * residual, weight
    )
    deviations = estimates.shrunk_deviations()
    if residuals.timed:  # a delay that all share is a part of the emission time
        return deviations
    common, variance = estimates.common()
    if residuals.gain:  # it makes up for the slope, so it must not shrink alone
        return deviations + common
    # The common offset shrinks too, towards 0, with its own square as the true variance.
    return deviations + common**3 / (common**2 + variance + TINY)


def _slopes(residuals: OutputResiduals, residual: Floats, weight: Floats) -> Floats:
    assert residuals.gain
    sensor = residuals.sensor
    lever = residuals.predicted - _mean_by(sensor, residuals.predicted, weight)
    response = residual - _mean_by(sensor, residual, weight)
    estimates = SensorEstimates.weighted_means(
        sensor,
        residuals.step,
        weighted=weight * lever * response,
        weight=weight * (lever**2 + _LEAST_LEVER),
    )
    common, variance = estimates.common()
    variance = max(variance, 1 / estimates.weight.sum())

    if residuals.gain == "path loss":  # one for the kind, drawn towards the stated one
        shrunk = common * _PATH_LOSS_VARIANCE / (_PATH_LOSS_VARIANCE + variance)
        slope = np.full(residuals.sensors, shrunk)
    else:  # most ranges need no scale, and the harm of a wrong one grows with the distance
        slope = estimates.shrunk_deviations(scepticism=SIGNIFICANT**2)
        if common**2 > SIGNIFICANT**2 * variance:
            slope += common
    low, high = _SLOPE_LIMITS[residuals.gain]
    return slope.clip(low, high)


def _mean_by(group: Ints, values: Floats, weight: Floats) -> Floats:
    """For each value, the weighted mean of its group."""
    mean: Floats = np.bincount(group, weight * values)[group] / np.bincount(group, weight)[group]
    return mean
