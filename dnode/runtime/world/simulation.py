"""What a node's sensors read of a simulated target."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.method.node.acquisition import Feed
from dnode.method.sensing.sensor_set import SensorSet
from dnode.method.streams import Purpose, Streams
from dnode.runtime.world.false_readings import FalseReadings
from dnode.runtime.world.truth import Course, Truth

_LATEST_EMISSION = 1e4  # in metres travelled, like every arrival time


@dataclass(frozen=True)
class Simulation:
    """What is needed to simulate some sensors over some steps. It has drawn nothing yet."""

    course: Course
    readers: Flags  # the sensors that give readings; the reference of range differences does not

    def share(self, owned: Ints, steps: slice) -> "Simulation":
        """For these sensors and steps."""
        return Simulation(self.course.during(steps), self.readers[owned])

    def open(self, node: int, sensors: SensorSet, runs: Sequence[int]) -> "Simulator":
        return Simulator(self, node, sensors, runs)


class Simulator:
    """One node's sensors in a batch of runs. Each source of chance has a stream of its own.

    Noise of unit variance is sqrt(1 - s) w + sqrt(s) d, where s is the correlated share and w is
    white. The drift follows d(k+1) = c d(k) + sqrt(1 - c^2) n, with c its correlation over one
    step and n white.
    """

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
        self._noise = streams(Purpose.SENSOR_NOISE, needed=True)
        self._outliers = streams(Purpose.OUTLIERS, bool(sensors.traits.outliers))
        # All nodes hear the same emission, so all draw it as node 0 does.
        self._emissions = streams(Purpose.EMISSION, bool(self._problem.nuisance.count), node=0)
        self._drifts = streams(Purpose.CORRELATED_NOISE, sensors.traits.correlated)
        self._misses = streams(Purpose.DETECTION, sensors.traits.misses)
        self._clutter = FalseReadings(sensors, streams(Purpose.CLUTTER, sensors.traits.ambiguous))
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
        traits = self._problem.traits
        for step, sensors in enumerate(placed):
            yield _Simulated(
                sensors=sensors,
                readers=self._readers,
                state=truth[:, step, :, None].copy(),
                noise=self._unit_noise(),
                outlier_draws=self._outliers.uniform(*self._shape, 2) if traits.outliers else None,
                missed=self._missed() if traits.misses else None,
                false=self._clutter.draw() if traits.ambiguous else None,
            )

    def _missed(self) -> Flags:
        return self._misses.uniform(len(self._detection)) >= self._detection

    def _unit_noise(self) -> Floats:
        white = self._noise.normal(*self._shape)
        if not len(self._drifts):
            return white
        fresh = np.sqrt(1 - self._correlation**2) * self._drifts.normal(*self._shape)
        self._drift = self._correlation * self._drift + fresh
        return np.sqrt(1 - self._share) * white + np.sqrt(self._share) * self._drift


@dataclass(frozen=True)
class _Simulated:
    """The `Feed` of one step."""

    sensors: SensorSet
    readers: Flags
    state: Floats
    noise: Floats
    outlier_draws: Floats | None
    missed: Flags | None  # (runs, sensors)
    false: Callable[[Ints], Floats] | None  # the false readings of some sensors

    def available(self) -> Flags:
        return self.readers

    def read(self, woken: Ints) -> Floats:
        values = self._of_the_target(woken)[:, :, None]
        if self.false is None:
            return values
        # Sorted by their first output, so that the order does not give the target's away.
        scans = np.concatenate([values, self.false(woken)], axis=2)
        longest = (~np.isnan(scans[..., 0])).sum(axis=2).max(initial=1)
        order = scans[..., :1].argsort(axis=2)[:, :, :longest]
        return np.take_along_axis(scans, order, axis=2)

    def _of_the_target(self, woken: Ints) -> Floats:
        """(runs, slots, outputs), and NaN where it is hidden or missed."""
        chosen = (np.arange(len(woken))[:, None], woken)
        noise = self.noise[chosen]
        draws = None if self.outlier_draws is None else self.outlier_draws[chosen]
        values = np.full((*woken.shape, self.sensors.outputs), np.nan)
        for model, view in self.sensors.views(self.state, woken):
            model.simulate(view, noise, draws, values)
        if self.missed is not None:
            values[self.missed[chosen]] = np.nan
        return values
