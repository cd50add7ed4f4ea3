"""The probability of one quantizer cell under Gaussian noise, wrapped on the circle."""

import math

from dnode.common.arrays import Floats
from dnode.common.compiler.jit import helper, inline
from dnode.method.kernels.scalar import erfcx, exp

CIRCLE = 360.0  # degrees
REACH = 10.0  # sigmas; the density beyond is under 1e-22
UNIFORM_SIGMA = 500.0  # degrees; wrapped noise this wide is uniform to 1e-16
_ROOT_HALF = math.sqrt(0.5)
NORMAL_SCALE = 1 / math.sqrt(2 * math.pi)


@inline
def scaled_mass(near: float, far: float) -> tuple[float, float]:
    """Phi(far) - Phi(near) as (exponent, factor): its value is exp(exponent) * factor.

    The cell is mirrored so that far >= |near|. Working on the small side of both edges, and
    keeping the exponent apart, leaves nothing to cancel or underflow in the tails.
    """
    far = min(far, abs(near) + 40.0)
    inner = 0.5 * erfcx(abs(near) * _ROOT_HALF)
    outer = 0.5 * erfcx(far * _ROOT_HALF) * exp(0.5 * (near - far) * (near + far))
    exponent = -0.5 * near * near
    factor = inner - outer if near >= 0.0 else 1.0 - exp(exponent) * (inner + outer)
    return (exponent if near >= 0.0 else 0.0), max(factor, 1e-300)


@helper
def cell_mass(
    lower: float, upper: float, mean: float, sigma: float, circular: bool
) -> tuple[float, float, float]:
    """A cell's probability, and sigma times its derivatives by the mean and by sigma.

    A cell of no width stands for a raw reading, and gives the density.
    """
    first = last = 0
    if circular:
        sigma = min(sigma, UNIFORM_SIGMA)
        first = math.floor((mean - REACH * sigma - upper) / CIRCLE)
        last = math.ceil((mean + REACH * sigma - lower) / CIRCLE)
    mass = by_mean = by_sigma = 0.0
    for lap in range(first, last + 1):
        a = max((lower + lap * CIRCLE - mean) / sigma, -40.0)
        b = min((upper + lap * CIRCLE - mean) / sigma, 40.0)
        if a > 37.0 or b < -37.0:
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
    """np.searchsorted, whose compiled form would make every rank import SciPy."""
    low = 0
    high = len(edges)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if edges[middle] < value else (low, middle)
    return low
