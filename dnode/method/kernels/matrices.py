"""Algebra of small matrices, from which kernels write their equations.

At this size a call to NumPy costs ten times the arithmetic. The helpers take one matrix, and the
kernels a stack (count, size, size). A helper returns a new matrix unless it says otherwise.
"""

import math

import numpy as np

from dnode.common.arrays import Flags, Floats
from dnode.common.compiler.jit import B1, F3, helper, kernel, pasted

_ROUNDING = 1e-6  # of the largest eigenvalue: the accuracy of interpolated information
_MOST_SWEEPS = 30  # of Jacobi's method, which doubles its digits with each and needs under ten
_NEGLIGIBLE = 1e-17  # of its two diagonal entries: a lesser entry between them is below rounding


@helper
def put(target: Floats, matrix: Floats) -> Floats:
    """Fill `target` from the leading block of `matrix`, and return it."""
    for j in range(len(target)):
        for k in range(len(target)):
            target[j, k] = matrix[j, k]
    return target


@helper
def leading(matrix: Floats, size: int) -> Floats:
    """A copy of the block of the first `size` states."""
    return put(np.empty((size, size)), matrix)


@helper
def plus(matrix: Floats, block: Floats) -> Floats:
    """A + B, where B may concern only the leading states."""
    total = leading(matrix, len(matrix))
    for j in range(len(block)):
        for k in range(len(block)):
            total[j, k] += block[j, k]
    return total


@helper
def transposed(matrix: Floats) -> Floats:
    """A'."""
    turned = np.empty((len(matrix), len(matrix)))
    for j in range(len(matrix)):
        for k in range(len(matrix)):
            turned[j, k] = matrix[k, j]
    return turned


@helper
def sandwich(outer: Floats, inner: Floats) -> Floats:
    """B A B', for B `outer` and the leading block of a symmetric A. It is exactly symmetric."""
    size = len(outer)
    product = np.empty((size, size))
    for j in range(size):
        for k in range(j + 1):
            product[j, k] = 0.0
        for n in range(size):
            left = 0.0  # entry (j, n) of B A
            for m in range(size):
                left += outer[j, m] * inner[m, n]
            for k in range(j + 1):
                entry = product[j, k] + left * outer[k, n]
                product[j, k] = product[k, j] = entry
    return product


@helper
def factor(matrix: Floats, root: Floats) -> bool:
    """Fill `root` with the Cholesky factor R of the leading block A of `matrix`.

    R is lower triangular, and R R' = A. Returns whether A is positive definite. If it is not, the
    last diagonal entry is left 0.
    """
    for j in range(len(root)):
        for k in range(len(root)):
            root[j, k] = 0.0
    for j in range(len(root)):
        for k in range(j + 1):
            rest = matrix[j, k]
            for n in range(k):
                rest -= root[j, n] * root[k, n]
            if k == j and not rest > 0.0:
                return False
            root[j, k] = math.sqrt(rest) if k == j else rest / root[k, k]
    return True


@helper
def root_of(matrix: Floats) -> Floats:
    """The Cholesky factor. Its last entry is above 0 only if the matrix is positive definite."""
    root = np.empty((len(matrix), len(matrix)))
    factor(matrix, root)
    return root


@helper
def whitener(matrix: Floats) -> Floats:
    """R^-1, for the Cholesky factor R of a positive definite A. It turns A into the identity."""
    root = root_of(matrix)
    if not root[-1, -1] > 0.0:
        raise np.linalg.LinAlgError("a matrix is not positive definite")
    for j in range(len(root)):  # by forward substitution, in place
        pivot = root[j, j]
        for k in range(j + 1):
            rest = 1.0 if k == j else 0.0
            for n in range(k, j):
                rest -= root[j, n] * root[n, k]
            root[j, k] = rest / pivot
    return root


