"""The Fisher information of a scan in clutter at one point: the integral of models/clutter.py.

As there, D is the probability of `detection`, and a cell of all outputs together has the target's
probability p and the odds f = D p / c, where c is the `density` of false readings times the cell's
size. Let v = grad log p be the cell's score, by each output's mean and sigma. With sums over cells,

    J = integral over t > 0 of w (D sum p f e v v' + m m') dt,      e = exp(-t f),
    w = exp(-t (1 - D) - D sum p (1 - e) / f),                      m = D sum p e v.

The cells of several outputs are too many to sum at each t. But t meets a cell only through f, so
cells of like f are merged into groups. With u = (1, v), a group needs only its sum of p u u', which
holds those of p, p v and p v v'. The outputs are independent, so the groups are built up one output
at a time: each group so far is paired with each cell of the next output, and merged again.

The outputs' quantizers come end to end, as the `edges` of their cells, and each cell's `widths`
within the range. `layout` has a row for each output.
"""

import math

import numpy as np

from dnode.common.arrays import Floats
from dnode.common.compiler.jit import helper, pasted, summing
from dnode.method.kernels.cell import CIRCLE, cell_mass
from dnode.method.kernels.cell_information import FLOOR, LOWER, UPPER, WEIGHT, cells_in_reach
from dnode.method.kernels.scalar import exp

# The columns of `layout`.
FIRST_EDGE = 0  # a place in `edges` and `widths`
LAST_EDGE = 1  # below the first if the output is raw
STEP = 2  # the width of the inner cells, or 0 if they differ
CIRCULAR = 3
PERIODIC = 4  # whether equal cells fill the circle

# Together these leave an error below 1e-3; finer values cost time at every node of the lattice.
SCAN_REACH = 7.0  # sigmas about the mean
_SPACING = 1 / 3  # sigmas between the cells that stand for all, where cells are finer or raw
_BINS_PER_NAT = 8.0  # cells whose log f falls in one bin are merged
_BINS = 1024  # after so many, which is 128 nats, their numbers wrap round
_UNLIKELY = 1e-11  # a cell with less of the target's probability is left out, as is a lesser w
_LOG_STEP = 0.75  # of log t
_EARLIEST = 9.0  # t starts where the largest t f is at most exp(-9)
_LATEST = 30.0  # and ends where every t f is above this
_LINEAR = 1e-7  # below this t f, (1 - e) / f is taken as t, since 1 - e would cancel

_RAW_POINTS = round(2 * SCAN_REACH / _SPACING)
_WIDTH = FLOOR  # a list of cells has their widths here, in the column of the floors

# The columns of one output's scored cells.
_PROBABILITY = 0
_LOG_DENSITY = 1  # log(p / width), which is this output's term in log f
_SCORES = 2  # and the next: sigma times the scores by the mean and by sigma

# The columns of the groups.
_LOG_ODDS = 0  # the sum of p log f
_MOMENTS = 1  # from here on, the sum of p u u', row after row
_MASS = _MOMENTS  # its first entry is the sum of p


@helper
def scan_integral(
    point: Floats,
    edges: Floats,
    widths: Floats,
    layout: Floats,
    detection: float,
    density: float,
    out: Floats,
) -> None:
    """Fill `out` with J, flattened, and with each entry times its two outputs' sigmas.

    `point` (outputs, 2) has each output's mean and sigma.
    """
    size = 2 * len(point) + 1  # of u
    # Before the first output there is one group, which has all the probability.
    groups = np.zeros((1, _MOMENTS + size * size))
    groups[0, _LOG_ODDS] = math.log(detection / density)
    groups[0, _MASS] = 1.0
    for k in range(len(point)):
        cells = _scored_cells(point[k, 0], point[k, 1], edges, widths, layout[k])
        groups = _paired(groups, cells, k, size)
    _integrate_over_t(groups, size, detection, out)


@pasted
def _scored_cells(
    mean: float, sigma: float, edges: Floats, widths: Floats, layout: Floats
) -> Floats:
    """The cells of one output, whose row of the `layout` this is."""
    first = int(layout[FIRST_EDGE])
    last = int(layout[LAST_EDGE])
    circular = layout[CIRCULAR] > 0
    cells = np.empty((max(last - first, _RAW_POINTS), 4))
    if last < first:
        count = _list_raw_points(cells, mean, sigma, circular)
    else:
        output = slice(first, last + 1)
        count = cells_in_reach(cells, edges[output], widths[output], mean, sigma, circular)
    return cells[: _score(cells, count, mean, sigma, circular)]


@pasted
def _list_raw_points(cells: Floats, mean: float, sigma: float, circular: bool) -> int:
    """Fill `cells` with the midpoint rule over a raw reading. Returns how many points it has."""
    count = len(cells)
    step = min(2 * SCAN_REACH * sigma, CIRCLE if circular else math.inf) / count
    for n in range(count):
        cells[n, WEIGHT] = step
        cells[n, LOWER] = cells[n, UPPER] = mean + (n + 0.5 - 0.5 * count) * step
        cells[n, _WIDTH] = 1.0  # as p and c are both densities
    return count


