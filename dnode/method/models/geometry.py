"""How sensors see particles, and the noise that depends on distance."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dnode.common.arrays import Floats
from dnode.method import kernels
from dnode.method.models.earth import Earth

# From a gradient by a sight's offset to the gradient by the target's position.
ChainRule = Callable[[Floats], Floats]


@dataclass(slots=True)
class Sight:
    """From sensors at s to particles at p: the offset d = p - s, and the distance r = |d|."""

    offset: Floats  # (runs, sensors, axes, particles)
    distance: Floats  # (runs, sensors, particles)
    rise: Floats  # the target's height above the sensor; it broadcasts against `distance`

    def horizontal(self) -> Floats:
        """The horizontal distance."""
        if self.offset.shape[2] == 2 and not np.count_nonzero(self.rise):
            return self.distance
        squared = self.offset[:, :, 0] ** 2 + self.offset[:, :, 1] ** 2
        horizontal: Floats = np.maximum(np.sqrt(squared), kernels.geometry.NEAREST)
        return horizontal

    def direction(self) -> Floats:
        """d / r, the gradient of the distance."""
        return self.offset / self.distance[:, :, None]


@dataclass(frozen=True)
class Space:
    """The state starts with `axes` positions. With two, the target stays at `height`.

    On an `earth`, every height is an altitude, and angles are taken in each sensor's own frame.
    """

    axes: int = 2
    height: float = 0.0
    earth: Earth | None = None

    def sight(self, particles: Floats, places: Floats) -> Sight:
        """From `places` (runs, sensors, 3). The offset is always r times the gradient of r."""
        if self.earth:
            sight, by_position = self._sight_in_frame(particles, self.earth.in_frame(places))
            offset = by_position(sight.offset)
            return Sight(offset, sight.distance, offset[:, :, 2] if self.axes == 3 else sight.rise)
        runs, sensors, _ = places.shape
        count = particles.shape[2]
        offset = np.empty((runs, sensors, self.axes, count))
        distance = np.empty((runs, sensors, count))
        rise = np.empty((runs, sensors, 1))
        kernels.geometry.locate(particles, places, self.height, offset, distance, rise)
        return Sight(offset, distance, offset[:, :, 2] if self.axes == 3 else rise)

    def own_sight(self, particles: Floats, places: Floats) -> tuple[Sight, ChainRule]:
        """On an Earth, the sight along each sensor's own east, north and up."""
        assert self.earth
        places = self.earth.in_frame(places)
        sight, by_position = self._sight_in_frame(particles, places)
        horizons = self.earth.horizons(places)
        offset = horizons @ sight.offset

        def from_own_axes(gradient: Floats) -> Floats:
            return by_position(horizons.mT @ gradient)

        return Sight(offset, sight.distance, offset[:, :, 2]), from_own_axes

    def _sight_in_frame(self, particles: Floats, places: Floats) -> tuple[Sight, ChainRule]:
        """In the Cartesian frame, where a particle's z follows from its x, y and altitude."""
        assert self.earth
        x = particles[:, 0]
        y = particles[:, 1]
        z = self.earth.surface(x, y, particles[:, 2] if self.axes == 3 else self.height)

        def by_position(gradient: Floats) -> Floats:
            """With u the vertical, z changes by (d altitude - u_x dx - u_y dy) / u_z."""
            assert self.earth
            up = self.earth.upward(x, y, z).mT[:, None]
            by_altitude = gradient[:, :, 2:] / up[:, :, 2:]
            by_state = gradient[:, :, :2] - by_altitude * up[:, :, :2]
            if self.axes == 3:
                by_state = np.concatenate([by_state, by_altitude], axis=2)
            return np.ascontiguousarray(by_state)

        return Space(3).sight(np.stack([x, y, z], axis=1), places), by_position


@dataclass(frozen=True)
class RangeNoise:
    """variance = (sigma + per_metre r)^2 + degrees(near_field / lever)^2.

    The lever is the distance over which a sideways error becomes an angle: the horizontal one
    for a bearing, and r itself for an elevation. That term keeps an angle's information finite at
    the sensor, where it would grow as 1 / r^2 and have no mean.
    """

    per_metre: float = 0.0
    near_field: float = 0.0

    def at(self, sight: Sight, lever: Floats, base: Floats) -> Floats:
        """sigma (runs, sensors, particles), from each sensor's `base` sigma at no distance."""
        sigma = np.empty(lever.shape)
        kernels.geometry.range_noise(sight.distance, lever, base, self.per_metre, self._near, sigma)
        return sigma

    def gradient(self, sight: Sight, lever: Floats, sigma: Floats, base: Floats) -> Floats:
        """Of that sigma, by the position."""
        offset = sight.offset
        distance = sight.distance
        if not (self.per_metre or self.near_field):
            return np.zeros(offset.shape)
        gradient = np.empty(offset.shape)
        kernels.geometry.sigma_gradient(
            offset, distance, lever, sigma, base, self.per_metre, self._near, gradient
        )
        if offset.shape[2] == 3:  # the kernel has done x and y
            slope = (base[..., None] / distance + self.per_metre) * self.per_metre
            if lever is distance:  # a horizontal lever does not change with the height
                slope -= (self._near / distance**2) ** 2
            gradient[:, :, 2] = slope * sight.rise / sigma
        return gradient

    @cached_property
    def _near(self) -> float:
        return math.degrees(self.near_field)
