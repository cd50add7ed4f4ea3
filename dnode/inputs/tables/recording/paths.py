"""The paths along which a simulation moves its target and its sensors."""

from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Floats
from dnode.common.findings import Finding
from dnode.inputs.tables.cells.header import Wanted
from dnode.inputs.tables.cells.loading import read_table
from dnode.inputs.tables.cells.source import TableSource
from dnode.inputs.tables.geodesy import Origin
from dnode.inputs.tables.options import FileFormat
from dnode.inputs.tables.recording import unused
from dnode.inputs.tables.recording.names import UNNAMED, sensor_rows
from dnode.inputs.tables.recording.repeats import Cell, one_place_at_a_time
from dnode.inputs.tables.recording.sensors import SensorTable
from dnode.inputs.tables.recording.truth import read_truth, truth_columns
from dnode.inputs.tables.values import places
from dnode.inputs.tables.values.clock.column import read_times
from dnode.inputs.tables.values.numbers import read_lengths


class TargetPath(NamedTuple):
    seconds: Floats  # sorted
    places: Floats  # a z that the table lacks is NaN
    origin: Origin | None
    warnings: list[Finding]


def read_path(
    source: TableSource,
    files: FileFormat,
    *,
    axes: int,
    origin: Origin | None,
    heights: bool = False,
    height: float = 0.0,
) -> TargetPath:
    """`height` is the target's, where the table gives none."""
    table = read_table(source, [truth_columns(files, axes)], files)
    rows = read_truth(table, axes, origin or files.origin, around=np.zeros(2), height=height)
    warnings = list(rows.warnings)
    if axes == 2 and not heights:
        warnings += unused.height_warnings(table, heights=False)
    return TargetPath(rows.times.micros / 1e6, rows.position, rows.origin, warnings)


def read_sensor_paths(
    source: TableSource,
    sensors: SensorTable,
    files: FileFormat,
    *,
    heights: bool,
    warnings: list[Finding] | None = None,
) -> dict[int, tuple[Floats, Floats]]:
    """By a sensor's row, sorted seconds and its (m, 3) places. It adds to `warnings`."""
    warnings = [] if warnings is None else warnings
    wanted = Wanted(
        "sensors",
        "files.sensor_path_columns",
        files.sensor_path_columns or {},
        required=("time", "sensor"),
        optional=("date", "z") if heights else ("date",),
        choices=(places.PLANE,),
    )
    table = read_table(source, [wanted], files)
    sensor = sensor_rows(table, "sensor", sensors)
    table.refuse("sensor", sensor == UNNAMED, "is no name; say which sensor was there")
    columns = (*places.plane_columns(table), "z")
    place = sensors.position[np.maximum(sensor, 0)]
    if "z" in table.cells:
        place[:, 2] = read_lengths(table, "z")
    place[:, :2] = places.read_plane(table, columns[:2], sensors.origin, np.nan_to_num(place[:, 2]))
    for column, values in zip(columns, place.T, strict=True):
        table.refuse(column, np.isnan(values), "is no position; complete the row or delete it")
    micros = read_times(table).micros
    index, place = one_place_at_a_time(
        lambda row, axis: Cell(table, columns[axis], row), sensor, micros, place
    )
    warnings += [*table.warnings, *unused.height_warnings(table, heights=heights)]
    sensor = sensor[index]
    seconds = micros[index] / 1e6
    moving = np.unique(sensor[sensor >= 0]).tolist()
    return {row: (seconds[sensor == row], place[sensor == row]) for row in moving}
