"""The readings of all tables together: who read what and when, calibrated."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.common.findings import Finding
from dnode.errors import InputError
from dnode.inputs.tables.cells.table import Table
from dnode.inputs.tables.outputs import Kinds
from dnode.inputs.tables.recording.calibration import Calibration
from dnode.inputs.tables.recording.emissions import Arrivals, find_emissions
from dnode.inputs.tables.recording.entries import Block, Entries
from dnode.inputs.tables.recording.repeats import Locate, without_repeats
from dnode.inputs.tables.recording.scans import scan_spreads, scan_starts
from dnode.inputs.tables.recording.sensors import SensorTable
from dnode.inputs.tables.recording.time_checks import zone_warnings
from dnode.inputs.tables.values.clock.column import STAMP_SIGN, Times, read_times
from dnode.inputs.tables.values.numbers import no_values
from dnode.inputs.tables.values.precision import check_precision

_Blocks = Sequence[tuple[Entries, Block]]


@dataclass(frozen=True)
class JoinedReadings:
    """Sorted by sensor, reference and time. Only a scan in clutter has several for one of those."""

    locate: Locate
    times: Times
    sensor: Ints
    value: Floats  # (n, most outputs of any kind), calibrated; NaN in a scan that saw nothing
    spread: Floats  # of the same shape: see `scan_spreads`
    emission: Ints  # -1 for a reading that is no arrival time
    reference: Ints | None
    place: Floats | None
    count: int  # of readings, before repeats were settled
    warnings: tuple[Finding, ...]


def join_readings(
    tables: Sequence[Entries],
    sensors: SensorTable,
    kinds: Kinds,
    speed: float | None,
    cluttered: Flags,
    dt: float,
) -> JoinedReadings:
    blocks = [(entries, block) for entries in tables for block in entries.blocks if len(block.row)]
    if all(np.isnan(block.value).all() for _, block in blocks):
        raise _nothing_read(tables)
    warnings: list[Finding] = []
    bearings = [each for entries in tables for each in entries.like_radians]
    small = [each for each in bearings if each is not None]
    if small and len(small) == len(bearings):
        warnings.append(small[0])
    ends = np.cumsum([len(block.row) for _, block in blocks])

    def locate(index: int, axis: int) -> tuple[Table, str, int]:
        at = int(np.searchsorted(ends, index, side="right"))
        entries, block = blocks[at]
        return entries.table, block.columns[axis], int(block.row[index - ends[at]])

    sensor = np.concatenate([block.sensor for _, block in blocks])
    calibration = Calibration.of(sensors, kinds, tables[0].table.files)
    value = calibration.apply(sensor, np.concatenate([block_values(b, sensors) for _, b in blocks]))
    reference = _references(blocks)
    place = _places(blocks, sensors)
    times = _times(blocks, warnings)
    moment = times.micros
    emission = np.full(len(sensor), -1)
    timed = np.flatnonzero(np.array([kinds[k][0].quantity.timed for k in sensors.kind])[sensor])
    if len(timed):
        assert speed is not None
        _check_arrivals_precision(blocks, speed)
        arrivals = _arrivals(blocks, times.micros[timed], lambda i, axis: locate(timed[i], axis))
        spots = sensors.position if place is None else np.vstack([sensors.position, place])
        size = float(np.linalg.norm(np.ptp(spots, axis=0)))
        emission[timed], times.micros[timed], path = find_emissions(arrivals, speed, size, warnings)
        value[timed, 0] = path - sensors.bias[sensor[timed], 0]
        moment = np.where(emission < 0, times.micros, emission)
    circular = calibration.circular
    owner = sensor if reference is None else sensor * (len(sensors.names) + 1) + reference
    starts = scan_starts(owner, times.micros, dt)
    count = np.count_nonzero(~np.isnan(value[:, 0]))
    spread = scan_spreads(starts, value, circular[sensor])
    times.micros[cluttered[sensor]] = moment[cluttered[sensor]] = moment[starts][cluttered[sensor]]
    # An empty row beside a reading of the same time says nothing, and is no repeat of it.
    apart = cluttered[sensor] | np.isnan(value[:, 0])
    index, value = without_repeats(
        locate, owner, moment, value, circular=circular[sensor], apart=apart
    )
    return JoinedReadings(
        locate=lambda at, axis: locate(int(index[at]), axis),
        times=replace(times, micros=times.micros[index]),
        sensor=sensor[index],
        value=value,
        spread=spread[index],
        emission=emission[index],
        reference=None if reference is None else reference[index],
        place=None if place is None else place[index],
        count=int(count),
        warnings=tuple(warnings),
    )


def _nothing_read(tables: Sequence[Entries]) -> InputError:
    for entries in tables:
        for block in entries.blocks:
            cells = entries.table.cells
            return no_values(
                entries.table, max(block.columns, key=lambda c: (cells[c] == "").sum())
            )
    if any(entries.unselected for entries in tables):
        return InputError(
            f"{tables[0].table.path}: no row is of a sensor that recording.where keeps; correct it"
        )
    return InputError(f"{tables[0].table.path}: no row has a value; add the data")


def block_values(block: Block, sensors: SensorTable) -> Floats:
    """With NaN up to the most outputs of any kind."""
    value = np.full((len(block.row), sensors.bias.shape[1]), np.nan)
    value[:, : len(block.outputs)] = block.value
    return value


def _references(blocks: _Blocks) -> Ints | None:
    if all(entries.reference is None for entries, _ in blocks):
        return None
    return np.concatenate(
        [
            entries.reference[block.row]
            if entries.reference is not None and block.outputs[0].differenced
            else np.full(len(block.row), -1)
            for entries, block in blocks
        ]
    )


def _places(blocks: _Blocks, sensors: SensorTable) -> Floats | None:
    if all(entries.place is None for entries, _ in blocks):
        return None
    parts = []
    for entries, block in blocks:
        fixed = sensors.position[block.sensor]
        given = fixed if entries.place is None else entries.place[block.row]
        parts.append(np.where(np.isnan(given), fixed, given))
    return np.concatenate(parts)


def has_clock(entries: Entries, block: Block) -> bool:
    """Whether a time column stands beside the block's values."""
    return "time" in entries.table.cells and "time" not in block.columns


