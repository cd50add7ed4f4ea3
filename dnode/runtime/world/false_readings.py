"""Simulated clutter: a Poisson number of readings in each scan, even over the range."""

import math
from collections.abc import Callable

import numpy as np

from dnode.common.arrays import Floats, Ints
from dnode.method.models.sensor_set import SensorSet
from dnode.method.streams import Streams


def most_false(rate: float) -> int:
    """A Poisson number with this mean is larger in fewer than one scan of 10^10."""
    return math.ceil(rate + 6.5 * math.sqrt(rate) + 7) if rate else 0


class FalseReadings:
    """Every sensor draws as many numbers at every step, so nothing else can change its clutter."""

    carried = ("_streams",)

    def __init__(self, sensors: SensorSet, streams: Streams) -> None:
        banks = [(bank, bank.clutter) for bank in sensors.banks if bank.clutter]
        self._streams = streams
        most = max((most_false(own.rate) for _, own in banks), default=0)
        # A last sensor takes the empty slots. For each count, the chance of at most that many:
        self._chances = np.ones((len(sensors) + 1, most))
        self._spans = np.full((2, len(sensors) + 1, 1, sensors.outputs), np.nan)
        for bank, clutter in banks:
            (rows,) = bank.members.nonzero()
            factors = clutter.rate / np.arange(1, most)
            log_chances = np.append(0.0, np.log(factors).cumsum()) - clutter.rate
            self._chances[rows] = np.exp(log_chances).cumsum()
            self._spans[:, rows, 0, bank.first] = clutter.spans[bank.first, :, None]

    def draw(self) -> Callable[[Ints], Floats]:
        """One step's. Given sensors (runs, slots), it gives (runs, slots, readings, outputs)."""
        count, most = self._chances.shape
        outputs = self._spans.shape[3]
        draws = self._streams.uniform(count, 1 + most * outputs)

        def of(sensors: Ints) -> Floats:
            own = draws[np.arange(len(sensors))[:, None], sensors]
            low, high = self._spans[:, sensors]
            values: Floats = low + (high - low) * own[..., 1:].reshape(
                *sensors.shape, most, outputs
            )
            values[own[..., :1] < self._chances[sensors]] = np.nan
            return values

        return of
