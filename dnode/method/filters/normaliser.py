"""The density Z of a step's readings given the earlier ones, where a filter does not give it.

A rule that sends a factor or a polynomial drops each likelihood's scale. But for any density q,

    Z = the mean over q of l(x) p(x) / q(x),

with l the likelihood and p the prediction. The nearer q is to the posterior, the less that ratio
varies. So q is the filter's posterior, both are taken as Gaussian, and the mean is over q's
cubature points. That is exact if the model is linear and Gaussian.
"""

import numpy as np

from dnode.common.arrays import Floats
from dnode.method.filters.gaussian import Gaussian
from dnode.method.filters.problem import Update
from dnode.method.linalg import symmetric
from dnode.method.models.bank import Readings
from dnode.method.models.sensor_set import SensorSet

_JITTER = 1e-10  # of the predicted variance: it keeps a collapsed cloud's logarithm finite


def packed_moments(update: Update) -> Floats:
    """(runs, 2, states + 1, states): the prediction and the posterior, each as m above P."""
    runs, size = update.updated.mean.shape
    packed = np.empty((runs, 2, size + 1, size))
    packed[:, 0, 0], packed[:, 0, 1:] = update.predicted
    packed[:, 1, 0], packed[:, 1, 1:] = update.updated
    return packed


def log_normaliser(moments: Floats, sensors: SensorSet, readings: Readings) -> Floats:
    """log Z (runs,), from `packed_moments` and the readings of every node."""
    read = sensors.states_read
    mean, covariance = moments[:, :, 0, :read], symmetric(moments[:, :, 1 : read + 1, :read])
    covariance = covariance + (_JITTER * covariance[:, :1] + 1e-200) * np.eye(read)
    points = Gaussian(mean[:, 1], covariance[:, 1]).cubature_points()
    offsets = points[:, None] - mean[..., None]
    squares = (offsets * np.linalg.solve(covariance, offsets)).sum(axis=2)
    prediction, posterior = np.moveaxis(squares + np.linalg.slogdet(covariance)[1][..., None], 1, 0)
    ratios = sensors.log_likelihood(points, readings) - (prediction - posterior) / 2
    found: Floats = np.logaddexp.reduce(ratios, axis=1) - np.log(ratios.shape[1])
    silent = np.isnan(readings.lower).all(axis=(1, 2)) & (readings.scans is None)
    return np.where(silent, 0.0, found)
