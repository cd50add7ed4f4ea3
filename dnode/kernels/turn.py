"""The clockwise coordinated turn and its Jacobian. Particles are (runs, 4, particles)."""

import math

import numpy as np

from dnode.arrays import Floats
from dnode.kernels.jit import F3, F4, FLOAT, inline, kernel
from dnode.kernels.scalar import chord


@inline
def _arc(vx: float, vy: float, kick: float) -> tuple[float, float, float, float, float]:
    """A step's turn angle, its cosine and sine, and the chord along and across the velocity.

    `kick` is acceleration times dt. The angle, kick / speed, is held to half a circle: beyond
    that a turn cannot be told from a slower one, and its Jacobian would be unbounded at rest.
    """
    angle = kick / max(math.sqrt(vx * vx + vy * vy), abs(kick) / math.pi, 1e-300)
    along, across = chord(angle)
    return angle, 1.0 - angle * across, angle * along, along, across


@kernel(F3, FLOAT, FLOAT, F3)
def turn(particles: Floats, acceleration: float, dt: float, moved: Floats) -> None:
    count = particles.shape[2]
    along, across, angle = np.empty(count), np.empty(count), np.empty(count)
    for run in range(len(particles)):
        x, y, vx, vy = particles[run, 0], particles[run, 1], particles[run, 2], particles[run, 3]
        new = moved[run]
        # Loops with few arrays each: the compiler gives up on vectorising a single one.
        for i in range(len(x)):
            angle[i], _, _, along[i], across[i] = _arc(vx[i], vy[i], acceleration * dt)
        for i in range(len(x)):
            new[0, i] = x[i] + dt * (along[i] * vx[i] + across[i] * vy[i])
        for i in range(len(x)):
            new[1, i] = y[i] + dt * (along[i] * vy[i] - across[i] * vx[i])
        for i in range(len(x)):
            new[2, i] = vx[i] + angle[i] * (along[i] * vy[i] - across[i] * vx[i])
        for i in range(len(x)):
            new[3, i] = vy[i] - angle[i] * (along[i] * vx[i] + across[i] * vy[i])


@kernel(F3, FLOAT, FLOAT, F4)
def turn_jacobian(particles: Floats, acceleration: float, dt: float, jacobian: Floats) -> None:
    """Fill the two velocity columns of `jacobian` (runs, 4, 4, particles)."""
    kick = acceleration * dt
    for run in range(len(particles)):
        old, out = particles[run], jacobian[run]
        for i in range(old.shape[1]):
            vx, vy = old[2, i], old[3, i]
            angle, cos, sin, along, across = _arc(vx, vy, kick)
            speed2 = vx * vx + vy * vy
            # d(angle)/dv = angle * pull * v, and nothing where the angle is held.
            pull = -1.0 / speed2 if speed2 > max((kick / math.pi) ** 2, 1e-300) else 0.0
            # Each is the angle times the derivative of a moved component by the angle.
            x = dt * ((cos - along) * vx + (sin - across) * vy)
            y = dt * ((cos - along) * vy - (sin - across) * vx)
            u = angle * (cos * vy - sin * vx)
            v = -angle * (cos * vx + sin * vy)
            out[0, 2, i], out[0, 3, i] = dt * along + x * pull * vx, dt * across + x * pull * vy
            out[1, 2, i], out[1, 3, i] = -dt * across + y * pull * vx, dt * along + y * pull * vy
            out[2, 2, i], out[2, 3, i] = cos + u * pull * vx, sin + u * pull * vy
            out[3, 2, i], out[3, 3, i] = -sin + v * pull * vx, cos + v * pull * vy
