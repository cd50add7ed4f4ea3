"""What every sensor model is: the mean h(x) and the sigma(x) of a raw reading, with gradients."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from dnode.common.arrays import Floats
from dnode.method.models.geometry import RangeNoise, Sight, Space
from dnode.method.models.outputs import Output
from dnode.method.models.sites import Sites

# h (runs, sensors, particles), and a function that gives dh/dx (runs, sensors, read, particles).
Mean = tuple[Floats, Callable[[], Floats]]


class Prediction(NamedTuple):
    """What sensors would read at each particle: z = mean + sigma n, with n standard normal."""

    mean: Floats  # (runs, channels, particles)
    sigma: Floats
    # Of the mean and of sigma by the state, each (runs, channels, read, particles).
    gradients: Callable[[], tuple[Floats, Floats]]


class SensorModel(ABC):
    """A built-in model or a user's, as filters and bounds see it."""

    @property
    def outputs(self) -> int:
        """The numbers in one reading."""
        return 1

    @property
    @abstractmethod
    def states_read(self) -> int:
        """How many leading states a reading depends on."""

    @abstractmethod
    def predict(self, particles: Floats, sites: Sites) -> Prediction:
        """For particles (runs, states, particles) and each of the sensors at `sites`."""

    def origin(self, truth: Floats) -> Floats | float:
        """What the outliers' range counts from, for true states (runs, states, 1)."""
        return 0.0


@dataclass(frozen=True)
class Measurement(SensorModel):
    """A built-in model of one output. A subclass declares `output`, and gives h in `mean`.

    Any further fields are its parameters, and take their values from the keys of those names.
    """

    space: Space
    noise: RangeNoise

    output: ClassVar[Output]
    least_axes: ClassVar[int] = 2  # in a smaller space the sensor lacks this output
    reads_velocity: ClassVar[bool] = False  # which follows the position in the state
    reads_distance: ClassVar[bool] = False  # alone, so two readings in a plane fit two places
    reads_anywhere: ClassVar[bool] = False  # as well as near the sensor

    @classmethod
    def with_keys(cls, space: Space, noise: RangeNoise, keys: Mapping[str, Any]) -> Self:
        """With its parameters taken from `keys`, by name."""
        return cls(space, noise, *(keys[field.name] for field in fields(cls)[2:]))

    @property
    def states_read(self) -> int:
        return self.space.axes * (2 if self.reads_velocity else 1)

    @abstractmethod
    def mean(self, particles: Floats, sites: Sites, sight: Sight, lever: Floats) -> Mean:
        """h and its gradient."""

    def lever(self, sight: Sight) -> Floats:
        """The distance over which a sideways error becomes an angle: see RangeNoise."""
        return sight.distance

    def predict(self, particles: Floats, sites: Sites) -> Prediction:
        if self.space.earth and self.output.quantity.is_angle:
            sight, by_position = self.space.own_sight(particles, sites.places)
        else:
            sight = self.space.sight(particles, sites.places)
            by_position = None
        lever = self.lever(sight)
        sigma = self.noise.at(sight, lever, sites.sigma)
        mean, gradient = self.mean(particles, sites, sight, lever)

        def gradients() -> tuple[Floats, Floats]:
            of_mean = gradient()
            of_sigma = self.noise.gradient(sight, lever, sigma, sites.sigma)
            if by_position:
                of_mean = by_position(of_mean)
                of_sigma = by_position(of_sigma)
            if of_sigma.shape != of_mean.shape:  # sigma depends on the position alone
                of_sigma = widened(of_sigma, of_mean.shape[2])
            return of_mean, of_sigma

        return Prediction(mean, sigma, gradients)


def widened(gradient: Floats, states: int) -> Floats:
    """A gradient (runs, channels, some states, particles), with zeros for further `states`."""
    if gradient.shape[2] == states:
        return gradient
    wide = np.zeros((*gradient.shape[:2], states, gradient.shape[3]))
    wide[:, :, : gradient.shape[2]] = gradient
    return wide
