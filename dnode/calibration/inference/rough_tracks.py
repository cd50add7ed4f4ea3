"""Tracks to start from, which need no fit of the noise. Each has a row for every step.

A rough track need not be near the target, but its covariance should say how far off it may be.
The readings are linearised over that spread, so they are then trusted no more than they deserve.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dnode.calibration.inference.recorded import Recorded
from dnode.common.arrays import Flags, Floats
from dnode.method.gaussian import Gaussian
from dnode.runtime.planning.layout_plane import LayoutPlane
from dnode.runtime.planning.position_fix import PositionFix, at_steps, in_windows, spare_values
from dnode.runtime.planning.residuals import KindReadings

_FIXES = 300  # along one track
_FIX_ROUNDS = 6  # of Gauss-Newton for each; the likelihood does the fine work
_ENOUGH_WINDOWS = 0.5  # the share of the windows that should fix a place
_FARTHEST = 1e3  # times the sensors' extent: parallel bearings fix a place at any distance
_MEDIAN_OF = 5  # neighbouring places, of which two may then be stray
_UNKNOWN_SPREAD = 0.1  # of the sensors' extent, for places too few to show their own
_LEAST_SPREAD = 1e-6  # of that extent


class Sides(NamedTuple):
    """A track folded to each side of the sensors' plane."""

    near: Gaussian  # on the side of the prior's mean
    far: Gaussian


def prior_track(recorded: Recorded) -> Gaussian:
    """At the stated start, and less sure as time goes on. Without one, amid the sensors."""
    target = recorded.target
    axes = target.dimensions
    dt = recorded.motion.dt
    mean = np.array(target.centre, float)
    std = np.tile(target.std, (recorded.steps, 1))
    reach = recorded.extent / 4
    speed = reach / (dt * math.sqrt(recorded.steps))  # at which a random walk would go that far
    if recorded.start_is_stated:
        if recorded.built_in:
            speed = float(np.linalg.norm(np.r_[mean[axes:], target.std[axes:]]))
        grown = std[:, :axes] + speed * dt * np.arange(recorded.steps)[:, None]
        widest = np.maximum(std[:, :axes], reach)
        std[:, :axes] = np.minimum(grown, widest)
    else:
        mean[:2] = recorded.sensor_places.mean(axis=0)[:2]
        std[:, :axes] = reach
    if recorded.built_in:
        std[:, axes:] = speed
    return Gaussian(np.tile(mean, (recorded.steps, 1)), std[..., None] ** 2 * np.eye(len(mean)))


def fixed_tracks(recorded: Recorded, most_fixes: int = _FIXES) -> Iterator[Gaussian]:
    """Tracks through places that the readings fix on their own, the most promising first.

    Sensors may read in turns, so a fix takes the readings of a window of steps as if the target
    stood still. There is a track for each width of window that gives any fix.
    """
    state = np.array(recorded.target.centre, float)
    of_position = [readings for readings in recorded.by_kind if readings.reads_only_position(state)]
    for windowed in _windowings(of_position):
        fixable = np.flatnonzero(spare_values(windowed) >= 0)
        stride = math.ceil(len(fixable) / most_fixes)
        sampled = at_steps(windowed, fixable[::stride])
        fix = PositionFix(sampled, state, _FIX_ROUNDS)
        seconds = _mean_times(sampled, fix)
        yield track_through(recorded, seconds, _within_reach(fix.places, sampled, recorded.extent))


def track_through(recorded: Recorded, seconds: Floats, places: Floats) -> Gaussian:
    """A track near these places, as unsure as they are irregular. Stray ones are passed over."""
    axes = places.shape[1]
    dt = recorded.motion.dt
    if len(places) > 2:
        steady = _running_median(places)
        bends = np.abs(np.diff(places, n=2, axis=0))
        spread = np.median(bends, axis=0) + _LEAST_SPREAD * recorded.extent
        interval = max(float(np.median(np.diff(seconds))), dt)
    else:
        steady = places
        spread = np.full(axes, _UNKNOWN_SPREAD * recorded.extent)
        interval = dt

    mean = np.tile(np.array(recorded.target.centre, float), (recorded.steps, 1))
    for axis in range(axes):
        mean[:, axis] = np.interp(recorded.seconds, seconds, steady[:, axis])
    std = np.r_[spread, recorded.target.std[axes:]]
    if recorded.built_in and recorded.steps > 1:
        mean[:, axes:] = np.gradient(mean[:, :axes], dt, axis=0)
        std[axes:] = spread / interval
    return Gaussian(mean, np.tile(np.diag(std**2), (recorded.steps, 1, 1)))


