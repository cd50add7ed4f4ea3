"""The small-matrix algebra of a step, with one kernel for each phase. The first axis is the run.

A factor is the function exp(b' x - x' A x / 2) of gaussian.py. It is `packed` as the upper triangle
of A, row by row, and then b. A matrix J or A, and a vector b, concern only the leading states:
those that are read. To project a matrix is to set its negative eigenvalues to 0, and `projected`
(runs,) is filled with whether that changed it by more than rounding.
"""

import math

import numpy as np

from dnode.common.arrays import Flags, Floats
from dnode.common.compiler.jit import A2, B1, F2, F3, kernel, pasted
from dnode.method.kernels.matrices import (
    diagonalise,
    inverse,
    leading,
    plus,
    project,
    put,
    root_of,
    sandwich,
    transposed,
    whitener,
)

# A reading is weak if it is expected to add under half the predicted information, and changes it
# by less than once that. Higher values take more noise out of the factors, and more of what the
# reading really said.
_WEAK = 0.5
_CHANGED = 1.0
_COLLAPSED = 1e6  # times the expected information; a sensor near a wide prior can give thousands


@kernel(F3, F3, F3, F2, F3)
def predict_information(
    information: Floats, jacobian: Floats, spread: Floats, noise: Floats, predicted: Floats
) -> None:
    """Fill `predicted` with L(k+1|k) = (Q + E[F] (L(k) + S)^-1 E[F]')^-1.

    The arguments are L(k), E[F], S and Q of bounds/conditional.py. All runs share Q.
    """
    for run in range(len(predicted)):
        earlier = inverse(plus(information[run], spread[run]))
        put(predicted[run], inverse(plus(noise, sandwich(jacobian[run], earlier))))


@kernel(F3, F3, F3, F3, B1)
def update_information(
    predicted: Floats, added: Floats, information: Floats, covariance: Floats, projected: Flags
) -> None:
    """Fill `information` with L(k+1) = L(k+1|k) + J, and `covariance` with its inverse.

    J, which is `added`, is first projected in place.
    """
    for run in range(len(predicted)):
        projected[run] = project(added[run])
        put(information[run], plus(predicted[run], added[run]))
        put(covariance[run], inverse(information[run]))


@kernel(F3, F3, F2)
def whitened_gains(covariance: Floats, information: Floats, figures: Floats) -> None:
    """How much the information J adds to that of the covariance P = R R', whatever the units.

    Fills the rows of `figures` (3, runs) with the least and the greatest eigenvalue of R' J R,
    and with det(I + R' J R).
    """
    size = information.shape[1]
    for run in range(len(covariance)):
        root = root_of(leading(covariance[run], size))
        gains = sandwich(transposed(root), information[run])
        _, least, greatest = diagonalise(gains)
        determinant = 1.0
        for j in range(size):
            determinant *= 1.0 + gains[j, j]
        figures[0, run] = least
        figures[1, run] = greatest
        figures[2, run] = determinant


@kernel(F2, F3, F2, F3, F3, F2, B1)
def density_ratio(
    updated_mean: Floats,
    updated_covariance: Floats,
    mean: Floats,
    covariance: Floats,
    expected: Floats,
    packed: Floats,
    projected: Flags,
) -> None:
    """Fill `packed` with the factor N(m+, P+) / N(m, P), as `ratio` in gaussian.py explains.

        A = P+^-1 - P^-1,    b = P^-1 (m+ - m) + A m+.

    Where the reading is weak, or the cloud has collapsed, A is the `expected` information.
    """
    size = expected.shape[1]
    for run in range(len(mean)):
        before = leading(covariance[run], size)
        whiten = whitener(before)
        precision = inverse(before)
        matrix = expected[run]

        # Both gains are measured where P is the identity: that of the expected information by its
        # trace, and that of A, which is `gained`, by its norm.
        gained = inverse(sandwich(whiten, updated_covariance[run]))
        expected_gain = 0.0
        squares = 0.0
        for j in range(size):
            gained[j, j] -= 1.0
            for k in range(size):
                expected_gain += matrix[j, k] * before[j, k]
                squares += gained[j, k] * gained[j, k]
        gain = math.sqrt(squares)
        weak = expected_gain < _WEAK and gain < _CHANGED
        collapsed = gain > _COLLAPSED * (1.0 + expected_gain)

        projected[run] = False
        if not (weak or collapsed):
            projected[run] = project(gained)
            matrix = sandwich(transposed(whiten), gained)

        vector_start = _pack_triangle(matrix, packed[run])
        for j in range(size):
            entry = 0.0
            for k in range(size):
                entry += precision[j, k] * (updated_mean[run, k] - mean[run, k])
                entry += matrix[j, k] * updated_mean[run, k]
            packed[run, vector_start + j] = entry


@pasted
def _pack_triangle(matrix: Floats, packed: Floats) -> int:
    """Fill the start of `packed`. Returns the triangle's length."""
    place = 0
    for j in range(len(matrix)):
        for k in range(j, len(matrix)):
            packed[place] = matrix[j, k]
            place += 1
    return place


@kernel(A2, F2, F3, F2, B1)
def unpack_factor(
    packed: Floats, centre: Floats, matrix: Floats, vector: Floats, projected: Flags
) -> None:
    """Fill `matrix` with A, projected, and `vector` with b - A centre: the factor about there."""
    size = vector.shape[1]
    for run in range(len(packed)):
        place = 0
        for j in range(size):
            for k in range(j, size):
                matrix[run, j, k] = matrix[run, k, j] = packed[run, place]
                place += 1
        projected[run] = project(matrix[run])
        for j in range(size):
            vector[run, j] = packed[run, place + j]
            for k in range(size):
                vector[run, j] -= matrix[run, j, k] * centre[run, k]


@kernel(F2, F3, F3, F2, F2, F3)
def multiply(
    mean: Floats,
    covariance: Floats,
    matrix: Floats,
    vector: Floats,
    new_mean: Floats,
    new_covariance: Floats,
) -> None:
    """Fill the moments of N(m, P) times a factor about m: P+ = (P^-1 + A)^-1 and m+ = m + P+ b."""
    for run in range(len(mean)):
        precision = plus(inverse(covariance[run]), matrix[run])
        narrowed = put(new_covariance[run], inverse(precision))
        for j in range(mean.shape[1]):
            shift = 0.0
            for k in range(vector.shape[1]):
                shift += narrowed[j, k] * vector[run, k]
            new_mean[run, j] = mean[run, j] + shift


@kernel(F2, F3, F3)
def spread_points(mean: Floats, covariance: Floats, points: Floats) -> None:
    """Fill `points` (runs, n, 2 n) with the cubature points of N(m, P), which has n states.

    They are m + sqrt(n) R_j and then m - sqrt(n) R_j, for the columns of P's Cholesky factor R.
    """
    size = mean.shape[1]
    for run in range(len(mean)):
        root = root_of(covariance[run])
        if not root[-1, -1] > 0.0:
            raise np.linalg.LinAlgError("a matrix is not positive definite")
        for j in range(size):
            for k in range(size):
                points[run, j, k] = mean[run, j] + math.sqrt(size) * root[j, k]
                points[run, j, size + k] = mean[run, j] - math.sqrt(size) * root[j, k]
