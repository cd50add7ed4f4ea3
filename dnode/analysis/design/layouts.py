"""Trial layouts of sensors, and how good each is."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dnode.analysis.design.grid import Grid
from dnode.analysis.design.information_field import expect_at, portions, usable_sensors
from dnode.common.arrays import Floats, Ints
from dnode.method.bounds.riccati import snapshot
from dnode.runtime.planning.deployment import Deployment, members_of

_BLIND_COST = 100.0  # of one point with no bound: more than any bounds' logarithms differ
_LAYOUTS_AT_ONCE = 128


class Layouts(NamedTuple):
    """Each sensor is a row of a sensor table, moved to a place and turned to a heading."""

    rows: Ints  # (layouts, sensors)
    places: Floats  # (layouts, sensors, 3)
    headings: Floats  # degrees clockwise from north; 0 for those that see all round

    def only(self, which: Ints | slice | list[int]) -> "Layouts":
        return Layouts._make(part[which] for part in self)

    def repeated(self, count: int) -> "Layouts":
        return Layouts._make(part.repeat(count, axis=0) for part in self)


def joined(*parts: Layouts) -> Layouts:
    return Layouts(*map(np.concatenate, zip(*parts, strict=True)))


class Objective:
    """Of the snapshot bound over a grid, with every sensor awake.

    The first sensor of a kind that reads range differences is that kind's reference.
    """

    def __init__(self, deployment: Deployment, grid: Grid, *, worst: bool) -> None:
        self._deployment = deployment
        self._sensors = usable_sensors(deployment)
        self._states = grid.states()
        self.points = len(grid)
        self.worst = worst
        self.has_shadows = self._sensors.has_shadows
        kinds = [kind for kind in deployment.kinds.values() if kind.differenced]
        self._differing = [members_of(kind, deployment.table) for kind in kinds]

    def costs(self, layouts: Layouts, power: float | None = None) -> Floats:
        """Least for the fewest blind points, and among those for the least bound.

        `power` asks for the mean of that power, which is a smooth stand-in for the worst value.
        """
        found = []
        for first in range(0, len(layouts.rows), _LAYOUTS_AT_ONCE):
            bounds = self.bounds(layouts.only(slice(first, first + _LAYOUTS_AT_ONCE)))
            blind = np.isinf(bounds).sum(axis=1)
            bounds[np.isinf(bounds)] = 0.0
            value = bounds.max(axis=1).clip(1e-30)
            if order := power or (0 if self.worst else 2):
                total = ((bounds / value[:, None]) ** order).sum(axis=1).clip(1)
                value *= (total / (self.points - blind).clip(1)) ** (1 / order)
            found.append(_BLIND_COST * blind + np.log(value))
        return np.concatenate(found)

    def bounds(self, layouts: Layouts) -> Floats:
        """(layouts, points). A sensor that several layouts share is worked out once."""
        rows, places, headings = layouts
        each = np.arange(len(rows))
        references = np.zeros(places.shape)
        reads = np.ones(rows.shape)
        for members in self._differing:
            own = members[rows]
            first = own.argmax(axis=1)
            references += own[..., None] * places[each, first][:, None]
            reads[each, first] *= ~own[each, first]
        described: Floats = np.dstack([rows.astype(float), places, references, headings]).reshape(
            -1, 8
        )
        keys = np.ascontiguousarray(described).view(f"V{described.itemsize * 8}").ravel()
        _, distinct, which = np.unique(keys, return_index=True, return_inverse=True)
        sensors = replace(
            self._sensors.only(rows.ravel()[distinct]),
            places=described[distinct, 1:4].copy(),
            references=described[distinct, 4:7].copy() if self._differing else None,
            headings=described[distinct, 7],
        )
        uses = np.zeros((len(rows), len(distinct)))
        np.add.at(uses, (each[:, None], which.reshape(rows.shape)), reads)
        found = np.empty((len(rows), self.points))
        size = sensors.states_read
        for points in portions(self.points, max(uses.shape)):
            gains = expect_at(self._deployment, sensors, self._states[points])[0]
            total = uses @ gains.reshape(*gains.shape[:2], -1)
            found[:, points] = snapshot(
                total.reshape(-1, len(rows), size, size), sensors.space.axes
            ).T
        return found
