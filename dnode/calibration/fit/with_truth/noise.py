"""One output's calibration and noise, from its residuals against the truth.

The model is the filter's own. With the probability 1 - p a residual is an inlier, which scatters
about the sensor's calibration with some sigma s. Otherwise it is an outlier, uniform over a range
of the width W. It is fitted by expectation-maximisation, from a start by medians. Each round

1. fits the calibration, with the weight r / s^2 for each residual (biases.py);
2. finds the error e that a filter would meet in each reading;
3. fits sigma to those errors, with the weights r (sigmas.py);
4. renews each probability r of being an inlier, and takes the mean of 1 - r for p:

       r = (1 - p) f(e / s) / s  /  ((1 - p) f(e / s) / s + p / W).

The aim is the noise that the filter will meet, which is more than the sensor's own. So e holds the
target's movement between a reading and its step, and what the calibration will be off by on new
readings. And the density f, of unit variance, may have heavier tails than a Gaussian's: a filter
has no truth, so it cannot tell an error of a few sigma from an inlier, and sigma has to cover it.
"""

import math

import numpy as np

from dnode.calibration.fit.chance import BLOCKS, SIGNIFICANT, blocks_of
from dnode.calibration.fit.fitted import Noise
from dnode.calibration.fit.residuals import OutputResiduals
from dnode.calibration.fit.with_truth.biases import (
    Calibration,
    corrected,
    first_calibration,
    refitted,
)
from dnode.calibration.fit.with_truth.sigmas import fit_sigmas, reading_sigma
from dnode.calibration.inference.parameters import RAREST_OUTLIERS
from dnode.common.arrays import TINY, Floats
from dnode.runtime.planning.residuals import MEDIAN_TO_SIGMA, median_by

_ROUNDS = 12
_FIRST_GATE = 4  # sigmas, within which a residual starts as an inlier
_FIRST_OUTLIERS = 0.05
_MOST_OUTLIERS = 0.5
_LEAST_INLIER = 1e-12  # a floor under r, so that a sensor of outliers alone keeps some weight
_LEAST_KEPT = 0.1  # of an arrival time's variance, once the emission time has taken its part
_PRIOR_READINGS = 10  # of 0, which steady the mean residual of a half that has few of its own

# f is a mixture of two Gaussians: a core, and a tail that is wider.
_TAIL_WIDTH = 3.0  # times the core's
_TAIL_SHARES = (0.0, 0.01, 0.03, 0.1, 0.2, 0.35)  # those that are tried
_TAIL_SAMPLE = 5000  # the most errors on which they are tried
_LEAST_DENSITY = 1e-6  # so that no single error decides among them


def fit_noise(residuals: OutputResiduals) -> Noise:
    calibration = first_calibration(residuals)
    sigma, inlier = _first_guess(residuals, calibration)
    outliers = _FIRST_OUTLIERS
    for _ in range(_ROUNDS):
        weight = inlier / sigma**2 + TINY
        calibration = refitted(residuals, calibration, weight)

        residual = _as_a_filter_meets_it(residuals, calibration, weight)
        error = residual + _added_on_new_readings(residuals, calibration, weight)

        sigmas = fit_sigmas(residuals, error, inlier)
        sigma = reading_sigma(residuals, sigmas.by_sensor[residuals.sensor], sigmas.per_metre)

        inlier = _inlier_probability(error, sigma, inlier, outliers, residuals.outlier_span)
        outliers = float(np.clip(1 - inlier.mean(), RAREST_OUTLIERS, _MOST_OUTLIERS))
    return Noise(
        offset=calibration.offset,
        slope=calibration.slope,
        sigma=sigmas.by_sensor,
        common_sigma=sigmas.common,
        per_metre=sigmas.per_metre,
        outliers=outliers,
        residual=residual,
        error=error,
        reading_sigma=sigma,
        standardised=residual / sigma,
        inlier=inlier,
    )


