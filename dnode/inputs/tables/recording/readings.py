"""The readings of all tables together: who read what and when, calibrated and grouped."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.common.findings import Finding
from dnode.errors import InputError
from dnode.inputs.tables import grouping
from dnode.inputs.tables.grouping import Arrivals, Habits, Rows, Rules
from dnode.inputs.tables.outputs import Kinds
from dnode.inputs.tables.recording.arrival_checks import ArrivalChecks
from dnode.inputs.tables.recording.calibration import Calibration
from dnode.inputs.tables.recording.entries import Block, Entries
from dnode.inputs.tables.recording.names import UNNAMED
from dnode.inputs.tables.recording.repeats import Cell, Locate, refuse_conflicts
from dnode.inputs.tables.recording.scans import scan_spreads
from dnode.inputs.tables.recording.sensors import SensorTable
from dnode.inputs.tables.recording.time_checks import zone_warnings
from dnode.inputs.tables.values.clock.column import STAMP_SIGN, Times, read_times
from dnode.inputs.tables.values.numbers import no_values
from dnode.inputs.tables.values.precision import check_precision


class _Part(NamedTuple):
    """A block, and the table's entries that it is among. Joined rows go part by part."""

    entries: Entries
    block: Block


@dataclass(frozen=True)
class JoinedReadings:
    """Sorted by sensor, reference and time, with the repeats settled."""

    locate: Locate
    times: Times  # of a row in a scan or an emission, the time of that
    sensor: Ints
    value: Floats  # (n, most outputs of any kind), calibrated; NaN in a scan that saw nothing
    spread: Floats  # of the same shape: see `scan_spreads`
    emission: Ints
    reference: Ints | None
    place: Floats | None
    count: int  # of readings, before repeats were settled
    warnings: tuple[Finding, ...]


def join_readings(
    tables: Sequence[Entries],
    sensors: SensorTable,
    kinds: Kinds,
    *,
    speed: float | None,
    cluttered: Flags,
    dt: float,
) -> JoinedReadings:
    parts = [_Part(table, block) for table in tables for block in table.blocks if len(block.row)]
    if all(np.isnan(block.value).all() for _, block in parts):
        raise _nothing_read(tables)
    files = tables[0].table.files
    calibration = Calibration.of(sensors, kinds, files)
    locate = _locator(parts)
    sensor = np.concatenate([block.sensor for _, block in parts])
    raw = np.concatenate([block_values(block, sensors) for _, block in parts])
    reference = np.concatenate([_references(*part) for part in parts])
    place = _places(parts, sensors)
    times, zone_doubts = _times(parts)
    warnings = [*_radians_warnings(tables), *zone_doubts]
    if speed is not None:
        _check_arrivals_precision(parts, speed)
    arrivals = _arrivals(parts, times.micros)

    rows = Rows(sensor, reference, times.micros, calibration.apply(sensor, raw), arrivals)
    rules = Rules(cluttered, calibration.circular, sensors.bias, speed, files.duplicates)
    all_places = sensors.position if place is None else np.vstack([sensors.position, place])
    habits = _habits(rows, rules, all_places, dt)
    groups = grouping.group_rows(rows, rules, habits)
    if arrivals and groups.emissions and speed:
        checks = ArrivalChecks(arrivals, groups.emissions, habits, speed, sensor, locate)
        warnings += checks.of_emissions()
        warnings += checks.of_digits()
    refuse_conflicts(groups.repeats, locate)

    spread = scan_spreads(
        rules.series(sensor, reference),
        np.where(cluttered[sensor], rows.micros, groups.micros),
        groups.value,
        calibration.circular[sensor],
        dt,
    )
    kept = groups.repeats.kept
    has_references = any(entries.reference is not None for entries, _ in parts)
    return JoinedReadings(
        locate=lambda row, output: locate(int(kept[row]), output),
        times=replace(times, micros=groups.micros[kept]),
        sensor=sensor[kept],
        value=groups.repeats.value,
        spread=spread[kept],
        emission=groups.emission[kept],
        reference=reference[kept] if has_references else None,
        place=None if place is None else place[kept],
        count=int(np.count_nonzero(~np.isnan(groups.value[:, 0]))),
        warnings=tuple(warnings),
    )


def block_values(block: Block, sensors: SensorTable) -> Floats:
    """With NaN up to the most outputs of any kind."""
    value = np.full((len(block.row), sensors.bias.shape[1]), np.nan)
    value[:, : len(block.outputs)] = block.value
    return value


def has_clock(entries: Entries, block: Block) -> bool:
    """Whether a time column stands beside the block's values."""
    return "time" in entries.table.cells and "time" not in block.columns


def _habits(rows: Rows, rules: Rules, places: Floats, dt: float) -> Habits:
    scanned = rules.cluttered[rows.sensor]
    series = rules.series(rows.sensor[scanned], rows.reference[scanned])
    labels_tell = False
    if rows.arrivals and rows.arrivals.label is not None:
        label = rows.arrivals.label
        labels_tell = grouping.labels_tell(grouping.lone_labels(label), len(label))
    return Habits(
        usual_gaps=grouping.usual_gaps(series, rows.micros[scanned], dt),
        labels_tell=labels_tell,
        extent=grouping.extent_of(places),
    )


