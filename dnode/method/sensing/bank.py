"""Sensors that share a model and a likelihood."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.method.models.likelihood import Likelihood
from dnode.method.models.measurement import SensorModel
from dnode.method.models.visibility import Visibility

NO_SENSOR = -1  # in a slot that is empty


@dataclass(frozen=True)
class Bank:
    """One output of the sensors that share a model and a likelihood.

    A sensor with two outputs is in two banks. Only a user's model may give one bank several
    outputs, which then start at number `first`.

    The share `correlated` of the noise's variance is a Gauss-Markov process. Only the simulator
    and the forecast know of that: filters and bounds take all noise as white.
    """

    model: SensorModel
    likelihood: Likelihood
    visibility: Visibility
    members: Flags  # (sensors,)
    sigma: Floats  # (sensors,)
    first: int = 0
    correlated: float = 0.0
    correlation_time: float = math.inf  # seconds
    smooth: bool = False  # its information cannot hide between the particles of a sample
    detection: float = 1.0  # the probability that a woken sensor reads a target that it can see

    def only(self, rows: Ints) -> "Bank":
        """For these sensors, numbered anew from 0."""
        return replace(self, members=self.members[rows], sigma=self.sigma[rows])

    def correlation(self, dt: float) -> float:
        """exp(-dt / correlation_time): that of the Gauss-Markov part over `dt` seconds."""
        return math.exp(-dt / self.correlation_time) if self.correlated else 0.0

    @cached_property
    def outputs(self) -> int:
        return self.model.outputs

    @cached_property
    def columns(self) -> slice:
        """Its outputs, among all those of a sensor."""
        return slice(self.first, self.first + self.outputs)

    @cached_property
    def states_read(self) -> int:
        return self.model.states_read

    @cached_property
    def everyone(self) -> bool:
        return bool(self.members.all())

    def holds(self, sensors: Ints) -> Flags:
        """Which of these sensors are members. NO_SENSOR is none."""
        return self._members_or_none.take(sensors)

    @cached_property
    def _members_or_none(self) -> Flags:
        return np.append(self.members, False)
