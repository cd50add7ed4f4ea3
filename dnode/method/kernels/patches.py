"""A reading's information at every particle, from polynomials fitted to cell_information.py.

The plane of the mean and sigma is cut into patches. A patch covers one level of sigma (levels.py),
and a stretch of the mean that is half as long as that level's least sigma. Its key is the level and
the index of that stretch. Over a patch, each of (I_mm, I_ms, I_ss) times sigma^2 is taken as a
polynomial: quintic `along` the mean and cubic `across` the level, both of which run from 0 to 1.

A patch is fitted when it is first needed, and kept in the one slot of a table that its key gives,
in place of whatever was there. A fit depends on its key alone, so the order of calls changes no
result. The fit needs a product of matrices, so it is left to Python: the kernel stops at a missing
patch, and is called again when that is there.
"""

import math
from typing import Any

import numpy as np

from dnode.common.arrays import Floats
from dnode.common.compiler.jit import BOOL, F1, F2, F3, F4, FLOAT, kernel, pasted
from dnode.method.kernels.cell import REACH, UNIFORM_SIGMA
from dnode.method.kernels.cell_information import exact_information
from dnode.method.kernels.horner import LANES, X_TERMS, Y_TERMS, surfaces
from dnode.method.kernels.levels import level_of, level_start
from dnode.method.kernels.scalar import FRACTION_BITS

# Smaller patches would be more exact than 1e-4 / sigma^2, and more of them would have to be fitted.
_PER_SIGMA = 2.0  # patches along the mean
_LEVEL_BITS = FRACTION_BITS - 4  # 16 levels to a doubling
PATCH_SIZE = X_TERMS * Y_TERMS * LANES

_SLOTS_PER_LEVEL = 2039.0  # a prime, so that the patches of nearby levels seldom share a slot
_SMOOTH = 2.0  # steps; with a sigma of so many, the place within a cell no longer matters
_unsigned: Any = np.uint64  # such an index needs no check for being negative

# The rows of `resume`, whose two columns hold:
_PLACE = 0  # where to go on: the channel, counted through all runs, and the particle
MISSING_SLOT = 1  # the slot of the patch that is missing there, and nothing
MISSING_KEY = 2  # its level and its index

# The edges, floors, step, the outliers' share, and whether the noise wraps.
CellTable = tuple[Floats, Floats, float, float, bool]


def _knots(count: int) -> Floats:
    """Chebyshev points between 0 and 1."""
    return 0.5 + 0.5 * np.cos(np.pi * (np.arange(count) + 0.5) / count)


_MEAN_KNOTS = _knots(X_TERMS)
_SIGMA_KNOTS = _knots(Y_TERMS)
_EVERY_SIGMA_KNOT = np.tile(_SIGMA_KNOTS, X_TERMS)
# From the values at every pair of knots to the coefficients.
_FIT = np.kron(
    np.linalg.inv(np.vander(_MEAN_KNOTS, increasing=True)),
    np.linalg.inv(np.vander(_SIGMA_KNOTS, increasing=True)),
)


