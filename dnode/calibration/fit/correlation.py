"""The share of the noise that is Gauss-Markov in time, and its time constant."""

import math
from typing import NamedTuple

import numpy as np

from dnode.calibration.fit.estimates import SIGNIFICANT
from dnode.common.arrays import Floats, Ints

_LEAST = 0.05  # a correlation that changes no forecast
_PAIRS = 20  # for a lag to count
_BINS_PER_OCTAVE = 2
_WINDOWS = 10


class Correlation(NamedTuple):
    share: float
    seconds: float | None
    interval: float  # the seconds between a sensor's readings
    lags: Floats  # in seconds
    measured: Floats  # at those lags
    together: float = 1.0  # the factor on `share` for errors that sensors have in common

    @property
    def repeats(self) -> float:
        """How many readings in a row say as much as one with an error of its own would."""
        if self.seconds is None:
            return 1.0
        return 1 + 2 * self.share / math.expm1(min(self.interval / self.seconds, 50))


def fit_correlation(sensor: Ints, step: Ints, unit: Floats, dt: float) -> Correlation:
    """Fit share * exp(-lag / seconds) to the autocorrelation of inliers' residuals, in sigmas."""
    lags, measured, pairs = _autocorrelation(sensor, step, unit)
    lags = lags * dt
    interval = float(lags[0]) if len(lags) else dt
    if not len(lags) or measured[0] < max(_LEAST, SIGNIFICANT / math.sqrt(pairs[0])):
        return Correlation(0.0, None, interval, lags, measured)
    # Once it has died away the rest is chance, or the path coming round again.
    end = max(int(np.append(measured < _LEAST, True).argmax()) + 1, 2)
    times = np.geomspace(lags[0] / 4, 2 * lags[-1], 400)
    curves = np.exp(-lags[:end] / times[:, None])
    weight = pairs[:end]
    shares = (curves @ (weight * measured[:end]) / (curves**2 @ weight)).clip(0.0, 1.0)
    best = ((shares[:, None] * curves - measured[:end]) ** 2 @ weight).argmin()
    return Correlation(float(shares[best]), float(times[best]), interval, lags, measured)


def with_neighbours(
    found: Correlation, sensor: Ints, time: Floats, unit: Floats, gradient: Floats
) -> Correlation:
    """Allow for errors that sensors share, as the forecast takes each sensor's to be its own.

    Over stretches of one time constant, each sensor's residuals shift the least-squares position.
    Independent shifts add in their squares; shared ones cancel, or pile up.
    """
    if found.seconds is None:
        return found
    sensors = sensor.max() + 1
    axes = gradient.shape[1]
    _, window = np.unique(time // max(found.seconds, 2 * found.interval), return_inverse=True)
    information = np.zeros((window[-1] + 1, axes, axes))
    np.add.at(information, window, gradient[:, :, None] * gradient[:, None])
    # Where the readings say little, the filter goes by its motion model.
    floor = 0.5 * np.median(np.linalg.eigvalsh(information)[:, 0]) + 1e-9 * information.max()
    inverse = np.linalg.inv(information + (floor + 1e-100) * np.eye(axes))
    cells, cell = np.unique(window * sensors + sensor, return_inverse=True)
    scores = np.column_stack([np.bincount(cell, unit * column) for column in gradient.T])
    shifts = (inverse[cells // sensors] @ scores[..., None])[..., 0]
    own = cells // sensors
    apart = np.bincount(own, (shifts**2).sum(axis=1))
    joint = sum(np.bincount(own, column) ** 2 for column in shifts.T)
    if len(apart) < _WINDOWS or not apart.any():
        return found
    # Each stretch counts alike, however far off the target is.
    expected = np.trace(inverse @ information @ inverse, axis1=1, axis2=2) + 1e-300
    joint = joint / expected
    apart = apart / expected
    factor = float(joint.sum() / apart.sum())
    off = joint - factor * apart
    variance = off @ off + 2 * max(off[1:] @ off[:-1], 0.0)  # a drift outlasts its stretch
    # Squares that are small by chance also scatter little, so take the error at a factor of 1.
    error = math.sqrt(variance) / float(apart.sum()) / float(np.clip(factor, 1e-9, 1.0))
    if abs(factor - 1) <= SIGNIFICANT * error + 1e-6:
        return found
    share = min(found.share * factor, 1.0)
    return found._replace(share=share, together=share / found.share)


def _autocorrelation(sensor: Ints, step: Ints, unit: Floats) -> tuple[Floats, Floats, Floats]:
    """In bins of lag that widen with it: the mean lag in steps, the correlation, the pairs."""
    order = np.lexsort((step, sensor))
    sensor = sensor[order]
    step = step[order]
    unit = unit[order]
    longest = np.bincount(sensor, minlength=1).max() // 4
    sums = np.zeros((4, 64))
    for apart in np.unique(np.geomspace(1, max(longest, 1), 40).round().astype(int)):
        same = sensor[apart:] == sensor[:-apart]
        lag = (step[apart:] - step[:-apart])[same]
        one = unit[apart:][same]
        other = unit[:-apart][same]
        bins = (_BINS_PER_OCTAVE * np.log2(lag)).astype(np.int64)
        parts = np.ones(len(lag)), lag, one * other, (one**2 + other**2) / 2
        sums += [np.bincount(bins, part, 64) for part in parts]
    pairs, lags, products, squares = sums[:, (sums[0] >= _PAIRS) & (sums[3] > 0)]
    # Bins hold different numbers of lags, and the pairs of neighbouring lags say the same.
    return lags / pairs, products / squares, np.minimum(pairs, len(step))
