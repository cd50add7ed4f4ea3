"""The keys of the ground on which the target moves."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from dnode.common.arrays import Flags, Floats
from dnode.inputs.scenario.fields import Positive, Real, Section, check_table, require

_ON_THE_OUTLINE = 1e-9  # of its size: rounding must not put a point of the edge outside


class Area(Section):
    x: tuple[Real, Real] | None = None
    y: tuple[Real, Real] | None = None
    outline: Annotated[tuple[tuple[Real, Real], ...], Field(min_length=3)] | None = None
    walls: Any = None
    z: Real | None = None  # in 3-D, the height at which the area lies
    spacing: Positive | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_table("area.walls", self.walls)
        sides = {"x": self.x, "y": self.y}
        if self.outline:
            require(
                not any(sides.values()),
                "area.outline replaces area.x and area.y. Remove one or the other",
            )
            _check_outline(self.outline)
        elif self.walls is None or any(sides.values()):
            for axis, side in sides.items():
                require(
                    side,
                    f"area.{axis} is missing. Add it as [lowest, highest], or give area.outline",
                )
                require(
                    side and side[0] <= side[1],
                    f"area.{axis} must increase. Put the lowest value first",
                )
        return self

    @property
    def limits(self) -> Floats | None:
        """The lowest x and y, then the highest; none if it has only walls."""
        if self.outline:
            return np.array([np.min(self.outline, axis=0), np.max(self.outline, axis=0)])
        return np.array([self.x, self.y]).T if self.x else None

    def contains(self, points: Floats) -> Flags:
        """Of points (..., 2 or more). The edge is inside."""
        if (limits := self.limits) is None:
            return np.ones(points.shape[:-1], dtype=bool)
        if not self.outline:
            return np.asarray(
                ((limits[0] <= points[..., :2]) & (points[..., :2] <= limits[1])).all(axis=-1)
            )
        import shapely

        margin = _ON_THE_OUTLINE * np.ptp(limits, axis=0).max() + 4 * np.spacing(
            np.abs(limits).max()
        )
        ground = shapely.Polygon(self.outline).buffer(margin, join_style="mitre")
        return np.asarray(shapely.contains_xy(ground, points[..., 0], points[..., 1]))


def _check_outline(corners: tuple[tuple[float, float], ...]) -> None:
    import shapely

    require(
        len(set(corners)) > 2 and shapely.Polygon(corners).is_valid,
        "area.outline crosses itself, or encloses no ground. List its corners in the order in "
        "which one would walk round it",
    )
