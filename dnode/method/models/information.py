"""The Fisher information of one reading about its mean m and its sigma s.

With p_c(m, s) the probability of cell c, as in likelihood.py,

    I_ab = sum over c of (dp_c/da) (dp_c/db) / p_c,    for a and b each m or s.

I_mm is the paper's term (Section IV), which leaves sigma fixed. For a raw reading the sum becomes
an integral. The three values (I_mm, I_ms, I_ss) are axis 2 of (runs, channels, 3, particles).
"""

from functools import cached_property

import numpy as np

from dnode.common.arrays import Floats
from dnode.method.kernels.cell_information import exact_information
from dnode.method.kernels.edges import edge_information
from dnode.method.kernels.patches import (
    MISSING_KEY,
    MISSING_SLOT,
    PATCH_SIZE,
    CellTable,
    fit_patch,
    interpolate_information,
)
from dnode.method.models.quantizer import FixedQuantizer

# Patches that are remembered, in 13 MB. With fewer, more are fitted twice, to the same values.
_PATCHES = 2**14
_CACHE_LINE = 64  # bytes


class InformationTable:
    """For fixed cells, which come again and again: exact values, and fast fits through them.

    `floors` is each cell's probability of holding an outlier, and `outliers` their whole share.
    """

    def __init__(self, quantizer: FixedQuantizer, floors: Floats, outliers: float) -> None:
        edges = quantizer.edges()
        circular = quantizer.circular
        self._cells: CellTable = edges, floors, quantizer.step, outliers, circular
        periodic = quantizer.is_raw or quantizer.is_periodic
        self._spacing = edges, quantizer.step, circular, periodic

    def exact(self, mean: float, sigma: float) -> Floats:
        """The three values of one reading."""
        means = np.full(1, mean, float)
        sigmas = np.full(1, sigma, float)
        values = np.empty((1, 3))
        exact_information(means, sigmas, *self._cells, values)
        information: Floats = values[0] / sigma**2
        return information

    def interpolated(self, mean: Floats, sigma: Floats) -> Floats:
        """For (runs, channels, particles), to 1e-4 / sigma^2 or better: see kernels/patches.py."""
        values = np.empty((*mean.shape[:2], 3, mean.shape[2]))
        resume = np.zeros((3, 2))
        keys, patches = self._memory
        while not interpolate_information(
            mean, sigma, *self._spacing, keys, patches, resume, values
        ):
            slot = int(resume[MISSING_SLOT, 0])
            key = resume[MISSING_KEY]
            patches[slot] = fit_patch(key, self._cells)
            keys[slot] = key
        return values

    @cached_property
    def _memory(self) -> tuple[Floats, Floats]:
        """The keys and the patches. A key of NaN matches none, and so marks an empty slot."""
        keys = np.full((_PATCHES, 2), np.nan)
        patches = _aligned(_PATCHES * PATCH_SIZE).reshape(_PATCHES, PATCH_SIZE)
        return keys, patches


def _aligned(count: int) -> Floats:
    """Room for so many floats that starts on a cache line, where vectors load fastest."""
    space = np.empty(count + _CACHE_LINE)
    start = (-space.ctypes.data % _CACHE_LINE) // space.itemsize
    return space[start : start + count]


def summed_information(
    mean: Floats, sigma: Floats, edges: Floats, floors: Floats, outliers: float, circular: bool
) -> Floats:
    """The sum itself, for `edges` and `floors` (runs, channels, ...) that never come twice."""
    values = np.empty((*mean.shape[:2], 3, mean.shape[2]))
    done = np.empty(mean.shape[:2])
    edge_information(mean, sigma, edges, floors, outliers, circular, values, done)
    for left in zip(*(done == 0).nonzero(), strict=True):  # rare: noise that laps the circle
        cells: CellTable = edges[left], floors[left], 0.0, outliers, circular
        by_particle = np.empty((mean.shape[2], 3))
        exact_information(mean[left], sigma[left], *cells, by_particle)
        values[left] = by_particle.T / sigma[left] ** 2
    return values
