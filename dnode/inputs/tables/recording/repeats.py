"""Settle rows that give one thing more than once for the same time."""

from collections.abc import Callable

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.errors import InputError
from dnode.inputs.tables.cells.table import Table
from dnode.inputs.tables.recording.unused import telling_apart
from dnode.inputs.tables.values.angles import wrap

# From a value's row and output to its table, column and row there.
Locate = Callable[[int, int], tuple[Table, str, int]]


def without_repeats(
    locate: Locate,
    owner: Ints,
    moment: Ints,
    values: Floats,
    *,
    circular: Flags | None = None,
    tolerance: float = 0.0,
    apart: Flags | None = None,
) -> tuple[Ints, Floats]:
    """One row index and value for each owner and moment, sorted by owner and then moment.

    `circular` marks the values that are bearings. Those within `tolerance` count as equal. Rows
    that are `apart` all stay, after the others.
    """
    apart = np.zeros(len(owner), np.bool_) if apart is None else apart
    order = np.lexsort((apart, moment, owner))  # stable, so equal rows stay in file order
    values = values[order]
    is_first = np.r_[True, (np.diff(owner[order]) != 0) | (np.diff(moment[order]) != 0)]
    is_first |= apart[order]
    first = np.flatnonzero(is_first)
    if is_first.all():
        return order, values
    circular = np.zeros(values.shape, np.bool_) if circular is None else circular[order]
    group = np.cumsum(is_first) - 1
    offset = values - values[first][group]
    offset[circular] = wrap(offset[circular])
    policy = locate(0, 0)[0].files.duplicates
    if policy is None and (differs := np.abs(offset) > tolerance).any():
        at, axis = np.argwhere(differs)[0]
        raise _conflict(locate(int(order[first[group[at]]]), axis), locate(int(order[at]), axis))
    count = np.diff(np.r_[first, len(order)])
    if policy == "last":
        return order[first + count - 1], values[first + count - 1]
    if policy == "mean":
        # Offsets from the first of a group average across the seam of the circle too.
        mean = values[first] + np.add.reduceat(offset, first) / count[:, None]
        return order[first], np.where(circular[first], wrap(mean), mean)
    return order[first], values[first]


def _conflict(earlier: tuple[Table, str, int], later: tuple[Table, str, int]) -> InputError:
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
    if later[0] is not table:
        place += f" of {table.path}"
    elif advice := telling_apart(table, row, later[2]):
        fix = f"{advice}; if not, {fix}"
    problem = f"differs from {table.cells[column][row]!r} in {place} for the same {same}; {fix}"
    return later[0].error(later[1], later[2], problem)
