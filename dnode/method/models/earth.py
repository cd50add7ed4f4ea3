"""The WGS 84 ellipsoid, as seen from the local frame of a place on it.

The frame is Cartesian, with x east, y north and z up at its origin, so distances in it are exact.
Outside the sensor models a place is its x and y in that frame, and its altitude in place of z. So
a target that flies level keeps its third state, though it sinks below the frame's plane z = 0.
Each sensor has a north and a horizon of its own.

Let N be the radius of curvature towards the east, a = (0, cos latitude, sin latitude) the Earth's
axis, and d a point less (0, 0, H). The surface of altitude H is then the ellipsoid

    d'd + 2 (N + H) d_z + k (a'd)^2 = 0,        k = e'^2 N / (N + H),

with e' the second eccentricity. That is exact for H = 0. Within 300 km and below 20 km it is off
by under a centimetre.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dnode.common.arrays import Floats

EQUATORIAL_RADIUS = 6_378_137.0
_FLATTENING = 1 / 298.257223563
_SQUARED_ECCENTRICITY = _FLATTENING * (2 - _FLATTENING)
_AT_A_POLE = 1e-15  # a nudge that gives a pole an east


@dataclass(frozen=True)
class Earth:
    """Beneath an origin at this `latitude`, in degrees."""

    latitude: float

    def surface(self, x: Floats, y: Floats, altitude: Floats | float) -> Floats:
        """The z at which x and y have that altitude. Beyond the globe's edge it merely goes on."""
        _, cos, sin = self._axis
        k = self._k(altitude)
        # The equation is a quadratic in d_z. This form of its small root cannot cancel.
        linear = self._radius + altitude + k * sin * cos * y
        constant = x * x + (1 + k * cos * cos) * y * y
        root = np.sqrt(np.maximum(linear**2 - (1 + k * sin * sin) * constant, 0.0))
        return np.asarray(altitude - constant / (linear + root))

    def in_frame(self, places: Floats) -> Floats:
        """From x, y and altitude (..., 3) to x, y and z."""
        x, y, altitude = np.moveaxis(places, -1, 0)
        return np.stack([x, y, self.surface(x, y, altitude)], axis=-1)

    def upward(self, x: Floats, y: Floats, z: Floats) -> Floats:
        """The vertical (..., 3), which is the gradient of the equation above, of length 1."""
        altitude = z + (x * x + y * y) / (2 * self._radius)  # the vertical hardly depends on it
        _, cos, sin = self._axis
        bulge = self._k(altitude) * (cos * y + sin * (z - altitude))
        return _unit(np.stack([x, y + cos * bulge, z + self._radius + sin * bulge], axis=-1))

    def horizons(self, places: Floats) -> Floats:
        """For places (..., 3) in the frame, their own east, north and up as rows (..., 3, 3)."""
        up = self.upward(*np.moveaxis(places, -1, 0))
        east = np.cross(self._axis, up)
        east[..., 0] += _AT_A_POLE
        east = _unit(east)
        return np.stack([east, np.cross(up, east), up], axis=-2)

    @cached_property
    def _axis(self) -> tuple[float, float, float]:
        """a."""
        return 0.0, math.cos(math.radians(self.latitude)), math.sin(math.radians(self.latitude))

    @cached_property
    def _radius(self) -> float:
        """N."""
        return EQUATORIAL_RADIUS / math.sqrt(1 - _SQUARED_ECCENTRICITY * self._axis[2] ** 2)

    def _k(self, altitude: Floats | float) -> Floats | float:
        """Of the equation above: how much the surface at that altitude is flattened."""
        second = _SQUARED_ECCENTRICITY / (1 - _SQUARED_ECCENTRICITY)
        return second * self._radius / (self._radius + np.abs(altitude))


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))
