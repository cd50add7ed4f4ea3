"""Readings and motion as linear functions of the state, about a track that is roughly known.

Each reading's model is regressed on the cubature points of the track's own uncertainty, and what
the line misses counts as noise (García-Fernández et al., 2017). So a rough track gives a cautious
model, and any sensor model serves, without its gradient. With the track N(m, P) at a reading,

    h(x) = E[h] + H (x - m) + e,      H = cov(h, x) P^-1,      var(e) = var(h) - H P H'.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.method.gaussian import Gaussian
from dnode.method.linalg import inverse, project, symmetric, times
from dnode.method.models.motion import Motion
from dnode.method.models.quantizer import about
from dnode.runtime.planning.residuals import KindReadings

_JITTER = 1e-9  # of a variance: what keeps a covariance definite through rounding


class Lines(NamedTuple):
    """A row for each value that was read. Its model is predicted + slope (x - the track's mean)."""

    step: Ints
    channel: Ints
    predicted: Floats
    residual: Floats  # the value less that
    slope: Floats  # (values, states)
    unexplained: Floats  # the variance about the line
    sigma: Floats  # the three parts of the stated noise
    far_part: Floats
    near_part: Floats

    @classmethod
    def joined(cls, parts: Sequence["Lines"]) -> "Lines":
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def only(self, rows: Ints | Flags) -> "Lines":
        return Lines._make([part[rows] for part in self])


def lines_at(recorded: KindReadings, channels: Ints, states: Floats) -> Lines:
    """At known `states` (readings, states, 1). `channels` are (readings, outputs)."""
    predicted, noise = _model_at(recorded, states)
    flat = np.empty((predicted[..., 0].size, 0))
    return _lines(recorded, channels, predicted[..., 0], flat, 0 * predicted[..., 0], noise)


def lines_about(
    recorded: KindReadings, channels: Ints, track: Gaussian, late: Floats | None
) -> Lines:
    """`track` has a row for each step. With `late`, the position moves on for so many seconds."""
    axes = recorded.space.axes
    size = track.mean.shape[1]
    read = recorded.kind.states_read(axes)
    mean, covariance = track.only(recorded.step)
    onward = np.tile(np.eye(read, size), (len(recorded), 1, 1))
    if late is not None:
        onward[:, range(axes), range(axes, 2 * axes)] = late[:, None]
    seen = Gaussian(np.zeros((len(recorded), read)), onward @ covariance @ onward.mT)
    offsets = seen.cubature_points()
    states = mean[..., None].repeat(2 * read, axis=2)
    states[:, :read] = times(onward, mean)[..., None] + offsets
    values, noise = _model_at(recorded, states)
    predicted = values.mean(axis=2)
    cross = (values - predicted[..., None]) @ offsets.mT / (2 * read)
    slope = cross @ inverse(seen.covariance) @ onward
    bend = (values[..., :read] + values[..., read:]) / 2 - predicted[..., None]
    unexplained = (bend**2).mean(axis=2)
    return _lines(recorded, channels, predicted, slope.reshape(-1, size), unexplained, noise)


def transitions(motion: Motion, mean: Floats) -> tuple[Floats, Floats]:
    """F and the shift of each step, for states that count from the track's `mean`."""
    states = np.ascontiguousarray(mean.T[None])
    moves = np.moveaxis(motion.jacobian(states)[0], 2, 0)
    shifts = motion.move(states)[0].T - np.roll(mean, -1, axis=0)
    return np.broadcast_to(moves, (len(mean), *moves.shape[1:])), shifts


def definite(track: Gaussian) -> Gaussian:
    """With covariances that rounding has not left singular, or worse."""
    covariance, _ = project(symmetric(track.covariance))
    jitter = _JITTER * np.abs(track.covariance).max(axis=(1, 2), keepdims=True) + 1e-30
    return Gaussian(track.mean, covariance + jitter * np.eye(track.mean.shape[1]))


def _model_at(recorded: KindReadings, states: Floats) -> tuple[Floats, list[Floats]]:
    """The model's values (readings, outputs, points), and the three parts of its noise."""
    values, sigma, _ = recorded.expect(states)
    circular = recorded.circular
    whole = np.sqrt((sigma**2).mean(axis=2))
    values[:, circular] = about(values[:, circular], values[:, circular, :1])
    if recorded.kind.user and recorded.kind.user.model.has("sigma"):
        return values, [whole, 0 * whole, 0 * whole]
    far = np.zeros(whole.shape)
    if any(per_metre := recorded.kind.each("sigma_per_m")):
        distance = recorded.space.sight(states, recorded.place[:, None].copy()).distance
        far = np.sqrt((distance**2).mean(axis=2)) * per_metre
    near = np.sqrt(np.maximum(whole**2 - (recorded.sigma + far) ** 2, 0.0))
    angles = [output.quantity.is_angle for output in recorded.kind.outputs]
    return values, [recorded.sigma, far, near * angles]


def _lines(
    recorded: KindReadings,
    channels: Ints,
    predicted: Floats,
    slope: Floats,
    unexplained: Floats,
    noise: list[Floats],
) -> Lines:
    step = recorded.step.repeat(predicted.shape[1])
    residual = recorded.less(predicted[..., None])
    sigma, far, near = (part.ravel() for part in noise)
    model = predicted.ravel(), residual.ravel(), slope, unexplained.ravel()
    return Lines(step, channels.ravel(), *model, sigma, far, near)
