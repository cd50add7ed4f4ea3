"""Whether a sensor can see the target at all."""

import math
from dataclasses import dataclass

import numpy as np

from dnode.common.arrays import Flags, Floats
from dnode.method.kernels.walls import hide_behind_walls
from dnode.method.models.geometry import Space
from dnode.method.models.sites import Sites

_ON_THE_EDGE = 1e-12  # of a cosine: the edges belong to the field, whatever the rounding


class Walls:
    """Upright walls of any height, from `segments` (walls, 4): the x and y of both ends."""

    def __init__(self, segments: Floats) -> None:
        self.segments = segments
        along = segments[:, 2:] - segments[:, :2]
        normals = along[:, ::-1] * [1, -1] / np.linalg.norm(along, axis=1, keepdims=True)
        self.rows = np.ascontiguousarray(np.hstack([segments, normals]))


@dataclass(frozen=True)
class Visibility:
    """The one test that the simulator, the bound, the selection, the maps and placement all ask.

    A sensor sees a target that is within `max_range`, within half the `field_of_view` of its
    heading, and behind no wall. It gives no reading of any other, and has no information about it.
    """

    space: Space
    max_range: float = math.inf
    field_of_view: float = 360.0  # degrees, in the horizontal
    walls: Walls | None = None

    @property
    def has_shadows(self) -> bool:
        """Whether a near target can be hidden."""
        return self.field_of_view < 360 or self.walls is not None

    @property
    def is_limited(self) -> bool:
        return self.has_shadows or self.max_range < math.inf

    def __call__(self, sites: Sites, particles: Floats) -> Floats | None:
        """1 where it is seen and 0 where not, as (runs, sensors, particles); none if all is."""
        if not self.is_limited:
            return None
        seen = np.ones((*sites.sigma.shape, particles.shape[2]))
        if self.max_range < math.inf:
            seen *= self.space.sight(particles, sites.places).distance <= self.max_range
        if self.field_of_view < 360:
            seen *= self._in_the_field(sites, particles)
        if self.walls:
            hide_behind_walls(particles, sites.places, self.walls.rows, seen)
        return seen

    def _in_the_field(self, sites: Sites, particles: Floats) -> Flags:
        """By the cosine of the angle from the heading, which counts from the sensor's own north."""
        assert sites.headings is not None
        if self.space.earth:
            sight, _ = self.space.own_sight(particles, sites.places)
        else:
            sight = self.space.sight(particles, sites.places)
        east = sight.offset[:, :, 0]
        north = sight.offset[:, :, 1]
        heading = np.radians(sites.headings)[..., None]
        ahead = east * np.sin(heading) + north * np.cos(heading)
        least_cosine = math.cos(math.radians(self.field_of_view / 2)) - _ON_THE_EDGE
        inside: Flags = ahead >= least_cosine * np.sqrt(east**2 + north**2)
        return inside
