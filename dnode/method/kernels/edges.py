"""Fisher information of a few cells that differ from channel to channel, summed edge by edge.

Such cells never come twice, so the fits of patches.py cannot serve. The sum is that of
cell_information.py, but it is taken for all particles at once, from the lowest edge within reach of
any to the highest. With its edges a and b in sigmas from the mean, a cell has the probability
Phi(b) - Phi(a), and sigma times its derivatives by the mean and by sigma are

    phi(a) - phi(b),    a phi(a) - b phi(b).

So each edge's terms are worked out once, and serve the cells on both sides. In place of Phi(z) an
edge has its tail, which is Phi(z) below 0 and Phi(z) - 1 above, so that nothing cancels.
"""

import math

import numpy as np

from dnode.common.arrays import Floats
from dnode.common.compiler.jit import BOOL, F2, F3, F4, FLOAT, kernel, pasted
from dnode.method.kernels.cell import CIRCLE, NORMAL_SCALE, edges_below
from dnode.method.kernels.scalar import ROOT_HALF, erfcx, exp

_REACH = 5.5  # sigmas; an edge further off holds under 1e-6 / sigma^2
_FARTHEST = 30.0  # sigmas; an edge further off is taken to be here, where phi does not underflow
_LEAST_CHANCE = 1e-100  # is added to a cell's probability, which is a divisor and may be 0
_FINITE = 1e300  # a cloud that is not narrower than this has an infinity or a NaN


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
    """Fill `out` (runs, channels, 3, particles) with (I_mm, I_ms, I_ss), where that can be done.

    `mean` and `sigma` are (runs, channels, particles). `edges` and `floors` are (runs, channels,
    ...), and no cell is wider than half the circle. `done` (runs, channels) is filled with 1, or
    with 0 for a channel that is left: one whose cells could be in reach both ways round, or whose
    cloud is not finite.
    """
    runs, channels, count = mean.shape
    cells = floors.shape[2]
    lap = CIRCLE if circular else 0.0
    work = np.empty((7, count))
    centre = work[0]
    # The terms of a cell's upper edge, and those of its lower one.
    z = work[1]
    tail = work[2]
    density = work[3]
    last_z = work[4]
    last_tail = work[5]
    last_density = work[6]
    for run in range(runs):
        for channel in range(channels):
            cuts = edges[run, channel]
            noise = sigma[run, channel]
            low, high, reach = _on_one_lap(mean[run, channel], noise, lap, centre)
            done[run, channel] = 0.0
            if not high - low + reach < _FINITE or (circular and reach > CIRCLE / 4):
                continue
            done[run, channel] = 1.0

            mm = out[run, channel, 0]
            ms = out[run, channel, 1]
            ss = out[run, channel, 2]
            for i in range(count):
                mm[i] = ms[i] = ss[i] = 0.0
            first = _next_edge(cuts, cells, low - reach, circular)
            stop = _next_edge(cuts, cells, high + reach, circular)
            if stop <= first:  # no edge is within reach
                continue

            # The edges out of reach on either side are taken as infinitely far.
            _endless_edge(-1.0, last_z, last_tail, last_density)
            for number in range(first, stop + 1):
                if number < stop:
                    edge = cuts[number % cells] + lap * (number // cells)
                    _edge_terms(edge, centre, noise, z, tail, density)
                else:
                    _endless_edge(1.0, z, tail, density)

                # The cell's terms take the places of its lower edge's, which are no longer needed.
                weight = last_tail
                by_mean = last_density
                by_sigma = last_z
                inliers = 1.0 - outliers
                floor = floors[run, channel, (number - 1) % cells]
                for i in range(count):
                    holds_the_mean = last_z[i] < 0.0 <= z[i]
                    mass = tail[i] - last_tail[i] + (1.0 if holds_the_mean else 0.0)
                    chance = inliers * abs(mass) + floor + _LEAST_CHANCE
                    weight[i] = inliers * inliers / (chance * noise[i] * noise[i])
                for i in range(count):
                    by_sigma[i] = last_z[i] * last_density[i] - z[i] * density[i]
                    by_mean[i] = last_density[i] - density[i]
                for i in range(count):
                    mm[i] += weight[i] * by_mean[i] * by_mean[i]
                    ms[i] += weight[i] * by_mean[i] * by_sigma[i]
                    ss[i] += weight[i] * by_sigma[i] * by_sigma[i]

                z, last_z = last_z, z
                tail, last_tail = last_tail, tail
                density, last_density = last_density, density


@pasted
def _on_one_lap(mean: Floats, sigma: Floats, lap: float, out: Floats) -> tuple[float, float, float]:
    """Fill `out` with the means, each moved by whole laps to be nearest to the first.

    Returns the least and the greatest of those, and how far the widest noise reaches.
    """
    origin = mean[0]
    for i in range(len(out)):
        out[i] = mean[i] - lap * np.floor((mean[i] - origin) * (1 / CIRCLE) + 0.5)
    low = origin
    high = origin
    widest = 0.0
    for i in range(len(out)):
        low = min(low, out[i])
        high = max(high, out[i])
        widest = max(widest, sigma[i])
    return low, high, widest * _REACH


@pasted
def _next_edge(edges: Floats, cells: int, value: float, circular: bool) -> int:
    """The number of the first edge from `value` on. They are numbered on, lap after lap."""
    laps = math.floor((value - edges[0]) / CIRCLE) if circular else 0
    return edges_below(edges, value - CIRCLE * laps) + cells * laps


@pasted
def _edge_terms(
    edge: float, mean: Floats, sigma: Floats, z: Floats, tail: Floats, density: Floats
) -> None:
    """Fill the edge's `z` in sigmas from each mean, and the `tail` and the `density` there."""
    for i in range(len(z)):
        z[i] = min(max((edge - mean[i]) / sigma[i], -_FARTHEST), _FARTHEST)
    for i in range(len(z)):
        fall = exp(-0.5 * z[i] * z[i])
        beyond = 0.5 * fall * erfcx(abs(z[i]) * ROOT_HALF)
        density[i] = NORMAL_SCALE * fall
        tail[i] = beyond if z[i] < 0.0 else -beyond


@pasted
def _endless_edge(side: float, z: Floats, tail: Floats, density: Floats) -> None:
    """The same for an edge at infinity on this `side`. With no density, only z's sign matters."""
    for i in range(len(z)):
        z[i] = side
        tail[i] = 0.0
        density[i] = 0.0
