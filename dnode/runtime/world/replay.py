"""Recorded readings, played back to a node."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.method.models.sensor_set import SensorSet
from dnode.method.node.acquisition import Feed
from dnode.runtime.world.padding import padded

_AT_ONCE = 128  # steps whose readings are laid out by sensor together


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
        for first in range(0, len(placed), _AT_ONCE):
            some = placed[first : first + _AT_ONCE]
            rows = slice(*self.step.searchsorted([first, first + len(some)]))
            at = self.step[rows] - first, self.sensor[rows]
            available = np.zeros((len(some), len(some[0]) + 1), dtype=bool)  # and no sensor
            values = np.full((*available.shape, some[0].outputs), np.nan)
            values[at] = self.value[rows]
            available[at] = True
            values[:, some[0].in_clutter] = np.nan
            for index, sensors in enumerate(some):
                yield _Recorded(sensors, available[index, :-1], values[index], self, first + index)


@dataclass(slots=True)
class _Recorded:
    sensors: SensorSet
    readers: Flags
    values: Floats  # (sensors + 1, outputs)
    replay: Replay
    step: int

    def available(self) -> Flags:
        return self.readers

    def read(self, sensors: Ints) -> Floats:
        return self.values.take(sensors, axis=0)

    def scan(self, sensors: Ints) -> Floats:
        rows = np.arange(*self.replay.step.searchsorted([self.step, self.step + 1]))
        rows = rows[self.sensors.in_clutter[self.replay.sensor[rows]]]
        return padded(self.replay.sensor[rows], self.replay.value[rows], len(self.values))[sensors]
