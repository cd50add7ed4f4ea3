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

from dnode.common.arrays import TINY, Flags, Floats
from dnode.method.gaussian import Factor
from dnode.method.kernels.cubature import truncate
from dnode.method.kernels.scan import LEAST_MISS
from dnode.method.linalg import cholesky, symmetric, times
from dnode.method.models.clutter import ScanCells
from dnode.method.models.quantizer import about
from dnode.method.sensing.regression import Linearised

_SHARPEST = 1e-14  # of the predicted variance: any less of it is lost in the rounding


class _Hypotheses(NamedTuple):
    """The whitened posterior if reading j is the target's. The axes start (runs, slots, j)."""

    shifts: Floats  # d_j
    covariances: Floats  # C_j
    odds: Floats  # D p(reading j) / c_j; 0 for the padding


def associated(
    covariance: Floats,
    outputs: Sequence[Linearised],
    cells: ScanCells,
    detection: Floats,
    circular: Flags,
) -> tuple[Factor, Floats]:
    """The factor about m, and E, each summed over the slots. `detection` is (runs, slots)."""
    root = cholesky(covariance)
    hypotheses = _update_by_each(root, outputs, cells, detection, circular)
    shift, merged = _merged(hypotheses, detection)
    return _split(root, shift, merged)


def _update_by_each(
    root: Floats,
    outputs: Sequence[Linearised],
    cells: ScanCells,
    detection: Floats,
    circular: Flags,
) -> _Hypotheses:
    """A Kalman update for each reading. Its outputs are applied one after another."""
    size = root.shape[-1]
    read = ~np.isnan(cells.lower[..., 0]) & (detection > 0)[..., None]
    shifts = np.zeros((*read.shape, size))
    covariances = np.broadcast_to(np.eye(size), (*shifts.shape, size))
    log_odds = np.log(np.maximum(detection, TINY)[..., None] / cells.false)
    for output, line in enumerate(outputs):
        low = cells.lower[..., output]
        high = cells.upper[..., output]
        slope = (line.slope @ root)[:, :, None]

        expected = line.expected[..., None] + (slope * shifts).sum(axis=3)
        if circular[output]:
            expected = about(expected, (low + high) / 2)
        cross = times(covariances, slope)
        variance = (slope * cross).sum(axis=3).clip(0.0) + line.unexplained[..., None]

        innovation, kept, log_mass = _truncated(low - expected, high - expected, variance)
        gain = cross / variance[..., None]
        shifts = shifts + gain * innovation[..., None]
        covariances = covariances - _outer(gain * (1 - kept)[..., None], cross)
        log_odds = log_odds + log_mass
    return _Hypotheses(shifts, covariances, np.exp(np.where(read, log_odds, -np.inf)))


def _merged(hypotheses: _Hypotheses, detection: Floats) -> tuple[Floats, Floats]:
    """d and C of each scan. The hypothesis of a miss has d_0 = 0 and C_0 = I."""
    shifts, covariances, odds = hypotheses
    odds_of_a_miss = np.maximum(1 - detection, LEAST_MISS)
    all_odds = odds_of_a_miss + _summed(odds)
    shares = odds / all_odds[..., None]
    share_of_a_miss = odds_of_a_miss / all_odds

    shift = _summed(shares[..., None] * shifts)
    apart = shifts - shift[:, :, None]
    if_read = _summed(shares[..., None, None] * (covariances + _outer(apart, apart)))
    if_missed = np.eye(shift.shape[-1]) + _outer(shift, shift)
    return shift, if_read + share_of_a_miss[..., None, None] * if_missed


def _split(root: Floats, shift: Floats, covariance: Floats) -> tuple[Factor, Floats]:
    """C's narrower directions give the factor, and its wider ones E. Both leave the whitening."""
    variances, directions = np.linalg.eigh(covariance)
    gained = 1 / variances.clip(_SHARPEST, 1.0) - 1
    lost = variances.clip(1.0) - 1
    to_states = np.linalg.inv(root).mT[:, None] @ directions

    matrix = symmetric((to_states * gained[..., None, :]) @ to_states.mT)
    vector = times(to_states, (1 + gained) * times(directions.mT, shift))
    excess = symmetric((to_states * lost[..., None, :]) @ to_states.mT)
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
