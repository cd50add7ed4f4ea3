"""Keeping a Gaussian factor from moving the track where no reading sees it.

One camera says nothing of the distance, and yet its reading moves the mean along the line of sight,
as the wedge that it leaves is wider far away. That is right once: a cloud that has become a wedge
is not moved again. But a Gaussian never becomes one, and would drift at every step. So once the
network's readings leave a direction unseen, each factor is kept to those that its own readings see.

Directions are compared where the predicted covariance is the identity.
"""

import numpy as np

from dnode.common.arrays import Flags, Floats
from dnode.method.filters.gaussian import Factor, Gaussian
from dnode.method.linalg import cholesky, inverse, symmetric, times
from dnode.method.models.sensor_set import Evidence

# Of the information in the best direction. Curvature gives about (spread / distance)^2 of it, so a
# higher value stops the drift of a wider cloud, and drops more of what a near sensor really says.
_FAINT, _NONE = 0.1, 1e-12


def leaves_unseen(information: Floats, predicted: Gaussian) -> Flags:
    """The runs in which readings of this J say little of some direction."""
    root = cholesky(predicted.covariance)
    values = np.linalg.eigvalsh(root.mT @ information @ root)
    return np.asarray(values[:, 0] < _FAINT * values[:, -1])


def where_seen(
    factor: Factor, updated: Gaussian, predicted: Gaussian, evidence: Evidence
) -> Factor:
    """Without the directions whose information is faint, and mostly from curvature.

    A small baseline gives faint information too. But that comes from slopes, and is kept.
    """
    root, precision = cholesky(predicted.covariance), inverse(predicted.covariance)
    expected, linear = evidence.information, evidence.linear_information
    values, vectors = np.linalg.eigh(root.mT @ expected @ root)
    sloped, best = (vectors * (root.mT @ linear @ root @ vectors)).sum(axis=1), values[:, -1:]
    seen = (values >= _FAINT * best) | (2 * sloped > values + _NONE * best)
    keep = root @ (vectors * seen[:, None]) @ vectors.mT @ root.mT @ precision
    matrix = symmetric(keep.mT @ factor.matrix @ keep)
    # The factor then leads to the part of the updated mean that is seen.
    shift = times(keep, updated.mean - predicted.mean)
    return Factor(matrix, times(precision, shift) + times(matrix, predicted.mean + shift))
