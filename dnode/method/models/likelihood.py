"""How a reading comes about, given its mean m = h(x) and its sigma s.

With probability 1 - o the raw reading is Gaussian, and otherwise an outlier that is uniform over
the quantizer's range. So a cell [lower, upper) that covers the share u of that range has

    p = (1 - o) (Phi((upper - m) / s) - Phi((lower - m) / s)) + o u,

where an angle's Gaussian is wrapped round the circle. With o = 0 this is the paper's likelihood
(Section IV). o u is called the floor. A raw reading has the two densities in place of these terms.

The simulator, the filters and the bounds all take this one model from `Likelihood`.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Floats
from dnode.method.kernels.likelihood import add_log_likelihood, score_innovations
from dnode.method.models.information import InformationTable, summed_information
from dnode.method.models.measurement import Prediction
from dnode.method.models.quantizer import FixedQuantizer, Quantizer, cell_shares


class ReadCells(NamedTuple):
    """The cells that were read, each (runs, channels). `lower` is NaN where there is none."""

    lower: Floats
    upper: Floats
    floor: Floats


@dataclass(frozen=True)
class Likelihood:
    """Of the readings of one bank. `outliers` is o."""

    quantizer: Quantizer
    outliers: float = 0.0

    def __reduce__(self) -> tuple[object, ...]:
        # A rank is sent its likelihood with every batch: keep what it has worked out.
        return _shared, (self.quantizer, self.outliers)

    def simulate(
        self,
        prediction: Prediction,
        noise: Floats,
        draws: Floats | None,
        origin: Floats | float = 0.0,
    ) -> Floats:
        """Raw readings (runs, channels), from the prediction at one true state.

        `noise` is standard normal, and `draws` (runs, channels, 2) are uniform: whether a reading
        is an outlier, and where. The range counts from `origin`.
        """
        inlier = prediction.mean[..., 0] + prediction.sigma[..., 0] * noise
        if draws is None or not self.outliers:
            return inlier
        low, high = self.quantizer.span
        outlier = low + (high - low) * draws[..., 1] + origin
        return np.where(draws[..., 0] < self.outliers, outlier, inlier)

    def quantize(self, values: Floats, aim: Floats | None = None) -> ReadCells:
        """The cells of raw `values`, of any shape."""
        lower, upper, share = self.quantizer.quantize(values, aim)
        return ReadCells(lower, upper, self._floor_per_share * share)

    def log_likelihood(
        self,
        prediction: Prediction,
        cells: ReadCells,
        total: Floats,
        tally: Floats,
        power: Floats | None = None,
    ) -> None:
        """Add log p of every channel to `total` (runs, particles).

        To `tally` (runs, 2) add the values read, and those of them that lie beyond the cloud.
        A `power` (runs,) below 1 softens p, for filters/search.py.
        """
        mean, sigma, _ = prediction
        power = _whole_power(total.shape[0]) if power is None else power
        add_log_likelihood(
            mean, sigma, *cells, power, self.outliers, self.quantizer.circular, total, tally
        )

    def innovations(self, prediction: Prediction, cells: ReadCells, weights: Floats) -> Floats:
        """r and r e^2 for each run and channel, whose sums give the normalised innovation squared.

        e is the reading less its predicted mean, over its predicted spread. For a cell, e^2 is
        averaged over the cell. r is the probability that the reading is no outlier. If filter and
        model are right, NIS = sum of r e^2 / sum of r is 1.
        """
        mean, sigma, _ = prediction
        scores = np.empty((*mean.shape[:2], 2))
        circular = self.quantizer.circular
        score_innovations(mean, sigma, *cells, weights, self.outliers, circular, scores)
        return scores

    def information(self, mean: Floats, sigma: Floats, aim: Floats | None = None) -> Floats:
        """(runs, channels, 3, particles): see information.py. Only cells that follow get an aim."""
        if aim is None:
            return self.table.interpolated(mean, sigma)
        quantizer = self.quantizer
        edges = quantizer.edges(aim)
        floors = self.outliers * cell_shares(edges, quantizer.span, quantizer.circular)
        return summed_information(mean, sigma, edges, floors, self.outliers, quantizer.circular)

    @cached_property
    def table(self) -> InformationTable:
        quantizer = self.quantizer
        assert isinstance(quantizer, FixedQuantizer)
        return InformationTable(quantizer, self._floor_per_share * quantizer.shares, self.outliers)

    @cached_property
    def _floor_per_share(self) -> float:
        """A raw reading's floor is a density. It holds beyond the range too: none is impossible."""
        low, high = self.quantizer.span
        return self.outliers / (high - low) if self.quantizer.is_raw else self.outliers


@lru_cache(maxsize=32)
def _shared(quantizer: Quantizer, outliers: float) -> Likelihood:
    return Likelihood(quantizer, outliers)


@lru_cache(maxsize=4)
def _whole_power(runs: int) -> Floats:
    return np.ones(runs)
