"""The likelihood of a recording's readings, as a function of the parameters.

The model. The noise is the simulator's: white, drifting, or an outlier. An outlier is uniform over
its range. With the parameters of parameters.py, any other value is

    z = h(x) + bias + slope (h(x) - pivot) + s (sqrt(1 - c) n + sqrt(c) u),
    s^2 = (sigma + sigma_per_m r)^2 + degrees(near_field / lever)^2.

h(x) is what the sensor's model reads of the state x, and the pivot is the reading that a slope
leaves alone. r is the target's distance, and the last term of s^2 is for angles only, whose lever
is the distance over which they turn. n is white noise of variance 1. u is the channel's drift, a
Gauss-Markov process of variance 1 that decays by exp(-dt / correlation_time) in a step, and c is
the parameter "correlated".

The track. With a truth, x is known. Without, x is integrated out under the motion model. For that,
h and the motion are linearised about a track that is roughly known (linearised.py and
linear_motion.py). The likelihood is then the product of a Kalman filter's predictive densities,

    p(z_1, ..., z_N) = product of p(z_i | z_1, ..., z_i-1),

which linear_problem.py computes. The same filter serves with a truth, for the drifts alone. The
linear model holds only near its track, so maximise.py moves the track as the parameters change.

Arrival times. Those of one step share an unknown time of emission, which the filter has as a state.
One arrival of each step is spent on fixing that state, so that the others count only by their
differences from it. The one nearest to the step's median is taken, as it is hardly an outlier.
"""

from typing import NamedTuple

import numpy as np

from dnode.calibration.inference.linear_motion import LinearMotion
from dnode.calibration.inference.linear_problem import (
    NO_DRIFT,
    Innovations,
    Labels,
    LinearProblem,
    Terms,
)
from dnode.calibration.inference.linearised import Lines, definite, lines_about, lines_at
from dnode.calibration.inference.parameters import Name, Parameter, Values
from dnode.calibration.inference.recorded import Recorded
from dnode.common.arrays import Flags, Floats, Ints
from dnode.method.gaussian import Gaussian
from dnode.method.models.quantizer import about
from dnode.runtime.planning.residuals import median_by


class _Schedule(NamedTuple):
    """How the filter takes the values."""

    order: Ints  # from the order of the kinds to the filter's
    emission: Floats  # in the kinds' order: a rough emission time, or 0 if it is no arrival
    spent: Flags  # in the filter's order


