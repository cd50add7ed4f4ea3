"""The small-matrix algebra of a step, with one kernel for each phase. The first axis is the run.

A matrix J or A, and a vector b, concern only the leading states: those that are read.
"""

import math

import numpy as np

from dnode.common.arrays import Flags, Floats
from dnode.common.compiler.jit import A2, B1, F2, F3, kernel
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
    """L(k+1|k) = (Q + E[F] (L(k) + S)^-1 E[F]')^-1, as in bounds/conditional.py."""
    for run in range(len(predicted)):
        earlier = inverse(plus(information[run], spread[run]))
        put(predicted[run], inverse(plus(noise, sandwich(jacobian[run], earlier))))


@kernel(F3, F3, F3, F3, B1)
def update_information(
    predicted: Floats, added: Floats, information: Floats, covariance: Floats, projected: Flags
) -> None:
    """L(k+1) = L(k+1|k) + J, and its inverse. J, which is `added`, is first projected in place."""
    for run in range(len(predicted)):
        projected[run] = project(added[run])
        put(information[run], plus(predicted[run], added[run]))
        put(covariance[run], inverse(information[run]))


@kernel(F3, F3, F2)
def whitened_gains(covariance: Floats, information: Floats, found: Floats) -> None:
    """Of R' J R, where P = R R': the least and the greatest eigenvalue, and det(I + R' J R)."""
    size = information.shape[1]
    for run in range(len(covariance)):
        gains = sandwich(transposed(root_of(leading(covariance[run], size))), information[run])
        _, found[0, run], found[1, run] = diagonalise(gains)
        found[2, run] = 1.0
        for j in range(size):
            found[2, run] *= 1.0 + gains[j, j]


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
    """The A and b of `ratio` in gaussian.py, as the triangle of A and then b."""
    size = expected.shape[1]
    for run in range(len(mean)):
        before = leading(covariance[run], size)
        whiten = whitener(before)
        precision = inverse(before)
        matrix = expected[run]
        gained = inverse(sandwich(whiten, updated_covariance[run]))
        hoped = found = 0.0
        for j in range(size):
            gained[j, j] -= 1.0
            for k in range(size):
                hoped += matrix[j, k] * before[j, k]
                found += gained[j, k] * gained[j, k]
        change = math.sqrt(found)
        projected[run] = False
        weak = hoped < _WEAK and change < _CHANGED
        collapsed = change > _COLLAPSED * (1.0 + hoped)
        if not (weak or collapsed):
            projected[run] = project(gained)
            matrix = sandwich(transposed(whiten), gained)
        place = 0
        for j in range(size):
            slope = 0.0
            for k in range(size):
                slope += precision[j, k] * (updated_mean[run, k] - mean[run, k])
                slope += matrix[j, k] * updated_mean[run, k]
                if k >= j:
                    packed[run, place] = matrix[j, k]
                    place = place + 1
            packed[run, j - size] = slope


@kernel(A2, F2, F3, F2, B1)
def unpack_factor(
    packed: Floats, centre: Floats, matrix: Floats, vector: Floats, projected: Flags
) -> None:
    """From the triangle of A and then b: A projected, and b - A centre."""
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
    """N(m, P) times a factor about m: P+ = (P^-1 + A)^-1 and m+ = m + P+ b."""
    for run in range(len(mean)):
        narrowed = put(new_covariance[run], inverse(plus(inverse(covariance[run]), matrix[run])))
        for j in range(mean.shape[1]):
            shift = 0.0
            for k in range(vector.shape[1]):
                shift += narrowed[j, k] * vector[run, k]
            new_mean[run, j] = mean[run, j] + shift


@kernel(F2, F3, F3)
def spread_points(mean: Floats, covariance: Floats, points: Floats) -> None:
    """The cubature points m + sqrt(n) R_j and then m - sqrt(n) R_j, where P = R R'."""
    size = mean.shape[1]
    for run in range(len(mean)):
        root = root_of(covariance[run])
        if not root[-1, -1] > 0.0:
            raise np.linalg.LinAlgError("a matrix is not positive definite")
        for j in range(size):
            for k in range(size):
                points[run, j, k] = mean[run, j] + math.sqrt(size) * root[j, k]
                points[run, j, size + k] = mean[run, j] - math.sqrt(size) * root[j, k]
