"""A cubature Kalman filter in information form (Arasaratnam and Haykin, 2009).

Means over N(m, P) with n states are taken at its 2 n cubature points. A reading is linearised over
the prediction's points, which makes it a `Factor`: that is `linearise` in sensing/observation.py.
The update multiplies the prediction by the sum of such factors.
"""

from functools import partial

from dnode.common.arrays import Floats
from dnode.method.filters.problem import Problem, Update
from dnode.method.gaussian import Factor, Gaussian
from dnode.method.linalg import even_weights, project, symmetric
from dnode.method.streams import Streams


class SigmaPointFilter:
    """It steps like a ParticleFilter. Its particles serve only the bound and the selection."""

    carried = ("updated", "_sampled", "_seeds", "_streams")
    _particles: Floats | None

    def __init__(self, problem: Problem, streams: Streams) -> None:
        self._motion = problem.filter_motion
        self._count = problem.particles
        self._streams = streams
        prior = problem.filter_prior.repeated(len(streams))
        self.predicted = prior
        self.updated = prior
        self.weights = even_weights(len(streams), self._count)
        self._prepare_sample(prior)

    @property
    def particles(self) -> Floats:
        """A sample of the latest density, drawn on demand: a posterior's is seldom needed."""
        if self._particles is None:
            self._particles = self._sampled.sample(self._count, self._seeds)
        return self._particles

    def support(self) -> tuple[Floats, Floats | None]:
        """Points that stand for the posterior, and their weights unless those are even."""
        return self.updated.cubature_points(), None

    def predict(self, dt: float) -> None:
        """Move the density on by `dt` seconds."""
        if dt != self._motion.dt:
            self._motion = self._motion.for_interval(dt)
        points = self._motion.move(self.updated.cubature_points())
        self.predicted = Gaussian.of(points)
        self.predicted.covariance[:] += self._motion.covariance
        self._prepare_sample(self.predicted)

    def absorb(self, packed: Floats, excess: Floats | None = None) -> Update:
        """Multiply the prediction by a packed factor, and widen it by the E of sensing/pda.py."""
        factor, projected = Factor.centred(packed, self.predicted.mean)
        self.updated = self.predicted.times(factor)
        if excess is not None:
            mean, covariance = self.updated
            rows_read = covariance[:, : excess.shape[1]]
            excess, _ = project(excess)  # the sum may be inexact
            widening = symmetric(rows_read.mT @ excess @ rows_read)
            self.updated = Gaussian(mean, covariance + widening)
        self._prepare_sample(self.updated)
        log_normaliser = partial(self.predicted.log_mean, factor)
        return Update(self.predicted, self.updated, None, log_normaliser, projected)

    def resample(self, always: bool = False) -> None:
        """There is nothing to resample."""

    def inflate(self, factors: Floats) -> None:
        """Multiply each run's spread by its factor."""
        if max(factors.tolist()) > 1:
            mean, covariance = self.updated
            self.updated = Gaussian(mean, covariance * factors[:, None, None] ** 2)

    def _prepare_sample(self, density: Gaussian) -> None:
        """The seeds are drawn now, so the stream does not depend on who asks for the particles."""
        self._sampled = density
        self._seeds = self._streams.uniform()
        self._particles = None
