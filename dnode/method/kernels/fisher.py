"""Fisher information of one quantized reading about its mean and its sigma.

Values are (I_mm, I_ms, I_ss) times sigma^2. A quantizer is given by the `edges` of its cells
(none if raw), each cell's outlier probability `floors`, and the `step` of its inner cells
(0 if they differ).
"""

import math
import struct
from typing import Any

import numpy as np

from dnode.common.arrays import Flags, Floats
from dnode.common.compiler.jit import (
    A4,
    ANY_B2,
    BOOL,
    F1,
    F2,
    F3,
    F4,
    FLOAT,
    helper,
    inline,
    kernel,
)
from dnode.method.kernels.cell import CIRCLE, REACH, UNIFORM_SIGMA, cell_mass, edges_below
from dnode.method.kernels.scalar import SURFACE, surfaces

_unsigned: Any = np.uint64  # such an index needs no check for being negative
# The cells per sigma from which the sum over cells becomes an integral. Fewer is quicker, and
# leaves more of the integral's error.
_FINE = 16.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_MOST_PANELS = int(2 * REACH) + 1
_MOST_NODES = 3 * _MOST_PANELS * len(_NODES) + 6  # on three laps, and at the ends

# A patch interpolates over half a sigma of the mean (quintic) and one level of sigma (cubic).
# A level is the floats that differ only in their last 48 bits: 16 levels to a doubling.
# Smaller patches would be more exact than 1e-4 / sigma^2, and more of them would have to be fitted.
_PER_SIGMA = 2.0
_LEVEL_BITS = 48
_MEAN_KNOTS, _SIGMA_KNOTS = (0.5 + 0.5 * np.cos(np.pi * (np.arange(n) + 0.5) / n) for n in SURFACE)
_FIT = np.kron(
    *(np.linalg.inv(np.vander(at, increasing=True)) for at in (_MEAN_KNOTS, _SIGMA_KNOTS))
)
_EVERY_SIGMA_KNOT = np.tile(_SIGMA_KNOTS, len(_MEAN_KNOTS))
PATCH_SIZE = 4 * len(_FIT)  # for each power of sigma and of the mean, the 3 values and a gap

# The edges, floors, step, the outliers' share, and whether the noise wraps.
CellTable = tuple[Floats, Floats, float, float, bool]


@kernel(F1, F1, F1, F1, FLOAT, FLOAT, BOOL, F2)
def exact_information(
    means: Floats,
    sigmas: Floats,
    edges: Floats,
    floors: Floats,
    step: float,
    outliers: float,
    circular: bool,
    out: Floats,
) -> None:
    """Fill `out` (readings, 3) with the sums over cells of models/information.py."""
    cells = np.empty((len(edges) + _MOST_NODES, 4))
    for n in range(len(means)):
        mean = means[n] if len(edges) else 0.0
        sigma = sigmas[n]
        if circular and sigma >= UNIFORM_SIGMA:
            count = 0
        elif len(edges) and (step == 0.0 or sigma < _FINE * step or len(edges) < 64):
            count = cells_in_reach(cells, edges, floors, mean, sigma, circular)
        else:
            count = _cells_of_integral(cells, edges, floors, step, mean, sigma, circular)
        mm = ms = ss = 0.0
        for cell in range(count):
            mass, by_mean, by_sigma = cell_mass(
                cells[cell, 1], cells[cell, 2], mean, sigma, circular
            )
            if mass > 1e-200:
                inliers = 1.0 - outliers
                weight = cells[cell, 0] * inliers * inliers / (inliers * mass + cells[cell, 3])
                mm += weight * by_mean * by_mean
                ms += weight * by_mean * by_sigma
                ss += weight * by_sigma * by_sigma
        out[n, 0] = mm
        out[n, 1] = ms
        out[n, 2] = ss


@inline
def _put(cells: Floats, row: int, weight: float, lower: float, upper: float, floor: float) -> int:
    cells[row, 0] = weight
    cells[row, 1] = lower
    cells[row, 2] = upper
    cells[row, 3] = floor
    return row + 1


@helper
def cells_in_reach(
    cells: Floats, edges: Floats, floors: Floats, mean: float, sigma: float, circular: bool
) -> int:
    """Fill rows of weight, lower edge, upper edge and floor, in order. Returns how many."""
    size = len(edges) - 1
    count = int(np.intp(0))
    low = mean - REACH * sigma
    high = mean + REACH * sigma
    low_laps = math.floor((low - edges[0]) / CIRCLE) if circular else 0
    high_laps = math.floor((high - edges[0]) / CIRCLE) if circular else 0
    first = edges_below(edges, low - CIRCLE * low_laps) - 1
    last = edges_below(edges, high - CIRCLE * high_laps) + (high_laps - low_laps) * size
    for index in range(first, min(last, first + size)):
        cell = index % size
        count = _put(cells, count, 1.0, edges[cell], edges[cell + 1], floors[cell])
    return count


