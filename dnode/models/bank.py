"""A set of sensors: what their readings say about particles, and how much they can say."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from dnode.arrays import Floats, Ints
from dnode.kernels.fisher import average_information
from dnode.kernels.likelihood import add_log_likelihood
from dnode.models.quantizer import Quantizer
from dnode.models.sensors import Prediction, SensorModel

NO_SENSOR = -1
_AT_ONCE = 4  # sensors evaluated together: bounds the memory and stays in the cache


def blank_empty_slots(sensors: Ints, values: Floats) -> Floats:
    """`values` (..., slots, outputs), with NaN where no sensor was woken."""
    return np.where((sensors == NO_SENSOR)[..., None], np.nan, values)


class Readings(NamedTuple):
    """One step's quantized readings. Slots without one hold NO_SENSOR and NaN."""

    sensors: Ints  # (runs, slots)
    lower: Floats  # (runs, slots, outputs): the edges of the cell
    upper: Floats
    floor: Floats  # the probability that an outlier falls in it

    def only(self, rows: Ints) -> "Readings":
        return Readings(self.sensors[rows], self.lower[rows], self.upper[rows], self.floor[rows])


class Evidence(NamedTuple):
    """Readings set against a cloud."""

    log_likelihood: Floats  # (runs, particles)
    information: Floats  # (runs, observed, observed): the expected FIM of these sensors
    tally: Floats  # (runs, 2): values read, and those that lie beyond the cloud


@dataclass(frozen=True)
class SensorBank:
    model: SensorModel
    quantizer: Quantizer
    places: Floats  # (sensors, 2)
    sigma: Floats  # (sensors,)

    def __len__(self) -> int:
        return len(self.places)

    def predict(self, particles: Floats, sensors: Ints) -> Prediction:
        return self.model.predict(particles, self.places.take(sensors, 0), self.sigma.take(sensors))

    def quantize(self, sensors: Ints, values: Floats) -> Readings:
        """From raw `values` (runs, slots, outputs)."""
        return Readings(sensors, *self.quantizer.quantize(blank_empty_slots(sensors, values)))

    def information(self, particles: Floats, sensors: Ints) -> Floats:
        """Each sensor's FIM averaged over the particles: (runs, slots, observed, observed)."""
        size = self.model.observed
        result = np.zeros((*sensors.shape, size, size))
        for slots, prediction in self._groups(particles, sensors):
            channels = self._channel_information(prediction)
            result[:, slots] = channels.reshape(
                len(sensors), -1, self.model.outputs, size, size
            ).sum(2)
        result[sensors == NO_SENSOR] = 0.0
        return result

    def weigh(self, particles: Floats, readings: Readings) -> Evidence:
        """The likelihood and the information, from one pass over the geometry."""
        runs, size = len(particles), self.model.observed
        total, tally = np.zeros((runs, particles.shape[2])), np.zeros((runs, 2))
        information = np.zeros((runs, size, size))
        for slots, prediction in self._groups(particles, readings.sensors):
            lower = self._add_log_likelihood(prediction, readings, slots, total, tally)
            channels = self._channel_information(prediction)
            channels[np.isnan(lower)] = 0.0
            for channel in range(channels.shape[1]):
                information += channels[:, channel]
        return Evidence(total, information, tally)

    def log_likelihood(self, particles: Floats, readings: Readings) -> Floats:
        return self._compare(particles, readings)[0]

    def tally(self, particles: Floats, readings: Readings) -> Floats:
        return self._compare(particles, readings)[1]

    def observed_information(
        self, particles: Floats, weights: Floats, readings: Readings
    ) -> Floats:
        """The weighted mean of minus the Hessian of the log-likelihood, by central differences."""
        size = self.model.observed
        steps = 0.01 * particles[:, :size].std(axis=2)
        centre = self.log_likelihood(particles, readings)

        def curvature(*states: int) -> Floats:
            shift = np.zeros((*particles.shape[:2], 1))
            shift[:, states, 0] = steps[:, states]
            ahead = self.log_likelihood(particles + shift, readings)
            behind = self.log_likelihood(particles - shift, readings)
            total: Floats = (weights * (2 * centre - ahead - behind)).sum(axis=1)
            return total

        result = np.empty((len(particles), size, size))
        for j in range(size):
            result[:, j, j] = curvature(j)
        for j, k in combinations(range(size), 2):
            mixed = (curvature(j, k) - result[:, j, j] - result[:, k, k]) / 2
            result[:, j, k] = result[:, k, j] = mixed
        scaled: Floats = result / (steps[:, :, None] * steps[:, None, :])
        return scaled

    def _compare(self, particles: Floats, readings: Readings) -> tuple[Floats, Floats]:
        total, tally = np.zeros((len(particles), particles.shape[2])), np.zeros((len(particles), 2))
        for slots, prediction in self._groups(particles, readings.sensors):
            self._add_log_likelihood(prediction, readings, slots, total, tally)
        return total, tally

    def _add_log_likelihood(
        self, prediction: Prediction, readings: Readings, slots: slice, total: Floats, tally: Floats
    ) -> Floats:
        """Returns the cells' lower edges, by channel."""
        shape, (mean, sigma, _) = (len(total), -1), prediction
        lower, upper, floor = (part[:, slots].copy().reshape(shape) for part in readings[1:])
        outliers, circular = self.quantizer.outliers, self.quantizer.circular
        add_log_likelihood(mean, sigma, lower, upper, floor, outliers, circular, total, tally)
        return lower

    def _groups(self, particles: Floats, sensors: Ints) -> Iterator[tuple[slice, Prediction]]:
        for start in range(0, sensors.shape[1], _AT_ONCE):
            slots = slice(start, start + _AT_ONCE)
            if np.count_nonzero(sensors[:, slots] != NO_SENSOR):
                yield slots, self.predict(particles, sensors[:, slots])

    def _channel_information(self, prediction: Prediction) -> Floats:
        of_mean, of_sigma = prediction.gradients()
        values = self.quantizer.information(prediction.mean, prediction.sigma)
        result = np.empty((*of_mean.shape[:3], of_mean.shape[2]))
        average_information(values, of_mean, of_sigma, result)
        return result
