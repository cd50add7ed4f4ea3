"""The built-in sensor models. Each is defined here, and nowhere else.

Scenarios, tables, fits and maps take all that they know of a model from its class. Below, p is the
target's position, s the sensor's place, d = p - s, and r = |d|.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from dnode.common.arrays import Floats
from dnode.method import kernels
from dnode.method.models.emission import ArrivalTime
from dnode.method.models.geometry import Sight
from dnode.method.models.measurement import Mean, Measurement
from dnode.method.models.outputs import BEARING, ELEVATION, LENGTH, LEVEL, SPEED, Output
from dnode.method.models.sites import Sites


class Bearing(Measurement):
    """h = atan2(d_x, d_y), in degrees clockwise from north. This is the paper's sensor."""

    output = Output("bearing", BEARING, ("azimuth",))

    def lever(self, sight: Sight) -> Floats:
        return sight.horizontal()

    def mean(self, particles: Floats, sites: Sites, sight: Sight, lever: Floats) -> Mean:
        def gradient() -> Floats:
            slopes = np.empty(sight.offset.shape)
            slopes[:, :, 2:] = 0.0
            kernels.geometry.bearing_gradient(sight.offset, lever, slopes)
            return slopes

        degrees = np.empty(lever.shape)
        kernels.geometry.bearing(sight.offset, degrees)
        return degrees, gradient


class Azimuth(Bearing):
    """The bearing, under the name that it has beside an elevation."""

    output = Output("azimuth", BEARING, ("bearing",))


class Elevation(Measurement):
    """h = atan2(d_z, |(d_x, d_y)|), in degrees above the horizontal."""

    output = Output("elevation", ELEVATION)

    def mean(self, particles: Floats, sites: Sites, sight: Sight, lever: Floats) -> Mean:
        horizontal = sight.horizontal()

        def gradient() -> Floats:
            scale = math.degrees(1) / sight.distance**2
            slopes: Floats = sight.offset * (-scale * sight.rise / horizontal)[:, :, None]
            slopes[:, :, 2:] = (scale * horizontal)[:, :, None]
            return slopes

        return np.degrees(np.arctan2(sight.rise, horizontal)), gradient


class Range(Measurement):
    """h = r, whose gradient is the unit vector d / r."""

    output = Output(
        "range", LENGTH, ("distance", "dist", "fieldrange"), positive=True, gain="scale"
    )
    reads_distance = True

    def mean(self, particles: Floats, sites: Sites, sight: Sight, lever: Floats) -> Mean:
        return sight.distance, sight.direction


class RangeDifference(Measurement):
    """h = r - r_ref, against a reference sensor: a time difference of arrival, in metres."""

    output = Output("tdoa", LENGTH, differenced=True)
    reads_distance = True

    def mean(self, particles: Floats, sites: Sites, sight: Sight, lever: Floats) -> Mean:
        assert sites.references is not None
        other = self.space.sight(particles, sites.references)
        return sight.distance - other.distance, lambda: sight.direction() - other.direction()


class RangeRate(Measurement):
    """h = u'v, for the target's velocity v and u = d / r: what a still Doppler sensor reads.

    It is positive as the target recedes. Its gradient is (v - h u) / r by p, and u by v. On an
    Earth the first is off by up to the distance from the origin over the Earth's radius.
    """

    output = Output("range_rate", SPEED, ("radialvelocity",))
    reads_velocity = True

    def mean(self, particles: Floats, sites: Sites, sight: Sight, lever: Floats) -> Mean:
        direction = sight.direction()
        velocity = particles[:, None, self.space.axes : self.states_read]
        rate = (direction * velocity).sum(axis=2)

        def gradient() -> Floats:
            across = velocity - rate[:, :, None] * direction
            return np.concatenate([across / sight.distance[:, :, None], direction], axis=2)

        return rate, gradient


class Coordinate(Measurement):
    """h = p[axis]."""

    axis: ClassVar[int]
    reads_anywhere = True

    def mean(self, particles: Floats, sites: Sites, sight: Sight, lever: Floats) -> Mean:
        def gradient() -> Floats:
            slopes = np.zeros(sight.offset.shape)
            slopes[:, :, self.axis] = 1.0
            return slopes

        return particles[:, self.axis, None].repeat(lever.shape[1], axis=1), gradient


class East(Coordinate):
    """h = p_x."""

    output = Output("x", LENGTH)
    axis = 0


class North(Coordinate):
    """h = p_y."""

    output = Output("y", LENGTH)
    axis = 1


class Up(Coordinate):
    """h = p_z."""

    output = Output("z", LENGTH)
    axis = 2
    least_axes = 3


@dataclass(frozen=True)
class Power(Measurement):
    """h = power_at_1m - 10 path_loss log10(max(r, 1)): the log-distance law of signal strength."""

    power_at_1m: float
    path_loss: float

    output = Output("power", LEVEL, ("rssi", "rss"), gain="path loss")
    reads_distance = True

    def mean(self, particles: Floats, sites: Sites, sight: Sight, lever: Floats) -> Mean:
        distance = sight.distance

        def gradient() -> Floats:
            slope = np.where(distance > 1, -10 * self.path_loss / math.log(10) / distance**2, 0.0)
            return sight.offset * slope[:, :, None]

        loss = 10 * self.path_loss * np.log10(np.maximum(distance, 1.0))
        return self.power_at_1m - loss, gradient


# By a sensor model's name, the measurement behind each of its outputs.
CATALOGUE: dict[str, tuple[type[Measurement], ...]] = {
    "bearing": (Bearing,),
    "range": (Range,),
    "position": (East, North, Up),
    "power": (Power,),
    "azimuth-elevation": (Azimuth, Elevation),
    "range-bearing": (Range, Bearing),
    "range-rate": (RangeRate,),
    "tdoa": (RangeDifference,),
    "toa": (ArrivalTime,),
}
