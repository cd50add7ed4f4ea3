"""A cubature Kalman filter in information form (Arasaratnam and Haykin, 2009).

Means over N(m, P) with n states are taken at its 2 n cubature points. A reading is linearised over
the prediction's points, with the slope H' = P^-1 cov(x, h). With its innovation v and the variance
r that H leaves unexplained, it is the `Factor` with A = H' H / r and b = H' (v + H m) / r.
"""

from functools import partial

import numpy as np

from dnode.common.arrays import Floats
from dnode.method.filters.gaussian import Factor, Gaussian
from dnode.method.filters.pda import Linearised, associated
from dnode.method.filters.problem import Problem, Update
from dnode.method.filters.truncation import truncated
from dnode.method.linalg import even_weights, inverse, project, symmetric, times
from dnode.method.models.bank import Readings
from dnode.method.models.group import Group
from dnode.method.models.quantizer import about
from dnode.method.models.scan_group import ScanGroup
from dnode.method.models.sensor_set import SensorSet
from dnode.method.streams import Streams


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

    def factor(self, sensors: SensorSet, readings: Readings) -> tuple[Factor, Floats]:
        """The readings' information matrix and vector, each linearised over the prediction.

        Also the matrix E of pda.py, which is 0 without clutter.
        """
        predicted = self.predicted.leading(sensors.states_read)
        centre, covariance = predicted
        points, precision = self.predicted.cubature_points(), inverse(covariance)
        offsets = points[:, : sensors.states_read] - centre[..., None]
        (matrix, excess), vector = np.zeros((2, *covariance.shape)), np.zeros(centre.shape)
        for group in sensors.independent(points, readings.sensors, readings.reference_arrival):
            if isinstance(group, ScanGroup):
                sites = group.outputs[0].sites
                seen = group.bank.visibility(sites, self.particles)
                chance = np.where(group.held, group.clutter.detection, 0.0)
                chance *= 1.0 if seen is None else seen.mean(axis=2)
                lines = [_linearised(each, offsets, precision) for each in group.outputs]
                cells, circular = group.cells(readings), group.clutter.circular
                own, more = associated(covariance, lines, cells, chance, circular)
                matrix, vector, excess = matrix + own.matrix, vector + own.vector, excess + more
                continue
            likelihood, (lower, upper, floor) = group.bank.likelihood, group.cells(readings)
            expected, slope, unexplained = _linearised(group, offsets, precision)
            if likelihood.quantizer.circular:
                expected = about(expected, (lower + upper) / 2)
            explained = (slope * (slope @ covariance)).sum(axis=2)
            weight, scaled_innovation = _as_reading(
                lower - expected,
                upper - expected,
                floor,
                explained,
                unexplained,
                likelihood.outliers,
            )
            matrix += slope.mT @ (weight[..., None] * slope)
            vector += times(slope.mT, scaled_innovation)
        return Factor(matrix, vector + times(matrix, centre)), excess

    def absorb(self, factor: Factor, excess: Floats | None = None) -> Update:
        """Multiply the prediction by a factor, and widen it by the E of pda.py."""
        centre = self.predicted.mean[:, : factor.vector.shape[1]]
        matrix, projected = project(factor.matrix)
        factor = Factor(matrix, factor.about(centre).vector)
        self.updated = self.predicted.times(factor)
        if excess is not None:
            mean, covariance = self.updated
            rows = covariance[:, : excess.shape[1]]
            self.updated = Gaussian(
                mean, covariance + symmetric(rows.mT @ project(excess)[0] @ rows)
            )
        self.particles = self.updated.sample(self._count, self._streams)
        log_normaliser = partial(self.predicted.log_mean, factor)
        return Update(self.predicted, self.updated, None, log_normaliser, projected)

    def resample(self, always: bool = False) -> None:
        """There is nothing to resample."""

    def inflate(self, factors: Floats) -> None:
        """Multiply each run's spread by its factor."""
        mean, covariance = self.updated
        self.updated = Gaussian(mean, covariance * factors[:, None, None] ** 2)


def _linearised(group: Group, offsets: Floats, precision: Floats) -> Linearised:
    """From the group's prediction at cubature points, which lie `offsets` from their mean."""
    values, sigma, _ = group.prediction
    if group.bank.likelihood.quantizer.circular:
        values = about(values, values[..., :1])
    expected = values.mean(axis=2)
    deviations = values - expected[..., None]
    slope = deviations @ offsets.mT @ precision / offsets.shape[2]
    # Not as the spread less what is explained, which a sharp reading would cancel.
    unexplained = ((deviations - slope @ offsets) ** 2 + sigma**2).mean(axis=2)
    return Linearised(expected, slope, unexplained)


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
    spread, read = explained + unexplained, ~np.isnan(low)
    shift, kept, log_mass = truncated(low, high, spread)
    trust = read / (unexplained + kept * explained)
    if outliers:
        inlier = (1 - outliers) * np.exp(log_mass)
        trust *= inlier / (inlier + np.where(read, floor, 1.0) + 1e-300)
    return trust * (1 - kept), trust * shift