def fit_patch(key: Floats, cells: CellTable) -> Floats:
    """The coefficients of the patch with this level and index, as `surfaces` takes them."""
    level = int(key[0])
    index = key[1]
    # `level_start` of this level and the next. From Python, that helper would have to be compiled.
    low, high = (np.array((level, level + 1)) << _LEVEL_BITS).view(np.float64)
    means = ((index + _MEAN_KNOTS) * (low / _PER_SIGMA)).repeat(Y_TERMS)
    sigmas = low + _EVERY_SIGMA_KNOT * (high - low)
    values = np.zeros((len(means), LANES))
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
    """Fill `out` (runs, channels, 3, particles) with (I_mm, I_ms, I_ss). Returns true when done.

    `mean` and `sigma` are (runs, channels, particles). A quantizer is `periodic` if no cell differs
    from the next. The table is `keys` (slots, 2) and `patches` (slots, PATCH_SIZE), with a power of
    2 of slots. `resume` (3, 2) starts as zeros, and is filled where a patch is missing.
    """
    runs, channels, count = mean.shape
    work = np.empty((4, count))
    level = work[0]
    index = work[1]
    across = work[2]
    along = work[3]
    first = int(resume[_PLACE, 1])
    for number in range(int(resume[_PLACE, 0]), runs * channels):
        run, channel = divmod(number, channels)
        noise = sigma[run, channel]
        _equivalent_means(mean[run, channel], noise, edges, step, circular, periodic, along)
        _locate(noise, circular, level, index, across, along)

        mm = out[run, channel, 0]
        ms = out[run, channel, 1]
        ss = out[run, channel, 2]
        for n in range(first, count):
            i = _unsigned(n)
            slot = _unsigned(int(index[i] + _SLOTS_PER_LEVEL * level[i]) & (len(keys) - 1))
            if keys[slot, 0] == level[i] and keys[slot, 1] == index[i]:
                mm[i], ms[i], ss[i] = surfaces(patches, slot, along[i], across[i])
            elif math.isnan(index[i]):  # it would never match its key
                mm[i] = ms[i] = ss[i] = math.nan
            else:
                resume[_PLACE, 0] = number
                resume[_PLACE, 1] = n
                resume[MISSING_SLOT, 0] = slot
                resume[MISSING_KEY, 0] = level[i]
                resume[MISSING_KEY, 1] = index[i]
                return False
        first = 0

        for i in range(count):
            scale = 1.0 / (noise[i] * noise[i])
            mm[i] = mm[i] * scale
            ms[i] = ms[i] * scale
            ss[i] = ss[i] * scale
    return True


@pasted
def _equivalent_means(
    mean: Floats,
    sigma: Floats,
    edges: Floats,
    step: float,
    circular: bool,
    periodic: bool,
    out: Floats,
) -> None:
    """Fill `out` with means at which a reading tells the same, and which share far fewer patches.

    Among equal cells only the place within a cell matters, and among fine ones not even that. So
    such a mean moves to the middle edge. Out of reach of all edges, the distance does not matter.
    """
    # The kinds of quantizer differ only in these limits, so that the loop has no branches.
    start = edges[1] if len(edges) else 0.0
    stop = edges[-2] if len(edges) else 0.0
    middle = edges[len(edges) // 2] if len(edges) else 0.0
    lowest = -math.inf if circular else start
    highest = math.inf if circular else stop
    if periodic:
        equal_from = -math.inf
        equal_to = math.inf
    elif step:
        equal_from = start
        equal_to = stop
    else:
        equal_from = math.inf
        equal_to = -math.inf
    per_step = 1 / step if step else 0.0

    for i in range(len(out)):
        value = mean[i]
        reach = (REACH + 1.0) * sigma[i]
        from_edge = value - middle - step * np.floor((value - middle) * per_step + 0.5)
        from_edge = min(max(from_edge, -reach), reach)
        moved = middle + (from_edge if sigma[i] < _SMOOTH * step else 0.0)
        clipped = min(max(value, lowest - reach), highest + reach)
        among_equal = (equal_from + reach < value) & (value < equal_to - reach)
        out[i] = moved if among_equal else clipped


@pasted
def _locate(
    sigma: Floats, circular: bool, level: Floats, index: Floats, across: Floats, along: Floats
) -> None:
    """Fill each particle's patch and its place in that. `along` holds the means at first."""
    widest = 2 * UNIFORM_SIGMA if circular else math.inf
    for i in range(len(along)):
        whole_level, across[i] = level_of(min(sigma[i], widest), _LEVEL_BITS)
        level[i] = whole_level
        along[i] *= _PER_SIGMA / level_start(whole_level, _LEVEL_BITS)
    for i in range(len(along)):
        index[i] = np.floor(along[i])
        along[i] -= index[i]
