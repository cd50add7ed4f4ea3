"""Drifts that several sensors have in common.

A run's forecast takes each sensor's drift to be its own. A drift that sensors share may instead
pile up in the position, or cancel: one that lengthens opposite ranges alike cannot move it. That is
measured here, and the drift's share is changed so that the forecast comes out right.

The recording is cut into windows of about one time constant. Let u be a residual and g its gradient
by the position, both in sigmas. In a window, the residuals of sensor i shift the least-squares
position by

    s_i = J^-1 (the sum of g u over that sensor's readings),    J = the sum of g g' over all.

Independent shifts add in their squares. So the factor on the share is the ratio of

    |sum of s_i|^2      to      sum of |s_i|^2,

each summed over the windows. It is used only if it differs significantly from 1.
"""

import math
from typing import NamedTuple

import numpy as np

from dnode.calibration.fit.chance import SIGNIFICANT
from dnode.calibration.fit.correlation import Correlation
from dnode.calibration.fit.with_truth.motion import Sensitivity
from dnode.common.arrays import TINY, Floats, Ints

_FEWEST_WINDOWS = 10
_ROUNDING = 1e-6  # a factor as near to 1 as this is 1, as it is for a single sensor
_LEAST_FACTOR = 1e-9  # as a divisor
# These two keep J invertible where the readings never fix a direction, or say nothing at all.
_LEAST_RELATIVE_INFORMATION = 1e-9
_LEAST_INFORMATION = 1e-100


class _SquaredShifts(NamedTuple):
    """For each window."""

    joint: Floats  # |sum of s_i|^2
    separate: Floats  # sum of |s_i|^2


def with_shared_drift(
    drift: Correlation, sensor: Ints, in_sigmas: Floats, sensitivity: Sensitivity
) -> Correlation:
    """The `drift`, with its share corrected. `in_sigmas` are the residuals u."""
    if drift.seconds is None:
        return drift
    window_seconds = max(drift.seconds, 2 * drift.interval)
    _, window = np.unique(sensitivity.time // window_seconds, return_inverse=True)
    shifts = _squared_shifts(window, sensor, in_sigmas, sensitivity.gradient)
    if len(shifts.separate) < _FEWEST_WINDOWS or not shifts.separate.any():
        return drift

    factor = float(shifts.joint.sum() / shifts.separate.sum())
    if abs(factor - 1) <= SIGNIFICANT * _standard_error(shifts, factor) + _ROUNDING:
        return drift
    return drift._replace(share=min(drift.share * factor, 1.0))


def _squared_shifts(
    window: Ints, sensor: Ints, in_sigmas: Floats, gradient: Floats
) -> _SquaredShifts:
    """In units of what white noise would give, so that each window counts alike."""
    axes = gradient.shape[1]
    information = np.zeros((window[-1] + 1, axes, axes))
    np.add.at(information, window, gradient[:, :, None] * gradient[:, None])
    inverse = _cautious_inverse(information)

    # A cell is one sensor in one window.
    sensors = sensor.max() + 1
    cells, cell = np.unique(window * sensors + sensor, return_inverse=True)
    window_of_cell = cells // sensors
    scores = np.column_stack([np.bincount(cell, in_sigmas * on_axis) for on_axis in gradient.T])
    shifts = (inverse[window_of_cell] @ scores[..., None])[..., 0]

    joint = sum(np.bincount(window_of_cell, on_axis) ** 2 for on_axis in shifts.T)
    separate = np.bincount(window_of_cell, (shifts**2).sum(axis=1))
    of_white_noise = np.trace(inverse @ information @ inverse, axis1=1, axis2=2) + TINY
    return _SquaredShifts(joint / of_white_noise, separate / of_white_noise)


def _cautious_inverse(information: Floats) -> Floats:
    """Where the readings say little, a filter goes by its motion model. A floor stands for that."""
    usual_weakest = np.median(np.linalg.eigvalsh(information)[:, 0])
    floor = 0.5 * usual_weakest + _LEAST_RELATIVE_INFORMATION * information.max()
    identity = np.eye(information.shape[-1])
    return np.linalg.inv(information + (floor + _LEAST_INFORMATION) * identity)


def _standard_error(shifts: _SquaredShifts, factor: float) -> float:
    """Of the factor, from the scatter between the windows."""
    misfit = shifts.joint - factor * shifts.separate
    with_the_next = max(float(misfit[1:] @ misfit[:-1]), 0.0)  # a drift outlasts its window
    variance = misfit @ misfit + 2 * with_the_next
    error = math.sqrt(variance) / float(shifts.separate.sum())
    # Squares that are small by chance also scatter little, so take the error at a factor of 1.
    return error / float(np.clip(factor, _LEAST_FACTOR, 1.0))
