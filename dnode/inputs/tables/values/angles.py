"""Turn a file's angles into degrees clockwise from north."""

from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Floats
from dnode.common.findings import Finding
from dnode.inputs.radians import fits_radians
from dnode.inputs.tables import units
from dnode.inputs.tables.cells.table import Table
from dnode.inputs.tables.options import FileFormat
from dnode.inputs.tables.values.numbers import agreed_size, read_numbers, unit_size

_ZERO = {"north": 0.0, "east": 90.0, "south": 180.0, "west": 270.0}


def convention(files: FileFormat) -> tuple[float, float]:
    """`zero` and `sign` such that an angle `a` of the files is the bearing `zero + sign * a`."""
    turn, _, zero = (files.angle_convention or "clockwise-from-north").split("-")
    return _ZERO[zero], 1.0 if turn == "clockwise" else -1.0


class Degrees(NamedTuple):
    values: Floats  # still in the file's convention
    like_radians: Finding | None  # it holds only if no other column of bearings is larger
    warnings: list[Finding]


def read_degrees(table: Table, column: str) -> Degrees:
    numbers = read_numbers(table, column)
    size = agreed_size(
        table,
        column,
        unit_size(table, column, numbers.unit, units.DEGREES),
        units.DEGREES.get(table.files.angle_unit or ""),
        "files.angle_unit",
    )
    degrees = numbers.values * (size or 1.0)
    magnitude = np.nan_to_num(np.abs(degrees))
    largest = int(magnitude.argmax())
    like_radians = None
    warnings = []
    if size is None and magnitude[largest] and fits_radians(magnitude[largest]):
        like_radians = Finding(
            "bearings-like-radians",
            f"{table.path}, column {table.headings[column].text!r}: no bearing is beyond "
            f"{magnitude[largest]:.3g}, so they look like radians, but they are read as degrees; "
            'set files.angle_unit to "rad" or "deg"',
            file=table.path,
            column=table.header(column),
            largest=magnitude[largest],
        )
    elif magnitude[largest] > 361:
        warnings.append(
            Finding(
                "bearing-beyond-full-turn",
                f"{table.place(column, largest)}: {table.cells[column][largest]} is more than a "
                "full turn; check files.angle_unit, or list it in files.missing if it means no "
                "reading",
                **table.place_values(column, largest),
            )
        )
    return Degrees(degrees, like_radians, warnings)


def wrap(degrees: Floats) -> Floats:
    """Into [-180, 180), rounded to 1e-10 so that 237.4 and -122.6 give the very same number."""
    wrapped = np.round((degrees + 180.0) % 360.0 - 180.0, 10)
    return np.where(wrapped >= 180.0, -180.0, wrapped + 0.0)
