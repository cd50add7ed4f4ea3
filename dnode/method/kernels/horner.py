"""Polynomials by Horner's rule, written out as LLVM instructions.

Each is an intrinsic of Numba. As a kernel is compiled, Numba calls it with the types of the
arguments, and gets a signature and a function `emit`. That writes the instructions into the kernel,
through llvmlite's `builder`. So the Python loops here run once, and leave no loop in the kernel.
"""

from collections.abc import Callable
from typing import Any, cast

from numba.extending import intrinsic
from numba.types import UniTuple

from dnode.common.compiler.jit import FLOAT

Series = tuple[float, ...]  # coefficients, from the constant term on

# The polynomials of `surfaces`: their terms in x and in y, and the numbers that a table holds for
# each term, which are the three polynomials' coefficients and a gap that fills the vector.
X_TERMS = 6
Y_TERMS = 4
LANES = 4


def _horner(builder: Any, terms: list[Any], x: Any) -> Any:
    """Of numbers, or of vectors. "contract" lets a product and a sum be one instruction."""
    total = terms[-1]
    for term in terms[-2::-1]:
        product = builder.fmul(total, x, flags=["contract"])
        total = builder.fadd(product, term, flags=["contract"])
    return total


def _unrolled(longest: int) -> Callable[[Series, float], float]:
    """A polynomial in x, by Horner chains of at most `longest` terms.

    Numba would leave a loop over the coefficients, and only innermost loops vectorise. Each link of
    a chain waits for the last, so a long one is split as even(x^2) + x odd(x^2), after Estrin.
    """

    def chain(builder: Any, terms: list[Any], x: Any) -> Any:
        if len(terms) <= longest:
            return _horner(builder, terms, x)
        square = builder.fmul(x, x)
        even = chain(builder, terms[::2], square)
        odd = chain(builder, terms[1::2], square)
        return _horner(builder, [even, odd], x)

    def typed(_: Any, coefficients: Any, x: Any) -> Any:
        def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
            terms = [builder.extract_value(arguments[0], n) for n in range(len(coefficients))]
            return chain(builder, terms, arguments[1])

        return FLOAT(coefficients, FLOAT), emit

    return cast(Callable[[Series, float], float], intrinsic(typed))


polynomial = _unrolled(longest=6)
# For the turn and the bearing, whose last bits are part of each seed's truth and readings.
unsplit_polynomial = _unrolled(longest=100)


def _surfaces(_: Any, table: Any, row: Any, x: Any, y: Any) -> Any:
    """Three polynomials in x and y, from a row of a table (rows, X_TERMS * Y_TERMS * LANES).

    Numba does not put like operations side by side in a vector, so this does. All coefficients of
    one power of x are a long vector. Horner's rule in x leaves one such vector, which is cut into a
    short one for each power of y. Horner's rule in y then leaves the three values.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        from llvmlite import ir

        table_value, row_value, x_value, y_value = arguments
        index = ir.IntType(32)
        long_vector = ir.VectorType(ir.DoubleType(), Y_TERMS * LANES)

        def pick(vector: Any, lanes: list[int]) -> Any:
            return builder.shuffle_vector(vector, vector, ir.VectorType(index, len(lanes))(lanes))

        def repeated(value: Any, count: int) -> Any:
            in_first_lane = builder.insert_element(long_vector(None), value, index(0))
            return pick(in_first_lane, [0] * count)

        data = context.make_array(table)(context, builder, table_value).data
        vectors = builder.bitcast(data, long_vector.as_pointer())
        first = builder.gep(vectors, [builder.mul(row_value, row_value.type(X_TERMS))])
        x_terms = [builder.load(builder.gep(first, [index(n)]), align=8) for n in range(X_TERMS)]
        at_x = _horner(builder, x_terms, repeated(x_value, Y_TERMS * LANES))

        y_terms = [pick(at_x, list(range(n * LANES, (n + 1) * LANES))) for n in range(Y_TERMS)]
        at_x_and_y = _horner(builder, y_terms, repeated(y_value, LANES))
        values = [builder.extract_element(at_x_and_y, index(lane)) for lane in range(3)]
        return context.make_tuple(builder, signature.return_type, values)

    return UniTuple(FLOAT, 3)(table, row, FLOAT, FLOAT), emit


surfaces: Callable[[Any, Any, float, float], tuple[float, float, float]] = intrinsic(_surfaces)
