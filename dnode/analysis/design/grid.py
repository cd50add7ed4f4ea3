"""The grid of points that a map covers."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dnode.common.arrays import Flags, Floats
from dnode.errors import InputError
from dnode.inputs.scenario.area import Area
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.topology import node_places

MOST_POINTS = 2_000_000
_INTERVALS = 100  # along the longer side, by default
_NARROW = 0.1  # of the longer side
_ROUNDING = 1e-9  # a side that the spacing divides but for this share gets no further point
_DIGITS = 13  # kept of a coordinate, after its first
_SHIFT = 0.382  # of an interval: no simple fraction, so that two grids share no point


@dataclass(frozen=True)
class Grid:
    x: Floats
    y: Floats
    state: Floats  # the target's, but for x and y
    source: str  # "area", "cells" or "sensors"
    area: Area  # of its rectangle, only the points within an outline count

    def __len__(self) -> int:
        return int(np.count_nonzero(self.inside))

    @cached_property
    def inside(self) -> Flags:
        """(y, x)."""
        if not self.area.outline:
            return np.ones((len(self.y), len(self.x)), dtype=bool)
        return self.area.contains(np.stack(np.meshgrid(self.x, self.y), axis=2))

    @property
    def limits(self) -> Floats:
        """The lowest x and y, then the highest."""
        return np.array([[self.x[0], self.y[0]], [self.x[-1], self.y[-1]]])

    def states(self, *, outside_too: bool = False) -> Floats:
        """(points, states), with x running fastest."""
        states = np.tile(self.state, (self.inside.size, 1))
        x, y = np.meshgrid(self.x, self.y)
        states[:, 0] = x.ravel()
        states[:, 1] = y.ravel()
        return states if outside_too else states[self.inside.ravel()]

    def layer(self, values: Floats) -> Floats:
        """From a value for each point to (y, x), with NaN outside."""
        layer = np.full(self.inside.shape, np.nan)
        layer[self.inside] = values
        return layer

    def thinned(self, points: int) -> "Grid":
        """The same area with about that many points at most."""
        if len(self) <= points:
            return self
        counts = np.array([len(self.x), len(self.y)])
        shorter = counts.min()
        # The shorter side shrinks in proportion, but not below 3 points. The other gets the rest.
        on_shorter = max(shorter * math.sqrt(points / len(self)), min(shorter, 3))
        in_rectangle = points * self.inside.size / len(self)
        counts = np.where(counts == shorter, on_shorter, in_rectangle / on_shorter).astype(int)
        x = np.linspace(self.x[0], self.x[-1], counts[0])
        y = np.linspace(self.y[0], self.y[-1], counts[1])
        return self._with_axes(x, y)

    def between(self, width: float) -> "Grid":
        """A shifted grid, twice as fine. An axis with a single point is given this `width`."""
        return self._with_axes(_finer(self.x, width), _finer(self.y, width))

    def _with_axes(self, x: Floats, y: Floats) -> "Grid":
        """Or this grid itself, if a thin outline passes between all the new points."""
        grid = replace(self, x=x, y=y)
        return grid if len(grid) else self


def _finer(axis: Floats, width: float) -> Floats:
    low = axis[0]
    high = axis[-1]
    if len(axis) == 1:
        low -= width / 2
        high += width / 2
    count = max(2 * (len(axis) - 1), 4)
    return np.asarray(low + (np.arange(count) + _SHIFT) * (high - low) / count)


def grid_of(deployment: Deployment) -> Grid:
    scenario = deployment.scenario
    area = scenario.area or Area.model_construct()
    source = "area"
    if area.limits is None:
        sides, source = _default_sides(deployment)
        area = Area.model_validate(dict(area) | sides)
    limits = area.limits
    assert limits is not None
    state = np.array(scenario.target.centre)
    if area.z is not None:
        if deployment.space.axes == 2:
            raise InputError("area.z is for 3-D. In 2-D, give the height as target.height.")
        state[2] = area.z
    widths = np.ptp(limits, axis=0).tolist()
    spacing = area.spacing or max(widths) / _INTERVALS or 1.0
    counts = [math.ceil(width / spacing * (1 - _ROUNDING)) + 1 for width in widths]
    if math.prod(counts) > MOST_POINTS:
        raise InputError(
            f"the area has {math.prod(counts):,} points, and the limit is {MOST_POINTS:,}. Raise "
            "area.spacing, or remove it."
        )
    low, high = limits.tolist()
    x = _axis(low[0], high[0], counts[0])
    y = _axis(low[1], high[1], counts[1])
    grid = Grid(x, y, state, source, area)
    if not len(grid):
        raise InputError("no point of the grid lies within area.outline. Lower area.spacing.")
    return grid


def _axis(low: float, high: float, count: int) -> Floats:
    """Rounded, so that a point meant to lie on a sensor does not miss it by a rounding error."""
    digits = _DIGITS - math.floor(math.log10(max(abs(low), abs(high), 1.0)))
    values = np.array([round(value, digits) for value in np.linspace(low, high, count).tolist()])
    values[0] = low
    values[-1] = high
    return values


def _default_sides(deployment: Deployment) -> tuple[dict[str, Any], str]:
    """The keys x and y for an [area] that lacks them, and what they were taken from."""
    scenario = deployment.scenario
    if scenario.sensors.file is None:
        centres = node_places(scenario)
        half = scenario.network.cell / 2
        low = centres.min(axis=0) - half
        high = centres.max(axis=0) + half
        source = "cells"
    else:
        places = deployment.table.position[:, :2]
        if deployment.walls:
            places = np.vstack([places, deployment.walls.segments.reshape(-1, 2)])
        low = places.min(axis=0)
        high = places.max(axis=0)
        source = "sensors"
        longer = (high - low).max()
        if not longer:
            raise InputError(
                "the sensors stand in one place, so they mark out no ground. Add an [area], with "
                "x = [lowest, highest] and y = [lowest, highest]."
            )
        # Sensors in a row look sideways.
        margin = np.where(high - low < _NARROW * longer, longer / 2, 0.0)
        low = low - margin
        high = high + margin
    x, y = zip(low.tolist(), high.tolist(), strict=True)
    return {"x": x, "y": y}, source