@helper
def _cells_of_integral(
    cells: Floats,
    edges: Floats,
    floors: Floats,
    step: float,
    mean: float,
    sigma: float,
    circular: bool,
) -> int:
    """The same for fine cells or none, by Gauss-Legendre over the cell's centre."""
    stop = CIRCLE / 2 if circular else math.inf
    count = int(np.intp(0))
    start = -stop
    floor = floors[0]
    if len(edges):
        start = edges[1]
        stop = edges[-2]
        floor = floors[1]
        count = _put(cells, count, 1.0, edges[0], start, floors[0])
        count = _put(cells, count, 1.0, stop, edges[-1], floors[-1])
        # Euler-Maclaurin: what the integral misses of the sum at its two ends.
        count = _put(cells, count, 1 / 24, start, start + step, floor)
        count = _put(cells, count, -1 / 24, start - step, start, floor)
        count = _put(cells, count, 1 / 24, stop - step, stop, floor)
        count = _put(cells, count, -1 / 24, stop, stop + step, floor)
    whole = circular and 2 * REACH * sigma >= CIRCLE
    if circular:
        mean -= CIRCLE * math.floor((mean - start) / CIRCLE)
    laps = 1 if circular and not whole else 0
    for lap in range(-laps, laps + 1):
        low = start if whole else max(start, mean + lap * CIRCLE - REACH * sigma)
        high = stop if whole else min(stop, mean + lap * CIRCLE + REACH * sigma)
        for panel in range(min(math.ceil((high - low) / sigma), _MOST_PANELS)):
            left = low + panel * sigma
            half = 0.5 * min(sigma, high - left)
            for n in range(len(_NODES)):
                centre = left + half * (1.0 + _NODES[n])
                weight = half * _WEIGHTS[n] / (step if step else 1.0)
                count = _put(cells, count, weight, centre - 0.5 * step, centre + 0.5 * step, floor)
    return count


@inline
def _level_start(level: np.int64) -> float:
    return float(np.int64(level << _LEVEL_BITS).view(np.float64))


def fit_patch(key: Floats, cells: CellTable) -> Floats:
    """The coefficients of the patch with this level and index, from exact values."""
    low, high = struct.unpack(
        "2d", struct.pack("2q", *((int(key[0]) + n) << _LEVEL_BITS for n in (0, 1)))
    )
    means = ((key[1] + _MEAN_KNOTS) * (low / _PER_SIGMA)).repeat(len(_SIGMA_KNOTS))
    sigmas = low + _EVERY_SIGMA_KNOT * (high - low)
    values = np.zeros((len(means), 4))
    exact_information(means, sigmas, *cells, values)
    return (_FIT @ values).ravel()


