"""Elementary functions without branches or library calls, good to about 1e-15.

A call to the C library stops a loop from vectorising, which costs the cell likelihood a factor of
five. Each function here brings its argument into a short interval, where a polynomial serves.
"""

import math
from collections.abc import Callable

import numpy as np

from dnode.common.compiler.jit import inline
from dnode.method.kernels.horner import Series, polynomial, unsplit_polynomial

# A floor under a divisor or a logarithm that may be 0. It repeats that of common/arrays.py, where
# the cache of compiled kernels would not notice a change.
TINY = 1e-300
ROOT_HALF = math.sqrt(0.5)

# A positive float m 2^n, with m in [1, 2), is stored as n plus the bias, and then m's fraction.
FRACTION_BITS = 52
_EXPONENT_BIAS = 1023
_ROOT_HALF_BITS = int(np.float64(ROOT_HALF).view(np.int64))

_LN2 = math.log(2.0)
_LN2_HEAD = round(_LN2 * 2**32) / 2**32  # short enough that its multiples are exact
_LN2_TAIL = -4.2009150726810847e-11  # log 2 less that head
_LEAST_EXPONENT = -700.0  # not far below it, 2^n is no longer a normal float
_ERFCX_PIVOT = 3.75  # the x at which the variable t of the series for erfcx is 0
_TAN_EIGHTH = math.tan(math.pi / 8)


def _interpolate(function: Callable[[float], float], low: float, high: float, terms: int) -> Series:
    """The polynomial through the function's values at Chebyshev points."""
    cosines = np.cos(np.pi * (np.arange(terms) + 0.5) / terms)
    points = low + (high - low) * (1 + cosines) / 2
    values = [function(point) for point in points]
    return tuple(np.linalg.solve(np.vander(points, increasing=True), values).tolist())


def _flat_erfcx(t: float) -> float:
    """(1 + 2x) erfcx(x), which is nearly flat in t = (x - pivot) / (x + pivot)."""
    x = _ERFCX_PIVOT * (1 + t) / (1 - t)
    if x < 3:
        return (1 + 2 * x) * math.exp(x * x) * math.erfc(x)
    # That product would overflow for a large x, where Laplace's continued fraction converges.
    fraction = x
    for n in range(60, 0, -1):
        fraction = x + n / 2 / fraction
    return (1 + 2 * x) / (math.sqrt(math.pi) * fraction)


_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13))
_ERFCX_SERIES = _interpolate(_flat_erfcx, -1, 1, terms=22)
# These are series in a^2, of 2 atanh(a) / a, (1 - cos a) / a^2, (a - sin a) / a^3 and atan(a) / a.
_ATANH_SERIES = tuple(2 / (2 * n + 1) for n in range(10))
_COSINE_REST = tuple((-1) ** n / math.factorial(2 * n + 2) for n in range(14))
_SINE_REST = tuple((-1) ** n / math.factorial(2 * n + 3) for n in range(14))
_ATAN_SERIES = _interpolate(lambda u: math.atan(u**0.5) / u**0.5, 0, _TAN_EIGHTH**2, terms=11)


@inline
def exp(x: float) -> float:
    """For x below 700. Below -700 it stays at exp(-700), which is 1e-304.

    With x = n log 2 + r for the nearest whole n, it is 2^n exp(r), and 2^n is built from its bits.
    """
    x = max(x, _LEAST_EXPONENT)
    twos = np.floor(x * (1 / _LN2) + 0.5)
    rest = x - twos * _LN2_HEAD - twos * _LN2_TAIL
    # By way of 32 bits, as most processors cannot convert a vector of floats to 64.
    biased = np.int64(np.int32(twos)) + _EXPONENT_BIAS
    scale = np.int64(biased << FRACTION_BITS).view(np.float64)
    return float(polynomial(_EXP_SERIES, rest) * scale)


@inline
def log(x: float) -> float:
    """For positive, finite, normal x.

    Its bits give x = m 2^n, with m from sqrt(1/2) to sqrt(2), and log m = 2 atanh((m-1) / (m+1)).
    """
    bits = np.float64(x).view(np.int64)
    twos = (bits - _ROOT_HALF_BITS) >> FRACTION_BITS
    mantissa = np.int64(bits - (twos << FRACTION_BITS)).view(np.float64)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return float(np.int32(twos) * _LN2 + ratio * polynomial(_ATANH_SERIES, ratio * ratio))


@inline
def chord(angle: float) -> tuple[float, float]:
    """sin(a) / a and (1 - cos a) / a, for a from -pi to pi; exact at 0.

    An arc of length 1 that turns by a ends so far along its first direction, and so far across.
    """
    square = angle * angle
    along = 1.0 - square * unsplit_polynomial(_SINE_REST, square)
    across = angle * unsplit_polynomial(_COSINE_REST, square)
    return along, across


@inline
def atan2(y: float, x: float) -> float:
    """The angle of (x, y) in radians, as math.atan2 gives it.

    The point is mirrored to below the first diagonal. Its angle is measured from the axis or from
    the diagonal, whichever is within pi / 8, and is then mirrored back.
    """
    small = min(abs(x), abs(y))
    large = max(abs(x), abs(y), TINY)
    steep = small > _TAN_EIGHTH * large
    opposite = small - large if steep else small
    adjacent = small + large if steep else large
    ratio = opposite / adjacent
    start = math.pi / 4 if steep else 0.0
    angle = ratio * unsplit_polynomial(_ATAN_SERIES, ratio * ratio) + start
    angle = math.pi / 2 - angle if abs(y) > abs(x) else angle
    angle = math.pi - angle if x < 0.0 else angle
    return -angle if y < 0.0 else angle


@inline
def erfcx(x: float) -> float:
    """exp(x^2) erfc(x), for x from 0 to 1e150, from the series of `_flat_erfcx`."""
    shared = 1.0 / ((x + _ERFCX_PIVOT) * (1.0 + 2.0 * x))  # one division serves for both factors
    t = (x - _ERFCX_PIVOT) * (1.0 + 2.0 * x) * shared
    return polynomial(_ERFCX_SERIES, t) * (x + _ERFCX_PIVOT) * shared
