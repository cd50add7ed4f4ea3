"""The clockwise coordinated turn and its Jacobian. Particles are (runs, 4, particles).

In a step the velocity v turns by the angle a = acceleration dt / |v|. Let v_right = (v_y, -v_x).
The mean velocity over the step is c = along v + across v_right, where

    along = sin(a) / a,     across = (1 - cos a) / a.

The position moves by dt c, and the velocity by a c_right. Neither divides by a small angle.
"""

import math

import numpy as np

from dnode.common.arrays import Floats
from dnode.common.compiler.jit import F3, F4, FLOAT, helper, kernel
from dnode.method.kernels.scalar import TINY, chord


@helper
def _arcs(vx: Floats, vy: Floats, kick: float, out: Floats) -> None:
    """Fill the first three rows of `out` with a, `along` and `across`.

    `kick` is acceleration times dt. The angle, kick / speed, is held to half a circle: beyond
    that a turn cannot be told from a slower one, and its Jacobian would be unbounded at rest.
    """
    angle = out[0]
    along = out[1]
    across = out[2]
    for i in range(len(vx)):
        speed = math.sqrt(vx[i] * vx[i] + vy[i] * vy[i])
        angle[i] = kick / max(speed, max(abs(kick) / math.pi, TINY))
    for i in range(len(vx)):
        along[i], across[i] = chord(angle[i])


@kernel(F3, FLOAT, FLOAT, F3)
def turn(particles: Floats, acceleration: float, dt: float, moved: Floats) -> None:
    """Fill `moved` with the particles after `dt` seconds, without noise."""
    work = np.empty((3, particles.shape[2]))
    angle = work[0]
    along = work[1]
    across = work[2]
    for run in range(len(particles)):
        x = particles[run, 0]
        y = particles[run, 1]
        vx = particles[run, 2]
        vy = particles[run, 3]
        new = moved[run]
        _arcs(vx, vy, acceleration * dt, work)
        # Loops with few arrays each: the compiler gives up on vectorising a single one.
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
    """Fill the two velocity columns of `jacobian` (runs, 4, 4, particles).

    Each entry has the derivative at a fixed angle, and a term for the angle's own change:
    da/dv = a slope v, where slope = -1 / |v|^2, or 0 where the angle is held.
    """
    kick = acceleration * dt
    least_squared_speed = max(kick * kick / math.pi**2, TINY)  # below it, the angle is held
    count = particles.shape[2]
    work = np.empty((4, count))
    angle = work[0]
    along = work[1]
    across = work[2]
    slope = work[3]
    for run in range(len(particles)):
        vx = particles[run, 2]
        vy = particles[run, 3]
        out = jacobian[run]
        _arcs(vx, vy, kick, work)
        for i in range(count):
            squared_speed = vx[i] * vx[i] + vy[i] * vy[i]
            slope[i] = -1.0 / squared_speed if squared_speed > least_squared_speed else 0.0
        for i in range(count):
            cos = 1.0 - angle[i] * across[i]
            sin = angle[i] * along[i]
            u = vx[i]
            v = vy[i]
            # Each is a times the slope times the derivative of a moved state by a.
            dx = slope[i] * dt * ((cos - along[i]) * u + (sin - across[i]) * v)
            dy = slope[i] * dt * ((cos - along[i]) * v - (sin - across[i]) * u)
            du = slope[i] * angle[i] * (cos * v - sin * u)
            dv = -slope[i] * angle[i] * (cos * u + sin * v)
            out[0, 2, i] = dt * along[i] + dx * u
            out[0, 3, i] = dt * across[i] + dx * v
            out[1, 2, i] = -dt * across[i] + dy * u
            out[1, 3, i] = dt * along[i] + dy * v
            out[2, 2, i] = cos + du * u
            out[2, 3, i] = sin + du * v
            out[3, 2, i] = -sin + dv * u
            out[3, 3, i] = cos + dv * v
