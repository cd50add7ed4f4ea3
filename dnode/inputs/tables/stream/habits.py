"""Estimates, from the rows so far, of the `Habits` that a recording measures on all its rows."""

import math
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from dnode.common.arrays import Floats, Ints
from dnode.inputs.tables import grouping
from dnode.inputs.tables.grouping import WITHIN_A_SCAN, Habits, Rows, Rules

_BINS_PER_DOUBLING = 64  # so the gaps in one bin differ by 1.1% at most


class _Gaps:
    """The gaps between the rows of one series, in a histogram whose size does not grow.

    A burst is counted only with the pause that ends it, or else its short gaps could outweigh the
    pauses for a moment. Short gaps that go on for a whole step are counted without one. Until any
    gap is counted, the sensor is taken to scan once a step.
    """

    def __init__(self, dt: float) -> None:
        self._longest = grouping.longest_gap(dt)
        self.usual = self._longest
        bins = _bin(self._longest) + 1
        self._gap_of_bin = np.zeros(bins, np.int64)  # the longest that has fallen in it
        self._time_spent = np.zeros(bins, np.int64)
        self._last_row: int | None = None
        self._uncounted: list[int] = []

    def learn(self, times: Iterable[int], *, final: bool) -> None:
        """The `times` are sorted. Those that are no later than one seen before are passed over."""
        ripe = 0  # how many of the uncounted gaps can be counted now
        for time in times:
            if self._last_row is None:
                self._last_row = time
            if time > self._last_row:
                gap = min(time - self._last_row, self._longest)
                self._last_row = time
                self._uncounted.append(gap)
                if gap > WITHIN_A_SCAN * self.usual:
                    ripe = len(self._uncounted)
        if final or sum(self._uncounted[ripe:]) >= self._longest:
            ripe = len(self._uncounted)
        if ripe:
            self._count(self._uncounted[:ripe])
            del self._uncounted[:ripe]

    def _count(self, gaps: list[int]) -> None:
        for gap in gaps:
            index = _bin(gap)
            self._gap_of_bin[index] = max(self._gap_of_bin[index], gap)
            self._time_spent[index] += gap
        self.usual = grouping.usual_gap(self._gap_of_bin, self._time_spent)


def _bin(gap: int) -> int:
    return int(_BINS_PER_DOUBLING * math.log2(gap))


class HabitsSoFar:
    """`places` are those of the sensor table."""

    def __init__(self, rules: Rules, places: Floats, dt: float) -> None:
        self._rules = rules
        self._gaps: dict[int, _Gaps] = defaultdict(lambda: _Gaps(dt))
        self._corners = places
        self.extent = grouping.extent_of(places)
        # Of the labelled arrivals in the steps that have ended:
        self._arrivals = 0
        self._lone_arrivals = 0

    def estimate(self, rows: Rows, *, final: bool) -> Habits:
        """The `rows` are all that are held, seen before or not. If `final`, no more will come."""
        labels_tell = False
        if rows.arrivals and rows.arrivals.label is not None:
            label = rows.arrivals.label
            lone = self._lone_arrivals + grouping.lone_labels(label)
            labels_tell = grouping.labels_tell(lone, self._arrivals + len(label))
        return Habits(self._usual_gaps(rows, final), labels_tell, self.extent)

    def add_places(self, places: list[Floats]) -> None:
        """Where rows say that their sensors were."""
        known = np.vstack([self._corners, *places])
        self._corners = np.array([known.min(axis=0), known.max(axis=0)])
        self.extent = grouping.extent_of(self._corners)

    def add_labels(self, label: Ints) -> None:
        """Those of the arrivals in a step that ends."""
        self._arrivals += len(label)
        self._lone_arrivals += grouping.lone_labels(label)

    def _usual_gaps(self, rows: Rows, final: bool) -> dict[int, int]:
        scanned = self._rules.cluttered[rows.sensor]
        if not scanned.any():
            return {}
        series = self._rules.series(rows.sensor[scanned], rows.reference[scanned])
        times_by_series = defaultdict(list)
        for number, time in zip(series.tolist(), rows.micros[scanned].tolist(), strict=True):
            times_by_series[number].append(time)
        for number, times in times_by_series.items():
            self._gaps[number].learn(sorted(times), final=final)
        return {number: self._gaps[number].usual for number in times_by_series}
