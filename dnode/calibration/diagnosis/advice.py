"""Advice that several causes give."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from dnode.runtime.planning.residuals import KindReadings, needed_range

BY_A_FIT = "Let dnode fit measure that."
_FEWEST_OUTLIERS = 0.01  # the least share that is advised


class Remedy(NamedTuple):
    """Keys to set."""

    words: str  # for the advice, with the keys as a scenario would have them
    keys: dict[str, Any]  # the same by dotted key, and not rounded


def allowing_for_outliers(readings: KindReadings, share: float) -> Remedy:
    """The share, and the range over which they fall if the scenario has none."""
    kind = readings.kind
    share = max(share, _FEWEST_OUTLIERS)
    words = f"{kind.key('outliers')} = {share:.2g}"
    keys: dict[str, Any] = {kind.key("outliers"): share}
    spans = needed_range(readings)
    if spans:
        shown = [f"[{low:.12g}, {high:.12g}]" for low, high in spans]
        words += f" and {kind.key('range')} = {for_each_output(shown)}"
        keys[kind.key("range")] = spans[0] if len(spans) == 1 else spans
    return Remedy(words, keys)


def for_each_output(entries: Sequence[str]) -> str:
    """As a scenario has it: alone for one output, and else in a list."""
    if len(entries) == 1:
        return entries[0]
    return f"[{', '.join(entries)}]"