def on_each_side(recorded: Recorded, track: Gaussian | None) -> Sides | None:
    """None unless the sensors may read the target's mirror image much like the target.

    They do if they lie near a plane, or in 2-D a line, and read only distances.
    """
    axes = recorded.target.dimensions
    plane = LayoutPlane.of(np.unique(recorded.sensor_places[:, :axes], axis=0))
    may_read_distances = all(
        readings.kind.user or readings.kind.is_all(lambda model: model.reads_distance)
        for readings in recorded.by_kind
    )
    if track is None or not may_read_distances or not plane.is_flat:
        return None
    image = _mirrored(track, plane, with_velocity=recorded.built_in)
    places = np.vstack([recorded.target.centre, track.mean])[:, :axes]
    is_above = (places - plane.centre) @ plane.normal > 0
    on_priors_side = is_above[1:] == is_above[0]
    return Sides(
        near=_either(on_priors_side, track, image), far=_either(on_priors_side, image, track)
    )


def _windowings(by_kind: Sequence[KindReadings]) -> Iterator[list[KindReadings]]:
    """The readings in windows of each width, with the window in place of the step.

    First come the widths at which most windows have a value to spare, as a fix without one cannot
    be checked. Then come those at which most windows fix a place, and then those at which any does.
    Within each class the shorter come first.
    """
    if not by_kind:
        return
    mostly_fixing = []
    seldom_fixing = []
    for windowed in in_windows(by_kind):
        spare = spare_values(windowed)
        if (spare > 0).mean() >= _ENOUGH_WINDOWS:
            yield windowed
        elif (spare >= 0).mean() >= _ENOUGH_WINDOWS:
            mostly_fixing.append(windowed)
        elif (spare >= 0).any():
            seldom_fixing.append(windowed)
    yield from mostly_fixing
    yield from seldom_fixing


def _mean_times(windowed: Sequence[KindReadings], fix: PositionFix) -> Floats:
    """Of the readings behind each place of the `fix`."""
    window = np.concatenate([readings.step for readings in windowed])
    time = np.concatenate([readings.time for readings in windowed])
    seconds: Floats = np.bincount(window, time)[fix.steps] / np.bincount(window)[fix.steps]
    return seconds


def _within_reach(places: Floats, by_kind: Sequence[KindReadings], extent: float) -> Floats:
    """Clipped about a sensor, or about their own median if a sensor's place may mean nothing."""
    if any(readings.kind.is_all(lambda model: model.reads_anywhere) for readings in by_kind):
        centre = np.median(places, axis=0)
    else:
        centre = by_kind[0].place[0, : places.shape[1]]
    reach = _FARTHEST * extent
    clipped: Floats = places.clip(centre - reach, centre + reach)
    return clipped


def _running_median(places: Floats) -> Floats:
    margin = _MEDIAN_OF // 2
    padded = np.pad(places, ((margin, margin), (0, 0)), mode="reflect")
    neighbours = np.lib.stride_tricks.sliding_window_view(padded, _MEDIAN_OF, axis=0)
    median: Floats = np.median(neighbours, axis=2)
    return median


def _mirrored(track: Gaussian, plane: LayoutPlane, *, with_velocity: bool) -> Gaussian:
    axes = len(plane.normal)
    states = track.mean.shape[1]
    reflection = np.eye(axes) - 2 * np.outer(plane.normal, plane.normal)
    flip = np.eye(states)
    flip[:axes, :axes] = reflection
    if with_velocity:
        flip[axes:, axes:] = reflection
    centre = np.pad(plane.centre, (0, states - axes))
    return Gaussian(centre + (track.mean - centre) @ flip, flip @ track.covariance @ flip)


def _either(takes_one: Flags, one: Gaussian, other: Gaussian) -> Gaussian:
    """Step by step."""
    return Gaussian(
        np.where(takes_one[:, None], one.mean, other.mean),
        np.where(takes_one[:, None, None], one.covariance, other.covariance),
    )
