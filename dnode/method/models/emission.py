"""Arrival times of an emission whose time is unknown: a nuisance parameter that nodes share.

In metres, sensor i reads z_i = r_i(x) + b + n_i, where b has no prior. One reading, that of a
reference sensor, is spent on b: given it, b = z_ref - r_ref(x) - n_ref. So every other sensor reads

    z_i = z_ref + r_i(x) - r_ref(x) + sigma_ref e + n_i,    e standard normal.

Given x and e the readings are independent, so their log-likelihoods and information add over nodes
like any others. The filters carry e as one more state, drawn anew at each step and left out of the
results, which eliminates b exactly. The bound gives e no prior, and counts the reference's own
reading instead.

Filters and bounds see only `Nuisance`, and need not ask whether there are arrival times. The nodes
choose their reference in node/reference_election.py, and sensing/arrivals.py reads against it.
"""

from dataclasses import dataclass

import numpy as np

from dnode.common.arrays import Floats
from dnode.method.linalg import inverse
from dnode.method.models.geometry import Sight
from dnode.method.models.measurement import Mean, Measurement, widened
from dnode.method.models.motion import Motion
from dnode.method.models.outputs import ARRIVAL, Output
from dnode.method.models.sites import Sites

_NO_PRIOR = 1e16  # as the variance of e: its information is then below the rounding of any other
_ROUNDING = 1e-13  # of the information before an elimination: less than this is none


@dataclass(frozen=True)
class ArrivalTime(Measurement):
    """h = z_ref + r - r_ref + sigma_ref e. Without a reference, h = r + e, and e stands for b."""

    emission_slot: int  # the place of e in the state

    output = Output("toa", ARRIVAL, ("arrival", "arrivaltime"))
    reads_distance = True

    @property
    def states_read(self) -> int:
        return self.emission_slot + 1

    def mean(self, particles: Floats, sites: Sites, sight: Sight, lever: Floats) -> Mean:
        distance = sight.distance
        from_reference = None
        scale = np.ones((len(particles), 1, 1))  # the metres in one unit of e
        reference = sites.reference_arrival
        if reference:
            from_reference = self.space.sight(particles, reference.place[:, None].copy())
            scale = reference.sigma[:, None, None]
            distance = distance - from_reference.distance + reference.value[:, None, None]

        def gradient() -> Floats:
            slopes = widened(sight.direction(), self.states_read)
            if from_reference is not None:
                slopes[:, :, : self.space.axes] -= from_reference.direction()
            slopes[:, :, self.emission_slot] = scale
            return slopes

        return distance + scale * particles[:, None, self.emission_slot], gradient

    def origin(self, truth: Floats) -> Floats:
        return truth[:, self.emission_slot]


class Nuisance:
    """The states that filters and bounds carry beyond the target's. This class itself has none.

    The last axis of `states`, and the last two of a matrix, are those of the state.
    """

    count = 0

    def filter_motion(self, motion: Motion) -> Motion:
        """The motion with these states added, as the filters see them."""
        return motion

    def bound_motion(self, motion: Motion) -> Motion:
        """The same as the bounds see them: without a prior."""
        return motion

    def inserted(self, states: Floats, values: Floats | float = 0.0) -> Floats:
        """The target's states, with these `values` put among them."""
        return states

    def prior_covariance(self, covariance: Floats) -> Floats:
        """The target's covariance, with that of these states."""
        return covariance

    def removed(self, states: Floats) -> Floats:
        """The target's states alone."""
        return states

    def marginal_covariance(self, covariance: Floats) -> Floats:
        """The block of the target's states."""
        return covariance

    def marginal_information(self, information: Floats) -> Floats:
        """The inverse of that block of the inverse."""
        return information

    def eliminated(self, information: Floats) -> tuple[Floats, Floats]:
        """Of one step's J (..., read, read), what it says of the target's states alone.

        Also T (..., kept, read), which does the same to a gradient: that J is T J T'.
        """
        return information, np.broadcast_to(np.eye(information.shape[-1]), information.shape)


@dataclass(frozen=True)
class EmissionTime(Nuisance):
    """e, as the state number `slot`. It is the last that any sensor reads."""

    slot: int
    count = 1

    def filter_motion(self, motion: Motion) -> Motion:
        return _WithEmission(motion, self.slot, 1.0)

    def bound_motion(self, motion: Motion) -> Motion:
        return _WithEmission(motion, self.slot, _NO_PRIOR)

    def inserted(self, states: Floats, values: Floats | float = 0.0) -> Floats:
        grown = np.insert(states, self.slot, 0.0, axis=-1)
        grown[..., self.slot] = values
        return grown

    def prior_covariance(self, covariance: Floats) -> Floats:
        return _with_variance(covariance, self.slot, 1.0)

    def removed(self, states: Floats) -> Floats:
        return np.delete(states, self.slot, axis=-1)

    def marginal_covariance(self, covariance: Floats) -> Floats:
        return np.delete(self.removed(covariance), self.slot, axis=-2)

    def marginal_information(self, information: Floats) -> Floats:
        return inverse(self.marginal_covariance(inverse(information)))

    def eliminated(self, information: Floats) -> tuple[Floats, Floats]:
        """The Schur complement, with T = [I, -J_xe / J_ee].

        A lone arrival says nothing of the target. What the subtraction then leaves is set to 0.
        """
        slot = self.slot
        pivot = information[..., slot, slot, None]
        transform = np.tile(np.eye(slot, slot + 1), (*information.shape[:-2], 1, 1))
        transform[..., slot] = -information[..., :slot, slot] / np.where(pivot > 0, pivot, np.inf)
        reduced = transform @ information @ transform.mT

        before = np.linalg.trace(information[..., :slot, :slot])
        only_rounding = np.linalg.trace(reduced) < _ROUNDING * before
        reduced[only_rounding] = 0.0
        transform[only_rounding] = 0.0
        return reduced, transform


def _with_variance(covariance: Floats, slot: int, variance: float) -> Floats:
    """With one more, independent state."""
    grown = np.insert(np.insert(covariance, slot, 0.0, axis=-1), slot, 0.0, axis=-2)
    grown[..., slot, slot] = variance
    return grown


class _WithEmission:
    """A motion that also draws e anew, with this variance."""

    def __init__(self, motion: Motion, slot: int, variance: float) -> None:
        self._motion = motion
        self._slot = slot
        self._variance = variance
        self.dt = motion.dt
        self.linear = motion.linear
        self.covariance = _with_variance(motion.covariance, slot, variance)

    def for_interval(self, dt: float) -> Motion:
        return _WithEmission(self._motion.for_interval(dt), self._slot, self._variance)

    def move(self, particles: Floats) -> Floats:
        moved = self._motion.move(np.delete(particles, self._slot, axis=1))
        return np.insert(moved, self._slot, 0.0, axis=1)

    def jacobian(self, particles: Floats) -> Floats:
        jacobian = self._motion.jacobian(np.delete(particles, self._slot, axis=1))
        return np.insert(np.insert(jacobian, self._slot, 0.0, axis=1), self._slot, 0.0, axis=2)
