"""The channels of a recording, each one output of one sensor, and what parameters make of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dnode.calibration.inference.parameters import RAREST_OUTLIERS, Name, Parameter, Values
from dnode.common.arrays import Flags, Floats, Ints
from dnode.runtime.planning.residuals import KindReadings, covering_range


class Channel(NamedTuple):
    kind: str
    output: int
    sensor: int
    circular: bool
    timed: bool
    pivot: float  # the reading that a slope leaves alone
    span: float  # the width of the outliers' range
    outliers: float


class Channels:
    """Those that have a reading. Each field of `Channel` is an array here."""

    def __init__(self, by_kind: Sequence[KindReadings]) -> None:
        every: list[Channel] = []
        self.of_readings: list[Ints] = []  # for each kind, (readings, outputs)
        for recorded in by_kind:
            kind = recorded.kind
            rows, own = np.unique(recorded.sensor, return_inverse=True)
            self.of_readings.append(
                len(every) + own[:, None] + len(rows) * np.arange(len(kind.outputs))
            )
            for n, output in enumerate(kind.outputs):
                low, high = _outliers_range(recorded, n)
                pivot = kind.keys.power_at_1m if output.gain == "path loss" else 0.0
                facts = recorded.circular[n], recorded.timed, pivot, high - low
                share = max(kind.keys.outliers, RAREST_OUTLIERS)
                every += [Channel(kind.name, n, row, *facts, share) for row in rows.tolist()]
        columns = [np.array(column) for column in zip(*every, strict=True)]
        self.kind, self.output, self.sensor, self.circular, self.timed = columns[:5]
        self.pivot, self.span, stated = columns[5:]
        self._log_odds = np.log(stated / (1 - stated))
        self._members: dict[Parameter, Flags] = {}

    def __len__(self) -> int:
        return len(self.sensor)

    def of(self, parameter: Parameter) -> Flags:
        """The channels that it bears on."""
        if parameter not in self._members:
            members = np.ones(len(self), dtype=bool)
            for own, wanted in zip(
                (self.kind, self.output, self.sensor), parameter[1:4], strict=True
            ):
                members &= wanted is None or own == wanted
            self._members[parameter] = members
        return self._members[parameter]

    def each_sensor(self, name: Name, kind: str) -> list[Parameter]:
        """The centred parameters of this kind, if it has several sensors."""
        own = self.kind == kind
        pairs = zip(self.output[own].tolist(), self.sensor[own].tolist(), strict=True)
        several = np.ptp(self.sensor[own]) > 0
        return [Parameter(name, kind, *pair, centred=True) for pair in pairs if several]

    def total(self, name: Name, values: Values) -> Floats:
        """For each channel, the sum of the parameters of this name."""
        total = np.zeros(len(self))
        groups: dict[Parameter, list[Parameter]] = {}
        for key in values:
            if key.name == name:
                groups.setdefault(key.group, []).append(key)
        for group, keys in groups.items():
            mean = sum(values[key] for key in keys) / len(keys) if group.centred else 0.0
            for key in keys:
                total += (values[key] - mean) * self.of(key)
        return total

    def outliers(self, values: Values) -> Floats:
        share: Floats = 1 / (1 + np.exp(-(self._log_odds + self.total("outliers", values))))
        return share.clip(max=1 - RAREST_OUTLIERS)


def _outliers_range(recorded: KindReadings, output: int) -> tuple[float, float]:
    """The stated one, unless the readings are elsewhere, as in another unit."""
    span = recorded.kind.each("range")[output]
    low, high = np.percentile(recorded.value[:, output], [1, 99])
    if span and span[0] <= low and high <= span[1]:
        return span[0], span[1]
    return covering_range(recorded, output)
