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
from dnode.inputs.tables.options import FileFormat
from dnode.inputs.tables.outputs import Kinds
from dnode.inputs.tables.recording import checks
from dnode.inputs.tables.recording.emissions import choose_emissions
from dnode.inputs.tables.recording.gathering import gather
from dnode.inputs.tables.recording.readings import JoinedReadings, join_readings
from dnode.inputs.tables.recording.scans import Scanning
from dnode.inputs.tables.recording.sensors import SensorTable
from dnode.inputs.tables.recording.steps import choose_readings, nearest_step, step_times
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
    may_miss, cluttered = scanning or np.zeros((2, len(sensors.names)), np.bool_)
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
        found = join_readings(tables.readings, sensors, kinds, speed, cluttered, dt)
    warnings = [each for entries in tables.readings for each in entries.table.warnings]
    warnings += [*tables.warnings, *found.warnings]
    first = found.locate(0, 0)[0]
    name = first.path if len(readings) == 1 else "recording.readings"
    warnings += check_readings_unit(first, found.times, found.sensor, dt)
    origin = int(found.times.micros.min())
    if start is not None:
        stated = read_start(start, files)
        origin = int(stated.micros[0])
        warnings += zone_warnings("recording.start", stated, found.times)
    elapsed = found.times.micros - origin
    available = int(nearest_step(elapsed.max(keepdims=True), dt)[0]) + 1
    if steps is None and available > max_steps:
        raise _too_many_steps(found, available, dt, max_steps, start)
    steps = steps or available
    chosen, step = choose(found.sensor, found.emission, elapsed, dt, steps, cluttered)
    if not len(chosen):
        raise InputError(
            f"{name}: the readings cover {describe_span(found.times.micros, found.times)}, "
            f"and none is at a step from recording.start = {start!r}; correct that key, steps "
            "or files.time_zone"
        )
    if steps > available:
        warnings.append(
            Finding(
                "readings-end-early",
                f"{name}: the readings end at step {available}, so the last "
                f"{steps - available} of steps = {steps} have none",
                steps=steps,
                available_steps=available,
            )
        )
    elif steps < available:
        warnings.append(
            Finding(
                "recording-cut-short",
                f"{name}: steps = {steps} cuts the recording short, as the readings fill "
                f"{available:,} steps; leave steps out to use them all",
                steps=steps,
                available_steps=available,
            )
        )
    warnings += checks.range_warnings(found, chosen, sensors, kinds)
    warnings += checks.logger_code_warnings(found, sensors)
    warnings += second_target_warnings(found)
    at = origin + step_times(np.arange(steps), dt)
    sensor = found.sensor[chosen]
    value = found.value[chosen]
    place = None if found.place is None else found.place[chosen]
    positions = true_rows = None
    read = ~np.isnan(value[:, 0])
    warnings += checks.scan_warnings(found, chosen, sensors, cluttered)
    if tables.truth is not None:
        true_rows = read_truth(
            tables.truth, axes, sensors.origin, sensors.position[:, :2].mean(axis=0), height
        )
        positions, outside = at_steps(true_rows, at, found.times, dt)
        warnings += [*true_rows.warnings, *outside]
        (some,) = (read & ~cluttered[sensor]).nonzero()
        some = some[:: len(some) // 5000 + 1]  # enough for a median
        warnings += checks.length_warnings(
            true_rows.table,
            positions[step[some]],
            sensors.position[sensor[some]] if place is None else place[some],
            value[some],
            np.array([kinds[kind][0].name for kind in sensors.kind])[sensor[some]],
        )
    if silent := checks.silent_sensors(found, sensors, kinds):
        warnings.append(checks.silence_warning(silent, len(sensors.names)))
    return Recording(
        time=at / 1e6,
        zoned=found.times.zoned,
        step=step,
        sensor=sensor,
        value=value,
        spread=found.spread[chosen],
        reading_time=elapsed[chosen] / 1e6,
        place=place,
        reference=None if found.reference is None else found.reference[chosen],
        truth=positions,
        truth_samples=((true_rows.times.micros - origin) / 1e6, true_rows.position)
        if true_rows
        else None,
        used=int(read.sum()),
        left_out=found.count - int(read.sum()),
        empty=sum(entries.empty for entries in tables.readings),
        unselected=tables.unselected,
        available_steps=available,
        ignored=tables.ignored,
        silent=silent,
        origin=true_rows.origin if true_rows else sensors.origin,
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


def choose(
    sensor: Ints, emission: Ints, elapsed: Ints, dt: float, steps: int, cluttered: Flags
) -> tuple[Ints, Ints]:
    """The indices of the readings that are used, and their steps, by step and then sensor."""
    timed = emission >= 0
    if not timed.any():
        return choose_readings(elapsed, sensor, dt, steps, cluttered)
    single, single_step = choose_readings(elapsed[~timed], sensor[~timed], dt, steps, cluttered)
    heard, heard_step = choose_emissions(elapsed[timed], emission[timed], dt, steps)
    chosen = np.r_[np.flatnonzero(~timed)[single], np.flatnonzero(timed)[heard]]
    step = np.r_[single_step, heard_step]
    order = np.lexsort((sensor[chosen], step))
    return chosen[order], step[order]


def _too_many_steps(
    found: JoinedReadings, count: int, dt: float, limit: int, start: float | str | None
) -> InputError:
    since = "" if start is None else f" from recording.start = {start!r}"
    table, column, row = found.locate(int(found.times.micros.argmax()), 0)
    return table.error(
        "time" if "time" in table.cells else column,
        row,
        f"is step {count:,} at dt = {dt:g}{since}, and the limit is {limit:,} steps (the readings "
        f"cover {describe_span(found.times.micros, found.times)}); set files.time_unit if the "
        "times are not seconds, or else raise dt or set steps",
    )
