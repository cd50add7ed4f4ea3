"""All that a set of sensors observed at one step, and what that says about the state.

Given the state, observations are independent. So each method here is a sum over the observations,
whatever their kinds (the paper, Section IV).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.method.gaussian import Gaussian
from dnode.method.kernels.fisher import add_information
from dnode.method.linalg import even_weights
from dnode.method.sensing.observation import Check, Linearisation, Observation
from dnode.method.sensing.sampling import quick_information
from dnode.method.sensing.sensor_set import SensorSet


class Evidence(NamedTuple):
    """Readings set against a cloud."""

    log_likelihood: Floats  # (runs, particles)
    information: Floats  # (runs, read, read): J, the expected FIM of the sensors that were woken
    # The same given which of them missed the target: how much a filter is about to learn.
    read_information: Floats
    linear_information: Floats  # the part of that which their mean slopes over the cloud give
    check: Check
    noise_gains: Floats | None  # (runs, slots, outputs, read): the g of bounds/forecast.py


@dataclass(slots=True)
class Readings:
    """Of one node, or of the whole network. They are never changed."""

    sensors: SensorSet  # as they stood
    woken: Ints  # (runs, slots), padded with NO_SENSOR
    observations: Sequence[Observation]  # one for each of the sensors' models

    @classmethod
    def of(
        cls, sensors: SensorSet, woken: Ints, values: Floats, aims: Floats | None = None
    ) -> "Readings":
        """From raw `values` (runs, slots, readings, outputs), in which NaN is no reading."""
        return cls(sensors, woken, [model.observe(woken, values, aims) for model in sensors.models])

    def only(self, index: Any, sensors: SensorSet | None = None) -> "Readings":
        """Some of the runs; or where the arrays have an axis of steps too, an index of both.

        `sensors` are the same ones, if they stood elsewhere at those steps.
        """
        observations = [observation.only(index) for observation in self.observations]
        placed = self.sensors if sensors is None else sensors
        return Readings(placed, self.woken[index], observations)

    def log_likelihood(self, particles: Floats, power: Floats | None = None) -> Floats:
        """log p(y | x) at each particle: (runs, particles). A `power` (runs,) softens it."""
        runs, _, count = particles.shape
        total = np.zeros((runs, count))
        for number, placement in self.sensors.placements(self.woken, count):
            observation = self.observations[number]
            observation.log_likelihood(observation.view(placement, particles), total, power)
        return total

    def check(self, particles: Floats) -> Check:
        """How well these evenly weighted particles foresaw the readings."""
        runs, _, count = particles.shape
        weights = even_weights(runs, count)
        unused_total = np.zeros((runs, count))
        check = Check(np.zeros((runs, 3)), np.zeros((*self.woken.shape, 3)))
        for number, placement in self.sensors.placements(self.woken, count):
            observation = self.observations[number]
            observation.compare(
                observation.view(placement, particles), weights, unused_total, check
            )
        return check

    def weigh(self, particles: Floats, weights: Floats) -> Evidence:
        """The likelihood, the check and the information, from one prediction of the readings."""
        sensors = self.sensors
        runs, count = weights.shape
        read = sensors.states_read
        total = np.zeros((runs, count))
        check = Check(np.zeros((runs, 3)), np.zeros((*self.woken.shape, 3)))
        fims = np.zeros((3, runs, read, read))  # the three of Evidence
        gains = None
        if sensors.traits.correlated:
            gains = np.zeros((*self.woken.shape, sensors.outputs, read))

        for number, placement in sensors.placements(self.woken, count):
            observation = self.observations[number]
            view = observation.view(placement, particles)
            observation.compare(view, weights, total, check)

            found = quick_information(observation, view, weights)
            chance = observation.chance_of_reading
            unread = observation.unread(view)
            uncounted = unread if chance == 1 else view.vacant
            add_information(found.fim, found.slopes, uncounted, unread, chance, fims)
            if gains is not None and found.noise_gain is not None:
                found.noise_gain[uncounted] = 0.0
                size = found.fim.shape[-1]
                view.put(gains[..., :size], observation.model.columns, found.noise_gain)
        return Evidence(total, fims[0], fims[1], fims[2], check, gains)

    def linearise(self, prediction: Gaussian, cloud: Floats) -> Linearisation:
        """What they add to a Kalman filter with this prediction, of which `cloud` is a sample."""
        points = prediction.cubature_points()
        runs, _, count = points.shape
        read = self.sensors.states_read
        sums = Linearisation(
            matrix=np.zeros((runs, read, read)),
            vector=np.zeros((runs, read)),
            excess=np.zeros((runs, read, read)),
        )
        for number, placement in self.sensors.placements(self.woken, count):
            observation = self.observations[number]
            observation.linearise(observation.view(placement, points), prediction, cloud, sums)
        return sums

    def add_own_prior(self, hessian: Floats) -> None:
        """Add to (runs, read, read) the Hessian of what the filters take as a prior."""
        for observation in self.observations:
            observation.add_own_prior(hessian)

    def log_constant(self) -> Floats:
        """What `log_likelihood` leaves out, as it is alike at all particles: (runs,)."""
        by_slot = np.zeros(self.woken.shape)
        for observation in self.observations:
            by_slot += observation.log_constant() * self._held_by(observation)
        constant: Floats = by_slot.sum(axis=-1)
        return constant

    def is_silent(self) -> Flags:
        """The runs in which they say nothing at all."""
        silent = np.ones(self.woken.shape[:-1], dtype=bool)
        for observation in self.observations:
            silent &= observation.is_silent()
        return silent

    def bits(self) -> Ints:
        """What each slot's sensor sent to its node: (runs, slots)."""
        bits = np.zeros(self.woken.shape, np.int64)
        for observation in self.observations:
            bits += observation.bits()
        return bits

    def edges(self) -> tuple[Floats, Floats]:
        """The lower and upper ends of each value, as (runs, slots, readings, outputs)."""
        each = [observation.edges() for observation in self.observations]
        longest = max(lower.shape[-2] for lower, _ in each)
        both = np.full((2, *self.woken.shape, longest, self.sensors.outputs), np.nan)
        for observation, own in zip(self.observations, each, strict=True):
            length = own[0].shape[-2]
            held = self._held_by(observation)[..., None, None]
            np.copyto(both[..., :length, observation.model.columns], own, where=held)
        return both[0], both[1]

    def _held_by(self, observation: Observation) -> Flags:
        return observation.model.banks[0].holds(self.woken)
