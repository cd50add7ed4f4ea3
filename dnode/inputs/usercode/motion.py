"""A user's plain NumPy motion in the form that the filters take.

The model sees one run at a time: `state` is (states, particles).
"""

from copy import copy

import numpy as np

from dnode.common.arrays import TINY, Floats
from dnode.errors import InputError
from dnode.inputs.usercode.differences import DOUBLE
from dnode.inputs.usercode.model import UserModel, typical_spread
from dnode.method.linalg import symmetric
from dnode.method.models.motion import Motion


class UserMotion:
    """`trial` is a sample of the prior, and `std` its standard deviations."""

    linear = False

    def __init__(self, model: UserModel, dt: float, trial: Floats, std: Floats) -> None:
        self.model = model
        self.dt = dt
        with model.on_trial():
            model.require("move(state, dt)", "noise(dt)")
            self.covariance = self._checked_noise(len(std))
            scale = typical_spread(std, self.covariance)
            differences = model.differences("move", self.move, trial, scale)
            self._differences = differences
            numeric = differences(self.move, trial)
            if model.has("jacobian"):
                model.check_derivative("jacobian", self._jacobian(trial), numeric, differences)
            elif differences.coarse and _is_singular(self.covariance):
                raise InputError(
                    f"{model.name}.move has about the precision of float32, and a singular process "
                    f"noise needs an exact derivative. {DOUBLE}, or add jacobian(state, dt)."
                )

    def for_interval(self, dt: float) -> Motion:
        other = copy(self)
        other.dt = dt
        other.covariance = other._checked_noise(len(self.covariance))
        return other

    def move(self, particles: Floats) -> Floats:
        calls = ((state.copy(), self.dt) for state in particles)
        return self.model.call_each("move", particles.shape, calls)

    def jacobian(self, particles: Floats) -> Floats:
        with self.model.imports:
            return np.array([self._jacobian(state) for state in particles])

    def _jacobian(self, state: Floats) -> Floats:
        if self.model.has("jacobian"):
            return self.model.call("jacobian", (len(state), *state.shape), state, self.dt)
        return self._differences(self.move, state)

    def _checked_noise(self, size: int) -> Floats:
        noise = np.asarray(self.model.raw("noise", self.dt), dtype=np.float64)
        if noise.shape != (size, size):
            raise InputError(
                f"{self.model.name}.noise returned shape {noise.shape}, but target.mean has "
                f"{size} states. Return a {size} by {size} covariance, or change mean and std."
            )
        slack = 1e-12 * np.abs(noise).max()
        if not (np.abs(noise - noise.T).max() <= slack and np.linalg.eigvalsh(noise)[0] >= -slack):
            raise InputError(
                f"{self.model.name}.noise must return a finite, symmetric, positive "
                "semidefinite matrix."
            )
        return symmetric(noise)


def _is_singular(covariance: Floats) -> bool:
    spread = np.sqrt(np.maximum(np.diag(covariance), TINY))
    return bool(np.linalg.eigvalsh(covariance / np.outer(spread, spread))[0] < 1e-6)
