"""The plane, or in 2-D the line, that a layout of sensors lies nearest to."""

from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Floats

_FLAT = 0.2  # of the sensors' length: a thicker layout has no mirror image to speak of


class LayoutPlane(NamedTuple):
    centre: Floats
    normal: Floats
    sizes: Floats  # the spread along each principal axis, thinnest first

    @classmethod
    def of(cls, places: Floats) -> "LayoutPlane":
        """From (sensors, axes)."""
        centre = places.mean(axis=0)
        offsets = places - centre
        variances, directions = np.linalg.eigh(offsets.T @ offsets / len(offsets))
        return cls(centre, directions[:, 0], np.sqrt(variances.clip(0.0)))

    @property
    def is_flat(self) -> bool:
        return bool(self.sizes[0] < _FLAT * self.sizes[-1])
