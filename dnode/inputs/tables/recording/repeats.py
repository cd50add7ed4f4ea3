"""Refuse rows that give one thing twice for the same time, with different values."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Floats, Ints
from dnode.errors import InputError
from dnode.inputs.tables.cells.table import Table
from dnode.inputs.tables.grouping import Repeats, settle_repeats
from dnode.inputs.tables.recording.unused import telling_apart

_SAME_PLACE = 1e-4  # metres; two rows of one time that are closer differ only by rounding


class Cell(NamedTuple):
    table: Table
    column: str
    row: int

    def error(self, problem: str) -> InputError:
        return self.table.error(self.column, self.row, problem)

    def place_values(self) -> dict[str, object]:
        return self.table.place_values(self.column, self.row)


# From the row and the output of a value to the cell that it came from.
Locate = Callable[[int, int], Cell]


def one_place_at_a_time(
    locate: Locate, mover: Ints, micros: Ints, places: Floats
) -> tuple[Ints, Floats]:
    """One row and place for each mover and time, sorted by those. A mover is a sensor or target."""
    repeats = settle_repeats(
        mover,
        micros,
        places,
        locate(0, 0).table.files.duplicates,
        circular=np.zeros(places.shape, np.bool_),
        exempt=np.zeros(len(places), np.bool_),
        tolerance=_SAME_PLACE,
    )
    refuse_conflicts(repeats, locate)
    return repeats.kept, repeats.value


def refuse_conflicts(repeats: Repeats, locate: Locate) -> None:
    if len(repeats.conflicts):
        earlier, later, output = repeats.conflicts[0].tolist()
        raise _conflict(locate(earlier, output), locate(later, output))


def _conflict(earlier: Cell, later: Cell) -> InputError:
    table, column, row = earlier
    same = "emission"
    if "time" in table.cells and column != "time":
        same = f"time {table.cells['time'][row]!r}"
    if "sensor" in table.cells:
        same += f" of sensor {table.cells['sensor'][row]!r}"
    fix = 'save the times with more digits, or set files.duplicates to "first", "last" or "mean"'
    if table.wanted.role == "readings":
        fix = f"if a scan can hold false readings, set sensors.clutter; or else {fix}"
    place = f"row {table.rows[row]}"
    if later.table is not table:
        place += f" of {table.path}"
    elif advice := telling_apart(table, row, later.row):
        fix = f"{advice}; if not, {fix}"
    return later.error(
        f"differs from {table.cells[column][row]!r} in {place} for the same {same}; {fix}"
    )
