"""Recorded readings, played back to a node."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.method.node.acquisition import Feed
from dnode.method.sensing.sensor_set import SensorSet
from dnode.runtime.world.padding import ranks_within

# The steps whose readings are laid out by sensor together, if each sensor gives one at a step. More
# save calls, and take memory.
_AT_ONCE = 128


@dataclass(frozen=True)
class Replay:
    """Readings sorted by step, from 0, and then by sensor. A row of NaN is a scan of nothing."""

    step: Ints
    sensor: Ints
    value: Floats

    def share(self, owned: Ints, steps: slice) -> "Replay":
        """For these sensors and steps, both counted anew from 0."""
        rows = np.arange(*np.searchsorted(self.step, [steps.start, steps.stop]))
        rows = rows[np.isin(self.sensor[rows], owned)]
        sensor = np.searchsorted(owned, self.sensor[rows])
        return Replay(self.step[rows] - steps.start, sensor, self.value[rows])

    def open(self, node: int, sensors: SensorSet, runs: Sequence[int]) -> "Replay":
        """Unlike a simulation, it has no state, and is the same in every run."""
        return self

    def feeds(self, placed: Sequence[SensorSet]) -> Iterator[Feed]:
        count = len(placed[0]) + 1  # the last is NO_SENSOR
        rank = ranks_within(self.step * count + self.sensor)  # of each reading in its scan
        at_once = max(1, _AT_ONCE // (int(rank.max(initial=0)) + 1))
        for first in range(0, len(placed), at_once):
            block = placed[first : first + at_once]
            rows = slice(*self.step.searchsorted([first, first + len(block)]))
            step = self.step[rows] - first
            sensor = self.sensor[rows]

            available = np.zeros((len(block), count - 1), dtype=bool)
            available[step, sensor] = True
            longest = np.ones(len(block), np.int64)
            np.maximum.at(longest, step, rank[rows] + 1)
            values = np.full((len(block), count, longest.max(), block[0].outputs), np.nan)
            values[step, sensor, rank[rows]] = self.value[rows]
            for index, sensors in enumerate(block):
                yield _Recorded(sensors, available[index], values[index, :, : longest[index]])


@dataclass(slots=True)
class _Recorded:
    """The `Feed` of one step."""

    sensors: SensorSet
    readers: Flags
    values: Floats  # (sensors + 1, readings, outputs)

    def available(self) -> Flags:
        return self.readers

    def read(self, woken: Ints) -> Floats:
        return self.values.take(woken, axis=0)
