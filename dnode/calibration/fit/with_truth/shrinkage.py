"""How far a sensor's own value of something is believed, against that of its kind.

Each sensor's estimate differs from the common one partly by chance. Taken at face value, such
differences would give alike sensors a calibration that is only noise. So they are shrunk, by
empirical Bayes. Let d_i be the deviation of sensor i, v_i its variance by chance, and b the
variance of the true deviations between sensors. The deviation that is believed is then

    d_i b / (b + v_i),      where b is the mean of d_i^2 - v_i, or 0 if that is negative.

v_i comes from a jackknife over blocks of the recording, so it holds for correlated residuals too.
One sensor may stand far out where the others are alike, and b would then be too small for it. So a
sensor takes d_i^2 - SIGNIFICANT^2 v_i for its b, where that is larger.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from dnode.calibration.fit.chance import BLOCKS, SIGNIFICANT, blocks_of
from dnode.common.arrays import TINY, Floats, Ints

_LEAST_OTHER_WEIGHT = 1e-9  # of a sensor's whole weight, in case one block holds all of it


class SensorEstimates(NamedTuple):
    """An estimate for each sensor, with its errors."""

    value: Floats
    block_errors: Floats  # (sensors, blocks): their squares add up to the value's variance
    weight: Floats  # the inverse of that variance, were the residuals independent

    @classmethod
    def weighted_means(cls, sensor: Ints, step: Ints, weighted: Floats, weight: Floats) -> Self:
        """Each sensor's sum of `weighted`, over its sum of `weight`."""
        sensors = sensor.max() + 1
        cell = sensor * BLOCKS + blocks_of(step)
        sums = np.bincount(cell, weighted, sensors * BLOCKS).reshape(sensors, BLOCKS)
        weights = np.bincount(cell, weight, sensors * BLOCKS).reshape(sensors, BLOCKS)
        total = weights.sum(axis=1, keepdims=True) + TINY
        mean = sums.sum(axis=1, keepdims=True) / total

        # The jackknife: how far the mean moves when a block is left out.
        other_weight = np.maximum(total - weights, _LEAST_OTHER_WEIGHT * total)
        moves = (sums - mean * weights) / other_weight
        return cls(mean[:, 0], moves * math.sqrt(1 - 1 / BLOCKS), total[:, 0])

    def common(self) -> tuple[float, float]:
        """The weighted mean over all the sensors, and its variance."""
        share = self.weight / self.weight.sum()
        errors = share @ self.block_errors
        return float(share @ self.value), float((errors**2).sum())

    def shrunk_deviations(self, *, scepticism: float = 1.0) -> Floats:
        """From the common value. `scepticism` multiplies each v_i where b is worked out."""
        share = self.weight / self.weight.sum()
        deviation = self.value - share @ self.value
        variance = self._variance_by_chance(self.block_errors - share @ self.block_errors)

        # In the mean, a sensor that is poorly known counts for little, and none counts for all.
        weights = 1 / (variance + np.median(variance) + np.median(deviation**2) + TINY)
        beyond_chance = deviation**2 - scepticism * variance
        between = max(float(np.average(beyond_chance, weights=weights)), 0.0)
        standing_out = deviation**2 - SIGNIFICANT**2 * scepticism * variance
        true_variance = np.maximum(between, standing_out)
        shrunk: Floats = deviation * true_variance / (true_variance + variance + TINY)
        return shrunk

    def _variance_by_chance(self, block_errors: Floats) -> Floats:
        """v_i, which is never less than independent residuals would give."""
        by_blocks = (block_errors**2).sum(axis=1)
        # What drifts more slowly than a block shows only between the two halves. Two halves say
        # too little of any one sensor, so all sensors share the factor.
        half_errors = block_errors.reshape(len(block_errors), 2, -1).sum(axis=2)
        by_halves = 2 * (half_errors**2).sum(axis=1)
        slow_drift = max(np.mean(by_halves / (by_blocks + TINY)), 1.0)
        variance: Floats = np.maximum(by_blocks * slow_drift, 1 / self.weight)
        return variance
