"""Sensors whose places change from step to step."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Floats, Ints
from dnode.method.sensing.sensor_set import SensorSet


class Paths(NamedTuple):
    rows: Ints  # the sensors, in increasing order
    places: Floats  # (steps, rows, 3)

    def share(self, own: Ints, steps: slice) -> "Paths":
        kept = np.isin(self.rows, own)
        return Paths(np.searchsorted(own, self.rows[kept]), self.places[steps][:, kept])

    def over(self, places: Floats, step: int) -> Floats:
        moved = places.copy()
        moved[self.rows] = self.places[step]
        return moved


@dataclass(frozen=True)
class Moves:
    """Of the sensors themselves, and of the references of their range differences."""

    sensors: Paths | None = None
    references: Paths | None = None

    def share(self, own: Ints, steps: slice) -> "Moves":
        """For these sensors and steps, both counted anew from 0."""
        both = self.sensors, self.references
        return Moves(*(None if paths is None else paths.share(own, steps) for paths in both))

    def at(self, sensors: SensorSet, step: int) -> SensorSet:
        if self.sensors is not None:
            sensors = replace(sensors, places=self.sensors.over(sensors.places, step))
        if self.references is not None and sensors.references is not None:
            sensors = replace(sensors, references=self.references.over(sensors.references, step))
        return sensors
