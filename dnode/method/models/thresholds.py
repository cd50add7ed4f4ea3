"""A quantizer's Fisher information, and thresholds that make the most of it."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtr, ndtri

from dnode.common.arrays import TINY, Floats
from dnode.errors import InputError
from dnode.method.models.likelihood import Likelihood
from dnode.method.models.quantizer import FixedQuantizer

MOST_BITS = 8  # the search slows with the square of the cells, and more keep nearly all anyway
_MOST_SPREAD = 100.0  # sigmas; the grid for the expectation grows with it
_GRID_REACH = 6  # spreads
_POINTS_EACH_SIDE = 20  # for each sigma in a spread, so about three lie within a sigma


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
    # With many cells, the best density of thresholds is the cube root of the readings' own.
    start = np.sqrt(3 * (1 + width**2)) * ndtri(np.arange(1, 2**bits) / 2**bits)
    best = minimize(
        _log_loss, start, args=_true_values(width), method="BFGS", jac=True, options={"gtol": 1e-7}
    )
    return [float(mean + sigma * value) for value in np.sort(best.x)]


def _true_values(width: float) -> tuple[Floats, Floats]:
    """A grid over N(0, width^2), with its weights. Like all below, it is in units of sigma."""
    standard = np.zeros(1)
    if width:
        each_side = int(_POINTS_EACH_SIDE * max(width, 1))
        standard = np.linspace(-_GRID_REACH, _GRID_REACH, 2 * each_side + 1)
    weights = np.exp(-0.5 * standard**2)
    return width * standard, weights / weights.sum()


def _log_loss(thresholds: Floats, values: Floats, weights: Floats) -> tuple[float, Floats]:
    """The log of the share of a raw reading's information that they lose, and its gradient.

    Unlike the share that is kept, that keeps its scale as the bits grow. A cell of the mass p has
    the score s = p' / p, and the information is the sum of p' s. Moving a threshold that lies z
    from the true value changes that by phi(z) (s_below - s_above) (2 z - s_below - s_above).
    """
    order = np.argsort(thresholds)
    z = thresholds[order] - values[:, None]
    density = np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi)
    edges = np.pad(z, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
    side = np.where(edges[:, :-1] > 0, -1.0, 1.0)  # subtract on the small side
    mass = side * (ndtr(side * edges[:, 1:]) - ndtr(side * edges[:, :-1]))
    slope = -np.diff(density, prepend=0.0, append=0.0)
    score = slope / np.maximum(mass, TINY)
    lost = 1 - float(weights @ (slope * score).sum(axis=1))

    below = score[:, :-1]
    above = score[:, 1:]
    gradient = np.empty(len(order))
    gradient[order] = weights @ (density * (below - above) * (2 * z - below - above))
    return float(np.log(lost)), -gradient / lost


def reading_information(value: float, sigma: float, thresholds: Sequence[float]) -> float:
    """I_mm at the mean `value`, for these thresholds on a line and no outliers."""
    increasing = len(thresholds) > 0 and (np.diff(thresholds) > 0).all()
    if not (increasing and np.isfinite([value, sigma, *thresholds]).all() and sigma > 0):
        raise InputError("give a finite value, a sigma above 0, and increasing thresholds.")
    likelihood = Likelihood(FixedQuantizer(thresholds=tuple(thresholds)))
    return float(likelihood.table.exact(value, sigma)[0])
