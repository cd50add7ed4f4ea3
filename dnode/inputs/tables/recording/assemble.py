"""A recording as the filter needs it: readings and truth on a grid of steps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.common.findings import Finding
from dnode.common.wording import listed
from dnode.errors import InputError
from dnode.inputs.tables.cells.limits import naming_the_file
from dnode.inputs.tables.cells.source import TableSource, source_name
from dnode.inputs.tables.cells.where import Where
from dnode.inputs.tables.grouping import choose, nearest_step, step_times
from dnode.inputs.tables.options import FileFormat
from dnode.inputs.tables.outputs import Kinds
from dnode.inputs.tables.recording import checks
from dnode.inputs.tables.recording.gathering import gather
from dnode.inputs.tables.recording.length_checks import Sightings, length_warnings
from dnode.inputs.tables.recording.readings import JoinedReadings, join_readings
from dnode.inputs.tables.recording.scans import Scanning
from dnode.inputs.tables.recording.sensors import SensorTable
from dnode.inputs.tables.recording.stray_values import second_target_warnings
from dnode.inputs.tables.recording.time_checks import (
    check_readings_unit,
    describe_span,
    zone_warnings,
)
from dnode.inputs.tables.recording.truth import at_steps, read_truth
from dnode.inputs.tables.values.clock.column import read_start

# Times are whole microseconds in 64 bits.
_SHORTEST_DT = 1e-5
_LONGEST_SPAN = 1e12
_ENOUGH_FOR_A_MEDIAN = 5000  # readings


@dataclass(frozen=True)
class Recording:
    time: Floats  # (steps,) the file's own seconds; for date-times, since 1970 in UTC
    zoned: bool | None  # whether those date-times name a zone; None for other times
    step: Ints  # (n,) from 0, sorted by step and then sensor
    sensor: Ints  # (n,) row in the SensorTable
    # (n, most outputs of any kind) calibrated, not quantized, and NaN beyond a kind's outputs.
    # Bearings are in [-180, 180), and arrivals in metres after their emission's first.
    # Only a sensor in clutter has several rows at a step. A row of NaN is a scan that saw nothing.
    value: Floats
    spread: Floats  # like `value`: how far apart the sensor's rows of that moment lay in the file
    reading_time: Floats  # (n,) seconds after step 1; of an arrival, its emission's
    place: Floats | None  # (n, 3) where the sensor was, if the readings say
    reference: Ints | None  # (n,) of a time difference: a row in the SensorTable, or -1
    truth: Floats | None  # (steps, axes), NaN outside the truth's span
    truth_samples: tuple[Floats, Floats] | None  # its own rows: seconds after step 1, positions
    used: int
    left_out: int  # readings that no step took
    empty: int  # rows without a value; with a column for each sensor, cells
    unselected: int  # rows that recording.where dropped
    available_steps: int  # the steps that the readings would fill
    ignored: Mapping[str, tuple[str, ...]]  # the unused headers of the "readings" and the "truth"
    silent: tuple[str, ...]  # the sensors that never read
    origin: tuple[float, float] | None  # of latitudes and longitudes, be it only assumed
    warnings: tuple[Finding, ...]


@dataclass(frozen=True)
class _Grid:
    """The steps, and the readings that they take."""

    micros: Ints  # of each step
    available_steps: int
    chosen: Ints  # among the joined readings
    step: Ints  # of each that is chosen
    warnings: list[Finding]


def read_recording(
    readings: Sequence[TableSource],
    truth: TableSource | None,
    sensors: SensorTable,
    files: FileFormat,
    kinds: Kinds,
    *,
    dt: float,
    steps: int | None,
    start: float | str | None,
    where: Where | None,
    axes: int,
    heights: bool,
    height: float = 0.0,
    speed: float | None,
    max_steps: int,
    scanning: Scanning | None = None,
) -> Recording:
    """Read the tables onto `steps` steps (None: all there are), the first of them at `start`.

    `height` is the target's, where a table gives none.
    """
    check_grid(dt, steps, max_steps)
    nobody = np.zeros(len(sensors.names), np.bool_)
    may_miss, cluttered = scanning or Scanning(may_miss=nobody, cluttered=nobody)
    if speed is None and any(kinds[kind][0].quantity.timed for kind in sensors.kind):
        raise InputError("arrival times need the signal's speed; set sensors.speed, in m/s")
    with naming_the_file(listed([source_name(source, "readings") for source in readings], 3)):
        tables = gather(
            readings,
            truth,
            sensors,
            files,
            kinds,
            where or {},
            axes=axes,
            heights=heights,
            height=height,
            may_miss=may_miss,
        )
        joined = join_readings(
            tables.readings, sensors, kinds, speed=speed, cluttered=cluttered, dt=dt
        )
    first_table = joined.locate(0, 0).table
    warnings = [warning for entries in tables.readings for warning in entries.table.warnings]
    warnings += [*tables.warnings, *joined.warnings]
    warnings += check_readings_unit(first_table, joined.times, joined.sensor, dt)

    name = first_table.path if len(readings) == 1 else "recording.readings"
    grid = _lay_grid(
        joined, cluttered, name, files, dt=dt, steps=steps, start=start, max_steps=max_steps
    )
    chosen = grid.chosen
    step_one = grid.micros[0]
    warnings += grid.warnings
    warnings += checks.range_warnings(joined, chosen, sensors, kinds)
    warnings += checks.logger_code_warnings(joined, sensors)
    warnings += second_target_warnings(joined)
    warnings += checks.scan_warnings(joined, chosen, sensors, cluttered)

    origin = sensors.origin
    true_positions = None
    truth_samples = None
    if tables.truth is not None:
        centre = sensors.position[:, :2].mean(axis=0)
        true_rows = read_truth(tables.truth, axes, sensors.origin, centre, height)
        origin = true_rows.origin
        truth_samples = ((true_rows.times.micros - step_one) / 1e6, true_rows.position)
        true_positions, span_warnings = at_steps(true_rows, grid.micros, joined.times, dt)
        sightings = _sightings(joined, grid, true_positions, sensors, kinds, cluttered)
        warnings += [*true_rows.warnings, *span_warnings]
        warnings += length_warnings(true_rows.table, sightings)

    silent = checks.silent_sensors(joined, sensors, kinds)
    if silent:
        warnings.append(checks.silence_warning(silent, len(sensors.names)))
    used = int(np.count_nonzero(~np.isnan(joined.value[chosen, 0])))
    return Recording(
        time=grid.micros / 1e6,
        zoned=joined.times.zoned,
        step=grid.step,
        sensor=joined.sensor[chosen],
        value=joined.value[chosen],
        spread=joined.spread[chosen],
        reading_time=(joined.times.micros[chosen] - step_one) / 1e6,
        place=None if joined.place is None else joined.place[chosen],
        reference=None if joined.reference is None else joined.reference[chosen],
        truth=true_positions,
        truth_samples=truth_samples,
        used=used,
        left_out=joined.count - used,
        empty=sum(entries.empty for entries in tables.readings),
        unselected=tables.unselected,
        available_steps=grid.available_steps,
        ignored=tables.ignored,
        silent=silent,
        origin=origin,
        warnings=tuple(dict.fromkeys(warnings)),
    )


def check_grid(dt: float, steps: int | None, max_steps: int) -> None:
    if steps is not None and not 1 <= steps <= max_steps:
        raise InputError(f"steps = {steps} is out of range; give 1 to {max_steps:,}")
    if not _SHORTEST_DT <= dt < _LONGEST_SPAN / (steps or 1):
        raise InputError(
            f"dt = {dt:g} is out of range for a recording; give at least {_SHORTEST_DT:g} s, "
            f"and less than {_LONGEST_SPAN:g} s for all steps together"
        )


def _lay_grid(
    joined: JoinedReadings,
    cluttered: Flags,
    name: str,
    files: FileFormat,
    *,
    dt: float,
    steps: int | None,
    start: float | str | None,
    max_steps: int,
) -> _Grid:
    """`name` is what messages call the readings."""
    warnings = []
    step_one = int(joined.times.micros.min())
    if start is not None:
        stated = read_start(start, files)
        step_one = int(stated.micros[0])
        warnings += zone_warnings("recording.start", stated, joined.times)
    elapsed = joined.times.micros - step_one
    available = int(nearest_step(elapsed.max(keepdims=True), dt)[0]) + 1
    if steps is None and available > max_steps:
        raise _too_many_steps(joined, available, dt, max_steps, start)
    steps = steps or available
    chosen, step = choose(joined.sensor, joined.emission, elapsed, cluttered, dt, range(steps))
    if not len(chosen):
        raise InputError(
            f"{name}: the readings cover {describe_span(joined.times.micros, joined.times)}, "
            f"and none is at a step from recording.start = {start!r}; correct that key, steps "
            "or files.time_zone"
        )
    if steps != available:
        warnings.append(_steps_warning(name, steps, available))
    return _Grid(step_one + step_times(np.arange(steps), dt), available, chosen, step, warnings)


def _steps_warning(name: str, steps: int, available: int) -> Finding:
    if steps > available:
        return Finding(
            "readings-end-early",
            f"{name}: the readings end at step {available}, so the last "
            f"{steps - available} of steps = {steps} have none",
            steps=steps,
            available_steps=available,
        )
    return Finding(
        "recording-cut-short",
        f"{name}: steps = {steps} cuts the recording short, as the readings fill "
        f"{available:,} steps; leave steps out to use them all",
        steps=steps,
        available_steps=available,
    )


def _too_many_steps(
    joined: JoinedReadings, count: int, dt: float, limit: int, start: float | str | None
) -> InputError:
    since = "" if start is None else f" from recording.start = {start!r}"
    table, column, row = joined.locate(int(joined.times.micros.argmax()), 0)
    return table.error(
        "time" if "time" in table.cells else column,
        row,
        f"is step {count:,} at dt = {dt:g}{since}, and the limit is {limit:,} steps (the readings "
        f"cover {describe_span(joined.times.micros, joined.times)}); set files.time_unit if the "
        "times are not seconds, or else raise dt or set steps",
    )


def _sightings(
    joined: JoinedReadings,
    grid: _Grid,
    true_positions: Floats,
    sensors: SensorTable,
    kinds: Kinds,
    cluttered: Flags,
) -> Sightings:
    """An even sample of the chosen readings that are surely the target's."""
    has_value = ~np.isnan(joined.value[grid.chosen, 0])
    sure = np.flatnonzero(has_value & ~cluttered[joined.sensor[grid.chosen]])
    sample = sure[:: len(sure) // _ENOUGH_FOR_A_MEDIAN + 1]
    rows = grid.chosen[sample]
    sensor = joined.sensor[rows]
    first_outputs = np.array([kinds[kind][0].name for kind in sensors.kind])
    return Sightings(
        truth=true_positions[grid.step[sample]],
        place=sensors.position[sensor] if joined.place is None else joined.place[rows],
        value=joined.value[rows],
        output=first_outputs[sensor],
    )
