"""A stretch of a recording, with all that its likelihood needs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dnode.calibration.inference.channels import Channels
from dnode.calibration.inference.parameters import Parameter, Values, signal_law
from dnode.common.arrays import Flags, Floats
from dnode.inputs.scenario.schema import MOTION_MODELS, Target
from dnode.method.models.motion import Motion
from dnode.runtime.planning.residuals import KindReadings, TruePath

_LEAST_NOISE = 1e-8  # stands for a target.noise of 0, which no factor could change


@dataclass(frozen=True)
class Recorded:
    """The readings' steps and times count from step `first` of the whole recording."""

    by_kind: Sequence[KindReadings]
    target: Target
    motion: Motion
    steps: int
    truth: TruePath | None = None
    first: int = 0

    @cached_property
    def channels(self) -> Channels:
        return Channels(self.by_kind)

    @cached_property
    def count(self) -> int:
        """The number of values that were read."""
        return sum(readings.value.size for readings in self.by_kind)

    @property
    def sensor_places(self) -> Floats:
        """(readings, 3): where the sensor of each reading stood."""
        return np.concatenate([readings.place for readings in self.by_kind])

    @cached_property
    def extent(self) -> float:
        """The diagonal of the sensors' layout, or the prior's spread if they are in one place."""
        diagonal = np.linalg.norm(np.ptp(self.sensor_places, axis=0))
        return float(diagonal or np.linalg.norm(self.target.std[:2]))

    @property
    def built_in(self) -> bool:
        """Whether the motion is built in. Only then are its velocity and its noise understood."""
        return self.target.model in MOTION_MODELS

    @property
    def start_is_stated(self) -> bool:
        """Whether the user has said where the target is at the start of this stretch."""
        target = self.target
        # A scenario that was saved whole has the default prior in it too.
        default = Target(dimensions=target.dimensions)
        is_default = target.mean == default.mean and target.std == default.std
        return not is_default and target.mean != "auto" and self.first == 0

    @cached_property
    def seconds(self) -> Floats:
        """The time of each step."""
        return self.motion.dt * np.arange(self.steps, dtype=np.float64)

    @property
    def signal_laws(self) -> list[Parameter]:
        """The level and the path loss of every kind that reads signal strengths."""
        return [key for readings in self.by_kind for key in signal_law(readings)]

    def kind(self, name: str | None) -> KindReadings:
        return next(readings for readings in self.by_kind if readings.kind.name == name)

    def has(self, key: Parameter) -> bool:
        """Whether the parameter bears on any of these readings."""
        if key.kind is None:
            return True
        return bool(self.channels.of(key).any())

    def between(self, first: int, stop: int) -> "Recorded":
        """These steps alone, with the steps and the clock counted from the first of them."""
        seconds = first * self.motion.dt
        inside = self._where(lambda readings: (first <= readings.step) & (readings.step < stop))
        by_kind = [
            replace(readings, step=readings.step - first, time=readings.time - seconds)
            for readings in inside
        ]
        truth = self.truth.changed(delay=-seconds) if self.truth else None
        return replace(
            self, by_kind=by_kind, steps=stop - first, truth=truth, first=self.first + first
        )

    def at_most(self, limit: int, step: int = 0, *, ahead: bool = False) -> "Recorded":
        """A stretch of at most about `limit` values and as many steps.

        It lies around `step`, or begins there if it is to lie `ahead`.
        """
        if self.count <= limit and self.steps <= limit:
            return self
        of_kinds = [readings.step.repeat(readings.value.shape[1]) for readings in self.by_kind]
        steps = np.sort(np.concatenate(of_kinds))  # of each value
        middle = min(int(np.searchsorted(steps, step)), len(steps) - 1)

        # It starts no more than `lead` values earlier, and no more than so many steps.
        lead = 0 if ahead else limit // 2
        start = max(middle - lead, int(np.searchsorted(steps, steps[middle] - lead)))
        first = int(steps[start]) if start else 0

        # It ends on a step that has a reading, before either limit is passed.
        latest = min(steps[start : start + limit][-1], steps[start] + limit)
        last = int(steps[steps <= latest][-1])
        return self.between(first, last + 1)

    def without(self, first: int, stop: int) -> "Recorded":
        """With no readings at these steps."""
        outside = self._where(lambda readings: (readings.step < first) | (readings.step >= stop))
        return replace(self, by_kind=outside)

    def where_true(self) -> "Recorded":
        """With only the readings at times that the truth covers."""
        truth = self.truth
        assert truth
        return replace(self, by_kind=self._where(lambda readings: truth.covers(readings.time)))

    def density(self, values: Values) -> Floats:
        """The spectral density of the process noise on each axis: target.noise, as fitted."""
        axes = self.target.dimensions
        stated = np.broadcast_to(self.target.noise, axes).clip(min=_LEAST_NOISE)
        keys = [Parameter("noise", output=axis // 2) for axis in range(axes)]  # x and y share one
        density: Floats = stated * np.exp([values.get(key, 0.0) for key in keys])
        return density

    def no_moves(self) -> Floats:
        """Zeros for `KindReadings.moved`: a row for each sensor, and a last one for no sensor."""
        return np.zeros((len(self.by_kind[0].table.names) + 1, 3))

    def placed(self, values: Values) -> list[KindReadings]:
        """With the sensors where the parameters put them."""
        moves = self.no_moves()
        for key, metres in values.items():
            if key.name == "place":
                sensors = slice(-1) if key.sensor is None else key.sensor
                moves[sensors, key.output] += metres
        return [readings.moved(moves) for readings in self.by_kind]

    def _where(self, is_kept: Callable[[KindReadings], Flags]) -> list[KindReadings]:
        """Some of each kind's readings. A kind that keeps none is left out."""
        kept = [readings.only(is_kept(readings)) for readings in self.by_kind]
        return [readings for readings in kept if len(readings)]
