"""The algebra of the cubature Kalman filter: see filters/sigma_point.py.

The prediction is N(m, P). Over its cubature points, a channel's mean h(x) is replaced by a line:

    reading = expected + H (x - m) + an error of the variance u.

The slope H is (runs, channels, read). `expected` and u, which is `unexplained`, are (runs,
channels). A quantized reading says that this Gaussian lies in a cell, and so truncates it.
"""

import math

import numpy as np

from dnode.common.arrays import Floats
from dnode.common.compiler.jit import A2, BOOL, F1, F2, F3, FLOAT, helper, kernel
from dnode.method.kernels.cell import CIRCLE, NORMAL_SCALE, scaled_mass
from dnode.method.kernels.matrices import inverse, leading
from dnode.method.kernels.scalar import TINY

# Of the reading's spread: a narrower cell's centre serves as a raw reading. Less would be more
# exact, until the cell's probability is lost to cancellation.
_FINE_CELL = 0.01
_FARTHEST = 1e6  # sigmas: an edge beyond that is as good as infinite


@helper
def _about(angle: float, centre: float) -> float:
    """The same angle, on the lap that is nearest to `centre`."""
    return angle - CIRCLE * math.floor((angle - centre) / CIRCLE + 0.5)


@kernel(F3, F2, F3, F3, F3, BOOL, F2, F3, F2, optional=True)
def linearise(
    points: Floats,
    mean: Floats,
    covariance: Floats,
    values: Floats,
    sigma: Floats,
    circular: bool,
    expected: Floats,
    slope: Floats,
    unexplained: Floats,
) -> None:
    """Fill `expected`, `slope` and `unexplained`, by regression on the points' leading states.

    `values` and `sigma` (runs, channels, points) are h and the noise at the `points` (runs, states,
    points). The slope is H' = P^-1 cov(x, h), and what it leaves unexplained includes the noise.
    """
    size = slope.shape[2]
    count = points.shape[2]
    h = np.empty(count)
    for run in range(len(points)):
        precision = inverse(leading(covariance[run], size))
        for channel in range(values.shape[1]):
            given = values[run, channel]
            total = 0.0
            for i in range(count):
                h[i] = _about(given[i], given[0]) if circular else given[i]
                total += h[i]
            middle = total / count
            expected[run, channel] = middle

            for j in range(size):
                slope[run, channel, j] = 0.0
            for k in range(size):
                cross = 0.0
                for i in range(count):
                    cross += (h[i] - middle) * (points[run, k, i] - mean[run, k]) / count
                for j in range(size):
                    slope[run, channel, j] += cross * precision[k, j]

            # Not as the spread less what is explained, which a sharp reading would cancel.
            squares = 0.0
            for i in range(count):
                residual = h[i] - middle
                for j in range(size):
                    residual -= slope[run, channel, j] * (points[run, j, i] - mean[run, j])
                squares += residual * residual + sigma[run, channel, i] * sigma[run, channel, i]
            unexplained[run, channel] = squares / count


@helper
def _truncated(low: float, high: float, variance: float) -> tuple[float, float, float]:
    """For N(0, variance) and a cell: the mean in it, the share of the variance that stays, log p.

    With the edges a and b in sigmas, p = Phi(b) - Phi(a), and the mean is t sigmas:

        t = (phi(a) - phi(b)) / p,    share = 1 + (a phi(a) - b phi(b)) / p - t^2.

    For a cell of no width, p is the density.
    """
    root = math.sqrt(variance)
    a = low / root
    b = high / root
    if b - a < _FINE_CELL:  # the density is all but even over it
        middle = (a + b) / 2
        width = b - a
        scale = NORMAL_SCALE * (width if width > 0 else 1 / root)
        return middle * root, width * width / 12, math.log(scale) - 0.5 * middle * middle
    # A coarse cell is mirrored, so that its mass cannot cancel.
    side = 1.0 if a > -b else -1.0
    near = min(max(a, -b, -_FARTHEST), _FARTHEST)
    far = max(min(max(b, -a), _FARTHEST), near + _FINE_CELL / 2)
    exponent, factor = scaled_mass(near, far)
    # These are phi / p. In a tail, the exponent of p cancels that of phi at the near edge.
    at_near = NORMAL_SCALE * math.exp(-0.5 * near * near if near < 0.0 else 0.0) / factor
    at_far = at_near * math.exp(0.5 * (near - far) * (near + far))
    shift = at_near - at_far
    kept = 1 + near * at_near - far * at_far - shift * shift
    return side * shift * root, min(max(kept, 0.0), 1.0), exponent + math.log(factor)


@kernel(F1, F1, F1, F2, optional=True)
def truncate(low: Floats, high: Floats, variance: Floats, out: Floats) -> None:
    """Fill the three rows of `out` with the results of `_truncated`. Edges of NaN count as 0."""
    for i in range(len(low)):
        unread = math.isnan(low[i])
        lower = 0.0 if unread else low[i]
        upper = 0.0 if unread else high[i]
        out[0, i], out[1, i], out[2, i] = _truncated(lower, upper, variance[i])


@kernel(F2, F3, F2, F3, F2, A2, A2, A2, FLOAT, BOOL, F3, F2, optional=True)
def add_readings(
    mean: Floats,
    covariance: Floats,
    expected: Floats,
    slope: Floats,
    unexplained: Floats,
    lower: Floats,
    upper: Floats,
    floor: Floats,
    outliers: float,
    circular: bool,
    matrix: Floats,
    vector: Floats,
) -> None:
    """Add H' H / r to `matrix`, and H' (v + H m) / r to `vector`, for each channel that was read.

    r and the innovation v are those of the raw reading that would move the filter as the cell
    does. If the cell shifts the predicted reading by d and keeps the share s of its variance,

        1 / r = (1 - s) / (u + s H P H'),    v = d / (1 - s).

    The code never divides by 1 - s, which may be 0. Both terms shrink by the chance of an outlier.
    The cells are (runs, channels), as in likelihood.py.
    """
    size = slope.shape[2]
    for run in range(len(mean)):
        for channel in range(slope.shape[1]):
            low = lower[run, channel]
            high = upper[run, channel]
            row = slope[run, channel]
            if math.isnan(low):
                continue
            centre = expected[run, channel]
            noise = unexplained[run, channel]
            centre = _about(centre, (low + high) / 2) if circular else centre
            explained = 0.0  # H P H'
            at_mean = 0.0  # H m
            for j in range(size):
                at_mean += row[j] * mean[run, j]
                for k in range(size):
                    explained += row[j] * covariance[run, j, k] * row[k]
            shift, kept, log_mass = _truncated(low - centre, high - centre, explained + noise)
            trust = 1 / (noise + kept * explained)
            if outliers:
                inlier = (1 - outliers) * math.exp(log_mass)
                trust *= inlier / (inlier + floor[run, channel] + TINY)
            weight = trust * (1 - kept)
            for j in range(size):
                vector[run, j] += row[j] * (trust * shift + weight * at_mean)
                for k in range(size):
                    matrix[run, j, k] += weight * row[j] * row[k]
