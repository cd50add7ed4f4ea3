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
        hessian = np.where(unsafe[:, None, None], project(hessian)[0], hessian)
        self.start = add_to_corner(prior, hessian)
        return unsafe | too_curved

    def _under_posterior(self, predicted: Gaussian, updated: Gaussian) -> tuple[Transition, Flags]:
        """The last step's particles are moved onto the moments of a one-step smoother."""
        if self._dynamics.motion.linear:
            return self.transition, np.zeros(len(updated.mean), dtype=bool)
        before = self._before
        sample = self._sample
        precision = inverse(predicted.covariance)
        gain = before.covariance @ self.transition.jacobian.mT @ precision
        rest = project(symmetric(before.covariance - gain @ predicted.covariance @ gain.mT))[0]
        root = cholesky(
            symmetric(rest + gain @ updated.covariance @ gain.mT) + 1e-9 * before.covariance
        )
        mean, covariance = Gaussian.of(sample)
        white = np.linalg.solve(cholesky(covariance), sample - mean[..., None])
        mean = before.mean + times(gain, updated.mean - predicted.mean)
        jacobians = self._dynamics.motion.jacobian(mean[..., None] + root @ white)
        jacobian, spread = self._dynamics.from_jacobians(jacobians)

        # Q^-1 E[noise] times the motion's Hessians, which are the slopes of F over the sample.
        scaled_noise = times(precision, updated.mean - predicted.mean)
        rows = (scaled_noise[:, :, None, None] * (jacobians - jacobian[..., None])).sum(axis=1)
        slopes = np.linalg.solve(root.mT, white @ rows.mT / white.shape[2])
        # By a state that the motion ignores they are mere scatter, and it may have no information.
        slopes[~jacobian.any(axis=1)] = 0.0
        curved = spread - symmetric(slopes)
        too_curved = ~is_definite((1 - _KEPT) * self._started_from + curved)
        return Transition(jacobian, np.where(too_curved[:, None, None], spread, curved)), too_curved


def observed_information(readings: Readings, particles: Floats, weights: Floats) -> Floats:
    """The sum of -w_i d^2 log p(y | x_i) / dx^2, (runs, read, read), by central differences."""
    size = readings.sensors.states_read
    steps = _STEP * particles[:, :size].std(axis=2)
    centre = readings.log_likelihood(particles)

    def curvature(*states: int) -> Floats:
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
        result[:, j, k] = result[:, k, j] = mixed
    result /= steps[:, :, None] * steps[:, None, :]
    readings.add_own_prior(result)
    return result