def _first_guess(residuals: OutputResiduals, calibration: Calibration) -> tuple[Floats, Floats]:
    """s and r for each reading, from its sensor's median absolute residual."""
    size = np.abs(corrected(residuals, residuals.at_step, calibration))
    sigma = np.maximum(MEDIAN_TO_SIGMA * median_by(residuals.sensor, size), residuals.least_sigma)
    sigma = np.maximum(sigma, np.median(sigma) / 2)  # no sensor starts far better than the others
    inlier = (size <= _FIRST_GATE * sigma).astype(np.float64)
    return sigma, inlier


def _as_a_filter_meets_it(
    residuals: OutputResiduals, calibration: Calibration, weight: Floats
) -> Floats:
    """Each residual at its step's time, once the reading has been calibrated."""
    residual = corrected(residuals, residuals.at_step, calibration, weight)
    if residuals.gain == "scale":  # calibrating divides the reading, with its noise, by the scale
        residual /= 1 + calibration.slope[residuals.sensor]
    if residuals.timed:  # the fitted emission time has absorbed a part of each one's variance
        absorbed = weight / np.bincount(residuals.step, weight)[residuals.step]
        residual /= np.sqrt(np.maximum(1 - absorbed, _LEAST_KEPT))
    return residual


def _added_on_new_readings(
    residuals: OutputResiduals, calibration: Calibration, weight: Floats
) -> Floats:
    """What to add to each residual, as a calibration never suits new readings as well.

    Let a sensor's mean residual be +d in one half of the recording, and -d in the other. Then a
    half's mean scatters with a variance of about 2 d^2, and the calibration, which has both, with
    d^2. So new readings will be off by 3 d^2 in the square, and each half is moved out to that.
    """
    residual = corrected(residuals, residuals.at_own_time, calibration, weight)
    half = 2 * blocks_of(residuals.step) // BLOCKS
    cell = 2 * residuals.sensor + half
    sums = np.bincount(cell, weight * residual, 2 * residuals.sensors)
    weights = np.bincount(cell, weight, 2 * residuals.sensors)
    means = sums / (weights + _PRIOR_READINGS * np.median(weight) + TINY)

    of_other_half: Floats = means[2 * residuals.sensor + (1 - half)]  # -d
    return (1 - math.sqrt(3)) * of_other_half


def _inlier_probability(
    error: Floats, sigma: Floats, last: Floats, outliers: float, span: float
) -> Floats:
    """r. Its `last` values say which errors the tail is fitted to."""
    in_sigmas = error / sigma
    density = _density(in_sigmas, _tail_share(in_sigmas, last))
    as_inlier = (1 - outliers) * density / sigma
    as_outlier = outliers / span
    # Times a squared error, even that of a logger's 4294967295, the floor has to stay negligible.
    floor = _LEAST_INLIER / (1 + (error / span) ** 2)
    return as_inlier / (as_inlier + as_outlier) + floor


def _tail_share(in_sigmas: Floats, inlier: Floats) -> float:
    """The likeliest, or 0 unless that is significantly likelier than a plain Gaussian."""
    sample = slice(None, None, len(in_sigmas) // _TAIL_SAMPLE + 1)
    log_likelihoods = [
        inlier[sample] @ np.log(_density(in_sigmas[sample], share) + _LEAST_DENSITY)
        for share in _TAIL_SHARES
    ]
    best = int(np.argmax(log_likelihoods))
    if log_likelihoods[best] > log_likelihoods[0] + SIGNIFICANT**2 / 2:
        return _TAIL_SHARES[best]
    return 0.0


def _density(in_sigmas: Floats, tail_share: float) -> Floats:
    """f. The core is as much narrower than 1 as keeps the whole variance at 1."""
    squares = in_sigmas**2
    core_variance = 1 / (1 + tail_share * (_TAIL_WIDTH**2 - 1))
    core = _gaussian(squares, 1 - tail_share, core_variance)
    tail = _gaussian(squares, tail_share, core_variance * _TAIL_WIDTH**2)
    return core + tail


def _gaussian(squares: Floats, share: float, variance: float) -> Floats:
    return share * np.exp(-squares / (2 * variance)) / math.sqrt(math.tau * variance)
