"""Stacks of small symmetric matrices: the last two axes are the matrix."""

import math
from functools import cache

import numpy as np

from dnode.arrays import Flags, Floats, Ints

_ROUNDING = 1e-6  # of the largest eigenvalue: the accuracy of interpolated information


def symmetric(matrix: Floats) -> Floats:
    return 0.5 * (matrix + matrix.mT)


def inverse(matrix: Floats) -> Floats:
    return symmetric(np.linalg.inv(matrix).astype(np.float64, copy=False))


def cholesky(matrix: Floats) -> Floats:
    return np.linalg.cholesky(matrix).astype(np.float64, copy=False)


def times(matrix: Floats, vector: Floats) -> Floats:
    product: Floats = (matrix @ vector[..., None])[..., 0]
    return product


def add_to_corner(matrix: Floats, block: Floats) -> Floats:
    """Add a block that concerns only the leading states."""
    size = block.shape[-1]
    total = matrix.copy()
    total[..., :size, :size] += block
    return total


def project(matrix: Floats) -> tuple[Floats, Flags]:
    """The nearest positive semidefinite matrices, and which moved by more than rounding."""
    values, vectors = np.linalg.eigh(matrix)
    negative = (vectors * np.minimum(values, 0.0)[..., None, :]) @ vectors.mT
    return matrix - symmetric(negative), values[..., 0] < -_ROUNDING * np.abs(values[..., -1])


def square_root(covariance: Floats) -> Floats:
    """R with R R' = covariance, for one matrix that may be singular."""
    try:
        return cholesky(covariance)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(covariance)
        return np.ascontiguousarray(vectors * np.sqrt(np.maximum(values, 0.0)))


def position_bound(information: Floats) -> Floats:
    """The root of the x and y variances' sum in the inverse FIM."""
    covariance = np.linalg.inv(information)
    bound: Floats = np.sqrt(covariance[..., 0, 0] + covariance[..., 1, 1])
    return bound


@cache
def _triangle(size: int) -> tuple[Ints, Ints]:
    """The flat places of the upper triangle, and the packed place of every entry."""
    rows, columns = np.triu_indices(size)
    places = np.empty((size, size), np.int64)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return rows * size + columns, places


def triangle_length(size: int) -> int:
    return size * (size + 1) // 2


def to_triangle(matrix: Floats) -> Floats:
    size = matrix.shape[-1]
    return matrix.reshape(*matrix.shape[:-2], size * size).take(_triangle(size)[0], axis=-1)


def from_triangle(packed: Floats) -> Floats:
    return packed.take(_triangle(math.isqrt(2 * packed.shape[-1]))[1], axis=-1)
