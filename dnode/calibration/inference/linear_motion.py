"""The motion as a linear function of the state, about a track that is roughly known.

Let m(k) be the track's mean, and count the state from it: d(k) = x(k) - m(k). To first order,

    d(k+1) = F(k) d(k) + shift(k) + w,      shift(k) = f(m(k)) - m(k+1),

where F(k) is the Jacobian of the motion f at m(k), and w is the process noise.

The stated prior is not used at the first step, as it may be the very thing that is wrong. A wide
one about the track takes its place.
"""

from functools import cached_property

import numpy as np

from dnode.calibration.inference.linear_problem import Dynamics
from dnode.calibration.inference.parameters import Parameter, Values
from dnode.calibration.inference.recorded import Recorded
from dnode.common.arrays import Floats
from dnode.method.gaussian import Gaussian
from dnode.method.models.motion import Motion, white_acceleration
from dnode.runtime.planning.models import built_in_motion

# Times the track's own spread at its first step. A wider prior would take good first readings for
# outliers, and a narrower one would count as a reading.
_PRIOR_WIDTH = 10.0


class LinearMotion:
    """For a filter of so many `states`: those of the track, and perhaps one more.

    That last state is an emission time. Its F, Q and prior are 0, so that no step carries it to
    the next. With a truth there is no track, and it is the only state.
    """

    def __init__(self, recorded: Recorded, track: Gaussian | None, states: int) -> None:
        self._recorded = recorded
        self._track = track
        self._states = states
        # F and the shifts change only with the acceleration, so those of the last one are kept.
        self._by_acceleration: dict[float, tuple[Floats, Floats]] = {}

    def dynamics(self, values: Values) -> Dynamics:
        acceleration = values.get(Parameter("acceleration"), 0.0)
        if acceleration not in self._by_acceleration:
            self._by_acceleration = {acceleration: self._moves_and_shifts(acceleration)}
        moves, shifts = self._by_acceleration[acceleration]
        return Dynamics(moves, shifts, self._noise(values), self._prior)

    def _moves_and_shifts(self, acceleration: float) -> tuple[Floats, Floats]:
        """With this `acceleration` added to the stated one."""
        steps = self._recorded.steps
        moves = np.zeros((steps, self._states, self._states))
        shifts = np.zeros((steps, self._states))
        if self._track is not None:
            motion = self._motion(acceleration)
            mean = self._track.mean
            size = mean.shape[1]
            as_cloud = np.ascontiguousarray(mean.T[None])  # with a particle for each step
            moves[:, :size, :size] = np.moveaxis(motion.jacobian(as_cloud)[0], 2, 0)
            next_mean = np.roll(mean, -1, axis=0)  # the last step's shift is never used
            shifts[:, :size] = motion.move(as_cloud)[0].T - next_mean
        return moves, shifts

    def _motion(self, acceleration: float) -> Motion:
        recorded = self._recorded
        if not acceleration:
            return recorded.motion
        total = recorded.target.acceleration + acceleration
        return built_in_motion("turn", total, recorded.density({}).tolist(), recorded.motion.dt)

    def _noise(self, values: Values) -> Floats:
        """Q. That of a built-in motion links no two axes, so each column takes its own density."""
        recorded = self._recorded
        if self._track is None or not recorded.built_in:
            return self._unscaled_noise
        axis_of_state = np.arange(self._states) % recorded.target.dimensions
        return self._unscaled_noise * recorded.density(values)[axis_of_state]

    @cached_property
    def _unscaled_noise(self) -> Floats:
        """A user's Q as it is, or the built-in one for a target.noise of 1."""
        recorded = self._recorded
        if self._track is None:
            return np.zeros((self._states, self._states))
        if not recorded.built_in:
            return self._padded(recorded.motion.covariance)
        ones = [1.0] * recorded.target.dimensions
        return self._padded(white_acceleration(ones, recorded.motion.dt))

    @cached_property
    def _prior(self) -> Floats:
        if self._track is None:
            return np.zeros((self._states, self._states))
        widened = _PRIOR_WIDTH**2 * np.abs(self._track.covariance[0].diagonal())
        # Where readings say nothing, a prior that widened with every pass would never settle.
        widest = _widest_spreads(self._recorded, self._track) ** 2
        return self._padded(np.diag(np.minimum(widened, widest)))

    def _padded(self, covariance: Floats) -> Floats:
        """From the track's states to the filter's."""
        size = len(covariance)
        padded = np.zeros((self._states, self._states))
        padded[:size, :size] = covariance
        return padded


def _widest_spreads(recorded: Recorded, track: Gaussian) -> Floats:
    """For a target that may be anywhere on the ground, and may cross all of it in a step.

    The states of a user's motion have no known meaning, so they keep the stated spread.
    """
    if not recorded.built_in:
        return np.array(recorded.target.std, np.float64)
    axes = recorded.target.dimensions
    travelled = float(np.ptp(track.mean[:, :axes], axis=0).max())
    reach = max(recorded.extent, travelled)
    return np.repeat([reach, reach / recorded.motion.dt], axes)
