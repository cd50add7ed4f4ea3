"""Notice readings that were read without fault but cannot be what the user meant."""

from collections.abc import Iterator

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.common.findings import Finding
from dnode.common.wording import listed
from dnode.inputs.tables.outputs import Kinds
from dnode.inputs.tables.recording.readings import JoinedReadings
from dnode.inputs.tables.recording.sensors import SensorTable
from dnode.inputs.tables.recording.stray_values import code_warnings
from dnode.method.models.outputs import Output

_LEAST_USED = 0.6  # of a sensor's rows: at a dt near its period, jitter alone leaves more in use


def range_warnings(
    joined: JoinedReadings, chosen: Ints, sensors: SensorTable, kinds: Kinds
) -> Iterator[Finding]:
    for kind, outputs in kinds.items():
        rows = chosen[sensors.are_of(kind)[joined.sensor[chosen]]]
        value = joined.value[rows]
        outside = np.zeros(value.shape, np.bool_)
        for axis, output in enumerate(outputs):
            outside[:, axis] = _outside_range(value[:, axis], output)
        if not outside.any():
            continue
        first, axis = np.argwhere(outside)[0]
        table, column, row = joined.locate(int(rows[first]), axis)
        low, high = outputs[axis].span or (0.0, 0.0)
        count = outside.any(axis=1).sum()
        key = f"kinds.{kind}.range" if kind else "quantizer.range"
        yield Finding(
            "recorded-outside-range",
            f"{table.place(column, row)}: {value[first, axis]:g} is outside the quantizer's range "
            f"{low:g} to {high:g}, as are {count} of the {len(rows)} readings "
            f"used; they fall in its end cells, so check their unit or widen {key}",
            **table.place_values(column, row),
            key=key,
            count=count,
            total=len(rows),
        )


def _outside_range(values: Floats, output: Output) -> Flags:
    if output.span is None:
        return np.zeros(len(values), np.bool_)
    low, high = output.span
    if output.quantity.circular:
        return (values - low) % 360.0 > high - low
    return (values < low) | (values > high)


def scan_warnings(
    joined: JoinedReadings, chosen: Ints, sensors: SensorTable, cluttered: Flags
) -> Iterator[Finding]:
    """A radar that stamps each reading as its beam passes would lose most of them unnoticed."""
    micros = joined.times.micros
    during_the_steps = (micros[chosen].min() <= micros) & (micros <= micros[chosen].max())
    given = np.bincount(joined.sensor[during_the_steps], minlength=len(cluttered))
    used = np.bincount(joined.sensor[chosen], minlength=len(cluttered))
    wasteful = cluttered & (used < _LEAST_USED * given)
    if wasteful.any():
        sensor = int(wasteful.argmax())
        share_used = used[sensor] / given[sensor]
        yield Finding(
            "unused-scans",
            f"only {share_used:.0%} of the rows of {sensors.names[sensor]!r} are used, as "
            "a step takes one scan of each sensor; lower dt, or give all rows of a scan one time",
            sensor=sensors.names[sensor],
            share=1 - share_used,
        )


def logger_code_warnings(joined: JoinedReadings, sensors: SensorTable) -> Iterator[Finding]:
    for kind in dict.fromkeys(sensors.kind):
        of_kind = sensors.are_of(kind)[joined.sensor]
        values = np.where(of_kind[:, None], joined.value, np.nan)
        yield from code_warnings(values, joined.sensor, joined.locate)


def silent_sensors(joined: JoinedReadings, sensors: SensorTable, kinds: Kinds) -> tuple[str, ...]:
    """The sensors with no reading at all. The reference of time differences needs none."""
    heard = np.bincount(joined.sensor, minlength=len(sensors.names)) > 0
    if joined.reference is not None:
        heard[joined.reference[joined.reference >= 0]] = True
    silent = np.flatnonzero(~heard)
    names_no_reference = joined.reference is None or (joined.reference < 0).all()
    if names_no_reference and len(silent) == 1 and kinds[sensors.kind[silent[0]]][0].differenced:
        return ()
    return tuple(sensors.names[row] for row in silent)


def silence_warning(silent: tuple[str, ...], count: int) -> Finding:
    return Finding(
        "silent-sensors",
        f"the readings have no value from {len(silent)} of the {count} sensors: "
        f"{listed([repr(name) for name in silent])}; check recording.readings, or take them out "
        "of the sensor table",
        sensors=silent,
    )
