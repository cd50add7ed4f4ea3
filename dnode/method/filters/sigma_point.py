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
from dnode.method.kernels.cubature import add_readings, linearise
from dnode.method.linalg import even_weights, project, symmetric, times
from dnode.method.models.bank import Readings
from dnode.method.models.group import Group
from dnode.method.models.scan_group import ScanGroup
from dnode.method.models.sensor_set import SensorSet
from dnode.method.streams import Streams


class SigmaPointFilter:
    """It steps like a ParticleFilter. Its particles serve only the bound and the selection."""

    carried = ("updated", "_sampled", "_seeds", "_streams")
    _particles: Floats | None

    def __init__(self, problem: Problem, streams: Streams) -> None:
        self._motion = problem.filter_motion
        self._count = problem.particles
        self._streams = streams
        self.predicted = self.updated = problem.filter_prior.repeated(len(streams))
        self.weights = even_weights(len(streams), self._count)
        self._sample(self.updated)

    @property
    def particles(self) -> Floats:
        """Of the prediction, and then of the posterior. Few steps ask for the second."""
        if self._particles is None:
            self._particles = self._sampled.sample(self._count, self._seeds)
        return self._particles

    def support(self) -> tuple[Floats, Floats | None]:
        """Points that stand for the posterior, and their weights unless those are even."""
        return self.updated.cubature_points(), None

    def predict(self, dt: float) -> None:
        """Over `dt` seconds."""
        if dt != self._motion.dt:
            self._motion = self._motion.for_interval(dt)
        points = self._motion.move(self.updated.cubature_points())
        self.predicted = _, covariance = Gaussian.of(points)
        covariance += self._motion.covariance
        self._sample(self.predicted)

    def factor(self, sensors: SensorSet, readings: Readings) -> tuple[Factor, Floats]:
        """The readings' information matrix and vector, each linearised over the prediction.

        Also the matrix E of pda.py, which is 0 without clutter.
        """
        runs, _ = self.predicted.mean.shape
        read = sensors.states_read
        matrix = np.zeros((runs, read, read))
        excess = np.zeros((runs, read, read))
        points = self.predicted.cubature_points()
        vector = np.zeros((runs, read))
        for group in sensors.independent(points, readings.sensors, readings.reference_arrival):
            if isinstance(group, ScanGroup):
                own, more = self._associated(group, readings, read)
                matrix = matrix + own.matrix
                excess = excess + more
                vector += own.vector + times(own.matrix, self.predicted.mean[:, :read])
                continue
            likelihood = group.bank.likelihood
            line = self._linearised(group, read)
            noise = likelihood.outliers, likelihood.quantizer.circular
            add_readings(*self.predicted, *line, *group.cells(readings), *noise, matrix, vector)
        return Factor(matrix, vector), excess

    def absorb(self, packed: Floats, excess: Floats | None = None) -> Update:
        """Multiply the prediction by a packed factor, and widen it by the E of pda.py."""
        factor, projected = Factor.centred(packed, self.predicted.mean)
        self.updated = self.predicted.times(factor)
        if excess is not None:
            mean, covariance = self.updated
            rows = covariance[:, : excess.shape[1]]
            self.updated = Gaussian(
                mean, covariance + symmetric(rows.mT @ project(excess)[0] @ rows)
            )
        self._sample(self.updated)
        log_normaliser = partial(self.predicted.log_mean, factor)
        return Update(self.predicted, self.updated, None, log_normaliser, projected)

    def resample(self, always: bool = False) -> None:
        """There is nothing to resample."""

    def inflate(self, factors: Floats) -> None:
        """Multiply each run's spread by its factor."""
        if max(factors.tolist()) > 1:
            mean, covariance = self.updated
            self.updated = Gaussian(mean, covariance * factors[:, None, None] ** 2)

    def _sample(self, density: Gaussian) -> None:
        self._sampled = density
        self._seeds = self._streams.uniform()
        self._particles = None

    def _linearised(self, group: Group, read: int) -> Linearised:
        """From the group's prediction at the cubature points."""
        values, sigma, _ = group.prediction
        shape = group.vacant.shape
        line = Linearised(np.empty(shape), np.empty((*shape, read)), np.empty(shape))
        circular = group.bank.likelihood.quantizer.circular
        linearise(group.particles, *self.predicted, values, sigma, circular, *line)
        return line

    def _associated(self, group: ScanGroup, readings: Readings, read: int) -> tuple[Factor, Floats]:
        seen = group.bank.visibility(group.outputs[0].sites, self.particles)
        chance = np.where(group.held, group.clutter.detection, 0.0)
        chance *= 1.0 if seen is None else seen.mean(axis=2)
        lines = [self._linearised(each, read) for each in group.outputs]
        covariance = self.predicted.leading(read).covariance
        return associated(covariance, lines, group.cells(readings), chance, group.clutter.circular)
