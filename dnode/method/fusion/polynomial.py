"""Polynomials of the states, for rules that send a log-likelihood as their coefficients."""

import math
from functools import cache

import numpy as np

from dnode.common.arrays import Floats
from dnode.method.gaussian import Gaussian
from dnode.method.linalg import cholesky, inverse


def term_count(states: int, degree: int) -> int:
    """With the constant."""
    return math.comb(states + degree, degree)


def whitened(particles: Floats, cloud: Gaussian) -> Floats:
    """In units of the cloud's spread, which keeps a fit well conditioned wherever the target is."""
    mean, covariance = cloud
    offsets = particles[:, : mean.shape[1]] - mean[..., None]
    white: Floats = cholesky(inverse(covariance)).mT @ offsets
    return white


def monomials(white: Floats, degree: int) -> Floats:
    """From (runs, states, particles) to (runs, terms, particles). The first is the constant."""
    runs, states, count = white.shape
    terms = np.ones((runs, term_count(states, degree), count))
    for number, (lower, state) in enumerate(_products(states, degree), 1):
        np.multiply(terms[:, lower], white[:, state], out=terms[:, number])
    return terms


@cache
def _products(states: int, degree: int) -> list[tuple[int, int]]:
    """After the constant, each monomial is an earlier one times a state."""
    found: list[tuple[int, int]] = []
    last = [(0, 0)]  # each one's number, and its highest state
    for _ in range(degree):
        new = [(number, state) for number, highest in last for state in range(highest, states)]
        last = [(len(found) + 1 + index, state) for index, (_, state) in enumerate(new)]
        found += new
    return found
