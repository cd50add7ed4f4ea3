"""Read a time column as whole microseconds, so that every spelling of an instant is equal."""

import math
import re
from dataclasses import dataclass

import numpy as np

from dnode.common.arrays import Floats, Ints
from dnode.errors import InputError
from dnode.inputs.tables import units
from dnode.inputs.tables.cells.table import Table
from dnode.inputs.tables.options import FileFormat
from dnode.inputs.tables.values.clock.stamps import read_stamps
from dnode.inputs.tables.values.numbers import agreed_size, is_missing, read_numbers, unit_size
from dnode.inputs.tables.values.precision import check_precision
from dnode.inputs.tables.zones import find_zone

_LATEST = 1e11  # seconds: the year 5138, or 1973 in milliseconds
_DAY = 86400.0
_DAY_OF_1970 = {"excel-days": 25569.0, "matlab-days": 719529.0}
STAMP_SIGN = re.compile(r"\d:\d|\d{8}[T_ -]\d{6}|\d[-/]\w+[-/]\d|^\d\d?\.\d\d?\.\d{4}$")


@dataclass(frozen=True)
class Times:
    micros: Ints
    assumed_seconds: bool = False  # plain numbers, and neither file nor scenario names a unit
    zoned: bool | None = None  # of date-times: is the zone known, or merely taken as UTC?


def read_times(table: Table) -> Times:
    cells = table.cells["time"]
    if cells[0].replace(".", "").isdigit() and not STAMP_SIGN.search(cells[0]):
        return _from_numbers(table)  # which finds the missing ones itself
    table.refuse("time", is_missing(table, "time"), "is no time; give the row one or delete it")
    if not STAMP_SIGN.search(cells[0]):
        return _from_numbers(table)
    if "date" in table.cells and re.match(r"\d+:", cells[0]):
        cells = np.strings.add(np.strings.add(table.cells["date"], " "), cells)
    in_header = find_zone(table.headings["time"].unit or "")
    micros, zoned = read_stamps(
        cells,
        table.files,
        in_header or find_zone(table.files.time_zone or ""),
        lambda index, problem: InputError(
            f"{table.place('time', index)}: {cells[index][:60]!r} {problem}"
        ),
    )
    return Times(micros, zoned=zoned)


def read_start(start: float | str, files: FileFormat) -> Times:
    """The scenario's `recording.start`: seconds, whatever the files' unit, or a date-time."""

    def blame(_: int, problem: str) -> InputError:
        return InputError(f"recording.start: {start!r} {problem}")

    try:
        seconds = float(start)
    except ValueError:
        zone = find_zone(files.time_zone or "")
        micros, zoned = read_stamps([str(start).strip() or "?"], files, zone, blame)
        return Times(micros, zoned=zoned)
    if not math.fabs(seconds) < _LATEST:
        raise blame(0, "is out of range; give seconds, whatever files.time_unit is, or a date-time")
    return Times(np.array([round(seconds * 1e6)]))


def _from_numbers(table: Table) -> Times:
    numbers = read_numbers(table, "time")
    values = numbers.values
    stated = table.files.time_unit or ""
    table.refuse("time", np.isnan(values), "is no time; give the row one or delete it")
    size = agreed_size(
        table,
        "time",
        None if numbers.unit == "utc" else unit_size(table, "time", numbers.unit, units.SECONDS),
        _DAY if stated in _DAY_OF_1970 else units.SECONDS.get(stated),
        "files.time_unit",
    )
    if size is None:
        _refuse_day_numbers(table, np.unique(values))
    values = values - _DAY_OF_1970.get(stated, 0.0)
    size = fitting_size(table, "time", values, size)
    check_precision(table, "time", float(np.abs(numbers.values).max()) * (size or 1.0), "s")
    if size != _DAY:
        return Times(np.rint(values * ((size or 1.0) * 1e6)).astype(np.int64), size is None)
    # A day number in a double is good to some 10 microseconds, and it shows the wall clock.
    wall = np.rint(values * (_DAY * 1e3)).astype(np.int64).astype("datetime64[ms]")
    micros, zoned = read_stamps(
        map(str, wall),
        table.files,
        find_zone(table.files.time_zone or ""),
        lambda index, problem: table.error("time", index, problem),
    )
    return Times(micros, zoned=zoned)


def fitting_size(table: Table, column: str, values: Floats, size: float | None) -> float | None:
    """The size of the times' unit, if it is known. Times too large for it are refused."""
    if size is None and ((values > 1e18) & (values < 5e18)).all():
        return 1e-9  # no other count in use is that large
    if (late := np.abs(values) * (size or 1.0) >= _LATEST).any():
        largest = np.abs(values).max()
        likely = "ms" if largest < 1e14 else "us" if largest < 1e17 else "ns"
        fix = f'set files.time_unit = "{likely}"'
        if column != "time" and "time" in table.cells:
            fix = f"add ({likely}) to its header"
        table.refuse(
            column,
            late,
            f"is too large for {'its unit' if size else 'seconds'}; if it counts from 1970, {fix}",
        )
    return size


def _refuse_day_numbers(table: Table, distinct: Floats) -> None:
    """Dates that a program saved as day numbers would shrink to a blink if read as seconds."""
    if len(distinct) < 2 or distinct[-1] - distinct[0] > 30 or np.median(np.diff(distinct)) > 9e-4:
        return
    for unit, day in _DAY_OF_1970.items():
        if day < distinct[0] < day + 130 * 365:
            raise table.error(
                "time", 0, f'looks like a day number; set files.time_unit to "{unit}" or "s"'
            )
