"""Readings as linear functions of the state, about a track that is roughly known.

Let the track be N(m, P) at the time of a reading, whose model is h(x). That model is regressed on
the cubature points of N(m, P), and what the line misses counts as further noise e
(García-Fernández et al., 2017):

    h(x) = E[h] + H (x - m) + e,      H = cov(h, x) P^-1,      var(e) = var(h) - H P H'.

So a rough track gives a cautious model, which sharpens as the track does. And any sensor model
serves, without its gradient. With a truth the state is known, and h is simply evaluated there.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Floats, Ints
from dnode.method.gaussian import Gaussian
from dnode.method.linalg import project, symmetric, times
from dnode.method.models.quantizer import about
from dnode.method.sensing.regression import Linearised, regressed
from dnode.runtime.planning.residuals import KindReadings

_JITTER = 1e-9  # of the largest variance: what keeps a covariance definite through rounding
_LEAST_VARIANCE = 1e-30  # does the same for a covariance of 0


class Lines(NamedTuple):
    """A row for each value that was read.

    Its stated noise has the variance (sigma + far_part)^2 + near_part^2. The three parts are kept
    apart, as each has a parameter of its own.
    """

    step: Ints
    channel: Ints
    predicted: Floats  # E[h]
    residual: Floats  # the value less that
    slope: Floats  # H, (values, states)
    unexplained: Floats  # var(e)
    sigma: Floats
    far_part: Floats  # from sigma_per_m
    near_part: Floats  # from near_field

    @classmethod
    def joined(cls, parts: Sequence["Lines"]) -> "Lines":
        return cls._make(np.concatenate(column) for column in zip(*parts, strict=True))

    def only(self, rows: Ints) -> "Lines":
        return Lines._make(column[rows] for column in self)


class _StatedNoise(NamedTuple):
    """The three parts that `Lines` has, each as (readings, outputs)."""

    sigma: Floats
    far_part: Floats
    near_part: Floats


def lines_at(readings: KindReadings, channels: Ints, states: Floats) -> Lines:
    """At known `states` (readings, states, 1). `channels` are (readings, outputs)."""
    modelled, noise = _model_at(readings, states)
    expected = modelled[..., 0]
    line = Linearised(expected, slope=np.empty((*expected.shape, 0)), unexplained=0 * expected)
    return _lines(readings, channels, line, noise)


def lines_about(
    readings: KindReadings, channels: Ints, track: Gaussian, late: Floats | None
) -> Lines:
    """About a `track`, which has a row for each step.

    `late` has the seconds from each reading's step to its own time. It is None if the state holds
    no velocity by which to move on. The regression is on the states that the sensor reads, at the
    reading's own time. Its slope is then carried back to the whole state at the step.
    """
    at_step = track.only(readings.step)
    onward = _onward(readings, at_step.mean.shape[1], late)
    read = onward.shape[1]
    error = Gaussian(np.zeros((len(readings), read)), onward @ at_step.covariance @ onward.mT)
    offsets = error.cubature_points()

    states = at_step.mean[..., None].repeat(offsets.shape[2], axis=2)
    states[:, :read] = times(onward, at_step.mean)[..., None] + offsets
    modelled, noise = _model_at(readings, states)

    # The noise is left out of what is unexplained, as the parameters will change it. The angles
    # are on one lap already.
    no_noise = np.zeros(modelled.shape)
    line = regressed(error, offsets, modelled, no_noise, read=read, circular=False)
    return _lines(readings, channels, line._replace(slope=line.slope @ onward), noise)


def definite(track: Gaussian) -> Gaussian:
    """With positive definite covariances, which rounding may have spoilt."""
    covariance, _ = project(symmetric(track.covariance))
    largest = np.abs(track.covariance).max(axis=(1, 2), keepdims=True)
    jitter = _JITTER * largest + _LEAST_VARIANCE
    return Gaussian(track.mean, covariance + jitter * np.eye(track.mean.shape[1]))


def _onward(readings: KindReadings, states: int, late: Floats | None) -> Floats:
    """(readings, read, states): picks the states that are read, and adds `late` v to p."""
    axes = readings.space.axes
    read = readings.kind.states_read(axes)
    onward = np.tile(np.eye(read, states), (len(readings), 1, 1))
    if late is not None:
        position = np.arange(axes)
        velocity = position + axes
        onward[:, position, velocity] = late[:, None]
    return onward


def _model_at(readings: KindReadings, states: Floats) -> tuple[Floats, _StatedNoise]:
    """h at `states` (readings, states, points), as (readings, outputs, points), and its noise."""
    modelled, sigma, _ = readings.expect(states)
    # Angles go on the lap of the first point, so that they can be averaged.
    circular = readings.circular
    modelled[:, circular] = about(modelled[:, circular], modelled[:, circular, :1])
    return modelled, _noise_in_parts(readings, states, _root_mean_square(sigma))


def _noise_in_parts(readings: KindReadings, states: Floats, total: Floats) -> _StatedNoise:
    """From the model's `total` sigma. An angle's near part is what the other two leave of it."""
    kind = readings.kind
    if kind.user and kind.user.model.has("sigma"):
        return _StatedNoise(total, far_part=0 * total, near_part=0 * total)
    far_part = np.zeros(total.shape)
    per_metre = kind.each("sigma_per_m")
    if any(per_metre):
        distance = readings.space.sight(states, readings.place[:, None].copy()).distance
        far_part = _root_mean_square(distance) * per_metre
    rest = np.sqrt(np.maximum(total**2 - (readings.sigma + far_part) ** 2, 0.0))
    is_angle = [output.quantity.is_angle for output in kind.outputs]
    return _StatedNoise(readings.sigma, far_part, near_part=rest * is_angle)


def _root_mean_square(at_points: Floats) -> Floats:
    root: Floats = np.sqrt((at_points**2).mean(axis=2))
    return root


def _lines(readings: KindReadings, channels: Ints, line: Linearised, noise: _StatedNoise) -> Lines:
    """From (readings, outputs) to a row for each value."""
    count, outputs, states = line.slope.shape
    return Lines(
        step=readings.step.repeat(outputs),
        channel=channels.ravel(),
        predicted=line.expected.ravel(),
        residual=readings.less(line.expected[..., None]).ravel(),
        slope=line.slope.reshape(count * outputs, states),
        unexplained=line.unexplained.ravel(),
        sigma=noise.sigma.ravel(),
        far_part=noise.far_part.ravel(),
        near_part=noise.near_part.ravel(),
    )
