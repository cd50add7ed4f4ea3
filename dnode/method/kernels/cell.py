"""The probability of one quantizer cell under Gaussian noise, wrapped on the circle.

phi is the standard normal density, and Phi its distribution function.
"""

import math

from dnode.common.arrays import Floats
from dnode.common.compiler.jit import helper, inline
from dnode.method.kernels.scalar import ROOT_HALF, TINY, erfcx, exp

CIRCLE = 360.0  # degrees
REACH = 10.0  # sigmas; the density beyond is under 1e-22
UNIFORM_SIGMA = 500.0  # degrees; wrapped noise this wide is uniform to 1e-16
NORMAL_SCALE = 1 / math.sqrt(2 * math.pi)
_ENDLESS = 40.0  # sigmas; phi is exactly 0 there, so this can stand for an infinite edge
_UNDERFLOWING = 37.0  # sigmas; phi is 2e-298 there, and a cell beyond counts for nothing


@inline
def scaled_mass(near: float, far: float) -> tuple[float, float]:
    """Phi(far) - Phi(near) as (exponent, factor): its value is exp(exponent) * factor.

    The caller mirrors the cell so that far >= |near|. The tail beyond z >= 0 is

        Q(z) = exp(-z^2 / 2) erfcx(z / sqrt 2) / 2.

    A cell to one side of the mean has Q(near) - Q(far), and one about it 1 - Q(-near) - Q(far).
    Working with tails, and keeping the exponent apart, leaves nothing to cancel or underflow.
    """
    far = min(far, abs(near) + _ENDLESS)
    exponent = -0.5 * near * near
    # Both tails are divided by exp(exponent).
    near_tail = 0.5 * erfcx(abs(near) * ROOT_HALF)
    far_tail = 0.5 * erfcx(far * ROOT_HALF) * exp(0.5 * (near - far) * (near + far))
    aside = near >= 0.0
    factor = near_tail - far_tail if aside else 1.0 - exp(exponent) * (near_tail + far_tail)
    return (exponent if aside else 0.0), max(factor, TINY)


@helper
def cell_mass(
    lower: float, upper: float, mean: float, sigma: float, circular: bool
) -> tuple[float, float, float]:
    """A cell's probability, and sigma times its derivatives by the mean and by sigma.

    With the edges a and b in sigmas from the mean, the three are

        Phi(b) - Phi(a),    phi(a) - phi(b),    a phi(a) - b phi(b).

    On the circle they are summed over the cell's copies on all laps within reach. A cell of no
    width stands for a raw reading, and gives the density and its derivatives.
    """
    first_lap = 0
    last_lap = 0
    if circular:
        sigma = min(sigma, UNIFORM_SIGMA)
        first_lap = math.floor((mean - REACH * sigma - upper) / CIRCLE)
        last_lap = math.ceil((mean + REACH * sigma - lower) / CIRCLE)
    mass = 0.0
    by_mean = 0.0
    by_sigma = 0.0
    for lap in range(first_lap, last_lap + 1):
        a = max((lower + lap * CIRCLE - mean) / sigma, -_ENDLESS)
        b = min((upper + lap * CIRCLE - mean) / sigma, _ENDLESS)
        if a > _UNDERFLOWING or b < -_UNDERFLOWING:
            continue
        at_a = NORMAL_SCALE * math.exp(-0.5 * a * a)
        at_b = NORMAL_SCALE * math.exp(-0.5 * b * b)
        if lower == upper:
            mass += at_a / sigma
            by_mean += a * at_a / sigma
            by_sigma += (a * a - 1.0) * at_a / sigma
        else:
            exponent, factor = scaled_mass(max(a, -b), max(b, -a))
            mass += math.exp(exponent) * factor
            by_mean += at_a - at_b
            by_sigma += a * at_a - b * at_b
    return mass, by_mean, by_sigma


@helper
def edges_below(edges: Floats, value: float) -> int:
    """How many there are: np.searchsorted, whose compiled form makes every rank import SciPy."""
    low = 0
    high = len(edges)
    while low < high:
        middle = (low + high) // 2
        if edges[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low
