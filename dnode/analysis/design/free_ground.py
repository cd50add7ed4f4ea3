"""The ground within the outline that is clear of the walls."""

from typing import Any

import numpy as np

from dnode.common.arrays import Flags, Floats
from dnode.errors import InputError
from dnode.inputs.scenario.area import Area
from dnode.method.kernels.walls import ON_A_WALL
from dnode.method.models.visibility import Walls

# A sensor on a wall would see to both sides of it, and rounding its place must not put it there.
# So it keeps the larger of these two distances.
_CLEARANCE = 10 * ON_A_WALL  # metres
_OF_THE_SIZE = 1e-4  # of the area's longer side


class FreeGround:
    """Without an outline, it is the box whose `limits` are its lowest and its highest corner."""

    def __init__(self, area: Area, walls: Walls | None, limits: Floats) -> None:
        import shapely

        self._shapely: Any = shapely
        clearance = max(_CLEARANCE, _OF_THE_SIZE * np.ptp(limits, axis=0).max())
        ground = shapely.box(*limits.ravel())
        if area.outline:
            ground = shapely.Polygon(area.outline).buffer(-clearance, join_style="mitre")
        if walls:
            lines = shapely.linestrings(walls.segments.reshape(-1, 2, 2))
            ground -= shapely.union_all(shapely.buffer(lines, clearance, cap_style="square"))
        if ground.is_empty:
            raise InputError(
                f"no ground lies {clearance:g} m clear of the walls and area.outline. "
                "Check that they are in metres."
            )
        self._ground = ground
        shapely.prepare(ground)

    def holds(self, places: Floats) -> Flags:
        """Of places (..., 2 or more)."""
        return np.asarray(self._shapely.intersects_xy(self._ground, places[..., 0], places[..., 1]))

    def nearest(self, places: Floats) -> Floats:
        """The same places, each moved onto the ground if it is off it."""
        shapely = self._shapely
        places = places.copy()
        off = ~self.holds(places)
        if off.any():
            lines = shapely.shortest_line(self._ground, shapely.points(places[off, :2]))
            places[off, :2] = shapely.get_coordinates(lines)[::2]  # each starts on the ground
        return places

    def widest_circle(self) -> tuple[Floats, float]:
        """Its centre and its radius."""
        radius = self._shapely.maximum_inscribed_circle(self._ground)
        return self._shapely.get_coordinates(radius)[0], float(radius.length)
