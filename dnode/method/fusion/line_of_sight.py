"""Keeping a Gaussian factor from moving the track where no reading sees it.

One camera says nothing of the distance, and yet its reading moves the mean along the line of sight,
as the wedge that it leaves is wider far away. That is right once: a cloud that has become a wedge
is not moved again. But a Gaussian never becomes one, and would drift at every step. So once the
network's readings leave a direction unseen, each factor is kept to those that its own readings see.
That lasts until the process noise has made the cloud Gaussian again, as over a gap in the readings.

Directions are compared where the predicted covariance P = R R' is the identity. With V the
eigenvectors of R' J R that are seen, K = R V V' R^-1 projects onto them. A factor (A, b) that led
from the mean m to m+ becomes

    A* = K' A K,    b* = P^-1 d + A* (m + d),    d = K (m+ - m).
"""

import numpy as np

from dnode.common.arrays import Flags, Floats
from dnode.method.filters.problem import Update
from dnode.method.gaussian import GREATEST_GAIN, LEAST_GAIN, Factor, Gaussian
from dnode.method.linalg import cholesky, inverse, position_spread, symmetric, times
from dnode.method.sensing.readings import Evidence

# Of the information in the best direction. Curvature gives about (spread / distance)^2 of it, so a
# higher value stops the drift of a wider cloud, and drops more of what a near sensor really says.
_FAINT = 0.1
# Of the summed factor's best direction: above the rounding of a sum, and far below _FAINT. A higher
# value redraws more clouds as Gaussians, and so loses their shape.
_BLIND = 1e-3
_NONE = 1e-12  # of the best direction: less is rounding
_RENEWED = 2**0.5  # the spread has grown by this once half of the variance is new


def unseen_up_to(before: Floats, information: Floats, update: Update, axes: int) -> Floats:
    """The predicted spread below which the cloud is still the wedge that readings of this J left.

    It is 0 if they saw every direction, and stays as `before` if there were none.
    """
    gains = update.predicted.gains(information)
    greatest = gains[GREATEST_GAIN]
    has_unseen = gains[LEAST_GAIN] < _FAINT * greatest
    limit = _RENEWED * position_spread(update.updated.covariance, axes)
    limit[~has_unseen] = 0.0
    return np.where(greatest > 0, limit, before)


def is_blind(total: Factor, predicted: Gaussian) -> Flags:
    """The runs in which the summed factor ignores a direction. Sampling noise adds up there."""
    least, greatest, _ = predicted.gains(total.matrix)
    return np.asarray(least < _BLIND * greatest)


def where_seen(
    factor: Factor, updated: Gaussian, predicted: Gaussian, evidence: Evidence
) -> Factor:
    """(A*, b*): the factor without the directions that its readings do not see."""
    root = cholesky(predicted.covariance)
    precision = inverse(predicted.covariance)
    directions, seen = _directions(root, evidence)
    seen_directions = np.where(seen[:, None], directions, 0.0)  # V
    keep = root @ seen_directions @ directions.mT @ root.mT @ precision  # K
    matrix = symmetric(keep.mT @ factor.matrix @ keep)
    # The factor then leads to the part of the updated mean that is seen.
    shift = times(keep, updated.mean - predicted.mean)
    return Factor(matrix, times(precision, shift) + times(matrix, predicted.mean + shift))


def _directions(root: Floats, evidence: Evidence) -> tuple[Floats, Flags]:
    """The eigenvectors of R' J R as columns, and which of them the readings see.

    A direction is unseen if its information is faint, and mostly from curvature. A small baseline
    gives faint information too, but over half of that is linear. The linear part of J is what the
    readings' mean slopes over the cloud give.
    """
    gains, directions = np.linalg.eigh(root.mT @ evidence.read_information @ root)
    linear = root.mT @ evidence.linear_information @ root
    linear_gains = (directions * (linear @ directions)).sum(axis=1)
    best = gains[:, -1:]
    strong = gains >= _FAINT * best
    mostly_linear = 2 * linear_gains > gains + _NONE * best
    return directions, strong | mostly_linear
