"""The readings less what their model gives on a path, which is the truth or a smoothed track.

A reading has a time of its own, but a filter takes it to be of its step's time. So there are two
residuals. That at the reading's own time shows the sensor's calibration. That at the step also
holds the target's movement in between, which a filter meets as noise.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from dnode.common.arrays import Floats, Ints
from dnode.runtime.planning.residuals import KindReadings, TruePath, covering_range

_LEAST_SIGMA = 1e-7  # of the readings' range: readings without any noise must not give a sigma of 0


@dataclass(frozen=True)
class OutputResiduals:
    """Of one output of one kind. Each array has an entry for each reading."""

    sensor: Ints  # counted from 0 among those that read, without gaps
    step: Ints
    at_own_time: Floats
    at_step: Floats
    predicted: Floats  # what the model gives at the reading's own time
    distance: Floats  # from the sensor to the target
    gradient: Floats  # (readings, axes): of `predicted` by the position
    fixed_variance: Floats  # the noise that is not fitted, such as that of the near field
    outlier_span: float  # the width of the range over which outliers fall
    least_sigma: float
    circular: bool
    timed: bool  # they are arrival times, so those of a step share an unknown emission time
    gain: Literal["scale", "path loss"] | None  # what a slope against `predicted` would mean
    fits_per_metre: bool  # sigma_per_m is to be fitted too
    model_has_sigma: bool  # a user's model gives all of the noise itself

    @property
    def sensors(self) -> int:
        return int(self.sensor.max()) + 1


def output_residuals(readings: KindReadings, path: TruePath, dt: float) -> list[OutputResiduals]:
    """One for each output of the kind."""
    kind = readings.kind
    _, sensor = np.unique(readings.sensor, return_inverse=True)

    states = path.states(readings.time)
    expected = readings.expect(states, slopes=True)
    at_own_time = readings.less(expected.mean)
    at_step = _residuals_at_step(readings, path, dt)
    distance = readings.space.sight(states, readings.place[:, None].copy()).distance[:, 0, 0]

    # The noise that the model gives with a sigma of 0. If that is all of it, sigma has no effect.
    other_noise = replace(readings, sigma=0 * readings.sigma).expect(states).sigma
    model_has_sigma = bool(kind.user) and np.array_equal(other_noise, expected.sigma)

    by_output = []
    for index, output in enumerate(kind.outputs):
        per_metre = 0.0 if model_has_sigma else kind.each("sigma_per_m")[index]
        fixed_variance = other_noise[:, index, 0] ** 2 - (per_metre * distance) ** 2
        covering = covering_range(readings, index)
        low, high = kind.each("range")[index] or covering
        residuals = OutputResiduals(
            sensor=sensor,
            step=readings.step,
            at_own_time=at_own_time[:, index, 0],
            at_step=at_step[:, index, 0],
            predicted=expected.mean[:, index, 0],
            distance=distance,
            gradient=expected.gradient[:, index, :, 0],
            fixed_variance=np.maximum(fixed_variance, 0.0),
            outlier_span=high - low,
            least_sigma=_LEAST_SIGMA * float(np.ptp(covering)),
            circular=output.quantity.circular,
            timed=readings.timed,
            gain=output.gain,
            fits_per_metre=bool(per_metre),
            model_has_sigma=model_has_sigma,
        )
        by_output.append(residuals)
    return by_output


def _residuals_at_step(readings: KindReadings, path: TruePath, dt: float) -> Floats:
    """Where the path does not cover a step's time, the reading's own time stands in."""
    step_time = readings.step.astype(np.float64) * dt
    time = np.where(path.covers(step_time), step_time, readings.time)
    return readings.less(readings.expect(path.states(time)).mean)


def less_emission(residuals: OutputResiduals, values: Floats) -> Floats:
    """Of `values` (readings, ...), the part that a filter sees.

    That is all, unless they are of arrival times. Then the emission time takes up each step's mean.
    """
    if not residuals.timed:
        return values
    step = residuals.step
    sums = np.zeros((step[-1] + 1, *values.shape[1:]))
    np.add.at(sums, step, values)
    counts = np.bincount(step)
    mean: Floats = (sums[step].T / counts[step]).T
    return values - mean