def _times(blocks: _Blocks, warnings: list[Finding]) -> Times:
    """The time of each reading; 0 for an arrival that has no other time than its own."""
    parts: list[Ints] = []
    clocks: list[Times] = []
    for entries in {id(entries): entries for entries, _ in blocks}.values():
        own = [block for other, block in blocks if other is entries]
        micros = np.zeros(len(entries.table), np.int64)
        used = np.zeros(len(entries.table), bool)
        for block in own:
            used[block.row] = has_clock(entries, block)
        if used.any():
            clocks.append(read_times(entries.table.select(used)))
            micros[used] = clocks[-1].micros
            warnings += zone_warnings(entries.table.path, clocks[-1], clocks[0])
        parts += [micros[block.row] for block in own]
    assumed = bool(clocks) and all(clock.assumed_seconds for clock in clocks)
    zoned = [clock.zoned for clock in clocks] + [b.arrivals.zoned for _, b in blocks if b.arrivals]
    return Times(np.concatenate(parts), assumed, zoned[0])


def _check_arrivals_precision(blocks: _Blocks, speed: float) -> None:
    for entries, block in blocks:
        table = entries.table
        column, *_ = block.columns
        known = len(entries.table.warnings)
        if block.arrivals and not STAMP_SIGN.search(table.cells[column][block.row[0]]):
            own = table.select(np.isin(np.arange(len(table)), block.row))
            latest = np.abs(block.arrivals.second + block.value[:, 0]).max()
            check_precision(own, column, speed * float(latest), "m")
            if len(table.warnings) > known:  # one column stands for the others
                return


def _arrivals(blocks: _Blocks, micros: Ints, locate: Locate) -> Arrivals:
    blocks = [(entries, block) for entries, block in blocks if block.arrivals]
    tables = {id(entries): entries.table for entries, _ in blocks}
    clocked = all(has_clock(*pair) for pair in blocks)
    label = micros if clocked else None
    # In a wide table a row is an emission, unless its other sensors stand in other files.
    apart = len(tables) > 1 and len({block.columns for _, block in blocks}) == len(blocks)
    if all(table.wanted.per_sensor for table in tables.values()) and not apart:
        start = dict(zip(tables, np.cumsum([0, *map(len, tables.values())]), strict=False))
        label = np.concatenate([start[id(entries)] + block.row for entries, block in blocks])
    elif all("ping" in table.cells for table in tables.values()):
        for entries, block in blocks:
            blank = np.zeros(len(entries.table), np.bool_)
            blank[block.row] = entries.table.cells["ping"][block.row] == ""
            entries.table.refuse("ping", blank, "is no ping; say which emission the row is of")
        pings = np.concatenate([e.table.cells["ping"][block.row] for e, block in blocks])
        label = np.unique(pings, return_inverse=True)[1]
    return Arrivals(
        second=np.concatenate([block.arrivals.second for _, block in blocks if block.arrivals]),
        fraction=np.concatenate([block.value[:, 0] for _, block in blocks]),
        sensor=np.concatenate([block.sensor for _, block in blocks]),
        label=label,
        micros=micros if clocked else None,
        locate=locate,
    )
