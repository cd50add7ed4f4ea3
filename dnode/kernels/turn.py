"""The clockwise coordinated turn and its Jacobian. Particles are (runs, 4, particles)."""

import math

from dnode.arrays import Floats
from dnode.kernels.jit import F3, F4, FLOAT, inline, kernel
from dnode.kernels.scalar import polynomial

# (1 - cos a) / a^2 and (a - sin a) / a^3 as series in a^2: exact at a = 0, and up to pi.
_COSINE_REST = tuple((-1) ** n / math.factorial(2 * n + 2) for n in range(14))
_SINE_REST = tuple((-1) ** n / math.factorial(2 * n + 3) for n in range(14))


@inline
def _arc(vx: float, vy: float, kick: float) -> tuple[float, float, float, float, float]:
    """A step's turn angle, its cosine and sine, and the chord along and across the velocity.

    `kick` is acceleration times dt. The angle, kick / speed, is held to half a circle: beyond
    that a turn cannot be told from a slower one, and its Jacobian would be unbounded at rest.
    """
    angle = kick / max(math.sqrt(vx * vx + vy * vy), abs(kick) / math.pi, 1e-300)
    square = angle * angle
    along = 1.0 - square * polynomial(_SINE_REST, square)
    across = angle * polynomial(_COSINE_REST, square)
    return angle, 1.0 - angle * across, angle * along, along, across


@kernel(F3, FLOAT, FLOAT, F3)
def turn(particles: Floats, acceleration: float, dt: float, moved: Floats) -> None:
    for run in range(len(particles)):
        old, new = particles[run], moved[run]
        for i in range(old.shape[1]):
            vx, vy = old[2, i], old[3, i]
            _, cos, sin, along, across = _arc(vx, vy, acceleration * dt)
            new[0, i] = old[0, i] + dt * (along * vx + across * vy)
            new[1, i] = old[1, i] + dt * (along * vy - across * vx)
            new[2, i] = cos * vx + sin * vy
            new[3, i] = cos * vy - sin * vx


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