def _nothing_read(tables: Sequence[Entries]) -> InputError:
    for entries in tables:
        if entries.blocks:
            columns = entries.blocks[0].columns
            blanks = [np.count_nonzero(entries.table.cells[column] == "") for column in columns]
            return no_values(entries.table, columns[int(np.argmax(blanks))])
    if any(entries.unselected for entries in tables):
        return InputError(
            f"{tables[0].table.path}: no row is of a sensor that recording.where keeps; correct it"
        )
    return InputError(f"{tables[0].table.path}: no row has a value; add the data")


def _radians_warnings(tables: Sequence[Entries]) -> list[Finding]:
    """One warning, if every column of bearings looks like radians."""
    verdicts = [verdict for entries in tables for verdict in entries.like_radians]
    warnings = [verdict for verdict in verdicts if verdict is not None]
    return warnings[:1] if len(warnings) == len(verdicts) else []


def _locator(parts: Sequence[_Part]) -> Locate:
    starts = np.cumsum([0, *(len(block.row) for _, block in parts)])

    def locate(row: int, output: int) -> Cell:
        number = int(np.searchsorted(starts, row, side="right")) - 1
        entries, block = parts[number]
        return Cell(entries.table, block.columns[output], int(block.row[row - starts[number]]))

    return locate


def _references(entries: Entries, block: Block) -> Ints:
    if entries.reference is not None and block.outputs[0].differenced:
        return entries.reference[block.row]
    return np.full(len(block.row), UNNAMED)


def _places(parts: Sequence[_Part], sensors: SensorTable) -> Floats | None:
    if all(entries.place is None for entries, _ in parts):
        return None
    places = []
    for entries, block in parts:
        fixed = sensors.position[block.sensor]
        given = fixed if entries.place is None else entries.place[block.row]
        places.append(np.where(np.isnan(given), fixed, given))
    return np.concatenate(places)


def _tables_of(parts: Sequence[_Part]) -> list[Entries]:
    """Each once, in order."""
    return list({id(entries): entries for entries, _ in parts}.values())


def _times(parts: Sequence[_Part]) -> tuple[Times, list[Finding]]:
    """The time of each reading; 0 for an arrival that has no other time than its own."""
    block_times: list[Ints] = []
    clocks: list[Times] = []
    warnings: list[Finding] = []
    for entries in _tables_of(parts):
        blocks = [part.block for part in parts if part.entries is entries]
        micros = np.zeros(len(entries.table), np.int64)
        clocked = np.zeros(len(entries.table), np.bool_)
        for block in blocks:
            clocked[block.row] = has_clock(entries, block)
        if clocked.any():
            clock = read_times(entries.table.select(clocked))
            clocks.append(clock)
            micros[clocked] = clock.micros
            warnings += zone_warnings(entries.table.path, clock, clocks[0])
        block_times += [micros[block.row] for block in blocks]
    assumed_seconds = bool(clocks) and all(clock.assumed_seconds for clock in clocks)
    zoned = [clock.zoned for clock in clocks]
    zoned += [block.arrivals.zoned for _, block in parts if block.arrivals]
    return Times(np.concatenate(block_times), assumed_seconds, zoned[0]), warnings


def _check_arrivals_precision(parts: Sequence[_Part], speed: float) -> None:
    """The table collects the warning. One column stands for the others."""
    for entries, block in parts:
        table = entries.table
        column = block.columns[0]
        if not block.arrivals or STAMP_SIGN.search(table.cells[column][block.row[0]]):
            continue
        warnings_before = len(table.warnings)
        block_rows = table.select(np.isin(np.arange(len(table)), block.row))
        latest = np.abs(block.arrivals.second + block.value[:, 0]).max()
        check_precision(block_rows, column, speed * float(latest), "m")
        if len(table.warnings) > warnings_before:
            return


def _arrivals(parts: Sequence[_Part], micros: Ints) -> Arrivals | None:
    timed = [part for part in parts if part.block.arrivals]
    if not timed:
        return None
    is_arrival = [np.full(len(block.row), block.arrivals is not None) for _, block in parts]
    row = np.flatnonzero(np.concatenate(is_arrival))
    clocked = all(has_clock(*part) for part in timed)
    return Arrivals(
        row=row,
        second=np.concatenate([block.arrivals.second for _, block in timed if block.arrivals]),
        fraction=np.concatenate([block.value[:, 0] for _, block in timed]),
        label=_labels(timed, micros[row] if clocked else None),
        clocked=clocked,
    )


def _labels(parts: Sequence[_Part], clock: Ints | None) -> Ints | None:
    """What says that arrivals are of one emission: their line, or else their ping or `clock`."""
    tables = _tables_of(parts)
    wide = all(entries.table.wanted.per_sensor for entries in tables)
    # If each sensor has its column in one file only, a line is just a part of an emission.
    split_by_sensor = len(tables) > 1 and len({block.columns for _, block in parts}) == len(parts)
    if wide and not split_by_sensor:
        lines_before = {}
        lines = 0
        for entries in tables:
            lines_before[id(entries)] = lines
            lines += len(entries.table)
        return np.concatenate([lines_before[id(entries)] + block.row for entries, block in parts])
    if all("ping" in entries.table.cells for entries in tables):
        pings = []
        for entries, block in parts:
            ping = entries.table.cells["ping"][block.row]
            blank = np.zeros(len(entries.table), np.bool_)
            blank[block.row] = ping == ""
            entries.table.refuse("ping", blank, "is no ping; say which emission the row is of")
            pings.append(ping)
        return np.unique(np.concatenate(pings), return_inverse=True)[1]
    return clock
