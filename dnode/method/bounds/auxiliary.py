"""The conditional bound that starts each step from the auxiliary FIM (Zuo et al., 2011).

J_aux(k) is minus the Hessian of the log posterior, averaged over that posterior. It follows the
recursion of bounds/conditional.py with two changes. The reading adds its observed Hessian in place
of its expected one. And the motion's terms are averaged over x(k-1) given the readings up to k,
under which the process noise no longer has zero mean, so that the motion's curvature counts too.
"""

from itertools import combinations

import numpy as np

from dnode.common.arrays import Flags, Floats
from dnode.method.bounds.conditional import Bound, Cloud, Transition
from dnode.method.gaussian import Gaussian
from dnode.method.linalg import (
    add_to_corner,
    cholesky,
    inverse,
    is_definite,
    project,
    symmetric,
    times,
)
from dnode.method.sensing.readings import Readings

# A reading may truly take information away, but must leave this share of it. Less would follow a
# negative Hessian farther, and come nearer to a singular FIM on sampling noise alone.
_KEPT = 0.1
_STEP = 0.01  # of the cloud's spread, for differences: smaller gains accuracy until rounding wins
_JITTER = 1e-9  # of the earlier covariance: it keeps the smoothed one positive definite


class AuxiliaryBound(Bound):
    """L(k+1) = (Q + E[F] (J_aux(k) + S)^-1 E[F]')^-1 + J: the paper's Section III."""

    def predict(self, cloud: Cloud, dt: float) -> None:
        super().predict(cloud, dt)
        self._before = Gaussian.of(cloud.particles, cloud.weights)

    def observe(self, hessian: Floats, predicted: Gaussian, updated: Gaussian) -> Flags:
        """After `update`, step J_aux by the readings' `hessian`. Returns the runs projected."""
        transition, too_curved = self._under_posterior(predicted, updated)
        prior = self._dynamics.predict(self._started_from, transition)
        unsafe = ~is_definite(add_to_corner((1 - _KEPT) * prior, hessian))
        semidefinite, _ = project(hessian)
        hessian = np.where(unsafe[:, None, None], semidefinite, hessian)
        self.start = add_to_corner(prior, hessian)
        return unsafe | too_curved

    def _under_posterior(self, predicted: Gaussian, updated: Gaussian) -> tuple[Transition, Flags]:
        """E[F] and S given the newest readings, and the runs whose curvature had to be left out.

        The last step's sample is moved onto the moments of a one-step smoother, and F is averaged
        over that.
        """
        if self._dynamics.motion.linear:
            return self.transition, np.zeros(len(updated.mean), dtype=bool)
        precision = inverse(predicted.covariance)
        smoothed = self._smoothed(predicted, updated, precision)
        root = cholesky(smoothed.covariance)
        white = _whitened(self._sample)
        jacobians = self._dynamics.motion.jacobian(smoothed.mean[..., None] + root @ white)
        jacobian, spread = self._dynamics.from_jacobians(jacobians)

        scaled_noise = times(precision, updated.mean - predicted.mean)  # Q^-1 E[noise]
        curved = spread - _curvature(scaled_noise, jacobians, jacobian, root, white)
        too_curved = ~is_definite((1 - _KEPT) * self._started_from + curved)
        return Transition(jacobian, np.where(too_curved[:, None, None], spread, curved)), too_curved

    def _smoothed(self, predicted: Gaussian, updated: Gaussian, precision: Floats) -> Gaussian:
        """The last step's state given this step's readings (Rauch et al., 1965)."""
        before = self._before
        gain = before.covariance @ self.transition.jacobian.mT @ precision
        unexplained, _ = project(
            symmetric(before.covariance - gain @ predicted.covariance @ gain.mT)
        )
        covariance = symmetric(unexplained + gain @ updated.covariance @ gain.mT)
        mean = before.mean + times(gain, updated.mean - predicted.mean)
        return Gaussian(mean, covariance + _JITTER * before.covariance)


def _whitened(sample: Floats) -> Floats:
    """Moved linearly onto a mean of 0 and the identity as its covariance."""
    mean, covariance = Gaussian.of(sample)
    return np.asarray(np.linalg.solve(cholesky(covariance), sample - mean[..., None]))


def _curvature(
    scaled_noise: Floats, jacobians: Floats, mean_jacobian: Floats, root: Floats, white: Floats
) -> Floats:
    """The sum over the states j of scaled_noise_j times the Hessian of f_j.

    No model gives Hessians. They are the slopes of F, found by regression over the sample
    mean + `root` `white` at which the `jacobians` were taken.
    """
    deviations = jacobians - mean_jacobian[..., None]
    rows = (scaled_noise[:, :, None, None] * deviations).sum(axis=1)
    slopes = np.asarray(np.linalg.solve(root.mT, white @ rows.mT / white.shape[2]))
    # By a state that the motion ignores they are mere scatter, and it may have no information.
    slopes[~mean_jacobian.any(axis=1)] = 0.0
    return symmetric(slopes)


def observed_information(readings: Readings, particles: Floats, weights: Floats) -> Floats:
    """The sum of -w_i d^2 log p(y | x_i) / dx^2, (runs, read, read), by central differences."""
    size = readings.sensors.states_read
    steps = _STEP * particles[:, :size].std(axis=2)
    centre = readings.log_likelihood(particles)

    def curvature(*states: int) -> Floats:
        """Minus the second difference, along one state or along the diagonal of two."""
        shift = np.zeros((*particles.shape[:2], 1))
        shift[:, states, 0] = steps[:, states]
        ahead = readings.log_likelihood(particles + shift)
        behind = readings.log_likelihood(particles - shift)
        total: Floats = (weights * (2 * centre - ahead - behind)).sum(axis=1)
        return total

    result = np.empty((len(particles), size, size))
    for j in range(size):
        result[:, j, j] = curvature(j)
    for j, k in combinations(range(size), 2):
        mixed = (curvature(j, k) - result[:, j, j] - result[:, k, k]) / 2
        result[:, j, k] = mixed
        result[:, k, j] = mixed
    result /= steps[:, :, None] * steps[:, None, :]
    readings.add_own_prior(result)
    return result
