"""Trial layouts of sensors, and how good each is.

A layout is judged by its snapshot bound b at the points of a grid, with every sensor awake. Its
cost is

    100 (the number of points where b is infinite) + log(the size of b at the others),

so one blind point fewer outweighs any gain in the bound. The size is the root mean square, or the
worst value. The worst value has kinks, so a descent takes (mean of b^p)^(1/p) with a high power p
in its place.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dnode.analysis.design.grid import Grid
from dnode.analysis.design.information_field import (
    expect_at,
    portions,
    usable_sensors,
    weighted_sums,
)
from dnode.common.arrays import Floats, Ints
from dnode.method.bounds.riccati import snapshot
from dnode.method.sensing.sensor_set import SensorSet
from dnode.runtime.planning.deployment import Deployment, members_of

_BLIND_COST = 100.0  # of one point with no bound: more than any bounds' logarithms differ
_LEAST_BOUND = 1e-30  # stands in for the bound of a layout that is blind everywhere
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
    return Layouts(
        rows=np.concatenate([part.rows for part in parts]),
        places=np.concatenate([part.places for part in parts]),
        headings=np.concatenate([part.headings for part in parts]),
    )


class Objective:
    """The cost of layouts over one grid.

    In a layout, the first sensor of a kind that reads range differences is that kind's reference.
    """

    def __init__(self, deployment: Deployment, grid: Grid, *, worst: bool) -> None:
        self._deployment = deployment
        self._sensors = usable_sensors(deployment)
        self._states = grid.states()
        self.points = len(grid)
        self.worst = worst
        self.has_shadows = self._sensors.has_shadows
        kinds = [kind for kind in deployment.kinds.values() if kind.differenced]
        self._differenced_kinds = [members_of(kind, deployment.table) for kind in kinds]

    def best(self, layouts: Layouts, count: int = 1) -> Layouts:
        """The cheapest first. Of equal ones the earlier wins."""
        return layouts.only(np.argsort(self.costs(layouts), kind="stable")[:count])

    def costs(self, layouts: Layouts, power: float | None = None) -> Floats:
        """`power` is p. Without it, the size is the one that was asked for."""
        if power is None and not self.worst:
            power = 2
        costs = []
        for first in range(0, len(layouts.rows), _LAYOUTS_AT_ONCE):
            batch = layouts.only(slice(first, first + _LAYOUTS_AT_ONCE))
            costs.append(_costs(self.bounds(batch), power))
        return np.concatenate(costs)

    def bounds(self, layouts: Layouts) -> Floats:
        """(layouts, points)."""
        sensors, uses = self._distinct_sensors(layouts)
        bounds = np.empty((len(layouts.rows), self.points))
        for points in portions(self.points, max(uses.shape)):
            by_sensor, _ = expect_at(self._deployment, sensors, self._states[points])
            bounds[:, points] = snapshot(weighted_sums(uses, by_sensor), sensors.space.axes).T
        return bounds

    def _distinct_sensors(self, layouts: Layouts) -> tuple[SensorSet, Floats]:
        """Each sensor once, and how often each layout has its reading: (layouts, sensors).

        The trials of a search mostly differ in one sensor, so this spares most of the work.
        """
        references, reads = self._references(layouts)
        described = np.dstack([layouts.rows, layouts.places, references, layouts.headings])
        distinct, which = _distinct_rows(described.reshape(layouts.rows.size, -1))
        sensors = replace(
            self._sensors.only(layouts.rows.ravel()[distinct]),
            places=layouts.places.reshape(-1, 3)[distinct],
            references=references.reshape(-1, 3)[distinct] if self._differenced_kinds else None,
            headings=layouts.headings.ravel()[distinct],
        )
        layout = np.arange(len(layouts.rows))[:, None]
        uses = np.zeros((len(layouts.rows), len(distinct)))
        np.add.at(uses, (layout, which.reshape(layouts.rows.shape)), reads)
        return sensors, uses

    def _references(self, layouts: Layouts) -> tuple[Floats, Floats]:
        """The place of each sensor's reference, and 1 if it reads: a reference itself does not."""
        layout = np.arange(len(layouts.rows))
        references = np.zeros(layouts.places.shape)
        reads = np.ones(layouts.rows.shape)
        for members in self._differenced_kinds:
            of_kind = members[layouts.rows]
            first = of_kind.argmax(axis=1)
            references += of_kind[..., None] * layouts.places[layout, first][:, None]
            has_kind = of_kind.any(axis=1)
            reads[layout[has_kind], first[has_kind]] = 0.0
        return references, reads


def _costs(bounds: Floats, power: float | None) -> Floats:
    """From bounds (layouts, points). Without a `power`, the size is the worst value."""
    is_blind = np.isinf(bounds)
    blind_points = is_blind.sum(axis=1)
    finite = np.where(is_blind, 0.0, bounds)
    size = finite.max(axis=1).clip(_LEAST_BOUND)
    if power:
        relative = finite / size[:, None]  # at most 1, so that a high power cannot overflow
        total = (relative**power).sum(axis=1).clip(1)
        seen_points = (bounds.shape[1] - blind_points).clip(1)
        size *= (total / seen_points) ** (1 / power)
    return np.asarray(_BLIND_COST * blind_points + np.log(size))


def _distinct_rows(table: Floats) -> tuple[Ints, Ints]:
    """Where each distinct row first stands, and which of those every row is.

    Rows are compared as strings of bytes, which is quicker than np.unique along an axis.
    """
    as_bytes = np.ascontiguousarray(table).view(f"V{table[0].nbytes}").ravel()
    _, first, which = np.unique(as_bytes, return_index=True, return_inverse=True)
    return first, which