@pasted
def _score(cells: Floats, count: int, mean: float, sigma: float, circular: bool) -> int:
    """Overwrite a list of `count` cells with scored ones, which are no more. Returns how many.

    A stretch of fine cells becomes one: a cell in its middle, with the probability of them all.
    """
    scored = 0
    joined = 0  # the cells in the stretch so far
    width = 0.0
    for n in range(count):
        joined += 1
        width += cells[n, _WIDTH]
        weight = joined * cells[n, WEIGHT]
        low = cells[n + 1 - joined, LOWER]
        high = cells[n, UPPER]
        next_adjoins = n + 1 < count and cells[n + 1, LOWER] == high
        if next_adjoins and cells[n + 1, UPPER] - low <= _SPACING * sigma:
            continue

        if joined > 1:
            margin = 0.5 * (high - low) * (1 - 1 / joined)
            low += margin
            high -= margin
            width /= joined
        mass, by_mean, by_sigma = cell_mass(low, high, mean, sigma, circular)
        if weight * mass > _UNLIKELY:
            cells[scored, _PROBABILITY] = weight * mass
            cells[scored, _LOG_DENSITY] = math.log(mass / width)
            cells[scored, _SCORES] = by_mean / mass
            cells[scored, _SCORES + 1] = by_sigma / mass
            scored += 1
        joined = 0
        width = 0.0
    return scored


@pasted
def _paired(groups: Floats, cells: Floats, output: int, size: int) -> Floats:
    """The groups that come of pairing each one so far with each of this output's `cells`."""
    merged = np.zeros((min(len(groups) * len(cells), _BINS), groups.shape[1]))
    group_in_bin = np.zeros(_BINS, np.int64)  # counted from 1, so that 0 is none
    count = 0
    known = 2 * output + 1  # the entries of u that the groups have so far
    for old in range(len(groups)):
        for cell in range(len(cells)):
            probability = cells[cell, _PROBABILITY]
            mass = groups[old, _MASS] * probability
            if mass < _UNLIKELY:
                continue
            log_odds = groups[old, _LOG_ODDS] / groups[old, _MASS] + cells[cell, _LOG_DENSITY]
            bin_number = math.floor(log_odds * _BINS_PER_NAT) % _BINS
            if group_in_bin[bin_number] == 0:
                count += 1
                group_in_bin[bin_number] = count
            new = group_in_bin[bin_number] - 1

            merged[new, _LOG_ODDS] += mass * log_odds
            # An entry of the longer u is one of the old u, or else its leading 1 times a new score.
            for a in range(known + 2):
                old_a = a if a < known else 0
                score_a = 1.0 if a < known else cells[cell, _SCORES + a - known]
                for b in range(known + 2):
                    old_b = b if b < known else 0
                    score_b = 1.0 if b < known else cells[cell, _SCORES + b - known]
                    moment = groups[old, _MOMENTS + old_a * size + old_b]
                    merged[new, _MOMENTS + a * size + b] += moment * probability * score_a * score_b
    return merged[:count]


@summing
def _integrate_over_t(groups: Floats, size: int, detection: float, out: Floats) -> None:
    """Fill `out` with J, by the trapezoidal rule in log t, which converges very fast here."""
    count = len(groups)
    axes = size - 1
    # The loops over groups vectorise if each quantity is a row.
    work = np.zeros((4, count))
    odds = work[0]  # f
    mass = work[1]  # the sum of p
    decay = work[2]  # e
    exposure = work[3]  # the integral of w f e
    scores = np.empty((axes, count))  # the sum of p v
    m = np.empty(axes)
    least_odds = 1.0
    most_odds = 1.0
    for n in range(count):
        odds[n] = math.exp(groups[n, _LOG_ODDS] / groups[n, _MASS])
        mass[n] = groups[n, _MASS]
        least_odds = min(least_odds, odds[n])
        most_odds = max(most_odds, odds[n])
        for a in range(axes):
            scores[a, n] = groups[n, _MOMENTS + 1 + a]

    # The term m m' is added at each t.
    for entry in range(len(out)):
        out[entry] = 0.0
    t = math.exp(-_EARLIEST) / most_odds
    w = 1.0
    while w > _UNLIKELY and t * least_odds < _LATEST:
        crowding = 0.0  # the sum of p (1 - e) / f
        for n in range(count):
            exponent = t * odds[n]
            decay[n] = exp(-exponent)
            crowding += mass[n] * (t if exponent < _LINEAR else (1.0 - decay[n]) / odds[n])
        w = math.exp(-t * (1.0 - detection) - detection * crowding)
        w_dt = _LOG_STEP * t * w
        for n in range(count):
            exposure[n] += w_dt * odds[n] * decay[n]
        for a in range(axes):
            total = 0.0
            for n in range(count):
                total += decay[n] * scores[a, n]
            m[a] = detection * total
        for a in range(axes):
            for b in range(axes):
                out[a * axes + b] += w_dt * m[a] * m[b]
        t *= math.exp(_LOG_STEP)

    # In the other term, the sum of p v v' does not depend on t.
    for n in range(count):
        for a in range(axes):
            for b in range(axes):
                moment = groups[n, _MOMENTS + (a + 1) * size + b + 1]
                out[a * axes + b] += detection * exposure[n] * moment
