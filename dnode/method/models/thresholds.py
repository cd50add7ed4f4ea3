"""A quantizer's Fisher information, and thresholds that make the most of it."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtr, ndtri

from dnode.common.arrays import Floats
from dnode.errors import InputError
from dnode.method.models.likelihood import Likelihood
from dnode.method.models.quantizer import FixedQuantizer

MOST_BITS = 8  # the search slows with the square of the cells, and more keep nearly all anyway
_MOST_SPREAD = 100.0  # sigmas; the grid for the expectation grows with it


def design_thresholds(
    bits: int, sigma: float = 1.0, *, mean: float = 0.0, spread: float = 0.0
) -> list[float]:
    """The 2^bits - 1 thresholds that maximise E[I_mm(m, sigma)] over m ~ N(mean, spread^2).

    I_mm is that of information.py. With no spread these are the thresholds of Max (1960).
    """
    if bits not in range(1, MOST_BITS + 1):
        raise InputError(f"bits must be a whole number from 1 to {MOST_BITS}, not {bits!r}.")
    if not (np.isfinite([sigma, mean]).all() and sigma > 0 and 0 <= spread <= _MOST_SPREAD * sigma):
        raise InputError(
            f"give a finite mean, a sigma above 0, and a spread of 0 to {_MOST_SPREAD:g} sigmas."
        )
    width = spread / sigma
    standard = np.linspace(-6, 6, 2 * int(20 * max(width, 1)) + 1) if width else np.zeros(1)
    weights = np.exp(-0.5 * standard**2)
    weights /= weights.sum()

    def loss(thresholds: Floats) -> tuple[float, Floats]:
        order = np.argsort(thresholds)
        z = thresholds[order] - width * standard[:, None]
        density = np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi)
        edges = np.pad(z, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
        side = np.where(edges[:, :-1] > 0, -1.0, 1.0)  # subtract on the small side
        mass = side * (ndtr(side * edges[:, 1:]) - ndtr(side * edges[:, :-1]))
        slope = -np.diff(density, prepend=0.0, append=0.0)
        score = slope / np.maximum(mass, 1e-300)
        below = score[:, :-1]
        above = score[:, 1:]
        gradient = np.empty(len(order))
        gradient[order] = weights @ (density * (below - above) * (2 * z - below - above))
        # The log of what is lost keeps its scale as the bits grow.
        lost = 1 - float(weights @ (slope * score).sum(axis=1))
        return float(np.log(lost)), -gradient / lost

    # With many cells, the best density of thresholds is the cube root of the readings' own.
    start = np.sqrt(3 * (1 + width**2)) * ndtri(np.arange(1, 2**bits) / 2**bits)
    best = minimize(loss, start, jac=True, method="BFGS", options={"gtol": 1e-7})
    return [float(mean + sigma * value) for value in np.sort(best.x)]


def reading_information(value: float, sigma: float, thresholds: Sequence[float]) -> float:
    """I_mm at the mean `value`, for these thresholds on a line and no outliers."""
    increasing = len(thresholds) > 0 and (np.diff(thresholds) > 0).all()
    if not (increasing and np.isfinite([value, sigma, *thresholds]).all() and sigma > 0):
        raise InputError("give a finite value, a sigma above 0, and increasing thresholds.")
    return float(
        Likelihood(FixedQuantizer(thresholds=tuple(thresholds))).table.exact(value, sigma)[0]
    )
