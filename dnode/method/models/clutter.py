"""Scans: the target's reading, if it is detected, among false ones (Bar-Shalom and Tse, 1975).

A scan has the target's reading with the probability D, and a Poisson number of false readings that
are spread evenly. Let the cell i, of all outputs together, have the probability p_i(x) for the
target's reading, and on average c_i false ones. For raw readings both are densities. With the odds
f_i = D p_i / c_i, the scan is L times as likely as if all its readings were false:

    L(x) = 1 - D + the sum of f over its readings.

That sums over which reading is the target's, so nothing is gated or assigned. Where the sensor
cannot see x, D is 0 and L is 1.

The information is the mean of (grad L) (grad L)' / L over scans that are all false. Writing 1 / L
as the integral of exp(-t L) makes that mean a closed form. With g_i the gradient of f_i,

    J = integral over t > 0 of exp(-t (1 - D) - sum c_i (1 - e_i)) (sum c_i e_i g_i g_i' + m m') dt,
    e_i = exp(-t f_i),      m = sum c_i e_i g_i.

D is taken as constant there, so the edge of a sensor's view adds no information.

kernels/scan.py computes L, kernels/scan_integral.py takes the integral, and
kernels/scan_information.py interpolates it.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.method.kernels.scan import add_scan_log_likelihood
from dnode.method.kernels.scan_information import COORDINATES, interpolate_scan_information
from dnode.method.models.quantizer import FixedQuantizer

# The numbers in the table of the lattice's nodes: 32 MB at most. With fewer, more of the nodes are
# worked out twice, to the same values.
_TABLE_SIZE = 2**22
_MOST_NODES_OF_ONE_OUTPUT = 2**15  # within that size, each further output has four times as many
_NARROWEST = 1e-9  # of the range: a cell that lies outside it still has false readings, if seldom


@dataclass(frozen=True)
class ScanCells:
    """The cells that were read, each (runs, slots, readings, outputs). NaN pads shorter scans."""

    lower: Floats
    upper: Floats
    false: Floats  # c, without the last axis

    def __getitem__(self, index: Any) -> "ScanCells":
        return ScanCells(self.lower[index], self.upper[index], self.false[index])


class ScanScores(NamedTuple):
    """How well a weighted cloud foresaw each scan: (runs, slots).

    b_j is the probability that reading j is the target's, and b_0 that none is.
    """

    inliers: Floats  # the r of likelihood.py, which is b_j, summed over readings and outputs
    squares: Floats  # and r e^2
    log_odds: Floats  # log E[L]: the track score (Sittler, 1964)
    doubt: Floats  # 1 less the largest b


class _JoinedCells(NamedTuple):
    """All outputs' quantizers end to end, as kernels/scan_integral.py takes them."""

    edges: Floats
    widths: Floats
    layout: Floats


class _Lattice(NamedTuple):
    """The nodes of kernels/scan_information.py that are known, and their kernels/node_table.py."""

    salts: Ints
    table: Ints
    nodes: Floats


