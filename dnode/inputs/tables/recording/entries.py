"""The readings in one table, in dnode's units and whichever way the table is arranged."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.common.findings import Finding
from dnode.errors import InputError
from dnode.inputs.tables.cells.header import ColumnGroup
from dnode.inputs.tables.cells.table import Table
from dnode.inputs.tables.geodesy import Origin
from dnode.inputs.tables.outputs import Kinds
from dnode.inputs.tables.recording import unused
from dnode.inputs.tables.recording.arrangements import MOVING, kinds_in_use, wide_columns
from dnode.inputs.tables.recording.names import UNNAMED, UNSELECTED, sensor_rows
from dnode.inputs.tables.recording.sensors import SensorTable
from dnode.inputs.tables.values import places
from dnode.inputs.tables.values.angles import read_degrees
from dnode.inputs.tables.values.clock.arrivals import ArrivalColumn, read_arrivals
from dnode.inputs.tables.values.numbers import (
    filled_rows,
    is_missing,
    read_lengths,
    read_quantity,
    tentatively,
)
from dnode.method.models.outputs import Output

_STEEPEST = 120  # degrees of elevation; noise may carry one past the zenith


@dataclass(frozen=True)
class Block:
    """Readings of one kind from the same columns, not yet calibrated."""

    columns: ColumnGroup
    outputs: tuple[Output, ...]
    row: Ints  # in the table
    sensor: Ints
    value: Floats  # (n, outputs); of an arrival time, the fraction of its second
    arrivals: ArrivalColumn | None
    halves: Ints  # the rows that have only some of the values, and count as empty


@dataclass
class Entries:
    """One table's readings. The functions below fill it in as they read the columns."""

    table: Table  # it collects the warnings
    origin: Origin | None
    height: float  # the target's, where a position has none
    may_miss: Flags  # the sensors whose empty rows are kept, as scans that saw nothing
    blocks: list[Block] = field(default_factory=list)
    reference: Ints | None = None  # for each row of the table
    place: Floats | None = None  # likewise; NaN where not given
    empty: int = 0
    unselected: int = 0
    ignored: list[str] = field(default_factory=list)
    like_radians: list[Finding | None] = field(default_factory=list)  # for each column of bearings


def read_entries(
    table: Table, owner: int, sensors: SensorTable, kinds: Kinds, height: float, may_miss: Flags
) -> Entries:
    """`owner` is the sensor that the file is named after, if any."""
    if owner == UNNAMED and len(sensors.names) == 1:
        owner = 0
    sensor = np.full(len(table), owner)
    if "sensor" in table.cells:
        sensor = sensor_rows(table, "sensor", sensors)
    keep = (sensor != UNSELECTED) | bool(table.wanted.per_sensor)
    if "reference" in table.cells:
        keep &= sensor_rows(table, "reference", sensors) != UNSELECTED
    entries = Entries(table.select(keep), sensors.origin, height, may_miss, ignored=table.unused)
    entries.unselected = table.unselected + int(np.count_nonzero(~keep))
    table = entries.table
    if not len(table):
        return entries
    if "reference" in table.cells:
        entries.reference = sensor_rows(table, "reference", sensors)
    if table.wanted.per_sensor:
        _read_wide(entries, sensors, kinds)
    else:
        _read_long(entries, sensor[keep], sensors, kinds)
        _read_places(entries, sensor[keep], sensors)
    return entries


def _read_wide(entries: Entries, sensors: SensorTable, kinds: Kinds) -> None:
    table = entries.table
    for row, (name, kind) in enumerate(zip(sensors.names, sensors.kind, strict=True)):
        columns = wide_columns(name, kinds[kind])
        present = [column for column in columns if column in table.cells]
        if len(present) == len(columns):
            sensor = np.full(len(table), row)
            rows = np.ones(len(table), np.bool_)
            _add_block(entries, rows, sensor, columns, kinds[kind])
        elif present:
            absent = next(column for column in columns if column not in present)
            raise InputError(f"{table.path} has the {present[0]} but not the {absent}; add it")
    if not sensors.unselected:
        table.warnings.extend(unused.stranger_warnings(table, sensors.names))


def _read_long(entries: Entries, sensor: Ints, sensors: SensorTable, kinds: Kinds) -> None:
    table = entries.table
    wanted = entries.table.wanted
    filled = np.zeros(len(table), np.bool_)
    named = sensor != UNNAMED
    in_use = kinds_in_use(sensors, kinds).items()
    for (kind, outputs), groups in zip(in_use, wanted.choices, strict=True):
        rows = sensors.are_of(kind)[sensor] & named
        columns = wanted.choose(groups, table.cells)
        if columns is None and rows.any():
            raise InputError(
                f"{table.path}, row {table.rows[rows.argmax()]}: the sensor "
                f"{sensors.names[sensor[rows.argmax()]]!r} reads {', '.join(groups[0])}, and the "
                f"table lacks a column for that; add it, or give its name in {table.key}"
            )
        if columns is None:
            continue
        if not named.all():
            nameless = _has_values(table, columns) & ~named
            table.refuse("sensor", nameless, "is no name; say which sensor read the value")
        if rows.any():
            users = sum(columns == wanted.choose(other, table.cells) for other in wanted.choices)
            if users > 1:
                entries.table = entries.table.shared_by_kinds(columns)
            filled[_add_block(entries, rows, sensor, columns, outputs)] = True
    entries.empty += int(np.count_nonzero(~named))
    table.warnings.extend(unused.stranded_warnings(table, filled))
    if len(entries.blocks) > 1:
        table.warnings.extend(_misplaced(entries, filled, sensor, sensors.names))


