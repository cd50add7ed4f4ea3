"""Notice values that cannot be of the one target: a logger's code, or a second target's rows."""

from collections.abc import Iterator

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.common.findings import Finding
from dnode.inputs.tables.cells.table import Table
from dnode.inputs.tables.recording.readings import JoinedReadings
from dnode.inputs.tables.recording.repeats import Locate
from dnode.inputs.tables.recording.unused import MOST_TARGETS, several_targets

_FAR = 30  # times the span of the values on the near side of a gap
_FEWEST = 8  # distinct values, to tell what is usual; and rows of a target, to tell its course
_SENSORS, _READINGS = 10, 200  # that are tried, and of each
_ROUGHER = 2.0


def far_values(values: Floats, sensor: Ints) -> Flags:
    """Those beyond a gap that dwarfs all the rest, as a code for no reading is."""
    far = _beyond_a_gap(values)
    for row in np.unique(sensor[far]):
        own = sensor == row
        if far[own].mean() > 0.5 and len(np.unique(values[own & far])) >= _FEWEST:
            far[own] = False  # the sensor itself stands far off
    return far


def _beyond_a_gap(values: Floats) -> Flags:
    """However often a code stands, it is one distinct value, and so cannot pass for the bulk."""
    distinct = np.unique(values[~np.isnan(values)])
    if (count := len(distinct)) < _FEWEST:
        return np.zeros(len(values), np.bool_)
    low = count // 4
    high = count - 1 - count // 4
    gaps = np.diff(distinct)
    for _ in range(2):  # each side again, with the span that the other has added
        above = gaps[high:] > _FAR * (distinct[high:-1] - distinct[low])
        high += int(np.append(above, True).argmax())
        below = gaps[:low] > _FAR * (distinct[high] - distinct[1 : low + 1])
        low -= int(np.append(below[::-1], True).argmax())
    return np.asarray((values < distinct[low]) | (values > distinct[high]))


def code_warnings(values: Floats, sensor: Ints, locate: Locate) -> Iterator[Finding]:
    """`values` are (rows, outputs), and all rows are of one kind."""
    for axis, column_values in enumerate(values.T):
        if (far := far_values(column_values, sensor)).any():
            table, column, row = locate(int(far.argmax()), axis)
            problem = (
                f"lies far from all other values ({far.sum()} such in all); if it means no value, "
                f'set files.missing = ["{table.cells[column][row]}"]'
            )
            yield Finding(
                "far-values",
                str(table.error(column, row, problem)),
                **table.place_values(column, row),
                count=far.sum(),
            )
            return


def second_target_warnings(found: JoinedReadings) -> Iterator[Finding]:
    """Unused columns that sort a sensor's readings into courses far smoother than their mix."""
    sensors, starts, counts = np.unique(found.sensor, return_index=True, return_counts=True)
    ratios: dict[str, list[float]] = {}
    tables: dict[str, Table] = {}
    for busy in np.argsort(-counts, kind="stable")[: min(_SENSORS, len(sensors))]:
        index = starts[busy] + np.arange(min(counts[busy], _READINGS))
        table = found.locate(int(index[0]), 0)[0]
        located = [found.locate(at, 0) for at in index.tolist()] if table.unused else []
        index = index[: len(located)][[own.path == table.path for own, _, _ in located]]
        rows = [row for own, _, row in located if own.path == table.path]
        for header in table.unused:
            label = np.unique(table.others[header][rows], return_inverse=True)[1]
            if 0 < label.max() < min(MOST_TARGETS, len(rows) / _FEWEST):
                course = found.times.micros[index], found.value[index, 0]
                apart = _roughness(*course, label)
                mixed = _roughness(*course, 0 * label)
                ratios.setdefault(header, []).append(mixed / (apart + 1e-300))
                tables[header] = table
    for header, each in ratios.items():
        if np.median(each) > _ROUGHER:
            yield several_targets(tables[header], header)


def _roughness(micros: Ints, values: Floats, label: Ints) -> float:
    """How far a value usually lies from the line through its neighbours of the same label."""
    order = np.lexsort((micros, label))
    label = label[order]
    change = np.diff(values[order])
    interval = np.diff(micros[order])
    share = interval[:-1] / np.maximum(interval[:-1] + interval[1:], 1)
    off = change[:-1] - share * (change[:-1] + change[1:])
    return float(np.median(np.abs(off[label[2:] == label[:-2]])))
