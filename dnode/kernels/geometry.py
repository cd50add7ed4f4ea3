"""Distance and bearing from sensors to particles, and the noise that depends on distance.

Particles are (runs, states, particles), sensor places (runs, sensors, 2), and results
(runs, sensors, particles), with an axis of length 2 before the last for x and y.
"""

import math

from dnode.arrays import Floats
from dnode.kernels.jit import F2, F3, F4, FLOAT, inline, kernel
from dnode.kernels.scalar import atan2

_NEAREST = 1e-9  # metres: keeps a target exactly on a sensor finite


@inline
def _distance(dx: float, dy: float) -> float:
    return max(math.sqrt(dx * dx + dy * dy), _NEAREST)


@kernel(F3, F3, F2, FLOAT, FLOAT, F4, F3, F3)
def locate(
    particles: Floats,
    places: Floats,
    base: Floats,
    per_metre: float,
    near: float,
    offset: Floats,
    distance: Floats,
    sigma: Floats,
) -> None:
    """Fill offsets, distances r, and sigma^2 = (base + per_metre r)^2 + (near / r)^2."""
    for run in range(places.shape[0]):
        x, y = particles[run, 0], particles[run, 1]
        for m in range(places.shape[1]):
            dx, dy, r, out = offset[run, m, 0], offset[run, m, 1], distance[run, m], sigma[run, m]
            east, north, least = places[run, m, 0], places[run, m, 1], base[run, m]
            for i in range(len(x)):
                dx[i] = x[i] - east
                dy[i] = y[i] - north
            for i in range(len(x)):
                r[i] = _distance(dx[i], dy[i])
                out[i] = least + per_metre * r[i]
            for i in range(len(x) if near else 0):
                out[i] = math.sqrt(out[i] ** 2 + (near / r[i]) ** 2)


@kernel(F4, F3, F3, F2, FLOAT, FLOAT, F4)
def sigma_gradient(
    offset: Floats,
    distance: Floats,
    sigma: Floats,
    base: Floats,
    per_metre: float,
    near: float,
    gradient: Floats,
) -> None:
    for run in range(offset.shape[0]):
        for m in range(offset.shape[1]):
            r, noise, least = distance[run, m], sigma[run, m], base[run, m]
            way, out = offset[run, m], gradient[run, m]
            for i in range(len(r)):
                cube = r[i] ** 3
                rise = (least + per_metre * r[i]) * per_metre * cube - near * near
                slope = rise / (noise[i] * cube * r[i])
                out[0, i] = slope * way[0, i]
                out[1, i] = slope * way[1, i]


@kernel(F4, F3)
def bearing(offset: Floats, degrees: Floats) -> None:
    for run in range(offset.shape[0]):
        for m in range(offset.shape[1]):
            dx, dy, out = offset[run, m, 0], offset[run, m, 1], degrees[run, m]
            for i in range(len(out)):
                out[i] = (180.0 / math.pi) * atan2(dx[i], dy[i])


@kernel(F4, F3, F4)
def bearing_gradient(offset: Floats, distance: Floats, gradient: Floats) -> None:
    for run in range(offset.shape[0]):
        for m in range(offset.shape[1]):
            r, way, out = distance[run, m], offset[run, m], gradient[run, m]
            for i in range(len(r)):
                slope = (180.0 / math.pi) / (r[i] * r[i])
                out[0, i] = slope * way[1, i]
                out[1, i] = -slope * way[0, i]
