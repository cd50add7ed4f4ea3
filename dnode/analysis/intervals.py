"""Monte Carlo confidence intervals."""

import numpy as np
from scipy.special import stdtrit

from dnode.common.arrays import Floats


def root_mean_interval(squares: Floats, axis: int = 0) -> tuple[Floats, Floats, Floats]:
    """The root of the mean over independent runs, and its 95% interval (NaN for one run)."""
    runs = squares.shape[axis]
    mean = squares.mean(axis=axis)
    half = np.nan
    if runs > 1:
        half = stdtrit(runs - 1, 0.975) * squares.std(axis=axis, ddof=1) / np.sqrt(runs)
    return np.sqrt(mean), np.sqrt(np.maximum(mean - half, 0.0)), np.sqrt(mean + half)
