"""The Fisher information of a scan in clutter: the integral of models/clutter.py, and a lattice.

The information is a matrix about (m_1, s_1, m_2, s_2, ...), the mean and the sigma of each output.
The outputs' quantizers come end to end, as the `edges` of their cells and each cell's `widths`
within the range. A row of `layout` has one output's first and last place in those, the step of its
inner cells (0 if they differ), whether it is circular, and whether all its cells are alike.
"""

import math

import numpy as np

from dnode.common.arrays import Floats, Ints
from dnode.common.compiler.jit import F1, F2, F3, F4, FLOAT, I2, helper, inline, kernel, summing
from dnode.method.kernels.cell import CIRCLE, UNIFORM_SIGMA, cell_mass, edges_below
from dnode.method.kernels.fisher import cells_in_reach
from dnode.method.kernels.scalar import exp

# The integral. Together these leave an error below 1e-3; finer values cost time at every node.
_REACH = 7.0  # sigmas about the mean
_SPACING = 1 / 3  # sigmas between the cells that stand for all, where cells are finer or raw
_PER_NAT, _BINS = 8.0, 1024  # cells whose log f falls in one bin are merged
_LOG_STEP, _EARLIEST = 0.75, 9.0  # of log t: the step, and the nats before the first f counts
_UNLIKELY = 1e-11  # a cell with less of the target's probability is left out

