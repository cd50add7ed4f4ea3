"""Live readings against their quantizers' ranges. A recording's are checked as it is read."""

import numpy as np

from dnode.common.arrays import Floats, Ints
from dnode.common.findings import Finding
from dnode.runtime.live.share import Share


class Spans:
    """The least and the most that each output of each sensor should read, or NaN."""

    def __init__(self, share: Share) -> None:
        self._names = share.names
        self._spans = np.full((2, *share.calibration.scale.shape), np.nan)
        for row, outputs in enumerate(share.outputs):
            for column, output in enumerate(outputs):
                if output.span and not output.quantity.circular:
                    self._spans[:, row, column] = output.span
        self.are_stated = not np.isnan(self._spans).all()

    def first_outside(self, sensor: Ints, value: Floats) -> Finding | None:
        """Among one step's readings."""
        low, high = self._spans[:, sensor]
        outside = (value < low) | (value > high)
        if not outside.any():
            return None
        at = tuple(np.argwhere(outside)[0])
        name = self._names[sensor[at[0]]]
        return Finding(
            "reading-outside-range",
            f"{value[at]:g} of the sensor {name!r} is outside the "
            f"quantizer's range {low[at]:g} to {high[at]:g}. Such readings fall in its end "
            "cells, so check their unit or widen the range.",
            sensor=name,
            value=value[at],
            lowest=low[at],
            highest=high[at],
        )
