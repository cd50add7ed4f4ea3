"""Sensors whose places change from step to step."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Floats, Ints
from dnode.method.sensing.sensor_set import SensorSet


class Paths(NamedTuple):
    """Where some of the sensors are at each step."""

    rows: Ints  # the sensors, in increasing order
    places: Floats  # (steps, rows, 3)

    def share(self, owned: Ints, steps: slice) -> "Paths":
        """For these sensors and steps, both counted anew from 0."""
        kept = np.isin(self.rows, owned)
        return Paths(np.searchsorted(owned, self.rows[kept]), self.places[steps][:, kept])

    def over(self, places: Floats, step: int) -> Floats:
        """All sensors' `places`, with those that move where they are at this step."""
        moved = places.copy()
        moved[self.rows] = self.places[step]
        return moved


@dataclass(frozen=True)
class Moves:
    """Of the sensors themselves, and of the references of their range differences."""

    sensors: Paths | None = None
    references: Paths | None = None

    def share(self, owned: Ints, steps: slice) -> "Moves":
        """For these sensors and steps, both counted anew from 0."""
        return Moves(
            sensors=None if self.sensors is None else self.sensors.share(owned, steps),
            references=None if self.references is None else self.references.share(owned, steps),
        )

    def at(self, sensors: SensorSet, step: int) -> SensorSet:
        """The very same set, if nothing moves."""
        if self.sensors is not None:
            sensors = replace(sensors, places=self.sensors.over(sensors.places, step))
        if self.references is not None and sensors.references is not None:
            sensors = replace(sensors, references=self.references.over(sensors.references, step))
        return sensors

    def at_each_step(self, sensors: SensorSet, steps: int) -> list[SensorSet]:
        if self.sensors is None and self.references is None:
            return [sensors] * steps
        return [self.at(sensors, step) for step in range(steps)]
