"""The normalised estimation error squared, for the summary and the report."""

import numpy as np

from dnode.common.arrays import Floats


def normalised_error(error: Floats, covariance: Floats) -> Floats:
    """e' P^-1 e, by eigenvalues, so that a collapsed cloud gives infinity and not an exception."""
    variances, directions = np.linalg.eigh(covariance)
    components = np.einsum("...i,...ij->...j", error, directions)
    if_collapsed = np.where(np.isnan(components), np.nan, np.inf)
    terms = np.divide(components**2, variances, out=if_collapsed, where=variances > 0)
    nees: Floats = terms.sum(axis=-1)
    return nees