@helper
def inverse(matrix: Floats) -> Floats:
    """A^-1 = R^-1' R^-1, of a positive definite matrix. It is exactly symmetric."""
    whiten = whitener(matrix)
    size = len(matrix)
    inverted = np.empty((size, size))
    for j in range(size):
        for k in range(j + 1):
            total = 0.0
            for n in range(j, size):
                total += whiten[n, j] * whiten[n, k]
            inverted[j, k] = inverted[k, j] = total
    return inverted


@helper
def diagonalise(matrix: Floats) -> tuple[Floats, float, float]:
    """Rotate a symmetric matrix onto its eigenvalues, in place, by Jacobi's method.

    Each rotation makes one pair of entries 0, and sweeps over all pairs go on until none is left.
    Returns the eigenvectors as columns, and the least and the greatest eigenvalue.
    """
    size = len(matrix)
    vectors = np.empty((size, size))
    for j in range(size):
        for k in range(size):
            vectors[j, k] = 1.0 if j == k else 0.0
    for _ in range(_MOST_SWEEPS):
        rotated = False
        for p in range(size):
            for q in range(p):
                scale = math.sqrt(abs(matrix[p, p] * matrix[q, q]))
                if abs(matrix[p, q]) > _NEGLIGIBLE * scale:
                    _rotate(matrix, vectors, p, q)
                    rotated = True
        if not rotated:
            break
    least = matrix[0, 0]
    greatest = matrix[0, 0]
    for j in range(size):
        least = min(least, matrix[j, j])
        greatest = max(greatest, matrix[j, j])
    return vectors, least, greatest


@pasted
def _rotate(matrix: Floats, vectors: Floats, p: int, q: int) -> None:
    """Turn the axes p and q of both, by the least angle that makes matrix[p, q] 0."""
    first = matrix[p, p]
    second = matrix[q, q]
    between = matrix[p, q]
    cotangent = (second - first) / (2.0 * between)  # of twice the angle
    cosecant = math.sqrt(cotangent * cotangent + 1.0)
    tangent = math.copysign(1.0, cotangent) / (abs(cotangent) + cosecant)
    cosine = 1.0 / math.sqrt(tangent * tangent + 1.0)
    for n in range(len(matrix)):
        at_p = matrix[n, p]
        at_q = matrix[n, q]
        matrix[n, p] = matrix[p, n] = cosine * (at_p - tangent * at_q)
        matrix[n, q] = matrix[q, n] = cosine * (at_q + tangent * at_p)
        at_p = vectors[n, p]
        at_q = vectors[n, q]
        vectors[n, p] = cosine * (at_p - tangent * at_q)
        vectors[n, q] = cosine * (at_q + tangent * at_p)
    matrix[p, p] = first - tangent * between
    matrix[q, q] = second + tangent * between
    matrix[p, q] = matrix[q, p] = 0.0


@helper
def project(matrix: Floats) -> bool:
    """Set negative eigenvalues to 0, in place. Returns whether that was more than rounding."""
    if root_of(matrix)[-1, -1] > 0.0:
        return False
    values = leading(matrix, len(matrix))
    vectors, least, greatest = diagonalise(values)
    # Only the negative part is taken away, so that the rest keeps its digits.
    for j in range(len(values)):
        values[j, j] = max(-values[j, j], 0.0)
    put(matrix, plus(matrix, sandwich(vectors, values)))
    return least < -_ROUNDING * abs(greatest)


@kernel(F3, F3)
def factor_all(matrices: Floats, roots: Floats) -> bool:
    """Fill `roots` with each Cholesky factor. Returns whether all were positive definite."""
    definite = True
    for index in range(len(matrices)):
        definite &= factor(matrices[index], roots[index])
    return definite


@kernel(F3, F3)
def invert_all(matrices: Floats, inverses: Floats) -> None:
    """Fill `inverses`. A matrix that is not positive definite raises LinAlgError."""
    for index in range(len(matrices)):
        put(inverses[index], inverse(matrices[index]))


@kernel(F3, B1)
def project_all(matrices: Floats, moved: Flags) -> None:
    """`project` each matrix in place, and fill `moved` with what that returns."""
    for index in range(len(matrices)):
        moved[index] = project(matrices[index])
