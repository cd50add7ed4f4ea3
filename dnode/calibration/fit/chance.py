"""When a difference counts as more than chance.

Real residuals are correlated in time, so the usual standard error of their mean is too small.
Long blocks of a recording are nearly independent, and their scatter gives an honest one.
"""

import numpy as np

from dnode.common.arrays import Ints

SIGNIFICANT = 3.0  # standard errors
BLOCKS = 8  # an even number, so that they also make two halves


def blocks_of(step: Ints) -> Ints:
    """Each reading's block, given their steps in order.

    The blocks hold about equally many readings, and no step is split between two.
    """
    earlier_readings = np.searchsorted(step, step)
    return (earlier_readings * BLOCKS // len(step)).astype(np.int64)
