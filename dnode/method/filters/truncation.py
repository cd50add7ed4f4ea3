"""What is left of a Gaussian reading once its cell is known."""

import math

import numpy as np

from dnode.common.arrays import Floats
from dnode.method.kernels.cell import NORMAL_SCALE

# Of the reading's spread: a narrower cell's centre serves as a raw reading. Less would be more
# exact, until the cell's probability is lost to cancellation.
_FINE_CELL = 0.01


def truncated(low: Floats, high: Floats, variance: Floats) -> tuple[Floats, Floats, Floats]:
    """For N(0, variance) and a cell: the mean in it, the share of the variance that stays, log p.

    For a cell of no width, p is the density. NaN edges count as 0.
    """
    from scipy.special import log_ndtr

    root, read = np.sqrt(variance), ~np.isnan(low)
    a, b = (np.where(read, edge, 0.0) / root for edge in (low, high))
    fine = b - a < _FINE_CELL
    middle, width = (np.where(fine, a, 0.0) + np.where(fine, b, 0.0)) / 2, np.minimum(b - a, 1.0)
    # A coarse cell is mirrored, so that its mass cannot cancel.
    side = np.where(a > -b, -1.0, 1.0)
    a, b = np.sort([side * a, side * b], axis=0).clip(-1e6, 1e6)
    a, b = np.where(fine, -1.0, np.minimum(a, b - _FINE_CELL / 2)), np.where(fine, 1.0, b)
    log_mass = log_ndtr(b) + np.log1p(-np.exp(log_ndtr(a) - log_ndtr(b)))
    at_a, at_b = (NORMAL_SCALE * np.exp(-0.5 * edge**2 - log_mass) for edge in (a, b))
    shift = np.where(fine, middle, side * (at_a - at_b))
    kept = np.where(fine, width**2 / 12, 1 + a * at_a - b * at_b - (at_a - at_b) ** 2)
    of_fine = (
        math.log(NORMAL_SCALE) - 0.5 * middle**2 + np.log(np.where(width > 0, width, 1 / root))
    )
    return shift * root, kept.clip(0.0, 1.0), np.where(fine, of_fine, log_mass)
