"""A live tracker's warnings. Each is given once, as its cause may last for a million steps."""

import numpy as np

from dnode.common.arrays import Floats, Ints
from dnode.runtime.live.plan import Share
from dnode.runtime.live.state import State


class Notices:
    def __init__(self, share: Share) -> None:
        self._names = share.names
        self._topics = set[str]()
        self._news: list[str] = []
        # The least and the most that each should read: (2, sensors, outputs).
        self._spans = np.full((2, *share.calibration.scale.shape), np.nan)
        for row, outputs in enumerate(share.outputs):
            for axis, output in enumerate(outputs):
                if output.span and not output.quantity.circular:
                    self._spans[:, row, axis] = output.span
        self._has_spans = not np.isnan(self._spans).all()

    def add(self, topic: str, text: str) -> None:
        """Unless there has been one on this topic."""
        if topic not in self._topics:
            self._topics.add(topic)
            self._news.append(text)

    def take(self) -> list[str]:
        """Those since the last call."""
        news = self._news
        self._news = []
        return news

    def review(self, sensor: Ints, value: Floats, state: State) -> None:
        """A step's readings, and what came of them."""
        if state.contradicted:
            self.add(
                "lost",
                f"readings kept contradicting the filter at step {state.step}, and it searches "
                "anew. The bound means little wherever the state is `contradicted`. If that goes "
                "on, check the readings' units, the sensors' places and the noise.",
            )
        if not self._has_spans:
            return
        low, high = self._spans[:, sensor]
        if (outside := (value < low) | (value > high)).any():
            at = tuple(np.argwhere(outside)[0])
            self.add(
                "range",
                f"{value[at]:g} of the sensor {self._names[sensor[at[0]]]!r} is outside the "
                f"quantizer's range {low[at]:g} to {high[at]:g}. Such readings fall in its end "
                "cells, so check their unit or widen the range.",
            )
