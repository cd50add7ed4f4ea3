"""Motion models: x(k+1) = f(x(k)) + Gaussian noise. Particles are (runs, states, particles)."""

from typing import Protocol

import numpy as np

from dnode.arrays import Floats
from dnode.kernels.turn import turn, turn_jacobian


class Motion(Protocol):
    covariance: Floats  # Q, of one step

    def move(self, particles: Floats) -> Floats:
        """f at each particle, as a new array."""

    def jacobian(self, particles: Floats) -> Floats:
        """df/dx as (runs, states, states, particles); the last axis is 1 if f is linear."""


def white_acceleration(density: float, dt: float) -> Floats:
    """Q for the state [x, y, vx, vy]."""
    per_axis = density * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
    return np.kron(per_axis, np.eye(2)).astype(np.float64)


class ConstantVelocity:
    def __init__(self, density: float, dt: float) -> None:
        self.covariance = white_acceleration(density, dt)
        self._matrix = np.eye(4) + dt * np.eye(4, k=2)

    def move(self, particles: Floats) -> Floats:
        return self._matrix @ particles

    def jacobian(self, particles: Floats) -> Floats:
        return np.tile(self._matrix[..., None], (len(particles), 1, 1, 1))


class Turn:
    """A clockwise coordinated turn at the rate acceleration / speed."""

    def __init__(self, acceleration: float, density: float, dt: float) -> None:
        self.covariance = white_acceleration(density, dt)
        self._acceleration, self._dt = acceleration, dt

    def move(self, particles: Floats) -> Floats:
        moved = np.empty(particles.shape)
        turn(np.ascontiguousarray(particles), self._acceleration, self._dt, moved)
        return moved

    def jacobian(self, particles: Floats) -> Floats:
        jacobian = np.zeros((len(particles), 4, 4, particles.shape[2]))
        jacobian[:, 0, 0] = jacobian[:, 1, 1] = 1.0
        turn_jacobian(np.ascontiguousarray(particles), self._acceleration, self._dt, jacobian)
        return jacobian
