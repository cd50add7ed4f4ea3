"""Users' plain NumPy models in the form that the filters take.

A model sees one run and one sensor at a time: `state` is (states, particles).
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from dnode.arrays import Floats
from dnode.errors import InputError
from dnode.kernels.cell import CIRCLE
from dnode.linalg import symmetric
from dnode.models.sensors import Prediction, RangeNoise
from dnode.models.user_code import UserModel, differentiate, typical_spread


class CustomMotion:
    """`trial` is a sample of the prior, and `std` its standard deviations."""

    def __init__(self, model: UserModel, dt: float, trial: Floats, std: Floats) -> None:
        self._model, self._dt = model, dt
        with model.on_trial():
            model.require("move(state, dt)", "noise(dt)")
            self.covariance = self._checked_noise(len(std))
            self._scale = scale = typical_spread(std, self.covariance)
            numeric = differentiate(self._move, trial, scale)
            model.check_smooth("move", lambda: self._move(trial), numeric)
            if model.has("jacobian"):
                model.check_derivative("jacobian", self._jacobian(trial), numeric, scale)

    def move(self, particles: Floats) -> Floats:
        return np.array([self._move(state) for state in particles])

    def jacobian(self, particles: Floats) -> Floats:
        return np.array([self._jacobian(state) for state in particles])

    def _move(self, state: Floats) -> Floats:
        return self._model.call("move", state.shape, state, self._dt)

    def _jacobian(self, state: Floats) -> Floats:
        if self._model.has("jacobian"):
            return self._model.call("jacobian", (len(state), *state.shape), state, self._dt)
        return differentiate(self._move, state, self._scale)

    def _checked_noise(self, size: int) -> Floats:
        noise = np.asarray(self._model.raw("noise", self._dt), dtype=np.float64)
        if noise.shape != (size, size):
            raise InputError(
                f"{self._model.name}.noise returned shape {noise.shape}, but target.mean has "
                f"{size} states. Return a {size} by {size} covariance, or change mean and std."
            )
        slack = 1e-12 * np.abs(noise).max()
        if not (np.abs(noise - noise.T).max() <= slack and np.linalg.eigvalsh(noise)[0] >= -slack):
            raise InputError(
                f"{self._model.name}.noise must return a finite, symmetric, positive "
                "semidefinite matrix."
            )
        return symmetric(noise)


class CustomSensor:
    """`trial` is a sample of the prior, `scale` each state's spread, `place` any sensor's."""

    def __init__(
        self, model: UserModel, noise: RangeNoise, trial: Floats, scale: Floats, place: Floats
    ) -> None:
        self._model, self._noise = model, noise
        with model.on_trial():
            model.require("measure(state, sensor)")
            self.circular = bool(getattr(model.instance, "circular", False))
            states = getattr(model.instance, "states", len(scale))
            if states not in range(2, len(scale) + 1):
                raise InputError(
                    f"{model.name}.states must be a whole number from 2 to {len(scale)}."
                )
            self.observed = int(states)
            self._scale, state = scale[: self.observed], trial[: self.observed]
            first = model.raw("measure", state, place)
            self.outputs = len(first) if np.ndim(first) == 2 else 1
            if np.shape(first)[-1:] != trial.shape[1:]:
                raise InputError(
                    f"{model.name}.measure must return one value, or rows of values, for each of "
                    f"the {trial.shape[1]} particles, but returned shape {np.shape(first)}."
                )
            numeric = self._numeric_gradient(state, place)
            model.check_smooth("measure", lambda: self._measure(state, place), numeric)
            if model.has("gradient"):
                model.check_derivative(
                    "gradient", self._gradient(state, place), numeric, self._scale
                )
            if model.has("sigma"):
                self._sigma(state, place)

    def predict(self, particles: Floats, places: Floats, sigma: Floats) -> Prediction:
        def over_sensors(function: Callable[[Floats, Floats], Floats]) -> Floats:
            return np.array(
                [
                    np.concatenate([function(state[: self.observed], place) for place in own])
                    for state, own in zip(particles, places, strict=True)
                ]
            )

        if self._model.has("sigma"):
            return Prediction(
                over_sensors(self._measure),
                over_sensors(self._sigma),
                lambda: (over_sensors(self._gradient), over_sensors(self._sigma_gradient)),
            )
        offset, distance, noise = self._noise.at(particles, places, sigma)

        def gradients() -> tuple[Floats, Floats]:
            of_mean = over_sensors(self._gradient)
            of_sigma = np.zeros(of_mean.shape)
            by_position = self._noise.gradient(offset, distance, noise, sigma)
            of_sigma[:, :, :2] = by_position.repeat(self.outputs, axis=1)
            return of_mean, of_sigma

        return Prediction(
            over_sensors(self._measure), noise.repeat(self.outputs, axis=1), gradients
        )

    def _measure(self, state: Floats, place: Floats) -> Floats:
        return self._model.call("measure", (self.outputs, state.shape[1]), state, place)

    def _sigma(self, state: Floats, place: Floats) -> Floats:
        sigma = self._model.call("sigma", (self.outputs, state.shape[1]), state, place)
        if sigma.min() < 1e-100:
            raise InputError(f"{self._model.name}.sigma returned {sigma.min():g}. Keep it above 0.")
        return sigma

    def _gradient(self, state: Floats, place: Floats) -> Floats:
        if self._model.has("gradient"):
            return self._model.call("gradient", (self.outputs, *state.shape), state, place)
        return self._numeric_gradient(state, place)

    def _numeric_gradient(self, state: Floats, place: Floats) -> Floats:
        period = CIRCLE if self.circular else None
        return differentiate(partial(self._measure, place=place), state, self._scale, period)

    def _sigma_gradient(self, state: Floats, place: Floats) -> Floats:
        return differentiate(partial(self._sigma, place=place), state, self._scale)
