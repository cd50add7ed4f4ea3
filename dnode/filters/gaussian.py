"""Gaussian summaries of clouds, and the factor by which a reading changed one."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dnode.arrays import Flags, Floats, Ints
from dnode.kernels.cloud import add_quadratic, moments
from dnode.kernels.noise import add_noise
from dnode.linalg import cholesky, inverse, project, symmetric, times
from dnode.streams import Streams


@lru_cache(maxsize=2)
def _even(runs: int, count: int) -> Floats:
    return np.full((runs, count), 1 / count)


class Gaussian(NamedTuple):
    mean: Floats  # (runs, states)
    covariance: Floats  # (runs, states, states)

    @classmethod
    def of(cls, particles: Floats, weights: Floats | None = None) -> "Gaussian":
        runs, size, count = particles.shape
        summary = cls(np.empty((runs, size)), np.empty((runs, size, size)))
        moments(particles, _even(runs, count) if weights is None else weights, *summary)
        return summary

    def repeated(self, runs: int) -> "Gaussian":
        """From a single mean and covariance."""
        return Gaussian(np.tile(self.mean, (runs, 1)), np.tile(self.covariance, (runs, 1, 1)))

    def only(self, rows: Ints) -> "Gaussian":
        return Gaussian(self.mean[rows], self.covariance[rows])

    def leading(self, size: int) -> "Gaussian":
        return Gaussian(self.mean[:, :size], self.covariance[:, :size, :size])

    def sample(self, count: int, streams: Streams) -> Floats:
        particles = self.mean[..., None].repeat(count, axis=2)
        add_noise(particles, cholesky(self.covariance), streams.uniform())
        return particles


class Factor(NamedTuple):
    """exp(vector' x - x' matrix x / 2) over the leading states: a likelihood in Gaussian form."""

    matrix: Floats  # (runs, observed, observed)
    vector: Floats  # (runs, observed)

    def about(self, centre: Floats) -> "Factor":
        """The same factor as a function of x - centre."""
        return Factor(self.matrix, self.vector - times(self.matrix, centre))

    def log_value(self, particles: Floats, centre: Floats) -> Floats:
        """At each particle, for a factor that is written about `centre`."""
        total = np.zeros((len(particles), particles.shape[2]))
        centre, matrix, vector = map(np.ascontiguousarray, (centre, *self))
        add_quadratic(particles, centre, matrix, vector, total)
        return total


def ratio(updated: Gaussian, predicted: Gaussian) -> tuple[Factor, Flags]:
    """Updated over predicted density (Lemma 2), and where it had to be projected.

    Sampling noise can make the difference of the information matrices indefinite. It is
    projected where the predicted covariance is the identity, so that units do not matter, and
    the vector is then set so that the factor still leads to the updated mean.
    """
    whiten = cholesky(inverse(predicted.covariance)).mT
    gained = inverse(whiten @ updated.covariance @ whiten.mT) - np.eye(whiten.shape[-1])
    gained, projected = project(gained)
    matrix = symmetric(whiten.mT @ gained @ whiten)
    pull = times(whiten.mT, times(whiten, updated.mean - predicted.mean))
    return Factor(matrix, pull + times(matrix, updated.mean)), projected
