"""A live tracker's warnings. Each is given once, as its cause may last for a million steps."""

from collections.abc import Iterable

import numpy as np

from dnode.common.arrays import Floats, Ints
from dnode.common.findings import Finding
from dnode.runtime.live.plan import Share
from dnode.runtime.live.state import State


class Notices:
    def __init__(self, share: Share) -> None:
        self._names = share.names
        self._codes = set[str]()
        self._news: list[Finding] = []
        # The least and the most that each should read: (2, sensors, outputs).
        self._spans = np.full((2, *share.calibration.scale.shape), np.nan)
        for row, outputs in enumerate(share.outputs):
            for axis, output in enumerate(outputs):
                if output.span and not output.quantity.circular:
                    self._spans[:, row, axis] = output.span
        self._has_spans = not np.isnan(self._spans).all()

    def add_of_set_up(self, findings: Iterable[Finding]) -> None:
        """These come only once, so several may have the same code."""
        self._news += dict.fromkeys(findings)

    def add(self, finding: Finding) -> None:
        """Unless a step has already had one with this code."""
        if finding.code not in self._codes:
            self._codes.add(finding.code)
            self._news.append(finding)

    def take(self) -> list[Finding]:
        """Those since the last call."""
        news = self._news
        self._news = []
        return news

    def review(self, sensor: Ints, value: Floats, state: State) -> None:
        """A step's readings, and what came of them."""
        if state.contradicted:
            self.add(
                Finding(
                    "readings-contradict-filter",
                    f"readings kept contradicting the filter at step {state.step}, and it searches "
                    "anew. The bound means little wherever the state is `contradicted`. If that "
                    "goes on, check the readings' units, the sensors' places and the noise.",
                    count=1,
                    steps=state.step,
                ),
            )
        if not self._has_spans:
            return
        low, high = self._spans[:, sensor]
        if (outside := (value < low) | (value > high)).any():
            at = tuple(np.argwhere(outside)[0])
            name = self._names[sensor[at[0]]]
            self.add(
                Finding(
                    "reading-outside-range",
                    f"{value[at]:g} of the sensor {name!r} is outside the "
                    f"quantizer's range {low[at]:g} to {high[at]:g}. Such readings fall in its end "
                    "cells, so check their unit or widen the range.",
                    sensor=name,
                    value=value[at],
                    lowest=low[at],
                    highest=high[at],
                ),
            )
