"""Gaussian summaries of clouds, and the factor by which a reading changed one."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.method.kernels.algebra import (
    density_ratio,
    multiply,
    spread_points,
    unpack_factor,
    whitened_gains,
)
from dnode.method.kernels.cloud import add_quadratic, moments, set_moments
from dnode.method.kernels.noise import add_noise
from dnode.method.linalg import (
    cholesky,
    even_weights,
    from_triangle,
    to_triangle,
    triangle_length,
)

# The rows of `Gaussian.gains`.
LEAST_GAIN = 0
GREATEST_GAIN = 1
GAIN_DETERMINANT = 2


class Gaussian(NamedTuple):
    """N(m, P) for each run."""

    mean: Floats  # (runs, states)
    covariance: Floats  # (runs, states, states)

    @classmethod
    def of(cls, particles: Floats, weights: Floats | None = None) -> "Gaussian":
        """m = sum of w_i x_i, and P = sum of w_i (x_i - m) (x_i - m)'. By default w is even."""
        runs, size, count = particles.shape
        if weights is None:
            weights = even_weights(runs, count)
        summary = cls(np.empty((runs, size)), np.empty((runs, size, size)))
        moments(particles, weights, *summary)
        return summary

    def repeated(self, runs: int) -> "Gaussian":
        """A batch in which each run has this single mean and covariance."""
        return Gaussian(np.tile(self.mean, (runs, 1)), np.tile(self.covariance, (runs, 1, 1)))

    def only(self, rows: Ints) -> "Gaussian":
        """Some runs of the batch."""
        return Gaussian(self.mean[rows], self.covariance[rows])

    def leading(self, size: int) -> "Gaussian":
        """The marginal of the first `size` states."""
        return Gaussian(self.mean[:, :size], self.covariance[:, :size, :size])

    def cubature_points(self) -> Floats:
        """m +- sqrt(n) R_j, for the n columns R_j of P's Cholesky factor: (runs, states, 2 n)."""
        runs, size = self.mean.shape
        points = np.empty((runs, size, 2 * size))
        spread_points(self.mean.copy(), self.covariance.copy(), points)
        return points

    def sample(self, count: int, seeds: Floats) -> Floats:
        """A `draw` that has exactly this mean and covariance."""
        particles = self.draw(count, seeds)
        self.impose(particles)
        return particles

    def impose(self, particles: Floats) -> None:
        """Move an evenly weighted cloud linearly onto this mean and covariance, in place."""
        runs, _, count = particles.shape
        set_moments(particles, even_weights(runs, count), *self)

    def draw(self, count: int, seeds: Floats) -> Floats:
        """A cloud (runs, states, count) from this density. Each run has one uniform seed."""
        particles = self.mean[..., None].repeat(count, axis=2)
        add_noise(particles, cholesky(self.covariance), seeds)
        return particles

    def times(self, factor: "Factor") -> "Gaussian":
        """The product with a factor about m: P+ = (P^-1 + A)^-1 and m+ = m + P+ b."""
        product = Gaussian(np.empty(self.mean.shape), np.empty(self.covariance.shape))
        multiply(*self, *factor, *product)
        return product

    def gains(self, information: Floats) -> Floats:
        """The information J (runs, read, read) of some readings, relative to this density's P^-1.

        The result is (3, runs): the least and the greatest eigenvalue of P J, and det(I + P J).
        """
        gains = np.empty((3, information.shape[0]))
        whitened_gains(self.covariance, information, gains)
        return gains

    def log_mean(self, factor: "Factor") -> Floats:
        """The log of the mean of a factor about m: (b' P+ b + log det P+ - log det P) / 2."""
        mean, covariance = self.times(factor)
        shift = (mean - self.mean)[:, : factor.vector.shape[1]]
        log_det_before = np.linalg.slogdet(self.covariance).logabsdet
        shrinking = np.linalg.slogdet(covariance).logabsdet - log_det_before
        log_mean: Floats = ((factor.vector * shift).sum(axis=1) + shrinking) / 2
        return log_mean


class Factor(NamedTuple):
    """exp(b' x - x' A x / 2) over the leading states: a likelihood in information form."""

    matrix: Floats  # A, (runs, read, read)
    vector: Floats  # b, (runs, read)

    @staticmethod
    def blocks(size: int) -> tuple[int, int]:
        """The lengths of the two parts when packed."""
        return triangle_length(size), size

    @classmethod
    def unpacked(cls, values: Floats, size: int) -> "Factor":
        """From (runs, numbers): the triangle of A, then b, for `size` states."""
        return cls(from_triangle(values[:, :-size]), values[:, -size:])

    @classmethod
    def centred(cls, values: Floats, mean: Floats) -> tuple["Factor", Flags]:
        """Unpack one as a function of x - `mean`, and flag the runs whose A was projected."""
        runs, width = values.shape
        size = _states_packed_in(width)
        factor = cls(np.empty((runs, size, size)), np.empty((runs, size)))
        projected = np.empty(runs, dtype=bool)
        unpack_factor(values, mean, *factor, projected)
        return factor, projected

    def packed(self) -> Floats:
        """A's triangle and then b, as (runs, width). The sum of two is their product."""
        return np.concatenate([to_triangle(self.matrix), self.vector], axis=1)

    def log_value(self, particles: Floats, mean: Floats) -> Floats:
        """Its log at each particle, if it is written as a function of x - `mean`."""
        runs, _, count = particles.shape
        total = np.zeros((runs, count))
        add_quadratic(particles, mean, *self, total)
        return total


@cache
def _states_packed_in(width: int) -> int:
    """The n of a packed factor, whose width is n (n + 1) / 2 + n."""
    return math.isqrt(2 * width + 2) - 1


def ratio(updated: Gaussian, predicted: Gaussian, expected: Floats) -> tuple[Floats, Flags]:
    """Updated over predicted density (Lemma 2) as a packed `Factor`, and where it was projected.

        A = P+^-1 - P^-1,    b = P^-1 (m+ - m) + A m+,    for N(m+, P+) over N(m, P).

    Sampling noise can make the difference of the information matrices indefinite. It is
    projected where the predicted covariance is the identity, so that units do not matter, and
    the vector is then set so that the factor still leads to the updated mean.

    A weak reading changes the covariance less by what it tells than by its noise, acting on the
    model's curvature. Projected, that noise would count as information at every step. So there
    the reading's `expected` information takes the difference's place. It also does where a cloud
    has collapsed, on readings that no place near it explains.
    """
    runs, read, _ = expected.shape
    packed = np.empty((runs, triangle_length(read) + read))
    projected = np.empty(runs, dtype=bool)
    density_ratio(*updated, *predicted, expected, packed, projected)
    return packed, projected