# The lattice has nodes every twelfth of sigma from an edge, and at the sigmas whose last 47 bits
# are 0, which are 32 to a doubling. More nodes would be nearer than 0.5%, and cost more integrals.
_PER_SIGMA = 12.0
_LEVEL_BITS = 47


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

    It is linear within the simplices of a lattice (Weiser and Zarantonello, 1988), so a point
    needs only 2 outputs + 1 nodes. A node is worked out when first needed, and added to `nodes`.
    Its key is the sum of its coordinates times the random `salts` (outputs, 3), and `table` is a
    hash table of keys and rows, whose last row counts them. A node depends on its coordinates
    alone, so the order of calls changes no result.
    """
    outputs = mean.shape[1]
    slots = len(table) - 1
    size = 2 * outputs
    corner = np.empty((outputs, 3), np.int64)
    fraction = np.empty(size)
    point = np.empty((outputs, 2))
    total = np.empty(size * size)
    for scan in range(mean.shape[0]):
        for i in range(mean.shape[2]):
            key = 1
            for k in range(outputs):
                noise = min(sigma[scan, k, i], UNIFORM_SIGMA if layout[k, 3] else math.inf)
                anchor, along = _from_an_edge(mean[scan, k, i], noise, edges, layout, k)
                bits = np.float64(noise).view(np.int64)
                level = bits >> _LEVEL_BITS
                index = np.floor(along * _PER_SIGMA)
                corner[k, 0] = anchor
                corner[k, 1] = index
                corner[k, 2] = level
                fraction[2 * k] = along * _PER_SIGMA - index
                fraction[2 * k + 1] = (bits - (level << _LEVEL_BITS)) * 2.0**-_LEVEL_BITS
                for part in range(3):
                    key += corner[k, part] * salts[k, part]
            for entry in range(size * size):
                total[entry] = 0.0
            before = 1.0
            while before > 0.0:  # from corner to corner, along the largest fraction that is left
                axis = 0
                for other in range(1, size):
                    axis = other if fraction[other] > fraction[axis] else axis
                weight = before - fraction[axis]
                if weight > 0.0:
                    slot = (key >> 40) & (slots - 1)
                    while table[slot, 0] != key and table[slot, 0] != 0:
                        slot = (slot + 1) & (slots - 1)
                    if table[slot, 0] == 0:
                        row = table[slots, 1]
                        if row == len(nodes):  # full, so begin anew
                            for each in range(slots + 1):
                                table[each, 0] = table[each, 1] = 0
                            continue
                        _place(point, corner, edges)
                        _integral(nodes[row], point, edges, widths, layout, detection, density)
                        table[slot, 0] = key
                        table[slot, 1] = row
                        table[slots, 1] = row + 1
                    row = table[slot, 1]
                    for entry in range(size * size):
                        total[entry] += weight * nodes[row, entry]
                before = fraction[axis]
                fraction[axis] = 0.0
                corner[axis >> 1, 1 + (axis & 1)] += 1
                key += salts[axis >> 1, 1 + (axis & 1)]
            for a in range(size):
                for b in range(size):
                    out[scan, a, b, i] = total[a * size + b]
        for a in range(size):
            for b in range(size):
                values = out[scan, a, b]
                first = sigma[scan, a >> 1]
                second = sigma[scan, b >> 1]
                for i in range(len(values)):
                    values[i] /= first[i] * second[i]


@inline
def _from_an_edge(
    mean: float, sigma: float, edges: Floats, layout: Floats, k: int
) -> tuple[int, float]:
    """An edge, or -1 if raw, and the sigmas from it at which a reading tells as much as at `mean`.

    Among equal cells only the place within a cell matters, and among fine ones not even that.
    """
    first = int(layout[k, 0])
    last = int(layout[k, 1])
    step = layout[k, 2]
    if last < first or math.isnan(mean):
        return -1 if last < first else first + 1, 0.0
    if layout[k, 3]:
        mean -= CIRCLE * np.floor((mean - edges[first]) / CIRCLE)
    fine = 0.0 < step <= sigma
    clear = _REACH * sigma + step
    if layout[k, 4] or (step and edges[first + 1] + clear < mean < edges[last - 1] - clear):
        anchor = (first + last) // 2
        offset = mean - edges[anchor]
        offset = 0.0 if fine else offset - step * np.floor(offset / step + 0.5)
    else:
        anchor = first + max(edges_below(edges[first:last], mean), 1)
        anchor -= mean - edges[anchor - 1] < edges[anchor] - mean
        if fine and first < anchor < last:
            anchor = first + 1 if 2 * anchor < first + last else last - 1
        offset = mean - edges[anchor]
    return anchor, min(max(offset / sigma, -_REACH), _REACH)


@helper
def _place(point: Floats, corner: Ints, edges: Floats) -> None:
    for k in range(len(point)):
        sigma = np.int64(corner[k, 2] << _LEVEL_BITS).view(np.float64)
        edge = edges[corner[k, 0]] if corner[k, 0] >= 0 else 0.0
        point[k, 0] = edge + corner[k, 1] / _PER_SIGMA * sigma
        point[k, 1] = sigma


@helper
def _integral(
    out: Floats,
    point: Floats,
    edges: Floats,
    widths: Floats,
    layout: Floats,
    detection: float,
    density: float,
) -> None:
    """The information at a `point` (outputs, 2), each entry times its two sigmas.

    With the score v = grad log p and u = (1, v), the integral needs only sums of p u u' over cells
    of like f. The outputs are independent, so those sums are built up one output at a time.
    """
    size = 2 * len(point) + 1
    # A row has the sum of p log f, and then that of p u u'.
    sums = np.zeros((1, 1 + size * size))
    count = 1
    sums[0, 0] = math.log(detection / density)
    sums[0, 1] = 1.0
    for k in range(len(point)):
        cells = _scored_cells(point[k, 0], point[k, 1], edges, widths, layout[k])
        merged = np.zeros((min(count * len(cells), _BINS), 1 + size * size))
        rows, used = np.zeros(_BINS, np.int64), 0  # from 1
        for old in range(count):
            for cell in range(len(cells)):
                mass = sums[old, 1] * cells[cell, 0]
                if mass < _UNLIKELY:
                    continue
                log_odds = sums[old, 0] / sums[old, 1] + cells[cell, 1]
                at = math.floor(log_odds * _PER_NAT) & (_BINS - 1)
                if not rows[at]:
                    rows[at] = used = used + 1
                row = merged[rows[at] - 1]
                row[0] += mass * log_odds
                for a in range(2 * k + 3):
                    old_a, new_a = (a, 1.0) if a <= 2 * k else (0, cells[cell, a - 2 * k + 1])
                    for b in range(2 * k + 3):
                        old_b, new_b = (b, 1.0) if b <= 2 * k else (0, cells[cell, b - 2 * k + 1])
                        earlier = sums[old, 1 + old_a * size + old_b]
                        row[1 + a * size + b] += earlier * cells[cell, 0] * new_a * new_b
        sums = merged
        count = used
    _over_t(out, sums[:count], size, detection)


@helper
def _scored_cells(
    mean: float, sigma: float, edges: Floats, widths: Floats, layout: Floats
) -> Floats:
    """Rows of p, log(p / width), and sigma times the two scores, for one output's cells.

    A run of fine cells is one row: a cell in its middle, with the probability of them all.
    """
    first = int(layout[0])
    last = int(layout[1])
    circular = layout[3] > 0
    cells = np.empty((max(last - first, round(2 * _REACH / _SPACING)), 4))
    if last < first:
        count = len(cells)
        step = min(2 * _REACH * sigma, CIRCLE if circular else math.inf) / count
        for n in range(count):
            value = mean + (n + 0.5 - 0.5 * count) * step
            cells[n, 0] = step
            cells[n, 1] = value
            cells[n, 2] = value
            cells[n, 3] = 1.0
    else:
        own = slice(first, last + 1)
        count = cells_in_reach(cells, edges[own], widths[own], mean, sigma, circular)
    rows = 0
    run = 0
    width = 0.0
    for n in range(count):
        run = run + 1
        width = width + cells[n, 3]
        weight = run * cells[n, 0]
        low = cells[n + 1 - run, 1]
        high = cells[n, 2]
        adjoins = n + 1 < count and cells[n + 1, 1] == high
        if adjoins and cells[n + 1, 2] - low <= _SPACING * sigma:
            continue
        if run > 1:
            margin = 0.5 * (high - low) * (1 - 1 / run)
            low = low + margin
            high = high - margin
            width = width / run
        mass, by_mean, by_sigma = cell_mass(low, high, mean, sigma, circular)
        if weight * mass > _UNLIKELY:
            cells[rows, 0] = weight * mass
            cells[rows, 1] = math.log(mass / width)
            cells[rows, 2] = by_mean / mass
            cells[rows, 3] = by_sigma / mass
            rows += 1
        run = 0
        width = 0.0
    return cells[:rows]


@summing
def _over_t(out: Floats, sums: Floats, size: int, detection: float) -> None:
    """The trapezoidal rule in log t, which converges very fast for such integrands."""
    count = len(sums)
    work = np.zeros((4, count))
    scores = np.empty((size - 1, count))
    m = np.empty(size - 1)
    odds = work[0]
    mass = work[1]
    decay = work[2]
    share = work[3]
    least = 1.0
    most = 1.0
    for n in range(count):
        odds[n] = math.exp(sums[n, 0] / sums[n, 1])
        mass[n] = sums[n, 1]
        least = min(least, odds[n])
        most = max(most, odds[n])
        for a in range(size - 1):
            scores[a, n] = sums[n, 2 + a]
    for entry in range(len(out)):
        out[entry] = 0.0
    t = math.exp(-_EARLIEST) / most
    weight = 1.0
    while weight > _UNLIKELY and t * least < 30.0:
        crowding = 0.0  # the sum of c (1 - e), over D
        for n in range(count):
            x = t * odds[n]
            decay[n] = exp(-x)
            crowding += mass[n] * (t if x < 1e-7 else (1.0 - decay[n]) / odds[n])
        weight = math.exp(-t * (1.0 - detection) - detection * crowding)
        for n in range(count):
            share[n] += _LOG_STEP * t * weight * odds[n] * decay[n]
        for a in range(size - 1):
            total = 0.0
            for n in range(count):
                total += decay[n] * scores[a, n]
            m[a] = detection * total
        for a in range(size - 1):
            for b in range(size - 1):
                out[a * (size - 1) + b] += _LOG_STEP * t * weight * m[a] * m[b]
        t *= math.exp(_LOG_STEP)
    for n in range(count):
        for a in range(size - 1):
            for b in range(size - 1):
                second = sums[n, 1 + (a + 1) * size + b + 1]
                out[a * (size - 1) + b] += detection * share[n] * second
