"""One node's sensors, out of what its process was given for a step."""

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.method.sensing.bank import NO_SENSOR
from dnode.method.sensing.sensor_set import SensorSet


class LiveFeed:
    """A `Feed`, whose sensors are these `rows` of the process's. Its owner sets the attributes."""

    may_wake: Flags  # of the process's sensors
    scans: Floats  # of the same, and then of NO_SENSOR: (sensors + 1, readings, outputs)

    def __init__(self, sensors: SensorSet, rows: Ints) -> None:
        self.sensors = sensors
        self._rows = np.append(rows, NO_SENSOR)

    def rows(self, sensors: Ints) -> Ints:
        """From the node's numbers to the process's."""
        return self._rows[sensors]

    def available(self) -> Flags:
        return self.may_wake.take(self._rows[:-1])

    def read(self, woken: Ints) -> Floats:
        return self.scans.take(self._rows[woken], axis=0)
