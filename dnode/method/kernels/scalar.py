"""Elementary functions without branches or library calls, good to about 1e-15.

A call to the C library stops a loop from vectorising, which costs the cell likelihood
a factor of five.
"""

import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numba.extending import intrinsic
from numba.types import UniTuple

from dnode.common.compiler.jit import FLOAT, inline

Series = tuple[float, ...]

_LN2 = math.log(2.0)
_LN2_HEAD = round(_LN2 * 2**32) / 2**32  # short enough that its multiples are exact
_LN2_TAIL = -4.2009150726810847e-11  # log 2 less that head
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13))
_ATANH_SERIES = tuple(2 / (2 * n + 1) for n in range(10))
_COSINE_REST = tuple((-1) ** n / math.factorial(2 * n + 2) for n in range(14))
_SINE_REST = tuple((-1) ** n / math.factorial(2 * n + 3) for n in range(14))
_ERFCX_PIVOT = 3.75  # the x at which the variable t of the series for erfcx is 0
_TAN_EIGHTH = math.tan(math.pi / 8)


def _interpolate(function: Callable[[float], float], low: float, high: float, terms: int) -> Series:
    """The polynomial through the function's values at Chebyshev points."""
    at = low + (high - low) * (1 + np.cos(np.pi * (np.arange(terms) + 0.5) / terms)) / 2
    return tuple(np.linalg.solve(np.vander(at, increasing=True), list(map(function, at))).tolist())


def _flat_erfcx(t: float) -> float:
    """(1 + 2x) erfcx(x), which is nearly flat in t = (x - pivot) / (x + pivot)."""
    fraction = x = _ERFCX_PIVOT * (1 + t) / (1 - t)
    if x < 3:
        return (1 + 2 * x) * math.exp(x * x) * math.erfc(x)
    for n in range(60, 0, -1):
        fraction = x + n / 2 / fraction
    return (1 + 2 * x) / (math.sqrt(math.pi) * fraction)


_ERFCX_SERIES = _interpolate(_flat_erfcx, -1, 1, 22)
_ATAN_SERIES = _interpolate(lambda u: math.atan(u**0.5) / u**0.5, 0, _TAN_EIGHTH**2, 11)


def _unrolled(longest: int) -> Callable[[Series, float], float]:
    """A polynomial, from its constant term on, by Horner chains of at most `longest` terms.

    Numba would leave a loop over the coefficients, and only innermost loops vectorise. Each link of
    a chain waits for the last, so a long one is split as even(x^2) + x odd(x^2), after Estrin.
    """

    def chain(builder: Any, terms: list[Any], at: Any) -> Any:
        if len(terms) > longest:
            square = builder.fmul(at, at)
            terms = [chain(builder, half, square) for half in (terms[::2], terms[1::2])]
        total = terms[-1]
        for term in terms[-2::-1]:
            product = builder.fmul(total, at, flags=["contract"])
            total = builder.fadd(product, term, flags=["contract"])
        return total

    def typed(_: Any, coefficients: Any, x: Any) -> Any:
        def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
            terms = [builder.extract_value(arguments[0], n) for n in range(len(coefficients))]
            return chain(builder, terms, arguments[1])

        return FLOAT(coefficients, FLOAT), emit

    return cast(Callable[[Series, float], float], intrinsic(typed))


polynomial = _unrolled(6)
# For the turn and the bearing, whose last bits are part of each seed's truth and readings.
_one_chain = _unrolled(100)


SURFACE = 6, 4  # the terms of `surfaces` in x and in y


def _vector_horner(_: Any, table: Any, row: Any, x: Any, y: Any) -> Any:
    """Numba does not put like operations side by side in a vector, so this does."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        from llvmlite import ir

        along, across = SURFACE
        number = ir.IntType(32)
        lanes = ir.VectorType(ir.DoubleType(), 4 * across)
        data = context.make_array(table)(context, builder, arguments[0]).data
        start = builder.mul(arguments[1], arguments[1].type(along))
        terms = builder.gep(builder.bitcast(data, lanes.as_pointer()), [start])

        def pick(vector: Any, places: list[int]) -> Any:
            return builder.shuffle_vector(
                vector, vector, ir.VectorType(number, len(places))(places)
            )

        def horner(coefficients: list[Any], at: Any) -> Any:
            total = coefficients[-1]
            every = pick(builder.insert_element(lanes(None), at, number(0)), [0] * total.type.count)
            for coefficient in coefficients[-2::-1]:
                product = builder.fmul(total, every, flags=["contract"])
                total = builder.fadd(product, coefficient, flags=["contract"])
            return total

        loaded = [builder.load(builder.gep(terms, [number(n)]), align=8) for n in range(along)]
        inner = horner(loaded, arguments[2])
        parts = [pick(inner, list(range(4 * n, 4 * n + 4))) for n in range(across)]
        total = horner(parts, arguments[3])
        values = [builder.extract_element(total, number(lane)) for lane in range(3)]
        return context.make_tuple(builder, signature.return_type, values)

    return UniTuple(FLOAT, 3)(table, row, FLOAT, FLOAT), emit


# Three polynomials in x and y, from a row of a table. It holds four numbers for each term: the
# three coefficients and a gap. The powers of y run fastest, from the constant.
surfaces: Callable[[Any, Any, float, float], tuple[float, float, float]] = intrinsic(_vector_horner)


@inline
def exp(x: float) -> float:
    """For x below 700. Below -700 it stays at exp(-700), which is 1e-304."""
    x = max(x, -700.0)
    twos = np.floor(x * (1 / _LN2) + 0.5)
    rest = x - twos * _LN2_HEAD - twos * _LN2_TAIL
    scale = np.int64((np.int64(np.int32(twos)) + 1023) << 52).view(np.float64)
    return float(polynomial(_EXP_SERIES, rest) * scale)


@inline
def log(x: float) -> float:
    """For positive, finite, normal x."""
    bits = np.float64(x).view(np.int64)
    twos = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (twos << 52)).view(np.float64)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return float(np.int32(twos) * _LN2 + ratio * polynomial(_ATANH_SERIES, ratio * ratio))


@inline
def chord(angle: float) -> tuple[float, float]:
    """sin(a) / a and (1 - cos a) / a, for a from -pi to pi; exact at 0."""
    square = angle * angle
    return 1.0 - square * _one_chain(_SINE_REST, square), angle * _one_chain(_COSINE_REST, square)


@inline
def atan2(y: float, x: float) -> float:
    """The angle of (x, y) in radians, as math.atan2 gives it."""
    small = min(abs(x), abs(y))
    large = max(abs(x), abs(y), 1e-300)
    steep = small > _TAN_EIGHTH * large  # then measure from the diagonal
    ratio = (small - large if steep else small) / (small + large if steep else large)
    angle = ratio * _one_chain(_ATAN_SERIES, ratio * ratio) + (math.pi / 4 if steep else 0.0)
    angle = math.pi / 2 - angle if abs(y) > abs(x) else angle
    angle = math.pi - angle if x < 0.0 else angle
    return -angle if y < 0.0 else angle


@inline
def erfcx(x: float) -> float:
    """exp(x^2) erfc(x), for x from 0 to 1e150."""
    shared = 1.0 / ((x + _ERFCX_PIVOT) * (1.0 + 2.0 * x))
    t = (x - _ERFCX_PIVOT) * (1.0 + 2.0 * x) * shared
    return polynomial(_ERFCX_SERIES, t) * (x + _ERFCX_PIVOT) * shared
