"""Monte Carlo confidence intervals."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from dnode.common.arrays import Floats


class Interval(NamedTuple):
    value: Floats
    low: Floats
    high: Floats


def root_mean_interval(squares: Floats, axis: int = 0) -> Interval:
    """The root of the mean over independent runs, and its 95% interval (NaN for one run).

    The interval is Student's for the mean of the squares, with the root taken of both ends.
    """
    runs = squares.shape[axis]
    mean = squares.mean(axis=axis)
    half_width = np.nan
    if runs > 1:
        quantile = stdtrit(runs - 1, 0.975)
        half_width = quantile * squares.std(axis=axis, ddof=1) / np.sqrt(runs)
    low = np.maximum(mean - half_width, 0.0)
    return Interval(np.sqrt(mean), np.sqrt(low), np.sqrt(mean + half_width))
