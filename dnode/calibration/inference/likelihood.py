"""The likelihood of a recording's readings, as a function of the parameters.

With a truth the track is known. Without, it is integrated out under the motion model: the
likelihood is then the product of a Kalman filter's predictive densities, from
linear_problem.py. The noise is the simulator's: white, drifting, or an outlier.

With the parameters of parameters.py, a value is uniform over its range if it is an outlier, or else

    z = h(x) + bias + slope (h(x) - pivot) + s (sqrt(1 - c) n + sqrt(c) u),
    s^2 = (sigma + sigma_per_m r)^2 + degrees(near_field / lever)^2.

n is white, and u is the channel's drift: a unit Gauss-Markov process with the share c of the
variance, which decays by exp(-dt / correlation_time) in a step.
"""

from functools import cached_property

import numpy as np

from dnode.calibration.inference.linear_problem import Innovations, LinearProblem
from dnode.calibration.inference.linearised import (
    Lines,
    definite,
    lines_about,
    lines_at,
    transitions,
)
from dnode.calibration.inference.parameters import Parameter, Values
from dnode.calibration.inference.recorded import Recorded
from dnode.common.arrays import Floats
from dnode.method.gaussian import Gaussian
from dnode.method.models.motion import white_acceleration
from dnode.method.models.quantizer import about
from dnode.runtime.planning.models import built_in_motion
from dnode.runtime.planning.residuals import median_by

# Times the track's own spread at its first step. A wider prior would take good first readings for
# outliers, and a narrower one would count as a reading.
_PRIOR_WIDTH = 10.0


