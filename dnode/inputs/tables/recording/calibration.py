"""From what a sensor reports to what its model predicts: its bias, scale and heading."""

from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.inputs.tables.options import FileFormat
from dnode.inputs.tables.outputs import Kinds
from dnode.inputs.tables.recording.sensors import SensorTable
from dnode.inputs.tables.values.angles import convention, wrap


class Calibration(NamedTuple):
    """A reading becomes (zero + sign reading + offset) / scale. All are (sensors, outputs)."""

    zero: Floats
    sign: Floats
    offset: Floats
    scale: Floats
    circular: Flags

    @classmethod
    def of(cls, sensors: SensorTable, kinds: Kinds, files: FileFormat) -> "Calibration":
        circular = np.zeros(sensors.bias.shape, np.bool_)
        scaled = np.zeros(sensors.bias.shape, np.bool_)
        for row, kind in enumerate(sensors.kind):
            for axis, quantity in enumerate(output.quantity for output in kinds[kind]):
                circular[row, axis] = quantity.circular
                scaled[row, axis] = not (quantity.is_angle or quantity.timed)
        zero, sign = convention(files)
        return cls(
            zero=np.where(circular, zero, 0.0),
            sign=np.where(circular, sign, 1.0),
            offset=np.where(circular, sensors.heading[:, None], 0.0) - sensors.bias,
            scale=np.where(scaled, sensors.scale[:, None], 1.0),
            circular=circular,
        )

    def only(self, rows: Ints) -> "Calibration":
        return Calibration._make(part[rows] for part in self)

    def apply(self, sensor: Ints, values: Floats, *, wrapped: bool = True) -> Floats:
        """To `values` (rows, outputs) in metres, degrees or dB. Wrapping rounds the bearings."""
        zero, sign, offset, scale, circular = self.only(sensor)
        values = (zero + sign * values + offset) / scale
        if wrapped and circular.any():
            values[circular] = wrap(values[circular])
        return values
