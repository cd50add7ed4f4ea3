"""The exact Fisher information of one quantized reading about its mean m and its sigma s.

Let a cell have the Gaussian probability p, and let o be the share of outliers. Its `floor` is the
probability that an outlier falls in it. As in models/information.py, for a and b each m or s,

    I_ab = the sum over cells of (1 - o)^2 (dp/da) (dp/db) / ((1 - o) p + floor).

The terms are first listed as weighted cells, and then summed. Coarse cells are listed one by one,
with the weight 1. Where cells are fine, or readings are raw, the sum is an integral over the cell's
centre, and the list holds the points of a quadrature.

A quantizer is given by the `edges` of its cells (none if raw), their `floors`, and the `step` of
its inner cells (0 if they differ).
"""

import math

import numpy as np

from dnode.common.arrays import Floats
from dnode.common.compiler.jit import BOOL, F1, F2, FLOAT, helper, inline, kernel, pasted
from dnode.method.kernels.cell import CIRCLE, REACH, UNIFORM_SIGMA, cell_mass, edges_below

# The columns of a list of cells.
WEIGHT = 0
LOWER = 1
UPPER = 2
FLOOR = 3
_NONE = np.intp(0)  # the count of an empty list; for a plain 0, Numba would compile `_append` twice

# The cells per sigma from which the sum over cells becomes an integral. Fewer is quicker, and
# leaves more of the integral's error.
_FINE = 16.0
_FEW_EDGES = 64  # with fewer, the sum itself is quick however fine the cells are
_LEAST_MASS = 1e-200  # a cell with less adds nothing, and its term could be 0 / 0

# The integral is cut into panels of one sigma, each with a Gauss-Legendre rule.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_MOST_PANELS = int(2 * REACH) + 1
_MOST_NODES = 3 * _MOST_PANELS * len(_NODES) + 6  # on three laps, and at the ends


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
    """Fill three columns of `out` with (I_mm, I_ms, I_ss) times sigma^2, a row for each mean."""
    cells = np.empty((len(edges) + _MOST_NODES, 4))
    raw = len(edges) == 0
    for n in range(len(means)):
        mean = 0.0 if raw else means[n]  # a raw reading tells the same everywhere
        sigma = sigmas[n]
        coarse = step == 0.0 or sigma < _FINE * step or len(edges) < _FEW_EDGES
        if circular and sigma >= UNIFORM_SIGMA:
            count = 0
        elif coarse and not raw:
            count = cells_in_reach(cells, edges, floors, mean, sigma, circular)
        else:
            count = _cells_of_integral(cells, edges, floors, step, mean, sigma, circular)
        out[n, 0], out[n, 1], out[n, 2] = _summed(cells, count, mean, sigma, outliers, circular)


@pasted
def _summed(
    cells: Floats, count: int, mean: float, sigma: float, outliers: float, circular: bool
) -> tuple[float, float, float]:
    inliers = 1.0 - outliers
    mm = 0.0
    ms = 0.0
    ss = 0.0
    for n in range(count):
        mass, by_mean, by_sigma = cell_mass(cells[n, LOWER], cells[n, UPPER], mean, sigma, circular)
        if mass > _LEAST_MASS:
            weight = cells[n, WEIGHT] * inliers * inliers / (inliers * mass + cells[n, FLOOR])
            mm += weight * by_mean * by_mean
            ms += weight * by_mean * by_sigma
            ss += weight * by_sigma * by_sigma
    return mm, ms, ss


@inline
def _append(
    cells: Floats, count: int, weight: float, lower: float, upper: float, floor: float
) -> int:
    """Returns the new count."""
    cells[count, WEIGHT] = weight
    cells[count, LOWER] = lower
    cells[count, UPPER] = upper
    cells[count, FLOOR] = floor
    return count + 1


@helper
def cells_in_reach(
    cells: Floats, edges: Floats, floors: Floats, mean: float, sigma: float, circular: bool
) -> int:
    """List in `cells` those within reach of the mean, in order and once each. Returns how many."""
    per_lap = len(edges) - 1
    low = mean - REACH * sigma
    high = mean + REACH * sigma
    low_lap = math.floor((low - edges[0]) / CIRCLE) if circular else 0
    high_lap = math.floor((high - edges[0]) / CIRCLE) if circular else 0
    # Cells are numbered on round the circle, from the lap of `low`.
    first = edges_below(edges, low - CIRCLE * low_lap) - 1
    stop = edges_below(edges, high - CIRCLE * high_lap) + (high_lap - low_lap) * per_lap
    count = int(_NONE)
    for number in range(first, min(stop, first + per_lap)):
        cell = number % per_lap
        count = _append(cells, count, 1.0, edges[cell], edges[cell + 1], floors[cell])
    return count


@pasted
def _cells_of_integral(
    cells: Floats,
    edges: Floats,
    floors: Floats,
    step: float,
    mean: float,
    sigma: float,
    circular: bool,
) -> int:
    """List in `cells` a quadrature that stands for fine cells, or for none. Returns how many."""
    count = int(_NONE)
    if len(edges):
        # The integral runs over the inner cells. The two outer ones may be of any width.
        start = edges[1]
        stop = edges[-2]
        floor = floors[1]
        count = _append(cells, count, 1.0, edges[0], start, floors[0])
        count = _append(cells, count, 1.0, stop, edges[-1], floors[-1])
        # Euler-Maclaurin: what the integral misses of the sum at its two ends.
        count = _append(cells, count, 1 / 24, start, start + step, floor)
        count = _append(cells, count, -1 / 24, start - step, start, floor)
        count = _append(cells, count, 1 / 24, stop - step, stop, floor)
        count = _append(cells, count, -1 / 24, stop, stop + step, floor)
    else:
        stop = CIRCLE / 2 if circular else math.inf
        start = -stop
        floor = floors[0]

    # Noise that reaches all round the circle needs the whole range. Narrower noise needs the
    # stretch about the mean, which may go on at the range's other end, a lap away.
    all_round = circular and 2 * REACH * sigma >= CIRCLE
    if circular:
        mean -= CIRCLE * math.floor((mean - start) / CIRCLE)
    laps = 1 if circular and not all_round else 0
    for lap in range(-laps, laps + 1):
        low = start if all_round else max(start, mean + lap * CIRCLE - REACH * sigma)
        high = stop if all_round else min(stop, mean + lap * CIRCLE + REACH * sigma)
        for panel in range(min(math.ceil((high - low) / sigma), _MOST_PANELS)):
            left = low + panel * sigma
            half_width = 0.5 * min(sigma, high - left)
            for n in range(len(_NODES)):
                centre = left + half_width * (1.0 + _NODES[n])
                weight = half_width * _WEIGHTS[n] / (step if step else 1.0)
                lower = centre - 0.5 * step
                upper = centre + 0.5 * step
                count = _append(cells, count, weight, lower, upper, floor)
    return count
