"""Polynomials of the states, for rules that send a log-likelihood as their coefficients."""

import math
from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from dnode.common.arrays import Floats
from dnode.method.gaussian import Gaussian
from dnode.method.linalg import cholesky, inverse


def term_count(states: int, degree: int) -> int:
    """The monomials of so many states up to this degree, with the constant."""
    return math.comb(states + degree, degree)


def whitened(particles: Floats, cloud: Gaussian) -> Floats:
    """Offsets in units of the cloud's spread, which keep a fit well conditioned anywhere."""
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
    """For each monomial after the constant: the number of an earlier one, and a further state."""
    # A monomial is written as the states that it multiplies, in order. The constant has none.
    numbers: dict[tuple[int, ...], int] = {(): 0}
    products = []
    for order in range(1, degree + 1):
        for monomial in combinations_with_replacement(range(states), order):
            numbers[monomial] = len(numbers)
            products.append((numbers[monomial[:-1]], monomial[-1]))
    return products