class Likelihood:
    """Linearised about a `track`, which has a row for each step. With a truth there is none."""

    def __init__(self, recorded: Recorded, track: Gaussian | None, values: Values) -> None:
        self.recorded = recorded
        self.track = track and definite(track)
        self._timed = int(recorded.channels.timed.any())
        lines = self._unordered_lines(values)
        # Arrival times count from their median, and that one is spent on the emission.
        timed = recorded.channels.timed[lines.channel]
        self._emitted, apart = np.zeros((2, len(timed)))
        if self._timed:
            left = (lines.residual - recorded.channels.total("bias", values)[lines.channel])[timed]
            self._emitted[timed] = median_by(lines.step[timed], left)
            apart[timed] = np.abs(left - self._emitted[timed])
        self._order = np.lexsort((apart, ~timed, lines.step))
        self._places, self.lines = _places(values), self._ordered(lines)
        self.spent = timed[self._order] & (np.diff(self.lines.step, prepend=-1) > 0)
        self._moves: dict[float, tuple[Floats, Floats]] = {}

    def innovations(self, values: Values) -> Innovations:
        return self._problem(values).filtered(np.empty((0, 0)), np.empty((0, 0, 0)))

    def smoothed(self, values: Values) -> Gaussian:
        """The track given all the readings."""
        assert self.track is not None
        mean, covariance = self._problem(values).smoothed().leading(self.track.mean.shape[1])
        return Gaussian(self.track.mean + mean, covariance)

    def drawn_error(self, values: Values, random: np.random.Generator) -> Floats:
        """(steps, states): one error that the smoothed track might have."""
        return self._problem(values).of_noise_alone(random).smoothed().mean

    def residuals(self, values: Values) -> Floats:
        """Of the calibrated values, about the track."""
        channels = self.recorded.channels
        lines = self._lines(values)
        bias, slope = (channels.total(name, values)[lines.channel] for name in ("bias", "slope"))
        stretched = slope * (lines.predicted - channels.pivot[lines.channel])
        residual: Floats = lines.residual - bias - stretched
        if channels.circular.any():
            residual = np.where(channels.circular[lines.channel], about(residual, 0.0), residual)
        return residual

    def variances(self, values: Values) -> Floats:
        """Of each value's noise."""
        lines = self._lines(values)
        total = self.recorded.channels.total
        sigma, far, near = (
            np.exp(total(name, values))[lines.channel]
            for name in ("sigma", "sigma_per_m", "near_field")
        )
        base = sigma * lines.sigma + far * lines.far_part
        variance: Floats = base**2 + (near * lines.near_part) ** 2
        return variance

    def by_kind(self, values: Floats) -> list[Floats]:
        """From a row for each of the `lines` to (readings, outputs, ...) for each kind."""
        kinds = self.recorded.by_kind
        unordered = values[self._order.argsort()]
        parts = np.split(unordered, np.cumsum([own.value.size for own in kinds])[:-1])
        pairs = zip(parts, kinds, strict=True)
        return [part.reshape(*own.value.shape, *part.shape[1:]) for part, own in pairs]

    def _problem(self, values: Values) -> LinearProblem:
        channels = self.recorded.channels
        lines = self._lines(values)
        decay = self._decay(values)
        channel = lines.channel
        variance = self.variances(values)
        share = channels.total("correlated", values)[channel]
        stretch = 1 + channels.total("slope", values)[channel]
        terms = np.array(
            [
                self.residuals(values),
                (1 - share) * variance + stretch**2 * lines.unexplained,
                np.sqrt(share * variance),
                channels.outliers(values)[channel],
                channels.span[channel],
            ]
        )
        slopes = stretch[:, None] * lines.slope
        drift = slopes.shape[1] + channel if len(decay) else np.full(len(channel), -1)
        labels = np.column_stack([lines.step, drift, self.spent])
        moves, shifts = self._transitions(values)
        return LinearProblem(
            moves, shifts, self._noise(values), self._prior, decay, labels, slopes, terms
        )

    def _unordered_lines(self, values: Values) -> Lines:
        recorded = self.recorded
        parts = []
        for own, channels in zip(
            recorded.placed(values), recorded.channels.of_readings, strict=True
        ):
            if recorded.truth is not None:
                parts.append(lines_at(own, channels, recorded.truth.states(own.time)))
            else:
                assert self.track is not None
                late = own.time - own.step * recorded.motion.dt if recorded.built_in else None
                parts.append(lines_about(own, channels, self.track, late))
        return Lines.joined(parts)

    def _ordered(self, lines: Lines) -> Lines:
        """With the emission time as a last state. A known track without one gets an idle state."""
        slope = lines.slope
        if self._timed or self.track is None:
            slope = np.column_stack([slope, self.recorded.channels.timed[lines.channel]])
        lines = lines._replace(residual=lines.residual - self._emitted, slope=slope)
        return lines.only(self._order)

    def _lines(self, values: Values) -> Lines:
        if (places := _places(values)) != self._places:
            self._places, self.lines = places, self._ordered(self._unordered_lines(values))
        return self.lines

    def _decay(self, values: Values) -> Floats:
        if not any(key.name == "correlated" for key in values):
            return np.empty(0)
        return np.exp(-np.exp(-self.recorded.channels.total("correlation_time", values)))

    def _transitions(self, values: Values) -> tuple[Floats, Floats]:
        recorded = self.recorded
        change = values.get(Parameter("acceleration"), 0.0)
        if change not in self._moves:
            moves = np.empty((recorded.steps, 0, 0))
            shifts = np.empty((recorded.steps, 0))
            if self.track is not None:
                motion = recorded.motion
                target = recorded.target
                if change:
                    density = recorded.density({}).tolist()
                    motion = built_in_motion(
                        "turn", target.acceleration + change, density, motion.dt
                    )
                moves, shifts = transitions(motion, self.track.mean)
            self._moves = {change: (self._grown(moves, 2), self._grown(shifts, 1))}
        return self._moves[change]

    def _noise(self, values: Values) -> Floats:
        if self.track is None or not self.recorded.built_in:
            return self._unit_noise
        axes = self.recorded.target.dimensions
        density = self.recorded.density(values)[np.arange(len(self._unit_noise)) % axes]
        return self._unit_noise * density

    @cached_property
    def _unit_noise(self) -> Floats:
        """Q; of a built-in motion, for a target.noise of 1."""
        recorded = self.recorded
        ones = [1.0] * self.recorded.target.dimensions
        if self.track is None:
            return self._prior
        built_in = white_acceleration(ones, recorded.motion.dt)
        return self._grown(built_in if recorded.built_in else recorded.motion.covariance, 2)

    @cached_property
    def _prior(self) -> Floats:
        if self.track is None:
            return np.zeros((1, 1))
        # Where readings say nothing, a prior that widened with every pass would never settle.
        axes = self.recorded.target.dimensions
        variance = self.track.covariance[0].diagonal().copy()
        reach = max(self.recorded.extent, float(np.ptp(self.track.mean[:, :axes], axis=0).max()))
        widest = np.square(self.recorded.target.std)
        if self.recorded.built_in:
            widest = np.repeat([reach, reach / self.recorded.motion.dt], axes) ** 2
        return self._grown(np.diag(np.minimum(_PRIOR_WIDTH**2 * np.abs(variance), widest)), 2)

    def _grown(self, array: Floats, axes: int) -> Floats:
        """With zeros for the state that `_ordered` adds, in the last `axes`."""
        size = self.lines.slope.shape[1]
        more = [(0, 0)] * (array.ndim - axes) + [(0, size - array.shape[-1])] * axes
        return np.pad(array, more) if size > array.shape[-1] else np.array(array, order="C")


def _places(values: Values) -> dict[Parameter, float]:
    return {key: value for key, value in values.items() if key.name == "place" and value}
