"""Find the sensors that a column names in the sensor table."""

import difflib
import re
import unicodedata

import numpy as np

from dnode.common.arrays import Ints
from dnode.inputs.tables import units
from dnode.inputs.tables.cells.table import Table
from dnode.inputs.tables.recording.sensors import SensorTable
from dnode.inputs.tables.values.numbers import is_missing

UNNAMED = -1
UNSELECTED = -2  # recording.where dropped it from the sensor table


def known_names(sensors: SensorTable) -> dict[str, int]:
    rows = {name: row for row, name in enumerate(sensors.names)}
    return dict.fromkeys(sensors.unselected, UNSELECTED) | rows


def sensor_rows(table: Table, column: str, sensors: SensorTable) -> Ints:
    """Each cell's row in the sensor table, or else `UNNAMED` or `UNSELECTED`."""
    known = known_names(sensors)
    names = sensors.names
    cells = table.cells[column]
    row_of = {cell: look_up(cell, known) for cell in set(cells)}
    rows = np.fromiter(map(row_of.__getitem__, cells), np.int64, len(cells))
    unknown = rows == UNNAMED
    if unknown.any():
        unknown &= ~is_missing(table, column)
    if unknown.any():
        name = cells[unknown.argmax()]
        close = [other for other in names if _loosely(other) == _loosely(name)]
        close = close or difflib.get_close_matches(name, names, n=1)
        hint = f" (it has {close[0]!r})" if close else ""
        fix = "add it there or correct the name"
        if not (name + "".join(names)).isascii():
            fix += "; if letters are garbled, set files.encoding"
        table.refuse(column, unknown, f"is not in the sensor table{hint}; {fix}")
    return rows


def look_up(cell: str, known: dict[str, int]) -> int:
    name = unicodedata.normalize("NFC", cell)
    # A numeric matrix or a column with gaps turns sensor 7 into 7.0 or 7.000e+00.
    if name not in known and re.fullmatch(r"\d{1,15}\.0+|\d\.\d+e\+0\d", name):
        name = f"{float(name):.15g}"
    return known.get(name, UNNAMED)


def _loosely(name: str) -> str:
    return units.fold(name).lstrip("0")