class Likelihood:
    """Linearised about a `track`, which has a row for each step. With a truth there is none.

    Its methods take any values of the parameters. Those that it is made with only settle the
    order in which the filter takes arrival times, and the sensors' places to begin with.

    `lines`, `spent` and the results for each value are in the filter's order. `lines` is for the
    sensors' places of the last call.
    """

    def __init__(self, recorded: Recorded, track: Gaussian | None, values: Values) -> None:
        self.recorded = recorded
        self.track = None if track is None else definite(track)
        unordered = _linearise(recorded, self.track, values)
        self._schedule = _schedule(recorded, unordered, values)
        self.spent = self._schedule.spent
        self.lines = self._for_the_filter(unordered)
        self._moves_of_lines = _sensor_moves(values)
        self._motion = LinearMotion(recorded, self.track, states=self.lines.slope.shape[1])

    def innovations(self, values: Values) -> Innovations:
        return self._problem(values).innovations()

    def smoothed(self, values: Values) -> Gaussian:
        """The track given all the readings."""
        assert self.track is not None
        correction = self._problem(values).smoothed().leading(self.track.mean.shape[1])
        return Gaussian(self.track.mean + correction.mean, correction.covariance)

    def drawn_error(self, values: Values, random: np.random.Generator) -> Floats:
        """(steps, states): one error that the smoothed track might have."""
        return self._problem(values).of_noise_alone(random).smoothed().mean

    def residuals(self, values: Values) -> Floats:
        """Each value less what the model gives on the track, with its bias and its slope."""
        channels = self.recorded.channels
        lines = self._lines(values)
        from_pivot = lines.predicted - channels.pivot[lines.channel]
        bias = self._total("bias", values)
        residual: Floats = lines.residual - bias - self._total("slope", values) * from_pivot
        if channels.circular.any():
            residual = np.where(channels.circular[lines.channel], about(residual, 0.0), residual)
        return residual

    def variances(self, values: Values) -> Floats:
        """s^2 for each value."""
        lines = self._lines(values)
        sigma = self._factor("sigma", values) * lines.sigma
        far_part = self._factor("sigma_per_m", values) * lines.far_part
        near_part = self._factor("near_field", values) * lines.near_part
        variance: Floats = (sigma + far_part) ** 2 + near_part**2
        return variance

    def rows_of(self, key: Parameter) -> Flags:
        """The values that a parameter bears on."""
        rows: Flags = self.recorded.channels.of(key)[self.lines.channel]
        return rows

    def by_kind(self, rows: Floats) -> list[Floats]:
        """From a row for each of the `lines` to (readings, outputs, ...) for each kind."""
        kinds = self.recorded.by_kind
        ends = np.cumsum([readings.value.size for readings in kinds])
        parts = np.split(rows[self._schedule.order.argsort()], ends[:-1])
        return [
            part.reshape(*readings.value.shape, *part.shape[1:])
            for part, readings in zip(parts, kinds, strict=True)
        ]

    def _problem(self, values: Values) -> LinearProblem:
        """The model at the head of this file, in the filter's terms."""
        channels = self.recorded.channels
        lines = self._lines(values)
        variance = self.variances(values)
        drifting = self._total("correlated", values)
        stretch = 1 + self._total("slope", values)  # of h, and so of its line and of e
        terms = Terms(
            residual=self.residuals(values),
            white_variance=(1 - drifting) * variance + stretch**2 * lines.unexplained,
            drift_size=np.sqrt(drifting * variance),
            outliers=channels.outliers(values)[lines.channel],
            span=channels.span[lines.channel],
        )
        decay = self._decay(values)
        if len(decay):
            drift = lines.slope.shape[1] + lines.channel  # the drifts follow the other states
        else:
            drift = np.full(len(lines.channel), NO_DRIFT)
        return LinearProblem(
            dynamics=self._motion.dynamics(values),
            decay=decay,
            labels=Labels(lines.step, drift, self.spent),
            slopes=stretch[:, None] * lines.slope,
            terms=terms,
        )

    def _decay(self, values: Values) -> Floats:
        """Of each channel's drift in one step. It is empty unless some channel may drift."""
        if not any(key.name == "correlated" for key in values):
            return np.empty(0)
        log_steps = self.recorded.channels.total("correlation_time", values)
        return np.exp(-np.exp(-log_steps))

    def _total(self, name: Name, values: Values) -> Floats:
        """For each value, the sum of the parameters of this name."""
        return self.recorded.channels.total(name, values)[self.lines.channel]

    def _factor(self, name: Name, values: Values) -> Floats:
        """For each value, the factor whose logarithm is that sum."""
        return np.exp(self.recorded.channels.total(name, values))[self.lines.channel]

    def _lines(self, values: Values) -> Lines:
        """Of all the parameters, only a sensor's place changes h and calls for new lines."""
        moves = _sensor_moves(values)
        if moves != self._moves_of_lines:
            self.lines = self._for_the_filter(_linearise(self.recorded, self.track, values))
            self._moves_of_lines = moves
        return self.lines

    def _for_the_filter(self, lines: Lines) -> Lines:
        """In its order, and with any emission time as a last state.

        The filter needs one state at least, so with a truth it has that one even if it is idle.
        """
        timed = self.recorded.channels.timed
        slope = lines.slope
        if timed.any() or self.track is None:
            slope = np.column_stack([slope, timed[lines.channel]])
        residual = lines.residual - self._schedule.emission
        return lines._replace(residual=residual, slope=slope).only(self._schedule.order)


def _linearise(recorded: Recorded, track: Gaussian | None, values: Values) -> Lines:
    """In the order of the kinds, with the sensors where the `values` put them."""
    parts = []
    placed = recorded.placed(values)
    for readings, channels in zip(placed, recorded.channels.of_readings, strict=True):
        if recorded.truth is not None:
            parts.append(lines_at(readings, channels, recorded.truth.states(readings.time)))
        else:
            assert track is not None
            late = readings.time - readings.step * recorded.motion.dt if recorded.built_in else None
            parts.append(lines_about(readings, channels, track, late))
    return Lines.joined(parts)


def _schedule(recorded: Recorded, lines: Lines, values: Values) -> _Schedule:
    """Step by step. In each, the arrival times come first, from the nearest to their median on."""
    timed = recorded.channels.timed[lines.channel]
    emission = np.zeros(len(timed))
    from_median = np.zeros(len(timed))
    if timed.any():
        bias = recorded.channels.total("bias", values)[lines.channel]
        implied = (lines.residual - bias)[timed]  # the emission time, as each arrival has it
        emission[timed] = median_by(lines.step[timed], implied)
        from_median[timed] = np.abs(implied - emission[timed])
    order = np.lexsort((from_median, ~timed, lines.step))
    opens_a_step = np.diff(lines.step[order], prepend=-1) > 0
    return _Schedule(order, emission, spent=timed[order] & opens_a_step)


def _sensor_moves(values: Values) -> dict[Parameter, float]:
    return {key: metres for key, metres in values.items() if key.name == "place" and metres}
