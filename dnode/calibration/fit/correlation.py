"""How much of the noise drifts, and for how long, from the autocorrelation of its residuals.

The noise is taken to be white but for a share c of its variance, which is a Gauss-Markov process
with the time constant T. These are the keys `correlated` and `correlation_time`. Two residuals of
one sensor that lie t > 0 seconds apart then have the correlation

    rho(t) = c exp(-t / T).

Readings may come at any times, so rho is measured over pairs of readings, in bins of t that widen
with t. The curve is fitted to those bins by weighted least squares. It is linear in c, so the best
c has a closed form for each T, and T is taken from a grid.
"""

import math
from typing import NamedTuple

import numpy as np

from dnode.calibration.fit.chance import SIGNIFICANT
from dnode.common.arrays import Floats, Ints

_NEGLIGIBLE = 0.05  # a correlation that changes no forecast
_FEWEST_PAIRS = 20  # for a bin to count
_BINS_PER_OCTAVE = 2
_BINS = 64  # enough for 2^32 steps
_SEPARATIONS = 40  # at most: the distances, counted in readings, at which pairs are formed
_TIME_CONSTANTS = 400  # in the grid
_FORGOTTEN = 50  # time constants, after which nothing is left of a drift; exp must not overflow


class Correlation(NamedTuple):
    share: float  # c
    seconds: float | None  # T; None without a drift
    interval: float  # the seconds between a sensor's readings
    lags: Floats  # the t of each bin
    measured: Floats  # the correlation in each bin
    curve_share: float  # the c of the curve that `measured` should follow, for the plot

    @property
    def repeats(self) -> float:
        """How many readings in a row say only as much as one with an error of its own would.

        That is 1 + 2 (rho(interval) + rho(2 interval) + ...), by which the drift multiplies the
        variance of a long mean.
        """
        if self.seconds is None:
            return 1.0
        return 1 + 2 * self.share / math.expm1(min(self.interval / self.seconds, _FORGOTTEN))


class _Autocorrelation(NamedTuple):
    """An entry for each bin that holds enough pairs."""

    lags: Floats  # the mean, in seconds
    measured: Floats
    weight: Floats  # about how many independent pairs it holds


def fit_correlation(sensor: Ints, step: Ints, standardised: Floats, dt: float) -> Correlation:
    """From the residuals of inliers, in sigmas. Unless a drift is clear, there is none."""
    bins = _autocorrelation(sensor, step, standardised, dt)
    interval = float(bins.lags[0]) if len(bins.lags) else dt
    if not _shows_a_drift(bins):
        return Correlation(0.0, None, interval, bins.lags, bins.measured, curve_share=0.0)
    share, seconds = _best_curve(bins)
    return Correlation(share, seconds, interval, bins.lags, bins.measured, curve_share=share)


def _autocorrelation(sensor: Ints, step: Ints, standardised: Floats, dt: float) -> _Autocorrelation:
    order = np.lexsort((step, sensor))
    sensor = sensor[order]
    step = step[order]
    standardised = standardised[order]

    # Pairs reach over a quarter of the longest series at most.
    longest = max(np.bincount(sensor, minlength=1).max() // 4, 1)
    separations = np.unique(np.geomspace(1, longest, _SEPARATIONS).round().astype(int))
    pairs = np.zeros(_BINS)
    lags = np.zeros(_BINS)
    products = np.zeros(_BINS)
    squares = np.zeros(_BINS)
    for apart in separations:
        same_sensor = sensor[apart:] == sensor[:-apart]
        lag = (step[apart:] - step[:-apart])[same_sensor]
        later = standardised[apart:][same_sensor]
        earlier = standardised[:-apart][same_sensor]
        bin_of_pair = (_BINS_PER_OCTAVE * np.log2(lag)).astype(np.int64)
        pairs += np.bincount(bin_of_pair, minlength=_BINS)
        lags += np.bincount(bin_of_pair, lag, _BINS)
        products += np.bincount(bin_of_pair, later * earlier, _BINS)
        squares += np.bincount(bin_of_pair, (later**2 + earlier**2) / 2, _BINS)

    kept = (pairs >= _FEWEST_PAIRS) & (squares > 0)
    return _Autocorrelation(
        lags=lags[kept] / pairs[kept] * dt,
        measured=products[kept] / squares[kept],
        # A wide bin holds many lags, but the pairs of neighbouring lags say the same.
        weight=np.minimum(pairs[kept], len(step)),
    )


def _shows_a_drift(bins: _Autocorrelation) -> bool:
    """Over n pairs, the correlation of white noise has a standard error of 1 / sqrt(n)."""
    if not len(bins.lags):
        return False
    by_chance = SIGNIFICANT / math.sqrt(bins.weight[0])
    return not bins.measured[0] < max(_NEGLIGIBLE, by_chance)


def _best_curve(bins: _Autocorrelation) -> tuple[float, float]:
    """c and T."""
    # Once the correlation has died away, the rest is chance, or the path coming round again.
    died_away = np.append(bins.measured < _NEGLIGIBLE, True)
    used = max(int(died_away.argmax()) + 1, 2)
    measured = bins.measured[:used]
    weight = bins.weight[:used]

    time_constants = np.geomspace(bins.lags[0] / 4, 2 * bins.lags[-1], _TIME_CONSTANTS)
    decays = np.exp(-bins.lags[:used] / time_constants[:, None])
    shares = decays @ (weight * measured) / (decays**2 @ weight)
    shares = shares.clip(0.0, 1.0)
    misfits = (shares[:, None] * decays - measured) ** 2 @ weight
    best = misfits.argmin()
    return float(shares[best]), float(time_constants[best])
