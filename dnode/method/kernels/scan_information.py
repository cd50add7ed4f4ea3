"""The Fisher information of a scan in clutter at every particle, interpolated on a lattice.

The information is a matrix about (m_1, s_1, m_2, s_2, ...), the mean and the sigma of each output.
The integral that gives it (scan_integral.py) is too slow to take at each particle. So it is taken
at the nodes of a lattice, as they are first needed, and these are remembered (node_table.py). A
node depends on its coordinates alone, so the order of calls changes no result.

The lattice has two axes for each output. One counts twelfths of sigma from an edge of a cell, the
anchor, and the other counts levels of sigma (levels.py). With n axes, a point lies in a box of 2^n
nodes, but is interpolated from the n + 1 of its simplex alone (Weiser and Zarantonello, 1988). Sort
the fractions of the way that it lies along each axis, so that

    1 = f_0 >= f_1 >= ... >= f_n >= f_(n+1) = 0.

Start at the box's lowest corner, and take one step along each axis in that order. The node that is
reached after j steps has the weight f_j - f_(j+1).
"""

import math

import numpy as np

from dnode.common.arrays import Floats, Ints
from dnode.common.compiler.jit import F1, F2, F3, F4, FLOAT, I2, inline, kernel, pasted
from dnode.method.kernels.cell import CIRCLE, UNIFORM_SIGMA, edges_below
from dnode.method.kernels.levels import level_of, level_start
from dnode.method.kernels.node_table import KEY_OF_THE_ORIGIN, MISSING, find_row, free_row, remember
from dnode.method.kernels.scalar import FRACTION_BITS
from dnode.method.kernels.scan_integral import (
    CIRCULAR,
    FIRST_EDGE,
    LAST_EDGE,
    PERIODIC,
    SCAN_REACH,
    STEP,
    scan_integral,
)

# More nodes would be nearer than 0.5%, and cost more integrals.
_PER_SIGMA = 12.0
_LEVEL_BITS = FRACTION_BITS - 5  # 32 levels to a doubling

# A node has these coordinates for each output. The last two are the lattice's axes.
COORDINATES = 3
_ANCHOR = 0  # a place in `edges`
_INDEX = 1
_LEVEL = 2
_NO_EDGE = -1  # the anchor of a raw output


@kernel(F3, F3, F1, F1, F2, FLOAT, FLOAT, I2, I2, F2, F4, optional=True)
def interpolate_scan_information(
    mean: Floats,
    sigma: Floats,
    edges: Floats,
    widths: Floats,
    layout: Floats,
    detection: float,
    density: float,
    salts: Ints,
    table: Ints,
    nodes: Floats,
    out: Floats,
) -> None:
    """Fill `out` (scans, 2 outputs, 2 outputs, particles), from (scans, outputs, particles).

    The arguments from `edges` to `density` are those of scan_integral.py. New nodes are added to
    the `table`, and their flattened matrices to `nodes`. The `salts` are (outputs, COORDINATES).
    """
    scans, outputs, count = mean.shape
    axes = 2 * outputs
    corner = np.empty((outputs, COORDINATES), np.int64)
    fractions = np.empty(axes)
    total = np.empty(axes * axes)
    for scan in range(scans):
        for i in range(count):
            # The lowest corner of the particle's box, its key, and the fractions.
            key = KEY_OF_THE_ORIGIN
            for k in range(outputs):
                noise = min(sigma[scan, k, i], UNIFORM_SIGMA if layout[k, CIRCULAR] else math.inf)
                anchor, sigmas = _from_an_edge(mean[scan, k, i], noise, edges, layout, k)
                index = np.floor(sigmas * _PER_SIGMA)
                level, through_level = level_of(noise, _LEVEL_BITS)
                corner[k, _ANCHOR] = anchor
                corner[k, _INDEX] = index
                corner[k, _LEVEL] = level
                fractions[2 * k] = sigmas * _PER_SIGMA - index
                fractions[2 * k + 1] = through_level
                for coordinate in range(COORDINATES):
                    key += corner[k, coordinate] * salts[k, coordinate]
            for entry in range(axes * axes):
                total[entry] = 0.0

            # The walk through the simplex. A fraction is set to 0 once its step is taken.
            last_fraction = 1.0
            while last_fraction > 0.0:
                axis = _largest(fractions)
                weight = last_fraction - fractions[axis]
                if weight > 0.0:
                    row = find_row(table, key)
                    if row == MISSING:
                        row = free_row(table, len(nodes))
                        point = _point_at(corner, edges)
                        scan_integral(point, edges, widths, layout, detection, density, nodes[row])
                        remember(table, key, row)
                    for entry in range(axes * axes):
                        total[entry] += weight * nodes[row, entry]
                last_fraction = fractions[axis]
                fractions[axis] = 0.0
                key += _step_along(axis, corner, salts)

            for a in range(axes):
                for b in range(axes):
                    out[scan, a, b, i] = total[a * axes + b]
        _divide_by_sigmas(out, sigma, scan)


