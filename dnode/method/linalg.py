"""Stacks of small symmetric matrices: the last two axes are the matrix."""

import math
from functools import cache, lru_cache

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.method import kernels


@lru_cache(maxsize=4)
def even_weights(runs: int, count: int) -> Floats:
    """1 / count, as (runs, count). The array is shared, so copy it before writing to it."""
    return np.full((runs, count), 1 / count)


def symmetric(matrix: Floats) -> Floats:
    """(A + A') / 2, which takes away the asymmetry of rounding."""
    return 0.5 * (matrix + matrix.mT)


def inverse(matrix: Floats) -> Floats:
    """Of positive definite matrices; the result is exactly symmetric."""
    if matrix.ndim != 3:
        stack = matrix.reshape(-1, *matrix.shape[-2:])
        return inverse(stack).reshape(matrix.shape)
    inverses = np.empty(matrix.shape)
    kernels.matrices.invert_all(np.ascontiguousarray(matrix), inverses)
    return inverses


def cholesky(matrix: Floats, *, strict: bool = True) -> Floats:
    """The lower triangular R with R R' = A.

    A matrix that is not positive definite is an error if `strict`. Otherwise its factorisation
    stops where it fails, and the last entry of its R is 0.
    """
    if matrix.ndim != 3:
        stack = matrix.reshape(-1, *matrix.shape[-2:])
        return cholesky(stack, strict=strict).reshape(matrix.shape)
    roots = np.empty(matrix.shape)
    all_definite = kernels.matrices.factor_all(np.ascontiguousarray(matrix), roots)
    if strict and not all_definite:
        raise np.linalg.LinAlgError("a matrix is not positive definite")
    return roots


def is_definite(matrix: Floats) -> Flags:
    """Which are positive definite. Eigenvalues could not tell, if the scales are far apart."""
    return np.asarray(cholesky(matrix, strict=False)[..., -1, -1] > 0)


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
    nearest = matrix.copy()
    moved = np.empty(len(matrix), dtype=bool)
    kernels.matrices.project_all(nearest, moved)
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
    variance = covariance[..., 0, 0] + covariance[..., 1, 1]
    if axes == 3:
        variance = variance + covariance[..., 2, 2]
    spread: Floats = np.sqrt(variance)
    return spread


def position_bound(information: Floats, axes: int) -> Floats:
    """The spread of P = L^-1: the least root mean square error of the position."""
    return position_spread(inverse(information), axes)


@cache
def _flat_places(size: int) -> Ints:
    """Where each entry of the upper triangle lies in the flattened matrix."""
    rows, columns = np.triu_indices(size)
    return np.asarray(rows * size + columns)


@cache
def _packed_places(length: int) -> Ints:
    """Where each entry of the matrix lies in its triangle, which has this length."""
    size = math.isqrt(2 * length)
    rows, columns = np.triu_indices(size)
    places = np.empty((size, size), np.int64)
    places[rows, columns] = np.arange(length)
    places[columns, rows] = np.arange(length)
    return places


@cache
def triangle_length(size: int) -> int:
    """The number of distinct entries in a symmetric matrix."""
    return size * (size + 1) // 2


def to_triangle(matrix: Floats) -> Floats:
    """The upper triangle, row by row, as the last axis."""
    size = matrix.shape[-1]
    flattened = matrix.reshape(*matrix.shape[:-2], size * size)
    return flattened.take(_flat_places(size), axis=-1)


def from_triangle(packed: Floats) -> Floats:
    """The reverse of `to_triangle`."""
    return packed.take(_packed_places(packed.shape[-1]), axis=-1)
