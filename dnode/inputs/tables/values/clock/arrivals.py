"""Read arrival times with every digit. Radio travels 70 m in the last bit of a double's epoch."""

import re
from dataclasses import replace
from decimal import Context, Decimal
from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Floats, Ints
from dnode.inputs.tables import units
from dnode.inputs.tables.cells.table import Table
from dnode.inputs.tables.values.clock.column import STAMP_SIGN, Times, fitting_size, read_times
from dnode.inputs.tables.values.numbers import (
    agreed_size,
    is_missing,
    plain_number,
    read_numbers,
    unit_size,
)

_FRACTION = re.compile(r"(?<=:\d\d)[.,](\d+)")
_EXACT = Context(prec=60)


class ArrivalColumn(NamedTuple):
    second: Ints  # the whole ones
    zoned: bool | None = None  # as in Times; None for plain numbers


def read_arrivals(table: Table, column: str) -> tuple[ArrivalColumn, Floats]:
    """Whole seconds, and what remains of each time; that is NaN where a cell is missing."""
    second = np.zeros(len(table), np.int64)
    fraction = np.full(len(table), np.nan)
    given = ~is_missing(table, column)
    if given.any() and STAMP_SIGN.search(table.cells[column][given.argmax()]):
        times, fraction[given] = _from_stamps(table.select(given), column)
        second[given] = times.micros // 10**6
        return ArrivalColumn(second, times.zoned), fraction
    numbers = read_numbers(table, column)
    given = ~np.isnan(numbers.values)
    size = unit_size(table, column, numbers.unit, units.SECONDS)
    # Beside a time column, files.time_unit speaks of that column alone.
    if column == "time" or "time" not in table.cells:
        stated = table.files.time_unit or ""
        problem = "is a day number, too coarse for an arrival time; save seconds or date-times"
        table.refuse(column, given & stated.endswith("days"), problem)
        size = agreed_size(table, column, size, units.SECONDS.get(stated), "files.time_unit")
    if not given.any():
        return ArrivalColumn(second), fraction
    size = fitting_size(table.select(given), column, numbers.values[given], size)
    factor = Decimal(repr(size or 1.0))
    parts = (
        _EXACT.divmod(_EXACT.multiply(Decimal(plain_number(text)), factor), 1)
        for text in numbers.text[given]
    )
    pairs = np.fromiter(((int(a), float(b)) for a, b in parts), np.dtype((np.float64, 2)))
    second[given], fraction[given] = pairs.T
    return ArrivalColumn(second), fraction


def _from_stamps(table: Table, column: str) -> tuple[Times, Floats]:
    cells = table.cells[column].tolist()
    fraction = [float(f"0.{m[1]}") if (m := _FRACTION.search(cell)) else 0.0 for cell in cells]
    whole = np.array([_FRACTION.sub("", cell) for cell in cells], "T")
    clock = replace(
        table,
        cells=table.cells | {"time": whole},
        headings=table.headings | {"time": table.headings[column]},
    )
    times = read_times(clock)
    return times, np.array(fraction) + times.micros % 10**6 / 1e6