@inline
def _from_an_edge(
    mean: float, sigma: float, edges: Floats, layout: Floats, output: int
) -> tuple[int, float]:
    """An anchor, and the sigmas from it at which a reading tells as much as at `mean`.

    Among equal cells only the place within a cell matters, and among fine ones not even that. So
    all such means share the nodes about the middle edge.
    """
    first = int(layout[output, FIRST_EDGE])
    last = int(layout[output, LAST_EDGE])
    step = layout[output, STEP]
    if last < first:
        return _NO_EDGE, 0.0
    if math.isnan(mean):
        return first + 1, 0.0
    if layout[output, CIRCULAR]:
        mean -= CIRCLE * np.floor((mean - edges[first]) / CIRCLE)

    fine = 0.0 < step <= sigma
    margin = SCAN_REACH * sigma + step
    clear_of_the_ends = step > 0.0 and edges[first + 1] + margin < mean < edges[last - 1] - margin
    if layout[output, PERIODIC] or clear_of_the_ends:
        anchor = (first + last) // 2
        offset = mean - edges[anchor]
        offset = 0.0 if fine else offset - step * np.floor(offset / step + 0.5)
    else:
        anchor = first + max(edges_below(edges[first:last], mean), 1)  # the edge above
        if mean - edges[anchor - 1] < edges[anchor] - mean:
            anchor -= 1
        if fine and first < anchor < last:  # only the distance from the nearer end cell matters
            anchor = first + 1 if 2 * anchor < first + last else last - 1
        offset = mean - edges[anchor]
    return anchor, min(max(offset / sigma, -SCAN_REACH), SCAN_REACH)


@pasted
def _largest(fractions: Floats) -> int:
    """Its axis; the first of equals."""
    axis = 0
    for other in range(1, len(fractions)):
        axis = other if fractions[other] > fractions[axis] else axis
    return axis


@pasted
def _step_along(axis: int, corner: Ints, salts: Ints) -> int:
    """Move the `corner` to the next node. Returns what that adds to its key."""
    output = axis // 2
    coordinate = _INDEX + axis % 2
    corner[output, coordinate] += 1
    return int(salts[output, coordinate])


@pasted
def _point_at(corner: Ints, edges: Floats) -> Floats:
    """(outputs, 2): the node's mean and sigma for each output."""
    point = np.empty((len(corner), 2))
    for k in range(len(corner)):
        sigma = level_start(corner[k, _LEVEL], _LEVEL_BITS)
        anchor = corner[k, _ANCHOR]
        edge = 0.0 if anchor == _NO_EDGE else edges[anchor]
        point[k, 0] = edge + corner[k, _INDEX] / _PER_SIGMA * sigma
        point[k, 1] = sigma
    return point


@pasted
def _divide_by_sigmas(information: Floats, sigma: Floats, scan: int) -> None:
    """The nodes hold each entry times its two outputs' sigmas, which varies less between them."""
    for a in range(information.shape[1]):
        for b in range(information.shape[1]):
            values = information[scan, a, b]
            sigma_a = sigma[scan, a // 2]
            sigma_b = sigma[scan, b // 2]
            for i in range(len(values)):
                values[i] /= sigma_a[i] * sigma_b[i]