@dataclass(frozen=True)
class Clutter:
    """The misses and false readings of the sensors that share these `quantizers`, one an output."""

    quantizers: tuple[FixedQuantizer, ...]
    detection: float
    density: float  # false readings in a scan, for each unit of all the outputs together

    def __reduce__(self) -> tuple[object, ...]:
        # A rank is sent this with every batch: keep what it has worked out.
        return _shared, (self.quantizers, self.detection, self.density)

    @cached_property
    def spans(self) -> Floats:
        """(outputs, 2): the lowest and the highest false reading."""
        return np.array([quantizer.span for quantizer in self.quantizers])

    @cached_property
    def rate(self) -> float:
        """False readings in a scan; infinite if some output's range has no ends."""
        return self.density * math.prod(high - low for low, high in self.spans.tolist())

    def quantize(self, values: Floats) -> ScanCells:
        """The cells of raw `values` (..., outputs)."""
        lower, upper = np.empty((2, *values.shape))
        false = np.full(values.shape[:-1], self.density)
        for k, quantizer in enumerate(self.quantizers):
            lower[..., k], upper[..., k], share = quantizer.quantize(values[..., k])
            false *= _widths(quantizer, share)
        return ScanCells(lower, upper, false)

    def log_likelihood(
        self,
        mean: Floats,
        sigma: Floats,
        seen: Floats,
        cells: ScanCells,
        total: Floats,
        power: Floats | None = None,
        weights: Floats | None = None,
    ) -> ScanScores:
        """Add log L of every scan to `total` (runs, particles). Scores need the cloud's `weights`.

        `mean` and `sigma` are (runs, slots, outputs, particles), and `seen` lacks the outputs.
        A `power` (runs,) below 1 softens p, for filters/search.py.
        """
        if power is None:
            power = np.ones(len(total))
        if weights is None:
            weights = np.empty((0, 0))
        scores = np.zeros((*mean.shape[:2], 4))
        chance = np.ascontiguousarray(self.detection * seen)
        lower, upper, false = map(np.ascontiguousarray, (cells.lower, cells.upper, cells.false))
        circular = self.circular.astype(np.float64)
        add_scan_log_likelihood(
            mean, sigma, chance, lower, upper, false, circular, power, weights, total, scores
        )
        return ScanScores(*np.moveaxis(scores, 2, 0))

    def information(self, mean: Floats, sigma: Floats) -> Floats:
        """J about (m_1, s_1, m_2, s_2, ...), the outputs' means and sigmas, to about 0.5%.

        From (scans, outputs, particles) to (scans, 2 outputs, 2 outputs, particles).
        """
        scans, outputs, count = mean.shape
        values = np.empty((scans, 2 * outputs, 2 * outputs, count))
        interpolate_scan_information(
            mean, sigma, *self._cells, self.detection, self.density, *self._lattice, values
        )
        return values

    @cached_property
    def circular(self) -> Flags:
        return np.array([quantizer.circular for quantizer in self.quantizers])

    @cached_property
    def _cells(self) -> _JoinedCells:
        all_edges = []
        all_widths = []
        layout = []
        first = 0
        for quantizer in self.quantizers:
            edges = quantizer.edges()
            last = first + len(edges) - 1
            layout.append([first, last, quantizer.step, quantizer.circular, quantizer.is_periodic])
            all_edges.append(edges)
            # Padded to the length of the edges, so that the same places serve for both.
            all_widths.append(np.resize(_widths(quantizer, quantizer.shares), len(edges)))
            first = last + 1
        return _JoinedCells(
            edges=np.concatenate(all_edges, dtype=float),
            widths=np.concatenate(all_widths, dtype=float),
            layout=np.array(layout, float),
        )

    @cached_property
    def _lattice(self) -> _Lattice:
        outputs = len(self.quantizers)
        entries = (2 * outputs) ** 2
        affordable = 2 ** int(math.log2(_TABLE_SIZE / entries))
        rows = min(affordable, _MOST_NODES_OF_ONE_OUTPUT * 4 ** (outputs - 1))
        return _Lattice(
            salts=np.random.default_rng(0).integers(-(2**63), 2**63, (outputs, COORDINATES)),
            table=np.zeros((2 * rows + 1, 2), np.int64),
            nodes=np.empty((rows, entries)),
        )


def _widths(quantizer: FixedQuantizer, shares: Floats) -> Floats:
    """Of cells with these shares of the range; 1 for raw readings, whose p and c are densities."""
    low, high = quantizer.span
    return shares if quantizer.is_raw else (high - low) * np.maximum(shares, _NARROWEST)


@lru_cache(maxsize=8)
def _shared(quantizers: tuple[FixedQuantizer, ...], detection: float, density: float) -> Clutter:
    return Clutter(quantizers, detection, density)
