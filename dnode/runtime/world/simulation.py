"""What a node's sensors read of a simulated target."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.method.models.bank import NO_SENSOR
from dnode.method.models.sensor_set import SensorSet
from dnode.method.node.acquisition import Feed
from dnode.method.streams import Purpose, Streams
from dnode.runtime.world.false_readings import FalseReadings
from dnode.runtime.world.truth import Course, Truth

_LATEST_EMISSION = 1e4  # in metres travelled, like every arrival time


@dataclass(frozen=True)
class Simulation:
    course: Course
    readers: Flags  # the sensors that give readings; the reference of range differences does not

    def share(self, own: Ints, steps: slice) -> "Simulation":
        return Simulation(self.course.during(steps), self.readers[own])

    def open(self, node: int, sensors: SensorSet, runs: Sequence[int]) -> "Simulator":
        return Simulator(self, node, sensors, runs)


class Simulator:
    carried = (
        "_truth",
        "_noise",
        "_outliers",
        "_emissions",
        "_drifts",
        "_drift",
        "_misses",
        "_clutter",
    )

    def __init__(
        self, simulation: Simulation, node: int, sensors: SensorSet, runs: Sequence[int]
    ) -> None:
        def streams(purpose: Purpose, needed: bool, node: int = node) -> Streams:
            return Streams.keyed(simulation.course.seed, purpose, runs if needed else (), node)

        self._readers = simulation.readers
        self._problem = simulation.course.problem
        self._truth = Truth(simulation.course, runs)
        self._shape = (len(sensors), sensors.outputs)
        self._noise = streams(Purpose.SENSOR_NOISE, True)
        self._outliers = streams(Purpose.OUTLIERS, bool(self._problem.outliers))
        self._emissions = streams(Purpose.EMISSION, bool(self._problem.nuisance.count), node=0)
        self._drifts = streams(Purpose.CORRELATED_NOISE, sensors.correlated)
        self._misses = streams(Purpose.DETECTION, self._problem.misses)
        self._clutter = FalseReadings(sensors, streams(Purpose.CLUTTER, sensors.cluttered))
        self._detection = sensors.by_output(lambda bank: bank.detection)[:, 0]
        self._share = sensors.by_output(lambda bank: bank.correlated)
        self._correlation = sensors.by_output(
            lambda bank: bank.correlation(self._problem.motion.dt)
        )
        self._drift = self._drifts.normal(*self._shape)

    def feeds(self, placed: Sequence[SensorSet]) -> Iterator[Feed]:
        """Sleeping sensors draw too, so that the selection cannot change anyone's noise."""
        emissions = _LATEST_EMISSION * self._emissions.uniform(len(placed))
        truth = self._problem.nuisance.inserted(self._truth.advance()[:, 1:], emissions)
        for step, sensors in enumerate(placed):
            draws = self._outliers.uniform(*self._shape, 2) if len(self._outliers) else None
            state = truth[:, step, :, None].copy()
            missed = (
                self._misses.uniform(len(sensors)) >= self._detection if len(self._misses) else None
            )
            false = self._clutter.draw() if sensors.cluttered else None
            yield _Simulated(
                sensors, self._readers, state, self._unit_noise(), draws, missed, false
            )

    def _unit_noise(self) -> Floats:
        white = self._noise.normal(*self._shape)
        if not len(self._drifts):
            return white
        fresh = np.sqrt(1 - self._correlation**2) * self._drifts.normal(*self._shape)
        self._drift = self._correlation * self._drift + fresh
        return np.sqrt(1 - self._share) * white + np.sqrt(self._share) * self._drift


@dataclass(frozen=True)
class _Simulated:
    sensors: SensorSet
    readers: Flags
    state: Floats
    noise: Floats
    outlier_draws: Floats | None
    missed: Flags | None  # (runs, sensors)
    false: Callable[[Ints], Floats] | None  # the false readings of some sensors

    def available(self) -> Flags:
        return self.readers

    def read(self, sensors: Ints) -> Floats:
        if not self.sensors.cluttered:
            return self._of_the_target(sensors)
        return self._of_the_target(np.where(self.sensors.in_clutter[sensors], NO_SENSOR, sensors))

    def scan(self, sensors: Ints) -> Floats:
        """Sorted by their first output, so that the order does not give the target's away."""
        assert self.false
        sensors = np.where(self.sensors.in_clutter[sensors], sensors, NO_SENSOR)
        scans = np.concatenate([self._of_the_target(sensors)[:, :, None], self.false(sensors)], 2)
        longest = (~np.isnan(scans[..., 0])).sum(axis=2).max(initial=1)
        order = scans[..., :1].argsort(axis=2)[:, :, :longest]
        return np.take_along_axis(scans, order, axis=2)

    def _of_the_target(self, sensors: Ints) -> Floats:
        chosen = np.arange(len(sensors))[:, None], sensors
        noise = self.noise[chosen]
        values = np.full((*sensors.shape, self.sensors.outputs), np.nan)
        draws = None if self.outlier_draws is None else self.outlier_draws[chosen]
        for group in self.sensors.groups(self.state, sensors):
            read = group.bank.likelihood.simulate(
                group.prediction,
                group.channels(noise),
                None if draws is None else group.channels(draws),
                group.bank.model.origin(self.state),
            )
            if (visible := group.visible()) is not None:
                read[visible[..., 0] == 0] = np.nan
            group.put(values, read)
        if self.missed is not None:
            values[self.missed[chosen]] = np.nan
        return values
