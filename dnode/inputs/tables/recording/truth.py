"""The table of true positions, and those positions at the steps."""

from dataclasses import dataclass, replace

import numpy as np

from dnode.common.arrays import Floats, Ints
from dnode.common.findings import Finding
from dnode.errors import InputError
from dnode.inputs.tables.cells.header import Wanted
from dnode.inputs.tables.cells.table import Table
from dnode.inputs.tables.geodesy import Origin
from dnode.inputs.tables.options import FileFormat
from dnode.inputs.tables.recording import unused
from dnode.inputs.tables.recording.repeats import Cell, one_place_at_a_time
from dnode.inputs.tables.recording.stray_values import code_warnings
from dnode.inputs.tables.recording.time_checks import check_truth_unit, describe_span, zone_warnings
from dnode.inputs.tables.values import places
from dnode.inputs.tables.values.clock.column import Times, read_times
from dnode.inputs.tables.values.numbers import filled_rows, no_values, read_lengths

_FARTHEST_CENTRE = 1e5  # metres; sensors farther from x = y = 0 are on a map grid such as UTM


@dataclass(frozen=True)
class TruthTable:
    table: Table  # the rows that have a position
    times: Times  # sorted and distinct
    position: Floats  # (m, axes)
    origin: Origin | None
    warnings: tuple[Finding, ...]


def truth_columns(files: FileFormat, axes: int) -> Wanted:
    given = files.truth_columns or {}
    optional = ("date", "z") if axes == 3 else ("date",)
    return Wanted(
        "truth", "files.truth_columns", given, ("time",), optional, choices=(places.PLANE,)
    )


def read_truth(
    table: Table, axes: int, origin: Origin | None, around: Floats, height: float
) -> TruthTable:
    """Without an origin, latitudes and longitudes are centred on the x and y `around`.

    `height` is the target's, where the table gives none.
    """
    warnings = list(unused.target_warnings(table))
    columns = places.plane_columns(table)
    if origin is None and (degrees := places.in_degrees(table, columns, None)):
        origin, warning = _assumed_origin(table, places.centre(table, degrees), around)
        warnings.append(warning)
    if "z" in table.cells:
        z = read_lengths(table, "z")
        position = np.c_[places.read_plane(table, columns, origin, np.nan_to_num(z)), z]
        columns = (*columns, "z")
    else:
        position = places.read_plane(table, columns, origin, height)
    filled = filled_rows(table, columns, position)
    if not filled.any():
        emptiest = int(np.isnan(position).sum(axis=0).argmax())
        raise no_values(table, columns[emptiest])
    table = table.select(filled)
    times = read_times(table)

    def locate(row: int, axis: int) -> Cell:
        return Cell(table, columns[axis], row)

    one_target = np.zeros(len(table), dtype=np.int64)
    warnings += code_warnings(position[filled], one_target, locate)
    index, position = one_place_at_a_time(locate, one_target, times.micros, position[filled])
    if position.shape[1] < axes:
        position = np.c_[position, np.full(len(position), np.nan)]
        warnings.append(
            Finding(
                "truth-without-height",
                f"{table.path} has no column 'z', so the true height is unknown; add it, or give "
                f'its name with {table.key}.z = "..."',
                file=table.path,
            )
        )
    times = replace(times, micros=times.micros[index])
    return TruthTable(table, times, position, origin, (*table.warnings, *warnings))


def _assumed_origin(table: Table, centre: Origin, around: Floats) -> tuple[Origin, Finding]:
    problem = f"{table.path} has latitude and longitude, and nothing says where x and y are 0"
    fix = "set files.origin = [latitude, longitude] to that place"
    if np.hypot(*around) > _FARTHEST_CENTRE:
        raise InputError(f"{problem}; give the sensors and the truth in the same coordinates")
    origin = places.moved(centre, -around)
    return origin, Finding(
        "origin-from-truth",
        f"{problem}. The origin {list(origin)} is assumed, which centres the track on "
        f"x = {around[0]:.4g}, y = {around[1]:.4g}, and any error of that guess shifts the "
        f"whole track; {fix}",
        file=table.path,
        origin=origin,
    )


def at_steps(
    true_rows: TruthTable, at: Ints, readings: Times, dt: float
) -> tuple[Floats, list[Finding]]:
    """The positions at the microseconds `at`, NaN outside the truth's span, and any warnings."""
    table = true_rows.table
    times = true_rows.times
    known = true_rows.times.micros
    check_truth_unit(table, times, readings, dt)
    outside = (at < known[0]) | (at > known[-1])
    spans = (
        f"the truth covers {describe_span(known, times)} "
        f"and the steps cover {describe_span(at, readings)}"
    )
    if outside.all():
        raise InputError(
            f"{table.path}, column {table.headings['time'].text!r}: {spans}, so no step has a "
            "truth; use one clock in both files, or set files.time_zone or files.time_unit"
        )
    warnings = zone_warnings(table.path, times, readings)
    if outside.any():
        warnings.append(
            Finding(
                "steps-without-truth",
                f"{table.path}: {outside.sum()} of {len(at)} steps have no truth; {spans}",
                file=table.path,
                count=outside.sum(),
                steps=len(at),
            )
        )
    # Counting from step 1 gives the same digits whichever epoch the files count from.
    truth = np.column_stack([np.interp(at - at[0], known - at[0], x) for x in true_rows.position.T])
    truth[outside] = np.nan
    return truth, warnings
