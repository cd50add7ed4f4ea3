"""A user's plain NumPy sensor in the form that the filters take.

The model sees one run and one sensor at a time: `state` is (states, particles).
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dnode.common.arrays import Floats
from dnode.errors import InputError
from dnode.inputs.usercode.degrees import check_degrees
from dnode.inputs.usercode.differences import Differences
from dnode.inputs.usercode.model import UserModel
from dnode.method.kernels.cell import CIRCLE
from dnode.method.models.geometry import RangeNoise, Space
from dnode.method.models.measurement import Prediction, SensorModel, widened
from dnode.method.models.sites import Label, Sites

_LEAST_SIGMA = 1e-100  # the information of a smaller one could overflow


class Sensor(np.ndarray[Any, np.dtype[np.float64]]):
    """A sensor's place, (x, y) or in 3-D (x, y, z), which also knows its row of the table."""

    # NumPy is given no hook to call as it slices a sensor or sets it against states: that is slow.
    __array_priority__ = -1.0
    _row: tuple[Label, float]

    @classmethod
    def at(cls, place: Floats, axes: int, label: Label) -> "Sensor":
        sensor = place[:axes].copy().view(cls)
        sensor._row = label, float(place[2])
        return sensor

    @property
    def name(self) -> str:
        return self._row[0].name

    @property
    def z(self) -> float:
        return self._row[1]

    @property
    def columns(self) -> Mapping[str, str | float]:
        """A copy, so that the model may write to it."""
        return dict(self._row[0].columns)

    def copy(self, order: Any = "C") -> "Sensor":
        return _restored(np.array(self, order=order), vars(self))

    def __deepcopy__(self, memo: Any = None) -> "Sensor":
        return self.copy()

    __copy__ = __deepcopy__

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (self.view(np.ndarray), vars(self))

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        """What is computed from a place is a plain array."""
        return array[()] if return_scalar else array.view(np.ndarray)


def _restored(place: Floats, attributes: dict[str, Any]) -> Sensor:
    sensor = place.view(Sensor)
    vars(sensor).update(attributes)
    return sensor


class UserSensor(SensorModel):
    """`trial` is a sample of the prior, `scale` each state's spread, `sensor` any sensor."""

    def __init__(
        self,
        model: UserModel,
        space: Space,
        noise: RangeNoise,
        trial: Floats,
        scale: Floats,
        sensor: Sensor,
    ) -> None:
        self.model = model
        self.space = space
        self.noise = noise
        with model.on_trial():
            model.require("measure(state, sensor)")
            self.circular = bool(getattr(model.instance, "circular", False))
            states = getattr(model.instance, "states", len(scale))
            if states not in range(2, len(scale) + 1):
                raise InputError(
                    f"{model.name}.states must be a whole number from 2 to {len(scale)}."
                )
            self.states = int(states)
            scale = scale[: self.states]
            state = trial[: self.states]
            first = model.raw("measure", state, sensor)
            self._outputs = len(first) if np.ndim(first) == 2 else 1
            if np.shape(first)[-1:] != trial.shape[1:]:
                raise InputError(
                    f"{model.name}.measure must return one value, or rows of values, for each of "
                    f"the {trial.shape[1]} particles, but returned shape {np.shape(first)}."
                )
            measure = partial(self._at, "measure", sensor)
            period = CIRCLE * self.circular
            self._of_mean = model.differences("measure", measure, state, scale, period)
            if self.circular:
                check_degrees(model, sensor, state, self.outputs)
            numeric = self._of_mean(measure, state)
            if model.has("gradient"):
                given = model.call("gradient", (self.outputs, *state.shape), state, sensor)
                model.check_derivative("gradient", given, numeric, self._of_mean)
            if model.has("sigma"):
                sigma = partial(self._at, "sigma", sensor)
                self._positive(sigma(state[None].copy()))
                self._of_sigma = Differences(f"{model.name}.sigma", sigma, state, scale)

    @property
    def outputs(self) -> int:
        return self._outputs

    @property
    def states_read(self) -> int:
        return max(self.states, self.space.axes)

    def predict(self, particles: Floats, sites: Sites) -> Prediction:
        assert sites.rows is not None
        rows = sites.rows.tolist()
        axes = self.space.axes
        count = particles.shape[2]

        def calls() -> Iterator[tuple[Floats, Sensor]]:
            """Copies, so that the model may write to them."""
            for run, own in enumerate(rows):
                state = particles[run, : self.states]
                for slot, row in enumerate(own):
                    yield state.copy(), Sensor.at(sites.places[run, slot], axes, sites.labels[row])

        def given(method: str, *shape: int) -> Floats:
            whole = len(rows) * len(rows[0]), self.outputs, *shape
            return self.model.call_each(method, whole, calls()).reshape(len(rows), -1, *shape)

        def slopes(method: str, differences: Differences) -> Floats:
            # A sigma that hardly changes has an imprecise slope, which hardly matters.
            strict = method == "measure"
            with self.model.imports:
                found = [
                    differences(partial(self._at, method, sensor), state, strict=strict)
                    for state, sensor in calls()
                ]
            return np.array(found).reshape(len(rows), -1, self.states, count)

        def of_mean() -> Floats:
            if self.model.has("gradient"):
                return given("gradient", self.states, count)
            return slopes("measure", self._of_mean)

        read = self.states_read
        if self.model.has("sigma"):
            sigma = self._positive(given("sigma", count))
            of_sigma = partial(slopes, "sigma", self._of_sigma)
        else:
            sight = self.space.sight(particles, sites.places)
            noise = self.noise.at(sight, sight.distance, sites.sigma)
            sigma = noise.repeat(self.outputs, axis=1)
            by_position = partial(self.noise.gradient, sight, sight.distance, noise, sites.sigma)
            of_sigma = partial(lambda: by_position().repeat(self.outputs, axis=1))
        return Prediction(
            given("measure", count),
            sigma,
            lambda: (widened(of_mean(), read), widened(of_sigma(), read)),
        )

    def _at(self, method: str, sensor: Sensor, states: Floats) -> Floats:
        """For each of several clouds, which the model may write to."""
        calls = ((state, sensor.copy()) for state in states)
        return self.model.call_each(method, (len(states), self.outputs, states.shape[2]), calls)

    def _positive(self, sigma: Floats) -> Floats:
        if sigma.min() < _LEAST_SIGMA:
            raise InputError(f"{self.model.name}.sigma returned {sigma.min():g}. Keep it above 0.")
        return sigma


@dataclass(frozen=True)
class OneOutput(SensorModel):
    """One of a model's outputs, for when they differ in their noise or their quantizer."""

    model: SensorModel
    output: int

    @property
    def states_read(self) -> int:
        return self.model.states_read

    def predict(self, particles: Floats, sites: Sites) -> Prediction:
        def own(values: Floats) -> Floats:
            return values[:, self.output :: self.model.outputs].copy()

        def gradients() -> tuple[Floats, Floats]:
            of_mean, of_sigma = whole.gradients()
            return own(of_mean), own(of_sigma)

        whole = self.model.predict(particles, sites)
        return Prediction(own(whole.mean), own(whole.sigma), gradients)
