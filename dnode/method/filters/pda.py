"""Probabilistic data association (PDA) of scans in clutter (Bar-Shalom and Tse, 1975).

Let the prediction N(m, P) be whitened to N(0, I). Each reading j of a scan gives a Kalman update
N(d_j, C_j), and with none the prediction stays. These are merged into one Gaussian,

    d = sum of b_j d_j,     C = sum of b_j (C_j + (d_j - d) (d_j - d)'),

where b_j is in proportion to D p(reading j) / c_j, and b_0 to 1 - D, as in models/clutter.py.

To be added over sensors, that has to be a `Factor`. But where the association is in doubt, C is
wider than the prediction, and a sum of such negative information need not leave a covariance. So
the directions with C < I give the factor A = C^-1 - I and b = (I + A) d, and the others give
E = C - I. With P+ from the summed factors, the posterior's covariance is

    P+ + P+ (sum of E) P+.

For one scan that is the PDA filter. Beside sensors that are sure, E counts for little.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Flags, Floats
from dnode.method.filters.gaussian import Factor
from dnode.method.kernels.cubature import truncate
from dnode.method.kernels.scan import LEAST_MISS
from dnode.method.linalg import cholesky, symmetric, times
from dnode.method.models.clutter import ScanCells
from dnode.method.models.quantizer import about

_SHARPEST = 1e-14  # of the predicted variance: any less of it is lost in the rounding


class Linearised(NamedTuple):
    """Each channel's reading as `expected` + `slope` (x - m), with noise of some variance."""

    expected: Floats  # (runs, channels)
    slope: Floats  # (runs, channels, read)
    unexplained: Floats


def associated(
    covariance: Floats,
    outputs: Sequence[Linearised],
    cells: ScanCells,
    detection: Floats,
    circular: Flags,
) -> tuple[Factor, Floats]:
    """The factor about m, and E, each summed over the slots. `detection` is (runs, slots)."""
    root = cholesky(covariance)
    size = covariance.shape[-1]
    read = ~np.isnan(cells.lower[..., 0]) & (detection > 0)[..., None]
    identity = np.eye(size)
    shifts = np.zeros((*read.shape, size))
    spreads = np.broadcast_to(identity, (*shifts.shape, size))
    log_odds = np.log(np.maximum(detection, 1e-300)[..., None] / cells.false)
    for k, (expected, slope, unexplained) in enumerate(outputs):  # one after another
        low = cells.lower[..., k]
        high = cells.upper[..., k]
        white = (slope @ root)[:, :, None]
        cross = times(spreads, white)
        expected = expected[..., None] + (white * shifts).sum(axis=3)
        expected = about(expected, (low + high) / 2) if circular[k] else expected
        variance = (white * cross).sum(axis=3).clip(0.0) + unexplained[..., None]
        innovation, kept, log_mass = _truncated(low - expected, high - expected, variance)
        gain = cross / variance[..., None]
        shifts = shifts + gain * innovation[..., None]
        spreads = spreads - _outer(gain * (1 - kept)[..., None], cross)
        log_odds = log_odds + log_mass
    odds = np.exp(np.where(read, log_odds, -np.inf))
    missed = np.maximum(1 - detection, LEAST_MISS)
    whole = missed + _summed(odds)
    shares = odds / whole[..., None]
    missed = (missed / whole)[..., None, None]
    shift = _summed(shares[..., None] * shifts)
    apart = shifts - shift[:, :, None]
    spread = _summed(shares[..., None, None] * (spreads + _outer(apart, apart)))
    values, vectors = np.linalg.eigh(spread + missed * (identity + _outer(shift, shift)))
    gained = 1 / values.clip(_SHARPEST, 1.0) - 1
    lost = values.clip(1.0) - 1
    back = np.linalg.inv(root).mT[:, None] @ vectors  # from those directions to the states
    matrix, excess = (symmetric((back * each[..., None, :]) @ back.mT) for each in (gained, lost))
    vector = times(back, (1 + gained) * times(vectors.mT, shift))
    return Factor(matrix.sum(axis=1), vector.sum(axis=1)), excess.sum(axis=1)


def _truncated(low: Floats, high: Floats, variance: Floats) -> Floats:
    """Of N(0, variance) in a cell: the mean, the share of the variance that stays, and log p."""
    found = np.empty((3, low.size))
    truncate(low.ravel(), high.ravel(), variance.ravel(), found)
    return found.reshape(3, *low.shape)


def _outer(left: Floats, right: Floats) -> Floats:
    return left[..., :, None] * right[..., None, :]


def _summed(values: Floats) -> Floats:
    """Over the readings, in order, so that another run's longer scan changes no rounding."""
    return values.cumsum(axis=2)[:, :, -1]
