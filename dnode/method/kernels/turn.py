"""The clockwise coordinated turn and its Jacobian. Particles are (runs, 4, particles)."""

import math

import numpy as np

from dnode.common.arrays import Floats
from dnode.common.compiler.jit import F3, F4, FLOAT, helper, kernel
from dnode.method.kernels.scalar import chord


@helper
def _arcs(vx: Floats, vy: Floats, kick: float, out: Floats) -> None:
    """As rows: a step's turn angle, and the chord along and across the velocity.

    `kick` is acceleration times dt. The angle, kick / speed, is held to half a circle: beyond
    that a turn cannot be told from a slower one, and its Jacobian would be unbounded at rest.
    """
    angle = out[0]
    along = out[1]
    across = out[2]
    for i in range(len(vx)):
        speed = math.sqrt(vx[i] * vx[i] + vy[i] * vy[i])
        angle[i] = kick / max(speed, max(abs(kick) / math.pi, 1e-300))
    for i in range(len(vx)):
        along[i], across[i] = chord(angle[i])


@kernel(F3, FLOAT, FLOAT, F3)
def turn(particles: Floats, acceleration: float, dt: float, moved: Floats) -> None:
    """Fill `moved` with the f of models/motion.py's turn, for `dt` seconds."""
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
    """Fill the two velocity columns of `jacobian` (runs, 4, 4, particles)."""
    kick = acceleration * dt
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
            # d(angle)/dv = angle * slope * v, and nothing where the angle is held.
            speed2 = vx[i] * vx[i] + vy[i] * vy[i]
            slope[i] = -1.0 / speed2 if speed2 > max(kick * kick / math.pi**2, 1e-300) else 0.0
        for i in range(count):
            cos = 1.0 - angle[i] * across[i]
            sin = angle[i] * along[i]
            u = vx[i]
            v = vy[i]
            # Each is the angle times the derivative of a moved component by the angle.
            x = slope[i] * dt * ((cos - along[i]) * u + (sin - across[i]) * v)
            y = slope[i] * dt * ((cos - along[i]) * v - (sin - across[i]) * u)
            du = slope[i] * angle[i] * (cos * v - sin * u)
            dv = -slope[i] * angle[i] * (cos * u + sin * v)
            out[0, 2, i] = dt * along[i] + x * u
            out[0, 3, i] = dt * across[i] + x * v
            out[1, 2, i] = -dt * across[i] + y * u
            out[1, 3, i] = dt * along[i] + y * v
            out[2, 2, i] = cos + du * u
            out[2, 3, i] = sin + du * v
            out[3, 2, i] = -sin + dv * u
            out[3, 3, i] = cos + dv * v
