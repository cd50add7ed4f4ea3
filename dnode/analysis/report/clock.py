"""Steps as times on an axis."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from dnode.analysis.report.thinning import MOST_POINTS
from dnode.common.arrays import Floats, Ints

_FAR_FROM_ZERO = 1e5  # seconds; beyond it, tick labels hide the steps
_UNIX_TIMES = (1e8, 1e10)  # the years 1973 to 2286


@dataclass(frozen=True)
class Clock:
    time: Floats  # of every step, as saved

    @property
    def origin(self) -> float:
        return float(self.time[0]) if abs(self.time[0]) >= _FAR_FROM_ZERO else 0.0

    @property
    def seconds(self) -> Floats:
        return self.time - self.origin

    @property
    def title(self) -> str:
        return "time since step 1 (s)" if self.origin else "time (s)"

    @property
    def origin_note(self) -> str:
        if not self.origin:
            return ""
        note = f"Times count from step 1, at {self.origin:.3f} s"
        if _UNIX_TIMES[0] < self.origin < _UNIX_TIMES[1]:
            date = datetime.fromtimestamp(self.origin, UTC)
            note += f" (as Unix time, {date:%Y-%m-%d %H:%M:%S} UTC)"
        return f"{note}."

    @property
    def bin_width(self) -> int:
        """The steps that make one point of a curve."""
        return math.ceil(len(self.time) / MOST_POINTS)

    @property
    def bin_seconds(self) -> Floats:
        return self.bin_means(self.seconds)

    def bin_means(self, values: Floats) -> Floats:
        """Over the last axis, which starts at a bin's edge. NaNs are left out."""
        known = ~np.isnan(values)
        edges = self._edges(values)
        sums = np.add.reduceat(np.where(known, values, 0.0), edges, axis=-1)
        counts = np.add.reduceat(known, edges, axis=-1, dtype=np.int64)
        means: Floats = sums / np.where(counts, counts, np.nan)
        return means

    def bin_maxima(self, values: Floats) -> Floats:
        return np.maximum.reduceat(values, self._edges(values), axis=-1)

    def bin_note(self, statistic: str) -> str:
        if self.bin_width == 1:
            return ""
        return f"Each point is the {statistic} of {self.bin_width:,} steps."

    def _edges(self, values: Floats) -> Ints:
        return np.arange(0, values.shape[-1], self.bin_width)
