"""Simulated clutter: a Poisson number of readings in each scan, even over the range."""

import math
from collections.abc import Callable

import numpy as np

from dnode.common.arrays import Floats, Ints
from dnode.method.sensing.scans import ScanModel
from dnode.method.sensing.sensor_set import SensorSet
from dnode.method.streams import Streams


def most_false(rate: float) -> int:
    """A Poisson number with this mean is larger in fewer than one scan of 10^10."""
    return math.ceil(rate + 6.5 * math.sqrt(rate) + 7) if rate else 0


class FalseReadings:
    """Every sensor draws as many numbers at every step, so nothing else can change its clutter."""

    carried = ("_streams",)

    def __init__(self, sensors: SensorSet, streams: Streams) -> None:
        self._streams = streams
        scanning = [model for model in sensors.models if isinstance(model, ScanModel)]
        most = max((most_false(model.clutter.rate) for model in scanning), default=0)
        # A last sensor takes the empty slots. For each count, the chance of at most that many:
        self._chances = np.ones((len(sensors) + 1, most))
        self._spans = np.full((2, len(sensors) + 1, 1, sensors.outputs), np.nan)
        for model in scanning:
            (rows,) = model.banks[0].members.nonzero()
            rate = model.clutter.rate
            # Poisson: P(0) = exp(-rate), and P(n) = P(n - 1) rate / n.
            log_ratios = np.log(rate / np.arange(1, most))
            log_chances = np.append(0.0, log_ratios.cumsum()) - rate
            self._chances[rows] = np.exp(log_chances).cumsum()
            self._spans[:, rows, 0, model.columns] = model.clutter.spans.T[:, None]

    def draw(self) -> Callable[[Ints], Floats]:
        """One step's. Given sensors (runs, slots), it gives (runs, slots, readings, outputs)."""
        count, most = self._chances.shape
        outputs = self._spans.shape[3]
        draws = self._streams.uniform(count, 1 + most * outputs)

        def of_woken(woken: Ints) -> Floats:
            drawn = draws[np.arange(len(woken))[:, None], woken]
            for_the_count = drawn[..., :1]
            for_the_values = drawn[..., 1:].reshape(*woken.shape, most, outputs)
            low, high = self._spans[:, woken]
            values: Floats = low + (high - low) * for_the_values
            values[for_the_count < self._chances[woken]] = np.nan
            return values

        return of_woken
