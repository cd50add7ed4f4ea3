"""The limits that keep the page under 10 MB, half of which is plotly.js, and memory modest."""

from collections.abc import Iterator

import numpy as np

from dnode.common.arrays import Ints

MOST_POINTS = 1500  # in a curve, and positions of the slider
MOST_NODES = 2048
MOST_LINKS = 3000
MOST_SENSORS = 3000
MOST_SENSOR_PLACES = 15_000  # of all moving sensors together
MOST_READINGS = 30_000  # at all positions of the slider together
MOST_WALLS_DRAWN = 3000
MOST_NAME_CHARACTERS = 150_000  # of all drawn sensors together
MOST_SCENARIO_CHARACTERS = 100_000
MOST_WARNING_CHARACTERS = 50_000
READ_AT_ONCE = 1_000_000  # numbers from one array


def evenly(count: int, most: int) -> Ints:
    """At most `most` indices below `count`, from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)


def slices(count: int, numbers_each: int, multiple_of: int = 1) -> Iterator[slice]:
    """Cover `count` items in pieces that are small enough to read."""
    size = multiple_of * max(1, READ_AT_ONCE // (max(numbers_each, 1) * multiple_of))
    for start in range(0, count, size):
        yield slice(start, min(start + size, count))


def shortened(text: str, most: int) -> str:
    """Keeps both ends: names differ at the end, and a scenario goes on after its links."""
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-(most // 2) :]}"
