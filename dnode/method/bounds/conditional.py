"""The recursion of the conditional posterior Cramér-Rao bound (Results 1 and 2).

The paper's form is L(k+1|k) = Q^-1 - B21 (L(k) + B11)^-1 B12, with B11 = E[F' Q^-1 F] and
B12 = -E[F]' Q^-1. With S = E[(F - E[F])' Q^-1 (F - E[F])], Woodbury's identity turns it into

    L(k+1|k) = (Q + E[F] (L(k) + S)^-1 E[F]')^-1,

which subtracts nothing, and holds for a singular Q as long as F varies only where Q has noise. The
readings then add their expected information: L(k+1) = L(k+1|k) + J.

The bound for smoothing (Šimandl et al., 2001) has the same terms. It is the covariance of
filters/smoother.py, with P = (L(k) + S)^-1, C = P E[F]' and P' = L(k+1|k)^-1.
"""

from typing import NamedTuple, Protocol

import numpy as np

from dnode.common.arrays import Flags, Floats
from dnode.errors import InputError
from dnode.method.filters.resampling import thinned
from dnode.method.filters.smoother import Backward
from dnode.method.gaussian import Gaussian
from dnode.method.kernels.algebra import predict_information, update_information
from dnode.method.kernels.cloud import jacobian_moments
from dnode.method.linalg import inverse
from dnode.method.models.motion import Motion

_NO_NOISE = 1e-12  # an eigenvalue of Q, scaled to unit variances, below which it counts as 0
_RANK_TOLERANCE = 1e-9
_CONSTANT = 1e-6  # the relative variation of F that still counts as rounding


class Transition(NamedTuple):
    """The expectations over a cloud that one step of the recursion needs."""

    jacobian: Floats  # E[F], (runs, states, states)
    spread: Floats  # S


class Dynamics:
    """A motion model as the bound sees it."""

    def __init__(self, motion: Motion) -> None:
        self.motion = motion
        self.covariance = np.ascontiguousarray(motion.covariance)
        # Scaling first keeps the test for singularity free of the states' units.
        variances = np.diag(self.covariance)
        scale = 1 / np.sqrt(np.where(variances > 0, variances, 1.0))
        values, vectors = np.linalg.eigh(self.covariance * np.outer(scale, scale))
        noisy = values > _NO_NOISE
        rows = vectors.T * scale
        self._whiten = np.ascontiguousarray(rows[noisy] / np.sqrt(values[noisy])[:, None])
        self._noiseless = rows[~noisy]

    def check(self, trial: Floats) -> None:
        """Refuse a process noise that leaves no bound, on a sample (states, particles)."""
        reached = self._noiseless @ self.over(trial[None]).jacobian[0]
        if len(reached) and np.linalg.matrix_rank(reached, rtol=_RANK_TOLERANCE) < len(reached):
            raise InputError(
                "the process noise is singular in a direction that the motion sets to a constant, "
                "so the FIM would be infinite. Give it some noise, or make it a parameter."
            )

    def over(self, particles: Floats) -> Transition:
        """E[F] and S over an evenly weighted cloud."""
        return self.from_jacobians(self.motion.jacobian(particles))

    def from_jacobians(self, jacobians: Floats) -> Transition:
        """From (runs, states, states, samples)."""
        transition = Transition(np.empty(jacobians.shape[:3]), np.empty(jacobians.shape[:3]))
        jacobian_moments(np.ascontiguousarray(jacobians), self._whiten, *transition)
        if len(self._noiseless):
            self._check_regular(jacobians, transition.jacobian)
        return transition

    def predict(self, information: Floats, transition: Transition) -> Floats:
        """L(k+1|k) from L(k), each (runs, states, states)."""
        predicted = np.empty(information.shape)
        predict_information(information, *transition, self.covariance, predicted)
        return predicted

    def _check_regular(self, jacobians: Floats, mean: Floats) -> None:
        deviations = (jacobians - mean[..., None]).reshape(*mean.shape[:2], -1)
        size = np.abs(self._noiseless).sum(axis=1).max() * np.abs(mean).max()
        if np.abs(self._noiseless @ deviations).max() > _CONSTANT * size:
            raise InputError(
                "the process noise is singular in a direction in which the motion is not linear, "
                "so the bound does not exist. Give every state some noise (target.noise, or "
                "the model's noise matrix)."
            )


class Cloud(Protocol):
    """A filter's posterior, as weighted particles."""

    @property
    def particles(self) -> Floats: ...

    @property
    def weights(self) -> Floats: ...


class Bound:
    """The FIM of one filter, for a batch of runs.

    After an update it holds the `information` L, its inverse `covariance`, and the J `added`.
    """

    carried = ("start",)

    def __init__(self, dynamics: Dynamics, prior_covariance: Floats, runs: int) -> None:
        self._dynamics = dynamics
        self._constant = False
        self.information = np.tile(inverse(prior_covariance), (runs, 1, 1))
        self.predicted = self.information
        self.start = self.information  # the next step starts from it

    def predict(self, cloud: Cloud, dt: float) -> None:
        """L(k+1|k), from the particles of step k, which was `dt` seconds earlier."""
        if dt != self._dynamics.motion.dt:
            self._dynamics = Dynamics(self._dynamics.motion.for_interval(dt))
            self._constant = False
        if not self._constant:  # F varies so little over a cloud that a sample of it serves
            self._constant = self._dynamics.motion.linear
            particles = cloud.particles
            weights = cloud.weights
            self._sample = particles[..., :1] if self._constant else thinned(particles, weights)
            self.transition = self._dynamics.over(self._sample)
        self._started_from = self.start
        self.predicted = self._dynamics.predict(self.start, self.transition)

    def backward(self) -> Backward:
        """From the step that was predicted to the one before it. Its mean is 0."""
        jacobian, spread = self.transition
        earlier = inverse(self._started_from + spread)
        zero = np.zeros(spread.shape[:2])
        later = Gaussian(zero, inverse(self.predicted))
        return Backward.of(Gaussian(zero, earlier), later, earlier @ jacobian.mT)

    def update(self, expected: Floats) -> Flags:
        """Add the sensors' expected FIM. Returns the runs where it had to be projected."""
        shape = self.predicted.shape
        self.added = expected.copy()
        projected = np.empty(shape[0], dtype=bool)
        self.information = np.empty(shape)
        self.covariance = np.empty(shape)
        update_information(self.predicted, self.added, self.information, self.covariance, projected)
        self.start = self.information
        return projected
