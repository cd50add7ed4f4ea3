"""Recorded readings, played back to a node."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.method.models.sensor_set import SensorSet
from dnode.method.node.acquisition import Feed
from dnode.runtime.world.padding import padded


@dataclass(frozen=True)
class Replay:
    """Readings sorted by step, from 0, and then by sensor. A row of NaN is a scan of nothing."""

    step: Ints
    sensor: Ints
    value: Floats

    def share(self, own: Ints, steps: slice) -> "Replay":
        """For these sensors and steps, both counted anew from 0."""
        rows = np.arange(*np.searchsorted(self.step, [steps.start, steps.stop]))
        rows = rows[np.isin(self.sensor[rows], own)]
        sensor = np.searchsorted(own, self.sensor[rows])
        return Replay(self.step[rows] - steps.start, sensor, self.value[rows])

    def open(self, node: int, sensors: SensorSet, runs: Sequence[int]) -> "Replay":
        return self

    def feeds(self, placed: Sequence[SensorSet]) -> Iterator[Feed]:
        starts = np.searchsorted(self.step, np.arange(len(placed) + 1))
        for step, sensors in enumerate(placed):
            rows = slice(starts[step], starts[step + 1])
            yield _Recorded(sensors, self.sensor[rows], self.value[rows])


@dataclass(frozen=True)
class _Recorded:
    sensors: SensorSet
    readers: Ints  # of each row of `values`
    values: Floats

    def available(self) -> Flags:
        return np.bincount(self.readers, minlength=len(self.sensors)) > 0

    def read(self, sensors: Ints) -> Floats:
        values = np.full((len(self.sensors) + 1, self.sensors.outputs), np.nan)  # and no sensor
        values[self.readers] = self.values
        if self.sensors.cluttered:
            values[self.sensors.in_clutter] = np.nan
        return values[sensors]

    def scan(self, sensors: Ints) -> Floats:
        own = self.sensors.in_clutter[self.readers]
        return padded(self.readers[own], self.values[own], len(self.sensors) + 1)[sensors]