def _has_values(table: Table, columns: ColumnGroup) -> Flags:
    """The rows that have one in each of the columns."""
    missing = [is_missing(table, column) for column in columns]
    return np.asarray(~np.any(missing, axis=0))


def _misplaced(
    entries: Entries, filled: Flags, sensor: Ints, names: tuple[str, ...]
) -> list[Finding]:
    """A warning for rows whose only values stand in the columns of another kind of sensor."""
    table = entries.table.select(~filled)
    if not len(table):
        return []
    for block in entries.blocks:
        misplaced = _has_values(table, block.columns)
        if entries.reference is not None:
            misplaced &= (entries.reference != sensor)[~filled]
        if misplaced.any():
            index = int(misplaced.argmax())
            name = names[sensor[~filled][index]]
            count = misplaced.sum()
            return [
                Finding(
                    "readings-in-wrong-column",
                    f"{table.place(block.columns[0], index)}: the kind of sensor {name!r} does "
                    f"not read this column, so such rows count as empty ({count} in all); "
                    "correct its kind, or move the values",
                    **table.place_values(block.columns[0], index),
                    sensor=name,
                    count=count,
                )
            ]
    return []


def _add_block(
    entries: Entries,
    rows: Flags,
    sensor: Ints,
    columns: ColumnGroup,
    outputs: tuple[Output, ...],
) -> Ints:
    """Read `columns` in `rows`, and return the rows that have a value."""
    table = entries.table.select(rows)
    value, arrivals = _read_values(entries, table, columns, outputs)
    filled = filled_rows(table, columns, value)
    halves = np.flatnonzero(rows)[~filled & ~np.isnan(value).all(axis=1)]
    if entries.reference is not None and outputs[0].differenced:
        to_itself = (entries.reference == sensor)[rows] & filled
        problem = "is a difference between a sensor and itself; correct its reference"
        table.refuse(columns[0], to_itself & (value[:, 0] != 0), problem)
        filled &= ~to_itself
    kept = filled | entries.may_miss[sensor[rows]]
    row = np.flatnonzero(rows)[kept]
    value[~filled] = np.nan
    if arrivals:
        arrivals = arrivals._replace(second=arrivals.second[kept])
    entries.blocks.append(Block(columns, outputs, row, sensor[row], value[kept], arrivals, halves))
    entries.empty += int(np.count_nonzero(~filled))
    return np.flatnonzero(rows)[filled]


def _read_values(
    entries: Entries, table: Table, columns: ColumnGroup, outputs: tuple[Output, ...]
) -> tuple[Floats, ArrivalColumn | None]:
    arrivals = None
    value = np.full((len(table), len(outputs)), np.nan)
    # The x and y of a position are read together, as they may be a longitude and a latitude.
    is_position = [output.name for output in outputs[:2]] == ["x", "y"]
    for axis, (column, output) in enumerate(zip(columns, outputs, strict=True)):
        if output.quantity.timed:
            arrivals, value[:, axis] = read_arrivals(table, column)
        elif not is_position or axis >= 2:
            value[:, axis] = _read_output(entries, table, column, output)
    if is_position:
        height = np.nan_to_num(value[:, 2]) if len(outputs) == 3 else entries.height
        value[:, :2] = places.read_plane(table, columns[:2], entries.origin, height)
    return value, arrivals


def _read_output(entries: Entries, table: Table, column: str, output: Output) -> Floats:
    if not output.quantity.is_angle:
        return read_quantity(table, column, output.quantity)
    degrees = read_degrees(table, column)
    if not output.quantity.circular:
        steep = np.abs(degrees.values) > _STEEPEST
        if steep.any():
            problem = "is no elevation; give -90 to 90 degrees above the horizontal"
            index = int(steep.argmax())
            text = str(table.error(column, index, problem))
            table.warn(Finding("impossible-elevation", text, **table.place_values(column, index)))
    elif np.nan_to_num(degrees.values).any():
        table.warnings.extend(degrees.warnings)
        entries.like_radians.append(degrees.like_radians)
    return degrees.values


def _read_places(entries: Entries, sensor: Ints, sensors: SensorTable) -> None:
    """Where the sensors were, if the table says."""
    table = entries.table
    if table.cells.keys().isdisjoint(table.wanted.tentative):
        return
    place = np.full((len(table), 3), np.nan)
    used: list[str] = []
    pair = next((pair for pair in MOVING if all(column in table.cells for column in pair)), None)
    for axis, column in enumerate((*MOVING[0], "sensor_z")):
        if column in table.cells and (column == "sensor_z" or not pair):
            length = tentatively(table, [column], partial(read_lengths, table, column))
            if length is not None:
                place[:, axis] = length
                used.append(column)
    if pair:
        height = np.where(np.isnan(place[:, 2]), sensors.position[sensor, 2], place[:, 2])
        read = partial(places.read_plane, table, pair, entries.origin, height)
        plane = tentatively(table, pair, read)
        if plane is not None:
            place[:, :2] = plane
            used += pair
    entries.place = place if used else None
    entries.ignored += [
        heading.text.strip()
        for column, heading in table.headings.items()
        if column in table.wanted.tentative and column not in used
    ]
