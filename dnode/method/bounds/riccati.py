"""Bounds from a constant information matrix J, for many points at once (the first axis).

With J and F the same at every step, the predicted covariance settles on the solution of the
discrete algebraic Riccati equation P = F (P^-1 + J)^-1 F' + Q. Here `move` is F and `noise` is Q.
"""

from collections.abc import Mapping

import numpy as np

from dnode.common.arrays import Flags, Floats
from dnode.method.linalg import symmetric

LARGEST = 1e9  # metres: a bound above this says that nothing is known
_SINGULAR = 1e-13  # of a matrix's size: less would take rounding for information
_SETTLED = 1e-11  # the relative change that ends the doubling: less is lost in the rounding
_DOUBLINGS = 50  # 2^50 steps: a bound that has not settled by then never does in practice
# An unseen error counts as lasting if more than this share of it is left after 2^20 steps.
_SQUARINGS = 20
_LASTING = 1e-6
_HUGE = 1e100  # a number whose square is still one


def snapshot(information: Floats, axes: int) -> Floats:
    """The position bound from J alone, with no prior on any state; inf where there is none."""
    scale = sum(information[..., axis, axis] for axis in range(axes))
    minors, determinant = _minors_and_determinant(_of_the_position(information, axes))
    seen = (determinant > _SINGULAR * scale**axes) & (minors < LARGEST**2 * determinant)
    variance: Floats = np.divide(minors, determinant, out=np.full(seen.shape, np.inf), where=seen)
    return np.sqrt(variance)


def _of_the_position(information: Floats, axes: int) -> Floats:
    """What is left of J once the other states are eliminated, one Schur complement at a time.

    A state of which nothing is left to know takes nothing away.
    """
    left = information
    for last in range(information.shape[-1] - 1, axes - 1, -1):
        pivot = left[..., last, last]
        pivot = np.where(pivot > _SINGULAR * information[..., last, last], pivot, np.inf)
        column = left[..., :last, last, None]
        left = left[..., :last, :last] - column * (column.mT / pivot[..., None, None])
    return left


def _minors_and_determinant(matrix: Floats) -> tuple[Floats, Floats]:
    """Of a symmetric matrix of size 2 or 3. The trace of its inverse is their ratio.

    The first is the sum of the minors of its diagonal.
    """
    xx = matrix[..., 0, 0]
    xy = matrix[..., 0, 1]
    yy = matrix[..., 1, 1]
    level = xx * yy - xy**2
    if matrix.shape[-1] == 2:
        return xx + yy, level
    xz = matrix[..., 0, 2]
    yz = matrix[..., 1, 2]
    zz = matrix[..., 2, 2]
    minors = level + (xx + yy) * zz - xz**2 - yz**2
    determinant = level * zz - xx * yz**2 - yy * xz**2 + 2 * xy * xz * yz
    return minors, determinant


def updated(predicted: Floats, information: Floats) -> Floats:
    """(P^-1 + J)^-1, for a P that may be singular."""
    identity = np.eye(predicted.shape[-1])
    return symmetric(np.asarray(np.linalg.solve(identity + predicted @ information, predicted)))


def grows_unseen(move: Floats, information: Floats, scale: Floats, axes: int) -> Flags:
    """Where the position has an error that no reading ever shows and the motion never damps.

    The recursion cannot tell: after enough steps it takes rounding errors for information. So
    this finds the unobservable directions, as the null space of the observability Gramian, and
    looks whether the motion lets an error in them die away. `scale` is each state's usual size.
    """
    move = move * scale / scale[:, None]
    seen = information * np.outer(scale, scale)
    gramian = seen
    for _ in range(len(scale) - 1):
        gramian = seen + move.mT @ gramian @ move
    values, vectors = np.linalg.eigh(gramian)
    is_null = values <= _SINGULAR * values[:, -1:]
    onto_unseen = (vectors * is_null[:, None]) @ vectors.mT

    power = onto_unseen @ move @ onto_unseen
    for _ in range(_SQUARINGS):
        power = (power @ power).clip(-_HUGE, _HUGE)
    return np.asarray(np.abs(power[:, :axes]).max(axis=(1, 2)) > _LASTING)


def settle(move: Floats, noise: Floats, information: Floats, axes: int) -> tuple[Floats, Flags]:
    """The steady covariance after an update, and where its position did settle.

    This is the doubling algorithm (Chu, Fan, Lin and Wang, 2004): round k turns the recursion over
    2^k steps into that over twice as many. Such a stretch of steps acts like one long step, whose
    motion is `carry` transposed, whose information is `gathered`, and whose noise is `predicted`.
    That noise is also the covariance after the stretch, from a start that was known exactly.
    """
    size = len(noise)
    rows = np.arange(len(move))
    result = np.zeros(move.shape)
    settled = np.zeros(len(move), dtype=bool)
    carry = move.mT
    gathered = information
    predicted = np.broadcast_to(noise, move.shape)
    for doubling in range(_DOUBLINGS):
        damped = np.linalg.inv(np.eye(size) + gathered @ predicted)
        ahead = carry @ damped
        growth = carry.mT @ (predicted @ damped) @ carry
        gathered = symmetric(gathered + ahead @ gathered @ carry.mT)
        carry = ahead @ carry
        predicted = symmetric(predicted + growth)

        variance = _position_trace(predicted, axes)
        still = np.abs(_position_trace(growth, axes)) <= _SETTLED * variance
        # Noise may take as many steps as there are states to reach the position.
        done = still & (2**doubling >= size)
        result[rows[done]] = predicted[done]
        settled[rows[done]] = True
        going = ~done & (variance < LARGEST**2)
        if not going.any():
            break
        if not going.all():
            rows = rows[going]
            carry = carry[going]
            gathered = gathered[going]
            predicted = predicted[going]
    return updated(result, information), settled


def excess(
    move: Floats, covariance: Floats, information: Floats, gains: Mapping[float, Floats]
) -> Floats:
    """The steady D of bounds/forecast.py. `gains` has the sum of g g' for each factor f.

    With the filter's closed loop G = (I - P J) F, the c g' of one factor settle on
    (I - f G)^-1 P g g'. D then solves D = G D G' + a constant, whose series is summed by doubling.
    """
    identity = np.eye(move.shape[-1])
    loop = (identity - covariance @ information) @ move
    mixed = np.zeros(move.shape)
    for factor, outer in gains.items():
        cross = np.linalg.solve(identity - factor * loop, covariance @ outer)
        mixed += factor * loop @ cross @ covariance
    total = mixed + mixed.mT
    for _ in range(_DOUBLINGS):
        total = total + loop @ total @ loop.mT
        loop = loop @ loop
        if np.abs(loop).max(initial=0.0) < _SETTLED:
            break
    return total


def _position_trace(matrix: Floats, axes: int) -> Floats:
    return np.asarray(np.trace(matrix[:, :axes, :axes], axis1=1, axis2=2))
