"""Each sensor's value of something, and how far it can be believed.

Real residuals are correlated in time, so standard errors come from the scatter between blocks of
the recording. A sensor's own value is drawn towards that of its kind by as much as those errors
explain of the differences (empirical Bayes).
"""

import math
from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Floats, Ints

BLOCKS = 8
SIGNIFICANT = 3.0  # standard errors


def blocks_of(step: Ints) -> Ints:
    return (np.searchsorted(step, step) * BLOCKS // len(step)).astype(np.int64)


class Estimates(NamedTuple):
    """Weighted means for each sensor, and what each block adds to their errors."""

    value: Floats
    errors: Floats  # (sensors, blocks)
    weight: Floats

    @classmethod
    def of(cls, sensor: Ints, step: Ints, weighted: Floats, weight: Floats) -> "Estimates":
        cell = sensor * BLOCKS + blocks_of(step)
        size = sensor.max() + 1
        sums, weights = (
            np.bincount(cell, part, size * BLOCKS).reshape(size, BLOCKS)
            for part in (weighted, weight)
        )
        total = weights.sum(axis=1, keepdims=True) + 1e-300
        value = sums.sum(axis=1, keepdims=True) / total
        # As in a jackknife: how far the mean moves without the block.
        errors = (sums - value * weights) / np.maximum(total - weights, 1e-9 * total)
        return cls(value[:, 0], errors * math.sqrt(1 - 1 / BLOCKS), total[:, 0])

    def common(self) -> tuple[float, float]:
        """Over all the sensors, and its variance."""
        share = self.weight / self.weight.sum()
        return float(share @ self.value), float(((share @ self.errors) ** 2).sum())

    def deviations(self, white: Floats, *, inflation: float = 1.0) -> Floats:
        """From the common value, shrunk. `white` is their least variance."""
        share = self.weight / self.weight.sum()
        apart = self.value - share @ self.value
        errors = self.errors - share @ self.errors
        variance = (errors**2).sum(axis=1)
        # What drifts more slowly than a block shows only between the two halves.
        halves = 2 * (errors.reshape(len(errors), 2, -1).sum(axis=2) ** 2).sum(axis=1)
        variance = np.maximum(variance * max(np.mean(halves / (variance + 1e-300)), 1.0), white)
        known = 1 / (variance + np.median(variance) + np.median(apart**2) + 1e-300)
        between = max(float(np.average(apart**2 - inflation * variance, weights=known)), 0.0)
        # One sensor may stand far out where the others are alike.
        each = np.maximum(between, apart**2 - SIGNIFICANT**2 * inflation * variance)
        shrunk: Floats = apart * each / (each + variance + 1e-300)
        return shrunk
