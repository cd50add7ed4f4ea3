"""Notice values that cannot be of the one target: a logger's code, or a second target's rows."""

from collections.abc import Iterator

import numpy as np

from dnode.common.arrays import TINY, Flags, Floats, Ints
from dnode.common.findings import Finding
from dnode.inputs.tables.cells.table import Table
from dnode.inputs.tables.recording.readings import JoinedReadings
from dnode.inputs.tables.recording.repeats import Locate
from dnode.inputs.tables.recording.unused import MOST_TARGETS, several_targets

_FAR = 30  # times the span of the values on the near side of a gap
_FEWEST = 8  # distinct values, to tell what is usual; and rows of a target, to tell its course
_SENSORS = 10  # the busiest, whose readings are searched for a second target
_READINGS = 200  # the first of each of those
_ROUGHER = 2.0  # times; a mix that is so much rougher than its parts is of several targets


def far_values(values: Floats, sensor: Ints) -> Flags:
    """Those beyond a gap that dwarfs all the rest, as a code for no reading is."""
    far = _beyond_a_gap(values)
    for row in np.unique(sensor[far]):
        of_sensor = sensor == row
        mostly_far = far[of_sensor].mean() > 0.5
        if mostly_far and len(np.unique(values[of_sensor & far])) >= _FEWEST:
            far[of_sensor] = False  # the sensor itself stands far off
    return far


def _beyond_a_gap(values: Floats) -> Flags:
    """However often a code stands, it is one distinct value, and so cannot pass for the bulk.

    The bulk starts as the middle half of the distinct values, from `low` to `high`. It grows
    outwards on each side, up to the first gap that is `_FAR` times as wide as the bulk is by then.
    """
    distinct = np.unique(values[~np.isnan(values)])
    count = len(distinct)
    if count < _FEWEST:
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
        far = far_values(column_values, sensor)
        if far.any():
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


def second_target_warnings(joined: JoinedReadings) -> Iterator[Finding]:
    """Unused columns that sort a sensor's readings into courses far smoother than their mix."""
    _, starts, counts = np.unique(joined.sensor, return_index=True, return_counts=True)
    ratios: dict[str, list[float]] = {}
    tables: dict[str, Table] = {}
    for busy in np.argsort(-counts, kind="stable")[:_SENSORS]:
        readings = starts[busy] + np.arange(min(counts[busy], _READINGS))
        table = joined.locate(int(readings[0]), 0).table
        for header, ratio in _roughness_ratios(joined, readings, table):
            ratios.setdefault(header, []).append(ratio)
            tables[header] = table
    for header, by_sensor in ratios.items():
        if np.median(by_sensor) > _ROUGHER:
            yield several_targets(tables[header], header)


def _roughness_ratios(
    joined: JoinedReadings, readings: Ints, table: Table
) -> Iterator[tuple[str, float]]:
    """For each unused column with few labels, how much rougher the `readings` are if mixed."""
    if not table.unused:
        return
    cells = [joined.locate(reading, 0) for reading in readings.tolist()]
    readings = readings[[cell.table.path == table.path for cell in cells]]
    rows = [cell.row for cell in cells if cell.table.path == table.path]
    micros = joined.times.micros[readings]
    values = joined.value[readings, 0]
    for header in table.unused:
        label = np.unique(table.others[header][rows], return_inverse=True)[1]
        if 0 < label.max() < min(MOST_TARGETS, len(rows) / _FEWEST):
            apart = _roughness(micros, values, label)
            mixed = _roughness(micros, values, np.zeros_like(label))
            yield header, mixed / (apart + TINY)


def _roughness(micros: Ints, values: Floats, label: Ints) -> float:
    """How far a value usually lies from the line through its neighbours of the same label."""
    order = np.lexsort((micros, label))
    label = label[order]
    change = np.diff(values[order])
    interval = np.diff(micros[order])
    share = interval[:-1] / np.maximum(interval[:-1] + interval[1:], 1)
    deviation = change[:-1] - share * (change[:-1] + change[1:])
    between_its_like = label[2:] == label[:-2]
    return float(np.median(np.abs(deviation[between_its_like])))
