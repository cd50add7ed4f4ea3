"""Stacks of small symmetric matrices: the last two axes are the matrix."""

import math
from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.method import kernels

_ROUNDING = 1e-6  # of the largest eigenvalue: the accuracy of interpolated information


@lru_cache(maxsize=4)
def even_weights(runs: int, count: int) -> Floats:
    """1 / count, as (runs, count). The array is shared, so copy it before writing to it."""
    return np.full((runs, count), 1 / count)


def symmetric(matrix: Floats) -> Floats:
    """(A + A') / 2, which takes away the asymmetry of rounding."""
    return 0.5 * (matrix + matrix.mT)


def _apply(operation: Callable[[Floats, Floats], bool], matrix: Floats) -> tuple[Floats, bool]:
    if matrix.ndim == 3:
        result = np.empty(matrix.shape)
        return result, operation(np.ascontiguousarray(matrix), result)
    stack = np.ascontiguousarray(matrix).reshape(-1, *matrix.shape[-2:])
    result = np.empty(stack.shape)
    return result.reshape(matrix.shape), operation(stack, result)


def _definite(result: Floats, definite: bool) -> Floats:
    if not definite:
        raise np.linalg.LinAlgError("a matrix is not positive definite")
    return result


def inverse(matrix: Floats) -> Floats:
    """Of positive definite matrices; the result is exactly symmetric."""
    return _definite(*_apply(kernels.matrices.invert_all, matrix))


def cholesky(matrix: Floats) -> Floats:
    """The lower triangular R with R R' = A, of positive definite matrices."""
    return _definite(*_apply(kernels.matrices.factor_all, matrix))


def roots(matrix: Floats) -> Floats:
    """Cholesky factors, each of which stops short where its matrix is singular."""
    return _apply(kernels.matrices.factor_all, matrix)[0]


def is_definite(matrix: Floats) -> Flags:
    """Unlike the least eigenvalue, this holds however far apart the states' scales are."""
    return np.asarray(roots(matrix)[..., -1, -1] > 0)


def times(matrix: Floats, vector: Floats) -> Floats:
    """A v, for stacks of both."""
    product: Floats = (matrix @ vector[..., None])[..., 0]
    return product


def add_to_corner(matrix: Floats, block: Floats) -> Floats:
    """Add a block that concerns only the leading states."""
    size = block.shape[-1]
    total = matrix.copy()
    total[..., :size, :size] += block
    return total


def project(matrix: Floats) -> tuple[Floats, Flags]:
    """With negative eigenvalues set to 0, and which matrices moved by more than rounding."""
    factors, definite = _apply(kernels.matrices.factor_all, matrix)
    moved = np.zeros(len(matrix), dtype=bool)
    if definite:
        return matrix, moved
    (rows,) = (factors[:, -1, -1] == 0).nonzero()  # where the factorisation stopped short
    values, vectors = np.linalg.eigh(matrix[rows])
    nearest = matrix.copy()
    nearest[rows] -= symmetric((vectors * np.minimum(values, 0.0)[:, None, :]) @ vectors.mT)
    moved[rows] = values[:, 0] < -_ROUNDING * np.abs(values[:, -1])
    return nearest, moved


def square_root(covariance: Floats) -> Floats:
    """R with R R' = covariance, for one matrix that may be singular."""
    try:
        return cholesky(covariance)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(covariance)
        return np.ascontiguousarray(vectors * np.sqrt(np.maximum(values, 0.0)))


def position_spread(covariance: Floats, axes: int) -> Floats:
    """sqrt(P_xx + P_yy), with P_zz too if there are three `axes`."""
    spread: Floats = np.sqrt(sum(covariance[..., axis, axis] for axis in range(axes)))
    return spread


def position_bound(information: Floats, axes: int) -> Floats:
    """The spread of P = L^-1: the least root mean square error of the position."""
    return position_spread(inverse(information), axes)


@cache
def _triangle(size: int) -> tuple[Ints, Ints]:
    """The flat places of the upper triangle, and the packed place of every entry."""
    rows, columns = np.triu_indices(size)
    places = np.empty((size, size), np.int64)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return rows * size + columns, places


def triangle_length(size: int) -> int:
    """The distinct entries of a symmetric matrix."""
    return size * (size + 1) // 2


def to_triangle(matrix: Floats) -> Floats:
    """The upper triangle, row by row, as the last axis."""
    size = matrix.shape[-1]
    return matrix.reshape(*matrix.shape[:-2], size * size).take(_triangle(size)[0], axis=-1)


def from_triangle(packed: Floats) -> Floats:
    """The reverse of `to_triangle`."""
    return packed.take(_triangle(math.isqrt(2 * packed.shape[-1]))[1], axis=-1)
