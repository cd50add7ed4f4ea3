"""Notice times that were read without fault but cannot be what the user meant."""

import numpy as np

from dnode.common.arrays import Ints
from dnode.common.findings import Finding
from dnode.inputs.tables.cells.table import Table
from dnode.inputs.tables.grouping import nearest_step
from dnode.inputs.tables.values.clock.column import Times

# Steps between one sensor's readings at which seconds are doubted, and at which they are refused.
_DOUBTFUL_GAP = 5
_REFUSED_GAP = 20
_FAR_LONGER = 100  # times the readings' span, at which a truth's unit is doubted
# The years 2001 to 2096. Such a number with decimals is seconds since 1970.
_EPOCH_MICROS = (1e15, 4e15)
_SETTLE = 'set files.time_unit to "ms", "us" or "ns", or to "s" if these are seconds'


def check_readings_unit(table: Table, times: Times, sensor: Ints, dt: float) -> list[Finding]:
    """Milliseconds taken for seconds leave most steps empty. Rows are by sensor, then time."""
    if not times.assumed_seconds:
        return []
    micros = times.micros
    has_decimals = (micros % 10**6).any()
    if has_decimals and _EPOCH_MICROS[0] < micros.min() < _EPOCH_MICROS[1]:
        return []
    gaps = np.diff(micros)[(np.diff(sensor) == 0) & (np.diff(micros) > 0)]
    if not len(gaps):
        gaps = np.diff(np.unique(micros))
    step = nearest_step(micros - micros.min(), dt)
    # Sensors that take turns each read seldom, but between them they fill the steps.
    most_steps_filled = 2 * len(np.unique(step)) > step.max()
    if not len(gaps) or most_steps_filled:
        return []
    gap = float(np.median(gaps)) / 1e6
    problem = (
        f"read as seconds, put a sensor's readings {gap:g} s apart, which at dt = {dt:g} "
        f"leaves most steps empty; {_SETTLE}"
    )
    error = table.error("time", len(table) - 1, f"and the other times, {problem}")
    if gap >= _REFUSED_GAP * dt:
        raise error
    if gap >= _DOUBTFUL_GAP * dt and not has_decimals:
        return [
            Finding(
                "doubtful-time-unit",
                str(error),
                file=table.path,
                column=table.header("time"),
                interval=gap,
            )
        ]
    return []


def check_truth_unit(table: Table, times: Times, readings: Times, dt: float) -> None:
    """A truth in milliseconds overlaps readings in seconds, but is far longer and sparser."""
    if not times.assumed_seconds:
        return
    distinct = np.unique(times.micros)
    readings_span = max(float(np.ptp(readings.micros)), dt * 1e6)
    far_longer = np.ptp(distinct) > _FAR_LONGER * readings_span
    if far_longer and np.median(np.diff(distinct)) >= _DOUBTFUL_GAP * dt * 1e6:
        raise table.error(
            "time",
            len(table) - 1,
            f"in seconds makes the truth over {_FAR_LONGER} times as long as the readings; name "
            'the unit in the header, as in "time (ms)", or set files.time_unit for both files',
        )


def zone_warnings(source: str, times: Times, readings: Times) -> list[Finding]:
    """A warning if only one of the two sets of date-times says which zone it is in."""
    if {times.zoned, readings.zoned} != {True, False}:
        return []
    return [
        Finding(
            "time-zone-assumed",
            f"of {source} and the readings, only one names a time zone, and the other is read as "
            "UTC; set files.time_zone to confirm or correct that",
            source=source,
        )
    ]


def describe_span(micros: Ints, like: Times) -> str:
    """From the earliest to the latest, as date-times if `like` was written so."""
    ends = np.array([micros.min(), micros.max()])
    if like.zoned is None:
        return f"{ends[0] / 1e6:.15g} to {ends[1] / 1e6:.15g} s"
    first, last = np.datetime_as_string(ends.astype("datetime64[us]"), unit="ms")
    return f"{first} to {last} UTC"
