"""A recording as a linear model, for the Kalman filter and smoother of method/kernels/kalman.py.

The state x holds the track's error, perhaps an emission time, and then any drifts:

    x(k+1) = F(k) x(k) + shift(k) + w,      w ~ N(0, Q),
    residual = H x + size u + white noise,  or an outlier.

u is the drift of the value's channel. It has the variance 1, and decays by a factor in each step.
The filter takes the values one by one. It weighs each by its probability of being no outlier, and
merges the two cases into one Gaussian. So it is exact only if there are no outliers.
"""

from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.method.gaussian import Gaussian
from dnode.method.kernels import kalman
from dnode.method.linalg import square_root

NO_DRIFT = -1


class Innovations(NamedTuple):
    """Each value against the filter's prediction from the values before it."""

    innovation: Floats  # v, the value less its prediction
    variance: Floats  # S, that of v if the value is no outlier
    inlier: Floats  # r, the probability that it is none
    log_density: Floats  # of the value; these add up to the log-likelihood
    outliers: Floats  # the probability of an outlier, before the value was seen


class Dynamics(NamedTuple):
    """Of the states before the drifts. The prior's mean is 0."""

    moves: Floats  # F, (steps, states, states)
    shifts: Floats  # (steps, states)
    noise: Floats  # Q
    prior: Floats  # the covariance at the first step


class Labels(NamedTuple):
    """Where each value belongs. The kernel takes these as columns, in this order."""

    step: Ints
    drift: Ints  # the state that is its channel's drift, or NO_DRIFT
    spent: Flags  # it only fixes its step's emission time


class Terms(NamedTuple):
    """Each value and its noise. The kernel takes these as rows, in this order."""

    residual: Floats
    white_variance: Floats
    drift_size: Floats
    outliers: Floats  # their share
    span: Floats  # the width of their range


class LinearProblem(NamedTuple):
    dynamics: Dynamics
    decay: Floats  # of each drift; empty if the noise is white
    labels: Labels
    slopes: Floats  # H, (values, states before the drifts)
    terms: Terms

    def innovations(self) -> Innovations:
        return self._forward(gains=np.empty((0, 0)), moments=np.empty((0, 0, 0)))

    def smoothed(self) -> Gaussian:
        """The states before the drifts, at each step, given all the values."""
        steps, states = self.dynamics.shifts.shape
        with_drifts = states + len(self.decay)
        gains = np.empty((len(self.slopes), with_drifts + 2))
        moments = np.empty((steps, states, with_drifts + 1))
        self._forward(gains, moments)

        track = Gaussian(np.empty((steps, states)), np.empty((steps, states, states)))
        kalman.backward(
            self.dynamics.moves.mT.copy(),
            self.decay,
            np.column_stack(self.labels),
            self.slopes,
            self.terms.drift_size,
            gains,
            moments,
            *track,
        )
        return track

    def of_noise_alone(self, random: np.random.Generator) -> "LinearProblem":
        """A problem whose true state is always 0, so that what it smooths to is an error.

        Its residuals are fresh noise, without outliers. Its shifts are fresh process noise: the
        state stays at 0 only if w cancels them, and w is then as random as the model says.
        """
        from scipy.signal import lfilter

        steps = len(self.dynamics.shifts)
        states = len(self.dynamics.noise)
        residual = np.sqrt(self.terms.white_variance) * random.normal(size=len(self.slopes))
        for state, decay in enumerate(self.decay.tolist(), start=states):
            kicks = random.normal(size=steps)
            kicks[1:] *= np.sqrt(1 - decay**2)
            drift = lfilter([1.0], [1.0, -decay], kicks)  # u(k) = decay u(k-1) + kick(k)
            rows = self.labels.drift == state
            residual[rows] += self.terms.drift_size[rows] * drift[self.labels.step[rows]]
        shifts = random.normal(size=(steps, states)) @ square_root(self.dynamics.noise).T
        return self._replace(
            dynamics=self.dynamics._replace(shifts=shifts),
            terms=self.terms._replace(residual=residual),
        )

    def _forward(self, gains: Floats, moments: Floats) -> Innovations:
        """The kernel fills `gains` and `moments` for the way back, unless they are empty."""
        rows = np.empty((4, len(self.slopes)))
        kalman.forward(
            *self.dynamics,
            self.decay,
            np.column_stack(self.labels),
            self.slopes,
            np.array(self.terms),
            rows,
            gains,
            moments,
        )
        innovation, variance, inlier, log_density = rows
        return Innovations(innovation, variance, inlier, log_density, self.terms.outliers)
