"""A cubature Kalman filter in information form (Arasaratnam and Haykin, 2009).

Means over N(m, P) with n states are taken at its 2 n cubature points. A reading is linearised over
the prediction's points, with the slope H' = P^-1 cov(x, h). With its innovation v and the variance
r that H leaves unexplained, it is the `Factor` with A = H' H / r and b = H' (v + H m) / r.
"""

from functools import partial

import numpy as np

from dnode.common.arrays import Floats
from dnode.method.filters.gaussian import Factor, Gaussian
from dnode.method.filters.problem import Problem, Update
from dnode.method.kernels.cell import NORMAL_SCALE
from dnode.method.linalg import even_weights, inverse, project, times
from dnode.method.models.bank import Readings
from dnode.method.models.quantizer import about
from dnode.method.models.sensor_set import SensorSet
from dnode.method.streams import Streams

# Of the reading's spread: a narrower cell's centre serves as a raw reading. Less would be more
# exact, until the cell's probability is lost to cancellation.
_FINE_CELL = 0.01


class SigmaPointFilter:
    """It steps like a ParticleFilter. Its particles serve only the bound and the selection."""

    carried = ("updated", "particles", "_streams")

    def __init__(self, problem: Problem, streams: Streams) -> None:
        self._motion, self._count, self._streams = problem.filter_motion, problem.particles, streams
        self.predicted = self.updated = problem.filter_prior.repeated(len(streams))
        self.weights = even_weights(len(streams), self._count)
        self.particles = self.updated.sample(self._count, streams)

    def support(self) -> tuple[Floats, Floats | None]:
        """Points that stand for the posterior, and their weights unless those are even."""
        return self.updated.cubature_points(), None

    def predict(self, dt: float) -> None:
        """Over `dt` seconds."""
        if dt != self._motion.dt:
            self._motion = self._motion.for_interval(dt)
        mean, covariance = Gaussian.of(self._motion.move(self.updated.cubature_points()))
        self.predicted = Gaussian(mean, covariance + self._motion.covariance)
        self.particles = self.predicted.sample(self._count, self._streams)

    def factor(self, sensors: SensorSet, readings: Readings) -> Factor:
        """The readings' information matrix and vector, each linearised over the prediction."""
        size = sensors.states_read
        centre, covariance = self.predicted.leading(size)
        points, precision = self.predicted.cubature_points(), inverse(covariance)
        offsets = points[:, :size] - centre[..., None]
        matrix, vector = np.zeros(covariance.shape), np.zeros(centre.shape)
        for group in sensors.groups(points, readings.sensors, readings.reference_arrival):
            (mean, sigma, _), likelihood = group.prediction, group.bank.likelihood
            lower, upper, floor = group.cells(readings)
            for channel in range(mean.shape[1]):
                values, low, high = mean[:, channel], lower[:, channel], upper[:, channel]
                if likelihood.quantizer.circular:
                    values = about(values, about(values[:, 0], (low + high) / 2)[:, None])
                    values = np.where(np.isnan(values), 0.0, values)
                expected = values.mean(axis=1)
                slope = times(
                    precision, times(offsets, values - expected[:, None]) / values.shape[1]
                )
                explained = (slope * times(covariance, slope)).sum(axis=1)
                # Not as the spread less what is explained, which a sharp reading would cancel.
                off_line = values - expected[:, None] - times(offsets.mT, slope)
                unexplained = (off_line**2 + sigma[:, channel] ** 2).mean(axis=1)
                cell = low - expected, high - expected, floor[:, channel]
                weight, scaled_innovation = _as_reading(
                    *cell, explained, unexplained, likelihood.outliers
                )
                matrix += weight[:, None, None] * slope[:, :, None] * slope[:, None, :]
                vector += scaled_innovation[:, None] * slope
        return Factor(matrix, vector + times(matrix, centre))

    def absorb(self, factor: Factor) -> Update:
        """Multiply the prediction by a factor."""
        centre = self.predicted.mean[:, : factor.vector.shape[1]]
        matrix, projected = project(factor.matrix)
        factor = Factor(matrix, factor.about(centre).vector)
        self.updated = self.predicted.times(factor)
        self.particles = self.updated.sample(self._count, self._streams)
        log_normaliser = partial(self.predicted.log_mean, factor)
        return Update(self.predicted, self.updated, None, log_normaliser, projected)

    def resample(self, always: bool = False) -> None:
        """There is nothing to resample."""

    def inflate(self, factors: Floats) -> None:
        """Multiply each run's spread by its factor."""
        mean, covariance = self.updated
        self.updated = Gaussian(mean, covariance * factors[:, None, None] ** 2)


def _as_reading(
    low: Floats,
    high: Floats,
    floor: Floats,
    explained: Floats,
    unexplained: Floats,
    outliers: float,
) -> tuple[Floats, Floats]:
    """1 / R and innovation / R of the raw reading that would move the filter as this cell does.

    The cell's edges are given from the expected reading, of whose variance the state accounts for
    the part `explained`. Both results shrink by the chance of an outlier.
    """
    from scipy.special import log_ndtr

    spread = explained + unexplained
    root, read = np.sqrt(spread), ~np.isnan(low)
    a, b = (np.where(read, edge, 0.0) / root for edge in (low, high))
    fine = b - a < _FINE_CELL
    middle, width = (np.where(fine, a, 0.0) + np.where(fine, b, 0.0)) / 2, np.minimum(b - a, 1.0)
    # A coarse cell leaves a truncated Gaussian. It is mirrored so that its mass cannot cancel.
    side = np.where(a > -b, -1.0, 1.0)
    a, b = np.where(fine, [[-1.0], [1.0]], np.sort([side * a, side * b], axis=0).clip(-1e6, 1e6))
    log_mass = log_ndtr(b) + np.log1p(-np.exp(log_ndtr(a) - log_ndtr(b)))
    at_a, at_b = (NORMAL_SCALE * np.exp(-0.5 * edge**2 - log_mass) for edge in (a, b))
    shift = np.where(fine, middle, side * (at_a - at_b))
    kept = np.where(fine, width**2 / 12, 1 + a * at_a - b * at_b - (at_a - at_b) ** 2)
    kept = kept.clip(0.0, 1.0)
    trust = read / (unexplained + kept * explained)
    if outliers:
        density = NORMAL_SCALE * np.exp(-0.5 * middle**2) * np.where(width > 0, width, 1 / root)
        inlier = (1 - outliers) * np.where(fine, density, np.exp(log_mass))
        trust *= inlier / (inlier + np.where(read, floor, 1.0) + 1e-300)
    return trust * (1 - kept), trust * shift * root
