"""Cells that follow the prediction.

The node tells a woken sensor a centre c and a scale a, and the sensor quantizes (z - c) / a with
the thresholds of Max (1960) for a standard normal. c is the predicted reading, and a^2 the
variance of the innovation z - c. Both are rounded before they are sent: a to the sensor's sigma
times a power of the root of two, and c to a multiple of a / 2.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from dnode.common.arrays import Flags, Floats
from dnode.method.kernels.cell import CIRCLE
from dnode.method.models.quantizer import Aim, about, cell_shares, is_outside

# The 32 scales run from 1/8 of sigma to 5,800 times it. Each further bit would be sent with every
# reading, and serve only a prediction that is still wider.
_SCALE_BITS = 5
_LOWEST_SCALE = -6
_HIGHEST_SCALE = _LOWEST_SCALE + 2**_SCALE_BITS - 1


@dataclass(frozen=True)
class FollowingQuantizer:
    """A `Quantizer` whose edges are c + a t, for each of the `thresholds` t."""

    thresholds: tuple[float, ...]
    span: tuple[float, float]
    circular: bool
    is_raw: ClassVar[bool] = False
    follows: ClassVar[bool] = True

    @property
    def bits_per_value(self) -> int:
        return math.ceil(math.log2(len(self.thresholds) + 1))

    def aim(self, mean: Floats, sigma: Floats, base: Floats) -> Floats:
        low, high = self.span
        if self.circular:  # unwrap the predicted angles about their mean direction
            radians = np.radians(mean)
            direction = np.arctan2(np.sin(radians).sum(axis=2), np.cos(radians).sum(axis=2))
            mean = about(mean, np.degrees(direction)[..., None])
        centre = mean.mean(axis=2)
        spread = np.sqrt(mean.var(axis=2) + (sigma**2).mean(axis=2))

        half_octaves = np.rint(2 * np.log2(spread / base))
        scale = base * 2 ** (half_octaves.clip(_LOWEST_SCALE, _HIGHEST_SCALE) / 2)
        if self.circular:
            widest = CIRCLE / 2 / (self.thresholds[-1] + 0.5)  # that still leaves two end cells
            scale = np.minimum(scale, widest)
            centre = about(centre, (low + high) / 2)

        spacing = scale / 2  # of the centres that can be sent
        levels = np.ceil((high - low) / spacing)
        centre = low + spacing * np.rint((centre - low) / spacing).clip(0, levels)
        bits = _SCALE_BITS + np.ceil(np.log2(levels + 1))
        return np.stack(Aim(centre, scale, bits), axis=-1)

    def edges(self, aim: Floats | None = None) -> Floats:
        assert aim is not None
        centre, scale, _ = Aim.of(aim[..., None, :])
        reach = CIRCLE / 2 if self.circular else math.inf
        inner = centre + scale * self.thresholds
        return np.concatenate([centre - reach, inner, centre + reach], axis=-1)

    def quantize(self, values: Floats, aim: Floats | None = None) -> tuple[Floats, Floats, Floats]:
        assert aim is not None
        edges = self.edges(aim)
        if self.circular:
            values = about(values, Aim.of(aim).centre)
        cell = (values[..., None] >= edges[..., 1:-1]).sum(axis=-1, keepdims=True)
        shares = cell_shares(edges, self.span, self.circular)
        lower = np.take_along_axis(edges, cell, axis=-1)[..., 0]
        upper = np.take_along_axis(edges, cell + 1, axis=-1)[..., 0]
        share = np.take_along_axis(shares, cell, axis=-1)[..., 0]
        missing = np.where(np.isnan(values), np.nan, 0.0)
        return lower + missing, upper + missing, share

    def is_outside(self, values: Floats) -> Flags:
        return is_outside(values, self.span, self.circular)

    def is_smooth(self, sigma: float) -> bool:
        return False
