"""A stretch of a recording, with all that its likelihood needs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dnode.calibration.inference.channels import Channels
from dnode.calibration.inference.parameters import Parameter, Values
from dnode.common.arrays import Floats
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
        """Of values."""
        return sum(own.value.size for own in self.by_kind)

    @cached_property
    def extent(self) -> float:
        """A length that is typical of the sensors' layout."""
        places = np.concatenate([own.place for own in self.by_kind])
        return float(np.linalg.norm(np.ptp(places, axis=0)) or np.linalg.norm(self.target.std[:2]))

    @property
    def built_in(self) -> bool:
        """Whether the motion is, so that its noise can be fitted."""
        return self.target.model in MOTION_MODELS

    @property
    def start_is_stated(self) -> bool:
        """A scenario that was saved whole has the default prior in it too."""
        target = self.target
        default = Target(dimensions=self.target.dimensions)
        changed = (target.mean, target.std) != (default.mean, default.std)
        return changed and target.mean != "auto" and not self.first

    @cached_property
    def seconds(self) -> Floats:
        """Of each step."""
        return self.motion.dt * np.arange(self.steps, dtype=np.float64)

    def kind(self, name: str | None) -> KindReadings:
        return next(own for own in self.by_kind if own.kind.name == name)

    def has(self, key: Parameter) -> bool:
        """Whether the parameter bears on any of these readings."""
        if key.kind is None:
            return True
        return bool(self.channels.of(key).any())

    def between(self, first: int, stop: int) -> "Recorded":
        """These steps alone."""
        seconds = first * self.motion.dt
        parts = (own.only((first <= own.step) & (own.step < stop)) for own in self.by_kind)
        by_kind = [
            replace(own, step=own.step - first, time=own.time - seconds)
            for own in parts
            if len(own)
        ]
        truth = self.truth and self.truth.changed(delay=-seconds)
        return replace(
            self, by_kind=by_kind, steps=stop - first, truth=truth, first=self.first + first
        )

    def at_most(self, values: int, step: int = 0, *, ahead: bool = False) -> "Recorded":
        """A stretch of about so many values and no more steps, around a step or `ahead` of it."""
        if self.count <= values and self.steps <= values:
            return self
        read = np.sort(
            np.concatenate([own.step.repeat(own.value.shape[1]) for own in self.by_kind])
        )
        at = min(int(np.searchsorted(read, step)), len(read) - 1)
        lead = 0 if ahead else values // 2
        start = max(at - lead, int(np.searchsorted(read, read[at] - lead)))
        last = min(read[start:][:values][-1], read[start] + values)
        return self.between(int(read[start]) if start else 0, int(read[read <= last][-1]) + 1)

    def without(self, first: int, stop: int) -> "Recorded":
        """With no readings at these steps."""
        kept = (own.only((own.step < first) | (own.step >= stop)) for own in self.by_kind)
        return replace(self, by_kind=[own for own in kept if len(own)])

    def where_true(self) -> "Recorded":
        """With only the readings at times that the truth covers."""
        assert self.truth
        known = (own.only(self.truth.covers(own.time)) for own in self.by_kind)
        return replace(self, by_kind=[own for own in known if len(own)])

    def density(self, values: Values) -> Floats:
        """target.noise for each axis."""
        axes = self.target.dimensions
        stated = np.broadcast_to(self.target.noise, axes).clip(min=_LEAST_NOISE)
        factors = [values.get(Parameter("noise", output=axis // 2), 0.0) for axis in range(axes)]
        density: Floats = stated * np.exp(factors)
        return density

    def placed(self, values: Values) -> list[KindReadings]:
        """With the sensors where the parameters put them."""
        moves = np.zeros((len(self.by_kind[0].table.names) + 1, 3))  # the last is no sensor
        for (name, _, axis, sensor, _), metres in values.items():
            if name == "place":
                moves[slice(-1) if sensor is None else sensor, axis] += metres
        return [own.moved(moves) for own in self.by_kind]
