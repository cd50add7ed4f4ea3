"""The density Z of a step's readings given the earlier ones, where a filter does not give it.

A rule that sends a factor or a polynomial drops each likelihood's scale. But for any density q,

    Z = the mean over q of l(x) p(x) / q(x),

with l the likelihood and p the prediction. The nearer q is to the posterior, the less that ratio
varies. So q is the filter's posterior, both are taken as Gaussian, and the mean is over q's
cubature points. That is exact if the model is linear and Gaussian.
"""

import numpy as np

from dnode.common.arrays import Floats
from dnode.method.gaussian import Gaussian
from dnode.method.linalg import symmetric
from dnode.method.sensing.readings import Readings

_JITTER = 1e-10  # of the predicted variance: it keeps a collapsed cloud's logarithm finite
_LEAST = 1e-200  # a variance for a state that even the prediction knows exactly


def log_normaliser(predicted: Gaussian, updated: Gaussian, readings: Readings) -> Floats:
    """log Z (runs,), from one filter's two densities and the readings of every node."""
    read = readings.sensors.states_read
    covariance = symmetric(predicted.leading(read).covariance)
    jitter = (_JITTER * covariance + _LEAST) * np.eye(read)
    prediction = _widened(predicted.leading(read), jitter)
    posterior = _widened(updated.leading(read), jitter)

    points = posterior.cubature_points()
    log_p_over_q = (_deviance(posterior, points) - _deviance(prediction, points)) / 2
    log_ratios = readings.log_likelihood(points) + log_p_over_q
    log_mean: Floats = np.logaddexp.reduce(log_ratios, axis=1) - np.log(points.shape[2])
    return np.where(readings.is_silent(), 0.0, log_mean)


def _widened(density: Gaussian, jitter: Floats) -> Gaussian:
    return Gaussian(density.mean, symmetric(density.covariance) + jitter)


def _deviance(density: Gaussian, points: Floats) -> Floats:
    """-2 times its logarithm at the points, but for the powers of 2 pi."""
    offsets = points - density.mean[..., None]
    squares = (offsets * np.linalg.solve(density.covariance, offsets)).sum(axis=1)
    log_determinant = np.linalg.slogdet(density.covariance).logabsdet
    deviance: Floats = squares + log_determinant[:, None]
    return deviance
