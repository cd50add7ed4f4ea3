"""Readings as linear functions of the state, by regression over a Gaussian's cubature points."""

from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Floats
from dnode.method.gaussian import Gaussian
from dnode.method.kernels.cubature import linearise


class Linearised(NamedTuple):
    """Each channel's reading as `expected` + `slope` (x - m), with noise of some variance."""

    expected: Floats  # (runs, channels)
    slope: Floats  # (runs, channels, read)
    unexplained: Floats  # the variance of the noise, and of what the line leaves out


def regressed(
    density: Gaussian, points: Floats, mean: Floats, sigma: Floats, read: int, circular: bool
) -> Linearised:
    """On the first `read` states, from the readings' `mean` and `sigma` at the density's points.

    Those two are (runs, channels, points). The slope is H' = P^-1 cov(x, h).
    """
    runs, channels, _ = mean.shape
    line = Linearised(
        expected=np.empty((runs, channels)),
        slope=np.empty((runs, channels, read)),
        unexplained=np.empty((runs, channels)),
    )
    linearise(points, *density, mean, sigma, circular, *line)
    return line
