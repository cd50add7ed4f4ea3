"""Tracks to start from, which need no knowledge of the noise. Each has a row for every step."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from dnode.calibration.inference.recorded import Recorded
from dnode.common.arrays import Floats
from dnode.method.gaussian import Gaussian
from dnode.runtime.planning.layout_plane import LayoutPlane
from dnode.runtime.planning.position_fix import PositionFix, at_steps, in_windows, spare_values
from dnode.runtime.planning.residuals import KindReadings

_FIXES, _FIX_ROUNDS = 300, 6  # the likelihood does the fine work
_SPARE_SHARE = 0.5  # of the windows: so many should fix a place
_FARTHEST = 1e3  # times the sensors' extent: parallel bearings fix a place at any distance


def prior_track(recorded: Recorded) -> Gaussian:
    """At the stated start, and less sure as time goes on. Without one, amid the sensors."""
    target = recorded.target
    axes = recorded.target.dimensions
    dt = recorded.motion.dt
    mean = np.array(target.centre, float)
    std = np.tile(target.std, (recorded.steps, 1))
    places = np.concatenate([own.place for own in recorded.by_kind])
    reach = recorded.extent / 4
    speed = reach / (dt * math.sqrt(recorded.steps))
    if recorded.start_is_stated:
        if recorded.built_in:
            speed = float(np.linalg.norm(np.r_[mean[axes:], target.std[axes:]]))
        grown = std[:, :axes] + speed * dt * np.arange(recorded.steps)[:, None]
        std[:, :axes] = np.minimum(grown, np.maximum(std[:, :axes], reach))
    else:
        mean[:2] = places.mean(axis=0)[:2]
        std[:, :axes] = reach
    if recorded.built_in:
        std[:, axes:] = speed
    return Gaussian(np.tile(mean, (recorded.steps, 1)), std[..., None] ** 2 * np.eye(len(mean)))


def fixed_tracks(recorded: Recorded, most: int = _FIXES) -> Iterator[Gaussian]:
    """Each through at most so many places, which windows of readings fix on their own."""
    state = np.array(recorded.target.centre, float)
    for merged in _fixing([own for own in recorded.by_kind if own.reads_only_position(state)]):
        enough = np.flatnonzero(spare_values(merged) >= 0)
        some = at_steps(merged, enough[:: -(-len(enough) // most)])
        fix = PositionFix(some, state, _FIX_ROUNDS)
        window, time = (np.concatenate([getattr(own, n) for own in some]) for n in ("step", "time"))
        seconds = np.bincount(window, time)[fix.steps] / np.bincount(window)[fix.steps]
        centre = some[0].place[0, : fix.places.shape[1]]
        reach = _FARTHEST * recorded.extent
        anywhere = any(own.kind.is_all(lambda each: each.reads_anywhere) for own in some)
        if anywhere:
            centre = np.median(fix.places, axis=0)
        yield through(recorded, seconds, fix.places.clip(centre - reach, centre + reach))


def _fixing(by_kind: Sequence[KindReadings]) -> Iterator[list[KindReadings]]:
    """The windows, best first: short ones with a value to spare, or else any that fix a place."""
    poorer = []
    for merged in in_windows(by_kind) if by_kind else ():
        if ((spare := spare_values(merged)) > 0).mean() >= _SPARE_SHARE:
            yield merged
        elif (spare >= 0).any():
            poorer.append(((spare >= 0).mean() < _SPARE_SHARE, merged))
    yield from (merged for _, merged in sorted(poorer, key=lambda pair: pair[0]))


def through(recorded: Recorded, seconds: Floats, places: Floats) -> Gaussian:
    """A track near these places, as unsure as they are irregular. Stray ones are passed over."""
    axes = places.shape[1]
    dt = recorded.motion.dt
    target = recorded.target
    steady = places
    spread = np.full(axes, 0.1 * recorded.extent)
    interval = dt
    if len(places) > 2:
        padded = np.pad(places, ((2, 2), (0, 0)), mode="reflect")
        steady = np.median(np.lib.stride_tricks.sliding_window_view(padded, 5, axis=0), axis=2)
        spread = np.median(np.abs(np.diff(places, 2, axis=0)), axis=0) + 1e-6 * recorded.extent
        interval = max(float(np.median(np.diff(seconds))), dt)
    mean = np.tile(np.array(target.centre, float), (recorded.steps, 1))
    clock = recorded.seconds
    std = np.r_[spread, target.std[axes:]]
    mean[:, :axes] = np.column_stack([np.interp(clock, seconds, axis) for axis in steady.T])
    if recorded.built_in and recorded.steps > 1:
        mean[:, axes:] = np.gradient(mean[:, :axes], dt, axis=0)
        std[axes:] = spread / interval
    return Gaussian(mean, np.tile(np.diag(std**2), (recorded.steps, 1, 1)))


def on_one_side(recorded: Recorded, track: Gaussian | None) -> list[Gaussian]:
    """Sensors near a plane or a line read the target's mirror image much like the target.

    So the track is folded to the side of the prior's mean, and to the other.
    """
    axes = recorded.target.dimensions
    places = np.unique(np.concatenate([own.place[:, :axes] for own in recorded.by_kind]), axis=0)
    plane = LayoutPlane.of(places)
    blind = all(
        own.kind.user or own.kind.is_all(lambda each: each.reads_distance)
        for own in recorded.by_kind
    )
    if track is None or not blind or not plane.is_flat:
        return []
    normal = plane.normal
    size = track.mean.shape[1]
    flip = np.eye(size)
    for start in range(0, size if recorded.built_in else axes, axes):
        flip[start : start + axes, start : start + axes] -= 2 * np.outer(normal, normal)
    centre = np.pad(plane.centre, (0, size - axes))
    image = Gaussian(centre + (track.mean - centre) @ flip, flip @ track.covariance @ flip)
    height = (np.vstack([recorded.target.centre, track.mean]) - centre)[:, :axes] @ normal
    same = (height[1:] > 0) == (height[0] > 0)
    return [
        Gaussian(
            np.where(kept[:, None], track.mean, image.mean),
            np.where(kept[:, None, None], track.covariance, image.covariance),
        )
        for kept in (same, ~same)
    ]
