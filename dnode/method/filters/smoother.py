"""Smoothing: what all the readings, earlier and later, say of each step (Rauch et al., 1965).

Let N(m, P) be a filter's posterior at step k, N(n, S) its prediction for step k + 1, and C the
covariance of those two states. Given the later state, later readings say no more of the earlier:

    x(k) = m + G (x(k+1) - n) + a remainder of covariance P - G C',      G = C S^-1.

A node notes this at every step, from its own fusion filter. Going back from the last step then
needs no readings and no messages. The moments are taken over the filter's cloud, so the motion
need not be linear. If the model is linear and Gaussian, this is the Rauch-Tung-Striebel smoother.
"""

from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Floats
from dnode.method.gaussian import Gaussian
from dnode.method.linalg import symmetric, times
from dnode.method.models.emission import Nuisance
from dnode.method.models.motion import Motion

_LEAST_SPREAD = 1e-150  # for a state that is known exactly: the product of two is still above 0
_SINGULAR = 1e-13  # of a correlation matrix's greatest eigenvalue: a smaller one is rounding


class Backward(NamedTuple):
    """x(k) given x(k+1) is N(G x(k+1) + offset, remainder). There may be any leading axes."""

    gain: Floats  # G, (..., states, states)
    offset: Floats
    remainder: Floats

    @classmethod
    def of(cls, earlier: Gaussian, later: Gaussian, cross: Floats) -> "Backward":
        """From both states' moments, and C."""
        # A state without process noise can leave S singular, so it gets a pseudo-inverse. That is
        # taken of the correlations, so that the states' units do not decide what counts as 0.
        spread = np.sqrt(later.covariance.diagonal(axis1=-2, axis2=-1)) + _LEAST_SPREAD
        scale = spread[..., None] * spread[..., None, :]
        correlation = later.covariance / scale
        precision = np.linalg.pinv(correlation, _SINGULAR, hermitian=True) / scale
        gain = cross @ precision
        remainder = symmetric(earlier.covariance - gain @ cross.mT)
        return cls(gain, earlier.mean - times(gain, later.mean), remainder)

    @classmethod
    def over(cls, points: Floats, weights: Floats | None, motion: Motion) -> "Backward":
        """From a posterior's `points` (runs, states, count), before they move."""
        both = np.concatenate([points, motion.move(points)], axis=1)
        mean, joint = Gaussian.of(both, weights)
        size = points.shape[1]
        earlier = Gaussian(mean[:, :size], joint[:, :size, :size])
        later = Gaussian(mean[:, size:], joint[:, size:, size:] + motion.covariance)
        return cls.of(earlier, later, joint[:, :size, size:])

    @classmethod
    def unpacked(cls, values: Floats) -> "Backward":
        """The reverse of `packed`."""
        size = values.shape[-2]
        return cls(values[..., :size], values[..., size], values[..., size + 1 :])

    def packed(self) -> Floats:
        """The three side by side: (..., states, 2 states + 1)."""
        return np.concatenate([self.gain, self.offset[..., None], self.remainder], axis=-1)

    def without(self, nuisance: Nuisance) -> "Backward":
        """For the target's states alone. The others are drawn anew, so they carry nothing back."""
        block = nuisance.marginal_covariance
        return Backward(block(self.gain), nuisance.removed(self.offset), block(self.remainder))

    def before(self, later: Gaussian) -> Gaussian:
        """The smoothed state at step k, from that at step k + 1."""
        covariance = symmetric(self.remainder + self.gain @ later.covariance @ self.gain.mT)
        return Gaussian(self.offset + times(self.gain, later.mean), covariance)
