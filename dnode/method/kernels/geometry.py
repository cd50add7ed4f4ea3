"""Distance and bearing from sensors to particles, and the noise that depends on distance.

Particles are (runs, states, particles), sensor places (runs, sensors, 3), and results
(runs, sensors, particles). Offsets and gradients have the position's axes before the last.
"""

import math

from dnode.common.arrays import Floats
from dnode.common.compiler.jit import F2, F3, F4, FLOAT, kernel
from dnode.method.kernels.scalar import atan2

NEAREST = 1e-9  # metres: keeps a target exactly on a sensor finite
_DEGREES = 180.0 / math.pi  # in a radian


@kernel(F3, F3, FLOAT, F4, F3, F3)
def locate(
    particles: Floats,
    places: Floats,
    height: float,
    offset: Floats,
    distance: Floats,
    rise: Floats,
) -> None:
    """Fill each particle's `offset` and `distance` from each sensor.

    With two axes, the target is at `height`, and its distance counts that. `rise` (runs, sensors,
    1) is filled with how far that height is above the sensor.
    """
    axes = offset.shape[2]
    for run in range(places.shape[0]):
        for sensor in range(places.shape[1]):
            for axis in range(axes):
                values = particles[run, axis]
                place = places[run, sensor, axis]
                out = offset[run, sensor, axis]
                for i in range(len(out)):
                    out[i] = values[i] - place
            dx = offset[run, sensor, 0]
            dy = offset[run, sensor, 1]
            last = offset[run, sensor, axes - 1]
            r = distance[run, sensor]
            above = height - places[run, sensor, 2]
            rise[run, sensor, 0] = above
            for i in range(len(r)):
                dz = last[i] if axes == 3 else above
                r[i] = max(math.sqrt(dx[i] * dx[i] + dy[i] * dy[i] + dz * dz), NEAREST)


@kernel(F3, F3, F2, FLOAT, FLOAT, F3)
def range_noise(
    distance: Floats, lever: Floats, base: Floats, per_metre: float, near: float, sigma: Floats
) -> None:
    """Fill `sigma`, where sigma^2 = (base + per_metre distance)^2 + (near / lever)^2.

    `base` is (runs, sensors). `RangeNoise` in models/geometry.py explains the terms.
    """
    for run in range(base.shape[0]):
        for sensor in range(base.shape[1]):
            r = distance[run, sensor]
            arm = lever[run, sensor]
            out = sigma[run, sensor]
            least = base[run, sensor]
            for i in range(len(r)):
                out[i] = least + per_metre * r[i]
            if near:
                for i in range(len(r)):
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
    """Fill `gradient` with that of `range_noise` by x and y, which is the offset times

        ((base + per_metre r) per_metre / r - near^2 / lever^4) / sigma,    for the distance r.

    Over a common denominator, that takes only one division.
    """
    for run in range(offset.shape[0]):
        for sensor in range(offset.shape[1]):
            r = distance[run, sensor]
            arm = lever[run, sensor]
            noise = sigma[run, sensor]
            least = base[run, sensor]
            dx = offset[run, sensor, 0]
            dy = offset[run, sensor, 1]
            by_x = gradient[run, sensor, 0]
            by_y = gradient[run, sensor, 1]
            scale = by_y  # borrowed, until the second loop fills it
            for i in range(len(r)):
                fourth = (arm[i] * arm[i]) * (arm[i] * arm[i])
                numerator = (least + per_metre * r[i]) * per_metre * fourth - near * near * r[i]
                scale[i] = numerator / (noise[i] * fourth * r[i])
            for i in range(len(r)):
                by_x[i] = scale[i] * dx[i]
                by_y[i] = scale[i] * dy[i]


@kernel(F4, F3)
def bearing(offset: Floats, degrees: Floats) -> None:
    """Fill `degrees` with atan2(d_x, d_y) for each offset d: clockwise from the y axis."""
    for run in range(offset.shape[0]):
        for sensor in range(offset.shape[1]):
            dx = offset[run, sensor, 0]
            dy = offset[run, sensor, 1]
            out = degrees[run, sensor]
            for i in range(len(out)):
                out[i] = _DEGREES * atan2(dx[i], dy[i])


@kernel(F4, F3, F4)
def bearing_gradient(offset: Floats, horizontal: Floats, gradient: Floats) -> None:
    """Fill `gradient` with (d_y, -d_x) / rho^2 in degrees, for the `horizontal` distance rho."""
    for run in range(offset.shape[0]):
        for sensor in range(offset.shape[1]):
            r = horizontal[run, sensor]
            dx = offset[run, sensor, 0]
            dy = offset[run, sensor, 1]
            by_x = gradient[run, sensor, 0]
            by_y = gradient[run, sensor, 1]
            for i in range(len(r)):
                slope = _DEGREES / (r[i] * r[i])
                by_x[i] = slope * dy[i]
                by_y[i] = -slope * dx[i]
