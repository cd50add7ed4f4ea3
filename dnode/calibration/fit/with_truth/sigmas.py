"""Each sensor's sigma, and the kind's sigma_per_m, by maximum likelihood.

An inlier's error e is Gaussian, with the variance

    V = (sigma + sigma_per_m d)^2 + F,

where d is the distance and F the variance that is not fitted, such as the near field's. With the
probability r that it is an inlier, and a = sigma (sigma + sigma_per_m d) / V, a reading adds

    r a (e^2 / V - 1)   to the score of log sigma,      and 2 r a^2 to the information on it.

Fisher scoring moves log sigma by the one sum over the other. The sensors' values of log sigma are
then drawn together as in shrinkage.py.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from dnode.calibration.fit.residuals import OutputResiduals
from dnode.calibration.fit.with_truth.shrinkage import SensorEstimates
from dnode.common.arrays import Floats, Ints

_SCORING_ROUNDS = 12
_RESCALING_ROUNDS = 3
_LONGEST_STEP = 1.0  # in log sigma
_LONGEST_RESCALING_DOWN = 0.2  # in log sigma
_LEAST_SIGMA = 0.01  # of the errors' root mean square
_MOST_OF_A_PART = 3.0  # likewise: sigma, or what sigma_per_m gives at the mean distance
# Noise comes in bursts, and a sensor that was lucky must not be trusted more than the others.
_SCEPTICISM_OF_QUIET = 4.0


class Sigmas(NamedTuple):
    by_sensor: Floats
    common: float  # the likeliest, if all sensors are alike
    per_metre: float


def fit_sigmas(residuals: OutputResiduals, error: Floats, inlier: Floats) -> Sigmas:
    squares = error**2 + residuals.least_sigma**2
    overall = math.sqrt(np.average(squares, weights=inlier))
    if residuals.model_has_sigma:  # there is nothing to fit, so these only go into the summary
        return Sigmas(np.full(residuals.sensors, overall), overall, per_metre=0.0)
    per_metre = 0.0
    if residuals.fits_per_metre:
        per_metre = _likeliest_per_metre(residuals, squares, inlier, overall)

    likelihood = _SigmaLikelihood(residuals, squares, inlier, per_metre, overall)
    common = float(likelihood.likeliest(group=np.zeros(residuals.sensors, np.int64))[0])
    separate = likelihood.likeliest(group=np.arange(residuals.sensors))
    by_sensor = likelihood.rescaled(likelihood.drawn_together(separate, common))
    return Sigmas(by_sensor, common, per_metre)


def reading_sigma(residuals: OutputResiduals, sigma: Floats | float, per_metre: float) -> Floats:
    """The root of V, given each reading's `sigma`."""
    fitted = 0.0 if residuals.model_has_sigma else sigma + per_metre * residuals.distance
    root: Floats = np.sqrt(fitted**2 + residuals.fixed_variance)
    return root


def _likeliest_per_metre(
    residuals: OutputResiduals, squares: Floats, inlier: Floats, overall: float
) -> float:
    """With one sigma for all sensors. The search has both parts in units of `overall`."""
    distance_per_sigma = float(residuals.distance.mean()) / overall

    def deviance(parts: Floats) -> float:
        variance = reading_sigma(residuals, overall * parts[0], parts[1] / distance_per_sigma) ** 2
        return float(np.average(squares / variance + np.log(variance), weights=inlier))

    bounds = [(_LEAST_SIGMA, _MOST_OF_A_PART), (0, _MOST_OF_A_PART)]
    parts = minimize(deviance, [0.5, 0.5], bounds=bounds).x
    return float(parts[1] / distance_per_sigma)


@dataclass(frozen=True)
class _SigmaLikelihood:
    """As a function of each sensor's sigma."""

    residuals: OutputResiduals
    squares: Floats  # e^2
    inlier: Floats  # r
    per_metre: float
    overall: float  # the root mean square of the inliers' errors

    def likeliest(self, group: Ints) -> Floats:
        """Each sensor's sigma, if the sensors of one `group` share theirs."""
        group_of_reading = group[self.residuals.sensor]
        sigma = np.full(self.residuals.sensors, self.overall)
        for _ in range(_SCORING_ROUNDS):
            score, information = self._scoring(sigma)
            step = np.bincount(group_of_reading, score) / np.bincount(group_of_reading, information)
            sigma *= np.exp(np.clip(step, -_LONGEST_STEP, _LONGEST_STEP))[group]
            sigma = self._floored(sigma)
        return sigma

    def drawn_together(self, separate: Floats, common: float) -> Floats:
        """A sensor is believed to be noisier than its kind more readily than to be quieter."""
        score, information = self._scoring(separate)
        # A further step of scoring would be about 0. But its scatter between the blocks of the
        # recording gives the errors of log sigma.
        steps = SensorEstimates.weighted_means(
            self.residuals.sensor, self.residuals.step, score, information
        )
        log_sigmas = steps._replace(value=np.log(separate))
        deviations = np.maximum(
            log_sigmas.shrunk_deviations(),
            log_sigmas.shrunk_deviations(scepticism=_SCEPTICISM_OF_QUIET),
        )
        factors: Floats = np.exp(deviations)
        if not np.ptp(factors):
            return factors * common
        mean_log_sigma, _ = log_sigmas.common()
        return factors * math.exp(mean_log_sigma)

    def rescaled(self, sigma: Floats) -> Floats:
        """By one factor, so that shrinking does not change the size of the noise as a whole."""
        for _ in range(_RESCALING_ROUNDS):
            score, information = self._scoring(sigma)
            step = score.sum() / information.sum()
            sigma = sigma * math.exp(np.clip(step, -_LONGEST_RESCALING_DOWN, _LONGEST_STEP))
        return self._floored(sigma)

    def _scoring(self, by_sensor: Floats) -> tuple[Floats, Floats]:
        """What each reading adds to the score, and to the information."""
        sigma = by_sensor[self.residuals.sensor]
        variance = reading_sigma(self.residuals, sigma, self.per_metre) ** 2
        share = sigma * (sigma + self.per_metre * self.residuals.distance) / variance  # a
        score = self.inlier * share * (self.squares / variance - 1)
        information = 2 * self.inlier * share**2
        return score, information

    def _floored(self, sigma: Floats) -> Floats:
        return np.maximum(sigma, _LEAST_SIGMA * self.overall)
