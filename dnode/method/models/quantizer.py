"""Quantizers: which cell a raw reading falls in. Cells that move are in following.py."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from dnode.common.arrays import Flags, Floats
from dnode.method.kernels.cell import CIRCLE

_RAW_BITS = 64  # what a raw reading is counted as: a double
# Sigmas to a cell, up to which its information is averaged over a sample of the particles. Wider
# cells would save time more often, but their information gathers at edges that a sample can miss.
_SMOOTH = 2.5


class Aim(NamedTuple):
    """Where a node puts the cells of each reading. As one array, its fields are the last axis."""

    centre: Floats
    scale: Floats
    bits: Floats  # that it takes to send the two

    @classmethod
    def of(cls, array: Floats) -> "Aim":
        """From an array whose last axis holds the three."""
        return cls(array[..., 0], array[..., 1], array[..., 2])


class Quantizer(Protocol):
    """Cells on a line, whose end cells reach to infinity, or on the circle.

    An `aim` is an array (..., 3) of `Aim`s. Fixed cells need none, and pass it over.
    """

    @property
    def span(self) -> tuple[float, float]:
        """The range of the readings."""

    @property
    def circular(self) -> bool: ...

    @property
    def is_raw(self) -> bool: ...

    @property
    def follows(self) -> bool:
        """Whether the cells need an aim."""

    @property
    def bits_per_value(self) -> int:
        """What a sensor sends its node for each number."""

    def aim(self, mean: Floats, sigma: Floats, base: Floats) -> Floats:
        """From a prediction (runs, channels, particles) and the sigma at no distance."""

    def edges(self, aim: Floats | None = None) -> Floats:
        """Along the last axis, one more than there are cells; none if raw."""

    def quantize(self, values: Floats, aim: Floats | None = None) -> tuple[Floats, Floats, Floats]:
        """Each value's cell: its two edges, and its share of the range.

        Both edges of a raw value are the value, and its share is 1. NaN, no reading, gives NaN.
        """

    def is_outside(self, values: Floats) -> Flags:
        """Of the range, where it has ends that matter."""

    def is_smooth(self, sigma: float) -> bool:
        """Whether the information hardly depends on where in a cell a value lies."""


@dataclass(frozen=True)
class FixedQuantizer:
    """2^bits equal cells over `stated_span`, or those between `thresholds`. With neither, raw."""

    bits: int = 0
    stated_span: tuple[float, float] | None = None
    thresholds: tuple[float, ...] | None = None
    circular: bool = False
    follows: ClassVar[bool] = False

    @cached_property
    def span(self) -> tuple[float, float]:
        reach = CIRCLE / 2 if self.circular else math.inf
        return self.stated_span or (-reach, reach)

    @cached_property
    def is_raw(self) -> bool:
        return self.thresholds is None and self.bits == 0

    @cached_property
    def step(self) -> float:
        """The width of the inner cells; 0 if they differ, or there are none."""
        low, high = self.span
        return (high - low) / 2**self.bits if self.thresholds is None and self.bits else 0.0

    @property
    def is_periodic(self) -> bool:
        """Whether equal cells fill the circle, so that no place differs from the next cell's."""
        return self.circular and self.step > 0 and self.span[1] - self.span[0] == CIRCLE

    @property
    def bits_per_value(self) -> int:
        return _RAW_BITS if self.is_raw else math.ceil(math.log2(len(self._edges) - 1))

    def aim(self, mean: Floats, sigma: Floats, base: Floats) -> Floats:
        return np.full((*base.shape, len(Aim._fields)), np.nan)

    def edges(self, aim: Floats | None = None) -> Floats:
        return self._edges

    def quantize(self, values: Floats, aim: Floats | None = None) -> tuple[Floats, Floats, Floats]:
        if self.is_raw:
            return values, values, np.ones(values.shape)
        if self.circular:  # onto the lap that starts at the first edge
            values = values - CIRCLE * np.floor((values - self._edges[0]) / CIRCLE)
        inner, cells = self._cells
        found = cells.take(inner.searchsorted(values, "right"), axis=1)
        return found[0], found[1], found[2]

    def is_outside(self, values: Floats) -> Flags:
        if self.is_raw or self.thresholds is not None:
            return np.zeros(values.shape, dtype=bool)
        return is_outside(values, self.span, self.circular)

    def is_smooth(self, sigma: float) -> bool:
        return self.is_raw or 0 < self.step <= _SMOOTH * sigma

    @cached_property
    def shares(self) -> Floats:
        """Of the range, for each cell; a single 1 if raw, and zeros if the range has no ends."""
        if self.is_raw:
            return np.ones(1)
        if math.isinf(self.span[0]):
            return np.zeros(len(self._edges) - 1)
        return cell_shares(self._edges, self.span, self.circular)

    @cached_property
    def _cells(self) -> tuple[Floats, Floats]:
        """The inner edges, and what `quantize` gives in each cell. NaN sorts into one more."""
        edges = self._edges
        none = [math.nan, math.nan, 0.0]
        cells = np.column_stack([[edges[:-1], edges[1:], self.shares], none])
        return np.append(edges[1:-1], math.nan), cells

    @cached_property
    def _edges(self) -> Floats:
        if self.is_raw:
            return np.empty(0)
        if self.thresholds is not None:
            inner = list(self.thresholds)
            if self.circular:
                return np.array([*inner, inner[0] + CIRCLE], dtype=np.float64)
            return np.array([-math.inf, *inner, math.inf], dtype=np.float64)
        low, high = self.span
        edges = low + self.step * np.arange(2**self.bits + 1.0)
        # On part of the circle the two end cells meet opposite the middle of the range.
        reach = CIRCLE / 2 if self.circular else math.inf
        edges[0] = (low + high) / 2 - reach
        edges[-1] = (low + high) / 2 + reach
        return edges


def about(angles: Floats, centre: Floats | float) -> Floats:
    """The same angles, within half a circle of `centre`."""
    near: Floats = angles - CIRCLE * np.floor((angles - centre) / CIRCLE + 0.5)
    return near


def is_outside(values: Floats, span: tuple[float, float], circular: bool) -> Flags:
    """Of the range. On the circle, whole turns make no difference."""
    low, high = span
    if circular:
        return (values - low) % CIRCLE > high - low
    return (values < low) | (values > high)


def cell_shares(edges: Floats, span: tuple[float, float], circular: bool) -> Floats:
    """The share of the range that lies between each two edges, which are the last axis."""
    low, high = span
    laps: Floats | float = 0.0  # of the circle, each of which holds the whole range
    from_low = edges - low
    if circular:
        laps, from_low = np.divmod(from_low, CIRCLE)
    share_below = laps + np.clip(from_low / (high - low), 0.0, 1.0)
    return np.diff(share_below, axis=-1)
