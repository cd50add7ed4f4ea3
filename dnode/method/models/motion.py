"""Motion models: x(k+1) = f(x(k)) + w, with w ~ N(0, Q). Particles are (runs, states, particles).

The built-in states are the position p and then the velocity v. Both models are in Bar-Shalom, Li
and Kirubarajan (2001).
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from dnode.common.arrays import Floats
from dnode.method import kernels


class Motion(Protocol):
    """f and Q over `dt` seconds."""

    dt: float
    covariance: Floats  # Q, (states, states)
    linear: bool  # known to be

    def for_interval(self, dt: float) -> "Motion":
        """The same model over another elapsed time."""

    def move(self, particles: Floats) -> Floats:
        """f at each particle, as a new array."""

    def jacobian(self, particles: Floats) -> Floats:
        """F = df/dx as (runs, states, states, particles); the last axis is 1 if f is linear."""


def white_acceleration(density: Sequence[float], dt: float) -> Floats:
    """Q = q [[dt^3/3, dt^2/2], [dt^2/2, dt]] along each axis, whose spectral `density` is q."""
    per_axis = np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
    size = 2 * len(density)
    # The Kronecker product, without np.kron: that is slow, and live steps may each have their dt.
    return np.reshape(per_axis[:, None, :, None] * np.diag(density)[:, None], (size, size))


class ConstantVelocity:
    """f(p, v) = (p + dt v, v), under white acceleration."""

    linear = True

    def __init__(self, density: Sequence[float], dt: float) -> None:
        self._density = density
        self.dt = dt
        self.covariance = white_acceleration(density, dt)
        axes = len(density)
        self._matrix = np.eye(2 * axes) + dt * np.eye(2 * axes, k=axes)

    def for_interval(self, dt: float) -> Motion:
        return ConstantVelocity(self._density, dt)

    def move(self, particles: Floats) -> Floats:
        return self._matrix @ particles

    def jacobian(self, particles: Floats) -> Floats:
        return np.tile(self._matrix[..., None], (len(particles), 1, 1, 1))


class Turn:
    """A clockwise coordinated turn in the plane, as in the paper's simulation.

    v turns by the angle a = acceleration dt / |v|, and p moves along the chord of that arc:
    dt (v sin a + v_right (1 - cos a)) / a, where v_right is v turned a quarter circle.
    """

    linear = False

    def __init__(self, acceleration: float, density: Sequence[float], dt: float) -> None:
        self._density = density
        self.dt = dt
        self.covariance = white_acceleration(density, dt)
        self._acceleration = acceleration

    def for_interval(self, dt: float) -> Motion:
        return Turn(self._acceleration, self._density, dt)

    def move(self, particles: Floats) -> Floats:
        moved = np.empty(particles.shape)
        kernels.turn.turn(np.ascontiguousarray(particles), self._acceleration, self.dt, moved)
        return moved

    def jacobian(self, particles: Floats) -> Floats:
        jacobian = np.zeros((len(particles), 4, 4, particles.shape[2]))
        jacobian[:, 0, 0] = 1.0
        jacobian[:, 1, 1] = 1.0
        kernels.turn.turn_jacobian(
            np.ascontiguousarray(particles), self._acceleration, self.dt, jacobian
        )
        return jacobian


class ClimbingTurn(ConstantVelocity):
    """The same turn in x and y, and a constant velocity in z."""

    linear = False
    _LEVEL = np.array([0, 1, 3, 4])  # x, y, vx, vy

    def __init__(self, acceleration: float, density: Sequence[float], dt: float) -> None:
        super().__init__(density, dt)
        self._acceleration = acceleration
        self._turn = Turn(acceleration, density[:2], dt)

    def for_interval(self, dt: float) -> Motion:
        return ClimbingTurn(self._acceleration, self._density, dt)

    def move(self, particles: Floats) -> Floats:
        moved = super().move(particles)
        moved[:, self._LEVEL] = self._turn.move(particles[:, self._LEVEL])
        return moved

    def jacobian(self, particles: Floats) -> Floats:
        jacobian = super().jacobian(particles).repeat(particles.shape[2], axis=3)
        level = self._turn.jacobian(particles[:, self._LEVEL])
        jacobian[:, self._LEVEL[:, None], self._LEVEL] = level
        return jacobian
