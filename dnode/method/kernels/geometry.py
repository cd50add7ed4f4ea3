"""Distance and bearing from sensors to particles, and the noise that depends on distance.

Particles are (runs, states, particles), sensor places (runs, sensors, 3), and results
(runs, sensors, particles). Offsets and gradients have the position's axes before the last.
"""

import math

from dnode.common.arrays import Floats
from dnode.common.compiler.jit import F2, F3, F4, FLOAT, kernel
from dnode.method.kernels.scalar import atan2

NEAREST = 1e-9  # metres: keeps a target exactly on a sensor finite


@kernel(F3, F3, FLOAT, F4, F3, F3)
def locate(
    particles: Floats,
    places: Floats,
    height: float,
    offset: Floats,
    distance: Floats,
    rise: Floats,
) -> None:
    """Fill offsets and distances. With two axes, the target is at `height`, by `rise` higher."""
    axes = offset.shape[2]
    for run in range(places.shape[0]):
        for m in range(places.shape[1]):
            for axis in range(axes):
                values = particles[run, axis]
                place = places[run, m, axis]
                out = offset[run, m, axis]
                for i in range(len(out)):
                    out[i] = values[i] - place
            dx = offset[run, m, 0]
            dy = offset[run, m, 1]
            last = offset[run, m, axes - 1]
            r = distance[run, m]
            above = height - places[run, m, 2]
            rise[run, m, 0] = above
            for i in range(len(r)):
                dz = last[i] if axes == 3 else above
                r[i] = max(math.sqrt(dx[i] * dx[i] + dy[i] * dy[i] + dz * dz), NEAREST)


@kernel(F3, F3, F2, FLOAT, FLOAT, F3)
def range_noise(
    distance: Floats, lever: Floats, base: Floats, per_metre: float, near: float, sigma: Floats
) -> None:
    """sigma^2 = (base + per_metre distance)^2 + (near / lever)^2."""
    for run in range(base.shape[0]):
        for m in range(base.shape[1]):
            r = distance[run, m]
            arm = lever[run, m]
            out = sigma[run, m]
            least = base[run, m]
            for i in range(len(r)):
                out[i] = least + per_metre * r[i]
            for i in range(len(r) if near else 0):
                ratio = near / arm[i]
                out[i] = math.sqrt(out[i] * out[i] + ratio * ratio)


@kernel(F4, F3, F3, F3, F2, FLOAT, FLOAT, F4)
def sigma_gradient(
    offset: Floats,
    distance: Floats,
    lever: Floats,
    sigma: Floats,
    base: Floats,
    per_metre: float,
    near: float,
    gradient: Floats,
) -> None:
    """Of `range_noise`, by x and y."""
    for run in range(offset.shape[0]):
        for m in range(offset.shape[1]):
            r = distance[run, m]
            arm = lever[run, m]
            noise = sigma[run, m]
            least = base[run, m]
            dx = offset[run, m, 0]
            dy = offset[run, m, 1]
            by_x = gradient[run, m, 0]
            by_y = gradient[run, m, 1]
            for i in range(len(r)):
                fourth = (arm[i] * arm[i]) * (arm[i] * arm[i])
                rise = (least + per_metre * r[i]) * per_metre * fourth - near * near * r[i]
                by_y[i] = rise / (noise[i] * fourth * r[i])
            for i in range(len(r)):
                by_x[i] = by_y[i] * dx[i]
                by_y[i] *= dy[i]


@kernel(F4, F3)
def bearing(offset: Floats, degrees: Floats) -> None:
    """atan2(d_x, d_y) in degrees, for each offset d."""
    for run in range(offset.shape[0]):
        for m in range(offset.shape[1]):
            dx = offset[run, m, 0]
            dy = offset[run, m, 1]
            out = degrees[run, m]
            for i in range(len(out)):
                out[i] = (180.0 / math.pi) * atan2(dx[i], dy[i])


@kernel(F4, F3, F4)
def bearing_gradient(offset: Floats, horizontal: Floats, gradient: Floats) -> None:
    """(d_y, -d_x) / rho^2 in degrees, by x and y. `horizontal` is that distance rho."""
    for run in range(offset.shape[0]):
        for m in range(offset.shape[1]):
            r = horizontal[run, m]
            dx = offset[run, m, 0]
            dy = offset[run, m, 1]
            by_x = gradient[run, m, 0]
            by_y = gradient[run, m, 1]
            for i in range(len(r)):
                slope = (180.0 / math.pi) / (r[i] * r[i])
                by_x[i] = slope * dy[i]
                by_y[i] = -slope * dx[i]