@kernel(F3, F3, F1, FLOAT, BOOL, BOOL, F2, F2, F2, F4)
def interpolate_information(
    mean: Floats,
    sigma: Floats,
    edges: Floats,
    step: float,
    circular: bool,
    periodic: bool,
    keys: Floats,
    patches: Floats,
    resume: Floats,
    out: Floats,
) -> bool:
    """Fill `out` (runs, channels, 3, particles) with the information, not times sigma^2.

    `patches` remembers polynomial fits of the exact values, and `keys` which fit each slot
    holds. A fit depends on its key alone, so the order of calls changes no result.

    Returns false where a patch is missing. The rows of `resume` then say where to go on, (channel
    of all runs, particle), and which patch that takes, (slot, 0) and (level, index).
    """
    count = mean.shape[2]
    work = np.empty((4, count))
    level = work[0]
    index = work[1]
    across = work[2]
    along = work[3]
    # Limits in place of cases, so that the loops have no branches.
    start, stop, middle = (
        (edges[1], edges[-2], edges[len(edges) // 2]) if len(edges) else (0.0, 0.0, 0.0)
    )
    lowest, highest = (-math.inf, math.inf) if circular else (start, stop)
    first_equal, last_equal = (start, stop) if step else (math.inf, -math.inf)
    if periodic:
        first_equal = -math.inf
        last_equal = math.inf
    per_step = 1 / step if step else 0.0
    widest = 2 * UNIFORM_SIGMA if circular else math.inf
    first = int(resume[0, 1])
    for number in range(int(resume[0, 0]), mean.shape[0] * mean.shape[1]):
        run, channel = divmod(number, mean.shape[1])
        centre = mean[run, channel]
        noise = sigma[run, channel]
        values = out[run, channel]
        for i in range(count):
            value = centre[i]
            reach = (REACH + 1.0) * noise[i]
            # Among equal cells only the place within a cell matters, and among fine ones not
            # even that: moving such means to the middle cell lets them share patches.
            phase = value - middle - step * np.floor((value - middle) * per_step + 0.5)
            shared = middle + min(max(phase, -reach), reach) * (noise[i] < 2.0 * step)
            inner = (first_equal + reach < value) & (value < last_equal - reach)
            along[i] = shared if inner else min(max(value, lowest - reach), highest + reach)
        for i in range(count):
            bits = np.float64(min(noise[i], widest)).view(np.int64)
            top = bits >> _LEVEL_BITS
            level[i] = top
            across[i] = (bits - (top << _LEVEL_BITS)) * 2.0**-_LEVEL_BITS
            along[i] *= _PER_SIGMA / _level_start(top)
        for i in range(count):
            index[i] = np.floor(along[i])
            along[i] -= index[i]
        mm = values[0]
        ms = values[1]
        ss = values[2]
        for n in range(first, count):
            i = _unsigned(n)
            slot = _unsigned(int(index[i] + 2039.0 * level[i]) & (len(keys) - 1))
            if keys[slot, 0] == level[i] and keys[slot, 1] == index[i]:
                mm[i], ms[i], ss[i] = surfaces(patches, slot, along[i], across[i])
            elif math.isnan(index[i]):  # it would never match its key
                mm[i] = ms[i] = ss[i] = math.nan
            else:
                resume[0, 0] = number
                resume[0, 1] = n
                resume[1, 0] = slot
                resume[2, 0] = level[i]
                resume[2, 1] = index[i]
                return False
        first = 0
        for i in range(count):
            scale = 1.0 / (noise[i] * noise[i])
            mm[i] = mm[i] * scale
            ms[i] = ms[i] * scale
            ss[i] = ss[i] * scale
    return True


@kernel(F4, F4, F4, F2, F4, F2, F4, sums=True)
def average_information(
    values: Floats,
    a: Floats,
    b: Floats,
    weights: Floats,
    out: Floats,
    error: Floats,
    slopes: Floats,
) -> None:
    """The weighted mean over particles of I_mm a a' + I_ms (a b' + b a') + I_ss b b'.

    `a` and `b` (runs, channels, states, particles) are the gradients of the mean and of sigma;
    `out` is (runs, channels, states, states). `error` is each mean's relative standard error.
    `slopes` (runs, channels, 2, states) are E[I_mm a] / sqrt(E[I_mm]), and the same for sigma.
    """
    for run in range(a.shape[0]):
        weight = weights[run]
        whole = 0.0
        squares = 0.0
        for i in range(len(weight)):
            whole += weight[i]
            squares += weight[i] * weight[i]
        for channel in range(a.shape[1]):
            mm = values[run, channel, 0]
            ms = values[run, channel, 1]
            ss = values[run, channel, 2]
            size = scatter = of_mean = of_sigma = 1e-300
            for i in range(len(weight)):
                of_mean += weight[i] * mm[i]
                of_sigma += weight[i] * ss[i]
            for j in range(a.shape[2]):
                aj = a[run, channel, j]
                bj = b[run, channel, j]
                by_mean = 0.0
                by_sigma = 0.0
                for i in range(len(weight)):
                    by_mean += weight[i] * mm[i] * aj[i]
                    by_sigma += weight[i] * ss[i] * bj[i]
                slopes[run, channel, 0, j] = by_mean / math.sqrt(abs(of_mean) * whole + 1e-300)
                slopes[run, channel, 1, j] = by_sigma / math.sqrt(abs(of_sigma) * whole + 1e-300)
                for k in range(j + 1):
                    ak = a[run, channel, k]
                    bk = b[run, channel, k]
                    total = 0.0
                    second = 0.0
                    for i in range(len(weight)):
                        term = (mm[i] * aj[i] + ms[i] * bj[i]) * ak[i]
                        term += (ms[i] * aj[i] + ss[i] * bj[i]) * bk[i]
                        total += weight[i] * term
                        second += weight[i] * term * term
                    out[run, channel, j, k] = out[run, channel, k, j] = mean = total / whole
                    size += mean * mean
                    scatter += second / whole - mean * mean
            error[run, channel] = math.sqrt(abs(scatter) / size * squares) / whole


@kernel(A4, A4, ANY_B2, ANY_B2, FLOAT, F4)
def add_information(
    fims: Floats, slopes: Floats, idle: Flags, unread: Flags, chance: float, sums: Floats
) -> None:
    """Add up the channels' results of `average_information`, in `sums` (3, runs, read, read).

    The three are the J of the channels that are not `idle`; the J of those that were read, each of
    which had this `chance`; and the part of that which their slopes give.
    """
    for run in range(fims.shape[0]):
        for channel in range(fims.shape[1]):
            for j in range(0 if idle[run, channel] else fims.shape[2]):
                for k in range(fims.shape[2]):
                    sums[0, run, j, k] += fims[run, channel, j, k]
                    if not unread[run, channel]:
                        sums[1, run, j, k] += fims[run, channel, j, k] / chance
                        for n in range(slopes.shape[2]):
                            square = slopes[run, channel, n, j] * slopes[run, channel, n, k]
                            sums[2, run, j, k] += square / chance
