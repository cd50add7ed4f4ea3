"""The normalised estimation error squared, for the summary and the report."""

import numpy as np

from dnode.common.arrays import Floats


def normalised_error(error: Floats, covariance: Floats) -> Floats:
    """e' P^-1 e, by eigenvalues, so that a collapsed cloud gives infinity and not an exception."""
    variances, directions = np.linalg.eigh(covariance)
    along = np.einsum("...i,...ij->...j", error, directions)
    collapsed = np.where(np.isnan(along), np.nan, np.inf)
    nees: Floats = np.divide(along**2, variances, out=collapsed, where=variances > 0).sum(axis=-1)
    return nees
