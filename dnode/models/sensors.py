"""Sensor models: the mean and sigma of a raw reading, and their gradients."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from dnode.arrays import Floats
from dnode.kernels.geometry import bearing, bearing_gradient, locate, sigma_gradient


class Prediction(NamedTuple):
    """What sensors would read at each particle. A channel is one output of one sensor."""

    mean: Floats  # (runs, channels, particles)
    sigma: Floats
    # Of the mean and of sigma, each (runs, channels, observed states, particles).
    gradients: Callable[[], tuple[Floats, Floats]]


class SensorModel(Protocol):
    @property
    def outputs(self) -> int:
        """Numbers in one reading."""

    @property
    def observed(self) -> int:
        """How many leading states a reading depends on."""

    @property
    def circular(self) -> bool:
        """Whether readings are angles in degrees."""

    def predict(self, particles: Floats, places: Floats, sigma: Floats) -> Prediction:
        """For sensors at `places` (runs, sensors, 2) with base noise `sigma` (runs, sensors)."""


@dataclass(frozen=True)
class RangeNoise:
    """variance = (sigma + per_metre r)^2 + degrees(near_field / r)^2."""

    per_metre: float = 0.0
    near_field: float = 0.0

    def at(self, particles: Floats, places: Floats, base: Floats) -> tuple[Floats, Floats, Floats]:
        """Offsets from the sensors, distances, and sigma."""
        runs, sensors, count = *base.shape, particles.shape[2]
        offset = np.empty((runs, sensors, 2, count))
        distance, sigma = np.empty((runs, sensors, count)), np.empty((runs, sensors, count))
        near = math.degrees(self.near_field)
        locate(particles, places, base, self.per_metre, near, offset, distance, sigma)
        return offset, distance, sigma

    def gradient(self, offset: Floats, distance: Floats, sigma: Floats, base: Floats) -> Floats:
        gradient = np.empty(offset.shape)
        near = math.degrees(self.near_field)
        sigma_gradient(offset, distance, sigma, base, self.per_metre, near, gradient)
        return gradient


@dataclass(frozen=True)
class _PlanarSensor(ABC):
    """A sensor of position alone. Offsets are (runs, sensors, 2, particles)."""

    noise: RangeNoise
    outputs: ClassVar[int] = 1
    observed: ClassVar[int] = 2
    circular: ClassVar[bool] = False

    @abstractmethod
    def mean(self, particles: Floats, offset: Floats, distance: Floats) -> Floats: ...

    @abstractmethod
    def gradient(self, offset: Floats, distance: Floats) -> Floats: ...

    def predict(self, particles: Floats, places: Floats, sigma: Floats) -> Prediction:
        offset, distance, noise = self.noise.at(particles, places, sigma)

        def per_channel(values: Floats) -> Floats:
            return values if self.outputs == 1 else values.repeat(self.outputs, axis=1)

        def gradients() -> tuple[Floats, Floats]:
            of_sigma = self.noise.gradient(offset, distance, noise, sigma)
            return self.gradient(offset, distance), per_channel(of_sigma)

        return Prediction(self.mean(particles, offset, distance), per_channel(noise), gradients)


class Bearing(_PlanarSensor):
    """Degrees clockwise from north, from sensor to target."""

    circular = True

    def mean(self, particles: Floats, offset: Floats, distance: Floats) -> Floats:
        degrees = np.empty(distance.shape)
        bearing(offset, degrees)
        return degrees

    def gradient(self, offset: Floats, distance: Floats) -> Floats:
        gradient = np.empty(offset.shape)
        bearing_gradient(offset, distance, gradient)
        return gradient


class Range(_PlanarSensor):
    def mean(self, particles: Floats, offset: Floats, distance: Floats) -> Floats:
        return distance

    def gradient(self, offset: Floats, distance: Floats) -> Floats:
        return offset / distance[:, :, None]


class Position(_PlanarSensor):
    """The target's x and y, each with its own noise and its own cell."""

    outputs = 2

    def mean(self, particles: Floats, offset: Floats, distance: Floats) -> Floats:
        return np.tile(particles[:, :2], (1, offset.shape[1], 1))

    def gradient(self, offset: Floats, distance: Floats) -> Floats:
        runs, sensors, count = distance.shape
        return np.tile(np.eye(2)[..., None], (runs, sensors, 1, count))


@dataclass(frozen=True)
class Power(_PlanarSensor):
    """Received signal strength in dB: log-distance path loss, level within one metre."""

    at_one_metre: float
    path_loss: float

    def mean(self, particles: Floats, offset: Floats, distance: Floats) -> Floats:
        return self.at_one_metre - 10 * self.path_loss * np.log10(np.maximum(distance, 1.0))

    def gradient(self, offset: Floats, distance: Floats) -> Floats:
        slope = np.where(distance > 1, -10 * self.path_loss / math.log(10) / distance**2, 0.0)
        return offset * slope[:, :, None]
