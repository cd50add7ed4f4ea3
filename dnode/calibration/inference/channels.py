"""The channels of a recording, each one output of one sensor, and what parameters make of them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dnode.calibration.inference.parameters import RAREST_OUTLIERS, Name, Parameter, Values
from dnode.common.arrays import Flags, Floats, Ints
from dnode.runtime.planning.residuals import KindReadings, covering_range


class _Channel(NamedTuple):
    kind: str
    output: int
    sensor: int  # its row in the sensor table
    circular: bool  # it reads an angle that wraps round
    timed: bool  # it reads arrival times
    pivot: float  # the reading that a slope leaves alone
    span: float  # the width of the outliers' range
    outliers: float  # their stated share


class Channels:
    """Those that have a reading, by kind, then by output, then by sensor.

    The fields of `_Channel` are arrays here, with an entry for each channel.
    """

    def __init__(self, by_kind: Sequence[KindReadings]) -> None:
        channels: list[_Channel] = []
        self.of_readings: list[Ints] = []  # for each kind, the channels as (readings, outputs)
        for readings in by_kind:
            sensors, rank = np.unique(readings.sensor, return_inverse=True)
            outputs = np.arange(len(readings.kind.outputs))
            self.of_readings.append(len(channels) + len(sensors) * outputs + rank[:, None])
            channels += _channels_of(readings, sensors.tolist())
        self.kind = np.array([channel.kind for channel in channels])
        self.output = np.array([channel.output for channel in channels])
        self.sensor = np.array([channel.sensor for channel in channels])
        self.circular = np.array([channel.circular for channel in channels])
        self.timed = np.array([channel.timed for channel in channels])
        self.pivot = np.array([channel.pivot for channel in channels])
        self.span = np.array([channel.span for channel in channels])
        stated = np.array([channel.outliers for channel in channels])
        self._outlier_log_odds = np.log(stated / (1 - stated))
        self._members: dict[Parameter, Flags] = {}

    def __len__(self) -> int:
        return len(self.sensor)

    def of(self, parameter: Parameter) -> Flags:
        """The channels that it bears on."""
        if parameter not in self._members:
            members = np.ones(len(self), dtype=bool)
            if parameter.kind is not None:
                members &= self.kind == parameter.kind
            if parameter.output is not None:
                members &= self.output == parameter.output
            if parameter.sensor is not None:
                members &= self.sensor == parameter.sensor
            self._members[parameter] = members
        return self._members[parameter]

    def each_sensor(self, name: Name, kind: str) -> list[Parameter]:
        """A centred parameter for each channel of this kind, if it has several sensors."""
        outputs = self.output[self.kind == kind].tolist()
        sensors = self.sensor[self.kind == kind].tolist()
        if len(set(sensors)) < 2:
            return []
        return [
            Parameter(name, kind, output, sensor, centred=True)
            for output, sensor in zip(outputs, sensors, strict=True)
        ]

    def total(self, name: Name, values: Values) -> Floats:
        """For each channel, the sum of the parameters of this name that bear on it."""
        groups: dict[Parameter, list[Parameter]] = {}
        for key in values:
            if key.name == name:
                groups.setdefault(key.group, []).append(key)
        total = np.zeros(len(self))
        for group, keys in groups.items():
            mean = sum(values[key] for key in keys) / len(keys) if group.centred else 0.0
            for key in keys:
                total += (values[key] - mean) * self.of(key)
        return total

    def outliers(self, values: Values) -> Floats:
        """The share of each channel's values that are outliers."""
        log_odds = self._outlier_log_odds + self.total("outliers", values)
        share: Floats = 1 / (1 + np.exp(-log_odds))
        return share.clip(max=1 - RAREST_OUTLIERS)

    def stated_outliers(self, parameter: Parameter) -> float:
        """The share from which a kind's parameter "outliers" counts."""
        return float(self.outliers({})[self.of(parameter)][0])


def _channels_of(readings: KindReadings, sensors: Sequence[int]) -> Iterator[_Channel]:
    kind = readings.kind
    circular = readings.circular
    for index, output in enumerate(kind.outputs):
        low, high = _outliers_range(readings, index)
        for sensor in sensors:
            yield _Channel(
                kind=kind.name,
                output=index,
                sensor=sensor,
                circular=circular[index],
                timed=readings.timed,
                pivot=kind.keys.power_at_1m if output.gain == "path loss" else 0.0,
                span=high - low,
                outliers=max(kind.keys.outliers, RAREST_OUTLIERS),
            )


def _outliers_range(readings: KindReadings, output: int) -> tuple[float, float]:
    """The stated one, unless the readings are elsewhere, as in another unit."""
    stated = readings.kind.each("range")[output]
    low, high = np.percentile(readings.value[:, output], [1, 99])
    if stated and stated[0] <= low and high <= stated[1]:
        return stated[0], stated[1]
    return covering_range(readings, output)
