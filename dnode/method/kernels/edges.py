"""Fisher information of a few cells that differ from channel to channel, summed edge by edge.

Such cells never come twice, so the interpolation of kernels/fisher.py cannot serve. The values are
the same: (I_mm, I_ms, I_ss).
"""

import math

import numpy as np

from dnode.common.arrays import Floats
from dnode.common.compiler.jit import BOOL, F2, F3, F4, FLOAT, kernel
from dnode.method.kernels.cell import CIRCLE, NORMAL_SCALE, edges_below
from dnode.method.kernels.scalar import erfcx, exp

_REACH = 5.5  # sigmas; an edge further off holds under 1e-6 / sigma^2
_ROOT_HALF = math.sqrt(0.5)


@kernel(F3, F3, F3, F3, FLOAT, BOOL, F4, F2, optional=True)
def edge_information(
    mean: Floats,
    sigma: Floats,
    edges: Floats,
    floors: Floats,
    outliers: float,
    circular: bool,
    out: Floats,
    done: Floats,
) -> None:
    """Fill `out` (runs, channels, 3, particles) for the channels that it marks as `done`.

    `edges` and `floors` are (runs, channels, ...), and no cell is wider than half the circle. A
    channel is left if one could be in reach both ways round.
    """
    count = mean.shape[2]
    cells = floors.shape[2]
    inliers = 1.0 - outliers
    work = np.empty((7, count))
    value = work[0]
    z = work[1]
    tail = work[2]
    density = work[3]
    last_z = work[4]
    last_tail = work[5]
    last_density = work[6]
    for run in range(mean.shape[0]):
        for channel in range(mean.shape[1]):
            own = run, channel
            cuts = edges[own]
            floor = floors[own]
            given = mean[run, channel]
            noise = sigma[run, channel]
            low = high = origin = given[0]
            reach = 0.0
            turn = CIRCLE if circular else 0.0
            for i in range(count):
                value[i] = given[i] - turn * np.floor((given[i] - origin) * (1 / CIRCLE) + 0.5)
            for i in range(count):
                low = min(low, value[i])
                high = max(high, value[i])
                reach = max(reach, noise[i])
            reach *= _REACH
            done[run, channel] = 0.0
            if not high - low + reach < 1e300 or (circular and reach > CIRCLE / 4):
                continue
            # Edges are numbered on round the circle, lap after lap.
            first_lap = math.floor((low - reach - cuts[0]) / CIRCLE) if circular else 0
            last_lap = math.floor((high + reach - cuts[0]) / CIRCLE) if circular else 0
            first = edges_below(cuts, low - reach - turn * first_lap) + cells * first_lap
            stop = edges_below(cuts, high + reach - turn * last_lap) + cells * last_lap
            done[run, channel] = 1.0
            mm = out[run, channel, 0]
            ms = out[run, channel, 1]
            ss = out[run, channel, 2]
            for i in range(count):
                mm[i] = ms[i] = ss[i] = 0.0
            for i in range(count):
                last_z[i] = -1.0
                last_tail[i] = 0.0
                last_density[i] = 0.0
            for number in range(first, stop + (stop > first)):
                edge = cuts[number % cells] + turn * (number // cells)
                outlier_floor = floor[(number - 1) % cells]
                for i in range(count):
                    z[i] = min(max((edge - value[i]) / noise[i], -30.0), 30.0)
                for i in range(count if number < stop else 0):
                    fall = exp(-0.5 * z[i] * z[i])
                    small = 0.5 * fall * erfcx(abs(z[i]) * _ROOT_HALF)
                    density[i] = NORMAL_SCALE * fall
                    tail[i] = small if z[i] < 0.0 else -small
                for i in range(count if number == stop else 0):  # the last cell has no end
                    z[i] = 1.0
                    tail[i] = 0.0
                    density[i] = 0.0
                # A tail is Phi(z) below 0 and Phi(z) - 1 above, so that nothing cancels. The
                # cell's terms take the places of its lower edge's, which are no longer needed.
                weight = last_tail
                by_mean = last_density
                by_sigma = last_z
                for i in range(count):
                    mass = tail[i] - last_tail[i] + (1.0 if last_z[i] < 0.0 <= z[i] else 0.0)
                    chance = inliers * abs(mass) + outlier_floor + 1e-100
                    weight[i] = inliers * inliers / (chance * noise[i] * noise[i])
                for i in range(count):
                    by_sigma[i] = last_z[i] * last_density[i] - z[i] * density[i]
                    by_mean[i] = last_density[i] - density[i]
                for i in range(count):
                    mm[i] += weight[i] * by_mean[i] * by_mean[i]
                    ms[i] += weight[i] * by_mean[i] * by_sigma[i]
                    ss[i] += weight[i] * by_sigma[i] * by_sigma[i]
                z, last_z, tail, last_tail = last_z, z, last_tail, tail
                density, last_density = last_density, density
